//! DROP, and what depends on the thing that is dropped.

use fmgate_storage::{ForeignKey, Index, IndexKind, Object, TableId, TableSchema, View};

use super::Definer;
use crate::bind::write::no_column;
use crate::error::{Result, SqlState};
use crate::syntax::ast::{Ident, Path, RelationKind};

impl Definer<'_> {
    pub(super) async fn drop(
        &mut self,
        kind: RelationKind,
        paths: &[Path],
        if_exists: bool,
        cascade: bool,
    ) -> Result<()> {
        let (noun, state) = match kind {
            RelationKind::Table => ("table", SqlState::UndefinedTable),
            RelationKind::View => ("view", SqlState::UndefinedTable),
            RelationKind::Index => ("index", SqlState::UndefinedObject),
        };
        let (mut tables, mut views) = (Vec::new(), Vec::new());
        for path in paths {
            // `DROP INDEX t.c` names a table and a column in FileMaker, and a schema and an index in PostgreSQL.
            if let (RelationKind::Index, Some((table, qualifiers))) = (kind, path.qualifiers.split_last())
                && !table.name.is("public")
                && !table.name.is("pg_temp")
            {
                match self
                    .drop_index_on(&Path { qualifiers: qualifiers.to_vec(), last: table.clone() }, &path.last)
                    .await
                {
                    Err(error) if error.state == SqlState::UndefinedObject => self.skip_if(if_exists, error)?,
                    done => done?,
                }
                continue;
            }
            let object = self.object(path)?;
            if let Some(Object::Table(id) | Object::Index(id) | Object::View(View { id, .. })) = &object {
                self.as_owner(*id, &path.last.name)?;
            }
            match (kind, object) {
                (RelationKind::Table, None) if crate::bind::is_system_table(path) => self.table(path).map(drop)?,
                (_, None) => self.skip_if(
                    if_exists,
                    state.error(format!("{noun} \"{path}\" does not exist")).fql(2).at(path.at()),
                )?,
                (RelationKind::Table, Some(Object::Table(id))) => tables.extend((!tables.contains(&id)).then_some(id)),
                (RelationKind::View, Some(Object::View(view))) => views.push(view.name),
                (RelationKind::Index, Some(Object::Index(table))) => {
                    self.drop_index(table, &path.last, cascade).await?
                }
                _ => {
                    return Err(SqlState::WrongObjectType
                        .error(format!("\"{path}\" is not {} {noun}", if noun == "index" { "an" } else { "a" }))
                        .at(path.at()));
                }
            }
        }
        for name in &views {
            let others = self.views_using(name).await?.into_iter().filter(|other| !views.contains(other)).collect();
            self.drop_views(others, cascade, &format!("drop view {name}")).await?;
            self.transaction.put_object(self.key(name), None).await?;
        }
        for id in &tables {
            let table = self.schema_of(*id)?;
            let views = self.views_on(&table, None).await?;
            self.drop_views(views, cascade, &format!("drop table {}", table.name)).await?;
            for child in table.referenced_by.iter().filter(|child| *child != id) {
                let mut child = self.schema_of(*child)?;
                let allowed = cascade || tables.contains(&child.id);
                self.remove_foreign_keys(
                    &mut child,
                    |key| key.parent == *id,
                    allowed,
                    &format!("table {}", table.name),
                )?;
                self.transaction.define_table(child).await?;
            }
            self.transaction.drop_table(*id).await?;
        }
        Ok(())
    }

    fn schema_of(&self, id: TableId) -> Result<TableSchema> {
        Ok(TableSchema::clone(self.snapshot().table(id)?.schema()))
    }

    async fn drop_index(&mut self, table: TableId, name: &Ident, cascade: bool) -> Result<()> {
        let mut table = self.schema_of(table)?;
        if table.primary_key().is_some_and(|key| key.name == name.name) {
            let error = SqlState::DependentObjectsStillExist
                .error(format!("cannot drop index {} because it is the primary key", name.name));
            return Err(error.hint("Use ALTER TABLE ... DROP CONSTRAINT.").at(name.at));
        }
        self.remove_indexes(&mut table, |index| index.name == name.name, cascade).await?;
        Ok(self.transaction.define_table(table).await?)
    }

    /// FileMaker's form turns a field's indexing off. It never takes a UNIQUE or a primary key with it.
    pub(super) async fn drop_index_on(&mut self, path: &Path, name: &Ident) -> Result<()> {
        let mut table = self.table(path)?;
        let column = table.column_named(name.name.as_str()).ok_or_else(|| no_column(name, &table))?.id;
        if table.indexes.extract_if(.., |index| index.kind == IndexKind::Plain && index.columns == [column]).count()
            == 0
        {
            let message = format!("column \"{}\" of relation \"{}\" has no index of its own", name.name, table.name);
            return Err(SqlState::UndefinedObject.error(message).at(name.at));
        }
        Ok(self.transaction.define_table(table).await?)
    }

    /// Takes indexes out of `table`, and with `cascade` the foreign keys that then have no unique index to refer to.
    pub(super) async fn remove_indexes(
        &mut self,
        table: &mut TableSchema,
        goes: impl Fn(&Index) -> bool,
        cascade: bool,
    ) -> Result<()> {
        table.indexes.retain(|index| !goes(index));
        let (id, kept, what) = (table.id, table.indexes.clone(), format!("a key of table {}", table.name));
        let dangles = |key: &ForeignKey| {
            key.parent == id && !kept.iter().any(|index| index.is_unique() && index.columns == key.parent_columns)
        };
        self.remove_foreign_keys(table, dangles, cascade, &what)?;
        for child in table.referenced_by.iter().filter(|child| **child != id) {
            let mut child = self.schema_of(*child)?;
            if child.foreign_keys.iter().any(dangles) {
                self.remove_foreign_keys(&mut child, dangles, cascade, &what)?;
                self.transaction.define_table(child).await?;
            }
        }
        Ok(())
    }

    fn remove_foreign_keys(
        &mut self,
        child: &mut TableSchema,
        goes: impl Fn(&ForeignKey) -> bool,
        allowed: bool,
        what: &str,
    ) -> Result<()> {
        for key in child.foreign_keys.extract_if(.., |key| goes(key)) {
            let constraint = format!("constraint {} on table {}", key.name, child.name);
            if !allowed {
                let error = SqlState::DependentObjectsStillExist
                    .error(format!("cannot drop {what} because {constraint} depends on it"));
                return Err(error.hint("Use DROP ... CASCADE to drop the constraint too."));
            }
            self.notice(format!("drop cascades to {constraint}"));
        }
        Ok(())
    }
}
