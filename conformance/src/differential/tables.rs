//! The generated tables, and the values that fill them and stand in queries.

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

pub(super) const TABLES: [&str; 3] = ["gen_a", "gen_b", "gen_c"];
pub(super) const DEFINITIONS: &str = "
    CREATE TABLE gen_a (id int PRIMARY KEY, i int, j int, b bigint, n numeric(12,3), f float8, s text, u text, d date, ts timestamp, o boolean);
    CREATE TABLE gen_b (id int PRIMARY KEY, i int, j int, b bigint, n numeric(12,3), f float8, s text, u text, d date, ts timestamp, o boolean);
    CREATE TABLE gen_c (id int, i int, j int, b bigint, n numeric(12,3), f float8, s text, u text, d date, ts timestamp, o boolean);
    CREATE INDEX ON gen_b (i, j); CREATE INDEX ON gen_b (s); CREATE INDEX ON gen_b (n); CREATE INDEX ON gen_b (d)";
/// The tables that [`scatter`] makes.
pub(super) const SCATTERED: [&str; 3] = ["gen_a_scattered", "gen_b_scattered", "gen_c_scattered"];
/// Enough for a scan to be shared between threads.
const SCATTERED_ROWS: u32 = 72_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Int,
    Big,
    Numeric,
    Float,
    Text,
    Date,
    Timestamp,
    Bool,
}

pub(super) const KINDS: [Kind; 10] = [
    Kind::Int,
    Kind::Int,
    Kind::Big,
    Kind::Numeric,
    Kind::Float,
    Kind::Text,
    Kind::Text,
    Kind::Date,
    Kind::Timestamp,
    Kind::Bool,
];
/// The columns after `id`, which have [`KINDS`].
pub(super) const COLUMNS: [&str; 10] = ["i", "j", "b", "n", "f", "s", "u", "d", "ts", "o"];

impl Kind {
    fn name(self) -> &'static str {
        ["int", "bigint", "numeric(12,3)", "float8", "text", "date", "timestamp", "boolean"][self as usize]
    }

    /// Everyday values, few so that they often meet, and then extremes. Empty text is left out: it is stored as NULL.
    fn values(self) -> (&'static [&'static str], &'static [&'static str]) {
        match self {
            Self::Int => (&["0", "1", "2", "3", "-1", "5"], &["2147483647", "-2147483648", "46341"]),
            Self::Big => {
                (&["0", "1", "2", "-3", "10"], &["9223372036854775807", "-9223372036854775808", "9007199254740993"])
            }
            Self::Numeric => (&["0", "1", "0.5", "2.125", "-1.5", "3"], &["999999999.999", "-999999999.999", "0.001"]),
            Self::Float => {
                (&["0", "1", "0.5", "-2.25", "3"], &["1e15", "1048576.125", "-0.0009765625", "NaN", "Infinity"])
            }
            Self::Text => (
                &["a", "b", "ab", "A", "é", "a b"],
                &["日本語", "😀x", " a ", "a%_", "it''s", "a\\b", "a longer text, past twelve bytes"],
            ),
            Self::Date => (&["2020-01-31", "2020-02-29", "2021-03-01"], &["0101-01-01", "3999-12-31", "1969-12-31"]),
            Self::Timestamp => (
                &["2020-01-31 00:00:00", "2020-02-29 12:30:45.5"],
                &["1969-12-31 23:59:59.999999", "2100-01-01 00:00:01"],
            ),
            Self::Bool => (&["true", "false"], &["true"]),
        }
    }

    pub fn constant(self, random: &mut StdRng, extremes_in_100: u32) -> String {
        let (everyday, extreme) = self.values();
        let value = if random.random_ratio(extremes_in_100, 100) { extreme } else { everyday }
            .choose(random)
            .copied()
            .unwrap_or_default();
        match self {
            _ if random.random_ratio(1, 7) => format!("NULL::{}", self.name()),
            Self::Int | Self::Bool if random.random_bool(0.8) => format!("({value})"),
            Self::Numeric if value.contains('.') => format!("({value})"),
            _ => format!("'{value}'::{}", self.name()),
        }
    }
}

/// The statements that make one dataset: some tables empty, some rows in segments, some updated since.
pub(super) fn generate(random: &mut StdRng) -> Vec<String> {
    let mut statements =
        [SCATTERED, TABLES].map(|names| format!("DROP TABLE IF EXISTS {} CASCADE", names.join(", "))).to_vec();
    statements.push(DEFINITIONS.to_owned());
    let extremes = *[0, 0, 5, 20].choose(random).unwrap_or(&0);
    for table in TABLES {
        for id in 0..if random.random_ratio(1, 8) { 0 } else { random.random_range(1..12) } {
            statements.push(format!(
                "INSERT INTO {table} VALUES ({id}, {})",
                KINDS.map(|kind| kind.constant(random, extremes)).join(", ")
            ));
        }
    }
    statements.extend(random.random_bool(0.5).then(|| "CHECKPOINT".to_owned()));
    statements
        .extend(TABLES.map(|table| {
            format!("UPDATE {table} SET j = i, u = s WHERE id % 4 = 1; DELETE FROM {table} WHERE id = 6")
        }));
    statements
}

/// Statements that scatter a table's rows over a large one, and put a view of them in its place.
///
/// The answers stay the same, but now come from plans for several threads, over many batches, of which min and max
/// rule some out.
pub(super) fn scatter(table: &str, random: &mut StdRng) -> Vec<String> {
    let (large, columns) = (format!("{table}_scattered"), COLUMNS.join(", "));
    // Every so many rows is a real one, in an order of its own. Close together, they share batches.
    let (step, factor) = (*[1, 1_500, 5_500].choose(random).unwrap_or(&1), random.random_range(1..13));
    vec![
        format!(
            "CREATE TABLE {large} AS SELECT id, {columns}, place FROM generate_series(0, {SCATTERED_ROWS}) place
             LEFT JOIN {table} ON place = id * {factor} % 13 * {step} ORDER BY place"
        ),
        format!("CREATE INDEX ON {large} ({})", COLUMNS.choose(random).unwrap_or(&"id")),
        format!("UPDATE {large} SET place = -1 WHERE id % 5 = 2"),
        format!("DELETE FROM {large} WHERE id IS NULL AND place % 9000 = 1"),
        format!("DROP TABLE {table}"),
        format!("CREATE VIEW {table} AS SELECT id, {columns} FROM {large} WHERE id IS NOT NULL"),
    ]
}
