//! The committed state, and the changes that lead from one state to the next.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use imbl::{OrdMap, OrdSet};
use parking_lot::RwLock;

use crate::amendments::{Amendments, Edit, Loss};
use crate::error::Result;
use crate::files::Segment;
use crate::rows::{RowId, RowIdSet, Rows};
use crate::schema::{Object, ObjectKey, Premise, TableId, TableSchema};

/// Everything that has been committed. Immutable once shared; a copy costs a few pointers.
#[derive(Debug, Clone, Default)]
pub(crate) struct State {
    /// Counts the commits since the store was opened.
    pub version: u64,
    /// The version of the last commit that changed anything but rows.
    pub catalog_version: u64,
    pub objects: OrdMap<ObjectKey, Object>,
    pub tables: OrdMap<TableId, Arc<Table>>,
    /// The version of the last commit that took each right away. No snapshot outlives the process, so it is not stored.
    pub lost_at: OrdMap<Loss, u64>,
}

/// Where the newest state is published.
pub(crate) type Published = Arc<RwLock<Arc<State>>>;

#[derive(Debug, Clone)]
pub(crate) struct Table {
    pub schema: Arc<TableSchema>,
    pub control: Arc<TableControl>,
    pub rows: Rows,
    /// The version of the last commit that changed it at all.
    pub changed_at: u64,
    /// The version of the commit that created it or last emptied it.
    pub emptied_at: u64,
}

/// What all versions of a table share, because no rollback may undo it.
#[derive(Debug)]
pub(crate) struct TableControl {
    last_row: AtomicI64,
    /// Held while a statement checks its keys and announces them.
    pub key_gate: Arc<tokio::sync::Mutex<()>>,
}

impl TableControl {
    pub fn new(last_row: RowId) -> Self {
        Self { last_row: AtomicI64::new(last_row.0), key_gate: Arc::default() }
    }

    pub fn last_row(&self) -> RowId {
        RowId(self.last_row.load(Ordering::Relaxed))
    }

    pub fn new_row_ids(&self, count: usize) -> std::ops::Range<i64> {
        let first = self.last_row.fetch_add(count as i64, Ordering::Relaxed) + 1;
        first..first + count as i64
    }
}

/// What one transaction has done. `None` stands for a dropped object or table. A copy is cheap.
#[derive(Debug, Clone, Default)]
pub(crate) struct Changes {
    pub objects: OrdMap<ObjectKey, Option<Object>>,
    pub tables: OrdMap<TableId, Option<TableChanges>>,
    /// Of the committed objects. A commit turns them into `objects`.
    pub amendments: Amendments,
    pub premises: OrdSet<Premise>,
}

#[derive(Debug, Clone)]
pub(crate) struct TableChanges {
    pub schema: Arc<TableSchema>,
    pub control: Arc<TableControl>,
    pub redefined: bool,
    /// Whether the committed rows are gone, all at once.
    pub emptied: bool,
    /// Committed rows that are deleted, or replaced by a row of `added`.
    pub removed: Arc<RowIdSet>,
    pub added: Rows,
    /// The memory of the rows that have been put in the tail of `added`.
    pub tail_bytes: usize,
    /// How often rows have left `added`.
    pub retractions: u64,
    /// The rows of `added` that are there only because a column's type has changed.
    pub converted: Arc<RowIdSet>,
}

impl TableChanges {
    pub fn none(schema: &Arc<TableSchema>, control: &Arc<TableControl>) -> Self {
        Self {
            schema: Arc::clone(schema),
            control: Arc::clone(control),
            redefined: false,
            emptied: false,
            removed: Arc::default(),
            added: Rows::default(),
            tail_bytes: 0,
            retractions: 0,
            converted: Arc::default(),
        }
    }

    /// Whether it only adds rows, and `later` still has them all.
    pub fn is_part_of(&self, later: &Self) -> bool {
        !self.emptied && self.removed.0.is_empty() && self.retractions == later.retractions
    }

    /// Whether the transaction has inserted or updated this row.
    pub fn has_written(&self, id: RowId) -> Result<bool> {
        Ok(!self.converted.contains(id) && self.added.contains(id)?)
    }
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.objects.is_empty() && self.tables.is_empty() && self.amendments.is_empty()
    }

    /// Whether what it commits depends on the accounts and privileges of that moment.
    pub fn involves_accounts(&self) -> bool {
        let drops_account = |(key, object): (_, &Option<_>)| matches!(key, &ObjectKey::Account(_)) && object.is_none();
        !self.amendments.is_empty() || !self.premises.is_empty() || self.objects.iter().any(drops_account)
    }

    pub fn amend(&mut self, key: ObjectKey, edit: Edit, newest: &State) {
        match self.objects.get_mut(&key) {
            Some(own) => own.iter_mut().for_each(|own| edit(own)),
            None => self.amendments.add(key, edit, &newest.objects, newest.catalog_version),
        }
    }

    pub fn rebase(&mut self, newest: &State) {
        self.amendments.rebase(&newest.objects, newest.catalog_version);
    }

    pub fn alters_catalog(&self) -> bool {
        !self.objects.is_empty()
            || !self.amendments.results.is_empty()
            || self.tables.values().any(|table| table.as_ref().is_none_or(|table| table.redefined))
    }

    /// Whether it drops or empties a table.
    pub fn discards_a_table(&self) -> bool {
        self.tables.values().any(|table| table.as_ref().is_none_or(|table| table.emptied))
    }

    /// Whether it is of a kind that frees the disk, and so must be possible on a full one.
    pub fn frees_room(&self) -> bool {
        let sum = |rows: fn(&TableChanges) -> u64| self.tables.values().flatten().map(rows).sum::<u64>();
        self.discards_a_table()
            || self.objects.values().any(Option::is_none)
            || sum(|table| table.removed.0.len()) > sum(|table| table.added.len())
    }

    /// The ids that it gives to objects of every kind.
    pub fn object_ids(&self) -> impl Iterator<Item = u32> {
        let named = self.objects.values().filter_map(|object| match object.as_ref()? {
            Object::View(view) => Some(view.id.0),
            Object::Account(account) => Some(account.id.0),
            Object::Database(database) => Some(database.id.0),
            _ => None,
        });
        let schemas = self.tables.values().flatten().map(|table| &table.schema);
        let keys = schemas.flat_map(|schema| {
            schema.indexes.iter().map(|index| index.id.0).chain(schema.foreign_keys.iter().map(|key| key.id.0))
        });
        named.chain(keys).chain(self.tables.keys().map(|id| id.0))
    }

    pub fn segments(&self) -> impl Iterator<Item = &Arc<Segment>> {
        self.tables.values().flatten().flat_map(|table| table.added.segments.iter()).map(|segment| &segment.file)
    }
}

impl State {
    /// The state after a commit. Recovery replays the log through this same function.
    pub fn with(&self, changes: &Changes) -> Result<Self> {
        let mut next = Self { version: self.version + 1, ..self.clone() };
        if changes.alters_catalog() {
            next.catalog_version = next.version;
        }
        next.lost_at.extend(changes.amendments.losses.iter().map(|loss| (loss.clone(), self.version + 1)));
        for (key, object) in &changes.objects {
            // Removing first lets a name that changes only its case take the new spelling.
            next.objects.remove(key);
            next.objects.extend(object.clone().map(|object| (key.clone(), object)));
        }
        for (id, change) in &changes.tables {
            let Some(change) = change else {
                next.tables.remove(id);
                continue;
            };
            let kept = self.tables.get(id).filter(|_| !change.emptied);
            let mut rows = kept.map(|table| table.rows.clone()).unwrap_or_default();
            rows.remove(&change.removed)?;
            rows.absorb(&change.added, &change.schema)?;
            let control = Arc::clone(self.tables.get(id).map_or(&change.control, |table| &table.control));
            control.last_row.fetch_max(change.control.last_row().0, Ordering::Relaxed);
            let emptied_at = kept.map_or(next.version, |table| table.emptied_at);
            let schema = Arc::clone(&change.schema);
            next.tables.insert(*id, Arc::new(Table { schema, control, rows, changed_at: next.version, emptied_at }));
        }
        Ok(next)
    }

    /// The changes that create this state from nothing.
    pub fn image(&self) -> Changes {
        let create = |table: &Table| TableChanges {
            redefined: true,
            added: table.rows.clone(),
            ..TableChanges::none(&table.schema, &table.control)
        };
        Changes {
            objects: self.objects.iter().map(|(key, object)| (key.clone(), Some(object.clone()))).collect(),
            tables: self.tables.iter().map(|(id, table)| (*id, Some(create(table)))).collect(),
            ..Changes::default()
        }
    }
}
