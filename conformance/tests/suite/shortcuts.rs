//! The direct path and the cache of plans must answer as the general path does.

use fmgate_conformance::Result;
use fmgate_conformance::client::{Client, Reply};
use fmgate_conformance::server::Server;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

crate::tests![
    each_path_gives_the_same_answers,
    a_cached_plan_follows_its_circumstances,
    large_joins_agree_with_arithmetic
];

const TABLE: &str = "CREATE TABLE t (id INT PRIMARY KEY, n NUMERIC, small SMALLINT, d DECIMAL(6, 2), s VARCHAR(3), c CHAR(3), day DATE);
    INSERT INTO t SELECT g, MOD(g, 50), MOD(g, 7), g * 0.25, CAST(MOD(g, 90) AS VARCHAR), 'a', DATE '2004-01-30' + MOD(g, 60)
    FROM generate_series(1, 300) g;
    CREATE INDEX ON t (n); CREATE INDEX ON t (s); CREATE INDEX ON t (c); CREATE INDEX ON t (day); CREATE INDEX ON t (small, d)";
const STATEMENTS: [&str; 17] = [
    "SELECT * FROM t WHERE id = ?",
    "SELECT id, d * 2 FROM t WHERE n = ? AND small = ?",
    "SELECT id FROM t WHERE s = ?",
    "SELECT id FROM t WHERE c = ? AND id = ?",
    "SELECT id FROM t WHERE day = ?",
    "SELECT id FROM t WHERE small = ? AND d = ?",
    "SELECT id, ROWMODID FROM t WHERE ROWID = ?",
    "SELECT 6 / small FROM t WHERE id = ? AND small <> 0 AND 6 / small > 1",
    "SELECT id FROM t WHERE id = 1 - ?",
    "SELECT id FROM t WHERE id < 9 AND small = ? LIMIT 2 OFFSET 1",
    "UPDATE t SET small = small + ?, d = d - ? WHERE id = ?",
    "UPDATE t SET s = ?, c = ? WHERE id = ?",
    "UPDATE t SET n = n + ? WHERE n = ?",
    "UPDATE t SET id = ? WHERE id = ?",
    "DELETE FROM t WHERE id = ?",
    "INSERT INTO t (id, n, s) VALUES (?, ?, ?)",
    "INSERT INTO t (id, small, day) VALUES (?, ?, ?)",
];
const ODD_VALUES: [&str; 12] = [
    "0",
    "-1",
    "32767",
    "-2147483648",
    "9007199254740993",
    "1.50",
    "'a'",
    "'a '",
    "''",
    "'long'",
    "'2004-02-01'",
    "NULL",
];

type Rows = (Vec<String>, Vec<(String, u32)>, String);

fn outcome(reply: Reply) -> std::result::Result<Rows, String> {
    reply.map(|answer| (answer.lines(), answer.columns, answer.tag)).map_err(|refusal| refusal.state)
}

fn each_path_gives_the_same_answers() -> Result {
    for dialect in ["filemaker", "postgres"] {
        let servers = [Server::fresh()?, Server::fresh()?];
        let [mut short, mut general] = [servers[0].connect()?, servers[1].connect()?];
        let mut random = StdRng::seed_from_u64(1);
        for client in [&mut short, &mut general] {
            client.run(&format!("SET fmgate.dialect = '{dialect}'; {TABLE}"))?;
        }
        for step in 0..1200 {
            let mut sql = STATEMENTS.choose(&mut random).unwrap().to_string();
            let (as_parameters, mut values) = (random.random_bool(0.3), Vec::new());
            while sql.contains('?') {
                let value = match random.random_range(0..8) {
                    0 | 1 => ODD_VALUES.choose(&mut random).unwrap().to_string(),
                    2 => format!("'{}'", random.random_range(0..20)),
                    _ => (1 << random.random_range(0..10) | random.random_range(0..4)).to_string(),
                };
                values.extend(as_parameters.then(|| value.trim_matches('\'').to_owned()));
                sql = sql.replacen('?', &if as_parameters { format!("${}", values.len()) } else { value }, 1);
            }
            let values: Vec<_> =
                values.iter().map(|value| (0, Some(value.as_str()).filter(|text| *text != "NULL"))).collect();
            let run = |client: &mut Client, sql: &str| {
                if as_parameters { client.extended(sql, &values) } else { client.simple(sql) }
            };
            // A subquery keeps a statement off both short paths.
            let slow = match sql.split_once("WHERE") {
                Some((start, condition)) => {
                    format!("{start}WHERE ROWID > (SELECT 0 WHERE random() < 2) AND{condition}")
                }
                None => format!("WITH w AS (SELECT 1) {sql} RETURNING id"),
            };
            let (found, mut expected) = (outcome(run(&mut short, &sql)?), outcome(run(&mut general, &slow)?));
            if let (true, Ok((rows, columns, _))) = (sql.starts_with("INSERT"), &mut expected) {
                (*rows, *columns) = Default::default();
            }
            assert_eq!(found, expected, "{dialect}: {sql} {values:?}");
            if step % 400 == 399 {
                short.run("CHECKPOINT")?;
                assert_eq!(short.run("SELECT * FROM t")?.lines(), general.run("SELECT * FROM t")?.lines());
            }
        }
    }
    Ok(())
}

fn a_cached_plan_follows_its_circumstances() -> Result {
    let server = Server::fresh()?;
    let (mut client, mut other) = (server.connect()?, server.connect()?);
    client.run("CREATE TABLE t (id INT PRIMARY KEY, n INT, at TIMESTAMPTZ); INSERT INTO t (id, n) VALUES (1, 7)")?;
    let thrice = |client: &mut Client, sql: &str| {
        let answers = [(); 3]
            .map(|()| outcome(client.simple(sql).unwrap()).map_or_else(|state| state, |(rows, ..)| rows.concat()));
        assert!(answers.iter().all(|answer| *answer == answers[0]), "{sql}: {answers:?}");
        answers[0].clone()
    };
    let half = "SELECT n / 2 FROM t WHERE id = 1";
    assert_eq!(thrice(&mut client, half), "3.5");
    let generated = r#"SELECT n / 2 FROM "public".t WHERE id = 1"#;
    assert_eq!((thrice(&mut client, generated), thrice(&mut client, half)), ("3".to_owned(), "3.5".to_owned()));
    client.run("SET fmgate.detect_generated_sql = off")?;
    assert_eq!(thrice(&mut client, generated), "3.5");
    client.run("SET fmgate.dialect = 'postgres'")?;
    assert_eq!(thrice(&mut client, half), "3");
    other.run("ALTER TABLE t DROP n; ALTER TABLE t ADD n INT; UPDATE t SET n = 20")?;
    assert_eq!(thrice(&mut client, half), "10");
    client.run("BEGIN; CREATE TEMPORARY TABLE t (id INT, n INT); INSERT INTO t VALUES (1, 2)")?;
    assert_eq!(thrice(&mut client, half), "1");
    client.run("ROLLBACK")?;
    let touch = "UPDATE t SET at = now(), n = n + 2 WHERE id = 1";
    assert_eq!(thrice(&mut client, touch), "");
    client.run("BEGIN")?;
    client.run(touch)?;
    assert_eq!(client.run("SELECT at = now() FROM t")?.lines(), ["t"]);
    other.start(touch)?;
    client.run("COMMIT; SET default_transaction_read_only = on")?;
    other.reply()??;
    assert_eq!((thrice(&mut client, touch), thrice(&mut client, half)), ("25006".to_owned(), "15".to_owned()));
    Ok(())
}

/// Large enough for several threads and segments, with updated rows, and for key filters of both kinds.
fn large_joins_agree_with_arithmetic() -> Result {
    let server = Server::fresh()?;
    let mut client = server.connect()?;
    client.run(
        "CREATE TABLE fact AS SELECT g AS id, NULLIF(MOD(g, 1000), 0) AS k, 'key ' + STRVAL(MOD(g, 1000)) AS s FROM generate_series(1, 300000) g;
         CREATE TABLE dim AS SELECT g AS k, 'key ' + STRVAL(g) AS s, MOD(g, 10) AS kind FROM generate_series(1, 1200) g;
         UPDATE fact SET k = k WHERE MOD(id, 50) = 3; DELETE FROM fact WHERE id > 299000",
    )?;
    // 299 rows for each key below 1000, of which 100 are of kind 3.
    let counts = [
        ("fact f JOIN dim d ON f.k = d.k WHERE kind = 3", 29_900),
        ("fact f JOIN dim d ON f.s = d.s WHERE kind = 3", 29_900),
        ("dim d LEFT JOIN fact f ON f.k = d.k WHERE kind = 3", 29_900 + 20),
        ("fact f LEFT JOIN dim d ON f.k = d.k AND kind = 3", 299_000),
        ("fact f FULL JOIN dim d ON f.k = d.k", 299_000 + 201),
        ("fact f WHERE NOT EXISTS (SELECT 1 FROM dim d WHERE d.k = f.k AND kind = 3)", 299_000 - 29_900),
        ("dim d WHERE NOT EXISTS (SELECT 1 FROM fact f WHERE d.k = f.k)", 201),
        ("dim d JOIN (SELECT k FROM fact ORDER BY id LIMIT 2000) f ON f.k = d.k WHERE kind = 3", 200),
        ("dim d JOIN (SELECT k, COUNT(*) n FROM fact GROUP BY k) f ON f.k = d.k WHERE kind = 3 AND n = 299", 100),
        (
            "dim a, fact f, dim b WHERE a.k = f.k AND f.k = b.k AND a.kind = 3 AND b.k < 100 AND a.k + b.k = 2 * f.k",
            2990,
        ),
        (
            "dim d JOIN (SELECT k, ROW_NUMBER() OVER (ORDER BY id) r FROM fact) f ON f.k = d.k WHERE kind = 3 AND r < 14",
            2,
        ),
    ];
    for (from, expected) in counts {
        assert_eq!(client.number(&format!("SELECT COUNT(*) FROM {from}"))?, expected, "{from}");
    }
    Ok(())
}
