//! Reading the binary format into a column for each field.

use std::sync::Arc;

use bytes::{Buf, Bytes};
use datafusion::arrow::array::{ArrayRef, StringViewArray, new_empty_array};
use datafusion::scalar::ScalarValue;
use fmgate_planner::{Load, Result, SqlError, Type, checked_size};

use super::{Piece, malformed};
use crate::session::Format;
use crate::wire::{decode, numeric_text};

/// The columns, and each row's number. The piece has only whole rows.
pub(super) fn read(piece: &Piece, load: &Load) -> Result<(Vec<ArrayRef>, Vec<u64>)> {
    let (mut columns, mut lines, mut rest) = (vec![Vec::new(); load.columns().len()], Vec::new(), piece.bytes.clone());
    while let Ok(count) = rest.try_get_i16() {
        lines.push(piece.first_line + lines.len() as u64);
        if count as usize != columns.len() {
            let error = malformed(format!("row field count is {count}, expected {}", columns.len()));
            return Err(error.context(load.context(lines[lines.len() - 1])));
        }
        for column in &mut columns {
            column.push(
                usize::try_from(rest.get_i32())
                    .ok()
                    .map(|length| checked_size(length).map(|_| rest.split_to(length)))
                    .transpose()?,
            );
        }
    }
    let array = |(fields, (name, ty)): (Vec<Option<Bytes>>, (&fmgate_storage::Name, Type))| {
        let at = |line: u64| move |error: SqlError| error.context(format!("{}, column {name}", load.context(line)));
        let fields = fields.into_iter().zip(&lines);
        Ok(match ty {
            _ if lines.is_empty() => new_empty_array(&ty.arrow()),
            // Each has a scale of its own, and is brought to the column's through its text.
            Type::Decimal(_) => {
                let texts = fields.map(|(field, line)| field.map(numeric_text).transpose().map_err(at(*line)));
                Arc::new(texts.collect::<Result<StringViewArray>>()?)
            }
            _ => {
                let values = fields.map(|(field, line)| {
                    Ok(decode(field, Format::Binary, ty, load.locale()).map_err(at(*line))?.value)
                });
                ScalarValue::iter_to_array(values.collect::<Result<Vec<_>>>()?)?
            }
        })
    };
    Ok((columns.into_iter().zip(load.columns()).map(array).collect::<Result<_>>()?, lines))
}
