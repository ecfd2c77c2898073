//! Names that differ only by case, and names that are nearly right.

use fmgate_storage::Name;

use super::Binder;
use crate::context::Dialect;
use crate::error::SqlError;
use crate::syntax::ast::Ident;

/// Longer names are not compared letter by letter. No column or table has one.
const LONGEST_COMPARED: usize = 400;

pub(super) fn is_spelled(name: &Name, written: &Name) -> bool {
    name.as_str() == written.as_str()
}

/// The items that have this name. If some are spelled exactly so, the others do not count.
pub(super) fn best_named<T>(
    items: impl Iterator<Item = T>,
    name_of: impl Fn(&T) -> Option<&Name>,
    written: &Name,
) -> Vec<T> {
    let is_exact = |item: &T| name_of(item).is_some_and(|name| is_spelled(name, written));
    let mut named: Vec<_> = items.filter(|item| name_of(item) == Some(written)).collect();
    if named.iter().any(is_exact) {
        named.retain(is_exact);
    }
    named
}

/// Whether a name means `exact` for its spelling, although `usual` would otherwise go before it.
pub(super) fn spells_only(written: &Ident, exact: &Name, usual: &Name) -> bool {
    is_spelled(exact, &written.name) && !is_spelled(usual, &written.name)
}

impl Binder<'_> {
    /// The same, where the choice changes which rows there are. A FileMaker query must then quote the name.
    pub(super) fn prefers(&self, written: &Ident, exact: &Name, usual: &Name) -> bool {
        (written.quoted || self.locale.dialect != Dialect::FileMaker) && spells_only(written, exact, usual)
    }
}

/// Adds the nearest of the known names to an error, if one is near.
pub(super) fn suggest<'a>(error: SqlError, written: &Name, known: impl Iterator<Item = &'a Name>) -> SqlError {
    let letters = |name: &Name| name.as_str().to_lowercase().chars().take(LONGEST_COMPARED).collect::<Vec<_>>();
    let typed = letters(written);
    let nearness = |name: &'a Name| {
        let own = letters(name);
        // `Part Number` without quotes is read as `Part` and an alias.
        let is_first_word =
            own.strip_prefix(&*typed).and_then(<[_]>::first).is_some_and(|next| !next.is_alphanumeric());
        let edits = if is_first_word { 1 } else { edits_between(&typed, &own) };
        (is_first_word || edits <= typed.len() / 3).then_some((edits, name))
    };
    match known.filter_map(nearness).min_by_key(|(edits, _)| *edits) {
        Some((_, name)) => {
            let needs_quotes = name.as_str().contains(|letter: char| !letter.is_alphanumeric() && letter != '_');
            let why = if needs_quotes { " This name needs its double quotes." } else { "" };
            error.hint(format!("Did you mean \"{}\"?{why}", name.as_str().replace('"', "\"\"")))
        }
        None => error,
    }
}

/// How many letters must be added, dropped, changed, or swapped with their neighbours.
fn edits_between(a: &[char], b: &[char]) -> usize {
    let (mut older, mut last) = (Vec::new(), Vec::from_iter(0..=b.len()));
    for (row, letter) in a.iter().enumerate() {
        let mut next = vec![row + 1];
        for (place, other) in b.iter().enumerate() {
            let is_swap = row > 0 && place > 0 && (*letter, *other) == (b[place - 1], a[row - 1]);
            let changed = if is_swap { older[place - 1] + 1 } else { last[place] + usize::from(letter != other) };
            next.push(changed.min(last[place + 1] + 1).min(next[place] + 1));
        }
        older = std::mem::replace(&mut last, next);
    }
    last[b.len()]
}
