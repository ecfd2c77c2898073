//! PostgreSQL's catalogs and their types in a statement.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};

use super::scope::{Field, ScopeTable};
use super::{Binder, Output};
use crate::catalog::functions::{TO_NAME, TO_OID};
use crate::catalog::{Catalog, Contents, SystemTable};
use crate::context::Dialect;
use crate::error::{Result, SqlState};
use crate::functions::arrays::ENTRY_PART;
use crate::relation::{Node, Rel, schema_of};
use crate::scalar::Scalar;
use crate::syntax::ast::Ident;
use crate::types::{System, Type};

impl Binder<'_> {
    pub(super) fn catalog(&mut self) -> Result<Arc<Catalog>> {
        self.footprint.is_momentary = true;
        let catalog = match self.catalog.take() {
            Some(known) => known,
            None => Arc::new(Catalog::new(self.snapshot, self.context)?),
        };
        Ok(Arc::clone(self.catalog.insert(catalog)))
    }

    pub(super) fn catalog_table(&mut self, table: &SystemTable) -> Result<(Rel, ScopeTable)> {
        let (rows, contents) = table.read(&*self.catalog()?, self.context)?;
        let (mut columns, mut arrays, mut fields) = (Vec::new(), Vec::new(), Vec::new());
        for (column, contents) in table.columns().zip(contents) {
            let value = match contents {
                Contents::Constant(constant) => Scalar::constant(constant.value, column.ty),
                Contents::Varying(array) => {
                    let varying = self.names.column(column.name, column.ty);
                    arrays.push(array);
                    columns.push(varying.clone());
                    varying.scalar()
                }
            };
            fields.push(Field::new(column.name.into(), value));
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let rel =
            Rel::new(Node::Batch(RecordBatch::try_new_with_options(schema_of(&columns), arrays, &options)?), columns);
        Ok(Output::of(self, &rel, fields, Err("a system table")).into_table(Some(table.name.into())))
    }

    /// The conversions between text and `regclass` or its kin, which look names up.
    pub(super) fn convert_reg(&mut self, value: &Scalar, to: Type) -> Result<Option<Scalar>> {
        let kernel = match (value.ty, to) {
            (from, _) if from.is_reg() && to.is_text() => TO_NAME,
            (Type::Array(from), Type::Array(to)) if from.ty().is_reg() && to.ty().is_text() => TO_NAME,
            (from, _) if to.is_reg() && (from.is_text() || from == Type::Unknown) => TO_OID,
            _ => return Ok(None),
        };
        let converted = kernel.call_with(
            Some(self.catalog()?),
            vec![value.clone()],
            to,
            &self.locale.in_dialect(Dialect::Postgres),
        );
        if value.value().is_some() {
            converted.required_value("a name").map_err(|error| error.at(value.at))?;
        }
        Ok(Some(converted))
    }

    pub(super) fn entry_part(&self, entry: Scalar, is_position: bool) -> Scalar {
        ENTRY_PART.call([entry, Scalar::bool(is_position)], Type::Int4, &self.locale)
    }

    /// `(value).name`. The only values with parts are those of `_pg_expandarray`.
    pub(super) fn part_of(&self, value: Scalar, part: &Ident) -> Result<Scalar> {
        if value.ty == Type::System(System::Entry) && (part.name.is("x") || part.name.is("n")) {
            return Ok(self.entry_part(value, part.name.is("n")));
        }
        Err(SqlState::UndefinedColumn
            .error(format!("a value of type {} has no part \"{}\"", value.ty, part.name))
            .at(part.at))
    }
}
