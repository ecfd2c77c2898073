//! Arrays of one dimension, and the lists that hold a field's further repetitions.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int32Array, Int64Array, ListArray, StringViewBuilder, new_empty_array, new_null_array,
};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::kernels::cmp;
use datafusion::arrow::compute::{concat, interleave, take};
use datafusion::arrow::datatypes::DataType;

use super::Param::{Array as AnyArray, Count};
use super::size::{append, checked_size};
use super::{Args, Function, Input, Kernel, Output, TEXT};
use crate::buffers::{bytes_of, check_arrays};
use crate::error::{Result, SqlError, SqlState};
use crate::governor::{self, check_room};
use crate::types::{Element, System, Type};
use crate::values::TextWriter;
use crate::values::calendar::Timestamp;
use crate::values::interval::Interval;

/// The most elements that one series of a row can have.
const MAX_SERIES: usize = 10_000_000;

/// Where an element comes from, in a vector that may double, and the element or its view.
const BYTES_PER_PICK: usize = 48;

/// An array column of type `ty` from each row's elements.
pub(super) fn from_rows(rows: &[Option<ArrayRef>], ty: Type) -> Result<ArrayRef> {
    let DataType::List(field) = ty.arrow() else { return Err(SqlError::internal("not an array type")) };
    let parts: Vec<&dyn Array> = rows.iter().flatten().map(AsRef::as_ref).collect();
    if parts.iter().map(|part| part.len()).sum::<usize>() > 10 * MAX_SERIES {
        return Err(too_many_elements());
    }
    check_room(parts.iter().map(|part| bytes_of(*part)).sum())?;
    let values = if parts.is_empty() { new_empty_array(field.data_type()) } else { concat(&parts)? };
    let offsets = OffsetBuffer::from_lengths(rows.iter().map(|row| row.as_ref().map_or(0, Array::len)));
    Ok(Arc::new(ListArray::try_new(
        field,
        offsets,
        values,
        Some(rows.iter().map(Option::is_some).collect::<NullBuffer>()),
    )?))
}

fn too_many_elements() -> SqlError {
    SqlState::ProgramLimitExceeded
        .error(format!("an array or a series cannot have more than {MAX_SERIES} elements here"))
}

/// `ARRAY[a, b]`.
pub(crate) const MAKE: Kernel = Kernel::total("array", |args| {
    let sources: Vec<&dyn Array> = args.arrays.iter().map(AsRef::as_ref).collect();
    args.each_row(|row| match args.returns {
        Type::Array(element) if sources.is_empty() => Ok(new_empty_array(&element.ty().arrow())),
        _ => {
            let picks: Vec<_> =
                sources.iter().enumerate().map(|(number, source)| (number, row % source.len())).collect();
            Ok(interleave(&sources, &picks)?)
        }
    })
});

/// `array[n]`, counted from 1, and NULL outside the array.
pub(crate) const ELEMENT: Kernel = Kernel::total("element", |args| {
    let (lists, numbers) = (args.expanded(0)?, args.values::<i64>(1)?);
    let lists = lists.as_list::<i32>();
    // The usual case: one repetition of a field that has it in every row.
    if let Some(number @ 1..) = (args.arrays[1].len() == 1).then(|| numbers.get(0)).flatten()
        && lists.null_count() == 0
        && lists.offsets().lengths().all(|length| length as i64 >= number)
    {
        let places = lists.value_offsets()[..args.rows].iter().map(|start| start + number as i32 - 1);
        return Ok(take(lists.values(), &Int32Array::from(places.collect::<Vec<_>>()), None)?);
    }
    let place = |row| {
        let number = numbers
            .get(row)
            .filter(|number| lists.is_valid(row) && (1..=lists.value_length(row).into()).contains(number))?;
        Some(i64::from(lists.value_offsets()[row]) + number - 1)
    };
    Ok(take(lists.values(), &(0..args.rows).map(place).collect::<Int64Array>(), None)?)
});

/// An array with some elements replaced, growing with NULLs if it is shorter. Each is a constant number and a value.
pub(crate) const WITH_ELEMENTS: Kernel = Kernel::total("with elements", |args| {
    let (field, starts, old, nulls) = args.expanded(0)?.as_list::<i32>().clone().into_parts();
    // For each place, the source of its new value.
    let (mut sources, mut new) = (vec![new_null_array(old.data_type(), 1), old], Vec::new());
    for argument in (1..args.arrays.len()).step_by(2).filter(|_| args.rows > 0) {
        let number = args.values::<i64>(argument)?.get(0).unwrap_or(1) as usize;
        new.resize(new.len().max(number), None);
        new[number - 1] = Some(sources.len());
        sources.push(args.expanded(argument + 1)?);
    }
    let row_bytes = BYTES_PER_PICK * new.len().max(starts.lengths().max().unwrap_or(0));
    check_arrays(row_bytes, args.rows)?;
    let (mut picks, mut lengths) = (Vec::new(), Vec::with_capacity(args.rows));
    for row in 0..args.rows {
        let is_present = nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
        let (start, length) =
            (starts[row] as usize, if is_present { (starts[row + 1] - starts[row]) as usize } else { 0 });
        lengths.push(length.max(new.len()));
        picks.extend((0..lengths[row]).map(|at| match new.get(at) {
            Some(Some(source)) => (*source, row),
            _ if at < length => (1, start + at),
            _ => (0, 0),
        }));
    }
    let elements = interleave(&sources.iter().map(AsRef::as_ref).collect::<Vec<_>>(), &picks)?;
    Ok(Arc::new(ListArray::try_new(field, OffsetBuffer::from_lengths(lengths), elements, None)?))
});

pub(crate) const JOIN: Kernel = Kernel::total("join arrays", |args| {
    args.map2(|a: Option<ArrayRef>, b: Option<ArrayRef>| match (a, b) {
        (Some(a), Some(b)) => checked_size(bytes_of(&a) + bytes_of(&b)).and_then(|_| Ok(Some(concat(&[&a, &b])?))),
        (a, b) => Ok(a.or(b)),
    })
});

/// `value op ANY (array)`, where the third argument says which of less (1), equal (2) and greater (4) satisfy `op`.
pub(crate) const ANY: Kernel = Kernel::total("any", |args| {
    let (values, lists, accepted) = (args.expanded(0)?, args.values::<ArrayRef>(1)?, args.values::<i64>(2)?);
    args.each_row(|row| {
        let Some(elements) = lists.get(row) else { return Ok(None) };
        governor::spend(bytes_of(&elements))?;
        let value = datafusion::arrow::array::Scalar::new(values.slice(row, 1));
        for (bit, compare) in [(1, cmp::lt as fn(&_, &_) -> _), (2, cmp::eq), (4, cmp::gt)] {
            if accepted.get(row).is_some_and(|accepted| accepted & bit != 0)
                && compare(&value, &elements)?.true_count() > 0
            {
                return Ok(Some(true));
            }
        }
        Ok((elements.is_empty() || elements.null_count() == 0 && values.is_valid(row)).then_some(false))
    })
});

/// `generate_series(start, stop, step)` for each row.
pub(crate) const SERIES: Kernel = Kernel::partial("series", |args| {
    fn series<T: Output + Copy + Ord>(
        args: &Args,
        start: T,
        stop: T,
        sign: i128,
        next: impl Fn(T) -> Option<T>,
    ) -> Result<ArrayRef> {
        if sign == 0 {
            return Err(SqlState::InvalidParameterValue.error("step size cannot equal zero"));
        }
        let within = |value: &T| if sign > 0 { *value <= stop } else { *value >= stop };
        let mut values = Vec::new();
        for value in std::iter::successors(Some(start), |last| next(*last)).take_while(within) {
            if values.len() == MAX_SERIES {
                return Err(too_many_elements());
            }
            check_room(if values.len() == values.capacity() { 4 * size_of_val(&values[..]) } else { size_of::<T>() })?;
            values.push(value);
        }
        T::collect(values.into_iter().map(|value| Ok(Some(value))), &Args::for_constant(args.types[0]))
    }
    if args.types[0].is_integer() {
        return args
            .map3(|start: i64, stop, step: i64| series(args, start, stop, step.into(), |last| last.checked_add(step)));
    }
    let zone = if args.types[0] == Type::TimestampTz { args.locale.zone } else { Default::default() };
    args.map3(|start: Timestamp, stop, step: Interval| {
        let next = |last| step.move_instant(last, &zone, false).ok();
        series(args, start, stop, step.total_micros(), next)
    })
});

/// The numbers from 1 to the length of the longest of some arrays.
pub(crate) const PLACES: Kernel = Kernel::total("places", |args| {
    let lists = (0..args.arrays.len()).map(|number| args.values::<ArrayRef>(number)).collect::<Result<Vec<_>>>()?;
    args.each_row(|row| {
        let longest = lists.iter().filter_map(|lists| lists.get(row)).map(|elements| elements.len()).max().unwrap_or(0);
        check_room(longest * size_of::<i64>())?;
        Ok(Arc::new(Int64Array::from_iter_values(1..=longest as i64)) as ArrayRef)
    })
});

pub(super) const FUNCTIONS: &[Function] = &[
    Function::new(&["cardinality"], &[AnyArray], Type::Int4, |args| {
        args.map1(|elements: ArrayRef| Ok(elements.len() as i64))
    }),
    Function::new(&["array_length"], &[AnyArray, Count], Type::Int4, |args| of_dimension(args, |length| length)),
    Function::new(&["array_upper"], &[AnyArray, Count], Type::Int4, |args| {
        of_dimension(args, |length| first_subscript(args) + length - 1)
    }),
    Function::new(&["array_lower"], &[AnyArray, Count], Type::Int4, |args| {
        of_dimension(args, |_| first_subscript(args))
    }),
    Function::new(&["generate_subscripts"], &[AnyArray, Count], Type::Array(Element::Int4), |args| {
        args.map2(|elements: ArrayRef, dimension: i64| {
            let subscripts = (first_subscript(args) as i32..).take(if dimension == 1 { elements.len() } else { 0 });
            Ok(Arc::new(Int32Array::from_iter_values(subscripts)) as ArrayRef)
        })
    }),
    Function::new(&["_pg_expandarray"], &[AnyArray], Type::Array(Element::System(System::Entry)), |args| {
        args.map1(|elements: ArrayRef| {
            let numbers = <i64 as Input>::reader(&elements)?;
            let entries =
                numbers.iter().zip(1i64..).map(|(number, place)| Some(place << 32 | i64::from(number? as u32)));
            Ok(Arc::new(entries.collect::<Int64Array>()) as ArrayRef)
        })
    }),
    Function::new(&["array_to_string"], &[AnyArray, TEXT], Type::Text, |args| {
        args.map2(|elements, separator| joined(args, &elements, separator, None))
    }),
    Function::new(&["array_to_string"], &[AnyArray, TEXT, TEXT], Type::Text, |args| {
        args.map3(|elements, separator, null| joined(args, &elements, separator, null))
    }),
    Function::new(&["string_to_array"], &[TEXT, TEXT], Type::Array(Element::Text), |args| {
        args.map2(|text, separator| split(text, separator, None))
    }),
    Function::new(&["string_to_array"], &[TEXT, TEXT, TEXT], Type::Array(Element::Text), |args| {
        args.map3(|text, separator, null| split(text, separator, null))
    }),
];

/// NULL elements are left out, unless there is a text for them.
fn joined(args: &Args, elements: &ArrayRef, separator: &str, null: Option<&str>) -> Result<String> {
    let Type::Array(element) = args.types[0].base() else { return Err(SqlError::internal("not an array")) };
    checked_size(
        elements.len().saturating_sub(1) * separator.len() + elements.null_count() * null.map_or(0, str::len),
    )?;
    let (writer, mut joined) =
        (TextWriter::styled(elements, element.ty(), args.locale.zone, args.locale.styles)?, String::new());
    let text = |at| if elements.is_valid(at) { Some(writer.text(at)) } else { null.map(str::to_owned) };
    for (place, part) in (0..elements.len()).filter_map(text).enumerate() {
        append(&mut joined, if place == 0 { "" } else { separator })?;
        append(&mut joined, &part)?;
    }
    Ok(joined)
}

fn split(text: &str, separator: Option<&str>, null: Option<&str>) -> Result<ArrayRef> {
    let parts = || -> Box<dyn Iterator<Item = &str>> {
        match separator {
            _ if text.is_empty() => Box::new(std::iter::empty()),
            Some("") => Box::new(std::iter::once(text)),
            Some(separator) => Box::new(text.split(separator)),
            None => Box::new(text.split_inclusive(|_| true)),
        }
    };
    let count = parts().take(10 * MAX_SERIES).count();
    checked_size(count * size_of::<u128>()).and_then(|views| check_room(views + text.len()))?;
    let mut elements = StringViewBuilder::with_capacity(count);
    elements.extend(parts().map(|part| Some(part).filter(|_| Some(part) != null)));
    Ok(Arc::new(elements.finish()))
}

fn first_subscript(args: &Args) -> i64 {
    i64::from(!args.types[0].is_vector())
}

fn of_dimension(args: &Args, value: impl Fn(i64) -> i64) -> Result<ArrayRef> {
    args.map2(|elements: ArrayRef, dimension: i64| {
        Ok((dimension == 1 && !elements.is_empty()).then(|| value(elements.len() as i64)))
    })
}

/// The element `x` of what `_pg_expandarray` gives, or with true its position `n`.
pub(crate) const ENTRY_PART: Kernel = Kernel::total("entry part", |args| {
    args.map2(|both: i64, is_position: bool| Ok(if is_position { both >> 32 } else { (both as i32).into() }))
});

/// Where an array first has a value, which may be NULL.
pub(crate) const POSITION: Kernel = Kernel::total("array_position", |args| {
    let (lists, values) = (args.values::<ArrayRef>(0)?, args.expanded(1)?);
    args.each_row(|row| {
        let Some(elements) = lists.get(row) else { return Ok(None) };
        governor::spend(bytes_of(&elements))?;
        let same = cmp::not_distinct(&elements, &datafusion::arrow::array::Scalar::new(values.slice(row, 1)))?;
        Ok(same.values().set_indices().next().map(|place| place as i64 + 1))
    })
});

/// Whether the first array has all elements of the second, or with false any of them.
pub(crate) const HAS_ELEMENTS: Kernel = Kernel::total("has elements", |args| {
    args.map3(|own: ArrayRef, wanted: ArrayRef, all: bool| {
        let has = |place| {
            governor::spend(bytes_of(&own))?;
            Ok(cmp::eq(&own, &datafusion::arrow::array::Scalar::new(wanted.slice(place, 1)))?.true_count() > 0)
        };
        let found = (0..wanted.len()).map(has).collect::<Result<Vec<_>>>()?;
        Ok(if all { !found.contains(&false) } else { found.contains(&true) })
    })
});
