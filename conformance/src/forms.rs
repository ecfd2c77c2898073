//! A property of the `filemaker` dialect: an expression has one value, however its operands get to it.
//!
//! Each expression is evaluated over constants, over parameters, and over the columns of a table with and without
//! indexes. Each predicate must also pick the same rows from both tables.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::client::{Client, Reply};
use crate::script::Scratch;
use crate::{Result, same_number};

/// An operand: its letter in the templates, its declared type and type OID, how a constant starts, and its values.
struct Operand(char, &'static str, u32, &'static str, &'static [&'static str]);

const INTEGERS: &[&str] = &["0", "1", "-1", "2", "3", "7", "-7", "12", "100", "2147483647", "9007199254740"];
const MONEY: &[&str] = &["0.00", "0.10", "0.20", "-0.30", "1.00", "2.50", "19.99", "100.10", "-1234.56"];
const TEXTS: &[&str] = &["a", "A", "ab ", " a", "b%", "Ærø", "e\u{301}x", "😀b", "", "it's", "a\\", "12"];
const DATES: &[&str] = &["2004-01-30", "2004-02-29", "1999-12-31", "2014-01-31", "0001-03-01", "3999-12-31"];
const OPERANDS: &[Operand] = &[
    Operand('i', "INT", 20, "", INTEGERS),
    Operand('j', "INT", 20, "", INTEGERS),
    Operand('m', "DECIMAL(12,2)", 1700, "", MONEY),
    Operand('n', "NUMERIC", 701, "", MONEY),
    Operand('s', "VARCHAR(20)", 1043, "'", TEXTS),
    Operand('t', "VARCHAR", 1043, "'", TEXTS),
    Operand('d', "DATE", 1082, "DATE '", DATES),
    Operand('e', "DATE", 1082, "DATE '", DATES),
    Operand('c', "TIME", 1083, "TIME '", &["00:00:00", "08:15:30", "23:59:59.5"]),
    Operand('p', "TIMESTAMP", 1114, "TIMESTAMP '", &["2004-01-30 00:00:00", "2014-01-31 13:45:10.25"]),
];

/// Templates, where `#` stands for a number, `$` for text, `@` for a date, and `?x` for the operand x.
const NUMBERS: &[&str] = &[
    "?i",
    "?j",
    "?m",
    "?n",
    "(# + #)",
    "(# - #)",
    "(?m * ?j)",
    "(?n * 3)",
    "(?j / 4)",
    "(- #)",
    "ABS(#)",
    "ROUND(#, 1)",
    "FLOOR(#)",
    "CEIL(#)",
    "INT(#)",
    "SIGN(#)",
    "MOD(?i, ?j)",
    "MOD(?n, 0.3)",
    "MAX(#, #)",
    "LENGTH($)",
    "(@ - @)",
    "YEAR(@)",
    "DAYOFWEEK(@)",
    "HOUR(?c + ?m)",
    "SECOND(?p)",
    "COALESCE(#, #)",
    "NUMVAL(STRVAL(#))",
    "NULLIF(#, #)",
    "CASE WHEN ! THEN # ELSE # END",
];
const STRINGS: &[&str] = &[
    "?s",
    "?t",
    "($ + $)",
    "($ - $)",
    "($ || #)",
    "UPPER($)",
    "LOWER($)",
    "LEFT($, 2)",
    "RIGHT($, 1)",
    "SUBSTR($, ?j, 2)",
    "TRIM($)",
    "RTRIM($)",
    "STRVAL(?n)",
    "STRVAL(?m)",
    "STRVAL(@)",
    "STRVAL(?p - ?d)",
    "MONTHNAME(@)",
    "COALESCE($, $)",
    "CAST(?c + 3600 AS VARCHAR)",
];
const DAYS: &[&str] =
    &["?d", "?e", "(@ + 31)", "(@ - 1)", "(@ + INTERVAL 1 MONTH)", "DATEVAL(STRVAL(@))", "CAST(?p AS DATE)"];
const TESTS: &[&str] = &[
    "# = #",
    "# < #",
    "# >= #",
    "?i = 7",
    "?m <= 0.1",
    "?n = 0.1",
    "?n > 2.5",
    "?i < 2.5",
    "?j IN (1, 7, 2.0)",
    "?m BETWEEN 0 AND 2.5",
    "$ = $",
    "?s = 'a'",
    "?s > 'a'",
    "?t <= 'ab'",
    "$ LIKE 'a%'",
    "$ IS NULL",
    "@ < @",
    "?d = {01/30/2004}",
    "?d >= '2/29/2004'",
    "?d = ?p",
    "?c < '12:00:00'",
    "?p > {1/30/2004}",
    "(! AND !)",
    "(! OR !)",
    "NOT (!)",
];

fn expand(random: &mut StdRng, templates: &[&str], depth: u32) -> String {
    let shallow: Vec<_> =
        templates.iter().filter(|template| depth > 0 || !template.contains(['#', '$', '@', '!'])).collect();
    let template = shallow[random.random_range(0..shallow.len())];
    let part = |symbol| match symbol {
        '#' => expand(random, NUMBERS, depth - 1),
        '$' => expand(random, STRINGS, depth - 1),
        '@' => expand(random, DAYS, depth - 1),
        '!' => expand(random, TESTS, depth - 1),
        other => other.to_string(),
    };
    template.chars().map(part).collect()
}

fn constant(Operand(_, declared, _, start, _): &Operand, value: Option<&str>) -> String {
    match value {
        None | Some("") => format!("CAST(NULL AS {declared})"),
        Some(value) if start.is_empty() => format!("({value})"),
        Some(value) => format!("{start}{}'", value.replace('\'', "''")),
    }
}

fn fill(template: &str, form: impl Fn(usize, &Operand) -> String) -> String {
    OPERANDS.iter().enumerate().fold(template.to_owned(), |text, (place, operand)| {
        text.replace(&format!("?{}", operand.0), &form(place, operand))
    })
}

fn agree(a: &Reply, b: &Reply) -> bool {
    match (a, b) {
        (Ok(a), Ok(b)) => {
            let is_text = [25, 1043].contains(&a.columns[0].1);
            a.rows.len() == b.rows.len()
                && a.lines().iter().zip(b.lines()).all(|(a, b)| *a == b || !is_text && same_number(a, &b, 14))
        }
        (Err(a), Err(b)) => a.state == b.state && a.state.starts_with("22"),
        _ => false,
    }
}

/// Tries this many expressions, and returns the disagreements.
pub fn run(url: &str, expressions: usize, seed: u64) -> Result<Vec<String>> {
    let mut random = StdRng::seed_from_u64(seed);
    let columns: Vec<_> = OPERANDS.iter().map(|Operand(letter, declared, ..)| format!("{letter} {declared}")).collect();
    let setup =
        format!("CREATE TABLE plain (id INT, {0}); CREATE TABLE indexed (id INT PRIMARY KEY, {0})", columns.join(", "));
    let (_scratch, mut client) = (Scratch::claim(url, &setup)?, Client::connect(url)?);
    client.run(&setup)?;
    for Operand(letter, ..) in OPERANDS {
        client.run(&format!("CREATE INDEX ON indexed.{letter}"))?;
    }
    let mut rows: Vec<Vec<Option<&str>>> = Vec::new();
    for id in 0..60 {
        rows.push(
            OPERANDS
                .iter()
                .map(|operand| operand.4.choose(&mut random).copied().filter(|_| random.random_ratio(9, 10)))
                .collect(),
        );
        let values: Vec<_> = OPERANDS.iter().zip(&rows[id]).map(|(operand, value)| constant(operand, *value)).collect();
        client.run(&format!(
            "INSERT INTO plain VALUES ({id}, {0}); INSERT INTO indexed VALUES ({id}, {0})",
            values.join(", ")
        ))?;
        // Half the rows are in a segment, and half in the tail.
        if id == 30 {
            client.run("CHECKPOINT")?;
        }
    }

    let mut disagreements = Vec::new();
    for _ in 0..expressions {
        let (kind, id) = (random.random_range(0..5), random.random_range(0..rows.len()));
        let template = expand(&mut random, [NUMBERS, STRINGS, DAYS, TESTS, TESTS][kind], 2);
        let of_columns = fill(&template, |_, operand| operand.0.to_string());
        let parameters: Vec<_> = OPERANDS
            .iter()
            .zip(&rows[id])
            .map(|(operand, value)| (operand.2, value.filter(|text| !text.is_empty())))
            .collect();
        let expected = client.simple(&format!("SELECT {of_columns} FROM plain WHERE id = {id}"))?;
        let mut pairs = vec![
            (
                "constants",
                client.simple(&format!(
                    "SELECT {}",
                    fill(&template, |place, operand| constant(operand, rows[id][place]))
                ))?,
                expected.clone(),
            ),
            (
                "parameters",
                client.extended(
                    &format!("SELECT {}", fill(&template, |place, _| format!("${}", place + 1))),
                    &parameters,
                )?,
                expected.clone(),
            ),
            ("an index", client.simple(&format!("SELECT {of_columns} FROM indexed WHERE id = {id}"))?, expected),
        ];
        if kind >= 3 {
            let by_value =
                client.simple(&format!("SELECT id FROM plain WHERE CASE WHEN {of_columns} THEN id END = id"))?;
            pairs.push((
                "an indexed filter",
                client.simple(&format!("SELECT id FROM indexed WHERE {of_columns}"))?,
                by_value,
            ));
        }
        for (form, found, expected) in pairs.into_iter().filter(|(_, found, expected)| !agree(found, expected)) {
            let show =
                |reply: Reply| reply.map_or_else(|refusal| refusal.to_string(), |answer| answer.lines().join(", "));
            disagreements.push(format!(
                "{of_columns} on {:?}: {} over columns, and {} with {form}",
                rows[id],
                show(expected),
                show(found)
            ));
        }
    }
    Ok(disagreements)
}
