//! `to_char` for numbers, with PostgreSQL's templates and the signs of its locale C.

use datafusion::arrow::array::ArrayRef;

use super::Param::{Exact, Float, Of};
use super::date_format::{ordinal_ending, take_literal};
use super::{Args, Function, Input, TEXT};
use crate::error::{Result, SqlError, SqlState};
use crate::types::Type;
use crate::values::{Decimal, Digits};

/// The longest template.
const MAX_BYTES: usize = 10_000;

pub(super) const FUNCTIONS: &[Function] = &[
    Function::new(&["to_char"], &[Exact, TEXT], Type::Text, |args| {
        each(args, |value: Decimal| {
            Digits::parse(&value.to_string()).map_or(Number::Binary(f64::NAN, 0), Number::Exact)
        })
    }),
    Function::new(&["to_char"], &[Of(Type::Float4), TEXT], Type::Text, |args| {
        each(args, |value| Number::Binary(value, 6))
    }),
    Function::new(&["to_char"], &[Float, TEXT], Type::Text, |args| {
        each(args, |value: f64| {
            let exact = Digits::of_float(value).filter(|_| args.types[0] == Type::Number);
            exact.map_or(Number::Binary(value, 15), Number::Exact)
        })
    }),
];

/// Longer ones come before their prefixes. `B`, `C` and `SP` write nothing.
const PATTERNS: &[&str] =
    &[",", ".", "0", "9", "B", "C", "D", "EEEE", "FM", "G", "L", "MI", "PL", "PR", "RN", "SG", "SP", "S", "TH", "V"];

enum Number {
    Exact(Digits),
    /// A float, and how many of its digits count.
    Binary(f64, usize),
}

enum Piece {
    Literal(String),
    /// A pattern, and whether it is in upper case.
    Pattern(&'static str, bool),
}

#[derive(Default)]
struct Template {
    pieces: Vec<Piece>,
    /// The digits before and after the point.
    whole: usize,
    fraction: usize,
    /// The digits after `V`, which are among the whole ones.
    shift: usize,
    /// The first whole place that is padded with zeros, and how many places there are up to the last `0`.
    zeros_from: Option<usize>,
    zeros_until: usize,
    /// Whether `S` stands before the digits or after them.
    sign_leads: Option<bool>,
    /// The patterns that it has, once each.
    patterns: Vec<&'static str>,
}

fn each<'a, T: Input<'a>>(args: &'a Args, number: impl Fn(T) -> Number) -> Result<ArrayRef> {
    let mut known = ("", Template::default());
    args.map2(|value, template: &'a str| {
        if known.0 != template {
            known = (template, Template::parse(template)?);
        }
        known.1.write(&number(value))
    })
}

impl Number {
    /// Times ten to the power of `shift`, with at most so many places, and whether that is below zero.
    fn plain(&self, shift: usize, places: usize) -> (String, bool) {
        match self {
            Self::Binary(value, digits) => {
                let value = value * 10f64.powi(shift as i32);
                let places = places.min(digits.saturating_sub(format!("{:.0}", value.abs()).len()));
                (format!("{:.places$}", value.abs()).replace("inf", "Infinity"), value < 0.0)
            }
            Self::Exact(number) => {
                let units = rounded(number, number.magnitude() + (shift + places) as i64);
                let mut text = format!("{units:0>width$}", width = places + 1);
                if places > 0 {
                    text.insert(text.len() - places, '.');
                }
                (text, number.negative && !units.is_empty())
            }
        }
    }

    fn scientific(&self, places: usize) -> Option<String> {
        let (mantissa, exponent) = match self {
            Self::Binary(value, _) => {
                let text = format!("{value:.places$e}");
                text.split_once('e')
                    .and_then(|(mantissa, exponent)| Some((mantissa.to_owned(), exponent.parse().ok()?)))?
            }
            Self::Exact(number) => {
                let exponent = if number.digits.is_empty() { 0 } else { number.magnitude() - 1 };
                let scaled = Digits { digits: number.digits.clone(), exponent: number.exponent - exponent, ..*number };
                let (text, is_negative) = Self::Exact(scaled).plain(0, places);
                (if is_negative { format!("-{text}") } else { text }, exponent)
            }
        };
        Some(format!("{}{mantissa}e{exponent:+03}", if mantissa.starts_with('-') { "" } else { " " }))
    }
}

/// A number's first `count` digits, rounded halves away from zero, and with no leading zero.
fn rounded(number: &Digits, count: i64) -> String {
    let Ok(count) = usize::try_from(count) else { return String::new() };
    let kept: String = number.digits.chars().chain(std::iter::repeat('0')).take(count).collect();
    if number.digits.as_bytes().get(count).is_none_or(|next| *next < b'5') {
        return kept.trim_start_matches('0').to_owned();
    }
    let start = kept.trim_end_matches('9');
    let raised = start.bytes().last().map_or('1', |last| char::from(last + 1));
    format!("{}{raised}{}", &start[..start.len().saturating_sub(1)], "0".repeat(count - start.len()))
}

fn roman(number: &Number) -> String {
    let whole = match number {
        Number::Binary(value, _) => value.round_ties_even() as i64,
        Number::Exact(exact) => exact.at_scale(0).and_then(Decimal::to_i64).unwrap_or(0),
    };
    if !(1..4000).contains(&whole) {
        return "#".repeat(15);
    }
    let digit = |(unit, letters): (i64, &'static [u8; 3])| {
        let shape = ["", "0", "00", "000", "01", "1", "10", "100", "1000", "02"][(whole / unit % 10) as usize];
        shape.bytes().map(move |letter| char::from(letters[usize::from(letter - b'0')]))
    };
    [(1000, b"M??"), (100, b"CDM"), (10, b"XLC"), (1, b"IVX")].into_iter().flat_map(digit).collect()
}

impl Template {
    fn has(&self, pattern: &str) -> bool {
        self.patterns.contains(&pattern)
    }

    fn parse(mut rest: &str) -> Result<Self> {
        if rest.len() > MAX_BYTES {
            return Err(SqlState::ProgramLimitExceeded.error(format!("a template is longer than {MAX_BYTES} bytes")));
        }
        let (mut template, mut whole_before_sign) = (Self::default(), None);
        while !rest.is_empty() {
            let starts =
                |pattern: &&&str| rest.starts_with(**pattern) || rest.starts_with(&pattern.to_ascii_lowercase());
            let Some(spelled) = PATTERNS.iter().find(starts) else {
                template.pieces.push(Piece::Literal(take_literal(&mut rest)));
                continue;
            };
            let pattern = if *spelled == "D" { "." } else { *spelled };
            template.check(pattern)?;
            match (pattern, template.has(".")) {
                ("9" | "0", true) => template.fraction += 1,
                ("9" | "0", false) => {
                    template.zeros_from = template.zeros_from.or((pattern == "0").then_some(template.whole));
                    template.whole += 1;
                    template.shift += usize::from(pattern == "9" && template.has("V"));
                }
                ("S", false) => whole_before_sign = Some(template.whole - template.shift),
                _ => {}
            }
            if pattern == "0" {
                template.zeros_until = template.whole - template.shift + template.fraction;
            }
            template.pieces.push(Piece::Pattern(pattern, rest.starts_with(spelled)));
            template.patterns.extend((!template.has(pattern)).then_some(pattern));
            rest = &rest[spelled.len()..];
        }
        template.sign_leads =
            template.has("S").then(|| whole_before_sign.is_some_and(|before| before != template.whole));
        Ok(template)
    }

    /// Whether a pattern may follow the ones so far.
    fn check(&self, pattern: &str) -> Result<()> {
        let excluded: &[&str] = match pattern {
            "9" | "0" => &["PR"],
            "." => &[".", "V"],
            "V" => &["."],
            "S" => &["S", "MI", "PL", "SG", "PR"],
            "MI" | "PL" | "SG" => &["S"],
            "PR" => &["S", "MI", "PL", "SG"],
            "EEEE" => &["B", "FM", "S", "MI", "PL", "SG", "PR", "RN", "V"],
            _ => &[],
        };
        match excluded.iter().chain(&["EEEE"]).find(|earlier| self.has(earlier)) {
            Some(earlier) => {
                Err(SqlState::SyntaxError.error(format!("a template cannot have \"{pattern}\" after \"{earlier}\"")))
            }
            None => Ok(()),
        }
    }

    fn write(&self, number: &Number) -> Result<String> {
        if self.has("EEEE") {
            let marks = || format!(" {}.{}", "#".repeat(self.whole), "#".repeat(self.fraction + 4));
            return Ok(number.scientific(self.fraction).unwrap_or_else(marks));
        } else if self.has("RN") && ["9", "0", ".", "MI", "PL", "SG"].iter().any(|other| self.has(other)) {
            return Err(SqlError::unsupported("a template with RN and digits or signs"));
        }
        let (digits, is_negative) = number.plain(self.shift, self.fraction);
        let length = digits.find('.').unwrap_or(digits.len());
        let places = digits.len().saturating_sub(length + 1);
        let digits =
            if length > self.whole { format!("{}.{}", "#".repeat(self.whole), "#".repeat(places)) } else { digits };
        let mut cells = self.cells(&digits, places, is_negative).into_iter();
        let (mut text, mut after_digit, pad) = (String::new(), false, if self.has("FM") { "" } else { " " });
        for piece in &self.pieces {
            match *piece {
                Piece::Literal(ref literal) => text += literal,
                Piece::Pattern("9" | "0" | ".", _) => {
                    let Some((cell, is_digit)) = cells.next() else { break };
                    (text, after_digit) = (text + &cell, is_digit);
                }
                Piece::Pattern("," | "G", _) => text += if after_digit { "," } else { pad },
                Piece::Pattern("L", _) => text += " ",
                Piece::Pattern("MI", _) => text += if is_negative { "-" } else { pad },
                Piece::Pattern("PL", _) => text += if is_negative { pad } else { "+" },
                Piece::Pattern("SG", _) => text += if is_negative { "-" } else { "+" },
                Piece::Pattern(pattern @ ("RN" | "TH"), is_upper) => {
                    let word = match pattern {
                        "RN" => format!("{:>1$}", roman(number), 15 * pad.len()),
                        _ if is_negative || self.has(".") || self.has("RN") || digits.starts_with('#') => continue,
                        _ => ordinal_ending(&digits).to_owned(),
                    };
                    text += &if is_upper { word.to_ascii_uppercase() } else { word.to_ascii_lowercase() };
                }
                Piece::Pattern(..) => {}
            }
        }
        Ok(text)
    }

    /// What each place of a digit or of the point shows, with the signs that cling to it, and whether it is a digit.
    fn cells(&self, digits: &str, places: usize, is_negative: bool) -> Vec<(String, bool)> {
        let (is_bare, point) = (self.has("FM"), digits.find('.'));
        let (blanks, pad) = (self.whole - point.unwrap_or(digits.len()), if is_bare { "" } else { " " });
        // With FM, the fraction ends at its last digit that is not zero, or that a `0` asks for.
        let last_shown = point.filter(|_| is_bare && self.has(".")).map(|_| {
            let asked = self.zeros_until.saturating_sub(blanks).min(digits.len() - 1);
            asked.max(digits.trim_end_matches('0').len() - 1)
        });
        let hides_zero = self.zeros_from.is_none() && digits.starts_with('0') && places > 0;
        let keeps_zero = last_shown.is_some() && last_shown == point;
        let own = digits.chars().enumerate().map(|(at, digit)| match digit {
            '.' => (".".to_owned(), false),
            _ if last_shown.is_some_and(|last| at > last) => (String::new(), false),
            _ if at == 0 && hides_zero => (if keeps_zero { "0" } else { pad }.to_owned(), false),
            _ => (digit.to_string(), true),
        });
        let first_zero = self.zeros_from.unwrap_or(blanks).min(blanks);
        let padding =
            (0..blanks).map(|at| if at < first_zero { (pad.to_owned(), false) } else { ("0".to_owned(), true) });
        let mut cells: Vec<_> = padding.chain(own).collect();
        let (before, after) = match (self.sign_leads, is_negative) {
            (Some(true), _) => (if is_negative { "-" } else { "+" }, ""),
            (Some(false), _) => ("", if is_negative { "-" } else { "+" }),
            _ if self.has("MI") || self.has("SG") => ("", ""),
            (None, true) => {
                if self.has("PR") {
                    ("<", ">")
                } else {
                    ("-", "")
                }
            }
            (None, false) if self.has("PR") => (pad, pad),
            (None, false) => (pad, ""),
        };
        if let Some((cell, _)) = cells.get_mut(first_zero + usize::from(hides_zero && !keeps_zero)) {
            cell.insert_str(0, before);
        }
        let last = last_shown
            .map_or((self.whole + places + usize::from(self.has("."))).saturating_sub(1), |last| blanks + last);
        if let Some((cell, _)) = cells.get_mut(last) {
            cell.push_str(after);
        }
        if last_shown.is_some() {
            cells.resize(cells.len().max(self.whole + self.fraction + 1), Default::default());
        }
        cells
    }
}
