//! `fmgate import`.

use fmgate_conformance::Result;
use fmgate_conformance::client::Client;
use fmgate_conformance::exports::{FORMATS, Table, import};
use fmgate_conformance::server::{PASSWORD, Server, command};
use rand::SeedableRng;
use rand::rngs::StdRng;

crate::tests![
    each_format_gives_back_its_table,
    types_never_damage_a_value,
    dirty_values_are_kept_beside_the_table,
    spreadsheets_and_other_locales,
    an_unclear_or_broken_file_changes_nothing,
    xml_has_repetitions_portals_and_ids,
    a_refresh_keeps_indexes_views_and_grants,
    a_folder_is_one_transaction,
    no_guess_costs_a_row_or_a_value,
    a_refresh_widens_columns_and_damages_nothing,
    portals_stay_with_their_records,
    a_convention_is_not_borrowed_against_the_file,
    a_refresh_of_another_kind_stops,
    a_refresh_keeps_the_problems_of_other_rows,
];

struct Bench {
    server: Server,
    client: Client,
}

impl Bench {
    fn new() -> Result<Self> {
        let server = Server::configured("")?;
        Ok(Self { client: server.connect()?, server })
    }

    /// What the command printed, as a success or a failure.
    fn import(&self, name: &str, bytes: impl AsRef<[u8]>, flags: &[&str]) -> std::result::Result<String, String> {
        let file = self.server.path(name).unwrap();
        std::fs::write(&file, bytes).unwrap();
        let output = import(&self.server.url(), &file, flags).unwrap();
        assert!(matches!(output.status.code(), Some(0 | 1)), "{output:?}");
        let text = |bytes| String::from_utf8(bytes).unwrap();
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    }

    fn rows(&mut self, sql: &str) -> Vec<String> {
        self.client.run(sql).unwrap().lines()
    }

    fn tables(&mut self) -> Vec<String> {
        self.rows("SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1")
    }
}

fn each_format_gives_back_its_table() -> Result {
    let mut bench = Bench::new()?;
    for seed in 0..std::env::var("FMGATE_SEEDS").map_or(Ok(8), |seeds| seeds.parse())? {
        let mut random = StdRng::seed_from_u64(seed);
        let table = Table::generate(&mut random);
        for format in FORMATS {
            let (bytes, flags) = table.export(format, &mut random)?;
            bench.import("export", bytes, flags).map_err(|error| format!("{format}, seed {seed}: {error}"))?;
            // An XML name has no blanks.
            let query = Table::query("export").replace("e D", if format == "FMPDSORESULT" { "e_D" } else { "e D" });
            assert_eq!(bench.rows(&query), table.expected(), "{format}, seed {seed}");
            assert_eq!(bench.tables(), ["export"]);
            bench.rows("DROP TABLE export");
        }
    }
    Ok(())
}

fn types_never_damage_a_value() -> Result {
    let mut bench = Bench::new()?;
    let file = "Id,Price,Zip,Took,Phone,Name,Name,Orders::Total,\"x\"\"; DROP TABLE y\"\n\
        123456789012345678901234,0.10,00123,26:01:00,a\u{1d}b,n,m,1,z\n2,$1234567.89,90210,1:00:00,c,o,p,2,z\n";
    bench.import("kinds.csv", file, &[])?;
    assert_eq!(
        bench.rows("SELECT *, Phone[2] FROM kinds"),
        ["123456789012345678901234|0.10|00123|26:01:00|a|n|m|1|z|b", "2|1234567.89|90210|01:00:00|c|o|p|2|z|NULL"]
    );
    let columns = bench.client.run("SELECT * FROM kinds")?.columns;
    assert_eq!(
        columns.iter().map(|(_, oid)| *oid).collect::<Vec<_>>(),
        [1700, 1700, 1043, 1186, 1043, 1043, 1043, 20, 1043]
    );
    assert_eq!(
        columns[6..].iter().map(|(name, _)| name).collect::<Vec<_>>(),
        ["Name_2", "Orders::Total", "x\"; DROP TABLE y"]
    );
    Ok(())
}

fn dirty_values_are_kept_beside_the_table() -> Result {
    let mut bench = Bench::new()?;
    let file = format!("Amount\tDue Date\r{}ask Bo\t?\r", "1.50\t1/30/2004\r".repeat(9));
    assert!(bench.import("bills.tab", &file, &["--strict"]).unwrap_err().contains("ask Bo"));
    assert!(bench.import("bills.tab", &file, &["--dry-run"])?.contains("DECIMAL(18,2)"));
    assert!(bench.tables().is_empty());
    assert!(bench.import("bills.tab", &file, &[])?.contains("Amount: 1 value"));
    assert_eq!(bench.rows("SELECT COUNT(*), SUM(Amount), COUNT(\"Due Date\") FROM bills"), ["10|13.50|9"]);
    assert_eq!(
        bench.rows("SELECT \"Row\", \"Column\", Text FROM bills_problems"),
        ["10|Amount|ask Bo", "10|Due Date|?"]
    );
    Ok(())
}

fn spreadsheets_and_other_locales() -> Result {
    let mut bench = Bench::new()?;
    let files: [(&[u8], &str); 4] = [
        (b"Sales 2004\n\nName;Price;Date\nK\xf6ln;1.234,50;30.01.2004\n\n", "K\u{f6}ln|1234.50|2004-01-30"),
        (b"Who,,,,What,\nName,Price,Date,Code,City,Note\nAda,7.25-,2004/1/30,a,b,c\n", "Ada|-7.25|2004-01-30"),
        (b"Name,Price,Date\r\x93\x8c\x8b\x9e\x82\xcc\x93\x58,5,1/30/2004\r", "東京の店|5|2004-01-30"),
        (b"Name\tPrice\tDate\rCaf\x8e Lumi\x8fre\t(1.50)\t30/1/2004\r", "Café Lumière|-1.50|2004-01-30"),
    ];
    for (file, expected) in files {
        bench.import("sheet.txt", file, &[])?;
        assert_eq!(bench.rows("SELECT Name, Price, \"Date\" FROM sheet"), [expected]);
        bench.rows("DROP TABLE sheet");
    }
    Ok(())
}

fn an_unclear_or_broken_file_changes_nothing() -> Result {
    let mut bench = Bench::new()?;
    let start = "<FMPXMLRESULT><ERRORCODE>0</ERRORCODE><METADATA><FIELD NAME='a' TYPE='TEXT'/></METADATA><RESULTSET>";
    let laughs = "<!DOCTYPE x [<!ENTITY a 'aaaaaaaaaa'><!ENTITY b '&a;&a;&a;&a;&a;&a;'>]>";
    let files = [
        ("Id,Date\n1,03/04/2020\n".to_owned(), "--date-order"),
        ("Id;Price\n1;1.234\n".to_owned(), "--decimal-mark"),
        ("Id,Date\n1,24/12/31\n2,25/01/15\n".to_owned(), "--date-order"),
        ("Start,End\n03/04/2020,12/25/2020\n13/01/2020,\n".to_owned(), "--date-order"),
        (format!("{start}<ROW><COL><DATA>a<b>c</b></DATA></COL></ROW></RESULTSET></FMPXMLRESULT>"), "inside"),
        (format!("{start}<ROW><COL>4</COL></ROW></RESULTSET></FMPXMLRESULT>"), "outside its DATA"),
        ("<FMPXMLRESULT><ERRORCODE>0</ERRORCODE></FMPXMLRESULT>".to_owned(), "no fields"),
        ("Id,Name\n1,a\n2,\"cut".to_owned(), "line 3"),
        ("Id,Name,City\n1,a,b\n2,a,b\n3,a\n".to_owned(), "line 4"),
        (format!("{start}<ROW><COL><DATA>x</DATA></COL></ROW><ROW><COL>"), "after 1 record"),
        (format!("{laughs}{start}<ROW><COL><DATA>&b;</DATA></COL></ROW></RESULTSET></FMPXMLRESULT>"), "&b;"),
        ("<fmresultset><error code='802'/><metadata/><resultset/></fmresultset>".to_owned(), "802"),
    ];
    for (file, cause) in &files {
        let error = bench.import("file", file, &[]).unwrap_err();
        assert!(error.contains(cause), "{file}: {error}");
    }
    assert!(bench.tables().is_empty());
    bench.import("dates", &files[0].0, &["--date-order", "dmy"])?;
    bench.import("prices", &files[1].0, &["--decimal-mark", "comma"])?;
    assert_eq!(bench.rows("SELECT \"Date\", Price FROM dates, prices"), ["2020-04-03|1234"]);
    Ok(())
}

fn xml_has_repetitions_portals_and_ids() -> Result {
    let mut bench = Bench::new()?;
    let line = |id, item| {
        format!("<record record-id='{id}' mod-id='0'><field name='Lines::Item'><data>{item}</data></field></record>")
    };
    let file = format!(
        "<!DOCTYPE fmresultset SYSTEM 'http://127.0.0.1:1/never.dtd'><fmresultset><error code='0'/>
        <datasource date-format='dd/MM/yyyy'/><metadata><field-definition name='Due' result='date' max-repeat='2'/>
        <relatedset-definition table='Lines'><field-definition name='Lines::Item' result='text' max-repeat='1'/>
        </relatedset-definition></metadata><resultset><record record-id='7' mod-id='3'>
        <field name='Due'><data>03/04/2020</data><data>05/06/2020</data></field>
        <relatedset table='Lines' count='2'>{}{}</relatedset></record></resultset></fmresultset>",
        line(1, "007"),
        line(2, "Nut")
    );
    bench.import("orders.xml", file, &[])?;
    let joined = "SELECT Due, Due[2], o.MODID, Item FROM orders o JOIN orders_Lines ON PARENT_RECORDID = o.RECORDID";
    assert_eq!(bench.rows(joined), ["2020-04-03|2020-06-05|3|007", "2020-04-03|2020-06-05|3|Nut"]);
    Ok(())
}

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

fn a_folder_is_one_transaction() -> Result {
    let mut bench = Bench::new()?;
    let (folder, (host, port)) = (tempfile::tempdir()?, bench.server.address.split_once(':').unwrap());
    let variables =
        [("PGHOST", host), ("PGPORT", port), ("PGUSER", "admin"), ("PGPASSWORD", PASSWORD), ("PGDATABASE", "fmgate")];
    let mut import = command()?;
    import.arg("import").arg(folder.path()).envs(variables);
    std::fs::write(folder.path().join("a.csv"), "Id,Name\n1,a\n")?;
    std::fs::write(folder.path().join("b 2.csv"), "Id,Name\n1,\"a")?;
    assert!(!import.output()?.status.success() && bench.tables().is_empty());
    std::fs::write(folder.path().join("b 2.csv"), "Id,Name\n1,a")?;
    assert!(import.output()?.status.success());
    assert_eq!(bench.tables(), ["a", "b_2"]);
    Ok(())
}

fn no_guess_costs_a_row_or_a_value() -> Result {
    let mut bench = Bench::new()?;
    let files: [(&str, &str, &[&str], &[&str]); 15] = [
        ("t.csv", "Ann Price,Boston,MA\r\nBob Lee,Austin,TX\r\n", &[], &["Ann Price|Boston|MA", "Bob Lee|Austin|TX"]),
        (
            "t.csv",
            "\"Ann\",\"\",\"\"\r\n\"Bo\",\"City\",\"TX\"\r\n\"Cy\",\"Reno\",\"NV\"\r\n",
            &[],
            &["Ann|NULL|NULL", "Bo|City|TX", "Cy|Reno|NV"],
        ),
        ("t.tab", "Ann\tn/a\r\nBob\t5\r\nCy\t6\r\n", &[], &["Ann|n/a", "Bob|5", "Cy|6"]),
        ("t.tab", "1\t\"a\u{b}b\"\r\n2\t\"Jaws\"\r\n", &[], &["1|\"a\nb\"", "2|\"Jaws\""]),
        ("t.csv", "Vorname;Ort\r\nAnn;Köln\r\n", &[], &["Ann|Köln"]),
        ("t.csv", "Id;Day\r\n1\u{a0}200;2024年1月5日\r\n2;4. Okt 2020\r\n", &[], &["1200|2024-01-05", "2|2020-10-04"]),
        ("t.csv", "\"Ann Price\",\"n/a\"\r\"Bo\",\"5\"\r", &[], &["Ann Price|n/a", "Bo|5"]),
        ("t.tab", "1\t\"Best\r\n2\tPlain\r\n3\tPipe 12\"\r\n", &[], &["1|\"Best", "2|Plain", "3|Pipe 12\""]),
        ("t.csv", "\"Smith\",\"n/a\"\r\"Lee\",\"3\"\r", &["--columns", "a,b"], &["Smith|n/a", "Lee|3"]),
        ("t.tab", "Ann Price\tBoston\rBob Lee\tLeeds\r", &[], &["Ann Price|Boston", "Bob Lee|Leeds"]),
        ("t.csv", ",total\nann,5\nbob,6\n", &["--header"], &["ann|5", "bob|6"]),
        ("t.csv", "\"1\",\"a\tb\"\r\"2\",\"c\td\"\r", &[], &["1|a\tb", "2|c\td"]),
        ("t.tab", "Smith, John\r\nLee, Ann\r\n", &[], &["Smith, John", "Lee, Ann"]),
        ("t.csv", "Id,Address\n1,192.168.100.101\n", &[], &["1|192.168.100.101"]),
        (
            "t.xml",
            "<FMPDSORESULT><ROW MODID='0' RECORDID='1'><A_B>a</A_B><A_B>b</A_B></ROW></FMPDSORESULT>",
            &[],
            &["a|b|1|0"],
        ),
    ];
    for (name, file, flags, expected) in files {
        bench.import(name, file, flags)?;
        assert_eq!(bench.rows("SELECT * FROM t"), expected, "{file}");
        bench.rows("DROP TABLE t");
    }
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

fn portals_stay_with_their_records() -> Result {
    let mut bench = Bench::new()?;
    let export = |rows: &[(u8, u8, [&str; 2])]| {
        let row = |(id, own, [a, b]): &(u8, u8, [&str; 2])| {
            format!(
                "<ROW RECORDID='{id}'><COL><DATA>{own}</DATA></COL><COL><DATA>{a}</DATA><DATA>{b}</DATA></COL></ROW>"
            )
        };
        format!(
            "<FMPXMLRESULT><METADATA><FIELD NAME='RecordID' TYPE='NUMBER'/><FIELD NAME='Items::Count' TYPE='NUMBER'/>
             </METADATA><RESULTSET>{}</RESULTSET></FMPXMLRESULT>",
            rows.iter().map(row).collect::<String>()
        )
    };
    bench.import("o.xml", export(&[(1, 2, ["11", "many"]), (2, 7, ["21", "22"])]), &[])?;
    bench.import("o.xml", export(&[(1, 2, ["13", "14"])]), &["--key", "RecordID"])?;
    assert_eq!(bench.rows("SELECT * FROM o_Items ORDER BY 2"), ["1|13", "1|14", "2|21", "2|22"]);
    assert!(bench.rows("SELECT * FROM o_Items_problems").is_empty());
    let rebuilt = export(&[(2, 8, ["1", "2"])]);
    assert!(bench.import("o.xml", &rebuilt, &["--key", "RecordID"]).unwrap_err().contains("record id 2"));
    bench.rows("CREATE TABLE other_Items (Count INT)");
    assert!(bench.import("other.xml", &rebuilt, &["--replace"]).unwrap_err().contains("another table"));
    Ok(())
}

fn a_convention_is_not_borrowed_against_the_file() -> Result {
    let mut bench = Bench::new()?;
    let xml =
        "<FMPXMLRESULT><DATABASE DATEFORMAT='D.m.yyyy'/><METADATA><FIELD NAME='N' TYPE='NUMBER'/></METADATA><RESULTSET>
        <ROW><COL><DATA>1.200</DATA></COL></ROW><ROW><COL><DATA>0.123</DATA></COL></ROW></RESULTSET></FMPXMLRESULT>";
    let files = [
        ("Name;Menge;Version\nA;1.200;2.1\nB;950;3.0\n", "--decimal-mark"),
        ("Name,Amount,Floors\nA,\"1,200\",\"1,2\"\nB,950,3\n", "--decimal-mark"),
        (xml, "--decimal-mark"),
        ("Id,Date\n1,1/13/2020\n2,03.04.2020\n", "--date-order"),
        ("Id,Date\n1,24/1/15\n2,24/2/13\n", "--date-order"),
    ];
    for (file, flag) in files {
        assert!(bench.import("t", file, &[]).unwrap_err().contains(flag), "{file}");
    }
    assert!(
        bench.import("t", "Name;Menge;Preis\nA;1.200;2,50\n", &[])?.contains("1.200 in Menge (line 2) has thousands")
    );
    assert_eq!(bench.rows("SELECT * FROM t"), ["A|1200|2.50"]);
    assert!(bench.import("ids", "Id,Name\n1.23457E+15,a\n", &[])?.contains("may have rounded"));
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
    assert_eq!(bench.rows("SELECT \"Key column\", \"Key\", Text FROM t_problems"), ["Shop|2|x"]);
    Ok(())
}
