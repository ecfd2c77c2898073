//! COPY's three formats: text, CSV and binary.

mod binary;
mod column;
mod pieces;
mod stops;
mod text;
mod write;

use datafusion::arrow::array::RecordBatch;
use fmgate_planner::syntax::ast::{CopyFormat, CopyKind, Ident};
use fmgate_planner::{Load, Result, SqlError, SqlState};

pub use self::pieces::{Piece, Pieces};
pub use self::write::Writer;

const SIGNATURE: &[u8] = b"PGCOPY\n\xff\r\n\0";

fn malformed(message: impl Into<String>) -> SqlError {
    SqlState::BadCopyFormat.error(message)
}

/// For each column, whether an option names it.
fn named_in<'a>(option: &[Ident], columns: impl Iterator<Item = &'a str>) -> Result<Vec<bool>> {
    let columns: Vec<_> = columns.collect();
    if let Some(unknown) = option.iter().find(|named| !columns.iter().any(|column| named.name.is(column))) {
        return Err(
            SqlState::InvalidColumnReference.error(format!("column \"{}\" is not referenced by COPY", unknown.name))
        );
    }
    let is_repeated = |(place, named): &(usize, &Ident)| option[..*place].iter().any(|other| other.name == named.name);
    if let Some((_, twice)) = option.iter().enumerate().find(is_repeated) {
        return Err(SqlState::DuplicateColumn.error(format!("column \"{}\" specified more than once", twice.name)));
    }
    Ok(columns.iter().map(|column| option.iter().any(|named| named.name.is(column))).collect())
}

/// The rows of one piece, ready to be stored.
pub fn read(piece: &Piece, format: &CopyFormat, load: &Load) -> Result<RecordBatch> {
    let (arrays, lines) =
        if format.kind == CopyKind::Binary { binary::read(piece, load)? } else { text::read(piece, format, load)? };
    load.convert(&arrays, |row| lines[row])
}
