//! The arithmetic operators. What `+` and `-` do depends on their operands: numbers, text, dates or times.

use super::Binder;
use crate::error::{Result, SqlError, SqlState};
use crate::functions::arithmetic::{self, QUOTIENT_PLACES};
use crate::functions::{Kernel, arrays, date_arithmetic as dates, text};
use crate::scalar::Scalar;
use crate::syntax::ast::{self, ExprKind, Operator};
use crate::syntax::habits;
use crate::types::{DecimalType, Shown, Type};
use crate::values::Digits;

pub(super) fn no_operator(left: Type, symbol: &str, right: Type) -> SqlError {
    let error = SqlState::UndefinedFunction.error(format!("operator does not exist: {left} {symbol} {right}"));
    error.hint(habits::for_operator(left, symbol, right).unwrap_or("Use CAST to convert one of the values.")).fql(18)
}

fn symbol(operator: Operator) -> &'static str {
    match operator {
        Operator::Add => "+",
        Operator::Subtract => "-",
        Operator::Multiply => "*",
        Operator::Divide => "/",
        Operator::Remainder => "%",
        Operator::Power => "^",
        Operator::Concatenate => "||",
        Operator::Other(symbol) => symbol,
    }
}

fn is_textual(value: &Scalar) -> bool {
    value.ty.is_text() || value.ty == Type::Unknown
}

impl Binder<'_> {
    pub(super) fn binary(&mut self, operator: Operator, left: &ast::Expr, right: &ast::Expr) -> Result<Scalar> {
        // FileMaker rounds a quotient only at the end of a product, so `1/3*3` is 1. Multiplying first does the same.
        if let (Operator::Multiply, ExprKind::Binary(Operator::Divide, dividend, divisor)) = (operator, &left.kind)
            && self.is_filemaker()
        {
            let (dividend, divisor, factor) =
                (self.expression(dividend)?, self.expression(divisor)?, self.expression(right)?);
            let types = [dividend.ty, divisor.ty, factor.ty];
            if types.iter().all(|ty| ty.as_decimal().is_some() || *ty == Type::Number) {
                let exact = dividend.ty.as_decimal().filter(|_| !types.contains(&Type::Number));
                let dividend = self.coerce(dividend, exact.map_or(Type::Number, Type::Decimal))?;
                let product = self.operate(Operator::Multiply, dividend, factor)?;
                return self.operate(Operator::Divide, product, divisor);
            }
            let quotient = self.operate(Operator::Divide, dividend, divisor).map_err(|error| error.at(left.at))?;
            return self.operate(Operator::Multiply, quotient, factor);
        }
        let (a, b) = (self.expression(left)?, self.expression(right)?);
        match (&right.kind, operator) {
            // PostgreSQL's form has its amount in quotes.
            (ExprKind::Interval { unit, amount }, Operator::Add | Operator::Subtract)
                if a.ty.is_dated()
                    && (self.is_filemaker()
                        || self.is_filemaker_session() && !matches!(amount.kind, ExprKind::Text(_))) =>
            {
                // FileMaker's own interval form: a date stays a date, and a day past the month's end rolls over.
                let ty =
                    if a.ty == Type::Date && !["year", "month", "day"].contains(unit) { Type::Timestamp } else { a.ty };
                let (from, by) = (self.coerce(a, ty)?, self.signed(operator, b)?);
                Ok(dates::ADD_INTERVAL_ROLLING_OVER.call([from, by], ty, &self.locale))
            }
            // PostgreSQL has no sum of two quoted constants.
            (_, Operator::Add | Operator::Subtract) if a.ty == Type::Unknown && b.ty == Type::Unknown => {
                self.as_filemakers_own(|binder| binder.operate(operator, a, b))
            }
            _ => self.in_either_meaning((a, b), |binder, (a, b)| binder.operate(operator, a, b)),
        }
    }

    pub(super) fn operate(&mut self, operator: Operator, a: Scalar, b: Scalar) -> Result<Scalar> {
        let missing = no_operator(a.ty, symbol(operator), b.ty);
        let joins_text = self.is_filemaker() && is_textual(&a) && is_textual(&b);
        let result = match operator {
            Operator::Other(symbol) => {
                return self.other_operator(symbol, a, b).map_err(|error| error.unwrap_or(missing));
            }
            Operator::Concatenate => self.concatenate(a, b)?,
            Operator::Add if joins_text => self.concatenate(a, b)?,
            Operator::Subtract if joins_text => Some(self.join_text(text::JOIN_MOVING_BLANKS, a, b)?),
            _ if a.ty.is_temporal() || b.ty.is_temporal() => self.temporal(operator, a, b)?,
            _ => self.numeric_operands(a, b)?.map(|(a, b)| self.numeric(operator, a, b)).transpose()?,
        };
        result.ok_or(missing)
    }

    fn other_operator(&mut self, symbol: &'static str, a: Scalar, b: Scalar) -> Result<Scalar, Option<SqlError>> {
        if let Some(rest) = symbol.trim_start_matches('!').strip_prefix("~~") {
            let like = self.like(a, b, Scalar::text("\\"), rest == "*").map_err(Some)?;
            return Ok(Scalar::predicate(if symbol.starts_with('!') { !like.expr } else { like.expr }));
        }
        if ["@>", "<@", "&&"].contains(&symbol) {
            let (arrays, ty) =
                self.unify(if symbol == "<@" { vec![b, a] } else { vec![a, b] }, symbol, 18).map_err(Some)?;
            let keys = arrays.into_iter().map(|array| self.element_keys(array));
            let arguments: Vec<_> = keys.chain([Scalar::bool(symbol != "&&")]).collect();
            return matches!(ty, Type::Array(_))
                .then(|| arrays::HAS_ELEMENTS.call(arguments, Type::Bool, &self.locale))
                .ok_or(None);
        }
        let symbol = match symbol {
            "~" if a.ty == super::comparison::NAME => "~*",
            "!~" if a.ty == super::comparison::NAME => "!~*",
            _ => symbol,
        };
        self.call_function(symbol, vec![a, b], 0)
            .map_err(|error| (error.state != SqlState::UndefinedFunction).then_some(error))
    }

    fn concatenate(&mut self, a: Scalar, b: Scalar) -> Result<Option<Scalar>> {
        if matches!(a.ty, Type::Array(_)) || matches!(b.ty, Type::Array(_)) {
            let as_array = |value: Scalar| match value.ty.array().filter(|_| value.ty != Type::Unknown) {
                Some(ty) => arrays::MAKE.call([self.padded(value)], ty, &self.locale),
                None => value,
            };
            let (operands, ty) = self.unify(vec![as_array(a), as_array(b)], "||", 18)?;
            return Ok(Some(arrays::JOIN.call(operands, ty, &self.locale)));
        } else if self.common_type(a.ty, b.ty) == Some(Type::Bytea) {
            let operands = [self.coerce(a, Type::Bytea)?, self.coerce(b, Type::Bytea)?];
            return Ok(Some(text::JOIN.call(operands, Type::Bytea, &self.locale)));
        }
        (is_textual(&a) || is_textual(&b)).then(|| self.join_text(text::JOIN, a, b)).transpose()
    }

    fn join_text(&mut self, kernel: Kernel, a: Scalar, b: Scalar) -> Result<Scalar> {
        Ok(kernel.call([self.printed(a)?, self.printed(b)?], Type::Text, &self.locale))
    }

    /// In `filemaker`, text and truth values are numbers among numbers.
    fn as_number(&mut self, value: Scalar, other: Type) -> Result<Option<Scalar>> {
        let value = self.infer_parameter(value, if other.is_numeric() { other } else { Type::Number });
        Ok(Some(match value.ty {
            ty if ty.is_numeric() => Scalar { ty: ty.base(), ..value },
            Type::Unknown if other.is_float() || other.is_integer() && !self.is_filemaker() => {
                self.coerce(value, other)?
            }
            Type::Unknown => self.as_exact_number(value)?,
            ty if self.is_filemaker() && (ty.is_text() || ty == Type::Bool) => {
                self.filemaker_cast(value, Type::Number)?
            }
            _ => return Ok(None),
        }))
    }

    pub(super) fn numeric_operands(&mut self, a: Scalar, b: Scalar) -> Result<Option<(Scalar, Scalar)>> {
        let (left, right) = (a.ty, b.ty);
        Ok(self.as_number(a, right)?.zip(self.as_number(b, left)?))
    }

    fn numeric(&mut self, operator: Operator, a: Scalar, b: Scalar) -> Result<Scalar> {
        let kernel = match operator {
            Operator::Add => arithmetic::ADD,
            Operator::Subtract => arithmetic::SUBTRACT,
            Operator::Multiply => arithmetic::MULTIPLY,
            Operator::Divide => arithmetic::DIVIDE,
            Operator::Remainder => arithmetic::REMAINDER,
            _ => arithmetic::POWER,
        };
        self.numeric_with(kernel, operator, a, b)
    }

    pub(super) fn numeric_with(&mut self, kernel: Kernel, operator: Operator, a: Scalar, b: Scalar) -> Result<Scalar> {
        let ty = self.numeric_result(operator, a.ty, b.ty);
        let operands = if ty.is_float() { [self.coerce(a, ty)?, self.coerce(b, ty)?] } else { [a, b] };
        Ok(kernel.call(operands, ty, &self.locale))
    }

    fn numeric_result(&self, operator: Operator, a: Type, b: Type) -> Type {
        let common = self.common_type(a, b).unwrap_or(Type::Number);
        let Some((x, y)) = a.as_decimal().zip(b.as_decimal()) else {
            return if common == Type::Float4 && (a != b || operator == Operator::Power) {
                Type::Float8
            } else {
                common
            };
        };
        let (scale_x, scale_y) = (u32::from(x.scale), u32::from(y.scale));
        let shown = x.shown_digits().max(y.shown_digits());
        Type::Decimal(match operator {
            Operator::Power => {
                return if common.is_integer() && !self.is_filemaker() { Type::Float8 } else { Type::Number };
            }
            // FileMaker's division is exact: 7/2 is 3.5.
            Operator::Divide if self.is_filemaker() => {
                DecimalType::fitting(x.whole_digits() + scale_y, QUOTIENT_PLACES.into(), 0)
            }
            _ if common.is_integer() => return if self.is_filemaker() { Type::Int8 } else { common },
            Operator::Divide => {
                DecimalType { shown: Shown::Quotient, ..DecimalType::fitting(x.whole_digits() + scale_y, 40, 0) }
            }
            Operator::Multiply => DecimalType::fitting(
                x.whole_digits() + y.whole_digits(),
                scale_x + scale_y,
                x.shown_digits() + y.shown_digits(),
            ),
            _ => DecimalType::fitting(x.whole_digits().max(y.whole_digits()) + 1, scale_x.max(scale_y), shown),
        })
    }

    pub(super) fn negate(&mut self, value: Scalar, negate: bool) -> Result<Scalar> {
        let ty = value.ty;
        if ty == Type::Interval || ty == Type::Time && self.is_filemaker() {
            let span = self.coerce(value, Type::Interval)?;
            return Ok(if negate { dates::NEGATE_INTERVAL.call([span], Type::Interval, &self.locale) } else { span });
        }
        let missing = || SqlState::UndefinedFunction.error(format!("operator does not exist: - {ty}")).fql(18);
        let number = self.as_number(value, Type::Unknown)?.ok_or_else(missing)?;
        let ty = if number.ty.is_integer() && self.is_filemaker() { Type::Int8 } else { number.ty };
        Ok(if negate { arithmetic::NEGATE.call([number], ty, &self.locale) } else { number })
    }

    fn signed(&mut self, operator: Operator, value: Scalar) -> Result<Scalar> {
        self.negate(value, operator == Operator::Subtract)
    }

    /// The type that an untyped operand takes beside a date or time.
    fn beside_temporal(&mut self, value: Scalar, operator: Operator, other: Type) -> Result<Scalar> {
        let is_parameter = value.value().is_none();
        let looks_numeric = value.as_text().map_or(other == Type::Date, |text| Digits::parse(text.trim()).is_some());
        match operator {
            _ if value.ty != Type::Unknown => Ok(value),
            Operator::Multiply | Operator::Divide => self.coerce(value, Type::Float8),
            _ if looks_numeric && is_parameter && (self.is_filemaker() || operator == Operator::Add) => {
                self.coerce(value, Type::Int4)
            }
            _ if looks_numeric && self.is_filemaker() => self.as_exact_number(value),
            Operator::Subtract => self.coerce(value, other),
            _ => self.coerce(value, Type::Interval),
        }
    }

    fn temporal(&mut self, operator: Operator, a: Scalar, b: Scalar) -> Result<Option<Scalar>> {
        let (left, right) = (a.ty, b.ty);
        let (mut a, mut b) = (self.beside_temporal(a, operator, right)?, self.beside_temporal(b, operator, left)?);
        let rank = |ty: Type| [ty.is_temporal(), ty == Type::Time || ty.is_dated(), ty.is_dated()];
        if matches!(operator, Operator::Add | Operator::Multiply) && rank(a.ty) < rank(b.ty) {
            (a, b) = (b, a);
        }
        let is_span = |ty| matches!(ty, Type::Time | Type::Interval);
        let (kernel, operands, ty) = match operator {
            Operator::Multiply | Operator::Divide if is_span(a.ty) && b.ty.is_numeric() => {
                let kernel =
                    if operator == Operator::Divide { dates::DIVIDE_INTERVAL } else { dates::MULTIPLY_INTERVAL };
                (kernel, [self.coerce(a, Type::Interval)?, self.coerce(b, Type::Float8)?], Type::Interval)
            }
            Operator::Subtract if a.ty == Type::Date && b.ty == Type::Date => (dates::DAYS_BETWEEN, [a, b], Type::Int4),
            Operator::Subtract if a.ty.is_dated() && b.ty.is_dated() => {
                let ty = self.common_type(a.ty, b.ty).unwrap_or(Type::Timestamp);
                let is_time = self.is_filemaker() && ty != Type::TimestampTz && !self.counts_days;
                let kernel = if is_time { dates::TIME_BETWEEN } else { dates::DAYS_AND_TIME_BETWEEN };
                (kernel, [self.coerce(a, ty)?, self.coerce(b, ty)?], Type::Interval)
            }
            Operator::Add | Operator::Subtract
                if a.ty == Type::Date && (b.ty.is_integer() || b.ty.is_numeric() && self.is_filemaker()) =>
            {
                // The fraction of the resulting day number is dropped.
                let days = self.signed(operator, b)?;
                let days = if days.ty.is_integer() { days } else { self.call_function("floor", vec![days], 0)? };
                (dates::ADD_DAYS, [a, self.coerce(days, Type::Int8)?], Type::Date)
            }
            // In `filemaker` a number counts seconds, and a time does not wrap at midnight.
            Operator::Add | Operator::Subtract
                if a.ty.is_temporal() && (is_span(b.ty) || b.ty.is_numeric() && self.is_filemaker()) =>
            {
                let ty = match a.ty {
                    Type::Date => Type::Timestamp,
                    Type::Time if self.is_filemaker() || b.ty == Type::Time => Type::Interval,
                    ty => ty,
                };
                let by = self.coerce(b, Type::Interval)?;
                (dates::ADD_INTERVAL, [self.coerce(a, ty)?, self.signed(operator, by)?], ty)
            }
            _ => return Ok(None),
        };
        Ok(Some(kernel.call(operands, ty, &self.locale)))
    }
}
