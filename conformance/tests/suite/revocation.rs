//! Taking rights from an account that has a transaction open. PostgreSQL would wait here, so it is no judge.

use fmgate_conformance::Result;
use fmgate_conformance::client::Client;
use fmgate_conformance::server::{PASSWORD, Server};

use crate::accounts::with_bo;

crate::tests![
    nothing_uncommitted_holds_off_a_revocation,
    what_rests_on_a_lost_right_is_not_committed,
    uncommitted_changes_do_not_keep_a_right_alive,
    a_refused_statement_waits_for_no_lock,
    concurrent_grants_are_all_kept,
    a_revoke_does_not_miss_a_swapped_table,
    no_relation_loses_its_owner,
    no_grant_outlives_its_account,
    merged_changes_are_there_after_a_kill,
    a_slow_login_does_not_outlast_its_password,
];

/// Each gives the account `bo` a relation called `new`, if the account that stands first runs it.
const WAYS_TO_OWN: [(&str, &str); 4] = [
    ("bo", "CREATE TABLE new (n INT)"),
    ("bo", "CREATE TABLE new AS SELECT 1 AS n"),
    ("bo", "CREATE VIEW new AS SELECT 1 AS n"),
    ("admin", "CREATE TABLE new (n INT); ALTER TABLE new OWNER TO bo"),
];

fn state_of(client: &mut Client, sql: &str) -> Result<String> {
    Ok(client.refusal(sql)?.state)
}

fn nothing_uncommitted_holds_off_a_revocation() -> Result {
    let (server, mut admin, mut bo) = with_bo()?;
    admin.run("ALTER USER bo SUPERUSER; ALTER TABLE t OWNER TO bo; ALTER VIEW v OWNER TO bo; SET lock_timeout = 1")?;
    bo.run(
        "BEGIN; ALTER USER bo PASSWORD 'mine'; ALTER USER bo SET statement_timeout = '1min'; ALTER USER bo SUPERUSER LOGIN;
         ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC; COMMENT ON DATABASE fmgate IS 'mine';
         ALTER DATABASE fmgate SET statement_timeout = '1min'; GRANT ALL ON DATABASE fmgate TO bo;
         GRANT ALL ON t, v, open TO PUBLIC; COMMENT ON TABLE t IS 'mine'; SELECT * FROM open FOR UPDATE; TRUNCATE t;
         CREATE VIEW w AS SELECT * FROM v; ALTER TABLE t DROP COLUMN n; CREATE TEMPORARY TABLE scratch (n INT); DROP TABLE open",
    )?;
    for sql in [
        "ALTER USER bo NOSUPERUSER NOLOGIN PASSWORD 'theirs'",
        "ALTER USER bo RESET ALL",
        "REVOKE ALL ON ALL TABLES IN SCHEMA public FROM bo, PUBLIC",
        "ALTER DEFAULT PRIVILEGES FOR USER bo REVOKE ALL ON TABLES FROM PUBLIC",
        "REVOKE ALL ON DATABASE fmgate FROM bo",
        "ALTER TABLE t OWNER TO admin; ALTER VIEW v OWNER TO admin",
        "DROP USER bo",
    ] {
        admin.run(sql)?;
    }
    assert!(bo.simple("COMMIT")?.is_err() && server.connect_as("bo").is_err());
    assert_eq!(admin.run("SELECT n, (SELECT COUNT(*) FROM open) FROM t")?.lines(), ["1|0"]);
    Ok(())
}

fn what_rests_on_a_lost_right_is_not_committed() -> Result {
    let (server, mut admin, mut bo) = with_bo()?;
    let superuser = ("ALTER USER bo SUPERUSER", "ALTER USER bo NOSUPERUSER");
    let owner = (
        "GRANT SELECT ON t TO bo; ALTER TABLE open OWNER TO bo; ALTER VIEW v OWNER TO bo",
        "ALTER TABLE open OWNER TO admin; ALTER VIEW v OWNER TO admin",
    );
    let reset = format!("ALTER USER bo PASSWORD '{PASSWORD}'");
    for ((give, take), sql) in [
        (superuser, "ALTER USER bo SUPERUSER"),
        (superuser, "CREATE USER accomplice SUPERUSER"),
        (superuser, "GRANT ALL ON t TO bo"),
        (superuser, "ALTER USER admin SET statement_timeout = 1"),
        (superuser, "DROP VIEW v"),
        (owner, "GRANT SELECT ON open TO PUBLIC"),
        (owner, "CREATE OR REPLACE VIEW v AS SELECT id, n FROM t"),
        (owner, "DROP TABLE open"),
        (("", &reset), "ALTER USER bo PASSWORD 'mine'"),
    ] {
        admin.run(give)?;
        bo.run(&format!("BEGIN; {sql}"))?;
        admin.run(take)?;
        assert_eq!(state_of(&mut bo, "COMMIT")?, "42501", "{sql}");
    }
    server.connect_as("bo")?;
    admin.run(superuser.0)?;
    bo.run(
        "BEGIN; CREATE USER heir SUPERUSER; ALTER USER bo NOSUPERUSER PASSWORD 'a'; ALTER USER bo PASSWORD 'b'; COMMIT",
    )?;
    assert_eq!(admin.run("SELECT rolname FROM pg_roles WHERE rolsuper ORDER BY 1")?.lines(), ["admin", "heir"]);
    Ok(())
}

fn uncommitted_changes_do_not_keep_a_right_alive() -> Result {
    let (_server, mut admin, mut bo) = with_bo()?;
    let superuser = ("ALTER USER bo SUPERUSER", "ALTER USER bo NOSUPERUSER");
    let owner = (
        "GRANT SELECT ON t TO bo; ALTER VIEW v OWNER TO bo",
        "REVOKE SELECT ON t FROM bo; ALTER VIEW v OWNER TO admin; GRANT SELECT ON v TO bo",
    );
    let signal =
        "DECLARE c CURSOR FOR SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE usename = 'admin' ORDER BY pid";
    for ((give, take), change, then) in [
        (superuser, "ALTER USER bo SUPERUSER", "SELECT n FROM t"),
        (superuser, "ALTER USER bo SUPERUSER", "SELECT query FROM pg_stat_activity"),
        (superuser, &format!("ALTER USER bo SUPERUSER; {signal}"), "FETCH c"),
        (superuser, "GRANT SELECT ON t TO bo", "SELECT n FROM t"),
        (superuser, "ALTER TABLE t OWNER TO bo", "SELECT n FROM t"),
        (owner, "CREATE OR REPLACE VIEW v AS SELECT id, n FROM t", "SELECT n FROM v"),
    ] {
        admin.run(give)?;
        bo.run(&format!("BEGIN; {change}"))?;
        admin.run(take)?;
        assert_eq!(state_of(&mut bo, then)?, "42501", "{change}");
        bo.run("ROLLBACK")?;
    }
    Ok(())
}

fn a_refused_statement_waits_for_no_lock() -> Result {
    let (_server, mut admin, mut bo) = with_bo()?;
    admin.run("GRANT SELECT ON t, v TO bo")?;
    admin.run("BEGIN; DROP TABLE t CASCADE; CREATE TABLE new (n INT)")?;
    bo.run("SET lock_timeout = 1")?;
    for sql in [
        "CREATE VIEW mine AS SELECT * FROM t",
        "CREATE VIEW mine AS SELECT * FROM v",
        "CREATE OR REPLACE VIEW v AS SELECT id FROM t",
        "CREATE TABLE new (n INT)",
        "CREATE TEMPORARY TABLE mine (id INT REFERENCES t)",
        "CREATE TEMPORARY TABLE mine AS SELECT * FROM t FOR UPDATE",
        "SELECT * FROM v FOR UPDATE",
        "INSERT INTO t VALUES (2, 2)",
        "DELETE FROM t",
        "DROP INDEX t_pkey",
        "DROP VIEW v",
        "ALTER TABLE t OWNER TO bo",
    ] {
        assert_eq!(state_of(&mut bo, sql)?, "42501", "{sql}");
    }
    Ok(())
}

fn concurrent_grants_are_all_kept() -> Result {
    let (server, mut admin, _bo) = with_bo()?;
    admin.run("GRANT DELETE ON t TO bo")?;
    admin.run("BEGIN; GRANT SELECT ON t TO bo; REVOKE UPDATE ON t FROM bo")?;
    server.connect()?.run("GRANT INSERT, UPDATE ON t TO bo; REVOKE DELETE ON t FROM bo")?;
    admin.run("COMMIT")?;
    let held = "SELECT privilege_type FROM information_schema.table_privileges WHERE grantee = 'bo' AND table_name = 't' ORDER BY 1";
    assert_eq!(admin.run(held)?.lines(), ["INSERT", "SELECT"]);
    Ok(())
}

fn a_revoke_does_not_miss_a_swapped_table() -> Result {
    let (server, mut admin, mut bo) = with_bo()?;
    admin.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 FROM t; SAVEPOINT s")?;
    server.connect()?.run("ALTER TABLE open RENAME TO old; CREATE TABLE open (n INT); GRANT ALL ON open TO bo")?;
    assert_eq!(state_of(&mut admin, "REVOKE ALL ON open FROM bo")?, "40001");
    admin.run("ROLLBACK TO s; REVOKE ALL ON ALL TABLES IN SCHEMA public FROM bo; COMMIT")?;
    assert_eq!(state_of(&mut bo, "SELECT * FROM open")?, "42501");
    Ok(())
}

fn no_relation_loses_its_owner() -> Result {
    for (who, sql) in WAYS_TO_OWN {
        let (server, mut admin, _bo) = with_bo()?;
        admin.run("GRANT CREATE ON DATABASE fmgate TO bo")?;
        let mut creator = server.connect_as(who)?;
        admin.run("BEGIN; DROP USER bo")?;
        creator.run(sql)?;
        assert_eq!(state_of(&mut admin, "COMMIT")?, "2BP01", "{sql}");

        admin.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")?;
        creator.run(if sql.contains("VIEW") { "DROP VIEW new" } else { "DROP TABLE new" })?;
        creator.run(&format!("BEGIN; {sql}"))?;
        admin.run("DROP USER bo; COMMIT")?;
        assert_eq!(state_of(&mut creator, "COMMIT")?, "42704", "{sql}");
        assert_eq!(admin.number("SELECT COUNT(*) FROM pg_class WHERE relowner NOT IN (SELECT oid FROM pg_roles)")?, 0);
    }
    Ok(())
}

fn no_grant_outlives_its_account() -> Result {
    let (server, mut admin, _bo) = with_bo()?;
    let grants = "GRANT SELECT ON t, v TO gone; GRANT CREATE ON DATABASE fmgate TO gone;
        ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO gone; CREATE TABLE later (n INT);
        ALTER DEFAULT PRIVILEGES FOR USER gone GRANT SELECT ON TABLES TO bo";
    let lists = "SELECT relacl::text FROM pg_class WHERE relacl IS NOT NULL AND relnamespace = 2200
        UNION ALL SELECT datacl::text FROM pg_database UNION ALL SELECT defaclacl::text FROM pg_default_acl ORDER BY 1";
    let before = admin.run(lists)?.lines();
    for (open, meanwhile) in [(grants, "DROP USER gone"), ("DROP USER gone", grants)] {
        admin.run("CREATE USER gone")?;
        admin.run(&format!("BEGIN; {open}"))?;
        server.connect()?.run(meanwhile)?;
        admin.run("COMMIT")?;
        assert_eq!(admin.run(lists)?.lines(), before);
        admin.run("DROP TABLE later")?;
    }
    Ok(())
}

fn merged_changes_are_there_after_a_kill() -> Result {
    let folder = tempfile::tempdir()?;
    let server = Server::on(folder.path())?;
    let mut admin = server.connect()?;
    admin.run("CREATE USER bo; CREATE TABLE t (n INT); CREATE VIEW v WITH (security_barrier) AS SELECT n FROM t")?;
    admin.run("BEGIN; ALTER USER bo SET statement_timeout = '1min'; GRANT SELECT ON t TO bo")?;
    server.connect()?.run("ALTER USER bo NOLOGIN; GRANT INSERT ON t TO bo")?;
    // The second transaction changes nothing.
    admin.run("COMMIT; GRANT SELECT ON t TO bo")?;
    drop(server);
    let found = Server::on(folder.path())?.connect()?.run(
        "SELECT rolcanlogin, rolconfig, t.relacl, v.reloptions FROM pg_roles, pg_class t, pg_class v
         WHERE rolname = 'bo' AND t.relname = 't' AND v.relname = 'v'",
    )?;
    assert_eq!(found.lines(), ["f|{statement_timeout=1min}|{admin=arwdDxt/admin,bo=ar/admin}|{security_barrier=true}"]);
    Ok(())
}

fn a_slow_login_does_not_outlast_its_password() -> Result {
    let server = Server::fresh()?;
    let mut admin = server.connect()?;
    for (name, change) in [("al", "NOLOGIN"), ("cy", "PASSWORD 'another'")] {
        admin.run(&format!("CREATE USER {name} PASSWORD '{PASSWORD}'; GRANT CONNECT ON DATABASE fmgate TO {name}"))?;
        let url = server.url().replacen("admin", name, 1);
        Client::connect_slowly(&url, || Ok(()))?;
        let late = Client::connect_slowly(&url, || admin.run(&format!("ALTER USER {name} {change}")).map(drop));
        assert!(late.err().unwrap().to_string().contains("28P01"), "{change}");
    }
    Ok(())
}
