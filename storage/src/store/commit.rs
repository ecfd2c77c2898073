//! Group commit. One thread orders all commits; those that arrive during a sync share the next one.

use std::collections::BTreeSet;
use std::sync::{Arc, mpsc};

use tokio::sync::oneshot;

use super::{Options, Shared, compaction};
use crate::error::{Error, Result};
use crate::files::{Purpose, Reads, encode_changes};
use crate::schema::TableId;
use crate::snapshot::Snapshot;
use crate::state::{Changes, Published, State};
use crate::transaction::{LockOwner, settle};

/// The log's rows are in memory too. So commits wait for a running checkpoint once the log is this many times too long.
const MOST_OVERDUE: u64 = 4;

#[derive(Debug)]
pub(crate) struct Commit {
    pub changes: Changes,
    /// Made in its turn, if the changes involve accounts.
    pub record: Vec<u8>,
    /// For a serializable transaction: what it read, and the version at which it did.
    pub tables_read: BTreeSet<TableId>,
    pub read_at: u64,
    /// Kept until the new state is published, so that whoever waits for a row finds its new version.
    pub locks: LockOwner,
}

type Request = (Commit, oneshot::Sender<Result<()>>);

#[derive(Debug)]
pub(super) enum Message {
    Commit(Box<Request>),
    Stop,
}

impl Commit {
    /// A writer is serialized at its commit, so what it read must still be true then.
    fn apply_to(&mut self, state: &State, published: &Published) -> Result<State> {
        if self.changes.involves_accounts() {
            self.changes = settle(Snapshot::rebased(Arc::new(state.clone()), self.changes.clone(), published))?;
            self.record = encode_changes(&self.changes)?;
        }
        let changed = |id: &TableId| match state.tables.get(id) {
            Some(table) => table.changed_at > self.read_at,
            None => !self.changes.tables.contains_key(id),
        };
        if self.tables_read.iter().any(changed) { Err(Error::NotSerializable) } else { state.with(&self.changes) }
    }
}

impl Shared {
    pub async fn commit(&self, commit: Commit) -> Result<()> {
        let (reply, outcome) = oneshot::channel();
        self.commits.send(Message::Commit(Box::new((commit, reply)))).map_err(|_| Error::Closed)?;
        outcome.await.map_err(|_| Error::Closed)?
    }

    pub(super) fn run_commits(&self, queue: &mpsc::Receiver<Message>) {
        let mut stopping = false;
        while !stopping && let Ok(first) = queue.recv() {
            let mut group = Vec::new();
            for message in [first].into_iter().chain(queue.try_iter()) {
                match message {
                    Message::Commit(request) => group.push(*request),
                    Message::Stop => stopping = true,
                }
            }
            let outcomes = self.commit_together_or_apart(&mut group);
            for ((commit, reply), outcome) in group.into_iter().zip(outcomes) {
                drop(commit.locks);
                // The client may have gone; its commit stands.
                let _ = reply.send(outcome);
            }
            let usual = self.options.checkpoint_bytes.max(Options::default().checkpoint_bytes);
            if self.durable.lock().log.length >= usual.saturating_mul(MOST_OVERDUE) {
                drop(self.checkpointing.lock());
            }
        }
    }

    /// A commit that would free the disk must not fail with those that would fill it.
    fn commit_together_or_apart(&self, group: &mut [Request]) -> Vec<Result<()>> {
        if group.len() == 1 {
            return self.commit_group(group);
        }
        // An attempt settles each commit on those before it, which may not hold the second time.
        let asked: Vec<_> = group.iter().map(|(commit, _)| commit.changes.clone()).collect();
        let outcomes = self.commit_group(group);
        if !outcomes.iter().any(|outcome| outcome.as_ref().is_err_and(Error::is_disk_full)) {
            return outcomes;
        }
        let alone = |(request, changes): (&mut Request, Changes)| {
            request.0.changes = changes;
            self.commit_group(std::slice::from_mut(request))
        };
        group.iter_mut().zip(asked).flat_map(alone).collect()
    }

    fn commit_group(&self, group: &mut [Request]) -> Vec<Result<()>> {
        let mut durable = self.durable.lock();
        let (before, reads) = (self.latest(), Reads::from_now(&self.folder));
        let mut state = State::clone(&before);
        let apply = |(commit, _): &mut Request| commit.apply_to(&state, &self.state).map(|next| state = next);
        let outcomes: Vec<_> = group.iter_mut().map(apply).collect();
        let accepted = group.iter().zip(&outcomes).filter(|(_, outcome)| outcome.is_ok());
        let accepted: Vec<_> = accepted.map(|((commit, _), _)| commit).collect();
        if accepted.is_empty() {
            return outcomes;
        }
        let records: Vec<_> = accepted.iter().map(|commit| commit.record.as_slice()).collect();
        let segments = || accepted.iter().flat_map(|commit| commit.changes.segments());
        let bytes = records.iter().map(|record| record.len() as u64).sum();
        self.folder.reserve.keep(durable.needs(durable.sizes.with(segments()), bytes));
        let purpose =
            if accepted.iter().all(|commit| commit.changes.frees_room()) { Purpose::Freeing } else { Purpose::Growth };
        let appended = reads.verify().and_then(|()| durable.log.append(&records, purpose));
        if matches!(appended, Ok(()) | Err(Error::CommitInDoubt(_))) {
            durable.keep(segments());
        }
        if let Err(error) = appended {
            tracing::error!(%error, "a commit failed");
            self.keep_reserve(&durable);
            return outcomes.into_iter().map(|outcome| outcome.and(Err(error.clone()))).collect();
        }

        let is_due = |id: &TableId| match (before.tables.get(id), state.tables.get(id)) {
            (Some(old), now) if now.is_none_or(|now| now.emptied_at != old.emptied_at) => !old.rows.segments.is_empty(),
            (_, now) => now.is_some_and(|table| compaction::is_due(table, &self.options)),
        };
        let due = durable.log.length >= self.options.checkpoint_bytes
            || purpose == Purpose::Freeing && self.folder.reserve.is_short()
            || accepted.iter().flat_map(|commit| commit.changes.tables.keys()).any(is_due);
        self.publish(state);
        if due {
            self.checkpoints.request();
        }
        outcomes
    }
}
