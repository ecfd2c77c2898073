//! Generated queries.

use super::super::choices::Choose;
use super::super::kinds::Kind;
use super::window::Windows;
use super::{Case, Column, Generator, Scope};

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Plain,
    Distinct,
    DistinctOn,
    Grouped,
    Windowed,
    WindowedGroups,
}

/// A select list whose columns are c0, c1 and so on.
pub(super) fn labelled(items: &[String]) -> String {
    items.iter().enumerate().map(|(place, item)| format!("{item} AS c{place}")).collect::<Vec<_>>().join(", ")
}

impl Generator {
    pub(super) fn any_query(&mut self) -> Case {
        let kinds = self.several(3, Self::any_kind);
        let query = self.query(&kinds);
        let shared = self.maybe(8, |this| {
            let hint = this.pick(&["", "", "MATERIALIZED ", "NOT MATERIALIZED "]);
            format!(
                "WITH w AS {hint}({query}) SELECT * FROM w WHERE EXISTS (SELECT 1 FROM w) UNION ALL SELECT * FROM w"
            )
        });
        self.perhaps_ordered(shared.unwrap_or(query), kinds.len())
    }

    pub(super) fn window_query(&mut self) -> Case {
        let form = if self.chance(15) { Form::WindowedGroups } else { Form::Windowed };
        self.query_of_one_form(form)
    }

    pub(super) fn grouped_query(&mut self) -> Case {
        self.query_of_one_form(Form::Grouped)
    }

    /// Kinds come in runs, so that calls meet that share a window or an argument.
    fn query_of_one_form(&mut self, form: Form) -> Case {
        let common = self.pick(&[Kind::Big, Kind::Int, Kind::Numeric, Kind::Float, Kind::Array, Kind::Text]);
        let kinds = self.several(4, |this| if this.chance(50) { common } else { this.any_kind() });
        let query = self.select_in_form(&kinds, form);
        self.perhaps_ordered(query, kinds.len())
    }

    /// Expressions, of one table's rows or of constants.
    pub(super) fn values_query(&mut self) -> Case {
        let has_table = self.chance(70);
        let scope = if has_table { self.table_scope("t") } else { Scope::default() };
        let items = self.within(scope, |this| {
            this.several(4, |this| {
                let kind = if this.chance(30) { Kind::Bool } else { this.any_kind() };
                this.expression(kind, 3)
            })
        });
        let from = if has_table { self.one_of(&[" FROM {table} t"], 0) } else { String::new() };
        Case::of([format!("SELECT {}{from}", labelled(&items))])
    }

    pub(super) fn filters(&mut self) -> String {
        let connective = self.pick(&[" AND ", " AND ", " OR "]);
        let filters = self.within(self.table_scope("t"), |this| this.several(2, Self::filter));
        format!("{}({})", self.maybe(10, |_| "NOT ").unwrap_or(""), filters.join(connective))
    }

    /// Filters that storage can answer by itself.
    pub(super) fn scan(&mut self) -> Case {
        let table = if self.dataset.is_large { "{table}" } else { "{gen_b|gen_medium}" };
        let table = self.one_of(&[table], 0);
        if self.chance(40) {
            let counts = self.several(12, |this| format!("(SELECT count(*) FROM {table} t WHERE {})", this.filters()));
            return Case::of([format!("SELECT {}", labelled(&counts))]);
        }
        let filters = self.filters();
        let (list, end) = self.pick(&[
            ("count(*), sum(t.id), min({t.i}), {t.agg X}", ""),
            ("t.id", ""),
            ("{t.x}, t.id", " ORDER BY 1{order}, 2{order} LIMIT {1|10|100}{| OFFSET 3| OFFSET 9000}"),
        ]);
        let [list, end] = [list, end].map(|template| self.one_of(&[template], 0));
        Case { is_ordered: !end.is_empty(), ..Case::of([format!("SELECT {list} FROM {table} t WHERE {filters}{end}")]) }
    }

    fn perhaps_ordered(&mut self, query: String, columns: usize) -> Case {
        let ordered = self.maybe(30, |this| {
            let (order, limit) = (this.order_by_all(columns), this.maybe(60, Self::limit).unwrap_or(""));
            Case::of([format!("SELECT * FROM ({query}) o {order} {limit}")]).ordered()
        });
        ordered.unwrap_or(Case::of([query]))
    }

    pub(super) fn scalar_subquery(&mut self, kind: Kind) -> String {
        self.nested(|this| {
            if this.chance(40) {
                let (rows, order) = (this.select(&[kind]), this.order_by_all(1));
                let end = this.pick(&["LIMIT 1", "LIMIT 1", "LIMIT 1", "LIMIT 1 OFFSET 1"]);
                return if this.chance(8) { format!("({rows})") } else { format!("({rows} {order} {end})") };
            }
            let source = this.source();
            format!(
                "(SELECT {} {})",
                this.within(source.scope.clone(), |this| this.aggregate(kind)),
                source.clauses(&[])
            )
        })
    }

    pub(super) fn query(&mut self, kinds: &[Kind]) -> String {
        let first = self.select(kinds);
        let operators = ["UNION", "UNION ALL", "INTERSECT", "EXCEPT", "INTERSECT ALL", "EXCEPT ALL"];
        let second = self.maybe(10, |this| format!(" {} {}", this.pick(&operators), this.select(kinds)));
        let query = first + &second.unwrap_or_default();
        self.maybe(15, |this| format!("({query} {} {})", this.order_by_all(kinds.len()), this.limit())).unwrap_or(query)
    }

    pub(super) fn direction(&mut self) -> &'static str {
        self.maybe(60, |this| this.pick(&[" DESC", " DESC", " NULLS FIRST", " DESC NULLS LAST"])).unwrap_or("")
    }

    pub(super) fn limit(&mut self) -> &'static str {
        self.pick(&[
            "LIMIT 3",
            "LIMIT 2 OFFSET 1",
            "OFFSET 1",
            "OFFSET 2",
            "FETCH FIRST 2 ROWS ONLY",
            "LIMIT ALL OFFSET 1",
        ])
    }

    fn order_by_all(&mut self, columns: usize) -> String {
        let keys: Vec<_> = (1..=columns).map(|place| format!("{place}{}", self.direction())).collect();
        format!("ORDER BY {}", keys.join(", "))
    }

    fn select(&mut self, kinds: &[Kind]) -> String {
        use Form::{Distinct, DistinctOn, Grouped, Windowed, WindowedGroups};
        let forms =
            [Distinct, Distinct, DistinctOn, Grouped, Grouped, Grouped, Grouped, Windowed, Windowed, WindowedGroups];
        let form = self.maybe(50, |this| this.pick(&forms)).unwrap_or(Form::Plain);
        self.select_in_form(kinds, form)
    }

    fn select_in_form(&mut self, kinds: &[Kind], form: Form) -> String {
        self.part(|this| {
            let source = this.source();
            let (scope, grouping) = match form {
                Form::Grouped | Form::WindowedGroups => this.part(|this| this.groups(source.scope.clone(), kinds)),
                _ => (source.scope.clone(), String::new()),
            };
            let mut windows = Windows::default();
            let mut item = |this: &mut Self, place: usize, kind: Kind| match form {
                _ if this.simpler_form(1).is_some() => format!("NULL::{}", kind.name()),
                Form::Windowed | Form::WindowedGroups if place == 0 || this.chance(70) => {
                    this.window_call(kind, &mut windows)
                }
                Form::Grouped if this.chance(75) => this.own_column(kind),
                _ => this.expression(kind, if form == Form::Grouped { 1 } else { 2 }),
            };
            let items: Vec<_> = this.within(scope, |this| {
                kinds.iter().enumerate().map(|(place, kind)| this.part(|this| item(this, place, *kind))).collect()
            });
            let rest = format!("{} {}{grouping}{}", labelled(&items), source.clauses(&[]), windows.clause());
            match form {
                Form::Distinct => format!("SELECT DISTINCT {rest}"),
                Form::DistinctOn => {
                    format!("SELECT * FROM (SELECT DISTINCT ON (1) {rest} {}) d", this.order_by_all(kinds.len()))
                }
                _ => format!("SELECT {rest}"),
            }
        })
    }

    /// GROUP BY and HAVING, and what can be read after them: the keys, and aggregates of these kinds.
    fn groups(&mut self, rows: Scope, kinds: &[Kind]) -> (Scope, String) {
        let (keys, aggregates) = self.within(rows.clone(), |this| {
            let keys: Vec<_> =
                [65, 30].into_iter().filter_map(|percent| this.maybe(percent, |this| this.key(&rows))).collect();
            let aggregate = |kind: &Kind| {
                let call = this.part(|this| this.aggregate(*kind));
                // In a subquery it still belongs to this query, if it reads a column.
                let name = this.maybe(6, |_| format!("(SELECT {call})")).unwrap_or(call);
                Column { name, kind: *kind, is_local: true }
            };
            (keys, [Kind::Big].iter().chain(kinds).map(aggregate).collect::<Vec<_>>())
        });
        let names: Vec<_> = keys.iter().map(|key| key.name.clone()).collect();
        let mut clauses = if keys.is_empty() { String::new() } else { format!(" GROUP BY {}", names.join(", ")) };
        // With no keys and no aggregate in the end, it is a query of rows after all.
        let scope = Scope { columns: [aggregates, keys].concat(), key: Some(names).filter(|names| !names.is_empty()) };
        let having = |this: &mut Self| this.one_of(&["{b} > 1 OR {P}", "{b} {=} {0|1|2}", "{P}"], 2);
        if let Some(condition) = self.within(scope.clone(), |this| this.maybe(30, having)) {
            clauses += &format!(" HAVING {condition}");
        }
        (scope, clauses)
    }

    fn key(&mut self, rows: &Scope) -> Column {
        let column = self.pick(&rows.columns);
        let computed = self.maybe(25, |this| {
            let name = match column.kind {
                Kind::Int | Kind::Big => format!("({} % 2)", column.name),
                Kind::Timestamp | Kind::Instant => format!("date_trunc('day', {})", column.name),
                kind => format!("coalesce({}, {})", column.name, this.own_column(kind)),
            };
            Column { name, kind: column.kind, is_local: true }
        });
        computed.unwrap_or(column)
    }
}
