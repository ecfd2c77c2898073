//! Each limit, just under and far over, with the server under a memory cap.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use fmgate_conformance::Result;
use fmgate_conformance::client::Client;
use fmgate_conformance::server::{PASSWORD, Server};

crate::tests![
    sizes_before_login,
    sizes_of_messages_statements_and_values,
    depths,
    counts,
    times,
    sorts_and_aggregates_spill_and_the_rest_fails_alone,
    an_outer_join_beyond_the_budget_repeats_no_row,
    clients_that_do_not_read_hold_little,
    endless_work_stops_and_starves_nobody,
];

const CAP_MEGABYTES: u64 = 400;
const TIGHT_JOIN: &str =
    "SELECT COUNT(*) FROM generate_series(1, 1000000) a JOIN generate_series(1, 1000000) b ON a + b < 0";

fn with(limits: &str, test: impl FnOnce(&Server, &mut Client) -> Result + Send) -> Result {
    let server = Server::configured(&format!("[limits]\n{limits}"))?;
    server.under_cap(CAP_MEGABYTES, || test(&server, &mut server.connect()?))?;
    assert!(!server.log()?.contains("panicked"), "{}", server.log()?);
    server.connect()?.run("SELECT 1").map(drop)
}

fn assert_names(client: &mut Client, sql: &str, limit: &str) -> Result {
    let refusal = client.refusal(sql)?;
    assert!(refusal.message.contains(limit), "{sql:.80}: {refusal}");
    Ok(())
}

fn assert_farewell(client: &mut Client, limit: &str) -> Result {
    assert!(String::from_utf8_lossy(&client.receive()?.1).contains(limit));
    assert!(client.receive().is_err());
    Ok(())
}

fn sizes_before_login() -> Result {
    with("login_message_bytes = 500\nlogin_seconds = 2", |server, _| {
        Client::connect(&format!("{}?options=-capplication_name%3D{}", server.url(), "a".repeat(380)))?;
        for (sent, limit) in
            [(&[0x7f, 0, 0, 0, 0, 3, 0, 0][..], "login_message_bytes"), (&[0, 0, 0, 99, 0, 3, 0, 0], "login_seconds")]
        {
            let (mut socket, mut answer) = (TcpStream::connect(&server.address)?, Vec::new());
            socket.write_all(sent)?;
            socket.read_to_end(&mut answer)?;
            assert!(String::from_utf8_lossy(&answer).contains(limit), "{}", answer.escape_ascii());
        }
        Ok(())
    })
}

fn sizes_of_messages_statements_and_values() -> Result {
    with("message_megabytes = 4\nstatement_kilobytes = 64\nvalue_megabytes = 1", |_, client| {
        let padded = |bytes: usize| format!("SELECT 1{}", " ".repeat(bytes - 8));
        client.run(&padded(64 << 10))?;
        assert_names(client, &padded((4 << 20) - 10), "statement_kilobytes")?;
        assert_eq!(client.number("SELECT LENGTH(REPEAT('a', 1048576))")?, 1 << 20);
        for sql in [
            "REPEAT('abc', 2000000000)",
            "SPACE(2000000000)",
            "LPAD('a', 2000000000)",
            "REPLACE(SPACE(99999), ' ', SPACE(99999))",
        ] {
            assert_names(client, &format!("SELECT {sql}"), "value_megabytes")?;
        }
        let mut sent = |bytes| client.extended("SELECT LENGTH($1)", &[(25, Some(&"a".repeat(bytes)))]);
        assert!(sent(1 << 20)?.is_ok() && sent(3 << 20)?.unwrap_err().message.contains("value_megabytes"));
        client.send_raw(b"Q\x7f\xff\xff\xff")?;
        assert_farewell(client, "message_megabytes")
    })
}

fn depths() -> Result {
    with("", |_, client| {
        let shapes = [
            ("(", "1", ")"),
            ("", "1", " + 0"),
            ("ABS(", "1", ")"),
            ("CASE WHEN 1 = 1 THEN ", "1", " END"),
            ("- ", "1", ""),
            ("", "1", "::int"),
            ("(SELECT ", "1", ")"),
            ("* FROM (SELECT ", "1", ") t"),
        ];
        for (before, core, after) in shapes {
            let nested = |depth| format!("SELECT {}{core}{}", before.repeat(depth), after.repeat(depth));
            assert_eq!(client.number(&nested(if before.contains("SELECT") { 40 } else { 200 }))?, 1);
            assert_names(client, &nested(100_000), "nesting_depth")?;
        }
        assert_eq!(client.number(&format!("SELECT {}1{}", "(".repeat(490), ")".repeat(490)))?, 1);
        // Long lists are not deep.
        let ids: Vec<_> = (0..5000).map(|id| format!("n = {id}")).collect();
        assert_eq!(
            client.number(&format!("SELECT COUNT(*) FROM generate_series(4990, 5010) n WHERE {}", ids.join(" OR ")))?,
            10
        );
        Ok(())
    })
}

fn counts() -> Result {
    with("connections = 3\nprepared_statements = 5\ncursors = 5", |server, client| {
        client.run(&format!("CREATE USER bo PASSWORD '{PASSWORD}'; GRANT CONNECT ON DATABASE fmgate TO bo"))?;
        let _open = [server.connect_as("bo")?, server.connect_as("bo")?];
        for _ in 0..20 {
            assert!(server.connect_as("bo").err().unwrap().to_string().contains("limits.connections"));
        }
        server.connect()?;
        for (statement, limit) in
            [("PREPARE p# AS", "prepared_statements"), ("DECLARE c# CURSOR WITH HOLD FOR", "cursors")]
        {
            let numbered = |number: usize| format!("{} SELECT 1", statement.replace('#', &number.to_string()));
            (0..5).try_for_each(|number| client.run(&numbered(number)).map(drop))?;
            (5..100).try_for_each(|number| assert_names(client, &numbered(number), limit))?;
        }
        Ok(())
    })
}

fn times() -> Result {
    with("statement_seconds = 2\nidle_transaction_seconds = 2", |server, client| {
        client.run(
            "CREATE TABLE t (n INT); INSERT INTO t VALUES (1); SET statement_timeout = '1h'; SELECT pg_sleep(0.2)",
        )?;
        let mut idle = server.connect()?;
        idle.run("BEGIN; DELETE FROM t")?;
        assert_names(client, TIGHT_JOIN, "statement_seconds")?;
        assert_farewell(&mut idle, "idle_transaction_seconds")?;
        assert_eq!(client.run("UPDATE t SET n = 2")?.tag, "UPDATE 1");
        assert_names(client, "SET statement_timeout = 20; SELECT pg_sleep(100)", "statement_timeout")
    })
}

fn sorts_and_aggregates_spill_and_the_rest_fails_alone() -> Result {
    with("memory_megabytes = 32", |server, client| {
        let rows = "(SELECT n, LPAD(STRVAL(MOD(n * 7919, 400000)), 100, '0') AS t FROM generate_series(1, 400000) n) r";
        let last = client.run(&format!("SELECT RIGHT(t, 6) FROM {rows} ORDER BY t"))?.lines();
        assert!(last.len() == 400_000 && last.is_sorted() && last[399_999] == "399999");
        assert_eq!(
            client.number(&format!("SELECT COUNT(*) FROM (SELECT t, SUM(n) FROM {rows} GROUP BY t) g"))?,
            400_000
        );
        let too_large = [
            "SELECT COUNT(*) FROM generate_series(1, 900000000) a JOIN generate_series(1, 900000000) b ON a = b",
            "SELECT string_agg(SPACE(1000), '') FROM generate_series(1, 900000000) n",
            "SELECT SUM(s) FROM (SELECT SUM(n) OVER () AS s FROM generate_series(1, 900000000) n) w",
            "SELECT MAX(s) FROM (SELECT SUM(n) OVER (ORDER BY n / n) AS s FROM generate_series(1, 2000000) n) w",
            "BEGIN; DECLARE c SCROLL CURSOR FOR SELECT n FROM generate_series(1, 900000000) n; MOVE LAST IN c",
        ];
        for sql in too_large {
            let refusal = client.refusal(sql)?;
            assert!(refusal.state == "53200" && refusal.message.contains("memory_megabytes"), "{sql}: {refusal}");
            assert_eq!(server.connect()?.number("SELECT COUNT(DISTINCT n) FROM generate_series(1, 1000) n")?, 1000);
        }
        Ok(())
    })
}

fn an_outer_join_beyond_the_budget_repeats_no_row() -> Result {
    with("memory_megabytes = 32", |_, client| {
        client.run("CREATE TABLE wide (v INT, pad VARCHAR)")?;
        for start in (0..12_000).step_by(2000) {
            client.run(&format!("INSERT INTO wide SELECT {start} + n, SPACE(4000) FROM generate_series(1, 2000) n"))?;
        }
        client.run("CREATE TABLE narrow AS SELECT 11990 + n AS v FROM generate_series(1, 100) n")?;
        let joined = "SELECT COUNT(*), SUM(LENGTH(pad)) FROM wide LEFT JOIN narrow ON wide.v > narrow.v";
        // 11,991 rows have no partner, and the other nine have 1 to 9.
        assert_eq!(client.run(joined)?.lines(), ["12036|48144000"]);
        let both_wide = "SELECT MAX(a.pad), MAX(b.pad) FROM wide a LEFT JOIN wide b ON a.v > b.v + 11990";
        assert_names(client, both_wide, "memory_megabytes")
    })
}

fn clients_that_do_not_read_hold_little() -> Result {
    with("", |server, client| {
        let mut stalled = (0..8).map(|_| server.connect()).collect::<Result<Vec<_>>>()?;
        for client in &mut stalled {
            client.start("SELECT n, SPACE(300) FROM generate_series(1, 100000000000) n")?;
            assert!(!client.is_silent_for(Duration::from_secs(60))?);
        }
        client.run("SELECT pg_sleep(3)").map(drop)
    })
}

/// Each would run for hours, so the test ends only if the work does.
fn endless_work_stops_and_starves_nobody() -> Result {
    with("", |server, client| {
        client.run("CREATE TABLE t (n INT); INSERT INTO t VALUES (1)")?;
        let endless = [
            TIGHT_JOIN,
            "SELECT COUNT(*) FROM generate_series(1, 1000000) a, generate_series(1, 1000000) b",
            "SELECT MAX(a + b) FROM generate_series(1, 200000) a JOIN generate_series(1, 200000) b ON a * 0 = b * 0",
            "SELECT COUNT(*) FROM generate_series(1, 2000000) a WHERE a * 0 IN (SELECT b * 0 FROM generate_series(1, 3000000) b)",
            "WITH RECURSIVE r (n) AS (SELECT 1 UNION ALL SELECT n FROM r) SELECT COUNT(*) FROM r",
        ];
        for sql in endless {
            let (mut canceled, mut vanishing) = (server.connect()?, server.connect()?);
            vanishing.run("BEGIN; DELETE FROM t")?;
            vanishing.start(sql)?;
            canceled.start(sql)?;
            assert_eq!(server.connect()?.number("SELECT SUM(n) FROM t")?, 1);
            drop(vanishing);
            assert_eq!(client.run("UPDATE t SET n = 1")?.tag, "UPDATE 1");
            canceled.cancel()?;
            assert_eq!(canceled.reply()?.unwrap_err().state, "57014");
            assert!(server.wait_until_idle(Duration::from_secs(120)), "{sql}");
        }
        Ok(())
    })
}
