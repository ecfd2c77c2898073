//! What a workbook holds beyond plain values.

use fmgate_conformance::Result;
use fmgate_conformance::exports::workbook;

use super::{Bench, fixture};

crate::tests![
    numbers_keep_their_digits_and_codes_their_form,
    formulas_and_totals_are_pointed_out,
    a_column_may_be_first_used_late,
    a_format_tells_currencies_hours_and_codes,
];

/// A sheet of these rows. A cell is text, a number with a style such as `7@1`, or a formula with its result such as `=A1>7`.
fn sheet(rows: &[&[&str]], formats: &[&str]) -> Result<Vec<u8>> {
    let cell = |cell: &&str| match (cell.strip_prefix('='), cell.split_once('@').unwrap_or((cell, "0"))) {
        (Some(formula), _) => match formula.split_once('>') {
            Some((formula, result)) => format!("<c><f>{formula}</f><v>{result}</v></c>"),
            None => format!("<c><f>{formula}</f><v/></c>"),
        },
        (_, (number, style)) if number.parse::<f64>().is_ok() => format!("<c s='{style}'><v>{number}</v></c>"),
        _ => format!("<c t='inlineStr'><is><t>{cell}</t></is></c>"),
    };
    workbook(
        &rows.iter().map(|row| format!("<row>{}</row>", row.iter().map(cell).collect::<String>())).collect::<String>(),
        formats,
    )
}

fn numbers_keep_their_digits_and_codes_their_form() -> Result {
    let mut bench = Bench::new()?;
    let numbers = [
        "9007199254740993",
        "123456789012345678901234",
        "0.30000000000000004",
        "0.1234567890123456",
        "=1/3>0.33333333333333331",
        "1234567890.123456789",
    ];
    let expected =
        "9007199254740993|123456789012345678901234|0.3|0.1234567890123456|0.333333333333333|1234567890.123456789";
    bench.check("t.xlsx", sheet(&[&numbers], &[])?, &[], &[expected], "");
    let formats = [
        "00000",
        "[&lt;=9999999]###-####;\\(###\\) ###-####",
        "\"INV-\"0000",
        "0%",
        "\"$\"#,##0.00",
        "000\\-00\\-0000",
    ];
    let rows: [&[&str]; 2] =
        [&["2134@1", "5551234@2", "7@3", "0.15@4", "1200@5", "12345678@6"], &["902101@1", "6175551234@2"]];
    let expected = ["02134|555-1234|INV-0007|0.15|1200|012-34-5678", "902101|(617) 555-1234|NULL|NULL|NULL|NULL"];
    bench.check("t.xlsx", sheet(&rows, &formats)?, &[], &expected, "Cell D1 has the format 0%");
    Ok(())
}

fn formulas_and_totals_are_pointed_out() -> Result {
    let mut bench = Bench::new()?;
    let file = sheet(&[&["Qty", "Twice"], &["2", "=A2*2>4"], &["3", "=A3*2"]], &[])?;
    bench.check("t.xlsx", file, &[], &["2|4", "3|NULL"], "without their result, and are NULL: 1, at B3");
    let file = sheet(&[&["Part", "Qty"], &["Nut", "2"], &["Bolt", "3"], &["", "=SUM(B2:B3)>5"]], &[])?;
    bench.check("t.xlsx", &file, &[], &["Nut|2", "Bolt|3", "NULL|5"], "totals, at row 4");
    bench.check("t.xlsx", &file, &["--skip-last", "1"], &["Nut|2", "Bolt|3"], "");
    Ok(())
}

fn a_column_may_be_first_used_late() -> Result {
    let mut bench = Bench::new()?;
    for flags in [&[][..], &["--replace"]] {
        assert!(bench.import("t.xlsx", fixture("late-column.xlsx"), flags)?.contains("1101 rows, 3 columns"));
        assert_eq!(bench.rows("SELECT COUNT(*), MIN(ROWID) = MAX(ROWID) FROM t WHERE Column3 IS NOT NULL"), ["1|t"]);
    }
    let rows = [&[&["", "Qty"][..]][..], &[&["", "1"][..]; 300], &[&["left", "2", "", "right"]]].concat();
    bench.import("sheet.xlsx", sheet(&rows, &[])?, &[])?;
    assert_eq!(bench.rows("SELECT * FROM sheet WHERE Qty = 2"), ["2|left|NULL|right"]);
    bench.import("text.csv", format!("Id,Name,\n{}2,b,late\n", "1,a,\n".repeat(300)), &[])?;
    assert_eq!(bench.rows("SELECT * FROM text WHERE Id = 2"), ["2|b|late"]);
    Ok(())
}

fn a_format_tells_currencies_hours_and_codes() -> Result {
    let mut bench = Bench::new()?;
    let file = sheet(&[&["10@1"], &["20@2"]], &["\"$\"#,##0.00", "[$€-407]#,##0.00"])?;
    for note in ["Cell A1 has the format \"$\"", "Cell A2 has the format [$€"] {
        bench.check("t.xlsx", &file, &[], &["10", "20"], note);
    }
    let formats = ["h:mm", "yyyy-mm-dd h:mm", "0#########", "\"0\"#########"];
    let file = sheet(&[&["1.5@1", "43831.5@1", "1.5@2", "171234567@3", "171234567@4"]], &formats)?;
    bench.check("t.xlsx", file, &[], &["36:00:00|2020-01-01 12:00:00|1900-01-01 12:00:00|0171234567|0171234567"], "");
    Ok(())
}
