//! The types of expressions.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use fmgate_storage::ColumnType;

/// The most digits that an exact decimal can have.
pub const MAX_PRECISION: u8 = 76;
/// When a result would need more digits than that, this many fraction digits are kept at least.
const KEPT_SCALE: u32 = 36;

/// PostgreSQL's types, with their OIDs and those of their arrays.
const WIRE_TYPES: &[(Type, u32, u32)] = &[
    (Type::Bool, 16, 1000),
    (Type::Bytea, 17, 1001),
    (Type::Int8, 20, 1016),
    (Type::Int2, 21, 1005),
    (Type::Int4, 23, 1007),
    (Type::Text, 25, 1009),
    (Type::Float4, 700, 1021),
    (Type::Float8, 701, 1022),
    (Type::Char(0), 1042, 1014),
    (Type::Varchar(None), 1043, 1015),
    (Type::Date, 1082, 1182),
    (Type::Time, 1083, 1183),
    (Type::Timestamp, 1114, 1115),
    (Type::TimestampTz, 1184, 1185),
    (Type::Interval, 1186, 1187),
    (Type::Decimal(DecimalType::WIDE), 1700, 1231),
];

/// The type of an expression.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the rest are PostgreSQL's types of the same names")]
pub enum Type {
    /// NULL, a quoted constant or a parameter, until its use gives it a type.
    Unknown,
    Bool,
    Int2,
    Int4,
    Int8,
    Float4,
    Float8,
    /// FileMaker's number: a double that stands for the nearest decimal of 15 digits.
    Number,
    Decimal(DecimalType),
    Text,
    Varchar(Option<u32>),
    Char(u32),
    Date,
    Time,
    Timestamp,
    TimestampTz,
    Interval,
    Bytea,
    /// A FileMaker container.
    Container,
    /// An array of one dimension.
    Array(Element),
}

/// An exact decimal. Its values are held at one scale, and `shown` says how many of the digits are printed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct DecimalType {
    /// Digits in all.
    pub precision: u8,
    /// Digits after the point.
    pub scale: u8,
    /// Which trailing zeros are printed.
    pub shown: Shown,
}

/// How many fraction digits a decimal is printed with, when the rest are zeros.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Shown {
    /// This many.
    Digits(u8),
    /// Enough for 16 significant digits, as PostgreSQL prints a quotient.
    Quotient,
}

impl DecimalType {
    /// The type that text of unknown size is read into.
    pub const WIDE: Self = Self::trimmed(MAX_PRECISION, 30);

    /// DECIMAL(precision, scale).
    pub const fn declared(precision: u8, scale: u8) -> Self {
        Self { precision, scale, shown: Shown::Digits(scale) }
    }

    /// A type that is printed without trailing zeros.
    pub(crate) const fn trimmed(precision: u8, scale: u8) -> Self {
        Self { precision, scale, shown: Shown::Digits(0) }
    }

    /// Room for these many digits on each side of the point, as far as there is any. Overflow is found at run time.
    pub(crate) fn fitting(whole_digits: u32, scale: u32, shown: u32) -> Self {
        let scale = scale.min(u32::from(MAX_PRECISION).saturating_sub(whole_digits).max(KEPT_SCALE));
        let precision = (whole_digits + scale).clamp(1, MAX_PRECISION.into());
        Self { precision: precision as u8, scale: scale as u8, shown: Shown::Digits(shown.min(scale) as u8) }
    }

    pub(crate) fn whole_digits(self) -> u32 {
        (self.precision - self.scale).into()
    }

    pub(crate) fn shown_digits(self) -> u32 {
        match self.shown {
            Shown::Digits(digits) => digits.into(),
            Shown::Quotient => 16,
        }
    }

    /// A type that holds the values of both.
    pub(crate) fn union(self, other: Self) -> Self {
        let (whole, scale) = (self.whole_digits().max(other.whole_digits()), self.scale.max(other.scale));
        let union = Self::fitting(whole, scale.into(), self.shown_digits().min(other.shown_digits()));
        if self.shown == other.shown { Self { shown: self.shown, ..union } } else { union }
    }
}

macro_rules! elements {
    ($($name:ident),*) => {
        /// The type of an array's elements.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[expect(missing_docs, reason = "each stands for the `Type` of the same name")]
        pub enum Element { $($name,)* Varchar, Decimal(DecimalType) }

        impl Element {
            /// The element's own type.
            pub const fn ty(self) -> Type {
                match self {
                    $(Self::$name => Type::$name,)*
                    Self::Varchar => Type::Varchar(None),
                    Self::Decimal(decimal) => Type::Decimal(decimal),
                }
            }
        }

        impl Type {
            /// The type of arrays of this type, if there is one.
            pub fn array(self) -> Option<Self> {
                Some(Self::Array(match self {
                    $(Self::$name => Element::$name,)*
                    Self::Varchar(_) | Self::Char(_) => Element::Varchar,
                    Self::Decimal(decimal) => Element::Decimal(decimal),
                    Self::Unknown => Element::Text,
                    Self::Array(_) => return None,
                }))
            }
        }
    };
}

elements!(
    Bool,
    Int2,
    Int4,
    Int8,
    Float4,
    Float8,
    Number,
    Text,
    Date,
    Time,
    Timestamp,
    TimestampTz,
    Interval,
    Bytea,
    Container
);

impl Type {
    /// How its values are held.
    pub fn arrow(self) -> DataType {
        match self {
            Self::Array(element) => DataType::List(Arc::new(Field::new_list_field(element.ty().arrow(), true))),
            _ => self.column_type().unwrap_or(ColumnType::Text).arrow(),
        }
    }

    /// A type that is held in this way.
    pub(crate) fn holding(held: &DataType) -> Option<Self> {
        use Type::{Bool, Bytea, Date, Float4, Float8, Int2, Int4, Int8, Interval, Text, Time, Timestamp};
        match held {
            DataType::Decimal128(precision, scale) | DataType::Decimal256(precision, scale) => {
                Some(Self::Decimal(DecimalType::declared(*precision, *scale as u8)))
            }
            DataType::List(element) => Self::holding(element.data_type())?.array(),
            _ => [Bool, Int2, Int4, Int8, Float4, Float8, Text, Date, Time, Timestamp, Interval, Bytea]
                .into_iter()
                .find(|ty| ty.arrow() == *held),
        }
    }

    /// The type of a column that holds these values.
    pub(crate) fn column_type(self) -> Option<ColumnType> {
        Some(match self {
            Self::Bool => ColumnType::Boolean,
            Self::Int2 => ColumnType::SmallInt,
            Self::Int4 => ColumnType::Integer,
            Self::Int8 => ColumnType::BigInt,
            Self::Float4 => ColumnType::Real,
            Self::Float8 => ColumnType::Double,
            Self::Number => ColumnType::Number,
            Self::Decimal(DecimalType { precision, scale, .. }) => ColumnType::Decimal { precision, scale },
            Self::Text | Self::Unknown => ColumnType::Text,
            Self::Varchar(length) => ColumnType::Varchar(length),
            Self::Char(length) => ColumnType::Char(length),
            Self::Date => ColumnType::Date,
            Self::Time => ColumnType::Time(None),
            Self::Timestamp => ColumnType::Timestamp(None),
            Self::TimestampTz => ColumnType::TimestampTz(None),
            Self::Interval => ColumnType::Interval,
            Self::Bytea => ColumnType::Bytea,
            Self::Container => ColumnType::Container,
            Self::Array(_) => return None,
        })
    }

    pub(crate) fn is_integer(self) -> bool {
        matches!(self, Self::Int2 | Self::Int4 | Self::Int8)
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self, Self::Float4 | Self::Float8 | Self::Number)
    }

    pub(crate) fn is_numeric(self) -> bool {
        self.is_float() || self.as_decimal().is_some()
    }

    /// Whether it is one of the text types.
    pub fn is_text(self) -> bool {
        matches!(self, Self::Text | Self::Varchar(_) | Self::Char(_))
    }

    /// Whether it has a date in it.
    pub(crate) fn is_dated(self) -> bool {
        matches!(self, Self::Date | Self::Timestamp | Self::TimestampTz)
    }

    pub(crate) fn is_temporal(self) -> bool {
        self.is_dated() || matches!(self, Self::Time | Self::Interval)
    }

    /// The decimal type that holds an exact number's values.
    pub(crate) fn as_decimal(self) -> Option<DecimalType> {
        match self {
            Self::Int2 => Some(DecimalType::declared(5, 0)),
            Self::Int4 => Some(DecimalType::declared(10, 0)),
            Self::Int8 => Some(DecimalType::declared(19, 0)),
            Self::Decimal(decimal) => Some(decimal),
            _ => None,
        }
    }

    /// The OID of the PostgreSQL type that it is sent as.
    pub fn oid(self) -> u32 {
        let (element, is_array) = if let Self::Array(element) = self { (element.ty(), true) } else { (self, false) };
        let name = match element {
            Self::Unknown => "text",
            Self::Number => "float8",
            other => other.catalog_name(),
        };
        let known = WIRE_TYPES.iter().find(|(ty, ..)| ty.catalog_name() == name);
        known.map_or(0, |(_, oid, array_oid)| if is_array { *array_oid } else { *oid })
    }

    /// The type that values with this OID are read as.
    pub fn with_oid(oid: u32) -> Option<Self> {
        WIRE_TYPES
            .iter()
            .find_map(|(ty, own, array)| if oid == *own { Some(*ty) } else { ty.array().filter(|_| oid == *array) })
    }

    /// The name of the type in PostgreSQL's catalog, which also labels a cast.
    pub(crate) fn catalog_name(self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Bool => "bool",
            Self::Int2 => "int2",
            Self::Int4 => "int4",
            Self::Int8 => "int8",
            Self::Float4 => "float4",
            Self::Float8 => "float8",
            Self::Number | Self::Decimal(_) => "numeric",
            Self::Text => "text",
            Self::Varchar(_) => "varchar",
            Self::Char(_) => "bpchar",
            Self::Date => "date",
            Self::Time => "time",
            Self::Timestamp => "timestamp",
            Self::TimestampTz => "timestamptz",
            Self::Interval => "interval",
            Self::Bytea | Self::Container => "bytea",
            Self::Array(element) => element.ty().catalog_name(),
        }
    }
}

impl From<ColumnType> for Type {
    fn from(column: ColumnType) -> Self {
        match column {
            ColumnType::Boolean => Self::Bool,
            ColumnType::SmallInt => Self::Int2,
            ColumnType::Integer => Self::Int4,
            ColumnType::BigInt => Self::Int8,
            ColumnType::Real => Self::Float4,
            ColumnType::Double => Self::Float8,
            ColumnType::Number => Self::Number,
            ColumnType::Decimal { precision, scale } => Self::Decimal(DecimalType::declared(precision, scale)),
            ColumnType::Text => Self::Text,
            ColumnType::Varchar(length) => Self::Varchar(length),
            ColumnType::Char(length) => Self::Char(length),
            ColumnType::Date => Self::Date,
            ColumnType::Time(_) => Self::Time,
            ColumnType::Timestamp(_) => Self::Timestamp,
            ColumnType::TimestampTz(_) => Self::TimestampTz,
            ColumnType::Interval => Self::Interval,
            ColumnType::Bytea => Self::Bytea,
            ColumnType::Container => Self::Container,
        }
    }
}

/// The name in messages.
impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bool => "boolean",
            Self::Int2 => "smallint",
            Self::Int4 => "integer",
            Self::Int8 => "bigint",
            Self::Float4 => "real",
            Self::Float8 => "double precision",
            Self::Varchar(_) => "character varying",
            Self::Char(_) => "character",
            Self::Time => "time without time zone",
            Self::Timestamp => "timestamp without time zone",
            Self::TimestampTz => "timestamp with time zone",
            Self::Container => "container",
            Self::Array(element) => return write!(f, "{}[]", element.ty()),
            other => other.catalog_name(),
        })
    }
}
