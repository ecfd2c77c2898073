//! How much a reading of some bytes looks like words. A byte that reads well is worth about 6.

use std::collections::BTreeMap;

use encoding_rs::{BIG5, EUC_JP, EUC_KR, Encoding, GB18030, SHIFT_JIS};

use crate::import::charset::Charset;

/// The letters beyond ASCII that a language has. A wrong reading mixes those of several.
const ALPHABETS: [&str; 20] = [
    "äöüßé",
    "àâçéèêëîïôùûœ",
    "áéíñóúü",
    "áàâãçéêíóôõú",
    "àèéìòù",
    "àçèéíïòóú",
    "åäöé",
    "æøåé",
    "áæðéíóöúýþ",
    "äõöüšž",
    "éëïö",
    "ąćęłńóśźż",
    "áčďéěíňóřšťúůýž",
    "áäčďéíĺľňóôŕšťúýž",
    "áéíóöőúüű",
    "čćđšž",
    "ăâîşţ",
    "çğıöşü",
    "ąčęėįšųūž",
    "āčēģīķļņšūž",
];
/// A rarer letter, the letters that usually stand before it, and those that usually follow. A blank is a word's edge.
const NEIGHBOURS: [(char, &str, &str); 25] = [
    ('à', "", " "),
    ('â', "", "cgmnt"),
    ('ã', "", "eos "),
    ('ç', "", "aouãõ"),
    ('è', "", "bcdglmnqrstv "),
    ('ê', "", "cmnst "),
    ('ë', "aeiou", ""),
    ('ì', "dnrs", " "),
    ('î', "ao", "lmnt"),
    ('ï', "aeou", ""),
    ('ñ', "aeiouú", "aeiouáéíó"),
    ('ò', "cilrtu", " "),
    ('ô', "", "lmnpt"),
    ('õ', "", "e"),
    ('ù', "io", " "),
    ('û', "", "lnrt "),
    ('ß', "aeiouäöü", ""),
    ('œ', "", "iu"),
    ('ă', "", "cdlmnrstşţ "),
    ('ś', "aeiouyę ", ""),
    ('ć', "aeiouyęąś", ""),
    ('ń', "aeiouy", ""),
    ('ň', "aeiouáíéů", ""),
    ('ě', "bdmnptv", ""),
    ('ů', "", "bdjlmrsvž "),
];

/// Whether most of its letters beyond ASCII are Latin ones.
pub(super) fn is_latin(text: &str) -> bool {
    let unusual = || text.chars().filter(|letter| !letter.is_ascii());
    2 * unusual().filter(|letter| is_accented(*letter)).count() >= unusual().count()
}

pub(super) fn score(text: &str, charset: Charset) -> i64 {
    let letters: Vec<char> = [' '].into_iter().chain(text.chars()).chain([' '; 3]).collect();
    let each = letters.array_windows().map(|window: &[char; 5]| match window[1] {
        letter if letter.is_ascii() => 0,
        letter if letter.is_control() => -40,
        letter if is_accented(letter) => accented(window),
        '\u{370}'..='\u{e7f}' => in_other_alphabet(window),
        '\u{3000}'..='\u{9fff}' | '\u{ac00}'..='\u{d7a3}' | '\u{ff01}'..='\u{ff9f}' => asian(window, charset),
        _ => sign(window),
    });
    each.sum::<i64>() - foreign_letters(text) - 3 * text.split(' ').map(foreign_letters).sum::<i64>()
}

fn is_accented(letter: char) -> bool {
    ('À'..='ž').contains(&letter) && letter.is_alphabetic()
}

fn small(letter: char) -> char {
    if letter == 'İ' { 'ı' } else { letter.to_lowercase().next().unwrap_or(letter) }
}

/// How many accented letters are not of the language that has most of them.
fn foreign_letters(text: &str) -> i64 {
    let mut counts = BTreeMap::<char, i64>::new();
    text.chars()
        .filter(|letter| is_accented(*letter))
        .for_each(|letter| *counts.entry(small(letter)).or_default() += 1);
    let outside =
        |alphabet: &&str| counts.iter().filter(|(letter, _)| !alphabet.contains(**letter)).map(|(_, n)| n).sum();
    ALPHABETS.iter().map(outside).min().unwrap_or(0)
}

fn accented(&[before, letter, after, second_after, third_after]: &[char; 5]) -> i64 {
    let (is_inside, ends_word) = (before.is_alphabetic(), !after.is_alphabetic());
    let is_among = |usual: &str, other: char| {
        usual.is_empty() || usual.contains(if other.is_alphabetic() { small(other) } else { ' ' })
    };
    let is_vowel = |letter: char| "aeiouy".contains(small(letter));
    let is_before_mute_e = matches!(
        [after, second_after, third_after].map(small),
        [_, 'e', ' ' | 'm' | 'n' | 's' | 't'] | [_, 'h' | 'l' | 'r' | 'u', 'e'] | ['s', ' ', _]
    );
    let usual = NEIGHBOURS.iter().find(|(known, ..)| *known == small(letter));
    let fit = match (usual, small(letter)) {
        (_, 'î') if "ao".contains(small(before)) || "mnt".contains(small(after)) || !is_inside => 5,
        (_, 'è') if !ends_word && !is_before_mute_e => 3,
        (_, 'ø') if "eiíá".contains(after) => 3,
        (_, 'å') if "aoy".contains(before) => 2,
        (_, 'è') if ends_word && !"cfhoT".contains(before) => 4,
        (_, 'ê') if ends_word && !"cu".contains(before) => 4,
        (Some((_, first, next)), _) if is_among(first, before) && is_among(next, after) => 6,
        (Some(_), _) => 2,
        (_, 'ä' | 'ö' | 'ü' | 'ø' | 'æ' | 'á') if "aeo".contains(small(before)) || "ao".contains(small(after)) => {
            3
        }
        (_, 'ĺ' | 'ľ' | 'ŕ' | 'ź' | 'ţ' | 'ť' | 'ď' | 'þ') => 4,
        (_, 'ı') if is_vowel(before) || is_vowel(after) => 4,
        (_, 'ý' | 'ð') => 5,
        (_, 'š' | 'ž' | 'č' | 'ř' | 'ł' | 'ż')
            if !is_vowel(before) && !is_vowel(after) && before.is_ascii() && after.is_ascii() =>
        {
            2
        }
        (_, letter) if ALPHABETS.iter().any(|alphabet| alphabet.contains(letter)) => 6,
        _ => 0,
    };
    match letter.is_uppercase() {
        _ if is_accented(before) && is_accented(after) => 0,
        _ if !is_inside && ends_word => 2 * i64::from("àèéåáíóÀÈÉ".contains(letter)),
        true if before.is_lowercase() => -6,
        true if is_inside && after.is_lowercase() => -2,
        true if !is_inside && "ÁÄÅÆÇÉÖØÜŠČŽŁ".contains(letter) => fit,
        true => fit - 1,
        false if after.is_uppercase() && letter != 'ß' => -4,
        // Names start with a capital, and few other words with these.
        false if !is_inside && letter == 'ü' => fit - 1,
        false if !is_inside && letter != 'é' => fit - 2,
        false => fit,
    }
}

/// Greek, Cyrillic, Hebrew, Arabic and Thai, whose words have no Latin letters.
fn in_other_alphabet(&[before, letter, after, ..]: &[char; 5]) -> i64 {
    let is_alone = before.is_ascii() && after.is_ascii();
    match letter {
        _ if before.is_ascii_alphabetic() || after.is_ascii_alphabetic() => -6,
        _ if is_alone => 0,
        // Hebrew's points, which everyday text leaves out.
        '\u{5b0}'..='\u{5c7}' => -6,
        _ if letter.is_uppercase() && (before.is_lowercase() || before.is_uppercase() && after.is_lowercase()) => -6,
        'ь' | 'ъ' | 'ы' | 'Ь' | 'Ъ' | 'Ы' if !before.is_alphabetic() => -6,
        '\u{400}'..='\u{40f}' | '\u{450}'..='\u{4ff}' if !"ёіїєјІ".contains(letter) => 2,
        _ if letter.is_uppercase() && before.is_uppercase() => 4,
        _ => 6,
    }
}

fn asian(&[before, letter, after, ..]: &[char; 5], charset: Charset) -> i64 {
    // Each standard lists its everyday characters first.
    let is_everyday = |encoding: &'static Encoding| {
        let mut buffer = [0; 4];
        let [first, second] = *encoding.encode(letter.encode_utf8(&mut buffer)).0 else { return false };
        encoding == SHIFT_JIS && first <= 0x98
            || encoding == EUC_JP && first <= 0xcf
            || encoding == GB18030 && (0xa1..=0xd7).contains(&first) && second >= 0xa1
            || encoding == BIG5 && (0xa1..=0xc6).contains(&first)
            || encoding == EUC_KR && (0xa1..=0xc8).contains(&first) && second >= 0xa1
    };
    let is_japanese = matches!(charset, Charset::Standard(encoding) if [SHIFT_JIS, EUC_JP].contains(&encoding));
    let is_alone = before.is_ascii() && after.is_ascii();
    match letter {
        '\u{ff61}'..='\u{ff9f}' => 4 * i64::from(!before.is_ascii() && !after.is_ascii()),
        _ if is_alone && (before.is_ascii_alphabetic() || after.is_ascii_alphabetic()) => -6,
        _ if before.is_ascii_lowercase() || after.is_ascii_lowercase() => 0,
        '\u{3040}'..='\u{30ff}' if is_japanese => 14,
        '\u{3040}'..='\u{33ff}' => 2,
        _ if !matches!(charset, Charset::Standard(encoding) if is_everyday(encoding)) => 3,
        _ if before.is_ascii_alphabetic() || after.is_ascii_alphabetic() => -2,
        _ if is_alone => 8,
        _ => 12,
    }
}

fn sign(&[before, letter, after, second_after, third_after]: &[char; 5]) -> i64 {
    let (is_inside, ends_word) = (before.is_alphabetic(), !after.is_alphabetic());
    let is_vowel = |letter: char| "aeiouáéíóú".contains(letter.to_ascii_lowercase());
    let is_english_ending = matches!(
        [after, second_after, third_after],
        ['s' | 't' | 'd' | 'm', ' ', _] | ['l', 'l', ' '] | ['r' | 'v', 'e', ' ']
    );
    match letter {
        _ if !before.is_ascii() && !after.is_ascii() => -2,
        // In Mac Roman the same byte is the í of "país" and "días", so those forms prove nothing.
        '’' if is_inside && (after.is_uppercase() || is_english_ending && !"au".contains(before)) => 10,
        '’' if is_inside && "cdjlmnstDJL".contains(before) && "ehiué".contains(after) => 8,
        '’' if is_inside && (is_english_ending || ends_word || is_vowel(after)) => 6,
        '«' | '¡' if !is_inside && after.is_lowercase() => 4,
        '°' | 'º' if "Nn".contains(before) && ends_word => 5,
        '“' | '‘' | '«' | '¿' | '¡' if !is_inside && after.is_alphanumeric() => 6,
        '…' if ends_word && before.is_uppercase() => 2,
        '”' | '»' | '…' | '®' | '™' if ends_word && before != ' ' => 6,
        '–' | '—' if before.is_lowercase() && after.is_lowercase() => 3,
        '–' | '—' => 5,
        '€' | '£' | '¥' if !is_inside && ends_word => 5,
        '°' | 'º' | 'ª' | '½' | '¼' | '¾' | '×' | '¢' if before.is_ascii_digit() => {
            5 + i64::from(letter == '°')
        }
        '²' | '³' if before == 'm' && ends_word => 5,
        'µ' if !is_inside && "gmls".contains(after) => 5,
        '°' | '©' | '•' | '§' | '±' | '®' | '™' | '\u{a0}' if !is_inside && ends_word => 4,
        _ => -4,
    }
}
