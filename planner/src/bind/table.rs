//! What a name in FROM stands for: a stored table or a view.

use fmgate_storage::{
    LockWait, Name, Object, ObjectKey, Privilege, Snapshot, StoredColumn, TableId, TableSchema, TableView, View,
};

use super::Binder;
use super::scope::{Field, Level, ScopeTable};
use super::spelling::suggest;
use crate::access::{Access, Need, is_security_barrier, owns};
use crate::context::Context;
use crate::error::{Result, SqlError, SqlState};
use crate::relation::{Col, LockedTable, Node, Rel};
use crate::scalar::Scalar;
use crate::syntax::ast::{Ident, Path};
use crate::syntax::parse_query;
use crate::types::{System, Type};

const MAX_VIEW_DEPTH: usize = 32;

/// A name may be qualified by its schema, its database, or both.
pub(super) fn check_qualifiers(qualifiers: &[Ident], context: &Context) -> Result<()> {
    let is_database = |ident: &Ident| ident.name == context.database_name;
    let is_schema = |ident: &Ident| {
        ["public", "pg_temp", "pg_catalog", "information_schema"].iter().any(|name| ident.name.is(name))
    };
    match qualifiers {
        [] => Ok(()),
        [only] if is_schema(only) || is_database(only) => Ok(()),
        [database, schema] if is_database(database) && is_schema(schema) => Ok(()),
        [schema] => Err(SqlState::InvalidSchemaName
            .error(format!("schema \"{}\" does not exist", schema.name))
            .fql(2)
            .at(schema.at)),
        [first, ..] => Err(SqlError::unsupported("a reference to another database or schema").at(first.at)),
    }
}

/// The key of a new table or view.
pub(crate) fn relation_name(path: &Path, context: &Context) -> Result<ObjectKey> {
    check_qualifiers(&path.qualifiers, context)?;
    let database = match path.qualifiers.last().map(|schema| &schema.name) {
        Some(schema) if schema.is("pg_temp") => context.temporary,
        Some(schema) if schema.is("pg_catalog") || schema.is("information_schema") => return Err(no_relation(path)),
        _ => context.database,
    };
    Ok(ObjectKey::Relation(database, path.last.name.clone()))
}

/// A table, view or index. A temporary one hides a permanent one of the same name.
pub(crate) fn find_relation<'s>(path: &Path, snapshot: &'s Snapshot, context: &Context) -> Result<Option<&'s Object>> {
    let key = relation_name(path, context).map_err(|error| match error.state {
        SqlState::InvalidSchemaName => no_relation(path),
        _ => error,
    })?;
    if !path.qualifiers.is_empty() {
        return Ok(snapshot.object(&key));
    }
    let temporary = snapshot.object(&ObjectKey::Relation(context.temporary, path.last.name.clone()));
    Ok(temporary.or_else(|| snapshot.object(&key).filter(|_| context.searches_public)))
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
        // A view means the same for everyone. It could otherwise be made to read a stranger's table as its owner.
        match self.views.is_empty() {
            true => find_relation(path, self.snapshot, self.context),
            false => Ok(self.snapshot.object(&relation_name(path, self.context)?)),
        }
    }

    fn declared_name(&self, object: Option<&Object>) -> Option<Name> {
        match object? {
            Object::Table(id) => Some(self.snapshot.table(*id).ok()?.schema().name.clone()),
            Object::View(view) => Some(view.name.clone()),
            _ => None,
        }
    }

    /// Notes that the statement needs a privilege on a table.
    pub(crate) fn need(&mut self, table: &TableSchema, privilege: Privilege) {
        self.need_on("table", table.id, &table.name, privilege);
    }

    fn need_on(&mut self, noun: &'static str, relation: TableId, name: &Name, privilege: Privilege) {
        let through = self.views.last().map(|view| view.id);
        self.footprint.needs.push(Need { relation, name: name.clone(), noun, privilege, through });
    }

    /// A table that is to be written or altered.
    pub(crate) fn stored_table(&self, path: &Path) -> Result<TableView> {
        let not_a_table = || SqlState::WrongObjectType.error(format!("\"{path}\" is not a table")).at(path.at());
        if super::system_table::exists(path) {
            let message = format!("\"{path}\" is a system table, and is read-only");
            return Err(SqlState::InsufficientPrivilege.error(message).fql(48).at(path.at()));
        }
        match self.object(path)? {
            Some(Object::Table(id)) => Ok(self.snapshot.table(*id)?),
            Some(Object::View(_)) => Err(not_a_table().hint("A view is read-only.")),
            Some(_) => Err(not_a_table()),
            None => {
                let relations = self.snapshot.relations(self.context.database).into_iter();
                let names: Vec<_> = relations.filter_map(|object| self.declared_name(Some(object))).collect();
                Err(suggest(no_relation(path), &path.last.name, names.iter()))
            }
        }
    }

    pub(super) fn named_relation(&mut self, path: &Path) -> Result<(Rel, ScopeTable)> {
        if path.qualifiers.is_empty()
            && !self.common_tables.is_empty()
            && let Some(common) = self.common_table(&path.last, self.declared_name(self.object(path)?).as_ref())?
        {
            return Ok(common);
        }
        if let Some(table) = crate::catalog::find_table(path) {
            return self.catalog_table(table);
        } else if super::system_table::exists(path) {
            return self.system_table(&path.last.name);
        }
        let (rel, mut table) = if let Some(Object::View(view)) = self.object(path)? {
            self.need_on("view", view.id, &view.name, Privilege::Select);
            self.view(view).map_err(|error| error.without_position().at(path.at()))?
        } else {
            let view = self.stored_table(path)?;
            self.need(view.schema(), Privilege::Select);
            self.scan(view)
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
        self.only_describes = true;
        Ok(self.named_relation(path)?.1.fields.iter().map(|field| field.value.ty).collect())
    }

    pub(super) fn scan(&mut self, view: TableView) -> (Rel, ScopeTable) {
        let (id, number) = (view.schema().id, self.names.number());
        self.footprint.reads.push(id);
        self.footprint.rows = self.footprint.rows.saturating_add(view.row_count());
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
        let mut hidden =
            Vec::from(system.map(|(name, stored)| Field::new(name.into(), read(name, stored, Type::Int8, false))));
        if schema.column_named("ctid").is_none() {
            hidden.push(Field::new("ctid".into(), Scalar { ty: Type::System(System::Tid), ..hidden[0].value.clone() }));
        }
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
        let latest = self.snapshot.latest();
        let access = Access::of(&latest, self.context)?;
        let may_look_behind =
            owns(access.account, access.details(view.id, self.snapshot)) && !is_security_barrier(view);
        Ok((if may_look_behind { rel } else { rel.screened(&view.name) }, table))
    }
}
