//! The types that a column can have.

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, IntervalUnit, TimeUnit};
use serde::{Deserialize, Serialize};

/// A column's declared type.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ColumnType {
    /// True or false.
    Boolean,
    /// 16 bits.
    SmallInt,
    /// 32 bits.
    Integer,
    /// 64 bits.
    BigInt,
    /// A binary float of 32 bits.
    Real,
    /// A binary float of 64 bits.
    Double,
    /// FileMaker's number: a decimal of 15 digits, held in a double.
    Number,
    /// An exact decimal.
    Decimal {
        /// Digits in all.
        precision: u8,
        /// Digits after the point.
        scale: u8,
    },
    /// Text of any length.
    Text,
    /// Text of at most this many characters.
    Varchar(Option<u32>),
    /// Text that is shown padded to this many characters. It is stored without trailing blanks.
    Char(u32),
    /// A day.
    Date,
    /// A time of day, with at most this many fraction digits.
    Time(Option<u8>),
    /// A date and time, with at most this many fraction digits.
    Timestamp(Option<u8>),
    /// An instant, stored in UTC, with at most this many fraction digits.
    TimestampTz(Option<u8>),
    /// Months, days and a duration.
    Interval,
    /// Plain bytes.
    Bytea,
    /// A [`Container`](crate::Container).
    Container,
}

impl ColumnType {
    /// How its values are held.
    pub fn arrow(self) -> DataType {
        match self {
            Self::Boolean => DataType::Boolean,
            Self::SmallInt => DataType::Int16,
            Self::Integer => DataType::Int32,
            Self::BigInt => DataType::Int64,
            Self::Real => DataType::Float32,
            Self::Double | Self::Number => DataType::Float64,
            Self::Decimal { precision, scale } if precision <= DECIMAL128_MAX_PRECISION => {
                DataType::Decimal128(precision, scale as i8)
            }
            Self::Decimal { precision, scale } => DataType::Decimal256(precision, scale as i8),
            Self::Text | Self::Varchar(_) | Self::Char(_) => DataType::Utf8View,
            Self::Date => DataType::Date32,
            Self::Time(_) => DataType::Time64(TimeUnit::Microsecond),
            Self::Timestamp(_) | Self::TimestampTz(_) => DataType::Timestamp(TimeUnit::Microsecond, None),
            Self::Interval => DataType::Interval(IntervalUnit::MonthDayNano),
            Self::Bytea | Self::Container => DataType::BinaryView,
        }
    }

    /// Whether equal values of the two types have equal index keys, as a foreign key needs.
    pub fn shares_keys_with(self, other: Self) -> bool {
        match (self, other) {
            (Self::Timestamp(_), Self::TimestampTz(_)) | (Self::TimestampTz(_), Self::Timestamp(_)) => false,
            _ => match (self.arrow(), other.arrow()) {
                (DataType::Decimal128(_, a), DataType::Decimal128(_, b))
                | (DataType::Decimal256(_, a), DataType::Decimal256(_, b)) => a == b,
                (a, b) => a == b || (a.is_integer() && b.is_integer()),
            },
        }
    }
}
