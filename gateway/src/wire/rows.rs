//! Arrow batches as DataRow messages.
//!
//! Each column is encoded on its own, by a writer that is picked once for the batch, and the rows are then woven from
//! the columns' bytes.

use std::ops::Range;

use bytes::{BufMut, BytesMut};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::{
    Date32Type, Float32Type, Float64Type, Int16Type, Int32Type, Int64Type, IntervalMonthDayNanoType,
    Time64MicrosecondType, TimestampMicrosecondType,
};
use fmgate_planner::values::{TextWriter, Zone};
use fmgate_planner::{Element, Locale, OutputColumn, Result, SqlError, SqlState, System, Type, check_room};

use super::recode;
use crate::session::Format;

/// PostgreSQL counts from 2000-01-01, and Arrow from 1970.
pub(super) const EPOCH_DAYS: i32 = 10_957;
pub(super) const EPOCH_MICROS: i64 = EPOCH_DAYS as i64 * 86_400_000_000;
/// About how much is encoded before the socket gets its turn.
const STEP_BYTES: usize = 128 << 10;

/// Copying this many bytes takes two instructions, so a shorter field is copied with what follows it.
const SHORT_FIELD_BYTES: usize = 32;

type Writer<'a> = Box<dyn Fn(usize, &mut Vec<u8>) + 'a>;

pub(super) fn format_of(formats: &[Format], place: usize) -> Format {
    formats.get(place).or(formats.first()).copied().unwrap_or(Format::Text)
}

/// Some rows, column by column. Each field is its length and its bytes.
pub struct Encoded {
    rows: usize,
    /// For each column, its fields and where each starts.
    columns: Vec<(Vec<u8>, Vec<usize>)>,
}

impl Encoded {
    /// As many rows as make one step.
    pub(super) fn from_row(
        first: usize,
        batch: &RecordBatch,
        columns: &[OutputColumn],
        formats: &[Format],
        locale: &Locale,
    ) -> Result<Self> {
        let rows = rows_in_a_step(batch, columns, first)?;
        let encode = |(place, (column, array)): (usize, (&OutputColumn, &ArrayRef))| {
            let text = TextWriter::styled(array, column.ty, locale.zone, locale.styles)?;
            let (mut bytes, mut starts) = match format_of(formats, place) {
                Format::Text => fields(array, first..first + rows, |row, out| text.write(row, out)),
                Format::Binary => fields(array, first..first + rows, binary_writer(array, column.ty)?),
            };
            if locale.encoding.converts() {
                recode::column(&mut bytes, &mut starts, column.ty, format_of(formats, place), locale.encoding)?;
            }
            Ok((bytes, starts))
        };
        Ok(Self { rows, columns: columns.iter().zip(batch.columns()).enumerate().map(encode).collect::<Result<_>>()? })
    }

    pub fn len(&self) -> usize {
        self.rows
    }

    pub fn fields(&self, row: usize) -> impl Iterator<Item = &[u8]> {
        self.columns.iter().map(move |(bytes, starts)| &bytes[starts[row]..starts[row + 1]])
    }

    pub(super) fn write_data_rows(&self, out: &mut BytesMut) -> Result<()> {
        let size = self.rows * 7 + self.columns.iter().map(|(_, starts)| starts[self.rows]).sum::<usize>();
        if i32::try_from(size).is_err() {
            return Err(SqlState::ProgramLimitExceeded.error("a row is larger than 2 GB"));
        }
        let mut at = out.len();
        out.resize(at + size + SHORT_FIELD_BYTES, 0);
        let bytes = &mut out[..];
        for row in 0..self.rows {
            let message = at;
            at += 7;
            for (fields, starts) in &self.columns {
                let (start, length) = (starts[row], starts[row + 1] - starts[row]);
                match length <= SHORT_FIELD_BYTES {
                    true => bytes[at..][..SHORT_FIELD_BYTES].copy_from_slice(&fields[start..][..SHORT_FIELD_BYTES]),
                    false => bytes[at..][..length].copy_from_slice(&fields[start..][..length]),
                }
                at += length;
            }
            bytes[message] = b'D';
            bytes[message + 1..][..4].copy_from_slice(&((at - message - 1) as u32).to_be_bytes());
            bytes[message + 5..][..2].copy_from_slice(&(self.columns.len() as u16).to_be_bytes());
        }
        out.truncate(at);
        Ok(())
    }
}

/// A batch of containers can be gigabytes, and must not be encoded all at once.
fn rows_in_a_step(batch: &RecordBatch, columns: &[OutputColumn], first: usize) -> Result<usize> {
    let sizes = columns.iter().zip(batch.columns()).filter_map(|(column, array)| TextWriter::sizes(array, column.ty));
    let (sizes, mut bytes) = (sizes.collect::<Vec<_>>(), 0);
    let is_last = |row: &usize| {
        bytes += 12 * columns.len() + sizes.iter().map(|size| size(*row)).sum::<usize>();
        bytes >= STEP_BYTES
    };
    let end = (first..batch.num_rows()).find(is_last).map_or(batch.num_rows(), |last| last + 1);
    // Once by column, and once by row.
    check_room(2 * bytes).map(|()| end - first)
}

fn fields(array: &dyn Array, rows: Range<usize>, write: impl Fn(usize, &mut Vec<u8>)) -> (Vec<u8>, Vec<usize>) {
    let mut bytes = Vec::with_capacity(rows.len() * 20 + 2 * SHORT_FIELD_BYTES);
    let (mut starts, nulls) = (Vec::with_capacity(rows.len() + 1), array.nulls());
    starts.push(0);
    for row in rows {
        write_counted(nulls, row, &write, &mut bytes);
        starts.push(bytes.len());
    }
    bytes.extend_from_slice(&[0; SHORT_FIELD_BYTES]);
    (bytes, starts)
}

#[inline]
fn write_counted(nulls: Option<&NullBuffer>, row: usize, write: impl Fn(usize, &mut Vec<u8>), out: &mut Vec<u8>) {
    let start = out.len();
    out.extend_from_slice(&[0xff; 4]);
    if nulls.is_none_or(|nulls| nulls.is_valid(row)) {
        write(row, out);
        let length = (out.len() - start - 4) as u32;
        out[start..start + 4].copy_from_slice(&length.to_be_bytes());
    }
}

fn binary_writer(array: &dyn Array, ty: Type) -> Result<Writer<'_>> {
    macro_rules! each {
        ($arrow:ty, |$value:ident, $out:ident| $write:expr) => {{
            let values = array.as_primitive::<$arrow>().values();
            Box::new(move |row: usize, $out: &mut Vec<u8>| {
                let $value = values[row];
                $write
            })
        }};
    }
    let text = TextWriter::new(array, ty, Zone::default())?;
    Ok(match ty {
        Type::Bool => Box::new(move |row, out| out.push(array.as_boolean().value(row).into())),
        Type::Int2 => each!(Int16Type, |value, out| out.put_i16(value)),
        Type::Int4 => each!(Int32Type, |value, out| out.put_i32(value)),
        Type::Int8 => each!(Int64Type, |value, out| out.put_i64(value)),
        Type::Float4 => each!(Float32Type, |value, out| out.put_f32(value)),
        Type::Float8 | Type::Number => each!(Float64Type, |value, out| out.put_f64(value)),
        Type::Date => each!(Date32Type, |days, out| out.put_i32(days - EPOCH_DAYS)),
        Type::Time => each!(Time64MicrosecondType, |micros, out| out.put_i64(micros)),
        Type::Timestamp | Type::TimestampTz => {
            each!(TimestampMicrosecondType, |micros, out| out.put_i64(micros - EPOCH_MICROS))
        }
        Type::Interval => each!(IntervalMonthDayNanoType, |span, out| {
            out.put_i64(span.nanoseconds / 1000);
            out.put_i32(span.days);
            out.put_i32(span.months);
        }),
        Type::Decimal(_) => Box::new(move |row, out| {
            let start = out.len();
            text.write(row, out);
            let digits = out.split_off(start);
            write_numeric(&digits, out);
        }),
        Type::Bytea | Type::Container => {
            Box::new(move |row, out| out.extend_from_slice(array.as_binary_view().value(row)))
        }
        Type::Text | Type::Varchar(_) | Type::Char(_) | Type::Unknown => Box::new(move |row, out| text.write(row, out)),
        Type::System(System::Byte) => {
            Box::new(move |row, out| out.push(array.as_string_view().value(row).bytes().next().unwrap_or(0)))
        }
        Type::System(System::Tid) => each!(Int64Type, |id, out| out.extend_from_slice(&id.to_be_bytes()[2..])),
        Type::System(System::Entry) => return Err(SqlError::unsupported("a record in binary form")),
        Type::System(_) if ty.base() == Type::Int8 => each!(Int64Type, |oid, out| out.put_u32(oid as u32)),
        Type::System(_) if let Type::Array(element) = ty.base() => array_writer(array, element, 0)?,
        Type::System(_) => binary_writer(array, ty.base())?,
        Type::Array(element) => array_writer(array, element, 1)?,
    })
}

fn array_writer(array: &dyn Array, element: Element, first_subscript: i32) -> Result<Writer<'_>> {
    let lists = array.as_list::<i32>();
    let write = binary_writer(lists.values(), element.ty())?;
    Ok(Box::new(move |row, out| {
        let places = lists.value_offsets()[row] as usize..lists.value_offsets()[row + 1] as usize;
        out.put_i32((!places.is_empty()).into());
        out.put_i32(places.clone().any(|at| lists.values().is_null(at)).into());
        out.put_u32(element.ty().oid());
        if !places.is_empty() {
            out.put_i32(places.len() as i32);
            out.put_i32(first_subscript);
        }
        places.for_each(|at| write_counted(lists.values().nulls(), at, &write, out));
    }))
}

/// Plain decimal text as a binary `numeric`: digits in base 10,000, and the power of the first.
fn write_numeric(text: &[u8], out: &mut Vec<u8>) {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    let (whole, fraction) = unsigned
        .iter()
        .position(|byte| *byte == b'.')
        .map_or((unsigned, &[][..]), |point| (&unsigned[..point], &unsigned[point + 1..]));
    let value = |digits: &[u8]| digits.iter().fold(0, |value, digit| value * 10 + u16::from(digit - b'0'));
    let mut groups: Vec<u16> = whole.rchunks(4).rev().map(value).collect();
    let weight = groups.len() as i16 - 1;
    groups.extend(fraction.chunks(4).map(|digits| value(digits) * 10u16.pow(4 - digits.len() as u32)));
    let first = groups.iter().position(|group| *group != 0).unwrap_or(0);
    let end = groups.iter().rposition(|group| *group != 0).map_or(0, |last| last + 1);
    out.put_u16((end - first) as u16);
    out.put_i16(weight - first as i16);
    out.put_u16(if unsigned.len() < text.len() { 0x4000 } else { 0 });
    out.put_u16(fraction.len() as u16);
    groups[first..end].iter().for_each(|group| out.put_u16(*group));
}
