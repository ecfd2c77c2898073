//! Generated FROM and WHERE clauses.

use super::super::choices::Choose;
use super::super::kinds::Kind;
use super::super::tables::TABLES;
use super::{Column, Generator, Scope};

pub(super) struct Source {
    pub from: String,
    pub conditions: Vec<String>,
    pub scope: Scope,
}

impl Source {
    /// FROM and WHERE, with these conditions too.
    pub fn clauses(&self, more: &[&str]) -> String {
        let conditions: Vec<_> = self.conditions.iter().map(String::as_str).chain(more.iter().copied()).collect();
        format!("FROM {}{}{}", self.from, if conditions.is_empty() { "" } else { " WHERE " }, conditions.join(" AND "))
    }
}

impl Generator {
    pub(super) fn table_scope(&self, alias: &str) -> Scope {
        let columns = self.dataset.columns().iter().map(|(name, kind)| Column::new(format!("{alias}.{name}"), *kind));
        Scope { columns: columns.collect(), key: Some(vec![format!("{alias}.id")]) }
    }

    pub(super) fn source(&mut self) -> Source {
        self.part(|this| {
            let (is_outermost, is_large) = (this.scopes.is_empty(), this.dataset.is_large);
            let (from, scope) = this.table(is_outermost || !is_large, "");
            let mut source = Source { from, conditions: Vec::new(), scope };
            let joins: &[_] = match (is_outermost, is_large) {
                (true, false) => &[45, 25],
                (true, true) => &[35, 10],
                (false, false) => &[20],
                (false, true) => &[],
            };
            for percent in joins {
                this.maybe(*percent, |this| this.join(&mut source));
            }
            let outer = Self::inherited_columns(&this.scopes);
            let correlation = match (is_outermost, is_large) {
                (true, _) => None,
                (false, true) => {
                    Some(format!("{} = {}", source.scope.columns[0].name, this.column_among(outer, Kind::Int)))
                }
                (false, false) => this.maybe(50, |this| this.equality(&source.scope.columns, &outer)),
            };
            let conditions = this.within(source.scope.clone(), |this| {
                let filter = this.maybe(if is_outermost && is_large { 80 } else { 0 }, Self::filter);
                [correlation, filter, this.maybe(45, |this| this.expression(Kind::Bool, 2))]
            });
            Source { conditions: conditions.into_iter().flatten().collect(), ..source }
        })
    }

    /// A table, or perhaps a query after this keyword.
    fn table(&mut self, may_be_derived: bool, keyword: &str) -> (String, Scope) {
        self.aliases += 1;
        let (alias, name) =
            (format!("t{}", self.aliases), self.pick(&TABLES[..if self.dataset.is_large { 2 } else { 3 }]));
        let percent = if self.nests(20) && may_be_derived { 100 } else { 0 };
        let derived = self.maybe(percent, |this| {
            let kinds = [Kind::Int, this.any_kind(), this.any_kind()];
            let columns = kinds.iter().enumerate().map(|(place, kind)| Column::new(format!("{alias}.c{place}"), *kind));
            let scope = Scope { columns: columns.collect(), key: None };
            (format!("{keyword}({}) {alias}", this.nested(|this| this.query(&kinds))), scope)
        });
        derived.unwrap_or_else(|| (format!("{name} {alias}"), self.table_scope(&alias)))
    }

    fn join(&mut self, source: &mut Source) {
        let (kind, is_large) =
            (self.pick(&["JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]), self.dataset.is_large);
        let (table, scope) = match self.chance(40) && ["JOIN", "LEFT JOIN"].contains(&kind) {
            true => self.within(source.scope.clone(), |this| this.table(!is_large, "LATERAL ")),
            false => self.table(!is_large, ""),
        };
        let equality = match is_large {
            true => {
                format!("{} = {}", self.column_among(source.scope.columns.clone(), Kind::Int), scope.columns[0].name)
            }
            false => self.equality(&source.scope.columns, &scope.columns),
        };
        source.scope.columns.extend(scope.columns);
        source.scope.key = source.scope.key.take().zip(scope.key).map(|(left, right)| [left, right].concat());
        let on = self.within(source.scope.clone(), |this| {
            // PostgreSQL's FULL JOIN needs an equality.
            this.maybe(if kind == "FULL JOIN" { 0 } else { 50 }, |this| match this.chance(50) && !is_large {
                true => this.expression(Kind::Bool, 2),
                false => format!("{equality} AND {}", this.expression(Kind::Bool, 1)),
            })
        });
        source.from += &format!(" {kind} {table} ON {}", on.unwrap_or(equality));
    }

    fn equality(&mut self, left: &[Column], right: &[Column]) -> String {
        let pairs = left.iter().flat_map(|a| right.iter().filter(move |b| a.kind == b.kind).map(move |b| (a, b)));
        let pairs: Vec<_> = pairs.map(|(a, b)| format!("{} = {}", a.name, b.name)).collect();
        if pairs.is_empty() { "true".to_owned() } else { self.pick(&pairs) }
    }
}
