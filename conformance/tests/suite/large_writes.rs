//! A write holds a bounded share of its rows and keys in memory, however many they are.

use fmgate_conformance::Result;
use fmgate_conformance::server::Server;

crate::tests![many_small_statements_do_not_pile_up_in_memory, keys_that_are_put_aside_are_still_checked];

fn many_small_statements_do_not_pile_up_in_memory() -> Result {
    let server = Server::fresh()?;
    let mut client = server.connect()?;
    client.run("CREATE TABLE a (n INT, s VARCHAR); CREATE TABLE b (n INT, s VARCHAR)")?;
    server.under_cap(250, || {
        client.run("BEGIN")?;
        for n in 0..500 {
            client.run(&format!("INSERT INTO {} VALUES ({n}, SPACE(600000))", ["a", "b"][n % 2]))?;
        }
        client.run("UPDATE a SET n = n + 1000 WHERE n IN (0, 498); COMMIT").map(drop)
    })?;
    let sums = client
        .run("SELECT COUNT(*), SUM(n), SUM(OCTET_LENGTH(s)) FROM (SELECT * FROM a UNION ALL SELECT * FROM b) t")?;
    assert_eq!(sums.lines(), [format!("500|{}|300000000", 499 * 250 + 2000)]);
    Ok(())
}

/// 40 MB of keys, of which the first are on the disk when the statement ends.
fn keys_that_are_put_aside_are_still_checked() -> Result {
    let server = Server::fresh()?;
    let mut client = server.connect()?;
    client.run("CREATE TABLE parent (k VARCHAR PRIMARY KEY); CREATE TABLE child (k VARCHAR REFERENCES parent)")?;
    client.run("INSERT INTO parent VALUES ('a' || SPACE(100000))")?;
    let insert = |odd| {
        let key = format!("CASE WHEN n = {odd} THEN 'b' ELSE 'a' END || SPACE(100000)");
        format!("INSERT INTO child SELECT {key} FROM generate_series(1, 400) n")
    };
    let refusal = client.refusal(&insert(3))?;
    assert!(refusal.state == "23503" && refusal.detail.starts_with("Key (k)=(b "), "{}", refusal.message);
    assert!(server.path("fmgate-spill")?.is_dir());
    assert_eq!(client.run(&insert(0))?.tag, "INSERT 0 400");
    Ok(())
}
