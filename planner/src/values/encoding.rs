//! The encodings that a client's text may be in. Within the server, text is always UTF-8.
//!
//! Each of the others has one byte for a character and ASCII in its lower half, so a delimiter or a quote is the same
//! byte in all of them.

use std::borrow::Cow;
use std::sync::OnceLock;

use encoding_rs as web;

use super::excerpt;
use crate::error::{Result, SqlError, SqlState};

/// How an encoding's upper half comes from a table of the web's Encoding Standard, which fills every gap.
enum Source {
    Unconverted,
    /// 0x80 to 0x9f are control characters. The web has Windows' letters there in LATIN1 and LATIN5.
    Iso(&'static web::Encoding),
    /// It has no control characters in its upper half. The listed bytes are not as on the web.
    CodePage(&'static web::Encoding, &'static [(u8, Option<char>)]),
}
use Source::{CodePage, Iso, Unconverted};

/// PostgreSQL's name, its other names without punctuation, and the table.
static KNOWN: [(&str, &[&str], Source); 29] = [
    ("UTF8", &["UNICODE"], Unconverted),
    ("SQL_ASCII", &[], Unconverted),
    ("LATIN1", &["ISO88591"], Iso(&web::WINDOWS_1252_INIT)),
    ("LATIN2", &["ISO88592"], Iso(&web::ISO_8859_2_INIT)),
    ("LATIN3", &["ISO88593"], Iso(&web::ISO_8859_3_INIT)),
    ("LATIN4", &["ISO88594"], Iso(&web::ISO_8859_4_INIT)),
    ("LATIN5", &["ISO88599"], Iso(&web::WINDOWS_1254_INIT)),
    ("LATIN6", &["ISO885910"], Iso(&web::ISO_8859_10_INIT)),
    ("LATIN7", &["ISO885913"], Iso(&web::ISO_8859_13_INIT)),
    ("LATIN8", &["ISO885914"], Iso(&web::ISO_8859_14_INIT)),
    ("LATIN9", &["ISO885915"], Iso(&web::ISO_8859_15_INIT)),
    ("LATIN10", &["ISO885916"], Iso(&web::ISO_8859_16_INIT)),
    ("ISO_8859_5", &[], Iso(&web::ISO_8859_5_INIT)),
    ("ISO_8859_6", &[], Iso(&web::ISO_8859_6_INIT)),
    ("ISO_8859_7", &[], Iso(&web::ISO_8859_7_INIT)),
    ("ISO_8859_8", &[], Iso(&web::ISO_8859_8_INIT)),
    ("KOI8R", &["KOI8"], CodePage(&web::KOI8_R_INIT, &[])),
    ("KOI8U", &[], CodePage(&web::KOI8_U_INIT, &[(0xae, Some('╝')), (0xbe, Some('╬'))])),
    ("WIN866", &["WINDOWS866", "ALT"], CodePage(&web::IBM866_INIT, &[])),
    ("WIN874", &["WINDOWS874"], CodePage(&web::WINDOWS_874_INIT, &[])),
    ("WIN1250", &["WINDOWS1250"], CodePage(&web::WINDOWS_1250_INIT, &[])),
    ("WIN1251", &["WINDOWS1251", "WIN"], CodePage(&web::WINDOWS_1251_INIT, &[])),
    ("WIN1252", &["WINDOWS1252"], CodePage(&web::WINDOWS_1252_INIT, &[])),
    ("WIN1253", &["WINDOWS1253"], CodePage(&web::WINDOWS_1253_INIT, &[])),
    ("WIN1254", &["WINDOWS1254"], CodePage(&web::WINDOWS_1254_INIT, &[])),
    ("WIN1255", &["WINDOWS1255"], CodePage(&web::WINDOWS_1255_INIT, &[(0xca, None)])),
    ("WIN1256", &["WINDOWS1256"], CodePage(&web::WINDOWS_1256_INIT, &[])),
    ("WIN1257", &["WINDOWS1257"], CodePage(&web::WINDOWS_1257_INIT, &[])),
    ("WIN1258", &["WINDOWS1258", "ABC", "TCVN", "TCVN5712", "VSCII"], CodePage(&web::WINDOWS_1258_INIT, &[])),
];

/// PostgreSQL's other encodings, which take several bytes for a character.
const MULTIBYTE: &str = "BIG5 EUCCN EUCJIS2004 EUCJP EUCKR EUCTW GB18030 GBK JOHAB MSKANJI MULEINTERNAL SHIFTJIS \
    SHIFTJIS2004 SJIS UHC WIN932 WIN936 WIN949 WIN950 WINDOWS932 WINDOWS936 WINDOWS949 WINDOWS950";

struct UpperHalf {
    characters: [Option<char>; 128],
    /// Sorted.
    bytes: Vec<(char, u8)>,
}

impl UpperHalf {
    fn of(source: &Source) -> Self {
        let character = |byte: u8| {
            let on_the_web = |table: &'static web::Encoding| {
                table.decode_without_bom_handling_and_without_replacement(&[byte])?.chars().next()
            };
            match source {
                Unconverted => None,
                Iso(_) if byte < 0xa0 => Some(char::from(byte)),
                Iso(table) => on_the_web(table),
                CodePage(table, exceptions) => match exceptions.iter().find(|(excepted, _)| *excepted == byte) {
                    Some((_, character)) => *character,
                    None => on_the_web(table).filter(|character| !character.is_control()),
                },
            }
        };
        let mut bytes: Vec<_> = (0x80..=0xff).filter_map(|byte| Some((character(byte)?, byte))).collect();
        bytes.sort_unstable();
        Self { characters: std::array::from_fn(|place| character(0x80 + place as u8)), bytes }
    }

    fn byte(&self, character: char) -> Option<u8> {
        if character.is_ascii() {
            return Some(character as u8);
        }
        self.bytes.binary_search_by_key(&character, |(known, _)| *known).ok().map(|place| self.bytes[place].1)
    }
}

/// A value of `client_encoding`. The default is UTF-8.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
pub struct Encoding(u8);

impl Encoding {
    /// The encoding with this name. Case and punctuation do not count.
    pub fn named(name: &str) -> Result<Self> {
        fn plain(name: &str) -> impl Iterator<Item = u8> {
            name.bytes().filter(u8::is_ascii_alphanumeric).map(|byte| byte.to_ascii_uppercase())
        }
        let is_meant = |known: &str| plain(known).eq(plain(name));
        let has_the_name =
            |(own, others, _): &(&str, &[&str], _)| is_meant(own) || others.iter().copied().any(is_meant);
        let error = match KNOWN.iter().position(has_the_name) {
            Some(place) => return Ok(Self(place as u8)),
            None if MULTIBYTE.split(' ').any(is_meant) => {
                SqlError::unsupported(format!("the encoding \"{}\"", excerpt(name)))
            }
            None => SqlState::InvalidParameterValue.error(format!("invalid encoding name \"{}\"", excerpt(name))),
        };
        Err(error.hint("Use UTF8, or an encoding with one byte for a character, such as WIN1252 or LATIN1."))
    }

    /// Its name in PostgreSQL.
    pub fn name(self) -> &'static str {
        KNOWN[usize::from(self.0)].0
    }

    /// Whether its bytes differ from UTF-8's. SQL_ASCII asks for no conversion.
    #[inline]
    pub fn converts(self) -> bool {
        !matches!(KNOWN[usize::from(self.0)].2, Unconverted)
    }

    fn upper_half(self) -> &'static UpperHalf {
        static HALVES: [OnceLock<UpperHalf>; 29] = [const { OnceLock::new() }; 29];
        HALVES[usize::from(self.0)].get_or_init(|| UpperHalf::of(&KNOWN[usize::from(self.0)].2))
    }

    /// The text that these bytes stand for. No text holds a zero byte.
    pub fn decode(self, bytes: &[u8]) -> Result<Cow<'_, str>> {
        let invalid = |byte: u8| {
            let message = format!("invalid byte sequence for encoding \"{}\": 0x{byte:02x}", self.name());
            SqlState::CharacterNotInRepertoire.error(message)
        };
        if memchr::memchr(0, bytes).is_some() {
            return Err(invalid(0));
        } else if !self.converts() || bytes.is_ascii() {
            return str::from_utf8(bytes).map(Cow::from).map_err(|error| invalid(bytes[error.valid_up_to()]));
        }
        let upper = &self.upper_half().characters;
        let character = |byte: &u8| match byte.checked_sub(0x80) {
            None => Ok(char::from(*byte)),
            Some(place) => upper[usize::from(place)].ok_or_else(|| untranslatable(&[*byte], self, Self::default())),
        };
        bytes.iter().map(character).collect::<Result<String>>().map(Cow::from)
    }

    /// A text's bytes in this encoding, or error 22P05.
    pub fn encode(self, text: &str) -> Result<Cow<'_, [u8]>> {
        if !self.converts() || text.is_ascii() {
            return Ok(text.as_bytes().into());
        }
        let upper = self.upper_half();
        let missing = |character: char| untranslatable(character.to_string().as_bytes(), Self::default(), self);
        text.chars().map(|character| upper.byte(character).ok_or_else(|| missing(character))).collect()
    }

    /// The same where there can be no error. A character that has no equivalent is written as `<U+0416>`.
    pub fn encode_escaping(self, text: &str) -> Cow<'_, [u8]> {
        self.encode(text).unwrap_or_else(|_| {
            let bytes = |character: char| match self.upper_half().byte(character) {
                Some(byte) => vec![byte],
                None => format!("<U+{:04X}>", u32::from(character)).into_bytes(),
            };
            text.chars().flat_map(bytes).collect()
        })
    }
}

fn untranslatable(bytes: &[u8], from: Encoding, to: Encoding) -> SqlError {
    let bytes: Vec<_> = bytes.iter().map(|byte| format!("0x{byte:02x}")).collect();
    SqlState::UntranslatableCharacter.error(format!(
        "character with byte sequence {} in encoding \"{}\" has no equivalent in encoding \"{}\"",
        bytes.join(" "),
        from.name(),
        to.name()
    ))
}
