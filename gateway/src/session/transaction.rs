//! Transaction blocks and savepoints, with PostgreSQL's states.
//!
//! A statement outside a block opens an *implicit* transaction, which the wire commits at the end of the query or at
//! Sync. BEGIN makes the open transaction explicit. An error ends an implicit transaction, and fails an explicit one.

use std::sync::Arc;

use fmgate_planner::syntax::ast::{SessionStatement, Statement, TransactionModes};
use fmgate_planner::{Result, SqlError, SqlState};
use fmgate_storage::{Isolation, Name, Savepoint, Snapshot, TableId, Transaction};
use tokio::sync::{Mutex, MutexGuard};

use super::holdings::Charge;
use super::{Prepared, Reply, Session, Variables, now_in_micros};

/// About what a savepoint takes, beside its name and the values that only it keeps.
const SAVEPOINT_BYTES: usize = 1 << 10;
/// With storage's copy of the transaction's changes. That counts only when the server is short of memory.
const STORED_SAVEPOINT_BYTES: usize = 12 << 10;

/// What ReadyForQuery reports.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Idle,
    InTransaction,
    Failed,
}

pub(super) struct Open {
    /// Only a running statement holds the lock.
    pub storage: Arc<Mutex<Transaction>>,
    pub started_at: i64,
    pub isolation: &'static str,
    /// The tables that are ON COMMIT DROP.
    pub until_commit: Vec<TableId>,
    read_only: bool,
    status: Status,
    /// Whether it spans the statements of one query, which counts as a block for cursors and SET LOCAL.
    is_implicit_block: bool,
    start: Mark,
    savepoints: Vec<(Name, Savepoint, Mark, Charge)>,
}

/// The session's side of a point that can be rolled back to.
#[derive(Clone)]
struct Mark {
    variables: Variables,
    read_only: bool,
    portals: u64,
}

impl Open {
    fn last_mark(&self) -> &Mark {
        self.savepoints.last().map_or(&self.start, |(_, _, mark, _)| mark)
    }

    pub fn storage(&self) -> Result<MutexGuard<'_, Transaction>> {
        self.storage.try_lock().map_err(SqlError::internal)
    }
}

pub(super) fn isolation_named(name: &str) -> Option<(Isolation, &'static str)> {
    let levels = [
        (Isolation::ReadCommitted, "read uncommitted"),
        (Isolation::ReadCommitted, "read committed"),
        (Isolation::RepeatableRead, "repeatable read"),
        (Isolation::Serializable, "serializable"),
    ];
    levels.into_iter().find(|(_, known)| known.eq_ignore_ascii_case(name))
}

impl Session {
    pub fn status(&self) -> Status {
        self.transaction.as_ref().map_or(Status::Idle, |open| open.status)
    }

    pub(super) fn is_read_only(&self) -> bool {
        self.transaction
            .as_ref()
            .map_or_else(|| self.settings().is_on("default_transaction_read_only"), |open| open.read_only)
    }

    pub(super) fn is_in_block(&self) -> bool {
        self.transaction.as_ref().is_some_and(|open| open.status != Status::Idle || open.is_implicit_block)
    }

    /// What a statement would see now.
    pub(super) fn preview(&self) -> Result<Snapshot> {
        self.transaction
            .as_ref()
            .map_or_else(|| Ok(self.instance.store.snapshot()), |open| Ok(open.storage()?.preview()))
    }

    fn mark(&self) -> Mark {
        Mark { variables: self.variables.clone(), read_only: self.is_read_only(), portals: self.portals.serial() }
    }

    pub(super) fn open(&mut self) -> &mut Open {
        let open = self.transaction.take().unwrap_or_else(|| {
            let level = isolation_named(self.settings().get("default_transaction_isolation"));
            let (level, isolation) = level.unwrap_or((Isolation::ReadCommitted, "read committed"));
            Open {
                storage: Arc::new(Mutex::new(self.instance.store.begin(level))),
                started_at: now_in_micros(),
                isolation,
                until_commit: Vec::new(),
                read_only: self.is_read_only(),
                status: Status::Idle,
                is_implicit_block: false,
                start: self.mark(),
                savepoints: Vec::new(),
            }
        });
        self.transaction.insert(open)
    }

    /// The open transaction, or a new implicit one, for a statement to lock.
    pub fn storage(&mut self) -> Arc<Mutex<Transaction>> {
        Arc::clone(&self.open().storage)
    }

    /// When the open transaction began.
    pub fn transaction_start(&self) -> Option<i64> {
        self.transaction.as_ref().map(|open| open.started_at)
    }

    /// Says that more statements of the same query follow or came before.
    pub fn begin_implicit_block(&mut self) {
        self.open().is_implicit_block = true;
    }

    pub fn check_not_failed(&self, prepared: &Prepared) -> Result<()> {
        use SessionStatement::{Commit, Rollback, RollbackTo};
        match prepared.statement.as_deref() {
            None | Some(Statement::Session(Commit { .. } | Rollback { .. } | RollbackTo(_))) => Ok(()),
            _ if self.status() != Status::Failed => Ok(()),
            _ => Err(SqlState::InFailedTransaction
                .error("current transaction is aborted, commands ignored until end of transaction block")),
        }
    }

    /// Commits the transaction, unless it is a block. Once it is polled, this must not be dropped.
    pub async fn end_implicit(&mut self) -> Result<()> {
        if self.status() == Status::Idle { self.commit().await } else { Ok(()) }
    }

    /// Undoes what a failed statement did. Its locks go at once, and not when the client gets round to ROLLBACK.
    pub fn fail(&mut self) {
        let Some(open) = self.transaction.as_mut().filter(|open| open.status != Status::Idle) else {
            return self.roll_back();
        };
        open.status = Status::Failed;
        self.variables = open.last_mark().variables.clone();
        match (open.savepoints.last(), open.storage.try_lock()) {
            (Some((_, savepoint, ..)), Ok(mut storage)) => storage.rollback_to(savepoint),
            (None, Ok(mut storage)) => *storage = self.instance.store.begin(storage.isolation()),
            (_, Err(_)) => tracing::error!("a failed statement is still running"),
        }
    }

    fn roll_back(&mut self) {
        let serial = self.transaction.take().map(|open| {
            self.variables = open.start.variables;
            open.start.portals
        });
        self.portals.close_since(serial.unwrap_or(u64::MAX));
        self.portals.close_unheld();
    }

    async fn commit(&mut self) -> Result<()> {
        self.portals.close_unheld();
        let Some(open) = self.transaction.take() else { return Ok(()) };
        let storage =
            Arc::into_inner(open.storage).ok_or_else(|| SqlError::internal("a statement is still running"))?;
        let mut storage = storage.into_inner();
        let committed = async {
            for table in open.until_commit.iter().rev() {
                if storage.snapshot().table(*table).is_ok() {
                    storage.drop_table(*table).await?;
                }
            }
            storage.commit().await
        };
        let committed = committed.await;
        if committed.is_ok() {
            self.variables.settings = self.variables.lasting.clone();
        } else {
            self.variables = open.start.variables;
            self.portals.close_since(open.start.portals);
        }
        Ok(committed?)
    }

    pub(super) fn begin(&mut self, modes: TransactionModes) -> Result<()> {
        if std::mem::replace(&mut self.open().status, Status::InTransaction) != Status::Idle {
            self.warn(SqlState::ActiveTransaction, "there is already a transaction in progress");
        }
        self.set_modes(modes)
    }

    pub(super) async fn end(&mut self, commit: bool, chain: bool) -> Result<Reply> {
        let Open { status, isolation, read_only, .. } = *self.open();
        if status == Status::Idle && chain {
            return Err(SqlState::NoActiveTransaction.error("AND CHAIN can only be used in transaction blocks"));
        } else if status == Status::Idle {
            self.warn(SqlState::NoActiveTransaction, "there is no transaction in progress");
        }
        let commit = commit && status != Status::Failed;
        if commit {
            self.commit().await?
        } else {
            self.roll_back()
        }
        if chain {
            self.begin(TransactionModes { isolation: isolation_named(isolation), read_only: Some(read_only) })?;
        }
        Ok(Reply::done(if commit { "COMMIT" } else { "ROLLBACK" }))
    }

    pub(super) fn set_transaction(&mut self, modes: TransactionModes, as_default: bool) -> Result<Reply> {
        if as_default {
            modes
                .isolation
                .map(|(_, level)| self.set("default_transaction_isolation", Some(level), false))
                .transpose()?;
            let read_only = modes.read_only.map(|read_only| if read_only { "on" } else { "off" });
            read_only.map(|value| self.set("default_transaction_read_only", Some(value), false)).transpose()?;
        } else {
            if !self.is_in_block() {
                self.warn(SqlState::NoActiveTransaction, "SET TRANSACTION can only be used in transaction blocks");
            }
            self.set_modes(modes)?;
        }
        Ok(Reply::done("SET"))
    }

    pub(super) fn set_modes(&mut self, modes: TransactionModes) -> Result<()> {
        let open = self.open();
        let is_settled = open.storage()?.has_started() || !open.savepoints.is_empty();
        if let Some((level, name)) = modes.isolation.filter(|(_, name)| *name != open.isolation) {
            if is_settled {
                return Err(SqlState::ActiveTransaction
                    .error("SET TRANSACTION ISOLATION LEVEL must be called before any query"));
            }
            open.storage()?.set_isolation(level);
            open.isolation = name;
        }
        if is_settled && open.read_only && modes.read_only == Some(false) {
            return Err(SqlState::ActiveTransaction.error("transaction read-write mode must be set before any query"));
        }
        open.read_only = modes.read_only.unwrap_or(open.read_only);
        Ok(())
    }

    fn block(&mut self, command: &str) -> Result<&mut Open> {
        let outside =
            || SqlState::NoActiveTransaction.error(format!("{command} can only be used in transaction blocks"));
        self.transaction.as_mut().filter(|open| open.status != Status::Idle).ok_or_else(outside)
    }

    pub(super) fn savepoint(&mut self, name: &Name) -> Result<Reply> {
        let mark = self.mark();
        let open = self.block("SAVEPOINT")?;
        let (count, changed) = (open.savepoints.len() + 1, mark.variables.bytes_beyond(&open.last_mark().variables));
        self.instance.limits.check_savepoints(count)?;
        fmgate_planner::check_room_outside_task(count * STORED_SAVEPOINT_BYTES, STORED_SAVEPOINT_BYTES)?;
        let charge = self.holdings.charge(SAVEPOINT_BYTES + name.as_str().len() + changed, &self.instance.limits)?;
        let open = self.open();
        let savepoint = open.storage()?.savepoint()?;
        open.savepoints.push((name.clone(), savepoint, mark, charge));
        Ok(Reply::done("SAVEPOINT"))
    }

    pub(super) fn release(&mut self, name: &Name) -> Result<Reply> {
        let open = self.block("RELEASE SAVEPOINT")?;
        let place = find_savepoint(open, name)?;
        open.storage()?.release(&open.savepoints[place].1)?;
        open.savepoints.truncate(place);
        Ok(Reply::done("RELEASE"))
    }

    pub(super) fn rollback_to(&mut self, name: &Name) -> Result<Reply> {
        let open = self.block("ROLLBACK TO SAVEPOINT")?;
        let place = find_savepoint(open, name)?;
        open.savepoints.truncate(place + 1);
        open.storage()?.rollback_to(&open.savepoints[place].1);
        let mark = open.savepoints[place].2.clone();
        (open.status, open.read_only) = (Status::InTransaction, mark.read_only);
        self.variables = mark.variables;
        self.portals.close_since(mark.portals);
        Ok(Reply::done("ROLLBACK"))
    }
}

fn find_savepoint(open: &Open, name: &Name) -> Result<usize> {
    let missing = || SqlState::InvalidSavepoint.error(format!("savepoint \"{name}\" does not exist"));
    open.savepoints.iter().rposition(|(known, ..)| known == name).ok_or_else(missing)
}
