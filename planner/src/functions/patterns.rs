//! LIKE patterns.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, BooleanArray, Scalar};
use datafusion::arrow::compute::ilike;
use memchr::memmem::Finder;

use super::Kernel;
use crate::error::{Result, SqlError, SqlState};
use crate::governor;
use crate::values::letter_case;

/// A LIKE pattern with any escape character, or with none, as Arrow's pattern whose escape is a backslash.
pub(crate) const LIKE_PATTERN: Kernel = Kernel::total("like pattern", |args| {
    args.map2(|pattern: &str, escape: &str| {
        let invalid = |message| SqlState::InvalidEscapeSequence.error(message);
        if escape.chars().nth(1).is_some() {
            return Err(invalid("an escape must be empty or one character"));
        }
        let (mut translated, mut characters) = (String::new(), pattern.chars());
        while let Some(mut character) = characters.next() {
            let is_escaped = escape.starts_with(character);
            if is_escaped {
                character =
                    characters.next().ok_or_else(|| invalid("LIKE pattern must not end with escape character"))?;
            }
            translated.extend((character == '\\' || is_escaped && "%_".contains(character)).then_some('\\'));
            translated.push(character);
        }
        Ok(translated)
    })
});

/// Arrow compiles a pattern to an expression, whose search cannot be interrupted. So it gets only short, constant ones.
pub(crate) const LONGEST_COMPILED: usize = 100;

/// LIKE for any pattern of Arrow's. The third argument is whether case is ignored.
pub(crate) const MATCHES: Kernel = Kernel::total("like any pattern", |args| {
    let (texts, patterns) = (args.arrays[0].as_string_view(), args.arrays[1].as_string_view());
    let is_short = patterns.len() == 1 && patterns.value(0).len() <= LONGEST_COMPILED;
    // Beyond ASCII, Arrow folds case by other rules than `lower`.
    if is_short
        && texts.len() == args.rows
        && args.values(2)?.get(0) == Some(true)
        && patterns.is_ascii()
        && texts.is_ascii()
    {
        return Ok(Arc::new(ilike(texts, &Scalar::new(patterns))?));
    }
    args.map3(matches)
});

/// After a mismatch, the last `%` takes one more character. Earlier ones never need to.
fn matches(text: &str, pattern: &str, ignores_case: bool) -> Result<bool> {
    let fold = |character| if ignores_case { letter_case::lower(character) } else { character };
    let (mut text, mut pattern, mut retry) = (text.chars(), pattern.chars(), None);
    loop {
        governor::spend(4)?;
        let fits = match pattern.next() {
            Some('%') if pattern.as_str().is_empty() => return Ok(true),
            Some('%') => {
                retry = Some((text.clone(), pattern.clone()));
                true
            }
            None if text.as_str().is_empty() => return Ok(true),
            None => false,
            Some('_') => text.next().is_some(),
            Some('\\') => text.next().is_some_and(|own| Some(fold(own)) == pattern.next().map(fold)),
            Some(wanted) => text.next().is_some_and(|own| fold(own) == fold(wanted)),
        };
        if !fits {
            let Some((rest, after)) = retry.as_mut().filter(|(rest, _)| !rest.as_str().is_empty()) else {
                return Ok(false);
            };
            rest.next();
            (text, pattern) = (rest.clone(), after.clone());
        }
    }
}

/// Whether a pattern of Arrow's is plain parts with `%` between them, for which Arrow would compile an expression.
pub(crate) fn is_parts_in_order(pattern: &str) -> bool {
    !pattern.contains(['_', '\\']) && pattern.trim_matches('%').contains('%')
}

/// LIKE, for a constant pattern that [`is_parts_in_order`].
pub(crate) const HAS_PARTS_IN_ORDER: Kernel = Kernel::total("like", |args| {
    let (texts, pattern) = (args.expanded(0)?, args.arrays[1].as_string_view().value(0));
    let parts: Vec<_> = pattern.split('%').map(str::as_bytes).collect();
    let [first, middle @ .., last] = parts.as_slice() else { return Err(SqlError::internal("a pattern without %")) };
    let finders: Vec<_> = middle.iter().map(Finder::new).collect();
    let matches = |text: &str| {
        let inner = text.as_bytes().strip_prefix(*first)?.strip_suffix(*last)?;
        finders.iter().try_fold(inner, |rest, part| Some(&rest[part.find(rest)? + part.needle().len()..])).map(drop)
    };
    Ok(Arc::new(BooleanArray::from_unary(texts.as_string_view(), |text| matches(text).is_some())))
});
