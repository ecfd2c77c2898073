//! Cancel requests, which arrive on a connection of their own and name their target by a number and a secret.

use std::collections::HashMap;
use std::sync::Arc;

use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::Notify;

#[derive(Default)]
struct Targets {
    by_process_id: HashMap<i32, (i32, Arc<Notify>)>,
    last_process_id: i32,
}

/// The connections that can be cancelled.
#[derive(Clone, Default)]
pub struct CancelKeys(Arc<Mutex<Targets>>);

/// One connection's entry, removed when it is dropped.
pub(super) struct Registration {
    keys: CancelKeys,
    pub process_id: i32,
    pub secret: i32,
    signal: Arc<Notify>,
}

impl CancelKeys {
    pub(super) fn register(&self) -> Registration {
        let mut targets = self.0.lock();
        let mut process_id = targets.last_process_id;
        while process_id == targets.last_process_id || targets.by_process_id.contains_key(&process_id) {
            process_id = process_id % (i32::MAX - 1) + 1;
        }
        let (secret, signal) = (rand::random(), Arc::new(Notify::new()));
        targets.last_process_id = process_id;
        targets.by_process_id.insert(process_id, (secret, Arc::clone(&signal)));
        Registration { keys: self.clone(), process_id, secret, signal }
    }

    pub(super) fn cancel(&self, process_id: i32, secret: i32) {
        if let Some((_, signal)) = self.0.lock().by_process_id.get(&process_id).filter(|(known, _)| *known == secret) {
            signal.notify_one();
        }
    }
}

impl Registration {
    pub async fn canceled(&self) {
        self.signal.notified().await;
    }

    pub fn clear(&self) {
        self.signal.notified().now_or_never();
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.keys.0.lock().by_process_id.remove(&self.process_id);
    }
}
