//! Operators, by precedence climbing.

use super::ast::{Call, Comparison, Expr, ExprKind, Operator, Set};
use super::habits;
use super::parser::Parser;
use crate::context::Dialect;
use crate::error::{Position, Result, SqlError, SqlState};

/// Loosest first. Operators of one level group from the left, so `2^3^2` is 64.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Level {
    Lowest,
    Or,
    And,
    Not,
    Is,
    Comparison,
    Membership,
    Other,
    Sum,
    Product,
    Power,
    Zone,
    /// Tighter than a power, so `-2^2` is 4.
    Sign,
}

const COMPARISONS: &[(&str, Comparison)] = &[
    ("=", Comparison::Equal),
    ("<>", Comparison::NotEqual),
    ("!=", Comparison::NotEqual),
    ("<", Comparison::Less),
    ("<=", Comparison::LessOrEqual),
    (">", Comparison::Greater),
    (">=", Comparison::GreaterOrEqual),
];
const ARITHMETIC: &[(&str, (Operator, Level))] = &[
    ("+", (Operator::Add, Level::Sum)),
    ("-", (Operator::Subtract, Level::Sum)),
    ("*", (Operator::Multiply, Level::Product)),
    ("/", (Operator::Divide, Level::Product)),
    ("%", (Operator::Remainder, Level::Product)),
    ("^", (Operator::Power, Level::Power)),
    ("**", (Operator::Power, Level::Power)),
];
const OTHER_OPERATORS: &[&str] =
    &["~", "~*", "!~", "!~*", "~~", "~~*", "!~~", "!~~*", "&", "|", "#", "<<", ">>", "@>", "<@", "&&"];
const MEMBERSHIP: &[&str] = &["in", "between", "like", "ilike", "similar to", "part of"];

pub(super) fn call(name: &str, arguments: Vec<Expr>) -> ExprKind {
    ExprKind::Call(Box::new(Call { name: name.to_owned(), arguments, ..Call::default() }))
}

fn negate_if(negated: bool, kind: ExprKind, at: Position) -> ExprKind {
    if negated { ExprKind::Not(Box::new(Expr { kind, at })) } else { kind }
}

impl Parser<'_> {
    pub fn expression(&mut self) -> Result<Expr> {
        self.expression_above(Level::Lowest)
    }

    /// An expression whose operators all bind tighter than `floor`.
    pub fn expression_above(&mut self, floor: Level) -> Result<Expr> {
        self.nested(|parser| {
            let mut left = parser.operand()?;
            while let Some(level) = parser.level_of_next().filter(|level| *level > floor) {
                parser.deepen()?;
                let at = parser.at();
                left = Expr { kind: parser.infix(left, level)?, at };
            }
            Ok(left)
        })
    }

    fn boxed_above(&mut self, floor: Level) -> Result<Box<Expr>> {
        self.expression_above(floor).map(Box::new)
    }

    fn operand(&mut self) -> Result<Expr> {
        let at = self.at();
        let kind = match self.take_one_of(&["not", "-", "+"]) {
            Some("not") => ExprKind::Not(self.boxed_above(Level::Not)?),
            Some("+") => ExprKind::Plus(self.boxed_above(Level::Sign)?),
            Some(_) => match self.expression_above(Level::Sign)? {
                // The sign is part of the constant, or the smallest integer could not be written.
                Expr { kind: ExprKind::Number(digits), .. } => {
                    ExprKind::Number(digits.strip_prefix('-').map_or_else(|| format!("-{digits}"), str::to_owned))
                }
                operand => ExprKind::Negate(Box::new(operand)),
            },
            None => return self.primary_with_suffixes(),
        };
        Ok(Expr { kind, at })
    }

    fn primary_with_suffixes(&mut self) -> Result<Expr> {
        let mut value = self.primary()?;
        loop {
            let at = self.at();
            let kind = if self.take("::") {
                let may_be_field = matches!(value.kind, ExprKind::Column(_));
                let to = self.type_name().map_err(|error| match error.state {
                    SqlState::UndefinedObject if may_be_field => error.hint(habits::TABLE_AND_FIELD),
                    _ => error,
                })?;
                ExprKind::Cast { value: Box::new(value), to, postgres_syntax: true }
            } else if self.take("[") {
                let index = self.expression()?;
                if self.is(":") {
                    return Err(SqlError::unsupported("an array slice").at(self.at()));
                }
                self.expect("]")?;
                ExprKind::Subscript(Box::new(value), Box::new(index))
            } else if self.is_name(1) && self.take(".") {
                ExprKind::Part(Box::new(value), self.name()?)
            } else if self.take("collate") {
                // Text is always ordered by code point, which is what these collations ask for.
                let collation = self.path()?.last;
                if !["c", "posix", "default", "ucs_basic"].iter().any(|name| collation.name.is(name)) {
                    return Err(SqlError::unsupported(format!("the collation \"{}\"", collation.name)).at(collation.at));
                }
                continue;
            } else {
                return Ok(value);
            };
            self.deepen()?;
            value = Expr { kind, at };
        }
    }

    fn level_of_next(&self) -> Option<Level> {
        Some(if self.is_one_of(0, &[",", ")"]) {
            return None;
        } else if let Some((_, (_, level))) = ARITHMETIC.iter().find(|(symbol, _)| self.is(symbol)) {
            *level
        } else if COMPARISONS.iter().any(|(symbol, _)| self.is(symbol)) {
            Level::Comparison
        } else if self.is("||") {
            if self.dialect == Dialect::FileMaker { Level::Sum } else { Level::Other }
        } else if self.is("or") {
            Level::Or
        } else if self.is("and") {
            Level::And
        } else if self.is_one_of(0, &["is", "isnull", "notnull"]) {
            Level::Is
        } else if self.is_one_of(usize::from(self.is("not")), MEMBERSHIP) {
            Level::Membership
        } else if self.is_one_of(0, OTHER_OPERATORS) || self.is("operator (") {
            Level::Other
        } else if self.is("at time zone") {
            Level::Zone
        } else {
            return None;
        })
    }

    fn infix(&mut self, left: Expr, level: Level) -> Result<ExprKind> {
        match level {
            Level::Or | Level::And => {
                let mut operands = vec![left];
                while self.take(if level == Level::Or { "or" } else { "and" }) {
                    operands.push(self.expression_above(level)?);
                }
                Ok(if level == Level::Or { ExprKind::Or(operands) } else { ExprKind::And(operands) })
            }
            Level::Is => self.is_test(Box::new(left)),
            Level::Membership => self.membership(Box::new(left)),
            Level::Zone => {
                self.expect("at time zone")?;
                Ok(call("timezone", vec![self.expression_above(level)?, left]))
            }
            _ => self.symbolic(Box::new(left), level),
        }
    }

    fn symbolic(&mut self, left: Box<Expr>, level: Level) -> Result<ExprKind> {
        let spelled_out = self.take("operator (");
        if spelled_out {
            self.take("pg_catalog .");
        }
        let comparison = self.choose(COMPARISONS);
        let operator = match comparison {
            Some(_) => None,
            None if self.take("||") => Some(Operator::Concatenate),
            None => self
                .choose(ARITHMETIC)
                .map(|(operator, _)| operator)
                .or_else(|| self.take_one_of(OTHER_OPERATORS).map(Operator::Other)),
        };
        if spelled_out {
            self.expect(")")?;
        }
        match (comparison, operator) {
            (Some(comparison), _) if self.is_one_of(0, &["any (", "some (", "all ("]) => {
                let all = self.take_one_of(&["any", "some", "all"]) == Some("all");
                let set = match self.set()? {
                    Set::List(mut values) if values.len() == 1 => Set::ArrayOrValue(Box::new(values.remove(0))),
                    set => set,
                };
                Ok(ExprKind::Quantified { value: left, comparison, all, set })
            }
            (Some(comparison), _) => Ok(ExprKind::Compare(comparison, left, self.boxed_above(level)?)),
            (_, Some(operator)) => Ok(ExprKind::Binary(operator, left, self.boxed_above(level)?)),
            _ => Err(self.unexpected()),
        }
    }

    fn is_test(&mut self, value: Box<Expr>) -> Result<ExprKind> {
        let at = self.at();
        if let Some(negated) = self.choose(&[("isnull", false), ("notnull", true)]) {
            return Ok(negate_if(negated, ExprKind::Is(value, None), at));
        }
        self.expect("is")?;
        let negated = self.take("not");
        let test = if self.take("distinct from") {
            ExprKind::IsDistinctFrom(value, self.boxed_above(Level::Is)?)
        } else {
            let truth = self.choose(&[("null", None), ("unknown", None), ("true", Some(true)), ("false", Some(false))]);
            ExprKind::Is(value, truth.ok_or_else(|| self.unexpected())?)
        };
        Ok(negate_if(negated, test, at))
    }

    fn membership(&mut self, value: Box<Expr>) -> Result<ExprKind> {
        let at = self.at();
        let negated = self.take("not");
        self.refuse(&["between symmetric", "like any (", "like all (", "ilike any (", "ilike all ("])?;
        let test = match self.take_one_of(MEMBERSHIP) {
            // As `<> ALL`, so that each value is compared by the rules for `<>`.
            Some("in") => {
                let comparison = if negated { Comparison::NotEqual } else { Comparison::Equal };
                return Ok(ExprKind::Quantified { value, comparison, all: negated, set: self.set()? });
            }
            Some("between") => {
                let low = self.boxed_above(Level::Membership)?;
                self.expect("and")?;
                ExprKind::Between { value, low, high: self.boxed_above(Level::Membership)? }
            }
            Some("part of") => call("part of", vec![*value, self.expression_above(Level::Membership)?]),
            Some("similar to") => {
                let mut pattern = vec![self.expression_above(Level::Membership)?];
                pattern.extend(self.after("escape", |parser| parser.expression_above(Level::Membership))?);
                call("~", vec![*value, Expr { kind: call("similar_to_escape", pattern), at }])
            }
            keyword => {
                let pattern = self.boxed_above(Level::Membership)?;
                let braced = self.is("{ escape") && self.take("{");
                let escape = self.after("escape", |parser| parser.boxed_above(Level::Membership))?;
                if braced {
                    self.expect("}")?;
                }
                ExprKind::Like { value, pattern, escape, ignore_case: keyword == Some("ilike") }
            }
        };
        Ok(negate_if(negated, test, at))
    }

    fn set(&mut self) -> Result<Set> {
        Ok(match self.query_or_expressions()? {
            Ok(query) => Set::Query(query),
            Err(values) => Set::List(values),
        })
    }
}
