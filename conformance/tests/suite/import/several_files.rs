//! Several files that go into one table.

use fmgate_conformance::Result;

use super::{Bench, import, xml};

crate::tests![
    each_file_keeps_its_order_of_dates,
    a_declared_type_is_not_forced_on_another_file,
    messages_name_the_file,
];

/// What importing these files into the table `t` printed.
fn together(bench: &Bench, files: &[&str], flags: &[&str]) -> Result<String> {
    let folder = tempfile::tempdir()?;
    for (name, text) in ('a'..).zip(files) {
        std::fs::write(folder.path().join(format!("{name}.txt")), text)?;
    }
    let output = import(&bench.server.url(), folder.path(), &[flags, &["--table", "t"]].concat())?;
    Ok(String::from_utf8([output.stdout, output.stderr].concat())?)
}

fn each_file_keeps_its_order_of_dates() -> Result {
    let mut bench = Bench::new()?;
    let american = xml("DATEFORMAT='M/d/yyyy'", &["Day DATE"], &[&["3/4/2020"]]);
    let british = |date| xml("DATEFORMAT='d/M/yyyy'", &["Day DATE"], &[&[date]]);
    for (other, flags, expected) in [
        (british("25/4/2020"), &[][..], "2020-04-25"),
        (british("3/4/2020"), &[], "2020-04-03"),
        (british("3/4/2020"), &["--date-order", "mdy"], "2020-04-03"),
        ("Id,Day\n1,25/4/2020\n".to_owned(), &[], "2020-04-25"),
        ("Id,Day\n1,3/4/2020\n".to_owned(), &["--date-order", "dmy"], "2020-04-03"),
    ] {
        let summary = together(&bench, &[&american, &other], flags)?;
        assert!(summary.contains("Created t"), "{summary}");
        assert_eq!(bench.rows("SELECT \"Day\" FROM t"), ["2020-03-04", expected]);
        bench.clear();
    }
    Ok(())
}

fn a_declared_type_is_not_forced_on_another_file() -> Result {
    let mut bench = Bench::new()?;
    let numbers = xml("", &["Zip NUMBER"], &[&["90210"]]);
    for codes in [&xml("", &["Zip TEXT"], &[&["02134"]]), "Id,Zip\n1,02134\n"] {
        together(&bench, &[&numbers, codes], &[])?;
        assert_eq!(bench.rows("SELECT Zip FROM t"), ["90210", "02134"]);
        bench.clear();
        together(&bench, &[&numbers], &[])?;
        assert!(together(&bench, &[&numbers, codes], &["--replace"])?.contains("looks like a code"));
        bench.clear();
    }
    Ok(())
}

fn messages_name_the_file() -> Result {
    let bench = Bench::new()?;
    let error = together(&bench, &["Id;Day\n1;25/3/2020\n", "Id,Day\n2,3/4/2020\n"], &[])?;
    assert!(error.contains("b.txt, column Day: 3/4/2020") && !error.contains("a.txt"), "{error}");
    let summary = together(&bench, &["1\tAnn\tOslo\r", "2\tVIP\tBo\tRome\r"], &[])?;
    assert!(summary.contains("a.txt has 3 unnamed columns") && summary.contains("b.txt has 4"), "{summary}");
    Ok(())
}
