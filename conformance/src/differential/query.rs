//! Generated queries. Every one has a single right answer: a limit always follows an order on all columns.

use rand::Rng;
use rand::rngs::StdRng;

use super::tables::{COLUMNS, KINDS, Kind, TABLES};

type Columns = Vec<(String, Kind)>;

pub(super) struct Generator {
    pub random: StdRng,
    /// The columns of each enclosing query, the innermost last.
    scopes: Vec<Columns>,
    aliases: u32,
    /// How many more subqueries and derived tables the statement may have.
    nestings: u32,
}

impl Generator {
    pub fn new(random: StdRng) -> Self {
        Self { random, scopes: Vec::new(), aliases: 0, nestings: 4 }
    }

    pub fn pick<'a, T>(&mut self, choices: &'a [T]) -> &'a T {
        &choices[self.random.random_range(0..choices.len())]
    }

    pub fn own_columns(&self) -> Columns {
        self.scopes.last().cloned().unwrap_or_default()
    }

    pub fn visible(&mut self) -> Columns {
        if self.random.random_bool(0.4) { self.own_columns() } else { self.scopes.concat() }
    }

    pub fn may_nest(&self) -> bool {
        self.nestings > 0
    }

    pub fn with_own_columns_only<T>(&mut self, generate: impl FnOnce(&mut Self) -> T) -> T {
        let own = vec![self.own_columns()];
        let all = std::mem::replace(&mut self.scopes, own);
        let generated = generate(self);
        self.scopes = all;
        generated
    }

    /// A statement, and whether the order of its rows is defined.
    pub fn statement(&mut self) -> (String, bool) {
        let kinds: Vec<_> = (0..self.random.random_range(1..4)).map(|_| self.any_kind()).collect();
        let query = match self.random.random_range(0..12) {
            0 => format!(
                "WITH w AS ({}) SELECT * FROM w WHERE EXISTS (SELECT 1 FROM w) UNION ALL SELECT * FROM w",
                self.query(&kinds)
            ),
            1 => {
                return (
                    self.select(
                        &[],
                        Some(&["avg({I})", "avg({N})", "sum({F})", "avg({B})", "sum({N}) / nullif(count(*), 0)"]),
                    ),
                    false,
                );
            }
            _ => self.query(&kinds),
        };
        let is_ordered = self.random.random_bool(0.3);
        (
            if is_ordered {
                format!("SELECT * FROM ({query}) o {}", self.order_and_limit(kinds.len(), false))
            } else {
                query
            },
            is_ordered,
        )
    }

    pub fn subquery(&mut self, kinds: &[Kind]) -> String {
        self.nestings = self.nestings.saturating_sub(1);
        self.query(kinds)
    }

    pub fn scalar_subquery(&mut self, kind: Kind) -> String {
        self.nestings = self.nestings.saturating_sub(1);
        if self.random.random_bool(0.4) {
            let rows = self.select(&[kind], None);
            return format!("({rows} {})", if self.random.random_ratio(1, 10) { "" } else { "ORDER BY 1 LIMIT 1" });
        }
        let source = self.enter_source();
        let aggregate = self.aggregate(kind);
        self.scopes.pop();
        format!("(SELECT {aggregate} {source})")
    }

    fn query(&mut self, kinds: &[Kind]) -> String {
        let first = self.select(kinds, None);
        match self.random.random_range(0..10) {
            0 => format!(
                "{first} {} {}",
                self.pick(&["UNION", "UNION ALL", "INTERSECT", "EXCEPT", "INTERSECT ALL", "EXCEPT ALL"]),
                self.select(kinds, None)
            ),
            1 => format!("({first} {})", self.order_and_limit(kinds.len(), true)),
            _ => first,
        }
    }

    fn order_and_limit(&mut self, columns: usize, always_limit: bool) -> String {
        let keys: Vec<_> = (1..=columns)
            .map(|place| format!("{place}{}", self.pick(&["", " DESC", " NULLS FIRST", " DESC NULLS LAST"])))
            .collect();
        let limits = ["LIMIT 3", "LIMIT 2 OFFSET 1", "OFFSET 2", "FETCH FIRST 2 ROWS ONLY", "", ""];
        format!("ORDER BY {} {}", keys.join(", "), self.pick(&limits[..if always_limit { 4 } else { 6 }]))
    }

    fn table(&mut self) -> (String, Columns) {
        self.aliases += 1;
        let alias = format!("t{}", self.aliases);
        if self.may_nest() && self.random.random_ratio(1, 6) {
            let kinds = [Kind::Int, self.any_kind(), self.any_kind()];
            let columns = kinds.iter().enumerate().map(|(place, kind)| (format!("{alias}.c{place}"), *kind)).collect();
            return (format!("({}) {alias}", self.subquery(&kinds)), columns);
        }
        let columns = [("id", Kind::Int)].into_iter().chain(COLUMNS.into_iter().zip(KINDS));
        (
            format!("{} {alias}", self.pick(&TABLES)),
            columns.map(|(name, kind)| (format!("{alias}.{name}"), kind)).collect(),
        )
    }

    /// FROM and WHERE. The caller pops the scope that this pushes.
    fn enter_source(&mut self) -> String {
        let (mut from, mut columns) = self.table();
        for _ in 0..*self.pick(if self.scopes.is_empty() { &[0, 0, 1, 1, 2][..] } else { &[0, 0, 0, 1] }) {
            let (table, more) = self.table();
            let equality = self.equality(&columns, &more);
            columns.extend(more);
            self.scopes.push(columns.clone());
            let kind = *self.pick(&["JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]);
            let on = match self.random.random_range(0..4) {
                _ if kind == "FULL JOIN" => equality,
                0 => self.expression(Kind::Bool, 2),
                1 => format!("{equality} AND {}", self.expression(Kind::Bool, 1)),
                _ => equality,
            };
            self.scopes.pop();
            from += &format!(" {kind} {table} ON {on}");
        }
        let outer = self.scopes.concat();
        let mut terms: Vec<_> = (!outer.is_empty() && self.random.random_bool(0.5))
            .then(|| self.equality(&columns, &outer))
            .into_iter()
            .collect();
        self.scopes.push(columns);
        terms.extend(self.random.random_bool(0.6).then(|| self.expression(Kind::Bool, 2)));
        format!("FROM {from}{}{}", if terms.is_empty() { "" } else { " WHERE " }, terms.join(" AND "))
    }

    fn equality(&mut self, left: &Columns, right: &Columns) -> String {
        let pairs = left
            .iter()
            .flat_map(|a| right.iter().filter(move |b| a.1 == b.1).map(move |b| format!("{} = {}", a.0, b.0)));
        let pairs: Vec<_> = pairs.collect();
        if pairs.is_empty() { "true".to_owned() } else { self.pick(&pairs).clone() }
    }

    /// With `inexact`, one of those aggregates is the select list. Their last digits may differ, so nothing is built on them.
    fn select(&mut self, kinds: &[Kind], inexact: Option<&[&str]>) -> String {
        let source = self.enter_source();
        let (mut items, mut rest) = (Vec::new(), String::new());
        let shape = self.random.random_range(0..10);
        if let Some(templates) = inexact {
            let holes = [("{I}", Kind::Int), ("{N}", Kind::Numeric), ("{F}", Kind::Float), ("{B}", Kind::Big)];
            let template = (*self.pick(templates)).to_owned();
            items.push(
                holes.into_iter().fold(template, |text, (hole, kind)| text.replace(hole, &self.expression(kind, 0))),
            );
        } else if shape < 3 {
            let own = self.own_columns();
            let keys: Columns = (0..shape).map(|_| self.pick(&own).clone()).collect();
            items = kinds.iter().map(|kind| self.aggregate(*kind)).collect();
            let count = self.aggregate(Kind::Big);
            self.scopes.pop();
            self.scopes.push(keys.clone());
            if !keys.is_empty() {
                items[0] = self.expression(kinds[0], 1);
                rest =
                    format!(" GROUP BY {}", keys.iter().map(|(name, _)| name.clone()).collect::<Vec<_>>().join(", "));
            }
            if self.random.random_ratio(1, 3) {
                rest += &format!(" HAVING {count} > 1 OR {}", self.expression(Kind::Bool, 2));
            }
        } else {
            items = kinds.iter().map(|kind| self.expression(*kind, 2)).collect();
            if shape == 3 {
                items[0] = self.window(kinds[0]);
            }
        }
        self.scopes.pop();
        let items: Vec<_> = items.iter().enumerate().map(|(place, item)| format!("{item} AS c{place}")).collect();
        format!("SELECT {}{} {source}{rest}", if shape == 4 { "DISTINCT " } else { "" }, items.join(", "))
    }
}
