//! CREATE, ALTER, DROP and TRUNCATE. They are transactional, like any other write.

mod alter;
mod column;
mod constraint;
mod drop;
mod table;
mod view;

use fmgate_storage::{Name, Object, ObjectKey, Snapshot, TableSchema, Transaction};

use crate::bind::{Binder, is_system_table, relation_name};
use crate::context::Context;
use crate::error::{Result, SqlError, SqlState};
use crate::execute::Engine;
use crate::statement::{Outcome, Request, read_only};
use crate::syntax::ast::{Definition, Ident, Path, RelationKind};

/// FileMaker's limit, in characters.
const MAX_NAME_LENGTH: usize = 100;

/// A definition in progress.
struct Definer<'a> {
    engine: &'a Engine,
    request: &'a Request<'a>,
    context: &'a Context<'a>,
    transaction: &'a mut Transaction,
    outcome: Outcome,
}

fn verb(definition: &Definition) -> &'static str {
    match definition {
        Definition::CreateTable { .. } => "CREATE TABLE",
        Definition::CreateTableAs { .. } => "CREATE TABLE AS",
        Definition::AlterTable { .. } => "ALTER TABLE",
        Definition::CreateIndex { .. } => "CREATE INDEX",
        Definition::CreateView { .. } => "CREATE VIEW",
        Definition::Drop { kind: RelationKind::Table, .. } => "DROP TABLE",
        Definition::Drop { kind: RelationKind::View, .. } => "DROP VIEW",
        Definition::Drop { kind: RelationKind::Index, .. } | Definition::DropIndexOn { .. } => "DROP INDEX",
        Definition::Truncate { .. } => "TRUNCATE TABLE",
    }
}

pub(crate) async fn run(
    engine: &Engine,
    definition: &Definition,
    request: &Request<'_>,
    transaction: &mut Transaction,
) -> Result<Outcome> {
    if request.read_only {
        return Err(read_only(verb(definition)));
    }
    // If a definition changes under it, the statement starts over, and must leave nothing of its first try.
    let savepoint = transaction.savepoint()?;
    let outcome = Outcome { verb: verb(definition), ..Outcome::default() };
    let mut definer = Definer { engine, request, context: request.context, transaction, outcome };
    let done = definer.define(definition).await.map(|()| definer.outcome);
    if done.is_err() {
        transaction.rollback_to(&savepoint);
    }
    transaction.release(&savepoint)?;
    done
}

fn check_length(name: &Ident) -> Result<Name> {
    if name.name.as_str().chars().count() > MAX_NAME_LENGTH {
        let message = format!(
            "the name \"{}\" is longer than {MAX_NAME_LENGTH} characters",
            crate::values::excerpt(name.name.as_str())
        );
        return Err(SqlState::NameTooLong.error(message).at(name.at));
    }
    Ok(name.name.clone())
}

impl Definer<'_> {
    async fn define(&mut self, definition: &Definition) -> Result<()> {
        match definition {
            Definition::CreateTable { table, if_not_exists, .. }
            | Definition::CreateTableAs { table, if_not_exists, .. }
                if !self.is_free(table, *if_not_exists)? => {}
            Definition::CreateTable { table, columns, constraints, .. } => {
                self.create_table(table, columns, constraints).await?
            }
            Definition::CreateTableAs { table, columns, query, with_data, .. } => {
                self.create_table_as(table, columns, query, *with_data).await?
            }
            Definition::AlterTable { table, if_exists, actions } => {
                self.alter_table(table, *if_exists, actions).await?
            }
            Definition::CreateIndex { name, if_not_exists, unique, table, columns } => {
                self.create_index(name.as_ref(), *if_not_exists, *unique, table, columns).await?;
            }
            Definition::DropIndexOn { table, column } => self.drop_index_on(table, column).await?,
            Definition::CreateView { view, or_replace, columns, query } => {
                self.create_view(view, *or_replace, columns, query).await?
            }
            Definition::Drop { kind, names, if_exists, cascade } => {
                self.drop(*kind, names, *if_exists, *cascade).await?
            }
            Definition::Truncate { tables, cascade } => self.truncate(tables, *cascade).await?,
        }
        Ok(self.transaction.finish_statement().await?)
    }

    fn snapshot(&self) -> Snapshot {
        self.transaction.snapshot()
    }

    /// Binds something as the statement now sees the schema.
    fn bind<T>(&self, bind: impl FnOnce(&mut Binder) -> Result<T>) -> Result<T> {
        bind(&mut Binder::new(&self.snapshot(), self.context, self.request.parameters.to_vec()))
    }

    /// A copy of a table's definition, to change.
    fn table(&self, path: &Path) -> Result<TableSchema> {
        self.bind(|binder| Ok(TableSchema::clone(binder.stored_table(path)?.schema())))
    }

    fn key(&self, name: &Name) -> ObjectKey {
        ObjectKey::Relation(self.context.database, name.clone())
    }

    fn object(&self, path: &Path) -> Result<Option<Object>> {
        Ok(self.snapshot().object(&relation_name(path, self.context)?).cloned())
    }

    /// Whether a new relation can have this name. If not, that is an error, or with `may_exist` a notice.
    fn is_free(&mut self, path: &Path, may_exist: bool) -> Result<bool> {
        let name = check_length(&path.last)?;
        if self.object(path)?.is_none() && !is_system_table(&name) {
            return Ok(true);
        }
        let taken = SqlState::DuplicateTable.error(format!("relation \"{name}\" already exists")).fm(12).at(path.at());
        self.skip_if(may_exist, taken).map(|()| false)
    }

    /// IF EXISTS and IF NOT EXISTS turn an error into a notice.
    fn skip_if(&mut self, excused: bool, error: SqlError) -> Result<()> {
        if !excused {
            return Err(error);
        }
        self.notice(format!("{}, skipping", error.message));
        Ok(())
    }

    fn notice(&mut self, message: String) {
        self.outcome.notices.push(SqlState::Success.error(message));
    }
}
