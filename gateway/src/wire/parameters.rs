//! Parameter values, from text or binary.

use std::fmt::Write;

use bytes::Bytes;
use datafusion::arrow::datatypes::IntervalMonthDayNano;
use datafusion::scalar::ScalarValue;
use fmgate_planner::{Element, Locale, Result, SqlError, SqlState, System, Type, Value, checked_size};

use super::incoming::Body;
use super::rows::{EPOCH_DAYS, EPOCH_MICROS};
use crate::session::Format;

const UNKNOWN_OID: u32 = 705;

/// The type of a parameter that the client declared with this OID.
pub(super) fn declared_type(oid: u32) -> Result<Type> {
    match oid {
        0 | UNKNOWN_OID => Ok(Type::Unknown),
        _ => {
            Type::with_oid(oid).ok_or_else(|| SqlError::unsupported(format!("a parameter of the type with OID {oid}")))
        }
    }
}

pub fn decode(bytes: Option<Bytes>, format: Format, ty: Type, locale: &Locale) -> Result<Value> {
    checked_size(bytes.as_ref().map_or(0, Bytes::len))?;
    match (bytes, format) {
        (None, _) => Ok(Value::null(ty)),
        (Some(bytes), Format::Text) => Value::from_text(&locale.encoding.decode(&bytes)?, ty, locale),
        (Some(bytes), Format::Binary) => binary(bytes, ty, locale),
    }
}

fn incorrect(ty: Type) -> SqlError {
    SqlState::InvalidBinaryRepresentation.error(format!("incorrect binary data format for type {ty}"))
}

fn binary(bytes: Bytes, ty: Type, locale: &Locale) -> Result<Value> {
    macro_rules! number {
        ($rust:ty) => {
            <$rust>::from_be_bytes(bytes[..].try_into().map_err(|_| incorrect(ty))?)
        };
    }
    let value = match ty {
        Type::Bool => (number!(u8) != 0).into(),
        Type::Int2 => number!(i16).into(),
        Type::Int4 => number!(i32).into(),
        Type::Int8 => number!(i64).into(),
        Type::Float4 => number!(f32).into(),
        Type::Number if is_numeric(&bytes) => return Value::from_text(&numeric_text(bytes)?, ty, locale),
        Type::Float8 | Type::Number => number!(f64).into(),
        Type::Date => ScalarValue::Date32(Some(number!(i32).saturating_add(EPOCH_DAYS))),
        Type::Time => ScalarValue::Time64Microsecond(Some(number!(i64))),
        Type::Timestamp | Type::TimestampTz => {
            ScalarValue::TimestampMicrosecond(Some(number!(i64).saturating_add(EPOCH_MICROS)), None)
        }
        Type::Interval => {
            let packed = number!(i128);
            let nanos = ((packed >> 64) as i64)
                .checked_mul(1000)
                .ok_or_else(|| SqlState::DatetimeOverflow.error("interval out of range"))?;
            ScalarValue::IntervalMonthDayNano(Some(IntervalMonthDayNano::new(
                packed as i32,
                (packed >> 32) as i32,
                nanos,
            )))
        }
        Type::Bytea | Type::Container => ScalarValue::BinaryView(Some(bytes.into())),
        Type::Text | Type::Varchar(_) | Type::Char(_) | Type::Unknown => {
            return Value::from_text(&locale.encoding.decode(&bytes)?, ty, locale);
        }
        Type::Decimal(_) => return Value::from_text(&numeric_text(bytes)?, ty, locale),
        Type::System(System::Tid) => <[u8; 6]>::try_from(&bytes[..])
            .map_err(|_| incorrect(ty))?
            .iter()
            .fold(0, |id, byte| id << 8 | i64::from(*byte))
            .into(),
        Type::System(_) if ty.base() == Type::Int8 => i64::from(number!(u32)).into(),
        Type::System(_) if let Type::Array(element) = ty.base() => array(bytes, element, 0, locale)?.value,
        Type::System(_) => return Value::from_text(&locale.encoding.decode(&bytes)?, ty, locale),
        Type::Array(element) => return array(bytes, element, 1, locale),
    };
    Value::checked(value, ty)
}

/// A bare NUMERIC is described as `float8`, but a copy of PostgreSQL's column of that name has `numeric` values.
///
/// Only those without digits are as long as a double: zero, NaN and the infinities. Read as one, they are below 1e-313.
fn is_numeric(bytes: &[u8]) -> bool {
    bytes.len() != 8 || matches!(bytes, [0, 0, 0, 0, 0 | 0x40 | 0xc0 | 0xd0 | 0xf0, 0, ..0x40, _])
}

/// A binary `numeric` as text, with the fraction digits that it says it has.
pub fn numeric_text(bytes: Bytes) -> Result<String> {
    let shorts: Vec<_> = bytes.as_chunks().0.iter().map(|short| u16::from_be_bytes(*short)).collect();
    let [count, weight, sign, scale, ref groups @ ..] = shorts[..] else { return Err(incorrect(Type::Number)) };
    let weight = i32::from(weight.cast_signed());
    let is_whole = bytes.len() == 8 + 2 * usize::from(count);
    let mut text = match sign {
        _ if !is_whole || scale > 0x3fff || groups.iter().any(|group| *group > 9999) => {
            return Err(incorrect(Type::Number));
        }
        0 => "0".to_owned(),
        0x4000 => "-0".to_owned(),
        0xc000 => return Ok("NaN".to_owned()),
        0xd000 => return Ok("Infinity".to_owned()),
        0xf000 => return Ok("-Infinity".to_owned()),
        _ => return Err(incorrect(Type::Number)),
    };
    let write_group = |text: &mut String, power: i32| {
        let group = usize::try_from(weight - power).ok().and_then(|place| groups.get(place));
        // Writing to a string cannot fail.
        let _ = write!(text, "{:04}", group.unwrap_or(&0));
    };
    (0..=weight).rev().for_each(|power| write_group(&mut text, power));
    text.push('.');
    let point = text.len();
    (1..=i32::from(scale.div_ceil(4))).for_each(|place| write_group(&mut text, -place));
    text.truncate(point + usize::from(scale));
    Ok(text)
}

fn array(bytes: Bytes, element: Element, first_subscript: i32, locale: &Locale) -> Result<Value> {
    let (mut body, ty) = (Body(bytes), Type::Array(element));
    let (dimensions, has_nulls, element_oid) = (body.int()?, body.int()?, body.int()?.cast_unsigned());
    if dimensions < 0 || !(0..=1).contains(&has_nulls) {
        return Err(incorrect(ty));
    } else if Type::with_oid(element_oid).and_then(Type::array).is_none_or(|sent| sent.oid() != ty.oid()) {
        let expected = element.ty().oid();
        return Err(SqlState::DatatypeMismatch
            .error(format!("binary data has array element type {element_oid} instead of expected {expected}")));
    }
    let count = match dimensions {
        0 => 0,
        1 => match (body.int()?, body.int()?) {
            (..0, _) => return Err(incorrect(ty)),
            (count, first) if count == 0 || first == first_subscript => count,
            (_, first) => return Err(SqlError::unsupported(format!("an array whose subscripts start at {first}"))),
        },
        _ => return Err(SqlError::unsupported("an array of several dimensions")),
    };
    let items = (0..count).map(|_| body.value()).collect::<Result<Vec<_>>>()?;
    body.end().map_err(|_| incorrect(ty))?;
    // Decimals have a scale each, and are brought to one through their text.
    if let Element::Decimal(_) = element {
        let texts = items.into_iter().map(|item| item.map_or(Ok("NULL".to_owned()), numeric_text));
        return Value::from_text(&format!("{{{}}}", texts.collect::<Result<Vec<_>>>()?.join(",")), ty, locale);
    }
    let values = items
        .into_iter()
        .map(|item| Ok(decode(item, Format::Binary, element.ty(), locale)?.value))
        .collect::<Result<Vec<_>>>()?;
    Ok(Value { value: ScalarValue::List(ScalarValue::new_list_nullable(&values, &element.ty().arrow())), ty })
}
