//! Running a template.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::scalar::ScalarValue;
use fmgate_storage::{Found, LockWait, Snapshot, Transaction};

use super::compile::{Compiled, Effect, Template};
use crate::bind::{Binder, Value, Variable};
use crate::buffers::repeated;
use crate::error::{Result, SqlError};
use crate::execute::{Engine, MOST_DIRECT_ROWS, Runner, stream_of};
use crate::governor::if_small;
use crate::statement::{Outcome, Request, Rows};

/// A template with the values of one run.
pub(crate) struct Filled<'a> {
    template: &'a Template,
    values: Vec<ScalarValue>,
}

fn batch(schema: &SchemaRef, arrays: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(schema),
        arrays,
        &RecordBatchOptions::new().with_row_count(Some(rows)),
    )?)
}

impl Compiled {
    fn on(&self, rows: &RecordBatch) -> Result<ArrayRef> {
        match self {
            Self::Input(place) => Ok(Arc::clone(rows.column(*place))),
            Self::Computed(expr) => Ok(expr.evaluate(rows)?.into_array(rows.num_rows())?),
        }
    }
}

impl Template {
    /// `None` leaves the statement to the general path: it has many rows, large values, or an error that needs its position.
    pub async fn run(
        &self,
        engine: &Engine,
        parameters: &[Value],
        request: &Request<'_>,
        snapshot: &Snapshot,
        transaction: &mut Transaction,
    ) -> Result<Option<Outcome>> {
        let value = |variable: &Variable| match variable {
            Variable::Parameter(place) => Ok(parameters[*place].value.clone()),
            Variable::Clock(word, locale) => Binder::new(snapshot, request.context, Vec::new()).clock(word, *locale),
        };
        let filled = Filled { template: self, values: self.variables.iter().map(value).collect::<Result<_>>()? };
        let Some(Ok(Some(rows))) = if_small(|| filled.rows(snapshot)) else { return Ok(None) };
        self.footprint.reads.iter().for_each(|table| transaction.record_read(*table));
        match &self.effect {
            Effect::Query(columns) => {
                let rows = Rows {
                    columns: columns.clone(),
                    stored_in: Vec::new(),
                    locks: false,
                    batches: stream_of(Ok(rows)),
                };
                Ok(Some(Outcome { verb: "SELECT", rows: Some(rows), ..Outcome::default() }))
            }
            Effect::Write(_) if request.read_only => Ok(None),
            Effect::Write(write) => {
                let write = async {
                    transaction.lock_table(write.table.id, LockWait::Wait).await?;
                    // A REVOKE may have come during the wait.
                    if snapshot.catalog_version() != Some(transaction.latest_catalog_version()) {
                        return Ok(None);
                    }
                    let runner = Runner::new(engine, transaction, &self.footprint, true);
                    runner.write_filled(write, rows, &filled, transaction).await.map(Some)
                };
                Box::pin(write).await
            }
        }
    }
}

impl Filled<'_> {
    fn variables(&self, rows: usize) -> impl Iterator<Item = Result<ArrayRef>> {
        self.values.iter().map(move |value| repeated(value, rows))
    }

    fn rows(&self, snapshot: &Snapshot) -> Result<Option<RecordBatch>> {
        let variables = self.variables(1).collect::<Result<Vec<_>>>()?;
        let Some(lookup) = &self.template.lookup else {
            return self.outputs(&batch(&self.template.inputs, variables, 1)?).map(Some);
        };
        let variables = batch(&lookup.variable_schema, variables, 1)?;
        let key = lookup.key.iter().map(|value| value.on(&variables)).collect::<Result<Vec<_>>>()?;
        let Some(found) = snapshot.table(lookup.table)?.look_up_key(&lookup.index, &key, MOST_DIRECT_ROWS)? else {
            return Ok(None);
        };
        let (rows, mut arrays) = found.read(&lookup.read)?;
        match rows {
            1 => arrays.extend_from_slice(variables.columns()),
            _ => arrays.extend(self.variables(rows).collect::<Result<Vec<_>>>()?),
        }
        self.filtered(arrays, rows, lookup.rest.as_ref()).map(Some)
    }

    /// Its result for the newest versions of rows that it has found before.
    pub fn recheck(&self, found: Found) -> Result<RecordBatch> {
        let lookup =
            self.template.lookup.as_ref().ok_or_else(|| SqlError::internal("an INSERT has no rows to recheck"))?;
        let (rows, mut arrays) = found.read(&lookup.read)?;
        arrays.extend(self.variables(rows).collect::<Result<Vec<_>>>()?);
        self.filtered(arrays, rows, Some(&lookup.condition))
    }

    fn filtered(&self, arrays: Vec<ArrayRef>, rows: usize, condition: Option<&Compiled>) -> Result<RecordBatch> {
        let inputs = batch(&self.template.inputs, arrays, rows)?;
        match condition {
            Some(condition) => self.outputs(&filter_record_batch(&inputs, condition.on(&inputs)?.as_boolean())?),
            None => self.outputs(&inputs),
        }
    }

    fn outputs(&self, inputs: &RecordBatch) -> Result<RecordBatch> {
        let arrays = self.template.outputs.iter().map(|output| output.on(inputs)).collect::<Result<_>>()?;
        batch(&self.template.output_schema, arrays, inputs.num_rows())
    }
}
