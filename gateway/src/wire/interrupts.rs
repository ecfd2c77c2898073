//! What can end a statement or a connection from outside: a cancel, a timeout, a disconnect, or the shutdown.

use std::sync::Arc;
use std::time::Duration;

use fmgate_planner::{SqlError, SqlState};
use tokio::task::coop::unconstrained;
use tokio::time::Instant;

use super::incoming::{Incoming, Message};
use super::outgoing::Outgoing;
use super::{Failure, Handled};
use crate::connections::Registration;
use crate::instance::Instance;
use crate::session::Settings;

/// When time is up, and the name of the setting or limit that says so.
#[derive(Clone, Copy)]
pub(super) struct Deadline(Instant, &'static str);

impl Deadline {
    /// A connection's setting can shorten the server's limit, and never lengthen it.
    fn earlier_of(settings: &Settings, setting: &'static str, limit: (Duration, &'static str)) -> Self {
        let (time, name) = settings.timeout(setting).map_or(limit, |own| limit.min((own, setting)));
        Self(Instant::now() + time, name)
    }
}

pub(super) struct Interrupts {
    pub incoming: Incoming,
    pub registration: Registration,
    pub instance: Arc<Instance>,
    deadline: Deadline,
}

fn canceled(reason: &str) -> Failure {
    Failure::Statement(SqlState::QueryCanceled.error(format!("canceling statement due to {reason}")))
}

fn terminated(instance: &Instance) -> Failure {
    let reason = if instance.stopping.is_cancelled() {
        "because the server is shutting down"
    } else {
        "due to administrator command"
    };
    Failure::Fatal(SqlState::AdminShutdown.error(format!("terminating connection {reason}")))
}

async fn interruption(registration: &Registration, instance: &Instance, Deadline(end, name): Deadline) -> Failure {
    tokio::select! {
        biased;
        () = registration.canceled() => canceled("user request"),
        () = registration.ending.cancelled() => terminated(instance),
        () = tokio::time::sleep_until(end) => canceled(&format!("statement timeout ({name})")),
    }
}

impl Interrupts {
    pub fn new(incoming: Incoming, registration: Registration, instance: Arc<Instance>) -> Self {
        Self { incoming, registration, instance, deadline: Deadline(Instant::now(), "") }
    }

    pub fn start_statement(&mut self, settings: &Settings) {
        let limit = (self.instance.limits.statement_time(), "limits.statement_seconds");
        self.deadline = Deadline::earlier_of(settings, "statement_timeout", limit);
        self.registration.task.set_deadline(self.deadline.0.into_std());
    }

    /// Work that is stopped from within does not know why.
    pub fn explain(&self, failure: Failure) -> Failure {
        match &failure {
            Failure::Statement(error) if self.registration.task.has_stopped(error) => {
                self.check().err().unwrap_or(failure)
            }
            _ => failure,
        }
    }

    /// Work that never has to wait must still hear of an interruption between its steps.
    fn check(&self) -> Handled {
        match self.deadline {
            _ if self.registration.take_cancel() => Err(canceled("user request")),
            _ if self.registration.ending.is_cancelled() => Err(terminated(&self.instance)),
            Deadline(end, name) if end <= Instant::now() => Err(canceled(&format!("statement timeout ({name})"))),
            _ => Ok(()),
        }
    }

    /// Sends what waits for the client, unless an interruption comes first.
    pub async fn flush(&self, outgoing: &mut Outgoing) -> Handled {
        self.check()?;
        tokio::select! {
            biased;
            flushed = outgoing.flush() => Ok(flushed?),
            failure = unconstrained(interruption(&self.registration, &self.instance, self.deadline)) => Err(failure),
        }
    }

    /// Runs `work` until it ends, or until an interruption drops it. A client that only half-closes is none.
    pub async fn guard<T>(
        &mut self,
        client: &mut Outgoing,
        work: impl Future<Output = Result<T, SqlError>>,
    ) -> Handled<T> {
        self.check()?;
        let abandoned = async {
            self.incoming.ended().await;
            Box::pin(client.refused()).await;
        };
        tokio::select! {
            biased;
            outcome = work => outcome.map_err(Into::into),
            // Work that uses up the task's budget in each turn would leave these none to be noticed with.
            failure = unconstrained(interruption(&self.registration, &self.instance, self.deadline)) => Err(failure),
            () = unconstrained(abandoned) => Err(Failure::Closed),
        }
    }

    pub async fn message_within_statement(&mut self) -> Handled<Message> {
        tokio::select! {
            biased;
            message = self.incoming.message() => message,
            failure = interruption(&self.registration, &self.instance, self.deadline) => Err(failure),
        }
    }

    /// The next message.
    pub async fn message(&mut self, settings: &Settings, is_in_transaction: bool) -> Handled<Message> {
        let Self { incoming, registration, instance, .. } = self;
        if registration.ending.is_cancelled() {
            return Err(terminated(instance));
        }
        let too_idle = async {
            if !is_in_transaction {
                tokio::time::sleep(settings.timeout("idle_session_timeout")?).await;
                return Some(SqlState::IdleSessionTimeout.error("terminating connection due to idle-session timeout"));
            }
            let limit = (instance.limits.idle_transaction_time(), "limits.idle_transaction_seconds");
            let Deadline(end, name) = Deadline::earlier_of(settings, "idle_in_transaction_session_timeout", limit);
            tokio::time::sleep_until(end).await;
            Some::<SqlError>(
                SqlState::IdleInTransactionTimeout
                    .error(format!("terminating connection due to idle-in-transaction timeout ({name})")),
            )
        };
        tokio::select! {
            biased;
            message = incoming.message() => message,
            () = registration.ending.cancelled() => Err(terminated(instance)),
            Some(error) = too_idle => Err(Failure::Fatal(error)),
        }
    }
}
