//! Aggregate functions. Each is built from a few plain aggregates, over a group or over a window.

use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{Expr, SortExpr};

use super::Binder;
use super::call::no_function;
use super::scope::Clause;
use super::window::Over;
use crate::aggregate::gather::{self, Keep};
use crate::aggregate::{Aggregate, SUM_DIGITS, SUM_OF_ELEMENTS, Statistic};
use crate::error::{Result, SqlError, SqlState};
use crate::functions::arithmetic::{FLOAT_OF_RANK, RANK_OF_FLOAT};
use crate::functions::keys::key_type;
use crate::functions::{arrays, can_fail, gathered, narrow};
use crate::operators::window::Function;
use crate::relation::Col;
use crate::scalar::{Scalar, all_of, case};
use crate::syntax::ast::{Call, ExprKind, Operator};
use crate::types::{DecimalType, MAX_PRECISION, Shown, Type};

const AGGREGATES: &[&str] = &[
    "count",
    "sum",
    "avg",
    "min",
    "max",
    "bool_and",
    "every",
    "bool_or",
    "some",
    "array_agg",
    "string_agg",
    "stddev",
    "stddev_samp",
    "stddev_pop",
    "variance",
    "var_samp",
    "var_pop",
    "percentile_cont",
    "percentile_disc",
    "mode",
    "corr",
    "covar_samp",
    "covar_pop",
];

pub(super) fn is_aggregate(call: &Call) -> bool {
    // With two arguments, MAX and MIN are FileMaker's scalar functions.
    AGGREGATES.contains(&call.name.as_str())
        && !(["min", "max"].contains(&call.name.as_str()) && call.arguments.len() == 2)
}

/// How one call's values are chosen, and where its parts are computed.
#[derive(Clone)]
pub(super) struct Aggregation {
    distinct: bool,
    filter: Option<Expr>,
    order_by: Vec<SortExpr>,
    place: Place,
}

#[derive(Clone, Copy)]
pub(super) enum Place {
    /// In the grouping of the level at this depth.
    Group(usize),
    Window(Over),
}

impl Binder<'_> {
    pub(super) fn aggregate_call(&mut self, call: &Call) -> Result<Scalar> {
        let uses: Vec<_> = self.levels.iter().map(|level| level.uses).collect();
        let earlier_applies = self.level().row_applies.len();
        let (arguments, mut aggregation) =
            self.in_clause(Clause::Aggregate, |binder| binder.aggregation(call, Place::Group(0)))?;
        // An aggregate belongs to the innermost query that it reads a column of, and takes its subqueries there.
        let is_read = |depth: &usize| self.levels[*depth].uses > uses[*depth];
        let depth = (0..uses.len()).rfind(is_read).unwrap_or(uses.len() - 1);
        let applies = self.level().row_applies.split_off(earlier_applies);
        self.levels[depth].row_applies.extend(applies);
        match self.levels[depth].clause {
            Clause::Rows(place) => {
                Err(SqlState::GroupingError.error(format!("aggregate functions are not allowed in {place}")).fql(49))
            }
            Clause::Aggregate => Err(SqlState::GroupingError.error("aggregate function calls cannot be nested").fql(5)),
            Clause::Having | Clause::Window | Clause::Result => {
                aggregation.place = Place::Group(depth);
                self.in_either_meaning(arguments, |binder, arguments| {
                    binder.aggregate(&call.name, arguments, &aggregation)
                })
            }
        }
    }

    /// An aggregate may be built from several, which all get the same value of a volatile argument.
    pub(super) fn aggregation(&mut self, call: &Call, place: Place) -> Result<(Vec<Scalar>, Aggregation)> {
        let filter = call.filter.as_ref().map(|filter| self.predicate(filter, "FILTER")).transpose()?;
        let filter = filter.map(|filter| self.steady(Scalar::predicate(filter)).expr);
        let guards = || filter.iter().cloned().collect();
        let (arguments, order_by) = self.guarded(guards, |binder| binder.arguments_and_order(call))?;
        Ok((arguments, Aggregation { distinct: call.distinct, filter, order_by, place }))
    }

    fn arguments_and_order(&mut self, call: &Call) -> Result<(Vec<Scalar>, Vec<SortExpr>)> {
        let mut arguments = match (call.name.as_str(), call.arguments.as_slice()) {
            ("count", []) if call.star => vec![Scalar::int(1)],
            ("count", [only])
                if !call.distinct
                    && let ExprKind::Column(path) = &only.kind =>
            {
                vec![self.column(path, true)?]
            }
            _ => self.expressions(&call.arguments)?,
        };
        if call.within_group != (call.name.starts_with("percentile") || call.name == "mode") {
            let verb = if call.within_group { "cannot have" } else { "needs" };
            return Err(SqlState::WrongObjectType.error(format!("{} {verb} WITHIN GROUP", call.name)));
        }
        let written = arguments.first().map(|first| first.expr.clone());
        if !call.within_group {
            arguments = arguments.into_iter().map(|argument| self.steady(argument)).collect();
        }
        let mut order_by = Vec::new();
        for key in &call.order_by {
            let is_argument =
                call.distinct && call.arguments.first().is_some_and(|own| own.is_same_subquery(&key.expr));
            let value = match self.expression(&key.expr)? {
                value if is_argument || !call.within_group && Some(&value.expr) == written.as_ref() => {
                    arguments[0].clone()
                }
                value if call.distinct => {
                    let message = "in an aggregate with DISTINCT, ORDER BY expressions must appear in argument list";
                    return Err(SqlState::InvalidColumnReference.error(message).at(value.at));
                }
                value => self.steady(value),
            };
            let value = self.settle(value)?;
            arguments.extend(call.within_group.then(|| value.clone()));
            order_by.push(self.sort_expr(value, key)?);
        }
        if let Some(first) = arguments.first().filter(|_| call.distinct && order_by.is_empty()) {
            // PostgreSQL finds distinct values by sorting them, and queries rely on that.
            order_by.push(self.comparable(first.clone())?.sort(true, false));
        }
        Ok((arguments, order_by))
    }

    pub(super) fn aggregate(&mut self, name: &str, arguments: Vec<Scalar>, how: &Aggregation) -> Result<Scalar> {
        let count = if ["string_agg", "percentile", "corr", "covar"].iter().any(|start| name.starts_with(start)) {
            2
        } else {
            1
        };
        let wrong = |code| no_function(name, &arguments, code);
        let Some(value) = arguments.first().filter(|_| arguments.len() == count).cloned() else {
            return Err(wrong(20));
        };
        let value = match name {
            "count" | "min" | "max" | "array_agg" | "string_agg" | "mode" => self.settle(value)?,
            "bool_and" | "every" | "bool_or" | "some" => {
                Scalar::predicate(self.condition(value, name).map_err(|_| wrong(21))?)
            }
            _ if value.ty == Type::Unknown => self.as_exact_number(value)?,
            _ if value.ty == Type::Bool && self.is_filemaker() => self.coerce(value, Type::Int4)?,
            _ => value,
        };
        let ty = value.ty;
        Ok(match name {
            "count" if how.distinct => self.part(Aggregate::Count, vec![self.comparable(value)?], Type::Int8, how),
            "count" => self.part(Aggregate::Count, vec![value.expr], Type::Int8, how),
            "sum" => {
                let total = self.sum(value, how)?.ok_or_else(|| wrong(21))?;
                if ty == Type::Float4 { self.coerce(total, ty)? } else { total }
            }
            "avg" => {
                let total = self.sum(value.clone(), how)?.ok_or_else(|| wrong(21))?;
                let total = total
                    .ty
                    .as_decimal()
                    .map_or(Ok(total.clone()), |exact| self.coerce(total, Type::Decimal(exact)))?;
                // Over no rows the sum is NULL, so the count of 0 is never divided by.
                let count = self.aggregate("count", vec![value], how)?;
                self.operate(Operator::Divide, total, count)?
            }
            "min" => self.extreme_of(Aggregate::Least, value, how)?,
            "max" => self.extreme_of(Aggregate::Greatest, value, how)?,
            "bool_and" | "every" => self.part(Aggregate::All, vec![value.expr], ty, how),
            "bool_or" | "some" => self.part(Aggregate::Any, vec![value.expr], ty, how),
            "array_agg" => self.gather(self.padded(value), Keep::Sequence, how)?,
            "string_agg" if ty.is_text() => {
                let separator = self.keep_text(arguments[1].clone());
                let separator =
                    Scalar::text(separator.required_value("a separator")?.try_as_str().flatten().unwrap_or(""));
                let values =
                    self.gather_present(Scalar { ty: Type::Text, ..self.without_blanks(value) }, Keep::Sequence, how)?;
                self.call_function("array_to_string", vec![values, separator], 0)?
            }
            "mode" => gathered::MODE.call([self.gather_present(value, Keep::All, how)?], ty, &self.locale),
            "percentile_cont" | "percentile_disc" => {
                let (fraction, values) = (self.coerce(value, Type::Float8)?, arguments[1].clone());
                let (kernel, values) = match name {
                    "percentile_disc" => (gathered::DISCRETE, values),
                    _ if values.ty.is_numeric() => (gathered::CONTINUOUS, self.coerce(values, Type::Float8)?),
                    _ => return Err(wrong(21)),
                };
                let ty = values.ty;
                kernel.call([self.gather_present(values, Keep::All, how)?, fraction], ty, &self.locale)
            }
            _ if name == "string_agg" || !ty.is_numeric() => return Err(wrong(21)),
            _ if how.distinct => return Err(SqlError::unsupported(format!("{name} with DISTINCT"))),
            _ => {
                let statistic = Statistic::named(name).ok_or_else(|| wrong(21))?;
                let others =
                    arguments[1..].iter().map(|other| Some(other.clone()).filter(|other| other.ty.is_numeric()));
                let values = [Some(value)].into_iter().chain(others);
                let values = values.map(|value| Ok(self.coerce(value.ok_or_else(|| wrong(21))?, Type::Float8)?.expr));
                let values = values.collect::<Result<_>>()?;
                self.part(Aggregate::Statistic(statistic), values, Type::Float8, how)
            }
        })
    }

    fn extreme_of(&mut self, extreme: Aggregate, value: Scalar, how: &Aggregation) -> Result<Scalar> {
        let (ty, key) = (value.ty, self.comparable(value.clone())?);
        Ok(match how.place {
            Place::Window(_) => self.part(extreme, vec![value.expr, key], ty, how),
            _ if ty.is_float() => {
                let rank = self.part(extreme, vec![self.float_rank(value).expr], Type::Int8, how);
                FLOAT_OF_RANK.call([rank], ty, &self.locale)
            }
            _ if key_type(ty).is_some() => {
                let order_by = vec![key.sort(extreme == Aggregate::Least, false)];
                let how = Aggregation { order_by, distinct: false, ..how.clone() };
                // There are no arrays of arrays, so an array is gathered as its text.
                if matches!(ty.base(), Type::Array(_)) {
                    let text = self.in_dialect(crate::Dialect::Postgres, |binder| binder.printed(value))?;
                    let first = self.gather_present(text, Keep::First, &how)?;
                    let first = arrays::ELEMENT.call([first, Scalar::int(1)], Type::Text, &self.locale);
                    return self.in_dialect(crate::Dialect::Postgres, |binder| binder.coerce(first, ty));
                }
                arrays::ELEMENT.call([self.gather_present(value, Keep::First, &how)?, Scalar::int(1)], ty, &self.locale)
            }
            _ => self.part(extreme, vec![key], ty, how),
        })
    }

    /// DataFusion's grouped MIN and MAX of floats are wrong about NaN and infinity, so they run on these integers.
    pub(super) fn float_rank(&self, value: Scalar) -> Scalar {
        RANK_OF_FLOAT.call([value], Type::Int8, &self.locale)
    }

    /// Exact values are first widened until their sum has room.
    fn sum(&mut self, value: Scalar, how: &Aggregation) -> Result<Option<Scalar>> {
        let (values, returns) = match (value.ty, value.ty.as_decimal()) {
            (Type::Int2 | Type::Int4, _) => (self.coerce(value, Type::Int8)?, Type::Int8),
            (Type::Time | Type::Interval, _) => (self.coerce(value, Type::Interval)?, Type::Interval),
            (Type::Number, _) => (value, Type::Number),
            (Type::Float4 | Type::Float8, _) => (self.coerce(value, Type::Float8)?, Type::Float8),
            (_, None) => return Ok(None),
            // The digits that the total gains in front are lost at its end, as in a product.
            (_, Some(exact)) if exact.precision + SUM_DIGITS > MAX_PRECISION => {
                let whole_digits = exact.whole_digits() + u32::from(SUM_DIGITS);
                let total = DecimalType::fitting(whole_digits, exact.scale.into(), exact.shown_digits());
                let shown = if exact.shown == Shown::Quotient { exact.shown } else { total.shown };
                (value, Type::Decimal(DecimalType { shown, ..total }))
            }
            (ty, Some(exact)) => {
                let precision =
                    if exact.precision + SUM_DIGITS <= 38 { exact.precision } else { exact.precision.max(39) };
                let values = match Type::Decimal(DecimalType { precision, ..exact }) {
                    wide if wide.arrow() == ty.arrow() => value,
                    wide => narrow::WIDEN.call([value], wide, &self.locale),
                };
                (values, Type::Decimal(DecimalType { precision: precision + SUM_DIGITS, ..exact }))
            }
        };
        let sum = Aggregate::Sum { of: values.ty, returns };
        Ok(Some(match how.distinct && !sum.takes_distinct() {
            true => SUM_OF_ELEMENTS.call([self.gather(values, Keep::All, how)?], returns, &self.locale),
            false => self.part(sum, vec![values.expr], returns, how),
        }))
    }

    fn gather(&mut self, value: Scalar, keep: Keep, how: &Aggregation) -> Result<Scalar> {
        let ty = value.ty.array().ok_or_else(|| SqlError::unsupported("an array of several dimensions"))?;
        let shielded = |value: Expr| match &how.filter {
            Some(filter) if can_fail(&value) => case([(filter.clone(), value)], None),
            _ => value,
        };
        Ok(match how.place {
            Place::Window(over) => {
                let arguments = vec![shielded(value.expr), all_of(how.filter.clone())];
                self.over_window(over, Function::Gather, arguments, ty)
            }
            Place::Group(depth) => {
                let order: Vec<_> = how.order_by.iter().map(|key| key.with_expr(shielded(key.expr.clone()))).collect();
                let keep = if how.distinct { Keep::Distinct } else { keep };
                self.over_group(depth, gather::call(shielded(value.expr), &order, keep, how.filter.clone()), ty)
            }
        })
    }

    fn gather_present(&mut self, value: Scalar, keep: Keep, how: &Aggregation) -> Result<Scalar> {
        let filter = Some(all_of(how.filter.clone().into_iter().chain([value.expr.clone().is_not_null()])));
        self.gather(value, keep, &Aggregation { filter, ..how.clone() })
    }

    /// A plain aggregate. These pass over NULLs, so the filter can be part of the values. That also shields them from errors.
    fn part(&mut self, aggregate: Aggregate, mut values: Vec<Expr>, ty: Type, how: &Aggregation) -> Scalar {
        if let Some(filter) = &how.filter {
            values = values.into_iter().map(|value| case([(filter.clone(), value)], None)).collect();
        }
        match how.place {
            Place::Window(over) => self.over_window(over, Function::Aggregate(aggregate), values, ty),
            Place::Group(depth) => {
                let distinct = how.distinct && aggregate.takes_distinct();
                let call = AggregateFunction::new_udf(aggregate.for_groups(), values, distinct, None, Vec::new(), None);
                self.over_group(depth, Expr::AggregateFunction(call), ty)
            }
        }
    }

    /// The call, as a column of the grouped rows of the level at this depth.
    fn over_group(&mut self, depth: usize, call: Expr, ty: Type) -> Scalar {
        let aggregates = &mut self.levels[depth].aggregates;
        if let Some((column, _)) = aggregates.iter().find(|(_, known)| *known == call) {
            return Col { ty, ..column.clone() }.scalar();
        }
        let hint = if let Expr::AggregateFunction(call) = &call { call.func.name() } else { "aggregate" };
        let column = self.names.column(hint, ty);
        aggregates.push((column.clone(), call));
        column.scalar()
    }
}
