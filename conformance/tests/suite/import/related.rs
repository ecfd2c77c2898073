//! Related fields and portals in XML.

use fmgate_conformance::Result;

use super::{Bench, fixture, xml};

crate::tests![
    xml_has_repetitions_portals_and_ids,
    portals_stay_with_their_records,
    the_shape_does_not_depend_on_the_rows,
    the_tables_of_the_first_release_keep_their_shape,
];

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

fn the_shape_does_not_depend_on_the_rows() -> Result {
    let mut bench = Bench::new()?;
    for (file, all) in [("related-1.xml", &["1|Ash", "2|Elm"][..]), ("related-2.xml", &["1|Ash", "1|Oak", "2|Elm"])] {
        for first in ["related-1.xml", "related-2.xml"] {
            bench.import_fixture(first, &[])?;
            bench.import_fixture(file, &["--replace"])?;
            assert_eq!(bench.rows("SELECT * FROM t"), ["1|Ash|1|0", "2|Elm|2|0"]);
            assert_eq!(bench.rows("SELECT * FROM t_Maker"), all);
            bench.clear();
        }
    }
    // With one related record at most, nothing depends on the record ids or on the other table.
    let without_ids = String::from_utf8(fixture("related-1.xml"))?.replace("RECORDID=\"1", "RECORDID=\"0");
    bench.check("t.xml", without_ids, &[], &["1|Ash|0|0", "2|Elm|2|0"], "main table only");
    bench.rows("CREATE TABLE t_Maker (Name VARCHAR)");
    bench.check("t.xml", fixture("related-1.xml"), &[], &["1|Ash|1|0", "2|Elm|2|0"], "another table");
    bench.import_fixture("related-1.xml", &[])?;
    assert!(bench.import_fixture("related-1.xml", &["--append"])?.contains("share the record id"));
    bench.clear();
    bench.import(
        "t.xml",
        xml("", &["Size TEXT", "Maker::Size TEXT"], &[&["1", "big~small"]]),
        &["--type", "Size=number"],
    )?;
    assert_eq!(bench.rows("SELECT Size FROM t_Maker"), ["big", "small"]);
    Ok(())
}

fn the_tables_of_the_first_release_keep_their_shape() -> Result {
    let mut bench = Bench::new()?;
    for flags in [&["--replace"][..], &["--key", "id"]] {
        bench.rows("CREATE TABLE t (id INT, \"Maker::Name\" VARCHAR, RECORDID INT, MODID INT); INSERT INTO t VALUES (1, 'Old', 1, 0)");
        bench.import_fixture("related-1.xml", flags)?;
        assert_eq!(bench.tables(), ["t"]);
        bench.import_fixture("related-2.xml", flags)?;
        assert_eq!(bench.rows("SELECT * FROM t"), ["1|Ash|1|0", "2|Elm|2|0"]);
        assert_eq!(bench.rows("SELECT * FROM t_Maker"), ["1|Ash", "1|Oak", "2|Elm"]);
        bench.rows("ALTER TABLE t DROP COLUMN \"Maker::Name\"");
        bench.import_fixture("related-1.xml", flags)?;
        assert_eq!(
            bench.rows("SELECT * FROM t JOIN t_Maker ON RECORDID = PARENT_RECORDID"),
            ["1|1|0|1|Ash", "2|2|0|2|Elm"]
        );
        bench.clear();
    }
    Ok(())
}
