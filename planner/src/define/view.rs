//! Views. A view is stored as its text, so what it names cannot be dropped or renamed under it.

use fmgate_storage::{LockWait, Name, Object, TableSchema, View};

use super::{Definer, check_length};
use crate::bind::relation_name;
use crate::error::{Result, SqlError, SqlState};
use crate::syntax::ast::{Ident, Path, Query, WithText};

pub(super) fn depends_on_it(action: &str, view: &Name) -> SqlError {
    let error =
        SqlState::DependentObjectsStillExist.error(format!("cannot {action} because view {view} depends on it"));
    error.hint(if action.starts_with("drop") {
        "Use DROP ... CASCADE to drop the view too."
    } else {
        "Drop the view, and create it again afterwards."
    })
}

impl Definer<'_> {
    pub(super) async fn create_view(
        &mut self,
        path: &Path,
        or_replace: bool,
        names: &[Ident],
        query: &WithText<Query>,
    ) -> Result<()> {
        let temporary = || SqlError::unsupported("a temporary view, or a view of a temporary table,").at(path.at());
        if relation_name(path, self.context)? != self.key(&path.last.name) {
            return Err(temporary());
        }
        let old = match self.object(path)? {
            Some(Object::View(old)) if or_replace => {
                self.allow(|access| access.as_owner(old.id, &old.name)).map(|()| Some(old))?
            }
            _ => self.is_free(self.context.database, &path.last, false).map(|_| None)?,
        };
        let (output, footprint, old_types) = self.bind(|binder| {
            binder.parameters.clear();
            let output = binder.query(&query.node, false).and_then(|output| binder.settle_output(output))?.columns();
            let footprint = std::mem::take(&mut binder.footprint);
            Ok((output, footprint, old.as_ref().map(|_| binder.column_types(path)).transpose()?.unwrap_or_default()))
        })?;
        if let Some(extra) = names.get(output.len()) {
            return Err(SqlState::SyntaxError
                .error("CREATE VIEW specifies more column names than columns")
                .at(extra.at));
        }
        let mut columns: Vec<Name> = Vec::new();
        for (place, column) in output.iter().enumerate() {
            let name = names.get(place).map_or_else(|| Ok(column.name.as_str().into()), check_length)?;
            if columns.contains(&name) {
                return Err(SqlState::DuplicateColumn
                    .error(format!("column \"{name}\" specified more than once"))
                    .fql(33));
            }
            columns.push(name);
        }
        let keeps_types = old_types.iter().zip(&output).all(|(old, new)| old.catalog_name() == new.ty.catalog_name());
        if old.as_ref().is_some_and(|old| !columns.starts_with(&old.columns) || !keeps_types) {
            let error =
                SqlState::InvalidTableDefinition.error("a replacement must keep the view's columns and their types");
            return Err(error.hint("It may add columns at the end. For other changes, drop the view first."));
        }
        // These locks keep the tables from being altered or dropped before the view is committed.
        self.allow(|access| access.check(&footprint.needs))?;
        for table in &footprint.reads {
            if self.snapshot().table(*table)?.schema().database != self.context.database {
                return Err(temporary());
            }
            self.transaction.lock_table(*table, LockWait::Wait).await?;
        }
        let (mut uses, mut reads) = (footprint.named, footprint.columns);
        uses.sort();
        uses.dedup();
        reads.sort();
        reads.dedup();
        let id = old.as_ref().map_or_else(|| self.transaction.new_object_id(), |old| old.id);
        if old.is_none() {
            self.adopt(id, self.context.database).await?;
        }
        let view = View {
            id,
            name: path.last.name.clone(),
            columns,
            types: output.iter().map(|column| (column.ty.oid(), column.ty.modifier())).collect(),
            query: self.context.locale.store(&query.text),
            uses,
            reads,
        };
        self.transaction.put_object(self.key(&view.name), Some(Object::View(view))).await?;
        // A replacement may have made the view part of itself.
        self.bind(|binder| binder.column_types(path)).map(drop)
    }

    fn views_where(&self, wanted: impl Fn(&View) -> bool) -> Vec<Name> {
        let view_name = |object: &Object| match object {
            Object::View(view) if wanted(view) => Some(view.name.clone()),
            _ => None,
        };
        self.snapshot().relations(self.context.database).into_iter().filter_map(view_name).collect()
    }

    pub(super) fn views_using(&self, relation: &Name) -> Vec<Name> {
        self.views_where(|view| view.uses.iter().any(|(used, _)| used == relation))
    }

    pub(super) fn views_on(&self, table: &TableSchema) -> Vec<Name> {
        if table.database == self.context.database { self.views_using(&table.name) } else { Vec::new() }
    }

    pub(super) fn views_reading(&self, table: &TableSchema, column: &Name) -> Vec<Name> {
        let is_permanent = table.database == self.context.database;
        self.views_where(|view| {
            is_permanent && view.reads.iter().any(|read| (&read.0, &read.1) == (&table.name, column))
        })
    }

    /// Drops views that are in the way of `action`, and the views on them.
    pub(super) async fn drop_views(&mut self, mut views: Vec<Name>, cascade: bool, action: &str) -> Result<()> {
        while let Some(view) = views.pop() {
            if !cascade {
                return Err(depends_on_it(action, &view));
            } else if self.snapshot().object(&self.key(&view)).is_some() {
                self.notice(format!("drop cascades to view {view}"));
                self.transaction.put_object(self.key(&view), None).await?;
                views.extend(self.views_using(&view));
            }
        }
        Ok(())
    }
}
