//! Storing a segment's column in less room than its type takes.
//!
//! Integers and decimals are stored in the narrowest integer type that holds them all. Text with few different values
//! is stored as one-byte codes into a list. Either is an Arrow array of the same rows, so rows can be picked from it
//! before it is decoded.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, PrimitiveArray, StringViewArray, UInt8Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Decimal128Type, Int8Type, Int16Type, Int32Type, Int64Type, UInt8Type,
};
use datafusion::common::hash_utils::RandomState;

use crate::error::{Error, Result};

/// The list is part of the footer, which is read whole.
const LONGEST_LISTED_TEXT: usize = 64;
const FEWEST_ROWS_PER_TEXT: usize = 4;

/// A column's arrays, one for each chunk, and the list if they are codes.
pub(super) fn encode(arrays: &[&ArrayRef]) -> Option<(Vec<ArrayRef>, Option<Vec<String>>)> {
    match arrays[0].data_type() {
        DataType::Int32 => narrowed::<Int32Type>(arrays, |value| Some(value.into())).map(|arrays| (arrays, None)),
        DataType::Int64 => narrowed::<Int64Type>(arrays, Some).map(|arrays| (arrays, None)),
        DataType::Decimal128(..) => {
            narrowed::<Decimal128Type>(arrays, |units| units.try_into().ok()).map(|arrays| (arrays, None))
        }
        DataType::Utf8View => coded(arrays).map(|(arrays, list)| (arrays, Some(list))),
        _ => None,
    }
}

fn narrowed<T: ArrowPrimitiveType>(
    arrays: &[&ArrayRef],
    whole: impl Fn(T::Native) -> Option<i64>,
) -> Option<Vec<ArrayRef>> {
    // What lies under a NULL counts too. It can only make the column wider than it need be.
    let (mut used_bits, mut fits) = (0, true);
    for array in arrays {
        for value in array.as_primitive::<T>().values().iter().map(|value| whole(*value)) {
            fits &= value.is_some();
            used_bits |= value.map_or(0, |value| value ^ (value >> 63));
        }
    }
    let bytes = (65 - used_bits.leading_zeros()).div_ceil(8).next_power_of_two() as usize;
    let narrow = |array: &&ArrayRef| {
        let (values, whole) = (array.as_primitive::<T>(), |value| whole(value).unwrap_or(0));
        match bytes {
            1 => Arc::new(values.unary::<_, Int8Type>(|value| whole(value) as i8)) as ArrayRef,
            2 => Arc::new(values.unary::<_, Int16Type>(|value| whole(value) as i16)),
            4 => Arc::new(values.unary::<_, Int32Type>(|value| whole(value) as i32)),
            _ => Arc::new(values.unary::<_, Int64Type>(whole)),
        }
    };
    (fits && bytes < size_of::<T::Native>()).then(|| arrays.iter().map(narrow).collect())
}

fn coded(arrays: &[&ArrayRef]) -> Option<(Vec<ArrayRef>, Vec<String>)> {
    let (mut list, mut coded) = (Vec::new(), Vec::new());
    // A short text is its view, which is quicker to look up.
    let mut short: HashMap<u128, u8, RandomState> = HashMap::default();
    let mut long: HashMap<&str, u8, RandomState> = HashMap::default();
    for texts in arrays.iter().map(|array| array.as_string_view()) {
        let mut codes = vec![0; texts.len()];
        for (row, view) in texts.views().iter().enumerate().filter(|(row, _)| texts.is_valid(*row)) {
            let is_short = *view as u32 <= 12;
            codes[row] = match if is_short { short.get(view) } else { long.get(texts.value(row)) } {
                Some(code) => *code,
                None => {
                    let text = Some(texts.value(row)).filter(|text| text.len() <= LONGEST_LISTED_TEXT)?;
                    let code = u8::try_from(list.len()).ok()?;
                    let _new = if is_short { short.insert(*view, code) } else { long.insert(text, code) };
                    list.push(text.to_owned());
                    code
                }
            };
        }
        coded.push(Arc::new(UInt8Array::new(codes.into(), texts.nulls().cloned())) as ArrayRef);
    }
    let rows: usize = arrays.iter().map(|array| array.len()).sum();
    (list.len() * FEWEST_ROWS_PER_TEXT <= rows).then_some((coded, list))
}

/// Stored values as values of their column's type.
pub(super) fn decode(stored: ArrayRef, to: &DataType, list: Option<&StringViewArray>) -> Result<ArrayRef> {
    match (stored.data_type(), list) {
        (from, _) if from == to => Ok(stored),
        (DataType::UInt8, _) if *to != DataType::Utf8View => Err(Error::internal(format!("codes are stored for {to}"))),
        (DataType::UInt8, Some(list)) if list.is_empty() => Ok(Arc::new(StringViewArray::new_null(stored.len()))),
        (DataType::UInt8, Some(list)) => Ok(take(list, stored.as_primitive::<UInt8Type>(), None)?),
        (DataType::Int8, _) => widened::<Int8Type>(stored.as_primitive(), to),
        (DataType::Int16, _) => widened::<Int16Type>(stored.as_primitive(), to),
        (DataType::Int32, _) => widened::<Int32Type>(stored.as_primitive(), to),
        (DataType::Int64, _) => widened::<Int64Type>(stored.as_primitive(), to),
        (from, _) => Err(Error::internal(format!("{from} is stored for {to}"))),
    }
}

fn widened<T: ArrowPrimitiveType<Native: Into<i64>>>(stored: &PrimitiveArray<T>, to: &DataType) -> Result<ArrayRef> {
    Ok(match to {
        DataType::Int32 => Arc::new(stored.unary::<_, Int32Type>(|value| value.into() as i32)),
        DataType::Int64 => Arc::new(stored.unary::<_, Int64Type>(Into::into)),
        DataType::Decimal128(..) => {
            Arc::new(stored.unary::<_, Decimal128Type>(|units| i128::from(units.into())).with_data_type(to.clone()))
        }
        _ => return Err(Error::internal(format!("an integer is stored for {to}"))),
    })
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::array::{Decimal128Array, Int64Array};

    use super::*;

    fn stored_as(array: ArrayRef) -> DataType {
        let Some((stored, list)) = encode(&[&array]) else { return array.data_type().clone() };
        let list = list.map(StringViewArray::from);
        assert_eq!(&decode(Arc::clone(&stored[0]), array.data_type(), list.as_ref()).unwrap(), &array);
        stored[0].data_type().clone()
    }

    #[test]
    fn numbers_at_the_edge_of_each_width_come_back() {
        for (bits, narrow, wider) in [(7, 1, 2), (15, 2, 4), (31, 4, 8), (63, 8, 16)] {
            for (value, bytes) in
                [((1 << bits) - 1, narrow), (-1 << bits, narrow), (1 << bits, wider), ((-1 << bits) - 1, wider)]
            {
                assert_eq!(
                    stored_as(Arc::new(Decimal128Array::from(vec![Some(value), None]))).primitive_width(),
                    Some(bytes)
                );
                if let Ok(value) = i64::try_from(value) {
                    assert_eq!(stored_as(Arc::new(Int64Array::from(vec![0, value]))).primitive_width(), Some(bytes));
                }
            }
        }
    }

    #[test]
    fn text_is_coded_up_to_256_values() {
        for (values, expected) in [(0, DataType::UInt8), (256, DataType::UInt8), (257, DataType::Utf8View)] {
            let text = |row: usize| (row % 300 < values).then(|| format!("{}{}", "é".repeat(row % 300 % 9), row % 300));
            assert_eq!(stored_as(Arc::new((0..3000).map(text).collect::<StringViewArray>())), expected);
        }
    }
}
