//! Arrays as text: `{1,NULL,"a b"}`.

use super::{excerpt, is_blank};
use crate::error::{Result, SqlError, SqlState};
use crate::governor::check_room;

/// The text of each element.
pub(crate) fn split(text: &str) -> Result<Vec<Option<String>>> {
    let malformed =
        || SqlState::InvalidTextRepresentation.error(format!("malformed array literal: \"{}\"", excerpt(text)));
    let (bounds, braces) = text.split_at(text.find('{').unwrap_or(0));
    let inner = braces
        .trim_matches(is_blank)
        .strip_prefix('{')
        .and_then(|rest| rest.strip_suffix('}'))
        .ok_or_else(malformed)?;
    let mut elements = Vec::new();
    let mut characters = inner.trim_start_matches(is_blank).chars().peekable();
    let mut more = characters.peek().is_some();
    while more {
        check_room(if elements.len() == elements.capacity() { 3 * size_of_val(&elements[..]) } else { 64 })?;
        while characters.next_if(|c| is_blank(*c)).is_some() {}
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
        element.truncate(element.trim_end_matches(is_blank).len().max(protected.unwrap_or(0)));
        if element.is_empty() && protected.is_none() {
            return Err(malformed());
        }
        elements.push((protected.is_some() || !element.eq_ignore_ascii_case("null")).then_some(element));
    }
    match bounds.replace(is_blank, "") {
        bounds if bounds.is_empty() || bounds == format!("[1:{}]=", elements.len()) => Ok(elements),
        bounds if bounds.starts_with('[') && !bounds.starts_with("[1:") => {
            Err(SqlError::unsupported("an array whose subscripts do not start at 1"))
        }
        _ => Err(malformed()),
    }
}

/// The text of an array of texts.
pub(crate) fn of_texts(elements: &[Option<&str>]) -> String {
    let mut out = vec![b'{'];
    for (place, element) in elements.iter().enumerate() {
        out.extend((place > 0).then_some(b','));
        match element {
            Some(text) => write_element(text.as_bytes(), &mut out),
            None => out.extend_from_slice(b"NULL"),
        }
    }
    out.push(b'}');
    String::from_utf8(out).unwrap_or_default()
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
