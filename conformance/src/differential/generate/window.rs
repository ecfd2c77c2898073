//! Generated window functions.

use super::super::choices::Choose;
use super::super::kinds::Kind;
use super::query::labelled;
use super::{Case, Generator};

/// The windows of one select list.
#[derive(Default)]
pub(super) struct Windows {
    /// PARTITION BY and ORDER BY, for calls to share by name or by repeating them.
    shared: Vec<Window>,
    calls: Vec<(String, Kind)>,
    /// Whether a call has told rows apart that are equal in every column. A second might do so the other way round.
    has_ordered_twins: bool,
}

impl Windows {
    pub fn clause(&self) -> String {
        let named =
            self.shared.iter().filter_map(|window| Some(format!("{} AS ({})", window.name.as_ref()?, window.text)));
        let named: Vec<_> = named.collect();
        if named.is_empty() { String::new() } else { format!(" WINDOW {}", named.join(", ")) }
    }
}

#[derive(Clone)]
struct Window {
    name: Option<String>,
    text: String,
    order: Order,
}

#[derive(Clone, Copy, PartialEq)]
enum Order {
    None,
    /// By one value, which rows may share.
    By(Kind),
    /// With no ties.
    Total,
}

/// Distances along a value of this kind, in ascending order.
fn range_offsets(kind: Kind) -> &'static [&'static str] {
    match kind {
        Kind::Int | Kind::Big => &["0", "1", "2", "2147483647"],
        Kind::Numeric | Kind::Number => &["0", "0.1", "0.5", "1"],
        Kind::Float | Kind::Real => &["0", "0.5", "2", "'Infinity'"],
        Kind::Date => &["INTERVAL '1 day'", "INTERVAL '1 month'", "INTERVAL '1 year'"],
        Kind::Timestamp | Kind::Instant => &["INTERVAL '1 hour'", "INTERVAL '1 day'", "INTERVAL '720 hours'"],
        Kind::Time | Kind::Interval => &["INTERVAL '0'", "INTERVAL '1 hour'", "INTERVAL '23 hours'"],
        Kind::Text | Kind::Bool | Kind::Char | Kind::Array => &[],
    }
}

const ROW_OFFSETS: &[&str] = &["0", "1", "2", "5"];

/// These tell tied rows apart.
const BY_POSITION: &[&str] = &[
    "{lag|lead}({X})",
    "{lag|lead}({X}, {0|1|2|-1|NULL})",
    "{lag|lead}({X}, {0|1|2|-1|NULL}, {X})",
    "{first_value|last_value}({X})",
    "nth_value({X}, {1|2|3})",
];

impl Generator {
    /// Frames along plain columns, under aggregates that show exactly which rows are in them.
    pub(super) fn frames_query(&mut self) -> Case {
        let calls = self.several(if self.dataset.is_large { 2 } else { 8 }, |this| {
            let mut columns = this.table_scope("t").columns;
            columns.retain(|column| !range_offsets(column.kind).is_empty());
            let (column, function) = (this.pick(&columns), this.pick(&["count(*)", "sum(t.id)"]));
            let partition = this.maybe(20, |_| "PARTITION BY t.o ").unwrap_or("");
            let (direction, frame) = (this.direction(), this.frame(Order::By(column.kind)));
            format!("{function} OVER ({partition}ORDER BY {}{direction}{frame})", column.name)
        });
        let table = if self.chance(40) && !self.dataset.is_large { "gen_medium" } else { "{table}" };
        Case::of([format!("SELECT t.id, {} FROM {} t", labelled(&calls), self.one_of(&[table], 0))])
    }

    pub(super) fn window_call(&mut self, kind: Kind, windows: &mut Windows) -> String {
        let earlier: Vec<_> = windows.calls.iter().filter(|(_, own)| *own == kind).cloned().collect();
        let call = match !earlier.is_empty() && self.chance(30) {
            true => self.pick(&earlier).0,
            false => self.part(|this| this.new_window_call(kind, windows)),
        };
        windows.calls.push((call.clone(), kind));
        let around = self.maybe(20, |this| match kind {
            Kind::Int | Kind::Numeric | Kind::Float if this.chance(60) => {
                format!("({} - {call})", this.own_column(kind))
            }
            _ => format!("coalesce({call}, {call}, {})", this.own_column(kind)),
        });
        around.unwrap_or(call)
    }

    fn new_window_call(&mut self, kind: Kind, windows: &mut Windows) -> String {
        let has_key = self.own_scope().key.is_some();
        let may_be_total = has_key || !windows.has_ordered_twins;
        let usable: Vec<_> =
            windows.shared.iter().filter(|window| may_be_total || window.order != Order::Total).cloned().collect();
        let window = if !usable.is_empty() && self.chance(50) {
            self.pick(&usable)
        } else {
            let is_total = self.chance(50) && may_be_total;
            let mut window = self.part(|this| this.window(is_total));
            window.name = self.maybe(40, |_| format!("w{}", windows.shared.len()));
            windows.shared.push(window.clone());
            window
        };
        let is_total = window.order == Order::Total;
        windows.has_ordered_twins |= is_total && !has_key;
        let (is_ranking, is_by_position) = (self.chance(35), self.chance(50));
        let function = match kind {
            Kind::Big if is_ranking && is_total => Some(self.pick(&["row_number()", "rank()"]).to_owned()),
            Kind::Big if is_ranking => Some(self.fill("{rank|dense_rank}()", kind, 0)),
            Kind::Float if is_ranking => Some(self.fill("{percent_rank|cume_dist}()", kind, 0)),
            Kind::Int if is_ranking && is_total => Some(self.fill("ntile({1|2|3|20})", kind, 0)),
            _ if is_total && is_by_position => None,
            _ => self.window_aggregate(kind),
        };
        let function = match function {
            Some(function) => function,
            None if is_total => {
                let template = self.pick(BY_POSITION);
                self.fill(template, kind, 1)
            }
            None => return self.expression(kind, 1),
        };
        match (window.name, self.maybe(60, |this| this.frame(window.order))) {
            (Some(name), None) => format!("{function} OVER {name}"),
            (name, frame) => format!("{function} OVER ({}{})", name.unwrap_or(window.text), frame.unwrap_or_default()),
        }
    }

    /// A window with no ties, and its frame.
    pub(super) fn window_over_key(&mut self) -> String {
        self.window(true).text + &self.frame(Order::Total)
    }

    fn window(&mut self, is_total: bool) -> Window {
        let partition = self.maybe(50, |this| {
            format!("PARTITION BY {} ", this.several(2, |this| this.one_of(&["{x}", "{X}", "{I}"], 1)).join(", "))
        });
        let kind = self.any_kind();
        let first = self.maybe(if is_total { 50 } else { 85 }, |this| this.fill("{X}{order}", kind, 1));
        let mut keys = Vec::from_iter(first);
        if is_total {
            let scope = self.own_scope();
            let key = scope.key.unwrap_or_else(|| scope.columns.into_iter().map(|column| column.name).collect());
            keys.extend(key.into_iter().map(|name| name + self.direction()));
        }
        let (order, clause) = match keys.as_slice() {
            [] => (Order::None, String::new()),
            _ => (if is_total { Order::Total } else { Order::By(kind) }, format!("ORDER BY {}", keys.join(", "))),
        };
        Window { name: None, text: partition.unwrap_or_default() + &clause, order }
    }

    fn frame(&mut self, order: Order) -> String {
        let (unit, offsets) = match (order, self.below(3)) {
            (Order::None, _) => ("RANGE", &[][..]),
            (Order::Total, 0 | 1) => ("ROWS", ROW_OFFSETS),
            (Order::By(kind), 0 | 1) => ("RANGE", range_offsets(kind)),
            _ => ("GROUPS", ROW_OFFSETS),
        };
        let before = ["UNBOUNDED"].iter().chain(offsets.iter().rev()).map(|offset| format!("{offset} PRECEDING"));
        let after = offsets.iter().chain(&["UNBOUNDED"]).map(|offset| format!("{offset} FOLLOWING"));
        let bounds: Vec<_> = before.chain(["CURRENT ROW".to_owned()]).chain(after).collect();
        let (one, other) = (self.below(bounds.len() - 1), 1 + self.below(bounds.len() - 1));
        let (mut start, end) = (one.min(other), one.max(other));
        // A frame whose start moves may be computed anew for each row, so over a large table it has to be short.
        if self.dataset.is_large && (unit != "ROWS" || end == bounds.len() - 1) {
            start = 0;
        }
        if end == offsets.len() + 1 && self.chance(50) {
            return format!(" {unit} {}", bounds[start]);
        }
        format!(" {unit} BETWEEN {} AND {}", bounds[start], bounds[end])
    }
}
