//! Conversions that happen without a CAST.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{Expr, cast};
use fmgate_storage::{Column, ColumnType};

use super::Binder;
use super::padding::common_padded_type;
use crate::context::Dialect;
use crate::error::{Result, SqlState};
use crate::functions::Kernel;
use crate::functions::assignment::{DEFAULT_TEXT_LENGTH, REQUIRE_WHOLE, ROUND_FRACTION, STORE_TEXT};
use crate::functions::cast::{CONVERT, TRY_CONVERT};
use crate::functions::keys::{KEY, key_type};
use crate::scalar::Scalar;
use crate::syntax::habits;
use crate::types::{Element, System, Type};

/// Whether every value of one exact type is a value of the other.
fn widens(from: Type, to: Type) -> bool {
    let widths = from.as_decimal().zip(to.as_decimal()).filter(|_| from.is_integer() || !to.is_integer());
    widths.is_some_and(|(from, to)| from.scale <= to.scale && from.whole_digits() <= to.whole_digits())
}

impl Binder<'_> {
    /// Converts to a type that a cast exists to.
    pub(super) fn coerce(&mut self, value: Scalar, to: Type) -> Result<Scalar> {
        crate::governor::spend(crate::governor::NODE)?;
        let value = self.infer_parameter(value, to);
        let from = value.ty;
        if let Some(converted) = self.convert_reg(&value, to)? {
            return Ok(converted);
        } else if from != to && to == Type::BPCHAR {
            let text = self.coerce(self.with_blanks(value), Type::Text)?;
            return Ok(Scalar { ty: to, ..text });
        } else if from != to && from == Type::BPCHAR {
            return self.coerce(self.without_blanks(value), to);
        }
        let keeps_text = from.is_text()
            && to.is_text()
            && to != Type::System(System::Json)
            && (!matches!(to, Type::Char(_)) || matches!(from, Type::Char(_)));
        let is_same = from.arrow() == to.arrow()
            && (from.is_numeric() && to.is_numeric() || matches!(from, Type::Array(own) if own != Element::Char));
        if from == to || keeps_text || is_same {
            return Ok(Scalar { ty: to, ..value });
        } else if value.is_null() {
            return Ok(Scalar::null(to).at(value.at));
        } else if widens(from, to) && value.value().is_none() {
            return Ok(Scalar::new(cast(value.expr, to.arrow()), to).at(value.at));
        }
        let is_safe =
            widens(from, to) || to.is_text() || to.is_float() && from.is_numeric() || from.is_dated() && to.is_dated();
        self.convert_with(if is_safe { CONVERT } else { TRY_CONVERT }, value, to)
    }

    /// A quoted constant that cannot be read is an error at once, at its place.
    pub(super) fn convert_with(&self, kernel: Kernel, value: Scalar, to: Type) -> Result<Scalar> {
        let is_quoted = value.ty == Type::Unknown;
        let converted = kernel.call([value], to, &self.locale);
        if is_quoted {
            converted.required_value("a quoted value").map_err(|error| error.at(converted.at))?;
        }
        Ok(converted)
    }

    /// An untyped value, as text. In `filemaker`, `''` becomes NULL.
    pub(super) fn settle(&mut self, value: Scalar) -> Result<Scalar> {
        if value.ty == Type::Unknown { self.coerce(value, Type::Text) } else { Ok(value) }
    }

    /// Text that stays text even when it is empty: for a function's argument, or a comparison.
    pub(super) fn keep_text(&mut self, value: Scalar) -> Scalar {
        let value = self.infer_parameter(value, Type::Text);
        Scalar { ty: Type::Text, ..self.without_blanks(value) }
    }

    /// Any value as the text that the dialect prints for it.
    pub(super) fn printed(&mut self, value: Scalar) -> Result<Scalar> {
        self.coerce(value, Type::Text)
    }

    pub(super) fn condition(&mut self, value: Scalar, place: &str) -> Result<Expr> {
        if matches!(value.ty, Type::Bool | Type::Unknown) || self.is_filemaker_session() && value.ty.is_numeric() {
            return Ok(self.coerce(value, Type::Bool)?.expr);
        }
        let message = format!("argument of {place} must be type boolean, not type {}", value.ty);
        Err(SqlState::DatatypeMismatch.error(message).fql(11).at(value.at))
    }

    /// The type that values of two types are both converted to.
    pub(super) fn common_type(&self, a: Type, b: Type) -> Option<Type> {
        let either = |ty| a == ty || b == ty;
        Some(match (a, b) {
            _ if a == b => a,
            (Type::Unknown, known) | (known, Type::Unknown) => known,
            (Type::Bool, number) | (number, Type::Bool) if self.is_filemaker() && number.is_numeric() => number,
            (Type::Array(a), Type::Array(b)) => self.common_type(a.ty(), b.ty())?.array()?,
            _ if a.is_integer() && b.is_integer() => {
                if widens(a, b) {
                    b
                } else {
                    a
                }
            }
            _ if a.is_numeric() && b.is_numeric() => match a.as_decimal().zip(b.as_decimal()) {
                Some((a, b)) => Type::Decimal(a.union(b)),
                None => [Type::Float8, Type::Float4].into_iter().find(|ty| either(*ty)).unwrap_or(Type::Number),
            },
            _ if a.is_text() && b.is_text() => {
                if either(Type::Text) {
                    Type::Text
                } else {
                    Type::Varchar(None)
                }
            }
            _ if a.is_dated() && b.is_dated() => {
                if either(Type::TimestampTz) {
                    Type::TimestampTz
                } else {
                    Type::Timestamp
                }
            }
            _ if either(Type::Time) && either(Type::Interval) => Type::Interval,
            _ if either(Type::Bytea) && either(Type::Container) => Type::Container,
            _ => return None,
        })
    }

    /// Converts the branches of a CASE, the arms of a UNION and the like to one type.
    pub(super) fn unify(&mut self, values: Vec<Scalar>, place: &str, code: u16) -> Result<(Vec<Scalar>, Type)> {
        self.in_either_meaning(values, |binder, values| binder.in_common_type(values, place, code))
    }

    fn in_common_type(&mut self, mut values: Vec<Scalar>, place: &str, code: u16) -> Result<(Vec<Scalar>, Type)> {
        let mut ty = self.common_type_of(&values, place, code)?;
        let has_untyped = values.iter().any(|value| value.ty == Type::Unknown && !value.is_null());
        // A constant may have more digits, or more characters, than the other values' type has room for.
        match ty {
            _ if let Some(padded) = common_padded_type(&values) => ty = padded,
            Type::Decimal(_) if has_untyped => {
                for value in values.iter_mut().filter(|value| value.ty == Type::Unknown && !value.is_null()) {
                    *value = self.as_exact_number(value.clone()).map_err(|error| error.fql(code))?;
                }
                ty = self.common_type_of(&values, place, code)?;
            }
            Type::Array(Element::Decimal(_)) if has_untyped => {
                for value in values.iter_mut().filter(|value| value.ty == Type::Unknown) {
                    *value = self.read_like(value.clone(), ty).map_err(|error| error.fql(code))?;
                }
                ty = self.common_type_of(&values, place, code)?;
            }
            Type::Varchar(_) if has_untyped => ty = Type::Varchar(None),
            Type::Unknown => ty = Type::Text,
            _ => {}
        }
        let converted = values.into_iter().map(|value| self.coerce(value, ty).map_err(|error| error.fql(code)));
        Ok((converted.collect::<Result<_>>()?, ty))
    }

    fn common_type_of(&self, values: &[Scalar], place: &str, code: u16) -> Result<Type> {
        values.iter().try_fold(Type::Unknown, |so_far, next| {
            let mismatch = || {
                SqlState::DatatypeMismatch.error(format!("{place} types {so_far} and {} cannot be matched", next.ty))
            };
            self.common_type(so_far, next.ty).ok_or_else(|| mismatch().fql(code).at(next.at))
        })
    }

    /// Converts a value for storing in a column. Nothing is cut or changed, except by rounding to a declared scale.
    pub(crate) fn assign(&mut self, value: Scalar, column: &Column) -> Result<Scalar> {
        let refuses_fractions = self.is_filemaker_session();
        self.in_either_meaning(value, |binder, value| binder.for_column(value, column, refuses_fractions))
    }

    fn for_column(&mut self, value: Scalar, column: &Column, refuses_fractions: bool) -> Result<Scalar> {
        let to = Type::from(column.data_type);
        let mut value = self.infer_parameter(value, to);
        let (from, name) = (value.ty, Scalar::text(column.name.as_str()));
        if from == Type::Container && !matches!(to, Type::Container | Type::Bytea) {
            let error = SqlState::DatatypeMismatch.error(format!("column \"{}\" is not a container", column.name));
            return Err(error.hint("CAST(container AS VARCHAR) gives a container's name.").fql(44).at(value.at));
        }
        let is_assignable = self.common_type(from, to).is_some()
            || to.is_text()
            || from.is_text() && to == Type::Container
            || matches!((from, to), (Type::Timestamp | Type::TimestampTz, Type::Time));
        if !is_assignable {
            let message = format!("column \"{}\" is of type {to} but expression is of type {from}", column.name);
            return Err(SqlState::DatatypeMismatch
                .error(message)
                .hint(habits::for_types(from, to).unwrap_or("Use CAST to convert the value."))
                .fql(13)
                .at(value.at));
        }
        if to.is_integer() && refuses_fractions && !from.is_integer() && from != Type::Bool {
            value = if from == Type::Unknown { self.as_exact_number(value)? } else { value };
            let ty = value.ty;
            value = REQUIRE_WHOLE.call([value, name.clone()], ty, &self.locale);
        }
        if to == Type::Number && from.as_decimal().is_some() {
            return self.convert_with(TRY_CONVERT, value, to);
        } else if (from, to) == (Type::Container, Type::Bytea) {
            return self.bytes(value);
        }
        let length = match column.data_type {
            ColumnType::Varchar(Some(length)) | ColumnType::Char(length) => length.into(),
            ColumnType::Varchar(None) | ColumnType::Text if self.is_filemaker() => DEFAULT_TEXT_LENGTH.into(),
            ColumnType::Varchar(None) | ColumnType::Text => i64::MAX,
            declared => return self.coerce(value, to).map(|value| self.with_fraction_digits(value, declared)),
        };
        let text = self.printed(value)?;
        Ok(STORE_TEXT.call([text, Scalar::int(length), name], to, &self.locale))
    }

    pub(super) fn with_fraction_digits(&self, value: Scalar, declared: ColumnType) -> Scalar {
        match declared {
            ColumnType::Time(Some(digits))
            | ColumnType::Timestamp(Some(digits))
            | ColumnType::TimestampTz(Some(digits)) => {
                let ty = value.ty;
                ROUND_FRACTION.call([value, Scalar::int(digits.into())], ty, &self.locale)
            }
            _ => value,
        }
    }

    /// A value in the form that is sorted and compared.
    pub(super) fn comparable(&self, value: Scalar) -> Result<Expr> {
        match value.ty {
            Type::Container => {
                let error = SqlState::UndefinedFunction.error("containers cannot be compared, sorted or grouped");
                Err(error
                    .hint("Use CAST(container AS VARCHAR) for its name, or GetAs for its bytes.")
                    .fql(17)
                    .at(value.at))
            }
            ty if let Some(key) = key_type(ty) => Ok(KEY.call([value], key, &self.locale).expr),
            _ => Ok(value.expr),
        }
    }

    /// A constant in the type of the column that it meets, if that changes nothing, so that an index can serve.
    pub(super) fn narrowed(&self, constant: &Scalar, to: Type) -> Option<Scalar> {
        let is_exact = constant.ty.as_decimal().is_some() && (to.as_decimal().is_some() || to == Type::Number);
        let is_date = constant.ty == Type::Timestamp && to == Type::Date;
        constant.value().filter(|_| is_exact || is_date)?;
        let locale = self.locale.in_dialect(Dialect::Postgres);
        let narrow = TRY_CONVERT.call([constant.clone()], to, &locale);
        let back = TRY_CONVERT.call([narrow.clone()], constant.ty, &locale);
        (back.value() == constant.value() && narrow.value().is_some_and(|value| value.data_type() != DataType::Null))
            .then_some(narrow)
    }
}
