//! ALTER COLUMN ... TYPE. Each value is converted as an INSERT would, and each row keeps its ROWID.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, ListArray, RecordBatch};
use datafusion::arrow::datatypes::Field;
use fmgate_storage::{Chunk, ColumnId, ColumnType, TableSchema};

use super::Definer;
use super::alter::column_mut;
use crate::error::{Result, SqlError};
use crate::functions::evaluate_on;
use crate::relation::schema_of;
use crate::scalar::Scalar;
use crate::syntax::ast::{Ident, TypeName};

impl Definer<'_> {
    /// `empties` is `USING NULL`, with which the new type need not be one that the old converts to.
    pub(super) async fn set_type(
        &mut self,
        table: &mut TableSchema,
        name: &Ident,
        ty: &TypeName,
        empties: bool,
    ) -> Result<()> {
        // The statement's earlier actions are settled first, on the rows as they were.
        self.transaction.define_table(table.clone()).await?;
        self.transaction.finish_statement().await?;
        let old = column_mut(table, name)?.clone();
        let repetitions = self.repetitions(ty)?;
        let obstacles = [
            (old.global, "changing the type of a GLOBAL field"),
            (repetitions < old.repetitions, "taking repetitions from a field"),
            (
                (old.data_type == ColumnType::Container) != (ty.base == ColumnType::Container),
                "changing a container's type",
            ),
            (self.is_in_foreign_key(table, old.id)?, "changing the type of a column in a foreign key"),
        ];
        if let Some((_, what)) = obstacles.into_iter().find(|(applies, _)| *applies) {
            return Err(SqlError::unsupported(what).at(name.at));
        }
        let new = column_mut(table, name)?;
        (new.data_type, new.repetitions, new.fill) = (ty.base, repetitions, None);
        let (input, conversion) = self.bind(|binder| {
            binder.default_of(new)?;
            let input = binder.names.column("old", old.data_type.into());
            let value = if empties { Scalar::null(ty.base.into()) } else { input.scalar() };
            Ok((schema_of(std::slice::from_ref(&input)), binder.assign(value.at(name.at), new)?.expr))
        })?;
        let convert =
            |values: ArrayRef| evaluate_on(&conversion, &RecordBatch::try_new(Arc::clone(&input), vec![values])?);
        let new_values = |rows: &Chunk| {
            let mut values = vec![(old.id, convert(rows.column(&old.value())?)?)];
            if let Some(further) = old.further_repetitions() {
                let (_, offsets, elements, nulls) = rows.column(&further)?.as_list::<i32>().clone().into_parts();
                let field = Arc::new(Field::new_list_field(ty.base.arrow(), true));
                values.push((further.id, Arc::new(ListArray::try_new(field, offsets, convert(elements)?, nulls)?)));
            }
            Result::<_>::Ok(values)
        };
        self.transaction.rewrite_table(table.clone(), new_values).await?;
        self.retype_views(table).await
    }

    fn is_in_foreign_key(&self, table: &TableSchema, column: ColumnId) -> Result<bool> {
        let mut is_in = table.foreign_keys.iter().any(|key| key.columns.contains(&column));
        for child in &self.snapshot().table(table.id)?.schema().referenced_by {
            let child = self.snapshot().table(*child)?;
            is_in |= child
                .schema()
                .foreign_keys
                .iter()
                .any(|key| key.parent == table.id && key.parent_columns.contains(&column));
        }
        Ok(is_in)
    }
}
