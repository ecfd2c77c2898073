//! The parser's cursor over the tokens, and names.

use std::collections::HashMap;
use std::sync::Arc;

use super::ast::{DataStatement, Definition, Ident, Path, Statement, WithText};
use super::lexer::{Kind, Token, syntax_error, tokenize};
use super::{Parsed, habits};
use crate::context::Dialect;
use crate::error::{Position, Result, SqlError, SqlState};
use crate::governor::{self, NODE};
use crate::values::excerpt;

/// Words that continue a statement, and so are never a column or a bare alias. Any other word can be a name.
const CLAUSE_WORDS: &[&str] = &[
    "and",
    "as",
    "else",
    "except",
    "fetch",
    "for",
    "from",
    "group",
    "having",
    "in",
    "intersect",
    "into",
    "on",
    "or",
    "order",
    "select",
    "then",
    "union",
    "when",
    "where",
];

/// Words that may follow an expression or a table, and so are an alias only after AS.
const NOT_BARE_ALIASES: &[&str] = &[
    "asc",
    "between",
    "cross",
    "desc",
    "do",
    "end",
    "full",
    "inner",
    "is",
    "join",
    "left",
    "like",
    "limit",
    "natural",
    "not",
    "null",
    "offset",
    "outer",
    "returning",
    "right",
    "set",
    "using",
    "values",
    "window",
    "with",
];

/// What a statement names, which decides whose meaning it has.
#[derive(Default)]
pub(super) struct Mentions {
    /// One of PostgreSQL's catalogs, system functions or system types.
    pub system: bool,
    pub user_object: bool,
    /// A table, as generated SQL names one.
    pub quoted_schema: bool,
    pub common_tables: Vec<fmgate_storage::Name>,
}

pub(super) struct Parser<'a> {
    text: &'a str,
    tokens: Vec<Token>,
    /// Where the text starts within its statement's.
    start: Position,
    next: usize,
    pub depth: usize,
    pub most_depth: usize,
    pub dialect: Dialect,
    pub detects_generated: bool,
    pub mentions: Mentions,
    /// The highest parameter number in the statement so far.
    pub parameter_count: usize,
    /// Whether its parameters are `?` or `$n`.
    question_marks: Option<bool>,
    /// The text of each subquery so far, and the token where it first stood.
    spellings: HashMap<&'a str, usize>,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str, dialect: Dialect) -> Result<Self> {
        let tokens = tokenize(text, dialect).map_err(|error| habits::for_statement(text, error))?;
        Ok(Self {
            text,
            tokens,
            start: 0,
            next: 0,
            depth: 0,
            most_depth: governor::deepest_nesting(),
            dialect,
            detects_generated: false,
            mentions: Mentions::default(),
            parameter_count: 0,
            question_marks: None,
            spellings: HashMap::new(),
        })
    }

    /// For a part of a text that has been through the lexer before.
    pub fn of_part(text: &'a str, start: Position, dialect: Dialect) -> Result<Self> {
        Ok(Self { start, ..Self::new(text, dialect)? })
    }

    pub fn statements(mut self) -> Result<Vec<Parsed>> {
        let mut statements = Vec::new();
        loop {
            while self.take(";") {}
            governor::spend(NODE)?;
            if *self.kind(0) == Kind::End {
                return Ok(statements);
            }
            let (start, own_dialect) = (self.next, self.dialect);
            let mut parsed = self.one_statement()?;
            if let Some(dialect) =
                self.dialect_by_mentions(&parsed.statement).filter(|_| own_dialect == Dialect::FileMaker)
            {
                (self.next, self.dialect) = (start, dialect);
                parsed = self.one_statement()?;
                self.dialect = own_dialect;
            }
            statements.push(parsed);
            if !self.at_statement_end() {
                return Err(self.unexpected());
            }
        }
    }

    /// A definition keeps the connection's dialect, since it decides what is stored. So does COPY's data.
    fn dialect_by_mentions(&self, statement: &Statement) -> Option<Dialect> {
        let computes = match statement {
            Statement::Data(data) => match &**data {
                DataStatement::Define(definition) => matches!(definition, Definition::CreateTableAs { .. }),
                other => !matches!(other, DataStatement::CopyIn { .. }),
            },
            Statement::Session(_) => true,
        };
        if self.mentions.system && !self.mentions.user_object {
            return Some(Dialect::Postgres);
        }
        (self.detects_generated && self.mentions.quoted_schema && computes).then_some(Dialect::Generated)
    }

    fn one_statement(&mut self) -> Result<Parsed> {
        (self.parameter_count, self.question_marks, self.mentions) = (0, None, Mentions::default());
        let (start, statement) = (self.place(), Arc::new(self.statement()?));
        Ok(Parsed {
            statement,
            parameter_count: self.parameter_count,
            dialect: self.dialect,
            tokens: self.place() - start,
        })
    }

    pub fn whole<T>(&mut self, parse: fn(&mut Self) -> Result<T>) -> Result<T> {
        let node = parse(self)?;
        if *self.kind(0) == Kind::End { Ok(node) } else { Err(self.unexpected()) }
    }

    fn token(&self, ahead: usize) -> &Token {
        &self.tokens[(self.next + ahead).min(self.tokens.len() - 1)]
    }

    pub fn kind(&self, ahead: usize) -> &Kind {
        &self.token(ahead).kind
    }

    /// A token as it was written, quotes included.
    pub fn source(&self, ahead: usize) -> &'a str {
        &self.text[self.token(ahead).span.clone()]
    }

    pub fn at(&self) -> Position {
        self.start + self.token(0).span.start
    }

    /// The number of the next token.
    pub fn place(&self) -> usize {
        self.next
    }

    /// One number for all runs of tokens that are written like this one. Each `?` is another parameter, and has none.
    pub fn spelling_since(&mut self, start: usize) -> Option<usize> {
        let tokens = self.tokens.get(start..self.next)?;
        let text = &self.text[tokens.first()?.span.start..tokens.last()?.span.end];
        tokens
            .iter()
            .all(|token| token.kind != Kind::Parameter(None))
            .then(|| *self.spellings.entry(text).or_insert(start))
    }

    pub fn advance(&mut self) {
        self.next += 1;
    }

    pub fn at_statement_end(&self) -> bool {
        *self.kind(0) == Kind::End || self.is(";")
    }

    /// Whether the tokens from `ahead` on are these keywords and symbols, separated by blanks.
    pub fn is_at(&self, ahead: usize, phrase: &str) -> bool {
        let initial = |text: &str| text.bytes().next().map(|byte| byte.to_ascii_lowercase());
        initial(self.source(ahead)) == initial(phrase)
            && phrase
                .split(' ')
                .enumerate()
                .all(|(offset, word)| self.source(ahead + offset).eq_ignore_ascii_case(word))
    }

    pub fn is(&self, phrase: &str) -> bool {
        self.is_at(0, phrase)
    }

    pub fn is_one_of(&self, ahead: usize, phrases: &[&str]) -> bool {
        phrases.iter().any(|phrase| self.is_at(ahead, phrase))
    }

    /// Consumes the phrase if it is next.
    pub fn take(&mut self, phrase: &str) -> bool {
        let found = self.is(phrase);
        self.next += if found { phrase.split(' ').count() } else { 0 };
        found
    }

    /// Consumes the first of the phrases that is next, and returns what it stands for.
    pub fn choose<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices.iter().find(|(phrase, _)| self.take(phrase)).map(|(_, meaning)| *meaning)
    }

    pub fn take_one_of(&mut self, phrases: &[&'static str]) -> Option<&'static str> {
        phrases.iter().copied().find(|phrase| self.take(phrase))
    }

    pub fn expect(&mut self, phrase: &str) -> Result<()> {
        match phrase.split(' ').find(|word| !self.take(word)) {
            Some(_) if self.habit().is_some() => Err(self.unexpected()),
            Some(missing) if missing.len() == 1 => Err(self.unexpected().hint(format!("Expected \"{missing}\"."))),
            Some(missing) => Err(self.unexpected().hint(format!("Expected {}.", missing.to_uppercase()))),
            None => Ok(()),
        }
    }

    pub fn unexpected(&self) -> SqlError {
        let error = match self.kind(0) {
            Kind::End => syntax_error("syntax error at end of input", self.at()),
            _ => syntax_error(format!("syntax error at or near \"{}\"", excerpt(self.source(0))), self.at()),
        };
        match self.habit() {
            Some(hint) => error.hint(hint),
            None => error,
        }
    }

    /// What may have led to an error at the next token: a habit of FileMaker's, there or shortly before.
    fn habit(&self) -> Option<String> {
        const TOKENS_SEARCHED: usize = 64;
        let next = self.next.min(self.tokens.len() - 1);
        let source = |place: usize| self.tokens.get(place).map_or("", |token| &self.text[token.span.clone()]);
        let is_word = |place: usize| self.tokens[place].kind == Kind::Word;
        let of_word = |place: usize| {
            let function = || habits::for_function(source(place)).filter(|_| source(place + 1) == "(");
            habits::for_word(source(place)).or_else(function)
        };
        let known =
            (next.saturating_sub(TOKENS_SEARCHED)..=next).rev().filter(|place| is_word(*place)).find_map(of_word);
        let is_plain = |place: usize| {
            is_word(place)
                && !CLAUSE_WORDS.iter().chain(NOT_BARE_ALIASES).any(|word| word.eq_ignore_ascii_case(source(place)))
        };
        let is_in_name = next > 1 && is_plain(next) && is_plain(next - 1);
        known.map(str::to_owned).or_else(|| {
            let words = format!("{} {}", excerpt(source(next.saturating_sub(1))), excerpt(source(next)));
            is_in_name.then(|| format!("A name that has blanks in it needs double quotes, as in \"{words}\"."))
        })
    }

    /// Fails with 0A000 if one of these phrases, which PostgreSQL knows, is next.
    pub fn refuse(&self, phrases: &[&str]) -> Result<()> {
        match phrases.iter().find(|phrase| self.is(phrase)) {
            Some(phrase) => Err(SqlError::unsupported(phrase.trim_end_matches(" (").to_uppercase()).at(self.at())),
            None => Ok(()),
        }
    }

    /// Runs `parse` one level deeper. Levels that it adds with [`Parser::deepen`] end with it.
    pub fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.depth;
        self.deepen()?;
        let node = parse(self);
        self.depth = depth;
        node
    }

    /// Counts one more link of a chain such as `a + b + c`, which nests without recursion.
    pub fn deepen(&mut self) -> Result<()> {
        governor::spend(NODE)?;
        self.depth += 1;
        if self.depth > self.most_depth {
            let message =
                format!("the statement is nested deeper than limits.nesting_depth, which is {}", self.most_depth);
            return Err(SqlState::StatementTooComplex.error(message).at(self.at()));
        }
        Ok(())
    }

    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.take(",") {
            governor::check_room(if items.len() == items.capacity() { 2 * size_of_val(&items[..]) } else { NODE })?;
            items.push(item(self)?);
        }
        items.shrink_to_fit();
        Ok(items)
    }

    /// The list after `keyword`, or none if the keyword is not next.
    pub fn list_after<T>(&mut self, keyword: &str, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        if self.take(keyword) { self.list(item) } else { Ok(Vec::new()) }
    }

    pub fn after<T>(&mut self, keyword: &str, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        self.take(keyword).then(|| parse(self)).transpose()
    }

    pub fn parenthesized<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect("(")?;
        let node = self.nested(parse)?;
        self.expect(")")?;
        Ok(node)
    }

    pub fn with_text<T>(&mut self, parse: fn(&mut Self) -> Result<T>) -> Result<WithText<T>> {
        let start = self.token(0).span.start;
        let node = parse(self)?;
        Ok(WithText { node, text: self.text[start..self.tokens[self.next - 1].span.end].to_owned() })
    }

    pub fn is_name(&self, ahead: usize) -> bool {
        matches!(self.kind(ahead), Kind::Word | Kind::QuotedName(_))
    }

    pub fn is_clause_word(&self) -> bool {
        self.is_one_of(0, CLAUSE_WORDS)
    }

    /// Any word or quoted name.
    pub fn name(&mut self) -> Result<Ident> {
        let (name, quoted) = match self.kind(0) {
            Kind::QuotedName(name) => (name.as_str().into(), true),
            Kind::Word if self.dialect == Dialect::Postgres => (self.source(0).to_ascii_lowercase().into(), false),
            Kind::Word => (self.source(0).into(), false),
            _ => return Err(self.unexpected()),
        };
        let at = self.at();
        self.advance();
        Ok(Ident { name, quoted, at })
    }

    /// `(a, b)`, or nothing.
    pub fn optional_names(&mut self) -> Result<Vec<Ident>> {
        if self.is("(") { self.parenthesized(|parser| parser.list(Self::name)) } else { Ok(Vec::new()) }
    }

    pub fn path(&mut self) -> Result<Path> {
        let mut path = Path { qualifiers: Vec::new(), last: self.name()? };
        while self.is(".") && self.is_name(1) {
            self.advance();
            path.qualifiers.push(std::mem::replace(&mut path.last, self.name()?));
        }
        Ok(path)
    }

    pub fn alias_name(&mut self) -> Result<Option<Ident>> {
        let is_bare = self.is_name(0) && !self.is_clause_word() && !self.is_one_of(0, NOT_BARE_ALIASES);
        (is_bare || self.take("as")).then(|| self.name()).transpose()
    }

    pub fn text_constant(&mut self) -> Result<String> {
        let Kind::Text(text) = self.kind(0).clone() else { return Err(self.unexpected()) };
        self.advance();
        Ok(text)
    }

    /// A whole number, which may have a sign.
    pub fn integer(&mut self) -> Result<i64> {
        let sign = self.choose(&[("-", -1), ("+", 1)]).unwrap_or(1);
        let size: i64 = self.source(0).parse().map_err(|_| self.unexpected())?;
        self.advance();
        Ok(sign * size)
    }

    /// The number of the parameter that is next.
    pub fn parameter(&mut self, written: Option<usize>) -> Result<usize> {
        if *self.question_marks.get_or_insert(written.is_none()) != written.is_none() {
            return Err(syntax_error("a statement cannot have both ? and $n parameters", self.at()).fql(32));
        }
        let number = written.unwrap_or(self.parameter_count + 1);
        if number > usize::from(u16::MAX) {
            return Err(SqlState::ProgramLimitExceeded
                .error("a statement can have at most 65535 parameters")
                .at(self.at()));
        }
        self.parameter_count = self.parameter_count.max(number);
        self.advance();
        Ok(number)
    }
}
