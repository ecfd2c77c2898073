//! The simple query protocol: a text of statements, run in turn in one implicit transaction.

use std::sync::Arc;

use pgwire::messages::response::{CommandComplete, EmptyQueryResponse};

use super::incoming::Body;
use super::{Connection, Handled};
use crate::session::{Format, Prepared, Reply};

impl Connection {
    pub(super) async fn simple_query(&mut self, body: &mut Body) -> Handled {
        self.text = body.text()?.into();
        self.session.close_statement("");
        self.session.close_portal("");
        let text = Arc::clone(&self.text);
        let mut dialect = self.session.settings().dialect();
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
            let mut reply = self.run_statement(&Prepared::immediate(statements.get(next), &text), &[], false).await?;
            let formats = [if reply.binary { Format::Binary } else { Format::Text }];
            if let Some(rows) = &reply.rows {
                self.outgoing.row_description(Some(&rows.columns), &formats)?;
            }
            let sent = self.send_rows(&mut reply, &formats, u64::MAX).await?;
            next += 1;
            if next == statements.len() {
                // Before the last tag, so that a commit which fails is never reported as done.
                self.session.end_implicit().await?;
            } else if self.session.settings().dialect() != dialect {
                dialect = self.session.settings().dialect();
                statements = self.session.parse_text(&text)?;
            }
            self.outgoing.send(&CommandComplete::new(reply.tag(sent)))?;
        }
        Ok(self.session.end_implicit().await?)
    }

    pub(super) async fn run_statement(
        &mut self,
        prepared: &Prepared,
        parameters: &[fmgate_planner::Value],
        is_cursor: bool,
    ) -> Handled<Reply> {
        self.interrupts.start_statement(self.session.settings());
        self.show_as_active();
        let work = self.session.execute(prepared, parameters, is_cursor);
        let reply = if prepared.may_be_interrupted() { self.interrupts.guard(work).await? } else { work.await? };
        self.send_notices()?;
        self.copy(prepared, reply).await
    }
}
