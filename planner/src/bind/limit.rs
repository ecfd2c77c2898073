//! OFFSET, LIMIT and FETCH FIRST, and where the sort and the row locks stand among them.

use datafusion::logical_expr::SortExpr;

use super::Binder;
use super::scope::{Clause, Scope};
use crate::aggregate::Aggregate;
use crate::error::{Result, SqlError, SqlState};
use crate::operators::window::{Frame, Function};
use crate::relation::{LockedTable, Node, Rel, Window, WindowCall};
use crate::scalar::Scalar;
use crate::syntax::ast::{self, Limit, Operator, Query};
use crate::types::Type;

impl Binder<'_> {
    /// Rows are locked after the sort and before the limit, so that only the rows which are returned get locked.
    ///
    /// `ties` is the ORDER BY that the user wrote, and `order` may have more keys.
    pub(super) fn sort_lock_and_limit(
        &mut self,
        rel: &Rel,
        order: Vec<SortExpr>,
        ties: &[SortExpr],
        locked: Vec<LockedTable>,
        query: &Query,
    ) -> Result<Rel> {
        let offset = query.offset.as_ref().map(|offset| self.row_count(offset, "OFFSET", SqlState::InvalidOffset, 50));
        let offset = offset.transpose()?.flatten().unwrap_or(0);
        let (rel, count) = match &query.limit {
            Some(limit) if limit.percent || limit.with_ties => {
                if !locked.is_empty() {
                    return Err(SqlError::unsupported("FOR UPDATE with PERCENT or WITH TIES").at(limit.count.at));
                }
                (self.first_by_rank(rel, &order, ties, offset, limit)?, None)
            }
            Some(limit) => (rel.clone(), self.row_count(&limit.count, "LIMIT", SqlState::InvalidLimit, 52)?),
            None => (rel.clone(), None),
        };
        let sorted = rel.sort(order);
        let locked = if locked.is_empty() { sorted } else { Rel::new(Node::Lock(sorted, locked), rel.columns.clone()) };
        Ok(locked.limit(offset, count))
    }

    fn limit_value(&mut self, expr: &ast::Expr, clause: &'static str, untyped: Type) -> Result<Scalar> {
        let (value, _) = self.within(Scope::default(), |binder| {
            binder.in_clause(Clause::Rows(clause), |binder| binder.expression(expr))
        })?;
        let value = if value.ty == Type::Unknown { self.coerce(value, untyped)? } else { value };
        if !value.ty.is_numeric() {
            return Err(SqlState::DatatypeMismatch
                .error(format!("argument of {clause} must be a number, not type {}", value.ty))
                .at(expr.at));
        }
        Ok(Scalar::constant(value.required_value(&format!("a count for {clause}"))?, value.ty))
    }

    /// NULL is no count at all.
    fn row_count(&mut self, expr: &ast::Expr, clause: &'static str, state: SqlState, code: u16) -> Result<Option<u64>> {
        let value = self.limit_value(expr, clause, Type::Int8)?;
        let count = i64::try_from(self.coerce(value, Type::Int8)?.required_value(clause)?).ok();
        let negative = |_| state.error(format!("{clause} must not be negative")).fql(code).at(expr.at);
        count.map(|count| count.try_into().map_err(negative)).transpose()
    }

    /// PERCENT is of all the rows, rounded up. WITH TIES keeps the rows that are equal to the last one.
    fn first_by_rank(
        &mut self,
        rel: &Rel,
        order: &[SortExpr],
        ties: &[SortExpr],
        offset: u64,
        limit: &Limit,
    ) -> Result<Rel> {
        if limit.with_ties && ties.is_empty() {
            return Err(SqlState::SyntaxError
                .error("WITH TIES cannot be specified without ORDER BY clause")
                .fql(51)
                .at(limit.count.at));
        }
        let (counted, wanted) = if limit.percent {
            let percent = self.limit_value(&limit.count, "FETCH FIRST", Type::Number)?;
            let share =
                f64::try_from(self.coerce(percent.clone(), Type::Float8)?.required_value("PERCENT")?).unwrap_or(0.0);
            if !(0.0..=100.0).contains(&share) {
                return Err(SqlState::InvalidLimit.error("PERCENT must be from 0 to 100").fql(52).at(limit.count.at));
            }
            let total = self.names.column("total", Type::Int8);
            let hundredfold = self.operate(Operator::Multiply, total.scalar(), percent)?;
            let exact = self.operate(Operator::Multiply, hundredfold, self.number("0.01")?)?;
            let wanted = self.call_function("ceil", vec![exact], 0)?;
            let (function, arguments) = (Function::Aggregate(Aggregate::Count), vec![Scalar::int(1).expr]);
            let calls = vec![WindowCall { column: total, function, arguments, frame: Frame::PARTITION }];
            (rel.window(Window { calls, ..Window::default() }), self.coerce(wanted, Type::Int8)?)
        } else {
            let count = self.row_count(&limit.count, "FETCH FIRST", SqlState::InvalidLimit, 52)?;
            (rel.clone(), Scalar::int(count.unwrap_or(0).min(1 << 60) as i64))
        };
        let (function, keys) = if limit.with_ties { (Function::Rank, ties) } else { (Function::RowNumber, order) };
        let (ranked, rank) = counted.ranked(&self.names, function, Vec::new(), keys.to_vec());
        let last = self.operate(Operator::Add, wanted.clone(), Scalar::int(offset.min(1 << 60) as i64))?;
        Ok(ranked.filter(rank.expr().lt_eq(last.expr).and(wanted.expr.gt(Scalar::int(0).expr))).keep(&rel.columns))
    }
}
