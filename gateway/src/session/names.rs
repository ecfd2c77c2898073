//! Finding a prepared statement or a portal. The protocol's names are exact, and SQL's are found in any case.

use std::collections::HashMap;

use fmgate_storage::Name;

pub(super) trait Named {
    /// Whether PREPARE or DECLARE gave it its name, and no message of the protocol.
    fn is_named_in_sql(&self) -> bool;
}

/// What a name in SQL means. As in PostgreSQL, one without quotes stands for its lower case first.
pub(super) fn key_in_sql<'a, T: Named>(
    all: &'a HashMap<String, T>,
    name: &Name,
    is_quoted: bool,
) -> Option<&'a String> {
    let folded = (!is_quoted).then(|| all.get_key_value(&name.as_str().to_ascii_lowercase())).flatten();
    let any_case = || all.iter().find(|(key, item)| item.is_named_in_sql() && name.is(key));
    folded.or_else(|| all.get_key_value(name.as_str())).or_else(any_case).map(|(key, _)| key)
}
