//! What a name in FROM stands for: a stored table or a view.

use fmgate_storage::{LockWait, Name, Object, ObjectKey, StoredColumn, TableView, View};

use super::Binder;
use super::scope::{Field, Level, ScopeTable};
use crate::context::Context;
use crate::error::{Result, SqlError, SqlState};
use crate::relation::{Col, LockedTable, Node, Rel};
use crate::scalar::Scalar;
use crate::syntax::ast::{Ident, Path};
use crate::syntax::parse_query;
use crate::types::Type;

const MAX_VIEW_DEPTH: usize = 32;

/// A database has the one schema `public`. A name may be qualified by either, or by both.
pub(super) fn check_qualifiers(qualifiers: &[Ident], context: &Context) -> Result<()> {
    let is_database = |ident: &Ident| ident.name == context.database_name;
    match qualifiers {
        [] => Ok(()),
        [only] if only.name.is("public") || is_database(only) => Ok(()),
        [database, schema] if is_database(database) && schema.name.is("public") => Ok(()),
        [schema] => Err(SqlState::InvalidSchemaName
            .error(format!("schema \"{}\" does not exist", schema.name))
            .fql(2)
            .at(schema.at)),
        [first, ..] => Err(SqlError::unsupported("a reference to another database or schema").at(first.at)),
    }
}

/// The catalog key of a table, view or index.
pub(crate) fn relation_name(path: &Path, context: &Context) -> Result<ObjectKey> {
    check_qualifiers(&path.qualifiers, context)?;
    Ok(ObjectKey::Relation(context.database, path.last.name.clone()))
}

pub(crate) fn no_relation(path: &Path) -> SqlError {
    SqlState::UndefinedTable.error(format!("relation \"{path}\" does not exist")).fql(2).at(path.at())
}

/// A table's columns, named for one use of it.
pub(super) struct TableColumns {
    pub columns: Vec<Col>,
    pub stored: Vec<StoredColumn>,
    pub scope: ScopeTable,
}

impl<'a> Binder<'a> {
    fn object(&self, path: &Path) -> Result<Option<&'a Object>> {
        let key = relation_name(path, self.context).map_err(|error| match error.state {
            SqlState::InvalidSchemaName => no_relation(path),
            _ => error,
        })?;
        Ok(self.snapshot.object(&key))
    }

    /// A table that is to be written or altered.
    pub(crate) fn stored_table(&self, path: &Path) -> Result<TableView> {
        let not_a_table = || SqlState::WrongObjectType.error(format!("\"{path}\" is not a table")).at(path.at());
        match self.object(path)? {
            Some(Object::Table(id)) => Ok(self.snapshot.table(*id)?),
            Some(Object::View(_)) => Err(not_a_table().hint("A view is read-only.")),
            Some(_) => Err(not_a_table()),
            None if super::system_table::exists(&path.last.name) => Err(SqlState::InsufficientPrivilege
                .error(format!("\"{path}\" is a system table, and is read-only"))
                .fql(48)
                .at(path.at())),
            None => Err(no_relation(path)),
        }
    }

    pub(super) fn named_relation(&mut self, path: &Path) -> Result<(Rel, ScopeTable)> {
        if path.qualifiers.is_empty()
            && let Some(common) = self.common_table(&path.last)?
        {
            return Ok(common);
        }
        let (rel, mut table) = match self.object(path)? {
            Some(Object::View(view)) => self.view(view).map_err(|error| error.without_position().at(path.at()))?,
            None if super::system_table::exists(&path.last.name) => return self.system_table(&path.last.name),
            _ => self.scan(self.stored_table(path)?),
        };
        match self.views.last() {
            None => self
                .footprint
                .named
                .push((path.last.name.clone(), table.fields.iter().map(|field| field.name.clone()).collect())),
            // A view sees the columns that were there when it was made, so its `*` does not grow.
            Some(view) => {
                let seen = view.uses.iter().find(|(name, _)| *name == path.last.name).map(|(_, columns)| columns);
                table.fields.retain(|field| seen.is_none_or(|seen| seen.contains(&field.name)));
            }
        }
        Ok((rel, table))
    }

    pub(crate) fn column_types(&mut self, path: &Path) -> Result<Vec<Type>> {
        Ok(self.named_relation(path)?.1.fields.iter().map(|field| field.value.ty).collect())
    }

    pub(super) fn scan(&mut self, view: TableView) -> (Rel, ScopeTable) {
        let (id, number) = (view.schema().id, self.names.number());
        self.footprint.reads.push(id);
        self.footprint.rows += view.row_count();
        let TableColumns { columns, stored, mut scope } = self.table_columns(&view);
        scope.rows =
            Ok(vec![LockedTable { table: id, scan: number, row_id: columns[0].clone(), wait: LockWait::Wait }]);
        (Rel::new(Node::Scan { number, view, stored }, columns), scope)
    }

    pub(super) fn table_columns(&self, view: &TableView) -> TableColumns {
        let schema = view.schema();
        let (mut columns, mut all_stored) = (Vec::new(), Vec::new());
        let mut read = |name: &str, stored: StoredColumn, ty: Type, is_global: bool| {
            if is_global {
                let value =
                    self.context.globals.get(&(schema.id, stored.id)).filter(|value| value.data_type() == ty.arrow());
                return value.map_or_else(|| Scalar::null(ty), |value| Scalar::constant(value.clone(), ty));
            }
            let column = self.names.column(name, ty);
            columns.push(column.clone());
            all_stored.push(stored);
            column.scalar()
        };
        let system = [("ROWID", StoredColumn::ROW_ID), ("ROWMODID", StoredColumn::ROW_MOD_ID)];
        let hidden = system.map(|(name, stored)| Field::new(name.into(), read(name, stored, Type::Int8, false))).into();
        let field = |column: &fmgate_storage::Column| {
            let (name, ty) = (column.name.as_str(), Type::from(column.data_type));
            Field {
                name: column.name.clone(),
                value: read(name, column.value(), ty, column.global),
                origin: Some((schema.id, column.number())),
                further: column
                    .further_repetitions()
                    .zip(ty.array())
                    .map(|(stored, ty)| read(name, stored, ty, column.global)),
                container_name: column
                    .container_name()
                    .filter(|_| !column.global)
                    .map(|stored| read(name, stored, Type::Text, false)),
            }
        };
        let fields: Vec<_> = schema.columns.iter().map(field).collect();
        let in_key =
            |column: &fmgate_storage::Column| schema.primary_key().is_some_and(|key| key.columns.contains(&column.id));
        let key = schema
            .columns
            .iter()
            .zip(&fields)
            .filter(|(column, _)| in_key(column))
            .map(|(_, field)| field.value.expr.clone())
            .collect();
        let name = Some(schema.name.clone());
        TableColumns {
            columns,
            stored: all_stored,
            scope: ScopeTable { stored_name: name.clone(), name, fields, hidden, rows: Ok(Vec::new()), key },
        }
    }

    /// A view is bound afresh at each use, in the dialect that it was written in, and sees nothing of the query around it.
    fn view(&mut self, view: &'a View) -> Result<(Rel, ScopeTable)> {
        if self.views.len() >= MAX_VIEW_DEPTH || self.views.iter().any(|open| open.id == view.id) {
            return Err(SqlState::InvalidObjectDefinition
                .error(format!("the view \"{}\" is nested too deeply, or in itself", view.name)));
        }
        let locale = self.locale.of_stored(&view.query);
        let query = parse_query(&view.query.text, locale.dialect)?;
        let around =
            (std::mem::replace(&mut self.levels, vec![Level::default()]), std::mem::take(&mut self.common_tables));
        self.views.push(view);
        let output = self
            .in_locale(locale, |binder| binder.query(&query, false).and_then(|output| binder.settle_output(output)));
        self.views.pop();
        (self.levels, self.common_tables) = around;
        let (rel, mut table) = output?.into_table(Some(view.name.clone()));
        table.fields.iter_mut().zip(&view.columns).for_each(|(field, name)| field.name = Name::clone(name));
        Ok((rel, table))
    }
}
