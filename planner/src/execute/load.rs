//! COPY FROM, once its input has been split into columns.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use fmgate_storage::{Name, Transaction};

use super::at_length;
use crate::bind::write::Write;
use crate::context::Locale;
use crate::error::{Result, SqlError};
use crate::functions::cast::convert_array;
use crate::functions::evaluate_on;
use crate::relation::{Col, schema_of};
use crate::types::Type;
use crate::values::excerpt;

/// Takes the rows of one COPY FROM. Copies of it can convert parts of the input side by side.
#[derive(Clone)]
pub struct Load(Arc<Plan>);

struct Plan {
    columns: Vec<(Name, Col)>,
    write: Write,
    locale: Locale,
}

/// An error, and the column that it is about.
type Failure = (SqlError, Option<usize>);

impl Load {
    pub(crate) fn new(columns: Vec<(Name, Col)>, write: Write, locale: Locale) -> Result<Self> {
        if write.rows.destinations.iter().any(|destination| destination.global) {
            return Err(SqlError::unsupported("COPY into a GLOBAL field").hint("List the other columns."));
        }
        Ok(Self(Arc::new(Plan { columns, write, locale })))
    }

    /// The columns that the client sends.
    pub fn columns(&self) -> impl ExactSizeIterator<Item = (&Name, Type)> {
        self.0.columns.iter().map(|(name, column)| (name, column.ty))
    }

    /// The settings that values are read with.
    pub fn locale(&self) -> &Locale {
        &self.0.locale
    }

    /// Where in the input an error is.
    pub fn context(&self, line: u64) -> String {
        format!("COPY {}, line {line}", self.0.write.table.name)
    }

    /// Whole rows, from one array for each column: text, or values of its type. An error names the first bad row's line.
    pub fn convert(&self, arrays: &[ArrayRef], line_of: impl Fn(usize) -> u64) -> Result<RecordBatch> {
        let (first, _) = match self.try_convert(arrays) {
            Ok(rows) => return Ok(rows),
            Err(failure) => failure,
        };
        let alone = |row| self.try_convert(&arrays.iter().map(|array| array.slice(row, 1)).collect::<Vec<_>>());
        let Some((row, (error, column))) = (0..arrays[0].len()).find_map(|row| Some((row, alone(row).err()?))) else {
            return Err(first);
        };
        let mut context = self.context(line_of(row));
        if let Some(place) = column {
            context += &format!(", column {}", self.0.columns[place].0);
            if let Some(text) = arrays[place].as_string_view_opt().and_then(|texts| texts.iter().nth(row)?) {
                context += &format!(": \"{}\"", excerpt(text));
            }
        }
        Err(error.context(context))
    }

    fn try_convert(&self, arrays: &[ArrayRef]) -> Result<RecordBatch, Failure> {
        let Plan { columns, write, locale } = &*self.0;
        let typed = |(place, ((_, column), array)): (usize, (&(Name, Col), &ArrayRef))| {
            let from = match array.data_type() {
                DataType::Utf8View if column.ty != Type::Text => Type::Text,
                DataType::BinaryView if column.ty == Type::Container => Type::Bytea,
                _ => return Ok(Arc::clone(array)),
            };
            convert_array(Arc::clone(array), from, column.ty, locale).map_err(|error| (error, Some(place)))
        };
        let typed = columns.iter().zip(arrays).enumerate().map(typed).collect::<Result<_, _>>()?;
        let sent: Vec<_> = columns.iter().map(|(_, column)| column.clone()).collect();
        let sent = RecordBatch::try_new(schema_of(&sent), typed).map_err(|error| (error.into(), None))?;
        let mut values = Vec::new();
        for (expr, destination) in write.rows.rel.node.expressions().into_iter().zip(&write.rows.destinations) {
            let place = || {
                columns.iter().position(|(_, column)| expr.column_refs().iter().any(|read| read.name == *column.name))
            };
            let value = evaluate_on(expr, &sent).map_err(|error| (error, place()))?;
            if let Some(column) =
                write.table.column(destination.column).ok().filter(|column| column.not_null && value.null_count() > 0)
            {
                let missing =
                    fmgate_storage::Error::NotNull { table: write.table.name.clone(), column: column.name.clone() };
                return Err((missing.into(), place()));
            }
            values.push(value);
        }
        RecordBatch::try_new(schema_of(&write.rows.rel.columns), values).map_err(|error| (error.into(), None))
    }

    /// Adds rows that [`Load::convert`] made.
    pub async fn insert(&self, rows: &RecordBatch, transaction: &mut Transaction) -> Result<()> {
        let Write { table, rows: plan, .. } = &self.0.write;
        let values: Vec<_> = plan
            .destinations
            .iter()
            .map(|destination| destination.column)
            .zip(rows.columns().iter().cloned())
            .collect();
        Ok(transaction.insert(table.id, rows.num_rows(), &values).await.map(drop)?)
    }

    /// Ends the statement, which checks the keys.
    pub async fn finish(self, transaction: &mut Transaction) -> Result<()> {
        Ok(at_length(transaction.finish_statement()).await?)
    }
}
