//! The direct path: a few rows of one table, under filters and projections, are computed on the spot.
//!
//! Optimizing such a plan and handing it to a worker would take ten times as long as running it. The rows are found as
//! a scan finds them and go through the same expressions, so the answer is that of the general path.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::{concat_batches, filter_record_batch};
use datafusion::arrow::datatypes::Schema;
use datafusion::logical_expr::Expr;
use fmgate_storage::{Found, StoredColumn};

use crate::buffers::bytes_of;
use crate::error::Result;
use crate::functions::{can_overflow, evaluate_on, guard};
use crate::governor::check_room;
use crate::operators::Screen;
use crate::relation::{Col, Node, Rel, schema_of};

/// It runs on its connection's thread, where nothing may take long.
pub(crate) const MOST_DIRECT_ROWS: u64 = 100;

/// A relation that takes the direct path, with the stored rows that it starts from.
pub(super) struct Direct<'a> {
    rel: &'a Rel,
    found: Option<Found>,
}

impl<'a> Direct<'a> {
    pub fn of(rel: &'a Rel) -> Result<Option<Self>> {
        let (mut node, mut filters) = (rel, Vec::new());
        let found = loop {
            node = match &node.node {
                // The general path would test the rows first, and not meet an error in those that it drops.
                Node::Filter(input, _) if input.can_fail && matches!(input.node, Node::Project(..)) => return Ok(None),
                Node::Filter(input, condition) => {
                    filters.push(condition);
                    input
                }
                Node::Project(input, _) | Node::Screen(input, _) => input,
                // The general path would stop at the limit, and not meet an error in the rows after it.
                Node::Limit { input, .. } if !input.can_fail => {
                    filters.clear();
                    input
                }
                Node::Batch(batch) if filters.is_empty() || batch.num_rows() as u64 <= MOST_DIRECT_ROWS => break None,
                Node::Slot(_) => break None,
                Node::Scan { view, stored, .. } => {
                    let named = |name: &str| Some(&stored[node.columns.iter().position(|own| *own.name == *name)?]);
                    match view.look_up(filters, named, MOST_DIRECT_ROWS)? {
                        None => return Ok(None),
                        found => break found,
                    }
                }
                _ => return Ok(None),
            };
        };
        Ok(Some(Self { rel, found }))
    }

    /// The same relation, over other rows or other versions of its rows.
    pub fn over(rel: &'a Rel, found: Found) -> Self {
        Self { rel, found: Some(found) }
    }

    pub fn rows(mut self) -> Result<RecordBatch> {
        self.evaluate(self.rel, &self.rel.columns.iter().map(|column| &*column.name).collect::<Vec<_>>())
    }

    /// At least the `wanted` columns.
    fn evaluate(&mut self, rel: &Rel, wanted: &[&str]) -> Result<RecordBatch> {
        let is_wanted = |column: &Col| wanted.contains(&&*column.name);
        match (&rel.node, self.found.take_if(|_| matches!(rel.node, Node::Scan { .. }))) {
            (Node::Scan { stored, .. }, Some(found)) => {
                let read = rel.columns.iter().zip(stored).filter(|(column, _)| is_wanted(column));
                let (columns, stored): (Vec<_>, Vec<StoredColumn>) =
                    read.map(|(own, stored)| (own, stored.clone())).unzip();
                let (rows, arrays) = found.read(&stored)?;
                batch_of(columns, arrays, rows)
            }
            (Node::Filter(input, condition), _) => {
                let rows = self.evaluate(input, &[wanted, &names_in([condition])].concat())?;
                Ok(filter_record_batch(&rows, guarded(condition, true, &rows)?.as_boolean())?)
            }
            (Node::Project(input, computed), _) => {
                let live: Vec<_> = computed.iter().filter(|(column, _)| is_wanted(column)).collect();
                let rows = self.evaluate(input, &names_in(live.iter().map(|(_, expr)| expr)))?;
                let arrays = live.iter().map(|(_, expr)| guarded(expr, false, &rows)).collect::<Result<_>>()?;
                batch_of(live.iter().map(|(column, _)| column), arrays, rows.num_rows())
            }
            (Node::Limit { input, offset, count }, _) => {
                let rows = self.evaluate(input, wanted)?;
                let first = (*offset).min(rows.num_rows() as u64);
                Ok(rows.slice(first as usize, count.unwrap_or(u64::MAX).min(rows.num_rows() as u64 - first) as usize))
            }
            (Node::Screen(input, view), _) => {
                self.evaluate(input, wanted).map_err(|error| Screen::without_value(view, error))
            }
            (Node::Batch(batch), _) => Ok(batch.clone()),
            (Node::Slot(batches), _) => {
                let batches = batches.lock();
                check_room(batches.iter().flat_map(RecordBatch::columns).map(|column| bytes_of(column)).sum())?;
                Ok(concat_batches(&schema_of(&rel.columns), batches.iter())?)
            }
            _ => Err(crate::SqlError::internal("not a relation of the direct path")),
        }
    }
}

fn names_in<'e>(expressions: impl IntoIterator<Item = &'e Expr>) -> Vec<&'e str> {
    let mut names = Vec::new();
    for expr in expressions {
        match expr {
            Expr::Column(column) => names.push(column.name.as_str()),
            _ => names.extend(expr.column_refs().into_iter().map(|column| column.name.as_str())),
        }
    }
    names
}

fn guarded(expr: &Expr, is_filter: bool, rows: &RecordBatch) -> Result<ArrayRef> {
    if can_overflow(expr) { evaluate_on(&guard(expr.clone(), is_filter)?, rows) } else { evaluate_on(expr, rows) }
}

fn batch_of<'c>(columns: impl IntoIterator<Item = &'c Col>, arrays: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let schema = Arc::new(Schema::new(columns.into_iter().map(Col::field).collect::<Vec<_>>()));
    Ok(RecordBatch::try_new_with_options(schema, arrays, &RecordBatchOptions::new().with_row_count(Some(rows)))?)
}
