//! COMMENT ON.

use fmgate_storage::{Object, TableId};

use super::Definer;
use crate::bind::no_relation;
use crate::bind::write::no_column;
use crate::error::{Result, SqlState};
use crate::syntax::ast::{Commented, Ident, Path, RelationKind};

impl Definer<'_> {
    pub(super) fn comment(&mut self, on: &Commented, text: Option<&str>) -> Result<()> {
        let text = text.map(str::to_owned);
        let (relation, number) = match on {
            Commented::Database(name) => {
                self.as_superuser("COMMENT ON DATABASE")?;
                let database = self.database(name)?;
                self.transaction.amend_database(&database, move |database| database.comment.clone_from(&text));
                return Ok(());
            }
            Commented::Relation(kind, path) => (self.commented_relation(*kind, path)?, 0),
            Commented::Column(path, column) => self.commented_column(path, column)?,
        };
        self.transaction.amend_details(relation, move |details| match &text {
            Some(text) => drop(details.comments.insert(number, text.clone())),
            None => drop(details.comments.remove(&number)),
        });
        Ok(())
    }

    fn commented_relation(&self, kind: RelationKind, path: &Path) -> Result<TableId> {
        let (owned, id) = match (kind, self.object(path)?.ok_or_else(|| no_relation(path))?) {
            (RelationKind::Table, Object::Table(id)) => (id, Some(id)),
            (RelationKind::View, Object::View(view)) => (view.id, Some(view.id)),
            (RelationKind::Index, Object::Index(table)) => {
                let view = self.snapshot().table(table)?;
                (table, view.schema().indexes.iter().find(|index| index.name == path.last.name).map(|index| index.id))
            }
            _ => {
                return Err(SqlState::WrongObjectType
                    .error(format!("\"{path}\" is another kind of relation"))
                    .at(path.at()));
            }
        };
        self.as_owner(owned, &path.last.name)?;
        id.ok_or_else(|| no_relation(path))
    }

    fn commented_column(&self, path: &Path, column: &Ident) -> Result<(TableId, u32)> {
        if let Some(Object::View(view)) = self.object(path)? {
            let missing = || {
                SqlState::UndefinedColumn.error(format!("column \"{}\" of view \"{path}\" does not exist", column.name))
            };
            let place = view.columns.iter().position(|name| *name == column.name).ok_or_else(missing)?;
            return Ok((self.commented_relation(RelationKind::View, path)?, place as u32 + 1));
        }
        let table = self.table(path)?;
        Ok((table.id, table.column_named(column.name.as_str()).ok_or_else(|| no_column(column, &table))?.number()))
    }
}
