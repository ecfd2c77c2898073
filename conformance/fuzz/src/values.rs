//! The text and binary forms of every type. What was read is written, and must be read back as the same.

use std::collections::BTreeSet;

use fmgate_conformance::Result;
use fmgate_conformance::fuzz::{statements_of_scripts, words};
use fmgate_planner::values::{TextWriter, Zone};
use fmgate_planner::{DateOrder, Dialect, Locale, SqlState, Type, Value};

use crate::server::{BINARY, Connection, Server, TEXT, ask};
use crate::target::{Target, as_text, pick, require_same, seed};

/// Each type's OID, that of its array, and a value.
const TYPES: [(u32, u32, &str); 16] = [
    (16, 1000, "true"),
    (17, 1001, "abc"),
    (20, 1016, "-9000000000"),
    (21, 1005, "12"),
    (23, 1007, "70000"),
    (25, 1009, "é"),
    (26, 1028, "25"),
    (700, 1021, "1.5"),
    (701, 1022, "-2.5e-10"),
    (1042, 1014, "a"),
    (1082, 1182, "2004-02-29"),
    (1083, 1183, "14:35:10.5"),
    (1114, 1115, "2004-02-29 01:02:03"),
    (1184, 1185, "2021-03-28 02:30:00+05:30"),
    (1186, 1187, "1 year 2 mons -3 days 04:05:06.7"),
    (1700, 1231, "-12345.67890"),
];
const WORDS: &[u8] =
    b"{ } {} \"\" , NULL [1:2]= \\x \\\\ \\000 BC AD AM PM T Z J2451187 +15:59 -00:00:01 24:00:00 23:59:60 \
    .9999995 0001-01-01 9999-12-31 4000 294276 epoch infinity allballs ago @ P1Y2M3W4DT5H6M7S P0001-02-03T04:05:06 1-2 \
    millennium century decade week microseconds 178956970 Europe/Berlin EST5EDT,M3.2.0,M11.1.0 <+03>-3 January Mon";

/// An OID and a value for each type and each array.
fn samples() -> Vec<(u32, String)> {
    let pair = |(oid, array, text): (u32, u32, &str)| [(oid, text.to_owned()), (array, format!("{{\"{text}\",NULL}}"))];
    TYPES.into_iter().flat_map(pair).chain([(22, "1 2".to_owned()), (27, "(1,2)".to_owned())]).collect()
}

/// The text that a value is sent as, unless it is refused.
fn rewritten(text: &str, ty: Type, locale: &Locale) -> Result<Option<String>> {
    match Value::from_text(text, ty, locale) {
        Err(error) if error.state == SqlState::InternalError => {
            Err(format!("an internal error for {ty}\n{error:?}").into())
        }
        Ok(Value { value, ty }) if !value.is_null() && !text.is_empty() => {
            let (array, mut written) = (value.to_array()?, Vec::new());
            TextWriter::new(&array, ty, locale.zone)?.write(0, &mut written);
            Ok(Some(String::from_utf8(written)?))
        }
        _ => Ok(None),
    }
}

/// An input is a type, a locale and text. The seeds are the scripts' constants, each under the types that read it.
pub fn text() -> Result<Target> {
    let (mut types, mut seeds, mut locales) = (Vec::new(), Vec::new(), Vec::new());
    for (oid, text) in samples() {
        seeds.push(seed([types.len(), 0], text));
        types.push(Type::with_oid(oid).ok_or("an unknown OID")?);
    }
    types.push(Type::Number);
    for zone in ["UTC", "America/St_Johns", "Pacific/Apia"] {
        for date_order in [DateOrder::Mdy, DateOrder::Dmy, DateOrder::Ymd] {
            let locale = Locale { date_order, zone: Zone::parse(zone)?, this_year: 2026, ..Locale::default() };
            locales.extend([Dialect::Postgres, Dialect::FileMaker].map(|dialect| Locale { dialect, ..locale }));
        }
    }
    let scripts = statements_of_scripts()?;
    let constants = scripts.iter().flatten().flat_map(|sql| words(sql));
    let constants = constants.filter_map(|word| word.strip_prefix('\'')?.strip_suffix('\''));
    for text in constants.filter(|text| text.contains(char::is_numeric)).collect::<BTreeSet<_>>() {
        let reads = |(_, ty): &(usize, &Type)| !ty.is_text() && Value::from_text(text, **ty, &locales[0]).is_ok();
        seeds.extend(types.iter().enumerate().rfind(reads).map(|(number, _)| seed([number, 0], text)));
    }
    Ok(Target::new(seeds, WORDS, move |input| {
        let [ty, locale, rest @ ..] = input else { return Ok(()) };
        let (ty, locale) = (*pick(&types, *ty), pick(&locales, *locale));
        let Some(text) = as_text(rest) else { return Ok(()) };
        let Some(written) = rewritten(text, ty, locale)?.filter(|written| !written.is_empty()) else { return Ok(()) };
        let again = rewritten(&written, ty, locale)?;
        require_same(&format!("a value of {ty} does not come back"), Some(written), again)
    }))
}

/// An input is a type, a dialect and a binary parameter.
pub fn binary() -> Result<Target> {
    const ECHO: &str = "SELECT $1";
    let (server, samples) = (Server::start()?, samples());
    let mut connections = ["postgres", "filemaker"]
        .map(|dialect| Connection::new(server.url("admin", "fmgate"), &format!("SET fmgate.dialect = '{dialect}'")));
    let echo = |connection: &mut Connection, oid: u32, value: &[u8], formats: [u16; 2]| {
        connection.with(|client| Ok(ask(client, ECHO, &[(oid, value)], formats)?.and_then(|mut row| row.pop()?)))
    };
    let mut seeds = Vec::new();
    for (number, (oid, text)) in samples.iter().enumerate() {
        let bytes = echo(&mut connections[0], *oid, text.as_bytes(), [TEXT, BINARY])?;
        seeds.push(seed([number, 0], bytes.ok_or_else(|| format!("{text} is refused"))?));
    }
    let words = b"\x7f\xff\xff\xff \x80\0\0\0 \xff\xff\xff\xff \x7f\xff\xff\xff\xff\xff\xff\xff \x80\0\0\0\0\0\0\0 \xc0\0 \x27\x0f";
    Ok(Target::new(seeds, words, move |input| {
        let [ty, dialect, bytes @ ..] = input else { return Ok(()) };
        let (oid, connection) = (pick(&samples, *ty).0, &mut connections[usize::from(dialect & 1)]);
        let Some(text) = echo(connection, oid, bytes, [BINARY, TEXT])? else { return Ok(()) };
        let from_text = echo(connection, oid, &text, [TEXT, TEXT])?;
        require_same(&format!("the text of type {oid} does not come back"), Some(&text), from_text.as_ref())?;
        // FileMaker's dialect may answer in another type than it was asked in.
        if dialect & 1 == 0 {
            let written = echo(connection, oid, bytes, [BINARY, BINARY])?.unwrap_or_default();
            let again = echo(connection, oid, &written, [BINARY, TEXT])?;
            require_same(&format!("the bytes of type {oid} do not come back"), Some(text), again)?;
        }
        Ok(())
    }))
}
