//! The extended query protocol: Parse, Bind, Describe, Execute and Close.

use std::sync::Arc;

use fmgate_planner::{Result, SqlError, SqlState};
use pgwire::messages::extendedquery::{BindComplete, CloseComplete, ParseComplete, PortalSuspended};
use pgwire::messages::response::{CommandComplete, EmptyQueryResponse};

use super::incoming::Body;
use super::parameters::{declared_type, decode};
use super::rows::format_of;
use super::{Connection, Handled};
use crate::session::Format;

fn violation(message: String) -> SqlError {
    SqlState::ProtocolViolation.error(message)
}

fn format(body: &mut Body) -> Result<Format> {
    match body.short()? {
        0 => Ok(Format::Text),
        1 => Ok(Format::Binary),
        code => Err(SqlState::InvalidParameterValue.error(format!("unsupported format code: {code}"))),
    }
}

impl Connection {
    pub(super) fn parse(&mut self, body: &mut Body) -> Handled {
        let name = body.text(self.encoding())?;
        self.text = body.text(self.encoding())?.into();
        let oids = body.list(|body| Ok(body.int()? as u32))?;
        body.end()?;
        let types = oids.iter().copied().map(declared_type).collect::<Result<Vec<_>>>()?;
        let declared = oids
            .iter()
            .zip(&types)
            .map(|(oid, ty)| if *ty == fmgate_planner::Type::Unknown { 0 } else { *oid })
            .collect();
        self.session.parse(&name, &self.text, types, declared)?;
        self.outgoing.send(&ParseComplete::new())
    }

    pub(super) async fn bind(&mut self, body: &mut Body) -> Handled {
        let (portal, statement) = (body.text(self.encoding())?, body.text(self.encoding())?);
        let (formats, values, result_formats) = (body.list(format)?, body.list(Body::value)?, body.list(format)?);
        body.end()?;
        let prepared = self.session.statement(&statement)?;
        let (given, needed) = (values.len(), prepared.parameters.len());
        if formats.len() > 1 && formats.len() != given {
            return Err(violation(format!(
                "bind message has {} parameter formats but {given} parameters",
                formats.len()
            ))
            .into());
        } else if given != needed {
            let message = format!(
                "bind message supplies {given} parameters, but prepared statement \"{statement}\" requires {needed}"
            );
            return Err(violation(message).into());
        } else if let Some(columns) = prepared
            .columns
            .as_ref()
            .filter(|columns| result_formats.len() > 1 && result_formats.len() != columns.len())
        {
            return Err(violation(format!(
                "bind message has {} result formats but query has {} columns",
                result_formats.len(),
                columns.len()
            ))
            .into());
        }
        let locale = self.session.settings().locale(prepared.dialect);
        let value = |(place, (bytes, ty))| {
            decode(bytes, format_of(&formats, place), ty, &locale)
                .map_err(|error| error.context(format!("parameter ${}", place + 1)))
        };
        let parameters = values
            .into_iter()
            .zip(prepared.parameters.iter().copied())
            .enumerate()
            .map(value)
            .collect::<Result<_>>()?;
        self.text = Arc::clone(&prepared.text);
        let is_query = prepared.is_query();
        self.session.bind(&portal, prepared, parameters, result_formats)?;
        if is_query {
            self.show_as_active();
            self.is_timing = true;
            self.interrupts.guard(&mut self.outgoing, self.session.start_bound(&portal)).await?;
            self.send_notices()?;
        }
        self.outgoing.send(&BindComplete::new())
    }

    pub(super) fn describe(&mut self, body: &mut Body) -> Handled {
        let (kind, name) = (body.byte()?, body.text(self.encoding())?);
        match kind {
            b'S' => {
                let prepared = self.session.statement(&name)?;
                let oid = |place: usize| {
                    prepared
                        .declared_oids
                        .get(place)
                        .copied()
                        .filter(|oid| *oid != 0)
                        .unwrap_or_else(|| prepared.parameters[place].oid())
                };
                self.outgoing.parameter_description(&(0..prepared.parameters.len()).map(oid).collect::<Vec<_>>());
                let columns = self.session.columns_of_command(&prepared)?;
                self.outgoing.row_description(columns.as_deref().or(prepared.columns.as_deref()), &[], self.encoding())
            }
            b'P' => {
                let portal = self.session.portal(&name)?;
                let columns = self.session.columns_of_command(&portal.prepared)?;
                self.outgoing.row_description(columns.as_deref().or(portal.columns()), &portal.formats, self.encoding())
            }
            _ => Err(violation(format!("invalid DESCRIBE message subtype {kind}")).into()),
        }
    }

    pub(super) async fn execute(&mut self, body: &mut Body) -> Handled {
        let (name, most) = (body.text(self.encoding())?, body.int()?);
        let most = u64::try_from(most).ok().filter(|most| *most > 0).unwrap_or(u64::MAX);
        let mut portal = self.session.portal_to_run(&name)?;
        self.text = Arc::clone(&portal.prepared.text);
        let mut reply = match portal.reply.take() {
            _ if portal.prepared.statement.is_none() => {
                self.session.return_portal(&name, portal);
                return self.outgoing.send(&EmptyQueryResponse::new());
            }
            None => {
                self.start_statement();
                self.run_statement(&portal.prepared, &portal.parameters).await?
            }
            Some(reply) if reply.rows.is_some() => {
                self.start_statement();
                reply
            }
            // Running it again would write again.
            Some(_) => {
                return Err(SqlState::ObjectNotInPrerequisiteState
                    .error(format!("portal \"{name}\" cannot be run"))
                    .into());
            }
        };
        let sent = self.send_rows(&mut reply, &portal.formats, most).await?;
        if sent == most {
            self.outgoing.send(&PortalSuspended::new())?;
        } else {
            self.outgoing.send(&CommandComplete::new(reply.tag(sent)))?;
        }
        portal.reply = Some(reply);
        self.session.return_portal(&name, portal);
        Ok(())
    }

    pub(super) fn close(&mut self, body: &mut Body) -> Handled {
        match (body.byte()?, body.text(self.encoding())?) {
            (b'S', name) => self.session.close_statement(&name),
            (b'P', name) => self.session.close_portal(&name),
            (kind, _) => return Err(violation(format!("invalid CLOSE message subtype {kind}")).into()),
        }
        self.outgoing.send(&CloseComplete::new())
    }
}
