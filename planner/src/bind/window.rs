//! Window functions.

use datafusion::functions_window::{cume_dist, lead_lag, nth_value, ntile, rank, row_number};
use datafusion::logical_expr::expr::{WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::{SortExpr, WindowFrame, WindowFrameBound, WindowFrameUnits};
use datafusion::scalar::ScalarValue;

use super::Binder;
use super::aggregate::{Place, is_aggregate};
use super::call::no_function;
use super::scope::Clause;
use crate::error::{Result, SqlError, SqlState};
use crate::scalar::{Scalar, case};
use crate::syntax::ast::{self, Call, Frame, FrameBound, FrameUnit, SortKey, Window};
use crate::types::Type;

const WINDOW_FUNCTIONS: &[&str] = &[
    "row_number",
    "rank",
    "dense_rank",
    "percent_rank",
    "cume_dist",
    "ntile",
    "lag",
    "lead",
    "first_value",
    "last_value",
    "nth_value",
];
/// Offsets beyond this mean the same as this, and keep DataFusion's arithmetic from overflowing.
const FARTHEST: i64 = 1 << 48;

pub(super) fn is_window_function(name: &str) -> bool {
    WINDOW_FUNCTIONS.contains(&name)
}

fn invalid(message: impl Into<String>) -> SqlError {
    SqlState::WindowingError.error(message)
}

impl Binder<'_> {
    /// NULL sorts first in FileMaker and last in PostgreSQL, and the other way round when descending.
    pub(super) fn sort_expr(&self, value: Scalar, key: &SortKey) -> Result<SortExpr> {
        let nulls_first = key.nulls_first.unwrap_or(self.is_filemaker() != key.descending);
        Ok(self.comparable(value)?.sort(!key.descending, nulls_first))
    }

    pub(super) fn window_call(&mut self, call: &Call, window: &Window) -> Result<Scalar> {
        match self.level().clause {
            Clause::Result => {}
            Clause::Window => return Err(invalid("window function calls cannot be nested")),
            Clause::Aggregate => {
                return Err(
                    SqlState::GroupingError.error("aggregate function calls cannot contain window function calls")
                );
            }
            Clause::Having => return Err(invalid("window functions are not allowed in HAVING")),
            Clause::Rows(place) => return Err(invalid(format!("window functions are not allowed in {place}"))),
        }
        if call.distinct || !call.order_by.is_empty() {
            return Err(SqlError::unsupported("DISTINCT or ORDER BY in the arguments of a window function"));
        }
        self.in_clause(Clause::Window, |binder| {
            let params = binder.window(window)?;
            if is_aggregate(call) {
                let (arguments, aggregation) = binder.aggregation(call, Place::Window(Box::new(params)))?;
                return binder.aggregate(&call.name, arguments, &aggregation);
            } else if call.filter.is_some() {
                return Err(SqlError::unsupported("FILTER on a window function that is not an aggregate"));
            }
            let arguments = binder.expressions(&call.arguments)?;
            binder.window_function(&call.name, &arguments, &params)
        })
    }

    fn window_function(&mut self, name: &str, arguments: &[Scalar], window: &WindowFunctionParams) -> Result<Scalar> {
        let (function, args, ty) = match (name, arguments) {
            ("row_number", []) => (row_number::row_number_udwf(), Vec::new(), Type::Int8),
            ("rank", []) => (rank::rank_udwf(), Vec::new(), Type::Int8),
            ("dense_rank", []) => (rank::dense_rank_udwf(), Vec::new(), Type::Int8),
            ("percent_rank", []) => (rank::percent_rank_udwf(), Vec::new(), Type::Float8),
            ("cume_dist", []) => (cume_dist::cume_dist_udwf(), Vec::new(), Type::Float8),
            ("ntile", [buckets]) => match self.window_count(buckets)? {
                None => return Ok(Scalar::null(Type::Int4)),
                Some(..=0) => {
                    return Err(SqlState::InvalidNtileArgument.error("argument of ntile must be greater than zero"));
                }
                Some(buckets) => {
                    (ntile::ntile_udwf(), vec![Scalar::int(buckets.min(i32::MAX.into())).expr], Type::Int4)
                }
            },
            ("lag" | "lead", [value, offset, default]) => {
                // The default is for rows beyond the partition, and may be any expression of the current row.
                let (values, ty) = self.unify(vec![value.clone(), default.clone()], name, 18)?;
                let found = self.window_function(name, &[values[0].clone(), offset.clone()], window)?;
                let exists = self.window_function(name, &[Scalar::bool(true), offset.clone()], window)?;
                return Ok(Scalar::new(case([(exists.expr.is_null(), values[1].expr.clone())], Some(found.expr)), ty));
            }
            ("lag" | "lead" | "nth_value", [value, _]) | ("lag" | "lead" | "first_value" | "last_value", [value]) => {
                let value = self.settle(value.clone())?;
                let count = arguments.get(1).map_or(Ok(Some(1)), |count| self.window_count(count))?;
                let Some(count) = count else { return Ok(Scalar::null(value.ty)) };
                let function = match name {
                    "lag" => lead_lag::lag_udwf(),
                    "lead" => lead_lag::lead_udwf(),
                    "first_value" => nth_value::first_value_udwf(),
                    "last_value" => nth_value::last_value_udwf(),
                    _ if count > 0 => nth_value::nth_value_udwf(),
                    _ => {
                        return Err(
                            SqlState::InvalidNthValueArgument.error("argument of nth_value must be greater than zero")
                        );
                    }
                };
                let count = arguments.get(1).map(|_| Scalar::int(count).expr);
                (function, [value.expr].into_iter().chain(count).collect(), value.ty)
            }
            _ if is_window_function(name) => return Err(no_function(name, arguments, 20)),
            _ => {
                return Err(SqlState::WrongObjectType
                    .error(format!("OVER specified, but {name} is not a window function nor an aggregate function")));
            }
        };
        let column = self.names.column(name, ty);
        let call = WindowFunction { fun: function.into(), params: WindowFunctionParams { args, ..window.clone() } };
        self.level().windows.push((column.clone(), call.into()));
        Ok(column.scalar())
    }

    fn window_count(&mut self, count: &Scalar) -> Result<Option<i64>> {
        let count = self.count(count.clone())?.required_value("a window function's count")?;
        Ok(i64::try_from(count).ok().map(|count| count.clamp(-FARTHEST, FARTHEST)))
    }

    /// A window with what it inherits from named ones. Each name can refer only to those before it.
    fn inherited(&mut self, window: &Window, visible: usize) -> Result<Window> {
        let Some(name) = &window.base else { return Ok(window.clone()) };
        let named = &self.level().named_windows;
        let missing =
            || SqlState::UndefinedObject.error(format!("window \"{}\" does not exist", name.name)).at(name.at);
        let place = named.iter().take(visible).position(|(known, _)| known.name == name.name).ok_or_else(missing)?;
        let base = named[place].1.clone();
        let base = self.inherited(&base, place)?;
        let adds_order = !window.order_by.is_empty();
        if !window.partition_by.is_empty()
            || adds_order && !base.order_by.is_empty()
            || base.frame.is_some() && (adds_order || window.frame.is_some())
        {
            return Err(invalid(format!("cannot override a clause of window \"{}\"", name.name)).at(name.at));
        }
        let order_by = if adds_order { window.order_by.clone() } else { base.order_by };
        Ok(Window { base: None, partition_by: base.partition_by, order_by, frame: window.frame.clone().or(base.frame) })
    }

    fn window(&mut self, window: &Window) -> Result<WindowFunctionParams> {
        let window = self.inherited(window, usize::MAX)?;
        let mut key = |expr: &ast::Expr| self.expression(expr).and_then(|value| self.settle(value));
        let partition_by = window.partition_by.iter().map(&mut key).collect::<Result<Vec<_>>>()?;
        let mut keys = window.order_by.iter().map(|sort| key(&sort.expr)).collect::<Result<Vec<_>>>()?;
        let mut window_frame = match &window.frame {
            Some(frame) => self.frame(frame, &mut keys).map_err(|error| error.at(frame.at))?,
            None => WindowFrame::new((!keys.is_empty()).then_some(false)),
        };
        // DataFusion has no RANGE over these. They take no offsets, and GROUPS then means the same.
        if window_frame.units == WindowFrameUnits::Range
            && keys.iter().any(|key| matches!(key.ty, Type::Time | Type::Bytea))
        {
            window_frame.units = WindowFrameUnits::Groups;
        }
        Ok(WindowFunctionParams {
            args: Vec::new(),
            partition_by: partition_by.into_iter().map(|value| self.comparable(value)).collect::<Result<_>>()?,
            order_by: keys
                .into_iter()
                .zip(&window.order_by)
                .map(|(value, sort)| self.sort_expr(value, sort))
                .collect::<Result<_>>()?,
            window_frame,
            filter: None,
            null_treatment: None,
            distinct: false,
        })
    }

    fn frame(&mut self, frame: &Frame, keys: &mut [Scalar]) -> Result<WindowFrame> {
        let side = |bound: &FrameBound| match bound {
            FrameBound::Preceding(offset) => i8::from(offset.is_some()) - 2,
            FrameBound::CurrentRow => 0,
            FrameBound::Following(offset) => 2 - i8::from(offset.is_some()),
        };
        let (first, last) = (side(&frame.start), side(&frame.end));
        if first > last || first == 2 || last == -2 {
            return Err(invalid("a frame cannot end before it starts"));
        }
        let units = match frame.unit {
            FrameUnit::Rows => WindowFrameUnits::Rows,
            FrameUnit::Groups if keys.is_empty() => return Err(invalid("GROUPS mode requires an ORDER BY clause")),
            FrameUnit::Groups => WindowFrameUnits::Groups,
            FrameUnit::Range if keys.len() != 1 && [first, last].iter().any(|side| side.abs() == 1) => {
                return Err(invalid("RANGE with offset PRECEDING/FOLLOWING requires exactly one ORDER BY column"));
            }
            // Without an order, all rows are peers.
            FrameUnit::Range if keys.is_empty() => return Ok(WindowFrame::new(None)),
            FrameUnit::Range => WindowFrameUnits::Range,
        };
        let mut bound = |bound: &FrameBound| {
            let mut offset = |offset: &Option<Box<ast::Expr>>| match offset {
                Some(offset) => self.frame_offset(offset, keys.first_mut().filter(|_| frame.unit == FrameUnit::Range)),
                None => Ok(ScalarValue::UInt64(None)),
            };
            Result::<_>::Ok(match bound {
                FrameBound::Preceding(rows) => WindowFrameBound::Preceding(offset(rows)?),
                FrameBound::CurrentRow => WindowFrameBound::CurrentRow,
                FrameBound::Following(rows) => WindowFrameBound::Following(offset(rows)?),
            })
        };
        let (start, end) = (bound(&frame.start)?, bound(&frame.end)?);
        match (&start, &end) {
            (WindowFrameBound::Following(far), WindowFrameBound::Following(near))
            | (WindowFrameBound::Preceding(near), WindowFrameBound::Preceding(far))
                if !near.is_null() && !far.is_null() && far > near =>
            {
                Err(SqlError::unsupported("a frame whose offsets leave it empty for every row"))
            }
            _ => Ok(WindowFrame::new_bounds(units, start, end)),
        }
    }

    /// A count of rows or groups, or a distance along `key`, which is widened to hold the frame's ends.
    fn frame_offset(&mut self, offset: &ast::Expr, key: Option<&mut Scalar>) -> Result<ScalarValue> {
        let offset = self.expression(offset)?;
        let negative = || SqlState::InvalidWindowFrameOffset.error("a frame offset must not be negative").at(offset.at);
        let Some(key) = key else {
            return Ok(ScalarValue::UInt64(Some(
                self.window_count(&offset)?.unwrap_or(0).try_into().map_err(|_| negative())?,
            )));
        };
        let (key_type, offset_type) = match key.ty {
            Type::Date => (Type::Timestamp, Type::Interval),
            ty if ty.is_dated() => (ty, Type::Interval),
            ty if ty.is_integer() && offset.ty.is_integer() => (Type::Int8, Type::Int8),
            ty if ty.is_numeric() => {
                let common =
                    self.common_type(ty, offset.ty).filter(|common| !common.is_float()).unwrap_or(Type::Float8);
                (common, common)
            }
            ty => return Err(SqlError::unsupported(format!("RANGE with an offset on type {ty}"))),
        };
        if self.common_type(offset.ty, offset_type).is_none() {
            return Err(SqlError::unsupported(format!(
                "RANGE with an offset of type {} on type {}",
                offset.ty, key.ty
            )));
        } else if offset.as_decimal().is_some_and(crate::values::Decimal::is_negative) {
            return Err(negative());
        }
        *key = self.coerce(key.clone(), key_type)?;
        self.coerce(offset.clone(), offset_type)?.required_value("a frame offset")
    }
}
