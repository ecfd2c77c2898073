//! Which encoding a file has.
//!
//! Nothing in a text export names one. chardetng knows the encodings of the web, but neither Mac Roman nor those of
//! DOS, so its choice competes with FileMaker's own encodings for the reading that looks most like words.

use std::collections::BTreeSet;
use std::io::{self, BufReader, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{
    BIG5, EUC_KR, Encoding, GB18030, GBK, MACINTOSH, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1250, WINDOWS_1251,
    WINDOWS_1252, WINDOWS_1254,
};

use super::legibility;
use crate::import::Result;
use crate::import::charset::Charset::{self, Dos, Standard};
use crate::import::charset::Decoded;

const LONGEST_WORD_BYTES: usize = 1 << 10;
const SAMPLE_BYTES: usize = 1 << 20;
/// With fewer bytes beyond ASCII, chardetng's choice among Asian and Cyrillic encodings is little better than chance.
const FEWEST_TELLING_BYTES: usize = 6;
const WESTERN: [Charset; 3] = [Standard(WINDOWS_1252), Standard(MACINTOSH), Charset::DOS];
const ASIAN: [Charset; 4] = [Standard(SHIFT_JIS), Standard(GB18030), Standard(BIG5), Standard(EUC_KR)];
/// FileMaker does not write these, so they must read better than its own to be chosen.
const RARER: [Charset; 6] =
    [Standard(WINDOWS_1250), Standard(WINDOWS_1251), Standard(WINDOWS_1254), Dos(437), Dos(852), Dos(866)];

/// The Unicode encoding that a file's first bytes show, other than UTF-8 without a mark.
pub(super) fn marked(start: &[u8]) -> Result<Option<Charset>> {
    let zeros = |first: usize| start.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count();
    let text = start.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
    let padding = (start.len() - text) / 2;
    if start.starts_with(b"\xff\xfe\0\0")
        || start.starts_with(b"\0\0\xfe\xff")
        || text == 0
        || zeros(0).min(zeros(1)).saturating_sub(padding) > text / 5
    {
        return Err("it is UTF-32, or no text at all. Save it as UTF-8".into());
    } else if let Some((marked, _)) = Encoding::for_bom(start) {
        return Ok(Some(Standard(marked)));
    }
    // FileMaker's XML in UTF-16 has no mark, and still declares UTF-8. A few stray NULs are no sign of it.
    let high = usize::from(zeros(1) >= zeros(0));
    let is_separator = |byte: &u8| b"\t\r\n,;\"<".contains(byte);
    let paired = start.chunks_exact(2).filter(|unit| unit[high] == 0 && is_separator(&unit[1 - high])).count();
    let is_latin = 3 * zeros(high).saturating_sub(padding) > text;
    let is_other_script = paired >= 2
        && start.iter().any(|byte| *byte > 0x7f || (1..9).contains(byte))
        && 3 * paired >= 2 * start.iter().filter(|byte| is_separator(byte)).count();
    Ok((is_latin || is_other_script).then_some(Standard(if high == 0 { UTF_16BE } else { UTF_16LE })))
}

/// `open` gives the text from its start. `declared` is what the file says, which counts unless the text is UTF-8.
pub(super) fn detect<R: Read>(
    open: impl Fn() -> io::Result<R>,
    declared: Option<Charset>,
    notes: &mut Vec<String>,
) -> Result<Charset> {
    if io::copy(&mut Decoded::new(open()?, Standard(UTF_8)), &mut io::sink()).is_ok() {
        return Ok(Standard(UTF_8));
    }
    let words = unusual_words(open()?)?;
    let (guessed, shown) = (guess(&words), |charset: Charset| excerpt(&charset.decode(&words).unwrap_or_default()));
    let Some(declared) = declared else {
        let charset = guessed?;
        notes.push(format!("The encoding is a guess. If these words look wrong, use --encoding: {}", shown(charset)));
        return Ok(charset);
    };
    let doubt = format!("The file names its encoding. If these words look wrong, use --encoding: {}", shown(declared));
    match guessed {
        Ok(other) if other.decode(&words) == declared.decode(&words) => {}
        Ok(other) if other.decode(&words).is_some() => {
            notes.extend([doubt, format!("They read better with --encoding {other}: {}", shown(other))]);
        }
        _ => notes.push(doubt),
    }
    Ok(declared)
}

/// What an XML declaration or a page's META says, unless that is Unicode, which the bytes themselves show.
pub(super) fn declared(start: &[u8]) -> Option<Charset> {
    let start = String::from_utf8_lossy(start.trim_ascii_start()).to_lowercase();
    let value = |tag: &str, key: &str| {
        let value = start.split(tag).skip(1).find_map(|tag| Some(tag.split('>').next()?.split_once(key)?.1))?;
        value.split(['=', '"', '\'', ' ', ';', '/']).find(|word| !word.is_empty())
    };
    let label = value("<?xml", "encoding").or_else(|| value("<meta", "charset")).filter(|_| start.starts_with('<'))?;
    Charset::named(label)
        .filter(|charset| !matches!(charset, Standard(encoding) if encoding.output_encoding() == UTF_8))
}

/// The distinct words that have bytes beyond ASCII, with a blank after each.
fn unusual_words(input: impl Read) -> Result<Vec<u8>> {
    let (mut words, mut known, mut word, mut seen) = (Vec::new(), BTreeSet::new(), Vec::<u8>::new(), 0);
    for byte in BufReader::new(input).bytes().chain([Ok(b' ')]) {
        match byte? {
            // No later byte of an Asian character is below `@`, but for the digits of GB 18030.
            byte if (byte >= b'@' || byte.is_ascii_digit()) && word.len() < SAMPLE_BYTES => word.push(byte),
            _ if word.is_ascii() => word.clear(),
            _ => {
                seen += word.len();
                word.push(b' ');
                if word.len() > LONGEST_WORD_BYTES || known.insert(word.clone()) {
                    words.extend_from_slice(&word);
                }
                word.clear();
                if seen > SAMPLE_BYTES {
                    break;
                }
            }
        }
    }
    Ok(words)
}

fn excerpt(words: &str) -> String {
    words.chars().filter(|letter| !letter.is_control()).take(40).collect::<String>().trim_end().to_owned()
}

struct Reading {
    charset: Charset,
    text: String,
    legibility: i64,
    /// By how likely the encoding is.
    weighted: i64,
}

fn guess(words: &[u8]) -> Result<Charset> {
    let (valid, invalid) = words.utf8_chunks().fold((0, 0), |(valid, invalid), chunk| {
        (valid + chunk.valid().bytes().filter(|byte| !byte.is_ascii()).count(), invalid + chunk.invalid().len())
    });
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(words, true);
    let detected = Standard(Some(detector.guess(None, Utf8Detection::Deny)).filter(|it| *it != GBK).unwrap_or(GB18030));
    let is_telling = valid + invalid >= FEWEST_TELLING_BYTES;
    let mut readings: Vec<Reading> = Vec::new();
    for charset in WESTERN.into_iter().chain([detected]).chain(ASIAN).chain(RARER) {
        let Some(text) = charset.decode(words).filter(|text| readings.iter().all(|known| known.text != *text)) else {
            continue;
        };
        let percent = match charset {
            _ if charset == detected && is_telling && !legibility::is_latin(&text) => 125,
            _ if WESTERN.contains(&charset) || ASIAN.contains(&charset) => 100,
            _ if charset == detected && valid + invalid >= 2 * FEWEST_TELLING_BYTES => 108,
            _ => 82,
        };
        let legibility = legibility::score(&text, charset);
        readings.push(Reading { charset, text, legibility, weighted: legibility * percent });
    }
    readings.sort_by_key(|reading| -reading.weighted);
    let is_clear = readings.split_first().is_some_and(|(best, others)| {
        let is_rare_latin = !WESTERN.contains(&best.charset) && legibility::is_latin(&best.text);
        let closest_percent = if is_rare_latin && !(best.charset == detected && is_telling) { 80 } else { 95 };
        // An unlikelier encoding that reads better is a reason to ask. Names of several countries explain a little of that.
        let is_behind = |other: &Reading| {
            let slack = if WESTERN.contains(&best.charset) && other.charset != detected { 4 } else { 0 };
            let is_confirmed = best.charset == detected && is_telling && !legibility::is_latin(&best.text);
            100 * other.weighted < closest_percent * best.weighted
                && (other.legibility <= best.legibility + slack || is_confirmed)
        };
        best.weighted > 0 && others.iter().all(is_behind)
    });
    // Some pairs of an Asian encoding are UTF-8 by chance. Reading a damaged file names the place of the damage.
    if valid >= 2 * invalid && (valid >= 4 * invalid || !ASIAN.contains(&detected)) {
        return Ok(Standard(UTF_8));
    } else if is_clear {
        return Ok(readings[0].charset);
    }
    let choices = readings.iter().take(4).map(|it| format!("\n  --encoding {}: {}", it.charset, excerpt(&it.text)));
    Err(format!("it is not UTF-8, and its encoding is unclear. Name the right one:{}", choices.collect::<String>())
        .into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guess_is_right_or_is_not_made() {
        let clear = [
            "O’Brien D’Arcy",
            "“The Mill” – east",
            "don’t",
            "Acme™",
            "l’eau",
            "Jan–Mar",
            "£",
            "JOSÉ",
            "Müller Straße",
            "Café Lumière",
            "señor Martín",
        ];
        for text in clear.into_iter().chain(["Škoda", "país", "días", "it’s", "São", "città", "Ångström", "État"])
        {
            for encoding in [WINDOWS_1252, MACINTOSH] {
                let (bytes, _, is_lossy) = encoding.encode(text);
                match guess(&bytes) {
                    _ if is_lossy => {}
                    Ok(guessed) => assert_eq!(guessed.decode(&bytes).as_deref(), Some(text)),
                    Err(_) => assert!(!clear.contains(&text), "{text} in {}", encoding.name()),
                }
            }
        }
    }
}
