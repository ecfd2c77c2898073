//! From a new socket to a session: TLS, the startup packet, and SCRAM-SHA-256.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use fmgate_planner::{Activity, SqlError, SqlState, holds_on_database};
use fmgate_storage::{Account, Object, ObjectKey, Privilege};
use pgwire::api::auth::sasl::scram::ScramServerAuth;
use pgwire::messages::startup::{Authentication, BackendKeyData, NegotiateProtocolVersion, SecretKey};
use pgwire::tokio::TlsAcceptor;
use pgwire::tokio::server::{MaybeTls, negotiate_tls};
use pgwire::tokio::tokio_rustls::rustls::ServerConfig;
use pgwire::tokio::tokio_rustls::rustls::crypto::ring;
use pgwire::tokio::tokio_rustls::rustls::pki_types::pem::PemObject;
use pgwire::tokio::tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::net::TcpStream;
use tokio::sync::OwnedSemaphorePermit;
use tracing::Instrument;

use super::incoming::{Body, Incoming};
use super::outgoing::Outgoing;
use super::{Connection, Failure, Handled, Interrupts};
use crate::connections::Registration;
use crate::instance::Instance;
use crate::password;
use crate::session::{Session, now_in_micros};

/// How long a last message may take to reach a client that is not reading.
const FAREWELL_TIME: Duration = Duration::from_secs(1);
const CANCEL_REQUEST: i32 = 80_877_102;
const PROTOCOL_3_0: i32 = 3 << 16;
const SCRAM: &str = "SCRAM-SHA-256";
const SCRAM_WITH_BINDING: &str = "SCRAM-SHA-256-PLUS";

/// The server's certificate.
pub struct Tls {
    acceptor: TlsAcceptor,
    /// Binds a login to that certificate, where its signature algorithm allows.
    scram: ScramServerAuth,
}

impl Tls {
    pub fn load(certificate: &Path, key: &Path) -> Result<Self, String> {
        let failed = |what: &str, path: &Path, error: &dyn std::fmt::Display| {
            format!("could not read the TLS {what} \"{}\": {error}", path.display())
        };
        let pem = std::fs::read(certificate).map_err(|error| failed("certificate", certificate, &error))?;
        let chain = CertificateDer::pem_slice_iter(&pem)
            .collect::<Result<_, _>>()
            .map_err(|error| failed("certificate", certificate, &error))?;
        let private = PrivateKeyDer::from_pem_file(key).map_err(|error| failed("key", key, &error))?;
        #[expect(
            deprecated,
            reason = "the other provider, aws-lc, needs more than a C compiler to build on some systems"
        )]
        let config = ServerConfig::builder_with_provider(Arc::new(ring::default_provider()))
            .with_safe_default_protocol_versions()
            .and_then(|config| config.with_no_client_auth().with_single_cert(chain, private));
        let mut config = config.map_err(|error| failed("certificate", certificate, &error))?;
        config.alpn_protocols = vec![b"postgresql".to_vec()];
        let mut scram = ScramServerAuth::new();
        if let Err(error) = scram.configure_certificate(&pem) {
            tracing::warn!(%error, "this certificate does not allow channel binding");
        }
        Ok(Self { acceptor: TlsAcceptor::from(Arc::new(config)), scram })
    }
}

/// Serves one client until it leaves.
pub async fn serve(socket: TcpStream, client: SocketAddr, turn: OwnedSemaphorePermit, instance: Arc<Instance>) {
    let deadline = tokio::time::Instant::now() + instance.limits.login_time();
    let tls = negotiate_tls::<()>(socket, instance.tls.as_ref().map(|tls| tls.acceptor.clone()));
    let Some(Ok(Ok(Some(framed)))) =
        instance.stopping.run_until_cancelled(tokio::time::timeout_at(deadline, tls)).await
    else {
        return;
    };
    let parts = framed.into_parts();
    let is_secure = matches!(parts.io, MaybeTls::Tls(_));
    let (reading, writing) = tokio::io::split(parts.io);
    let mut login = Login {
        incoming: Incoming::new(reading, parts.read_buf, instance.limits.clone()),
        outgoing: Outgoing::new(writing),
        instance: Arc::clone(&instance),
        client,
        is_secure,
    };
    let Some(admitted) = instance.stopping.run_until_cancelled(tokio::time::timeout_at(deadline, login.admit())).await
    else {
        return;
    };
    drop(turn);
    let too_slow = |_| Err(SqlState::QueryCanceled.error("the login took longer than limits.login_seconds").into());
    let Login { mut incoming, outgoing, .. } = login;
    let (ending, mut outgoing) = match admitted.unwrap_or_else(too_slow) {
        Ok((session, registration)) => {
            incoming.logged_in();
            let user = session.settings().get("session_authorization");
            let span = tracing::info_span!("connection", pid = registration.process_id, user, %client);
            let interrupts = Interrupts::new(incoming, registration, instance);
            let mut connection =
                Connection { interrupts, outgoing, session, told: None, text: Arc::from(""), skipping: false };
            let ending = connection.run().instrument(span).await;
            connection.session.close().await;
            (ending, connection.outgoing)
        }
        Err(failure) => (Err(failure), outgoing),
    };
    // Nothing more can be done for a client that does not take its last message.
    if let Err(Failure::Statement(error) | Failure::Fatal(error)) = ending {
        let _ = outgoing.error("FATAL", &error, "");
    }
    let _ = tokio::time::timeout(FAREWELL_TIME, outgoing.close()).await;
}

struct Login {
    incoming: Incoming,
    outgoing: Outgoing,
    instance: Arc<Instance>,
    client: SocketAddr,
    is_secure: bool,
}

impl Login {
    async fn admit(&mut self) -> Handled<(Session, Registration)> {
        let mut parameters = self.startup().await?;
        let mut take = |wanted: &str| {
            parameters
                .extract_if(.., |(name, _)| name == wanted)
                .last()
                .map(|(_, value)| value)
                .filter(|value| !value.is_empty())
        };
        let user = take("user")
            .ok_or_else(|| SqlState::InvalidAuthorization.error("no user name specified in startup packet"))?;
        let database = take("database").unwrap_or_else(|| user.clone());
        let mut settings = take("options").map_or(Ok(Vec::new()), |options| parse_options(&options))?;
        settings.extend(parameters);

        if !self.is_secure && !self.instance.allows_plain_text && !self.client.ip().to_canonical().is_loopback() {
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

    /// The startup packet's parameters.
    async fn startup(&mut self) -> Handled<Vec<(String, String)>> {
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
        let mut parameters = Vec::new();
        while let Some(name) = Some(body.text()?).filter(|name| !name.is_empty()) {
            parameters.push((name, body.text()?));
        }
        let extensions: Vec<_> =
            parameters.extract_if(.., |(name, _)| name.starts_with("_pq_.")).map(|(name, _)| name).collect();
        if version != PROTOCOL_3_0 || !extensions.is_empty() {
            self.outgoing.send(&NegotiateProtocolVersion::new(PROTOCOL_3_0, extensions))?;
        }
        Ok(parameters)
    }

    /// An unknown account goes through the same exchange as a wrong password, and gets the same answer.
    async fn authenticate(&mut self, user: &str) -> Handled<Account> {
        let account = match self.instance.store.snapshot().object(&ObjectKey::Account(user.into())) {
            Some(Object::Account(account)) => Some(account.clone()),
            _ => None,
        };
        let secret = account.as_ref().and_then(|account| password::secret(&account.verifier));
        let secret = secret.unwrap_or_else(|| password::decoy(user, &self.instance.decoy_key));
        let scram = self
            .instance
            .tls
            .as_ref()
            .filter(|_| self.is_secure)
            .map_or_else(ScramServerAuth::new, |tls| tls.scram.clone());
        let mechanisms = [SCRAM_WITH_BINDING, SCRAM][usize::from(!scram.supports_channel_binding())..]
            .iter()
            .map(ToString::to_string);
        let mechanisms: Vec<_> = mechanisms.collect();

        let mut first = self.challenge(Authentication::SASL(mechanisms.clone())).await?;
        let malformed = || SqlState::ProtocolViolation.error("malformed SCRAM message");
        let (chosen, data) = (first.text()?, first.value()?.ok_or_else(malformed)?);
        if !mechanisms.contains(&chosen) || (chosen == SCRAM_WITH_BINDING) != data.starts_with(b"p=") {
            return Err(SqlState::ProtocolViolation
                .error("client selected an invalid SASL authentication mechanism")
                .into());
        }
        let (answer, exchange) = scram.on_client_first_message_with_secret(&data, secret).map_err(|_| malformed())?;
        let proof = self.challenge(Authentication::SASLContinue(answer.into())).await?;
        let verify =
            || exchange.on_client_final_message(&proof.0).ok().zip(account.filter(|account| account.may_log_in));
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

/// The settings in libpq's `options`: `-c name=value` or `--name=value`, where a backslash escapes a blank.
fn parse_options(options: &str) -> Result<Vec<(String, String)>, SqlError> {
    let (mut words, mut characters) = (vec![String::new()], options.chars());
    while let Some(character) = characters.next() {
        match (character, words.last_mut()) {
            ('\\', Some(word)) => word.extend(characters.next()),
            (_, Some(word)) if !character.is_whitespace() => word.push(character),
            _ => words.push(String::new()),
        }
    }
    let setting = |word: &String| {
        let assignment = word.strip_prefix("--").or_else(|| word.strip_prefix("-c")).unwrap_or(word).split_once('=');
        let invalid =
            || SqlState::SyntaxError.error(format!("invalid startup option: {word}")).hint("Write -c name=value.");
        assignment.map(|(name, value)| (name.replace('-', "_"), value.to_owned())).ok_or_else(invalid)
    };
    words.iter().filter(|word| !word.is_empty() && *word != "-c").map(setting).collect()
}
