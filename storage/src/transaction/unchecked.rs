//! The keys that a statement must check when it ends. Beyond a limit, they wait in the spill folder.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayData, ArrayRef, make_array};

use crate::error::Result;
use crate::files::Folder;
use crate::rows::Chunk;
use crate::schema::{ForeignKey, Index, ReferentialAction, TableId};

const MOST_BYTES_IN_MEMORY: usize = 32 << 20;

#[derive(Debug, Clone)]
pub(super) enum Rule {
    /// New keys of a unique index.
    Unique(Index),
    /// New keys of children.
    HasParent(ForeignKey),
    /// Keys that parents have given up.
    HasNoChildren(ForeignKey, ReferentialAction),
}

/// Some keys, and the rule that they must keep.
#[derive(Debug)]
pub(super) struct Check {
    /// The table that has the index or the foreign key.
    pub table: TableId,
    pub rule: Rule,
    pub keys: Vec<ArrayRef>,
    /// 0 once the keys have been put aside.
    bytes: usize,
}

impl Check {
    pub fn tables(&self) -> [TableId; 2] {
        match &self.rule {
            Rule::Unique(_) => [self.table; 2],
            Rule::HasParent(key) | Rule::HasNoChildren(key, _) => [self.table, key.parent],
        }
    }
}

/// Keys whose check has been put off.
#[derive(Debug)]
#[must_use]
pub struct Unchecked {
    folder: Arc<Folder>,
    pub(super) checks: Vec<Check>,
    /// At least what the checks have in memory.
    bytes: usize,
}

impl Unchecked {
    pub(super) fn new(folder: &Arc<Folder>, checks: Vec<Check>) -> Self {
        Self { folder: Arc::clone(folder), bytes: checks.iter().map(|check| check.bytes).sum(), checks }
    }

    pub(super) fn clear(&mut self) {
        self.checks.clear();
        self.bytes = 0;
    }

    pub(super) fn add(&mut self, table: TableId, rule: &Rule, keys: Vec<ArrayRef>) -> Result<()> {
        for (piece, bytes) in Chunk::new(Arc::default(), keys).pieces(MOST_BYTES_IN_MEMORY / 4) {
            // A key must not keep alive all that it was cut from. A few bytes of that are not worth a copy.
            let held = piece.held_bytes();
            let (piece, bytes) = if held > 2 * bytes + 4096 { (piece.compact()?, bytes) } else { (piece, held) };
            self.push(Check { table, rule: rule.clone(), keys: piece.arrays().to_vec(), bytes })?;
        }
        Ok(())
    }

    /// Takes in more keys.
    pub fn append(&mut self, other: Self) -> Result<()> {
        other.checks.into_iter().try_for_each(|check| self.push(check))
    }

    fn push(&mut self, check: Check) -> Result<()> {
        self.bytes += check.bytes;
        self.checks.push(check);
        if self.bytes >= MOST_BYTES_IN_MEMORY { self.put_aside() } else { Ok(()) }
    }

    fn put_aside(&mut self) -> Result<()> {
        let in_memory =
            self.checks.iter_mut().filter_map(|check| (std::mem::take(&mut check.bytes) > 0).then_some(check));
        let keys: Vec<_> = in_memory.flat_map(|check| &mut check.keys).collect();
        let layouts: Vec<_> = keys.iter().map(|key| key.to_data()).collect();
        let buffers: Vec<_> = layouts.iter().flat_map(ArrayData::buffers).cloned().collect();
        let mut mapped = self.folder.put_aside(&buffers)?.into_iter();
        for (key, layout) in keys.into_iter().zip(layouts) {
            let own = mapped.by_ref().take(layout.buffers().len()).collect();
            *key = make_array(layout.into_builder().buffers(own).build()?);
        }
        self.bytes = 0;
        Ok(())
    }
}
