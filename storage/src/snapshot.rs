//! What a statement sees: one committed state, with its own transaction's changes on top.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use crate::error::{Error, Result};
use crate::files::Segment;
use crate::key::KeyRange;
use crate::rows::{Chunk, LiveSegment, RowId, RowIdSet, Rows, Selection};
use crate::schema::{
    Account, AccountId, ColumnId, Database, DatabaseId, Details, Object, ObjectKey, Premise, StoredColumn, TableId,
    TableSchema,
};
use crate::state::{Changes, Published, State, TableChanges};

/// Up to this many rows are each looked up among the hidden ones. For more, the hidden ones are found in the segment.
const FEW_POSITIONS: u64 = 16_384;

/// An unchanging view of the whole store. Holding one blocks nobody.
#[derive(Debug, Clone)]
pub struct Snapshot {
    pub(crate) committed: Arc<State>,
    pub(crate) own: Changes,
    pub(crate) published: Published,
}

impl Snapshot {
    /// Its transaction's changes on the state that is the newest at this moment.
    pub fn latest(&self) -> Self {
        let committed = Arc::clone(&self.published.read());
        Self::rebased(committed, self.own.clone(), &self.published)
    }

    pub(crate) fn rebased(committed: Arc<State>, mut own: Changes, published: &Published) -> Self {
        own.rebase(&committed);
        Self { committed, own, published: Arc::clone(published) }
    }

    /// Only what is committed.
    pub fn without_own_changes(&self) -> Self {
        Self::rebased(Arc::clone(&self.committed), Changes::default(), &self.published)
    }

    /// Whether a definition, an account or a privilege has been changed by a commit since `earlier`.
    pub fn has_newer_catalog(&self, earlier: &Self) -> bool {
        self.committed.catalog_version != earlier.committed.catalog_version
    }

    /// Whether a commit since `earlier` has taken any right on an object from an account, whatever it has now.
    pub fn has_revoked_since(&self, earlier: &Self, account: AccountId, object: &ObjectKey) -> bool {
        let lost_at = |loser| self.committed.lost_at.get(&(loser, object.clone()));
        [Some(account), None].into_iter().filter_map(lost_at).any(|version| *version > earlier.committed.version)
    }

    /// Whether a commit since `earlier` has dropped, emptied or rewritten a table, or dropped a column of it.
    pub fn has_discarded_since(&self, earlier: &Self, table: TableId) -> bool {
        let Some(then) = earlier.committed.tables.get(&table) else { return false };
        self.committed.tables.get(&table).is_none_or(|now| {
            now.emptied_at != then.emptied_at
                || then.schema.columns.iter().any(|old| now.schema.column(old.id).is_err())
        })
    }

    /// Fails if a commit has undone one of its transaction's premises. The transaction itself may give up a right.
    pub fn check_premises(&self) -> Result<()> {
        if self.own.premises.is_empty() {
            return Ok(());
        }
        let others = self.without_own_changes();
        let is_superuser = |id| others.account(id).is_some_and(|account| account.is_superuser);
        for premise in &self.own.premises {
            let holds = match premise {
                Premise::Exists(id, name) if others.account(*id).or_else(|| self.account(*id)).is_none() => {
                    // Unless the transaction has created and dropped it.
                    if self.own.objects.contains_key(&ObjectKey::Account(name.clone())) {
                        continue;
                    }
                    return Err(Error::AccountDropped(name.clone()));
                }
                Premise::Exists(..) => true,
                Premise::IsSuperuser(id) => is_superuser(*id),
                Premise::Owns(id, relation) => match others.object(&ObjectKey::Details(*relation)) {
                    Some(Object::Details(details)) => details.owner == *id || is_superuser(*id),
                    _ => true,
                },
                Premise::HasVerifier(id, verifier) => others.account(*id).is_some_and(|own| own.verifier == *verifier),
            };
            if !holds {
                return Err(Error::RightWithdrawn);
            }
        }
        Ok(())
    }

    /// Whether nothing has ever been committed.
    pub fn is_empty(&self) -> bool {
        self.committed.objects.is_empty()
    }

    /// What a name stands for.
    pub fn object(&self, key: &ObjectKey) -> Option<&Object> {
        match self.own.objects.get(key) {
            Some(changed) => changed.as_ref(),
            None => self.own.amendments.results.get(key).or_else(|| self.committed.objects.get(key)),
        }
    }

    fn objects(&self, keys: Range<ObjectKey>) -> impl Iterator<Item = &Object> {
        let kept = self.committed.objects.range(keys.clone()).filter(|(key, _)| !self.own.objects.contains_key(*key));
        kept.map(|(key, object)| self.own.amendments.results.get(key).unwrap_or(object))
            .chain(self.own.objects.range(keys).filter_map(|(_, object)| object.as_ref()))
    }

    /// The tables, views and indexes of a database.
    pub fn relations(&self, database: DatabaseId) -> Vec<&Object> {
        let first_of = |id| ObjectKey::Relation(DatabaseId(id), "".into());
        self.objects(first_of(database.0)..first_of(database.0.saturating_add(1))).collect()
    }

    /// Every database.
    pub fn databases(&self) -> impl Iterator<Item = &Database> {
        let all = self.objects(ObjectKey::Database("".into())..ObjectKey::Account("".into()));
        all.filter_map(|object| if let Object::Database(database) = object { Some(database) } else { None })
    }

    /// Every account.
    pub fn accounts(&self) -> impl Iterator<Item = &Account> {
        let all = self.objects(ObjectKey::Account("".into())..ObjectKey::Relation(DatabaseId(0), "".into()));
        all.filter_map(|object| if let Object::Account(account) = object { Some(account) } else { None })
    }

    /// The account with this id.
    pub fn account(&self, id: AccountId) -> Option<&Account> {
        self.accounts().find(|account| account.id == id)
    }

    /// The ids that hold relations and belong to no database, as those of temporary tables do.
    pub fn ids_without_database(&self) -> BTreeSet<DatabaseId> {
        let holder = |key: &ObjectKey| if let ObjectKey::Relation(id, _) = key { Some(*id) } else { None };
        let holders: BTreeSet<_> = self.committed.objects.keys().filter_map(holder).collect();
        &holders - &self.databases().map(|database| database.id).collect()
    }

    /// A relation's owner, grants and comments.
    pub fn details(&self, relation: TableId) -> &Details {
        static NONE: LazyLock<Details> = LazyLock::new(Details::default);
        if let Some(Object::Details(details)) = self.object(&ObjectKey::Details(relation)) { details } else { &NONE }
    }

    /// A number that changes with every definition, account and privilege. There is none while they are being changed.
    pub fn catalog_version(&self) -> Option<u64> {
        (!self.own.alters_catalog()).then_some(self.committed.catalog_version)
    }

    /// A table that a name or a foreign key of this snapshot refers to.
    pub fn table(&self, id: TableId) -> Result<TableView> {
        self.table_if_present(id).ok_or_else(|| Error::internal(format!("{id:?} does not exist")))
    }

    pub(crate) fn table_if_present(&self, id: TableId) -> Option<TableView> {
        let committed = self.committed.tables.get(&id);
        let own = match self.own.tables.get(&id) {
            Some(changed) => changed.clone()?,
            None => TableChanges::none(&committed?.schema, &committed?.control),
        };
        let committed = committed.filter(|_| !own.emptied).map(|table| table.rows.clone()).unwrap_or_default();
        Some(TableView { committed, own })
    }
}

/// One table of a [`Snapshot`].
#[derive(Debug, Clone)]
pub struct TableView {
    committed: Rows,
    pub(crate) own: TableChanges,
}

impl TableView {
    /// Its definition.
    pub fn schema(&self) -> &Arc<TableSchema> {
        &self.own.schema
    }

    /// The number of rows.
    pub fn row_count(&self) -> u64 {
        (self.committed.len() + self.own.added.len()).saturating_sub(self.own.removed.0.len())
    }

    /// The size of its segments. Rows that are only in the log so far do not count.
    pub fn bytes(&self) -> u64 {
        self.segments().map(|segment| segment.info.bytes as u64).sum()
    }

    /// The distance from the least to the greatest value that an integer column has in segments.
    pub(crate) fn integer_span(&self, column: ColumnId) -> Result<Option<u64>> {
        let mut all = KeyRange::nothing();
        for segment in self.segments() {
            all = segment.bounds(column)?.map_or_else(|| all.clone(), |bounds| all.hull(bounds));
        }
        Ok(all.integer_ends().map(|(least, greatest)| greatest.abs_diff(least)))
    }

    /// The rows with these ids that exist, in ROWID order. `columns` ascend by id and start with ROWID.
    pub fn fetch(&self, ids: &[RowId], columns: &[StoredColumn]) -> Result<Chunk> {
        self.select_ids(ids)?.read(columns)
    }

    pub(crate) fn select_ids(&self, ids: &[RowId]) -> Result<Selection> {
        let mut wanted = RowIdSet::default();
        for id in ids.iter().filter(|id| id.0 > 0) {
            wanted.insert(*id);
        }
        self.select(|segment| segment.positions_of(&wanted), |_| Ok(wanted.iter().collect()))
    }

    pub(crate) fn select_all(&self) -> Result<Selection> {
        self.select(|segment| Ok(segment.positions()), Rows::tail_ids)
    }

    /// The visible ones among the live positions that `stored` picks and the tail rows that `loose` picks.
    pub(crate) fn select(
        &self,
        stored: impl Fn(&LiveSegment) -> Result<roaring::RoaringBitmap>,
        loose: impl Fn(&Rows) -> Result<Vec<RowId>>,
    ) -> Result<Selection> {
        let mut selection = Selection::default();
        for (rows, hidden) in [(&self.committed, &*self.own.removed), (&self.own.added, &RowIdSet::default())] {
            for segment in rows.segments.iter() {
                let mut positions = stored(segment)?;
                if positions.is_empty() {
                    continue;
                }
                if positions.len() < hidden.0.len().min(FEW_POSITIONS) {
                    for position in &positions.clone() {
                        if hidden.contains(segment.file.row_id(position)?) {
                            positions.remove(position);
                        }
                    }
                } else if !hidden.0.is_empty() {
                    positions -= segment.positions_of(hidden)?;
                }
                selection.add(&segment.file, positions);
            }
            let visible = loose(rows)?.into_iter().filter(|id| !hidden.contains(*id));
            selection.loose.extend(visible.filter_map(|id| Some((id, rows.tail.get(id)?.clone()))));
        }
        Ok(selection)
    }

    fn segments(&self) -> impl Iterator<Item = &Arc<Segment>> {
        self.committed.segments.iter().chain(self.own.added.segments.iter()).map(|segment| &segment.file)
    }

    /// Whether looking for these keys would have to sort much first, because their index is new.
    pub(crate) fn is_slow_to_find(&self, columns: &[StoredColumn], range: &KeyRange) -> Result<bool> {
        self.segments().try_fold(false, |is_slow, segment| Ok(is_slow || segment.is_slow_to_find(columns, range)?))
    }

    /// Does that sorting, in steps between which the statement can be canceled.
    pub(crate) async fn prepare_to_find(&self, columns: &[StoredColumn], range: &KeyRange) -> Result<()> {
        for segment in self.segments() {
            if segment.is_slow_to_find(columns, range)? {
                segment.find(columns, range)?;
                tokio::task::yield_now().await;
            }
        }
        Ok(())
    }

    /// The rows whose key on `columns` is in `range`, or some of them if they are very many.
    pub(crate) fn find(&self, columns: &[StoredColumn], range: &KeyRange) -> Result<Vec<RowId>> {
        let mut found = self.committed.find(columns, range, &self.own.removed)?;
        found.extend(self.own.added.find(columns, range, &RowIdSet::default())?);
        Ok(found)
    }

    pub(crate) fn is_committed(&self, id: RowId) -> Result<bool> {
        self.committed.contains(id)
    }
}
