//! What all connections share.

use std::sync::Arc;
use std::time::Duration;

use fmgate_planner::Engine;
use fmgate_storage::Store;
use tokio_util::sync::CancellationToken;

use crate::connections::Connections;
use crate::limits::Limits;
use crate::session::Settings;
use crate::throttle::Throttle;
use crate::tls::Tls;

pub struct Instance {
    pub store: Store,
    pub engine: Engine,
    /// What a connection's settings start from.
    pub settings: Settings,
    pub limits: Limits,
    pub slow_query: Option<Duration>,
    pub tls: Option<Tls>,
    /// Whether a client on another machine may go without TLS.
    pub allows_plain_text: bool,
    pub connections: Arc<Connections>,
    pub throttle: Throttle,
    /// Salts the login of accounts that do not exist.
    pub decoy_key: Vec<u8>,
    /// Cancelled when the server is to stop.
    pub stopping: CancellationToken,
}
