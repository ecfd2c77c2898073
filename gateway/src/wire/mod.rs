//! The PostgreSQL protocol, version 3.0.
//!
//! pgwire negotiates TLS, runs SCRAM and encodes the server's messages. The loop is our own, so that results stream,
//! a cancel reaches a statement in mid-stream, and the session alone decides the transaction status.

mod cancel;
mod extended;
mod incoming;
mod login;
mod outgoing;
mod parameters;
mod rows;
mod simple;

use std::io;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use fmgate_planner::{SqlError, SqlState};
use futures::FutureExt;
use pgwire::messages::response::{ReadyForQuery, TransactionStatus};
use pgwire::messages::startup::ParameterStatus;
use tokio::time::Instant;

pub use self::cancel::CancelKeys;
use self::cancel::Registration;
use self::incoming::{Incoming, Message};
pub use self::login::{Tls, serve};
use self::outgoing::Outgoing;
use crate::instance::Instance;
use crate::session::{Format, Reply, Session, Settings, Status};

/// Why a message was not handled.
enum Failure {
    /// The client is told, and the connection goes on.
    Statement(SqlError),
    /// The client is told, and the connection ends.
    Fatal(SqlError),
    /// The client is gone.
    Closed,
}

impl From<SqlError> for Failure {
    fn from(error: SqlError) -> Self {
        Self::Statement(error)
    }
}

impl From<io::Error> for Failure {
    fn from(_: io::Error) -> Self {
        Self::Closed
    }
}

type Handled<T = ()> = Result<T, Failure>;

/// What can end a running statement from outside.
struct Interrupts {
    incoming: Incoming,
    registration: Registration,
    instance: Arc<Instance>,
    deadline: Option<Instant>,
}

fn shutting_down() -> Failure {
    Failure::Fatal(SqlState::AdminShutdown.error("terminating connection because the server is shutting down"))
}

impl Interrupts {
    fn start_statement(&mut self, settings: &Settings) {
        self.deadline = settings.timeout("statement_timeout").map(|timeout| Instant::now() + timeout);
    }

    /// Runs `work` until it ends, or until a cancel, the timeout, a disconnect or the shutdown drops it.
    async fn guard<T, E: Into<Failure>>(&mut self, work: impl Future<Output = Result<T, E>>) -> Handled<T> {
        let canceled =
            |reason| Failure::Statement(SqlState::QueryCanceled.error(format!("canceling statement due to {reason}")));
        let deadline = self.deadline;
        if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            return Err(canceled("statement timeout"));
        }
        let timeout = async move { futures::future::OptionFuture::from(deadline.map(tokio::time::sleep_until)).await };
        tokio::select! {
            biased;
            () = self.registration.canceled() => Err(canceled("user request")),
            () = self.instance.stopping.cancelled() => Err(shutting_down()),
            outcome = work => outcome.map_err(Into::into),
            Some(()) = timeout => Err(canceled("statement timeout")),
            () = self.incoming.abandoned() => Err(Failure::Closed),
        }
    }
}

/// A client that has logged in.
struct Connection {
    interrupts: Interrupts,
    outgoing: Outgoing,
    session: Session,
    /// The settings as the client last heard them.
    told: Option<Settings>,
    /// The SQL that an error's position refers to.
    text: Arc<str>,
    /// After an error in the extended protocol, everything up to the next Sync is skipped.
    skipping: bool,
}

impl Connection {
    async fn run(&mut self) -> Handled {
        self.ready().await?;
        loop {
            let message = tokio::select! {
                biased;
                () = self.interrupts.instance.stopping.cancelled() => return Err(shutting_down()),
                message = self.interrupts.incoming.message() => message?,
            };
            let kind = message.kind;
            if kind == b'X' {
                return Ok(());
            } else if self.skipping && kind != b'S' {
                continue;
            }
            // A cancel that came while nothing ran is too late for the last statement, and not meant for this one.
            self.interrupts.registration.clear();
            // The session's locks are released when it is dropped, so a panic costs this one connection.
            let handled = AssertUnwindSafe(self.handle(message)).catch_unwind().await;
            match handled.unwrap_or_else(|_| Err(Failure::Fatal(SqlError::internal("a statement panicked")))) {
                Err(Failure::Statement(error)) => {
                    self.session.fail();
                    self.send_notices()?;
                    self.outgoing.error("ERROR", &error, &self.text)?;
                    self.skipping = !matches!(kind, b'Q' | b'S' | b'F');
                    if self.skipping {
                        self.flush().await?;
                    }
                }
                handled => handled?,
            }
            if matches!(kind, b'Q' | b'S' | b'F') {
                self.ready().await?;
            } else if self.outgoing.is_full() {
                self.flush().await?;
            }
        }
    }

    async fn handle(&mut self, message: Message) -> Handled {
        let Message { kind, mut body } = message;
        match kind {
            b'Q' => self.simple_query(&mut body).await,
            b'P' => self.parse(&mut body),
            b'B' => self.bind(&mut body),
            b'D' => self.describe(&mut body),
            b'E' => self.execute(&mut body).await,
            b'C' => self.close(&mut body),
            b'H' => self.flush().await,
            b'S' => {
                self.skipping = false;
                Ok(self.session.end_implicit().await?)
            }
            b'F' => Err(SqlError::unsupported("the function call message").into()),
            // What remains of a COPY that has failed.
            b'd' | b'c' | b'f' => Ok(()),
            _ => {
                Err(Failure::Fatal(SqlState::ProtocolViolation.error(format!("invalid frontend message type {kind}"))))
            }
        }
    }

    /// A client that has stopped reading does not hold up the shutdown.
    async fn flush(&mut self) -> Handled {
        tokio::select! {
            biased;
            flushed = self.outgoing.flush() => Ok(flushed?),
            () = self.interrupts.instance.stopping.cancelled() => Err(Failure::Closed),
        }
    }

    fn send_notices(&mut self) -> Handled {
        self.session
            .take_notices()
            .iter()
            .try_for_each(|notice| self.outgoing.error(notice.severity, &notice.report, ""))
    }

    fn send_changed_settings(&mut self) -> Handled {
        for (name, value) in self.session.settings().changes_since(self.told.as_ref()) {
            self.outgoing.send(&ParameterStatus::new(name.to_owned(), value.to_owned()))?;
        }
        self.told = Some(self.session.settings().clone());
        Ok(())
    }

    async fn ready(&mut self) -> Handled {
        self.send_changed_settings()?;
        self.outgoing.send(&ReadyForQuery::new(match self.session.status() {
            Status::Idle => TransactionStatus::Idle,
            Status::InTransaction => TransactionStatus::Transaction,
            Status::Failed => TransactionStatus::Error,
        }))?;
        self.flush().await
    }

    /// Sends up to `most` rows, pulling the next batch only when the client has taken the last. Returns how many.
    async fn send_rows(&mut self, reply: &mut Reply, formats: &[Format], most: u64) -> Handled<u64> {
        let Some(cursor) = &mut reply.rows else { return Ok(0) };
        let (zone, outgoing) = (self.session.settings().zone(), &mut self.outgoing);
        let mut sent = 0;
        while sent < most
            && let Some(batch) = self.interrupts.guard(cursor.next(most - sent)).await?
        {
            sent += batch.num_rows() as u64;
            let mut rest = batch;
            while rest.num_rows() > 0 {
                rest = rows::encode_some(&rest, &cursor.columns, formats, zone, outgoing.buffer())?;
                if outgoing.is_full() {
                    self.interrupts.guard(outgoing.flush()).await?;
                }
            }
        }
        Ok(sent)
    }
}
