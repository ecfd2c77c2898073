//! CREATE, ALTER, DROP and TRUNCATE.

use fmgate_storage::{External, ReferentialAction};

use super::ast::{
    AlterAction, ColumnDefinition, Constraint, ConstraintKind, Definition, Expr, Ident, Lifetime, Path, RelationKind,
};
use super::expression::Level;
use super::lexer::syntax_error;
use super::parser::Parser;
use crate::error::{Result, SqlError, SqlState};
use crate::values::parse_bool;

const TABLE_CONSTRAINTS: &[&str] = &["primary key", "foreign key", "unique (", "check (", "exclude using"];
const UNSUPPORTED_OBJECTS: &[&str] = &[
    "schema",
    "sequence",
    "function",
    "procedure",
    "trigger",
    "type",
    "domain",
    "extension",
    "materialized view",
    "unlogged",
    "policy",
    "rule",
];

impl Parser<'_> {
    pub fn definition(&mut self) -> Result<Option<Definition>> {
        let Some(verb) = self.take_one_of(&["create", "alter", "drop", "truncate"]) else { return Ok(None) };
        if verb == "truncate" {
            self.take("table");
            return Ok(Some(Definition::Truncate { tables: self.list(Self::table_path)?, cascade: self.cascade() }));
        }
        let or_replace = verb == "create" && self.take("or replace");
        let unique = verb == "create" && self.take("unique");
        let temporary = ["temporary", "temp", "local temporary", "local temp", "global temporary"];
        if verb == "create" && self.take_one_of(&temporary).is_some() {
            self.refuse(&["view", "sequence"]).map_err(|_| self.unsupported_statement("create temporary"))?;
            self.expect("table")?;
            return self.create_table(Lifetime::Connection).map(Some);
        }
        self.refuse(UNSUPPORTED_OBJECTS).map_err(|_| self.unsupported_statement(verb))?;
        let kinds = [("table", RelationKind::Table), ("view", RelationKind::View), ("index", RelationKind::Index)];
        let allowed = if or_replace {
            &kinds[1..2]
        } else if unique {
            &kinds[2..]
        } else {
            &kinds[..]
        };
        if verb == "alter" && !self.is_at(2, "owner to") && self.is_one_of(0, &["view", "index"]) {
            return Err(self.unsupported_statement(verb));
        }
        let kind = self.choose(allowed).ok_or_else(|| self.unexpected())?;
        self.refuse(&["concurrently"])?;
        Ok(Some(match (verb, kind) {
            ("create", RelationKind::Table) => self.create_table(Lifetime::Permanent)?,
            ("create", RelationKind::Index) => self.create_index(unique)?,
            ("create", RelationKind::View) => {
                let (view, columns) = (self.path()?, self.optional_names()?);
                let is_security_barrier = self.after("with", |own| own.parenthesized(Self::view_option))? == Some(true);
                self.expect("as")?;
                let query = Box::new(self.with_text(Self::query)?);
                Definition::CreateView { view, or_replace, columns, is_security_barrier, query }
            }
            ("alter", _) => Definition::AlterTable {
                if_exists: self.take("if exists"),
                table: self.table_path()?,
                actions: self.list(Self::alter_action)?,
            },
            (_, RelationKind::Index) if self.take("on") || self.is_at(1, "(") => {
                let (table, mut columns) = self.indexed_columns()?;
                match (columns.pop(), columns.first()) {
                    (Some(column), None) => Definition::DropIndexOn { table, column },
                    _ => return Err(syntax_error("DROP INDEX ON takes one column", table.at())),
                }
            }
            _ => Definition::Drop {
                kind,
                if_exists: self.take("if exists"),
                names: self.list(Self::path)?,
                cascade: self.cascade(),
            },
        }))
    }

    fn unsupported_statement(&self, verb: &str) -> SqlError {
        SqlError::unsupported(format!("{verb} {}", self.source(0)).to_uppercase()).at(self.at())
    }

    fn cascade(&mut self) -> bool {
        self.choose(&[("cascade", true), ("restrict", false)]).unwrap_or(false)
    }

    fn on_commit(&mut self, lifetime: Lifetime) -> Result<Lifetime> {
        self.refuse(&["on commit delete rows"])?;
        let choices = [("on commit drop", Lifetime::Transaction), ("on commit preserve rows", Lifetime::Connection)];
        Ok(if lifetime == Lifetime::Permanent { None } else { self.choose(&choices) }.unwrap_or(lifetime))
    }

    /// `security_barrier`, which is the only one.
    fn view_option(&mut self) -> Result<bool> {
        let mut values = self.list(|parser| {
            let name = parser.name()?;
            if !name.name.is("security_barrier") {
                return Err(SqlError::unsupported(format!("the view option \"{}\"", name.name)).at(name.at));
            } else if !parser.take("=") {
                return Ok(true);
            }
            let (value, at) = (parse_bool(parser.source(0).trim_matches('\'')), parser.at());
            parser.advance();
            value.ok_or_else(|| SqlState::InvalidParameterValue.error("security_barrier must be true or false").at(at))
        })?;
        let repeated = || SqlState::InvalidParameterValue.error("security_barrier is given more than once");
        values.pop().filter(|_| values.is_empty()).ok_or_else(repeated)
    }

    fn create_table(&mut self, lifetime: Lifetime) -> Result<Definition> {
        let (if_not_exists, table) = (self.take("if not exists"), self.table_path()?);
        if self.is_one_of(0, &["as", "on commit"]) || self.is("(") && self.is_one_of(2, &[",", ") as", ") on"]) {
            let (columns, lifetime) = (self.optional_names()?, self.on_commit(lifetime)?);
            self.expect("as")?;
            let query = Box::new(self.query()?);
            let with_data = self.choose(&[("with data", true), ("with no data", false)]).unwrap_or(true);
            return Ok(Definition::CreateTableAs { table, lifetime, if_not_exists, columns, query, with_data });
        }
        let (mut columns, mut constraints) = (Vec::new(), Vec::new());
        let mut element = |parser: &mut Self| {
            parser.refuse(&["like"])?;
            match parser.table_constraint()? {
                Some(constraint) => constraints.push(constraint),
                None => columns.push(parser.column_definition()?),
            }
            Ok(())
        };
        self.parenthesized(|parser| parser.list(&mut element))?;
        // The grammar in FileMaker's guide puts NOT NULL once, after the list.
        if self.take("not null") {
            columns.iter_mut().for_each(|column| column.not_null = true);
        }
        // Segments are always filled completely.
        self.take("with ( fillfactor = 100 )");
        self.refuse(&["with (", "inherits", "partition by", "tablespace"])?;
        Ok(Definition::CreateTable { table, lifetime: self.on_commit(lifetime)?, if_not_exists, columns, constraints })
    }

    fn column_definition(&mut self) -> Result<ColumnDefinition> {
        let name = self.name()?;
        // Two editions of FileMaker's reference put the repetitions after the name.
        let early_brackets = self.brackets()?;
        let mut ty = self.type_name()?;
        if ty.system.is_some() {
            return Err(SqlError::unsupported(format!("a column of type {}", ty.element())).at(ty.at));
        }
        ty.brackets = ty.brackets.or(early_brackets);
        let mut column = ColumnDefinition {
            name,
            ty,
            not_null: false,
            global: false,
            default: None,
            external: None,
            constraints: Vec::new(),
        };
        loop {
            let at = self.at();
            let name = self.after("constraint", Self::name)?;
            self.refuse(&["check", "generated", "collate", "deferrable", "initially deferred"])?;
            if self.take("not null") {
                column.not_null = true;
            } else if self.take("global") {
                column.global = true;
            } else if self.take("default") {
                column.default = Some(self.with_text(Self::default_value)?);
            } else if self.take("external") {
                column.external = Some((self.external()?, at));
            } else if let Some(kind) = self.key_constraint()? {
                column.constraints.push(Constraint { name, columns: vec![column.name.clone()], kind, at });
            } else if self.take_one_of(&["null", "not deferrable", "initially immediate"]).is_none() {
                return if name.is_some() { Err(self.unexpected()) } else { Ok(column) };
            }
        }
    }

    /// Stops before NOT NULL and the like.
    fn default_value(&mut self) -> Result<Expr> {
        self.expression_above(Level::Membership)
    }

    fn external(&mut self) -> Result<External> {
        let base = self.text_constant()?;
        let open_folder = if self.take("secure") { None } else { self.after("open", Self::text_constant)? };
        Ok(External { base, open_folder, fewer_folders: self.take("fewer_folders") })
    }

    fn key_constraint(&mut self) -> Result<Option<ConstraintKind>> {
        Ok(match self.take_one_of(&["unique", "primary key", "references", "foreign key references"]) {
            Some("unique") => Some(ConstraintKind::Unique),
            Some("primary key") => Some(ConstraintKind::PrimaryKey),
            Some(_) => Some(self.reference()?),
            None => None,
        })
    }

    fn table_constraint(&mut self) -> Result<Option<Constraint>> {
        let at = self.at();
        let is_named = self.is("constraint") && self.is_one_of(2, TABLE_CONSTRAINTS);
        if !is_named && !self.is_one_of(0, TABLE_CONSTRAINTS) {
            return Ok(None);
        }
        let name = self.after("constraint", Self::name)?;
        self.refuse(&["check", "exclude"])?;
        let keyword = self.take_one_of(&["unique", "primary key", "foreign key"]);
        let columns = self.parenthesized(|parser| parser.list(Self::name))?;
        let kind = match keyword {
            Some("unique") => ConstraintKind::Unique,
            Some("primary key") => ConstraintKind::PrimaryKey,
            _ => self.expect("references").and_then(|()| self.reference())?,
        };
        self.refuse(&["deferrable", "initially deferred", "not valid", "include"])?;
        Ok(Some(Constraint { name, columns, kind, at }))
    }

    fn reference(&mut self) -> Result<ConstraintKind> {
        let actions = [
            ("no action", ReferentialAction::NoAction),
            ("restrict", ReferentialAction::Restrict),
            ("cascade", ReferentialAction::Cascade),
            ("set null", ReferentialAction::SetNull),
        ];
        let (parent, columns) = (self.path()?, self.optional_names()?);
        let (mut on_delete, mut on_update) = (ReferentialAction::NoAction, ReferentialAction::NoAction);
        self.take("match simple");
        loop {
            self.refuse(&[
                "match full",
                "on update cascade",
                "on update set null",
                "on update set default",
                "on delete set default",
            ])?;
            let action = match self.take_one_of(&["on delete", "on update"]) {
                Some("on delete") => &mut on_delete,
                Some(_) => &mut on_update,
                None => return Ok(ConstraintKind::ForeignKey { parent, columns, on_delete, on_update }),
            };
            *action = self.choose(&actions).ok_or_else(|| self.unexpected())?;
        }
    }

    fn alter_action(&mut self) -> Result<AlterAction> {
        self.refuse(&["rename constraint", "set schema"])?;
        Ok(if self.take("add") {
            match self.table_constraint()? {
                Some(constraint) => AlterAction::AddConstraint(constraint),
                None => {
                    self.take("column");
                    let if_not_exists = self.take("if not exists");
                    AlterAction::AddColumn { column: Box::new(self.column_definition()?), if_not_exists }
                }
            }
        } else if self.take("drop constraint") {
            AlterAction::DropConstraint {
                if_exists: self.take("if exists"),
                name: self.name()?,
                cascade: self.cascade(),
            }
        } else if self.take_one_of(&["drop column", "drop"]).is_some() {
            AlterAction::DropColumn { if_exists: self.take("if exists"), column: self.name()?, cascade: self.cascade() }
        } else if self.take("owner to") {
            AlterAction::SetOwner(self.name()?)
        } else if self.take("rename to") {
            AlterAction::Rename(self.name()?)
        } else if self.take_one_of(&["rename column", "rename"]).is_some() {
            let column = self.name()?;
            self.expect("to")?;
            AlterAction::RenameColumn(column, self.name()?)
        } else {
            self.take_one_of(&["alter column", "alter"]).ok_or_else(|| self.unexpected())?;
            let column = self.name()?;
            match self.take_one_of(&["set default", "drop default", "set not null", "drop not null"]) {
                Some("set default") => AlterAction::SetDefault(column, Some(self.with_text(Self::default_value)?)),
                Some("drop default") => AlterAction::SetDefault(column, None),
                Some(phrase) => AlterAction::SetNotNull(column, phrase == "set not null"),
                None if self.take_one_of(&["type", "set data type"]).is_some() => {
                    let ty = self.type_name()?;
                    let empties = self.take("using null");
                    if self.is("using") {
                        return Err(SqlError::unsupported("USING anything but NULL in a change of type").at(self.at()));
                    }
                    AlterAction::SetType { column, ty, empties }
                }
                None => return Err(self.unexpected()),
            }
        })
    }

    /// `CREATE INDEX [name] [ON] t.column`, or `... t (column, ...)`.
    fn create_index(&mut self, unique: bool) -> Result<Definition> {
        let if_not_exists = self.take("if not exists");
        let name = (!self.is("on") && self.is_name(1) && !self.is_at(1, "using")).then(|| self.name()).transpose()?;
        self.take("on");
        let (table, columns) = self.indexed_columns()?;
        if self.is("where") {
            return Err(SqlError::unsupported("a partial index").at(self.at()));
        }
        self.refuse(&["include", "with (", "nulls not distinct"])?;
        Ok(Definition::CreateIndex { name, if_not_exists, unique, table, columns })
    }

    fn indexed_columns(&mut self) -> Result<(Path, Vec<Ident>)> {
        let Path { mut qualifiers, last } = self.table_path()?;
        if self.take("using") && !self.take("btree") {
            return Err(SqlError::unsupported("an index method other than btree").at(self.at()));
        }
        if !self.is("(") {
            let table =
                qualifiers.pop().ok_or_else(|| self.unexpected().hint("Name the column, as in table.column."))?;
            return Ok((Path { qualifiers, last: table }, vec![last]));
        }
        let column = |parser: &mut Self| {
            if parser.is("(") || parser.is_at(1, "(") {
                return Err(SqlError::unsupported("an index on an expression").at(parser.at()));
            }
            let name = parser.name()?;
            // An index finds rows and never orders them, so either direction gives the same index.
            parser.take_one_of(&["asc", "desc"]);
            Ok(name)
        };
        Ok((Path { qualifiers, last }, self.parenthesized(|parser| parser.list(column))?))
    }
}
