//! The PostgreSQL protocol, version 3.0.
//!
//! pgwire negotiates TLS and encodes the simpler messages. The loop is our own, so that results stream,
//! a cancel reaches a statement in mid-stream, and the session alone decides the transaction status.

mod copy;
mod extended;
mod incoming;
mod interrupts;
mod login;
mod outgoing;
mod parameters;
mod recode;
mod rows;
mod scram;
mod simple;
mod startup;

use std::io;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use bytes::BytesMut;
use fmgate_planner::values::Encoding;
use fmgate_planner::{Locale, SqlError, SqlState, at_length_if};
use futures::FutureExt;
use pgwire::messages::response::{ReadyForQuery, TransactionStatus};

use self::incoming::Message;
use self::interrupts::Interrupts;
pub use self::login::serve;
use self::outgoing::{Outgoing, check_translatable};
pub use self::parameters::{decode, numeric_text};
pub use self::rows::Encoded;
use crate::session::{Cursor, Format, Reply, Session, Settings, Status, now_in_micros};

/// Parsing and binding a longer message could hold up the other connections of its thread.
const LONG_MESSAGE_BYTES: usize = 16 << 10;
/// A buffer that one message has made larger than this is not kept.
const LARGE_BUFFER_BYTES: usize = 1 << 20;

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
    /// Whether a Bind has begun a statement, whose time runs on if its Execute follows.
    is_timing: bool,
}

impl Connection {
    async fn run(&mut self) -> Handled {
        self.ready().await?;
        loop {
            let is_in_transaction = self.session.transaction_start().is_some();
            let message = self.interrupts.message(self.session.settings(), is_in_transaction).await?;
            let kind = message.kind;
            if kind == b'X' {
                return Ok(());
            } else if self.skipping && kind != b'S' {
                continue;
            }
            let task = Arc::clone(&self.interrupts.registration.task);
            self.is_timing &= matches!(kind, b'D' | b'E');
            if !self.is_timing {
                // A cancel that came while nothing ran is too late for the last statement, and not meant for this one.
                task.reset();
                self.interrupts.registration.take_cancel();
            }
            // The session's locks are released when it is dropped, so a panic costs this one connection.
            let is_long = message.body.0.len() > LONG_MESSAGE_BYTES && kind != b'd';
            let handling = AssertUnwindSafe(task.run(self.handle(message))).catch_unwind();
            let handled = at_length_if(is_long, handling)
                .await
                .map(|done| done.map_err(|failure| self.interrupts.explain(failure)));
            match handled.unwrap_or_else(|_| Err(Failure::Fatal(SqlError::internal("a statement panicked")))) {
                Err(Failure::Statement(error)) => {
                    self.send_error(error);
                    self.session.fail();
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
            b'B' => self.bind(&mut body).await,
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

    fn encoding(&self) -> Encoding {
        self.session.settings().encoding()
    }

    fn send_notices(&mut self) -> Handled {
        for notice in self.session.take_notices() {
            check_translatable(&notice.report, self.encoding())?;
            self.outgoing.error(notice.severity, &notice.report, "", self.encoding());
        }
        Ok(())
    }

    fn send_error(&mut self, error: SqlError) {
        let encoding = self.encoding();
        for notice in self.session.take_notices() {
            self.outgoing.error(notice.severity, &notice.report, "", encoding);
        }
        let error = check_translatable(&error, encoding).err().unwrap_or(error);
        self.outgoing.error("ERROR", &error, &self.text, encoding);
    }

    fn send_changed_settings(&mut self) {
        for (name, value) in self.session.settings().changes_since(self.told.as_ref()) {
            self.outgoing.parameter_status(name, value, self.session.settings().encoding());
            if name == "application_name" {
                value.clone_into(&mut self.interrupts.registration.activity.lock().application);
            }
        }
        self.told = Some(self.session.settings().clone());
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
        self.send_changed_settings();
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
        self.stream_rows(cursor, formats, self.encoding(), most, Encoded::write_data_rows).await
    }

    /// The next batch is pulled only when the client has taken the last.
    async fn stream_rows(
        &mut self,
        cursor: &mut Cursor,
        formats: &[Format],
        encoding: Encoding,
        most: u64,
        mut write: impl FnMut(&Encoded, &mut BytesMut) -> fmgate_planner::Result<()>,
    ) -> Handled<u64> {
        let (settings, outgoing) = (self.session.settings(), &mut self.outgoing);
        let locale = Locale { zone: settings.zone(), styles: settings.styles(), encoding, ..Locale::default() };
        let mut sent = 0;
        if cursor.has_moved() {
            cursor.verify()?;
        }
        while sent < most
            && let Some(batch) = self.interrupts.guard(outgoing, cursor.next(most - sent)).await?
        {
            sent += batch.num_rows() as u64;
            let mut done = 0;
            while done < batch.num_rows() {
                let rows = Encoded::from_row(done, &batch, &cursor.columns, formats, &locale)?;
                write(&rows, outgoing.buffer())?;
                done += rows.len();
                if outgoing.is_full() {
                    let start = std::time::Instant::now();
                    self.interrupts.flush(outgoing).await?;
                    // Only a wait for the client is worth the look.
                    if start.elapsed().as_millis() >= 5 {
                        cursor.verify()?;
                    }
                }
            }
        }
        cursor.verify()?;
        Ok(sent)
    }
}
