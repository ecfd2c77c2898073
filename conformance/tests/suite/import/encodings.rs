//! Encodings that no file names, and stray NULs.

use encoding_rs::{
    BIG5, EUC_KR, GB18030, IBM866, KOI8_R, MACINTOSH, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252, WINDOWS_1253,
};
use fmgate_conformance::Result;

use super::{Bench, fixture, xml};

crate::tests![legacy_encodings_are_told_apart, a_nul_is_taken_out_of_its_value,];

fn legacy_encodings_are_told_apart() -> Result {
    let mut bench = Bench::new()?;
    bench.check("t.mer", fixture("dos-de.mer"), &[], &["1|Köln", "2|Düsseldorf", "3|Gießen"], "cp850");
    bench.check("t.mer", fixture("cyrillic.mer"), &[], &["1|Самара", "2|Казань"], "windows-1251");
    let merge = |text: &[u8]| [b"Text\r\"", text, b"\"\r"].concat();
    let dos: [(&[u8], &str); 4] = [
        (b"Besan\x87on Orl\x82ans Li\x8age", "Besançon Orléans Liège"),
        (b"M\xa0laga Coru\xa4a Le\xa2n", "Málaga Coruña León"),
        (b"K\x9bbenhavn \x8frhus N\x91stved", "København Århus Næstved"),
        (b"\x9d\xa2d\xab Gda\xe4sk Wroc\x88aw", "Łódź Gdańsk Wrocław"),
    ];
    for (bytes, text) in dos {
        bench.check("t.mer", merge(bytes), &[], &[text], text);
    }
    for (encoding, text) in [
        (GB18030, "北京 上海 广州 深圳"),
        (BIG5, "臺北 高雄 新竹 花蓮"),
        (EUC_KR, "서울 부산 인천 대구"),
        (SHIFT_JIS, "東京 大阪 札幌"),
        (WINDOWS_1251, "Київ Львів Одеса"),
        (IBM866, "Самара Казань"),
        (KOI8_R, "Самара Казань"),
        (WINDOWS_1250, "Łódź Gdańsk Wrocław"),
        (WINDOWS_1250, "Plzeň Přerov České Budějovice"),
        (WINDOWS_1253, "Αθήνα Πάτρα"),
        (WINDOWS_1252, "Søren São Paulo Müller"),
        (MACINTOSH, "Köln Düsseldorf Gießen"),
        (MACINTOSH, "Nîmes maître"),
        (MACINTOSH, "Åsa"),
        (MACINTOSH, "Datenträger"),
        (MACINTOSH, "Médéa"),
        (WINDOWS_1252, "Sjælland"),
    ] {
        bench.check("t.mer", merge(&encoding.encode(text).0), &[], &[text], "is a guess");
    }
    bench.refuses("t.tab", b"1\tZo\xc3\xab\r2\tK\xc3\xb6ln\r3\t\xff\r", &[], "line 3: byte 18 is not UTF-8");
    // Two characters that are everyday ones in Chinese and in Korean.
    let short = merge(&GB18030.encode("北京").0);
    bench.refuses("t.mer", &short, &[], "--encoding gb18030: 北京");
    bench.check("t.mer", &short, &["--encoding", "gb18030"], &["北京"], "");
    bench.check("t.mer", merge(b"5\x9b"), &["--encoding", "cp437"], &["5¢"], "");
    bench.check("t.mer", merge(b"5\x9b"), &["--encoding", "dos"], &["5ø"], "");
    Ok(())
}

fn a_nul_is_taken_out_of_its_value() -> Result {
    let mut bench = Bench::new()?;
    bench.check("t.mer", fixture("nul-value.mer"), &[], &["1|A long pasted note", "2|plain"], "line 2 in note");
    bench.refuses("t.mer", fixture("nul-value.mer"), &["--strict"], "NUL");
    bench.check("t.tab", "1\0\ta\0b\r2\0\tcé\0\r\0\0\0\0", &[], &["1|ab", "2|cé"], "taken out: 4");
    bench.check("t.xml", xml("", &["A TEXT"], &[&["a\0b&#0;"]]), &[], &["ab|1|0"], "record 1 in A");
    for text in ["1\ta\r", "1\t東京都千代田区の大きな本屋\r"] {
        let row = text.trim().replace('\t', "|");
        bench.check("t.tab", Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)), &[], &[&row], "UTF-16LE");
    }
    Ok(())
}
