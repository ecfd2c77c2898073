//! Creating, changing and dropping tables and other objects.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::unchecked::Rule;
use super::{LockWait, Transaction, uniqueness};
use crate::error::{Error, Result};
use crate::pace::Pace;
use crate::rows::{RowId, Rows};
use crate::schema::{ColumnId, DatabaseId, Name, Object, ObjectKey, TableId, TableSchema};
use crate::state::{TableChanges, TableControl};

impl Transaction {
    /// An id for a new object of any kind.
    pub fn new_object_id(&self) -> TableId {
        self.store.new_object_id()
    }

    /// Keeps what a name stands for as the snapshot has it. Fails if another transaction has changed that since.
    pub async fn lock_object(&mut self, key: &ObjectKey) -> Result<()> {
        self.locks.0.lock_name(key).await?;
        if self.latest().object(key) == self.snapshot().object(key) {
            Ok(())
        } else {
            Err(Error::SchemaChanged(key.name()))
        }
    }

    /// Locks a name, and binds it to an object or to nothing.
    pub async fn put_object(&mut self, key: ObjectKey, object: Option<Object>) -> Result<()> {
        self.lock_object(&key).await?;
        if let (Some(Object::View(view)), None) = (self.snapshot().object(&key), &object) {
            self.forget_details([view.id]);
        }
        self.changes.objects.remove(&key);
        self.changes.objects.insert(key, object);
        Ok(())
    }

    fn forget_details(&mut self, ids: impl IntoIterator<Item = TableId>) {
        let latest = self.latest();
        for key in ids.into_iter().map(ObjectKey::Details).filter(|key| latest.object(key).is_some()) {
            self.changes.objects.insert(key, None);
        }
    }

    /// Drops every table and view of a database.
    pub async fn drop_relations(&mut self, database: DatabaseId) -> Result<()> {
        for object in self.snapshot().relations(database) {
            match object {
                Object::View(view) => self.put_object(ObjectKey::Relation(database, view.name.clone()), None).await?,
                Object::Table(id) => self.remove_table(*id).await?,
                _ => {}
            }
        }
        Ok(())
    }

    /// Keeps every other writer out of a table until the transaction ends. Readers go on with the old definition.
    pub async fn lock_table_exclusively(&mut self, table: TableId, wait: LockWait) -> Result<()> {
        self.lock_unchanged_table(table, true, wait).await
    }

    /// Creates a table or changes its definition. New constraints are checked when the statement finishes.
    pub async fn define_table(&mut self, mut schema: TableSchema) -> Result<()> {
        let id = schema.id;
        let old = self.snapshot().table_if_present(id).map(|view| Arc::clone(view.schema()));
        if old.is_some() {
            self.lock_table_exclusively(id, LockWait::Wait).await?;
        } else {
            let control = Arc::new(TableControl::new(RowId(0)));
            self.changes.tables.insert(id, Some(TableChanges::none(&Arc::new(schema.clone()), &control)));
        }
        self.rebind_names(old.as_deref(), Some(&schema)).await?;
        schema.referenced_by.clone_from(&self.changes_to(id)?.schema.referenced_by);
        self.replace_schema(schema.clone())?;
        self.relink_parents(id, old.as_deref(), Some(&schema)).await?;
        let Some(old) = old else { return Ok(()) };
        self.validate(&old, &schema).await
    }

    /// Drops a table that no other table refers to.
    pub async fn drop_table(&mut self, table: TableId) -> Result<()> {
        let old = Arc::clone(self.snapshot().table(table)?.schema());
        self.lock_table_exclusively(table, LockWait::Wait).await?;
        self.relink_parents(table, Some(&old), None).await?;
        self.remove_table(table).await
    }

    async fn remove_table(&mut self, table: TableId) -> Result<()> {
        self.lock_table_exclusively(table, LockWait::Wait).await?;
        let old = Arc::clone(self.snapshot().table(table)?.schema());
        self.rebind_names(Some(&old), None).await?;
        self.forget_details([table]);
        self.changes.tables.insert(table, None);
        Ok(())
    }

    /// Deletes all rows at once, without a look at foreign keys.
    pub async fn truncate(&mut self, table: TableId, wait: LockWait) -> Result<()> {
        self.lock_table_exclusively(table, wait).await?;
        let changes = self.changes_to(table)?;
        (changes.emptied, changes.removed, changes.added) = (true, Arc::default(), Rows::default());
        (changes.tail_bytes, changes.retractions) = (0, changes.retractions + 1);
        Ok(())
    }

    fn replace_schema(&mut self, mut schema: TableSchema) -> Result<()> {
        let committed = self.store.latest().tables.get(&schema.id).map(|table| table.schema.mod_count);
        schema.mod_count = committed.map_or(0, |count| count + 1);
        let changes = self.changes_to(schema.id)?;
        changes.added.tail.reindex(&schema)?;
        (changes.schema, changes.redefined) = (Arc::new(schema), true);
        Ok(())
    }

    async fn rebind_names(&mut self, old: Option<&TableSchema>, new: Option<&TableSchema>) -> Result<()> {
        let names = |schema: &TableSchema| {
            let key = |name: &Name| ObjectKey::Relation(schema.database, name.clone());
            let indexes = schema.indexes.iter().map(|index| (key(&index.name), Object::Index(schema.id)));
            indexes.chain([(key(&schema.name), Object::Table(schema.id))]).collect::<Vec<_>>()
        };
        let is_gone = |id: &TableId| new.is_none_or(|new| new.indexes.iter().all(|index| index.id != *id));
        self.forget_details(old.iter().flat_map(|old| &old.indexes).map(|index| index.id).filter(is_gone));
        for (key, _) in old.map(names).unwrap_or_default() {
            self.put_object(key, None).await?;
        }
        for (key, object) in new.map(names).unwrap_or_default() {
            if self.snapshot().object(&key).is_some() {
                return Err(Error::NameTaken(key.name()));
            }
            self.put_object(key, Some(object)).await?;
        }
        Ok(())
    }

    /// Keeps `referenced_by` true in the parents that a child gains or loses.
    async fn relink_parents(
        &mut self,
        child: TableId,
        old: Option<&TableSchema>,
        new: Option<&TableSchema>,
    ) -> Result<()> {
        let parents = |schema: Option<&TableSchema>| -> BTreeSet<TableId> {
            schema.iter().flat_map(|schema| &schema.foreign_keys).map(|key| key.parent).collect()
        };
        let (before, after) = (parents(old), parents(new));
        for parent in before.union(&after) {
            let keys_to = |schema: Option<&TableSchema>| {
                let keys = schema.into_iter().flat_map(|schema| &schema.foreign_keys);
                keys.filter(|key| key.parent == *parent).cloned().collect::<Vec<_>>()
            };
            if keys_to(old) == keys_to(new) {
                continue;
            }
            // The parent's writers must not miss a key that they have to respect.
            self.lock_table_exclusively(*parent, LockWait::Wait).await?;
            let mut schema = TableSchema::clone(&self.changes_to(*parent)?.schema);
            schema.referenced_by.retain(|table| *table != child);
            schema.referenced_by.extend(after.contains(parent).then_some(child));
            self.replace_schema(schema)?;
        }
        Ok(())
    }

    /// Holds the existing rows to the constraints that `new` adds.
    async fn validate(&mut self, old: &TableSchema, new: &TableSchema) -> Result<()> {
        let was_required = |id| old.column(id).is_ok_and(|column| column.not_null);
        let required: Vec<_> =
            new.columns.iter().filter(|column| column.not_null && !was_required(column.id)).collect();
        let was_unique = |ids: &[ColumnId]| old.indexes.iter().any(|index| index.is_unique() && index.columns == ids);
        let unique: Vec<_> =
            new.indexes.iter().filter(|index| index.is_unique() && !was_unique(&index.columns)).collect();
        let foreign = new.foreign_keys.iter().filter(|key| !old.foreign_keys.contains(key));
        let mut rules: Vec<_> = foreign.map(|key| (&key.columns, Rule::HasParent(key.clone()))).collect();
        if required.is_empty() && unique.is_empty() && rules.is_empty() {
            return Ok(());
        }
        self.record_read(new.id);
        let (view, mut pace) = (self.latest().table(new.id)?, Pace::new());
        // No other transaction is writing to the table, so keys that all differ need not be kept for later.
        for index in unique.into_iter().rev() {
            if !uniqueness::is_proven(&view, index, view.row_count(), &self.store.folder).await? {
                rules.insert(0, (&index.columns, Rule::Unique(index.clone())));
            }
        }
        for morsel in view.select_all()?.morsels()? {
            for column in &required {
                let presence = column.container_name().unwrap_or_else(|| column.value());
                if morsel.read(&[presence])?.1[0].null_count() > 0 {
                    return Err(Error::NotNull { table: new.name.clone(), column: column.name.clone() });
                }
            }
            for (ids, rule) in &rules {
                self.unchecked.add(new.id, rule, morsel.read(&new.key_columns(ids)?)?.1)?;
            }
            pace.step().await;
        }
        Ok(())
    }
}
