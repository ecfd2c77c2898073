//! COPY, with its options in the present form and in the old one without parentheses.

use super::ast::{
    CopyKind, DataStatement, Expr, ExprKind, Ident, Path, Query, QueryBody, Select, SelectItem, TableRef, Target,
};
use super::copy_options::CopyOptions;
use super::lexer::{Kind, syntax_error};
use super::parser::Parser;
use crate::access::denied;
use crate::error::{Result, SqlError, SqlState};
use crate::values::{Encoding, excerpt};

const FORMATS: &[(&str, CopyKind)] = &[("text", CopyKind::Text), ("csv", CopyKind::Csv), ("binary", CopyKind::Binary)];

fn select_from(table: Path, targets: Vec<Target>) -> DataStatement {
    let item = |Target { column, repetition }: Target| {
        let at = column.at();
        let column = Expr { kind: ExprKind::Column(column), at };
        let expr = match repetition {
            Some(number) => Expr { kind: ExprKind::Subscript(Box::new(column), Box::new(number)), at },
            None => column,
        };
        SelectItem::Expr { expr, alias: None }
    };
    let mut items: Vec<_> = targets.into_iter().map(item).collect();
    if items.is_empty() {
        items.push(SelectItem::Everything { of: None, at: table.at() });
    }
    let select = Select { items, from: vec![TableRef::Named { path: table, alias: None }], ..Select::default() };
    let body = QueryBody::Select(Box::new(select));
    DataStatement::Query(Query::of(Vec::new(), body))
}

impl Parser<'_> {
    pub fn copy(&mut self) -> Result<DataStatement> {
        let mut options = CopyOptions::default();
        let statement = if self.is("(") {
            self.parenthesized(Self::copied_statement)?
        } else {
            // A table may be called so, too.
            if self.is_name(1) && !self.is_one_of(1, &["from", "to"]) && self.take("binary") {
                options.kind = Some(CopyKind::Binary);
            }
            let table = self.table_path()?;
            let targets =
                if self.is("(") { self.parenthesized(|parser| parser.list(Self::target))? } else { Vec::new() };
            if self.take("from") {
                let at = self.at();
                self.copy_options(&mut options)?;
                if self.is("where") {
                    return Err(SqlError::unsupported("COPY with WHERE").at(self.at()));
                }
                let format = options.checked(true).map_err(|error| error.at(at))?;
                return Ok(DataStatement::CopyIn { table, targets, format });
            }
            select_from(table, targets)
        };
        self.expect("to")?;
        let at = self.at();
        self.copy_options(&mut options)?;
        let format = options.checked(false).map_err(|error| error.at(at))?;
        Ok(DataStatement::CopyOut { statement: Box::new(statement), format })
    }

    fn copied_statement(&mut self) -> Result<DataStatement> {
        let (at, statement) = (self.at(), self.query_or_write()?);
        let returning = match &statement {
            DataStatement::Insert(insert) => &insert.returning,
            DataStatement::Update(update) => &update.rows.returning,
            DataStatement::Delete(delete) => &delete.rows.returning,
            _ => return Ok(statement),
        };
        if returning.is_empty() {
            return Err(SqlState::FeatureNotSupported.error("COPY query must have a RETURNING clause").at(at));
        }
        Ok(statement)
    }

    /// From STDIN or STDOUT on. As in PostgreSQL, either word means the client.
    fn copy_options(&mut self, options: &mut CopyOptions) -> Result<()> {
        if self.is("program") || matches!(self.kind(0), Kind::Text(_)) {
            let error = denied("COPY cannot use the server's files or programs");
            return Err(error.hint("Use STDIN or STDOUT, as psql's \\copy does.").at(self.at()));
        }
        self.take_one_of(&["stdin", "stdout"]).ok_or_else(|| self.unexpected().hint("Expected STDIN or STDOUT."))?;
        if self.take_one_of(&["using delimiters", "delimiters"]).is_some() {
            options.delimiter = Some(self.copy_character()?);
        }
        self.take("with");
        if self.is("(") {
            return self.parenthesized(|parser| parser.list(|parser| parser.copy_option(options, true))).map(drop);
        }
        while !self.at_statement_end() && !self.is("where") {
            self.copy_option(options, false)?;
        }
        Ok(())
    }

    fn copy_option(&mut self, options: &mut CopyOptions, is_listed: bool) -> Result<()> {
        let spelled_out =
            [("force quote", "force_quote"), ("force not null", "force_not_null"), ("force null", "force_null")];
        let at = self.at();
        let name = match self.choose(&spelled_out) {
            Some(name) => name.to_owned(),
            None => self.name()?.name.as_str().to_lowercase(),
        };
        self.take("as");
        let format =
            |name: &str| FORMATS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, kind)| *kind);
        let is_repeated = match name.as_str() {
            _ if let Some(kind) = format(&name) => options.kind.replace(kind).is_some(),
            "format" => {
                let word = self.copy_word()?;
                let unknown = format!("COPY format \"{}\" not recognized", excerpt(&word));
                let kind = format(&word).ok_or_else(|| SqlState::InvalidParameterValue.error(unknown).at(at))?;
                options.kind.replace(kind).is_some()
            }
            "delimiter" => options.delimiter.replace(self.copy_character()?).is_some(),
            "quote" => options.quote.replace(self.copy_character()?).is_some(),
            "escape" => options.escape.replace(self.copy_character()?).is_some(),
            "null" => options.null.replace(if is_listed { self.copy_word()? } else { self.text_constant()? }).is_some(),
            "header" => {
                options.header_must_match = self.take_one_of(&["match", "'match'", "\"match\""]).is_some();
                options.header.replace(options.header_must_match || self.copy_switch()).is_some()
            }
            "freeze" => options.freeze.replace(self.copy_switch()).is_some(),
            "encoding" => {
                let encoding = Encoding::named(&self.copy_word()?).map_err(|error| error.at(at))?;
                options.encoding.replace(encoding).is_some()
            }
            "force_quote" => {
                options.force_quote.replace(if self.take("*") { Vec::new() } else { self.copy_columns()? }).is_some()
            }
            "force_not_null" => options.force_not_null.replace(self.copy_columns()?).is_some(),
            "force_null" => options.force_null.replace(self.copy_columns()?).is_some(),
            _ => return Err(syntax_error(format!("option \"{name}\" not recognized"), at)),
        };
        if is_repeated { Err(syntax_error("conflicting or redundant options", at)) } else { Ok(()) }
    }

    /// A name, a number or a quoted text.
    fn copy_word(&mut self) -> Result<String> {
        let word = match self.kind(0) {
            Kind::Word | Kind::Number => self.source(0).to_ascii_lowercase(),
            Kind::Text(text) | Kind::QuotedName(text) => text.clone(),
            _ => return Err(self.unexpected()),
        };
        self.advance();
        Ok(word)
    }

    fn copy_switch(&mut self) -> bool {
        self.take_one_of(&["true", "on", "1", "'true'", "'on'"]).is_some()
            || self.take_one_of(&["false", "off", "0", "'false'", "'off'"]).is_none()
    }

    fn copy_character(&mut self) -> Result<u8> {
        let at = self.at();
        let (state, mistake) = match self.copy_word()?.as_bytes() {
            [b'\r' | b'\n'] => (SqlState::InvalidParameterValue, "cannot be a line end"),
            [byte] => return Ok(*byte),
            _ => (SqlState::FeatureNotSupported, "must be a single one-byte character"),
        };
        Err(state.error(format!("this COPY option {mistake}")).at(at))
    }

    fn copy_columns(&mut self) -> Result<Vec<Ident>> {
        let column = |parser: &mut Self| match (parser.at(), parser.is_name(0)) {
            (_, true) => parser.name(),
            (at, false) => Ok(Ident { name: parser.text_constant()?.as_str().into(), quoted: true, at }),
        };
        if self.is("(") { self.parenthesized(|parser| parser.list(column)) } else { self.list(Self::name) }
    }
}
