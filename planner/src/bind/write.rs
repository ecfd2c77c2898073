//! INSERT, UPDATE and DELETE: a query for the rows and their new values, and where those values go.

use std::sync::Arc;

use datafusion::scalar::ScalarValue;
use fmgate_storage::{Column, ColumnId, Index, Name, Privilege, StoredColumn, TableSchema, TableView};

use super::scope::{Clause, Level, Scope, ScopeTable};
use super::spelling::suggest;
use super::table::TableColumns;
use super::{Binder, Output, values};
use crate::error::{Result, SqlError, SqlState};
use crate::functions::arrays;
use crate::relation::{Col, LockedTable, Node, Rel, Slot};
use crate::scalar::Scalar;
use crate::syntax::ast::{self, ChosenRows, ExprKind, Ident, QueryBody, SelectItem, Target, ValuesRows};
use crate::syntax::parse_expression;
use crate::types::Type;

/// A statement that changes rows.
pub(crate) struct Write {
    pub table: Arc<TableSchema>,
    pub action: Action,
    pub rows: NewValues,
    pub returning: Option<Returning>,
}

pub(crate) enum Action {
    Insert(Option<Upsert>),
    Update(LockedTable),
    Delete(LockedTable),
}

/// A relation with a column for each of `destinations`. For rows that exist, their ROWID follows.
pub(crate) struct NewValues {
    pub rel: Rel,
    pub destinations: Vec<Destination>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Destination {
    pub column: ColumnId,
    /// Whether the value goes to the connection's GLOBAL field, and not into the row.
    pub global: bool,
}

/// Stored rows that are handed to a relation while the statement runs.
pub(crate) struct Feed {
    pub slot: Slot,
    pub stored: Vec<StoredColumn>,
    pub columns: Vec<Col>,
}

pub(crate) struct Returning {
    /// After the stored columns, it has one for each of `globals`.
    pub feed: Feed,
    /// The table's GLOBAL fields, with their values before the statement.
    pub globals: Vec<(ColumnId, ScalarValue)>,
    pub output: Output,
}

/// ON CONFLICT.
pub(crate) struct Upsert {
    pub arbiters: Vec<Index>,
    /// For DO UPDATE. Its feed has the existing row's columns, and then those of the row that was to be inserted.
    pub update: Option<(Feed, NewValues)>,
}

/// A column and one of its repetitions, counted from 1.
type Place<'t> = (&'t Column, u16);

impl Binder<'_> {
    fn writable(&mut self, path: &ast::Path, privilege: Privilege) -> Result<TableView> {
        let view = self.stored_table(path)?;
        self.need(view.schema(), privilege);
        self.footprint.locks.insert(view.schema().id);
        Ok(view)
    }

    fn places<'t, 'a>(
        &mut self,
        table: &'t TableSchema,
        alias: Option<&Ident>,
        targets: impl Iterator<Item = &'a Target>,
    ) -> Result<Vec<Place<'t>>> {
        let mut places: Vec<Place> = Vec::new();
        for Target { column: path, repetition } in targets {
            let name = &path.last;
            // FileMaker's own examples qualify the column with its table.
            if let Some(qualifier) = path
                .qualifiers
                .last()
                .filter(|by| by.name != table.name && alias.is_none_or(|alias| alias.name != by.name))
            {
                return Err(self.missing_table(qualifier));
            }
            let column = table.column_named(name.name.as_str()).ok_or_else(|| {
                match name.name.is("rowid") || name.name.is("rowmodid") {
                    true => SqlState::GeneratedAlways
                        .error(format!("the system column {} cannot be set", name.name))
                        .fm(201)
                        .at(name.at),
                    false => no_column(name, table),
                }
            })?;
            let number = match repetition {
                None => 1,
                Some(number) => {
                    let (value, _) = self.within(Scope::default(), |binder| binder.expression(number))?;
                    let not_constant =
                        || SqlError::unsupported("a repetition to write that is not a constant").fql(29).at(number.at);
                    let number = value
                        .as_int()
                        .filter(|_| !matches!(number.kind, ExprKind::Parameter(_)))
                        .ok_or_else(not_constant)?;
                    let missing = || {
                        SqlState::ArraySubscriptError
                            .error(format!("column \"{}\" has no repetition {number}", column.name))
                    };
                    u16::try_from(number)
                        .ok()
                        .filter(|number| (1..=column.repetitions).contains(number))
                        .ok_or_else(|| missing().fql(28).at(value.at))?
                }
            };
            if places.iter().any(|(known, repetition)| (known.id, *repetition) == (column.id, number)) {
                return Err(SqlState::DuplicateColumn
                    .error(format!("column \"{}\" specified more than once", column.name))
                    .at(name.at));
            }
            places.push((column, number));
        }
        Ok(places)
    }

    /// What a column gets when a statement gives it nothing.
    pub(crate) fn default_of(&mut self, column: &Column) -> Result<Scalar> {
        let Some(default) = &column.default else { return Ok(Scalar::null(column.data_type.into())) };
        let locale = self.locale.of_stored(default);
        let bind = |binder: &mut Self| binder.default_value(&parse_expression(&default.text, locale.dialect)?, column);
        self.in_locale(locale, bind).map_err(SqlError::without_position)
    }

    pub(crate) fn default_value(&mut self, expr: &ast::Expr, column: &Column) -> Result<Scalar> {
        let around = std::mem::replace(&mut self.levels, vec![Default::default()]);
        let value = self.in_clause(Clause::Rows("DEFAULT expressions"), |binder| binder.expression(expr));
        let has_subquery = !self.level().row_applies.is_empty();
        self.levels = around;
        if has_subquery {
            return Err(SqlError::unsupported("a subquery in a DEFAULT expression").at(expr.at));
        }
        self.assign(value?, column)
    }

    fn value_for(&mut self, (column, repetition): Place, expr: &ast::Expr) -> Result<Scalar> {
        match expr.kind {
            ExprKind::Default if repetition == 1 => self.default_of(column),
            ExprKind::Default => Ok(Scalar::null(column.data_type.into())),
            _ => self.expression(expr).and_then(|value| self.assign(value, column)),
        }
    }

    /// The stored columns that these places are in, and their new values. `old` has the repetitions that are not set.
    fn stored_values(
        &self,
        places: &[Place],
        values: Vec<Scalar>,
        old: Option<&ScopeTable>,
    ) -> (Vec<Destination>, Vec<Scalar>) {
        // Each is one value, or a list and then the place and the value of each element to set.
        let (mut destinations, mut stored): (Vec<Destination>, Vec<Vec<Scalar>>) = (Vec::new(), Vec::new());
        for ((column, repetition), value) in places.iter().zip(values) {
            let further = column.further_repetitions().zip(value.ty.array()).filter(|_| *repetition > 1);
            let destination =
                Destination { column: further.as_ref().map_or(column.id, |(list, _)| list.id), global: column.global };
            let Some((_, ty)) = further else {
                destinations.push(destination);
                stored.push(vec![value]);
                continue;
            };
            let at = destinations.iter().position(|known| *known == destination).unwrap_or_else(|| {
                let field = old.and_then(|table| table.fields.iter().find(|field| field.name == column.name));
                destinations.push(destination);
                stored.push(vec![field.and_then(|field| field.further.clone()).unwrap_or_else(|| Scalar::null(ty))]);
                stored.len() - 1
            });
            stored[at].extend([Scalar::int(i64::from(*repetition) - 1), value]);
        }
        let whole = |mut parts: Vec<Scalar>| match (parts[0].ty, parts.len()) {
            (_, 1) => parts.remove(0),
            (ty, _) => arrays::WITH_ELEMENTS.call(parts, ty, &self.locale),
        };
        (destinations, stored.into_iter().map(whole).collect())
    }

    fn new_values(
        &self,
        rel: &Rel,
        (destinations, values): (Vec<Destination>, Vec<Scalar>),
        row_id: Option<&Col>,
    ) -> NewValues {
        let computed = values.into_iter().map(|value| (self.names.column("new", value.ty), value.expr));
        NewValues { rel: rel.project(computed.chain(row_id.map(Col::kept)).collect()), destinations }
    }

    pub(crate) fn insert(&mut self, insert: &ast::Insert) -> Result<Write> {
        self.with_common_tables(&insert.with, |binder| {
            let view = binder.writable(&insert.table, Privilege::Insert)?;
            let table = view.schema();
            let mut places = binder.places(table, insert.alias.as_ref(), insert.targets.iter())?;
            if insert.targets.is_empty() && insert.source.is_some() {
                places = table.columns.iter().map(|column| (column, 1)).collect();
            }
            let (rel, values) = match &insert.source {
                Some(source) => binder.inserted_rows(source, &mut places, insert.targets.is_empty())?,
                None => (Rel::unit()?, Vec::new()),
            };
            let rows = binder.with_defaults(table, &rel, places, values)?;
            let upsert = insert
                .on_conflict
                .as_ref()
                .map(|clause| binder.upsert(&view, insert.alias.as_ref(), clause))
                .transpose()?;
            let returning = binder.returning(&view, insert.alias.as_ref(), &insert.returning)?;
            Ok(Write { table: Arc::clone(table), action: Action::Insert(upsert), rows, returning })
        })
    }

    fn with_defaults<'t>(
        &mut self,
        table: &'t TableSchema,
        rel: &Rel,
        mut places: Vec<Place<'t>>,
        mut values: Vec<Scalar>,
    ) -> Result<NewValues> {
        for column in table.columns.iter().filter(|column| column.default.is_some() && !column.global) {
            if !places.iter().any(|(given, repetition)| (given.id, *repetition) == (column.id, 1)) {
                values.push(self.default_of(column)?);
                places.push((column, 1));
            }
        }
        Ok(self.new_values(rel, self.stored_values(&places, values, None), None))
    }

    /// COPY FROM: the columns that the client sends, and the rows that are made of them.
    pub(crate) fn copy_in(&mut self, path: &ast::Path, targets: &[Target]) -> Result<(Vec<(Name, Col)>, Write)> {
        let table = Arc::clone(self.writable(path, Privilege::Insert)?.schema());
        let mut places = self.places(&table, None, targets.iter())?;
        if targets.is_empty() {
            places = table.columns.iter().map(|column| (column, 1)).collect();
        }
        let sent = |(column, _): &Place| {
            let ty = Type::from(column.data_type);
            (column.name.clone(), self.names.column(column.name.as_str(), if ty.is_text() { Type::Text } else { ty }))
        };
        let columns: Vec<_> = places.iter().map(sent).collect();
        let values = places.iter().zip(&columns).map(|((column, _), (_, sent))| self.assign(sent.scalar(), column));
        let values = values.collect::<Result<_>>()?;
        let rel = Rel::new(Node::Slot(Slot::default()), columns.iter().map(|(_, column)| column.clone()).collect());
        let rows = self.with_defaults(&table, &rel, places, values)?;
        Ok((columns, Write { table, action: Action::Insert(None), rows, returning: None }))
    }

    /// A write that reads its table's columns could tell what they hold, so it needs SELECT too.
    fn need_select_if_read(&mut self, table: &TableSchema, own: &[Col], level: &Level) {
        if own.iter().any(|column| level.mentions.contains_key(&column.name)) {
            self.need(table, Privilege::Select);
        }
    }

    fn inserted_rows(
        &mut self,
        source: &ast::Query,
        places: &mut Vec<Place>,
        implied: bool,
    ) -> Result<(Rel, Vec<Scalar>)> {
        // PostgreSQL lets values stop short of the table's columns. FileMaker takes that for a mistake.
        let may_stop_short = implied && !self.is_filemaker();
        let fit = |places: &mut Vec<Place>, count: usize, code, at| {
            if count > places.len() || count < places.len() && !may_stop_short {
                let (more, fewer) = if count > places.len() {
                    ("expressions", "target columns")
                } else {
                    ("target columns", "expressions")
                };
                return Err(SqlState::SyntaxError
                    .error(format!("INSERT has more {more} than {fewer}"))
                    .fql(code)
                    .at(at));
            }
            places.truncate(count);
            Ok(())
        };
        let is_plain =
            source.with.is_empty() && source.order_by.is_empty() && source.limit.is_none() && source.offset.is_none();
        if let (QueryBody::Values(rows), true) = (&source.body, is_plain) {
            if let Some(ValuesRows::One(first)) = rows.first() {
                fit(places, first.len(), 14, first[0].at)?;
            }
            let columns: Vec<_> =
                places.iter().map(|(column, _)| (column.name.clone(), column.data_type.into())).collect();
            let mut table = values::Table::new(self, &columns);
            values::each_row(rows, |row, is_one_of_many| {
                table.push(self.values_row(|binder| {
                    let values = places.iter().zip(row).map(|(place, expr)| binder.value_for(*place, expr));
                    values.map(|value| if is_one_of_many { value.map(values::drawn) } else { value }).collect()
                })?)
            })?;
            let output = table.finish()?;
            return Ok((output.rel.clone(), output.values()));
        }
        let output = self.query(source, true)?;
        let values = output.values();
        fit(places, values.len(), 15, values[0].at)?;
        let values =
            places.iter().zip(values).map(|((column, _), value)| self.assign(value, column)).collect::<Result<_>>()?;
        Ok((output.rel, values))
    }

    /// Fills a new table from a query that is already bound.
    pub(crate) fn fill(&mut self, table: &Arc<TableSchema>, source: &Output) -> Result<Write> {
        let places: Vec<_> = table.columns.iter().map(|column| (column, 1)).collect();
        let values = table
            .columns
            .iter()
            .zip(source.values())
            .map(|(column, value)| self.assign(value, column))
            .collect::<Result<_>>()?;
        let rows = self.new_values(&source.rel, self.stored_values(&places, values, None), None);
        Ok(Write { table: Arc::clone(table), action: Action::Insert(None), rows, returning: None })
    }

    fn upsert(&mut self, view: &TableView, alias: Option<&Ident>, clause: &ast::OnConflict) -> Result<Upsert> {
        let table = view.schema();
        let column = |name: &Ident| {
            table.column_named(name.name.as_str()).map(|column| column.id).ok_or_else(|| no_column(name, table))
        };
        let columns = clause.columns.iter().map(column).collect::<Result<Vec<_>>>()?;
        let is_chosen = |index: &&Index| match &clause.constraint {
            Some(name) => index.name == name.name,
            None => {
                columns.is_empty()
                    || index.columns.len() == columns.len() && index.columns.iter().all(|id| columns.contains(id))
            }
        };
        let arbiters: Vec<_> =
            table.indexes.iter().filter(|index| index.is_unique()).filter(is_chosen).cloned().collect();
        if arbiters.is_empty() && (clause.constraint.is_some() || !columns.is_empty()) {
            let message = "there is no unique constraint matching the ON CONFLICT specification";
            return Err(SqlState::InvalidColumnReference.error(message).at(clause.at));
        }
        self.footprint.reads.push(table.id);
        // Whether a row is left out tells what its key's columns hold.
        if !columns.is_empty() || clause.constraint.is_some() {
            self.need(table, Privilege::Select);
        }
        if clause.assignments.is_empty() {
            return Ok(Upsert { arbiters, update: None });
        }
        self.need(table, Privilege::Update);
        self.need(table, Privilege::Select);
        let (mut existing, mut proposed) = (self.aliased_columns(view, alias), self.table_columns(view));
        proposed.scope.name = Some("excluded".into());
        let (old, row_id) = (existing.scope.clone(), existing.columns[0].clone());
        let mut scope = Scope::of(existing.scope);
        scope.add(Scope::of(proposed.scope), clause.at)?;
        existing.columns.extend(proposed.columns);
        let feed = Feed { slot: Slot::default(), stored: existing.stored, columns: existing.columns };
        let (values, _) = self.within(scope, |binder| {
            let rel = feed.rel();
            let rel =
                clause.filter.as_ref().map_or(Ok(rel.clone()), |filter| binder.restrict(&rel, filter, "WHERE"))?;
            binder.assignments(&rel, table, alias, &clause.assignments, &old, &row_id)
        })?;
        Ok(Upsert { arbiters, update: Some((feed, values)) })
    }

    fn aliased_columns(&self, view: &TableView, alias: Option<&Ident>) -> TableColumns {
        let mut columns = self.table_columns(view);
        columns.scope.name = alias.map(|alias| alias.name.clone()).or(columns.scope.name);
        columns
    }

    fn assignments(
        &mut self,
        rel: &Rel,
        table: &TableSchema,
        alias: Option<&Ident>,
        assignments: &[(Target, ast::Expr)],
        old: &ScopeTable,
        row_id: &Col,
    ) -> Result<NewValues> {
        let places = self.places(table, alias, assignments.iter().map(|(target, _)| target))?;
        self.level().clause = Clause::Rows("UPDATE");
        let values = places
            .iter()
            .zip(assignments)
            .map(|(place, (_, expr))| self.value_for(*place, expr))
            .collect::<Result<_>>()?;
        let rel = self.with_subqueries(rel)?;
        Ok(self.new_values(&rel, self.stored_values(&places, values, Some(old)), Some(row_id)))
    }

    /// UPDATE, or DELETE if there are no assignments.
    pub(crate) fn change(&mut self, rows: &ChosenRows, assignments: &[(Target, ast::Expr)]) -> Result<Write> {
        self.with_common_tables(&rows.with, |binder| {
            let view = binder
                .writable(&rows.table, if assignments.is_empty() { Privilege::Delete } else { Privilege::Update })?;
            let (table, alias) = (Arc::clone(view.schema()), rows.alias.as_ref());
            let (mut rel, mut old) = binder.scan(view.clone());
            old.name = alias.map(|alias| alias.name.clone()).or(old.name);
            let target = old
                .rows
                .clone()
                .ok()
                .and_then(|mut rows| rows.pop())
                .ok_or_else(|| SqlError::internal("a scan without rows"))?;
            if let Some(cursor) = &rows.cursor {
                let row = binder
                    .context
                    .connection
                    .current_row(&cursor.name, table.id)
                    .map_err(|error| error.at(cursor.at))?;
                binder.footprint.is_momentary = true;
                rel = rel.filter(target.row_id.expr().eq(Scalar::int(row.0).expr));
            }
            let own = rel.columns.clone();
            let (values, level) = binder.within(Scope::of(old.clone()), |binder| {
                let rel = binder.join_all(Some(rel), &rows.joined)?;
                let rel =
                    rows.filter.as_ref().map_or(Ok(rel.clone()), |filter| binder.restrict(&rel, filter, "WHERE"))?;
                binder.assignments(&rel, &table, alias, assignments, &old, &target.row_id)
            })?;
            binder.need_select_if_read(&table, &own, &level);
            let action = if assignments.is_empty() { Action::Delete(target) } else { Action::Update(target) };
            Ok(Write { table, action, rows: values, returning: binder.returning(&view, alias, &rows.returning)? })
        })
    }

    fn returning(
        &mut self,
        view: &TableView,
        alias: Option<&Ident>,
        items: &[SelectItem],
    ) -> Result<Option<Returning>> {
        if items.is_empty() {
            return Ok(None);
        }
        let TableColumns { mut columns, stored, mut scope } = self.aliased_columns(view, alias);
        let mut globals = Vec::new();
        for (column, field) in view.schema().columns.iter().zip(&mut scope.fields).filter(|(column, _)| column.global) {
            let further = column.further_repetitions().map(|list| list.id).zip(field.further.as_mut());
            for (id, value) in [(column.id, &mut field.value)].into_iter().chain(further) {
                globals.push((id, value.required_value("a GLOBAL field")?));
                let fed = self.names.column(column.name.as_str(), value.ty);
                *value = fed.scalar();
                columns.push(fed);
            }
        }
        let feed = Feed { slot: Slot::default(), stored, columns };
        let (output, level) = self.within(Scope::of(scope), |binder| {
            binder.level().clause = Clause::Rows("RETURNING");
            let fields = binder.spell_out(items)?.into_iter().map(|item| binder.item(item)).collect::<Result<_>>()?;
            let rel = binder.with_subqueries(&feed.rel())?;
            binder.for_client(Output::of(binder, &rel, fields, Err("RETURNING")))
        })?;
        self.need_select_if_read(view.schema(), &feed.columns, &level);
        Ok(Some(Returning { feed, globals, output }))
    }
}

impl Feed {
    fn rel(&self) -> Rel {
        Rel::new(Node::Slot(Arc::clone(&self.slot)), self.columns.clone())
    }
}

pub(crate) fn no_column(name: &Ident, table: &TableSchema) -> SqlError {
    let message = format!("column \"{}\" of relation \"{}\" does not exist", name.name, table.name);
    let error = SqlState::UndefinedColumn.error(message).fql(7).at(name.at);
    suggest(error, &name.name, table.columns.iter().map(|column| &column.name))
}
