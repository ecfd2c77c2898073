//! The types that values get, and how numbers, dates and times are read.

use fmgate_conformance::Result;

use super::{Bench, fixture, xml};

crate::tests![
    types_never_damage_a_value,
    dirty_values_are_kept_beside_the_table,
    a_convention_is_not_borrowed_against_the_file,
    a_file_has_one_decimal_mark,
    codes_stay_distinct,
    one_odd_value_does_not_decide_a_type,
    dots_part_times_and_dates,
    lists_and_part_numbers_stay_text,
    what_a_number_loses_is_told,
    east_asian_dates_and_times,
];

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

fn a_file_has_one_decimal_mark() -> Result {
    let mut bench = Bench::new()?;
    let expected = ["1200.50|2401|1|0", "NULL|628318|2|0", "2.50|5|3|0"];
    bench.check("t.xml", fixture("marks-comma.xml"), &[], &expected, "\"3.14159\" at record 2");
    let (fields, german, american) = (["A NUMBER", "B NUMBER"], "DATEFORMAT='D.m.yyyy'", "DATEFORMAT='M/d/yyyy'");
    bench.check("t.xml", xml(german, &fields, &[&["2,5", "2.75"]]), &[], &["2.5|NULL|1|0"], "\"2.75\"");
    bench.check("t.xml", xml(american, &fields, &[&["2,5", "2.75"]]), &[], &["NULL|2.75|1|0"], "\"2,5\"");
    bench.check("t.xml", xml(american, &fields, &[&["0.123", ",123"]]), &[], &["0.123|0.123|1|0"], "0.123 in A");
    // Switzerland has dots in dates, semicolons between values, and a decimal point.
    bench.check("t.xml", xml(german, &fields, &[&["1.250", "2.75"]]), &[], &["1.250|2.75|1|0"], "");
    bench.check("t.csv", "Weight;Price\n1.250;2.75\n3;4.50\n", &[], &["1.250|2.75", "3.000|4.50"], "1.250 in Weight");
    bench.refuses("t.xml", xml("DATEFORMAT='d/M/yyyy'", &fields, &[&["2,5", "2.75"]]), &[], "--decimal-mark");
    bench.check(
        "t.tab",
        "1,5\ta\r2,5\tb\r3,5\tc\r4,5\td\r5.5\te\r",
        &[],
        &["1.5|a", "2.5|b", "3.5|c", "4.5|d", "NULL|e"],
        "\"5.5\" at line 5",
    );

    let (folder, url) = (tempfile::tempdir()?, bench.server.url());
    std::fs::write(folder.path().join("a.xml"), xml(german, &fields, &[&["2,5", "1"]]))?;
    std::fs::write(folder.path().join("b.xml"), xml(american, &fields, &[&["2.75", "2"]]))?;
    assert!(super::import(&url, folder.path(), &["--table", "t"])?.status.success());
    assert_eq!(bench.rows("SELECT A FROM t"), ["2.50", "2.75"]);
    Ok(())
}

fn codes_stay_distinct() -> Result {
    let mut bench = Bench::new()?;
    bench.check("t.mer", fixture("accession.mer"), &[], &["1|1987.1", "2|1987.10", "3|1987.100"], "acc is text");
    for values in [["2", "2.0"], ["1,10", "1,1"], ["1:20", "1:50"], ["16:10", "4:3"], ["14.05.30", "9.15.00"]] {
        bench.check("t.mer", format!("A\r\"{}\"\r", values.join("\"\r\"")), &[], &values, "A is text");
    }
    let scales = ["1:05", "1:10", "1:20", "1:50", "1:100"];
    bench.check("t.mer", format!("A\r{}\r", scales.join("\r")), &[], &scales, "may be a scale");
    bench.check("t.mer", "A\r1987.1\r1987.20\r", &[], &["1987.10", "1987.20"], "--type \"A=text\"");
    bench.check("t.mer", "A\r9:30\r14:45\r", &[], &["09:30:00", "14:45:00"], "--type \"A=text\"");
    bench.check("t.mer", "UnitPrice\r12.5\r12.50\r", &[], &["12.50", "12.50"], "UnitPrice is read as numbers");
    bench.check("t.mer", "A,B\r－１２．５,０１\r", &[], &["-12.5|０１"], "");
    bench.check("t.mer", "A\r1.1\r1.10\r", &["--type", "A=number"], &["1.10", "1.10"], "");
    Ok(())
}

fn one_odd_value_does_not_decide_a_type() -> Result {
    let mut bench = Bench::new()?;
    assert!(bench.import_fixture("one-typo.tab", &[])?.contains("\"22`\" at line 51"));
    assert_eq!(
        bench.rows("SELECT SUM(Column2), MAX(Column2) FROM t JOIN generate_series(0, 99) n ON n = Column2"),
        ["1225|49"]
    );
    let houses: String = (1..=20).map(|number| format!("{number}{}\r", if number > 17 { "a" } else { "" })).collect();
    assert!(bench.import("houses.tab", houses, &[])?.contains("is text, because \"18a\" at line 18"));
    assert_eq!(bench.rows("SELECT COUNT(Column1) FROM houses"), ["20"]);
    Ok(())
}

fn dots_part_times_and_dates() -> Result {
    let mut bench = Bench::new()?;
    bench.check("t.xml", fixture("dotted-time.xml"), &[], &["14:05:30|1|0", "09:15:00|2|0"], "");
    let file = xml(
        "DATEFORMAT='D.m.yyyy' TIMEFORMAT='k.mm.ss '",
        &["A TIME", "B TIMESTAMP"],
        &[&["25.30", "3.4.2024 14.05.30,5"]],
    );
    bench.check("t.xml", file, &[], &["25:30:00|2024-04-03 14:05:30.5|1|0"], "");
    let untyped = "A\r14.05.45\r13.10.00\r";
    bench.refuses("t.mer", untyped, &[], "may be a time or a date");
    bench.check("t.mer", untyped, &["--type", "A=time"], &["14:05:45", "13:10:00"], "");
    bench.check("t.mer", "A\r14.05.05\r", &["--date-order", "dmy"], &["2005-05-14"], "");
    bench.check("t.mer", "A\r24.12.2024 9.15.00\r", &[], &["2024-12-24 09:15:00"], "");
    bench.check("t.mer", "A\r25/3/24\r14/2/24\r", &[], &["2024-03-25", "2024-02-14"], "two digits");
    Ok(())
}

fn lists_and_part_numbers_stay_text() -> Result {
    let mut bench = Bench::new()?;
    let merge = |values: &[&str]| format!("A\r\"{}\"\r", values.join("\"\r\""));
    for values in [["101,102", "103,104,105", "200"], ["1001-1-2", "1002-3-4", "2040-10-11"], ["4711-10-11"; 3]] {
        bench.check("t.mer", merge(&values), &[], &values, "A is text");
    }
    for (values, expected, note) in [
        (["312,456", "1,234,567"], ["312456", "1234567"], ""),
        (["250,000", "125,500,000"], ["250000", "125500000"], ""),
        (["$312,456", "$123,456,789"], ["312456", "123456789"], ""),
        (["331,449,281", "328,239,523"], ["331449281", "328239523"], "read as one number"),
        (["1066-10-14", "1215-06-15"], ["1066-10-14", "1215-06-15"], "its year is unusual"),
        (["2020-1-2", "9999-12-31"], ["2020-01-02", "9999-12-31"], ""),
    ] {
        bench.check("t.mer", merge(&values), &[], &expected, note);
    }
    bench.refuses("t.mer", "Aisles,Kg\r\"1,2\",\"1.250\"\r\"3\",\"2.500\"\r", &[], "--decimal-mark");
    Ok(())
}

fn what_a_number_loses_is_told() -> Result {
    let mut bench = Bench::new()?;
    let file = xml("", &["P NUMBER"], &[&["$5"], &["€6"]]);
    bench.check("t.xml", file, &[], &["5|1|0", "6|2|0"], "several currencies, as in $5 at record 1 and €6 at record 2");
    let file = xml("", &["Zip NUMBER"], &[&["02134"]]);
    bench.check("t.xml", &file, &[], &["2134|1|0"], "02134 at record 1");
    bench.check("t.xml", &file, &["--type", "Zip=text"], &["02134|1|0"], "");
    assert!(bench.import("t.mer", "V\r$5.00\r", &[])?.contains("$5.00 at line 2"));
    assert!(bench.import("t.mer", "V\r€7.00\r", &["--append"])?.contains("€7.00 at line 2"));
    Ok(())
}

fn east_asian_dates_and_times() -> Result {
    let rows: [&[&str]; 3] = [
        &["2020/03/04 午後 3:04:05", "午前0:30", "2020年1月31日"],
        &["2020. 3. 4. 오후 3:04:05", "오전 12:30", "2020. 1. 31."],
        &["2020/3/4 下午3:04:05", "上午 12:30:00", "2020년 1월 31일"],
    ];
    let mut bench = Bench::new()?;
    bench.import("t.xml", xml("", &["A TIMESTAMP", "B TIME", "C DATE"], &rows), &["--strict"])?;
    assert_eq!(bench.rows("SELECT A, B, C FROM t"), ["2020-03-04 15:04:05|00:30:00|2020-01-31"; 3]);
    Ok(())
}
