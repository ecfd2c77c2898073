//! What EXPLAIN shows, and queries that only a good plan can finish.

use fmgate_conformance::Result;
use fmgate_conformance::server::Server;

crate::tests![
    indexes_serve_lookups_and_writes,
    explain_writes_only_with_analyze,
    explain_says_which_meaning_applied,
    subqueries_run_as_joins,
];

fn indexes_serve_lookups_and_writes() -> Result {
    let server = Server::fresh()?;
    let mut client = server.connect()?;
    client.run(
        "CREATE TABLE t (id INT PRIMARY KEY, code VARCHAR, day DATE, plain INT);
         INSERT INTO t SELECT n, 'c' + STRVAL(MOD(n * 7, 20000)), {01/01/2000} + MOD(n, 1000), n FROM generate_series(1, 20000) n;
         CREATE INDEX by_code ON t.code; CREATE INDEX by_day ON t.day",
    )?;
    let plans = [
        ("SELECT * FROM t WHERE id = 5", "Index Scan using t_pkey on t: rows=1"),
        ("SELECT * FROM t WHERE code IN ('c7', 'c14', 'none')", "Index Scan using by_code on t: rows=2"),
        ("SELECT * FROM t WHERE day BETWEEN {01/02/2000} AND {01/03/2000}", "Index Scan using by_day on t: rows=40"),
        ("UPDATE t SET plain = 0 WHERE id = 5", "Index Scan using t_pkey on t: rows=1"),
        ("DELETE FROM t WHERE id > 19990", "Index Scan using t_pkey on t: rows=10"),
        ("SELECT * FROM t WHERE ROWID = 5", "ROWID Scan on t: rows=1"),
        ("SELECT * FROM t WHERE MOD(plain, 2) = 1", "Table Scan on t: rows=20000"),
    ];
    for (statement, expected) in plans {
        let plan = client.run(&format!("EXPLAIN {statement}"))?.lines();
        assert!(plan.iter().any(|line| line.ends_with(expected)), "{statement}: {plan:#?}");
    }
    Ok(())
}

fn explain_writes_only_with_analyze() -> Result {
    let server = Server::fresh()?;
    let mut client = server.connect()?;
    client.run("CREATE TABLE t (n INT); INSERT INTO t VALUES (1), (2); EXPLAIN DELETE FROM t")?;
    assert!(client.run("EXPLAIN ANALYZE DELETE FROM t WHERE n = 1")?.lines().concat().contains("Execution Time"));
    assert_eq!(client.run("SELECT n FROM t")?.lines(), ["2"]);
    Ok(())
}

fn explain_says_which_meaning_applied() -> Result {
    let server = Server::fresh()?;
    let mut client = server.connect()?;
    client.run("CREATE TABLE t (n INT)")?;
    for (before, table, meaning) in [
        ("", "public.t", "Meaning: filemaker"),
        ("", r#""public".t"#, "Meaning: postgres"),
        ("SET fmgate.detect_generated_sql = off;", r#""public".t"#, "Meaning: filemaker"),
        ("SET fmgate.dialect = 'postgres';", "t", "Meaning: postgres"),
    ] {
        let plan = client.run(&format!("{before} EXPLAIN SELECT n / 2 FROM {table}"))?.lines();
        assert!(plan.last().unwrap().starts_with(meaning), "{before} {table}: {plan:#?}");
    }
    Ok(())
}

/// Row by row, each of these would take ten billion steps.
fn subqueries_run_as_joins() -> Result {
    const ROWS: i64 = 100_000;
    let server = Server::fresh()?;
    let mut client = server.connect()?;
    client
        .run(&format!("CREATE TABLE t AS SELECT n, MOD(n, {}) AS pair FROM generate_series(1, {ROWS}) n", ROWS / 2))?;
    let conditions = [
        ("n = (SELECT MAX(n) FROM t b WHERE b.pair = a.pair)", ROWS / 2),
        ("(SELECT n FROM t b WHERE b.pair = a.pair AND b.n > a.n) IS NULL", ROWS / 2),
        ("n = 1 OR EXISTS (SELECT 1 FROM t b WHERE b.pair = a.pair AND b.n < a.n)", ROWS / 2 + 1),
        ("CASE WHEN n NOT IN (SELECT n + 1 FROM t) THEN 1 END = 1", 1),
        ("n > ALL (SELECT n - 1 FROM t b WHERE b.pair = a.pair)", ROWS / 2),
        ("n = (SELECT n FROM t b WHERE b.pair = a.pair ORDER BY n LIMIT 1)", ROWS / 2),
        ("EXISTS (SELECT 1 FROM t b WHERE b.n > a.n + 10)", ROWS - 11),
        ("NOT EXISTS (SELECT 1 FROM t b WHERE SIGN(b.pair) = SIGN(a.pair) AND b.n < a.n)", 2),
        ("n = (SELECT MAX(n) FROM t b WHERE SIGN(b.pair) = SIGN(a.pair))", 2),
    ];
    for (condition, expected) in conditions {
        assert_eq!(client.number(&format!("SELECT COUNT(*) FROM t a WHERE {condition}"))?, expected, "{condition}");
    }
    Ok(())
}
