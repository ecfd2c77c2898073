//! A column's values in PostgreSQL's text forms. The type is looked at once, and not for each value.

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Decimal256Type, Float32Type, Float64Type, Int16Type, Int32Type, Int64Type,
    IntervalMonthDayNanoType, Time64MicrosecondType, TimestampMicrosecondType, i256,
};

use super::calendar::{self, Date, Timestamp};
use super::{Decimal, IntervalStyle, Zone, array_text, bytea, number};
use crate::error::{Result, SqlError};
use crate::types::{System, Type};

type WriteRow<'a> = Box<dyn Fn(usize, &mut Vec<u8>) + 'a>;

/// The settings that choose among a value's forms as text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
pub struct Styles {
    /// How many digits fewer than its type's precision a float is rounded to. `None` gives the shortest exact digits.
    pub fewer_float_digits: Option<u8>,
    /// The `IntervalStyle` setting.
    pub interval: IntervalStyle,
    /// Whether `bytea_output` is `escape`.
    pub escapes_bytes: bool,
}

/// Writes the values of one array as text.
pub struct TextWriter<'a>(WriteRow<'a>);

impl<'a> TextWriter<'a> {
    /// A writer for `array`, which holds values of `ty`. Instants are shown in `zone`.
    pub fn new(array: &'a dyn Array, ty: Type, zone: Zone) -> Result<Self> {
        Self::styled(array, ty, zone, Styles::default())
    }

    /// The same, in the forms that a connection has chosen.
    pub fn styled(array: &'a dyn Array, ty: Type, zone: Zone, styles: Styles) -> Result<Self> {
        if !array.data_type().equals_datatype(&ty.arrow()) {
            return Err(SqlError::internal(format!("a column of {ty:?} holds {}", array.data_type())));
        }
        macro_rules! each {
            ($arrow:ty, |$value:ident, $out:ident| $write:expr) => {{
                let values = array.as_primitive::<$arrow>().values();
                Box::new(move |row: usize, $out: &mut Vec<u8>| {
                    let $value = values[row];
                    $write
                })
            }};
        }
        fn integer(value: impl itoa::Integer, out: &mut Vec<u8>) {
            out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
        }
        Ok(Self(match ty {
            Type::System(System::Tid) => {
                each!(Int64Type, |id, out| out.extend(format!("({},{})", id >> 16, id & 0xffff).bytes()))
            }
            Type::System(System::Entry) => {
                each!(Int64Type, |both, out| out.extend(format!("({},{})", both as i32, both >> 32).bytes()))
            }
            Type::System(_) if ty.is_vector() => {
                let array = Self::new(array, ty.base(), zone)?;
                Box::new(move |row, out| out.extend(array.text(row).trim_matches(['{', '}']).replace(',', " ").bytes()))
            }
            Type::System(_) => return Self::new(array, ty.base(), zone),
            Type::Bool => {
                let values = array.as_boolean();
                Box::new(move |row, out| out.push(if values.value(row) { b't' } else { b'f' }))
            }
            Type::Int2 => each!(Int16Type, |value, out| integer(value, out)),
            Type::Int4 => each!(Int32Type, |value, out| integer(value, out)),
            Type::Int8 => each!(Int64Type, |value, out| integer(value, out)),
            Type::Float4 if let Some(fewer) = styles.fewer_float_digits => {
                each!(Float32Type, |value, out| number::write_rounded(value.into(), 6u8.saturating_sub(fewer), out))
            }
            Type::Float8 if let Some(fewer) = styles.fewer_float_digits => {
                each!(Float64Type, |value, out| number::write_rounded(value, 15u8.saturating_sub(fewer), out))
            }
            Type::Float4 => {
                each!(Float32Type, |value, out| number::write_float(ryu::Buffer::new().format(value), 6, out))
            }
            Type::Float8 | Type::Number => {
                each!(Float64Type, |value, out| number::write_float(ryu::Buffer::new().format(value), 15, out))
            }
            Type::Decimal(decimal) => {
                let write =
                    move |units, out: &mut Vec<u8>| Decimal { units, scale: decimal.scale }.write(decimal.shown, out);
                match array.data_type() {
                    DataType::Decimal128(..) => each!(Decimal128Type, |value, out| write(i256::from_i128(value), out)),
                    _ => each!(Decimal256Type, |value, out| write(value, out)),
                }
            }
            Type::Text | Type::Varchar(_) | Type::Unknown => {
                let values = array.as_string_view();
                Box::new(move |row, out| out.extend_from_slice(values.value(row).as_bytes()))
            }
            Type::Char(length) => {
                let values = array.as_string_view();
                Box::new(move |row, out| {
                    let text = values.value(row);
                    out.extend_from_slice(text.as_bytes());
                    out.resize(out.len() + (length as usize).saturating_sub(text.chars().count()), b' ');
                })
            }
            Type::Date => each!(Date32Type, |days, out| calendar::write_date(Date(days), out)),
            Type::Time => each!(Time64MicrosecondType, |micros, out| calendar::write_clock(micros.unsigned_abs(), out)),
            Type::Timestamp => {
                each!(TimestampMicrosecondType, |micros, out| calendar::write_timestamp(Timestamp(micros), out))
            }
            Type::TimestampTz => each!(TimestampMicrosecondType, |micros, out| {
                calendar::write_instant(Timestamp(micros), zone.offset_at(Timestamp(micros)), out)
            }),
            Type::Interval => each!(IntervalMonthDayNanoType, |value, out| styles.interval.write(value.into(), out)),
            Type::Bytea | Type::Container => {
                let values = array.as_binary_view();
                let write = if styles.escapes_bytes { bytea::write_escaped } else { bytea::write };
                Box::new(move |row, out| write(values.value(row), out))
            }
            Type::Array(element) => {
                let lists = array.as_list::<i32>();
                let elements = Self::styled(lists.values(), element.ty(), zone, styles)?;
                Box::new(move |row, out| {
                    let (first, end) = (lists.value_offsets()[row] as usize, lists.value_offsets()[row + 1] as usize);
                    let mut text = Vec::new();
                    out.push(b'{');
                    for at in first..end {
                        out.extend((at > first).then_some(b','));
                        if lists.values().is_null(at) {
                            out.extend_from_slice(b"NULL");
                        } else {
                            text.clear();
                            elements.write(at, &mut text);
                            array_text::write_element(&text, out);
                        }
                    }
                    out.push(b'}');
                })
            }
        }))
    }

    /// About how long each value's text will be, if it can be long.
    pub fn sizes(array: &'a dyn Array, ty: Type) -> Option<Box<dyn Fn(usize) -> usize + 'a>> {
        // A view starts with its value's length.
        let length = |views: &[u128], row: usize| views[row] as u32 as usize;
        Some(match (array.data_type(), ty.base()) {
            (DataType::Utf8View, ty) => {
                let (views, padded) = (array.as_string_view().views(), if let Type::Char(to) = ty { to } else { 0 });
                Box::new(move |row| length(views, row) + padded as usize)
            }
            (DataType::BinaryView, _) => Box::new(move |row| 2 * length(array.as_binary_view().views(), row)),
            (DataType::List(_), Type::Array(element)) => {
                let lists = array.as_list::<i32>();
                let (each, offsets) = (Self::sizes(lists.values(), element.ty()), lists.value_offsets());
                Box::new(move |row| {
                    let places = offsets[row] as usize..offsets[row + 1] as usize;
                    12 * places.len() + each.as_ref().map_or(0, |size| places.map(size).sum())
                })
            }
            _ => return None,
        })
    }

    /// Appends the value in `row`, which is not NULL.
    #[inline]
    pub fn write(&self, row: usize, out: &mut Vec<u8>) {
        (self.0)(row, out);
    }

    pub(crate) fn text(&self, row: usize) -> String {
        let mut text = Vec::new();
        self.write(row, &mut text);
        String::from_utf8(text).unwrap_or_default()
    }

    /// One value, for a message.
    pub(crate) fn text_of(array: &'a dyn Array, ty: Type, row: usize) -> Option<String> {
        let writer = Self::new(array, ty, Zone::default()).ok().filter(|_| array.is_valid(row))?;
        Some(super::excerpt(&writer.text(row)).into_owned())
    }
}
