//! Sets of characters, with the members that they have in PostgreSQL under the locale C.UTF-8.

use std::sync::LazyLock;

use regex_syntax::hir::{self, ClassUnicode, ClassUnicodeRange, HirKind};

use crate::values::letter_case::{lower, upper};

const ALPHANUMERIC: &str = r"\p{Alphabetic}\p{Nd}";
const SPACE: &str = r"\s--[\x{85}\x{a0}\x{2007}\x{202f}]";
const PRINTABLE: &str = r"^\p{Cc}\p{Cn}\p{Zl}\p{Zp}";

static NAMED: LazyLock<Vec<(&str, ClassUnicode)>> = LazyLock::new(|| {
    let classes = [
        ("alnum", ALPHANUMERIC),
        ("alpha", &format!("{ALPHANUMERIC}--0-9")),
        ("ascii", r"\x00-\x7f"),
        ("blank", r" \t"),
        ("cntrl", r"\p{Cc}"),
        ("digit", "0-9"),
        ("graph", &format!("[{PRINTABLE}]--[{SPACE}]")),
        ("lower", r"\p{Lowercase}ǅǈǋǲ"),
        ("print", PRINTABLE),
        ("punct", &format!("[{PRINTABLE}]--[{SPACE}]--[{ALPHANUMERIC}]")),
        ("space", SPACE),
        ("upper", r"\p{Uppercase}\p{Lt}"),
        ("word", &format!("{ALPHANUMERIC}_")),
        ("xdigit", "0-9a-fA-F"),
    ];
    classes.map(|(name, members)| (name, of_unicode_tables(members))).into()
});

static CASED: LazyLock<ClassUnicode> = LazyLock::new(|| of_unicode_tables(r"\p{Changes_When_Casemapped}"));

fn of_unicode_tables(members: &str) -> ClassUnicode {
    match regex_syntax::parse(&format!("[{members}]")).map(hir::Hir::into_kind) {
        Ok(HirKind::Class(hir::Class::Unicode(class))) => class,
        _ => unreachable!("each of this file's classes has several members"),
    }
}

/// The class of `[:name:]`.
pub(super) fn named(name: &str) -> Option<&'static ClassUnicode> {
    NAMED.iter().find(|(known, _)| *known == name).map(|(_, class)| class)
}

pub(super) fn contains(class: &ClassUnicode, character: char) -> bool {
    let ranges = class.ranges();
    ranges.get(ranges.partition_point(|range| range.end() < character)).is_some_and(|range| range.start() <= character)
}

pub(crate) fn is_in(name: &str, character: char) -> bool {
    named(name).is_some_and(|class| contains(class, character))
}

fn of_characters(characters: impl IntoIterator<Item = char>) -> ClassUnicode {
    ClassUnicode::new(characters.into_iter().map(|member| ClassUnicodeRange::new(member, member)))
}

/// An escape may give a code that is no character, and matches nothing.
pub(super) fn single(code: u32, ignores_case: bool) -> ClassUnicode {
    match char::from_u32(code) {
        Some(character) if ignores_case => of_characters([lower(character), upper(character)]),
        character => of_characters(character),
    }
}

pub(super) fn range(first: u32, last: u32, ignores_case: bool) -> ClassUnicode {
    let part = |(low, high): (char, char)| {
        let (first, last) = (char::from_u32(first.max(low.into()))?, char::from_u32(last.min(high.into()))?);
        (first <= last).then(|| ClassUnicodeRange::new(first, last))
    };
    let mut class = ClassUnicode::new([('\0', '\u{d7ff}'), ('\u{e000}', char::MAX)].into_iter().filter_map(part));
    if ignores_case {
        let mut cased = class.clone();
        cased.intersect(&CASED);
        let members = cased.iter().flat_map(|range| range.start()..=range.end());
        class.union(&of_characters(members.flat_map(|member| [lower(member), upper(member)])));
    }
    class
}
