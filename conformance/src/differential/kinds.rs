//! The types of generated values, and their constants.

use super::choices::Choose;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Int,
    Big,
    Numeric,
    Float,
    Text,
    Date,
    Timestamp,
    Bool,
    Real,
    Char,
    Instant,
    Interval,
    Time,
    /// Of integers. No column can hold one.
    Array,
    /// FileMaker's number, which PostgreSQL lacks.
    Number,
}

/// Each kind's letter in templates, and its type.
const KINDS: [(Kind, &str, &str); 15] = [
    (Kind::Int, "I", "int"),
    (Kind::Big, "B", "bigint"),
    (Kind::Numeric, "N", "numeric(12,3)"),
    (Kind::Float, "F", "float8"),
    (Kind::Text, "S", "text"),
    (Kind::Date, "D", "date"),
    (Kind::Timestamp, "T", "timestamp"),
    (Kind::Bool, "P", "boolean"),
    (Kind::Real, "R", "real"),
    (Kind::Char, "C", "char(3)"),
    (Kind::Instant, "Z", "timestamptz"),
    (Kind::Interval, "V", "interval"),
    (Kind::Time, "H", "time"),
    (Kind::Array, "A", "int[]"),
    (Kind::Number, "M", "numeric"),
];

impl Kind {
    pub fn of_letter(letter: &str) -> Option<Self> {
        KINDS.iter().find(|(_, own, _)| own.eq_ignore_ascii_case(letter)).map(|(kind, ..)| *kind)
    }

    pub fn name(self) -> &'static str {
        KINDS[self as usize].2
    }

    /// Few, so that they often meet. Empty text is left out: it is stored as NULL.
    fn everyday_values(self) -> &'static [&'static str] {
        match self {
            Self::Int => &["0", "1", "2", "3", "-1", "5"],
            Self::Big => &["0", "1", "2", "-3", "10"],
            Self::Numeric => &["0", "1", "0.5", "2.125", "-1.5", "3", "0.3", "0.4", "0.7", "0.8"],
            Self::Float => &["0", "1", "0.5", "-2.25", "3"],
            Self::Text => &["a", "b", "ab", "A", "é", "a b"],
            Self::Date => &["2020-01-31", "2020-02-29", "2021-03-01", "2021-03-14"],
            Self::Timestamp => &["2020-01-31 00:00:00", "2020-02-29 12:30:45.5", "2021-03-13 02:30:00"],
            Self::Bool => &["true", "false"],
            Self::Real => &["0", "0.1", "0.2", "1", "-2.25"],
            Self::Char => &["a", "ab", "a b", "é"],
            Self::Instant => &["2021-03-13 16:15+00", "2021-03-14 16:00+00", "2021-03-14 07:00+00"],
            Self::Interval => &["1 day", "24 hours", "90 minutes", "2 days", "-1 day"],
            Self::Time => &["00:00:00", "08:15:30", "09:00:00", "23:30:00"],
            Self::Array => &["{1,2}", "{1,NULL}", "{1}", "{2,1,2}"],
            Self::Number => &["0", "1", "0.1", "0.2", "0.3", "-2.5", "19.99"],
        }
    }

    /// Values that compare, sort or hash in a way of their own, and overflow nothing.
    fn special_values(self) -> &'static [&'static str] {
        match self {
            Self::Float | Self::Real => &["NaN", "-NaN", "Infinity", "-Infinity", "-0"],
            Self::Text => {
                &["日本語", "😀x", " a ", "a ", "a%_", "it''s", "a\\b", "Müller 12", "a longer text, past twelve bytes"]
            }
            Self::Date => &["1969-12-31", "2021-01-03", "2150-07-07"],
            Self::Timestamp => &["1969-12-31 23:59:59.999999", "2150-07-07 12:00:00", "2021-11-07 01:30:00"],
            Self::Char => &[" a", "A", "abc"],
            Self::Instant => {
                &["2021-11-07 05:30+00", "2021-11-07 06:30+00", "2021-03-28 01:00+00", "2150-07-07 12:00+00"]
            }
            Self::Interval => &["1 mon", "30 days", "720 hours", "0", "1 day -24 hours"],
            Self::Time => &["23:59:59.999999", "12:00:00.5"],
            Self::Array => &["{}", "{NULL}", "{NULL,1}"],
            Self::Int | Self::Big | Self::Numeric | Self::Bool | Self::Number => self.everyday_values(),
        }
    }

    fn extreme_values(self) -> &'static [&'static str] {
        match self {
            Self::Int => &["2147483647", "-2147483648", "46341"],
            Self::Big => &["9223372036854775807", "-9223372036854775808", "9007199254740993"],
            Self::Numeric => &["999999999.999", "-999999999.999", "0.001"],
            Self::Float => &["1e15", "1048576.125", "-0.0009765625"],
            Self::Real => &["16777216", "1e15"],
            Self::Date => &["0101-01-01", "3999-12-31"],
            Self::Number => &["123456789.125", "0.000001"],
            _ => self.special_values(),
        }
    }

    pub fn constant(self, choices: &mut impl Choose, mix: Mix) -> String {
        let values = match choices.below(100) {
            draw if draw < mix.extreme_percent => self.extreme_values(),
            draw if draw < mix.extreme_percent + mix.special_percent => self.special_values(),
            _ => self.everyday_values(),
        };
        let (value, name) = (choices.pick(values), self.name());
        match self {
            _ if choices.chance(14) => format!("NULL::{name}"),
            // Reading text would drop the sign.
            _ if value == "-NaN" => format!("(- 'NaN'::{name})"),
            Self::Int | Self::Bool if choices.chance(80) => format!("({value})"),
            Self::Numeric if value.contains('.') => format!("({value})"),
            _ => format!("'{value}'::{name}"),
        }
    }

    /// A value that grows with this integer expression, to fill large tables and to be looked for in them.
    pub fn growing_with(self, number: &str) -> String {
        let formula = match self {
            Self::Int => "#",
            Self::Big => "#::bigint * 1003",
            Self::Numeric | Self::Float | Self::Real | Self::Number => "# * 0.125",
            Self::Text => "'a' || #::text",
            Self::Char => "(# % 1000)::text",
            Self::Date => "DATE '2020-01-01' + # % 40000",
            // No clock changes in these months. Around a change, adding a day would not keep close values in order.
            Self::Timestamp | Self::Instant => "TIMESTAMP '2021-04-01 00:00:00' + # * INTERVAL '1 minute'",
            Self::Interval => "# * INTERVAL '1 minute'",
            Self::Time => "TIMESTAMP '2021-03-01 00:00:00' + # * INTERVAL '1 second'",
            Self::Bool => "# > 50000",
            Self::Array => "ARRAY[#]",
        };
        format!("({})::{}", formula.replace('#', number), self.name())
    }
}

/// How often a constant is not an everyday one.
#[derive(Debug, Clone, Copy)]
pub(super) struct Mix {
    pub special_percent: usize,
    pub extreme_percent: usize,
}
