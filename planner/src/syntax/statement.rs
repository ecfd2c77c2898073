//! Which statement it is, and INSERT, UPDATE and DELETE.

use super::ast::{ChosenRows, CommonTable, DataStatement, Delete, Expr, Insert, OnConflict, Statement, Target, Update};
use super::lexer::syntax_error;
use super::parser::Parser;
use crate::error::{Result, SqlError};

const UNSUPPORTED_STATEMENTS: &[&str] =
    &["merge", "call", "do", "listen", "notify", "lock", "reindex", "cluster", "refresh", "reassign"];

impl Parser<'_> {
    pub fn statement(&mut self) -> Result<Statement> {
        self.refuse(UNSUPPORTED_STATEMENTS)?;
        Ok(match self.session_statement()? {
            Some(statement) => Statement::Session(statement),
            None if self.take("copy") => Statement::Data(Box::new(self.copy()?)),
            None => Statement::Data(Box::new(self.data_statement()?)),
        })
    }

    pub fn data_statement(&mut self) -> Result<DataStatement> {
        if self.take("explain") {
            return self.explain();
        } else if let Some(definition) =
            self.administration()?.map_or_else(|| self.definition(), |found| Ok(Some(found)))?
        {
            self.mentions.user_object = true;
            return Ok(DataStatement::Define(definition));
        }
        self.query_or_write()
    }

    pub fn query_or_write(&mut self) -> Result<DataStatement> {
        let with = self.with_clause()?;
        Ok(match self.take_one_of(&["insert", "update", "delete"]) {
            Some("insert") => DataStatement::Insert(self.insert(with)?),
            Some("update") => DataStatement::Update(self.update(with)?),
            Some(_) => DataStatement::Delete(self.delete(with)?),
            None => DataStatement::Query(self.query_after(with)?),
        })
    }

    fn explain(&mut self) -> Result<DataStatement> {
        let mut analyze = self.take_one_of(&["analyze", "analyse"]).is_some();
        if self.is("(") && !self.starts_query(1) && !self.is_at(1, "(") {
            let mut option = |parser: &mut Self| {
                let at = parser.at();
                let name = parser.name()?.name;
                let off = parser.take_one_of(&["false", "off", "0"]).is_some();
                parser.take_one_of(&["true", "on", "1"]);
                if name.is("analyze") {
                    analyze = !off;
                } else if !(off || name.is("format") && parser.take("text")) {
                    return Err(SqlError::unsupported(format!("this EXPLAIN option, {name},")).at(at));
                }
                Ok(())
            };
            self.parenthesized(|parser| parser.list(&mut option))?;
        }
        self.refuse(&["verbose"])?;
        if self.is_one_of(0, &["explain", "create", "alter", "drop", "truncate", "comment", "grant", "revoke"]) {
            return Err(self.unexpected().hint("EXPLAIN takes SELECT, INSERT, UPDATE or DELETE."));
        }
        Ok(DataStatement::Explain { analyze, statement: Box::new(self.data_statement()?) })
    }

    fn insert(&mut self, with: Vec<CommonTable>) -> Result<Insert> {
        self.expect("into")?;
        let (table, alias) = (self.table_path()?, self.after("as", Self::name)?);
        let has_targets = self.is("(") && !self.starts_query(1) && !self.is_at(1, "(");
        Ok(Insert {
            with,
            table,
            alias,
            targets: if has_targets { self.parenthesized(|parser| parser.list(Self::target))? } else { Vec::new() },
            source: (!self.take("default values")).then(|| self.query()).transpose()?,
            on_conflict: self.after("on conflict", Self::on_conflict)?,
            returning: self.list_after("returning", Self::select_item)?,
        })
    }

    fn on_conflict(&mut self) -> Result<OnConflict> {
        let at = self.at();
        let (columns, constraint) = (self.optional_names()?, self.after("on constraint", Self::name)?);
        if self.take("do nothing") {
            return Ok(OnConflict { columns, constraint, assignments: Vec::new(), filter: None, at });
        }
        self.expect("do update")?;
        if columns.is_empty() && constraint.is_none() {
            return Err(syntax_error("ON CONFLICT DO UPDATE requires inference specification or constraint name", at));
        }
        let assignments = self.assignments()?;
        Ok(OnConflict { columns, constraint, assignments, filter: self.after("where", Self::expression)?, at })
    }

    pub fn target(&mut self) -> Result<Target> {
        let path = self.path()?;
        let repetition = self.after("[", |parser| {
            let number = parser.expression()?;
            parser.expect("]").map(|()| number)
        })?;
        Ok(Target { column: path, repetition })
    }

    fn assignments(&mut self) -> Result<Vec<(Target, Expr)>> {
        self.expect("set")?;
        let assignment = |parser: &mut Self| {
            let at = parser.at();
            let several = parser.is("(");
            let targets = if several {
                parser.parenthesized(|parser| parser.list(Self::target))?
            } else {
                vec![parser.target()?]
            };
            parser.expect("=")?;
            let values = if targets.len() > 1 {
                parser.take("row");
                if parser.starts_query(1) {
                    return Err(SqlError::unsupported("setting several columns from one subquery").at(parser.at()));
                }
                parser.parenthesized(|parser| parser.list(Self::written_value))?
            } else {
                vec![parser.written_value()?]
            };
            if targets.len() != values.len() {
                return Err(syntax_error("number of columns does not match number of values", at));
            }
            Ok(targets.into_iter().zip(values))
        };
        Ok(self.list(assignment)?.into_iter().flatten().collect())
    }

    fn update(&mut self, with: Vec<CommonTable>) -> Result<Update> {
        let mut rows = self.written_table(with)?;
        let assignments = self.assignments()?;
        self.choose_rows(&mut rows, "from")?;
        Ok(Update { rows, assignments })
    }

    fn delete(&mut self, with: Vec<CommonTable>) -> Result<Delete> {
        self.expect("from")?;
        let mut rows = self.written_table(with)?;
        self.choose_rows(&mut rows, "using")?;
        Ok(Delete { rows })
    }

    fn written_table(&mut self, with: Vec<CommonTable>) -> Result<ChosenRows> {
        let (table, alias) = (self.table_path()?, self.alias_name()?);
        Ok(ChosenRows { with, table, alias, joined: Vec::new(), filter: None, cursor: None, returning: Vec::new() })
    }

    fn choose_rows(&mut self, rows: &mut ChosenRows, join_keyword: &str) -> Result<()> {
        rows.joined = self.tables_after(join_keyword)?;
        rows.cursor = self.after("where current of", Self::name)?;
        if rows.cursor.is_none() {
            rows.filter = self.after("where", Self::expression)?;
        }
        rows.returning = self.list_after("returning", Self::select_item)?;
        Ok(())
    }
}
