//! A table as a DataFusion [`TableProvider`].

mod access;
mod exec;
mod lookup;
mod restrictions;
mod sample;
mod unread;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;

use self::access::Access;
pub use self::exec::TableScanExec;
pub use self::lookup::Found;
use self::restrictions::Restrictions;
pub use self::unread::Unread;
use crate::rows::RowId;
use crate::schema::StoredColumn;
use crate::snapshot::TableView;

/// Some columns of one table in one snapshot. In a plan for one thread, its scan yields rows in ROWID order.
#[derive(Debug, Clone)]
pub struct TableScan {
    view: TableView,
    columns: Vec<StoredColumn>,
    schema: SchemaRef,
    only: Option<Vec<RowId>>,
}

impl TableScan {
    /// Shows each of `columns` under the given name.
    pub fn new(view: TableView, columns: Vec<(String, StoredColumn)>) -> Self {
        let field = |(name, column): &(String, StoredColumn)| Field::new(name, column.data_type.clone(), true);
        let schema = Arc::new(Schema::new(columns.iter().map(field).collect::<Vec<_>>()));
        Self { view, columns: columns.into_iter().map(|(_, column)| column).collect(), schema, only: None }
    }

    /// The same columns of just these rows, as another snapshot has them.
    pub fn of_rows(&self, view: TableView, rows: Vec<RowId>) -> Self {
        Self { view, only: Some(rows), ..self.clone() }
    }

    /// The table.
    pub fn view(&self) -> &TableView {
        &self.view
    }

    fn restrictions<'a>(&self, filters: impl IntoIterator<Item = &'a Expr>) -> Restrictions {
        Restrictions::of(filters, |name| self.schema.index_of(name).ok().map(|position| &self.columns[position]))
    }
}

#[async_trait]
impl TableProvider for TableScan {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    /// A filter only narrows what is read. DataFusion still applies it, so an index cannot change an answer.
    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| match self.restrictions([*filter]).is_empty() {
            true => TableProviderFilterPushDown::Unsupported,
            false => TableProviderFilterPushDown::Inexact,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let projection = projection.cloned().unwrap_or_else(|| (0..self.columns.len()).collect());
        let restrictions = self.restrictions(filters);
        let access = match &self.only {
            Some(rows) => Access::RowIds(rows.clone()),
            None => Access::choose(self.view.schema(), &restrictions)?,
        };
        for (columns, range) in access.lookups() {
            self.view.prepare_to_find(columns, range).await?;
        }
        Ok(Arc::new(TableScanExec::new(
            access.describe(self.view.schema()),
            access.select(&self.view, &restrictions)?,
            projection.iter().map(|position| self.columns[*position].clone()).collect(),
            Arc::new(self.schema.project(&projection)?),
            session.config().target_partitions(),
        )?))
    }
}
