//! Comparisons, IN lists and LIKE.

use datafusion::logical_expr::expr::{InList, Like};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use super::Binder;
use super::constant::untyped;
use super::expression::BYTES_PER_ITEM;
use super::operator::no_operator;
use crate::context::Dialect;
use crate::error::{Result, SqlError, SqlState};
use crate::functions::arithmetic::COMPARE_EXACTLY;
use crate::functions::cast::NEAREST_DOUBLE;
use crate::functions::keys::{ELEMENT_KEYS, key_type};
use crate::functions::like::FILEMAKER_PATTERN;
use crate::functions::operands::Operands;
use crate::functions::{arrays, patterns};
use crate::governor::{self, NODE};
use crate::scalar::{Scalar, all_of, any_of, binary, case};
use crate::syntax::ast::{self, Comparison, ExprKind};
use crate::types::{System, Type};

pub(super) const NAME: Type = Type::System(System::Name);

impl Comparison {
    pub(super) fn operator(self) -> Operator {
        match self {
            Self::Equal => Operator::Eq,
            Self::NotEqual => Operator::NotEq,
            Self::Less => Operator::Lt,
            Self::LessOrEqual => Operator::LtEq,
            Self::Greater => Operator::Gt,
            Self::GreaterOrEqual => Operator::GtEq,
        }
    }

    pub(super) fn negated(self) -> Self {
        match self {
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::GreaterOrEqual,
            Self::LessOrEqual => Self::Greater,
            Self::Greater => Self::LessOrEqual,
            Self::GreaterOrEqual => Self::Less,
        }
    }
}

impl Binder<'_> {
    /// The values of a row such as `(a, b)`, or the one value of any other expression.
    pub(super) fn row(&mut self, expr: &ast::Expr) -> Result<Vec<Scalar>> {
        match &expr.kind {
            ExprKind::Row(values) => self.expressions(values),
            ExprKind::Parameter(number) if self.is_empty_parameter(*number) => Ok(vec![untyped("").at(expr.at)]),
            _ => Ok(vec![self.expression(expr)?]),
        }
    }

    pub(super) fn compare_rows(&mut self, comparison: Comparison, left: &[Scalar], right: &[Scalar]) -> Result<Expr> {
        if left.len() != right.len() {
            return Err(SqlState::SyntaxError.error("the two sides have different numbers of columns").fql(22));
        }
        let mut pairs: Vec<_> = left.iter().zip(right).map(|(a, b)| [a.clone(), b.clone()]).collect();
        let is_ordering = pairs.len() > 1 && !matches!(comparison, Comparison::Equal | Comparison::NotEqual);
        let operands = Operands::of(pairs.iter_mut().flatten().filter(|_| is_ordering));
        let mut each = |comparison| {
            pairs.iter().map(|[a, b]| self.compare(comparison, a.clone(), b.clone())).collect::<Result<Vec<_>>>()
        };
        Ok(match comparison {
            // The first pair that is not equal decides.
            _ if is_ordering => {
                let (equal, mut ordered) = (each(Comparison::Equal)?, each(comparison)?);
                let last = ordered.pop();
                operands.around_test(case(equal.into_iter().map(Expr::is_not_true).zip(ordered), last))
            }
            Comparison::NotEqual => any_of(each(comparison)?),
            _ => all_of(each(comparison)?),
        })
    }

    pub(super) fn compare(&mut self, comparison: Comparison, a: Scalar, b: Scalar) -> Result<Expr> {
        self.in_either_meaning((a, b), |binder, (a, b)| binder.compare_values(comparison, a, b))
    }

    fn compare_values(&mut self, comparison: Comparison, a: Scalar, b: Scalar) -> Result<Expr> {
        governor::spend(NODE)?;
        let operator = comparison.operator();
        let symbol = if comparison == Comparison::NotEqual { "<>".to_owned() } else { operator.to_string() };
        let (left, right) = (a.ty, b.ty);
        if let Some(test) = self.compare_with_empty(operator, &a, &b) {
            return Ok(test);
        }
        let (a, b) = (self.beside(a, right)?, self.beside(b, left)?);
        let is_name_lookup =
            |name: &Scalar, other: &Scalar| name.ty == NAME && other.value().is_some() && other.ty.is_text();
        if matches!(operator, Operator::Eq | Operator::NotEq) && (is_name_lookup(&a, &b) || is_name_lookup(&b, &a)) {
            let locale = self.locale.in_dialect(Dialect::Postgres);
            let [a, b] =
                [a, b].map(|side| self.in_locale(locale, |binder| binder.call_function("lower", vec![side], 0)));
            return Ok(binary(a?.expr, operator, b?.expr));
        }
        let (a, b) = match (self.narrowed(&a, b.ty), self.narrowed(&b, a.ty)) {
            (_, Some(b)) => (a, b),
            (Some(a), _) => (a, b),
            _ => (a, b),
        };
        let ty = match self.common_type(a.ty, b.ty).ok_or_else(|| no_operator(left, &symbol, right).fql(17))? {
            Type::Float4 if a.ty != b.ty => Type::Float8,
            // Beside a char(n), the blanks of a varchar do not count either.
            Type::Varchar(_) if [a.ty, b.ty].iter().any(|ty| matches!(ty, Type::Char(_))) => {
                let [a, b] = [a, b].map(|side| match side.ty {
                    Type::Char(1..) => side.expr,
                    _ => self.without_blanks(Scalar { ty: Type::BPCHAR, ..side }).expr,
                });
                return Ok(binary(a, operator, b));
            }
            Type::Number if a.ty.as_decimal().is_some() => return Ok(self.compare_exactly(operator, a, b)),
            Type::Number if b.ty.as_decimal().is_some() => {
                return Ok(self.compare_exactly(operator.swap().unwrap_or(operator), b, a));
            }
            ty => ty,
        };
        let (a, b) = (self.coerce(a, ty)?, self.coerce(b, ty)?);
        Ok(binary(self.comparable(a)?, operator, self.comparable(b)?))
    }

    /// In `filemaker`, `''` comes before every number, date and time, as it does before all text.
    ///
    /// So `x <> ''` finds the rows that are not empty, whatever the type of `x`.
    fn compare_with_empty(&self, operator: Operator, a: &Scalar, b: &Scalar) -> Option<Expr> {
        let is_empty = |value: &Scalar| value.ty == Type::Unknown && value.as_text() == Some("");
        let (value, operator) = if is_empty(a) { (b, operator.swap()?) } else { (a, operator) };
        let has_no_empty = value.ty.is_numeric() || value.ty.is_temporal() || value.ty == Type::Bool;
        let holds = Scalar::bool(matches!(operator, Operator::NotEq | Operator::Gt | Operator::GtEq));
        (self.is_filemaker() && has_no_empty && (is_empty(a) || is_empty(b)))
            .then(|| case([(value.expr.clone().is_not_null(), holds.expr)], None))
    }

    /// A value as it is read beside a value of type `other`.
    fn beside(&mut self, value: Scalar, other: Type) -> Result<Scalar> {
        let is_constant = value.value().is_some();
        match (value.ty, value.as_text()) {
            (Type::Unknown, _) if other == Type::Unknown => self.settle(value),
            // `''` stays a value here, so `x <> ''` finds the rows that are not empty, and `x = ''` finds none.
            (Type::Unknown, Some("")) if other.is_text() => Ok(self.keep_text(value)),
            (Type::Unknown, Some(text)) if other == Type::Time && !text.is_empty() => {
                self.time_constant(text).map_err(|error| error.at(value.at))
            }
            (Type::Unknown, _)
                if is_constant
                    && !other.is_oid()
                    && other.as_decimal().is_some()
                    && (self.is_filemaker() || !other.is_integer()) =>
            {
                self.as_exact_number(value)
            }
            (Type::Unknown, Some(_)) if other == Type::Number => self.as_exact_number(value),
            (Type::Unknown, _) => self.read_like(value, other),
            // FileMaker reads text as a date or time, in the locale's order.
            (ty, _) if ty.is_text() && other.is_temporal() && self.is_filemaker() => {
                self.coerce(value, if other == Type::Time { Type::Interval } else { other })
            }
            _ => Ok(value),
        }
    }

    /// A double stands for many whole numbers of 16 digits or more, and must equal only one of them.
    fn compare_exactly(&self, operator: Operator, mut exact: Scalar, mut double: Scalar) -> Expr {
        let is_short = exact.ty.as_decimal().is_some_and(|decimal| decimal.whole_digits() <= 15);
        let operands =
            Operands::of([&mut exact, &mut double].into_iter().filter(|_| !is_short && operator == Operator::Eq));
        let nearly = binary(
            NEAREST_DOUBLE.call([exact.clone()], Type::Number, &self.locale).expr,
            operator,
            double.expr.clone(),
        );
        let exactly =
            binary(COMPARE_EXACTLY.call([exact, double], Type::Int8, &self.locale).expr, operator, Scalar::int(0).expr);
        match operator {
            _ if is_short => nearly,
            // The plain equality is what a hash join can use.
            Operator::Eq => operands.around_test(nearly.and(exactly)),
            _ => exactly,
        }
    }

    pub(super) fn is_distinct(&mut self, a: Scalar, b: Scalar) -> Result<Expr> {
        // Here `''` is NULL in `filemaker`, as it is for IS NULL.
        let is_filemaker = self.is_filemaker();
        let emptied = |value: Scalar| {
            if is_filemaker && value.as_text() == Some("") { Scalar::null(Type::Unknown) } else { value }
        };
        let (mut a, mut b) = (emptied(a), emptied(b));
        let operands = Operands::of([&mut a, &mut b]);
        Ok(operands.around_test(match self.compare(Comparison::NotEqual, a.clone(), b.clone())? {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::NotEq, right })
                if a.ty != Type::Number && b.ty != Type::Number =>
            {
                binary(*left, Operator::IsDistinctFrom, *right)
            }
            differs => {
                let is_null = |value: Scalar| {
                    if value.ty == Type::Unknown {
                        Scalar::bool(value.as_text().is_none()).expr
                    } else {
                        value.expr.is_null()
                    }
                };
                differs.is_true().or(is_null(a).not_eq(is_null(b)))
            }
        }))
    }

    /// `value op ANY (a, b, ...)`, or ALL. IN is `= ANY`, and NOT IN is `<> ALL`.
    pub(super) fn compare_with_list(
        &mut self,
        value: &[Scalar],
        comparison: Comparison,
        all: bool,
        list: Vec<Vec<Scalar>>,
    ) -> Result<Expr> {
        governor::check_room(list.len() * value.len() * BYTES_PER_ITEM)?;
        let mut value = value.to_vec();
        let operands = Operands::of(value.iter_mut().filter(|_| list.len() > 1));
        let tests = list.iter().map(|item| self.compare_rows(comparison, &value, item)).collect::<Result<Vec<_>>>()?;
        let wanted = if all { Operator::NotEq } else { Operator::Eq };
        let sides = |test: &Expr| match test {
            Expr::BinaryExpr(BinaryExpr { left, op, right })
                if *op == wanted && right.as_literal().is_some_and(|value| !value.is_null()) =>
            {
                Some((left.clone(), Expr::clone(right)))
            }
            _ => None,
        };
        Ok(operands.around_test(match tests.iter().map(sides).collect::<Option<Vec<_>>>() {
            Some(pairs) if pairs.len() > 1 && pairs.iter().all(|(left, _)| *left == pairs[0].0) => {
                let value = pairs[0].0.clone();
                Expr::InList(InList::new(value, pairs.into_iter().map(|(_, constant)| constant).collect(), all))
            }
            _ if all => all_of(tests),
            _ => any_of(tests),
        }))
    }

    /// PostgreSQL gives the constants of an IN list one type with the value, if there are several.
    ///
    /// So `real IN (0.1, 0.2)` compares reals, although `real = 0.1` compares doubles.
    pub(super) fn unify_constants(&mut self, value: &[Scalar], list: &mut [Vec<Scalar>]) {
        let is_constant = |item: &&mut Vec<Scalar>| item.len() == 1 && !item[0].expr.any_column_refs();
        let mut constants: Vec<_> = list.iter_mut().filter(is_constant).map(|item| &mut item[0]).collect();
        let ([value], 2..) = (value, constants.len()) else { return };
        let common = constants.iter().try_fold(value.ty, |common, item| self.common_type(common, item.ty));
        let is_quoted = |item: &Scalar| item.ty == Type::Unknown && item.as_text().is_some_and(|text| !text.is_empty());
        for item in &mut constants {
            let converted = match common {
                Some(Type::Float4) if item.ty != Type::Unknown => self.coerce(item.clone(), Type::Float4),
                Some(ty) if is_quoted(item) && ty != value.ty && (ty.is_dated() || ty == Type::Float8) => {
                    self.coerce(item.clone(), ty)
                }
                Some(Type::Decimal(_)) if is_quoted(item) => self.as_exact_number(item.clone()),
                _ => continue,
            };
            // What cannot be converted is left to the comparison, for its error.
            if let Ok(converted) = converted {
                **item = converted;
            }
        }
    }

    /// An array whose elements compare as they are held.
    pub(super) fn element_keys(&self, array: Scalar) -> Scalar {
        match array.ty {
            Type::Array(element) if let Some(keys) = key_type(element.ty()).and_then(Type::array) => {
                ELEMENT_KEYS.call([array], keys, &self.locale)
            }
            _ => array,
        }
    }

    /// A value and an array, as keys of one type.
    pub(super) fn value_and_elements(&mut self, value: Scalar, array: Scalar, element: Type) -> Result<[Scalar; 2]> {
        let is_quoted_decimal = value.ty == Type::Unknown && matches!(element, Type::Decimal(_));
        let value = if is_quoted_decimal { self.read_like(value, element)? } else { value };
        let ty = match self.common_type(value.ty, element).ok_or_else(|| no_operator(value.ty, "=", element))? {
            Type::Float4 if value.ty != element && value.ty != Type::Unknown => Type::Float8,
            Type::Varchar(_) | Type::Char(_) if [value.ty, element].iter().any(|ty| matches!(ty, Type::Char(_))) => {
                Type::BPCHAR
            }
            ty => ty,
        };
        let array = self.coerce(array, ty.array().ok_or_else(|| SqlError::unsupported("an array of arrays"))?)?;
        let value = self.coerce(value, ty).and_then(|value| self.comparable(value))?;
        Ok([Scalar::new(value, key_type(ty).unwrap_or(ty)), self.element_keys(array)])
    }

    /// `value op ANY (array)`, or ALL.
    pub(super) fn compare_with_array(
        &mut self,
        value: Scalar,
        comparison: Comparison,
        all: bool,
        array: Scalar,
    ) -> Result<Expr> {
        let nested = || SqlError::unsupported("an array of arrays");
        let array = if array.ty == Type::Unknown {
            self.read_like(array, value.ty.array().ok_or_else(nested)?)?
        } else {
            array
        };
        let Type::Array(element) = array.ty else { return Err(nested()) };
        if let Some(datafusion::scalar::ScalarValue::List(list)) = array.value().filter(|list| !list.is_null()) {
            let elements = list.value(0);
            let item = |at| {
                Ok(vec![Scalar::constant(
                    datafusion::scalar::ScalarValue::try_from_array(&elements, at)?,
                    element.ty(),
                )])
            };
            return self.compare_with_list(
                &[value],
                comparison,
                all,
                (0..elements.len()).map(item).collect::<Result<_>>()?,
            );
        }
        let [value, array] = self.value_and_elements(value, array, element.ty())?;
        let accepted = match if all { comparison.negated() } else { comparison } {
            Comparison::Less => 1,
            Comparison::Equal => 2,
            Comparison::LessOrEqual => 3,
            Comparison::Greater => 4,
            Comparison::NotEqual => 5,
            Comparison::GreaterOrEqual => 6,
        };
        let any = arrays::ANY.call([value, array, Scalar::int(accepted)], Type::Bool, &self.locale).expr;
        Ok(if all { !any } else { any })
    }

    /// The pattern of a LIKE without ESCAPE, in the form whose escape is always a backslash.
    pub(super) fn usual_pattern(&mut self, pattern: Scalar) -> Scalar {
        if !self.is_filemaker() || !pattern.ty.is_text() && pattern.ty != Type::Unknown {
            return pattern;
        }
        FILEMAKER_PATTERN.call([self.keep_text(pattern)], Type::Text, &self.locale.in_dialect(Dialect::Postgres))
    }

    pub(super) fn like(&mut self, value: Scalar, pattern: Scalar, escape: Scalar, ignore_case: bool) -> Result<Scalar> {
        if [&value, &pattern, &escape].iter().any(|operand| !operand.ty.is_text() && operand.ty != Type::Unknown) {
            return Err(no_operator(value.ty, "LIKE", pattern.ty));
        }
        let ignore_case = ignore_case || value.ty == NAME;
        let operands = [self.keep_text(pattern), self.keep_text(escape)];
        let pattern = patterns::LIKE_PATTERN.call(operands, Type::Text, &self.locale.in_dialect(Dialect::Postgres));
        let value = self.settle(self.with_blanks(value))?;
        if !ignore_case && pattern.as_text().is_some_and(patterns::is_parts_in_order) {
            return Ok(patterns::HAS_PARTS_IN_ORDER.call([value, pattern], Type::Bool, &self.locale));
        } else if ignore_case || pattern.as_text().is_none_or(|pattern| pattern.len() > patterns::LONGEST_COMPILED) {
            return Ok(patterns::MATCHES.call([value, pattern, Scalar::bool(ignore_case)], Type::Bool, &self.locale));
        }
        let value = Box::new(value.expr);
        Ok(Scalar::predicate(Expr::Like(Like::new(false, value, Box::new(pattern.expr), None, false))))
    }
}
