//! Portals: the protocol's bound statements and SQL's cursors, which share one set of names.

use std::collections::HashMap;
use std::sync::Arc;

use fmgate_planner::syntax::ast::{DataStatement, Ident, Motion, SessionStatement, Statement};
use fmgate_planner::{OutputColumn, Result, SqlError, SqlState, Value};
use fmgate_storage::{Name, RowId, TableId};

use super::holdings::Charge;
use super::names::{Named, key_in_sql};
use super::{Cursor, Prepared, Reply, Session};
use crate::limits::Limits;

/// About what the plan of a small query takes.
const PLAN_BYTES: usize = 16 << 10;

/// How a value is written on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    Binary,
}

pub struct Portal {
    pub prepared: Arc<Prepared>,
    pub parameters: Vec<Value>,
    /// One for each column, one for all, or none for text.
    pub formats: Vec<Format>,
    /// `None` until it has started.
    pub reply: Option<Reply>,
    origin: Origin,
    hold: bool,
    serial: u64,
    /// What its `set_config` asks for, which waits for the first rows to be asked for.
    settings: Vec<(String, String, bool)>,
    _charge: Option<Charge>,
}

impl Named for Portal {
    fn is_named_in_sql(&self) -> bool {
        self.origin != Origin::Bind
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Origin {
    Bind,
    Declared,
    /// By FileMaker's OPEN.
    Opened,
    /// FileMaker's CLOSE leaves a cursor declared, so that it can be opened again.
    Closed,
}

impl Portal {
    pub fn columns(&self) -> Option<&[OutputColumn]> {
        let rows = self.reply.as_ref().and_then(|reply| reply.rows.as_ref());
        rows.map(|rows| rows.columns.as_slice()).or(self.prepared.columns.as_deref())
    }
}

#[derive(Default)]
pub(super) struct Portals {
    by_name: HashMap<String, Portal>,
    created: u64,
}

fn no_cursor(name: impl std::fmt::Display) -> SqlError {
    SqlState::InvalidCursorName.error(format!("cursor \"{name}\" does not exist")).fql(37)
}

impl Portals {
    /// A number that every later portal's is at least.
    pub fn serial(&self) -> u64 {
        self.created
    }

    pub fn close_since(&mut self, serial: u64) {
        self.by_name.retain(|_, portal| portal.serial < serial);
    }

    pub fn close_unheld(&mut self) {
        self.by_name.retain(|_, portal| portal.hold);
    }

    pub fn open_named(&self, name: &Name, is_quoted: bool) -> Result<(String, &Portal)> {
        let key = key_in_sql(&self.by_name, name, is_quoted).ok_or_else(|| no_cursor(name))?.clone();
        let portal = self.by_name.get(&key).filter(|portal| portal.origin != Origin::Closed);
        Ok((key, portal.ok_or_else(|| no_cursor(name).hint("It is closed. OPEN runs its query again.").fql(39))?))
    }

    pub fn current_row(&self, name: &Name, table: TableId) -> Result<RowId> {
        let rows = self.open_named(name, true)?.1.reply.as_ref().and_then(|reply| reply.rows.as_ref());
        let not_positioned =
            || SqlState::InvalidCursorState.error(format!("cursor \"{name}\" is not positioned on a row"));
        rows.ok_or_else(not_positioned)?.current_row(name.as_str(), table)
    }

    /// The name and text of each open one, and whether it is WITH HOLD.
    pub fn described(&self) -> Vec<(&str, &str, bool)> {
        let open = self.by_name.iter().filter(|(_, portal)| portal.origin != Origin::Closed);
        open.map(|(name, portal)| (name.as_str(), &*portal.prepared.text, portal.hold)).collect()
    }

    fn add(&mut self, name: &str, portal: Portal) {
        self.by_name.insert(name.to_owned(), Portal { serial: self.created, ..portal });
        self.created += 1;
    }

    /// FileMaker's DEALLOCATE of a cursor. Whether there was one.
    pub fn forget(&mut self, name: &Ident) -> bool {
        self.remove(name).is_some()
    }

    fn remove(&mut self, name: &Ident) -> Option<(String, Portal)> {
        let key = key_in_sql(&self.by_name, &name.name, name.quoted)?.clone();
        self.by_name.remove_entry(&key)
    }

    /// Whether there is room for a new one of this name.
    fn check_free(&mut self, name: &str, limits: &Limits) -> Result<()> {
        if self.by_name.get(name).is_some_and(|portal| portal.origin != Origin::Closed) {
            return Err(SqlState::DuplicateCursor.error(format!("cursor \"{name}\" already exists")).fql(36));
        }
        let check =
            |all: &HashMap<String, Portal>| limits.check_cursors(all.len() + usize::from(!all.contains_key("")));
        // Closed ones are remembered only as long as there is room.
        check(&self.by_name).or_else(|_| {
            self.by_name.retain(|_, portal| portal.origin != Origin::Closed);
            check(&self.by_name)
        })
    }
}

impl Session {
    /// The protocol's Bind. The portal lasts until its transaction ends.
    pub fn bind(
        &mut self,
        name: &str,
        prepared: Arc<Prepared>,
        parameters: Vec<Value>,
        formats: Vec<Format>,
    ) -> Result<()> {
        self.check_not_failed(&prepared)?;
        let portal = self.new_portal(name, prepared, parameters, formats)?;
        let writes = matches!(
            portal.prepared.data_statement(),
            Some(DataStatement::Insert(_) | DataStatement::Update(_) | DataStatement::Delete(_))
        );
        let mut storage = self.open().storage()?;
        // A write reads what is committed at its Execute, but a transaction that has one snapshot takes it now.
        if writes && !storage.has_started() {
            storage.start_statement(None);
        }
        drop(storage);
        self.portals.add(name, portal);
        Ok(())
    }

    fn new_portal(
        &mut self,
        name: &str,
        prepared: Arc<Prepared>,
        parameters: Vec<Value>,
        formats: Vec<Format>,
    ) -> Result<Portal> {
        let (limits, mut charge) = (&self.instance.limits, None);
        if !name.is_empty() {
            self.portals.check_free(name, limits)?;
            let values: usize = parameters.iter().map(|parameter| parameter.value.size()).sum();
            let bytes = name.len() + PLAN_BYTES + 2 * prepared.bytes() + values + formats.len();
            charge = Some(self.holdings.charge_with_text(bytes, &prepared.text, limits)?);
        }
        let (origin, settings) = (Origin::Bind, Vec::new());
        Ok(Portal {
            prepared,
            parameters,
            formats,
            reply: None,
            origin,
            hold: false,
            serial: 0,
            settings,
            _charge: charge,
        })
    }

    /// Starts the query that a portal has just been bound to. Its rows are those of this moment, whenever they are read.
    pub async fn start_bound(&mut self, name: &str) -> Result<()> {
        let (key, mut portal) = self.portals.by_name.remove_entry(name).ok_or_else(|| no_cursor(name))?;
        let query = portal.prepared.data_statement().ok_or_else(|| SqlError::internal("not a query"))?;
        let mut outcome = self.outcome(query, &portal.prepared, &portal.parameters, !name.is_empty()).await?;
        portal.settings = std::mem::take(&mut outcome.settings);
        let mut reply = self.take_in(outcome)?;
        if let Some(rows) = reply.rows.as_mut().filter(|_| !name.is_empty()) {
            rows.set_scroll(Some(false), self.instance.engine.allotment());
        }
        portal.reply = Some(reply);
        self.portals.by_name.insert(key, portal);
        Ok(())
    }

    pub fn portal(&self, name: &str) -> Result<&Portal> {
        let portal = self.portals.by_name.get(name).filter(|portal| portal.origin != Origin::Closed);
        portal.ok_or_else(|| SqlState::InvalidCursorName.error(format!("portal \"{name}\" does not exist")))
    }

    /// Takes a portal out while it runs. One that fails is not put back.
    pub fn portal_to_run(&mut self, name: &str) -> Result<Portal> {
        let mut portal = self.take_portal(name)?;
        self.set_all(&std::mem::take(&mut portal.settings)).map(|()| portal)
    }

    fn take_portal(&mut self, name: &str) -> Result<Portal> {
        self.check_not_failed(&self.portal(name)?.prepared)?;
        self.portals.by_name.remove(name).ok_or_else(|| no_cursor(name))
    }

    pub fn return_portal(&mut self, name: &str, portal: Portal) {
        if self.transaction.is_some() || portal.hold {
            self.portals.by_name.entry(name.to_owned()).or_insert(portal);
        }
    }

    pub fn close_portal(&mut self, name: &str) {
        self.portals.by_name.remove(name);
    }

    pub(super) async fn declare(&mut self, prepared: &Prepared, parameters: &[Value]) -> Result<Reply> {
        let Some(Statement::Session(SessionStatement::Declare { cursor, hold, .. })) = prepared.statement.as_deref()
        else {
            return Err(SqlError::internal("not a declaration"));
        };
        if !hold && !self.is_in_block() {
            let error = SqlState::NoActiveTransaction.error("DECLARE CURSOR can only be used in transaction blocks");
            return Err(error.hint("Use BEGIN first, or declare the cursor WITH HOLD."));
        }
        let name = self
            .portals
            .open_named(&cursor.name, cursor.quoted)
            .map_or_else(|_| cursor.name.to_string(), |(key, _)| key);
        let portal = self.new_portal(&name, Arc::new(prepared.clone()), parameters.to_vec(), Vec::new())?;
        let mut portal = Portal { origin: Origin::Declared, hold: *hold, ..portal };
        self.start(&mut portal).await?;
        self.portals.forget(cursor);
        self.portals.add(cursor.name.as_str(), portal);
        Ok(Reply::done("DECLARE CURSOR"))
    }

    /// Runs a portal's query. A held cursor needs no copy of its rows: its snapshot outlives the transaction.
    async fn start(&mut self, portal: &mut Portal) -> Result<()> {
        let mut reply = match portal.prepared.statement.as_deref() {
            Some(Statement::Data(query)) if portal.prepared.columns.is_some() => {
                self.run(query, &portal.prepared, &portal.parameters, true).await?
            }
            Some(Statement::Session(SessionStatement::Declare { query, scroll, binary, .. })) => {
                let mut reply = self.run(query, &portal.prepared, &portal.parameters, true).await?;
                reply.rows.iter_mut().for_each(|rows| rows.set_scroll(*scroll, self.instance.engine.allotment()));
                Reply { binary: *binary, ..reply }
            }
            _ => Reply::default(),
        };
        if portal.hold && reply.rows.take_if(|rows| rows.locks).is_some() {
            return Err(SqlError::unsupported("DECLARE CURSOR WITH HOLD ... FOR UPDATE")
                .hint("Row locks end with their transaction."));
        }
        portal.reply = Some(reply);
        Ok(())
    }

    /// FileMaker's OPEN: the cursor sees the rows as they are now.
    pub(super) async fn reopen(&mut self, cursor: &Ident) -> Result<Reply> {
        let name = &cursor.name;
        let (key, mut portal) = self.portals.remove(cursor).ok_or_else(|| no_cursor(name))?;
        let has_moved = portal.reply.iter().flat_map(|reply| &reply.rows).any(Cursor::has_moved);
        if has_moved || matches!(portal.origin, Origin::Bind | Origin::Opened) {
            self.portals.by_name.insert(key, portal);
            return Err(SqlState::InvalidCursorState.error(format!("cursor \"{name}\" is already open")).fql(38));
        }
        self.start(&mut portal).await?;
        self.portals.add(&key, Portal { origin: Origin::Opened, ..portal });
        Ok(Reply::done("OPEN CURSOR"))
    }

    pub(super) async fn fetch(
        &mut self,
        Ident { name, quoted, .. }: &Ident,
        motion: Motion,
        returns_rows: bool,
    ) -> Result<Reply> {
        let (key, _) = self.portals.open_named(name, *quoted)?;
        let mut portal = self.portal_to_run(&key)?;
        if portal.reply.is_none() {
            self.start(&mut portal).await?;
        }
        let Some(Reply { rows: Some(cursor), binary, .. }) = &mut portal.reply else {
            return Err(SqlState::ObjectNotInPrerequisiteState.error(format!("portal \"{name}\" returns no rows")));
        };
        let (mut batches, mut count, allotment) = (Vec::new(), 0, self.instance.engine.allotment());
        let found = |batch: datafusion::arrow::array::RecordBatch| {
            count += batch.num_rows() as u64;
            if returns_rows { allotment.add(&batch).map(|()| batches.push(batch)) } else { Ok(()) }
        };
        cursor.travel(motion, found).await?;
        let reply = match returns_rows {
            true => Reply {
                rows: Some(Cursor::of_batches(cursor.columns.clone(), batches).reading(cursor.reads.clone())),
                binary: *binary,
                ..Reply::done("FETCH")
            },
            false => Reply { count: Some(count), ..Reply::done("MOVE") },
        };
        self.return_portal(&key, portal);
        Ok(reply)
    }

    pub(super) fn close_cursor(&mut self, name: Option<&Ident>) -> Result<Reply> {
        let Some(name) = name else {
            self.portals.by_name.clear();
            return Ok(Reply::done("CLOSE CURSOR ALL"));
        };
        let (key, _) = self.portals.open_named(&name.name, name.quoted)?;
        let portal = self.take_portal(&key)?;
        // Drivers declare cursors under ever new names, so a closed one is remembered only until the transaction ends.
        if portal.origin != Origin::Bind {
            let hold = portal.hold && portal.origin == Origin::Opened;
            self.return_portal(&key, Portal { reply: None, origin: Origin::Closed, hold, ..portal });
        }
        Ok(Reply::done("CLOSE CURSOR"))
    }
}
