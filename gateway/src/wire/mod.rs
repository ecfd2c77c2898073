//! The PostgreSQL protocol, version 3.0.
//!
//! pgwire negotiates TLS, runs SCRAM and encodes the server's messages. The loop is our own, so that results stream,
//! a cancel reaches a statement in mid-stream, and the session alone decides the transaction status.

mod copy;
mod extended;
mod incoming;
mod interrupts;
mod login;
mod outgoing;
mod parameters;
mod rows;
mod simple;

use std::io;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use bytes::BytesMut;
use fmgate_planner::{SqlError, SqlState, at_length_if};
use futures::FutureExt;
use pgwire::messages::response::{ReadyForQuery, TransactionStatus};
use pgwire::messages::startup::ParameterStatus;

use self::incoming::Message;
pub use self::incoming::utf8;
use self::interrupts::Interrupts;
pub use self::login::{Tls, serve};
use self::outgoing::Outgoing;
pub use self::parameters::{decode, numeric_text};
pub use self::rows::Encoded;
use crate::session::{Cursor, Format, Reply, Session, Settings, Status, now_in_micros};

/// Parsing and binding a longer message could hold up the other connections of its thread.
const LONG_MESSAGE_BYTES: usize = 16 << 10;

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
            let in_transaction = self.session.transaction_start().map(|_| self.session.settings());
            let message = self.interrupts.message(in_transaction).await?;
            let kind = message.kind;
            if kind == b'X' {
                return Ok(());
            } else if self.skipping && kind != b'S' {
                continue;
            }
            // A cancel that came while nothing ran is too late for the last statement, and not meant for this one.
            let task = Arc::clone(&self.interrupts.registration.task);
            task.reset();
            self.interrupts.registration.take_cancel();
            // The session's locks are released when it is dropped, so a panic costs this one connection.
            let is_long = message.body.0.len() > LONG_MESSAGE_BYTES && kind != b'd';
            let handling = AssertUnwindSafe(task.run(self.handle(message))).catch_unwind();
            let handled = at_length_if(is_long, handling)
                .await
                .map(|done| done.map_err(|failure| self.interrupts.explain(failure)));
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
        if matches!(kind, b'P' | b'B') {
            self.interrupts.start_statement(self.session.settings());
        }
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

    /// A client that has stopped reading does not hold up the shutdown, nor keep its locks for ever.
    async fn flush(&mut self) -> Handled {
        tokio::select! {
            biased;
            flushed = self.outgoing.flush() => Ok(flushed?),
            () = self.interrupts.registration.ending.cancelled() => Err(Failure::Closed),
            () = async { tokio::time::sleep(self.interrupts.instance.limits.idle_transaction_time()).await } => Err(Failure::Closed),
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
            if name == "application_name" {
                value.clone_into(&mut self.interrupts.registration.activity.lock().application);
            }
        }
        self.told = Some(self.session.settings().clone());
        Ok(())
    }

    /// Tells `pg_stat_activity` that a statement of the present text is running.
    fn show_as_active(&self) {
        let (mut activity, now) = (self.interrupts.registration.activity.lock(), now_in_micros());
        if activity.state != "active" {
            (activity.state, activity.state_change, activity.query_start) = ("active", now, Some(now));
            activity.transaction_start = self.session.transaction_start().or(Some(now));
        }
        activity.query = Arc::clone(&self.text);
    }

    /// Tells it that the work has ended, and logs it if it was slow.
    fn show_as_idle(&self, state: &'static str) {
        let (mut activity, now) = (self.interrupts.registration.activity.lock(), now_in_micros());
        let micros = (now - activity.state_change).unsigned_abs();
        if activity.state == "active"
            && self.interrupts.instance.slow_query.is_some_and(|slow| u128::from(micros) >= slow.as_micros())
        {
            tracing::info!(milliseconds = micros / 1000, query = activity.query_without_secrets(), "slow query");
        }
        (activity.state, activity.state_change, activity.transaction_start) =
            (state, now, self.session.transaction_start());
    }

    async fn ready(&mut self) -> Handled {
        self.send_changed_settings()?;
        let (status, state) = match self.session.status() {
            Status::Idle => (TransactionStatus::Idle, "idle"),
            Status::InTransaction => (TransactionStatus::Transaction, "idle in transaction"),
            Status::Failed => (TransactionStatus::Error, "idle in transaction (aborted)"),
        };
        self.show_as_idle(state);
        self.outgoing.send(&ReadyForQuery::new(status))?;
        self.flush().await
    }

    /// Sends up to `most` of a reply's rows. Returns how many.
    async fn send_rows(&mut self, reply: &mut Reply, formats: &[Format], most: u64) -> Handled<u64> {
        let Some(cursor) = &mut reply.rows else { return Ok(0) };
        self.stream_rows(cursor, formats, most, Encoded::write_data_rows).await
    }

    /// The next batch is pulled only when the client has taken the last.
    async fn stream_rows(
        &mut self,
        cursor: &mut Cursor,
        formats: &[Format],
        most: u64,
        mut write: impl FnMut(&Encoded, &mut BytesMut) -> fmgate_planner::Result<()>,
    ) -> Handled<u64> {
        let (zone, outgoing) = (self.session.settings().zone(), &mut self.outgoing);
        let mut sent = 0;
        while sent < most
            && let Some(batch) = self.interrupts.guard(cursor.next(most - sent)).await?
        {
            sent += batch.num_rows() as u64;
            let mut done = 0;
            while done < batch.num_rows() {
                let rows = Encoded::from_row(done, &batch, &cursor.columns, formats, zone)?;
                write(&rows, outgoing.buffer())?;
                done += rows.len();
                if outgoing.is_full() {
                    self.interrupts.guard(outgoing.flush()).await?;
                }
            }
        }
        Ok(sent)
    }
}
