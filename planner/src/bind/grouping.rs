//! GROUP BY and DISTINCT.

use std::sync::Arc;

use datafusion::functions_aggregate::first_last::first_value_udaf;
use datafusion::logical_expr::Expr;

use super::Binder;
use super::apply::Apply;
use super::scope::Clause;
use super::select::{Item, label, position_of, same_subquery};
use super::spelling::best_named;
use crate::error::{Result, SqlState};
use crate::functions::keys::key_type;
use crate::relation::{Col, Computed, Rel, aggregate_call, rewrite};
use crate::scalar::Scalar;
use crate::syntax::ast::{self, ExprKind};

impl Binder<'_> {
    /// The keys of GROUP BY. An item of the select list that is one, by position or by alias, is bound here.
    pub(super) fn group_keys(&mut self, keys: &[ast::Expr], items: &mut [Item]) -> Result<Vec<Scalar>> {
        self.level().clause = Clause::Rows("GROUP BY");
        let mut bound = Vec::new();
        for key in keys {
            let mut place = position_of(key, items.len(), "GROUP BY")?.or_else(|| same_subquery(items, key));
            if let ExprKind::Column(path) = &key.kind
                && path.qualifiers.is_empty()
            {
                let label = |item: &Item| match item {
                    Item::Bound(field) => field.name.clone(),
                    Item::Unbound(expr, alias) => alias.map_or_else(|| label(expr), |alias| alias.name.clone()),
                };
                let labels = items.iter().map(label).enumerate();
                let item = best_named(labels, |(_, label)| Some(label), &path.last.name).into_iter().next();
                // An input column goes before an alias of the same name.
                let column = self.level().scope.unqualified(&path.last)?.map(|field| field.name.clone());
                let wins = |label: &_| column.as_ref().is_none_or(|column| self.prefers(&path.last, label, column));
                place = item.filter(|(_, label)| wins(label)).map(|(place, _)| place);
            }
            match place {
                Some(place) => {
                    let mut field = match &items[place] {
                        Item::Bound(field) => field.clone(),
                        Item::Unbound(expr, alias) => self.item(Item::Unbound(expr, *alias))?,
                    };
                    field.value = self.settle(field.value)?;
                    bound.push(field.value.clone());
                    items[place] = Item::Bound(field);
                }
                None => {
                    for value in self.row(key)? {
                        bound.push(self.settle(value)?);
                    }
                }
            }
        }
        Ok(bound)
    }

    /// Groups `rel`, and rewrites `results` and the level's other expressions to read the groups. Also returns the keys.
    pub(super) fn group(&mut self, rel: &Rel, keys: &[Scalar], results: Vec<&mut Expr>) -> Result<(Rel, Vec<Scalar>)> {
        let mut computed = Computed::new();
        let columns: Vec<Col> = keys.iter().map(|key| self.as_column(key, rel, &mut computed)).collect();
        let grouped_form = |expr: &Expr| {
            let key = keys.iter().position(|key| key.expr == *expr && key.value().is_none())?;
            Some(columns[key].expr())
        };
        let level = self.level();
        let subqueries = level.result_applies.iter().filter_map(Apply::subquery);
        let mut read: Vec<Arc<str>> = subqueries.flat_map(|subquery| subquery.outer.iter().cloned()).collect();
        let conditions = level.result_applies.iter_mut().flat_map(Apply::expressions_mut);
        let windows = level.windows.iter_mut().flat_map(|window| window.expressions_mut());
        let computations = windows.chain(level.expansions.iter_mut().map(|(_, expr)| expr));
        for expr in results.into_iter().chain(conditions).chain(computations) {
            *expr = rewrite(expr.clone(), grouped_form)?;
            read.extend(expr.column_refs().iter().map(|column| column.name.as_str().into()));
        }

        let mut aggregates = std::mem::take(&mut level.aggregates);
        let is_key = |expr: &Expr| keys.iter().any(|key| key.expr == *expr);
        for column in rel.columns.iter().filter(|column| read.contains(&column.name) && !is_key(&column.expr())) {
            // With its table's primary key among the keys, a column has one value in each group.
            let mut whole_tables =
                level.scope.tables.iter().filter(|table| !table.key.is_empty() && table.key.iter().all(is_key));
            if !whole_tables.any(|table| table.reads(column)) {
                let (name, at) = level.mentions.get(&column.name).cloned().unwrap_or_default();
                let message =
                    format!("column \"{name}\" must appear in the GROUP BY clause or be used in an aggregate function");
                return Err(SqlState::GroupingError.error(message).fql(25).at(at));
            }
            aggregates.push((column.clone(), aggregate_call(first_value_udaf(), vec![column.expr()])));
        }
        let keys: Vec<_> = columns.iter().zip(keys).map(|(column, key)| column.scalar().at(key.at)).collect();
        Ok((self.distinct_rows(&rel.extend(computed), &keys, aggregates)?, keys))
    }

    /// One row for each set of equal `keys`, which are columns of `rel`.
    pub(super) fn distinct_rows(&self, rel: &Rel, keys: &[Scalar], mut aggregates: Computed) -> Result<Rel> {
        let (mut computed, mut columns) = (Computed::new(), Vec::<Col>::new());
        for key in keys {
            let comparable = self.comparable(key.clone())?;
            let mut column = self.as_column(key, rel, &mut computed);
            // '1 day' and '24 hours' are one group, which shows either.
            if key_type(key.ty).is_some() && !aggregates.iter().any(|(known, _)| *known == column) {
                aggregates.push((column, aggregate_call(first_value_udaf(), vec![key.expr.clone()])));
                column =
                    self.as_column(&Scalar::new(comparable.clone(), rel.type_of(&comparable)?), rel, &mut computed);
            } else if key_type(key.ty).is_some() {
                continue;
            }
            if !columns.iter().any(|known| known.name == column.name) {
                columns.push(column);
            }
        }
        Ok(rel.extend(computed).aggregate(columns, aggregates))
    }
}
