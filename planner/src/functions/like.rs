//! The backslash in FileMaker's LIKE.

use super::Kernel;

/// A pattern as PostgreSQL would write it. A backslash escapes `_`, `%` and itself, and is plain before anything else.
pub(crate) const FILEMAKER_PATTERN: Kernel = Kernel::total("filemaker pattern", |args| {
    args.map1(|pattern: &str| {
        let (mut translated, mut characters) = (String::new(), pattern.chars().peekable());
        while let Some(character) = characters.next() {
            translated.push(character);
            if character == '\\' {
                translated.push(characters.next_if(|next| ['_', '%', '\\'].contains(next)).unwrap_or('\\'));
            }
        }
        Ok(translated)
    })
});
