//! A DataFusion expression with its SQL type.

use datafusion::logical_expr::expr::Case;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use datafusion::scalar::ScalarValue;

use crate::error::{Position, Result, SqlError};
use crate::functions::{self, Args};
use crate::types::Type;
use crate::values::Decimal;

/// A typed expression. Its Arrow type is always `ty.arrow()`, so DataFusion never has to pick a coercion.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Scalar {
    pub expr: Expr,
    pub ty: Type,
    pub at: Position,
}

impl Scalar {
    pub fn new(expr: Expr, ty: Type) -> Self {
        Self { expr, ty, at: 0 }
    }

    pub fn at(self, at: Position) -> Self {
        Self { at, ..self }
    }

    pub fn constant(value: ScalarValue, ty: Type) -> Self {
        Self::new(Expr::Literal(value, None), ty)
    }

    pub fn null(ty: Type) -> Self {
        Self::constant(ScalarValue::try_from(ty.arrow()).unwrap_or(ScalarValue::Null), ty)
    }

    pub fn bool(value: bool) -> Self {
        Self::constant(value.into(), Type::Bool)
    }

    pub fn int(value: i64) -> Self {
        Self::constant(value.into(), Type::Int8)
    }

    pub fn text(text: impl Into<String>) -> Self {
        Self::constant(ScalarValue::Utf8View(Some(text.into())), Type::Text)
    }

    /// A constant of type `ty`, from the Rust value that functions of that type return.
    pub fn of<T: functions::Output>(value: T, ty: Type) -> Result<Self> {
        let array = T::collect([Ok(Some(value))].into_iter(), &Args::for_constant(ty))?;
        Ok(Self::constant(ScalarValue::try_from_array(&array, 0)?, ty))
    }

    pub fn predicate(expr: Expr) -> Self {
        Self::new(expr, Type::Bool)
    }

    pub fn value(&self) -> Option<&ScalarValue> {
        self.expr.as_literal()
    }

    pub fn is_null(&self) -> bool {
        self.value().is_some_and(ScalarValue::is_null)
    }

    pub fn as_text(&self) -> Option<&str> {
        self.value()?.try_as_str()?
    }

    /// The value of an exact constant.
    pub fn as_decimal(&self) -> Option<Decimal> {
        let array = self.ty.as_decimal().and(self.value())?.to_array().ok()?;
        <Decimal as functions::Input>::read(&<Decimal as functions::Input>::reader(&array).ok()?, 0)
    }

    pub fn as_int(&self) -> Option<i64> {
        self.as_decimal()?.to_i64()
    }

    /// The value of an expression that must be known while planning.
    pub fn required_value(&self, what: &str) -> Result<ScalarValue> {
        functions::evaluate(&self.expr)?
            .ok_or_else(|| SqlError::unsupported(format!("{what} that is not a constant")).at(self.at))
    }
}

pub(crate) fn binary(left: Expr, operator: Operator, right: Expr) -> Expr {
    Expr::BinaryExpr(BinaryExpr::new(Box::new(left), operator, Box::new(right)))
}

pub(crate) fn case(branches: impl IntoIterator<Item = (Expr, Expr)>, otherwise: Option<Expr>) -> Expr {
    let branches = branches.into_iter().map(|(when, then)| (Box::new(when), Box::new(then))).collect();
    Expr::Case(Case::new(None, branches, otherwise.map(Box::new)))
}

/// Joins with AND or OR as a balanced tree, so that thousands of terms are not thousands of levels.
fn balanced(mut terms: Vec<Expr>, operator: Operator) -> Expr {
    if terms.len() <= 1 {
        return terms.pop().unwrap_or_else(|| Scalar::bool(operator == Operator::And).expr);
    }
    let second_half = terms.split_off(terms.len().div_ceil(2));
    binary(balanced(terms, operator), operator, balanced(second_half, operator))
}

pub(crate) fn all_of(terms: impl IntoIterator<Item = Expr>) -> Expr {
    balanced(terms.into_iter().collect(), Operator::And)
}

pub(crate) fn any_of(terms: impl IntoIterator<Item = Expr>) -> Expr {
    balanced(terms.into_iter().collect(), Operator::Or)
}
