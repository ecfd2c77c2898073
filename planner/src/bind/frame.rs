//! A window's frame: ROWS, GROUPS or RANGE, and its offsets.

use datafusion::scalar::ScalarValue;

use super::Binder;
use crate::error::{Result, SqlError, SqlState};
use crate::functions::Input;
use crate::operators::window::{Bound, Distance, Frame};
use crate::scalar::Scalar;
use crate::syntax::ast::{self, FrameBound, FrameUnit};
use crate::types::Type;
use crate::values::interval::Interval;
use crate::values::{Decimal, Zone};

pub(super) fn invalid(message: impl Into<String>) -> SqlError {
    SqlState::WindowingError.error(message)
}

fn negative() -> SqlError {
    SqlState::InvalidWindowFrameOffset.error("a frame offset must not be negative")
}

impl Binder<'_> {
    /// `keys` are those of the window's ORDER BY.
    pub(super) fn frame(&mut self, frame: &ast::Frame, keys: &mut [Scalar]) -> Result<Frame> {
        let side = |bound: &FrameBound| match bound {
            FrameBound::Preceding(offset) => i8::from(offset.is_some()) - 2,
            FrameBound::CurrentRow => 0,
            FrameBound::Following(offset) => 2 - i8::from(offset.is_some()),
        };
        let (first, last) = (side(&frame.start), side(&frame.end));
        if first > last || first == 2 || last == -2 {
            return Err(invalid("a frame cannot end before it starts"));
        } else if frame.unit == FrameUnit::Groups && keys.is_empty() {
            return Err(invalid("GROUPS mode requires an ORDER BY clause"));
        }
        let counted = if frame.unit == FrameUnit::Rows { Bound::Rows } else { Bound::Groups };
        let mut bound = |bound: &FrameBound| {
            let (offset, precedes) = match bound {
                FrameBound::CurrentRow => return Ok(counted(0)),
                FrameBound::Preceding(offset) => (offset, true),
                FrameBound::Following(offset) => (offset, false),
            };
            let Some(offset) = offset else { return Ok(Bound::Unbounded) };
            let value = self.expression(offset)?;
            match (frame.unit, &mut *keys) {
                (FrameUnit::Range, [key]) => {
                    self.distance(value, key).map(|distance| Bound::Range { distance, precedes })
                }
                (FrameUnit::Range, _) => {
                    Err(invalid("RANGE with offset PRECEDING/FOLLOWING requires exactly one ORDER BY column"))
                }
                _ => self.count(value).and_then(|count| self.offset(&count)).and_then(|count: i64| {
                    if count < 0 { Err(negative()) } else { Ok(counted(if precedes { -count } else { count })) }
                }),
            }
            .map_err(|error| error.at(offset.at))
        };
        Ok(Frame { start: bound(&frame.start)?, end: bound(&frame.end)? })
    }

    fn offset<T: for<'a> Input<'a>>(&self, offset: &Scalar) -> Result<T> {
        // While a statement is only described, its parameters are NULL.
        let value = match offset.required_value("a frame offset")? {
            null if null.is_null() && self.only_describes => ScalarValue::new_zero(&null.data_type())?,
            value => value,
        };
        let value = T::read(&T::reader(&value.to_array()?)?, 0);
        value.ok_or_else(|| SqlState::NullValueNotAllowed.error("a frame offset must not be null"))
    }

    /// An exact key with an offset that is not exact becomes a double.
    fn distance(&mut self, offset: Scalar, key: &mut Scalar) -> Result<Distance> {
        let wanted = if key.ty.is_temporal() { Type::Interval } else { key.ty };
        if !key.ty.is_temporal() && !key.ty.is_numeric() {
            return Err(SqlError::unsupported(format!("RANGE with an offset on type {}", key.ty)));
        } else if self.common_type(offset.ty, wanted).is_none() {
            return Err(SqlError::unsupported(format!(
                "RANGE with an offset of type {} on type {}",
                offset.ty, key.ty
            )));
        }
        let (distance, is_negative) = if key.ty.is_temporal() {
            let span: Interval = self.coerce(offset, Type::Interval).and_then(|span| self.offset(&span))?;
            // As in PostgreSQL, only the time of an interval counts within a day.
            let micros = if key.ty == Type::Time { span.micros.into() } else { span.total_micros() };
            let distance = match key.ty {
                Type::Time | Type::Interval => Distance::Exact(Decimal { units: micros.into(), scale: 0 }),
                Type::TimestampTz => Distance::Calendar(span, self.locale.zone),
                _ => Distance::Calendar(span, Zone::default()),
            };
            (distance, micros < 0)
        } else if key.ty.is_float() || offset.ty.is_float() {
            *key = if key.ty.is_float() { key.clone() } else { self.coerce(key.clone(), offset.ty)? };
            let size: f64 = self.coerce(offset, Type::Float8).and_then(|size| self.offset(&size))?;
            let distance = if key.ty == Type::Number { Distance::Number(size) } else { Distance::Float(size) };
            (distance, size < 0.0 || size.is_nan())
        } else {
            let offset = self.infer_parameter(offset, key.ty);
            let offset = if offset.ty == Type::Unknown { self.as_exact_number(offset)? } else { offset };
            let size: Decimal = self.offset(&offset)?;
            (Distance::Exact(size), size.is_negative())
        };
        if is_negative { Err(negative()) } else { Ok(distance) }
    }
}
