//! Applying a plain Rust function to arrays.
//!
//! `args.map2(|text: &str, count: i64| ...)` resolves the arrays' types once and runs one tight loop. A NULL argument
//! gives NULL, unless the closure asks for an `Option`.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryViewArray, BooleanArray, BooleanBufferBuilder, Float64Array, Int64Array,
    PrimitiveArray, StringViewArray, StringViewBuilder,
};
use datafusion::arrow::compute::{cast, take};
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Decimal128Type, Decimal256Type, Float32Type, Float64Type, Int16Type,
    Int32Type, Int64Type, IntervalMonthDayNanoType, Time64MicrosecondType, TimestampMicrosecondType, i256,
};

use super::size::Tally;
use crate::buffers::{bytes_of, check_arrays};
use crate::catalog::Catalog;
use crate::context::{Dialect, Locale};
use crate::error::{Result, SqlError, SqlState};
use crate::types::Type;
use crate::values::calendar::{Date, Time, Timestamp};
use crate::values::interval::Interval;
use crate::values::{Decimal, number, out_of_range};

/// The arguments of one call, for a batch of rows.
pub(crate) struct Args<'a> {
    /// A constant is an array of one value.
    pub arrays: Vec<ArrayRef>,
    pub rows: usize,
    pub types: &'a [Type],
    pub returns: Type,
    pub locale: Locale,
    pub catalog: Option<&'a Catalog>,
}

/// A Rust type that an array's values can be read as.
pub(crate) trait Input<'a>: Sized {
    type Reader;
    fn reader(array: &'a ArrayRef) -> Result<Self::Reader>;
    fn read(reader: &Self::Reader, row: usize) -> Option<Self>;
}

/// A Rust type whose values can be gathered into an array of the call's result type.
pub(crate) trait Output: Sized {
    fn collect(values: impl Iterator<Item = Result<Option<Self>>>, args: &Args) -> Result<ArrayRef>;
}

/// One argument's values.
pub(crate) struct Values<'a, T: Input<'a>> {
    reader: T::Reader,
    /// 0 for a constant.
    step: usize,
}

impl<'a, T: Input<'a>> Values<'a, T> {
    #[inline]
    pub fn get(&self, row: usize) -> Option<T> {
        T::read(&self.reader, row * self.step)
    }
}

macro_rules! map {
    ($name:ident: $($number:literal $value:ident $input:ident),*) => {
        pub fn $name<'a, $($input: Input<'a>,)* R: Output>(
            &'a self,
            mut function: impl FnMut($($input),*) -> Result<R>,
        ) -> Result<ArrayRef> {
            $(let $value = self.values::<$input>($number)?;)*
            let each = |row| match ($($value.get(row),)*) {
                ($(Some($value),)*) => function($($value),*).map(Some),
                _ => Ok(None),
            };
            R::collect((0..self.rows).map(each), self)
        }
    };
}

impl Args<'_> {
    pub fn for_constant(returns: Type) -> Self {
        let locale = Locale::default().in_dialect(Dialect::Postgres);
        Self { arrays: Vec::new(), rows: 1, types: &[], returns, locale, catalog: None }
    }

    pub fn catalog(&self) -> Result<&Catalog> {
        self.catalog.ok_or_else(|| SqlError::internal("a system function was bound without its catalog"))
    }

    pub fn values<'a, T: Input<'a>>(&'a self, number: usize) -> Result<Values<'a, T>> {
        let array = &self.arrays[number];
        Ok(Values { reader: T::reader(array)?, step: usize::from(array.len() == self.rows) })
    }

    /// An argument with one value for each row.
    pub fn expanded(&self, number: usize) -> Result<ArrayRef> {
        let array = &self.arrays[number];
        Ok(if array.len() == self.rows {
            Arc::clone(array)
        } else {
            if matches!(array.data_type(), DataType::List(_)) {
                check_arrays(bytes_of(array), self.rows)?;
            }
            take(array, &Int64Array::from(vec![0; self.rows]), None)?
        })
    }

    pub fn each_row<R: Output>(&self, mut function: impl FnMut(usize) -> Result<R>) -> Result<ArrayRef> {
        R::collect((0..self.rows).map(|row| function(row).map(Some)), self)
    }

    /// Text that `write` puts in an empty buffer for each row. It says whether there is any.
    pub fn write_text(&self, mut write: impl FnMut(usize, &mut String) -> Result<bool>) -> Result<ArrayRef> {
        let (mut texts, mut buffer) = (Texts::new(self), String::new());
        for row in 0..self.rows {
            buffer.clear();
            texts.push(write(row, &mut buffer)?.then_some(&buffer))?;
        }
        Ok(Arc::new(texts.builder.finish()))
    }

    map!(map1: 0 a A);
    map!(map2: 0 a A, 1 b B);
    map!(map3: 0 a A, 1 b B, 2 c C);
    map!(map4: 0 a A, 1 b B, 2 c C, 3 d D);
}

fn wrong_type(array: &dyn Array) -> SqlError {
    SqlError::internal(format!("a function was given {}", array.data_type()))
}

macro_rules! input {
    ($rust:ty, $reader:ty, |$array:ident| $open:expr, |$value:ident| $convert:expr) => {
        impl<'a> Input<'a> for $rust {
            type Reader = $reader;

            fn reader($array: &'a ArrayRef) -> Result<Self::Reader> {
                $open.ok_or_else(|| wrong_type($array))
            }

            #[inline]
            fn read(reader: &Self::Reader, row: usize) -> Option<Self> {
                reader.is_valid(row).then(|| reader.value(row)).map(|$value| $convert)
            }
        }
    };
}

input!(bool, &'a BooleanArray, |array| array.as_boolean_opt(), |value| value);
input!(&'a str, &'a StringViewArray, |array| array.as_string_view_opt(), |value| value);
input!(&'a [u8], &'a BinaryViewArray, |array| array.as_binary_view_opt(), |value| value);
input!(i64, Int64Array, |array| cast(array, &DataType::Int64)?.as_primitive_opt().cloned(), |value| value);
input!(f64, Float64Array, |array| cast(array, &DataType::Float64)?.as_primitive_opt().cloned(), |value| value);
input!(Date, &'a PrimitiveArray<Date32Type>, |array| array.as_primitive_opt(), |days| Date(days));
input!(Time, &'a PrimitiveArray<Time64MicrosecondType>, |array| array.as_primitive_opt(), |micros| Time(micros));
input!(Timestamp, &'a PrimitiveArray<TimestampMicrosecondType>, |array| array.as_primitive_opt(), |micros| Timestamp(
    micros
));
input!(Interval, &'a PrimitiveArray<IntervalMonthDayNanoType>, |array| array.as_primitive_opt(), |held| held.into());
input!(ArrayRef, &'a datafusion::arrow::array::ListArray, |array| array.as_list_opt(), |elements| elements);

pub(crate) enum ExactReader<'a> {
    Integer(Int64Array),
    Narrow(&'a PrimitiveArray<Decimal128Type>, u8),
    Wide(&'a PrimitiveArray<Decimal256Type>, u8),
}

impl<'a> Input<'a> for Decimal {
    type Reader = ExactReader<'a>;

    fn reader(array: &'a ArrayRef) -> Result<Self::Reader> {
        Ok(match array.data_type() {
            DataType::Decimal128(_, scale) => ExactReader::Narrow(array.as_primitive(), *scale as u8),
            DataType::Decimal256(_, scale) => ExactReader::Wide(array.as_primitive(), *scale as u8),
            _ => ExactReader::Integer(i64::reader(array)?),
        })
    }

    fn read(reader: &Self::Reader, row: usize) -> Option<Self> {
        match *reader {
            ExactReader::Integer(ref values) => i64::read(values, row).map(Self::from),
            ExactReader::Narrow(values, scale) => {
                values.is_valid(row).then(|| Self { units: i256::from_i128(values.value(row)), scale })
            }
            ExactReader::Wide(values, scale) => values.is_valid(row).then(|| Self { units: values.value(row), scale }),
        }
    }
}

impl<'a, T: Input<'a>> Input<'a> for Option<T> {
    type Reader = T::Reader;

    fn reader(array: &'a ArrayRef) -> Result<Self::Reader> {
        T::reader(array)
    }

    fn read(reader: &Self::Reader, row: usize) -> Option<Self> {
        Some(T::read(reader, row))
    }
}

fn primitive<A: ArrowPrimitiveType, T>(
    values: impl Iterator<Item = Result<Option<T>>>,
    args: &Args,
    convert: impl Fn(T) -> Result<A::Native>,
) -> Result<ArrayRef> {
    let (mut natives, mut nulls) = (vec![A::Native::default(); args.rows], None);
    let mut count = 0;
    for value in values {
        if count == natives.len() {
            natives.push(A::Native::default());
        }
        match value? {
            Some(value) => natives[count] = convert(value)?,
            None => nulls.get_or_insert_with(Vec::new).push(count),
        }
        count += 1;
    }
    natives.truncate(count);
    let nulls = nulls.map(|rows| {
        let mut present = BooleanBufferBuilder::new(count);
        present.append_n(count, true);
        rows.into_iter().for_each(|row| present.set_bit(row, false));
        present.finish().into()
    });
    Ok(Arc::new(PrimitiveArray::<A>::new(natives.into(), nulls).with_data_type(args.returns.arrow())))
}

impl<T: Output> Output for Option<T> {
    fn collect(values: impl Iterator<Item = Result<Option<Self>>>, args: &Args) -> Result<ArrayRef> {
        T::collect(values.map(|value| value.map(Option::flatten)), args)
    }
}

impl Output for bool {
    fn collect(values: impl Iterator<Item = Result<Option<Self>>>, _args: &Args) -> Result<ArrayRef> {
        Ok(Arc::new(values.collect::<Result<BooleanArray>>()?))
    }
}

impl Output for i64 {
    fn collect(values: impl Iterator<Item = Result<Option<Self>>>, args: &Args) -> Result<ArrayRef> {
        let overflow = |_| out_of_range(args.returns);
        match args.returns {
            Type::Int2 => primitive::<Int16Type, _>(values, args, |value| value.try_into().map_err(overflow)),
            Type::Int4 => primitive::<Int32Type, _>(values, args, |value| value.try_into().map_err(overflow)),
            _ => primitive::<Int64Type, _>(values, args, Ok),
        }
    }
}

impl Output for f64 {
    fn collect(values: impl Iterator<Item = Result<Option<Self>>>, args: &Args) -> Result<ArrayRef> {
        let narrow = |value: f64| match number::canonical(value) as f32 {
            narrow if narrow.is_finite() != value.is_finite() || (narrow == 0.0) != (value == 0.0) => {
                Err(out_of_range(Type::Float4))
            }
            narrow => Ok(narrow),
        };
        match args.returns {
            Type::Float4 => primitive::<Float32Type, _>(values, args, narrow),
            _ => primitive::<Float64Type, _>(values, args, |value| Ok(number::canonical(value))),
        }
    }
}

/// Rounded to the result type, halves away from zero.
impl Output for Decimal {
    fn collect(values: impl Iterator<Item = Result<Option<Self>>>, args: &Args) -> Result<ArrayRef> {
        let Type::Decimal(decimal) = args.returns else {
            let whole = |value: Self| value.to_i64().ok_or_else(|| out_of_range(args.returns));
            return i64::collect(values.map(|value| value?.map(whole).transpose()), args);
        };
        let overflow = || {
            let (precision, scale, digits) = (decimal.precision, decimal.scale, decimal.whole_digits());
            let limit = format!(
                "A field with precision {precision}, scale {scale} must round to an absolute value less than 10^{digits}."
            );
            SqlState::NumericOutOfRange.error("numeric field overflow").with_detail(limit).fm(14)
        };
        let units = |value: Self| {
            value
                .rescale(decimal.scale)
                .filter(|held| held.fits(decimal.precision))
                .map(|held| held.units)
                .ok_or_else(overflow)
        };
        match args.returns.arrow() {
            DataType::Decimal128(..) => {
                primitive::<Decimal128Type, _>(values, args, |value| Ok(units(value)?.as_i128()))
            }
            _ => primitive::<Decimal256Type, _>(values, args, units),
        }
    }
}

macro_rules! output {
    ($rust:ty, $arrow:ty, $convert:expr) => {
        impl Output for $rust {
            fn collect(values: impl Iterator<Item = Result<Option<Self>>>, args: &Args) -> Result<ArrayRef> {
                primitive::<$arrow, _>(values, args, $convert)
            }
        }
    };
}

output!(Date, Date32Type, |date| Ok(date.0));
output!(Time, Time64MicrosecondType, |time| Ok(time.0));
output!(Timestamp, TimestampMicrosecondType, |timestamp| Ok(timestamp.0));
output!(Interval, IntervalMonthDayNanoType, Interval::to_arrow);

/// In `filemaker`, empty text is NULL. This is the one place where a function's result becomes so.
struct Texts {
    builder: StringViewBuilder,
    tally: Tally,
    keeps_empty: bool,
}

impl Texts {
    fn new(args: &Args) -> Self {
        let builder = StringViewBuilder::with_capacity(args.rows);
        Self { builder, tally: Tally::new(args.rows), keeps_empty: !args.locale.is_filemaker() }
    }

    #[inline]
    fn push(&mut self, text: Option<&str>) -> Result<()> {
        match text.filter(|text| self.keeps_empty || !text.is_empty()) {
            Some(text) => self.tally.add(text.len()).map(|()| self.builder.append_value(text))?,
            None => self.builder.append_null(),
        }
        Ok(())
    }
}

fn text(values: impl Iterator<Item = Result<Option<impl AsRef<str>>>>, args: &Args) -> Result<ArrayRef> {
    let mut texts = Texts::new(args);
    for value in values {
        texts.push(value?.as_ref().map(AsRef::as_ref))?;
    }
    Ok(Arc::new(texts.builder.finish()))
}

fn bytes(values: impl Iterator<Item = Result<Option<impl AsRef<[u8]>>>>, args: &Args) -> Result<ArrayRef> {
    let mut tally = Tally::new(args.rows);
    let checked = values.map(|value| value?.map(|bytes| tally.add(bytes.as_ref().len()).map(|()| bytes)).transpose());
    Ok(Arc::new(checked.collect::<Result<BinaryViewArray>>()?))
}

macro_rules! outputs {
    ($collect:ident: $($rust:ty),*) => {$(
        impl Output for $rust {
            fn collect(values: impl Iterator<Item = Result<Option<Self>>>, args: &Args) -> Result<ArrayRef> {
                $collect(values, args)
            }
        }
    )*};
}

outputs!(text: &str, String, Cow<'_, str>);
outputs!(bytes: &[u8], Vec<u8>);

/// Each value is the elements of one SQL array.
impl Output for ArrayRef {
    fn collect(values: impl Iterator<Item = Result<Option<Self>>>, args: &Args) -> Result<ArrayRef> {
        let mut tally = Tally::new(args.rows);
        let checked = values.map(|value| value?.map(|own| tally.add(bytes_of(&own)).map(|()| own)).transpose());
        super::arrays::from_rows(&checked.collect::<Result<Vec<_>>>()?, args.returns)
    }
}
