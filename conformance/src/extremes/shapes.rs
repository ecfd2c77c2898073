//! Each construct, nested or repeated until it is huge. In a form, `@` is what it is wrapped round and `#` counts up.

use rand::Rng;
use rand::rngs::StdRng;

use super::pick;

const DEPTHS: [usize; 7] = [9, 16, 30, 70, 160, 450, 5000];
const COUNTS: [usize; 6] = [25, 100, 1000, 5000, 30_000, 300_000];
const TABLES: [&str; 2] = ["one", "many"];

/// Numbers from a number.
const EXPRESSIONS: &[&str] = &[
    "MAX(@, n)",
    "MIN(#, @)",
    "GREATEST(@, n, #)",
    "LEAST(n, @)",
    "NULLIF(@, #)",
    "NULLIF(n, @)",
    "COALESCE(@, #)",
    "CASE @ WHEN 1 THEN 2 WHEN 2 THEN n ELSE # END",
    "CASE WHEN @ BETWEEN 1 AND n THEN 1 ELSE 0 END",
    "CASE WHEN n BETWEEN SYMMETRIC @ AND # THEN 1 END",
    "CASE WHEN @ IN (1, n, #) THEN 1 END",
    "CASE WHEN @ NOT IN (SELECT n FROM one) THEN 1 END",
    "CASE WHEN @ > ALL (SELECT n FROM one) THEN 1 END",
    "CASE WHEN @ = ANY (ARRAY[1, n]) THEN n END",
    "CASE WHEN (@, n) < (#, 2) THEN 1 END",
    "CASE WHEN (@, n) IN ((1, 2), (3, #)) THEN 1 END",
    "CASE WHEN @ IS DISTINCT FROM n THEN 1 END",
    "CASE WHEN n = # THEN 1 ELSE @ END",
    "CASE WHEN n > # OR NOT (@ > 1 AND n < 5) THEN n END",
    "(@ / n)",
    "(@ * 1.5)",
    "(@ + random())",
    "MOD(@, #)",
    "ROUND(@, 2)",
    "-ABS(@)",
    "CAST(@ AS DECIMAL(20, 2))",
    "LENGTH(CAST(@ AS CHAR(5)) || s)",
    "LENGTH(TRIM(SUBSTR(s, 1, CAST(@ AS INT))))",
    "EXTRACT(DAY FROM d + CAST(@ AS INT))",
    "(ARRAY[@, n])[1]",
    "(SELECT @)",
    "(SELECT MAX(@) FROM one)",
    "(SELECT AVG(DISTINCT @) FROM one)",
    "(SELECT @ FROM one o# WHERE o#.n <= t.n ORDER BY 1 LIMIT 1)",
    "(SELECT SUM(@) OVER (ORDER BY n) FROM one)",
    "(SELECT COUNT(*) FROM one WHERE EXISTS (SELECT 1 WHERE @ > t.n))",
];

const PLACES: &[&str] = &[
    "SELECT @ FROM $ t",
    "SELECT n FROM $ t WHERE @ > 0",
    "SELECT COUNT(*) FROM $ t GROUP BY @",
    "SELECT n FROM $ t ORDER BY @",
    "SELECT AVG(@) FROM $ t",
    "SELECT 1 FROM $ t JOIN (SELECT n AS m FROM one) u ON m < @",
    "UPDATE $ t SET n = @",
    "CREATE VIEW deep AS SELECT @ AS n FROM $ t; SELECT n FROM deep WHERE n > 1",
];

/// A column `n` from another.
const QUERIES: &[&str] = &[
    "SELECT n FROM (@) q#",
    "SELECT n + n AS n FROM (@) q#",
    "SELECT CASE WHEN n > # THEN n ELSE -n END AS n FROM (@) q# WHERE n <> #",
    "SELECT DISTINCT n FROM (@) q#",
    "SELECT DISTINCT ON (n) n FROM (@) q#",
    "SELECT MAX(n) AS n FROM (@) q# GROUP BY n HAVING COUNT(*) > 0",
    "SELECT rank() OVER (PARTITION BY n ORDER BY n) AS n FROM (@) q#",
    "SELECT n FROM (@) q# ORDER BY n OFFSET 1",
    "SELECT n FROM (@) q# ORDER BY n FETCH FIRST 50 PERCENT ROWS WITH TIES",
    "SELECT n FROM (@) q# JOIN one USING (n)",
    "SELECT n FROM one FULL JOIN (@) q# USING (n)",
    "SELECT q#.n FROM one o#, LATERAL (SELECT n + o#.n AS n FROM (@) p) q#",
    "SELECT (SELECT MAX(n) FROM one WHERE n < q#.n) AS n FROM (@) q#",
    "SELECT n FROM (@) q# WHERE EXISTS (SELECT 1 FROM one WHERE n <= q#.n LIMIT 2)",
    "SELECT n FROM one WHERE n IN (@)",
    "SELECT n FROM one WHERE n NOT IN (@)",
    "SELECT n FROM one WHERE n = 0 OR n >= ALL (@)",
    "(@) UNION SELECT #",
    "(@) EXCEPT ALL SELECT #",
    "SELECT n FROM one INTERSECT (@)",
    "WITH w# AS (@) SELECT a.n FROM w# a, w# b WHERE a.n = b.n",
    "WITH RECURSIVE r# (n) AS ((@) UNION SELECT n FROM r#) SELECT n FROM r#",
    "SELECT unnest(ARRAY[n, n]) AS n FROM (@) q#",
    "SELECT x AS n FROM (SELECT array_agg(n) AS a FROM (@) p) q#, unnest(a) x",
];

/// What comes first, each item, what is between two, and what comes last. `%` is the number before `#`.
const LISTS: &[[&str; 4]] = &[
    ["SELECT ", "n + #", ", ", " FROM $"],
    ["SELECT ", "s || '#'", ", ", " FROM $"],
    ["SELECT ", "*", ", ", " FROM $"],
    ["SELECT ", "SUM(n + #)", ", ", " FROM $ GROUP BY s"],
    ["SELECT ", "COUNT(DISTINCT s || '#')", ", ", " FROM $ GROUP BY n"],
    ["SELECT ", "string_agg(s, '#')", ", ", " FROM $"],
    ["SELECT ", "SUM(n) OVER (ORDER BY n + #)", ", ", " FROM $"],
    ["SELECT ", "lag(n, #) OVER ()", ", ", " FROM $"],
    ["SELECT ", "(SELECT # FROM one)", ", ", " FROM $"],
    ["SELECT ", "(SELECT MAX(n) FROM one WHERE n < t.n + #)", ", ", " FROM $ t"],
    ["SELECT ", "generate_series(1, #)", ", ", ""],
    ["SELECT n FROM $ WHERE n IN (", "#", ", ", ")"],
    ["SELECT n FROM $ WHERE s NOT IN (NULL, ", "'#'", ", ", ")"],
    ["SELECT n FROM $ WHERE 7 IN (", "n + #", ", ", ")"],
    ["SELECT n FROM $ WHERE (n, s) IN (", "(#, 'a#')", ", ", ")"],
    ["SELECT n FROM $ WHERE n = ANY (ARRAY[", "#", ", ", "])"],
    ["SELECT n FROM $ WHERE n = ANY ('{", "#", ",", "}')"],
    ["SELECT n FROM $ WHERE ", "n = #", " OR ", ""],
    ["SELECT n FROM $ WHERE ", "n <> -#", " AND ", ""],
    ["SELECT n FROM $ WHERE ", "(n > # AND s LIKE '_#')", " OR ", ""],
    ["SELECT n FROM $ t WHERE ", "EXISTS (SELECT 1 FROM one WHERE n < t.n + #)", " AND ", ""],
    ["SELECT n FROM $ WHERE s ~ '", "a#x", "|", "'"],
    ["SELECT CASE n ", "WHEN # THEN s", " ", " END FROM $"],
    ["SELECT CASE ", "WHEN n = # THEN 1 / n", " ", " END FROM $"],
    ["SELECT COALESCE(", "NULLIF(n, #)", ", ", ") FROM $"],
    ["SELECT GREATEST(", "n + #", ", ", ") FROM $"],
    ["SELECT concat(", "s", ", ", ") FROM $"],
    ["SELECT ARRAY[", "n", ", ", "] FROM $"],
    ["SELECT n FROM $ ORDER BY ", "n + #", ", ", ""],
    ["SELECT COUNT(*) FROM $ GROUP BY ", "n + #", ", ", ""],
    ["SELECT COUNT(*) FROM ", "$ t#", ", ", ""],
    ["SELECT COUNT(*) FROM $ t0 ", "JOIN $ t# ON t#.n = t%.n", " ", ""],
    ["SELECT COUNT(*) FROM $ t0 ", "LEFT JOIN one t# ON t#.n < t0.n", " ", ""],
    ["SELECT * FROM $ t0 ", "FULL JOIN one t# USING (n)", " ", ""],
    ["", "SELECT n + # FROM $", " UNION ALL ", ""],
    ["", "SELECT #", " UNION ", ""],
    ["", "SELECT n FROM $", " INTERSECT ", ""],
    ["WITH c0 AS (SELECT n FROM $), ", "c# AS (SELECT n + 1 AS n FROM c%)", ", ", " SELECT * FROM c#"],
    ["WITH c0 AS (SELECT n FROM $), ", "c# AS (SELECT a.n FROM c% a JOIN c% b USING (n))", ", ", " SELECT * FROM c#"],
    ["WITH c0 AS (SELECT n FROM $), ", "c# AS (TABLE c% UNION ALL TABLE c%)", ", ", " SELECT COUNT(*) FROM c#"],
    ["WITH c0 AS (SELECT s FROM $), ", "c# AS (SELECT s || s AS s FROM c%)", ", ", " SELECT length(s) FROM c#"],
    ["WITH ", "c# AS (SELECT #)", ", ", " SELECT 1"],
    ["CREATE VIEW v0 AS TABLE $; ", "CREATE VIEW v# AS TABLE v% UNION ALL TABLE v%", "; ", "; TABLE v#"],
    ["VALUES ", "(#, 'a#', 1.5)", ", ", ""],
    ["VALUES ", "(random())", ", ", ""],
    ["INSERT INTO sink (n, s) VALUES ", "(#, 'some text, as a dump has it, number #')", ", ", ""],
    ["INSERT INTO sink (n) VALUES ", "((SELECT #))", ", ", " RETURNING *"],
    ["INSERT INTO sink (r[32000]) VALUES ", "(#)", ", ", ""],
    [
        "CREATE TABLE wide (",
        "c# VARCHAR",
        ", ",
        "); INSERT INTO wide (c1) SELECT s FROM $; SELECT * FROM wide ORDER BY 1",
    ],
    ["", "INSERT INTO sink (n) VALUES (#)", "; ", ""],
    ["", "SAVEPOINT s#", "; ", ""],
    ["SELECT 1 ", "/* # */", "", ""],
];

/// A value of about `#` bytes that differs from row to row, or does not.
const WIDE_VALUES: &[&str] = &[
    "repeat('x', #) || n",
    "repeat('x', # + n)",
    "repeat('x', CASE WHEN n > 15000 THEN # ELSE 1 END)",
    "repeat('x', #)",
    "CAST(s AS CHAR(#))",
    "CAST(repeat('x', #) || n AS bytea)",
    "string_to_array(repeat('x,', # / 16) || n, ',')",
    "(SELECT array_agg(g) FROM generate_series(1, # / 4) g)",
    "(SELECT string_agg('0123456789', '') FROM generate_series(1, # / 10) g)",
];

/// What is done with its rows, `@`, in which it is `w`.
const USES: &[&str] = &[
    "SELECT w FROM @",
    "SELECT w, w, w, w, w, w, w, w, w, w, w, w, w, w, w, w, w, w, w, w FROM @",
    "SELECT COUNT(*) FROM @ WHERE w IS NOT NULL AND MOD(n, 7) = 0",
    "SELECT COUNT(*) FROM @ WHERE CAST(w AS VARCHAR) LIKE '%x_y' LIMIT 1",
    "SELECT MAX(w), MIN(w) FROM @ GROUP BY MOD(n, 5000)",
    "SELECT COUNT(DISTINCT w) FROM @",
    "SELECT COUNT(DISTINCT w) FROM @ GROUP BY n",
    "SELECT COUNT(*) FROM @ GROUP BY w",
    "SELECT array_agg(w) FROM @",
    "SELECT string_agg(s, repeat(' ', #)) FROM @",
    "SELECT string_agg(CAST(w AS VARCHAR), ',' ORDER BY w) FROM @",
    "SELECT n FROM @ ORDER BY w",
    "SELECT w FROM @ ORDER BY -n LIMIT 3 OFFSET 15000",
    "SELECT lag(w) OVER (ORDER BY n) FROM @",
    "SELECT MAX(w) OVER (PARTITION BY MOD(n, 3)) FROM @",
    "SELECT rank() OVER (ORDER BY w) FROM @",
    "SELECT array_agg(n) OVER (ORDER BY n), w FROM @",
    "SELECT COUNT(w) FROM @ JOIN many m ON MOD(m.n, 100) = MOD(r.n, 100)",
    "SELECT COUNT(w) FROM @, many m",
    "SELECT COUNT(w) FROM many m LEFT JOIN @ ON m.n < r.n",
    "SELECT COUNT(*) FROM @ WHERE w IN (SELECT w FROM @)",
    "SELECT (SELECT COUNT(*) FROM one WHERE CAST(w AS VARCHAR) > one.s) FROM @",
    "SELECT w FROM @ UNION SELECT w FROM @",
    "SELECT COUNT(w) FROM @, generate_series(1, # + n) g",
    "SELECT w, generate_series(1, #) FROM @",
    "WITH RECURSIVE q AS (SELECT w FROM @ UNION SELECT w FROM q) SELECT COUNT(*) FROM q",
    "WITH q AS (SELECT w, random() FROM @) SELECT COUNT(*) FROM q a JOIN q b USING (w)",
    "CREATE TABLE copied AS SELECT w FROM @",
    "INSERT INTO sink (n, r[32000]) SELECT n, n FROM @ RETURNING *",
    "INSERT INTO sink (n) SELECT g FROM generate_series(1, 100 * #) g RETURNING n, repeat('x', #)",
    "UPDATE many SET s = CAST(w AS VARCHAR) FROM @ WHERE r.n = many.n",
    "DECLARE c SCROLL CURSOR FOR SELECT w FROM @; FETCH ALL FROM c; FETCH BACKWARD ALL FROM c",
    "COPY (SELECT w FROM @) TO STDOUT (FORMAT csv)",
];

/// Up to three of the forms, in turn.
fn nested(random: &mut StdRng, forms: &[&str], core: &str) -> String {
    let chosen: Vec<_> = (0..random.random_range(1..=3)).map(|_| pick(random, forms)).collect();
    let (mut before, mut after) = (String::new(), Vec::new());
    for (level, form) in (1..=pick(random, &DEPTHS)).zip(chosen.iter().cycle()) {
        let form = form.replace('#', &level.to_string());
        let (start, end) = form.split_once('@').unwrap_or((&form, ""));
        before += start;
        after.push(end.to_owned());
    }
    after.into_iter().rev().fold(before + core, |text, end| text + &end)
}

pub(super) fn nested_expression(random: &mut StdRng) -> String {
    pick(random, PLACES).replace('$', pick(random, &TABLES)).replace('@', &nested(random, EXPRESSIONS, "n"))
}

pub(super) fn nested_query(random: &mut StdRng) -> String {
    let core = format!("SELECT n FROM {}", pick(random, &TABLES));
    format!("{}{}", pick(random, &["", "", "", "EXPLAIN "]), nested(random, QUERIES, &core))
}

pub(super) fn long_list(random: &mut StdRng) -> String {
    let ([first, item, between, last], count) = (pick(random, LISTS), pick(random, &COUNTS));
    let numbered =
        |form: &str, number: usize| form.replace('#', &number.to_string()).replace('%', &(number - 1).to_string());
    let items: Vec<_> = (1..=count).map(|number| numbered(item, number)).collect();
    format!("{first}{}{}", items.join(between), numbered(last, count)).replace('$', pick(random, &TABLES))
}

pub(super) fn wide_rows(random: &mut StdRng) -> String {
    let rows =
        format!("(SELECT n, s, {} AS w FROM {}) r", pick(random, WIDE_VALUES), pick(random, &["one", "many", "many"]));
    let bytes = pick(random, &[3000, 30_000, 200_000, 1_000_000, 9_000_000, 120_000_000, 260_000_000]);
    pick(random, USES).replace('@', &rows).replace('#', &bytes.to_string())
}
