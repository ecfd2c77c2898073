//! One NaN and one zero.
//!
//! Arrow orders floats by their bits, so a negative NaN comes before every number, and -0 before 0. In SQL, and in keys,
//! NaN is the largest value and the zeros are equal. Format 1 may hold either, so floats are mended as they are read.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray};
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type};

/// The same values, without -0 and with one NaN. An array that needs no change is not copied.
pub(crate) fn canonical(array: ArrayRef) -> ArrayRef {
    macro_rules! mended {
        ($arrow:ty, $float:ty) => {{
            let (values, mend) =
                (
                    array.as_primitive::<$arrow>(),
                    |value: $float| if value.is_nan() { <$float>::NAN } else { value + 0.0 },
                );
            let changes = values.values().iter().fold(0, |bits, value| bits | value.to_bits() ^ mend(*value).to_bits());
            if changes == 0 { array } else { Arc::new(values.unary::<_, $arrow>(mend)) }
        }};
    }
    match array.data_type() {
        DataType::Float32 => mended!(Float32Type, f32),
        DataType::Float64 => mended!(Float64Type, f64),
        DataType::List(element) if element.data_type().is_floating() => {
            let (field, offsets, values, nulls) = array.as_list::<i32>().clone().into_parts();
            Arc::new(ListArray::new(field, offsets, canonical(values), nulls))
        }
        _ => array,
    }
}
