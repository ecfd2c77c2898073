//! Prepared statements, from the protocol's Parse or from PREPARE. Each execution is planned with its own values.

use std::sync::Arc;

use fmgate_planner::syntax::ast::{DataStatement, Expr, Ident, SessionStatement, Statement, TypeName};
use fmgate_planner::syntax::{Parsed, parse_detecting};
use fmgate_planner::{Dialect, OutputColumn, Result, SqlError, SqlState, Type, describe, evaluate_argument};

use super::holdings::Charge;
use super::names::{Named, key_in_sql};
use super::set_and_show::show_columns;
use super::{Reply, Session};

/// About what a syntax tree takes for each word, constant and symbol.
const TOKEN_BYTES: usize = 128;

pub(super) struct Kept {
    pub prepared: Arc<Prepared>,
    is_named_in_sql: bool,
    _charge: Option<Charge>,
}

impl Named for Kept {
    fn is_named_in_sql(&self) -> bool {
        self.is_named_in_sql
    }
}

#[derive(Clone)]
pub struct Prepared {
    /// `None` for an empty query.
    pub statement: Option<Arc<Statement>>,
    /// What error positions refer to.
    pub text: Arc<str>,
    /// Whether the text has no other statement.
    pub is_alone: bool,
    /// The dialect that it was parsed in, and keeps.
    pub dialect: Dialect,
    pub parameters: Vec<Type>,
    /// The type OIDs that the client declared; 0 where it did not.
    pub declared_oids: Vec<u32>,
    /// What the client was told that its rows look like.
    pub columns: Option<Vec<OutputColumn>>,
    tokens: usize,
}

impl Prepared {
    /// A statement that runs at once, without being described.
    pub fn immediate(parsed: Option<&Parsed>, text: &Arc<str>, is_alone: bool) -> Self {
        let statement = parsed.map(|parsed| Arc::clone(&parsed.statement));
        Self {
            statement,
            text: Arc::clone(text),
            is_alone,
            dialect: parsed.map_or(Dialect::Postgres, |parsed| parsed.dialect),
            parameters: Vec::new(),
            declared_oids: Vec::new(),
            columns: None,
            tokens: parsed.map_or(0, |parsed| parsed.tokens),
        }
    }

    pub(super) fn data_statement(&self) -> Option<&DataStatement> {
        match self.statement.as_deref()? {
            Statement::Data(statement) => Some(statement),
            Statement::Session(_) => None,
        }
    }

    pub fn is_query(&self) -> bool {
        matches!(self.data_statement(), Some(DataStatement::Query(_)))
    }

    /// About what it takes beside its text.
    pub(super) fn bytes(&self) -> usize {
        let columns = self.columns.iter().flatten().map(|column| size_of::<OutputColumn>() + column.name.len());
        let parameters = size_of_val(&*self.parameters) + size_of_val(&*self.declared_oids);
        size_of::<Self>() + TOKEN_BYTES * self.tokens + parameters + columns.sum::<usize>()
    }

    /// A commit must run to its end, or the client could be told of a failure that did not happen.
    pub fn may_be_interrupted(&self) -> bool {
        !matches!(self.statement.as_deref(), Some(Statement::Session(SessionStatement::Commit { .. })))
    }

    /// A client decodes rows by the description that it has, so a schema change must not alter it unnoticed.
    pub(super) fn check_result(&self, columns: &[OutputColumn]) -> Result<()> {
        let same =
            |(a, b): (&OutputColumn, &OutputColumn)| a.ty.oid() == b.ty.oid() || a.ty.is_text() && b.ty.is_text();
        if self.columns.as_ref().is_none_or(|told| told.len() == columns.len() && told.iter().zip(columns).all(same)) {
            return Ok(());
        }
        Err(SqlState::FeatureNotSupported
            .error("cached plan must not change result type")
            .hint("Prepare the statement again.")
            .fql(47))
    }
}

fn no_statement(name: &str) -> SqlError {
    SqlState::InvalidStatementName.error(format!("prepared statement \"{name}\" does not exist"))
}

impl Session {
    pub fn parse_text(&self, text: &str) -> Result<Vec<Parsed>> {
        self.instance.limits.check_statement(text)?;
        let (dialect, detects_generated) = self.settings().parsing();
        parse_detecting(text, dialect, self.instance.limits.nesting_depth, detects_generated)
    }

    /// The protocol's Parse.
    pub fn parse(&mut self, name: &str, text: &Arc<str>, declared: Vec<Type>, declared_oids: Vec<u32>) -> Result<()> {
        if name.is_empty() {
            self.close_statement(name);
        }
        let statements = self.parse_text(text)?;
        if statements.len() > 1 {
            return Err(SqlState::SyntaxError.error("cannot insert multiple commands into a prepared statement"));
        }
        let prepared =
            self.describe(Prepared::immediate(statements.first(), text, true), statements.first(), declared)?;
        self.keep(name, Prepared { declared_oids, ..prepared }, false)
    }

    fn keep(&mut self, name: &str, prepared: Prepared, is_named_in_sql: bool) -> Result<()> {
        if self.statements.contains_key(name) {
            return Err(
                SqlState::DuplicatePreparedStatement.error(format!("prepared statement \"{name}\" already exists"))
            );
        }
        let (limits, mut charge) = (&self.instance.limits, None);
        if !name.is_empty() {
            limits.check_statements(self.statements.len() + usize::from(!self.statements.contains_key("")))?;
            charge = Some(self.holdings.charge_with_text(name.len() + prepared.bytes(), &prepared.text, limits)?);
        }
        self.statements
            .insert(name.to_owned(), Kept { prepared: Arc::new(prepared), is_named_in_sql, _charge: charge });
        Ok(())
    }

    fn describe(&self, prepared: Prepared, parsed: Option<&Parsed>, mut parameters: Vec<Type>) -> Result<Prepared> {
        self.check_not_failed(&prepared)?;
        parameters.resize(parameters.len().max(parsed.map_or(0, |parsed| parsed.parameter_count)), Type::Unknown);
        let mut of_data = |statement| {
            let description = describe(statement, &self.preview()?, &self.context(prepared.dialect), &parameters)?;
            parameters = description.parameters;
            Result::<_>::Ok(description.columns)
        };
        let columns = match prepared.statement.as_deref() {
            Some(Statement::Data(statement)) => of_data(statement)?,
            Some(Statement::Session(SessionStatement::Declare { query, .. })) => of_data(query).map(|_| None)?,
            _ => self.columns_of_command(&prepared)?,
        };
        let parameters = parameters.into_iter().map(|ty| if ty == Type::Unknown { Type::Text } else { ty }).collect();
        Ok(Prepared { parameters, columns, ..prepared })
    }

    /// The columns of SHOW, FETCH and EXECUTE, which depend on the session as it is now.
    pub fn columns_of_command(&self, prepared: &Prepared) -> Result<Option<Vec<OutputColumn>>> {
        Ok(match prepared.statement.as_deref() {
            Some(Statement::Session(SessionStatement::Show(name))) => Some(show_columns(name.as_deref())?),
            Some(Statement::Session(SessionStatement::Execute { name, .. })) => {
                self.named(name).ok().and_then(|(_, named)| named.columns.clone())
            }
            Some(Statement::Session(SessionStatement::Fetch { cursor, returns_rows: true, .. })) => self
                .portals
                .open_named(&cursor.name, cursor.quoted)
                .ok()
                .and_then(|(_, portal)| portal.columns().map(<[_]>::to_vec)),
            _ => None,
        })
    }

    pub fn statement(&self, name: &str) -> Result<Arc<Prepared>> {
        self.statements.get(name).map(|kept| Arc::clone(&kept.prepared)).ok_or_else(|| no_statement(name))
    }

    pub fn close_statement(&mut self, name: &str) {
        self.statements.remove(name);
    }

    fn named(&self, name: &Ident) -> Result<(&String, &Arc<Prepared>)> {
        let key =
            key_in_sql(&self.statements, &name.name, name.quoted).ok_or_else(|| no_statement(name.name.as_str()))?;
        Ok((key, &self.statements[key].prepared))
    }

    pub(super) fn prepare_named(
        &mut self,
        name: &Ident,
        types: &[TypeName],
        statement: &Parsed,
        within: &Prepared,
    ) -> Result<Reply> {
        let prepared = Prepared::immediate(Some(statement), &within.text, within.is_alone);
        let prepared = self.describe(prepared, Some(statement), types.iter().map(TypeName::ty).collect())?;
        let key = self.named(name).map_or_else(|_| name.name.to_string(), |(key, _)| key.clone());
        self.keep(&key, prepared, true).map(|()| Reply::done("PREPARE"))
    }

    pub(super) async fn execute_named(&mut self, name: &Ident, arguments: &[Expr]) -> Result<Reply> {
        let prepared = Arc::clone(self.named(name)?.1);
        if arguments.len() != prepared.parameters.len() {
            let error = SqlState::SyntaxError
                .error(format!("wrong number of parameters for prepared statement \"{}\"", name.name));
            return Err(error.with_detail(format!(
                "Expected {} parameters but got {}.",
                prepared.parameters.len(),
                arguments.len()
            )));
        }
        let statement = prepared.data_statement().ok_or_else(|| SqlError::unsupported("EXECUTE of this statement"))?;
        let (snapshot, context) = (self.preview()?, self.context(prepared.dialect));
        let values = arguments
            .iter()
            .zip(&prepared.parameters)
            .map(|(argument, ty)| evaluate_argument(argument, *ty, &snapshot, &context));
        let values = values.collect::<Result<Vec<_>>>()?;
        self.run(statement, &prepared, &values, false).await.map_err(SqlError::without_position)
    }

    pub(super) fn deallocate(&mut self, name: Option<&Ident>) -> Result<Reply> {
        let Some(name) = name else {
            self.statements.retain(|key, _| key.is_empty());
            return Ok(Reply::done("DEALLOCATE ALL"));
        };
        match self.named(name).map(|(key, _)| key.clone()) {
            Ok(key) => self.close_statement(&key),
            Err(_) if self.portals.forget(name) => {}
            Err(missing) => return Err(missing),
        }
        Ok(Reply::done("DEALLOCATE"))
    }
}
