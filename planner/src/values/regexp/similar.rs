//! The patterns of SIMILAR TO.

use crate::error::{Result, SqlState};

/// The regular expression for a pattern. What stands between two escaped double quotes is its one group.
pub(crate) fn of_similar(pattern: &str, escape: &str) -> Result<String> {
    if escape.chars().nth(1).is_some() {
        return Err(SqlState::InvalidEscapeSequence.error("an escape must be empty or one character"));
    }
    let mut separators = ["){1,1}?(", "){1,1}(?:"].into_iter();
    let too_many = || SqlState::InvalidUseOfEscapeCharacter.error("a pattern can have only two escaped double quotes");
    // How many brackets are open, and where the first member of the outermost starts.
    let (mut out, mut characters, mut open, mut members) = ("^(?:".to_owned(), pattern.chars(), 0, 0);
    while let Some(character) = characters.next() {
        match character {
            _ if escape.starts_with(character) => match characters.next() {
                Some('"') if open == 0 => out.push_str(separators.next().ok_or_else(too_many)?),
                Some(escaped) => out.extend(['\\', escaped]),
                None => {}
            },
            '\\' => out.push_str(r"\\"),
            '[' => {
                out.push('[');
                members = if open == 0 { out.len() } else { members };
                open += 1;
            }
            _ if open > 0 => {
                open -= usize::from(character == ']' && !["", "^"].contains(&&out[members..]));
                out.push(character);
            }
            '%' => out.push_str(".*"),
            '_' => out.push('.'),
            '(' => out.push_str("(?:"),
            '.' | '^' | '$' => out.extend(['\\', character]),
            _ => out.push(character),
        }
    }
    Ok(out + ")$")
}
