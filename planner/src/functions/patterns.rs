//! LIKE patterns and regular expressions.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, StringViewArray};
use memchr::memmem::Finder;
use regex::{Regex, RegexBuilder};

use super::{Args, Function, Kernel, TEXT};
use crate::error::{Result, SqlError, SqlState};
use crate::types::{Element, Type};
use crate::values::excerpt;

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

pub(super) const FUNCTIONS: &[Function] = &[
    Function::new(&["~", "regexp_like"], &[TEXT, TEXT], Type::Bool, |args| matches(args, "", true)).partial(),
    Function::new(&["~*"], &[TEXT, TEXT], Type::Bool, |args| matches(args, "i", true)).partial(),
    Function::new(&["!~"], &[TEXT, TEXT], Type::Bool, |args| matches(args, "", false)).partial(),
    Function::new(&["!~*"], &[TEXT, TEXT], Type::Bool, |args| matches(args, "i", false)).partial(),
    Function::new(&["regexp substring", "substring"], &[TEXT, TEXT], Type::Text, |args| {
        let mut patterns = Patterns::default();
        args.map2(|text: &str, pattern| {
            let found = patterns.get(pattern, "")?.captures(text);
            Ok(found.and_then(|groups| groups.get(usize::from(groups.len() > 1))).map(|part| part.as_str().to_owned()))
        })
    }),
    Function::new(&["regexp_match"], &[TEXT, TEXT], Type::Array(Element::Text), |args| {
        let mut patterns = Patterns::default();
        args.map2(|text: &str, pattern| {
            Ok(patterns.get(pattern, "")?.captures(text).map(|groups| {
                let parts =
                    groups.iter().skip(usize::from(groups.len() > 1)).map(|part| part.map(|part| part.as_str()));
                Arc::new(parts.collect::<StringViewArray>()) as ArrayRef
            }))
        })
    }),
    Function::new(
        &["regexp_split_to_array", "regexp_split_to_table"],
        &[TEXT, TEXT],
        Type::Array(Element::Text),
        |args| {
            let mut patterns = Patterns::default();
            args.map2(|text: &str, pattern| {
                let (mut parts, mut start) = (Vec::new(), 0);
                for found in patterns.get(pattern, "")?.find_iter(text) {
                    // An empty match splits only between two characters of one part.
                    if found.start() < text.len() && found.end() > start {
                        parts.push(&text[start..found.start()]);
                        start = found.end();
                    }
                }
                parts.push(&text[start..]);
                Ok(Arc::new(StringViewArray::from(parts)) as ArrayRef)
            })
        },
    ),
    Function::new(&["regexp_replace"], &[TEXT, TEXT, TEXT], Type::Text, |args| {
        let mut patterns = Patterns::default();
        args.map3(|text, pattern, new| patterns.replace(text, pattern, new, ""))
    }),
    Function::new(&["regexp_replace"], &[TEXT, TEXT, TEXT, TEXT], Type::Text, |args| {
        let mut patterns = Patterns::default();
        args.map4(|text, pattern, new, flags| patterns.replace(text, pattern, new, flags))
    }),
];

fn matches(args: &Args, flags: &str, wanted: bool) -> Result<ArrayRef> {
    let mut patterns = Patterns::default();
    args.map2(|text: &str, pattern| Ok(patterns.get(pattern, flags)?.is_match(text) == wanted))
}

/// Compiles a pattern again only when it differs from the one before.
#[derive(Default)]
struct Patterns(Option<(String, String, Regex)>);

impl Patterns {
    fn get(&mut self, pattern: &str, flags: &str) -> Result<&Regex> {
        let entry = match self.0.take() {
            Some(last) if last.0 == pattern && last.1 == flags => last,
            _ => (pattern.to_owned(), flags.to_owned(), compile(pattern, flags)?),
        };
        Ok(&self.0.insert(entry).2)
    }

    fn replace(&mut self, text: &str, pattern: &str, new: &str, flags: &str) -> Result<String> {
        let (mut template, mut characters) = (String::new(), new.chars());
        while let Some(character) = characters.next() {
            match (character, (character == '\\').then(|| characters.next()).flatten()) {
                ('$', _) => template.push_str("$$"),
                (_, Some(group @ '1'..='9')) => template.extend(['$', '{', group, '}']),
                (_, Some('&')) => template.push_str("${0}"),
                (_, Some('\\') | None) => template.push(character),
                (_, Some('$')) => template.push_str("\\$$"),
                (_, Some(other)) => template.extend(['\\', other]),
            }
        }
        let regex = self.get(pattern, flags)?;
        super::size::checked_size(regex.find_iter(text).count().saturating_mul(template.len()))?;
        Ok(regex.replacen(text, usize::from(!flags.contains('g')), template).into_owned())
    }
}

fn compile(pattern: &str, flags: &str) -> Result<Regex> {
    if let Some(flag) = flags.chars().find(|flag| !"gic".contains(*flag)) {
        return Err(SqlError::unsupported(format!("the regular expression option \"{flag}\"")));
    }
    RegexBuilder::new(&translated(pattern))
        .case_insensitive(flags.contains('i'))
        .dot_matches_new_line(true)
        .build()
        .map_err(|_| {
            let error = SqlState::InvalidRegularExpression
                .error(format!("invalid regular expression: \"{}\"", excerpt(pattern)));
            error.hint("Back references and look-around are not supported.")
        })
}

/// PostgreSQL's classes know all of Unicode, and the regex crate's only ASCII.
const CLASSES: &[(&str, &str)] = &[
    ("[:alpha:]", r"\p{Alphabetic}"),
    ("[:alnum:]", r"\p{Alphabetic}\d"),
    ("[:upper:]", r"\p{Uppercase}"),
    ("[:lower:]", r"\p{Lowercase}"),
    ("[:word:]", r"\w"),
    ("[:space:]", r"\s"),
    ("[:punct:]", r"\p{P}\p{S}"),
    ("[:cntrl:]", r"\p{Cc}"),
    ("[:print:]", r"[^\p{Cc}\p{Cn}]"),
    ("[:graph:]", r"[^\p{Cc}\p{Cn}\s]"),
    ("[:digit:]", "[0-9]"),
    ("[:xdigit:]", "[0-9a-fA-F]"),
    ("[:blank:]", r"[ \t]"),
    ("[:ascii:]", "[:ascii:]"),
];

/// A pattern of PostgreSQL's, for the regex crate.
fn translated(pattern: &str) -> String {
    // Within brackets: where their first member starts.
    let (mut out, mut rest, mut members) = (String::new(), pattern, None);
    loop {
        if let Some((name, class)) = CLASSES.iter().find(|(name, _)| members.is_some() && rest.starts_with(name)) {
            out.push_str(class);
            rest = &rest[name.len()..];
            continue;
        }
        let mut characters = rest.chars();
        let Some(character) = characters.next() else { return out };
        match (character, (character == '\\').then(|| characters.next()).flatten(), members) {
            (_, Some('m'), _) => out.push_str(r"\b{start}"),
            (_, Some('M'), _) => out.push_str(r"\b{end}"),
            (_, Some('y'), _) => out.push_str(r"\b"),
            (_, Some('Y'), _) => out.push_str(r"\B"),
            (_, Some('Z'), _) => out.push_str(r"\z"),
            (_, Some('b'), _) => out.push('\u{8}'),
            (_, Some('d'), _) => out.push_str("[0-9]"),
            (_, Some('D'), _) => out.push_str("[^0-9]"),
            (_, Some(plain @ ('<' | '>')), _) => out.push(plain),
            (_, Some(escaped), _) => out.extend(['\\', escaped]),
            ('[', _, None) => {
                out.push('[');
                out.extend(characters.as_str().starts_with('^').then(|| characters.next()).flatten());
                members = Some(out.len());
            }
            (']', _, Some(first)) if out.len() > first => {
                out.push(']');
                members = None;
            }
            // To the crate, these nest, intersect and subtract classes.
            ('[' | ']' | '&' | '~', _, Some(_)) => out.extend(['\\', character]),
            ('-', _, Some(_)) if out.ends_with('-') => out.push_str(r"\-"),
            _ => out.push(character),
        }
        rest = characters.as_str();
    }
}
