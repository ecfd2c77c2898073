//! CAST and `::`.

use fmgate_storage::ColumnType;

use super::Binder;
use crate::context::Dialect;
use crate::error::{Result, SqlError, SqlState};
use crate::functions::assignment::CUT_TEXT;
use crate::functions::cast::{self, FILEMAKER_CAST, ISO_CAST};
use crate::scalar::Scalar;
use crate::syntax::ast::{self, ExprKind, TypeName};
use crate::syntax::habits;
use crate::types::{DecimalType, Element, Type};
use crate::values::calendar::{Date, EPOCH_DAY_NUMBER};

impl Binder<'_> {
    /// CAST to one of FileMaker's types has its meaning. FileMaker has no `::`, so that always has PostgreSQL's.
    pub(super) fn cast(&mut self, operand: &ast::Expr, to: &TypeName, postgres_syntax: bool) -> Result<Scalar> {
        let ty = to.element();
        let value = match &operand.kind {
            ExprKind::Column(path) if postgres_syntax && let Some(error) = self.table_before_colons(path) => {
                return Err(error);
            }
            ExprKind::Column(path) if ty.is_text() && to.brackets.is_none() => self.column(path, true)?,
            ExprKind::Array(elements) if elements.is_empty() => super::constant::untyped("{}"),
            _ => self.expression(operand)?,
        };
        self.in_either_meaning(value, |binder, value| binder.cast_value(value, operand, to, postgres_syntax))
    }

    /// `Invoices::Date` is a field to FileMaker, and a cast of a column to SQL.
    fn table_before_colons(&self, path: &ast::Path) -> Option<SqlError> {
        let scopes = || self.levels.iter().map(|level| &level.scope);
        let is_table = path.qualifiers.is_empty()
            && scopes().any(|scope| scope.table(&path.last.name).is_some())
            && scopes().all(|scope| matches!(scope.unqualified(&path.last), Ok(None)));
        let error = || SqlState::UndefinedColumn.error(format!("column \"{path}\" does not exist"));
        is_table.then(|| error().hint(habits::TABLE_AND_FIELD).fql(7).at(path.at()))
    }

    fn cast_value(
        &mut self,
        value: Scalar,
        operand: &ast::Expr,
        to: &TypeName,
        postgres_syntax: bool,
    ) -> Result<Scalar> {
        let ty = to.element();
        if self.is_filemaker() && value.ty == Type::Unknown && value.as_text() == Some("") && to.brackets.is_none() {
            // It stays the constant '', so that `x <> ''::text` means what `x <> ''` does.
            return Ok(if ty.is_text() { value } else { Scalar::null(ty) });
        }
        let is_filemakers = to.is_filemakers && to.brackets.is_none() && ty != Type::Container;
        match &operand.kind {
            _ if !self.is_filemaker() || postgres_syntax || !is_filemakers => self.postgres_cast(value, to),
            ExprKind::Text(text) if ty == Type::Time => self.time_constant(text).map_err(|error| error.at(operand.at)),
            // BI tools cast ISO 8601 text, with its `T` and zone, which FileMaker has no answer for.
            _ if ty.is_dated() && (value.ty.is_text() || value.ty == Type::Unknown) => {
                let value = self.infer_parameter(value, ty);
                if value.ty == ty { Ok(value) } else { self.convert_with(ISO_CAST, value, ty) }
            }
            _ => self.filemaker_cast(value, ty),
        }
    }

    /// Length, precision and scale are ignored: `CAST(12.9 AS INT)` is 12.9.
    pub(super) fn filemaker_cast(&mut self, value: Scalar, to: Type) -> Result<Scalar> {
        let value = self.infer_parameter(value, to);
        let to = match value.ty {
            _ if to.is_text() => Type::Varchar(None),
            from if to.is_numeric() => match from {
                Type::Float8 if to == Type::Number => to,
                _ if from.is_numeric() => return Ok(value),
                Type::Unknown => return self.as_exact_number(value),
                Type::Bool | Type::Date => Type::Int8,
                _ if from.is_temporal() => Type::Decimal(DecimalType::trimmed(26, 6)),
                _ => Type::Decimal(DecimalType::WIDE),
            },
            // FileMaker counts both in seconds, so a time is one of its first day.
            Type::Time | Type::Interval if to == Type::Timestamp => {
                let first_day = Scalar::of(Date::new(1 - EPOCH_DAY_NUMBER)?, Type::Date)?;
                return self.operate(ast::Operator::Add, first_day, value);
            }
            // A time made from text or seconds can leave the day.
            from if to == Type::Time && !from.is_dated() && from != Type::Time => Type::Interval,
            _ => to,
        };
        self.check_cast(&value, to)?;
        if value.ty == Type::Unknown || value.ty.is_text() {
            self.convert_with(FILEMAKER_CAST, value, to)
        } else {
            self.coerce(value, to)
        }
    }

    pub(super) fn postgres_cast(&mut self, value: Scalar, to: &TypeName) -> Result<Scalar> {
        let mut ty = match (to.base, value.ty) {
            // A bare NUMERIC keeps whatever digits the value has.
            (ColumnType::Number, Type::Unknown) if to.brackets.is_none() => {
                return self
                    .in_locale(self.locale.in_dialect(Dialect::Postgres), |binder| binder.as_exact_number(value));
            }
            (ColumnType::Number, Type::Float4 | Type::Float8) if to.brackets.is_none() => {
                return self.convert_with(cast::CONVERT, value, Type::Number);
            }
            (ColumnType::Number, Type::Array(element @ Element::Decimal(_))) => element.ty(),
            (ColumnType::Number, from) if !from.is_float() => {
                Type::Decimal(from.as_decimal().unwrap_or(DecimalType::WIDE))
            }
            _ => to.element(),
        };
        if to.brackets.is_some() {
            ty = ty.array().ok_or_else(|| SqlError::unsupported("an array of arrays"))?;
        }
        let converted = self.in_locale(self.locale.in_dialect(Dialect::Postgres), |binder| {
            binder.check_cast(&value, ty)?;
            binder.coerce(value, ty)
        })?;
        Ok(match ty {
            Type::Varchar(Some(length)) | Type::Char(length) => {
                CUT_TEXT.call([converted, Scalar::int(length.into())], ty, &self.locale)
            }
            Type::Array(_) => converted,
            _ => self.with_fraction_digits(converted, to.base),
        })
    }

    fn check_cast(&self, value: &Scalar, to: Type) -> Result<()> {
        if cast::exists(value.ty, to, self.locale.dialect) {
            return Ok(());
        }
        Err(SqlState::CannotCoerce.error(format!("cannot cast type {} to {to}", value.ty)).fql(23))
    }
}
