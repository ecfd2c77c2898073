//! One connection's state: its transaction, settings, prepared statements and portals. It knows nothing of bytes.

mod cursor;
mod holdings;
mod housekeeping;
mod names;
mod portal;
mod prepared;
mod set_and_show;
mod setting_definitions;
mod settings;
mod transaction;

use std::collections::HashMap;
use std::sync::Arc;

use fmgate_planner::syntax::GENERATED_SCHEMA;
use fmgate_planner::syntax::ast::{DataStatement, SessionStatement, Statement};
use fmgate_planner::{
    Connection, Context, Globals, Load, Outcome, Request, Result, Server, Setting, SqlError, SqlState, Templates, Value,
};
use fmgate_storage::{Account, AccountId, Database, Name, RowId, TableId};

pub use self::cursor::Cursor;
pub use self::housekeeping::drop_temporary_tables;
pub use self::portal::Format;
pub use self::prepared::Prepared;
pub use self::settings::Settings;
pub use self::transaction::Status;
use crate::connections::Connections;
use crate::instance::Instance;

/// What a statement answers.
#[derive(Default)]
pub struct Reply {
    /// The command tag, without its count.
    pub verb: &'static str,
    /// The count, if it is not the number of rows sent.
    pub count: Option<u64>,
    pub rows: Option<Cursor>,
    /// Whether the rows come from a BINARY cursor.
    pub binary: bool,
    /// For COPY FROM, what takes the client's rows.
    pub load: Option<Load>,
}

impl Reply {
    fn done(verb: &'static str) -> Self {
        Self { verb, ..Self::default() }
    }

    pub fn tag(&self, rows_sent: u64) -> String {
        let count = self.count.unwrap_or(rows_sent);
        match self.verb {
            "INSERT" => format!("INSERT 0 {count}"),
            "SELECT" | "UPDATE" | "DELETE" | "FETCH" | "MOVE" | "COPY" => format!("{} {count}", self.verb),
            verb => verb.to_owned(),
        }
    }
}

/// A message beside the answer.
pub struct Notice {
    pub severity: &'static str,
    pub report: SqlError,
}

/// What a rollback restores, beside the data.
#[derive(Clone)]
struct Variables {
    settings: Settings,
    /// The settings without those of SET LOCAL: what they are after a commit.
    lasting: Settings,
    globals: Globals,
}

impl Variables {
    /// What they take that they do not share with an earlier copy.
    fn bytes_beyond(&self, earlier: &Self) -> usize {
        let own = |now: &Settings, before| if now.is_copy_of(before) { 0 } else { now.bytes() };
        let globals = self.globals.values().filter(|_| !Arc::ptr_eq(&self.globals, &earlier.globals));
        own(&self.settings, &earlier.settings)
            + own(&self.lasting, &earlier.lasting)
            + globals.map(|value| value.size()).sum::<usize>()
    }
}

pub struct Session {
    instance: Arc<Instance>,
    database: Database,
    account: AccountId,
    user: Name,
    process_id: i32,
    /// What RESET returns to. It has every custom setting that the connection has named.
    initial: Settings,
    variables: Variables,
    transaction: Option<transaction::Open>,
    statements: HashMap<String, prepared::Kept>,
    holdings: holdings::Holdings,
    templates: Templates,
    portals: portal::Portals,
    notices: Vec<Notice>,
}

pub fn now_in_micros() -> i64 {
    chrono::Utc::now().timestamp_micros()
}

impl Session {
    /// Settings come from the server, the database, the account and the client, each over the one before.
    pub fn new(
        instance: Arc<Instance>,
        database: Database,
        account: &Account,
        options: &[(String, String)],
        process_id: i32,
    ) -> Result<Self> {
        let mut settings = instance.settings.clone();
        for (name, value) in database.settings.iter().chain(&account.settings).chain(options) {
            settings.set_at_start(name, value)?;
        }
        settings.set_account(account);
        Ok(Self {
            instance,
            database,
            account: account.id,
            user: account.name.clone(),
            process_id,
            variables: Variables { settings: settings.clone(), lasting: settings.clone(), globals: Globals::default() },
            initial: settings,
            transaction: None,
            statements: HashMap::new(),
            holdings: holdings::Holdings::default(),
            templates: Templates::default(),
            portals: portal::Portals::default(),
            notices: Vec::new(),
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.variables.settings
    }

    /// The notices so far that `client_min_messages` lets through.
    pub fn take_notices(&mut self) -> Vec<Notice> {
        let mut notices = std::mem::take(&mut self.notices);
        notices.retain(|notice| self.settings().shows(notice.severity));
        notices
    }

    fn warn(&mut self, state: SqlState, message: &str) {
        self.notices.push(Notice { severity: "WARNING", report: state.error(message) });
    }

    /// Runs a statement in the open transaction, or in a new implicit one. After an error, call [`Session::fail`].
    pub async fn execute(&mut self, prepared: &Prepared, parameters: &[Value]) -> Result<Reply> {
        self.check_not_failed(prepared)?;
        match prepared.statement.as_deref() {
            None => Ok(Reply::default()),
            Some(Statement::Data(statement)) => self.run(statement, prepared, parameters, false).await,
            Some(Statement::Session(statement)) => Box::pin(self.command(statement, prepared, parameters)).await,
        }
    }

    async fn command(
        &mut self,
        statement: &SessionStatement,
        prepared: &Prepared,
        parameters: &[Value],
    ) -> Result<Reply> {
        use SessionStatement as S;
        self.open();
        match statement {
            S::Begin { modes, tag } => self.begin(*modes).map(|()| Reply::done(tag)),
            S::Commit { chain } => self.end(true, *chain).await,
            S::Rollback { chain } => self.end(false, *chain).await,
            S::Savepoint(name) => self.savepoint(&name.name),
            S::Release(name) => self.release(&name.name),
            S::RollbackTo(name) => self.rollback_to(&name.name),
            S::SetTransaction { modes, as_default } => self.set_transaction(*modes, *as_default),
            S::Set { name, value, local } => self.set_command(name, value.as_deref(), *local),
            S::Reset(name) => self.reset(name.as_deref()).map(|()| Reply::done("RESET")),
            S::Show(name) => self.show(name.as_deref()),
            S::SetDefault { owner, name, value } => self.set_default(owner, name.as_deref(), value.as_deref()).await,
            S::Declare { .. } => self.declare(prepared, parameters).await,
            S::Open(name) => self.reopen(name).await,
            S::Fetch { cursor, motion, returns_rows } => self.fetch(cursor, *motion, *returns_rows).await,
            S::Close(name) => self.close_cursor(name.as_ref()),
            S::Prepare { name, types, statement } => self.prepare_named(name, types, statement, prepared),
            S::Execute { name, arguments } => self.execute_named(name, arguments).await,
            S::Deallocate(name) => self.deallocate(name.as_ref()),
            S::DiscardAll => self.discard_all().await,
            S::DiscardTemporary => self.discard_temporary().await.map(|()| Reply::done("DISCARD TEMP")),
            S::AlreadySo(tag) => Ok(Reply::done(tag)),
            S::Upkeep { verb, tables } => self.upkeep(verb, tables).await,
        }
    }

    /// With `is_cursor`, the rows remember which stored rows they are.
    async fn run(
        &mut self,
        statement: &DataStatement,
        prepared: &Prepared,
        parameters: &[Value],
        is_cursor: bool,
    ) -> Result<Reply> {
        let outcome = self.outcome(statement, prepared, parameters, is_cursor).await?;
        self.take_in(outcome)
    }

    async fn outcome(
        &mut self,
        statement: &DataStatement,
        prepared: &Prepared,
        parameters: &[Value],
        is_cursor: bool,
    ) -> Result<Outcome> {
        // The planner borrows the whole session for its settings and cursors, so the transaction is held apart.
        let storage = self.storage();
        let outcome = {
            let (context, text) = (self.context(prepared.dialect), prepared.is_alone.then_some(&*prepared.text));
            let request = Request { is_cursor, ..self.request(text, &context, parameters) };
            let (engine, transaction) = (&self.instance.engine, &mut *storage.lock().await);
            match engine.execute_known(&request, transaction).await? {
                Some(outcome) => outcome,
                // Boxed, so that the short path has a small future to move about.
                None => Box::pin(engine.execute(statement, &request, transaction)).await?,
            }
        };
        outcome.rows.iter().try_for_each(|rows| prepared.check_result(&rows.columns))?;
        Ok(outcome)
    }

    /// Runs a simple query without parsing it, if its plan is in the cache.
    pub async fn execute_known(&mut self, text: &str) -> Result<Option<Reply>> {
        // Only parsing tells the dialect of a text that may be generated.
        if self.status() == Status::Failed
            || self.instance.limits.check_statement(text).is_err()
            || text.contains(GENERATED_SCHEMA)
        {
            return Ok(None);
        }
        let storage = self.storage();
        let outcome = {
            let context = self.context(self.settings().dialect());
            self.instance
                .engine
                .execute_known(&self.request(Some(text), &context, &[]), &mut *storage.lock().await)
                .await?
        };
        outcome.map(|outcome| self.take_in(outcome)).transpose()
    }

    fn request<'a>(&'a self, text: Option<&'a str>, context: &'a Context<'a>, parameters: &'a [Value]) -> Request<'a> {
        let (lock_timeout, read_only) = (self.settings().timeout("lock_timeout"), self.is_read_only());
        Request { text, templates: &self.templates, context, parameters, lock_timeout, read_only, is_cursor: false }
    }

    fn take_in(&mut self, outcome: Outcome) -> Result<Reply> {
        self.notices.extend(outcome.notices.into_iter().map(|report| Notice { severity: "NOTICE", report }));
        if !outcome.globals.is_empty() {
            Arc::make_mut(&mut self.variables.globals).extend(outcome.globals);
        }
        self.set_all(&outcome.settings)?;
        self.open().until_commit.extend(outcome.until_commit);
        let reads = self.storage().try_lock().map_err(SqlError::internal)?.reads();
        Ok(Reply {
            verb: outcome.verb,
            count: outcome.count,
            rows: outcome.rows.map(|rows| Cursor::new(rows).reading(Some(reads))),
            binary: false,
            load: outcome.load,
        })
    }

    fn context(&self, dialect: fmgate_planner::Dialect) -> Context<'_> {
        let statement_start = now_in_micros();
        Context {
            locale: self.settings().locale(dialect),
            database: self.database.id,
            database_name: self.database.name.clone(),
            temporary: self.temporary(),
            searches_public: self.settings().searches_public(),
            optimizes: self.settings().is_on("fmgate.optimizer"),
            account: self.account,
            user: self.user.clone(),
            process_id: self.process_id,
            transaction_start: self.transaction.as_ref().map_or(statement_start, |open| open.started_at),
            statement_start,
            globals: Arc::clone(&self.variables.globals),
            connection: self,
        }
    }
}

impl Connection for Session {
    fn server(&self) -> Arc<dyn Server> {
        Arc::<Connections>::clone(&self.instance.connections)
    }

    fn setting_after(&self, name: &str, value: &str) -> Result<String> {
        let mut settings = self.settings().clone();
        settings.set(name, value).map(|()| settings.get(name).to_owned())
    }

    fn initial_setting(&self, name: &str) -> String {
        self.initial.get(name).to_owned()
    }

    fn settings(&self) -> Vec<Setting> {
        Settings::names()
            .map(|name| self.initial.describe(name, self.setting_value(name).unwrap_or_default()))
            .collect()
    }

    fn cursors(&self) -> Vec<(&str, &str, bool)> {
        self.portals.described()
    }

    fn statements(&self) -> Vec<(&str, &str, Vec<u32>)> {
        let named =
            self.statements.iter().filter(|(name, _)| !name.is_empty()).map(|(name, kept)| (name, &kept.prepared));
        named
            .map(|(name, kept)| (name.as_str(), &*kept.text, kept.parameters.iter().map(|ty| ty.oid()).collect()))
            .collect()
    }

    fn setting(&self, name: &str) -> Option<String> {
        self.setting_value(name).ok()
    }

    fn current_row(&self, cursor: &Name, table: TableId) -> Result<RowId> {
        self.portals.current_row(cursor, table)
    }
}
