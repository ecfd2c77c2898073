//! Generated expressions.

use super::super::choices::Choose;
use super::super::kinds::Kind;
use super::super::tables::LARGE_ROWS;
use super::template::{holes, kind_of};
use super::{Column, Generator};

const OF_ANY_KIND: &[&str] = &[
    "CASE WHEN {P} THEN {X} ELSE {X} END",
    "CASE WHEN {P} THEN {X} WHEN {P} THEN {X} END",
    "CASE {I} WHEN {I} THEN {X} WHEN 1 THEN {X} ELSE {X} END",
    "coalesce({X}, {X})",
    "nullif({X}, {X})",
    "greatest({X}, {X})",
    "least({X}, {X}, {X})",
];

const WITH_SUBQUERY: &[&str] = &[
    "EXISTS ({rows})",
    "(NOT EXISTS ({rows}))",
    "({X} IN ({rows}))",
    "({X} NOT IN ({rows}))",
    "({X} {=} ANY ({rows}))",
    "({X} {=} ALL ({rows}))",
    "(({X}, {I}) {IN|NOT IN} ({pairs}))",
];

/// What an index, or a chunk's min and max, can answer.
const FILTERS: &[&str] = &[
    "{x} {=} {'X}",
    "{x} {=} {'X}",
    "{'X} {=} {x}",
    "{x} {BETWEEN|BETWEEN|NOT BETWEEN} {'X} AND {'X}",
    "{x} {IN|IN|NOT IN} ({'X}, {'X}, {'X})",
    "({x$1} {>|>=} {'X} AND {x$1} {<|<=} {'X})",
    "({x$1} {=} {'X} OR {x$1} IS NULL)",
    "{x} IS {NULL|NOT NULL}",
    "{x} IS NOT DISTINCT FROM {'X}",
    "{f} {=} {'F}",
    "{f} BETWEEN {0.5|-3|1} AND {1|100|'Infinity'}",
    "{r} {=} {0.1|0.2|1}",
    "{r} IN (0.1, 0.2)",
    "{i} {=} {'N}",
    "{n} {=} {'I}",
    "{d} {=} {'T}",
    "{z} {=} {'T}",
    "({i} = {'I} AND {x} {=} {'X})",
    "{s} LIKE '{a|a1|a12|é|a_}%'",
    "{i} BETWEEN {id$1} AND {id$1} + {3|500|9000}",
];

/// The templates that both dialects take.
fn templates(kind: Kind) -> &'static [&'static str] {
    match kind {
        Kind::Int => &[
            "({I} + {I})",
            "({I} - {I})",
            "({I} * {I})",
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
            "CASE {X} WHEN {X} THEN 1 WHEN {X} THEN 2 END",
            "{length|octet_length}({c})",
            "cardinality({A})",
            "array_position({A}, {I})",
            "({A})[{1|2}]",
        ],
        Kind::Big => &["({B} + {I})", "({B} * {B})", "({I} - {B})", "({B} % 7)", "{I}::bigint", "abs({B})"],
        Kind::Numeric => &[
            "({N} + {N})",
            "({N} - {I})",
            "({N} * {N})",
            "({B} * {N})",
            "round({N}, 1)",
            "{trunc|ceil|floor|abs}({N})",
            "({N} % 2)",
            "{I}::numeric(20,0)",
            "{N}::numeric(20,1)",
            "extract({year|dow|week|quarter} FROM {D})",
            "extract({second|hour} FROM {T})",
            "extract({hour|day|epoch} FROM {Z})",
            "round({N} / 7, 5)",
        ],
        Kind::Float => &[
            "({F} + {I})",
            "({F} - {F})",
            "({F} * {2|0|-1})",
            "({F} / 4)",
            "(- {F})",
            "{abs|floor|round}({F})",
            "{I}::float8",
            "{R}::float8",
            "date_part('month', {T})",
        ],
        Kind::Text => &[
            "({S} || {S})",
            "substring({S} FROM 2)",
            "{trim|rtrim|reverse|upper|lower}({S})",
            "trim(leading 'ab' FROM {S})",
            "replace({S}, {S}, {S})",
            "concat({S}, {I}, {P})",
            "concat({c}, '|')",
            "{B}::text",
            "{D}::text",
            "{T}::text",
            "{Z}::text",
            "{C}::text",
            "lpad({S}, 4, {S})",
            "split_part({S}, ' ', 2)",
            "{S}::varchar(2)::text",
            "({T} - {T})::text",
            "array_to_string({A}, ',')",
        ],
        Kind::Date => &["({D} + {I} % 400)", "({D} - 30)", "{T}::date", "{Z}::date"],
        Kind::Timestamp => &[
            "({T} + interval '1 month')",
            "({T} - interval '90 minutes')",
            "date_trunc('{month|week|hour}', {T})",
            "{D}::timestamp",
            "{Z}::timestamp",
            "({Z} AT TIME ZONE '{UTC|America/New_York|Australia/Lord_Howe|CET}')",
        ],
        Kind::Bool => &[
            "({X} {=} {X})",
            "({X} {=} {X})",
            "({X} {=} {X})",
            "({X} {=} {X})",
            "({X} = {X})",
            "({filter})",
            "({filter})",
            "({I} {=} {N})",
            "({B} {=} {I})",
            "({D} {=} {T})",
            "({Z} {=} {T})",
            "({F} {=} {I})",
            "({R} {=} {F})",
            "({C} {=} {S})",
            "({P} AND {P})",
            "({P} OR {P})",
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
            "({S} {LIKE|NOT LIKE|ILIKE} {like})",
            "({S} ~ '^a.')",
            "(({I}, {X}) {=} ({I}, {X}))",
            "({I} {=} {ANY|ALL} ({A}::int[]))",
        ],
        Kind::Real => &["({R} + {R})", "(- {R})", "abs({R})", "{N}::real", "{F}::real"],
        Kind::Char => &["{S}::char(3)"],
        Kind::Instant => &[
            "({Z} {+|-} interval '{1 day|24 hours|1 month|90 minutes}')",
            "date_trunc('{day|hour|month}', {Z})",
            "{T}::timestamptz",
            "{D}::timestamptz",
            "({T} AT TIME ZONE '{UTC|America/New_York|Europe/Berlin}')",
        ],
        Kind::Interval => &["({V} {+|-} {V})", "(- {V})", "({V} * 2)", "({T} - {T})", "({Z} - {Z})", "({H} - {H})"],
        Kind::Time => &["{T}::time"],
        Kind::Array => &["ARRAY[{I}, {I}]", "ARRAY[{I}]"],
        Kind::Number => {
            &["({M} {+|-|*} {M})", "({M} + {I})", "ROUND({M} / 3, 4)", "{ABS|INT|FLOOR}({M})", "MAX({M}, {M})"]
        }
    }
}

fn postgres_templates(kind: Kind) -> &'static [&'static str] {
    match kind {
        Kind::Int => &["({I} / nullif({I}, 0))"],
        Kind::Big => &["({B} / 2)"],
        Kind::Numeric => &["{I}::numeric"],
        Kind::Text => &[
            "({S} || {I})",
            "left({S}, {I})",
            // PostgreSQL overflows on the least integer, and returns the whole text.
            "right({S}, {I} % 400)",
            "substr({S}, {I}, 2)",
            "''::text",
        ],
        Kind::Timestamp => &["({D} + interval '1 year -1 day')", "({D} + {H})"],
        Kind::Instant => &["({T}::text || ' {CET|EST|PST|UTC|+05:30|-08|Europe/Berlin}')::timestamptz"],
        Kind::Interval => &["interval '{PT10|P1DT2H|PT1.5H|P2W|1 day 2:03|-1.5 days|1 week ago|2:03:04.5}'"],
        Kind::Time => &["({H} {+|-} interval '{90 minutes|25 hours}')"],
        _ => &[],
    }
}

fn filemaker_templates(kind: Kind) -> &'static [&'static str] {
    match kind {
        Kind::Int => {
            &["MOD({I}, {I})", "{YEAR|MONTH|DAY|DAYOFWEEK}({D})", "HOUR({H})", "SIGN({M})::int", "MIN({I}, {I})"]
        }
        Kind::Numeric => &["ROUND({I} / 4, 2)", "CAST({N} AS NUMERIC(5,1))"],
        Kind::Text => &[
            "({S} {+|-} {S})",
            "({S} {+|-} {S})",
            "{LEFT|RIGHT}({S}, ABS({I} % 4))",
            "SUBSTR({S}, {I} % 4, 2)",
            "STRVAL({M})",
            "STRVAL({D})",
            "CAST({I} AS VARCHAR)",
            "{DAYNAME|MONTHNAME}({D})",
            "SPACE(ABS({I} % 3))",
        ],
        Kind::Date => &["CAST({T} AS DATE)", "({D} + INTERVAL 1 MONTH)"],
        Kind::Timestamp => &["({D} + {H})", "({T} + {I} % 4000)"],
        Kind::Bool => {
            &["({S} PART OF {S})", "({M} {=} {N})", "({M} {=} {I})", "({s} {=|<>} '')", "({X} {=} ANY ({X}, {X}))"]
        }
        Kind::Number => &["CAST({I} AS NUMERIC)", "MOD({M}, 2)"],
        _ => &[],
    }
}

impl Generator {
    pub(super) fn expression(&mut self, kind: Kind, depth: u32) -> String {
        self.part(|this| {
            let leaf = this.part(|this| this.leaf(kind));
            if depth == 0 || this.chance(if kind == Kind::Bool { 8 } else { 33 }) {
                return leaf;
            }
            let (template, common) = if this.nests(if kind == Kind::Bool { 20 } else { 8 }) {
                if kind != Kind::Bool {
                    return if this.simpler_form(1).is_some() { leaf } else { this.scalar_subquery(kind) };
                }
                (this.pick(WITH_SUBQUERY), this.stored_kind())
            } else if this.chance(12) {
                (this.pick(OF_ANY_KIND), kind)
            } else {
                let own = if this.dataset.is_filemaker { filemaker_templates(kind) } else { postgres_templates(kind) };
                (this.pick(&[templates(kind), own].concat()), this.any_kind())
            };
            // It shrinks to a leaf, or to an operand of its own kind.
            let operands = holes(template).enumerate().filter(|(_, hole)| kind_of(hole, common) == Some(kind));
            let operands: Vec<_> = operands.map(|(place, _)| place).collect();
            match this.simpler_form(1 + operands.len()) {
                None => this.fill(template, common, depth - 1),
                Some(form) if (1..=operands.len()).contains(&form) => {
                    this.fillings(template, common, depth - 1).swap_remove(operands[form - 1])
                }
                Some(_) => leaf,
            }
        })
    }

    fn leaf(&mut self, kind: Kind) -> String {
        let (mut columns, reaches_out) = (self.own_scope().columns, self.chance(60));
        if reaches_out && let Some((_, outer)) = self.scopes.split_last() {
            columns.splice(..0, Self::inherited_columns(outer));
        }
        match kind {
            Kind::Array if self.chance(60) => self.fill("ARRAY[{i}, {i}]", kind, 0),
            _ if self.chance(25) => self.constant(kind),
            _ => self.column_among(columns, kind),
        }
    }

    /// A constant, if the query has no column of the kind.
    pub(super) fn own_column(&mut self, kind: Kind) -> String {
        self.column_among(self.own_scope().columns, kind)
    }

    pub(super) fn column_among(&mut self, mut columns: Vec<Column>, kind: Kind) -> String {
        columns.retain(|column| column.kind == kind);
        if columns.is_empty() { self.constant(kind) } else { self.pick(&columns).name }
    }

    pub(super) fn constant(&mut self, kind: Kind) -> String {
        if self.dataset.is_large && self.chance(40) {
            return kind.growing_with(&self.id().to_string());
        }
        let mix = self.dataset.mix;
        kind.constant(self, mix)
    }

    pub(super) fn id(&mut self) -> usize {
        self.below(if self.dataset.is_large { LARGE_ROWS } else { 12 })
    }

    pub(super) fn filter(&mut self) -> String {
        self.one_of(FILTERS, 0)
    }
}
