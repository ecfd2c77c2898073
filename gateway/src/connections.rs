//! The connections that have logged in: how many there are, what each is doing, and how to interrupt one.

use std::collections::BTreeMap;
use std::sync::Arc;

use fmgate_planner::{Activity, Result, Server, SqlState, Task};
use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

/// A superuser can still get in, and end other connections, when the limit is reached.
const RESERVED_FOR_SUPERUSERS: usize = 3;

/// One connection, as others can reach it.
pub struct Entry {
    pub process_id: i32,
    /// A cancel request arrives on a connection of its own, and must know this.
    pub secret: i32,
    pub activity: Mutex<Activity>,
    /// Cancelled when the connection is to end.
    pub ending: CancellationToken,
    /// How work that is not waiting for anything hears of an interruption.
    pub task: Arc<Task>,
    cancel: Notify,
}

#[derive(Default)]
pub struct Connections {
    entries: Mutex<(i32, BTreeMap<i32, Arc<Entry>>)>,
}

/// Holds an entry until it is dropped.
pub struct Registration {
    connections: Arc<Connections>,
    entry: Arc<Entry>,
}

impl Connections {
    pub fn register(
        self: &Arc<Self>,
        activity: Activity,
        ending: CancellationToken,
        limit: usize,
        is_superuser: bool,
    ) -> Result<Registration> {
        let (process_id, entries) = &mut *self.entries.lock();
        if entries.len() >= limit + if is_superuser { RESERVED_FOR_SUPERUSERS } else { 0 } {
            return Err(
                SqlState::TooManyConnections.error(format!("too many connections: limits.connections is {limit}"))
            );
        }
        *process_id = (*process_id..i32::MAX - 1)
            .chain(0..)
            .map(|last| last + 1)
            .find(|id| !entries.contains_key(id))
            .unwrap_or(0);
        let activity = Mutex::new(Activity { process_id: *process_id, ..activity });
        let entry = Arc::new(Entry {
            process_id: *process_id,
            secret: rand::random(),
            activity,
            task: Task::new(ending.clone()),
            ending,
            cancel: Notify::new(),
        });
        entries.insert(*process_id, Arc::clone(&entry));
        Ok(Registration { connections: Arc::clone(self), entry })
    }

    fn find(&self, process_id: i32) -> Option<Arc<Entry>> {
        self.entries.lock().1.get(&process_id).cloned()
    }

    pub fn cancel(&self, process_id: i32, secret: i32) {
        if let Some(entry) = self.find(process_id).filter(|entry| entry.secret == secret) {
            entry.cancel();
        }
    }
}

impl Server for Connections {
    fn activity(&self) -> Vec<Activity> {
        self.entries.lock().1.values().map(|entry| entry.activity.lock().clone()).collect()
    }

    fn interrupt(&self, process_id: i32, terminate: bool) -> bool {
        self.find(process_id).map(|entry| if terminate { entry.ending.cancel() } else { entry.cancel() }).is_some()
    }

    fn verifier(&self, password: &str) -> Result<String> {
        crate::password::verifier_for_storing(password)
    }
}

impl std::ops::Deref for Registration {
    type Target = Entry;

    fn deref(&self) -> &Entry {
        &self.entry
    }
}

impl Entry {
    fn cancel(&self) {
        self.cancel.notify_one();
        self.task.cancel();
    }

    pub async fn canceled(&self) {
        self.cancel.notified().await;
    }

    /// Whether a cancel has come since the last look.
    pub fn take_cancel(&self) -> bool {
        self.cancel.notified().now_or_never().is_some()
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.connections.entries.lock().1.remove(&self.entry.process_id);
    }
}
