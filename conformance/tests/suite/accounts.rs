//! Accounts, privileges, logins, and what an operator sees.

use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use fmgate_conformance::Result;
use fmgate_conformance::client::Client;
use fmgate_conformance::server::{PASSWORD, Server, command};

crate::tests![
    each_statement_needs_exactly_its_privileges,
    only_owners_and_superusers_administer,
    a_revoke_reaches_what_was_prepared_before,
    a_revoke_does_not_miss_a_newer_grant,
    a_table_that_is_swapped_stays_readable,
    a_revoke_leaves_an_owner_its_own_tables,
    an_error_shows_no_key_that_may_not_be_read,
    a_read_only_account_sees_future_tables,
    a_wrong_password_and_an_unknown_account_look_the_same,
    passwords_stay_out_of_logs_catalogs_and_files,
    a_lost_password_is_reset_on_the_machine,
    beyond_loopback_needs_tls,
    an_operator_sees_cancels_and_terminates,
];

pub fn with_bo() -> Result<(Server, Client, Client)> {
    let server = Server::configured("slow_query_milliseconds = 50")?;
    let mut admin = server.connect()?;
    admin.run(&format!(
        "CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 1); CREATE TABLE open (id INT);
         CREATE VIEW v AS SELECT id FROM t; CREATE USER bo PASSWORD '{PASSWORD}'; GRANT ALL ON open TO bo"
    ))?;
    assert!(server.connect_as("bo").err().unwrap().to_string().starts_with("42501"));
    admin.run("GRANT CONNECT ON DATABASE fmgate TO bo")?;
    let bo = server.connect_as("bo")?;
    Ok((server, admin, bo))
}

fn each_statement_needs_exactly_its_privileges() -> Result {
    const PRIVILEGES: [(char, &str, &str); 6] = [
        ('s', "SELECT", "t"),
        ('i', "INSERT", "t"),
        ('u', "UPDATE", "t"),
        ('d', "DELETE", "t"),
        ('t', "TRUNCATE", "t"),
        ('v', "SELECT", "v"),
    ];
    let statements = [
        ("s", "SELECT * FROM t WHERE id = 1"),
        ("s", "SELECT COUNT(*) FROM t WHERE 1 = 0"),
        ("s", "SELECT * FROM open WHERE EXISTS (SELECT 1 FROM t WHERE t.id = open.id)"),
        ("s", "WITH w AS (SELECT n FROM t) SELECT 1 UNION SELECT n FROM w"),
        ("s", "INSERT INTO open SELECT n FROM t"),
        ("s", "UPDATE open SET id = (SELECT MAX(n) FROM t)"),
        ("s", "COPY t TO STDOUT"),
        ("s", "DECLARE c CURSOR FOR SELECT * FROM t"),
        ("s", "EXPLAIN SELECT * FROM t"),
        ("s", "CREATE TEMPORARY TABLE mine AS SELECT * FROM t"),
        ("su", "SELECT * FROM t FOR UPDATE"),
        ("v", "SELECT * FROM v"),
        ("i", "INSERT INTO t VALUES (2, 2)"),
        ("i", "COPY t FROM STDIN"),
        ("is", "INSERT INTO t VALUES (2, 2) RETURNING n"),
        ("isu", "INSERT INTO t VALUES (1, 2) ON CONFLICT (id) DO UPDATE SET n = 2"),
        ("is", "INSERT INTO t VALUES (1, 2) ON CONFLICT (id) DO NOTHING"),
        ("u", "UPDATE t SET n = 0"),
        ("us", "UPDATE t SET n = seen FROM LATERAL (SELECT t.id AS seen) l"),
        ("ds", "DELETE FROM t USING generate_series(1, t.n) g"),
        ("us", "UPDATE t SET n = n + 1"),
        ("us", "UPDATE t SET n = 0 WHERE id = 1"),
        ("d", "DELETE FROM t"),
        ("ds", "DELETE FROM t WHERE id = 1"),
        ("d", "EXPLAIN ANALYZE DELETE FROM t"),
        ("t", "SET LOCAL fmgate.dialect = 'postgres'; TRUNCATE t"),
    ];
    let (_server, mut admin, mut bo) = with_bo()?;
    for held in 0..1 << PRIVILEGES.len() {
        let mut letters = String::new();
        for (place, (letter, privilege, relation)) in PRIVILEGES.into_iter().enumerate() {
            let has = held >> place & 1 == 1;
            letters.extend(has.then_some(letter));
            let (verb, way) = if has { ("GRANT", "TO") } else { ("REVOKE", "FROM") };
            admin.run(&format!("{verb} {privilege} ON {relation} {way} bo"))?;
            let told = bo.run(&format!("SELECT has_table_privilege('{relation}', '{privilege}')"))?.lines();
            assert_eq!(told, [if has { "t" } else { "f" }]);
        }
        let listed =
            "SELECT COUNT(*) FROM information_schema.table_privileges WHERE grantee = 'bo' AND table_name <> 'open'";
        assert_eq!(admin.number(listed)?, letters.len() as i64);
        for (needs, sql) in statements {
            let state = bo.copy(&format!("BEGIN; {sql}"), &[])?.err().map(|refusal| refusal.state);
            bo.run("ROLLBACK")?;
            let is_allowed = needs.chars().all(|letter| letters.contains(letter));
            assert_eq!(state.as_deref(), (!is_allowed).then_some("42501"), "{sql}, holding \"{letters}\"");
        }
    }
    Ok(())
}

fn only_owners_and_superusers_administer() -> Result {
    let (_server, mut admin, mut bo) = with_bo()?;
    let refused = [
        "CREATE TABLE mine (n INT)",
        "CREATE VIEW mine AS SELECT 1",
        "DROP TABLE open",
        "DROP VIEW v",
        "ALTER TABLE open ADD n INT",
        "CREATE INDEX ON open.id",
        "COMMENT ON TABLE open IS 'x'",
        "GRANT SELECT ON t TO bo",
        "GRANT CREATE ON DATABASE fmgate TO bo",
        "CREATE USER eve PASSWORD 'x'",
        "ALTER USER bo SUPERUSER",
        "ALTER USER admin PASSWORD 'x'",
        "ALTER USER admin SET statement_timeout = 1",
        "ALTER DATABASE fmgate SET statement_timeout = 1",
        "DROP USER admin",
        "CREATE DATABASE other",
        "CHECKPOINT",
    ];
    for sql in refused {
        assert_eq!(bo.refusal(sql)?.state, "42501", "{sql}");
    }
    admin.run("GRANT CREATE ON DATABASE fmgate TO bo; GRANT SELECT ON t TO bo")?;
    bo.run("CREATE TABLE mine (n INT); CREATE VIEW peek AS SELECT * FROM t")?;
    admin.run("REVOKE SELECT ON t FROM bo")?;
    assert_eq!(bo.refusal("SELECT * FROM peek")?.state, "42501");
    assert_eq!(bo.refusal("CREATE TABLE probe (id INT REFERENCES t)")?.state, "42501");
    assert_eq!(bo.run("SELECT TableName FROM FileMaker_Tables ORDER BY 1")?.lines(), ["mine", "open"]);
    for sql in ["COPY t TO '/tmp/fmgate-never'", "COPY t FROM '/etc/passwd'", "COPY t TO PROGRAM 'true'"] {
        assert_eq!(admin.refusal(sql)?.state, "42501", "{sql}");
    }
    Ok(())
}

fn a_revoke_reaches_what_was_prepared_before() -> Result {
    let (_server, mut admin, mut bo) = with_bo()?;
    admin.run("GRANT SELECT ON t TO bo")?;
    bo.run("PREPARE by_key AS SELECT n FROM t WHERE id = $1; BEGIN ISOLATION LEVEL REPEATABLE READ")?;
    for _ in 0..3 {
        assert_eq!(bo.number("EXECUTE by_key (1)")?, 1);
    }
    admin.run("REVOKE SELECT ON t FROM bo")?;
    assert_eq!(bo.refusal("EXECUTE by_key (1)")?.state, "42501");
    bo.run("ROLLBACK")?;
    admin.run("DROP USER bo")?;
    assert_eq!(bo.refusal("SELECT * FROM open")?.state, "42501");
    Ok(())
}

fn a_revoke_does_not_miss_a_newer_grant() -> Result {
    let (server, mut admin, _bo) = with_bo()?;
    admin.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 FROM t")?;
    server.connect()?.run("GRANT SELECT ON t TO bo")?;
    assert_eq!(admin.refusal("REVOKE SELECT ON t FROM bo")?.state, "40001");
    Ok(())
}

fn a_table_that_is_swapped_stays_readable() -> Result {
    let (_server, mut admin, mut bo) = with_bo()?;
    bo.run("INSERT INTO open VALUES (1)")?;
    bo.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 FROM open")?;
    admin.run("DROP TABLE open; CREATE TABLE open (id INT)")?;
    assert_eq!(bo.number("SELECT COUNT(*) FROM open")?, 1);
    assert_eq!(bo.simple("COMMIT; SELECT * FROM open")?.unwrap_err().state, "42501");
    Ok(())
}

fn a_revoke_leaves_an_owner_its_own_tables() -> Result {
    let (_server, mut admin, mut bo) = with_bo()?;
    admin.run("ALTER TABLE t OWNER TO bo; REVOKE ALL ON ALL TABLES IN SCHEMA public FROM bo")?;
    bo.run("SELECT * FROM t")?;
    assert_eq!(bo.simple("SELECT * FROM open")?.unwrap_err().state, "42501");
    Ok(())
}

fn an_error_shows_no_key_that_may_not_be_read() -> Result {
    let (_server, mut admin, mut bo) = with_bo()?;
    admin.run("CREATE TABLE s (n INT, pin INT, UNIQUE (n, pin)); INSERT INTO s VALUES (1, 4711), (2, 4711)")?;
    for (privilege, is_shown) in [("UPDATE", false), ("SELECT", true)] {
        admin.run(&format!("GRANT {privilege} ON s TO bo"))?;
        let refusal = bo.refusal("UPDATE s SET n = 0")?;
        assert_eq!((refusal.state.as_str(), format!("{refusal:?}").contains("4711")), ("23505", is_shown));
    }
    Ok(())
}

fn a_read_only_account_sees_future_tables() -> Result {
    let (server, mut admin, _) = with_bo()?;
    admin.run(
        "GRANT SELECT ON ALL TABLES IN SCHEMA public TO bo; ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO bo;
         ALTER USER bo SET default_transaction_read_only = on; ALTER USER bo SET fmgate.dialect = 'postgres';
         ALTER USER bo SET statement_timeout = '1min'; CREATE TABLE later (n INT); INSERT INTO later VALUES (7)",
    )?;
    let mut bo = server.connect_as("bo")?;
    assert_eq!(
        bo.run("SELECT later.n / 2, current_setting('statement_timeout') FROM later, t, v")?.lines(),
        ["3|1min"]
    );
    assert_eq!(bo.refusal("INSERT INTO open VALUES (1)")?.state, "25006");
    assert_eq!(bo.refusal("BEGIN READ WRITE; DELETE FROM later")?.state, "42501");
    Ok(())
}

fn a_wrong_password_and_an_unknown_account_look_the_same() -> Result {
    let (server, ..) = with_bo()?;
    let refusal = |name: &str| {
        let url = server.url().replace(&format!("admin:{PASSWORD}"), &format!("{name}:wrong"));
        Client::connect(&url).err().unwrap().to_string().replace(name, "?")
    };
    assert!(refusal("bo").starts_with("28P01"));
    assert_eq!(refusal("bo"), refusal("nemo"));
    Ok(())
}

fn passwords_stay_out_of_logs_catalogs_and_files() -> Result {
    let (server, mut admin, _) = with_bo()?;
    admin.run("ALTER USER bo PASSWORD 'hunter2'; SELECT pg_sleep(0.1)")?;
    let mut seen = format!("{:?}", server.connect()?.run("SELECT * FROM pg_stat_activity, pg_roles, pg_user")?.rows);
    admin.run("SELECT pg_sleep(0.1), 'slow'")?;
    assert!(server.log()?.lines().any(|line| line.contains("slow query") && line.contains("'slow'")));
    let data = server.path("fmgate-data")?;
    for file in std::fs::read_dir(&data)?.flatten().filter(|entry| entry.path().is_file()) {
        assert_eq!(file.metadata()?.permissions().mode() & 0o077, 0);
        assert!(!String::from_utf8_lossy(&std::fs::read(file.path())?).contains("hunter2"));
    }
    seen += &server.log()?;
    assert!(!seen.contains("hunter2") && !seen.contains("SCRAM"));
    assert_eq!(data.metadata()?.permissions().mode() & 0o777, 0o700);
    Ok(())
}

fn a_lost_password_is_reset_on_the_machine() -> Result {
    let folder = tempfile::tempdir()?;
    let server = Server::on(folder.path())?;
    server.connect()?.run("ALTER USER admin PASSWORD 'forgotten'")?;
    let reset = || Result::Ok(command()?.arg("reset-password").arg("--data").arg(folder.path()).output()?.status);
    assert!(server.connect().is_err() && !reset()?.success());
    drop(server);
    assert!(reset()?.success());
    Server::on(folder.path())?.connect().map(drop)
}

fn beyond_loopback_needs_tls() -> Result {
    // An address for documentation, which no machine has, so nothing could listen even if the check were gone.
    let output = command()?.args(["serve", "--demo", "--listen", "192.0.2.1:5399"]).output()?;
    assert!(String::from_utf8(output.stderr)?.contains("allow_plain_text"));
    Ok(())
}

fn an_operator_sees_cancels_and_terminates() -> Result {
    let (_server, mut admin, mut bo) = with_bo()?;
    let (own, other) = (admin.number("SELECT pg_backend_pid()")?, bo.number("SELECT pg_backend_pid()")?);
    assert_eq!(bo.refusal(&format!("SELECT pg_terminate_backend({own})"))?.state, "42501");
    assert!(!bo.run("SELECT query FROM pg_stat_activity WHERE usename = 'admin'")?.lines()[0].contains("SELECT"));
    bo.start("SELECT pg_sleep(100)")?;
    let running = "SELECT pid FROM pg_stat_activity WHERE state = 'active' AND query = 'SELECT pg_sleep(100)'";
    while admin.run(running)?.lines() != [other.to_string()] {
        std::thread::sleep(Duration::from_millis(10));
    }
    admin.run(&format!("SELECT pg_cancel_backend({other})"))?;
    assert_eq!(bo.reply()?.unwrap_err().state, "57014");
    bo.run("BEGIN; INSERT INTO open VALUES (1)")?;
    admin.run("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE state = 'idle in transaction'")?;
    assert!(String::from_utf8_lossy(&bo.receive()?.1).contains("57P01"));
    admin.run("DROP TABLE open").map(drop)
}
