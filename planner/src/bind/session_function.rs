//! Functions of the connection and the clock. They become constants, so a plan holds no connection state.

use std::time::Duration;

use datafusion::logical_expr::JoinType;
use datafusion::scalar::ScalarValue;

use super::{Binder, Variable};
use crate::context::Locale;
use crate::error::{Result, SqlError, SqlState};
use crate::relation::{Node, Rel};
use crate::scalar::Scalar;
use crate::types::Type;
use crate::values::calendar::{MICROS_PER_SECOND, Timestamp};

/// The PostgreSQL version that clients are told, and that fmgate is compared with.
pub const POSTGRES_VERSION: &str = "15.0";

impl Binder<'_> {
    /// FileMaker's clock: the statement's time on the wall, in whole seconds.
    fn filemaker_clock(&self) -> Timestamp {
        let clock = self.locale.zone.wall_clock(Timestamp(self.context.statement_start));
        Timestamp(clock.0 - clock.0.rem_euclid(MICROS_PER_SECOND))
    }

    /// A function that is written without parentheses.
    pub(super) fn bare_function(&mut self, word: &str) -> Result<Option<Scalar>> {
        let (value, locale) = (self.bare_value(word)?, self.locale);
        Ok(value.map(|constant| self.constant_or(constant, || Variable::Clock(word.to_owned(), locale))))
    }

    /// The value that such a function has now.
    pub(crate) fn clock(&mut self, word: &str, locale: Locale) -> Result<ScalarValue> {
        let value = self.in_locale(locale, |binder| binder.bare_value(word))?;
        value.ok_or_else(|| SqlError::internal("no such function"))?.required_value(word)
    }

    fn bare_value(&mut self, word: &str) -> Result<Option<Scalar>> {
        let local = self.locale.zone.wall_clock(Timestamp(self.context.transaction_start));
        let (filemaker, is_filemaker) = (self.filemaker_clock(), self.is_filemaker());
        let value = match word {
            "user" | "username" | "current_user" | "session_user" | "current_role" => {
                Scalar::text(self.context.user.as_str())
            }
            "current_catalog" => Scalar::text(self.context.database_name.as_str()),
            "current_schema" => Scalar::text(if self.context.searches_public { "public" } else { "pg_catalog" }),
            "current_date" if !is_filemaker => Scalar::of(local.date(), Type::Date)?,
            "current_time" if !is_filemaker => Scalar::of(local.time(), Type::Time)?,
            "current_timestamp" if !is_filemaker => {
                Scalar::of(Timestamp(self.context.transaction_start), Type::TimestampTz)?
            }
            "now()" => Scalar::of(Timestamp(self.context.transaction_start), Type::TimestampTz)?,
            "localtime" => Scalar::of(local.time(), Type::Time)?,
            "localtimestamp" => Scalar::of(local, Type::Timestamp)?,
            "current_date" | "curdate" | "today" => Scalar::of(filemaker.date(), Type::Date)?,
            "current_time" | "curtime" => Scalar::of(filemaker.time(), Type::Time)?,
            "current_timestamp" | "curtimestamp" => Scalar::of(filemaker, Type::Timestamp)?,
            "timeval" => self.printed(Scalar::of(filemaker.time(), Type::Time)?)?,
            _ => return Ok(None),
        };
        Ok(Some(value))
    }

    pub(super) fn session_function(&mut self, name: &str, arguments: &[Scalar]) -> Result<Option<Scalar>> {
        let value = match (name, arguments) {
            ("date", []) => return self.bare_function("today"),
            ("time", []) => return self.bare_function("timeval"),
            ("timestamp", []) => return self.bare_function("curtimestamp"),
            ("current_database" | "database", []) => return self.bare_function("current_catalog"),
            ("now" | "transaction_timestamp", []) => return self.bare_function("now()"),
            ("statement_timestamp", []) => Scalar::of(Timestamp(self.context.statement_start), Type::TimestampTz)?,
            ("version", []) => {
                Scalar::text(format!("PostgreSQL {POSTGRES_VERSION} (fmgate {}), 64-bit", env!("CARGO_PKG_VERSION")))
            }
            ("pg_backend_pid", []) => Scalar::of(i64::from(self.context.process_id), Type::Int4)?,
            ("pg_typeof", [value]) => {
                Scalar::of(i64::from(value.ty.oid()), Type::System(crate::types::System::RegType))?
            }
            ("current_setting", [name] | [name, _]) => self.setting(name, arguments.get(1))?,
            ("set_config", [_, _, _]) => self.set_config(arguments)?,
            ("pg_sleep", [seconds]) => self.sleep(seconds)?,
            (_, []) => return self.bare_function(name),
            _ => return Ok(None),
        };
        self.footprint.is_momentary = true;
        Ok(Some(value))
    }

    /// It takes effect once, when the statement has run, so it cannot depend on rows.
    fn set_config(&mut self, arguments: &[Scalar]) -> Result<Scalar> {
        if self.levels.len() > 2 || !self.views.is_empty() || !self.level().scope.tables.is_empty() {
            return Err(SqlError::unsupported("set_config in a subquery or a query with FROM"));
        }
        let [name, value] = [0, 1].map(|place| self.keep_text(arguments[place].clone()).required_value("a setting"));
        let is_local = self.coerce(arguments[2].clone(), Type::Bool)?.required_value("a setting")? == true.into();
        let (name, value) = (name?, value?);
        let Some(name) = name.try_as_str().flatten() else { return Ok(Scalar::null(Type::Text)) };
        // NULL resets it.
        let value =
            value.try_as_str().flatten().map_or_else(|| self.context.connection.initial_setting(name), Into::into);
        let shown = self.context.connection.setting_after(name, &value)?;
        self.footprint.settings.push((name.to_owned(), value, is_local));
        Ok(Scalar::text(shown))
    }

    fn setting(&mut self, name: &Scalar, missing_ok: Option<&Scalar>) -> Result<Scalar> {
        let name = self.keep_text(name.clone()).required_value("a setting's name")?;
        let Some(name) = name.try_as_str().flatten() else { return Ok(Scalar::null(Type::Text)) };
        if let Some((_, value, _)) = self.footprint.settings.iter().rfind(|(set, ..)| set.eq_ignore_ascii_case(name)) {
            return self.context.connection.setting_after(name, value).map(Scalar::text);
        }
        match self.context.connection.setting(name) {
            Some(value) => Ok(Scalar::text(value)),
            // A custom setting may have been made by the time that the statement runs.
            None if self.only_describes => Ok(Scalar::null(Type::Text)),
            None if missing_ok.is_some_and(|flag| flag.expr == Scalar::bool(true).expr) => Ok(Scalar::null(Type::Text)),
            None => Err(SqlState::UndefinedObject.error(format!("unrecognized configuration parameter \"{name}\""))),
        }
    }

    /// The wait is a one-row relation, so it holds no thread and can be cancelled.
    fn sleep(&mut self, seconds: &Scalar) -> Result<Scalar> {
        if !self.level().scope.tables.is_empty() {
            return Err(SqlError::unsupported("pg_sleep in a query with FROM"));
        }
        let seconds = self.coerce(seconds.clone(), Type::Float8)?.required_value("a time to sleep")?;
        let duration = f64::try_from(seconds).ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let woken = self.names.column("slept", Type::Text);
        self.defer(
            JoinType::Left,
            Rel::new(Node::Sleep(duration.unwrap_or_default()), vec![woken.clone()]),
            Scalar::bool(true).expr,
        );
        Ok(woken.scalar())
    }
}
