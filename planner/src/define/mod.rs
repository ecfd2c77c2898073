//! CREATE, ALTER, DROP, TRUNCATE, COMMENT and GRANT. They are transactional, like any other write.

mod account;
mod alter;
mod column;
mod comment;
mod constraint;
mod database;
mod drop;
mod grant;
mod retype;
mod table;
mod view;

use fmgate_storage::{
    Account, DatabaseId, Grants, Name, Object, ObjectKey, Premise, Privilege, Snapshot, TableId, TableSchema,
    Transaction,
};
use parking_lot::Mutex;

use crate::access::{Access, Need};
use crate::bind::{Binder, find_relation, is_system_table};
use crate::context::Context;
use crate::error::{Result, SqlError, SqlState};
use crate::execute::Engine;
use crate::statement::{Outcome, Request, read_only};
use crate::syntax::ast::{Definition, Grant, Granted, Ident, Path, RelationKind};

/// FileMaker's limit, in characters.
const MAX_NAME_LENGTH: usize = 100;

/// A definition in progress.
struct Definer<'a> {
    engine: &'a Engine,
    request: &'a Request<'a>,
    context: &'a Context<'a>,
    transaction: &'a mut Transaction,
    outcome: Outcome,
    /// The rights that it has used. No lock keeps them from being taken away, so the commit checks them again.
    premises: Mutex<Vec<Premise>>,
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
        Definition::Comment(..) => "COMMENT",
        Definition::CreateDatabase(_) => "CREATE DATABASE",
        Definition::DropDatabase { .. } => "DROP DATABASE",
        Definition::CreateAccount(..) => "CREATE ROLE",
        Definition::AlterAccount(..) => "ALTER ROLE",
        Definition::DropAccounts { .. } => "DROP ROLE",
        Definition::Grant(Grant { on: Granted::FutureRelations(_), .. }) => "ALTER DEFAULT PRIVILEGES",
        Definition::Grant(Grant { revoke, .. }) => {
            if *revoke {
                "REVOKE"
            } else {
                "GRANT"
            }
        }
    }
}

pub(crate) async fn run(
    engine: &Engine,
    definition: &Definition,
    request: &Request<'_>,
    transaction: &mut Transaction,
) -> Result<Outcome> {
    // An account that starts read-only must still be able to change its own password.
    let is_own_password = matches!(definition, Definition::AlterAccount(name, options)
        if name.as_ref().is_none_or(|name| name.name == request.context.user)
            && options.is_superuser.or(options.may_log_in).is_none());
    if request.read_only && !is_own_password {
        return Err(read_only(verb(definition)));
    }
    // If a definition changes under it, the statement starts over, and must leave nothing of its first try.
    let savepoint = transaction.savepoint()?;
    let outcome = Outcome { verb: verb(definition), ..Outcome::default() };
    let mut definer =
        Definer { engine, request, context: request.context, transaction, outcome, premises: Mutex::default() };
    let defined = definer.define(definition).await;
    let Definer { outcome, premises, .. } = definer;
    premises.into_inner().into_iter().for_each(|premise| transaction.rely_on(premise));
    // Before its own error, which may show a value to an account that lost the table while it waited.
    let done = transaction.latest().check_premises().map_err(SqlError::from).and(defined).map(|()| outcome);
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
        self.allow(|access| access.on_database(Privilege::Connect))?;
        match definition {
            Definition::CreateTable { table, lifetime, if_not_exists, columns, constraints } => {
                if let Some(table) = self.new_table(table, *lifetime, *if_not_exists)? {
                    self.create_table(table, columns, constraints).await?;
                }
            }
            Definition::CreateTableAs { table, lifetime, if_not_exists, columns, query, with_data } => {
                if let Some(new) = self.new_table(table, *lifetime, *if_not_exists)? {
                    self.create_table_as(new, table.at(), columns, query, *with_data).await?;
                }
            }
            Definition::AlterTable { table, if_exists, actions } => {
                self.alter_table(table, *if_exists, actions).await?
            }
            Definition::CreateIndex { name, if_not_exists, unique, table, columns } => {
                self.create_index(name.as_ref(), *if_not_exists, *unique, table, columns).await?;
            }
            Definition::DropIndexOn { table, column } => self.drop_index_on(table, column).await?,
            Definition::CreateView { view, or_replace, columns, is_security_barrier, query } => {
                self.create_view(view, *or_replace, columns, *is_security_barrier, query).await?
            }
            Definition::Drop { kind, names, if_exists, cascade } => {
                self.drop(*kind, names, *if_exists, *cascade).await?
            }
            Definition::Truncate { tables, cascade } => self.truncate(tables, *cascade).await?,
            Definition::Comment(on, text) => self.comment(on, text.as_deref().filter(|text| !text.is_empty()))?,
            Definition::CreateDatabase(name) => self.create_database(name).await?,
            Definition::DropDatabase { name, if_exists } => self.drop_database(name, *if_exists).await?,
            Definition::CreateAccount(name, options) => self.create_account(name, options).await?,
            Definition::AlterAccount(name, options) => self.alter_account(name.as_ref(), options)?,
            Definition::DropAccounts { names, if_exists } => self.drop_accounts(names, *if_exists).await?,
            Definition::Grant(grant) => self.grant(grant)?,
        }
        Ok(self.transaction.finish_statement().await?)
    }

    fn snapshot(&self) -> Snapshot {
        self.transaction.snapshot()
    }

    /// Binds something as the statement now sees the schema.
    fn bind<T>(&self, bind: impl FnOnce(&mut Binder) -> Result<T>) -> Result<T> {
        let snapshot = self.snapshot();
        let mut binder = Binder::new(&snapshot, self.context, self.request.parameters.to_vec());
        crate::governor::interruptible(|| bind(&mut binder))?
    }

    /// Privileges are those of the moment, whatever the transaction's snapshot.
    fn allow<T>(&self, check: impl FnOnce(&Access) -> Result<T>) -> Result<T> {
        check(&Access::of(&self.transaction.latest(), self.context)?)
    }

    fn rely_on(&self, premise: Premise) {
        self.premises.lock().push(premise);
    }

    fn as_superuser(&self, action: &str) -> Result<()> {
        self.allow(|access| access.as_superuser(action)).map(|premise| self.rely_on(premise))
    }

    fn as_owner(&self, relation: TableId, name: &Name) -> Result<()> {
        self.allow(|access| access.as_owner(relation, name)).map(|premise| self.rely_on(premise))
    }

    /// A copy of a table's definition, for its owner to change.
    fn table(&self, path: &Path) -> Result<TableSchema> {
        let table = self.bind(|binder| Ok(TableSchema::clone(binder.stored_table(path)?.schema())))?;
        self.as_owner(table.id, &table.name).map(|()| table)
    }

    /// The same, for an account that needs only this privilege.
    fn table_for(&self, path: &Path, privilege: Privilege) -> Result<TableSchema> {
        let table = self.bind(|binder| Ok(TableSchema::clone(binder.stored_table(path)?.schema())))?;
        self.need(&table, privilege).map(|()| table)
    }

    fn need(&self, table: &TableSchema, privilege: Privilege) -> Result<()> {
        let need = Need { relation: table.id, name: table.name.clone(), noun: "table", privilege, through: None };
        self.allow(|access| access.check(&[need], &self.snapshot()))
    }

    /// The key of a view. No view is temporary.
    fn key(&self, name: &Name) -> ObjectKey {
        ObjectKey::Relation(self.context.database, name.clone())
    }

    fn object(&self, path: &Path) -> Result<Option<Object>> {
        Ok(find_relation(path, &self.snapshot(), self.context)?.cloned())
    }

    /// Gives a new table or view its owner and its first grants.
    fn adopt(&mut self, relation: TableId, database: DatabaseId) -> Result<()> {
        let (Account { id: owner, name, .. }, grants) = self.allow(|access| {
            // Whoever may connect may have temporary tables.
            if database != access.database.id {
                return Ok((access.account.clone(), Grants::new()));
            }
            access.on_database(Privilege::Create)?;
            let grants = access.database.future_grants.get(&access.account.id).cloned();
            Ok((access.account.clone(), grants.unwrap_or_default()))
        })?;
        self.rely_on(Premise::Exists(owner, name));
        self.transaction
            .amend_details(relation, move |details| (details.owner, details.grants) = (owner, grants.clone()));
        Ok(())
    }

    /// Whether a new relation can have this name. If not, that is an error, or with `may_exist` a notice.
    fn is_free(&mut self, database: DatabaseId, ident: &Ident, may_exist: bool) -> Result<bool> {
        let name = check_length(ident)?;
        let is_taken = self.snapshot().object(&ObjectKey::Relation(database, name.clone())).is_some();
        if !is_taken && !is_system_table(&Path { qualifiers: Vec::new(), last: ident.clone() }) {
            return Ok(true);
        }
        let taken = SqlState::DuplicateTable.error(format!("relation \"{name}\" already exists")).fm(12).at(ident.at);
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
