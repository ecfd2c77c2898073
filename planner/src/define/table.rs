//! CREATE TABLE and TRUNCATE.

use std::sync::Arc;

use fmgate_storage::{ColumnType, LockWait, ObjectKey, Privilege, TableSchema};

use super::Definer;
use super::column::add_plain_column;
use crate::bind::{Binder, relation_name};
use crate::error::{Position, Result, SqlError, SqlState};
use crate::syntax::ast::{ColumnDefinition, Constraint, ConstraintKind, Ident, Lifetime, Path, Query};
use crate::types::{Shown, Type};

impl Definer<'_> {
    /// A table without columns, unless its name is taken and may be.
    pub(super) fn new_table(
        &mut self,
        path: &Path,
        lifetime: Lifetime,
        may_exist: bool,
    ) -> Result<Option<TableSchema>> {
        let database = match relation_name(path, self.context)? {
            ObjectKey::Relation(database, _) if lifetime == Lifetime::Permanent => database,
            _ => self.context.temporary,
        };
        if !self.is_free(database, &path.last, may_exist)? {
            return Ok(None);
        }
        let id = self.transaction.new_object_id();
        self.adopt(id, database)?;
        self.outcome.until_commit = (lifetime == Lifetime::Transaction).then_some(id);
        Ok(Some(TableSchema::new(id, database, path.last.name.clone())))
    }

    pub(super) async fn create_table(
        &mut self,
        mut table: TableSchema,
        columns: &[ColumnDefinition],
        constraints: &[Constraint],
    ) -> Result<()> {
        columns.iter().try_for_each(|column| self.add_column(&mut table, column, false))?;
        let mut constraints: Vec<_> =
            columns.iter().flat_map(|column| &column.constraints).chain(constraints).collect();
        // A table may refer to a key of its own, and a primary key makes a UNIQUE on the same columns needless.
        constraints.sort_by_key(|constraint| match constraint.kind {
            ConstraintKind::PrimaryKey => 0,
            ConstraintKind::Unique => 1,
            ConstraintKind::ForeignKey { .. } => 2,
        });
        constraints.into_iter().try_for_each(|constraint| self.add_constraint(&mut table, constraint))?;
        Ok(self.transaction.define_table(table).await?)
    }

    pub(super) async fn create_table_as(
        &mut self,
        mut table: TableSchema,
        at: Position,
        names: &[Ident],
        query: &Query,
        with_data: bool,
    ) -> Result<()> {
        let (write, footprint) = self.bind(|binder: &mut Binder| {
            let output = binder.query(query, true).and_then(|output| binder.settle_output(output))?;
            let columns = output.columns();
            if let Some(extra) = names.get(columns.len()) {
                return Err(SqlState::SyntaxError.error("too many column names were specified").at(extra.at));
            }
            for (place, column) in columns.into_iter().enumerate() {
                let name = names.get(place).cloned().unwrap_or(Ident { name: column.name.into(), quoted: true, at });
                add_plain_column(&mut table, &name, stored_type(column.ty)?)?;
            }
            Ok((binder.fill(&Arc::new(table.clone()), &output)?, std::mem::take(&mut binder.footprint)))
        })?;
        self.transaction.define_table(table).await?;
        let runner = self.engine.prepare(self.context, self.transaction, &footprint).await?;
        if with_data {
            (self.outcome.verb, self.outcome.count) = ("SELECT", runner.write(&write, self.transaction).await?.count);
        }
        Ok(())
    }

    pub(super) async fn truncate(&mut self, paths: &[Path], cascade: bool) -> Result<()> {
        let mut tables =
            paths.iter().map(|path| self.table_for(path, Privilege::Truncate)).collect::<Result<Vec<_>>>()?;
        let mut next = 0;
        while let Some(table) = tables.get(next).cloned() {
            for child in &table.referenced_by {
                if tables.iter().all(|listed| listed.id != *child) {
                    let child = TableSchema::clone(self.snapshot().table(*child)?.schema());
                    if !cascade {
                        let error = SqlState::FeatureNotSupported
                            .error("cannot truncate a table referenced in a foreign key constraint");
                        let detail = format!("Table \"{}\" references \"{}\".", child.name, table.name);
                        return Err(error
                            .with_detail(detail)
                            .hint("Truncate both at once, or use DELETE or TRUNCATE ... CASCADE."));
                    }
                    self.need(&child, Privilege::Truncate)?;
                    self.notice(format!("truncate cascades to table \"{}\"", child.name));
                    tables.push(child);
                }
            }
            // FileMaker fails with 301 when another user has a row locked, where PostgreSQL waits.
            let wait = if self.context.locale.is_filemaker() { LockWait::NoWait } else { LockWait::Wait };
            self.transaction.truncate(table.id, wait).await?;
            next += 1;
        }
        Ok(())
    }
}

fn stored_type(ty: Type) -> Result<ColumnType> {
    match ty {
        // A quotient's places past the twentieth would only be shown as noise.
        Type::Decimal(decimal) if decimal.shown == Shown::Quotient => {
            Ok(ColumnType::Decimal { precision: decimal.precision, scale: 20 })
        }
        _ => ty.column_type().ok_or_else(|| SqlError::unsupported("a column of arrays")),
    }
}
