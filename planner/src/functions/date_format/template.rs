//! The pieces of a template.

use crate::values::is_blank;

/// Longer ones come before their prefixes.
const PATTERNS: &[&str] = &[
    "A.D.", "A.M.", "B.C.", "P.M.", "AM", "PM", "AD", "BC", "CC", "DAY", "DDD", "DD", "DY", "D", "FF1", "FF2", "FF3",
    "FF4", "FF5", "FF6", "FX", "HH24", "HH12", "HH", "IDDD", "ID", "IW", "IYYY", "IYY", "IY", "I", "J", "MI", "MM",
    "MONTH", "MON", "MS", "OF", "Q", "RM", "SSSSS", "SSSS", "SS", "TZH", "TZM", "TZ", "US", "WW", "W", "Y,YYY", "YYYY",
    "YYY", "YY", "Y",
];

pub(super) const ROMAN_MONTHS: [&str; 12] = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"];

#[derive(Clone, Copy)]
pub(super) enum Piece {
    /// A blank or a punctuation mark, outside quotes.
    Separator(char),
    Literal(char),
    Field(Field),
}

#[derive(Clone, Copy)]
pub(super) struct Field {
    /// In upper case.
    pub pattern: &'static str,
    pub case: Case,
    /// `FM`.
    pub is_bare: bool,
    /// `TM`, which in English only takes the padding off a name.
    pub is_translated: bool,
    /// `TH` or `th`.
    pub ordinal: Option<Case>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Case {
    Upper,
    Lower,
    Title,
}

pub(super) fn is_separator(character: char) -> bool {
    character.is_ascii_punctuation() || is_blank(character)
}

/// Takes a pattern off the front. It is all in one case, except that a name may be asked for as `Month`.
fn take(rest: &mut &str, pattern: &str) -> Option<Case> {
    let spelled = rest.get(..pattern.len()).filter(|start| start.eq_ignore_ascii_case(pattern))?;
    let is_lower = |part: &str| !part.contains(char::is_uppercase);
    let case = match pattern {
        _ if spelled == pattern => Case::Upper,
        _ if is_lower(spelled) => Case::Lower,
        "DAY" | "DY" | "MONTH" | "MON" if is_lower(&spelled[1..]) => Case::Title,
        _ => return None,
    };
    *rest = &rest[pattern.len()..];
    Some(case)
}

pub(super) fn pieces(mut rest: &str) -> Vec<Piece> {
    let mut pieces = Vec::new();
    while !rest.is_empty() {
        let is_bare = take(&mut rest, "FM").is_some();
        let is_translated = !is_bare && take(&mut rest, "TM").is_some();
        if let Some((pattern, case)) = PATTERNS.iter().find_map(|pattern| Some((*pattern, take(&mut rest, pattern)?))) {
            let ordinal = take(&mut rest, "TH");
            if ordinal.is_none() {
                // PostgreSQL knows SP, and spells nothing out.
                rest = rest.strip_prefix("SP").unwrap_or(rest);
            }
            pieces.push(Piece::Field(Field { pattern, case, is_bare, is_translated, ordinal }));
        } else {
            let is_quoted = rest.starts_with('"');
            let piece =
                |next| if !is_quoted && is_separator(next) { Piece::Separator(next) } else { Piece::Literal(next) };
            pieces.extend(take_literal(&mut rest).chars().map(piece));
        }
    }
    pieces
}

/// Takes one character off the front of a template, or all that stands in double quotes there.
pub(in crate::functions) fn take_literal(rest: &mut &str) -> String {
    let (mut characters, mut text) = (rest.chars(), String::new());
    match characters.next() {
        Some('\\') if characters.as_str().starts_with('"') => text.extend(characters.next()),
        Some('"') => {
            while let Some(next) = characters.next().filter(|next| *next != '"') {
                text.push(if next == '\\' { characters.next().unwrap_or(next) } else { next });
            }
        }
        other => text.extend(other),
    }
    *rest = characters.as_str();
    text
}
