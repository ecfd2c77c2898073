//! The operators and functions of regular expressions.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, StringViewArray};

use super::Param::Count;
use super::size::{append, checked_size};
use super::{Args, Function, Output, Param, Run, TEXT};
use crate::error::{Result, SqlState};
use crate::types::{Element, Type};
use crate::values::array_text;
use crate::values::regexp::{Matches, Regexp, of_similar};

const TEXTS: Type = Type::Array(Element::Text);

/// The form of a function that has the first `count` of its parameters.
const fn form(names: &'static [&str], params: &'static [Param], count: usize, returns: Type, run: Run) -> Function {
    Function::new(names, params.split_at(count).0, returns, run).partial()
}

/// For each function, a form for each of the listed numbers of arguments.
macro_rules! forms {
    ($($names:expr, $params:expr, [$($count:literal),*], $returns:expr, $run:expr;)*) => {
        &[$($(form($names, $params, $count, $returns, $run),)*)*]
    };
}

pub(super) const FUNCTIONS: &[Function] = forms! {
    &["~"], &[TEXT, TEXT], [2], Type::Bool, |args| test(args, "", true);
    &["~*"], &[TEXT, TEXT], [2], Type::Bool, |args| test(args, "i", true);
    &["!~"], &[TEXT, TEXT], [2], Type::Bool, |args| test(args, "", false);
    &["!~*"], &[TEXT, TEXT], [2], Type::Bool, |args| test(args, "i", false);
    &["regexp_like"], &[TEXT, TEXT, TEXT], [2, 3], Type::Bool, like;
    &["regexp_match"], &[TEXT, TEXT, TEXT], [2, 3], TEXTS, first_match;
    &["regexp_matches"], &[TEXT, TEXT, TEXT], [2, 3], TEXTS, all_matches;
    &["regexp_split_to_array", "regexp_split_to_table"], &[TEXT, TEXT, TEXT], [2, 3], TEXTS, split;
    &["regexp_replace"], &[TEXT, TEXT, TEXT, TEXT], [3, 4], Type::Text, replace;
    &["regexp_replace"], &[TEXT, TEXT, TEXT, Count, Count, TEXT], [4, 5, 6], Type::Text, replace;
    &["regexp_count"], &[TEXT, TEXT, Count, TEXT], [2, 3, 4], Type::Int4, count;
    &["regexp_instr"], &[TEXT, TEXT, Count, Count, Count, TEXT, Count], [2, 3, 4, 5, 6, 7], Type::Int4, position;
    &["regexp_substr"], &[TEXT, TEXT, Count, Count, TEXT, Count], [2, 3, 4, 5, 6], Type::Text, nth_substring;
    &["regexp substring"], &[TEXT, TEXT, TEXT], [2, 3], Type::Text, substring;
    &["similar_to_escape"], &[TEXT, TEXT], [1, 2], Type::Text, |args| {
        each(args, |given| of_similar(given.texts[0], given.texts.get(1).unwrap_or(&"\\")))
    };
};

/// One row's arguments, by kind.
struct Given<'a> {
    texts: Vec<&'a str>,
    numbers: Vec<i64>,
}

impl<'a> Given<'a> {
    fn flags(&self, place: usize) -> &'a str {
        self.texts.get(place).unwrap_or(&"")
    }

    /// The pattern of a function that has no use for the flag `g`.
    fn regexp(&self) -> Result<std::rc::Rc<Regexp>> {
        if self.flags(2).contains('g') {
            return Err(SqlState::InvalidParameterValue.error("this function does not support the \"global\" option"));
        }
        Regexp::compile(self.texts[1], self.flags(2))
    }

    /// A number whose default is its least value.
    fn number(&self, place: usize, name: &str, allowed: Range<i64>) -> Result<usize> {
        match self.numbers.get(place).copied().unwrap_or(allowed.start) {
            number if allowed.contains(&number) => Ok(number as usize),
            number => {
                Err(SqlState::InvalidParameterValue.error(format!("invalid value for parameter \"{name}\": {number}")))
            }
        }
    }

    /// The byte at which the search starts, which may be past the end.
    fn start(&self) -> Result<usize> {
        let (text, start) = (self.texts[0], self.number(0, "start", 1..i64::MAX)?);
        Ok(text.char_indices().map(|(at, _)| at).chain([text.len()]).nth(start - 1).unwrap_or(usize::MAX))
    }

    /// The group that the number at `place` names, in the nth match. Without groups, the match is also the first one.
    fn nth_group(&self, place: usize) -> Result<Option<Range<usize>>> {
        let (nth, group) = (self.number(1, "n", 1..i64::MAX)?, self.number(place, "subexpr", 0..i64::MAX)?);
        let (start, regexp) = (self.start()?, self.regexp()?);
        let mut matches = regexp.matches(self.texts[0], start);
        for _ in 0..nth {
            if matches.next_match()?.is_none() {
                return Ok(None);
            }
        }
        matches.group(if group == 1 { regexp.groups().min(1) } else { group })
    }
}

fn each<'a, R: Output>(args: &'a Args, function: impl Fn(&Given<'a>) -> Result<R>) -> Result<ArrayRef> {
    let places = |of_text| (0..args.types.len()).filter(move |place| args.types[*place].is_integer() != of_text);
    let texts = places(true).map(|place| args.values::<&str>(place)).collect::<Result<Vec<_>>>()?;
    let numbers = places(false).map(|place| args.values::<i64>(place)).collect::<Result<Vec<_>>>()?;
    let mut given = Given { texts: Vec::new(), numbers: Vec::new() };
    args.each_row(|row| {
        given.texts.clear();
        given.numbers.clear();
        given.texts.extend(texts.iter().filter_map(|values| values.get(row)));
        given.numbers.extend(numbers.iter().filter_map(|values| values.get(row)));
        (given.texts.len() + given.numbers.len() == args.types.len()).then(|| function(&given)).transpose()
    })
}

fn test(args: &Args, flags: &str, wanted: bool) -> Result<ArrayRef> {
    let (is_constant, mut kept) = (args.arrays[1].len() == 1, None);
    args.map2(|text: &str, pattern: &str| {
        let regexp = match &kept {
            Some(regexp) if is_constant => regexp,
            _ => &*kept.insert(Regexp::compile(pattern, flags)?),
        };
        Ok(regexp.is_match(text)? == wanted)
    })
}

fn like(args: &Args) -> Result<ArrayRef> {
    each(args, |given| given.regexp()?.is_match(given.texts[0]))
}

/// The next match's groups, or all of it if the pattern has none.
fn next_groups<'a>(regexp: &Regexp, matches: &mut Matches, text: &'a str) -> Result<Option<Vec<Option<&'a str>>>> {
    if matches.next_match()?.is_none() {
        return Ok(None);
    }
    let numbers = regexp.groups().min(1)..=regexp.groups();
    let groups =
        numbers.map(|number| Ok(matches.group(number)?.map(|span| &text[span]))).collect::<Result<Vec<_>>>()?;
    checked_size(groups.iter().flatten().map(|group| group.len()).sum())?;
    Ok(Some(groups))
}

fn first_match(args: &Args) -> Result<ArrayRef> {
    each(args, |given| {
        let (regexp, text) = (given.regexp()?, given.texts[0]);
        let groups = next_groups(&regexp, &mut regexp.matches(text, 0), text)?;
        Ok(groups.map(|groups| Arc::new(StringViewArray::from(groups)) as ArrayRef))
    })
}

/// There are no arrays of arrays, so each match is the text of an array. The binder reads it once it is a row.
fn all_matches(args: &Args) -> Result<ArrayRef> {
    each(args, |given| {
        let (regexp, text) = (Regexp::compile(given.texts[1], given.flags(2))?, given.texts[0]);
        let (mut matches, mut rows, mut size) = (regexp.matches(text, 0), Vec::new(), 0);
        while (rows.is_empty() || given.flags(2).contains('g'))
            && let Some(groups) = next_groups(&regexp, &mut matches, text)?
        {
            let row = array_text::of_texts(&groups);
            size = checked_size(size + row.len() + size_of::<String>())?;
            rows.push(row);
        }
        Ok(Arc::new(StringViewArray::from(rows)) as ArrayRef)
    })
}

fn split(args: &Args) -> Result<ArrayRef> {
    each(args, |given| {
        let (regexp, text) = (given.regexp()?, given.texts[0]);
        let (mut matches, mut parts, mut start, mut last_end) = (regexp.matches(text, 0), Vec::new(), 0, 0);
        while let Some(found) = matches.next_match()? {
            // An empty match splits only between two characters of one part.
            if found.start < text.len() && found.end > last_end {
                checked_size(parts.len() * size_of::<&str>())?;
                parts.push(&text[start..found.start]);
                start = found.end;
            }
            last_end = found.end;
        }
        parts.push(&text[start..]);
        Ok(Arc::new(StringViewArray::from(parts)) as ArrayRef)
    })
}

fn replace(args: &Args) -> Result<ArrayRef> {
    each(args, |given| {
        let (text, flags, start) = (given.texts[0], given.flags(3), given.start()?);
        // 0 is every match.
        let nth =
            if given.numbers.len() > 1 { given.number(1, "n", 0..i64::MAX)? } else { (!flags.contains('g')).into() };
        let regexp = Regexp::compile(given.texts[1], flags)?;
        let (mut matches, mut out, mut copied, mut seen) = (regexp.matches(text, start), String::new(), 0, 0);
        while (nth == 0 || seen < nth)
            && let Some(found) = matches.next_match()?
        {
            seen += 1;
            if seen >= nth {
                append(&mut out, &text[copied..found.start])?;
                write_replacement(given.texts[2], &mut matches, text, &mut out)?;
                copied = found.end;
            }
        }
        append(&mut out, &text[copied..]).map(|()| out)
    })
}

/// `\1` to `\9` are groups, `\&` is the match, and `\\` a backslash.
fn write_replacement(mut template: &str, matches: &mut Matches, text: &str, out: &mut String) -> Result<()> {
    let mut push = |part: &str| append(out, part);
    while let Some((before, after)) = template.split_once('\\') {
        let mut group = |number| Result::<_>::Ok(matches.group(number)?.map_or("", |span| &text[span]));
        let (part, used) = match after.bytes().next() {
            Some(digit @ b'1'..=b'9') => (group((digit - b'0').into())?, 1),
            Some(b'&') => (group(0)?, 1),
            next => ("\\", usize::from(next == Some(b'\\'))),
        };
        push(before)?;
        push(part)?;
        template = &after[used..];
    }
    push(template)
}

fn count(args: &Args) -> Result<ArrayRef> {
    each(args, |given| {
        let (start, regexp) = (given.start()?, given.regexp()?);
        let mut matches = regexp.matches(given.texts[0], start);
        std::iter::from_fn(|| matches.next_match().transpose()).try_fold(0i64, |count, found| found.map(|_| count + 1))
    })
}

fn position(args: &Args) -> Result<ArrayRef> {
    each(args, |given| {
        let wants_end = given.number(2, "endoption", 0..2)? == 1;
        let place = given.nth_group(3)?.map(|span| if wants_end { span.end } else { span.start });
        Ok(place.map_or(0, |place| given.texts[0][..place].chars().count() as i64 + 1))
    })
}

fn nth_substring(args: &Args) -> Result<ArrayRef> {
    each(args, |given| Ok(given.nth_group(2)?.map(|span| &given.texts[0][span])))
}

/// With an escape character, the pattern is one of SIMILAR TO.
fn substring(args: &Args) -> Result<ArrayRef> {
    each(args, |given| {
        let (text, pattern) = (given.texts[0], given.texts[1]);
        let similar = given.texts.get(2).map(|escape| of_similar(pattern, escape)).transpose()?;
        let regexp = Regexp::compile(similar.as_deref().unwrap_or(pattern), "")?;
        let mut matches = regexp.matches(text, 0);
        let found = matches.next_match()?.map(|_| matches.group(regexp.groups().min(1))).transpose()?;
        Ok(found.flatten().map(|span| &text[span]))
    })
}
