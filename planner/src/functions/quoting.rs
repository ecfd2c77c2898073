//! Functions that make SQL or JSON of values, or take a name apart.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, StringViewArray};

use super::Param::{Any, Printed};
use super::size::checked_size;
use super::{Args, Function, TEXT};
use crate::catalog::names::quote_ident;
use crate::error::{Result, SqlError, SqlState};
use crate::syntax::parse_path;
use crate::types::{Element, System, Type};
use crate::values::{TextWriter, excerpt, invalid_text};

pub(super) const FUNCTIONS: &[Function] = &[
    Function::new(&["quote_ident"], &[TEXT], Type::Text, |args| args.map1(|name: &str| Ok(quote_ident(name)))),
    Function::new(&["quote_literal"], &[Printed], Type::Text, |args| {
        args.map1(|text: &str| Ok(quote_literal(Some(text))))
    }),
    Function::new(&["quote_nullable"], &[Printed], Type::Text, |args| args.map1(|text| Ok(quote_literal(text)))),
    Function::new(&["format"], &[Printed], Type::Text, |args| {
        let values = (0..args.arrays.len()).map(|place| args.values::<&str>(place)).collect::<Result<Vec<_>>>()?;
        args.each_row(|row| {
            let given: Vec<_> = values.iter().map(|values| values.get(row)).collect();
            given[0].map(|template| format(template, &given[1..])).transpose()
        })
    })
    .variadic()
    .partial(),
    Function::new(&["parse_ident"], &[TEXT], Type::Array(Element::Text), |args| {
        args.map1(|text: &str| {
            let invalid = |_| {
                SqlState::InvalidParameterValue
                    .error(format!("string is not a valid identifier: \"{}\"", excerpt(text)))
            };
            let path = parse_path(text).map_err(invalid)?;
            let parts = path.qualifiers.iter().chain([&path.last]).map(|part| part.name.as_str());
            Ok(Arc::new(StringViewArray::from_iter_values(parts)) as ArrayRef)
        })
    })
    .partial(),
    Function::new(&["json_build_object"], &[Any], Type::System(System::Json), json_object).variadic().partial(),
];

fn quote_literal(text: Option<&str>) -> String {
    let Some(text) = text else { return "NULL".to_owned() };
    format!("{}'{}'", if text.contains('\\') { "E" } else { "" }, text.replace('\'', "''").replace('\\', "\\\\"))
}

fn format(template: &str, values: &[Option<&str>]) -> Result<String> {
    let invalid = |message: &str| SqlState::InvalidParameterValue.error(message);
    let (mut text, mut rest, mut next) = (String::new(), template, 0usize);
    while let Some((before, after)) = rest.split_once('%') {
        text.push_str(before);
        if let Some(after) = after.strip_prefix('%') {
            (text, rest) = (text + "%", after);
            continue;
        }
        let end = after.find(|letter: char| !letter.is_ascii_digit() && !"$-*".contains(letter));
        let (options, specifier) = after.split_at(end.ok_or_else(|| invalid("unterminated format() type specifier"))?);
        let has_position = |(position, _): &(&str, &str)| !position.contains(['-', '*']);
        let (position, width) = options.split_once('$').filter(has_position).unzip();
        let width = width.unwrap_or(options);
        // Without a position, it is the argument after the last one used.
        let mut argument = |position: Option<&str>| {
            next = position.map_or(next.checked_add(1), |position| position.parse().ok()).unwrap_or(0);
            values.get(next.wrapping_sub(1)).copied().ok_or_else(|| invalid("too few arguments for format()"))
        };
        let size = match width.trim_start_matches('-') {
            "" => "0",
            "*" => argument(None)?.unwrap_or("0"),
            size if let Some(position) = size.strip_prefix('*') => {
                argument(position.strip_suffix('$').or(Some("")))?.unwrap_or("0")
            }
            size => size,
        };
        let size: i32 = size.trim().parse().map_err(|_| invalid_text(Type::Int4, size))?;
        let mut value = || argument(position);
        let part = match specifier.as_bytes()[0] {
            b's' => value()?.unwrap_or("").to_owned(),
            b'L' => quote_literal(value()?),
            b'I' => quote_ident(
                value()?.ok_or_else(|| SqlState::NullValueNotAllowed.error("NULL cannot be formatted as a name"))?,
            )
            .into(),
            _ => return Err(invalid("unrecognized format() type specifier")),
        };
        let padding = " ".repeat(checked_size(size.unsigned_abs() as usize)?.saturating_sub(part.chars().count()));
        text.extend(if width.starts_with('-') || size < 0 { [part, padding] } else { [padding, part] });
        checked_size(text.len())?;
        rest = &specifier[1..];
    }
    Ok(text + rest)
}

fn json_object(args: &Args) -> Result<ArrayRef> {
    if args.arrays.len() % 2 == 1 {
        return Err(SqlState::InvalidParameterValue.error("argument list must have even number of elements"));
    } else if args.types.iter().any(|ty| matches!(ty.base(), Type::Array(_) | Type::Container)) {
        return Err(SqlError::unsupported("an array or a container in a JSON object"));
    }
    let arrays = (0..args.arrays.len()).map(|place| args.expanded(place)).collect::<Result<Vec<_>>>()?;
    let writers = arrays
        .iter()
        .zip(args.types)
        .map(|(array, ty)| TextWriter::styled(array, *ty, args.locale.zone, args.locale.styles));
    let writers = writers.collect::<Result<Vec<_>>>()?;
    let string = |text: String| serde_json::Value::String(text).to_string();
    let plain = |place: usize, row| match (writers[place].text(row), args.types[place]) {
        (text, Type::Bool) => (text == "t").to_string(),
        (text, Type::Timestamp | Type::TimestampTz) => {
            let lacks_minutes = text.as_bytes()[text.len() - 3] != b':' && args.types[place] == Type::TimestampTz;
            text.replacen(' ', "T", 1) + if lacks_minutes { ":00" } else { "" }
        }
        (text, _) => text,
    };
    let value = |place: usize, row| match (arrays[place].is_valid(row).then(|| plain(place, row)), args.types[place]) {
        (None, _) => "null".to_owned(),
        (Some(text), Type::Bool | Type::System(System::Json)) => text,
        (Some(text), ty) if ty.is_numeric() && !ty.is_oid() && text.ends_with(|last: char| last.is_ascii_digit()) => {
            text
        }
        (Some(text), _) => string(text),
    };
    args.each_row(|row| {
        let member = |key: usize| match arrays[key].is_valid(row) {
            true => Ok(format!("{} : {}", string(plain(key, row)), value(key + 1, row))),
            false => Err(SqlState::NullValueNotAllowed.error("the key of a JSON object cannot be NULL")),
        };
        Ok(format!("{{{}}}", (0..arrays.len()).step_by(2).map(member).collect::<Result<Vec<_>>>()?.join(", ")))
    })
}
