//! What a cell's number format adds to its number.

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Piece {
    /// A place for a digit, and whether it shows a zero in front.
    Digit(bool),
    Literal(char),
    /// One that only a quantity has: a fraction, groups, an exponent or a percentage.
    Sign(char),
    /// A letter of the currency in `[$€-407]`.
    Currency(char),
}

impl Piece {
    fn of_unit(self) -> Option<char> {
        match self {
            Self::Currency(letter) | Self::Sign(letter @ '%') => Some(letter),
            Self::Literal(letter @ ('$' | '¢'..='¥' | '฿' | '₠'..='₿' | '￠'..='￦')) => Some(letter),
            Self::Literal(letter) if letter.is_alphabetic() => Some(letter),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Format {
    Plain,
    /// A time without a date, such as `h:mm`.
    Clock,
    /// One such as `00000` or `(###) ###-####`, which makes a code of a whole number. Each section is for the numbers
    /// up to its limit.
    Code(Vec<(f64, Vec<Piece>)>),
    /// A percentage, a currency or a unit, which is shown and is not part of the value.
    Unit {
        unit: String,
        code: String,
    },
}

/// The sections of a format, each with the limit of a condition such as `[<=9999999]`.
fn sections(code: &str) -> Vec<(f64, Vec<Piece>)> {
    let (mut done, mut limit, mut pieces, mut letters) = (Vec::new(), f64::INFINITY, Vec::new(), code.chars());
    while let Some(letter) = letters.next() {
        match letter {
            ';' => done.push((std::mem::replace(&mut limit, f64::INFINITY), std::mem::take(&mut pieces))),
            '"' => pieces.extend(letters.by_ref().take_while(|letter| *letter != '"').map(Piece::Literal)),
            '\\' => pieces.extend(letters.next().map(Piece::Literal)),
            // Padding.
            '_' | '*' => drop(letters.next()),
            '[' => {
                let inside: String = letters.by_ref().take_while(|letter| *letter != ']').collect();
                let currency = inside.strip_prefix('$').and_then(|rest| rest.split('-').next());
                pieces.extend(currency.unwrap_or("").chars().map(Piece::Currency));
                let number = |sign: &str| inside.strip_prefix(sign)?.parse::<f64>().ok();
                limit = number("<=").or_else(|| Some(number("<")? - 1.0)).unwrap_or(limit);
            }
            '0' | '#' => pieces.push(Piece::Digit(letter == '0')),
            '.' | ',' | '%' | '?' | '@' => pieces.push(Piece::Sign(letter)),
            _ if letter.is_ascii_alphabetic() => pieces.push(Piece::Sign(letter)),
            _ => pieces.push(Piece::Literal(letter)),
        }
    }
    done.push((limit, pieces));
    done
}

impl Format {
    pub fn of(code: &str) -> Self {
        let sections = sections(code);
        let pieces = &sections[0].1;
        let has_sign = |letters: &str| letters.chars().any(|letter| pieces.contains(&Piece::Sign(letter)));
        if has_sign("hHsS") && !has_sign("dDyY") && pieces.contains(&Piece::Literal(':')) {
            return Self::Clock;
        }
        let is_digit = |piece: &Piece| matches!(piece, Piece::Digit(_));
        let Some((first, last)) = pieces.iter().position(is_digit).zip(pieces.iter().rposition(is_digit)) else {
            return Self::Plain;
        };
        let is_word = |piece: &Piece| matches!(piece, Piece::Literal(letter) if letter.is_alphabetic());
        let is_fixed_digit = |piece: &Piece| matches!(piece, Piece::Literal('0'..='9'));
        let is_padded = pieces[..last].contains(&Piece::Digit(true)) || pieces[..first].iter().any(is_fixed_digit);
        let is_parted = pieces[first..last].iter().any(|piece| !is_digit(piece));
        let is_grouped = pieces[first..=last].ends_with(&[
            Piece::Literal(' '),
            Piece::Digit(false),
            Piece::Digit(false),
            Piece::Digit(true),
        ]);
        let has_prefix = pieces[..first].iter().any(is_word) && pieces[first - 1] == Piece::Literal('-');
        let unit: String = pieces.iter().copied().filter_map(Piece::of_unit).collect();
        if !pieces.iter().any(|piece| matches!(piece, Piece::Sign(_) | Piece::Currency(_)))
            && (is_padded || is_parted && !is_grouped || has_prefix)
        {
            Self::Code(sections)
        } else if !unit.is_empty() {
            Self::Unit { unit, code: code.to_owned() }
        } else {
            Self::Plain
        }
    }

    /// The code that it shows for this number.
    pub fn code(&self, number: &str) -> Option<String> {
        let Self::Code(sections) = self else { return None };
        let value: f64 = number.parse().ok().filter(|_| number.bytes().all(|byte| byte.is_ascii_digit()))?;
        let (_, pieces) = sections.iter().find(|(limit, _)| value <= *limit)?;
        let first = pieces.iter().position(|piece| matches!(piece, Piece::Digit(_)))?;
        let (mut digits, mut shown) = (number.chars().rev(), Vec::new());
        for (place, piece) in pieces.iter().enumerate().rev() {
            match *piece {
                // The first place takes all the digits that are left.
                Piece::Digit(pads) => {
                    shown.extend(digits.next().or(pads.then_some('0')));
                    shown.extend(digits.by_ref().take(if place == first { usize::MAX } else { 0 }));
                }
                Piece::Literal(letter) => shown.push(letter),
                Piece::Sign(_) | Piece::Currency(_) => return None,
            }
        }
        Some(shown.into_iter().rev().collect::<String>().trim().to_owned())
    }
}
