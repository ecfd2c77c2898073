//! Which kind and type a column's values call for, and what to tell the user when that was a close call.

use super::options::Options;
use super::survey::{Column, Digits, Example, Times};
use super::target::{Conventions, DEFAULT_TEXT_LENGTH, LONGEST_TEXT, Target};
use super::values::Kind;

/// A column without a declared type gets one if all but this share of its values fit.
pub(super) const DIRTY_ONE_IN: u64 = 5;
/// Among whole numbers, values such as `A-17` are no longer typing errors when there are so many, and such a share.
const FEWEST_CODES: u64 = 3;
const CODES_ONE_IN: u64 = 20;
/// A decimal gets the first of these that leaves room for larger values in a later file.
const PRECISIONS: [usize; 3] = [18, 38, 76];
pub(super) const MOST_DIGITS: usize = PRECISIONS[2];
const SPARE_DIGITS: usize = 3;
/// A field with one of these in its name holds amounts, in which people type 12.5 and 12.50 alike.
const QUANTITY_WORDS: &str = "amount balance cost discount fee hours payment price qty quantity salary subtotal tax total \
    weight betrag gewicht kosten menge preis summe montant prix importe precio";

fn is_most(column: &Column, count: u64) -> bool {
    count > 0 && (column.count - count) * DIRTY_ONE_IN <= column.count
}

/// Values such as `1:20` need two signs of three: no form of a clock, a ratio that is no time, and a 1 in front of all.
fn are_scales(times: &Times) -> bool {
    [!times.has_clocks, times.has_ratios, !times.has_other_hours].into_iter().filter(|sign| *sign).count() > 1
}

/// A value such as `101,102,103`, if nothing in its column shows that it is one number.
pub(super) fn possible_list(column: &Column) -> Option<&(String, String)> {
    let lists = &column.numbers.lists;
    lists.long.as_ref().filter(|_| column.declared.is_none() && !lists.are_refuted && !is_quantity(column))
}

/// Lists differ in length. Numbers that differ a thousandfold would hardly all start with three digits.
fn are_lists(column: &Column) -> bool {
    possible_list(column).is_some() && column.numbers.lists.lengths.count_ones() > 1
}

fn are_part_numbers(column: &Column) -> bool {
    column.dates.codes.0 * DIRTY_ONE_IN > column.dates.count
}

pub(super) fn kind_of(column: &Column) -> Kind {
    let (numbers, times) = (&column.numbers, &column.times);
    let is_among_codes = column.with_other_digits >= FEWEST_CODES
        && column.with_other_digits * CODES_ONE_IN > column.count
        && numbers.digits.iter().any(|digits| digits.scales > 0)
        && numbers.marked_digits.scale + numbers.digits[0].scale == 0
        && numbers.ambiguous.is_none();
    let are_codes = numbers.code.is_some() || numbers.twins.is_some() || is_among_codes || are_lists(column);
    match column.declared {
        Some(kind) => kind,
        None if is_most(column, numbers.count - numbers.marks.minority())
            && !are_codes
            && !column.is_text_or_time
            && numbers.currencies.len() <= 1 =>
        {
            Kind::Number
        }
        None if is_most(column, column.dates.count) && column.dates.has_times => Kind::Timestamp,
        None if is_most(column, column.dates.count) && !column.is_text_or_time && !are_part_numbers(column) => {
            Kind::Date
        }
        None if is_most(column, times.count) && !are_scales(times) => Kind::Time,
        None => Kind::Text,
    }
}

pub(super) fn is_quantity(column: &Column) -> bool {
    let mut spaced = String::new();
    for letter in column.name.as_str().chars() {
        spaced.extend((letter.is_uppercase() && spaced.ends_with(char::is_lowercase)).then_some(' '));
        spaced.push(letter);
    }
    let last_word = spaced.rsplit(|letter: char| !letter.is_alphabetic()).find(|word| !word.is_empty()).unwrap_or("");
    let is_named_so = QUANTITY_WORDS.split_whitespace().any(|word| word.eq_ignore_ascii_case(last_word));
    is_named_so || column.numbers.has_quantities || !column.numbers.currencies.is_empty()
}

/// Whether it may hold codes that differ only in zeros at their end.
pub(super) fn may_have_twins(column: &Column, options: &Options) -> bool {
    let digits = column.numbers.digits_with(column.numbers.likely_mark(options.decimal_mark));
    let is_text = column.declared == Some(Kind::Text) && !column.is_given;
    digits.is_padded
        && digits.scales.count_ones() > 1
        && (is_text || column.declared.is_none() && kind_of(column) == Kind::Number && !is_quantity(column))
}

pub(super) fn digits_of(column: &Column, how: Conventions) -> Digits {
    if how.allows_other_mark { column.numbers.all_digits() } else { column.numbers.digits_with(how.mark) }
}

pub(super) fn decimal(whole: usize, scale: usize) -> Target {
    let precision = PRECISIONS.into_iter().find(|precision| whole + scale + SPARE_DIGITS <= *precision);
    Target::Decimal { precision: precision.unwrap_or(MOST_DIGITS), scale }
}

/// The type of a new column.
pub(super) fn target(column: &Column, how: Conventions) -> Target {
    let text = Target::Text((column.longest > DEFAULT_TEXT_LENGTH).then_some(LONGEST_TEXT));
    let Digits { whole, scale, .. } = digits_of(column, how);
    match kind_of(column) {
        Kind::Text => text,
        Kind::Date => Target::Date,
        Kind::Timestamp => Target::Timestamp,
        Kind::Time if column.times.has_durations => Target::Interval,
        Kind::Time => Target::Time,
        Kind::Number if column.numbers.count == 0 => Target::Double,
        Kind::Number if scale == 0 && whole <= 18 => Target::Integer,
        Kind::Number if whole + scale > MOST_DIGITS => text,
        Kind::Number => decimal(whole, scale),
    }
}

/// What the values lose, or may be mistaken for, in a new or an existing column of this kind.
pub(super) fn losses(column: &Column, kind: Kind) -> Vec<String> {
    let (name, numbers, mut notes) = (&column.name, &column.numbers, Vec::new());
    let remedy = format!("(--type \"{name}=text\")");
    if kind == Kind::Number {
        let amounts = numbers.currencies.iter().filter_map(|(_, first)| first.as_ref());
        let amounts: Vec<_> = amounts.map(|(place, text)| format!("{text} at {place}")).collect();
        let what = if amounts.len() > 1 { "several currencies" } else { "a currency sign" };
        notes.extend((!amounts.is_empty()).then(|| {
            format!("{name} has {what}, as in {}, and gets the bare numbers {remedy}.", amounts.join(" and "))
        }));
        notes.extend(numbers.code.as_ref().filter(|_| !column.is_given).map(|(place, text)| {
            format!("{name} is a number field, so values such as {text} at {place} become bare numbers {remedy}.")
        }));
        notes.extend(
            possible_list(column)
                .map(|(place, text)| format!("{text} in {name} ({place}) is read as one number {remedy}.")),
        );
    } else if matches!(kind, Kind::Date | Kind::Timestamp) && column.declared.is_none() {
        notes.extend(column.dates.far.as_ref().map(|(place, text)| {
            format!("{text} in {name} ({place}) is read as a date, though its year is unusual {remedy}.")
        }));
    }
    notes
}

/// What the user should know of a new column's type.
pub(super) fn close_call(column: &Column, how: Conventions) -> Option<String> {
    let (name, numbers, times, kind) = (&column.name, &column.numbers, &column.times, kind_of(column));
    let is_half = |count: u64| 2 * count > column.count;
    let text = |example: &Example, what: &str, other: Kind| {
        let (place, value) = example.as_ref()?;
        Some(format!("{name} is text, because {value:?} at {place} {what} (--type \"{name}={other}\")."))
    };
    let digits = digits_of(column, how);
    match kind {
        Kind::Number if target(column, how).kind() == Kind::Text => {
            Some(format!("{name} is text, because its numbers need more than {MOST_DIGITS} digits."))
        }
        _ if column.declared.is_some() => None,
        Kind::Text if is_half(numbers.count) && !column.is_text_or_time => {
            let rarer = &numbers.marked[usize::from(numbers.marks.0 >= numbers.marks.1)];
            text(&numbers.code, "looks like a code", Kind::Number)
                .or_else(|| text(&numbers.twins, "would become equal to another of its values", Kind::Number))
                .or_else(|| text(&possible_list(column).cloned(), "may be a list", Kind::Number))
                .or_else(|| text(&column.non_number, "and others are no numbers", Kind::Number))
                .or_else(|| text(rarer, "has another decimal mark than the rest", Kind::Number))
                .or_else(|| Some(format!("{name} is text, because it has several currencies.")))
        }
        Kind::Text if (is_half(times.count) || times.has_ratios) && are_scales(times) => {
            text(&times.bare, "may be a scale or a score", Kind::Time)
        }
        Kind::Text if is_half(times.count) => text(&column.word, "and others are no times", Kind::Time),
        Kind::Text if is_half(times.dotted.0) => text(&times.dotted.1, "may be a time or a code", Kind::Time),
        Kind::Text if is_half(column.dates.count) && are_part_numbers(column) => {
            text(&column.dates.codes.1, "looks like a code", Kind::Date)
        }
        Kind::Text if is_half(column.dates.count) => text(&column.word, "and others are no dates", Kind::Date),
        Kind::Time if !times.has_clocks => times.bare.as_ref().map(|(place, value)| {
            format!("{name} is read as hours and minutes, such as {value} at {place} (--type \"{name}=text\").")
        }),
        Kind::Number if digits.is_padded && (digits.scales >> 1).count_ones() > 1 => Some(format!(
            "{name} is read as numbers, which all get {} decimal places. If they are codes, use --type \"{name}=text\".",
            digits.scale
        )),
        _ => None,
    }
}
