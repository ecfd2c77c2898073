//! How a connection ends, and what it may keep meanwhile.

use std::time::Duration;

use fmgate_conformance::Result;
use fmgate_conformance::client::Client;
use fmgate_conformance::server::Server;
use rustix::process::Signal;

crate::tests![
    a_client_that_half_closes_gets_its_answers,
    a_client_that_is_gone_loses_its_endless_statement,
    silent_clients_are_probed,
    an_idle_client_may_ask_to_be_ended,
    a_hangup_ends_nothing,
    a_portal_reads_what_was_committed_at_its_bind,
    what_a_connection_keeps_is_counted_and_given_back,
    settings_have_limits,
    a_line_of_copy_has_a_limit,
    long_text_outlasts_a_restart,
];

/// Parse and Bind, for a statement without parameters.
fn bind(client: &mut Client, portal: &str, sql: &str) -> Result {
    client.send(b'P', format!("\0{sql}\0\0\0").as_bytes())?;
    client.send(b'B', format!("{portal}\0\0\0\0\0\0\0\0").as_bytes())
}

fn execute_and_sync(client: &mut Client, portal: &str) -> Result {
    client.send(b'E', format!("{portal}\0\0\0\0\0").as_bytes())?;
    client.send(b'S', &[])
}

fn a_client_that_half_closes_gets_its_answers() -> Result {
    let server = Server::fresh()?;
    let (mut other, mut client) = (server.connect()?, server.connect()?);
    other.run("CREATE TABLE t (n INT)")?;
    // Long enough for the server to look whether the client is still there, with and without an answer waiting.
    client.start("INSERT INTO t SELECT n FROM generate_series(1, 1000) n, (SELECT pg_sleep(1.5)) s")?;
    client.start("SELECT 7, pg_sleep(1.5)")?;
    bind(&mut client, "", "SELECT SUM(n) FROM t")?;
    execute_and_sync(&mut client, "")?;
    client.half_close()?;
    assert_eq!(client.reply()??.tag, "INSERT 0 1000");
    assert_eq!(client.reply()??.rows[0][0].as_deref(), Some("7"));
    assert_eq!(client.reply()??.lines(), ["500500"]);
    assert!(client.receive().is_err());
    assert_eq!(other.number("SELECT COUNT(*) FROM t")?, 1000);
    Ok(())
}

fn a_client_that_is_gone_loses_its_endless_statement() -> Result {
    let server = Server::fresh()?;
    let mut other = server.connect()?;
    other.run("CREATE TABLE t (n INT); INSERT INTO t VALUES (1)")?;
    for sql in ["SELECT pg_sleep(100000)", "INSERT INTO t SELECT 2 FROM (SELECT pg_sleep(100000)) s"] {
        let mut client = server.connect()?;
        client.run("BEGIN; DELETE FROM t")?;
        bind(&mut client, "", sql)?;
        execute_and_sync(&mut client, "")?;
        drop(client);
        assert_eq!(other.run("UPDATE t SET n = 1")?.tag, "UPDATE 1");
    }
    Ok(())
}

/// Only Linux tells. Timer 2 of its table of sockets is the keepalive, and counts hundredths of a second.
fn silent_clients_are_probed() -> Result {
    let server = Server::configured("[limits]\nkeepalive_seconds = 30")?;
    let _client = server.connect()?;
    let port = format!(":{:04X}", server.address.rsplit(':').next().ok_or("no port")?.parse::<u16>()?);
    for _ in 0..1000 {
        let Ok(sockets) = std::fs::read_to_string("/proc/net/tcp") else { return Ok(()) };
        let mut sockets = sockets.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
        let own = sockets.find(|fields| fields[1].ends_with(&port) && fields[3] == "01");
        if let Some(time) = own.and_then(|fields| fields[5].strip_prefix("02:")) {
            assert!(u32::from_str_radix(time, 16)? <= 3000);
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    Err("the connection has no keepalive timer".into())
}

fn an_idle_client_may_ask_to_be_ended() -> Result {
    let server = Server::fresh()?;
    let mut client = server.connect()?;
    client.run("SET idle_session_timeout = 50; SELECT pg_sleep(0.2)")?;
    assert!(String::from_utf8_lossy(&client.receive()?.1).contains("57P05"));
    Ok(())
}

fn a_hangup_ends_nothing() -> Result {
    let server = Server::configured("")?;
    let mut client = server.connect()?;
    server.signal(Signal::HUP)?;
    while !server.log()?.contains("SIGHUP") {
        client.run("SELECT pg_sleep(0.01)")?;
    }
    assert_eq!(client.number("SELECT 1")? + server.connect()?.number("SELECT 1")?, 2);
    Ok(())
}

fn a_portal_reads_what_was_committed_at_its_bind() -> Result {
    let server = Server::fresh()?;
    let (mut other, mut client) = (server.connect()?, server.connect()?);
    other.run("CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 0)")?;
    let (read, write) = ("SELECT n FROM t WHERE id = 1", "INSERT INTO t SELECT 2, n FROM t RETURNING n");
    // The same lookup takes a cached plan from its third run on.
    let reads = [("", read), ("", read), ("", read), ("p", read), ("", "SELECT SUM(n) FROM t")];
    let reads = reads.map(|(portal, sql)| ("READ COMMITTED", portal, sql, "0"));
    let writes = [("READ COMMITTED", "", write, "1"), ("REPEATABLE READ", "", write, "0")];
    for (level, portal, sql, expected) in reads.into_iter().chain(writes) {
        other.run("UPDATE t SET n = 0")?;
        client.run(&format!("BEGIN ISOLATION LEVEL {level}"))?;
        bind(&mut client, portal, sql)?;
        client.send(b'H', &[])?;
        while client.receive()?.0 != b'2' {}
        other.run("UPDATE t SET n = 1")?;
        execute_and_sync(&mut client, portal)?;
        assert_eq!(client.reply()??.lines(), [expected], "{level}: {sql}");
        client.run("ROLLBACK")?;
    }
    Ok(())
}

/// Runs a statement, with a number in the place of `#`, until it is refused by `limit`. Returns how often it ran.
fn until_refused(client: &mut Client, sql: &str, limit: &str) -> Result<usize> {
    for number in 0..5000 {
        if let Err(refusal) = client.simple(&sql.replace('#', &number.to_string()))? {
            assert!(refusal.state == "54000" && refusal.message.contains(limit), "{sql:.80}: {refusal}");
            return Ok(number);
        }
    }
    Err(format!("it was never refused: {sql:.80}").into())
}

fn what_a_connection_keeps_is_counted_and_given_back() -> Result {
    let server = Server::configured("[limits]\nconnection_megabytes = 2\nsavepoints = 100")?;
    let (mut client, text, terms) = (server.connect()?, "a".repeat(100_000), ", 1".repeat(1000));
    for (sql, undo) in [
        (format!("PREPARE p# AS SELECT '{text}'"), "ROLLBACK; DEALLOCATE ALL"),
        (format!("PREPARE p# AS SELECT 1 IN (1{terms})"), "ROLLBACK; DEALLOCATE ALL"),
        (format!("DECLARE c# CURSOR FOR SELECT '{text}'"), "ROLLBACK"),
        (format!("SET my.text = '#{text}'; SAVEPOINT s"), "ROLLBACK"),
    ] {
        let mut fill = || {
            client.run("BEGIN")?;
            let count = until_refused(&mut client, &sql, "connection_megabytes")?;
            client.run(undo).map(|_| count)
        };
        let count = fill()?;
        assert!((2..=20).contains(&count) && fill()? == count, "{sql:.80}: {count}");
    }
    client.run("BEGIN")?;
    assert_eq!(until_refused(&mut client, "SAVEPOINT s", "limits.savepoints")?, 100);
    client.run("ROLLBACK; BEGIN")?;
    // A portal's name counts too.
    for number in 0..30 {
        bind(&mut client, &format!("{number}{text}"), "SELECT 1")?;
    }
    client.send(b'S', &[])?;
    assert!(client.reply()?.unwrap_err().message.contains("connection_megabytes"));
    // Statements that come in one query share its text.
    let together: String = (0..100).map(|number| format!("PREPARE q{number} AS SELECT 1;")).collect();
    client.run(&format!("ROLLBACK; {together} -- {text}")).map(drop)
}

fn settings_have_limits() -> Result {
    let server = Server::fresh()?;
    assert_eq!(until_refused(&mut server.connect()?, "SET my.v# = 1", "1000 settings")?, 1000);
    assert_eq!(until_refused(&mut server.connect()?, "BEGIN; SET my.v# = 1; ROLLBACK", "1000 settings")?, 1000);
    let text = "a".repeat(100_000);
    assert_eq!(until_refused(&mut server.connect()?, &format!("SET my.v# = '{text}'"), "1 MB")?, 10);
    assert_eq!(until_refused(&mut server.connect()?, &format!("ALTER USER admin SET my.v# = '{text}'"), "1 MB")?, 10);
    let mut client = server.connect()?;
    assert_eq!(client.number("SELECT LENGTH(current_setting('my.v9'))")?, 100_000);
    assert_eq!(client.refusal(&format!("SET search_path = '{text}'"))?.state, "54000");
    assert_eq!(client.refusal("SET fmgate.dialet = 'postgres'")?.state, "42704");
    Ok(())
}

fn a_line_of_copy_has_a_limit() -> Result {
    let server = Server::configured("dialect = 'postgres'\n[limits]\nmemory_megabytes = 16")?;
    let mut client = server.connect()?;
    client.run("CREATE TABLE t (a TEXT)")?;
    assert_eq!(client.copy("COPY t FROM STDIN", &vec![b'a'; 7 << 20])??.tag, "COPY 1");
    let refusal =
        client.copy("COPY t FROM STDIN CSV", &[b"a\n\"".as_slice(), &b"a\n".repeat(5 << 20)].concat())?.unwrap_err();
    assert!(refusal.state == "54000" && refusal.message.contains("line 2"), "{refusal}");
    Ok(())
}

fn long_text_outlasts_a_restart() -> Result {
    let folder = tempfile::tempdir()?;
    let config = folder.path().join("config.toml");
    std::fs::write(&config, "dialect = 'postgres'\n[limits]\nvalue_megabytes = 3")?;
    let start = || Server::start(fmgate_conformance::server::command()?.arg("serve").arg("--config").arg(&config));
    let (mut server, long) = (start()?, "aé€".repeat(1 << 19));
    let mut client = server.connect()?;
    client.run("CREATE TABLE t (a TEXT)")?;
    client.extended("INSERT INTO t VALUES ($1)", &[(25, Some(&long))])??;
    let refusal = client.copy("COPY t FROM STDIN", (long.clone() + "a").as_bytes())?.unwrap_err();
    assert!(refusal.message.contains("value_megabytes"), "{refusal}");
    client.run("SET fmgate.dialect = 'filemaker'")?;
    assert_eq!(client.refusal("INSERT INTO t VALUES (REPEAT('a', 1000001))")?.state, "22001");
    for signal in [Signal::KILL, Signal::TERM] {
        server.stop(signal)?;
        server = start()?;
        assert!(server.connect()?.run("SELECT a FROM t")?.lines() == [long.as_str()]);
    }
    Ok(())
}
