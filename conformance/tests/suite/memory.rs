//! Short statements that once took the server down: each is answered, or refused, within a cap on memory.

use std::process::Command;

use fmgate_conformance::client::Client;
use fmgate_conformance::server::{PASSWORD, Server, command};
use fmgate_conformance::{Result, extremes};

crate::tests![
    wide_rows_are_answered,
    wide_rows_are_sorted_and_grouped_on_the_disk,
    arrays_and_distinct_values_take_little,
    deep_and_long_expressions_are_answered,
    what_cannot_fit_is_refused,
    savepoints_meet_the_backstop,
    long_values_take_little_more_than_their_text,
    planning_hears_a_timeout_and_a_cancel,
    long_work_on_every_thread_holds_up_nobody,
    a_limit_on_the_address_space,
    generated_extremes,
];

fn with(megabytes: u64, cap: u64, test: impl FnOnce(&Server, &mut Client) -> Result + Send) -> Result {
    let server = Server::configured(&format!("dialect = 'postgres'\n[limits]\nmemory_megabytes = {megabytes}"))?;
    server.under_cap(cap, || test(&server, &mut server.connect()?))?;
    assert!(!server.log()?.contains("panicked"), "{}", server.log()?);
    server.connect()?.run("SELECT 1").map(drop)
}

fn listed(numbers: std::ops::RangeInclusive<usize>, item: impl Fn(usize) -> String) -> String {
    numbers.map(item).collect::<Vec<_>>().join(", ")
}

/// The digits of the numbers from 1 to `last`.
fn digits(last: i64) -> i64 {
    (1..=last).map(|number| number.to_string().len() as i64).sum()
}

fn wide_rows_are_answered() -> Result {
    with(32, 200, |_, client| {
        let (wide, rows) = ("repeat('x', 100000) || n", "generate_series(1, 4000) n");
        let total = 4000 * 100_000 + digits(4000);
        assert_eq!(client.number(&format!("SELECT sum(octet_length({wide})) FROM {rows}"))?, total);
        assert_eq!(client.number(&format!("SELECT count(*) FROM {rows} WHERE {wide} LIKE '%77'"))?, 40);
        let paired = format!("SELECT count(*) FROM {rows} JOIN (VALUES (1), (2)) v (m) ON {wide} || m LIKE '%772'");
        assert_eq!(client.number(&paired)?, 40);
        // Rows have gone to the client before the wide ones come.
        let late = "SELECT octet_length(repeat('x', n / 20000 * 100000) || n) FROM generate_series(1, 24000) n";
        assert_eq!(client.run(late)?.lines().last().map(String::as_str), Some("100005"));
        let padded = client.run("SELECT 'a'::char(1000000) FROM generate_series(1, 300)")?;
        assert!(padded.rows.len() == 300 && padded.rows[299][0].as_ref().unwrap().len() == 1_000_000);
        let series = "SELECT count(*) FROM (SELECT b FROM generate_series(1, 8192) a, generate_series(1, 1000000 + a) b LIMIT 1100000) s";
        assert_eq!(client.number(series)?, 1_100_000);
        Ok(())
    })
}

fn wide_rows_are_sorted_and_grouped_on_the_disk() -> Result {
    with(32, 300, |_, client| {
        let rows = "(SELECT n, repeat('x', 20000) || 10000 + n AS w FROM generate_series(1, 3000) n) r";
        assert_eq!(client.number(&format!("SELECT n FROM {rows} ORDER BY w DESC LIMIT 1 OFFSET 2900"))?, 100);
        assert_eq!(
            client.number(&format!("SELECT sum(m) FROM (SELECT max(n) m FROM {rows} GROUP BY w) g"))?,
            4_501_500
        );
        let distinct = format!("SELECT n % 2, count(DISTINCT w) FROM {rows} GROUP BY 1 ORDER BY 1");
        assert_eq!(client.run(&distinct)?.lines(), ["0|1500", "1|1500"]);
        client.run(&format!("BEGIN; DECLARE c CURSOR FOR SELECT n, w FROM {rows}; MOVE 2900 IN c"))?;
        assert!(client.run("FETCH PRIOR FROM c")?.lines()[0].starts_with("2899|"));
        Ok(())
    })
}

fn arrays_and_distinct_values_take_little() -> Result {
    with(64, 200, |_, client| {
        client.run("CREATE TABLE u AS SELECT i, i / 2 k, 'n' || i s FROM generate_series(1, 60000) i")?;
        let distinct = "SELECT count(*), sum(a) FROM (SELECT k, count(DISTINCT s) a, max(i) FROM u GROUP BY k) x";
        assert_eq!(client.run(distinct)?.lines(), ["30001|60000"]);
        let all = "(SELECT array_agg(i) a FROM u) z";
        let unnested = format!("SELECT count(x), max(place) FROM {all}, unnest(a) WITH ORDINALITY e (x, place)");
        assert_eq!(client.run(&unnested)?.lines(), ["60000|60000"]);
        assert_eq!(
            client.number(&format!("SELECT sum(cardinality(a) + i) FROM {all}, u WHERE i <= 2000"))?,
            122_001_000
        );
        client.run("SET fmgate.dialect = filemaker; CREATE TABLE repeating (n INT, x INT[32000])")?;
        assert_eq!(client.run("INSERT INTO repeating (x[32000]) SELECT i FROM u WHERE i <= 100")?.tag, "INSERT 0 100");
        Ok(())
    })
}

fn deep_and_long_expressions_are_answered() -> Result {
    with(64, 300, |_, client| {
        client.run("CREATE TABLE t AS SELECT generate_series(1, 200) n")?;
        let nested = |form: &str| {
            (1..=100).fold("n".to_owned(), |inner, n| form.replace('#', &n.to_string()).replace('@', &inner))
        };
        for (form, total) in [
            ("NULLIF(@, #)", (101..=200).sum::<i64>()),
            ("GREATEST(@, #)", (1..=200).map(|n| n.max(100)).sum()),
            ("(@ + n)", 101 * 20_100),
            ("CASE WHEN n > # OR NOT (@ > 1 AND n < 5) THEN n END", (5..=200).sum::<i64>() + 1),
        ] {
            let grouped =
                format!("SELECT sum(v * c) FROM (SELECT {0} v, count(*) c FROM t GROUP BY {0}) g", nested(form));
            assert_eq!(client.number(&grouped)?, total, "{form}");
        }
        let many = listed(1..=15_000, |n| (n * 50).to_string());
        assert_eq!(client.number(&format!("SELECT count(*) FROM t WHERE n = ANY (ARRAY[{many}])"))?, 4);
        Ok(())
    })
}

fn what_cannot_fit_is_refused() -> Result {
    with(32, 700, |server, client| {
        client.run("CREATE TABLE t (n BIGINT)")?;
        let doubling = listed(1..=40, |n| format!("c{n} AS (SELECT s || s AS s FROM c{})", n - 1));
        for (sql, limit) in [
            ("SELECT string_agg(n::text, repeat(' ', 1000000)) FROM generate_series(1, 1000) n".to_owned(), "value"),
            ("INSERT INTO t SELECT generate_series(1, 9000000) RETURNING n".to_owned(), "memory"),
            (format!("SELECT {}", listed(1..=20, |n| format!("repeat('{}', 100000000)", n % 10))), "memory"),
            (format!("SELECT {}", listed(1..=1000, |_| "'a'::char(1000000)".to_owned())), "memory"),
            (format!("WITH c0 AS (SELECT repeat('x', 999999) || random() s), {doubling} TABLE c40"), ""),
            (format!("SELECT 1 IN ({}1)", "1,".repeat(8_000_000)), "memory"),
            (format!("SELECT n IN ({}1) FROM t", "1,".repeat(500_000)), "memory"),
        ] {
            let refusal = client.refusal(&sql)?;
            assert!(refusal.message.contains(&format!("{limit}_megabytes")), "{sql:.80}: {refusal}");
            assert_eq!(server.connect()?.number("SELECT count(*) FROM t")?, 0);
        }
        Ok(())
    })
}

fn savepoints_meet_the_backstop() -> Result {
    with(32, 700, |_, client| {
        client.run("BEGIN")?;
        let refusal = (0..9000).find_map(|_| client.simple(&"SAVEPOINT s; ".repeat(10)).unwrap().err());
        assert_eq!(refusal.unwrap().state, "53200");
        Ok(())
    })
}

fn long_values_take_little_more_than_their_text() -> Result {
    with(32, 90, |_, client| {
        client.run("CREATE TABLE t (n INT, s VARCHAR, r FLOAT DEFAULT random())")?;
        let rows = listed(1..=40_000, |n| format!("({n}, 'it''s, (row) {n}')"));
        client.run(&format!("INSERT INTO t (n, s) VALUES {rows}"))?;
        let stored = "SELECT count(*), count(DISTINCT r) FROM t WHERE s = 'it''s, (row) ' || n AND n = rowid";
        assert_eq!(client.run(stored)?.lines(), ["40000|40000"]);

        let rows = listed(1..=200, |n| format!("({n}, 'a', DEFAULT)"));
        for (row, state, offset) in
            [("(1, 'a' 'b' +, 1)", "42601", 9), ("('x', 'a', 1)", "22P02", 2), ("(1, 2)", "42601", 2)]
        {
            let start = format!("INSERT INTO t VALUES {rows}, ");
            let refusal = client.refusal(&format!("{start}{row}, {rows}"))?;
            assert_eq!((&*refusal.state, &*refusal.position), (state, &*(start.len() + offset).to_string()), "{row}");
        }
        let mixed =
            format!("INSERT INTO t VALUES {rows}, ((SELECT -1), 'b', DEFAULT), ($1, 'c', 0), {rows} RETURNING n");
        let returned = client.extended(&mixed, &[(23, Some("-2"))])??.lines();
        assert_eq!((returned.len(), &returned[199..203]), (402, &["200", "-1", "-2", "1"].map(String::from)[..]));
        Ok(())
    })
}

/// Views that each read the one before twice. The last would be bound for days.
fn doubling_views(client: &mut Client) -> Result {
    for n in 0..=30 {
        client.run(&format!("CREATE VIEW v{n} AS SELECT 1 n"))?;
    }
    for n in (1..=30).rev() {
        client.run(&format!("CREATE OR REPLACE VIEW v{n} AS SELECT a.n FROM v{0} a, v{0} b", n - 1))?;
    }
    Ok(())
}

fn planning_hears_a_timeout_and_a_cancel() -> Result {
    with(4096, 1000, |_, client| {
        let doubling = listed(1..=24, |n| format!("c{n} AS (SELECT a.n FROM c{0} a, c{0} b)", n - 1));
        assert_eq!(client.number(&format!("WITH c0 AS (SELECT 7 n), {doubling} TABLE c24"))?, 7);
        doubling_views(client)?;
        client.start("TABLE v30")?;
        while client.is_silent_for(std::time::Duration::from_millis(100))? {
            client.cancel()?;
        }
        assert!(client.reply()?.unwrap_err().message.contains("user request"));
        client.run("SET statement_timeout = 200")?;
        assert!(client.refusal("TABLE v30")?.message.contains("statement_timeout"));
        assert!(client.extended("TABLE v30", &[])?.unwrap_err().message.contains("statement_timeout"));
        Ok(())
    })
}

/// A constant is computed on its connection's thread. Each of these would take hours.
fn long_work_on_every_thread_holds_up_nobody() -> Result {
    with(256, 400, |server, client| {
        let endless = "SELECT repeat('a', 900000) LIKE '%' || repeat('_', 300000) || 'b'";
        let threads = std::thread::available_parallelism()?.get();
        let mut busy = (0..threads + 1).map(|_| server.connect()).collect::<Result<Vec<_>>>()?;
        busy.iter_mut().try_for_each(|client| client.start(endless))?;
        let running = "SELECT count(*) FROM pg_stat_activity WHERE state = 'active' AND query LIKE 'SELECT repeat%'";
        while client.number(running)? < busy.len() as i64 {}
        for client in &mut busy {
            client.cancel()?;
            assert_eq!(client.reply()?.unwrap_err().state, "57014");
        }
        Ok(())
    })
}

fn a_limit_on_the_address_space() -> Result {
    let folder = tempfile::tempdir()?;
    let mut limited = Command::new("sh");
    limited.args(["-c", "ulimit -v 2000000; exec \"$0\" \"$@\" 2>/dev/null"]).arg(command()?.get_program());
    limited.env("FMGATE_ADMIN_PASSWORD", PASSWORD).args(["serve", "--data"]).arg(folder.path());
    let server = Server::start(&mut limited)?;
    let mut client = server.connect()?;
    assert_eq!(client.number("SELECT COUNT(DISTINCT n) FROM generate_series(1, 100000) n")?, 100_000);
    let deep = format!("SELECT {}1{}", "ABS(".repeat(490), ")".repeat(490));
    assert!(client.refusal(&deep)?.message.contains("nesting_depth"));
    let large = format!("SELECT {}", listed(1..=20, |n| format!("REPEAT('{}', 200000000)", n % 10)));
    assert_eq!(client.refusal(&large)?.state, "53200");
    client.run("SELECT 1").map(drop)
}

fn generated_extremes() -> Result {
    let report = extremes::Options { cases: 0..20, only: None, is_timed: false }.run(|_| {})?;
    assert!(report.outcomes.contains_key("answered"), "{:?}", report.outcomes);
    crate::none_of(report.findings)
}
