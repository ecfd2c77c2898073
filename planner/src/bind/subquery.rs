//! Subqueries in expressions. Each becomes a relation that is joined to the rows, and an expression of its columns.

use datafusion::functions_aggregate::bool_and_or::bool_or_udaf;
use datafusion::functions_aggregate::first_last::first_value_udaf;
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::logical_expr::{BinaryExpr, Expr, JoinType, Operator};

use super::apply::Apply;
use super::scope::Clause;
use super::{Binder, Output};
use crate::aggregate::gather::{self, Keep};
use crate::error::{Result, SqlError, SqlState};
use crate::functions::assignment::ONLY_ROW;
use crate::functions::operands::may_be_copied;
use crate::relation::{Rel, aggregate_call, count};
use crate::scalar::{Scalar, all_of, binary, case};
use crate::syntax::ast::{self, Comparison, ExprKind, Query, Set, SubqueryUse};
use crate::types::Type;

fn always() -> Expr {
    Scalar::bool(true).expr
}

impl Binder<'_> {
    fn settled_query(&mut self, query: &Query) -> Result<Output> {
        let output = self.query(query, false)?;
        self.settle_output(output)
    }

    /// Aggregates of a whole subquery, as columns of the current rows.
    fn summarize<const N: usize>(&mut self, rel: &Rel, aggregates: [(Expr, Type); N]) -> [Scalar; N] {
        let computed = aggregates.map(|(function, ty)| (self.names.column("subquery", ty), function));
        self.defer(JoinType::Left, rel.aggregate(Vec::new(), computed.to_vec()), always());
        computed.map(|(column, _)| column.scalar())
    }

    pub(super) fn subquery(&mut self, usage: SubqueryUse, query: &Query) -> Result<Scalar> {
        let Output { rel, fields, .. } = self.settled_query(query)?;
        let values: Vec<_> = fields.into_iter().map(|field| field.value).collect();
        let is_none = |binder: &mut Self, rel: &Rel| {
            let first = if rel.outer.is_empty() { rel.limit(0, Some(1)) } else { rel.clone() };
            let [rows] = binder.summarize(&first, [(count(None), Type::Int8)]);
            rows.expr.eq(Scalar::int(0).expr)
        };
        match (usage, values.as_slice()) {
            (SubqueryUse::Exists, _) => Ok(Scalar::predicate(!is_none(self, &rel))),
            (SubqueryUse::Unique, _) => {
                let copies = self.names.column("copies", Type::Int8);
                let complete = rel.filter(all_of(values.iter().map(|key| key.expr.clone().is_not_null())));
                let counted = self.distinct_rows(&complete, &values, vec![(copies.clone(), count(None))])?;
                let repeated = counted.filter(copies.expr().gt(Scalar::int(1).expr));
                Ok(Scalar::predicate(is_none(self, &repeated)))
            }
            (SubqueryUse::Scalar, [value]) if rel.is_single_row() => {
                self.defer(JoinType::Left, rel, always());
                Ok(value.clone())
            }
            // The rows are counted where the value is used, so a branch that is not taken cannot fail.
            (SubqueryUse::Scalar, [value]) => {
                let first = aggregate_call(first_value_udaf(), vec![value.expr.clone()]);
                let summary = self.summarize(&rel, [(first, value.ty), (count(None), Type::Int8)]);
                Ok(ONLY_ROW.call(summary, value.ty, &self.locale))
            }
            (SubqueryUse::Array, [value]) => self.array_of(&rel, value),
            _ => Err(SqlState::SyntaxError.error("subquery must return only one column").fql(22)),
        }
    }

    fn array_of(&mut self, rel: &Rel, value: &Scalar) -> Result<Scalar> {
        let ty = value.ty.array().ok_or_else(|| SqlError::unsupported("an array of several dimensions"))?;
        let (rows, order) = rel.with_sort_keys(&self.names).unwrap_or_else(|| (rel.clone(), Vec::new()));
        let gather = gather::call(self.padded(value.clone()).expr, &order, Keep::Sequence, None);
        let [elements] = self.summarize(&rows, [(gather, ty)]);
        self.coalesce(vec![elements, super::constant::untyped("{}")])
    }

    fn comparison_with_rows(&mut self, value: &[Scalar], comparison: Comparison, query: &Query) -> Result<(Rel, Expr)> {
        let output = self.settled_query(query)?;
        if output.fields.len() != value.len() {
            let amount = if output.fields.len() > value.len() { "many" } else { "few" };
            return Err(SqlState::SyntaxError.error(format!("subquery has too {amount} columns")).fql(22));
        }
        // The test is made for each of the subquery's rows, and more than once for some.
        // It may also end up inside the subquery, where a computed key of the grouping would not be known for one.
        let follows_grouping = matches!(self.level().clause, Clause::Having | Clause::Window | Clause::Result);
        let once = |value: &Scalar| {
            let may_be_key = follows_grouping && value.expr.any_column_refs() && value.expr.try_as_col().is_none();
            if may_be_copied(&value.expr) && !may_be_key { value.clone() } else { self.computed_before(value.clone()) }
        };
        let value = &Vec::from_iter(value.iter().map(once));
        let row: Vec<_> = output.fields.into_iter().map(|field| field.value).collect();
        Ok((output.rel, self.compare_rows(comparison, value, &row)?))
    }

    /// `value op ANY (query)`: true if any row says true, else NULL if any says NULL, else false.
    pub(super) fn any_of_query(&mut self, value: &[Scalar], comparison: Comparison, query: &Query) -> Result<Expr> {
        let (rel, test) = self.comparison_with_rows(value, comparison, query)?;
        let reads_rows = |side: &Expr| side.column_refs().iter().any(|column| rel.has(&column.name));
        let (found, unknown) = match test {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) if op == comparison.operator() && !reads_rows(&left) => {
                self.any_of_values(&rel, *left, op, *right)?
            }
            test => {
                let unknown = aggregate_call(bool_or_udaf(), vec![test.clone().is_null()]);
                let found = aggregate_call(bool_or_udaf(), vec![test]);
                let [found, unknown] = self.summarize(&rel, [(found, Type::Bool), (unknown, Type::Bool)]);
                (found.expr, unknown.expr)
            }
        };
        Ok(case([(found, always()), (unknown, Scalar::null(Type::Bool).expr)], Some(Scalar::bool(false).expr)))
    }

    /// One value against one column takes a hash join or the column's extremes, and never every pair of rows.
    fn any_of_values(&mut self, rel: &Rel, value: Expr, operator: Operator, listed: Expr) -> Result<(Expr, Expr)> {
        let ty = rel.type_of(&listed)?;
        if ty.is_float() && operator != Operator::Eq {
            let [value, listed] = [value, listed].map(|side| self.float_rank(Scalar::new(side, ty)).expr);
            return self.any_of_values(rel, value, operator, listed);
        }
        let key = self.names.column("listed", ty);
        let values = rel.project(vec![(key.clone(), listed)]);
        let values = if operator == Operator::Eq { values.repeatable() } else { values };
        let counts = [(count(None), Type::Int8), (count(Some(key.expr())), Type::Int8)];
        let (found, [rows, present]) = if operator == Operator::Eq {
            let matched = self.names.column("matched", key.ty);
            self.defer(
                JoinType::Left,
                values.rename(std::slice::from_ref(&matched)).distinct(),
                value.clone().eq(matched.expr()),
            );
            (matched.expr().is_not_null(), self.summarize(&values, counts))
        } else {
            let [rows, present] = counts;
            let [least, greatest] =
                [min_udaf(), max_udaf()].map(|extreme| (aggregate_call(extreme, vec![key.expr()]), key.ty));
            let [rows, present, least, greatest] = self.summarize(&values, [rows, present, least, greatest]);
            (
                binary(value.clone(), operator, least.expr).or(binary(value.clone(), operator, greatest.expr)),
                [rows, present],
            )
        };
        Ok((found, rows.expr.clone().gt(present.expr).or(rows.expr.gt(Scalar::int(0).expr).and(value.is_null()))))
    }

    /// The rows of `rel` that meet a WHERE or ON condition. EXISTS and IN that are whole terms become semi-joins.
    pub(super) fn restrict(&mut self, rel: &Rel, condition: &ast::Expr, place: &'static str) -> Result<Rel> {
        let (mut plain, mut dependent, mut tests) = (Vec::new(), Vec::new(), Vec::new());
        let mut terms = vec![condition];
        self.in_clause(Clause::Rows(place), |binder| {
            while let Some(term) = terms.pop() {
                let before = binder.level().row_applies.len();
                if let ExprKind::And(parts) = &term.kind {
                    terms.extend(parts.iter().rev());
                } else if let Some(test) = binder.semi_join(term).map_err(|error| error.at(term.at))? {
                    tests.push(test);
                } else {
                    let test = binder.predicate(term, place)?;
                    if binder.level().row_applies.len() == before { &mut plain } else { &mut dependent }.push(test);
                }
            }
            Ok(())
        })?;
        let mut applies = std::mem::take(&mut self.level().row_applies);
        applies.extend(tests);
        Ok(self.apply_all(&rel.filter(all_of(plain)), applies)?.filter(all_of(dependent)))
    }

    fn semi_join(&mut self, term: &ast::Expr) -> Result<Option<Apply>> {
        let (kind, subquery, on) = match &term.kind {
            ExprKind::Subquery(SubqueryUse::Exists, query) => {
                (JoinType::LeftSemi, self.settled_query(query)?.rel, always())
            }
            ExprKind::Not(negated) if let ExprKind::Subquery(SubqueryUse::Exists, query) = &negated.kind => {
                (JoinType::LeftAnti, self.settled_query(query)?.rel, always())
            }
            ExprKind::Quantified { value, comparison: Comparison::Equal, all: false, set: Set::Query(query) } => {
                let value = self.row(value)?;
                let (rel, test) = self.comparison_with_rows(&value, Comparison::Equal, query)?;
                (JoinType::LeftSemi, rel, test)
            }
            _ => return Ok(None),
        };
        Ok(Some(Apply::join(kind, subquery, on)))
    }
}
