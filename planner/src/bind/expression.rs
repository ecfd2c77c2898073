//! Expressions: the dispatch on each kind of node, names, and CASE.

use datafusion::logical_expr::Expr;
use datafusion::scalar::ScalarValue;

use super::Binder;
use super::constant::untyped;
use super::scope::Field;
use super::spelling::suggest;
use crate::error::{Result, SqlError, SqlState};
use crate::functions::operands::{Operands, shallow};
use crate::functions::{arrays, container};
use crate::governor::{self, NODE};
use crate::scalar::{Scalar, all_of, any_of, case};
use crate::syntax::ast::{self, Comparison, ExprKind, Path, Set};
use crate::syntax::habits;
use crate::types::Type;

/// What an item of a list takes, in all the forms that it has while it is bound.
pub(super) const BYTES_PER_ITEM: usize = 768;

/// Words that are a function in both dialects even where a column has that name.
const RESERVED_FUNCTIONS: &[&str] =
    &["user", "current_user", "session_user", "current_date", "current_time", "current_timestamp"];

impl Binder<'_> {
    pub(crate) fn expression(&mut self, expr: &ast::Expr) -> Result<Scalar> {
        governor::spend(NODE)?;
        self.node(&expr.kind, expr.at).map(|value| shallow(value).at(expr.at)).map_err(|error| error.at(expr.at))
    }

    pub(super) fn expressions(&mut self, exprs: &[ast::Expr]) -> Result<Vec<Scalar>> {
        governor::check_room(exprs.len() * BYTES_PER_ITEM)?;
        exprs.iter().map(|expr| self.expression(expr)).collect()
    }

    pub(super) fn predicate(&mut self, expr: &ast::Expr, place: &str) -> Result<Expr> {
        let value = self.expression(expr)?;
        self.condition(value, place)
    }

    fn node(&mut self, kind: &ExprKind, at: usize) -> Result<Scalar> {
        match kind {
            ExprKind::Null => Ok(Scalar::null(Type::Unknown)),
            ExprKind::Bool(value) => Ok(Scalar::bool(*value)),
            ExprKind::Number(text) => self.number(text),
            ExprKind::Text(text) => Ok(untyped(text)),
            ExprKind::Bytes(bytes) => Ok(Scalar::constant(ScalarValue::BinaryView(Some(bytes.clone())), Type::Bytea)),
            ExprKind::Typed(ty, text) => self.in_either_meaning((), |binder, ()| binder.typed_constant(ty, text)),
            ExprKind::Braced(text) => self.as_filemakers_own(|binder| binder.braced_constant(text)),
            ExprKind::Interval { amount, unit } => self.interval(amount, unit),
            ExprKind::Parameter(number) => self.parameter(*number),
            ExprKind::Default => Err(SqlState::SyntaxError.error("DEFAULT is not allowed in this context").fql(1)),
            ExprKind::Row(_) => Err(SqlError::unsupported("a row value outside a comparison")),
            ExprKind::Column(path) => self
                .column(path, false)
                .map(|value| Scalar { ty: if value.ty.is_vector() { value.ty.base() } else { value.ty }, ..value }),
            ExprKind::Part(value, name) => self.expression(value).and_then(|value| self.part_of(value, name)),
            ExprKind::Subscript(value, index) => self.subscript(value, index),
            ExprKind::Negate(value) | ExprKind::Plus(value) => {
                let value = self.expression(value)?;
                self.in_either_meaning(value, |binder, value| binder.negate(value, matches!(kind, ExprKind::Negate(_))))
            }
            ExprKind::Binary(operator, left, right) => self.binary(*operator, left, right),
            ExprKind::Subquery(usage, query) => self.subquery(*usage, query),
            ExprKind::Array(elements) => self.array(elements),
            ExprKind::Cast { value, to, postgres_syntax } => self.cast(value, to, *postgres_syntax),
            ExprKind::Case { operand, branches, otherwise } => {
                self.case(operand.as_deref(), branches, otherwise.as_deref())
            }
            ExprKind::Call(call) => self.call(call, at),
            ExprKind::File(bytes, name) => {
                let bytes = self.expression(bytes)?;
                Ok(container::NAMED_FILE.call([self.bytes(bytes)?, Scalar::text(name)], Type::Container, &self.locale))
            }
            _ => self.test(kind).map(Scalar::predicate),
        }
    }

    /// The nodes that are true or false.
    fn test(&mut self, kind: &ExprKind) -> Result<Expr> {
        match kind {
            ExprKind::Not(value) => Ok(!self.predicate(value, "NOT")?),
            ExprKind::And(terms) => {
                terms.iter().map(|term| self.predicate(term, "AND")).collect::<Result<Vec<_>>>().map(all_of)
            }
            ExprKind::Or(terms) => {
                terms.iter().map(|term| self.predicate(term, "OR")).collect::<Result<Vec<_>>>().map(any_of)
            }
            ExprKind::Compare(comparison, left, right) => {
                let (left, right) = (self.row(left)?, self.row(right)?);
                self.compare_rows(*comparison, &left, &right)
            }
            ExprKind::Is(value, None) => {
                let value = match &value.kind {
                    ExprKind::Column(path) => self.column(path, true)?,
                    _ => self.expression(value)?,
                };
                // A parameter keeps its chance of a type: `$1 IS NULL OR x = $1`.
                Ok(if matches!(value.expr, Expr::Placeholder(_)) {
                    Scalar::bool(true).expr
                } else {
                    self.settle(value)?.expr.is_null()
                })
            }
            ExprKind::Is(value, Some(truth)) => {
                let value = self.predicate(value, if *truth { "IS TRUE" } else { "IS FALSE" })?;
                Ok(if *truth { value.is_true() } else { value.is_false() })
            }
            ExprKind::IsDistinctFrom(left, right) => {
                let (left, right) = (self.expression(left)?, self.expression(right)?);
                self.is_distinct(left, right)
            }
            ExprKind::Between { value, low, high } => {
                let (mut value, low, high) = (self.row(value)?, self.row(low)?, self.row(high)?);
                let operands = Operands::of(&mut value);
                let above = self.compare_rows(Comparison::GreaterOrEqual, &value, &low)?;
                Ok(operands.around_test(above.and(self.compare_rows(Comparison::LessOrEqual, &value, &high)?)))
            }
            ExprKind::Like { value, pattern, escape, ignore_case } => {
                let (value, pattern) = (self.expression(value)?, self.expression(pattern)?);
                let (pattern, escape) = match escape {
                    Some(escape) => (pattern, self.expression(escape)?),
                    // FileMaker has no ILIKE, so that is PostgreSQL's throughout.
                    None => (if *ignore_case { pattern } else { self.usual_pattern(pattern) }, Scalar::text("\\")),
                };
                Ok(self.like(value, pattern, escape, *ignore_case)?.expr)
            }
            ExprKind::Quantified { value, comparison, all, set } => self.quantified(value, *comparison, *all, set),
            _ => Err(SqlError::internal("not a test")),
        }
    }

    fn quantified(&mut self, value: &ast::Expr, comparison: Comparison, all: bool, set: &Set) -> Result<Expr> {
        let mut value = self.row(value)?;
        match set {
            Set::Query(query) if all => Ok(!self.any_of_query(&value, comparison.negated(), query)?),
            Set::Query(query) => self.any_of_query(&value, comparison, query),
            Set::List(items) => {
                let mut items = items.iter().map(|item| self.row(item)).collect::<Result<Vec<_>>>()?;
                self.unify_constants(&value, &mut items);
                self.compare_with_list(&value, comparison, all, items)
            }
            Set::ArrayOrValue(item) => {
                let mut item = self.row(item)?;
                let is_plain_text = item[0].as_text().is_some_and(|text| !text.starts_with('{'));
                let is_array = matches!(item[0].ty, Type::Array(_)) || item[0].ty == Type::Unknown && !is_plain_text;
                if is_array && value.len() == 1 {
                    self.compare_with_array(value.remove(0), comparison, all, item.remove(0))
                } else {
                    self.compare_rows(comparison, &value, &item)
                }
            }
        }
    }

    /// A column, or a function that needs no parentheses. With `by_name`, a container stands for its name.
    pub(super) fn column(&mut self, path: &Path, by_name: bool) -> Result<Scalar> {
        let field = self.field(path)?;
        Ok(field.container_name.filter(|_| by_name).unwrap_or(field.value).at(path.at()))
    }

    pub(super) fn field(&mut self, path: &Path) -> Result<Field> {
        let word = (path.qualifiers.is_empty() && !path.last.quoted).then(|| path.last.name.as_str().to_lowercase());
        let is_reserved = word.as_deref().is_some_and(|word| RESERVED_FUNCTIONS.contains(&word));
        if !is_reserved && let Some(field) = self.find_field(path)? {
            return Ok(field);
        }
        let value = word.as_ref().map(|word| self.bare_function(word)).transpose()?.flatten();
        Ok(Field::new(word.unwrap_or_default().into(), value.ok_or_else(|| self.missing_column(path))?))
    }

    fn missing_column(&self, path: &Path) -> SqlError {
        let error = SqlState::UndefinedColumn.error(format!("column \"{path}\" does not exist")).fql(7).at(path.at());
        let (name, fields) = (path.last.name.as_str(), self.levels.iter().rev().flat_map(|level| &level.scope.fields));
        match (habits::for_word(name), suggest(error, &path.last.name, fields.map(|field| &field.name))) {
            (Some(hint), error) => error.hint(hint),
            (None, error) if path.last.quoted => {
                let nearest = error.hint.as_ref().map_or(String::new(), |hint| format!("{hint} "));
                error.hint(nearest + &habits::text_in_double_quotes(name))
            }
            (None, error) => error,
        }
    }

    /// `phone[2]` is a repetition of a field, and NULL past the last. On an array it is an element.
    fn subscript(&mut self, value: &ast::Expr, index: &ast::Expr) -> Result<Scalar> {
        let field = match &value.kind {
            ExprKind::Column(path) => self.field(path)?,
            _ => Field::new("".into(), self.expression(value)?),
        };
        let index = self.expression(index)?;
        let mut number = self.in_either_meaning(index, Self::count).map_err(|error| error.fql(28))?;
        let ty = field.value.ty;
        if let Type::Array(element) = ty.base() {
            let number = self.operate(ast::Operator::Add, number, Scalar::int(ty.is_vector().into()))?;
            return Ok(arrays::ELEMENT.call([field.value, number], element.ty(), &self.locale));
        } else if field.origin.is_none() {
            return Err(SqlState::DatatypeMismatch.error(format!("a value of type {ty} has no repetitions")).fql(28));
        } else if number.as_int().is_some_and(|number| number < 1) {
            return Err(SqlState::ArraySubscriptError.error("repetitions are numbered from 1").fql(28).at(number.at));
        }
        let operands = Operands::of([&mut number]);
        let later = match field.further.clone() {
            Some(further) => {
                let place = self.operate(ast::Operator::Subtract, number.clone(), Scalar::int(1))?;
                arrays::ELEMENT.call([further, place], ty, &self.locale)
            }
            None if number.as_int() != Some(1) && self.repeats(&field)? => {
                let message =
                    format!("only the first repetition of \"{}\" is left after grouping or DISTINCT", field.name);
                return Err(SqlState::GroupingError
                    .error(message)
                    .hint("Select the repetition in the inner query.")
                    .fql(28));
            }
            None => Scalar::null(ty),
        };
        Ok(match number.as_int() {
            Some(1) => field.value,
            Some(_) => later,
            None => {
                let is_first = number.expr.eq(Scalar::int(1).expr);
                operands.around(Scalar::new(case([(is_first, field.value.expr)], Some(later.expr)), ty))
            }
        })
    }

    /// Whether the stored column that a field comes from has repetitions.
    fn repeats(&self, field: &Field) -> Result<bool> {
        let Some((table, number)) = field.origin else { return Ok(false) };
        let table = self.snapshot.table(table)?;
        Ok(table.schema().columns.iter().any(|column| column.number() == number && column.repetitions > 1))
    }

    fn array(&mut self, elements: &[ast::Expr]) -> Result<Scalar> {
        let elements = self.expressions(elements)?;
        let (elements, ty) = self.unify(elements, "ARRAY", 18)?;
        let ty = ty.array().ok_or_else(|| SqlError::unsupported("an array of several dimensions"))?;
        Ok(arrays::MAKE.call(
            Vec::from_iter(elements.into_iter().map(|element| self.padded(element))),
            ty,
            &self.locale,
        ))
    }

    fn case(
        &mut self,
        operand: Option<&ast::Expr>,
        branches: &[(ast::Expr, ast::Expr)],
        otherwise: Option<&ast::Expr>,
    ) -> Result<Scalar> {
        let mut operand = operand.map(|operand| self.expression(operand)).transpose()?;
        let operands = Operands::of(operand.iter_mut().filter(|_| branches.len() > 1));
        let guards = |passed: &[Expr], taken: Option<&Expr>| {
            let guards = passed.iter().cloned().map(Expr::is_not_true).chain(taken.cloned());
            guards.map(|guard| operands.around_test(guard)).collect()
        };
        let (mut conditions, mut results) = (Vec::new(), Vec::new());
        for (when, then) in branches {
            let tested = self.guarded(|| guards(&conditions, None), |binder| binder.expression(when))?;
            let condition = match &operand {
                Some(operand) => {
                    self.compare(Comparison::Equal, operand.clone(), tested).map_err(|error| error.at(when.at))?
                }
                None => self.condition(tested, "CASE/WHEN")?,
            };
            results.push(self.guarded(|| guards(&conditions, Some(&condition)), |binder| binder.expression(then))?);
            conditions.push(condition);
        }
        let bind =
            |binder: &mut Self| otherwise.map_or(Ok(Scalar::null(Type::Unknown)), |value| binder.expression(value));
        let otherwise = self.guarded(|| guards(&conditions, None), bind)?;
        // Among types of text, PostgreSQL lets that of ELSE decide.
        let place = if otherwise.ty.is_text()
            && results.iter().all(|result| result.ty.is_text() || result.ty == Type::Unknown)
        {
            0
        } else {
            results.len()
        };
        results.insert(place, otherwise);
        let (mut results, ty) = self.unify(results, "CASE", 18)?;
        let otherwise = Some(results.remove(place).expr);
        let branches = conditions.into_iter().zip(results.into_iter().map(|result| result.expr));
        Ok(operands.around(Scalar::new(case(branches, otherwise), ty)))
    }
}
