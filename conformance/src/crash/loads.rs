//! Loads that are large enough to write segments, and the updates and deletes that wear those out.

use std::collections::VecDeque;
use std::ops::Range;

use rand::Rng;
use rand::rngs::StdRng;

use super::{Model, Step};
use crate::Result;
use crate::client::Client;

pub(super) const SET_UP: &str = "CREATE TABLE loaded (id INT PRIMARY KEY, amount INT, note VARCHAR)";
const ROWS_PER_LOAD: i64 = 4200;
const MOST_LOADS: usize = 3;

/// A row starts with an amount of `id % 100`, and `n` before its id as its note.
#[derive(Debug, Clone)]
struct Load {
    ids: Range<i64>,
    raise: i64,
    /// The ids that one of these divides are deleted.
    divisors: Vec<i64>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Loads {
    loads: VecDeque<Load>,
    last_id: i64,
}

impl Loads {
    fn load(&mut self, by_copy: bool) -> Step {
        let (first, last, kind) = (self.last_id + 1, self.last_id + ROWS_PER_LOAD, "kills in a bulk load");
        self.loads.push_back(Load { ids: first..last + 1, raise: 0, divisors: Vec::new() });
        self.last_id = last;
        let sql = match by_copy {
            true => "COPY loaded FROM STDIN".to_owned(),
            false => {
                format!("INSERT INTO loaded SELECT n, MOD(n, 100), 'n' || n FROM generate_series({first}, {last}) n")
            }
        };
        Step {
            kind,
            sql,
            data: by_copy.then(|| (first..=last).map(|id| format!("{id}\t{}\tn{id}\n", id % 100)).collect()),
        }
    }
}

impl Model for Loads {
    fn advance(&mut self, random: &mut StdRng) -> Step {
        if self.loads.len() < MOST_LOADS {
            return self.load(random.random());
        }
        let load = &mut self.loads[random.random_range(0..MOST_LOADS)];
        let its_rows = format!("id >= {} AND id < {}", load.ids.start, load.ids.end);
        let sql = match random.random_range(0..6) {
            0 => return Step { kind: "kills in a VACUUM", sql: "VACUUM".to_owned(), data: None },
            1 => {
                load.raise += 1;
                format!("UPDATE loaded SET amount = amount + 1 WHERE {its_rows}")
            }
            2 => {
                let divisor = random.random_range(3..40);
                load.divisors.push(divisor);
                format!("DELETE FROM loaded WHERE {its_rows} AND MOD(id, {divisor}) = 0")
            }
            _ => format!("DELETE FROM loaded WHERE id < {}", self.loads.pop_front().map_or(0, |load| load.ids.end)),
        };
        Step { kind: "kills in a bulk update or delete", sql, data: None }
    }

    fn expected(&self) -> Vec<String> {
        let (mut count, mut ids, mut weighted) = (0, 0, 0);
        for Load { ids: all, raise, divisors } in &self.loads {
            for id in all.clone().filter(|id| divisors.iter().all(|divisor| id % divisor != 0)) {
                (count, ids, weighted) = (count + 1, ids + id, weighted + id * (id % 100 + raise));
            }
        }
        vec![format!("{count}|{ids}|{weighted}|{count}")]
    }

    fn observe(client: &mut Client) -> Result<Vec<String>> {
        let sums =
            "COUNT(*), COALESCE(SUM(id), 0), COALESCE(SUM(id * amount), 0), COUNT(*) FILTER (WHERE note = 'n' || id)";
        Ok(client.run(&format!("SELECT {sums} FROM loaded"))?.lines())
    }
}
