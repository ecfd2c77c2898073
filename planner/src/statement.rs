//! Describing and executing one statement.

use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::scalar::ScalarValue;
use fmgate_storage::{ColumnId, Isolation, Object, ObjectKey, Privilege, Snapshot, TableId, Transaction};
use futures::stream::BoxStream;

use crate::access::{Access, holds};
use crate::bind::write::Write;
use crate::bind::{Binder, Footprint, Output, Value};
use crate::context::Context;
use crate::error::{Result, SqlError, SqlState};
use crate::execute::{Engine, Load, Runner, at_length, explain};
use crate::governor;
use crate::relation::Rel;
use crate::syntax::ast::{self, DataStatement};
use crate::template::{Template, Templates, Use};
use crate::types::Type;

/// A statement is planned again when a definition changed under it, but not for ever.
const MOST_PLANNINGS: usize = 20;

/// A column of a result.
#[derive(Debug, Clone, PartialEq)]
pub struct OutputColumn {
    /// Its label.
    pub name: String,
    /// Its type.
    pub ty: Type,
    /// The table and column number that it is read from, unchanged.
    pub origin: Option<(TableId, u32)>,
}

/// What a statement takes and gives.
#[derive(Debug, Clone, Default)]
pub struct Description {
    /// The type of each parameter.
    pub parameters: Vec<Type>,
    /// The result's columns, if it returns rows.
    pub columns: Option<Vec<OutputColumn>>,
}

/// How a statement is to run.
pub struct Request<'a> {
    /// The text that it was parsed from, if that holds no other statement.
    pub text: Option<&'a str>,
    /// The connection's cache of plans.
    pub templates: &'a Templates,
    /// Its circumstances.
    pub context: &'a Context<'a>,
    /// Its parameters.
    pub parameters: &'a [Value],
    /// How long it may wait for one lock.
    pub lock_timeout: Option<Duration>,
    /// Whether it must not write or lock.
    pub read_only: bool,
    /// Whether its rows may be named by `WHERE CURRENT OF`.
    pub is_cursor: bool,
}

/// A result, computed as it is read.
pub struct Rows {
    /// The first columns of each batch.
    pub columns: Vec<OutputColumn>,
    /// For a cursor, the table whose ROWID is in each further column.
    pub stored_in: Vec<TableId>,
    /// Whether reading a row locks it.
    pub locks: bool,
    /// The rows.
    pub batches: BoxStream<'static, Result<RecordBatch>>,
}

/// What a statement did.
#[derive(Default)]
pub struct Outcome {
    /// Its command tag, without a count.
    pub verb: &'static str,
    /// How many rows it wrote.
    pub count: Option<u64>,
    /// Its result.
    pub rows: Option<Rows>,
    /// What the client should be told.
    pub notices: Vec<SqlError>,
    /// New values of the connection's GLOBAL fields.
    pub globals: Vec<((TableId, ColumnId), ScalarValue)>,
    /// The settings that `set_config` changes, and whether only for the transaction.
    pub settings: Vec<(String, String, bool)>,
    /// A new table that is to be dropped when the transaction commits.
    pub until_commit: Option<TableId>,
    /// For COPY FROM, what takes the client's rows. The statement ends with [`Load::finish`].
    pub load: Option<Load>,
}

/// A bound query or write.
pub(crate) enum Bound {
    Query { rel: Rel, columns: Vec<OutputColumn>, stored_in: Vec<TableId> },
    Write(Box<Write>),
    Load(Load),
}

impl Bound {
    fn query(output: &Output, is_cursor: bool) -> Self {
        let stored = output.rows.clone().ok().filter(|_| is_cursor).unwrap_or_default();
        let columns = output.columns();
        let rel = output.rel.keep(&output.rel.columns[..columns.len() + stored.len()]);
        Self::Query { rel, columns, stored_in: stored.iter().map(|rows| rows.table).collect() }
    }

    pub fn verb(&self) -> &'static str {
        match self {
            Self::Query { .. } => "SELECT",
            Self::Write(write) => write.verb(),
            Self::Load(_) => "COPY FROM",
        }
    }
}

pub(crate) fn bind(binder: &mut Binder, statement: &DataStatement, is_cursor: bool) -> Result<Bound> {
    governor::interruptible(|| bind_statement(binder, statement, is_cursor))?
}

fn bind_statement(binder: &mut Binder, statement: &DataStatement, is_cursor: bool) -> Result<Bound> {
    Ok(Bound::Write(Box::new(match statement {
        DataStatement::Query(query) => {
            let output = binder.query(query, true)?;
            return Ok(Bound::query(&binder.for_client(output)?, is_cursor));
        }
        DataStatement::Insert(insert) => binder.insert(insert)?,
        DataStatement::Update(update) => binder.change(&update.rows, &update.assignments)?,
        DataStatement::Delete(delete) => binder.change(&delete.rows, &[])?,
        DataStatement::Explain { statement, .. } | DataStatement::CopyOut { statement, .. } => {
            return bind(binder, statement, false);
        }
        DataStatement::CopyIn { table, targets, .. } => {
            let (columns, write) = binder.copy_in(table, targets)?;
            return Ok(Bound::Load(Load::new(columns, write, binder.locale)?));
        }
        DataStatement::Define(_) => return Err(SqlError::internal("a definition has no plan")),
    })))
}

/// Infers the parameters that are [`Type::Unknown`], and finds the result's columns. Nothing runs.
pub fn describe(
    statement: &DataStatement,
    snapshot: &Snapshot,
    context: &Context,
    declared: &[Type],
) -> Result<Description> {
    let mut parameters = declared.to_vec();
    loop {
        let mut binder = Binder::new(snapshot, context, parameters.iter().copied().map(Value::null).collect());
        binder.only_describes = true;
        let columns = match statement {
            DataStatement::Define(ast::Definition::CreateTableAs { query, .. }) => {
                governor::interruptible(|| binder.query(query, true))?.map(|_| None)?
            }
            DataStatement::Define(_) => None,
            DataStatement::CopyOut { .. } => bind(&mut binder, statement, false).map(|_| None)?,
            DataStatement::Explain { .. } => bind(&mut binder, statement, false).map(|_| Some(explain::columns()))?,
            _ => match bind(&mut binder, statement, false)? {
                Bound::Query { columns, .. } => Some(columns),
                Bound::Load(_) => None,
                Bound::Write(write) => write.returning.map(|returning| returning.output.columns()),
            },
        };
        if !parameters.contains(&Type::Unknown) {
            return Ok(Description { parameters, columns });
        }
        // Once more with the inferred types, since that is how the statement will be bound when it runs.
        parameters = binder
            .parameters
            .iter()
            .map(|known| if known.ty == Type::Unknown { Type::Text } else { known.ty })
            .collect();
    }
}

/// An argument of EXECUTE, as a parameter of type `ty`.
pub fn evaluate_argument(argument: &ast::Expr, ty: Type, snapshot: &Snapshot, context: &Context) -> Result<Value> {
    Binder::new(snapshot, context, Vec::new()).argument_value(argument, ty)
}

impl Engine {
    /// Runs a statement. A write is complete when this returns; a query runs as its rows are read.
    ///
    /// After an error the transaction must be rolled back, at least to a savepoint.
    pub async fn execute(
        &self,
        statement: &DataStatement,
        request: &Request<'_>,
        transaction: &mut Transaction,
    ) -> Result<Outcome> {
        use DataStatement::{Delete, Insert, Query, Update};
        let (is_plain, mut plannings) = (matches!(statement, Query(_) | Insert(_) | Update(_) | Delete(_)), 1);
        loop {
            let snapshot = transaction.start_statement(request.lock_timeout);
            let outcome = match statement {
                DataStatement::Define(definition) => {
                    at_length(crate::define::run(self, definition, request, transaction)).await
                }
                _ => self.run(statement, request, Use::of(request).filter(|_| is_plain), &snapshot, transaction).await,
            };
            let may_see_more = transaction.isolation() == Isolation::ReadCommitted && plannings < MOST_PLANNINGS;
            match outcome {
                Err(error) if error.schema_changed && may_see_more => plannings += 1,
                outcome => return outcome.map_err(|error| without_secret_key(error, request.context, transaction)),
            }
        }
    }

    /// Runs the request's text from the connection's cache of plans, or does nothing. The text need not have been parsed.
    pub async fn execute_known(&self, request: &Request<'_>, transaction: &mut Transaction) -> Result<Option<Outcome>> {
        let Some(used) = Use::of(request) else { return Ok(None) };
        let Some((template, version)) = request.templates.get(&used) else { return Ok(None) };
        let snapshot = transaction.start_statement(request.lock_timeout);
        if catalog_version(&snapshot, transaction) != Some(version) {
            return Ok(None);
        }
        match template.run(self, &used.values, request, &snapshot, transaction).await {
            Err(error) if error.schema_changed => Ok(None),
            outcome => outcome.map_err(|error| without_secret_key(error, request.context, transaction)),
        }
    }

    async fn run(
        &self,
        statement: &DataStatement,
        request: &Request<'_>,
        used: Option<Use<'_>>,
        snapshot: &Snapshot,
        transaction: &mut Transaction,
    ) -> Result<Outcome> {
        let (bound, footprint) = {
            let mut binder = Binder::new(snapshot, request.context, request.parameters.to_vec());
            (bind(&mut binder, statement, request.is_cursor)?, binder.footprint)
        };
        // Binding takes some errors for a reason to try another meaning.
        governor::check()?;
        if let DataStatement::Explain { analyze: false, .. } = statement {
            Access::of(&transaction.latest(), request.context)?.check(&footprint.needs, snapshot)?;
            let runner = Runner::new(self, transaction, &footprint, request.context.optimizes);
            return explain::plan(&bound, &runner, request.context.locale.dialect).await;
        }
        if request.read_only && !footprint.locks.is_empty() {
            return Err(read_only(if matches!(bound, Bound::Query { .. }) {
                "SELECT FOR UPDATE"
            } else {
                bound.verb()
            }));
        }
        let runner = self.prepare(request.context, transaction, &footprint).await?;
        if let Some((used, version)) = used.zip(catalog_version(snapshot, transaction)) {
            request.templates.learn(&used, version, &bound, || Template::of(&used, statement, request, snapshot));
        }
        let outcome = match bound {
            _ if matches!(statement, DataStatement::Explain { .. }) => {
                at_length(explain::analyze(&bound, &runner, request.context.locale.dialect, transaction)).await?
            }
            Bound::Load(load) => Outcome { verb: "COPY", load: Some(load), ..Outcome::default() },
            Bound::Write(write) => runner.write(&write, transaction).await?,
            Bound::Query { rel, columns, stored_in } => {
                let batches = runner.batches(&rel).await?;
                let rows = Rows { columns, stored_in, locks: !footprint.locks.is_empty(), batches };
                Outcome { verb: "SELECT", rows: Some(rows), ..Outcome::default() }
            }
        };
        Ok(Outcome { settings: footprint.settings, ..outcome })
    }

    /// Checks a statement's privileges and takes its table locks. Nothing is written before, so it can still be planned again.
    pub(crate) async fn prepare(
        &self,
        context: &Context<'_>,
        transaction: &mut Transaction,
        footprint: &Footprint,
    ) -> Result<Runner> {
        let (seen, checked) = (transaction.snapshot(), transaction.latest());
        Access::of(&checked, context)?.check(&footprint.needs, &seen)?;
        for table in &footprint.locks {
            transaction.lock_table(*table, fmgate_storage::LockWait::Wait).await?;
            // A REVOKE may have come during the wait.
            let now = transaction.latest();
            if now.has_newer_catalog(&checked) {
                Access::of(&now, context)?.check(&footprint.needs, &seen)?;
            }
        }
        footprint.reads.iter().for_each(|table| transaction.record_read(*table));
        Ok(Runner::new(self, transaction, footprint, context.optimizes))
    }
}

/// The version that a cached plan is for. Privileges are those of the newest state, so the snapshot's must be that too.
fn catalog_version(snapshot: &Snapshot, transaction: &Transaction) -> Option<u64> {
    snapshot.catalog_version().filter(|seen| *seen == transaction.latest_catalog_version())
}

/// The detail of a broken constraint shows a stored key, which is only for those who may read its table.
fn without_secret_key(error: SqlError, context: &Context, transaction: &Transaction) -> SqlError {
    let Some(name) = error.table.as_deref().filter(|_| error.constraint.is_some()) else { return error };
    let latest = transaction.latest();
    let is_secret =
        match (latest.object(&ObjectKey::Relation(context.database, name.into())), Access::of(&latest, context)) {
            (Some(Object::Table(id)), Ok(access)) => !holds(access.account, latest.details(*id), Privilege::Select),
            _ => false,
        };
    if is_secret { error.with_detail("The key is shown to accounts that have SELECT on the table.") } else { error }
}

pub(crate) fn read_only(verb: &str) -> SqlError {
    SqlState::ReadOnlyTransaction.error(format!("cannot execute {verb} in a read-only transaction")).fm(9)
}
