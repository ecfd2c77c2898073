//! Functions of text and bytes.

use std::borrow::Cow;

use datafusion::arrow::array::ArrayRef;
use unicode_normalization::char::is_combining_mark;

use super::Param::{Count, Of, Printed};
use super::size::{append, checked_size};
use super::{Args, Function, Kernel, TEXT};
use crate::context::Dialect::{FileMaker, Postgres};
use crate::error::{Result, SqlError, SqlState};
use crate::governor;
use crate::types::Type;
use crate::values::letter_case;
use crate::values::regexp::class;

const BYTES: super::Param = Of(Type::Bytea);

/// `||`, and FileMaker's text `+`. In `filemaker` a NULL side is skipped, since NULL is how empty text is held.
pub(crate) const JOIN: Kernel = Kernel::total("join", |args| match args.returns {
    Type::Bytea => args.map2(|a: &[u8], b: &[u8]| checked_size(a.len() + b.len()).map(|_| [a, b].concat())),
    _ => {
        let (a, b) = (args.values::<&str>(0)?, args.values::<&str>(1)?);
        args.write_text(|row, out| {
            let parts = [a.get(row), b.get(row)];
            parts.iter().flatten().try_for_each(|part| append(out, part))?;
            Ok(args.locale.is_filemaker() || parts.iter().all(Option::is_some))
        })
    }
});

/// FileMaker's text `-`: joins, and moves the left side's trailing blanks to the end.
pub(crate) const JOIN_MOVING_BLANKS: Kernel = Kernel::total("join moving blanks", |args| {
    args.map2(|a: Option<&str>, b: Option<&str>| {
        let a = a.unwrap_or("");
        let (start, blanks) = a.split_at(a.trim_end_matches(' ').len());
        joined(&[start, b.unwrap_or(""), blanks], "")
    })
});

pub(super) const FUNCTIONS: &[Function] = &[
    Function::new(&["upper", "ucase"], &[TEXT], Type::Text, |args| rewrite(args, upper)),
    Function::new(&["lower", "lcase"], &[TEXT], Type::Text, |args| {
        rewrite(args, |text, out| lower(text, args.locale.is_filemaker(), out))
    }),
    Function::new(&["initcap"], &[TEXT], Type::Text, |args| {
        rewrite(args, |text, out| {
            for word in text.split_inclusive(|c| !class::is_in("alnum", c)) {
                let (first, rest) = word.split_at(offset(word, 1));
                upper(first, out);
                lower(rest, false, out);
            }
        })
    }),
    // FileMaker counts a letter and its combining marks as one character, and empty text is NULL.
    Function::new(&["length", "len"], &[TEXT], Type::Int4, |args| {
        args.map1(|text: &str| Ok((!text.is_empty()).then(|| filemaker_characters(text).count() as i64)))
    })
    .only_in(FileMaker),
    Function::new(&["char_length", "character_length", "length", "len"], &[TEXT], Type::Int4, |args| {
        args.map1(|text: &str| Ok(text.chars().count() as i64))
    }),
    Function::new(&["octet_length"], &[TEXT], Type::Int4, |args| args.map1(|text: &str| Ok(text.len() as i64))),
    Function::new(&["bit_length"], &[TEXT], Type::Int4, |args| args.map1(|text: &str| Ok(8 * text.len() as i64))),
    Function::new(&["octet_length", "length"], &[BYTES], Type::Int4, |args| {
        args.map1(|bytes: &[u8]| Ok(bytes.len() as i64))
    }),
    Function::new(&["left"], &[TEXT, Count], Type::Text, |args| {
        args.map2(|text, count| filemaker_substring(text, 1, count))
    })
    .only_in(FileMaker)
    .partial(),
    Function::new(&["right"], &[TEXT, Count], Type::Text, |args| {
        args.map2(|text, count: i64| {
            let start = (filemaker_characters(text).count() as i64).saturating_sub(count).saturating_add(1);
            filemaker_substring(text, start, count)
        })
    })
    .only_in(FileMaker)
    .partial(),
    Function::new(&["substr", "substring"], &[TEXT, Count], Type::Text, |args| {
        args.map2(|text, start| filemaker_substring(text, start, i64::MAX))
    })
    .only_in(FileMaker),
    Function::new(&["substr", "substring"], &[TEXT, Count, Count], Type::Text, |args| args.map3(filemaker_substring))
        .only_in(FileMaker)
        .partial(),
    Function::new(&["left"], &[TEXT, Count], Type::Text, |args| {
        args.map2(|text: &str, count| Ok(text[..signed_offset(text, count)].to_owned()))
    })
    .only_in(Postgres),
    Function::new(&["right"], &[TEXT, Count], Type::Text, |args| {
        args.map2(|text: &str, count: i64| {
            Ok(if count == 0 { "" } else { &text[signed_offset(text, count.saturating_neg())..] }.to_owned())
        })
    })
    .only_in(Postgres),
    Function::new(&["substr", "substring"], &[TEXT, Count], Type::Text, |args| {
        args.map2(|text, start: i64| postgres_substring(text, start.max(1), i64::MAX))
    })
    .only_in(Postgres),
    Function::new(&["substr", "substring"], &[TEXT, Count, Count], Type::Text, |args| args.map3(postgres_substring))
        .only_in(Postgres)
        .partial(),
    Function::new(&["btrim", "trim"], &[TEXT], Type::Text, |args| trim(args, true, true, false)),
    Function::new(&["ltrim", "trim leading"], &[TEXT], Type::Text, |args| trim(args, true, false, false)),
    Function::new(&["rtrim", "trim trailing"], &[TEXT], Type::Text, |args| trim(args, false, true, false)),
    // FileMaker's TRIM(c FROM s) uses only the first character of c.
    Function::new(&["trim"], &[TEXT, TEXT], Type::Text, |args| trim(args, true, true, true)).only_in(FileMaker),
    Function::new(&["trim leading"], &[TEXT, TEXT], Type::Text, |args| trim(args, true, false, true))
        .only_in(FileMaker),
    Function::new(&["trim trailing"], &[TEXT, TEXT], Type::Text, |args| trim(args, false, true, true))
        .only_in(FileMaker),
    Function::new(&["btrim", "trim"], &[TEXT, TEXT], Type::Text, |args| trim(args, true, true, false)),
    Function::new(&["ltrim", "trim leading"], &[TEXT, TEXT], Type::Text, |args| trim(args, true, false, false)),
    Function::new(&["rtrim", "trim trailing"], &[TEXT, TEXT], Type::Text, |args| trim(args, false, true, false)),
    Function::new(&["space"], &[Count], Type::Text, |args| args.map1(|count| repeat(" ", count))),
    Function::new(&["repeat"], &[TEXT, Count], Type::Text, |args| args.map2(repeat)),
    Function::new(&["chr", "char"], &[Count], Type::Text, |args| {
        args.map1(|code: i64| {
            let character = u32::try_from(code).ok().filter(|code| *code > 0).and_then(char::from_u32);
            let state = if code < 0 { SqlState::InvalidParameterValue } else { SqlState::ProgramLimitExceeded };
            let invalid = || state.error(format!("there is no character with the code {code}")).fm(14);
            character.map(String::from).ok_or_else(invalid)
        })
    })
    .partial(),
    Function::new(&["ascii"], &[TEXT], Type::Int4, |args| {
        args.map1(|text: &str| Ok(text.chars().next().map_or(0, |first| i64::from(u32::from(first)))))
    }),
    Function::new(&["strpos", "position"], &[TEXT, TEXT], Type::Int4, |args| {
        args.map2(|text, part| Ok(find(text, part, 1)))
    }),
    Function::new(&["locate"], &[TEXT, TEXT], Type::Int4, |args| args.map2(|part, text| Ok(find(text, part, 1)))),
    Function::new(&["locate"], &[TEXT, TEXT, Count], Type::Int4, |args| {
        args.map3(|part, text, start| Ok(find(text, part, start)))
    }),
    Function::new(&["part of"], &[TEXT, TEXT], Type::Bool, |args| {
        args.map2(|part: &str, text: &str| Ok(text.contains(part)))
    }),
    Function::new(&["starts_with"], &[TEXT, TEXT], Type::Bool, |args| {
        args.map2(|text: &str, start: &str| Ok(text.starts_with(start)))
    }),
    Function::new(&["replace"], &[TEXT, TEXT, TEXT], Type::Text, |args| {
        args.map3(|text: &str, old: &str, new: &str| {
            let count = if old.is_empty() { 0 } else { text.matches(old).count() };
            checked_size((text.len() - count * old.len()).saturating_add(count.saturating_mul(new.len())))?;
            Ok(if old.is_empty() { text.to_owned() } else { text.replace(old, new) })
        })
    }),
    Function::new(&["translate"], &[TEXT, TEXT, TEXT], Type::Text, |args| {
        args.map3(|text: &str, old: &str, new: &str| {
            let swap = |c| old.chars().position(|listed| listed == c).map_or(Some(c), |place| new.chars().nth(place));
            let mut swapped = String::new();
            for character in text.chars() {
                governor::spend(old.len())?;
                swap(character).map_or(Ok(()), |other| append(&mut swapped, other.encode_utf8(&mut [0; 4])))?;
            }
            Ok(swapped)
        })
    }),
    Function::new(&["insert"], &[TEXT, Count, Count, TEXT], Type::Text, |args| {
        args.map4(|text: &str, start: i64, length: i64, new: &str| {
            let (before, rest) = text.split_at(offset(text, start.saturating_sub(1)));
            joined(&[before, new, &rest[offset(rest, length)..]], "")
        })
    }),
    Function::new(&["reverse"], &[TEXT], Type::Text, |args| {
        args.map1(|text: &str| checked_size(text.len()).map(|_| text.chars().rev().collect::<String>()))
    }),
    Function::new(&["lpad"], &[TEXT, Count], Type::Text, |args| args.map2(|text, length| pad(text, length, " ", true))),
    Function::new(&["rpad"], &[TEXT, Count], Type::Text, |args| {
        args.map2(|text, length| pad(text, length, " ", false))
    }),
    Function::new(&["lpad"], &[TEXT, Count, TEXT], Type::Text, |args| {
        args.map3(|text, length, fill| pad(text, length, fill, true))
    }),
    Function::new(&["rpad"], &[TEXT, Count, TEXT], Type::Text, |args| {
        args.map3(|text, length, fill| pad(text, length, fill, false))
    }),
    Function::new(&["split_part"], &[TEXT, TEXT, Count], Type::Text, |args| {
        args.map3(|text: &str, separator: &str, number: i64| {
            let place = match number {
                0 => return Err(SqlState::InvalidParameterValue.error("field position must not be zero")),
                _ if separator.is_empty() => return Ok(if number.unsigned_abs() == 1 { text } else { "" }),
                1.. => number - 1,
                _ => text.split(separator).count() as i64 + number,
            };
            Ok(usize::try_from(place).ok().and_then(|place| text.split(separator).nth(place)).unwrap_or(""))
        })
    })
    .partial(),
    Function::new(&["concat"], &[Printed], Type::Text, |args| concatenate(args, 0)).variadic(),
    Function::new(&["concat_ws"], &[TEXT, Printed], Type::Text, |args| concatenate(args, 1)).variadic(),
    Function::new(&["md5"], &[TEXT], Type::Text, |args| {
        args.map1(|text: &str| Ok(format!("{:x}", md5::compute(text))))
    }),
    Function::new(&["md5"], &[BYTES], Type::Text, |args| {
        args.map1(|bytes: &[u8]| Ok(format!("{:x}", md5::compute(bytes))))
    }),
];

fn rewrite(args: &Args, write: impl Fn(&str, &mut String)) -> Result<ArrayRef> {
    let texts = args.values::<&str>(0)?;
    args.write_text(|row, out| {
        let Some(text) = texts.get(row) else { return Ok(false) };
        out.reserve(checked_size(text.len())?);
        write(text, out);
        Ok(true)
    })
}

/// Changes ASCII in bulk, and the other characters one by one.
fn change_case(mut text: &str, out: &mut String, ascii: fn(&mut str), other: impl Fn(char) -> char) {
    let start = out.len();
    while !text.is_ascii() {
        let (plain, rest) = text.split_at(text.bytes().position(|byte| !byte.is_ascii()).unwrap_or(0));
        let mut characters = rest.chars();
        out.push_str(plain);
        out.extend(characters.next().map(&other));
        text = characters.as_str();
    }
    out.push_str(text);
    ascii(&mut out[start..]);
}

/// One character for one, so ß stays ß.
fn upper(text: &str, out: &mut String) {
    change_case(text, out, str::make_ascii_uppercase, letter_case::upper);
}

/// One character for one, so İ becomes i. FileMaker gives a word's last sigma its final form.
fn lower(text: &str, final_sigma: bool, out: &mut String) {
    if final_sigma && !text.is_ascii() && text.contains('Σ') {
        return out.push_str(&text.replace('İ', "i").to_lowercase());
    }
    change_case(text, out, str::make_ascii_lowercase, letter_case::lower);
}

/// Where each of FileMaker's characters starts.
fn filemaker_characters(text: &str) -> impl Iterator<Item = usize> {
    text.char_indices().filter(|(at, c)| c.is_ascii() || *at == 0 || !is_combining_mark(*c)).map(|(at, _)| at)
}

fn negative_length() -> SqlError {
    SqlState::SubstringError.error("negative substring length not allowed").fm(14)
}

/// A start below 1 acts as 1, and does not shorten the result.
fn filemaker_substring(text: &str, start: i64, length: i64) -> Result<&str> {
    let offset = |text: &str, count: usize| match text.is_ascii() {
        true => count.min(text.len()),
        false => filemaker_characters(text).nth(count).unwrap_or(text.len()),
    };
    let rest = &text[offset(text, (start.max(1) - 1) as usize)..];
    Ok(&rest[..offset(rest, usize::try_from(length).map_err(|_| negative_length())?)])
}

fn postgres_substring(text: &str, start: i64, length: i64) -> Result<&str> {
    if length < 0 {
        return Err(negative_length());
    }
    let first = start.saturating_sub(1);
    Ok(&text[offset(text, first)..offset(text, first.saturating_add(length))])
}

/// The byte after `count` characters.
pub(super) fn offset(text: &str, count: i64) -> usize {
    text.char_indices().nth(count.max(0) as usize).map_or(text.len(), |(at, _)| at)
}

/// A negative count is from the end.
fn signed_offset(text: &str, count: i64) -> usize {
    offset(text, if count < 0 { count.saturating_add(text.chars().count() as i64) } else { count })
}

fn trim<'a>(args: &'a Args, start: bool, end: bool, first_only: bool) -> Result<ArrayRef> {
    let trim = |mut text: &'a str, characters: &str| {
        let characters = if first_only { &characters[..offset(characters, 1)] } else { characters };
        let mut spent = Ok(());
        let mut is_listed = |c| {
            spent = governor::spend(characters.len());
            spent.is_ok() && characters.contains(c)
        };
        if start {
            text = text.trim_start_matches(&mut is_listed);
        }
        if end {
            text = text.trim_end_matches(&mut is_listed);
        }
        spent?;
        Ok((!first_only || !characters.is_empty()).then_some(text))
    };
    if args.arrays.len() == 1 { args.map1(|text| trim(text, " ")) } else { args.map2(trim) }
}

fn repeat(text: &str, count: i64) -> Result<String> {
    let count = count.max(0) as usize;
    checked_size(text.len().saturating_mul(count)).map(|_| text.repeat(count))
}

fn find(text: &str, part: &str, start: i64) -> i64 {
    let from = offset(text, start.saturating_sub(1));
    text[from..].find(part).map_or(0, |found| text[..from + found].chars().count() as i64 + 1)
}

fn pad<'a>(text: &'a str, length: i64, fill: &str, on_left: bool) -> Result<Cow<'a, str>> {
    let text = &text[..offset(text, length)];
    let missing = checked_size(length.max(0) as usize)? - text.chars().count();
    let each = fill.chars().count().max(1);
    let rest = &fill[..offset(fill, (missing % each) as i64)];
    let whole = repeat(fill, (missing / each) as i64)?;
    Ok(joined(&if on_left { [&whole, rest, text] } else { [text, &whole, rest] }, "")?.into())
}

/// Joins the arguments from `first` on, less the NULLs. An argument before them is the separator.
fn concatenate(args: &Args, first: usize) -> Result<ArrayRef> {
    let columns = (0..args.arrays.len()).map(|number| args.values::<&str>(number)).collect::<Result<Vec<_>>>()?;
    args.each_row(|row| {
        let separator = if first == 0 { Some("") } else { columns[0].get(row) };
        let parts = Vec::from_iter(columns[first..].iter().filter_map(|column| column.get(row)));
        separator.map(|separator| joined(&parts, separator)).transpose()
    })
}

fn joined(parts: &[&str], separator: &str) -> Result<String> {
    let bytes = parts.iter().map(|part| part.len() + separator.len()).sum::<usize>().saturating_sub(separator.len());
    checked_size(bytes).map(|_| parts.join(separator))
}
