//! Locking the rows that a plan yields.
//!
//! At READ COMMITTED, a row may have been updated by the time its lock is granted. As in PostgreSQL, the plan then runs
//! again on the newest version of just that row, with every other table still at the statement's snapshot. If the row
//! still qualifies, the new result takes the place of the old one, so no update is lost.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::LogicalPlan;
use fmgate_storage::{RowId, RowLocker, RowStatus, TableScan};
use futures::{StreamExt, TryStreamExt, stream};

use super::{Batches, Engine, Source};
use crate::error::{Result, SqlError};
use crate::relation::LockedTable;

/// The name by which a scan is found again in a plan.
pub(crate) fn scan_name(number: u32) -> String {
    format!("t{number}")
}

pub(super) fn row_ids(batch: &RecordBatch, table: &LockedTable) -> Result<Vec<RowId>> {
    let ids = batch.column_by_name(&table.row_id.name).ok_or_else(|| SqlError::internal("no ROWID column"))?;
    Ok(as_row_ids(ids))
}

pub(super) fn as_row_ids(ids: &dyn Array) -> Vec<RowId> {
    ids.as_primitive::<Int64Type>().values().iter().copied().map(RowId).collect()
}

/// A plan whose rows are locked in these tables.
#[derive(Debug)]
pub(super) struct Locking {
    pub plan: LogicalPlan,
    pub tables: Vec<LockedTable>,
    pub engine: Engine,
    pub locker: RowLocker,
}

/// Spools that have been replaced, by the address of the old one.
type Replaced = HashMap<usize, Option<Arc<dyn TableProvider>>>;

impl Locking {
    /// The plan's result for the newest versions of these rows of each table.
    pub async fn recheck(&self, rows: &[Vec<RowId>]) -> Result<Vec<RecordBatch>> {
        let plan = self.restrict(self.plan.clone(), rows, &mut Replaced::new())?.data;
        self.engine.stream(&self.engine.physical(&plan, false).await?, false)?.try_collect().await
    }

    fn restrict(
        &self,
        plan: LogicalPlan,
        rows: &[Vec<RowId>],
        spools: &mut Replaced,
    ) -> datafusion::error::Result<Transformed<LogicalPlan>> {
        plan.transform_up(|node| {
            let LogicalPlan::TableScan(mut scan) = node else { return Ok(Transformed::no(node)) };
            let provider = source_as_provider(&scan.source)?;
            let locked =
                self.tables.iter().zip(rows).find(|(table, _)| scan.table_name.table() == scan_name(table.scan));
            let replacement = if let (Some((table, rows)), Some(stored)) =
                (locked, provider.downcast_ref::<TableScan>())
            {
                Some(Arc::new(stored.of_rows(self.locker.latest().table(table.table)?, rows.clone()))
                    as Arc<dyn TableProvider>)
            } else if let Some((inner, work_tables)) = provider.downcast_ref::<Source>().and_then(Source::spooled_plan)
            {
                // A spool that holds the old versions must be filled again. Any other keeps its rows.
                let address = Arc::as_ptr(&provider).addr();
                if !spools.contains_key(&address) {
                    let inner = self.restrict(inner.clone(), rows, spools)?;
                    spools.insert(
                        address,
                        inner.transformed.then(|| Arc::new(Source::spool(inner.data, work_tables, &self.engine)) as _),
                    );
                }
                spools.get(&address).cloned().flatten()
            } else {
                None
            };
            let changed = replacement.map(|provider| scan.source = provider_as_source(provider)).is_some();
            Ok(Transformed::new_transformed(LogicalPlan::TableScan(scan), changed))
        })
    }

    /// FOR UPDATE. Each row is a batch of its own, locked when it is asked for, so a reader that stops has locked no more.
    pub fn row_by_row(self: Arc<Self>, input: Batches) -> Batches {
        let rows = input
            .map_ok(|batch| stream::iter((0..batch.num_rows()).map(move |row| Result::<_>::Ok(batch.slice(row, 1)))))
            .try_flatten();
        let start = (self, rows.boxed(), VecDeque::new(), HashSet::new());
        stream::try_unfold(start, |(locking, mut rows, mut ready, mut rechecked)| async move {
            while ready.is_empty() {
                let Some(row) = rows.try_next().await? else { return Ok(None) };
                ready.extend(locking.lock_one(row, &mut rechecked).await?);
            }
            Ok(ready.pop_front().map(|row| (row, (locking, rows, ready, rechecked))))
        })
        .boxed()
    }

    async fn lock_one(&self, row: RecordBatch, rechecked: &mut HashSet<Vec<Vec<RowId>>>) -> Result<Vec<RecordBatch>> {
        let (mut ids, mut changed) = (Vec::new(), false);
        for table in &self.tables {
            let id = row_ids(&row, table)?;
            match self.locker.lock_for_update(table.table, id[0], table.wait).await? {
                RowStatus::Gone => return Ok(Vec::new()),
                status => changed |= status == RowStatus::Changed,
            }
            ids.push(id);
        }
        if !changed {
            return Ok(vec![row]);
        }
        // One recheck gives all the rows that a join makes of these stored rows.
        if rechecked.insert(ids.clone()) { self.recheck(&ids).await } else { Ok(Vec::new()) }
    }
}
