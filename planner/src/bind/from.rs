//! FROM and its joins.

use datafusion::logical_expr::{Expr, JoinType};

use super::Binder;
use super::scope::{Clause, Field, Scope, ScopeTable, only};
use super::spelling::is_spelled;
use crate::error::{Position, Result, SqlError, SqlState};
use crate::relation::{Rel, Unnester};
use crate::scalar::{Scalar, all_of};
use crate::syntax::ast::{self, Alias, Comparison, Ident, JoinCondition, JoinKind, TableRef};
use crate::types::Type;

/// Gives a table, and maybe its columns, other names.
pub(super) fn apply_alias(table: &mut ScopeTable, alias: Option<&Alias>) -> Result<()> {
    let Some(Alias { name, columns }) = alias else { return Ok(()) };
    if columns.len() > table.fields.len() {
        let message = format!(
            "table \"{}\" has {} columns available but {} columns specified",
            name.name,
            table.fields.len(),
            columns.len()
        );
        return Err(SqlState::InvalidColumnReference.error(message).fql(34).at(name.at));
    }
    table.name = Some(name.name.clone());
    table.fields.iter_mut().zip(columns).for_each(|(field, column)| field.name = column.name.clone());
    Ok(())
}

impl Binder<'_> {
    /// Joins more tables to `first`, adding them to the current level's scope.
    pub(super) fn join_all(&mut self, first: Option<Rel>, tables: &[TableRef]) -> Result<Rel> {
        let mut joined = first;
        for table in tables {
            let mut scope = std::mem::take(&mut self.level().scope);
            let (rel, more) = self.table_ref(table, &scope)?;
            scope.add(more, position(table))?;
            self.level().scope = scope;
            joined = Some(match joined {
                Some(left) => self.lateral_join(&left, JoinType::Inner, &rel, Scalar::bool(true).expr)?,
                None => rel,
            });
        }
        joined.map_or_else(Rel::unit, Ok)
    }

    fn lateral_join(&self, left: &Rel, kind: JoinType, right: &Rel, on: Expr) -> Result<Rel> {
        if matches!(kind, JoinType::Right | JoinType::Full) && right.outer.iter().any(|name| left.has(name)) {
            return Err(SqlState::InvalidColumnReference
                .error("the combining JOIN type must be INNER or LEFT for a LATERAL reference"));
        }
        if Unnester::runs_for_each_row(right, left) {
            let (left, row) = left.numbered(&self.names);
            return Unnester::apply(&self.names, &left, (&left, Some(&row)), kind, right, on)?.checked();
        }
        Unnester::apply(&self.names, left, (left, None), kind, right, on)?.checked()
    }

    /// `before` holds the tables that a LATERAL item may read.
    fn table_ref(&mut self, table: &TableRef, before: &Scope) -> Result<(Rel, Scope)> {
        let ((rel, mut table), alias) = match table {
            TableRef::Named { path, alias } => (self.named_relation(path)?, alias),
            TableRef::Derived { query, lateral, alias } => {
                let visible = if *lateral { before.clone() } else { Scope::default() };
                let output = self.beside_tables(visible, |binder| binder.query(query, false))?;
                (self.settle_output(output)?.into_table(None), alias)
            }
            TableRef::Function { call, ordinality, alias } => (
                self.beside_tables(before.clone(), |binder| binder.table_function(call, *ordinality, alias.as_ref()))?,
                alias,
            ),
            TableRef::Join { kind, left, right, condition, at } => {
                let (left, left_scope) = self.table_ref(left, before)?;
                let mut visible = before.clone();
                visible.add(left_scope.clone(), *at)?;
                let right = self.table_ref(right, &visible)?;
                return self.join(*kind, (left, left_scope), right, condition, *at).map_err(|error| error.at(*at));
            }
        };
        apply_alias(&mut table, alias.as_ref())?;
        // A list of names goes by position, so it depends on every column that it covers.
        for field in table.fields.iter().take(alias.as_ref().map_or(0, |alias| alias.columns.len())) {
            self.footprint.columns.extend(self.stored_origin(std::slice::from_ref(&table), field));
        }
        Ok((rel, Scope::of(table)))
    }

    /// Binds an item of FROM that may read the ones before it, which counts as the statement reading them.
    fn beside_tables<T>(&mut self, visible: Scope, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let (bound, level) = self.within(visible, bind)?;
        self.level().mentions.extend(level.mentions);
        Ok(bound)
    }

    fn join(
        &mut self,
        kind: JoinKind,
        (left, mut left_scope): (Rel, Scope),
        (right, mut right_scope): (Rel, Scope),
        condition: &JoinCondition,
        at: Position,
    ) -> Result<(Rel, Scope)> {
        let (join_type, optional_sides) = match kind {
            JoinKind::Inner => (JoinType::Inner, vec![]),
            JoinKind::Left => (JoinType::Left, vec![&mut right_scope]),
            JoinKind::Right => (JoinType::Right, vec![&mut left_scope]),
            JoinKind::Full => (JoinType::Full, vec![&mut left_scope, &mut right_scope]),
        };
        for table in optional_sides.into_iter().flat_map(|scope| &mut scope.tables) {
            table.rows = Err("the nullable side of an outer join");
        }
        let shared = match condition {
            JoinCondition::Using(names) => names.clone(),
            JoinCondition::Natural => {
                let common = left_scope
                    .fields
                    .iter()
                    .filter(|field| right_scope.fields.iter().any(|other| other.name == field.name));
                common.map(|field| Ident { name: field.name.clone(), quoted: true, at }).collect()
            }
            JoinCondition::Cross | JoinCondition::On(_) => Vec::new(),
        };
        let (mut merged, mut equalities) = (Vec::new(), Vec::new());
        for name in &shared {
            let (a, b) = (take_shared(&mut left_scope, name, "left")?, take_shared(&mut right_scope, name, "right")?);
            let read = [self.stored_origin(&left_scope.tables, &a), self.stored_origin(&right_scope.tables, &b)];
            self.footprint.columns.extend(read.into_iter().flatten());
            equalities.push(self.compare(Comparison::Equal, a.value.clone(), b.value.clone())?);
            merged.push(self.merged(kind, a, b)?);
        }
        let mut scope = Scope { tables: Vec::new(), fields: merged };
        scope.add(left_scope, at)?;
        scope.add(right_scope, at)?;
        let (rel, level) = self.within(scope, |binder| match condition {
            JoinCondition::On(on) => binder.join_on(join_type, &left, &right, on),
            _ => binder.lateral_join(&left, join_type, &right, all_of(equalities)),
        })?;
        Ok((rel, level.scope))
    }

    /// The one column that USING makes of two. It has their common type: that of an integer and a decimal is a decimal.
    fn merged(&mut self, kind: JoinKind, a: Field, b: Field) -> Result<Field> {
        let Some(common) = self.common_type(a.value.ty, b.value.ty).filter(|_| kind != JoinKind::Full) else {
            return Ok(match kind {
                JoinKind::Inner | JoinKind::Left => a,
                JoinKind::Right => b,
                JoinKind::Full => Field::new(a.name, self.coalesce(vec![a.value, b.value])?),
            });
        };
        let is_common =
            |field: &Field| field.value.ty.is_text() || field.value.ty.catalog_name() == common.catalog_name();
        let (name, left) = (a.name.clone(), a.value.ty);
        let field =
            if kind == JoinKind::Right || kind == JoinKind::Inner && !is_common(&a) && is_common(&b) { b } else { a };
        let ty = match (field.value.ty.as_decimal(), common) {
            // Among the types of text, PostgreSQL keeps the left one.
            _ if left.is_text() && left.catalog_name() != field.value.ty.catalog_name() => left.without_length(),
            _ if is_common(&field) => return Ok(Field { name, ..field }),
            (Some(own), Type::Decimal(_) | Type::Number) => Type::Decimal(own),
            _ => common,
        };
        Ok(Field::new(name, self.coerce(field.value, ty)?))
    }

    fn join_on(&mut self, kind: JoinType, left: &Rel, right: &Rel, on: &ast::Expr) -> Result<Rel> {
        if kind == JoinType::Inner {
            return self.restrict(
                &self.lateral_join(left, kind, right, Scalar::bool(true).expr)?,
                on,
                "JOIN conditions",
            );
        }
        let on = self.in_clause(Clause::Rows("JOIN conditions"), |binder| binder.predicate(on, "JOIN/ON"))?;
        let mut applies = std::mem::take(&mut self.level().row_applies);
        let (mut left, mut right) = (left.clone(), right.clone());
        // A subquery that reads one side only is computed on that side, before the join.
        while let Some(apply) = applies.first() {
            match (apply.reads(&left), apply.reads(&right), kind) {
                (_, false, _) => left = self.apply_all(&left, vec![applies.remove(0)])?,
                (false, true, _) => right = self.apply_all(&right, vec![applies.remove(0)])?,
                (.., JoinType::Full) => {
                    return Err(SqlError::unsupported("a subquery that reads both sides of a FULL JOIN"));
                }
                _ => {
                    let (kept, optional) = if kind == JoinType::Left { (left, right) } else { (right, left) };
                    let matches = self.apply_all(&optional, applies)?.filter(on);
                    return self.lateral_join(&kept, JoinType::Left, &matches, Scalar::bool(true).expr);
                }
            }
        }
        self.lateral_join(&left, kind, &right, on)
    }
}

/// Takes a USING column out of what `*` shows of one side.
fn take_shared(scope: &mut Scope, name: &Ident, side: &str) -> Result<Field> {
    let missing = || {
        SqlState::UndefinedColumn
            .error(format!("column \"{}\" specified in USING clause does not exist in {side} table", name.name))
    };
    let field = only(scope.fields.iter(), name)?.cloned().ok_or_else(|| missing().at(name.at))?;
    scope.fields.retain(|other| !is_spelled(&other.name, &field.name));
    Ok(field)
}

fn position(table: &TableRef) -> Position {
    match table {
        TableRef::Named { path, .. } => path.at(),
        TableRef::Derived { alias, .. } => alias.as_ref().map_or(0, |alias| alias.name.at),
        TableRef::Function { call, .. } => call.at,
        TableRef::Join { at, .. } => *at,
    }
}
