//! From a new socket to a session: TLS, the startup packet, and SCRAM-SHA-256.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use fmgate_planner::values::Encoding;
use fmgate_planner::{Activity, SqlError, SqlState, holds_on_database};
use fmgate_storage::{Account, Object, ObjectKey, Privilege};
use pgwire::messages::startup::{Authentication, BackendKeyData, NegotiateProtocolVersion, SecretKey};
use pgwire::tokio::server::{MaybeTls, negotiate_tls};
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio::sync::OwnedSemaphorePermit;
use tracing::Instrument;

use super::incoming::{Body, Incoming};
use super::outgoing::Outgoing;
use super::scram::{self, Exchange};
use super::startup::Startup;
use super::{Connection, Failure, Handled, Interrupts};
use crate::connections::Registration;
use crate::instance::Instance;
use crate::password;
use crate::session::{Session, now_in_micros};
use crate::tls::{Identity, Tls};

/// How long a last message may take to reach a client that is not reading.
const FAREWELL_TIME: Duration = Duration::from_secs(1);
const CANCEL_REQUEST: i32 = 80_877_102;
const PROTOCOL_3_0: i32 = 3 << 16;
const KEEPALIVE_PROBES: u32 = 6;

/// A client whose machine has vanished sends nothing to say so.
fn keep_alive(socket: &TcpStream, time: Duration) {
    let interval = (time / KEEPALIVE_PROBES).max(Duration::from_secs(1));
    let keepalive = TcpKeepalive::new().with_time(time).with_interval(interval).with_retries(KEEPALIVE_PROBES);
    if let Err(error) = SockRef::from(socket).set_tcp_keepalive(&keepalive) {
        tracing::debug!(%error, "could not turn TCP keepalive on");
    }
}

/// Serves one client until it leaves.
pub async fn serve(socket: TcpStream, client: SocketAddr, turn: OwnedSemaphorePermit, instance: Arc<Instance>) {
    let deadline = tokio::time::Instant::now() + instance.limits.login_time();
    keep_alive(&socket, instance.limits.keepalive_time());
    let identity = instance.tls.as_ref().map(Tls::current);
    let tls = negotiate_tls::<()>(socket, identity.as_ref().map(|identity| identity.acceptor.clone()));
    let Some(Ok(Ok(Some(framed)))) =
        instance.stopping.run_until_cancelled(tokio::time::timeout_at(deadline, tls)).await
    else {
        return;
    };
    let parts = framed.into_parts();
    let identity = identity.filter(|_| matches!(parts.io, MaybeTls::Tls(_)));
    let (reading, writing) = tokio::io::split(parts.io);
    let mut login = Login {
        incoming: Incoming::new(reading, parts.read_buf, instance.limits.clone()),
        outgoing: Outgoing::new(writing),
        instance: Arc::clone(&instance),
        client,
        identity,
    };
    let Some(admitted) = instance.stopping.run_until_cancelled(tokio::time::timeout_at(deadline, login.admit())).await
    else {
        return;
    };
    drop(turn);
    let too_slow = |_| Err(SqlState::QueryCanceled.error("the login took longer than limits.login_seconds").into());
    let Login { mut incoming, outgoing, .. } = login;
    let (ending, mut outgoing, encoding) = match admitted.unwrap_or_else(too_slow) {
        Ok((session, registration)) => {
            incoming.logged_in();
            let user = session.settings().get("session_authorization");
            let span = tracing::info_span!("connection", pid = registration.process_id, user, %client);
            let interrupts = Interrupts::new(incoming, registration, instance);
            let mut connection = Connection {
                interrupts,
                outgoing,
                session,
                told: None,
                text: Arc::from(""),
                skipping: false,
                is_timing: false,
            };
            let ending = connection.run().instrument(span).await;
            let encoding = connection.encoding();
            connection.session.close().await;
            (ending, connection.outgoing, encoding)
        }
        Err(failure) => (Err(failure), outgoing, Encoding::default()),
    };
    if let Err(Failure::Statement(error) | Failure::Fatal(error)) = ending {
        outgoing.error("FATAL", &error, "", encoding);
    }
    // Nothing more can be done for a client that does not take its last message.
    let _ = tokio::time::timeout(FAREWELL_TIME, outgoing.close()).await;
}

struct Login {
    incoming: Incoming,
    outgoing: Outgoing,
    instance: Arc<Instance>,
    client: SocketAddr,
    /// What the client was shown, if it uses TLS.
    identity: Option<Arc<Identity>>,
}

impl Login {
    async fn admit(&mut self) -> Handled<(Session, Registration)> {
        let Startup { user, database, settings, .. } = self.startup().await?;
        if self.identity.is_none() && !self.instance.allows_plain_text && !self.client.ip().to_canonical().is_loopback()
        {
            let error = SqlState::InvalidAuthorization.error("a connection from another machine must use TLS");
            return Err(error.hint("Use sslmode=require, or better, verify-full.").into());
        }
        let account = self.authenticate(&user).await?;
        let Some(Object::Database(database)) =
            self.instance.store.snapshot().object(&ObjectKey::Database(database.as_str().into())).cloned()
        else {
            let error = SqlState::InvalidCatalogName.error(format!("database \"{database}\" does not exist"));
            return Err(error.hint("A new data folder has the one database \"fmgate\".").into());
        };
        if !holds_on_database(&account, &database, Privilege::Connect) {
            let error =
                SqlState::InsufficientPrivilege.error(format!("permission denied for database \"{}\"", database.name));
            return Err(error.hint("The account needs the CONNECT privilege.").fm(9).into());
        }
        let now = now_in_micros();
        let activity = Activity {
            process_id: 0,
            database: database.id,
            account: account.id,
            application: String::new(),
            client: self.client,
            connected_at: now,
            transaction_start: None,
            query_start: None,
            state_change: now,
            state: "idle",
            query: Arc::from(""),
        };
        let Instance { connections, stopping, limits, .. } = &*self.instance;
        let registration =
            connections.register(activity, stopping.child_token(), limits.connections(), account.is_superuser)?;
        let session = Session::new(Arc::clone(&self.instance), database, &account, &settings, registration.process_id)?;
        self.outgoing.send(&BackendKeyData::new(registration.process_id, SecretKey::I32(registration.secret)))?;
        Ok((session, registration))
    }

    async fn startup(&mut self) -> Handled<Startup> {
        let mut body = self.incoming.startup_packet().await?;
        let version = body.int()?;
        if version == CANCEL_REQUEST {
            self.instance.connections.cancel(body.int()?, body.int()?);
            return Err(Failure::Closed);
        } else if version >> 16 != 3 {
            return Err(
                SqlError::unsupported(format!("frontend protocol {}.{}", version >> 16, version & 0xffff)).into()
            );
        }
        let startup = Startup::parse(body)?;
        if version != PROTOCOL_3_0 || !startup.extensions.is_empty() {
            self.outgoing.send(&NegotiateProtocolVersion::new(PROTOCOL_3_0, startup.extensions.clone()))?;
        }
        Ok(startup)
    }

    /// An unknown account goes through the same exchange as a wrong password, and gets the same answer.
    async fn authenticate(&mut self, user: &str) -> Handled<Account> {
        let instance = Arc::clone(&self.instance);
        let named = || match instance.store.snapshot().object(&ObjectKey::Account(user.into())) {
            Some(Object::Account(account)) => Some(account.clone()),
            _ => None,
        };
        let account = named();
        let secret = account.as_ref().and_then(|account| password::secret(&account.verifier));
        let secret = secret.unwrap_or_else(|| password::decoy(user, &self.instance.decoy_key));
        let binding = self.identity.as_ref().and_then(|identity| identity.binding.clone());

        let mut first = self.challenge(Authentication::SASL(scram::mechanisms(binding.as_deref()))).await?;
        let (mechanism, message) = (first.text(Encoding::default())?, first.value()?.ok_or_else(scram::malformed)?);
        let exchange = Exchange::start(&mechanism, &message, binding.as_deref(), &secret)?;
        let proof = self.challenge(Authentication::SASLContinue(exchange.challenge.clone().into())).await?;
        let signature = exchange.finish(&proof.0, &secret)?;
        // The client can draw the exchange out, and its account may have changed meanwhile.
        let is_same = |now: &Account| account.is_some_and(|then| (then.id, &then.verifier) == (now.id, &now.verifier));
        let verify = || signature.zip(named().filter(is_same).filter(|account| account.may_log_in));
        let Some((signature, account)) = self.instance.throttle.check(self.client.ip(), user, verify).await else {
            tracing::warn!(user, client = %self.client, "a login failed");
            return Err(SqlState::InvalidPassword
                .error(format!("password authentication failed for user \"{user}\""))
                .fm(212)
                .into());
        };
        self.outgoing.send(&Authentication::SASLFinal(signature.into()))?;
        self.outgoing.send(&Authentication::Ok)?;
        Ok(account)
    }

    async fn challenge(&mut self, request: Authentication) -> Handled<Body> {
        self.outgoing.send(&request)?;
        self.outgoing.flush().await?;
        let message = self.incoming.message().await?;
        if message.kind == b'p' {
            Ok(message.body)
        } else {
            Err(SqlState::ProtocolViolation.error("expected a SASL response").into())
        }
    }
}
