//! COPY of more than fits in one piece or one segment.

use fmgate_conformance::Result;
use fmgate_conformance::server::Server;

crate::tests![a_long_load_is_whole_or_names_its_bad_line, quotes_keep_delimiters_and_the_null_text];

fn a_long_load_is_whole_or_names_its_bad_line() -> Result {
    const ROWS: i64 = 280_000;
    let server = Server::fresh()?;
    let mut client = server.connect()?;
    client.run("CREATE TABLE t (id INT PRIMARY KEY, note VARCHAR UNIQUE, price DECIMAL(9, 2), kind VARCHAR)")?;
    // Every thousandth row takes two lines.
    let row = |id: i64| {
        format!("{id},\"a \"\"{id}\"\"{}\",-{id}.5,k{}\r\n", if id % 1000 == 0 { "\r\n" } else { "" }, id % 3)
    };
    let good: String = (1..=ROWS).map(row).collect();
    let sql = "COPY t FROM STDIN CSV";
    for (bad, state) in [(row(7), "23505"), ("0,\"a \"\"7\"\"\",1,k\r\n".to_owned(), "23505")] {
        assert_eq!(client.copy(sql, (good.clone() + &bad).as_bytes())?.unwrap_err().state, state);
    }
    let refusal = client.copy(sql, (good.clone() + "0,x,dear,k\r\n").as_bytes())?.unwrap_err();
    assert_eq!(*refusal.context, format!("COPY t, line {}, column price: \"dear\"", ROWS + ROWS / 1000 + 1));
    assert_eq!(client.copy(sql, good.as_bytes())??.tag, format!("COPY {ROWS}"));
    let total = ROWS * (ROWS + 1) / 2;
    let found = client.run("SELECT COUNT(*), SUM(id), SUM(price), COUNT(DISTINCT kind) FROM t")?.lines();
    assert_eq!(found, [format!("{ROWS}|{total}|-{}.00|3", total + ROWS / 2)]);
    assert_eq!(
        client.run("SELECT * FROM t WHERE note = 'a \"270001\"'")?.lines(),
        ["270001|a \"270001\"|-270001.50|k1"]
    );
    Ok(())
}

fn quotes_keep_delimiters_and_the_null_text() -> Result {
    let server = Server::fresh()?;
    let mut client = server.connect()?;
    client.run("CREATE TABLE t (a VARCHAR, b VARCHAR, c VARCHAR)")?;
    let rows = "\"x,,y\",\"-\",\"-\"\n-,\"p\"q,\"r,\"\"s\"\n\"\",\"l\nm\",\",\"";
    client.copy("COPY t FROM STDIN (FORMAT csv, NULL '-', FORCE_NULL (c))", rows.as_bytes())??;
    assert_eq!(client.run("SELECT * FROM t")?.lines(), ["x,,y|-|NULL", "NULL|pq|r,\"s", "NULL|l\nm|,"]);
    Ok(())
}
