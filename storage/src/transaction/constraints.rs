//! Unique and foreign keys, under concurrency.
//!
//! A statement's keys are checked when it ends, against the newest committed state and against the changes that other
//! open transactions have announced. Where the answer depends on whether one of those commits, the statement waits for
//! it and checks again. Checking and announcing happen under the tables' key gates, so of two statements that race for
//! a key, the second always sees the first. No lock is kept per key.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, UInt32Array, new_null_array};
use datafusion::arrow::compute::take;

use super::locks::{Locker, Rival};
use super::row_locker::versions;
use super::unchecked::{Check, Rule, Unchecked};
use super::{Isolation, LockWait, RowStatus, Transaction, uniqueness};
use crate::error::{Error, KeyValue, Result};
use crate::key::{self, KeyRange};
use crate::pace::Pace;
use crate::rows::{Chunk, MOST_FOUND, RowId, RowIdSet};
use crate::schema::{ColumnId, ForeignKey, Index, ReferentialAction, StoredColumn, TableId, TableSchema};
use crate::snapshot::{Snapshot, TableView};

/// A cascade changes this many children at a time.
const CHILDREN_PER_STEP: usize = 8192;

/// Why a statement cannot finish yet.
enum Obstacle {
    /// The rival with this number decides the matter.
    Rival(usize),
    /// Children to delete or detach first.
    Children { table: TableId, key: ForeignKey, action: ReferentialAction, rows: Vec<RowId> },
}

/// One table's index, as this transaction and its rivals see it.
struct Probe<'a> {
    view: TableView,
    ids: &'a [ColumnId],
    columns: Vec<StoredColumn>,
    rivals: &'a [Rival],
    /// Whether some segments are not sorted by this key yet.
    is_new: bool,
}

impl<'a> Probe<'a> {
    fn new(latest: &Snapshot, table: TableId, ids: &'a [ColumnId], rivals: &'a [Rival]) -> Result<Self> {
        let view = latest.table(table)?;
        let columns = view.schema().key_columns(ids)?;
        Ok(Self { is_new: view.is_slow_to_find(&columns, &KeyRange::not_null())?, columns, view, ids, rivals })
    }

    async fn find(&self, key: &KeyRange, pace: &mut Pace) -> Result<Vec<RowId>> {
        if self.is_new {
            self.view.prepare_to_find(&self.columns, key).await?;
        }
        pace.step().await;
        self.view.find(&self.columns, key)
    }

    /// A rival that may add a row with `key`, or take the key from one of `rows`.
    fn rival_for(&self, key: &KeyRange, rows: &[RowId], adding: bool) -> Result<Option<Obstacle>> {
        for (number, rival) in self.rivals.iter().enumerate() {
            for changes in rival.versions.iter().filter_map(|all| all.tables.get(&self.view.schema().id)) {
                let Some(changes) = changes else { return Ok(Some(Obstacle::Rival(number))) };
                let removes = rows.iter().any(|id| changes.emptied || changes.removed.contains(*id));
                if adding || removes {
                    let adds = !changes.added.find(&self.columns, key, &RowIdSet::default())?.is_empty();
                    let decides = if adds { adding } else { removes };
                    if decides {
                        return Ok(Some(Obstacle::Rival(number)));
                    }
                }
            }
        }
        Ok(None)
    }

    fn describe(&self, keys: &[ArrayRef], row: usize) -> Result<KeyValue> {
        let part = |(id, values): (&ColumnId, &ArrayRef)| {
            let column = self.view.schema().column(*id)?;
            let value = datafusion::arrow::compute::cast(&values.slice(row, 1), &column.data_type.arrow())?;
            Ok((column.name.clone(), column.data_type, value))
        };
        self.ids.iter().zip(keys).map(part).collect::<Result<_>>().map(KeyValue)
    }
}

impl Transaction {
    /// Notes the keys that a write from `old` rows to `new` rows must check.
    pub(super) fn check_later(&mut self, schema: &TableSchema, old: Option<&Chunk>, new: Option<&Chunk>) -> Result<()> {
        if let Some(new) = new {
            let unique = schema.indexes.iter().filter(|index| index.is_unique());
            let unique = unique.map(|index| (&index.columns, Rule::Unique(index.clone())));
            let foreign = schema.foreign_keys.iter().map(|key| (&key.columns, Rule::HasParent(key.clone())));
            for (ids, rule) in unique.chain(foreign) {
                let keys = changed_keys(&schema.key_columns(ids)?, new, old)?;
                keys.map_or(Ok(()), |keys| self.unchecked.add(schema.id, &rule, keys))?;
            }
        }
        let Some(old) = old else { return Ok(()) };
        for child in &schema.referenced_by {
            let view = self.latest().table(*child)?;
            for key in view.schema().foreign_keys.iter().filter(|key| key.parent == schema.id) {
                let rule = Rule::HasNoChildren(key.clone(), if new.is_some() { key.on_update } else { key.on_delete });
                let keys = changed_keys(&schema.key_columns(&key.parent_columns)?, old, new)?;
                keys.map_or(Ok(()), |keys| self.unchecked.add(*child, &rule, keys))?;
            }
        }
        Ok(())
    }

    /// For a statement that is finished in parts: its foreign keys, to [`Self::take_up`] before its last part ends.
    pub fn put_off_foreign_keys(&mut self) -> Unchecked {
        let foreign = self.unchecked.checks.extract_if(.., |check| !matches!(check.rule, Rule::Unique(_)));
        Unchecked::new(&self.store.folder, foreign.collect())
    }

    /// Has the next [`Self::finish_statement`] check these keys.
    pub fn take_up(&mut self, keys: Unchecked) {
        self.unchecked.checks.extend(keys.checks);
    }

    /// Ends a statement that wrote: enforces its keys, waiting for other transactions where they decide the outcome.
    pub async fn finish_statement(&mut self) -> Result<()> {
        // Cascades that are done. They are checked once more at the end, and not in each round of a deep one.
        let mut done = Vec::new();
        loop {
            self.unstage().await?;
            let tables: BTreeSet<_> = self.unchecked.checks.iter().flat_map(Check::tables).collect();
            let tables = Vec::from_iter(tables);
            // Taken in table order, and never held while waiting for a transaction, so the gates cannot deadlock.
            let mut gates = Vec::new();
            for table in &tables {
                let gate = Arc::clone(&self.latest().table(*table)?.own.control.key_gate);
                gates.push(self.locks.0.within_timeout(tokio::time::Instant::now(), gate.lock_owned()).await?);
            }
            // Rivals first: one that commits in between is then seen twice, and not missed.
            let mut rivals = if tables.is_empty() { Vec::new() } else { self.locks.0.rivals(&tables) };
            let Some((place, obstacle)) = self.first_obstacle(&rivals).await? else {
                if !done.is_empty() {
                    self.unchecked.checks.append(&mut done);
                    continue;
                }
                self.unchecked.clear();
                self.reads.verify()?;
                return self.locks.0.announce(&self.changes);
            };
            drop(gates);
            match obstacle {
                Obstacle::Rival(number) => self.locks.0.wait_for(rivals.swap_remove(number)).await?,
                Obstacle::Children { table, key, action, rows } => {
                    done.extend(self.unchecked.checks.drain(..place));
                    for rows in rows.chunks(CHILDREN_PER_STEP) {
                        self.cascade(table, &key, action, rows).await?;
                        tokio::task::yield_now().await;
                    }
                }
            }
        }
    }

    /// With the place of its check.
    async fn first_obstacle(&mut self, rivals: &[Rival]) -> Result<Option<(usize, Obstacle)>> {
        let latest = self.latest();
        // Cascades come first, since they may remove the rows that another rule would object to.
        let cascades = |check: &Check| {
            matches!(check.rule, Rule::HasNoChildren(_, ReferentialAction::Cascade | ReferentialAction::SetNull))
        };
        self.unchecked.checks.sort_by_key(|check| !cascades(check));
        let (mut proven, pace) = (HashMap::new(), &mut Pace::new());
        for (place, check) in self.unchecked.checks.iter().enumerate() {
            if let Rule::Unique(index) = &check.rule
                && rivals.is_empty()
                && let Entry::Vacant(unknown) = proven.entry(index.id)
            {
                let is_own = |other: &&Check| matches!(&other.rule, Rule::Unique(other) if other.id == index.id);
                let keys = self.unchecked.checks.iter().filter(is_own).map(|own| own.keys[0].len() as u64).sum();
                unknown
                    .insert(uniqueness::is_proven(&latest.table(check.table)?, index, keys, &self.store.folder).await?);
            }
            let obstacle = match &check.rule {
                Rule::Unique(index) if proven.get(&index.id) == Some(&true) => None,
                Rule::Unique(index) => check_unique(check, index, &latest, rivals, pace)
                    .await
                    .map_err(|error| self.if_serial(error, check.table))?,
                Rule::HasParent(key) => check_parents(check, key, &latest, rivals, pace).await?,
                Rule::HasNoChildren(key, action) => check_children(check, key, *action, &latest, rivals, pace).await?,
            };
            if let Some(obstacle) = obstacle {
                return Ok(Some((place, obstacle)));
            }
        }
        Ok(None)
    }

    /// A serializable transaction may have seen that the key was free. It cannot commit, and should be tried again.
    fn if_serial(&self, error: Error, table: TableId) -> Error {
        let changed_at = |snapshot: Snapshot| snapshot.committed.tables.get(&table).map(|table| table.changed_at);
        let is_stale = self.tables_read.contains(&table) && changed_at(self.snapshot()) != changed_at(self.latest());
        if is_stale && matches!(error, Error::NotUnique { .. }) { Error::NotSerializable } else { error }
    }

    async fn cascade(
        &mut self,
        table: TableId,
        key: &ForeignKey,
        action: ReferentialAction,
        rows: &[RowId],
    ) -> Result<()> {
        loop {
            if self.isolation == Isolation::ReadCommitted {
                self.committed = Some(self.store.latest());
            }
            match self.lock_table(table, LockWait::Wait).await {
                // The foreign key itself is as it was, since its parent is locked.
                Err(Error::SchemaChanged(_)) if self.isolation == Isolation::ReadCommitted => {}
                Err(Error::SchemaChanged(_)) => return Err(Error::ConcurrentUpdate),
                locked => break locked?,
            }
        }
        self.record_read(table);
        let statuses = self.row_locker().lock(table, rows, LockWait::Wait).await?;
        // The next round looks again at any row that changed meanwhile.
        let unchanged = rows.iter().zip(statuses).filter(|(_, status)| *status == RowStatus::Unchanged);
        let unchanged: Vec<_> = unchanged.map(|(id, _)| *id).collect();
        let view = self.latest().table(table)?;
        let columns = view.schema().key_columns(&key.columns)?;
        let mut wanted = [&[StoredColumn::ROW_ID], columns.as_slice()].concat();
        wanted.sort_by_key(|column| column.id);
        let children = view.fetch(&unchanged, &wanted)?;
        let (keys, parent) =
            (children.columns(&columns)?, Probe::new(&self.latest(), key.parent, &key.parent_columns, &[])?);
        let (mut orphans, pace) = (Vec::new(), &mut Pace::new());
        for (row, id) in children.row_ids().enumerate() {
            if let Some(held) = key::complete(&keys, row)?
                && parent.find(&KeyRange::starting_with(&held), pace).await?.is_empty()
            {
                orphans.push(id);
            }
        }
        if action == ReferentialAction::Cascade {
            return self.delete(table, &orphans, false).map(drop);
        }
        let nulls = columns.iter().map(|column| (column.id, new_null_array(&column.data_type, orphans.len())));
        self.update(table, &orphans, &nulls.collect::<Vec<_>>()).await.map(drop)
    }

    /// For each of `keys`, the row that has it in a unique index now. Waits for transactions that may change the answer.
    pub async fn find_by_key(&self, table: TableId, index: &Index, keys: &[ArrayRef]) -> Result<Vec<Option<RowId>>> {
        'retry: loop {
            let mut rivals = self.locks.0.rivals(&[table]);
            let probe = Probe::new(&self.latest(), table, &index.columns, &rivals)?;
            let (mut holders, pace) = (vec![None; keys[0].len()], &mut Pace::new());
            for key in complete_keys(keys) {
                let (row, key) = key?;
                let found = probe.find(&key, pace).await?;
                if let Some(Obstacle::Rival(number)) = probe.rival_for(&key, &found, true)? {
                    self.locks.0.wait_for(rivals.swap_remove(number)).await?;
                    continue 'retry;
                }
                holders[row] = found.first().copied();
            }
            if self.isolation != Isolation::ReadCommitted {
                let found: Vec<_> = holders.iter().flatten().copied().collect();
                if versions(&self.snapshot().table(table)?, &found)? != versions(&probe.view, &found)? {
                    return Err(Error::ConcurrentUpdate);
                }
            }
            return Ok(holders);
        }
    }
}

/// Another open transaction that has given this row a child. It waits for the statements that are checking keys.
pub(super) async fn rival_with_child(
    locker: &Locker,
    latest: &Snapshot,
    table: TableId,
    row: RowId,
) -> Result<Option<Rival>> {
    let view = latest.table(table)?;
    let _gate = view.own.control.key_gate.lock().await;
    let mut rivals = locker.rivals(&view.schema().referenced_by);
    if rivals.is_empty() {
        return Ok(None);
    }
    let parent = view.fetch(&[row], &view.schema().stored_columns())?;
    for child in &view.schema().referenced_by {
        for foreign in latest.table(*child)?.schema().foreign_keys.iter().filter(|key| key.parent == table) {
            let children = Probe::new(latest, *child, &foreign.columns, &rivals)?;
            if let Some(key) =
                complete_keys(&parent.columns(&view.schema().key_columns(&foreign.parent_columns)?)?).next()
                && let Some(Obstacle::Rival(number)) = children.rival_for(&key?.1, &[], true)?
            {
                return Ok(Some(rivals.swap_remove(number)));
            }
        }
    }
    Ok(None)
}

fn complete_keys(keys: &[ArrayRef]) -> impl Iterator<Item = Result<(usize, KeyRange)>> {
    let key = move |row| Ok(key::complete(keys, row)?.map(|key| (row, KeyRange::starting_with(&key))));
    (0..keys[0].len()).filter_map(move |row| key(row).transpose())
}

/// The keys of `rows` that differ in `other`, which holds other versions of the same rows.
fn changed_keys(columns: &[StoredColumn], rows: &Chunk, other: Option<&Chunk>) -> Result<Option<Vec<ArrayRef>>> {
    let keys = rows.columns(columns)?;
    let Some(other) = other else { return Ok(Some(keys)) };
    let other_keys = other.columns(columns)?;
    if keys.iter().zip(&other_keys).all(|(a, b)| Arc::ptr_eq(a, b)) {
        return Ok(None);
    }
    let mut changed = Vec::new();
    for row in 0..rows.rows() {
        if key::of_row(&keys, row)? != key::of_row(&other_keys, row)? {
            changed.push(row as u32);
        }
    }
    let changed = UInt32Array::from(changed);
    let keys = keys.iter().map(|column| take(column, &changed, None)).collect::<Result<_, _>>()?;
    Ok((!changed.is_empty()).then_some(keys))
}

async fn check_unique(
    check: &Check,
    index: &Index,
    latest: &Snapshot,
    rivals: &[Rival],
    pace: &mut Pace,
) -> Result<Option<Obstacle>> {
    let probe = Probe::new(latest, check.table, &index.columns, rivals)?;
    for key in complete_keys(&check.keys) {
        let (row, key) = key?;
        let holders = probe.find(&key, pace).await?;
        if let Some(rival) = probe.rival_for(&key, &holders, true)? {
            return Ok(Some(rival));
        } else if holders.len() > 1 {
            let (table, constraint) = (probe.view.schema().name.clone(), index.name.clone());
            return Err(Error::NotUnique { table, constraint, key: probe.describe(&check.keys, row)? });
        }
    }
    Ok(None)
}

async fn check_parents(
    check: &Check,
    foreign: &ForeignKey,
    latest: &Snapshot,
    rivals: &[Rival],
    pace: &mut Pace,
) -> Result<Option<Obstacle>> {
    let children = Probe::new(latest, check.table, &foreign.columns, rivals)?;
    let parents = Probe::new(latest, foreign.parent, &foreign.parent_columns, rivals)?;
    for key in complete_keys(&check.keys) {
        let (row, key) = key?;
        let holders = parents.find(&key, pace).await?;
        if !holders.is_empty() {
            let claimant = rivals.iter().position(|rival| rival.claims(foreign.parent, holders[0]));
            if let Some(rival) = parents.rival_for(&key, &holders, false)?.or(claimant.map(Obstacle::Rival)) {
                return Ok(Some(rival));
            }
        } else if !children.find(&key, pace).await?.is_empty() {
            return Err(Error::NoParent {
                table: children.view.schema().name.clone(),
                constraint: foreign.name.clone(),
                parent: parents.view.schema().name.clone(),
                key: children.describe(&check.keys, row)?,
            });
        }
    }
    Ok(None)
}

async fn check_children(
    check: &Check,
    foreign: &ForeignKey,
    action: ReferentialAction,
    latest: &Snapshot,
    rivals: &[Rival],
    pace: &mut Pace,
) -> Result<Option<Obstacle>> {
    let children = Probe::new(latest, check.table, &foreign.columns, rivals)?;
    let parents = Probe::new(latest, foreign.parent, &foreign.parent_columns, rivals)?;
    let mut orphans = Vec::new();
    for key in complete_keys(&check.keys) {
        let (row, key) = key?;
        if action != ReferentialAction::Restrict && !parents.find(&key, pace).await?.is_empty() {
            continue;
        }
        let holders = children.find(&key, pace).await?;
        if let Some(rival) = children.rival_for(&key, &holders, true)? {
            return Ok(Some(rival));
        } else if !holders.is_empty() && matches!(action, ReferentialAction::NoAction | ReferentialAction::Restrict) {
            return Err(Error::StillReferenced {
                table: children.view.schema().name.clone(),
                constraint: foreign.name.clone(),
                parent: parents.view.schema().name.clone(),
                key: parents.describe(&check.keys, row)?,
            });
        }
        orphans.extend(holders);
        if orphans.len() >= MOST_FOUND {
            break;
        }
    }
    let obstacle = |rows| Obstacle::Children { table: check.table, key: foreign.clone(), action, rows };
    Ok((!orphans.is_empty()).then(|| obstacle(orphans)))
}
