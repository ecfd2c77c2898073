//! Pairs of queries that must have the same answer, whatever each expression in them means. They test the
//! `filemaker` dialect, for which no other server can vouch.

use super::super::choices::Choose;
use super::super::kinds::Kind;
use super::query::labelled;
use super::{Case, Column, Generator, Scope};

/// Two queries, with ` == ` between them.
pub(super) const EQUIVALENTS: &[&str] = &[
    "SELECT t.id FROM {table$1} t WHERE {t.X$1} IN (SELECT {u.X$2} FROM {table$2} u WHERE {t,u.P$1}) == \
     SELECT t.id FROM {table$1} t WHERE EXISTS (SELECT 1 FROM {table$2} u WHERE {t,u.P$1} AND {t.X$1} = {u.X$2})",
    "SELECT t.id FROM {table$1} t WHERE {t.X$1} {=$1} ALL (SELECT {u.X$2} FROM {table$2} u) == \
     SELECT t.id FROM {table$1} t WHERE 0 = (SELECT count(*) FROM {table$2} u WHERE ({t.X$1} {=$1} {u.X$2}) IS NOT TRUE)",
    "SELECT t.id, u.id FROM {table$1} t JOIN {table$2} u ON {t.X$1} = {u.X$1} AND {t,u.P$1} == \
     SELECT a, b FROM (SELECT t.id a, u.id b, {t.X$1} = {u.X$1} AND {t,u.P$1} AS met \
     FROM {table$2} u, {table$1} t OFFSET 0) x WHERE met",
    "SELECT t.id, u.id FROM {table$1} t LEFT JOIN {table$2} u ON {t,u.P$1} == \
     SELECT t.id, u.id FROM {table$1} t, {table$2} u WHERE {t,u.P$1} UNION ALL \
     SELECT t.id, NULL FROM {table$1} t WHERE NOT EXISTS (SELECT 1 FROM {table$2} u WHERE {t,u.P$1})",
    "SELECT t.id, {u.X$1} FROM {table$1} t LEFT JOIN {table$2} u ON {t.x$1} = {u.x$1} WHERE {t,u.P$1} == \
     SELECT t.id, {u.X$1} FROM {table$2} u RIGHT JOIN {table$1} t ON NOT {t.x$1} <> {u.x$1} WHERE {t,u.P$1}",
    "SELECT DISTINCT {t.X$1} FROM {table$1} t == \
     SELECT k FROM (SELECT {t.X$1} k FROM {table$1} t) x GROUP BY k",
    "SELECT count(DISTINCT {t.X$1}) FROM {table$1} t == \
     SELECT count(k) FROM (SELECT {t.X$1} k FROM {table$1} t UNION SELECT {t.X$1} FROM {table$1} t) x",
    "SELECT t.id, {min|max|sum|count$1}({t.N$1}) OVER (PARTITION BY {t.x$1}) FROM {table$1} t == \
     SELECT o.id, (SELECT {min|max|sum|count$1}(v) FROM (SELECT {t.N$1} v, {t.x$1} k FROM {table$1} t) x \
     WHERE k IS NOT DISTINCT FROM o.k) FROM (SELECT t.id, {t.x$1} k FROM {table$1} t) o",
    "SELECT t.id, rank() OVER (ORDER BY {t.X$1} NULLS LAST) FROM {table$1} t == \
     WITH x AS (SELECT t.id, {t.X$1} k FROM {table$1} t) \
     SELECT id, (SELECT 1 + count(k) FROM x y WHERE y.k < x.k OR x.k IS NULL) FROM x",
    "SELECT t.id FROM {table$1} t WHERE {t.X$1} BETWEEN {t.X$2} AND {t.X$3} == \
     SELECT t.id FROM {table$1} t WHERE {t.X$1} >= {t.X$2} INTERSECT SELECT t.id FROM {table$1} t WHERE {t.X$3} >= {t.X$1}",
    "SELECT t.id, {t.X$1} IN ({'X$1}, {'X$2}, {t.X$2}) FROM {table$1} t == \
     SELECT t.id, {t.X$1} = {'X$1} OR {t.X$1} = {'X$2} OR {t.X$1} = {t.X$2} FROM {table$1} t",
];

/// The same, where the order counts too.
const ORDERS: &[&str] = &[
    "SELECT t.id FROM {table$1} t WHERE {t.P$1} ORDER BY {t.x$1} {ASC|DESC$1} NULLS {FIRST|LAST$1}, t.id \
     OFFSET {0|1|3$1} ROWS FETCH FIRST {1|4$1} ROWS ONLY == \
     SELECT id FROM (SELECT t.id, row_number() OVER (ORDER BY {t.x$1} {ASC|DESC$1} NULLS {FIRST|LAST$1}, t.id) place \
     FROM {table$1} t WHERE {t.P$1}) x WHERE place - {0|1|3$1} BETWEEN 1 AND {1|4$1} ORDER BY place",
    "SELECT {t.x$1} FROM {table$1} t ORDER BY 1 {ASC|DESC$1} NULLS {FIRST|LAST$1} FETCH FIRST {1|4$1} ROWS WITH TIES == \
     SELECT k FROM (SELECT {t.x$1} k, rank() OVER (ORDER BY {t.x$1} {ASC|DESC$1} NULLS {FIRST|LAST$1}) place \
     FROM {table$1} t) x WHERE place <= {1|4$1} ORDER BY place",
    "SELECT t.id FROM {table$1} t WHERE {t.P$1} ORDER BY t.id FETCH FIRST {10|25|50$1} PERCENT ROWS ONLY == \
     SELECT id FROM (SELECT t.id, row_number() OVER (ORDER BY t.id) place, count(*) OVER () total \
     FROM {table$1} t WHERE {t.P$1}) x WHERE (place - 1) * 100 < total * {10|25|50$1} ORDER BY id",
];

/// The orders that FileMaker gives unasked.
const NATURAL_ORDERS: &[&str] = &[
    "SELECT t.id FROM gen_b t WHERE {t.filter$1} == SELECT t.id FROM gen_b t WHERE {t.filter$1} ORDER BY ROWID",
    "SELECT t.id FROM gen_b t ORDER BY {t.x$1} FETCH FIRST 9 ROWS ONLY == \
     SELECT t.id FROM gen_b t ORDER BY {t.x$1} NULLS FIRST, ROWID LIMIT 9",
    "SELECT {t.x$1}, count(*) FROM {table$1} t WHERE {t.P$1} GROUP BY {t.x$1} == \
     SELECT {t.x$1}, count(*) FROM {table$1} t WHERE {t.P$1} GROUP BY 1 ORDER BY 1 NULLS FIRST",
    "SELECT DISTINCT {t.x$1} FROM {table$1} t == SELECT DISTINCT {t.x$1} FROM {table$1} t ORDER BY 1 NULLS FIRST",
];

impl Generator {
    pub(super) fn equivalents(&mut self, templates: &[&str]) -> Case {
        let both = self.one_of(templates, 2);
        let (first, second) = both.split_once(" == ").unwrap_or_default();
        Case::of([first.to_owned()]).same_as([second.to_owned()])
    }

    pub(super) fn orders(&mut self) -> Case {
        let is_natural = self.chance(50) && self.dataset.is_filemaker;
        self.equivalents(if is_natural { NATURAL_ORDERS } else { ORDERS }).ordered()
    }

    fn items(&mut self) -> Vec<String> {
        self.several(3, |this| this.one_of(&["{X}"], 1))
    }

    /// Every row or group makes a condition true, false or NULL.
    pub(super) fn partitions(&mut self) -> Case {
        let source = self.source();
        self.within(source.scope.clone(), |this| {
            let (list, condition, all) = (labelled(&this.items()), this.expression(Kind::Bool, 2), source.clauses(&[]));
            let thirds = |condition: &str| {
                [condition.to_owned(), format!("(NOT {condition})"), format!("({condition} IS NULL)")]
            };
            let parts =
                |list: &str| thirds(&condition).map(|third| format!("SELECT {list} {}", source.clauses(&[&third])));
            let (whole, parts) = match this.below(5) {
                0 | 1 => (format!("SELECT {list} {all}"), parts(&list).join(" UNION ALL ")),
                2 => (format!("SELECT DISTINCT {list} {all}"), parts(&list).join(" UNION ")),
                3 => {
                    let (outer, call) = this.pick(&[
                        ("sum", "count({X})"),
                        ("sum", "sum({N})"),
                        ("min", "min({S})"),
                        ("max", "max({F})"),
                    ]);
                    let call = this.one_of(&[call], 1);
                    let parts = parts(&format!("{call} AS part")).join(" UNION ALL ");
                    (format!("SELECT {call} {all}"), format!("SELECT {outer}(part) FROM ({parts}) parts"))
                }
                _ => {
                    let key = this.pick(&source.scope.columns).name;
                    let groups = format!("SELECT {key}, count(*) {all} GROUP BY {key}");
                    let parts = thirds(&this.one_of(&["({agg X} {=} {'X})"], 0))
                        .map(|third| format!("{groups} HAVING {third}"));
                    (groups, parts.join(" UNION ALL "))
                }
            };
            Case::of([parts]).same_as([whole])
        })
    }

    /// A condition picks the rows for which it is true in the select list, where little can be optimized.
    pub(super) fn predicate_in_list(&mut self) -> Case {
        let source = self.source();
        let (condition, value) =
            self.within(source.scope.clone(), |this| (this.expression(Kind::Bool, 3), this.own_column(Kind::Int)));
        let picked = format!("CASE WHEN {condition} THEN");
        Case::of([format!("SELECT count(*), sum({value}) {}", source.clauses(&[&condition]))])
            .same_as([format!("SELECT count({picked} 1 END), sum({picked} {value} END) {}", source.clauses(&[]))])
    }

    /// A query over a named one is the query with the expressions in the place of their names.
    pub(super) fn inlining(&mut self) -> Case {
        let (source, kinds) = (self.source(), [Kind::Int, self.stored_kind(), self.stored_kind()]);
        let items = self.within(source.scope.clone(), |this| kinds.map(|kind| this.expression(kind, 1)));
        let columns = kinds.iter().enumerate().map(|(place, kind)| Column::new(format!("gen_view.c{place}"), *kind));
        let (list, condition) = self.within(Scope { columns: columns.collect(), key: None }, |this| {
            // Comparing a column with '' has a rule of its own, which an expression does not follow.
            let condition = this.expression(Kind::Bool, 2).replace(" '')", " 'a')");
            (labelled(&[this.expression(kinds[1], 1), this.expression(kinds[2], 1)]), condition)
        });
        let inline = |text: &str| {
            let put = |text: String, (place, item): (usize, &String)| text.replace(&format!("gen_view.c{place}"), item);
            items.iter().enumerate().fold(text.to_owned(), put)
        };
        let named = format!("SELECT {} {}", labelled(&items), source.clauses(&[]));
        let statements =
            self.through_name(&named, &format!("SELECT {list} FROM"), &format!(" WHERE {condition}"), false);
        Case::of(statements).same_as([format!("SELECT {} {}", inline(&list), source.clauses(&[&inline(&condition)]))])
    }

    /// Any query keeps its rows as a view, a CTE, a derived table or a stored one.
    pub(super) fn naming(&mut self) -> Case {
        let kinds = self.several(3, Self::stored_kind);
        let query = self.query(&kinds);
        // A table stores empty text as NULL.
        let may_store = !kinds.contains(&Kind::Char) && (self.dataset.is_filemaker || !kinds.contains(&Kind::Text));
        Case::of(self.through_name(&query, "SELECT * FROM", "", may_store)).same_as([query])
    }

    fn through_name(&mut self, query: &str, before: &str, after: &str, may_store: bool) -> Vec<String> {
        match self.below(4) {
            0 => vec![format!("{before} ({query}) gen_view{after}")],
            1 => vec![format!("WITH gen_view AS ({query}) {before} gen_view{after}")],
            2 if may_store => vec![format!("CREATE TABLE gen_copy AS {query}"), format!("{before} gen_copy{after}")],
            _ => vec![format!("CREATE VIEW gen_view AS {query}"), format!("{before} gen_view{after}")],
        }
    }

    /// A table answers as its copy without indexes does.
    pub(super) fn indexed(&mut self) -> Case {
        let filters = self.filters();
        let templates: &[_] = &[
            "SELECT t.id, {t.x} FROM gen_b t WHERE",
            "SELECT t.id, u.id FROM gen_c u JOIN gen_b t ON {t.x} = {u.x} WHERE",
        ];
        let query = format!("{} {filters}", self.one_of(templates, 0));
        Case::of([query.clone()]).same_as([query.replace("gen_b", "gen_unindexed")])
    }
}
