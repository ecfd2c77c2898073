//! Writing intervals in the four forms of the `IntervalStyle` setting.

use super::calendar::{MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use super::interval::Interval;

/// How an interval is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
pub enum IntervalStyle {
    /// `1 year 2 mons 3 days 04:05:06`.
    #[default]
    Postgres,
    /// `@ 1 year 2 mons 3 days 4 hours 5 mins 6 secs`.
    Verbose,
    /// `+1-2 +3 +4:05:06`. In reading, a lone minus at the start holds for all fields.
    SqlStandard,
    /// `P1Y2M3DT4H5M6S`.
    Iso8601,
}

impl IntervalStyle {
    /// The value of the setting.
    pub fn name(self) -> &'static str {
        match self {
            Self::Postgres => "postgres",
            Self::Verbose => "postgres_verbose",
            Self::SqlStandard => "sql_standard",
            Self::Iso8601 => "iso_8601",
        }
    }

    /// The style with this name, in any case.
    pub fn named(name: &str) -> Option<Self> {
        let styles = [Self::Postgres, Self::Verbose, Self::SqlStandard, Self::Iso8601];
        styles.into_iter().find(|style| style.name().eq_ignore_ascii_case(name))
    }

    pub(super) fn write(self, span: Interval, out: &mut Vec<u8>) {
        let text = match self {
            Self::Postgres => return span.write(out),
            Self::Verbose => verbose(span),
            Self::SqlStandard => sql_standard(span),
            Self::Iso8601 => iso_8601(span),
        };
        out.extend_from_slice(text.as_bytes());
    }
}

/// Years, months, days, hours, minutes and microseconds, each with its sign.
fn parts(Interval { months, days, micros }: Interval) -> [i64; 6] {
    let (hours, minutes) = (micros / MICROS_PER_HOUR, micros / MICROS_PER_MINUTE % 60);
    [months / 12, months % 12, days, hours, minutes, micros % MICROS_PER_MINUTE]
}

/// Less than a minute, with at least `width` digits before the point.
fn seconds(micros: i64, width: usize) -> String {
    let (sign, size) = (if micros < 0 { "-" } else { "" }, micros.abs());
    let text = format!("{sign}{:0width$}.{:06}", size / MICROS_PER_SECOND, size % MICROS_PER_SECOND);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

fn verbose(span: Interval) -> String {
    let Some(sign) = parts(span).into_iter().map(i64::signum).find(|sign| *sign != 0) else { return "@ 0".to_owned() };
    let ([whole @ .., micros], mut text) = (parts(span).map(|part| part * sign), "@".to_owned());
    let plural = |is_one: bool| if is_one { "" } else { "s" };
    for (count, unit) in whole.into_iter().zip(["year", "mon", "day", "hour", "min"]).filter(|(count, _)| *count != 0) {
        text += &format!(" {count} {unit}{}", plural(count == 1));
    }
    if micros != 0 {
        text += &format!(" {} sec{}", seconds(micros, 1), plural(micros.abs() == MICROS_PER_SECOND));
    }
    text + if sign < 0 { " ago" } else { "" }
}

/// The standard has either months or days and time, and one sign. Any other interval gets all three with a sign each.
fn sql_standard(span: Interval) -> String {
    let [years, months, days, hours, minutes, micros] = parts(span).map(i64::abs);
    let clock = format!("{hours}:{minutes:02}:{}", seconds(micros, 2));
    let sign = |part: i64| if part < 0 { '-' } else { '+' };
    let minus = if span.months.min(span.days).min(span.micros) < 0 { "-" } else { "" };
    match (span.months, span.days, span.micros) {
        (0, 0, 0) => "0".to_owned(),
        (_, 0, 0) => format!("{minus}{years}-{months}"),
        (0, 0, _) => format!("{minus}{clock}"),
        (0, a, b) if a.signum() != -b.signum() => format!("{minus}{days} {clock}"),
        (a, b, c) => format!("{}{years}-{months} {}{days} {}{clock}", sign(a), sign(b), sign(c)),
    }
}

fn iso_8601(span: Interval) -> String {
    let [years, months, days, hours, minutes, micros] = parts(span);
    let part = |count: i64, letter: char| if count == 0 { String::new() } else { format!("{count}{letter}") };
    let date = part(years, 'Y') + &part(months, 'M') + &part(days, 'D');
    let mut time = part(hours, 'H') + &part(minutes, 'M');
    if micros != 0 || span == Interval::default() {
        time += &format!("{}S", seconds(micros, 1));
    }
    format!("P{date}{}{time}", if time.is_empty() { "" } else { "T" })
}
