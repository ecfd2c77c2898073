//! Locks on names, tables and rows, with deadlock detection.
//!
//! Each transaction lists what it holds, rows as a bitmap, so locking a million rows takes kilobytes. A transaction
//! that needs something waits for the one that holds it; the wait that would close a cycle fails instead.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use crate::error::{Error, Result};
use crate::rows::{RowId, RowIdSet};
use crate::schema::{Name, ObjectKey, TableId};
use crate::state::Changes;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct TransactionId(u64);

/// What to do about something that another transaction has locked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd)]
pub enum LockWait {
    /// Wait, up to the lock timeout.
    Wait,
    /// Fail.
    NoWait,
    /// Leave the row out.
    SkipLocked,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) enum TableLock {
    /// Writing rows, beside other writers.
    #[default]
    Shared,
    /// Waiting to be exclusive. New writers queue behind it, or a busy table could never be altered.
    Queued,
    /// Changing the definition, or emptying the table.
    Exclusive,
}

type Claims = HashMap<TableId, Arc<RowIdSet>>;

/// Everything that one transaction holds. A savepoint is a copy of it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Held {
    names: imbl::HashSet<ObjectKey>,
    tables: HashMap<TableId, (TableLock, Arc<RowIdSet>)>,
    /// The locked rows that FOR UPDATE has claimed. No other transaction may give them children.
    claimed: Claims,
    /// Its changes as of its last statement.
    announced: Changes,
    /// Its changes as of each savepoint: any of them may yet be the ones that are committed.
    restorable: imbl::Vector<Changes>,
}

#[derive(Debug)]
struct Holder {
    held: Held,
    waits_for: Vec<TransactionId>,
    /// Signals whenever it lets go of something.
    released: watch::Sender<()>,
}

type Holders = HashMap<TransactionId, Holder>;

#[derive(Debug, Default)]
pub(crate) struct LockTable {
    holders: Mutex<Holders>,
    last_id: AtomicU64,
}

impl LockTable {
    pub fn register(self: &Arc<Self>) -> LockOwner {
        let id = TransactionId(self.last_id.fetch_add(1, Ordering::Relaxed));
        let holder = Holder { held: Held::default(), waits_for: Vec::new(), released: watch::Sender::new(()) };
        self.holders.lock().insert(id, holder);
        LockOwner(Locker { table: Arc::clone(self), id, timeout: None })
    }
}

/// Releases a transaction's locks when it is dropped.
#[derive(Debug)]
pub(crate) struct LockOwner(pub Locker);

impl Drop for LockOwner {
    fn drop(&mut self) {
        // Dropped after the mutex is free: it may hold the last reference to a file.
        let _holder = self.0.table.holders.lock().remove(&self.0.id);
    }
}

/// Takes locks for one transaction.
#[derive(Debug, Clone)]
pub(crate) struct Locker {
    table: Arc<LockTable>,
    id: TransactionId,
    pub timeout: Option<Duration>,
}

/// The uncommitted changes of another transaction.
pub(crate) struct Rival {
    pub id: TransactionId,
    pub versions: Vec<Changes>,
    claimed: Claims,
    released: watch::Receiver<()>,
}

impl Rival {
    pub fn claims(&self, table: TableId, row: RowId) -> bool {
        self.claimed.get(&table).is_some_and(|rows| rows.contains(row))
    }
}

/// Takes a wait out of the graph when it ends, also by a cancelled statement.
struct Waiting<'a>(&'a Locker);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        if let Some(holder) = self.0.table.holders.lock().get_mut(&self.0.id) {
            holder.waits_for.clear();
        }
    }
}

impl Locker {
    pub async fn lock_name(&self, key: &ObjectKey) -> Result<()> {
        self.acquire(LockWait::Wait, &key.name(), |own, others| {
            let blockers = those(others, |held| held.names.contains(key));
            if blockers.is_empty() {
                own.names.insert(key.clone());
            }
            blockers
        })
        .await
    }

    pub async fn lock_table(&self, table: TableId, name: &Name, exclusive: bool, wait: LockWait) -> Result<()> {
        let mode_of = |held: &Held| held.tables.get(&table).map(|(mode, _)| *mode);
        self.acquire(wait, name, |own, others| {
            if mode_of(own).is_some() {
                return Vec::new();
            }
            let blockers = those(others, |held| mode_of(held).is_some_and(|mode| mode != TableLock::Shared));
            if blockers.is_empty() {
                own.tables.entry(table).or_default().0 = if exclusive { TableLock::Queued } else { TableLock::Shared };
            }
            blockers
        })
        .await?;
        if !exclusive {
            return Ok(());
        }
        // A transaction that has written here already goes ahead of one that is only queued, which waits for it.
        let merely_queued = |held: &Held| held.tables.get(&table).is_some_and(|(mode, _)| *mode == TableLock::Queued);
        self.acquire(wait, name, |own, others| {
            let blockers = those(others, |held| mode_of(held).is_some() && !merely_queued(held));
            if blockers.is_empty() {
                own.tables.entry(table).or_default().0 = TableLock::Exclusive;
            }
            blockers
        })
        .await
    }

    /// Locks rows of a table that is locked already. Returns, for each, whether it was locked and not skipped.
    pub async fn lock_rows(&self, table: TableId, name: &Name, ids: &[RowId], wait: LockWait) -> Result<Vec<bool>> {
        let mut locked = Vec::with_capacity(ids.len());
        self.acquire(wait, name, |own, others| {
            let taken: Vec<_> =
                others.iter().filter_map(|(id, holder)| Some((*id, &holder.held.tables.get(&table)?.1))).collect();
            let rows = Arc::make_mut(&mut own.tables.entry(table).or_default().1);
            for id in &ids[locked.len()..] {
                match taken.iter().find(|(_, rows)| rows.contains(*id)) {
                    Some(_) if wait == LockWait::SkipLocked => locked.push(false),
                    Some((holder, _)) => return vec![*holder],
                    None => {
                        rows.insert(*id);
                        locked.push(true);
                    }
                }
            }
            Vec::new()
        })
        .await?;
        Ok(locked)
    }

    /// Repeats `attempt`, which names the transactions in its way, until there are none.
    async fn acquire(
        &self,
        wait: LockWait,
        name: &Name,
        mut attempt: impl FnMut(&mut Held, &Holders) -> Vec<TransactionId>,
    ) -> Result<()> {
        let started = Instant::now();
        loop {
            let released = {
                let mut holders = self.table.holders.lock();
                let mut own = holders.remove(&self.id).ok_or(Error::TransactionEnded)?;
                let blockers = attempt(&mut own.held, &holders);
                holders.insert(self.id, own);
                let Some(first) = blockers.first() else { return Ok(()) };
                if wait == LockWait::NoWait {
                    return Err(Error::LockNotAvailable(name.clone()));
                }
                let released = holders[first].released.subscribe();
                self.enter_wait(&mut holders, blockers)?;
                released
            };
            self.sleep(released, started).await?;
        }
    }

    fn enter_wait(&self, holders: &mut Holders, blockers: Vec<TransactionId>) -> Result<()> {
        let (mut seen, mut pending) = (HashSet::new(), blockers.clone());
        while let Some(next) = pending.pop() {
            if next == self.id {
                return Err(Error::Deadlock);
            } else if seen.insert(next) {
                pending.extend(holders.get(&next).iter().flat_map(|holder| &holder.waits_for));
            }
        }
        holders.get_mut(&self.id).ok_or(Error::TransactionEnded)?.waits_for = blockers;
        Ok(())
    }

    async fn sleep(&self, mut released: watch::Receiver<()>, started: Instant) -> Result<()> {
        let _waiting = Waiting(self);
        // `changed` fails when the holder has ended, which is a release too.
        self.within_timeout(started, released.changed()).await.map(drop)
    }

    pub async fn within_timeout<T>(&self, started: Instant, wait: impl Future<Output = T>) -> Result<T> {
        match self.timeout {
            Some(timeout) => tokio::time::timeout_at(started + timeout, wait).await.map_err(|_| Error::LockTimeout),
            None => Ok(wait.await),
        }
    }

    /// The other transactions that have uncommitted changes to any of `tables`, or may have claimed their rows.
    pub fn rivals(&self, tables: &[TableId]) -> Vec<Rival> {
        let holders = self.table.holders.lock();
        let others = holders.iter().filter(|(id, _)| **id != self.id);
        let rival = |(id, holder): (&TransactionId, &Holder)| {
            let Held { claimed, tables: locked, restorable, announced, .. } = &holder.held;
            // A savepoint before each insert must not make thousands of versions to check a key against.
            let says_more = |version: &Changes, table| match (version.tables.get(table), announced.tables.get(table)) {
                (Some(Some(then)), Some(Some(now))) => !then.is_part_of(now),
                (then, _) => then.is_some(),
            };
            let earlier = restorable.iter().filter(|version| tables.iter().any(|table| says_more(version, table)));
            let last = Some(announced).filter(|_| tables.iter().any(|table| announced.tables.contains_key(table)));
            let versions: Vec<_> = earlier.chain(last).cloned().collect();
            let may_claim = !claimed.is_empty() && tables.iter().any(|table| locked.contains_key(table));
            (may_claim || !versions.is_empty()).then(|| Rival {
                id: *id,
                versions,
                claimed: claimed.clone(),
                released: holder.released.subscribe(),
            })
        };
        others.filter_map(rival).collect()
    }

    /// Waits until a rival ends or rolls something back.
    pub async fn wait_for(&self, rival: Rival) -> Result<()> {
        {
            let mut holders = self.table.holders.lock();
            if rival.released.has_changed().unwrap_or(true) {
                return Ok(());
            }
            self.enter_wait(&mut holders, vec![rival.id])?;
        }
        self.sleep(rival.released, Instant::now()).await
    }

    fn with_held<T>(&self, change: impl FnOnce(&mut Held) -> T) -> Result<T> {
        let mut holders = self.table.holders.lock();
        Ok(change(&mut holders.get_mut(&self.id).ok_or(Error::TransactionEnded)?.held))
    }

    pub fn claim(&self, table: TableId, row: RowId) -> Result<()> {
        self.with_held(|held| Arc::make_mut(held.claimed.entry(table).or_default()).insert(row)).map(drop)
    }

    /// The transaction's changes as of its last statement.
    pub fn announced(&self) -> Result<Changes> {
        self.with_held(|held| held.announced.clone())
    }

    /// Shows a finished statement's changes to the constraint checks of other transactions.
    pub fn announce(&self, changes: &Changes) -> Result<()> {
        self.with_held(|held| std::mem::replace(&mut held.announced, changes.clone())).map(drop)
    }

    /// Marks a savepoint, and returns what is held at it.
    pub fn save(&self) -> Result<Held> {
        self.with_held(|held| {
            held.restorable.push_back(held.announced.clone());
            held.clone()
        })
    }

    /// Forgets a savepoint and those after it.
    pub fn forget(&self, saved: &Held) -> Result<()> {
        self.with_held(|held| held.restorable.truncate(saved.restorable.len().saturating_sub(1)))
    }

    /// Lets go of everything taken since a savepoint.
    pub fn restore(&self, saved: &Held) {
        let mut holders = self.table.holders.lock();
        holders.values_mut().for_each(|holder| holder.waits_for.retain(|blocker| *blocker != self.id));
        if let Some(own) = holders.get_mut(&self.id) {
            own.held = saved.clone();
            own.released.send_replace(());
        }
    }
}

fn those(holders: &Holders, blocks: impl Fn(&Held) -> bool) -> Vec<TransactionId> {
    holders.iter().filter(|(_, holder)| blocks(&holder.held)).map(|(id, _)| *id).collect()
}
