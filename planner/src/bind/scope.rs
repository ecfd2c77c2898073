//! Which names an expression can see, and what it leaves for its SELECT to compute.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::logical_expr::Expr;
use fmgate_storage::{Name, TableId};

use super::Binder;
use super::apply::Apply;
use super::spelling::{best_named, is_spelled, suggest};
use crate::context::Dialect;
use crate::error::{Position, Result, SqlState};
use crate::relation::{Col, Computed, LockedTable, Rel, Window};
use crate::scalar::Scalar;
use crate::syntax::ast::{self, Ident, Path};

/// A column, under the name that SQL knows it by.
#[derive(Debug, Clone)]
pub(super) struct Field {
    pub name: Name,
    pub value: Scalar,
    /// The table and column number that it is read from, unchanged.
    pub origin: Option<(TableId, u32)>,
    /// The repetitions after the first, as an array.
    pub further: Option<Scalar>,
    /// A container's name, which can be read without its streams.
    pub container_name: Option<Scalar>,
}

impl Field {
    pub fn new(name: Name, value: Scalar) -> Self {
        Self { name, value, origin: None, further: None, container_name: None }
    }

    fn parts(&self) -> impl Iterator<Item = &Scalar> {
        [&self.value].into_iter().chain(&self.further).chain(&self.container_name)
    }
}

/// An item of FROM.
#[derive(Debug, Clone)]
pub(super) struct ScopeTable {
    pub name: Option<Name>,
    /// For a stored table, its own name.
    pub stored_name: Option<Name>,
    pub fields: Vec<Field>,
    /// ROWID, ROWMODID and ctid, which `*` leaves out.
    pub hidden: Vec<Field>,
    /// The stored rows that each of its rows is made of, or why there are none.
    pub rows: Result<Vec<LockedTable>, &'static str>,
    /// Its primary key, on which its other columns depend.
    pub key: Vec<Expr>,
}

impl ScopeTable {
    /// Whether a column is one of its own.
    pub fn reads(&self, column: &Col) -> bool {
        self.fields.iter().chain(&self.hidden).flat_map(Field::parts).any(|part| part.expr == column.expr())
    }

    /// The ROWIDs that FileMaker's rows are in the order of, if it has any.
    pub fn row_ids(&self) -> Option<Vec<Scalar>> {
        let of_rows = || Some(self.rows.as_ref().ok()?.iter().map(|rows| rows.row_id.scalar()).collect());
        self.hidden.first().map(|row_id| vec![row_id.value.clone()]).or_else(of_rows)
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Scope {
    pub tables: Vec<ScopeTable>,
    /// What `*` and unqualified names see. JOIN ... USING merges two columns into one.
    pub fields: Vec<Field>,
}

impl Scope {
    pub fn of(table: ScopeTable) -> Self {
        Self { fields: table.fields.clone(), tables: vec![table] }
    }

    pub fn add(&mut self, other: Self, at: Position) -> Result<()> {
        let is_taken = |name: &&Name| self.tables.iter().flat_map(|table| &table.name).any(|own| is_spelled(own, name));
        if let Some(name) = other.tables.iter().filter_map(|table| table.name.as_ref()).find(is_taken) {
            let error = SqlState::DuplicateAlias.error(format!("table name \"{name}\" specified more than once"));
            return Err(error.hint("Give each use of the table its own alias.").fql(3).at(at));
        }
        self.tables.extend(other.tables);
        self.fields.extend(other.fields);
        Ok(())
    }

    pub fn table(&self, name: &Name) -> Option<&ScopeTable> {
        let mut named = best_named(self.tables.iter(), |table| table.name.as_ref(), name);
        named.pop().filter(|_| named.is_empty())
    }

    /// The stored rows that a row of all its tables is made of, or why there are none.
    pub fn stored_rows(&self) -> Result<Vec<LockedTable>, &'static str> {
        self.tables.iter().map(|table| table.rows.clone()).collect::<Result<Vec<_>, _>>().map(|rows| rows.concat())
    }

    pub fn unqualified(&self, name: &Ident) -> Result<Option<&Field>> {
        match only(self.fields.iter(), name)? {
            None => only(self.tables.iter().flat_map(|table| &table.hidden), name).map_err(|error| error.fql(24)),
            found => Ok(found),
        }
    }
}

pub(super) fn only<'a>(fields: impl Iterator<Item = &'a Field>, name: &Ident) -> Result<Option<&'a Field>> {
    let mut named = best_named(fields, |field| Some(&field.name), &name.name).into_iter();
    match (named.next(), named.next()) {
        (_, Some(_)) => {
            let error = SqlState::AmbiguousColumn.error(format!("column reference \"{}\" is ambiguous", name.name));
            Err(error.fql(6).at(name.at))
        }
        (found, None) => Ok(found),
    }
}

/// The part of a statement that an expression stands in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Clause {
    /// Evaluated for each input row, so without aggregates. The text names it in messages.
    Rows(&'static str),
    /// The argument of an aggregate.
    Aggregate,
    Having,
    /// The arguments and the keys of a window function.
    Window,
    /// The select list and ORDER BY.
    Result,
}

impl Default for Clause {
    fn default() -> Self {
        Self::Rows("this place")
    }
}

/// The state of one SELECT while its expressions are bound.
#[derive(Debug, Default)]
pub(super) struct Level {
    pub scope: Scope,
    pub clause: Clause,
    /// Subqueries of the input rows.
    pub row_applies: Vec<Apply>,
    /// Subqueries of the grouped rows.
    pub result_applies: Vec<Apply>,
    pub aggregates: Computed,
    pub windows: Vec<Window>,
    /// The keys of windows, by their places in the text. Each use of a named window has the same.
    pub window_keys: HashMap<Position, Scalar>,
    pub named_windows: Vec<(Ident, ast::Window)>,
    /// Arrays whose elements each become a row.
    pub expansions: Computed,
    /// How often its columns have been named.
    pub uses: usize,
    /// How and where each input column was last named, for the error if it is not grouped.
    pub mentions: HashMap<Arc<str>, (String, Position)>,
}

impl Level {
    fn mention(&mut self, field: &Field, spelling: &str, at: Position) {
        self.uses += 1;
        for column in field.parts().flat_map(|part| part.expr.column_refs()) {
            let mention = (spelling.to_owned(), at);
            if matches!(self.clause, Clause::Rows(_) | Clause::Aggregate) {
                self.mentions.entry(column.name.as_str().into()).or_insert(mention);
            } else {
                self.mentions.insert(column.name.as_str().into(), mention);
            }
        }
    }
}

impl Binder<'_> {
    pub(super) fn level(&mut self) -> &mut Level {
        let innermost = self.levels.len() - 1;
        &mut self.levels[innermost]
    }

    /// Binds within a new level, and returns that level too.
    pub(super) fn within<T>(&mut self, scope: Scope, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<(T, Level)> {
        self.levels.push(Level { scope, ..Level::default() });
        let bound = bind(self);
        let level = self.levels.pop().unwrap_or_default();
        Ok((bound?, level))
    }

    pub(super) fn in_clause<T>(&mut self, clause: Clause, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outer = std::mem::replace(&mut self.level().clause, clause);
        let bound = bind(self);
        self.level().clause = outer;
        bound
    }

    /// The column that a name stands for, in the innermost level that has one.
    pub(super) fn find_field(&mut self, path: &Path) -> Result<Option<Field>> {
        for depth in (0..=self.innermost_for(path)).rev() {
            let scope = &self.levels[depth].scope;
            let found = match path.qualifiers.split_last() {
                None => scope.unqualified(&path.last)?,
                Some((qualifier, schema)) => {
                    let Some(table) = scope.table(&qualifier.name) else { continue };
                    super::table::check_qualifiers(schema, self.context)?;
                    let missing = || {
                        let error = SqlState::UndefinedColumn.error(format!("column {path} does not exist"));
                        suggest(error, &path.last.name, table.fields.iter().map(|field| &field.name))
                            .fql(9)
                            .at(path.at())
                    };
                    Some(only(table.fields.iter().chain(&table.hidden), &path.last)?.ok_or_else(missing)?)
                }
            };
            if let Some(field) = found.cloned() {
                self.note_use(depth, &field, &path.to_string(), path.at());
                return Ok(Some(field));
            }
        }
        path.qualifiers.last().map_or(Ok(None), |qualifier| Err(self.missing_table(qualifier)))
    }

    /// The level that the search for a column starts in.
    ///
    /// To FileMaker, the innermost name wins whatever its case. Otherwise a quoted name finds its exact spelling further out.
    fn innermost_for(&self, path: &Path) -> usize {
        let first = path.qualifiers.last().unwrap_or(&path.last);
        let has_it = |Level { scope, .. }: &Level| match path.qualifiers.is_empty() {
            true => scope.fields.iter().any(|field| is_spelled(&field.name, &first.name)),
            false => scope.tables.iter().flat_map(|table| &table.name).any(|name| is_spelled(name, &first.name)),
        };
        let insists = first.quoted && self.locale.dialect != Dialect::FileMaker;
        insists.then(|| self.levels.iter().rposition(has_it)).flatten().unwrap_or(self.levels.len() - 1)
    }

    pub(super) fn note_use(&mut self, depth: usize, field: &Field, spelling: &str, at: Position) {
        self.levels[depth].mention(field, spelling, at);
        let read = self.stored_origin(&self.levels[depth].scope.tables, field);
        self.footprint.columns.extend(read);
    }

    /// The table and column that the statement's own text reads by this field of one of these tables.
    pub(super) fn stored_origin(&self, tables: &[ScopeTable], field: &Field) -> Option<(TableId, u32)> {
        let has_it = |table: &ScopeTable| {
            table.stored_name.is_some() && table.fields.iter().any(|own| own.origin == field.origin)
        };
        field.origin.filter(|_| self.views.is_empty() && tables.iter().any(has_it))
    }

    pub(super) fn missing_table(&self, name: &Ident) -> crate::SqlError {
        let error = SqlState::UndefinedTable.error(format!("missing FROM-clause entry for table \"{}\"", name.name));
        let tables = || self.levels.iter().flat_map(|level| &level.scope.tables);
        match tables()
            .find(|table| table.stored_name.as_ref() == Some(&name.name))
            .and_then(|table| table.name.as_ref())
        {
            Some(alias) => error.hint(format!("The table goes by its alias, \"{alias}\".")),
            None => suggest(error, &name.name, tables().flat_map(|table| &table.name)),
        }
        .fql(8)
        .at(name.at)
    }

    /// A column for `value`: its own if it is one, or else a new one in `computed`.
    pub(super) fn as_column(&self, value: &Scalar, rel: &Rel, computed: &mut Computed) -> Col {
        crate::governor::tick(100 * computed.len());
        match value.expr.try_as_col().filter(|column| rel.has(&column.name)) {
            Some(column) => Col { name: column.name.as_str().into(), ty: value.ty },
            None => match computed.iter().find(|(_, expr)| *expr == value.expr && !expr.is_volatile()) {
                Some((column, _)) => column.clone(),
                None => {
                    let column = self.names.column("value", value.ty);
                    computed.push((column.clone(), value.expr.clone()));
                    column
                }
            },
        }
    }
}
