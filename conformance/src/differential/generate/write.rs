//! Generated INSERT, UPDATE and DELETE, each followed by a look at the table.

use super::super::choices::Choose;
use super::super::kinds::Kind;
use super::{Case, Generator, Scope};

/// The parts of a write to `gen_b t`.
struct Write {
    /// Columns and their new values.
    changes: Vec<(&'static str, String)>,
    condition: String,
}

impl Write {
    fn columns(&self) -> String {
        self.changes.iter().map(|(column, _)| *column).collect::<Vec<_>>().join(", ")
    }

    fn each(&self, item: impl Fn(&str, &str) -> String) -> String {
        self.changes.iter().map(|(column, value)| item(column, value)).collect::<Vec<_>>().join(", ")
    }

    fn assignments(&self) -> String {
        self.each(|column, value| format!("{column} = {value}"))
    }

    fn values(&self) -> String {
        self.each(|_, value| value.to_owned())
    }

    fn look(&self) -> String {
        format!("SELECT id, {} FROM gen_b", self.columns())
    }
}

impl Generator {
    pub(super) fn write(&mut self) -> Case {
        let form = self.below(7);
        let write = self.parts_of_write(match form {
            0..=2 | 5 => &["t"],
            3 | 4 => &["t", "u"],
            _ => &["t", "excluded"],
        });
        let (columns, values, assignments, condition) =
            (write.columns(), write.values(), write.assignments(), &write.condition);
        let other = self.one_of(&["{table}"], 0);
        let statement = match form {
            0 | 1 => format!("UPDATE gen_b AS t SET {assignments} WHERE {condition}"),
            2 => format!("DELETE FROM gen_b AS t WHERE {condition}"),
            // A row meets one other at most, so that its new values are defined.
            3 => format!(
                "UPDATE gen_b AS t SET {assignments} FROM {other} u WHERE u.id = {} AND {condition}",
                self.one_of(&["{t.i}"], 0)
            ),
            4 => {
                let join = self.one_of(&[if self.dataset.is_large { "u.id = {t.i}" } else { "{u.x} {=} {t.x}" }], 0);
                format!("DELETE FROM gen_b AS t USING {other} u WHERE {join} AND {condition}")
            }
            5 => {
                format!("INSERT INTO gen_b (id, {columns}) SELECT -1 - t.id, {values} FROM {other} t WHERE {condition}")
            }
            _ => {
                let update = self.maybe(75, |_| format!("UPDATE SET {assignments} WHERE {condition}"));
                let rows = self.one_of(&["u.id + {0|3}, {u.i}, {u.s}, {u.f} FROM {table} u WHERE u.id < 3000"], 0);
                format!(
                    "INSERT INTO gen_b AS t (id, i, s, f) SELECT {rows} ON CONFLICT (id) DO {}",
                    update.as_deref().unwrap_or("NOTHING")
                )
            }
        };
        let alias = if form == 5 { "gen_b" } else { "t" };
        let returning = self.maybe(50, |this| {
            let value = this.within(this.table_scope(alias), |this| this.one_of(&["{X}"], 1));
            format!(" RETURNING {alias}.id, {}, {value} AS c0", write.each(|column, _| format!("{alias}.{column}")))
        });
        // The indexes must know of the change too.
        let search = format!("SELECT t.id FROM gen_b t WHERE {}", self.filters());
        let statements = [statement + &returning.unwrap_or_default(), write.look()];
        Case::of(statements.into_iter().chain(self.maybe(50, |_| search)).collect::<Vec<_>>())
    }

    /// A write, and the query that says beforehand what the table will hold.
    pub(super) fn predicted_write(&mut self) -> Case {
        let write = self.parts_of_write(&["t"]);
        let (columns, condition) = (write.columns(), &write.condition);
        let stored = |column: &str, value: &str| {
            let kind =
                self.dataset.columns().iter().find(|(name, _)| *name == column).map_or(Kind::Int, |(_, kind)| *kind);
            format!("({value})::{}", kind.name())
        };
        let (values, others) =
            (write.each(stored), format!("SELECT id, {columns} FROM gen_b t WHERE ({condition}) IS NOT TRUE"));
        let (statement, prediction) = match self.below(3) {
            0 => (
                format!("UPDATE gen_b AS t SET {} WHERE {condition}", write.assignments()),
                format!("{others} UNION ALL SELECT id, {values} FROM gen_b t WHERE {condition}"),
            ),
            1 => (format!("DELETE FROM gen_b AS t WHERE {condition}"), others),
            _ => (
                format!(
                    "INSERT INTO gen_b (id, {columns}) SELECT -1 - t.id, {} FROM gen_b t WHERE {condition}",
                    write.values()
                ),
                format!("{} UNION ALL SELECT -1 - id, {values} FROM gen_b t WHERE {condition}", write.look()),
            ),
        };
        Case::of([statement, write.look()]).same_as([prediction])
    }

    fn parts_of_write(&mut self, aliases: &[&str]) -> Write {
        let columns = aliases.iter().flat_map(|alias| self.table_scope(alias).columns).collect();
        self.within(Scope { columns, key: None }, |this| {
            let mut changes = this.several(3, |this| {
                let (column, kind) = this.pick(&this.dataset.columns()[1..]);
                // fmgate stores empty text as NULL.
                let template = match kind {
                    Kind::Text => "nullif({S}, '')",
                    Kind::Char => "{c}",
                    _ => "{X}",
                };
                (column, this.fill(template, kind, 2))
            });
            changes.sort_by_key(|(column, _)| *column);
            changes.dedup_by_key(|(column, _)| *column);
            let template = match this.dataset.is_large {
                true => "t.id BETWEEN {id$1} AND {id$1} + {5|3000|12000} AND {P}",
                false => "{P}",
            };
            Write { changes, condition: this.fill(template, Kind::Bool, 2) }
        })
    }
}
