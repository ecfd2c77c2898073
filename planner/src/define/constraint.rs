//! Keys and indexes.

use fmgate_storage::{ColumnId, ColumnType, ForeignKey, Index, IndexKind, Name, ObjectKey, Privilege, TableSchema};

use super::{Definer, check_length};
use crate::bind::relation_name;
use crate::bind::write::no_column;
use crate::error::{Result, SqlState};
use crate::syntax::ast::{Constraint, ConstraintKind, Ident, Path};
use crate::types::Type;

fn key_columns(table: &TableSchema, names: &[Ident]) -> Result<Vec<ColumnId>> {
    let mut ids = Vec::new();
    for name in names {
        let column = table.column_named(name.name.as_str()).ok_or_else(|| no_column(name, table))?;
        if column.global || column.data_type == ColumnType::Container {
            let kind = if column.global { "GLOBAL" } else { "container" };
            let message = format!("the {kind} field \"{}\" cannot be indexed or be part of a key", column.name);
            return Err(SqlState::FeatureNotSupported.error(message).fm(2055).at(name.at));
        } else if ids.contains(&column.id) {
            return Err(SqlState::DuplicateColumn
                .error(format!("column \"{}\" appears twice in the key", column.name))
                .at(name.at));
        }
        ids.push(column.id);
    }
    Ok(ids)
}

fn has_constraint(table: &TableSchema, name: &Name) -> bool {
    table.indexes.iter().any(|index| index.name == *name) || table.foreign_keys.iter().any(|key| key.name == *name)
}

impl Definer<'_> {
    /// The given name, or one made as PostgreSQL makes it, such as `sales_id_key`.
    fn constraint_name(
        &self,
        table: &TableSchema,
        given: Option<&Ident>,
        columns: &[ColumnId],
        suffix: &str,
    ) -> Result<Name> {
        if let Some(given) = given {
            let taken = || {
                SqlState::DuplicateObject
                    .error(format!("constraint \"{}\" for relation \"{}\" already exists", given.name, table.name))
            };
            return if has_constraint(table, &given.name) {
                Err(taken().fm(12).at(given.at))
            } else {
                check_length(given)
            };
        }
        let columns =
            columns.iter().map(|id| Ok(format!("_{}", table.column(*id)?.name))).collect::<Result<String>>()?;
        let stem = format!("{}{columns}_{suffix}", table.name);
        let mut names =
            (0..).map(|number| Name::from(if number == 0 { stem.clone() } else { format!("{stem}{number}") }));
        let snapshot = self.snapshot();
        Ok(names
            .find(|name| {
                !has_constraint(table, name)
                    && snapshot.object(&ObjectKey::Relation(table.database, name.clone())).is_none()
            })
            .unwrap_or_else(|| stem.as_str().into()))
    }

    pub(super) fn add_constraint(&self, table: &mut TableSchema, constraint: &Constraint) -> Result<()> {
        let (columns, given) = (key_columns(table, &constraint.columns)?, constraint.name.as_ref());
        match &constraint.kind {
            // Only in a new table. In an old one, the other key may be about to be dropped.
            ConstraintKind::Unique
                if given.is_none()
                    && self.snapshot().table(table.id).is_err()
                    && table.indexes.iter().any(|index| index.is_unique() && index.columns == columns) => {}
            ConstraintKind::Unique => {
                let name = self.constraint_name(table, given, &columns, "key")?;
                table.indexes.push(Index {
                    id: self.transaction.new_object_id(),
                    name,
                    columns,
                    kind: IndexKind::Unique,
                });
            }
            ConstraintKind::PrimaryKey if table.primary_key().is_some() => {
                let message = format!("multiple primary keys for table \"{}\" are not allowed", table.name);
                return Err(SqlState::InvalidTableDefinition.error(message).at(constraint.at));
            }
            ConstraintKind::PrimaryKey => {
                table
                    .columns
                    .iter_mut()
                    .filter(|column| columns.contains(&column.id))
                    .for_each(|column| column.not_null = true);
                let name = self.constraint_name(table, given, &[], "pkey")?;
                table.indexes.push(Index {
                    id: self.transaction.new_object_id(),
                    name,
                    columns,
                    kind: IndexKind::PrimaryKey,
                });
            }
            ConstraintKind::ForeignKey { parent, columns: referenced, on_delete, on_update } => {
                let name = self.constraint_name(table, given, &columns, "fkey")?;
                let own_key = ObjectKey::Relation(table.database, table.name.clone());
                let is_own = parent.last.name == table.name
                    && (parent.qualifiers.is_empty() || relation_name(parent, self.context)? == own_key);
                let parent = if is_own { table.clone() } else { self.table_for(parent, Privilege::References)? };
                if parent.database != table.database {
                    let message = "a temporary and a permanent table cannot refer to each other";
                    return Err(SqlState::InvalidTableDefinition.error(message).at(constraint.at));
                }
                let (columns, parent_columns) =
                    pair_keys(table, &columns, &parent, referenced).map_err(|error| error.at(constraint.at))?;
                table.foreign_keys.push(ForeignKey {
                    id: self.transaction.new_object_id(),
                    name,
                    columns,
                    parent: parent.id,
                    parent_columns,
                    on_delete: *on_delete,
                    on_update: *on_update,
                });
            }
        }
        Ok(())
    }

    pub(super) async fn create_index(
        &mut self,
        name: Option<&Ident>,
        if_not_exists: bool,
        unique: bool,
        path: &Path,
        columns: &[Ident],
    ) -> Result<()> {
        let mut table = self.table(path)?;
        let (ids, kind) =
            (key_columns(&table, columns)?, if unique { IndexKind::UniqueIndex } else { IndexKind::Plain });
        let twin = table.indexes.iter().find(|index| index.columns == ids && index.kind == kind);
        match (name, twin) {
            (Some(name), _) if !self.is_free(table.database, name, if_not_exists)? => {
                return Ok(());
            }
            // In FileMaker an index is a property of a field, which it has or has not.
            (None, Some(twin)) if self.context.locale.is_filemaker() => {
                let message = format!("column \"{}\" already has the index \"{}\"", columns[0].name, twin.name);
                return self.skip_if(if_not_exists, SqlState::DuplicateTable.error(message).fm(8305).at(columns[0].at));
            }
            _ => {}
        }
        let name = self.constraint_name(&table, name, &ids, "idx")?;
        table.indexes.push(Index { id: self.transaction.new_object_id(), name, columns: ids, kind });
        Ok(self.transaction.define_table(table).await?)
    }
}

/// The child's and the parent's columns, both in the order of the parent's unique index.
fn pair_keys(
    child: &TableSchema,
    columns: &[ColumnId],
    parent: &TableSchema,
    referenced: &[Ident],
) -> Result<(Vec<ColumnId>, Vec<ColumnId>)> {
    let invalid = |message: String| SqlState::InvalidForeignKey.error(message);
    let referenced = match parent.primary_key() {
        _ if !referenced.is_empty() => key_columns(parent, referenced)?,
        Some(key) => key.columns.clone(),
        None => return Err(invalid(format!("there is no primary key for referenced table \"{}\"", parent.name))),
    };
    if referenced.len() != columns.len() {
        return Err(invalid("number of referencing and referenced columns for foreign key disagree".to_owned()));
    }
    let is_match = |index: &&Index| {
        index.is_unique()
            && index.columns.len() == referenced.len()
            && index.columns.iter().all(|id| referenced.contains(id))
    };
    let no_key = || {
        invalid(format!("there is no unique constraint matching given keys for referenced table \"{}\"", parent.name))
    };
    let index = parent.indexes.iter().find(is_match).ok_or_else(no_key)?;
    let mut pairs: Vec<_> = columns.iter().copied().zip(referenced.iter().copied()).collect();
    pairs.sort_by_key(|(_, theirs)| index.columns.iter().position(|id| id == theirs));
    for (own, theirs) in &pairs {
        let (own, theirs) = (child.column(*own)?, parent.column(*theirs)?);
        if !own.data_type.shares_keys_with(theirs.data_type) {
            let (a, b) = (Type::from(own.data_type), Type::from(theirs.data_type));
            let message =
                format!("key columns \"{}\" and \"{}\" are of incompatible types: {a} and {b}", own.name, theirs.name);
            return Err(SqlState::DatatypeMismatch
                .error(message)
                .hint("Declare both with the same type and scale.")
                .fql(18));
        }
    }
    Ok(pairs.into_iter().unzip())
}
