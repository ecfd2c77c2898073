//! Views. A view is stored as its text, so what it names cannot be dropped or renamed under it.

use std::sync::Arc;

use fmgate_storage::{Error as StorageError, LockWait, Name, Object, Snapshot, TableSchema, View};

use super::{Definer, check_length};
use crate::access::SECURITY_BARRIER;
use crate::bind::relation_name;
use crate::error::{Result, SqlError, SqlState};
use crate::syntax::ast::{Ident, Path, Query, WithText};
use crate::types::Type;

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
        is_security_barrier: bool,
        query: &WithText<Query>,
    ) -> Result<()> {
        let temporary = || SqlError::unsupported("a temporary view, or a view of a temporary table,").at(path.at());
        if relation_name(path, self.context)? != self.key(&path.last.name) {
            return Err(temporary());
        }
        let old = match self.object(path)? {
            Some(Object::View(old)) if or_replace => self.as_owner(old.id, &old.name).map(|()| Some(old))?,
            _ => self.is_free(self.context.database, &path.last, false).map(|_| None)?,
        };
        let (output, footprint, old_types) = self.bind(|binder| {
            binder.parameters.clear();
            binder.only_describes = true;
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
        let id = old.as_ref().map_or_else(|| self.transaction.new_object_id(), |old| old.id);
        if old.is_none() {
            self.adopt(id, self.context.database)?;
        }
        self.allow(|access| access.check(&footprint.needs, &self.snapshot()))?;
        // These locks keep its tables and views from being altered or dropped before the view is committed.
        for table in &footprint.reads {
            if self.snapshot().table(*table)?.schema().database != self.context.database {
                return Err(temporary());
            }
            self.transaction.lock_table(*table, LockWait::Wait).await?;
        }
        let (mut uses, mut reads, snapshot) = (footprint.named, Vec::new(), self.snapshot());
        for key in uses.iter().map(|(name, _)| self.key(name)).collect::<Vec<_>>() {
            if let Some(Object::View(_)) = snapshot.object(&key) {
                self.transaction.lock_object(&key).await?;
            }
        }
        for (table, number) in footprint.columns {
            let table = Arc::clone(snapshot.table(table)?.schema());
            let column = table.columns.iter().find(|column| column.number() == number);
            reads.extend(column.map(|column| (table.name.clone(), column.name.clone())));
        }
        uses.sort();
        uses.dedup();
        reads.sort();
        reads.dedup();
        let mut stored = self.context.locale.store(&query.text);
        stored.settings.extend(is_security_barrier.then(|| (SECURITY_BARRIER.to_owned(), "true".to_owned())));
        let view = View {
            id,
            name: path.last.name.clone(),
            columns,
            types: output.iter().map(|column| (column.ty.oid(), column.ty.modifier())).collect(),
            query: stored,
            uses,
            reads,
        };
        self.transaction.put_object(self.key(&view.name), Some(Object::View(view))).await?;
        // A replacement may have made the view part of itself.
        self.bind(|binder| binder.column_types(path)).map(drop)
    }

    /// The caller has locked what they depend on, so no more can be added. One that is newer than the snapshot counts too.
    fn views_where(&self, wanted: impl Fn(&View) -> bool) -> Result<Vec<Name>> {
        let view_name = |object: &Object| match object {
            Object::View(view) if wanted(view) => Some(view.name.clone()),
            _ => None,
        };
        let names =
            |state: Snapshot| state.relations(self.context.database).into_iter().filter_map(view_name).collect();
        let [seen, now]: [Vec<Name>; 2] = [self.snapshot(), self.transaction.latest()].map(names);
        let newer = now.into_iter().find(|name| !seen.contains(name));
        newer.map_or(Ok(seen), |name| Err(StorageError::SchemaChanged(name).into()))
    }

    pub(super) async fn views_using(&mut self, view: &Name) -> Result<Vec<Name>> {
        self.transaction.lock_object(&self.key(view)).await?;
        self.views_where(|other| other.uses.iter().any(|(used, _)| used == view))
    }

    /// The views that name a table, or with `column`, that read that column of it.
    pub(super) async fn views_on(&mut self, table: &TableSchema, column: Option<&Name>) -> Result<Vec<Name>> {
        if table.database != self.context.database {
            return Ok(Vec::new());
        }
        self.transaction.lock_table_exclusively(table.id, LockWait::Wait).await?;
        self.views_where(|view| match column {
            Some(column) => view.reads.iter().any(|read| (&read.0, &read.1) == (&table.name, column)),
            None => view.uses.iter().any(|(used, _)| *used == table.name),
        })
    }

    /// The views on a table whose types have changed follow them. One that cannot is an error.
    pub(super) async fn retype_views(&mut self, table: &TableSchema) -> Result<()> {
        let (mut views, mut next) = (self.views_on(table, None).await?, 0);
        while let Some(name) = views.get(next).cloned() {
            let Some(Object::View(mut view)) = self.snapshot().object(&self.key(&name)).cloned() else { break };
            let ident = |name: Name| Ident { name, quoted: true, at: 0 };
            let path = Path { qualifiers: vec![ident("public".into())], last: ident(name.clone()) };
            let types = self.bind(|binder| binder.column_types(&path));
            let types =
                types.map_err(|error| depends_on_it("change the type", &name).with_detail(error.message.clone()))?;
            // `a + b` must not turn from a sum into joined text.
            let kind = |ty: Type| (ty.is_numeric(), ty.is_temporal());
            if view.types.iter().zip(&types).any(|((old, _), new)| Type::with_oid(*old).map(kind) != Some(kind(*new))) {
                return Err(depends_on_it("change the type", &name));
            }
            view.types = types.into_iter().map(|ty| (ty.oid(), ty.modifier())).collect();
            self.transaction.put_object(self.key(&name), Some(Object::View(view))).await?;
            let further: Vec<_> =
                self.views_using(&name).await?.into_iter().filter(|other| !views.contains(other)).collect();
            views.extend(further);
            next += 1;
        }
        Ok(())
    }

    /// Drops views that are in the way of `action`, and the views on them.
    pub(super) async fn drop_views(&mut self, mut views: Vec<Name>, cascade: bool, action: &str) -> Result<()> {
        while let Some(view) = views.pop() {
            if !cascade {
                return Err(depends_on_it(action, &view));
            } else if self.snapshot().object(&self.key(&view)).is_some() {
                self.notice(format!("drop cascades to view {view}"));
                self.transaction.put_object(self.key(&view), None).await?;
                views.extend(self.views_using(&view).await?);
            }
        }
        Ok(())
    }
}
