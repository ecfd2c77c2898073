//! Generated expressions.

use rand::Rng;

use super::query::Generator;
use super::tables::{KINDS, Kind};

/// In a template, `{I}` is an expression of a kind, by its letter here. `{X}` is of one kind picked for the template,
/// `{=}` is a comparison operator, `{Q}` a subquery of one column of kind X, and `{E}` any subquery.
const LETTERS: [(&str, Kind); 8] = [
    ("I", Kind::Int),
    ("B", Kind::Big),
    ("N", Kind::Numeric),
    ("F", Kind::Float),
    ("S", Kind::Text),
    ("D", Kind::Date),
    ("T", Kind::Timestamp),
    ("P", Kind::Bool),
];

const OF_ANY_KIND: &[&str] = &[
    "CASE WHEN {P} THEN {X} ELSE {X} END",
    "CASE WHEN {P} THEN {X} WHEN {P} THEN {X} END",
    "CASE {I} WHEN {I} THEN {X} WHEN 1 THEN {X} ELSE {X} END",
    "coalesce({X}, {X})",
    "nullif({X}, {X})",
    "greatest({X}, {X})",
    "least({X}, {X}, {X})",
];

fn templates(kind: Kind) -> &'static [&'static str] {
    match kind {
        Kind::Int => &[
            "({I} + {I})",
            "({I} - {I})",
            "({I} * {I})",
            "({I} / nullif({I}, 0))",
            "({I} % 3)",
            "(- {I})",
            "abs({I})",
            "length({S})",
            "({D} - {D})",
            "{P}::int",
            "{N}::int",
            "strpos({S}, {S})",
            "ascii({S})",
            "CASE WHEN {I} <> 0 THEN 1 END",
        ],
        Kind::Big => {
            &["({B} + {I})", "({B} * {B})", "({I} - {B})", "({B} / 2)", "({B} % 7)", "{I}::bigint", "abs({B})"]
        }
        Kind::Numeric => &[
            "({N} + {N})",
            "({N} - {I})",
            "({N} * {N})",
            "({B} * {N})",
            "round({N}, 1)",
            "trunc({N})",
            "ceil({N})",
            "floor({N})",
            "abs({N})",
            "({N} % 2)",
            "{I}::numeric",
            "{N}::numeric(20,1)",
            "extract(year FROM {D})",
            "extract(second FROM {T})",
            "extract(dow FROM {D})",
            "round({N} / 7, 5)",
        ],
        Kind::Float => &[
            "({F} + {I})",
            "({F} * 2)",
            "({F} / 4)",
            "abs({F})",
            "floor({F})",
            "round({F})",
            "{I}::float8",
            "date_part('month', {T})",
        ],
        Kind::Text => &[
            "({S} || {S})",
            "({S} || {I})",
            "left({S}, {I})",
            // PostgreSQL overflows on the least integer, and returns the whole text.
            "right({S}, {I} % 400)",
            "substr({S}, {I}, 2)",
            "substring({S} FROM 2)",
            "trim({S})",
            "trim(leading 'ab' FROM {S})",
            "replace({S}, {S}, {S})",
            "reverse({S})",
            "concat({S}, {I}, {P})",
            "{B}::text",
            "{D}::text",
            "{T}::text",
            "lpad({S}, 4, {S})",
            "split_part({S}, ' ', 2)",
            "{S}::varchar(2)::text",
            "({T} - {T})::text",
            "''::text",
            "upper({S})",
            "lower({S})",
        ],
        Kind::Date => &["({D} + {I} % 400)", "({D} - 30)", "{T}::date"],
        Kind::Timestamp => &[
            "({T} + interval '1 month')",
            "({D} + interval '1 year -1 day')",
            "({T} - interval '90 minutes')",
            "date_trunc('month', {T})",
            "date_trunc('week', {T})",
            "{D}::timestamp",
        ],
        Kind::Bool => &[
            "({X} {=} {X})",
            "({X} {=} {X})",
            "({X} {=} {X})",
            "({X} = {X})",
            "({I} {=} {N})",
            "({B} {=} {I})",
            "({D} {=} {T})",
            "({F} {=} {I})",
            "({P} AND {P})",
            "({P} OR {P})",
            "({P} AND {P})",
            "({P} OR {P})",
            "(NOT {P})",
            "({X} IS NULL)",
            "({X} IS NOT NULL)",
            "({P} IS TRUE)",
            "({P} IS NOT FALSE)",
            "({X} IS DISTINCT FROM {X})",
            "({X} BETWEEN {X} AND {X})",
            "({X} IN ({X}, {X}))",
            "({I} NOT IN (1, 2, {I}))",
            "({I} IN (0, 2, 3, 5))",
            "({S} LIKE 'a%')",
            "({S} NOT LIKE '%_b')",
            "({S} ILIKE 'A%')",
            "({S} ~ '^a.')",
            "(({I}, {S}) {=} ({I}, {S}))",
            "({I} {=} ANY (ARRAY[{I}, {I}]))",
        ],
    }
}

const WITH_SUBQUERY: &[&str] = &[
    "EXISTS ({E})",
    "(NOT EXISTS ({E}))",
    "({X} IN ({Q}))",
    "({X} NOT IN ({Q}))",
    "({X} {=} ANY ({Q}))",
    "({X} {=} ALL ({Q}))",
    "(({X}, {I}) IN ({R}))",
];

impl Generator {
    pub fn any_kind(&mut self) -> Kind {
        *self.pick(&KINDS)
    }

    pub fn expression(&mut self, kind: Kind, depth: u32) -> String {
        if depth == 0 || self.random.random_ratio(1, if kind == Kind::Bool { 12 } else { 3 }) {
            let columns: Vec<_> = self.visible().into_iter().filter(|(_, own)| *own == kind).collect();
            let is_constant = columns.is_empty() || self.random.random_ratio(1, 4);
            return if is_constant { kind.constant(&mut self.random, 3) } else { self.pick(&columns).0.clone() };
        }
        let (template, common) = match self.random.random_range(0..10) {
            0..=1 if self.may_nest() && kind == Kind::Bool => (*self.pick(WITH_SUBQUERY), self.any_kind()),
            0 if self.may_nest() => return self.scalar_subquery(kind),
            2 => (*self.pick(OF_ANY_KIND), kind),
            _ => (*self.pick(templates(kind)), self.any_kind()),
        };
        let mut parts = template.split(['{', '}']);
        let mut text = parts.next().unwrap_or_default().to_owned();
        while let (Some(hole), Some(after)) = (parts.next(), parts.next()) {
            text += &match hole {
                "=" => (*self.pick(&["=", "<>", "<", "<=", ">", ">="])).to_owned(),
                "Q" | "E" => self.subquery(&[common]),
                "R" => self.subquery(&[common, Kind::Int]),
                _ => self.expression(
                    LETTERS.iter().find(|(letter, _)| *letter == hole).map_or(common, |(_, kind)| *kind),
                    depth - 1,
                ),
            };
            text += after;
        }
        text
    }

    /// An aggregate that gives this kind. Its argument reads a column of the innermost query, so that it belongs there.
    pub fn aggregate(&mut self, kind: Kind) -> String {
        let (name, of) = *self.pick(match kind {
            Kind::Big => {
                &[("count(", Kind::Text), ("count(DISTINCT ", Kind::Int), ("sum(", Kind::Int), ("max(", Kind::Big)][..]
            }
            Kind::Numeric => &[
                ("sum(", Kind::Numeric),
                ("sum(", Kind::Big),
                ("sum(DISTINCT ", Kind::Numeric),
                ("min(", Kind::Numeric),
            ],
            Kind::Bool => &[("bool_and(", Kind::Bool), ("bool_or(", Kind::Bool)],
            Kind::Int => &[("min(", Kind::Int), ("max(", Kind::Int)],
            Kind::Float => &[("min(", Kind::Float), ("max(", Kind::Float)],
            Kind::Text => &[("min(", Kind::Text), ("max(", Kind::Text)],
            Kind::Date => &[("max(", Kind::Date)],
            Kind::Timestamp => &[("min(", Kind::Timestamp)],
        });
        let (value, filter) =
            self.with_own_columns_only(|this| (this.expression(of, 1), this.expression(Kind::Bool, 1)));
        match self.random.random_range(0..8) {
            0 => format!("{name}{value}) FILTER (WHERE {filter})"),
            1..=3 if kind == Kind::Big => "count(*)".to_owned(),
            _ => format!("{name}{value})"),
        }
    }

    /// A window function. Where order matters, the rows are ordered by all their columns, so that ties do not show.
    pub fn window(&mut self, kind: Kind) -> String {
        let key_kind = self.any_kind();
        let (key, value) = (self.expression(key_kind, 0), self.expression(kind, 1));
        let partition = if self.random.random_bool(0.5) {
            format!("PARTITION BY {}", self.expression(Kind::Int, 1))
        } else {
            String::new()
        };
        let everything = self.own_columns().iter().map(|(name, _)| name.clone()).collect::<Vec<_>>().join(", ");
        let aggregate = self.aggregate(kind).replace("DISTINCT ", "");
        let frame = self.pick(&[
            "1 PRECEDING AND CURRENT ROW",
            "UNBOUNDED PRECEDING AND 1 PRECEDING",
            "1 FOLLOWING AND 2 FOLLOWING",
            "CURRENT ROW AND UNBOUNDED FOLLOWING",
        ]);
        match self.random.random_range(0..6) {
            0 if kind == Kind::Big => {
                format!("{}() OVER ({partition} ORDER BY {key} DESC)", self.pick(&["rank", "dense_rank"]))
            }
            0 | 1 => format!(
                "{}({value}) OVER ({partition} ORDER BY {everything})",
                self.pick(&["lag", "lead", "first_value", "last_value"])
            ),
            2 => format!("{aggregate} OVER ({partition} ORDER BY {everything} ROWS BETWEEN {frame})"),
            3 => format!("{aggregate} OVER ({partition} ORDER BY {key})"),
            _ => format!("{aggregate} OVER ({partition})"),
        }
    }
}
