//! Headers, titles above them, and totals below.

use fmgate_conformance::Result;

use super::{Bench, fixture};

crate::tests![
    no_guess_costs_a_row_or_a_value,
    a_header_is_found_under_titles,
    a_first_record_of_words_is_no_header,
    totals_are_pointed_out,
];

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

fn a_header_is_found_under_titles() -> Result {
    let mut bench = Bench::new()?;
    bench.import_fixture("year-header.xlsx", &[])?;
    assert_eq!(bench.rows("SELECT Region, \"2023\" FROM t"), ["North|6", "South|8"]);
    bench.clear();
    for top in [
        "Area,2022,2023",
        "Area,2024-01-01,2024-02-01",
        "Sales report,2024-01-05,\nArea,Old,New",
        "Report:,Spring\n\nArea,2022,2023",
        "Report,,\nPrinted by,Ann,\nArea,Old,New",
        "\"Report\",\"\",\"\"\n\"Area\",\"Old\",\"New\"",
    ] {
        bench.import("t.csv", format!("{top}\nNorth,5,6\nSouth,7,8\n"), &[])?;
        assert_eq!(bench.rows("SELECT * FROM t ORDER BY Area"), ["North|5|6", "South|7|8"], "{top}");
        bench.clear();
    }
    bench.check("t.csv", "Stock,Spring\n\nPart,Qty\nNut,5\n", &[], &["Nut|5"], "title: \"Stock, Spring\"");
    bench.check("t.csv", "Ann,,5\nBob,Leeds,ask\nCy,York,7\n", &[], &["Ann|NULL|5", "Bob|Leeds|ask", "Cy|York|7"], "");
    bench.check("t.csv", "Who,Much\n\nAnn Price,ask\nBo,5\nCy,6\n", &[], &["Ann Price|ask", "Bo|5", "Cy|6"], "");
    bench.check("t.csv", "First Name,Team,Role\nAnn,Red,Lead\n", &[], &["Ann|Red|Lead"], "");
    bench.check("t.csv", "Area,Yes,No,Unknown\nNorth,1,2,3\n", &[], &["North|1|2|3"], "");
    bench.check("t.csv", "North,2022,1950\nSouth,7,8\n", &[], &["North|2022|1950", "South|7|8"], "");
    Ok(())
}

fn a_first_record_of_words_is_no_header() -> Result {
    let mut bench = Bench::new()?;
    bench.import_fixture("first-row.tab", &[])?;
    assert_eq!(bench.rows("SELECT COUNT(*), MIN(Column1), SUM(Column2) FROM t"), ["9|Nut|36"]);
    let words = String::from_utf8(fixture("first-row.tab"))?.replace("none\tunknown", "many\tsoon");
    bench.import("t.tab", &words, &["--append"])?;
    assert_eq!(bench.rows("SELECT COUNT(*) FROM t"), ["18"]);
    bench.clear();
    bench.refuses("t.tab", &words, &[], "--no-header");
    bench.refuses("t.tab", words.replace("soon", "no date"), &[], "--no-header");
    bench.refuses("t.tab", words.replace('\r', "\r\n"), &[], "--no-header");
    bench.check("t.tab", "Nut\tmany\rBolt\t5\r", &[], &["Nut|many", "Bolt|5"], "is unlike the others");
    bench.check("t.tab", "Part\tQty\tSold\rNut\t5\t1/21/2024\r", &[], &["Nut|5|2024-01-21"], "");
    Ok(())
}

fn totals_are_pointed_out() -> Result {
    let mut bench = Bench::new()?;
    let file = "Part,Qty\nNut,5\nBolt,6\nGrand Total:,11\n";
    bench.check("t.csv", file, &[], &["Nut|5", "Bolt|6", "Grand Total:|11"], "totals, at line 4");
    bench.check(
        "t.csv",
        format!("{file}\nPrinted today\n"),
        &["--skip-last", "2"],
        &["Nut|5", "Bolt|6"],
        "from line 4 on",
    );
    assert!(!bench.import("t.csv", "Part,Qty\nNut,5\nBolt,6\nSummer tyre,11\n", &[])?.contains("totals"));
    Ok(())
}
