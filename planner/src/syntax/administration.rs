//! Databases, accounts, privileges and comments.

use fmgate_storage::Privilege;

use super::ast::{AccountOptions, Commented, Definition, Grant, Granted, Ident, Path, RelationKind};
use super::parser::Parser;
use crate::access::{DATABASE_PRIVILEGES, TABLE_PRIVILEGES, spelling};
use crate::error::{Result, SqlError, SqlState};

/// They ask for what every account is anyway.
const USUAL_ACCOUNT_OPTIONS: &[&str] =
    &["with", "nocreatedb", "nocreaterole", "noreplication", "nobypassrls", "inherit", "connection limit - 1"];

impl Parser<'_> {
    pub fn administration(&mut self) -> Result<Option<Definition>> {
        let starts = [
            "create database",
            "drop database",
            "create user",
            "create role",
            "alter user",
            "alter role",
            "drop user",
            "drop role",
            "alter default privileges",
            "grant",
            "revoke",
            "comment on",
        ];
        self.refuse(&["alter database", "drop owned"])?;
        let Some(start) = self.take_one_of(&starts) else { return Ok(None) };
        Ok(Some(match start {
            "create database" => Definition::CreateDatabase(self.database_with_options()?),
            "drop database" => Definition::DropDatabase { if_exists: self.take("if exists"), name: self.name()? },
            "create user" | "create role" => {
                let (name, mut options) = (self.name()?, self.account_options()?);
                options.may_log_in.get_or_insert(start == "create user");
                Definition::CreateAccount(name, options)
            }
            "alter user" | "alter role" => Definition::AlterAccount(self.account_name()?, self.account_options()?),
            "drop user" | "drop role" => {
                Definition::DropAccounts { if_exists: self.take("if exists"), names: self.list(Self::name)? }
            }
            "grant" | "revoke" => Definition::Grant(self.grant(start == "revoke", None)?),
            "comment on" => self.comment()?,
            _ => {
                let mut creator = None;
                while let Some(option) = self.take_one_of(&["for role", "for user", "in schema"]) {
                    if option == "in schema" { self.public_schema()? } else { creator = self.account_name()? }
                }
                let revoke = self.choose(&[("grant", false), ("revoke", true)]).ok_or_else(|| self.unexpected())?;
                Definition::Grant(self.grant(revoke, Some(Granted::FutureRelations(creator)))?)
            }
        }))
    }

    /// `None` is the connection's own account.
    pub fn account_name(&mut self) -> Result<Option<Ident>> {
        self.take_one_of(&["current_user", "session_user", "current_role"]).is_none().then(|| self.name()).transpose()
    }

    fn database_with_options(&mut self) -> Result<Ident> {
        let name = self.name()?;
        self.take("with");
        while !self.at_statement_end() {
            let option = self.name()?;
            self.take("=");
            let value = if self.is_name(0) { self.name()?.name.to_string() } else { self.text_constant()? };
            let is_usual = option.name.is("encoding") && value.replace('-', "").eq_ignore_ascii_case("utf8")
                || option.name.is("template") && ["template0", "template1"].contains(&value.as_str());
            if !is_usual {
                return Err(SqlError::unsupported(format!("this {} of a database", option.name)).at(option.at));
            }
        }
        Ok(name)
    }

    fn account_options(&mut self) -> Result<AccountOptions> {
        let mut options = AccountOptions::default();
        while !self.at_statement_end() {
            if self.take_one_of(&["password", "encrypted password"]).is_some() {
                options.password = Some((!self.take("null")).then(|| self.text_constant()).transpose()?);
            } else if let Some(is_superuser) = self.choose(&[("superuser", true), ("nosuperuser", false)]) {
                options.is_superuser = Some(is_superuser);
            } else if let Some(may_log_in) = self.choose(&[("login", true), ("nologin", false)]) {
                options.may_log_in = Some(may_log_in);
            } else if self.take_one_of(USUAL_ACCOUNT_OPTIONS).is_none() {
                self.refuse(&["createdb", "createrole", "replication", "bypassrls", "noinherit", "connection limit"])?;
                self.refuse(&["valid until", "in role", "in database", "role", "admin", "rename to"])?;
                return Err(self.unexpected());
            }
        }
        Ok(options)
    }

    fn public_schema(&mut self) -> Result<()> {
        match self.name()? {
            schema if schema.name.is("public") => Ok(()),
            other => {
                Err(SqlState::InvalidSchemaName.error(format!("schema \"{}\" does not exist", other.name)).at(other.at))
            }
        }
    }

    fn grant(&mut self, revoke: bool, future: Option<Granted>) -> Result<Grant> {
        self.refuse(&["grant option for"])?;
        let words =
            if self.take_one_of(&["all privileges", "all"]).is_some() { Vec::new() } else { self.list(Self::name)? };
        if self.is("(") {
            return Err(SqlError::unsupported("a privilege on some columns")
                .hint("Grant SELECT on a view of them.")
                .at(self.at()));
        } else if self.is_one_of(0, &["to", "from"]) {
            return Err(SqlError::unsupported("membership in a role")
                .hint("Grant the privileges to each account.")
                .at(self.at()));
        }
        self.expect("on")?;
        self.refuse(&["sequence", "sequences", "all sequences", "function", "functions", "all functions"])?;
        // Whoever may connect may use the schema and have temporary tables, so granting that changes nothing.
        let (on, known, implied): (_, &[Privilege], &[&str]) = if let Some(future) = future {
            self.expect("tables").map(|()| (future, TABLE_PRIVILEGES, [].as_slice()))?
        } else if self.take("database") {
            (Granted::Databases(self.list(Self::name)?), DATABASE_PRIVILEGES, &["temp", "temporary"])
        } else if self.take("schema") {
            self.public_schema()?;
            (Granted::Databases(Vec::new()), &[Privilege::Create], &["usage"])
        } else if self.take("all tables in schema") {
            self.public_schema()?;
            (Granted::AllRelations, TABLE_PRIVILEGES, &[])
        } else {
            self.take("table");
            (Granted::Relations(self.list(Self::path)?), TABLE_PRIVILEGES, &[])
        };
        let mut privileges = if words.is_empty() { known.to_vec() } else { Vec::new() };
        for word in words {
            match known.iter().find(|privilege| word.name.is(spelling(**privilege).0)) {
                Some(privilege) => privileges.push(*privilege),
                None if !implied.iter().any(|implied| word.name.is(implied)) => {
                    return Err(SqlState::InvalidGrantOperation
                        .error(format!("invalid privilege type {} here", word.name))
                        .at(word.at));
                }
                None if revoke => {
                    return Err(SqlError::unsupported(format!("revoking {}", word.name))
                        .hint("Revoke CONNECT.")
                        .at(word.at));
                }
                None => {}
            }
        }
        self.expect(if revoke { "from" } else { "to" })?;
        let accounts = self.list(|parser| (!parser.take("public")).then(|| parser.name()).transpose())?;
        self.refuse(&["with grant option", "granted by"])?;
        // Nobody can pass a privilege on, so there is nothing to cascade to.
        self.take_one_of(if revoke { &["cascade", "restrict"] } else { &[] });
        Ok(Grant { revoke, privileges, on, accounts })
    }

    fn comment(&mut self) -> Result<Definition> {
        let kinds = [("table", RelationKind::Table), ("view", RelationKind::View), ("index", RelationKind::Index)];
        let on = if let Some(kind) = self.choose(&kinds) {
            Commented::Relation(kind, self.path()?)
        } else if self.take("database") {
            Commented::Database(self.name()?)
        } else if self.take("column") {
            let Path { mut qualifiers, last } = self.path()?;
            let table = qualifiers.pop().ok_or_else(|| self.unexpected().hint("Name the column as table.column."))?;
            Commented::Column(Path { qualifiers, last: table }, last)
        } else {
            return Err(SqlError::unsupported(format!("COMMENT ON {}", self.source(0).to_uppercase())).at(self.at()));
        };
        self.expect("is")?;
        Ok(Definition::Comment(on, (!self.take("null")).then(|| self.text_constant()).transpose()?))
    }
}
