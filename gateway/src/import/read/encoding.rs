//! Which encoding a file has, and reading it as UTF-8.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs::{Decoder, DecoderResult, Encoding, MACINTOSH, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::import::Result;

const BUFFER_BYTES: usize = 64 << 10;

/// Bytes that are not of the encoding are an error, and are never replaced.
pub(super) struct Decoded<R> {
    input: BufReader<R>,
    decoder: Decoder,
    text: String,
    consumed: usize,
    bytes_read: u64,
    has_ended: bool,
}

impl<R: Read> Decoded<R> {
    pub fn new(input: R, encoding: &'static Encoding) -> Self {
        let (input, text) = (BufReader::with_capacity(BUFFER_BYTES, input), String::with_capacity(4 * BUFFER_BYTES));
        Self { input, decoder: encoding.new_decoder(), text, consumed: 0, bytes_read: 0, has_ended: false }
    }
}

impl<R: Read> BufRead for Decoded<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.text.len() && !self.has_ended {
            self.text.clear();
            let bytes = self.input.fill_buf()?;
            (self.consumed, self.has_ended) = (0, bytes.is_empty());
            let (outcome, read) =
                self.decoder.decode_to_string_without_replacement(bytes, &mut self.text, self.has_ended);
            self.input.consume(read);
            self.bytes_read += read as u64;
            if let DecoderResult::Malformed(..) = outcome {
                let (place, name) = (self.bytes_read, self.decoder.encoding().name());
                return Err(io::Error::other(format!(
                    "byte {place} is not {name}: the file is damaged or cut off, or needs another --encoding"
                )));
            }
        }
        Ok(&self.text.as_bytes()[self.consumed..])
    }

    fn consume(&mut self, count: usize) {
        self.consumed += count;
    }
}

impl<R: Read> Read for Decoded<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(out)?;
        self.consume(count);
        Ok(count)
    }
}

pub(super) fn detect(path: &Path, start: &[u8], notes: &mut Vec<String>) -> Result<&'static Encoding> {
    let zeros = |first: usize| start.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count();
    if start.starts_with(b"\xff\xfe\0\0")
        || start.starts_with(b"\0\0\xfe\xff")
        || zeros(0).min(zeros(1)) > start.len() / 5
    {
        return Err("it is UTF-32, or no text at all".into());
    } else if let Some((marked, _)) = Encoding::for_bom(start) {
        return Ok(marked);
    } else if zeros(0).max(zeros(1)) >= (start.len() / 50).max(2) {
        // FileMaker's XML in UTF-16 has no mark, and still declares UTF-8.
        return Ok(if zeros(0) > zeros(1) { UTF_16BE } else { UTF_16LE });
    }
    if io::copy(&mut Decoded::new(File::open(path)?, UTF_8), &mut io::sink()).is_ok() {
        return Ok(UTF_8);
    }
    if let Some(encoding) = declared(start) {
        return Ok(encoding);
    }
    let words = unusual_words(path)?;
    let encoding = guess(&words)?;
    let shown: String = encoding.decode(&words).0.chars().take(40).collect();
    notes.push(format!("The encoding is a guess. If these words look wrong, use --encoding: {}", shown.trim_end()));
    Ok(encoding)
}

/// What an XML declaration says, unless that is Unicode, which has been ruled out.
fn declared(start: &[u8]) -> Option<&'static Encoding> {
    let declaration = start.strip_prefix(b"<?xml")?.split(|byte| *byte == b'>').next()?;
    let label = String::from_utf8_lossy(declaration).split_once("encoding")?.1.split(['"', '\'']).nth(1)?.to_owned();
    Encoding::for_label_no_replacement(label.as_bytes()).filter(|encoding| encoding.output_encoding() != UTF_8)
}

/// The words that have bytes beyond ASCII, with a blank after each. No byte of a Shift-JIS pair is below `@`.
fn unusual_words(path: &Path) -> Result<Vec<u8>> {
    let (mut words, mut start) = (Vec::new(), 0);
    for byte in BufReader::new(File::open(path)?).bytes().chain([Ok(b' ')]) {
        match byte? {
            byte if byte >= b'@' && words.len() - start < BUFFER_BYTES => words.push(byte),
            _ if words[start..].is_ascii() => words.truncate(start),
            _ if words.len() > 16 * BUFFER_BYTES => break,
            _ => {
                words.push(b' ');
                start = words.len();
            }
        }
    }
    Ok(words)
}

/// Nothing in a file names an 8-bit encoding, so this is the one whose text looks most like words.
fn guess(words: &[u8]) -> Result<&'static Encoding> {
    let (valid, invalid) = words.utf8_chunks().fold((0, 0), |(valid, invalid), chunk| {
        (
            valid + chunk.valid().chars().filter(|letter| !letter.is_ascii()).count(),
            invalid + usize::from(!chunk.invalid().is_empty()),
        )
    });
    if valid >= invalid {
        // Reading it then names the place of the damage.
        return Ok(UTF_8);
    }
    let score = |encoding: &'static Encoding| {
        let text = encoding.decode_without_bom_handling_and_without_replacement(words)?;
        let letters: Vec<char> = [' '].into_iter().chain(text.chars()).chain([' '; 3]).collect();
        Some((letters.array_windows().map(likelihood).sum::<i64>(), encoding, text))
    };
    let mut scores: Vec<_> = [WINDOWS_1252, MACINTOSH, SHIFT_JIS].into_iter().filter_map(score).collect();
    scores.sort_by_key(|(score, ..)| -score);
    scores.dedup_by(|(.., a), (.., b)| a == b);
    match scores[..] {
        [(best, encoding, _), ref others @ ..] if best > best / 10 + others.first().map_or(0, |next| next.0.max(0)) => Ok(encoding),
        _ => Err("it is not UTF-8, and its encoding is unclear: name it with --encoding, such as windows-1252, macintosh or shift_jis".into()),
    }
}

/// How usual the second of these letters is in its place.
fn likelihood(&[before, letter, after, second_after, third_after]: &[char; 5]) -> i64 {
    let (is_inside, ends_word) = (before.is_alphabetic(), !after.is_alphabetic());
    let (in_word, among_accents) = (is_inside || !ends_word, !before.is_ascii() && !after.is_ascii());
    let is_vowel = |letter: char| "aeiouáéíóú".contains(letter.to_ascii_lowercase());
    let is_english_ending = matches!(
        [after, second_after, third_after],
        ['s' | 't' | 'd' | 'm', ' ', _] | ['l', 'l', ' '] | ['r' | 'v', 'e', ' ']
    );
    match letter {
        _ if letter.is_ascii() => 0,
        _ if letter.is_control() => -20,
        // Kana, and the ideographs and full-width forms around them.
        '\u{3000}'..='\u{9fff}' if after.is_ascii_lowercase() => -3,
        '\u{3040}'..='\u{30ff}' => 6,
        '\u{3000}'..='\u{9fff}' | '\u{ff01}'..='\u{ff5e}'
            if before.is_ascii_alphabetic() || after.is_ascii_alphabetic() =>
        {
            -3
        }
        '\u{3000}'..='\u{9fff}' | '\u{ff01}'..='\u{ff5e}' => 4,
        '\u{ff66}'..='\u{ff9f}' if among_accents => 3,
        _ if among_accents => -1,
        // In Mac Roman the same byte is the í of "país" and "días", so those forms prove nothing.
        '’' if is_inside && (after.is_uppercase() || is_english_ending && !"au".contains(before)) => 5,
        '’' if is_inside && "cdjlmnstDJL".contains(before) && "ehiué".contains(after) => 4,
        '’' if is_inside && (is_english_ending || ends_word || is_vowel(after)) => 3,
        '“' | '‘' | '«' | '¿' | '¡' if !is_inside => 3,
        '…' if ends_word && before.is_uppercase() => 1,
        '”' | '»' | '…' | '®' | '™' if ends_word => 3,
        '–' | '—' => 2,
        '€' | '£' | '¥' | '°' | '©' | '•' | '\u{a0}' => 2 * i64::from(!in_word),
        'à'..='ü' if after.is_uppercase() && before.is_ascii() => -2,
        'ñ' if !is_vowel(after) => -1,
        'ì' | 'î' | 'ë' if !is_inside => 0,
        'î' | 'ô' if ends_word => 1,
        'à'..='ö' | 'ø'..='ü' | 'ß' | 'œ' | 'š' | 'ž' => 1 + 2 * i64::from(in_word),
        'Š' | 'Ž' if !is_inside && !ends_word => 3,
        'À'..='Ö' | 'Ø'..='Ü' if before.is_lowercase() => -3,
        'À'..='Ö' | 'Ø'..='Ü' => 2 * i64::from(is_inside != after.is_lowercase()),
        _ => -2,
    }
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
                    Ok(guessed) => assert_eq!(guessed.decode(&bytes).0, text),
                    Err(_) => assert!(!clear.contains(&text), "{text} in {}", encoding.name()),
                }
            }
        }
    }
}
