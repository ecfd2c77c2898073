//! The rows of a long VALUES stay text until they are bound, since tokens and trees take a hundred times the room.
//!
//! The lexer folds each run of plain rows into one token. The parser checks their syntax, and keeps only their text.

use super::ast::{Expr, UnparsedRows};
use super::lexer::{Kind, Token};
use super::parser::Parser;
use crate::error::Result;

/// This many rows at the start of a VALUES are never folded.
const FIRST_ROWS: usize = 64;
/// A token holds about this much text.
const RUN_BYTES: usize = 32 << 10;
/// With these, a row has a subquery, which is numbered within its whole statement.
const QUERY_WORDS: [&str; 3] = ["select", "table", "with"];

/// Follows the tokens as they are made.
#[derive(Default)]
pub(super) struct Folding {
    /// How many rows the VALUES has had, if the last token was in one.
    rows: Option<usize>,
    depth: usize,
    /// The first token of the row, and whether it may be folded.
    row: (usize, bool),
}

impl Folding {
    /// Looks at the last token. If it ends a plain row, that joins the run before it.
    pub fn follow(&mut self, text: &str, tokens: &mut Vec<Token>) {
        let Some(last) = tokens.last() else { return };
        let (spelling, is_word) = (&text[last.span.clone()], last.kind == Kind::Word);
        let is_values = is_word && spelling.eq_ignore_ascii_case("values");
        let Some(rows) = self.rows else {
            self.rows = is_values.then_some(0);
            return;
        };
        match (spelling, self.depth) {
            ("(", 0) => (self.depth, self.row) = (1, (tokens.len() - 1, rows >= FIRST_ROWS)),
            ("(", _) => self.depth += 1,
            (")", 1) => {
                (self.depth, self.rows) = (0, Some(rows + 1));
                self.fold(text, tokens);
            }
            (",", 0) => {}
            (_, 0) => self.rows = is_values.then_some(0),
            (")", _) => self.depth -= 1,
            _ => {
                let is_query =
                    is_values || is_word && QUERY_WORDS.iter().any(|word| word.eq_ignore_ascii_case(spelling));
                self.row.1 &= !is_query && !matches!(last.kind, Kind::Parameter(_));
            }
        }
    }

    fn fold(&self, text: &str, tokens: &mut Vec<Token>) {
        let (first, is_plain) = self.row;
        if !is_plain || &text[tokens[first - 1].span.clone()] != "," {
            return;
        }
        let joins_run = tokens[first - 2].kind == Kind::Rows && tokens[first - 2].span.len() < RUN_BYTES;
        let first = if joins_run { first - 2 } else { first };
        let span = tokens[first].span.start..tokens[tokens.len() - 1].span.end;
        tokens.truncate(first);
        tokens.push(Token { kind: Kind::Rows, span });
    }
}

impl Parser<'_> {
    /// The run of rows that is next.
    pub(super) fn unparsed_rows(&mut self) -> Result<UnparsedRows> {
        let rows = UnparsedRows { text: self.source(0).to_owned(), at: self.at(), dialect: self.dialect };
        let mut inner = Parser::of_part(&rows.text, rows.at, rows.dialect)?;
        (inner.depth, inner.most_depth) = (self.depth, self.most_depth);
        inner.whole(|parser| parser.list(|parser| parser.written_row().map(drop)))?;
        self.mentions.system |= inner.mentions.system;
        self.mentions.user_object |= inner.mentions.user_object;
        self.advance();
        Ok(rows)
    }
}

impl UnparsedRows {
    pub(crate) fn parse(&self) -> Result<Vec<Vec<Expr>>> {
        Parser::of_part(&self.text, self.at, self.dialect)?.whole(|parser| parser.list(Parser::written_row))
    }
}
