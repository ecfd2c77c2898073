//! SELECT and the rest of a query.

use fmgate_storage::LockWait;

use super::ast::{
    Alias, CommonTable, Expr, ExprKind, JoinCondition, JoinKind, Limit, Locking, Query, QueryBody, Select, SelectItem,
    SetOperator, SortKey, TableRef, ValuesRows,
};
use super::expression::Level;
use super::lexer::{Kind, syntax_error};
use super::parser::Parser;
use crate::error::{Result, SqlError};

const JOINS: &[(&str, JoinKind)] = &[
    ("join", JoinKind::Inner),
    ("inner join", JoinKind::Inner),
    ("left join", JoinKind::Left),
    ("left outer join", JoinKind::Left),
    ("right join", JoinKind::Right),
    ("right outer join", JoinKind::Right),
    ("full join", JoinKind::Full),
    ("full outer join", JoinKind::Full),
];

impl Parser<'_> {
    pub fn starts_query(&self, ahead: usize) -> bool {
        self.is_one_of(ahead, &["select", "values ("])
            || self.is_one_of(ahead, &["with", "table"]) && self.is_name(ahead + 1)
    }

    pub fn query(&mut self) -> Result<Query> {
        let with = self.with_clause()?;
        self.query_after(with)
    }

    pub fn query_after(&mut self, with: Vec<CommonTable>) -> Result<Query> {
        self.nested(|parser| {
            let first = parser.query_term()?;
            parser.rest_of_query(with, first)
        })
    }

    pub fn query_after_select(&mut self) -> Result<Query> {
        let first = QueryBody::Select(Box::new(self.select()?));
        self.rest_of_query(Vec::new(), first)
    }

    pub fn with_clause(&mut self) -> Result<Vec<CommonTable>> {
        let Some(recursive) = self.choose(&[("with recursive", true), ("with", false)]) else { return Ok(Vec::new()) };
        self.list(|parser| {
            let alias = Alias { name: parser.name()?, columns: parser.optional_names()? };
            parser.mentions.common_tables.push(alias.name.name.clone());
            parser.expect("as")?;
            // Both are hints for speed: a query whose result could vary is always evaluated once.
            parser.take_one_of(&["materialized", "not materialized"]);
            if parser.is_one_of(1, &["insert", "update", "delete"]) {
                return Err(SqlError::unsupported("a data-modifying statement in WITH").at(parser.at()));
            }
            Ok(CommonTable { alias, recursive, query: Box::new(parser.parenthesized(Self::query)?) })
        })
    }

    pub fn rest_of_query(&mut self, with: Vec<CommonTable>, first: QueryBody) -> Result<Query> {
        let body = self.set_operations(first)?;
        let mut query = match body {
            // `(SELECT ... FROM t) ORDER BY x` sorts the inner query, and so may name any column of t.
            QueryBody::Nested(inner) if with.is_empty() && inner.limit.is_none() && inner.offset.is_none() => *inner,
            body => Query::of(with, body),
        };
        if self.take("order by") {
            query.order_by = self.list(Self::sort_key)?;
        }
        let mut limited = false;
        loop {
            if query.offset.is_none() && self.take("offset") {
                query.offset = Some(self.expression()?);
                self.take_one_of(&["row", "rows"]);
            } else if !limited && self.is_one_of(0, &["limit", "fetch"]) {
                (query.limit, limited) = (self.limit()?, true);
            } else if self.is("for") {
                query.locking.extend(self.locking()?);
            } else {
                return Ok(query);
            }
        }
    }

    fn set_operations(&mut self, first: QueryBody) -> Result<QueryBody> {
        let mut left = self.intersections(first)?;
        loop {
            let at = self.at();
            let Some(operator) = self.choose(&[("union", SetOperator::Union), ("except", SetOperator::Except)]) else {
                return Ok(left);
            };
            let all = self.set_quantifier()?;
            let right = self.query_term().and_then(|term| self.intersections(term))?;
            left = QueryBody::SetOperation { operator, all, left: Box::new(left), right: Box::new(right), at };
        }
    }

    fn intersections(&mut self, mut left: QueryBody) -> Result<QueryBody> {
        while self.is("intersect") {
            let at = self.at();
            self.advance();
            let (all, right) = (self.set_quantifier()?, Box::new(self.query_term()?));
            left = QueryBody::SetOperation { operator: SetOperator::Intersect, all, left: Box::new(left), right, at };
        }
        Ok(left)
    }

    fn set_quantifier(&mut self) -> Result<bool> {
        self.deepen()?;
        Ok(self.choose(&[("all", true), ("distinct", false)]).unwrap_or(false))
    }

    fn query_term(&mut self) -> Result<QueryBody> {
        if self.take("select") {
            Ok(QueryBody::Select(Box::new(self.select()?)))
        } else if self.is("values") {
            // FileMaker 11 repeats the keyword before each row.
            let row = |parser: &mut Self| {
                parser.take("values");
                match parser.kind(0) {
                    Kind::Rows => parser.unparsed_rows().map(ValuesRows::Unparsed),
                    _ => parser.written_row().map(ValuesRows::One),
                }
            };
            Ok(QueryBody::Values(self.list(row)?))
        } else if self.take("table") {
            let items = vec![SelectItem::Everything { of: None, at: self.at() }];
            let from = vec![TableRef::Named { path: self.table_path()?, alias: None }];
            Ok(QueryBody::Select(Box::new(Select { items, from, ..Select::default() })))
        } else if self.is("(") {
            Ok(QueryBody::Nested(Box::new(self.parenthesized(Self::query)?)))
        } else {
            Err(self.unexpected())
        }
    }

    /// A value of INSERT or UPDATE: an expression, or `bytes AS 'file name'`.
    pub fn written_value(&mut self) -> Result<Expr> {
        let value = self.expression()?;
        Ok(match self.after("as", Self::text_constant)? {
            Some(name) => Expr { at: value.at, kind: ExprKind::File(Box::new(value), name) },
            None => value,
        })
    }

    pub fn written_row(&mut self) -> Result<Vec<Expr>> {
        self.parenthesized(|parser| parser.list(Self::written_value))
    }

    fn select(&mut self) -> Result<Select> {
        let distinct_on = if self.take("distinct on") {
            Some(self.parenthesized(|parser| parser.list(Self::expression))?)
        } else {
            self.choose(&[("distinct", true), ("all", false)]).unwrap_or(false).then(Vec::new)
        };
        if self.is("top") && *self.kind(1) == Kind::Number {
            return Err(self.unexpected().hint("Use FETCH FIRST n ROWS ONLY, or LIMIT n, at the end of the query."));
        }
        let items = self.list(Self::select_item)?;
        if self.is("into") {
            return Err(SqlError::unsupported("SELECT INTO").hint("Use CREATE TABLE AS.").at(self.at()));
        }
        let group_key = |parser: &mut Self| {
            parser.refuse(&["rollup (", "cube (", "grouping sets"])?;
            parser.expression()
        };
        let named_window = |parser: &mut Self| {
            let name = parser.name()?;
            parser.expect("as")?;
            Ok((name, parser.window()?))
        };
        Ok(Select {
            distinct_on,
            items,
            from: self.tables_after("from")?,
            filter: self.after("where", Self::expression)?,
            group_by: self.list_after("group by", group_key)?,
            having: self.after("having", Self::expression)?,
            windows: self.list_after("window", named_window)?,
        })
    }

    pub fn select_item(&mut self) -> Result<SelectItem> {
        let at = self.at();
        if self.take("*") {
            return Ok(SelectItem::Everything { of: None, at });
        }
        let parts = (0..).take_while(|part| self.is_name(2 * part) && self.is_at(2 * part + 1, ".")).count();
        if parts > 0 && self.is_at(2 * parts, "*") {
            let of = Some(self.path()?.last);
            self.expect(". *")?;
            return Ok(SelectItem::Everything { of, at });
        }
        Ok(SelectItem::Expr { expr: self.expression()?, alias: self.alias_name()? })
    }

    pub fn sort_key(&mut self) -> Result<SortKey> {
        Ok(SortKey {
            expr: self.expression()?,
            descending: self.choose(&[("asc", false), ("desc", true)]).unwrap_or(false),
            nulls_first: self.choose(&[("nulls first", true), ("nulls last", false)]),
        })
    }

    fn limit(&mut self) -> Result<Option<Limit>> {
        if self.take("limit") {
            let count = (!self.take("all")).then(|| self.expression()).transpose()?;
            return Ok(count.map(|count| Limit { count, percent: false, with_ties: false }));
        }
        self.expect("fetch")?;
        self.take_one_of(&["first", "next"]).ok_or_else(|| self.unexpected())?;
        let count = match self.is_one_of(0, &["row", "rows"]) {
            true => Expr { kind: ExprKind::Number("1".to_owned()), at: self.at() },
            false => self.expression_above(Level::Zone)?,
        };
        let percent = self.take("percent");
        self.take_one_of(&["row", "rows"]).ok_or_else(|| self.unexpected())?;
        let with_ties = self.choose(&[("only", false), ("with ties", true)]);
        let with_ties = with_ties.ok_or_else(|| self.unexpected().hint("Expected ONLY or WITH TIES."))?;
        Ok(Some(Limit { count, percent, with_ties }))
    }

    fn locking(&mut self) -> Result<Option<Locking>> {
        let at = self.at();
        if self.take("for read only") {
            return Ok(None);
        }
        self.refuse(&["for share", "for key share"])?;
        // It gets the stronger lock, which also holds up new children of the row.
        if !self.take("for no key update") {
            self.expect("for update")?;
        }
        // A repetition is locked with its row.
        let of = self.list_after("of", |parser| parser.path().and_then(|path| parser.brackets().map(|_| path)))?;
        let wait = self.choose(&[("nowait", LockWait::NoWait), ("skip locked", LockWait::SkipLocked)]);
        Ok(Some(Locking { of, wait: wait.unwrap_or(LockWait::Wait), at }))
    }

    pub fn tables_after(&mut self, keyword: &str) -> Result<Vec<TableRef>> {
        self.nested(|parser| parser.list_after(keyword, Self::joined_table))
    }

    fn joined_table(&mut self) -> Result<TableRef> {
        let first = self.table()?;
        self.joins(first)
    }

    fn joins(&mut self, mut left: TableRef) -> Result<TableRef> {
        loop {
            let at = self.at();
            let implied = self.take_one_of(&["cross", "natural"]);
            let Some(kind) = self.choose(JOINS) else {
                return if implied.is_some() { Err(self.unexpected()) } else { Ok(left) };
            };
            let mut right = self.table()?;
            let condition = match implied {
                Some("cross") => JoinCondition::Cross,
                Some(_) => JoinCondition::Natural,
                None => {
                    // `a JOIN b JOIN c ON x ON y` joins b and c first.
                    right = self.joins(right)?;
                    if self.take("using") {
                        JoinCondition::Using(self.parenthesized(|parser| parser.list(Self::name))?)
                    } else {
                        self.expect("on")?;
                        JoinCondition::On(self.expression()?)
                    }
                }
            };
            left = TableRef::Join { kind, left: Box::new(left), right: Box::new(right), condition, at };
        }
    }

    fn table(&mut self) -> Result<TableRef> {
        self.deepen()?;
        if self.take("{ oj") {
            let joined = self.joined_table()?;
            return self.expect("}").map(|()| joined);
        }
        let lateral =
            self.is("lateral") && [1, 2, 4].iter().any(|ahead| self.is_at(*ahead, "(")) && self.take("lateral");
        if self.is("(") {
            return self.parenthesized_table(lateral);
        }
        if self.is_clause_word() && !self.is_one_of(0, &["order", "group"]) || self.is_at(1, "by") {
            return Err(self.unexpected());
        }
        if self.is_one_of(0, &["pg_get_keywords ( )", "pg_catalog . pg_get_keywords ( )"]) {
            let path = self.table_path()?;
            self.expect("( )")?;
            return Ok(TableRef::Named { path, alias: self.table_alias()? });
        } else if self.is_at(1, "(") || self.is_at(1, ".") && self.is_at(3, "(") {
            let call = self.primary()?;
            return Ok(TableRef::Function {
                call,
                ordinality: self.take("with ordinality"),
                alias: self.table_alias()?,
            });
        }
        Ok(TableRef::Named { path: self.table_path()?, alias: self.table_alias()? })
    }

    fn parenthesized_table(&mut self, lateral: bool) -> Result<TableRef> {
        let inner = self.parenthesized(|parser| {
            if parser.starts_query(0) {
                return Ok(TableRef::Derived { query: Box::new(parser.query()?), lateral, alias: None });
            }
            match parser.joined_table()? {
                TableRef::Derived { query, alias: None, .. } => {
                    let query = Box::new(parser.rest_of_query(Vec::new(), QueryBody::Nested(query))?);
                    Ok(TableRef::Derived { query, lateral, alias: None })
                }
                joined => Ok(joined),
            }
        })?;
        match (inner, self.table_alias()?) {
            (TableRef::Derived { query, lateral, alias: None }, alias) => {
                Ok(TableRef::Derived { query, lateral, alias })
            }
            (joined, None) => Ok(joined),
            (joined, Some(alias)) => {
                let items = vec![SelectItem::Everything { of: None, at: alias.name.at }];
                let body = QueryBody::Select(Box::new(Select { items, from: vec![joined], ..Select::default() }));
                let query = Query::of(Vec::new(), body);
                Ok(TableRef::Derived { query: Box::new(query), lateral, alias: Some(alias) })
            }
        }
    }

    /// A table's name. ONLY changes nothing, as no table inherits from another.
    pub fn table_path(&mut self) -> Result<super::ast::Path> {
        if self.is("only") && self.is_name(1) && !self.is_one_of(1, &["where", "set"]) {
            self.advance();
        }
        if matches!(self.kind(0), Kind::Text(_)) {
            return Err(syntax_error("a table's name needs double quotes, not single ones", self.at()));
        }
        let path = self.path()?;
        self.mentions.quoted_schema |=
            path.qualifiers.last().is_some_and(|schema| schema.quoted && schema.name.as_str() == "public");
        if crate::catalog::find_table(&path).is_some() {
            self.mentions.system = true;
        } else if !self.mentions.common_tables.contains(&path.last.name) {
            self.mentions.user_object = true;
        }
        Ok(path)
    }

    fn table_alias(&mut self) -> Result<Option<Alias>> {
        self.refuse(&["tablesample"])?;
        self.alias_name()?.map(|name| Ok(Alias { name, columns: self.optional_names()? })).transpose()
    }
}
