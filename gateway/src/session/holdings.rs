//! Counting the bytes that a connection keeps between its statements: prepared statements, portals and savepoints.
//!
//! The unnamed statement and portal are not counted. There is one of each, and a message's limit bounds them.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use fmgate_planner::Result;

use crate::limits::Limits;

#[derive(Default)]
pub(super) struct Holdings {
    used: Arc<AtomicUsize>,
    /// The statements of one query share its text, which counts once.
    last_text: Weak<TextCharge>,
}

/// Counts until it is dropped.
pub(super) struct Charge {
    used: Arc<AtomicUsize>,
    bytes: usize,
    _text: Option<Arc<TextCharge>>,
}

struct TextCharge {
    text: Arc<str>,
    _charge: Charge,
}

impl Holdings {
    pub fn charge(&self, bytes: usize, limits: &Limits) -> Result<Charge> {
        limits.check_holdings(self.used.load(Ordering::Relaxed) + bytes)?;
        self.used.fetch_add(bytes, Ordering::Relaxed);
        Ok(Charge { used: Arc::clone(&self.used), bytes, _text: None })
    }

    /// The same, for something that keeps a query's text too.
    pub fn charge_with_text(&mut self, bytes: usize, text: &Arc<str>, limits: &Limits) -> Result<Charge> {
        let of_text = match self.last_text.upgrade().filter(|last| Arc::ptr_eq(&last.text, text)) {
            Some(last) => last,
            // The tree has its names and constants once more.
            None => Arc::new(TextCharge { text: Arc::clone(text), _charge: self.charge(2 * text.len(), limits)? }),
        };
        self.last_text = Arc::downgrade(&of_text);
        let mut charge = self.charge(bytes, limits)?;
        charge._text = Some(of_text);
        Ok(charge)
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.used.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}
