//! Each format, its separators and line breaks, and files that cannot be read.

use fmgate_conformance::Result;
use fmgate_conformance::exports::{FORMATS, Table, dbf, import};
use fmgate_conformance::server::{PASSWORD, command};
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::{Bench, fixture, xml};

crate::tests![
    each_format_gives_back_its_table,
    spreadsheets_and_other_locales,
    an_unclear_or_broken_file_changes_nothing,
    a_folder_is_one_transaction,
    the_separator_is_found_whatever_the_name,
    a_page_gives_its_table,
    dbf_gives_its_records,
    line_breaks_keep_their_number,
    errors_say_what_to_do,
    a_value_may_hold_another_line_end,
    a_name_may_hold_the_separator,
    what_a_page_loses_is_told,
    a_buffer_may_end_between_a_blank_and_a_quote,
];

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

fn the_separator_is_found_whatever_the_name() -> Result {
    let mut bench = Bench::new()?;
    for (name, file) in [
        ("t.tab", "Id,Part\r1,Nut\r2,Bolt\r"),
        ("t.tab", "1;Nut\r2;Bolt\r"),
        ("t.tsv", "Id|Part\n1|Nut\n2|Bolt\n"),
        ("t.csv", "Id, Part\n1, Nut\n2, Bolt\n"),
        ("t.csv", "1\tNut\r2\tBolt\r"),
        ("t.mer", "Id\tPart\r1\tNut\r2\tBolt\r"),
    ] {
        bench.check(name, file, &[], &["1|Nut", "2|Bolt"], "");
    }
    bench.check("t.tab", "1,5\r2,25\r", &[], &["1.50", "2.25"], "--delimiter ','");
    bench.check("t.tab", "<html>a\t1\r<html>b\t2\r", &[], &["<html>a|1", "<html>b|2"], "");
    for (file, format) in [("ID;PWXL\r\nC;Y1;X1;K1\r\n", "SYLK"), ("[{\"a\": 1}]", "JSON"), ("{\\rtf1 a}", "RTF")] {
        bench.refuses("t.csv", file, &[], format);
    }
    Ok(())
}

fn a_page_gives_its_table() -> Result {
    let mut bench = Bench::new()?;
    bench.check("t.htm", fixture("table.htm"), &[], &["1|Nut"], "HTML table");
    let page = b"<!DOCTYPE html><meta http-equiv=Content-Type content='text/html;CHARSET=windows-1251'>
        <script>let a = '<table><tr><td>no'</script><table><tr><th>A<th>B<th>C
        <tr><td rowspan=2>a &amp; b&#233;<td>\xdf<BR>two  blanks<td><BR>
        <tr><td colspan=2><b>one</b>\n   line</table><table></table>";
    bench.check("t.txt", page, &[], &["a & bé|Я\ntwo  blanks|NULL", "NULL|one line|NULL"], "not read: 1");
    bench.import(
        "t.htm",
        "<TABLE><TR><TH>N</TH></TR><TR><TD><TABLE><TR><TD>1</TD></TR>\r<TR><TD>2</TD></TR></TABLE></TD></TR></TABLE>",
        &[],
    )?;
    assert_eq!(bench.rows("SELECT N, N[2] FROM t"), ["1|2"]);
    bench.clear();
    bench.check(
        "t.htm",
        "<TABLE><TR><TH>A</TH></TR><TR><TD>\rone\rtwo<BR>\rthree</TD></TR></TABLE>",
        &[],
        &["one\ntwo\nthree"],
        "",
    );
    bench.refuses("t.htm", "<HTML><TABLE><TR><TD>1</TD></TR>", &[], "cut off");
    bench.refuses("t.htm", "<html><p>Nothing</p></html>", &[], "no table");

    let folder = tempfile::tempdir()?;
    let files = [
        ("a.csv", b"Id\n1\n".to_vec()),
        ("a.htm", fixture("table.htm")),
        ("b.htm", fixture("table.htm")),
        ("index.html", b"<html>".to_vec()),
    ];
    files.iter().try_for_each(|(name, bytes)| std::fs::write(folder.path().join(name), bytes))?;
    assert!(import(&bench.server.url(), folder.path(), &[])?.status.success());
    assert_eq!(
        (bench.tables(), bench.rows("SELECT * FROM a, b")),
        (vec!["a".into(), "b".into()], vec!["1|1|Nut".into()])
    );
    Ok(())
}

fn dbf_gives_its_records() -> Result {
    let mut bench = Bench::new()?;
    let fields = [
        ("ZIP", b'C', 5),
        ("TOWN", b'C', 6),
        ("PRICE", b'N', 6),
        ("SOLD", b'D', 8),
        ("AT", b'C', 8),
        ("PAID", b'L', 1),
    ];
    let expected = ["50667|Köln|1.250|2024-03-04|09:30:00|1", "10115|Gießen|NULL|NULL|NULL|NULL"];
    let records: [&[u8]; 3] = [
        b" 50667K\x94ln   1.250202403049:30:00 T",
        b"*11111Gone       1202403049:30:00 F",
        b" 10115Gie\xe1en                      ?",
    ];
    let file = dbf(&fields, &records);
    bench.check("t.dbf", &file, &[], &expected, "deleted, and were left out: 1, at record 2");
    bench.refuses("t.dbf", &file[..file.len() - 9], &[], "2 of its 3");
    // FileMaker pads UTF-8 to so many characters.
    let records = [" 50667Köln   1.250202403049:30:00 T", " 10115Gießen                      ?"].map(str::as_bytes);
    bench.check("t.dbf", dbf(&fields, &records), &[], &expected, "DBF, UTF-8");
    let by_bytes = dbf(&[("N", b'N', 3), ("T", b'C', 3)], &["   1é ".as_bytes(), b"   2ab "]);
    bench.check("t.dbf", by_bytes, &[], &["1|é", "2|ab"], "");
    bench.refuses("t.dbf", dbf(&[("N", b'N', 2)], &[b" 123", b" 45"]), &[], "record 2");
    bench.refuses("t.dbf", dbf(&[("NOTE", b'M', 1)], &[b" 1"]), &[], "NOTE has the DBF type M");
    bench.import("t.dbf", dbf(&fields[..1], &[b" 50667"]), &[])?;
    assert_eq!(bench.rows("SELECT ZIP + '!' FROM t"), ["50667!"]);
    Ok(())
}

fn line_breaks_keep_their_number() -> Result {
    let mut bench = Bench::new()?;
    bench.check("t.tab", fixture("lines.tab"), &[], &["1|red\nblue", "2|green"], "");
    bench.import_fixture("lines.tab", &["--line-break", "cr"])?;
    assert_eq!(bench.rows("SELECT Column1 FROM t WHERE Column2 LIKE '%' + CHR(13) + 'blue%'"), ["1"]);
    bench.clear();
    let written =
        ["a&#13;&#10;&#10;b", "a&#13;\nb", "a&#13;\r\nb", "a\r\rb", "a&#13;&#13;b", "a\r\n\r\nb", "a<![CDATA[\r]]>b"];
    let file = xml("", &["A TEXT", "B TEXT", "C TEXT", "D TEXT", "E TEXT", "F TEXT", "G TEXT"], &[&written]);
    let expected = "a\n\nb|a\nb|a\nb|a\n\nb|a\n\nb|a\n\nb|a\nb|1|0";
    bench.check("t.xml", &file, &[], &[expected], "");
    bench.check("t.xml", &file, &["--line-break", "cr"], &[&expected.replace('\n', "\r")], "");
    Ok(())
}

fn errors_say_what_to_do() -> Result {
    let bench = Bench::new()?;
    bench.refuses(
        "t.xml",
        "<fmresultset><error code='401'/><metadata/><resultset/></fmresultset>",
        &[],
        "no records match",
    );
    let (folder, url, address) = (tempfile::tempdir()?, bench.server.url(), bench.server.address.clone());
    std::fs::write(folder.path().join("t.csv"), "Id\n1\n")?;
    // A socket that is bound and does not listen refuses connections, and keeps other tests off its port.
    let socket = tokio::net::TcpSocket::new_v4()?;
    socket.bind("127.0.0.1:0".parse()?)?;
    let closed = socket.local_addr()?.to_string();
    let error = String::from_utf8(import(&url.replace(&address, &closed), folder.path(), &[])?.stderr)?;
    assert!(error.contains(&closed) && error.contains("fmgate serve"), "{error}");
    Ok(())
}

fn a_value_may_hold_another_line_end() -> Result {
    let mut bench = Bench::new()?;
    for (end, inner) in [("\r", "\n"), ("\r\n", "\n"), ("\n", "\r"), ("\r\n", "\r")] {
        let file = format!("1\tAnn\tfirst{inner}second{end}2\tBo\t{end}3\tC{inner}y\tz{end}");
        bench.check("t.tab", file, &[], &["1|Ann|first\nsecond", "2|Bo|NULL", "3|C\ny|z"], "line break within a value");
    }
    bench.check("t.tab", "1\ta\r2\tb\n3\tc\r\n", &[], &["1|a", "2|b", "3|c"], "");
    bench.check("t.csv", "Report\nId,Name\r\n1,a\r\n2,b\r\n", &[], &["1|a", "2|b"], "as a title");
    bench.check("t.tab", "a\nb\rc\r", &[], &["a", "b", "c"], "several kinds of line end");
    bench.refuses("t.tab", "1\ta\tx\r2\tb\n3\tc\ty\r4\td\tz\r", &[], "line 2");
    let quoted = "Id\tNote\r\n1\t\"Smith, John\"\r\n2\tplain\r\n";
    bench.check("t.tab", quoted, &[], &["1|\"Smith, John\"", "2|plain"], "--quotes true");
    bench.check("t.tab", quoted, &["--quotes", "true"], &["1|Smith, John", "2|plain"], "");
    Ok(())
}

fn a_name_may_hold_the_separator() -> Result {
    let mut bench = Bench::new()?;
    let records = "\"a\",\"b\",\"1\"\r\"c\",\"d\",\"2\"\r";
    bench.import("t.mer", format!("Name,City, State,Qty\r{records}"), &[])?;
    assert_eq!(bench.rows("SELECT \"City, State\", Qty FROM t"), ["b|1", "d|2"]);
    bench.clear();
    let unclear = format!("Name,City,State,Qty\r{records}");
    bench.refuses("t.mer", &unclear, &[], "Check the header too, at line 1");
    bench.check("t.mer", &unclear, &["--columns", "Name,Place,Qty"], &["a|b|1", "c|d|2"], "");
    Ok(())
}

fn what_a_page_loses_is_told() -> Result {
    let mut bench = Bench::new()?;
    let page =
        |value: &[u8]| [b"<meta charset=iso-8859-1><table><tr><th>A<tr><td>", value, b"</td></tr></table>"].concat();
    bench.check("t.htm", page(b"K\x9aln"), &[], &["Kšln"], "--encoding macintosh: Köln");
    bench.check("t.htm", page(b"K\x9aln"), &["--encoding", "macintosh"], &["Köln"], "");
    bench.check("t.htm", page(b"a<b then 5 > 3"), &[], &["a 3"], "left out as markup: 1, at row 2");
    bench.check("t.htm", page(b"&#55357;"), &[], &["\u{fffd}"], "validly: 1, at row 2");
    bench.refuses("t.htm", page(b"x <y"), &[], "row 2: a value has a <");
    let summary = bench.import("t.htm", page(b"<b>K\xf6ln</b> < D\xfcsseldorf"), &[])?;
    assert_eq!((bench.rows("SELECT A FROM t"), summary.lines().count()), (vec!["Köln < Düsseldorf".into()], 2));
    Ok(())
}

fn a_buffer_may_end_between_a_blank_and_a_quote() -> Result {
    // The blank is the last of the first 64 kB.
    let long = "x".repeat((64 << 10) - "a,b\n, ".len());
    let file = format!("a,b\n{long}, \"one\"\ny, \"two\"\n");
    Bench::new()?.check("t.csv", file, &["--header"], &[&format!("{long}|one"), "y|two"], "");
    Ok(())
}
