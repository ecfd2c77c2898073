//! One small table whose name, columns, types and index keep changing.

use rand::Rng;
use rand::rngs::StdRng;

use super::{Model, Step};
use crate::Result;
use crate::client::Client;

pub(super) const SET_UP: &str = "CREATE TABLE shape_0 (id INT PRIMARY KEY)";
const MOST_COLUMNS: usize = 4;
const MOST_ROWS: usize = 60;
const VARCHAR_OID: u32 = 1043;

/// It is named by its number, which is also its default.
#[derive(Debug, Clone)]
struct Column {
    number: u64,
    is_text: bool,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Shape {
    /// Gives every table, column and row a number of its own.
    steps: u64,
    table: u64,
    columns: Vec<Column>,
    has_index: bool,
    /// The id, and a value for each column.
    rows: Vec<Vec<u64>>,
}

impl Model for Shape {
    fn advance(&mut self, random: &mut StdRng) -> Step {
        self.steps += 1;
        let (number, table, mut kind) = (self.steps, format!("shape_{}", self.table), "kills in a schema change");
        let place = (!self.columns.is_empty()).then(|| random.random_range(0..self.columns.len()));
        let sql = match (random.random_range(0..20), place) {
            (0, _) => {
                *self = Self { steps: number, table: number, ..Self::default() };
                format!("DROP TABLE {table}; CREATE TABLE shape_{number} (id INT PRIMARY KEY)")
            }
            (1 | 2, _) => {
                self.table = number;
                format!("ALTER TABLE {table} RENAME TO shape_{number}")
            }
            (3..=5, _) => {
                self.has_index = !self.has_index;
                if self.has_index {
                    format!("CREATE INDEX shape_index ON {table} (id)")
                } else {
                    "DROP INDEX shape_index".to_owned()
                }
            }
            (6..=9, _) if self.columns.len() < MOST_COLUMNS => {
                self.columns.push(Column { number, is_text: false });
                self.rows.iter_mut().for_each(|row| row.push(number));
                format!("ALTER TABLE {table} ADD COLUMN c{number} INT DEFAULT {number}")
            }
            (6..=10, Some(place)) => {
                self.rows.iter_mut().for_each(|row| _ = row.remove(1 + place));
                format!("ALTER TABLE {table} DROP COLUMN c{}", self.columns.remove(place).number)
            }
            (11..=14, Some(place)) if !self.columns[place].is_text => {
                self.columns[place].is_text = true;
                format!("ALTER TABLE {table} ALTER COLUMN c{} TYPE VARCHAR(20)", self.columns[place].number)
            }
            (choice, _) if choice == 15 || self.rows.len() >= MOST_ROWS => {
                self.rows.clear();
                format!("TRUNCATE {table}")
            }
            _ => {
                kind = "kills in an insert between schema changes";
                let row = |id: u64| (0..=self.columns.len() as u64).map(|place| id * 10 + place).collect::<Vec<_>>();
                let rows: Vec<_> = (number * 10..number * 10 + 5).map(row).collect();
                let values = |row: &Vec<u64>| {
                    format!("({})", row.iter().map(|value| format!("'{value}'")).collect::<Vec<_>>().join(", "))
                };
                let sql =
                    format!("INSERT INTO {table} VALUES {}", rows.iter().map(values).collect::<Vec<_>>().join(", "));
                self.rows.extend(rows);
                sql
            }
        };
        Step { kind, sql, data: None }
    }

    fn expected(&self) -> Vec<String> {
        let names = [Some(format!("shape_{}", self.table)), self.has_index.then(|| "shape_index".to_owned())];
        let columns = self.columns.iter().map(|column| format!("c{} {}", column.number, column.is_text));
        let rows = self.rows.iter().map(|row| row.iter().map(u64::to_string).collect::<Vec<_>>().join("|"));
        names.into_iter().flatten().chain(columns).chain(rows).collect()
    }

    fn observe(client: &mut Client) -> Result<Vec<String>> {
        let mut lines = client.run("SELECT relname FROM pg_class WHERE relname LIKE 'shape%'")?.lines();
        lines.retain(|name| !name.contains("pkey"));
        lines.sort();
        let rows = client.run(&format!("SELECT * FROM {} ORDER BY id", lines.first().ok_or("the table is gone")?))?;
        lines.extend(rows.columns.iter().skip(1).map(|(name, oid)| format!("{name} {}", *oid == VARCHAR_OID)));
        lines.extend(rows.lines());
        Ok(lines)
    }
}
