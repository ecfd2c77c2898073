//! The generated tables. All but the wide one have the same columns, and `id` is unique and never NULL.

use std::collections::HashSet;

use super::Options;
use super::choices::{Choices, Choose, Cuts};
use super::kinds::{Kind, Mix};

/// The tables that any query may read. The last is small in every dataset.
pub(super) const TABLES: [&str; 3] = ["gen_a", "gen_b", "gen_c"];
/// The tables and views that a dataset or a case may make.
pub(super) const NAMES: [&str; 10] = [
    "gen_a_scattered",
    "gen_c_scattered",
    "gen_a",
    "gen_b",
    "gen_c",
    "gen_medium",
    "gen_unindexed",
    "gen_wide",
    "gen_view",
    "gen_copy",
];
pub(super) const LARGE_ROWS: usize = 100_000;
/// Enough for a sort not to keep ties in order, and for a random choice never to miss.
const MEDIUM_ROWS: usize = 400;
/// Enough for a scan to be shared between threads.
const SCATTERED_ROWS: usize = 72_000;

const COLUMNS: [(&str, Kind); 17] = [
    ("id", Kind::Int),
    ("i", Kind::Int),
    ("j", Kind::Int),
    ("b", Kind::Big),
    ("n", Kind::Numeric),
    ("f", Kind::Float),
    ("s", Kind::Text),
    ("w", Kind::Text),
    ("d", Kind::Date),
    ("ts", Kind::Timestamp),
    ("o", Kind::Bool),
    ("r", Kind::Real),
    ("ch", Kind::Char),
    ("tz", Kind::Instant),
    ("iv", Kind::Interval),
    ("tm", Kind::Time),
    ("m", Kind::Number),
];

/// What a run of cases shares.
#[derive(Debug, Clone, Copy)]
pub(super) struct Dataset {
    pub number: u64,
    pub is_large: bool,
    pub is_filemaker: bool,
    pub mix: Mix,
    time_zone: &'static str,
}

/// The statements that make a dataset.
pub(super) struct Setup {
    pub statements: Vec<String>,
    /// Those that follow on fmgate alone, and change no answer.
    pub scattering: Vec<String>,
    pub possible_cuts: Vec<(u64, usize)>,
}

impl Dataset {
    pub fn of_case(case: u64, options: &Options) -> Self {
        let number = case / if options.is_large { 200 } else { 100 };
        let mut choices = Choices::new(!number, &Cuts::new());
        let mix = Mix { special_percent: choices.pick(&[5, 20, 40]), extreme_percent: choices.pick(&[0, 0, 0, 5, 20]) };
        let time_zone = choices.pick(&["UTC", "America/New_York", "America/New_York", "Europe/Berlin"]);
        let mix = if options.is_large { Mix { special_percent: 30, extreme_percent: 0 } } else { mix };
        Self { number, is_large: options.is_large, is_filemaker: options.is_filemaker, mix, time_zone }
    }

    /// If not, an overflow is a fault like any other error.
    pub fn may_overflow(&self) -> bool {
        self.is_large || self.mix.extreme_percent > 0
    }

    pub fn columns(&self) -> &'static [(&'static str, Kind)] {
        &COLUMNS[..COLUMNS.len() - usize::from(!self.is_filemaker)]
    }

    /// What a connection needs first. PostgreSQL takes `fmgate.dialect` for a custom setting.
    pub fn settings(&self) -> String {
        let dialect = if self.is_filemaker { "filemaker" } else { "postgres" };
        format!("SET fmgate.dialect = '{dialect}'; SET TimeZone = '{}'", self.time_zone)
    }

    /// Makes only the tables and columns whose names are wanted. The others change nothing in them.
    pub fn setup(&self, cuts: &Cuts, is_wanted: &dyn Fn(&str) -> bool) -> Setup {
        let mut choices = Choices::new(self.number ^ (1 << 62), cuts);
        let (mut statements, mut scattering) = (Vec::new(), Vec::new());
        for name in ["gen_a", "gen_b", "gen_c", "gen_medium"] {
            let table = Table { dataset: self, name, is_wanted };
            choices.part(|choices| {
                let made = table.statements(choices);
                if name == "gen_b" && is_wanted("gen_unindexed") {
                    let plain = made.iter().filter(|statement| !statement.starts_with("CREATE INDEX"));
                    statements.extend(plain.map(|sql| sql.replace(name, "gen_unindexed").replace(" PRIMARY KEY", "")));
                }
                if is_wanted(name) {
                    statements.extend(made);
                    // Cases write to gen_b, so it stays a table.
                    if !self.is_large && self.number % 4 == 3 && ["gen_a", "gen_c"].contains(&name) {
                        scattering.extend(choices.maybe(100, |choices| table.scatter(choices)).unwrap_or_default());
                    }
                }
            });
        }
        if self.is_large && is_wanted("gen_wide") {
            statements.push(
                "CREATE TABLE gen_wide AS SELECT g AS id, repeat('x', 12000) || g AS pad FROM generate_series(1, 2000) g"
                    .to_owned(),
            );
        }
        Setup { statements, scattering, possible_cuts: choices.possible_cuts }
    }
}

struct Table<'a> {
    dataset: &'a Dataset,
    name: &'a str,
    is_wanted: &'a dyn Fn(&str) -> bool,
}

impl Table<'_> {
    fn has(&self, column: &str) -> bool {
        column == "id" || (self.is_wanted)(column)
    }

    /// Something for each wanted column.
    fn list(&self, choices: &mut Choices, item: impl Fn(&mut Choices, &str, Kind) -> String) -> String {
        let item =
            |(name, kind): &(&str, Kind)| choices.part(|choices| self.has(name).then(|| item(choices, name, *kind)));
        self.dataset.columns().iter().filter_map(item).collect::<Vec<_>>().join(", ")
    }

    /// Some rows end up in segments, some in the log, and some are changed or deleted after either.
    fn statements(&self, choices: &mut Choices) -> Vec<String> {
        let name = self.name;
        let key = if name == "gen_c" { "" } else { " PRIMARY KEY" };
        let definitions = self.list(choices, |_, column, kind| {
            format!("{column} {}{}", kind.name(), if column == "id" { key } else { "" })
        });
        let mut statements = vec![format!("CREATE TABLE {name} ({definitions})")];
        let rows = match name {
            "gen_medium" => MEDIUM_ROWS,
            "gen_a" | "gen_b" if self.dataset.is_large => LARGE_ROWS,
            _ => 0,
        };
        let (early_indexes, late_indexes) = (self.indexes(choices), self.indexes(choices));
        statements.extend(early_indexes);
        if rows == 0 {
            statements.extend(self.few_rows(choices));
            statements.extend(choices.maybe(50, |_| "CHECKPOINT".to_owned()));
            statements.extend(self.update(choices, "id % 4 = 1"));
            statements.extend(choices.maybe(100, |_| format!("DELETE FROM {name} WHERE id = 6")));
        } else {
            let values = self.list(choices, |choices, column, kind| self.formula(choices, column, kind));
            let insert =
                |first, last| format!("INSERT INTO {name} SELECT {values} FROM generate_series({first}, {last}) g");
            let (split, gap) = (rows - rows / choices.pick(&[5, 20, 100]), choices.below(rows));
            statements.extend([insert(0, split), "CHECKPOINT".to_owned()]);
            statements
                .push(format!("DELETE FROM {name} WHERE id % 97 = 6 OR id BETWEEN {gap} AND {}", gap + rows / 11));
            statements.extend(self.update(choices, "id % 53 = 1"));
            statements.push(insert(split + 1, rows + rows / 10));
            statements.extend(choices.maybe(50, |_| "CHECKPOINT".to_owned()));
            statements.extend(self.update(choices, "id % 211 < 2"));
            statements.push(format!("DELETE FROM {name} WHERE id % 301 = 1"));
        }
        statements.extend(late_indexes);
        // FileMaker refuses to index a field twice.
        let mut seen = HashSet::new();
        statements.retain(|statement| seen.insert(statement.clone()) || !statement.starts_with("CREATE INDEX"));
        statements
    }

    fn indexes(&self, choices: &mut Choices) -> Vec<String> {
        let count = match self.name {
            "gen_b" if self.dataset.is_large => 2,
            "gen_b" => 4,
            _ => 0,
        };
        let index = |choices: &mut Choices| {
            let (first, second) = (choices.pick(&self.dataset.columns()[1..]).0, choices.pick(&["i", "j", "s"]));
            let key = if first != second && choices.chance(25) { vec![first, second] } else { vec![first] };
            key.iter()
                .all(|column| self.has(column))
                .then(|| format!("CREATE INDEX ON {} ({})", self.name, key.join(", ")))
        };
        (0..count).filter_map(|_| choices.maybe(100, index)?).collect()
    }

    fn few_rows(&self, choices: &mut Choices) -> Option<String> {
        let count = if choices.chance(5) { 0 } else { choices.pick(&[1, 3, 5, 7, 8, 9, 10, 11, 12, 12]) };
        let row = |id: usize| {
            let value = |choices: &mut Choices, column: &str, kind: Kind| {
                if column == "id" { id.to_string() } else { kind.constant(choices, self.dataset.mix) }
            };
            choices.maybe(100, |choices| format!("({})", self.list(choices, value)))
        };
        let rows: Vec<_> = (0..count).filter_map(row).collect();
        (!rows.is_empty()).then(|| format!("INSERT INTO {} VALUES\n  {}", self.name, rows.join(",\n  ")))
    }

    /// A column's value in row `g`. Long runs and rare values let min and max rule chunks out, or wrongly seem to.
    fn formula(&self, choices: &mut Choices, column: &str, kind: Kind) -> String {
        if column == "id" {
            return "g".to_owned();
        }
        let selectors = ["g % 7", "g * 31 % 11", "(g - g % 9001) % 7", "(g - g % 20011) % 9", "g % 9973"];
        let selector = choices.pick(&selectors[..if self.name == "gen_medium" { 2 } else { 5 }]);
        // One special value in a chunk can spoil its min or max.
        let mix = |arm| if arm < 4 { self.dataset.mix } else { Mix { special_percent: 100, extreme_percent: 0 } };
        let arms: String = (0..6).map(|arm| format!(" WHEN {arm} THEN {}", kind.constant(choices, mix(arm)))).collect();
        let rest = kind.growing_with(choices.pick(&["g", "g", "(g * 7919 % 20011)", "(g % 5)"]));
        format!("CASE {selector}{arms} ELSE {rest} END")
    }

    fn update(&self, choices: &mut Choices, condition: &str) -> Option<String> {
        choices.maybe(100, |choices| {
            let (column, kind) = choices.pick(&self.dataset.columns()[1..]);
            let value = kind.constant(choices, self.dataset.mix);
            let change = if self.has(column) { format!("{column} = {value}") } else { "id = id".to_owned() };
            format!("UPDATE {} SET {change} WHERE {condition}", self.name)
        })
    }

    /// Scatters the rows over a large table, and puts a view of them in this one's place.
    ///
    /// The answers stay the same, but now come from plans for several threads, over many batches, of which min and max
    /// rule some out.
    fn scatter(&self, choices: &mut Choices) -> Vec<String> {
        let (table, columns) = (self.name, self.list(choices, |_, column, _| column.to_owned()));
        let large = format!("{table}_scattered");
        // Every so many rows is a real one, in an order of its own. Close together, they share batches.
        let (step, factor) = (choices.pick(&[1, 1_500, 5_500]), 1 + choices.below(12));
        let indexed = Some(choices.pick(self.dataset.columns()).0).filter(|column| self.has(column)).unwrap_or("id");
        vec![
            format!(
                "CREATE TABLE {large} AS SELECT {columns}, place FROM generate_series(0, {SCATTERED_ROWS}) place \
                 LEFT JOIN {table} ON place = id * {factor} % 13 * {step} ORDER BY place"
            ),
            format!("CREATE INDEX ON {large} ({indexed})"),
            format!("UPDATE {large} SET place = -1 WHERE id % 5 = 2"),
            format!("DELETE FROM {large} WHERE id IS NULL AND place % 9000 = 1"),
            format!("DROP TABLE {table}"),
            format!("CREATE VIEW {table} AS SELECT {columns} FROM {large} WHERE id IS NOT NULL"),
        ]
    }
}
