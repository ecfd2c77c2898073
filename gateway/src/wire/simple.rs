//! The simple query protocol: a text of statements, run in turn in one implicit transaction.

use std::sync::Arc;

use pgwire::messages::response::{CommandComplete, EmptyQueryResponse};

use super::incoming::Body;
use super::{Connection, Handled};
use crate::session::{Format, Prepared, Reply};

impl Connection {
    pub(super) async fn simple_query(&mut self, body: &mut Body) -> Handled {
        self.text = body.text(self.encoding())?.into();
        self.session.close_statement("");
        self.session.close_portal("");
        let text = Arc::clone(&self.text);
        self.start_statement();
        if let Some(reply) = self.interrupts.guard(&mut self.outgoing, self.session.execute_known(&text)).await? {
            let tag = self.send_result(reply).await?;
            self.session.end_implicit().await?;
            return self.outgoing.send(&CommandComplete::new(tag));
        }
        let mut parsing = self.session.settings().parsing();
        // A syntax error anywhere stops the query before any of it runs.
        let mut statements = self.session.parse_text(&text)?;
        if statements.is_empty() {
            self.session.end_implicit().await?;
            return self.outgoing.send(&EmptyQueryResponse::new());
        }
        let mut next = 0;
        while next < statements.len() {
            if statements.len() > 1 {
                self.session.begin_implicit_block();
            }
            let prepared = Prepared::immediate(statements.get(next), &text, statements.len() == 1);
            // The first one's time began with the parsing.
            if next > 0 {
                self.start_statement();
            }
            let reply = self.run_statement(&prepared, &[]).await?;
            let tag = self.send_result(reply).await?;
            next += 1;
            if next == statements.len() {
                // Before the last tag, so that a commit which fails is never reported as done.
                self.session.end_implicit().await?;
            } else if self.session.settings().parsing() != parsing {
                parsing = self.session.settings().parsing();
                statements = self.session.parse_text(&text)?;
            }
            self.outgoing.send(&CommandComplete::new(tag))?;
            if self.outgoing.is_full() {
                self.flush().await?;
            }
        }
        Ok(self.session.end_implicit().await?)
    }

    /// Sends a reply's rows with their description. Returns its tag.
    async fn send_result(&mut self, mut reply: Reply) -> Handled<String> {
        let formats = [if reply.binary { Format::Binary } else { Format::Text }];
        if let Some(rows) = &reply.rows {
            self.outgoing.row_description(Some(&rows.columns), &formats, self.encoding())?;
        }
        self.send_rows(&mut reply, &formats, u64::MAX).await.map(|sent| reply.tag(sent))
    }

    pub(super) fn start_statement(&mut self) {
        if !std::mem::take(&mut self.is_timing) {
            self.interrupts.start_statement(self.session.settings());
        }
        self.show_as_active();
    }

    pub(super) async fn run_statement(
        &mut self,
        prepared: &Prepared,
        parameters: &[fmgate_planner::Value],
    ) -> Handled<Reply> {
        let work = self.session.execute(prepared, parameters);
        let reply = if prepared.may_be_interrupted() {
            self.interrupts.guard(&mut self.outgoing, work).await?
        } else {
            work.await?
        };
        self.send_notices()?;
        self.copy(prepared, reply).await
    }
}
