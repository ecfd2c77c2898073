//! Inserting, updating and deleting rows.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, StringViewArray, UInt32Array, new_null_array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::Int64Type;

use super::{LockWait, Transaction};
use crate::container::Container;
use crate::error::{Error, Result};
use crate::files::SegmentWriter;
use crate::floats;
use crate::rows::{Chunk, LiveSegment, RowId, RowIdSet, Selection};
use crate::schema::{ColumnId, StoredColumn, TableId, TableSchema};
use crate::snapshot::TableView;
use crate::state::TableChanges;

/// The most memory for the new rows of all a transaction's tables. Beyond it, the largest tail goes to a segment.
const MOST_TAIL_BYTES: usize = 16 << 20;
/// A column is converted to another type in pieces of at most this many bytes of rows.
const BYTES_PER_CONVERSION: usize = 16 << 20;

impl Transaction {
    /// Adds `rows` rows to a locked table. Columns that are not among `values` are NULL. Returns the rows as stored.
    pub async fn insert(&mut self, table: TableId, rows: usize, values: &[(ColumnId, ArrayRef)]) -> Result<Chunk> {
        let own = self.latest().table(table)?.own;
        let new = assemble(&own.schema, values, |column| match column.id {
            ColumnId::ROW_ID => Ok(Arc::new(Int64Array::from_iter_values(own.control.new_row_ids(rows)))),
            ColumnId::ROW_MOD_ID => Ok(Arc::new(Int64Array::from(vec![0; rows]))),
            _ => Ok(new_null_array(&column.data_type, rows)),
        })?;
        if rows > 0 {
            self.check_later(&own.schema, None, Some(&new))?;
            self.stage(&own.schema, new.clone()).await?;
        }
        Ok(new)
    }

    /// Sets columns of locked, distinct rows. Returns the rows as stored, in ROWID order.
    pub async fn update(&mut self, table: TableId, ids: &[RowId], values: &[(ColumnId, ArrayRef)]) -> Result<Chunk> {
        let view = self.latest().table(table)?;
        let old = fetch_all(&view, ids, &view.schema().stored_columns())?;
        let mut order: Vec<u32> = (0..ids.len() as u32).collect();
        order.sort_by_key(|row| ids[*row as usize]);
        let order = UInt32Array::from(order);
        let values =
            values.iter().map(|(id, array)| Ok((*id, take(array, &order, None)?))).collect::<Result<Vec<_>>>()?;
        let new = assemble(view.schema(), &values, |column| match column.id {
            ColumnId::ROW_MOD_ID => next_versions(&view, &old),
            _ => old.column(column),
        })?;
        if !ids.is_empty() {
            self.check_later(view.schema(), Some(&old), Some(&new))?;
            let schema = Arc::clone(view.schema());
            self.remove(view, ids)?;
            self.stage(&schema, new.clone()).await?;
        }
        Ok(new)
    }

    /// Deletes locked, distinct rows. Returns them as they were, if `returning` or a foreign key needs them.
    pub fn delete(&mut self, table: TableId, ids: &[RowId], returning: bool) -> Result<Chunk> {
        let view = self.latest().table(table)?;
        let whole_rows = returning || !view.schema().referenced_by.is_empty();
        let columns = if whole_rows { view.schema().stored_columns() } else { vec![StoredColumn::ROW_ID] };
        let old = fetch_all(&view, ids, &columns)?;
        if !ids.is_empty() {
            self.check_later(view.schema(), Some(&old), None)?;
            self.remove(view, ids)?;
        }
        Ok(old)
    }

    /// Gives a table a definition with other types. `convert` gives the new values of the columns that differ.
    pub async fn rewrite_table<E: From<Error>>(
        &mut self,
        schema: TableSchema,
        convert: impl Fn(&Chunk) -> Result<Vec<(ColumnId, ArrayRef)>, E>,
    ) -> Result<(), E> {
        let table = schema.id;
        self.lock_table_exclusively(table, LockWait::Wait).await?;
        let old = self.latest().table(table)?;
        self.truncate(table, LockWait::Wait).await?;
        self.define_table(schema).await?;
        let (schema, columns) = (Arc::clone(&self.changes_to(table)?.schema), old.schema().stored_columns());
        let mut converted = RowIdSet::default();
        for morsel in old.select_all()?.morsels()? {
            let rows = Chunk::of_columns(&columns, morsel.read(&columns)?.1);
            for id in rows.row_ids() {
                converted.0.extend((!old.own.has_written(id)?).then_some(id.0 as u64));
            }
            for (rows, _) in rows.pieces(BYTES_PER_CONVERSION) {
                let new = assemble(&schema, &convert(&rows)?, |column| rows.column(column))?;
                self.check_later(&schema, None, Some(&new))?;
                self.stage(&schema, new).await?;
            }
            tokio::task::yield_now().await;
        }
        self.changes_to(table)?.converted = Arc::new(converted);
        Ok(self.finish_statement().await?)
    }

    fn remove(&mut self, view: TableView, ids: &[RowId]) -> Result<()> {
        let (mut all, mut committed) = (RowIdSet::default(), RowIdSet::default());
        for id in ids {
            all.insert(*id);
            if view.is_committed(*id)? {
                committed.insert(*id);
            }
        }
        let table = view.schema().id;
        // The view shares the bitmaps, and would force a copy of them.
        drop(view);
        let changes = self.changes_to(table)?;
        Arc::make_mut(&mut changes.removed).0 |= committed.0;
        if !changes.converted.0.is_empty() {
            Arc::make_mut(&mut changes.converted).0 -= &all.0;
        }
        let before = changes.added.len();
        changes.added.remove(&all)?;
        changes.retractions += u64::from(changes.added.len() < before);
        Ok(())
    }

    pub(super) fn changes_to(&mut self, table: TableId) -> Result<&mut TableChanges> {
        if !self.changes.tables.contains_key(&table) {
            let unchanged = self.latest().table(table)?.own;
            self.changes.tables.insert(table, Some(unchanged));
        }
        let changes = self.changes.tables.get_mut(&table).and_then(Option::as_mut);
        changes.ok_or_else(|| Error::internal("a write to a dropped table"))
    }

    async fn stage(&mut self, schema: &Arc<TableSchema>, rows: Chunk) -> Result<()> {
        if self.staged.as_ref().is_some_and(|writer| !Arc::ptr_eq(&writer.schema, schema)) {
            self.unstage().await?;
        }
        let store = Arc::clone(&self.store);
        let new_writer = || SegmentWriter::new(&store.folder, &store.options, schema);
        for piece in self.staged.get_or_insert_with(new_writer).pieces(rows) {
            self.staged.get_or_insert_with(new_writer).add(piece)?;
            if let Some(writer) = self.staged.take_if(|writer| writer.is_full()) {
                self.start_writing(writer).await?;
            }
        }
        Ok(())
    }

    async fn start_writing(&mut self, mut writer: SegmentWriter) -> Result<()> {
        self.finish_writing().await?;
        self.writing = Some((writer.schema.id, tokio::task::spawn_blocking(move || writer.flush())));
        Ok(())
    }

    async fn finish_writing(&mut self) -> Result<()> {
        let Some((table, writing)) = self.writing.take() else { return Ok(()) };
        let segments = writing.await.map_err(Error::internal)??;
        Arc::make_mut(&mut self.changes_to(table)?.added.segments).extend(segments.into_iter().map(LiveSegment::whole));
        Ok(())
    }

    /// Makes the staged rows visible to the transaction: many rows as segments, a few in the tail.
    pub(super) async fn unstage(&mut self) -> Result<()> {
        self.finish_writing().await?;
        let Some(writer) = self.staged.take() else { return Ok(()) };
        let options = self.store.options.clone();
        if writer.rows >= options.bulk_rows || writer.bytes >= options.bulk_bytes {
            self.start_writing(writer).await?;
            return self.finish_writing().await;
        }
        let changes = self.changes_to(writer.schema.id)?;
        changes.added.tail.reindex(&writer.schema)?;
        changes.tail_bytes += writer.bytes + writer.overhead();
        writer.chunks.iter().try_for_each(|chunk| changes.added.tail.append(chunk.compact()?))?;
        if changes.added.tail.len() > options.tail_rows {
            return self.write_tail(writer.schema.id).await;
        }
        let tails = || self.changes.tables.values().flatten().map(|table| (table.tail_bytes, table.schema.id));
        match (tails().map(|(bytes, _)| bytes).sum::<usize>() > MOST_TAIL_BYTES).then(|| tails().max()).flatten() {
            Some((_, largest)) => self.write_tail(largest).await,
            None => Ok(()),
        }
    }

    async fn write_tail(&mut self, table: TableId) -> Result<()> {
        let changes = self.changes_to(table)?;
        changes.tail_bytes = 0;
        let (schema, tail) = (Arc::clone(&changes.schema), std::mem::take(&mut changes.added.tail));
        let mut writer = SegmentWriter::new(&self.store.folder, &self.store.options, &schema);
        for piece in writer.pieces(Selection::of_tail(&tail).read(&schema.stored_columns())?) {
            writer.add(piece)?;
        }
        self.start_writing(writer).await?;
        self.finish_writing().await
    }
}

impl Chunk {
    /// The rows that [`Transaction::insert`] would store, without ROWIDs.
    pub fn proposed(schema: &TableSchema, rows: usize, values: &[(ColumnId, ArrayRef)]) -> Result<Self> {
        assemble(schema, values, |column| Ok(new_null_array(&column.data_type, rows)))
    }
}

fn fetch_all(view: &TableView, ids: &[RowId], columns: &[StoredColumn]) -> Result<Chunk> {
    let rows = view.fetch(ids, columns)?;
    if rows.rows() == ids.len() { Ok(rows) } else { Err(Error::internal("a write to a row that is not there")) }
}

/// ROWMODID counts transactions, so only a transaction's first change of a committed row raises it.
fn next_versions(view: &TableView, old: &Chunk) -> Result<ArrayRef> {
    let versions = old.column(&StoredColumn::ROW_MOD_ID)?;
    let next = |(id, version): (RowId, &i64)| Ok(version + i64::from(!view.own.has_written(id)?));
    let versions = old.row_ids().zip(versions.as_primitive::<Int64Type>().values()).map(next);
    Ok(Arc::new(Int64Array::from(versions.collect::<Result<Vec<_>>>()?)))
}

/// Whole rows, from the given `values` and, for the other columns, `otherwise`.
fn assemble(
    schema: &TableSchema,
    values: &[(ColumnId, ArrayRef)],
    otherwise: impl Fn(&StoredColumn) -> Result<ArrayRef>,
) -> Result<Chunk> {
    let given = |id| values.iter().find(|(column, _)| *column == id).map(|(_, array)| array);
    let resolve = |column: &StoredColumn| match given(column.id) {
        Some(array) if *array.data_type() == column.data_type => Ok(floats::canonical(Arc::clone(array))),
        Some(array) => Err(Error::internal(format!("{} given for {}", array.data_type(), column.data_type))),
        None => otherwise(column),
    };
    let mut arrays = vec![otherwise(&StoredColumn::ROW_ID)?, otherwise(&StoredColumn::ROW_MOD_ID)?];
    for column in &schema.columns {
        let value = resolve(&column.value())?;
        if column.not_null && value.null_count() > 0 {
            return Err(Error::NotNull { table: schema.name.clone(), column: column.name.clone() });
        }
        arrays.push(value);
        if let Some(name) = column.container_name() {
            arrays.push(given(column.id).map_or_else(|| otherwise(&name), |new| container_names(new))?);
        }
        arrays.extend(column.further_repetitions().as_ref().map(resolve).transpose()?);
    }
    Ok(Chunk::of_columns(&schema.stored_columns(), arrays))
}

fn container_names(containers: &dyn Array) -> Result<ArrayRef> {
    let name = |bytes| Container::decode(bytes).map(|held| held.name).ok_or_else(|| Error::internal("not a container"));
    let names = containers.as_binary_view().iter().map(|bytes| bytes.map(name).transpose());
    Ok(Arc::new(names.collect::<Result<StringViewArray>>()?))
}
