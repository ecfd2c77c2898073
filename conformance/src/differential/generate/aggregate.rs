//! Generated aggregates.

use super::super::choices::Choose;
use super::super::kinds::Kind;
use super::query::labelled;
use super::{Case, Generator, Scope};

/// What needs a fixed amount of memory, and may also be called over a window.
fn running(kind: Kind) -> &'static [&'static str] {
    match kind {
        Kind::Big => &["count(*)", "count(*)", "count({X})", "sum({I})", "{min|max}({B})"],
        Kind::Numeric => &["sum({N})", "sum({B})", "{min|max}({N})"],
        Kind::Number => &["{sum|sum|min|max}({M})"],
        Kind::Bool => &["{bool_and|bool_or|every}({P})"],
        _ => &["{min|max}({X})"],
    }
}

/// What sorts or gathers its values. Ties in an order are broken by the value itself.
fn gathering(kind: Kind) -> &'static [&'static str] {
    match kind {
        Kind::Big => &["count(DISTINCT {X})", "count(DISTINCT {X})", "sum(DISTINCT {I})"],
        Kind::Numeric => &["sum(DISTINCT {N})"],
        Kind::Number => &["sum(DISTINCT {M})"],
        Kind::Interval => &["sum({V})", "sum(DISTINCT {V})"],
        Kind::Text => &[
            "string_agg({S$1}, ',' ORDER BY {X}{order}, {S$1}{order})",
            "string_agg({|DISTINCT }{S$1}, ',' ORDER BY {S$1}{order})",
            "mode() WITHIN GROUP (ORDER BY {S})",
        ],
        Kind::Array => &[
            "array_agg({I$1} ORDER BY {X}{order}, {I$1}{order})",
            "array_agg({|DISTINCT }{I$1} ORDER BY {I$1}{order})",
        ],
        Kind::Char | Kind::Bool => &["mode() WITHIN GROUP (ORDER BY {X}{order})"],
        _ => &[
            "percentile_disc({0|0.25|0.5|1}) WITHIN GROUP (ORDER BY {X}{order})",
            "mode() WITHIN GROUP (ORDER BY {X}{order})",
            "{min|max}(DISTINCT {X})",
        ],
    }
}

/// Their last digits depend on the order of the rows. The inputs are such that only the last digits do.
const INEXACT: &[&str] = &[
    "avg({t.I})",
    "avg({t.N})",
    "avg({t.b})",
    "{sum|avg}({t.f})",
    "sum(({t.n} / 7) * ({t.n} / 3))",
    "sum({t.n} * {t.n} * 0.9::numeric(38,37) * 0.9::numeric(38,30))",
    "{stddev|stddev_pop|var_pop|variance}({t.f})",
    "{stddev|stddev_pop|var_pop|variance}({t.r})",
    "{stddev|stddev_pop|var_pop|variance}(({t.i} % 100)::float8 + {0|1e9})",
    "{stddev|var_pop}(CASE WHEN t.id % 5 = 0 THEN 1e10 ELSE {t.i} % 100 END::float8)",
    "{corr|covar_pop|covar_samp}(({t.i} % 100)::float8 + {0|1e8}, ({t.i} % 7)::float8 + {0|1e8})",
];

impl Generator {
    /// Its argument reads only the innermost query's columns, so that it belongs there.
    pub(super) fn aggregate(&mut self, kind: Kind) -> String {
        let gathers = self.chance(if [Kind::Array, Kind::Text].contains(&kind) { 70 } else { 30 });
        let templates = if gathers || kind == Kind::Array { gathering(kind) } else { running(kind) };
        self.only_within(self.own_scope(), |this| this.aggregate_call(templates, kind))
    }

    pub(super) fn window_aggregate(&mut self, kind: Kind) -> Option<String> {
        match kind {
            Kind::Array => None,
            Kind::Interval if self.dataset.is_large => None,
            Kind::Interval => Some(self.aggregate_call(&["{min|max|sum}({V})"], kind)),
            _ => Some(self.aggregate_call(running(kind), kind)),
        }
    }

    fn aggregate_call(&mut self, templates: &[&str], kind: Kind) -> String {
        let (template, other) = (self.pick(templates), self.stored_kind());
        let is_own_kind = !["count", "string_agg", "array_agg"].iter().any(|name| template.starts_with(name));
        let call = self.fill(template, if is_own_kind { kind } else { other }, 1);
        call + &self.aggregate_filter()
    }

    fn aggregate_filter(&mut self) -> String {
        // Over groups, a window's FILTER cannot read their aggregates.
        let scope = Scope { columns: Self::inherited_columns(&[self.own_scope()]), key: None };
        let filter = |this: &mut Self| this.only_within(scope, |this| this.fill(" FILTER (WHERE {P})", Kind::Bool, 1));
        self.maybe(15, filter).unwrap_or_default()
    }

    /// Floats that aggregates made, and that are then stored or read on. Their NaN may have either sign, which no
    /// constant's has. The bounds lie where no result does, so that last digits do not count.
    pub(super) fn computed_floats(&mut self) -> Case {
        let function = self.one_of(&["{sum|avg|stddev|var_pop}({t.f|t.f|t.r::float8|t.f * (t.id % 3 - 1)})"], 0);
        let rows = match self.chance(60) {
            true => self.one_of(&[" OVER (ORDER BY t.id ROWS {1|2|9} PRECEDING) x FROM gen_medium t"], 0),
            false => self.one_of(&[" x FROM gen_medium t GROUP BY t.id - t.id % {2|3}"], 0),
        };
        let counts = self.several(4, |this| {
            let conditions = ["x {<|>} {0.51379|-7.01379|99.1379}", "x BETWEEN 0.51379 AND 99.1379", "x {=} 'NaN'"];
            format!("(SELECT count(*) FROM gen_copy WHERE {})", this.one_of(&conditions, 0))
        });
        let (rows, counts) = (format!("SELECT {function}{rows}"), format!("SELECT {}", labelled(&counts)));
        match self.chance(60) {
            true => Case::of([format!("CREATE TABLE gen_copy AS {rows}"), counts]),
            false => Case::of([format!("WITH gen_copy AS ({rows}) {counts}")]),
        }
    }

    /// Inexact aggregates of a table, of its groups or over a window. The first column tells the rows apart.
    pub(super) fn statistics(&mut self) -> Case {
        let (place, scope) = (self.below(3), self.table_scope("t"));
        let table = if self.dataset.is_large { "{table}" } else { "{gen_a|gen_b|gen_medium}" };
        let items = self.several(5, |this| {
            let call = match place < 2 && this.chance(10) {
                true => this.one_of(&["percentile_cont({0|0.3|0.5|1}) WITHIN GROUP (ORDER BY {t.i}{order})"], 0),
                false => this.one_of(INEXACT, 0),
            };
            this.within(scope.clone(), |this| {
                let window = if place == 2 { format!(" OVER ({})", this.window_over_key()) } else { String::new() };
                call + &this.aggregate_filter() + &window
            })
        });
        let [key, rest] = match place {
            0 => ["count(*)", ""],
            1 => ["{t.x}", " GROUP BY 1"],
            _ => ["t.id", " WHERE t.id < 5000"],
        };
        let [key, table] = [key, table].map(|template| self.one_of(&[template], 0));
        Case { is_inexact: true, ..Case::of([format!("SELECT {key}, {} FROM {table} t{rest}", items.join(", "))]) }
    }
}
