//! What all connections share.

use fmgate_planner::Engine;
use fmgate_storage::Store;
use tokio_util::sync::CancellationToken;

use crate::session::Settings;
use crate::wire::{CancelKeys, Tls};

pub struct Instance {
    pub store: Store,
    pub engine: Engine,
    /// What a connection's settings start from.
    pub settings: Settings,
    pub tls: Option<Tls>,
    pub cancel_keys: CancelKeys,
    /// Salts the login of accounts that do not exist.
    pub decoy_key: [u8; 32],
    /// Cancelled when the server is to stop.
    pub stopping: CancellationToken,
}
