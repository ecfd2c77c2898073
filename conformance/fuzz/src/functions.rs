//! The small languages in functions' arguments. An input is a form and two lines, which become its parameters.

use std::collections::BTreeSet;

use fmgate_conformance::Result;
use fmgate_conformance::fuzz::{statements_of_scripts, words};

use crate::server::{Connection, Row, Server, TEXT, ask};
use crate::target::{Target, as_text, pick, seed};

const TEXT_OID: u32 = 25;

/// Each pair of constants that follow each other in a statement which has one of these words.
fn pairs_of_constants(marks: &[&str]) -> Result<BTreeSet<String>> {
    let mut pairs = BTreeSet::new();
    for sql in statements_of_scripts()?.concat().iter().filter(|sql| marks.iter().any(|mark| sql.contains(mark))) {
        let constants: Vec<_> =
            words(sql).iter().filter_map(|word| word.strip_prefix('\'')?.strip_suffix('\'')).collect();
        pairs.extend(constants.windows(2).map(|pair| pair.join("\n")));
    }
    Ok(pairs)
}

/// Each form is a list of values, and `check` judges them.
fn target(
    forms: &'static [&str],
    pairs: BTreeSet<String>,
    words: &'static [u8],
    check: fn(&Row) -> Result,
) -> Result<Target> {
    let setup = "SET fmgate.dialect = 'postgres'; SET TimeZone = 'Europe/Berlin'";
    let mut connection = Connection::new(Server::start()?.url("admin", "fmgate"), setup);
    let seeds = pairs.iter().enumerate().map(|(number, pair)| seed([number % forms.len()], pair)).collect();
    Ok(Target::new(seeds, words, move |input| {
        let [form, rest @ ..] = input else { return Ok(()) };
        let Some((text, pattern)) = as_text(rest).and_then(|text| text.rsplit_once('\n')) else { return Ok(()) };
        let (sql, parameters) =
            (format!("SELECT {}", pick(forms, *form)), [text, pattern].map(|it| (TEXT_OID, it.as_bytes())));
        connection.with(|client| ask(client, &sql, &parameters, [TEXT, TEXT]))?.as_ref().map_or(Ok(()), check)
    }))
}

/// The first two values of a form say in different ways whether there is a match. A look ahead that always holds
/// takes a pattern from the regex crate to our own automaton.
pub fn regular_expressions() -> Result<Target> {
    const FORMS: &[&str] = &[
        "$1 ~ $2, regexp_match($1, $2) IS NOT NULL",
        "$1 ~* $2, regexp_count($1, $2, 1, 'i') > 0, regexp_split_to_array($1, $2)",
        "regexp_like($1, $2, 'n'), regexp_instr($1, $2, 1, 1, 0, 'n') > 0, regexp_replace($1, $2, '\\2\\&\\1', 'g')",
        "regexp_substr($1, '(?:)' || $2), regexp_substr($1, '(?:)' || $2 || CASE WHEN $2 ~ '[\\\\(\\[]' THEN '' ELSE '(?=)' END)",
        "$1 SIMILAR TO $2, $1 ~ similar_to_escape($2), substring($1 SIMILAR $2 ESCAPE '#')",
        "$1 LIKE $2, NOT ($1 NOT LIKE $2), $1 ILIKE $2",
    ];
    let words = b"( ) (?: (?= (?! (?<= (?<! (?i) (?x) (?n) (?b) (?e) (?q) (?# ***= ***: | * +? ?? {2} {0,255} {3,}? [ ] [^ \
        [:alpha:] [[:<:]] [.a.] [=a=] a-z ^ $ . \\1 \\2 \\d \\W \\m \\M \\y \\Y \\A \\Z \\x41 \\u00e9 \\U0001F642 \\cA \\0 % _ #\"";
    target(FORMS, pairs_of_constants(&["regexp_", " ~", "SIMILAR", "LIKE"])?, words, |row| match row[0] == row[1] {
        true => Ok(()),
        false => Err(format!("two ways to match disagree\n{row:?}").into()),
    })
}

/// The templates of `to_char`, `to_date`, `to_timestamp` and `format`, and the names of time zones.
pub fn templates() -> Result<Target> {
    const FORMS: &[&str] = &[
        "to_timestamp($1, $2)",
        "to_date($1, $2)",
        "to_char($1::timestamptz, $2)",
        "to_timestamp(to_char($1::timestamp, $2), $2)",
        "to_char($1::interval, $2)",
        "to_char($1::numeric, $2)",
        "to_char($1::float8, $2), to_char($1::float4, $2)",
        "format($2, $1, 7, NULL)",
        "$1::timestamp AT TIME ZONE $2, $1::timestamptz AT TIME ZONE $2",
    ];
    let mut pairs = pairs_of_constants(&["to_char", "to_date", "to_timestamp", "format(", "TIME ZONE"])?;
    for number in ["-1234.5", "0.001", "1e20", "NaN", "485", "0", "-0.5", "12", "99.99"] {
        pairs.extend(["FM9,990.00MI", "9.99EEEE", "RN", "S999V9TH"].map(|template| format!("{number}\n{template}")));
    }
    let words = b"FM FX TM TH YYYY Y,YYY IYYY IDDD IW ID CC J Q W WW DDD DD MM RM HH12 HH24 MI SS SSSS MS US FF6 TZH TZM OF BC \
        A.M. Month Dy 9 0 . , D G L PR PL SG S V RN EEEE \" \\ %s %I %L %2$s %-9s %*s %*2$s ,M3.2.0/2 ,J60 <+03>-3";
    target(FORMS, pairs, words, |_| Ok(()))
}
