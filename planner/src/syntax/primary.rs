//! Operands: constants, names, calls, CASE, CAST and subqueries.

use fmgate_storage::ColumnType;

use super::ast::{Call, Expr, ExprKind, Frame, FrameBound, FrameUnit, Query, QueryBody, SubqueryUse, TypeName, Window};
use super::expression::{Level, call};
use super::lexer::{Kind, syntax_error};
use super::parser::Parser;
use crate::error::{Result, SqlError, SqlState};

pub(super) const INTERVAL_UNITS: &[&str] = &["year", "month", "day", "hour", "minute", "second"];
const ODBC_INTERVAL_PREFIX: &str = "sql_tsi_";

fn is_system_function(name: &str) -> bool {
    let names = ["version", "current_setting", "set_config", "current_database", "format_type"];
    names.contains(&name)
        || name.ends_with("_description")
        || ["pg_", "has_", "to_reg", "current_schema"].iter().any(|start| name.starts_with(start))
}

impl Parser<'_> {
    pub fn primary(&mut self) -> Result<Expr> {
        let start = self.place();
        let mut expr = self.plain_primary()?;
        if let ExprKind::Subquery(_, query) = &mut expr.kind {
            query.spelling = self.spelling_since(start);
        }
        Ok(expr)
    }

    fn plain_primary(&mut self) -> Result<Expr> {
        let at = self.at();
        let constant = match self.kind(0).clone() {
            Kind::Number => ExprKind::Number(self.source(0).to_owned()),
            Kind::Text(text) => ExprKind::Text(text),
            Kind::Bytes(bytes) => ExprKind::Bytes(bytes),
            Kind::Logical(value) => ExprKind::Bool(value),
            Kind::Braced(text) => ExprKind::Braced(text),
            Kind::Parameter(written) => return Ok(Expr { kind: ExprKind::Parameter(self.parameter(written)?), at }),
            Kind::Word | Kind::QuotedName(_) => return Ok(Expr { kind: self.word()?, at }),
            Kind::Symbol if self.take("{") => return Ok(Expr { kind: self.escape()?, at }),
            Kind::Symbol if self.is("(") => {
                return Ok(match self.query_or_expressions()? {
                    Ok(query) => Expr { kind: ExprKind::Subquery(SubqueryUse::Scalar, query), at },
                    Err(mut values) if values.len() == 1 => values.remove(0),
                    Err(values) => Expr { kind: ExprKind::Row(values), at },
                });
            }
            Kind::Symbol | Kind::Rows | Kind::End => return Err(self.unexpected()),
        };
        self.advance();
        Ok(Expr { kind: constant, at })
    }

    /// A query or a list of expressions, in parentheses.
    pub fn query_or_expressions(&mut self) -> Result<Result<Box<Query>, Vec<Expr>>> {
        self.parenthesized(|parser| {
            if parser.starts_query(0) {
                return Ok(Ok(Box::new(parser.query()?)));
            }
            let mut values = parser.list(Self::expression)?;
            // `((SELECT 1) UNION (SELECT 2))` looks like an expression until the UNION.
            match values.pop() {
                Some(Expr { kind: ExprKind::Subquery(SubqueryUse::Scalar, first), .. }) if values.is_empty() => {
                    Ok(Ok(Box::new(parser.rest_of_query(Vec::new(), QueryBody::Nested(first))?)))
                }
                last => Ok(Err(values.into_iter().chain(last).collect())),
            }
        })
    }

    /// The rest of an ODBC escape: `{d '...'}`, `{t '...'}`, `{ts '...'}` or `{fn ...}`.
    fn escape(&mut self) -> Result<ExprKind> {
        let at = self.at();
        let types = [("d", ColumnType::Date), ("t", ColumnType::Time(None)), ("ts", ColumnType::Timestamp(None))];
        let kind = if let Some(base) = self.choose(&types) {
            ExprKind::Typed(
                TypeName { base, system: None, is_filemakers: true, brackets: None, at },
                self.text_constant()?,
            )
        } else if self.take("fn") {
            let mut kind = self.nested(Self::primary)?.kind;
            // ODBC's LOG is the natural logarithm.
            if let ExprKind::Call(call) = &mut kind
                && (call.name.as_str(), call.arguments.len()) == ("log", 1)
            {
                call.name = "ln".to_owned();
            }
            kind
        } else {
            return Err(self.unexpected().hint("Braces hold a date or time, as in {03/09/2007} or {D '2007-03-09'}."));
        };
        self.expect("}")?;
        Ok(kind)
    }

    fn word(&mut self) -> Result<ExprKind> {
        let subquery_uses =
            [("exists", SubqueryUse::Exists), ("unique", SubqueryUse::Unique), ("array", SubqueryUse::Array)];
        if self.is_at(1, ".") {
            // A qualifier, whatever the word.
        } else if self.is_clause_word() {
            let hint = "A name that is also a keyword needs double quotes here.";
            return Err(if self.is_one_of(0, &["order", "group"]) {
                self.unexpected().hint(hint)
            } else {
                self.unexpected()
            });
        } else if let Some(truth) = self.choose(&[("null", None), ("true", Some(true)), ("false", Some(false))]) {
            return Ok(truth.map_or(ExprKind::Null, ExprKind::Bool));
        } else if self.take("default") {
            return Ok(ExprKind::Default);
        } else if self.take("case") {
            return self.case();
        } else if self.take("array [") {
            let elements = if self.is("]") { Vec::new() } else { self.list(Self::expression)? };
            self.expect("]")?;
            return Ok(ExprKind::Array(elements));
        } else if self.is_at(1, "(")
            && let Some(usage) = self.choose(&subquery_uses)
        {
            return Ok(ExprKind::Subquery(usage, Box::new(self.parenthesized(Self::query)?)));
        } else if self.take("exists select") {
            return Ok(ExprKind::Subquery(SubqueryUse::Exists, Box::new(self.query_after_select()?)));
        } else if let Some(interval) = self.interval()? {
            return Ok(interval);
        } else if self.starts_typed_constant() {
            return Ok(ExprKind::Typed(self.type_name()?, self.text_constant()?));
        }
        let path = self.path()?;
        if !self.is("(") {
            return Ok(ExprKind::Column(path));
        }
        if !path.qualifiers.iter().all(|schema| schema.name.is("pg_catalog") || schema.name.is("information_schema")) {
            return Err(SqlState::UndefinedFunction
                .error(format!("function {path} does not exist"))
                .fql(30)
                .at(path.at()));
        }
        let name = path.last.name.as_str().to_lowercase();
        self.mentions.system |= !path.qualifiers.is_empty() || is_system_function(&name);
        let mut kind = self.parenthesized(|parser| parser.arguments(name))?;
        if let ExprKind::Call(call) = &mut kind {
            call.postgres_syntax |= !path.qualifiers.is_empty();
            self.call_suffixes(call)?;
        }
        Ok(kind)
    }

    /// `INTERVAL n unit`. Without the unit it is a typed constant, and without the amount a name.
    fn interval(&mut self) -> Result<Option<ExprKind>> {
        let signed = usize::from(self.is_one_of(1, &["-", "+"]));
        if !self.is("interval") || !self.is_one_of(2 + signed, INTERVAL_UNITS) && !self.is_at(1, "(") {
            return Ok(None);
        }
        self.advance();
        let amount = Box::new(self.expression_above(Level::Zone)?);
        let unit = self.take_one_of(INTERVAL_UNITS).ok_or_else(|| self.unexpected())?;
        if self.is("to") {
            return Err(SqlError::unsupported("an interval with a range of units").at(self.at()));
        }
        Ok(Some(ExprKind::Interval { amount, unit }))
    }

    fn case(&mut self) -> Result<ExprKind> {
        let operand = (!self.is("when")).then(|| self.expression().map(Box::new)).transpose()?;
        let mut branches = Vec::new();
        while branches.is_empty() || self.is("when") {
            self.expect("when")?;
            let condition = self.expression()?;
            self.expect("then")?;
            branches.push((condition, self.expression()?));
        }
        let otherwise = self.after("else", Self::expression)?.map(Box::new);
        self.expect("end")?;
        Ok(ExprKind::Case { operand, branches, otherwise })
    }

    /// What stands between a call's parentheses. The forms with keywords become plain calls.
    fn arguments(&mut self, name: String) -> Result<ExprKind> {
        let at = self.at();
        let text = |text: &str| Expr { kind: ExprKind::Text(text.to_owned()), at };
        match name.as_str() {
            "cast" => {
                let value = Box::new(self.expression()?);
                self.expect("as")?;
                return Ok(ExprKind::Cast { value, to: self.type_name()?, postgres_syntax: false });
            }
            "convert" => {
                let value = Box::new(self.expression()?);
                self.expect(",")?;
                return Ok(ExprKind::Cast { value, to: self.odbc_type_name()?, postgres_syntax: false });
            }
            "row" => return Ok(ExprKind::Row(self.list(Self::expression)?)),
            "extract" => {
                let unit = if self.is_name(0) { self.name()?.name.to_string() } else { self.text_constant()? };
                self.expect("from")?;
                return Ok(call("extract", vec![text(&unit), self.expression()?]));
            }
            "timestampadd" | "timestampdiff" => {
                let unit = self.name()?.name.as_str().to_ascii_lowercase();
                let unit = text(unit.strip_prefix(ODBC_INTERVAL_PREFIX).unwrap_or(&unit));
                return Ok(call(&name, [unit].into_iter().chain(self.list_after(",", Self::expression)?).collect()));
            }
            "position" => {
                let part = self.expression_above(Level::Membership)?;
                self.expect("in")?;
                return Ok(call("position", vec![self.expression()?, part]));
            }
            "trim" => return self.trim(),
            _ => {}
        }
        let mut call = Call { name, star: self.take("*"), ..Call::default() };
        if !call.star && !self.is(")") {
            call.distinct = self.choose(&[("distinct", true), ("all", false)]).unwrap_or(false);
            call.arguments = self.list(Self::expression)?;
            call.order_by = self.list_after("order by", Self::sort_key)?;
        }
        if call.name == "substring" && call.arguments.len() == 1 {
            let (first, second) = if self.is("similar") { ("similar", "escape") } else { ("from", "for") };
            let start = self.after(first, Self::expression)?;
            let length = self.after(second, Self::expression)?;
            call.arguments.push(start.unwrap_or(Expr { kind: ExprKind::Number("1".to_owned()), at }));
            call.arguments.extend(length);
            call.postgres_syntax = true;
        }
        Ok(ExprKind::Call(Box::new(call)))
    }

    fn trim(&mut self) -> Result<ExprKind> {
        let sides = [("both", "trim"), ("leading", "trim leading"), ("trailing", "trim trailing")];
        let name = if self.is_at(1, ")") { None } else { self.choose(&sides) }.unwrap_or("trim");
        let mut arguments = if self.is("from") { Vec::new() } else { self.list(Self::expression)? };
        let postgres_syntax = arguments.len() > 1;
        if let Some(text) = self.after("from", Self::expression)? {
            arguments.insert(0, text);
        }
        Ok(ExprKind::Call(Box::new(Call { name: name.to_owned(), arguments, postgres_syntax, ..Call::default() })))
    }

    fn call_suffixes(&mut self, call: &mut Call) -> Result<()> {
        if self.take("within group") {
            self.expect("( order by")?;
            (call.order_by, call.within_group) = (self.list(Self::sort_key)?, true);
            self.expect(")")?;
        }
        if self.take("filter ( where") {
            call.filter = Some(self.expression()?);
            self.expect(")")?;
        }
        if self.is("over") && (self.is_at(1, "(") || self.is_name(1) && !self.is_at(1, "from")) {
            self.advance();
            let named = |parser: &mut Self| Result::<_>::Ok(Window { base: Some(parser.name()?), ..Window::default() });
            call.over = Some(if self.is("(") { self.window()? } else { named(self)? });
        }
        Ok(())
    }

    pub fn window(&mut self) -> Result<Window> {
        self.parenthesized(|parser| {
            let units = [("rows", FrameUnit::Rows), ("range", FrameUnit::Range), ("groups", FrameUnit::Groups)];
            let is_clause = parser.is_one_of(0, &["partition by", "order by", "rows", "range", "groups", ")"]);
            let mut window = Window {
                base: (!is_clause).then(|| parser.name()).transpose()?,
                partition_by: parser.list_after("partition by", Self::expression)?,
                order_by: parser.list_after("order by", Self::sort_key)?,
                frame: None,
            };
            let at = parser.at();
            if let Some(unit) = parser.choose(&units) {
                let between = parser.take("between");
                let start = parser.frame_bound()?;
                let end = if between {
                    parser.expect("and").and_then(|()| parser.frame_bound())?
                } else {
                    FrameBound::CurrentRow
                };
                parser.refuse(&["exclude"])?;
                window.frame = Some(Frame { unit, start, end, at });
            }
            Ok(window)
        })
    }

    fn frame_bound(&mut self) -> Result<FrameBound> {
        if self.take("current row") {
            return Ok(FrameBound::CurrentRow);
        }
        let offset = (!self.take("unbounded")).then(|| self.expression_above(Level::And).map(Box::new)).transpose()?;
        match self.take_one_of(&["preceding", "following"]) {
            Some("preceding") => Ok(FrameBound::Preceding(offset)),
            Some(_) => Ok(FrameBound::Following(offset)),
            None => Err(syntax_error("a frame bound needs PRECEDING or FOLLOWING", self.at())),
        }
    }
}
