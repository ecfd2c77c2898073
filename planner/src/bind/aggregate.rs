//! Aggregate functions. Each is built from a few of DataFusion's, so that its type and its exactness are ours.

use std::sync::Arc;

use datafusion::functions_aggregate::array_agg::array_agg_udaf;
use datafusion::functions_aggregate::bool_and_or::{bool_and_udaf, bool_or_udaf};
use datafusion::functions_aggregate::correlation::corr_udaf;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::covariance::{covar_pop_udaf, covar_samp_udaf};
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::functions_aggregate::stddev::{stddev_pop_udaf, stddev_udaf};
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::functions_aggregate::variance::{var_pop_udaf, var_samp_udaf};
use datafusion::logical_expr::expr::{AggregateFunction, WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::{AggregateUDF, Expr, SortExpr};

use super::Binder;
use super::call::no_function;
use super::scope::Clause;
use crate::error::{Result, SqlError, SqlState};
use crate::functions::arithmetic::{FLOAT_OF_RANK, RANK_OF_FLOAT};
use crate::functions::{arrays, can_fail, gathered, narrow, sum};
use crate::relation::Col;
use crate::scalar::{Scalar, all_of, case};
use crate::syntax::ast::{Call, ExprKind, Operator};
use crate::types::{DecimalType, Type};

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
/// A sum has this many more digits than its values: enough for ten billion rows.
const SUM_DIGITS: u32 = 10;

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

#[derive(Clone)]
pub(super) enum Place {
    /// In the grouping of the level at this depth.
    Group(usize),
    Window(Box<WindowFunctionParams>),
}

impl Binder<'_> {
    pub(super) fn aggregate_call(&mut self, call: &Call) -> Result<Scalar> {
        let (arguments, mut aggregation) =
            self.in_clause(Clause::Aggregate, |binder| binder.aggregation(call, Place::Group(0)))?;
        // An aggregate belongs to the innermost query that it reads a column of.
        let read: Vec<_> =
            arguments.iter().map(|value| &value.expr).chain(&aggregation.filter).flat_map(Expr::column_refs).collect();
        let depth_of = |name: &str| self.levels.iter().rposition(|level| level.mentions.contains_key(name));
        let innermost = self.levels.len() - 1;
        let depth = read.iter().map(|column| depth_of(&column.name).unwrap_or(innermost)).max().unwrap_or(innermost);
        match self.levels[depth].clause {
            Clause::Rows(place) => {
                Err(SqlState::GroupingError.error(format!("aggregate functions are not allowed in {place}")).fql(49))
            }
            Clause::Aggregate => Err(SqlState::GroupingError.error("aggregate function calls cannot be nested").fql(5)),
            Clause::Having | Clause::Window | Clause::Result => {
                aggregation.place = Place::Group(depth);
                self.aggregate(&call.name, arguments, &aggregation)
            }
        }
    }

    pub(super) fn aggregation(&mut self, call: &Call, place: Place) -> Result<(Vec<Scalar>, Aggregation)> {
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
        let mut order_by = Vec::new();
        for key in &call.order_by {
            let value = self.expression(&key.expr).and_then(|value| self.settle(value))?;
            if call.distinct && arguments.first().is_none_or(|first| first.expr != value.expr) {
                let message = "in an aggregate with DISTINCT, ORDER BY expressions must appear in argument list";
                return Err(SqlState::InvalidColumnReference.error(message).at(value.at));
            }
            arguments.extend(call.within_group.then(|| value.clone()));
            order_by.push(self.sort_expr(value, key)?);
        }
        let filter = call.filter.as_ref().map(|filter| self.predicate(filter, "FILTER")).transpose()?;
        if call.distinct
            && let Some(first) = arguments.first()
        {
            let key = self.comparable(first.clone())?;
            if call.name.ends_with("_agg") && first.ty == Type::Interval {
                return Err(SqlError::unsupported(format!("{} with DISTINCT of intervals", call.name)));
            } else if call.name.ends_with("_agg") && order_by.is_empty() && first.value().is_none() {
                // PostgreSQL finds distinct values by sorting them, and queries rely on that.
                order_by.push(key.sort(true, false));
            }
        }
        Ok((arguments, Aggregation { distinct: call.distinct, filter, order_by, place }))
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
            "count" if ty == Type::Interval => self.part(count_udaf(), self.comparable(value)?, Type::Int8, how),
            "count" => self.part(count_udaf(), value.expr, Type::Int8, how),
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
            "min" | "max" if ty == Type::Interval => gathered::EXTREME_INTERVAL.call(
                [self.gather(value, how)?, Scalar::bool(name == "max")],
                ty,
                &self.locale,
            ),
            "min" | "max" if ty.is_float() => {
                let rank = self.aggregate(name, vec![self.float_rank(value)], how)?;
                FLOAT_OF_RANK.call([rank], ty, &self.locale)
            }
            "min" | "max" => {
                self.part(if name == "min" { min_udaf() } else { max_udaf() }, self.comparable(value)?, ty, how)
            }
            // DataFusion can move a window over MIN and MAX, and not over its boolean aggregates.
            "bool_and" | "every" if matches!(how.place, Place::Window(_)) => self.part(min_udaf(), value.expr, ty, how),
            "bool_or" | "some" if matches!(how.place, Place::Window(_)) => self.part(max_udaf(), value.expr, ty, how),
            "bool_and" | "every" => self.part(bool_and_udaf(), value.expr, ty, how),
            "bool_or" | "some" => self.part(bool_or_udaf(), value.expr, ty, how),
            "array_agg" => self.gather(value, how)?,
            "string_agg" if ty.is_text() => {
                let separator = self.keep_text(arguments[1].clone());
                let separator =
                    Scalar::text(separator.required_value("a separator")?.try_as_str().flatten().unwrap_or(""));
                let values = self.gather_present(value, how)?;
                self.call_function("array_to_string", vec![values, separator], 0)?
            }
            "mode" if ty != Type::Interval => gathered::MODE.call([self.gather_present(value, how)?], ty, &self.locale),
            "percentile_cont" | "percentile_disc" => {
                let (fraction, values) = (self.coerce(value, Type::Float8)?, arguments[1].clone());
                let (kernel, values) = match name {
                    "percentile_disc" => (gathered::DISCRETE, values),
                    _ if values.ty.is_numeric() => (gathered::CONTINUOUS, self.coerce(values, Type::Float8)?),
                    _ => return Err(wrong(21)),
                };
                let ty = values.ty;
                kernel.call([self.gather_present(values, how)?, fraction], ty, &self.locale)
            }
            _ if name == "string_agg" || !ty.is_numeric() => return Err(wrong(21)),
            _ if how.distinct => return Err(SqlError::unsupported(format!("{name} with DISTINCT"))),
            _ if count == 2 => {
                let function = match name {
                    "corr" => corr_udaf(),
                    "covar_pop" => covar_pop_udaf(),
                    _ => covar_samp_udaf(),
                };
                let other =
                    Some(arguments[1].clone()).filter(|other| other.ty.is_numeric()).ok_or_else(|| wrong(21))?;
                let values = [self.coerce(value, Type::Float8)?.expr, self.coerce(other, Type::Float8)?.expr];
                self.part_of_several(function, values.into(), Type::Float8, how)
            }
            _ => {
                let function = match name {
                    "stddev_pop" => stddev_pop_udaf(),
                    "var_pop" => var_pop_udaf(),
                    "variance" | "var_samp" => var_samp_udaf(),
                    _ => stddev_udaf(),
                };
                let value = self.coerce(value, Type::Float8)?;
                self.part(function, value.expr, Type::Float8, how)
            }
        })
    }

    /// DataFusion's grouped MIN and MAX of floats are wrong about NaN and infinity, so they run on these integers.
    pub(super) fn float_rank(&self, value: Scalar) -> Scalar {
        RANK_OF_FLOAT.call([value], Type::Int8, &self.locale)
    }

    /// DataFusion's sums wrap round, so exact values are first widened until that cannot happen.
    fn sum(&mut self, value: Scalar, how: &Aggregation) -> Result<Option<Scalar>> {
        Ok(Some(match value.ty {
            Type::Int2 | Type::Int4 => {
                let wide = self.coerce(value, Type::Int8)?;
                self.part(sum_udaf(), wide.expr, Type::Int8, how)
            }
            Type::Time | Type::Interval => {
                let spans = self.coerce(value, Type::Interval)?;
                gathered::SUM_OF_ELEMENTS.call([self.gather(spans, how)?], Type::Interval, &self.locale)
            }
            ty if ty.is_float() => {
                let ty = if ty == Type::Number { ty } else { Type::Float8 };
                let doubles = self.coerce(value, ty)?;
                match how.distinct {
                    true => gathered::SUM_OF_ELEMENTS.call([self.gather(doubles, how)?], ty, &self.locale),
                    false => self.part(sum::of_doubles(ty), doubles.expr, ty, how),
                }
            }
            ty => {
                let Some(exact) = ty.as_decimal() else { return Ok(None) };
                let precision = match u32::from(exact.precision) + SUM_DIGITS {
                    ..=38 => exact.precision,
                    _ => exact.precision.clamp(39, 66).max(exact.scale),
                };
                let values = match Type::Decimal(DecimalType { precision, ..exact }) {
                    wide if wide.arrow() == ty.arrow() => value,
                    wide => narrow::WIDEN.call([value], wide, &self.locale),
                };
                let total = DecimalType { precision: (precision + SUM_DIGITS as u8).min(76), ..exact };
                self.part(sum_udaf(), values.expr, Type::Decimal(total), how)
            }
        }))
    }

    fn gather(&mut self, value: Scalar, how: &Aggregation) -> Result<Scalar> {
        let ty = value.ty.array().ok_or_else(|| SqlError::unsupported("an array of several dimensions"))?;
        let values = self.part(array_agg_udaf(), value.expr, ty, how);
        Ok(arrays::NULL_IF_EMPTY.call([values], ty, &self.locale))
    }

    fn gather_present(&mut self, value: Scalar, how: &Aggregation) -> Result<Scalar> {
        let filter = Some(all_of(how.filter.clone().into_iter().chain([value.expr.clone().is_not_null()])));
        self.gather(value, &Aggregation { filter, ..how.clone() })
    }

    /// One of DataFusion's aggregates, as a column of the grouped or windowed rows.
    fn part(&mut self, function: Arc<AggregateUDF>, value: Expr, ty: Type, how: &Aggregation) -> Scalar {
        self.part_of_several(function, vec![value], ty, how)
    }

    fn part_of_several(
        &mut self,
        function: Arc<AggregateUDF>,
        mut values: Vec<Expr>,
        ty: Type,
        how: &Aggregation,
    ) -> Scalar {
        let (mut filter, gathers) = (how.filter.clone(), function.name() == "array_agg");
        // All but array_agg skip NULLs, so their filter can be part of the value. That also shields it from errors.
        if let Some(condition) =
            filter.take_if(|_| !gathers).or_else(|| filter.clone().filter(|_| values.iter().any(can_fail)))
        {
            values = values.into_iter().map(|value| case([(condition.clone(), value)], None)).collect();
        }
        let (name, filter) = (function.name().to_owned(), filter.map(Box::new));
        let order_by = if gathers { how.order_by.clone() } else { Vec::new() };
        let innermost = self.levels.len() - 1;
        let (computed, call) = match &how.place {
            Place::Group(depth) => {
                let call = AggregateFunction::new_udf(function, values, how.distinct, filter, order_by, None);
                (&mut self.levels[*depth].aggregates, Expr::AggregateFunction(call))
            }
            Place::Window(window) => {
                let params = WindowFunctionParams { args: values, filter, ..WindowFunctionParams::clone(window) };
                (&mut self.levels[innermost].windows, WindowFunction { fun: function.into(), params }.into())
            }
        };
        if let Some((column, _)) = computed.iter().find(|(_, known)| *known == call && !call.is_volatile()) {
            return Col { ty, ..column.clone() }.scalar();
        }
        let column = self.names.column(&name, ty);
        computed.push((column.clone(), call));
        column.scalar()
    }
}
