//! Generated queries over generated tables, run on fmgate in the `postgres` dialect and on real PostgreSQL.

mod expression;
mod query;
mod tables;

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand::rngs::StdRng;

use self::query::Generator;
use crate::client::{Answer, Client, Reply};
use crate::script::Scratch;
use crate::{Result, same_number};

/// The tables are made anew after this many queries.
const QUERIES_PER_DATASET: u64 = 100;

/// How the queries fared.
#[derive(Debug, Default)]
pub struct Tally {
    /// The numbers of the queries that ended in each way.
    pub outcomes: BTreeMap<String, Vec<u64>>,
    /// The differences that nothing explains.
    pub unexplained: Vec<String>,
}

/// Runs queries `first..first + count`. A query depends only on its number, so it can be run again alone,
/// which also prints its tables, its text and both answers.
pub fn run(fmgate: &str, postgres: &str, first: u64, count: u64) -> Result<Tally> {
    let names = || tables::SCATTERED.into_iter().chain(tables::TABLES).map(str::to_owned).collect();
    let _scratch = [Scratch::claim_names(fmgate, names())?, Scratch::claim_names(postgres, names())?];
    let mut clients = [Client::connect(fmgate)?, Client::connect(postgres)?];
    clients[0].run("SET fmgate.dialect = 'postgres'")?;
    // On tables of ten rows, compiling a query takes PostgreSQL far longer than running it.
    clients[1].run("SET jit = off")?;
    let mut tally = Tally::default();
    for number in first..first + count {
        if number == first || number % QUERIES_PER_DATASET == 0 {
            set_up(&mut clients, number / QUERIES_PER_DATASET, count == 1)?;
        }
        let (sql, is_ordered) = Generator::new(StdRng::seed_from_u64(number)).statement();
        clients.iter_mut().try_for_each(|client| client.start(&sql))?;
        let (ours, theirs) =
            (clients[0].reply().map_err(|error| format!("query {number}: {error}\n{sql}"))?, clients[1].reply()?);
        let show = |reply: &Reply| {
            reply.as_ref().map_or_else(ToString::to_string, |answer| {
                format!("{:?} {:?}", answer.columns, sorted(answer, is_ordered))
            })
        };
        let report = || {
            format!("query {number}: {sql}\n  fmgate:     {:.600}\n  PostgreSQL: {:.600}", show(&ours), show(&theirs))
        };
        if count == 1 {
            println!("{}", report());
        }
        let outcome = judge(&ours, &theirs, is_ordered).unwrap_or_else(|| {
            tally.unexplained.push(report());
            "unexplained"
        });
        let state = ours.as_ref().err().xor(theirs.as_ref().err()).map(|refusal| format!(" ({})", refusal.state));
        tally.outcomes.entry(outcome.to_owned() + state.as_deref().unwrap_or("")).or_default().push(number);
    }
    Ok(tally)
}

/// In every other dataset, fmgate has the same rows within large tables.
fn set_up([fmgate, postgres]: &mut [Client; 2], dataset: u64, is_shown: bool) -> Result<()> {
    let mut random = StdRng::seed_from_u64(dataset);
    let mut setup = tables::generate(&mut random);
    setup.iter().try_for_each(|statement| postgres.run(statement).map(drop))?;
    if dataset % 2 == 1 {
        setup.extend(tables::TABLES.into_iter().flat_map(|table| tables::scatter(table, &mut random)));
    }
    if is_shown {
        println!("{};", setup.join(";\n"));
    }
    setup.iter().try_for_each(|statement| fmgate.run(statement).map(drop))
}

fn judge(ours: &Reply, theirs: &Reply, is_ordered: bool) -> Option<&'static str> {
    // SQL does not say whether a value is computed for a row that turns out not to be needed.
    let depends_on_rows = |state: &str| state.starts_with("22") || state == "21000";
    match (ours, theirs) {
        (Ok(ours), Ok(theirs)) => compare(ours, theirs, is_ordered),
        (Err(ours), Err(theirs)) if ours.state == theirs.state => Some("the same error"),
        (Err(ours), Err(theirs)) if depends_on_rows(&ours.state) && depends_on_rows(&theirs.state) => {
            Some("two different data errors")
        }
        (Ok(_), Err(theirs)) if depends_on_rows(&theirs.state) => Some("a data error in PostgreSQL only"),
        (Err(ours), Ok(_)) if depends_on_rows(&ours.state) => Some("a data error in fmgate only"),
        (Ok(_), Err(theirs)) if theirs.state == "0A000" => Some("not supported by PostgreSQL"),
        _ => None,
    }
}

fn sorted(answer: &Answer, is_ordered: bool) -> Vec<String> {
    let mut lines = answer.lines();
    if !is_ordered {
        lines.sort();
    }
    lines
}

fn compare(ours: &Answer, theirs: &Answer, is_ordered: bool) -> Option<&'static str> {
    const NUMERIC: u32 = 1700;
    const FLOAT8: u32 = 701;
    if ours.columns != theirs.columns || ours.rows.len() != theirs.rows.len() {
        return None;
    } else if sorted(ours, is_ordered) == sorted(theirs, is_ordered) {
        return Some("the same text");
    }
    let trimmed = |number: &str| {
        if number.contains('.') { number.trim_end_matches('0').trim_end_matches('.') } else { number }.to_owned()
    };
    let mut is_exact = true;
    let mut unmatched: Vec<_> = theirs.rows.iter().collect();
    for row in &ours.rows {
        let is_same = |other: &&Vec<Option<String>>, exactly: bool| {
            row.iter().zip(*other).zip(&ours.columns).all(|((a, b), (_, oid))| match (a, b, *oid) {
                (Some(a), Some(b), NUMERIC | FLOAT8) => {
                    trimmed(a) == trimmed(b)
                        || same_number(a, b, 400) && *oid == FLOAT8
                        || !exactly && same_number(a, b, 12)
                }
                _ => a == b,
            })
        };
        let candidates = &unmatched[..if is_ordered { 1 } else { unmatched.len() }];
        let exact = candidates.iter().position(|other| is_same(other, true));
        is_exact &= exact.is_some();
        unmatched.remove(exact.or_else(|| candidates.iter().position(|other| is_same(other, false)))?);
    }
    Some(if is_exact {
        "equal numbers, with other trailing zeros or sign of zero"
    } else {
        "sums of floats or quotients, equal to 12 digits"
    })
}
