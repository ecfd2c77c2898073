//! `to_char` for numbers: the templates of digits, points, groups and signs.

use super::Param::{Exact, Float};
use super::{Function, TEXT};
use crate::error::{Result, SqlError};
use crate::types::{Shown, Type};
use crate::values::{Decimal, Digits, out_of_range};

pub(super) const FUNCTIONS: &[Function] = &[
    Function::new(&["to_char"], &[Exact, TEXT], Type::Text, |args| args.map2(write)),
    Function::new(&["to_char"], &[Float, TEXT], Type::Text, |args| {
        args.map2(|value: f64, template| {
            write(
                Digits::of_float(value)
                    .and_then(|digits| digits.at_scale(30))
                    .ok_or_else(|| out_of_range(Type::Number))?,
                template,
            )
        })
    }),
];

fn write(value: Decimal, template: &str) -> Result<String> {
    let upper = template.to_ascii_uppercase();
    let (is_trimmed, template) =
        (upper.starts_with("FM"), upper.trim_start_matches("FM").replace('G', ",").replace('D', "."));
    let (start, end) =
        (template.find(['9', '0', '.']).unwrap_or(0), template.rfind(['9', '0', '.']).map_or(0, |last| last + 1));
    let (prefix, digits, suffix) = (&template[..start], &template[start..end], &template[end..]);
    let (whole_places, fraction_places) = digits.split_once('.').unwrap_or((digits, ""));
    if !whole_places.bytes().all(|place| b"90,".contains(&place))
        || !fraction_places.bytes().all(|place| b"90".contains(&place))
        || fraction_places.len() > 30
        || [prefix, suffix]
            .iter()
            .any(|text| text.contains(|letter: char| letter.is_alphabetic() && letter != 'S' || letter == '"'))
    {
        return Err(SqlError::unsupported("a number template with more than FM, S, 9, 0, a point, groups and symbols"));
    }
    let rounded = value.rescale(fraction_places.len() as u8).ok_or_else(|| out_of_range(Type::Number))?;
    let mut plain = Vec::new();
    rounded.write(Shown::Digits(rounded.scale), &mut plain);
    let plain = String::from_utf8_lossy(&plain);
    let unsigned = plain.trim_start_matches('-');
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let whole = if whole == "0" && !fraction_places.is_empty() { "" } else { whole };

    let (mut body, mut unused) = (String::new(), whole_places.bytes().filter(|place| *place != b',').count());
    let (overflows, mut own) = (whole.len() > unused, whole.chars());
    for place in whole_places.chars() {
        unused -= usize::from(place != ',');
        match place {
            ',' => body.extend((!body.is_empty()).then_some(',')),
            _ if overflows => body.push('#'),
            _ if unused < whole.len() => body.extend(own.next()),
            _ => body.extend((place == '0' || !body.is_empty()).then_some('0')),
        }
    }
    let padding = " ".repeat(if is_trimmed { 0 } else { whole_places.len() - body.len() });
    if digits.contains('.') {
        let required = fraction_places.rfind('0').map_or(0, |last| last + 1);
        let shown = if is_trimmed { &fraction[..fraction.trim_end_matches('0').len().max(required)] } else { fraction };
        if body.is_empty() && shown.is_empty() {
            body.push('0');
        }
        body += &format!(".{}", if overflows { "#".repeat(fraction.len()) } else { shown.to_owned() });
    }
    let explicit = if rounded.is_negative() { "-" } else { "+" };
    let sign = match explicit {
        _ if suffix.contains('S') => "",
        "+" if !prefix.contains('S') => {
            if is_trimmed {
                ""
            } else {
                " "
            }
        }
        sign => sign,
    };
    Ok(format!("{}{padding}{sign}{body}{}", prefix.replace('S', ""), suffix.replace('S', explicit)))
}
