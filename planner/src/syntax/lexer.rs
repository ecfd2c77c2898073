//! SQL text to tokens.

use std::ops::Range;

use super::long_values::Folding;
use crate::context::Dialect;
use crate::error::{Result, SqlError, SqlState};
use crate::governor::check_room;
use crate::values::excerpt;

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Kind {
    /// A keyword or an unquoted name; the parser tells which.
    Word,
    QuotedName(String),
    Text(String),
    Number,
    /// `X'41'`.
    Bytes(Vec<u8>),
    /// `.T.` or `.F.`.
    Logical(bool),
    /// `{03/09/2007}` or `{08:15:30}`: what stands between the braces.
    Braced(String),
    /// `$1`, or `None` for `?`.
    Parameter(Option<usize>),
    Symbol,
    /// `(1, 'a'), (2, 'b')`, late in a long VALUES.
    Rows,
    End,
}

#[derive(Debug, Clone)]
pub(super) struct Token {
    pub kind: Kind,
    pub span: Range<usize>,
}

/// Longer symbols come before their prefixes.
const SYMBOLS: &[&str] = &[
    "!~~*", "!~~", "!~*", "~~*", "->>", "::", "**", "||", "<=", ">=", "<>", "!=", "!~", "~*", "~~", "<<", ">>", "@>",
    "<@", "&&", "->", "=>", "(", ")", "[", "]", "{", "}", ",", ";", ".", "+", "-", "*", "/", "%", "^", "=", "<", ">",
    "~", "&", "|", "#", ":",
];

pub(super) fn syntax_error(message: impl Into<String>, at: usize) -> SqlError {
    SqlState::SyntaxError.error(message).fql(1).at(at)
}

pub(super) fn tokenize(text: &str, dialect: Dialect) -> Result<Vec<Token>> {
    let mut lexer = Lexer { text, at: 0, dialect };
    let (mut tokens, mut folding) = (Vec::<Token>::new(), Folding::default());
    loop {
        // A full vector doubles.
        check_room(if tokens.len() == tokens.capacity() { 2 * size_of_val(&tokens[..]) } else { size_of::<Token>() })?;
        lexer.skip_blanks()?;
        let start = lexer.at;
        let follows_name = tokens
            .last()
            .is_some_and(|last| last.span.end == start && matches!(last.kind, Kind::Word | Kind::QuotedName(_)));
        let kind = lexer.token(follows_name)?;
        let is_end = kind == Kind::End;
        tokens.push(Token { kind, span: start..lexer.at });
        if is_end {
            return Ok(tokens);
        }
        folding.follow(text, &mut tokens);
    }
}

fn starts_word(character: char) -> bool {
    character.is_ascii_alphabetic() || character == '_' || !character.is_ascii() && !character.is_whitespace()
}

fn continues_word(character: char) -> bool {
    starts_word(character) || character.is_ascii_digit() || character == '$'
}

struct Lexer<'a> {
    text: &'a str,
    at: usize,
    dialect: Dialect,
}

impl<'a> Lexer<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|character| !wanted(character)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    fn take(&mut self, prefix: &str) -> bool {
        let found = self.rest().get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
        self.at += if found { prefix.len() } else { 0 };
        found
    }

    fn next_character(&mut self) -> Option<char> {
        self.rest().chars().next().inspect(|character| self.at += character.len_utf8())
    }

    fn unterminated(&self, what: &str, start: usize) -> SqlError {
        syntax_error(format!("unterminated {what} at or near \"{}\"", excerpt(&self.text[start..])), start)
    }

    fn skip_blanks(&mut self) -> Result<()> {
        loop {
            self.take_while(|character| character.is_whitespace() || character == '\u{feff}');
            let start = self.at;
            if self.take("--") || self.take("//") {
                self.take_while(|character| character != '\n' && character != '\r');
            } else if self.take("/*") {
                let mut depth = 1;
                while depth > 0 {
                    if self.take("*/") {
                        depth -= 1;
                    } else if self.dialect == Dialect::Postgres && self.take("/*") {
                        depth += 1;
                    } else if self.next_character().is_none() {
                        return Err(self.unterminated("/* comment", start));
                    }
                }
            } else {
                return Ok(());
            }
        }
    }

    fn token(&mut self, follows_name: bool) -> Result<Kind> {
        let (start, rest) = (self.at, self.rest());
        let Some(first) = rest.chars().next() else { return Ok(Kind::End) };
        let then_digit = rest[first.len_utf8()..].starts_with(|next: char| next.is_ascii_digit());
        Ok(if self.take("'") || self.take("n'") {
            Kind::Text(self.quoted('\'', "quoted string", start)?)
        } else if self.take("e'") {
            Kind::Text(self.escaped(start)?)
        } else if self.take("x'") {
            let digits = self.quoted('\'', "binary constant", start)?;
            let invalid = |_| syntax_error("a binary constant needs pairs of hexadecimal digits", start).fql(45);
            Kind::Bytes(hex::decode(digits).map_err(invalid)?)
        } else if self.take("\"") {
            match self.quoted('"', "quoted identifier", start)? {
                name if name.is_empty() => return Err(syntax_error("zero-length delimited identifier", start)),
                name => Kind::QuotedName(name),
            }
        } else if starts_word(first) {
            self.take_while(continues_word);
            Kind::Word
        } else if first.is_ascii_digit() || first == '.' && then_digit {
            self.number(start)?
        } else if first == '.' && !follows_name && (self.take(".t.") || self.take(".f.")) {
            Kind::Logical(rest[1..].starts_with(['t', 'T']))
        } else if self.take("?") {
            Kind::Parameter(None)
        } else if self.take("$") {
            self.after_dollar(then_digit, start)?
        } else if first == '{' && rest[1..].trim_start().starts_with(|next: char| next.is_ascii_digit() || next == '-')
        {
            let end = rest.find('}').ok_or_else(|| self.unterminated("date or time constant", start))?;
            self.at += end + 1;
            Kind::Braced(rest[1..end].trim().to_owned())
        } else if SYMBOLS.iter().any(|symbol| symbol.starts_with(first) && self.take(symbol)) {
            Kind::Symbol
        } else {
            return Err(syntax_error(format!("syntax error at or near \"{first}\""), start));
        })
    }

    fn number(&mut self, start: usize) -> Result<Kind> {
        self.take_while(|digit| digit.is_ascii_digit());
        if self.take(".") {
            self.take_while(|digit| digit.is_ascii_digit());
        }
        let exponent = self.rest().strip_prefix(['e', 'E']).map(|rest| rest.strip_prefix(['+', '-']).unwrap_or(rest));
        if let Some(digits) = exponent.filter(|digits| digits.starts_with(|digit: char| digit.is_ascii_digit())) {
            self.at = self.text.len() - digits.len();
            self.take_while(|digit| digit.is_ascii_digit());
        }
        if !self.take_while(continues_word).is_empty() {
            let text = excerpt(&self.text[start..self.at]);
            let error = syntax_error(format!("trailing junk after numeric literal at or near \"{text}\""), start);
            return Err(error.hint("A name that starts with a digit needs double quotes."));
        }
        Ok(Kind::Number)
    }

    fn after_dollar(&mut self, is_parameter: bool, start: usize) -> Result<Kind> {
        if is_parameter {
            let digits = self.take_while(|digit| digit.is_ascii_digit());
            let number = digits.parse::<u16>().ok().filter(|number| *number > 0);
            let missing = || SqlState::UndefinedParameter.error(format!("there is no parameter ${}", excerpt(digits)));
            return Ok(Kind::Parameter(Some(number.ok_or_else(|| missing().at(start))?.into())));
        }
        self.take_while(|character| continues_word(character) && character != '$');
        if !self.take("$") {
            return Err(syntax_error("syntax error at or near \"$\"", start));
        }
        let tag = &self.text[start..self.at];
        let (body, _) = self.rest().split_once(tag).ok_or_else(|| self.unterminated("dollar-quoted string", start))?;
        self.at += body.len() + tag.len();
        Ok(Kind::Text(body.to_owned()))
    }

    /// The rest of a quoted token, in which a doubled quote stands for one.
    fn quoted(&mut self, quote: char, what: &str, start: usize) -> Result<String> {
        let mut value = String::new();
        loop {
            value.push_str(self.take_while(|character| character != quote));
            self.next_character().ok_or_else(|| self.unterminated(what, start))?;
            if !self.rest().starts_with(quote) {
                return Ok(value);
            }
            value.extend(self.next_character());
        }
    }

    /// The rest of `E'...'`.
    fn escaped(&mut self, start: usize) -> Result<String> {
        let invalid =
            || SqlState::CharacterNotInRepertoire.error("invalid escape sequence for encoding \"UTF8\"").at(start);
        let mut bytes = Vec::new();
        loop {
            bytes.extend_from_slice(self.take_while(|character| character != '\'' && character != '\\').as_bytes());
            match self.next_character() {
                None => return Err(self.unterminated("quoted string", start)),
                Some('\'') if self.take("'") => bytes.push(b'\''),
                Some('\'') => {
                    return String::from_utf8(bytes).ok().filter(|text| !text.contains('\0')).ok_or_else(invalid);
                }
                Some(_) => self.escape(&mut bytes).ok_or_else(invalid)?,
            }
        }
    }

    fn escape(&mut self, bytes: &mut Vec<u8>) -> Option<()> {
        if let Some((octal, _)) = self.digits(8, 3) {
            bytes.push(octal as u8);
            return Some(());
        }
        let character = match self.next_character()? {
            'x' => {
                bytes.push(self.digits(16, 2).map_or(b'x', |(value, _)| value as u8));
                return Some(());
            }
            letter @ ('u' | 'U') => {
                let wanted = if letter == 'u' { 4 } else { 8 };
                let (code, _) = self.digits(16, wanted).filter(|(_, count)| *count == wanted)?;
                match char::from_u32(code) {
                    Some(character) => character,
                    None => {
                        let (low, _) = self.take("\\u").then(|| self.digits(16, 4))??;
                        char::decode_utf16([code.try_into().ok()?, low as u16]).next()?.ok()?
                    }
                }
            }
            'b' => '\u{8}',
            'f' => '\u{c}',
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            other => other,
        };
        bytes.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        Some(())
    }

    /// The value and count of up to `most` digits.
    fn digits(&mut self, radix: u32, most: usize) -> Option<(u32, usize)> {
        let rest = self.rest();
        let count = rest.chars().take(most).take_while(|digit| digit.is_digit(radix)).count();
        self.at += count;
        Some((u32::from_str_radix(&rest[..count], radix).ok()?, count))
    }
}
