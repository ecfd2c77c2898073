//! What the reader of another account's view can learn of the rows that it hides.

use fmgate_conformance::Result;
use fmgate_conformance::client::Client;
use fmgate_conformance::server::Server;

use crate::accounts::with_bo;

crate::tests![
    no_expression_of_the_reader_meets_a_hidden_row,
    an_error_of_the_view_itself_shows_no_value,
    explain_counts_no_hidden_row,
    plain_conditions_still_use_indexes_and_hash_joins,
];

/// Each has the rows of `pay` whose team is 1. Only theirs have a number for a secret.
const VIEWS: [&str; 12] = [
    "SELECT id, secret FROM pay WHERE team = 1",
    "SELECT id, secret FROM pay WHERE team + 0 = 1 AND LENGTH(REPEAT(secret, 3)) > 0",
    "SELECT id, secret FROM pay JOIN allowed USING (team)",
    "SELECT id, secret FROM pay WHERE team IN (SELECT team FROM allowed)",
    "SELECT id, secret FROM pay p WHERE NOT EXISTS (SELECT 1 FROM allowed a WHERE a.team < p.team)",
    "SELECT id, secret FROM pay p WHERE team = (SELECT MAX(team) FROM allowed)",
    "SELECT id, secret FROM allowed LEFT JOIN pay USING (team)",
    "SELECT id, secret FROM pay GROUP BY id, secret HAVING MAX(team) = 1",
    "SELECT id, secret FROM pay EXCEPT SELECT id, secret FROM pay WHERE team = 2",
    "SELECT id, secret FROM pay JOIN allowed USING (team) UNION ALL SELECT id, secret FROM pay WHERE team = 3",
    "SELECT id, secret FROM (SELECT *, MAX(team) OVER (PARTITION BY secret) AS top FROM pay) w WHERE top = 1",
    "SELECT * FROM inner_view",
];

/// With the answers that a table of only the visible rows gives.
const QUERIES: [(&str, &str); 16] = [
    ("SELECT id FROM shown WHERE secret::int4 = 30", "3"),
    ("SELECT id FROM shown WHERE id = 4 AND secret::int4 = 40", ""),
    ("SELECT id FROM shown WHERE id IN (3, 4) AND 1 / (id - 4) < 0", "3"),
    ("SELECT id FROM shown WHERE id = 4 AND 1 / 0 = 1", ""),
    ("SELECT id FROM shown WHERE id < 5 AND CASE WHEN secret LIKE 'hidden%' THEN id + 2147483647 ELSE id END = 1", "1"),
    ("SELECT id FROM shown WHERE id = 1 OR secret::int4 = -1", "1"),
    ("SELECT id FROM shown JOIN (VALUES (30)) k (n) ON secret::int4 = n", "3"),
    ("SELECT id FROM shown JOIN (VALUES ('30')) k (n) ON secret = n WHERE n::int4 = 30", "3"),
    ("SELECT id FROM (VALUES (1)) k (n) LEFT JOIN shown ON secret::int4 = 30", "3"),
    ("SELECT a.id FROM shown a JOIN shown b ON a.secret::int4 = b.id * 10 WHERE b.id = 3", "3"),
    ("SELECT n FROM (VALUES (30)) k (n) WHERE EXISTS (SELECT 1 FROM shown WHERE secret::int4 = n)", "30"),
    ("SELECT (SELECT MAX(id) FROM shown WHERE secret::int4 = n) FROM (VALUES (30)) k (n)", "3"),
    ("SELECT MIN(id) FROM shown GROUP BY secret HAVING secret::int4 = 30", "3"),
    ("SELECT id FROM (SELECT id, secret::int4 AS n FROM shown UNION ALL SELECT 0, 0) u WHERE n = 30", "3"),
    (
        "WITH w AS (SELECT id, RANK() OVER (PARTITION BY secret), secret FROM shown) SELECT id FROM w WHERE secret::int4 = 30",
        "3",
    ),
    ("INSERT INTO open SELECT id FROM shown WHERE secret::int4 = 30 RETURNING id", "3"),
];

fn with_pay(rows: u32) -> Result<(Server, Client, Client)> {
    let (server, mut admin, mut bo) = with_bo()?;
    admin.run(&format!(
        "SET fmgate.dialect = 'postgres'; ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO bo;
         CREATE TABLE pay (id INT PRIMARY KEY, team INT, secret TEXT); CREATE INDEX ON pay (secret);
         INSERT INTO pay SELECT n, 2 - n % 2, CASE WHEN n % 2 = 1 THEN (n * 10)::text ELSE 'hidden ' || n END
         FROM generate_series(1, {rows}) n;
         CREATE TABLE allowed (team INT); INSERT INTO allowed VALUES (1); REVOKE ALL ON pay, allowed FROM bo;
         CREATE VIEW inner_view AS SELECT id, secret FROM pay JOIN allowed USING (team)"
    ))?;
    bo.run("SET fmgate.dialect = 'postgres'")?;
    Ok((server, admin, bo))
}

fn no_expression_of_the_reader_meets_a_hidden_row() -> Result {
    // Few rows take the short paths, and many are in a segment.
    for (rows, optimizer) in [(6, "on"), (6, "off"), (5000, "on")] {
        let (_server, mut admin, mut bo) = with_pay(rows)?;
        bo.run(&format!("SET fmgate.optimizer = {optimizer}"))?;
        for view in VIEWS {
            admin.run(&format!("CREATE OR REPLACE VIEW shown AS {view}"))?;
            for (query, expected) in QUERIES {
                let found = bo.simple(query)?.map(|answer| answer.lines().concat());
                assert_eq!(found.map_err(|refusal| refusal.message).as_deref(), Ok(expected), "{query}, of {view}");
            }
            // The third run may come from a cached plan.
            for id in [1, 3, 4, 5, 6] {
                let found = bo.run(&format!("SELECT id FROM shown WHERE id = {id} AND secret::int4 > 0"))?;
                assert_eq!(found.rows.len(), id % 2, "{view}");
            }
        }
    }
    Ok(())
}

fn an_error_of_the_view_itself_shows_no_value() -> Result {
    let (_server, mut admin, mut bo) = with_pay(6)?;
    admin.run(
        "CREATE VIEW computed AS SELECT id, secret::int4 AS n FROM pay JOIN allowed USING (team);
         CREATE VIEW joined AS SELECT id FROM pay JOIN allowed ON secret::int4 > allowed.team;
         CREATE VIEW filtered AS SELECT id FROM pay WHERE secret::int4 > 0",
    )?;
    assert_eq!(bo.run("SELECT id FROM computed WHERE n = 30")?.lines(), ["3"]);
    for query in ["SELECT * FROM joined WHERE id = 4", "SELECT * FROM joined", "SELECT * FROM filtered WHERE id = 4"] {
        let refusal = bo.refusal(query)?;
        assert!(refusal.state == "22P02" && !refusal.to_string().contains("hidden"), "{refusal}");
    }
    assert!(admin.refusal("SELECT * FROM filtered WHERE id = 4")?.message.contains("hidden"));
    Ok(())
}

fn explain_counts_no_hidden_row() -> Result {
    let (_server, mut admin, mut bo) = with_pay(6)?;
    for view in VIEWS {
        admin.run(&format!("CREATE OR REPLACE VIEW shown AS {view}"))?;
        let mut counts = |guess: &str| {
            let plan = bo.run(&format!("EXPLAIN ANALYZE SELECT id FROM shown WHERE secret = '{guess}'"))?.lines();
            let counts = plan.iter().flat_map(|line| line.split([' ', '(']).filter(|word| word.starts_with("rows=")));
            Result::Ok(counts.map(str::to_owned).collect::<Vec<_>>())
        };
        assert_eq!(counts("hidden 4")?, counts("hidden 5")?, "{view}");
        assert!(counts("30")?.contains(&"rows=1".to_owned()), "{view}");
    }
    Ok(())
}

fn plain_conditions_still_use_indexes_and_hash_joins() -> Result {
    let (_server, _admin, mut bo) = with_pay(5000)?;
    for (query, step) in [
        ("SELECT * FROM inner_view WHERE id = 3 AND secret::int4 > 0", "Index Scan using pay_pkey"),
        ("SELECT * FROM inner_view WHERE id BETWEEN 3 AND 5", "Index Scan using pay_pkey"),
        ("SELECT * FROM inner_view WHERE secret IN ('30', '50')", "Index Scan using pay_secret_idx"),
        ("SELECT * FROM inner_view a JOIN inner_view b USING (secret)", "on=[(secret#"),
        ("SELECT * FROM inner_view JOIN (VALUES (3), (5)) k (id) USING (id)", "Filter: id#"),
    ] {
        let plan = bo.run(&format!("EXPLAIN {query}"))?.lines().join("\n");
        assert!(plan.contains(step) && plan.contains("Security Barrier") && !plan.contains("NestedLoop"), "{plan}");
    }
    Ok(())
}
