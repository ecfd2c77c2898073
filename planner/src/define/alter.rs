//! ALTER TABLE. Only a change of type rewrites the table's rows.

use fmgate_storage::{Column, ColumnId, TableSchema};

use super::Definer;
use super::column::check_column_name;
use super::view::depends_on_it;
use crate::bind::no_relation;
use crate::bind::write::no_column;
use crate::error::{Result, SqlState};
use crate::syntax::ast::{AlterAction, Ident, Path};

pub(super) fn column_mut<'t>(table: &'t mut TableSchema, name: &Ident) -> Result<&'t mut Column> {
    let missing = no_column(name, table);
    table.columns.iter_mut().find(|column| column.name == name.name).ok_or(missing)
}

impl Definer<'_> {
    pub(super) async fn alter_table(&mut self, path: &Path, if_exists: bool, actions: &[AlterAction]) -> Result<()> {
        if if_exists && self.object(path)?.is_none() {
            return self.skip_if(true, no_relation(path));
        }
        if let [AlterAction::SetOwner(owner)] = actions {
            return self.set_owner(self.relation(path)?.0, owner);
        }
        let mut table = self.table(path)?;
        for action in actions {
            self.alter(&mut table, action).await?;
        }
        Ok(self.transaction.define_table(table).await?)
    }

    async fn alter(&mut self, table: &mut TableSchema, action: &AlterAction) -> Result<()> {
        match action {
            AlterAction::AddColumn { column, if_not_exists: true }
                if let Err(taken) = check_column_name(table, &column.name) =>
            {
                self.skip_if(table.column_named(column.name.name.as_str()).is_some(), taken)?;
            }
            AlterAction::AddColumn { column, .. } => {
                self.add_column(table, column, true)?;
                column.constraints.iter().try_for_each(|constraint| self.add_constraint(table, constraint))?;
            }
            AlterAction::DropColumn { column, if_exists, cascade } => match table.column_named(column.name.as_str()) {
                Some(found) => self.drop_column(table, found.id, *cascade).await?,
                None => self.skip_if(*if_exists, no_column(column, table))?,
            },
            AlterAction::SetDefault(name, default) => {
                let column = column_mut(table, name)?;
                column.default = default.as_ref().map(|default| self.checked_default(default, column)).transpose()?;
            }
            AlterAction::SetNotNull(name, not_null) => {
                let id = column_mut(table, name)?.id;
                if !not_null && table.primary_key().is_some_and(|key| key.columns.contains(&id)) {
                    return Err(SqlState::InvalidTableDefinition
                        .error(format!("column \"{}\" is in a primary key", name.name))
                        .at(name.at));
                }
                column_mut(table, name)?.not_null = *not_null;
            }
            AlterAction::SetType { column, ty, empties } => self.set_type(table, column, ty, *empties).await?,
            AlterAction::SetOwner(owner) => self.set_owner(table.id, owner)?,
            AlterAction::AddConstraint(constraint) => self.add_constraint(table, constraint)?,
            AlterAction::DropConstraint { name, if_exists, cascade } => {
                if table.indexes.iter().any(|index| index.is_unique() && index.name == name.name) {
                    self.remove_indexes(table, |index| index.name == name.name, *cascade).await?;
                } else if table.foreign_keys.extract_if(.., |key| key.name == name.name).count() == 0 {
                    let message = format!("constraint \"{}\" of relation \"{}\" does not exist", name.name, table.name);
                    self.skip_if(*if_exists, SqlState::UndefinedObject.error(message).at(name.at))?;
                }
            }
            AlterAction::RenameColumn(old, new) => {
                column_mut(table, old)?;
                if old.name != new.name {
                    check_column_name(table, new)?;
                    if let Some(view) = self.views_on(table, Some(&old.name)).await?.first() {
                        return Err(depends_on_it(&format!("rename column {}", old.name), view));
                    }
                }
                column_mut(table, old)?.name = new.name.clone();
            }
            AlterAction::Rename(new) => {
                if table.name != new.name {
                    self.is_free(table.database, new, false)?;
                    if let Some(view) = self.views_on(table, None).await?.first() {
                        return Err(depends_on_it(&format!("rename table {}", table.name), view));
                    }
                }
                table.name = new.name.clone();
            }
        }
        Ok(())
    }

    async fn drop_column(&mut self, table: &mut TableSchema, id: ColumnId, cascade: bool) -> Result<()> {
        let name = table.column(id)?.name.clone();
        if table.columns.len() == 1 {
            let error = SqlState::InvalidTableDefinition
                .error(format!("\"{name}\" is the only column of table \"{}\"", table.name));
            return Err(error.hint("Use DROP TABLE."));
        }
        let views = self.views_on(table, Some(&name)).await?;
        self.drop_views(views, cascade, &format!("drop column {name}")).await?;
        table.foreign_keys.retain(|key| !key.columns.contains(&id));
        self.remove_indexes(table, |index| index.columns.contains(&id), cascade).await?;
        let number = table.column(id)?.number();
        table.columns.retain(|column| column.id != id);
        self.transaction.amend_details(table.id, move |details| drop(details.comments.remove(&number)));
        Ok(())
    }
}
