//! Constants and parameters.

use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr::Placeholder;
use datafusion::scalar::ScalarValue;
use fmgate_storage::ColumnType;

use super::{Binder, Value, Variable};
use crate::error::{Result, SqlState};
use crate::functions::cast::without_group_separators;
use crate::functions::date_arithmetic::MULTIPLY_INTERVAL;
use crate::scalar::Scalar;
use crate::syntax::ast::{self, TypeName};
use crate::types::{DecimalType, Element, Shown, Type};
use crate::values::calendar::{Date, Time, Timestamp};
use crate::values::interval::Interval;
use crate::values::temporal_text::{self, Forms};
use crate::values::{Decimal, Digits, array_text, invalid_text, number, type_holding};

/// The type of array that loses no digit of the decimals in this text.
fn decimals_holding(text: &str) -> Result<Type> {
    let elements = array_text::split(text)?;
    Ok(Type::Array(Element::Decimal(type_holding(elements.iter().flatten().map(String::as_str))?)))
}

impl Binder<'_> {
    /// A number constant is an integer if it can be, then an exact decimal, and a double only beyond 76 digits.
    pub(super) fn number(&self, text: &str) -> Result<Scalar> {
        if let Ok(whole) = text.parse::<i64>() {
            return Scalar::of(whole, if i32::try_from(whole).is_ok() { Type::Int4 } else { Type::Int8 });
        }
        match Decimal::parse(text) {
            Some(exact) => self.decimal(exact),
            // PostgreSQL would keep the digits that a double drops.
            None if !self.is_filemaker()
                && Digits::parse(text).is_some_and(|number| number.trimmed().digits.len() > 17) =>
            {
                let Value { value, ty } = Value::from_text(text, Type::Decimal(DecimalType::WIDE), &self.locale)?;
                Ok(Scalar::constant(value, ty))
            }
            None => Scalar::of(number::parse(text, Type::Number)?, Type::Number),
        }
    }

    pub(super) fn decimal(&self, exact: Decimal) -> Result<Scalar> {
        let shown = Shown::Digits(if self.is_filemaker() { 0 } else { exact.scale });
        Scalar::of(exact, Type::Decimal(DecimalType { shown, ..exact.ty() }))
    }

    /// An untyped constant as a decimal with every digit that it was written with.
    pub(super) fn as_exact_number(&mut self, value: Scalar) -> Result<Scalar> {
        match value.as_text().filter(|text| !text.is_empty() || !self.is_filemaker()) {
            Some(text) => {
                let digits = Digits::parse(&without_group_separators(text, &self.locale));
                let digits = digits.ok_or_else(|| invalid_text(Type::Number, text).at(value.at))?;
                let exact = digits.exact().ok_or_else(|| crate::values::out_of_range(Type::Number).at(value.at))?;
                Ok(self.decimal(exact)?.at(value.at))
            }
            None => self.coerce(value, Type::Decimal(DecimalType::trimmed(1, 0))),
        }
    }

    /// An untyped constant, as the kind of value that `other` is. Decimals keep their digits, whatever its scale.
    pub(super) fn read_like(&mut self, value: Scalar, other: Type) -> Result<Scalar> {
        match (other, value.as_text()) {
            (Type::Decimal(_), Some(_)) => self.as_exact_number(value),
            (Type::Array(Element::Decimal(_)), Some(text)) if !text.is_empty() => {
                let ty = decimals_holding(text).map_err(|error| error.at(value.at))?;
                self.coerce(value, ty)
            }
            _ => self.coerce(value, other),
        }
    }

    /// FileMaker's time constant: a time of day if it is one, and otherwise a duration.
    pub(super) fn time_constant(&self, text: &str) -> Result<Scalar> {
        let micros = temporal_text::parse_duration(text, &self.locale)?;
        match Time::new(micros) {
            Err(_) if self.is_filemaker() => Scalar::of(Interval::of_micros(micros), Type::Interval),
            time => Scalar::of(time?, Type::Time),
        }
    }

    /// `DATE '2007-03-09'` and `{D '2007-03-09'}`. FileMaker's forms have the year first, whatever the locale.
    pub(super) fn typed_constant(&mut self, ty: &TypeName, text: &str) -> Result<Scalar> {
        let forms = if self.is_filemaker() && text.trim_start().find(['-', '/']).is_some_and(|at| at < 3) {
            Forms::YearFirst
        } else {
            Forms::Any
        };
        match ty.base {
            ColumnType::Date => {
                temporal_text::parse_date(text, forms, &self.locale).and_then(|date| Scalar::of(date, Type::Date))
            }
            ColumnType::Time(None) => self.time_constant(text),
            ColumnType::Timestamp(None) => temporal_text::parse_timestamp(text, forms, &self.locale)
                .and_then(|value| Scalar::of(value, Type::Timestamp)),
            _ => return self.postgres_cast(untyped(text).at(ty.at), ty),
        }
        .map_err(|error| error.fql(10))
    }

    /// `{03/09/2007}`, `{08:15:30}` or both, in the locale's order and FileMaker's century.
    pub(super) fn braced_constant(&self, text: &str) -> Result<Scalar> {
        let locale = self.locale.in_dialect(crate::Dialect::FileMaker);
        match temporal_text::type_of_braced(text) {
            Type::Time => self.time_constant(text),
            Type::Date => {
                temporal_text::parse_date(text, Forms::Any, &locale).and_then(|date| Scalar::of(date, Type::Date))
            }
            ty => temporal_text::parse_timestamp(text, Forms::Any, &locale).and_then(|value| Scalar::of(value, ty)),
        }
        .map_err(|error| error.fql(10))
    }

    /// `INTERVAL n unit`. PostgreSQL drops what is finer than the unit, unless the unit is SECOND.
    pub(super) fn interval(&mut self, amount: &ast::Expr, unit: &str) -> Result<Scalar> {
        let amount = self.expression(amount)?;
        let mut amount = self.coerce(amount, Type::Float8)?;
        if unit != "second" {
            amount = self.call_function("trunc", vec![amount], 0)?;
        }
        let one = Scalar::of(Interval::unit(unit).unwrap_or_default(), Type::Interval)?;
        Ok(MULTIPLY_INTERVAL.call([one, amount], Type::Interval, &self.locale))
    }

    pub(super) fn parameter(&mut self, number: usize) -> Result<Scalar> {
        let constant = self.parameter_value(number)?;
        Ok(self.constant_or(constant, || Variable::Parameter(number - 1)))
    }

    /// Whether a parameter was sent as empty text. Only a comparison tells that from NULL.
    pub(super) fn is_empty_parameter(&self, number: usize) -> bool {
        let parameter = self.parameters.get(number - 1).filter(|_| self.views.is_empty());
        parameter.is_some_and(Value::is_empty_of_another_type)
    }

    fn parameter_value(&self, number: usize) -> Result<Scalar> {
        let missing = || SqlState::UndefinedParameter.error(format!("there is no parameter ${number}"));
        let parameter @ Value { value, ty } =
            self.parameters.get(number - 1).filter(|_| self.views.is_empty()).ok_or_else(missing)?;
        let is_empty = parameter.is_empty_of_another_type();
        let constant = if is_empty { Scalar::null(*ty) } else { Scalar::constant(value.clone(), *ty) };
        match constant.as_decimal() {
            _ if *ty == Type::Unknown => {
                Ok(Scalar::new(Expr::Placeholder(Placeholder::new_with_field(number.to_string(), None)), *ty))
            }
            // FileMaker converts a text parameter to whatever its place needs.
            _ if ty.is_text() && self.is_filemaker_session() => Ok(Scalar { ty: Type::Unknown, ..constant }),
            Some(exact) if !ty.is_integer() => self.decimal(exact),
            _ if *ty == Type::Float8 && self.is_filemaker() => Ok(Scalar { ty: Type::Number, ..constant }),
            _ => Ok(constant),
        }
    }

    pub(crate) fn argument_value(&mut self, argument: &ast::Expr, ty: Type) -> Result<Value> {
        let value = self.expression(argument)?;
        if self.common_type(value.ty, ty).is_none() && !ty.is_text() {
            let message = format!("a parameter of type {ty} cannot take a value of type {}", value.ty);
            return Err(SqlState::DatatypeMismatch.error(message).at(argument.at));
        }
        if value.ty == Type::Unknown && value.as_text() == Some("") && self.is_filemaker_session() {
            return Value::from_text("", ty, &self.locale);
        }
        let value = match (ty, value.ty.as_decimal()) {
            (Type::Decimal(_), Some(own)) => self.coerce(value, Type::Decimal(own))?,
            (Type::Decimal(_) | Type::Array(Element::Decimal(_)), _) if value.ty == Type::Unknown => {
                self.read_like(value, ty)?
            }
            (Type::Decimal(_), None) => self.coerce(value, Type::Decimal(DecimalType::WIDE))?,
            (Type::Array(Element::Decimal(_)), _) => {
                let own = if let Type::Array(element) = value.ty { element.ty().as_decimal() } else { None };
                self.coerce(value, Type::Array(Element::Decimal(own.unwrap_or(DecimalType::WIDE))))?
            }
            _ if ty.is_text() && value.ty == Type::Unknown => self.keep_text(value),
            _ => self.coerce(value, ty)?,
        };
        Ok(Value { value: value.required_value("an argument of EXECUTE")?, ty: value.ty })
    }

    /// Gives a parameter of unknown type the type of its place. Other values pass through.
    pub(super) fn infer_parameter(&mut self, value: Scalar, ty: Type) -> Scalar {
        let Expr::Placeholder(placeholder) = &value.expr else { return value };
        let ty = match ty {
            Type::Container => Type::Bytea,
            _ if ty == Type::Unknown || ty.is_reg() => Type::Text,
            Type::Varchar(_) | Type::Char(_) => Type::Varchar(None),
            other => other,
        };
        let parameter = placeholder.id.parse::<usize>().ok().and_then(|number| self.parameters.get_mut(number - 1));
        if let Some(parameter) = parameter.filter(|parameter| parameter.ty == Type::Unknown) {
            *parameter = Value::null(ty);
        }
        Scalar::null(ty).at(value.at)
    }
}

impl Value {
    /// NULL of a type.
    pub fn null(ty: Type) -> Self {
        Self { value: ScalarValue::try_from(ty.arrow()).unwrap_or(ScalarValue::Null), ty }
    }

    fn is_empty_of_another_type(&self) -> bool {
        self.value.try_as_str() == Some(Some("")) && !self.ty.is_text() && self.ty != Type::Unknown
    }

    /// A parameter that was sent as a bare number, which may be outside the range of its type.
    pub fn checked(value: ScalarValue, ty: Type) -> Result<Self> {
        let value = match value {
            ScalarValue::Float32(Some(value)) => (number::canonical(value.into()) as f32).into(),
            ScalarValue::Float64(Some(value)) => number::canonical(value).into(),
            ScalarValue::Date32(Some(days)) => Date::new(days.into()).map(|_| value)?,
            ScalarValue::Time64Microsecond(Some(micros)) => Time::new(micros).map(|_| value)?,
            ScalarValue::TimestampMicrosecond(Some(micros), _) => Timestamp::new(micros).map(|_| value)?,
            other => other,
        };
        Ok(Self { value, ty })
    }

    /// Reads a parameter that was sent as text. A `numeric` keeps the digits that it is written with.
    pub fn from_text(text: &str, ty: Type, locale: &crate::Locale) -> Result<Self> {
        let is_left_empty = text.is_empty()
            && locale.dialect != crate::Dialect::Postgres
            && (ty.is_numeric() || ty.is_temporal() || ty == Type::Bool);
        let ty = match ty {
            _ if matches!(ty, Type::Text | Type::Varchar(_)) || ty.is_text() && text.is_empty() || is_left_empty => {
                return Ok(Self { value: ScalarValue::Utf8View(Some(text.to_owned())), ty });
            }
            Type::Decimal(_) => Type::Decimal(type_holding([text])?),
            Type::Array(Element::Decimal(_)) if !text.is_empty() => decimals_holding(text)?,
            other => other,
        };
        let text = ScalarValue::Utf8View(Some(text.to_owned())).to_array()?;
        let value = crate::functions::cast::convert_array(text, Type::Text, ty, locale)?;
        Ok(Self { value: ScalarValue::try_from_array(&value, 0)?, ty })
    }
}

pub(super) fn untyped(text: &str) -> Scalar {
    Scalar { ty: Type::Unknown, ..Scalar::text(text) }
}
