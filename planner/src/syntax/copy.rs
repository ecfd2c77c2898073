//! COPY, with its options in the present form and in the old one without parentheses.

use super::ast::{
    CopyFormat, CopyKind, DataStatement, Expr, ExprKind, Ident, Path, Query, QueryBody, Select, SelectItem, TableRef,
    Target,
};
use super::lexer::{Kind, syntax_error};
use super::parser::Parser;
use crate::access::denied;
use crate::error::{Result, SqlError, SqlState};

/// The options as they were given.
#[derive(Default)]
struct Options {
    kind: Option<CopyKind>,
    delimiter: Option<u8>,
    null: Option<String>,
    header: Option<&'static str>,
    quote: Option<u8>,
    escape: Option<u8>,
    force_quote: Option<Vec<Ident>>,
    force_not_null: Vec<Ident>,
    force_null: Vec<Ident>,
}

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
        let statement = if self.is("(") {
            let query = self.parenthesized(Self::query)?;
            self.expect("to")?;
            DataStatement::Query(query)
        } else {
            let table = self.table_path()?;
            let targets =
                if self.is("(") { self.parenthesized(|parser| parser.list(Self::target))? } else { Vec::new() };
            if self.take("from") {
                return Ok(DataStatement::CopyIn { table, targets, format: self.copy_format("stdin")? });
            }
            self.expect("to")?;
            select_from(table, targets)
        };
        Ok(DataStatement::CopyOut { statement: Box::new(statement), format: self.copy_format("stdout")? })
    }

    fn copy_format(&mut self, stream: &str) -> Result<CopyFormat> {
        let at = self.at();
        if self.is("program") || matches!(self.kind(0), Kind::Text(_)) {
            let error = denied("COPY cannot use the server's files or programs");
            return Err(error.hint("Use STDIN or STDOUT, as psql's \\copy does.").at(at));
        }
        self.expect(stream)?;
        self.take("with");
        let mut options = Options::default();
        if self.is("(") {
            self.parenthesized(|parser| parser.list(|parser| parser.copy_option(&mut options)))?;
        } else {
            while !self.at_statement_end() && !self.is("where") {
                self.copy_option(&mut options)?;
            }
        }
        if self.is("where") {
            return Err(SqlError::unsupported("COPY with WHERE").at(self.at()));
        }
        options.checked(stream == "stdin").map_err(|message| SqlState::InvalidParameterValue.error(message).at(at))
    }

    fn copy_option(&mut self, options: &mut Options) -> Result<()> {
        let spelled_out =
            [("force quote", "force_quote"), ("force not null", "force_not_null"), ("force null", "force_null")];
        let at = self.at();
        let mut name = match self.choose(&spelled_out) {
            Some(name) => name.to_owned(),
            None => self.name()?.name.as_str().to_lowercase(),
        };
        self.take("as");
        if name == "format" {
            name = self.copy_word()?;
        }
        match name.as_str() {
            "text" => options.kind = Some(CopyKind::Text),
            "csv" => options.kind = Some(CopyKind::Csv),
            "binary" => options.kind = Some(CopyKind::Binary),
            "delimiter" => options.delimiter = Some(self.copy_character()?),
            "quote" => options.quote = Some(self.copy_character()?),
            "escape" => options.escape = Some(self.copy_character()?),
            "null" => options.null = Some(self.text_constant()?),
            "header" if self.take("match") => options.header = Some("match"),
            "header" => options.header = self.copy_switch().then_some("any"),
            // Rows here never need freezing later, which is the work that it asks to save.
            "freeze" => drop(self.copy_switch()),
            "encoding" if self.copy_word()?.replace('-', "") == "utf8" => {}
            "encoding" => return Err(SqlError::unsupported("COPY in an encoding other than UTF8").at(at)),
            "force_quote" => options.force_quote = Some(if self.take("*") { Vec::new() } else { self.copy_columns()? }),
            "force_not_null" => options.force_not_null = self.copy_columns()?,
            "force_null" => options.force_null = self.copy_columns()?,
            _ => return Err(syntax_error(format!("option \"{name}\" not recognized"), at)),
        }
        Ok(())
    }

    fn copy_word(&mut self) -> Result<String> {
        Ok(if self.is_name(0) { self.name()?.name.to_string() } else { self.text_constant()? }.to_lowercase())
    }

    fn copy_switch(&mut self) -> bool {
        self.take_one_of(&["true", "on", "1", "'true'", "'on'"]).is_some()
            || self.take_one_of(&["false", "off", "0", "'false'", "'off'"]).is_none()
    }

    fn copy_character(&mut self) -> Result<u8> {
        let at = self.at();
        match self.text_constant()?.as_bytes() {
            [byte] if !b"\r\n".contains(byte) => Ok(*byte),
            _ => Err(SqlState::InvalidParameterValue
                .error("this COPY option takes one single-byte character, and no line end")
                .at(at)),
        }
    }

    fn copy_columns(&mut self) -> Result<Vec<Ident>> {
        if self.is("(") { self.optional_names() } else { self.list(Self::name) }
    }
}

impl Options {
    fn checked(self, is_in: bool) -> Result<CopyFormat, &'static str> {
        let kind = self.kind.unwrap_or(CopyKind::Text);
        let (is_csv, forces_input) =
            (kind == CopyKind::Csv, !self.force_null.is_empty() || !self.force_not_null.is_empty());
        let (delimiter, quote) =
            (self.delimiter.unwrap_or(if is_csv { b',' } else { b'\t' }), self.quote.unwrap_or(b'"'));
        let null = self.null.clone().unwrap_or_else(|| if is_csv { "" } else { "\\N" }.to_owned());
        let mistakes = [
            (
                kind == CopyKind::Binary && (self.delimiter.is_some() || self.null.is_some() || self.header.is_some()),
                "DELIMITER, NULL and HEADER are not for the binary format",
            ),
            (
                !is_csv && (self.quote.or(self.escape).is_some() || self.force_quote.is_some() || forces_input),
                "QUOTE, ESCAPE and the FORCE options are only for CSV",
            ),
            (
                if is_in { self.force_quote.is_some() } else { forces_input || self.header == Some("match") },
                "an option is for the other direction of COPY",
            ),
            (
                if is_csv {
                    delimiter == quote
                } else {
                    delimiter.is_ascii_alphanumeric() || b"\\.".contains(&delimiter)
                },
                "COPY cannot have this delimiter",
            ),
            (
                null.bytes().any(|byte| [delimiter, b'\r', b'\n'].contains(&byte) || is_csv && byte == quote),
                "COPY's NULL text cannot hold the delimiter, the quote or a line end",
            ),
        ];
        if let Some((_, message)) = mistakes.iter().find(|(is_made, _)| *is_made) {
            return Err(message);
        }
        let Self { header, escape, force_quote, force_not_null, force_null, .. } = self;
        let (header, header_must_match, escape) = (header.is_some(), header == Some("match"), escape.unwrap_or(quote));
        Ok(CopyFormat {
            kind,
            delimiter,
            null,
            header,
            header_must_match,
            quote,
            escape,
            force_quote,
            force_not_null,
            force_null,
        })
    }
}
