//! Statements about the connection: transactions, settings, cursors and prepared statements.

use std::sync::Arc;

use fmgate_storage::Isolation;

use super::Parsed;
use super::ast::{DataStatement, Ident, Motion, SessionStatement, SettingsOwner, Statement, TransactionModes};
use super::lexer::Kind;
use super::parser::Parser;
use super::primary::INTERVAL_UNITS;
use crate::error::{Result, SqlState};
use crate::values::calendar::MICROS_PER_HOUR;
use crate::values::interval::Interval;
use crate::values::{IntervalStyle, interval_text};

const ISOLATION_LEVELS: &[(&str, Isolation)] = &[
    ("read uncommitted", Isolation::ReadCommitted),
    ("read committed", Isolation::ReadCommitted),
    ("repeatable read", Isolation::RepeatableRead),
    ("serializable", Isolation::Serializable),
];

impl Parser<'_> {
    pub fn session_statement(&mut self) -> Result<Option<SessionStatement>> {
        use SessionStatement as S;
        self.refuse(&["prepare transaction", "commit prepared", "rollback prepared", "set constraints"])?;
        if self.is_one_of(0, &["alter user", "alter role", "alter database"]) && self.is_one_of(3, &["set", "reset"]) {
            return self.default_setting().map(Some);
        }
        if let Some(statement) = self.housekeeping()? {
            return Ok(Some(statement));
        }
        let verbs = [
            "begin",
            "start transaction",
            "commit",
            "end",
            "rollback",
            "abort",
            "savepoint",
            "release",
            "set",
            "reset",
            "show",
            "declare",
            "open",
            "fetch",
            "move",
            "close",
            "prepare",
            "execute",
            "deallocate",
        ];
        let Some(verb) = self.take_one_of(&verbs) else { return Ok(None) };
        if ["begin", "commit", "end", "rollback", "abort"].contains(&verb) {
            self.take_one_of(&["work", "transaction"]);
        }
        Ok(Some(match verb {
            "begin" => S::Begin { modes: self.transaction_modes()?, tag: "BEGIN" },
            "start transaction" => S::Begin { modes: self.transaction_modes()?, tag: "START TRANSACTION" },
            "commit" | "end" => S::Commit { chain: self.chain() },
            "rollback" if self.take("to") => S::RollbackTo(self.name_after_optional("savepoint")?),
            "rollback" | "abort" => S::Rollback { chain: self.chain() },
            "savepoint" => S::Savepoint(self.name()?),
            "release" => S::Release(self.name_after_optional("savepoint")?),
            "set" => self.set_statement()?,
            "reset" => S::Reset(self.unless_all(Self::setting_name)?),
            "show" => S::Show(self.unless_all(Self::setting_name)?),
            "declare" => self.declare()?,
            "open" => S::Open(self.name()?),
            "fetch" | "move" => {
                let motion = self.motion()?;
                self.take_one_of(&["from", "in"]);
                S::Fetch { cursor: self.name()?, motion, returns_rows: verb == "fetch" }
            }
            "close" => S::Close(self.unless_all(Self::name)?),
            "prepare" => self.prepare()?,
            "execute" => S::Execute { name: self.name()?, arguments: self.optional_list(Self::expression)? },
            _ => {
                self.take("prepare");
                S::Deallocate(self.unless_all(Self::name)?)
            }
        }))
    }

    fn housekeeping(&mut self) -> Result<Option<SessionStatement>> {
        use SessionStatement as S;
        let already_so = [
            ("discard plans", "DISCARD PLANS"),
            ("discard sequences", "DISCARD SEQUENCES"),
            ("unlisten *", "UNLISTEN"),
            ("set session authorization default", "SET"),
            ("reset session authorization", "RESET"),
        ];
        let upkeep =
            [("checkpoint", "CHECKPOINT"), ("vacuum analyze", "VACUUM"), ("vacuum", "VACUUM"), ("analyze", "ANALYZE")];
        Ok(Some(if self.take("discard all") {
            S::DiscardAll
        } else if self.take_one_of(&["discard temporary", "discard temp"]).is_some() {
            S::DiscardTemporary
        } else if let Some(tag) = self.choose(&already_so) {
            S::AlreadySo(tag)
        } else if let Some(verb) = self.choose(&upkeep) {
            self.refuse(&["full", "freeze", "verbose"])?;
            S::Upkeep { verb, tables: if self.at_statement_end() { Vec::new() } else { self.list(Self::path)? } }
        } else {
            return Ok(None);
        }))
    }

    fn name_after_optional(&mut self, keyword: &str) -> Result<Ident> {
        if self.is_name(1) {
            self.take(keyword);
        }
        self.name()
    }

    fn unless_all<T>(&mut self, parse: fn(&mut Self) -> Result<T>) -> Result<Option<T>> {
        (!self.take("all")).then(|| parse(self)).transpose()
    }

    fn optional_list<T>(&mut self, item: fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        if self.is("(") { self.parenthesized(|parser| parser.list(item)) } else { Ok(Vec::new()) }
    }

    fn chain(&mut self) -> bool {
        self.choose(&[("and chain", true), ("and no chain", false)]).unwrap_or(false)
    }

    fn transaction_modes(&mut self) -> Result<TransactionModes> {
        let mut modes = TransactionModes::default();
        while !self.at_statement_end() {
            if self.take("isolation level") {
                let level =
                    ISOLATION_LEVELS.iter().find(|(name, _)| self.take(name)).ok_or_else(|| self.unexpected())?;
                modes.isolation = Some((level.1, level.0));
            } else if let Some(read_only) = self.choose(&[("read only", true), ("read write", false)]) {
                modes.read_only = Some(read_only);
            // A transaction that only reads never fails to serialize here, which is all that DEFERRABLE asks.
            } else if self.take_one_of(&[",", "deferrable", "not deferrable"]).is_none() {
                return Err(self.unexpected());
            }
        }
        Ok(modes)
    }

    fn setting_name(&mut self) -> Result<String> {
        let phrases = [
            ("time zone", "timezone"),
            ("transaction isolation level", "transaction_isolation"),
            ("session authorization", "session_authorization"),
            ("names", "client_encoding"),
            ("schema", "search_path"),
        ];
        self.choose(&phrases).map_or_else(|| Ok(self.path()?.to_string()), |name| Ok(name.to_owned()))
    }

    fn set_statement(&mut self) -> Result<SessionStatement> {
        if self.take("session characteristics as transaction") {
            return Ok(SessionStatement::SetTransaction { modes: self.transaction_modes()?, as_default: true });
        }
        self.refuse(&["session authorization", "transaction snapshot"])?;
        let local = self.choose(&[("local", true), ("session", false)]).unwrap_or(false);
        if self.take("transaction") {
            return Ok(SessionStatement::SetTransaction { modes: self.transaction_modes()?, as_default: false });
        }
        let (name, value) = self.setting()?;
        Ok(SessionStatement::Set { name, value, local })
    }

    fn setting(&mut self) -> Result<(String, Option<String>)> {
        let has_own_syntax =
            self.is_one_of(0, &["time zone", "names", "schema", "role"]) && !self.is_one_of(1, &["to", "="]);
        let name = self.setting_name()?;
        if !has_own_syntax {
            self.take_one_of(&["to", "="]).ok_or_else(|| self.unexpected())?;
        }
        if self.take("default")
            || has_own_syntax && self.take("local")
            || name == "client_encoding" && has_own_syntax && self.at_statement_end()
        {
            return Ok((name, None));
        } else if name == "timezone" && has_own_syntax && self.take("interval") {
            return Ok((name, Some(self.hours_east()?.to_string())));
        }
        let is_custom = name.contains('.');
        let part = |parser: &mut Self| {
            let sign = if parser.take_one_of(&["-", "+"]) == Some("-") { "-" } else { "" };
            let text = match parser.kind(0) {
                Kind::Text(text) => text.clone(),
                Kind::Word => parser.source(0).to_ascii_lowercase(),
                Kind::QuotedName(name) if name.chars().all(|c| c.is_alphanumeric() || "_/".contains(c)) => name.clone(),
                Kind::QuotedName(text) if is_custom => text.clone(),
                Kind::QuotedName(_) | Kind::Number => parser.source(0).to_owned(),
                _ => return Err(parser.unexpected()),
            };
            parser.advance();
            Ok(format!("{sign}{text}"))
        };
        let parts = self.list(part)?;
        if is_custom && parts.len() > 1 {
            return Err(SqlState::InvalidParameterValue.error(format!("SET {name} takes only one argument")));
        }
        Ok((name, Some(parts.join(", "))))
    }

    /// What follows SET TIME ZONE INTERVAL, such as `'-08:00' HOUR TO MINUTE`.
    fn hours_east(&mut self) -> Result<f64> {
        if self.is("(") {
            self.parenthesized(Self::integer)?;
        }
        let (at, mut text) = (self.at(), self.text_constant()?);
        let mut unit = self.take_one_of(INTERVAL_UNITS).unwrap_or("second");
        if self.take("to") {
            unit = self.take_one_of(INTERVAL_UNITS).ok_or_else(|| self.unexpected())?;
        }
        if text.trim().parse::<f64>().is_ok() {
            text = format!("{text} {unit}");
        }
        let span = interval_text::parse(&text, IntervalStyle::default()).map_err(|error| error.at(at))?;
        match (span, Interval::unit(unit).unwrap_or_default().micros) {
            (Interval { months: 0, days: 0, micros }, step @ 1..) => {
                Ok((micros - micros % step) as f64 / MICROS_PER_HOUR as f64)
            }
            _ => Err(SqlState::InvalidParameterValue.error("a time zone's interval cannot have days or months").at(at)),
        }
    }

    fn default_setting(&mut self) -> Result<SessionStatement> {
        self.expect("alter")?;
        let owner = match self.take_one_of(&["database", "user", "role"]) {
            Some("database") => SettingsOwner::Database(self.name()?),
            _ => SettingsOwner::Account(self.account_name()?),
        };
        if self.take("reset") {
            return Ok(SessionStatement::SetDefault { owner, name: self.unless_all(Self::setting_name)?, value: None });
        }
        self.expect("set")?;
        let (name, value) = self.setting()?;
        Ok(SessionStatement::SetDefault { owner, name: Some(name), value })
    }

    fn declare(&mut self) -> Result<SessionStatement> {
        let cursor = self.name()?;
        let (mut scroll, mut binary) = (None, false);
        // Every cursor reads a snapshot, and so is insensitive.
        while let Some(option) = self.take_one_of(&["binary", "scroll", "no scroll", "insensitive", "asensitive"]) {
            binary |= option == "binary";
            scroll = option.ends_with("scroll").then_some(option == "scroll").or(scroll);
        }
        self.expect("cursor")?;
        let hold = self.choose(&[("with hold", true), ("without hold", false)]).unwrap_or(false);
        self.expect("for")?;
        Ok(SessionStatement::Declare {
            cursor,
            scroll,
            hold,
            binary,
            query: Box::new(DataStatement::Query(self.query()?)),
        })
    }

    fn motion(&mut self) -> Result<Motion> {
        let fixed = [
            ("next", Motion::Rows(1)),
            ("prior", Motion::Rows(-1)),
            ("first", Motion::Absolute(1)),
            ("last", Motion::Absolute(-1)),
        ];
        if self.is_name(0) && (*self.kind(1) == Kind::End || self.is_at(1, ";")) {
            return Ok(Motion::Rows(1));
        } else if let Some(motion) = self.choose(&fixed) {
            return Ok(motion);
        }
        Ok(match self.take_one_of(&["absolute", "relative", "forward", "backward"]) {
            Some("absolute") => Motion::Absolute(self.integer()?),
            Some("relative") => Motion::Relative(self.integer()?),
            direction => {
                let count = if self.take("all") {
                    i64::MAX
                } else if self.is_name(0) {
                    1
                } else {
                    self.integer()?
                };
                Motion::Rows(if direction == Some("backward") { -count } else { count })
            }
        })
    }

    fn prepare(&mut self) -> Result<SessionStatement> {
        let (name, types) = (self.name()?, self.optional_list(Self::type_name)?);
        self.expect("as")?;
        let start = self.place();
        let statement = Arc::new(Statement::Data(Box::new(self.data_statement()?)));
        // The parameters are those of the prepared statement, and not of PREPARE itself.
        let parameter_count = std::mem::take(&mut self.parameter_count);
        let tokens = self.place() - start;
        Ok(SessionStatement::Prepare {
            name,
            types,
            statement: Parsed { statement, parameter_count, dialect: self.dialect, tokens },
        })
    }
}
