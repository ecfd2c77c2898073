//! Each function and operator, with the largest arguments of the types that it takes.

use std::collections::BTreeSet;

use rand::Rng;
use rand::rngs::StdRng;

use super::pick;
use crate::client::Client;
use crate::{Result, files_in};

const TRIES: usize = 2000;
const BYTES: [usize; 5] = [30_000, 1_000_000, 30_000_000, 120_000_000, 260_000_000];

/// What the texts repeat. Each means something to some function.
const UNITS: &[&str] = &[
    "a", "é", " ", "a,", "a b ", "9", "0", "''", "\"", "\\", "%a", "_", "%s", "(", "(a*)", "a|", "a?", "[a-z]", ".*",
    "\\1", "\\&", "Month", "YYYY", "9G", "1 day ", "1-", "1:", "[", "{", "a.", "\u{301}", "\n",
];

/// For each type, a small value and large ones. `@` is a long text and `#` its bytes.
const TYPES: &[&[&str]] = &[
    &[
        "'a'::text",
        "@",
        "@",
        "@ || s",
        "'{' || @ || 'a}'",
        "'a'",
        "'g'",
        "'hex'",
        "'escape'",
        "'base64'",
        "'day'",
        "''",
    ],
    &["1", "#", "# + n", "2147483647", "-2147483648", "9223372036854775807", "-9223372036854775807", "0", "1"],
    &["1.5", "1e37", "99999999999999999999999999999999999999999999999999999999999999999999.99999", "1e-60", "n * 0.1"],
    &["1.5::float8", "1e308::float8", "-1e308::float8", "5e-324::float8", "'NaN'::float8", "'Infinity'::float8"],
    &["DATE '2020-01-02'", "DATE '9999-12-31'", "DATE '0001-01-01'", "d"],
    &["TIMESTAMP '2020-01-02 03:04:05'", "TIMESTAMP '9999-12-31 23:59:59.999999'", "TIMESTAMP '0001-01-01 00:00:00'"],
    &["INTERVAL '1 day'", "INTERVAL '178000000 years'", "INTERVAL '-2147483647 days'", "INTERVAL '0.000001 seconds'"],
    &["'a'::bytea", "CAST(repeat('a', #) AS bytea)", "decode(repeat('ff', # / 2), 'hex')"],
    &["ARRAY['a']", "string_to_array(repeat('a,', # / 32), ',')", "ARRAY[@, s]"],
    &["ARRAY[1]", "ARRAY(SELECT generate_series(1, # / 32))"],
];

/// What is not written as a call. `@` is an argument.
const OPERATORS: &[&str] = &[
    "@ || @",
    "@ + @",
    "@ - @",
    "@ * @",
    "@ / @",
    "@ ^ @",
    "@ LIKE @",
    "@ ILIKE @",
    "@ ~ @",
    "@ ~* @",
    "@ SIMILAR TO @",
    "@ = ANY (@)",
    "@ && @",
    "@ < @",
    "(@)[@]",
    "POSITION(@ IN @)",
    "SUBSTRING(@ FROM @ FOR @)",
    "TRIM(@ FROM @)",
    "OVERLAY(@ PLACING @ FROM @)",
    "@ AT TIME ZONE @",
    "CAST(@ AS VARCHAR)",
    "CAST(@ AS DECIMAL)",
    "CAST(@ AS FLOAT)",
    "CAST(@ AS DATE)",
    "CAST(@ AS TIMESTAMP)",
    "CAST(@ AS interval)",
    "CAST(@ AS bytea)",
    "CAST(@ AS text[])",
    "CAST(@ AS json)",
    "CAST(@ AS regclass)",
];

/// Every word that the scripts put before a parenthesis, since each function has a script. The server tells the rest apart.
pub(super) fn names() -> Result<Vec<String>> {
    let mut names = BTreeSet::new();
    for path in [files_in("scripts/filemaker")?, files_in("scripts/postgres")?].concat() {
        let text = std::fs::read_to_string(path)?.to_lowercase();
        let words =
            text.split('(').filter_map(|before| before.rsplit(|c: char| !c.is_ascii_alphanumeric() && c != '_').next());
        names.extend(words.filter(|word| word.len() > 1).map(str::to_owned));
    }
    // These would wait, or end the run's own connections.
    names.retain(|name| name != "pg_sleep" && !name.ends_with("_backend"));
    Ok(names.into_iter().collect())
}

/// A call and the types of its arguments, found by trying small values until the server knows the function.
fn signature(
    random: &mut StdRng,
    names: &[String],
    client: &mut Client,
) -> Result<(String, Vec<&'static [&'static str]>)> {
    let mut chosen = String::new();
    for attempt in 0..TRIES {
        if attempt % 50 == 0 {
            let name = &names[random.random_range(0..names.len())];
            chosen = if random.random_ratio(1, 20) { pick(random, OPERATORS).to_owned() } else { format!("{name}(&)") };
        }
        let form = chosen.replace("(&)", &format!("({})", vec!["@"; random.random_range(1..=4)].join(", ")));
        // Texts and integers are the most usual.
        let mut any_type = |_| {
            let among = pick(random, &[1, 2, 2, TYPES.len(), TYPES.len()]);
            pick(random, &TYPES[..among])
        };
        let types: Vec<_> = form.matches('@').map(&mut any_type).collect();
        let small = filled(&form, types.iter().map(|values| values[0].to_owned()));
        if !client.simple(&format!("SELECT {small}"))?.is_err_and(|refusal| refusal.state.starts_with(['4', '0', '3']))
        {
            return Ok((form, types));
        }
    }
    Err("the server knows none of the functions".into())
}

fn filled(form: &str, mut arguments: impl Iterator<Item = String>) -> String {
    form.split('@')
        .map(|part| part.to_owned() + &arguments.next().map_or_else(String::new, |value| format!("({value})")))
        .collect()
}

pub(super) fn largest_call(random: &mut StdRng, names: &[String], client: &mut Client) -> Result<String> {
    let (form, types) = signature(random, names, client)?;
    let large = |values: &&[&str]| {
        let (unit, bytes) = (pick(random, UNITS), pick(random, &BYTES));
        let text = format!("repeat('{unit}', {})", bytes / unit.len());
        pick(random, values).replace('@', &text).replace('#', &bytes.to_string())
    };
    let call = filled(&form, types.iter().map(large).collect::<Vec<_>>().into_iter());
    let places = ["SELECT @ FROM one", "SELECT @ FROM many", "SELECT 1 FROM one LIMIT LENGTH(CAST(@ AS VARCHAR))"];
    Ok(pick(random, &places).replace('@', &call))
}
