//! Where partitions and groups of peers begin, among sorted rows.

use std::ops::Range;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::compute::partition;

use super::Window;
use crate::error::{Result, SqlError};

/// What has left the buffer of the first partition that is in it.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Gone {
    pub rows: usize,
    /// Whole groups of peers.
    pub groups: usize,
}

pub(super) struct Partition {
    pub rows: Range<usize>,
    /// Places in [`Layout::group_starts`].
    pub groups: Range<usize>,
    pub gone: Gone,
}

pub(super) struct Layout<'a> {
    pub batch: &'a RecordBatch,
    pub partitions: Vec<Partition>,
    /// The first row of each group of peers, and then the number of rows.
    pub group_starts: Vec<usize>,
}

/// Where a row stands.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub row: usize,
    pub group: usize,
    pub partition: &'a Partition,
}

pub(super) fn column<'a>(batch: &'a RecordBatch, name: &str) -> Result<&'a ArrayRef> {
    batch.column_by_name(name).ok_or_else(|| SqlError::internal(format!("a window has no column {name}")))
}

impl<'a> Layout<'a> {
    pub fn of(batch: &'a RecordBatch, window: &Window, gone: Gone) -> Result<Self> {
        let runs = |names: &mut dyn Iterator<Item = &String>| {
            let keys = names.map(|name| column(batch, name).cloned()).collect::<Result<Vec<_>>>()?;
            let all = std::iter::once(0..batch.num_rows());
            Result::<_>::Ok(if keys.is_empty() { all.collect() } else { partition(&keys)?.ranges() })
        };
        let peers = runs(&mut window.partition_by.iter().chain(window.order_by.iter().map(|key| &key.column)))?;
        let group_starts: Vec<_> = peers.into_iter().map(|rows| rows.start).chain([batch.num_rows()]).collect();
        let mut next_group = 0;
        let partitions = runs(&mut window.partition_by.iter())?.into_iter().map(|rows| {
            let first = next_group;
            next_group += group_starts[first..].iter().take_while(|start| **start < rows.end).count();
            Partition { gone: if rows.start == 0 { gone } else { Gone::default() }, rows, groups: first..next_group }
        });
        Ok(Self { batch, partitions: partitions.collect(), group_starts })
    }

    pub fn peers(&self, group: usize) -> Range<usize> {
        self.group_starts[group]..self.group_starts[group + 1]
    }

    /// A value for each of these rows.
    pub fn each<T>(&self, rows: Range<usize>, mut value: impl FnMut(Place) -> T) -> Vec<T> {
        let mut values = Vec::with_capacity(rows.len());
        for partition in &self.partitions {
            for group in partition.groups.clone() {
                let peers = self.peers(group);
                let wanted = peers.start.max(rows.start)..peers.end.min(rows.end);
                values.extend(wanted.map(|row| value(Place { row, group, partition })));
            }
        }
        values
    }

    /// What is gone once the rows before this one have left.
    pub fn gone_before(&self, row: usize) -> Gone {
        let gone = self.each(row..row + 1, |Place { group, partition, .. }| Gone {
            rows: partition.gone.rows + row - partition.rows.start,
            groups: partition.gone.groups + group - partition.groups.start,
        });
        gone.first().copied().unwrap_or_default()
    }
}
