//! What values are compared, sorted and grouped by, where that is not how they are held.
//!
//! `'1 day'` equals `'24 hours'`, the blanks that pad a `char(n)` do not count, and in an array NULL is the largest value.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryViewArray, BooleanArray, ListArray, StringViewArray, make_comparator,
};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::compute::kernels::zip::zip;
use datafusion::arrow::datatypes::{Decimal128Type, Field, IntervalMonthDayNanoType};
use datafusion::arrow::row::{RowConverter, SortField};

use super::{Args, Kernel};
use crate::error::Result;
use crate::types::{DecimalType, Type};
use crate::values::interval::Interval;

const NULLS_LAST: SortOptions = SortOptions { descending: false, nulls_first: false };
const MICROSECONDS: Type = Type::Decimal(DecimalType::declared(38, 0));

/// The type of a value's key, unless the value is its own.
pub(crate) fn key_type(ty: Type) -> Option<Type> {
    match ty.base() {
        Type::Interval => Some(MICROSECONDS),
        Type::BPCHAR => Some(Type::Text),
        Type::Array(_) => Some(Type::Bytea),
        _ => None,
    }
}

pub(crate) const KEY: Kernel = Kernel::total("key", |args| keys_of(&args.expanded(0)?, args.types[0]));

/// An array with its elements' keys in their place.
pub(crate) const ELEMENT_KEYS: Kernel =
    Kernel::total("element keys", |args| element_keys(&args.expanded(0)?, args.types[0]));

pub(crate) fn keys_of(values: &ArrayRef, ty: Type) -> Result<ArrayRef> {
    Ok(match ty.base() {
        Type::Interval => {
            let spans = values.as_primitive::<IntervalMonthDayNanoType>();
            let lengths = spans.unary::<_, Decimal128Type>(|span| Interval::from(span).total_micros());
            Arc::new(lengths.with_data_type(MICROSECONDS.arrow()))
        }
        Type::BPCHAR => {
            let trimmed = values.as_string_view().iter().map(|text| Some(text?.trim_end_matches(' ')));
            Arc::new(trimmed.collect::<StringViewArray>())
        }
        Type::Array(_) => {
            let lists = element_keys(values, ty)?;
            let converter =
                RowConverter::new(vec![SortField::new_with_options(lists.data_type().clone(), NULLS_LAST)])?;
            let keys = converter.convert_columns(&[lists])?;
            let keys = keys.iter().enumerate().map(|(row, key)| values.is_valid(row).then_some(key));
            Arc::new(keys.collect::<BinaryViewArray>())
        }
        _ => Arc::clone(values),
    })
}

fn element_keys(lists: &ArrayRef, ty: Type) -> Result<ArrayRef> {
    let Type::Array(element) = ty.base() else { return Ok(Arc::clone(lists)) };
    let (_, offsets, values, nulls) = lists.as_list::<i32>().clone().into_parts();
    let keys = keys_of(&values, element.ty())?;
    let field = Arc::new(Field::new_list_field(keys.data_type().clone(), true));
    Ok(Arc::new(ListArray::try_new(field, offsets, keys, nulls)?))
}

/// GREATEST and LEAST pass over NULLs.
pub(crate) const GREATEST: Kernel = Kernel::total("greatest", |args| extreme(args, true, true));
pub(crate) const LEAST: Kernel = Kernel::total("least", |args| extreme(args, false, true));
/// FileMaker's MAX and MIN of two values are NULL if either is.
pub(crate) const LARGER: Kernel = Kernel::total("larger", |args| extreme(args, true, false));
pub(crate) const SMALLER: Kernel = Kernel::total("smaller", |args| extreme(args, false, false));

/// The first argument that none beats.
fn extreme(args: &Args, descending: bool, skips_nulls: bool) -> Result<ArrayRef> {
    (1..args.arrays.len()).try_fold(args.expanded(0)?, |best, next| {
        let (next, order) = (args.expanded(next)?, SortOptions { descending, nulls_first: !skips_nulls });
        let compare = make_comparator(&keys_of(&next, args.returns)?, &keys_of(&best, args.returns)?, order)?;
        let wins = BooleanArray::from_iter((0..args.rows).map(|row| compare(row, row).is_lt()));
        Ok(zip(&wins, &next, &best)?)
    })
}
