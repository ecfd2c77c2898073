//! `--replace`, `--append` and `--key`.

use fmgate_conformance::Result;
use fmgate_conformance::server::{PASSWORD, command};

use super::{Bench, fixture, xml};

crate::tests![
    a_refresh_keeps_indexes_views_and_grants,
    a_refresh_widens_columns_and_damages_nothing,
    a_refresh_of_another_kind_stops,
    a_refresh_keeps_the_problems_of_other_rows,
    an_empty_column_takes_the_type_of_its_first_values,
    a_refresh_does_not_empty_a_column,
    the_side_table_of_the_first_release_is_refreshed,
    a_key_does_not_make_different_rows_alike,
    fields_of_one_name_are_not_confused,
];

fn a_refresh_keeps_indexes_views_and_grants() -> Result {
    let mut bench = Bench::new()?;
    bench.import("t.csv", "Id,Name\n1,a\n2,b\n", &[])?;
    bench.rows(&format!(
        "CREATE UNIQUE INDEX by_name ON t (Name); CREATE VIEW v AS SELECT Id, Name FROM t;
         CREATE USER bi PASSWORD '{PASSWORD}'; GRANT CONNECT ON DATABASE fmgate TO bi; GRANT SELECT ON t, v TO bi"
    ));
    let mut dashboard = bench.server.connect_as("bi")?;
    let mut shown = || dashboard.run("SELECT * FROM v ORDER BY 1").unwrap().lines();
    assert!(bench.import("t.csv", "Id,Name\n3,c\n", &[]).unwrap_err().contains("--replace"));
    bench.import("t.csv", "3,c\n", &["--append"])?;
    assert!(bench.import("t.csv", "Id,Name\n2,B\n4,d\n", &["--key", "Id"])?.contains("1 updated, 1 inserted"));
    assert!(bench.import("t.csv", "Id,Name\n2,x\n2,y\n", &["--key", "Id"]).is_err());
    assert!(bench.import("t.csv", "Id,Name\n5,e\n6,e\n", &["--replace"]).unwrap_err().contains("by_name"));
    assert_eq!(shown(), ["1|a", "2|B", "3|c", "4|d"]);
    let mut slow = bench.server.connect_as("bi")?;
    slow.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT * FROM t")?;
    bench.import("t.csv", "Id,Name\n9,z\n", &["--replace"])?;
    assert_eq!((shown(), slow.number("SELECT COUNT(*) FROM t")?), (vec!["9|z".to_owned()], 4));
    Ok(())
}

fn a_refresh_widens_columns_and_damages_nothing() -> Result {
    let mut bench = Bench::new()?;
    bench.import("t.csv", "Id,Price,Took\n1,10,1:00\n", &[])?;
    bench.rows("CREATE VIEW v AS SELECT Id, Price, Took FROM t");
    let finer = "Id,Price,Took\n2,10.5\u{1d}7,25:00\n";
    assert!(bench.import("t.csv", finer, &["--append", "--strict"]).unwrap_err().contains("--strict"));
    assert!(bench.import("t.csv", finer, &["--key", "Id"])?.contains("Price is widened to DECIMAL(38,1)[2]"));
    assert!(bench.import("t.csv", "Id,Price\n002,1\n", &["--key", "Id"]).unwrap_err().contains("looks like a code"));
    assert!(
        bench.import("t.csv", "Id,Price\n3,1\n", &["--append", "--type", "Id=text"]).unwrap_err().contains("ALTER")
    );
    assert!(bench.import("t.csv", "3,4,1:00,x\n", &["--append"]).unwrap_err().contains("--columns"));
    assert_eq!(bench.rows("SELECT * FROM v"), ["1|10.0|01:00:00", "2|10.5|25:00:00"]);

    // A URL without a port takes that of PGPORT.
    let (address, file) = (bench.server.address.clone(), bench.server.path("t.csv")?);
    let (host, port) = address.split_once(':').unwrap();
    std::fs::write(&file, "Id\n9\n")?;
    let url = bench.server.url().replace(&address, host);
    assert!(
        command()?
            .arg("import")
            .arg(file)
            .args(["--url", &url, "--replace"])
            .env("PGPORT", port)
            .output()?
            .status
            .success()
    );
    assert_eq!(bench.rows("SELECT Id FROM v"), ["9"]);
    Ok(())
}

fn a_refresh_of_another_kind_stops() -> Result {
    let mut bench = Bench::new()?;
    bench.import("t", "1\tAnn\t12.5\t1/13/2020\r", &["--columns", "Id,Name,Amount,Day"])?;
    let as_text = "<FMPXMLRESULT><METADATA><FIELD NAME='Id' TYPE='TEXT'/></METADATA>
        <RESULTSET><ROW><COL><DATA>00123</DATA></COL></ROW></RESULTSET></FMPXMLRESULT>";
    for file in ["1\tAnn\t1/13/2020\t12.5\r", as_text, "Id,Amount\n1,yes\n2,no\n3,no\n", "Id,Amount\n1,$5\n2,€7\n"] {
        assert!(bench.import("t", file, &["--replace"]).unwrap_err().contains("ALTER TABLE"), "{file}");
    }
    bench.import("t", "Id,Amount,Day\n2,ask,2024-01-05 10:30\n", &["--append"])?;
    assert_eq!(bench.rows("SELECT * FROM t"), ["1|Ann|12.5|2020-01-13 00:00:00", "2|NULL|NULL|2024-01-05 10:30:00"]);
    Ok(())
}

fn a_refresh_keeps_the_problems_of_other_rows() -> Result {
    let mut bench = Bench::new()?;
    bench.import("t", "Shop,Id,Count\n2,1,x\n1,2,1\n3,3,y\n", &["--type", "Count=number"])?;
    bench.import("t", "Shop,Id,Count\n1,2,7\n3,3,7\n", &["--key", "Id"])?;
    assert_eq!(bench.rows("SELECT * FROM t_problems"), ["t|1|2|Count|1|x"]);
    Ok(())
}

fn an_empty_column_takes_the_type_of_its_first_values() -> Result {
    let mut bench = Bench::new()?;
    for flags in [&["--replace"][..], &["--append"], &["--key", "id"]] {
        bench.import_fixture("empty-number-1.mer", &[])?;
        bench.import_fixture("empty-number-2.mer", flags)?;
        assert_eq!(bench.rows("SELECT MAX(qty), col_description('t'::regclass, 2) FROM t"), ["10|NULL"]);
        bench.clear();
    }
    bench.import("t.mer", "A,B,C\r", &[])?;
    bench.import("t.mer", "A,B,C\r1/30/2024,x,\r", &["--replace"])?;
    bench.import("t.mer", "A,B,C\r,,\"1\u{1d}2.5\"\r", &["--replace"])?;
    bench.import("t.mer", "A,B,C\r1/30/2024,7,1\r", &["--replace"])?;
    assert_eq!(bench.rows("SELECT A + 2, B + '!', C FROM t"), ["2024-02-01|7!|1.0"]);
    bench.clear();
    bench.import("t.xml", xml("", &["N NUMBER"], &[&[""]]), &[])?;
    bench.import("t.xml", xml("", &["N NUMBER"], &[&["123456789012345678901234"]]), &["--replace"])?;
    assert_eq!(bench.rows("SELECT N FROM t"), ["123456789012345678901234"]);
    bench.clear();

    // A type that somebody chose stays, until they choose another.
    bench.rows("CREATE TABLE t (id INT, qty VARCHAR); INSERT INTO t VALUES (1, NULL)");
    assert!(bench.import_fixture("empty-number-2.mer", &["--append", "--dry-run"])?.contains("--type \"qty=number\""));
    bench.import_fixture("empty-number-2.mer", &["--append", "--type", "qty=number"])?;
    assert_eq!(bench.rows("SELECT MAX(qty) FROM t"), ["10"]);
    bench.clear();
    bench.import_fixture("empty-number-1.mer", &[])?;
    bench.rows("CREATE VIEW v AS SELECT qty + '!' AS loud FROM t");
    assert!(bench.import_fixture("empty-number-2.mer", &["--replace"])?.contains("stays VARCHAR"));
    assert_eq!(bench.rows("SELECT * FROM v"), ["9!", "10!"]);
    Ok(())
}

fn a_refresh_does_not_empty_a_column() -> Result {
    let mut bench = Bench::new()?;
    bench.import_fixture("retype-text-1.xml", &[])?;
    bench.refuses("t.xml", fixture("retype-text-2.xml"), &["--replace"], "\"A-5\" at record 1");
    for file in ["id,n\r1,A-5\r", "id,n\r1,5\r2,B-6\r3,7\r4,C-8\r5,9\r", "id,n\r1,9:30:00\r"] {
        bench.refuses("t.mer", file, &["--replace"], "ALTER TABLE");
        bench.refuses("t.mer", file, &["--key", "id"], "ALTER TABLE");
    }
    bench.refuses("t.xml", xml("", &["n TEXT"], &[&["1.1"], &["1.10"]]), &["--replace"], "looks like a code");
    assert_eq!(bench.rows("SELECT n FROM t"), ["5"]);
    // A text field whose values all fit loses nothing.
    bench.import("t.xml", xml("", &["id TEXT", "n TEXT"], &[&["1", "6"], &["2", ""]]), &["--replace"])?;
    bench.import("t.mer", "id,n\r2,n/a\r", &["--key", "id"])?;
    assert_eq!(bench.rows("SELECT id, n FROM t"), ["1|6", "2|NULL"]);
    bench.clear();

    bench.import("codes.mer", "Code\r1987.1\r", &[])?;
    assert!(bench.import("codes.mer", "Code\r1987.10\r", &["--append"])?.contains("Code drops zeros"));

    bench.import_fixture("retype-stamp-1.mer", &[])?;
    bench.refuses("t.mer", "id,seen\r1,12/25/2024\r", &["--replace", "--date-order", "dmy"], "would not fit");
    bench.import_fixture("retype-stamp-2.mer", &["--replace"])?;
    assert_eq!(bench.rows("SELECT seen FROM t"), ["2024-12-25 15:00:00", "2024-12-26 09:10:00"]);
    Ok(())
}

fn the_side_table_of_the_first_release_is_refreshed() -> Result {
    let mut bench = Bench::new()?;
    bench.rows(
        "CREATE TABLE t (Id INT, N INT); INSERT INTO t VALUES (1, NULL), (2, NULL);
         CREATE TABLE t_problems (\"File\" VARCHAR, \"Row\" INT, \"Key\" VARCHAR, \"Column\" VARCHAR, \"Repetition\" INT, \"Text\" VARCHAR);
         INSERT INTO t_problems VALUES ('t', 1, '1', 'N', 1, 'one'), ('t', 2, '2', 'N', 1, 'two')",
    );
    for (file, flags, expected) in [
        ("Id,N\n3,?\n", &["--append"][..], &["1|one", "2|two", "3|?"][..]),
        ("Id,N\n1,1\n3,n/a\n", &["--key", "Id"], &["2|two", "3|n/a"]),
        ("Id,N\n4,?\n", &["--replace"], &["4|?"]),
    ] {
        bench.import("t", file, flags)?;
        assert_eq!(bench.rows("SELECT \"Key\", Text FROM t_problems"), expected);
    }
    Ok(())
}

fn a_key_does_not_make_different_rows_alike() -> Result {
    let mut bench = Bench::new()?;
    bench.import("t.mer", "Id,Line,State\r1,a,open\r1,b,open\r2,\"c\u{1d}d\",open\r", &[])?;
    bench.refuses("t.mer", "Id,Line\r1,x\r", &["--key", "Id"], "Id is 1 in several rows of t");
    assert!(!bench.import("t.mer", "Id,Line\r2,x\r", &["--key", "Id"])?.contains("share a key"));
    assert!(bench.import("t.mer", "Id,State\r1,paid\r", &["--key", "Id"])?.contains("share a key, such as Id 1"));
    assert_eq!(bench.rows("SELECT * FROM t ORDER BY Line"), ["1|a|paid", "1|b|paid", "2|x|open"]);
    Ok(())
}

fn fields_of_one_name_are_not_confused() -> Result {
    let mut bench = Bench::new()?;
    assert!(bench.import("t.mer", "Id,Title,Title\r1,book,\r", &[])?.contains("a later one becomes Title_2"));
    for _ in 0..2 {
        bench.refuses("t.mer", "Id,Title\r1,mrs\r", &["--key", "Id"], "may be Title or Title_2");
        bench.import("t.mer", "Id,Title,Title\r1,book,mr\r", &["--key", "Id"])?;
    }
    bench.import("t.mer", "Id,Title\r1,mrs\r", &["--key", "Id", "--columns", "Id,Title_2"])?;
    assert_eq!(bench.rows("SELECT * FROM t"), ["1|book|mrs"]);
    bench.clear();
    bench.import("t.mer", "Id,Phone,Phone_2\r1,a,b\r", &[])?;
    bench.import("t.mer", "Id,Phone\r1,c\r", &["--key", "Id"])?;
    assert_eq!(bench.rows("SELECT * FROM t"), ["1|c|b"]);
    Ok(())
}
