//! Upper and lower case, one character for one, as the C library gives them to PostgreSQL.

/// ß stays ß.
pub(crate) fn upper(character: char) -> char {
    // A Greek letter with an iota below has a capital of one character, beside the one of two that Rust gives.
    let shifted = |by| char::from_u32(u32::from(character) + by).unwrap_or(character);
    match (character, character.to_uppercase()) {
        ('ᾀ'..='ᾇ' | 'ᾐ'..='ᾗ' | 'ᾠ'..='ᾧ', _) => shifted(8),
        ('ᾳ' | 'ῃ' | 'ῳ', _) => shifted(9),
        (_, mut upper) if upper.len() == 1 => upper.next().unwrap_or(character),
        _ => character,
    }
}

/// İ becomes i.
pub(crate) fn lower(character: char) -> char {
    character.to_lowercase().next().unwrap_or(character)
}
