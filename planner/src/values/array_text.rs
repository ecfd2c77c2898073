//! Arrays as text: `{1,NULL,"a b"}`.

use super::excerpt;
use crate::error::{Result, SqlError, SqlState};

/// The text of each element.
pub(crate) fn split(text: &str) -> Result<Vec<Option<String>>> {
    let malformed =
        || SqlState::InvalidTextRepresentation.error(format!("malformed array literal: \"{}\"", excerpt(text)));
    let inner = text.trim().strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).ok_or_else(malformed)?;
    let mut elements = Vec::new();
    let mut characters = inner.trim().chars().peekable();
    let mut more = characters.peek().is_some();
    while more {
        while characters.next_if(|c| c.is_whitespace()).is_some() {}
        // `protected` is how much of the element is quoted or escaped, and so safe from trimming.
        let (mut element, mut in_quotes, mut protected) = (String::new(), false, None);
        more = loop {
            match characters.next() {
                None if in_quotes => return Err(malformed()),
                None => break false,
                Some(',') if !in_quotes => break true,
                Some('{' | '}') if !in_quotes => return Err(SqlError::unsupported("an array of several dimensions")),
                Some('"') => (in_quotes, protected) = (!in_quotes, Some(element.len())),
                Some('\\') => {
                    element.push(characters.next().ok_or_else(malformed)?);
                    protected = Some(element.len());
                }
                Some(other) => element.push(other),
            }
        };
        element.truncate(element.trim_end().len().max(protected.unwrap_or(0)));
        if element.is_empty() && protected.is_none() {
            return Err(malformed());
        }
        elements.push((protected.is_some() || !element.eq_ignore_ascii_case("null")).then_some(element));
    }
    Ok(elements)
}

/// Appends one element's text, quoted if it needs to be.
pub(crate) fn write_element(text: &[u8], out: &mut Vec<u8>) {
    let special = |byte: &u8| byte.is_ascii_whitespace() || b"{},\"\\\x0b".contains(byte);
    if !text.is_empty() && !text.eq_ignore_ascii_case(b"null") && !text.iter().any(special) {
        return out.extend_from_slice(text);
    }
    out.push(b'"');
    for byte in text {
        out.extend(b"\"\\".contains(byte).then_some(b'\\'));
        out.push(*byte);
    }
    out.push(b'"');
}
