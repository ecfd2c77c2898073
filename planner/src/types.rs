//! The types of expressions.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use fmgate_storage::ColumnType;

use crate::catalog::types::{self, PgType, TYPES};

/// The most digits that an exact decimal can have.
pub const MAX_PRECISION: u8 = 76;
/// When a result would need more digits than that, this many fraction digits are kept at least.
const KEPT_SCALE: u32 = 36;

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
    /// `char(n)`, held without the blanks that pad it. See [`Type::BPCHAR`] for a length of 0.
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
    /// A type of PostgreSQL's catalogs.
    System(System),
}

/// The types of PostgreSQL's catalogs. Each is held as an ordinary type, and mostly acts as that.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the rest are PostgreSQL's types of the same names")]
pub enum System {
    Oid,
    Xid,
    RegClass,
    RegType,
    RegProc,
    RegNamespace,
    RegRole,
    /// A ROWID, shown as a page and a place in it.
    Tid,
    /// An array's element `x` and its position `n`, in the low and the high half.
    Entry,
    /// It compares with constants and patterns without regard to case, as names do.
    Name,
    /// `"char"`.
    Byte,
    Json,
    NodeTree,
    AclItem,
    /// An array that is numbered from 0.
    Int2Vector,
    OidVector,
}

impl System {
    fn base(self) -> Type {
        match self {
            Self::Name | Self::Byte | Self::Json | Self::NodeTree | Self::AclItem => Type::Text,
            Self::Int2Vector => Type::Array(Element::Int2),
            Self::OidVector => Type::Array(Element::System(Self::Oid)),
            _ => Type::Int8,
        }
    }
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
        pub enum Element { $($name,)* Varchar, Char, Decimal(DecimalType), System(System) }

        impl Element {
            /// The element's own type.
            pub const fn ty(self) -> Type {
                match self {
                    $(Self::$name => Type::$name,)*
                    Self::Varchar => Type::Varchar(None),
                    Self::Char => Type::BPCHAR,
                    Self::Decimal(decimal) => Type::Decimal(decimal),
                    Self::System(system) => Type::System(system),
                }
            }
        }

        impl Type {
            /// The type of arrays of this type, if there is one.
            pub fn array(self) -> Option<Self> {
                Some(Self::Array(match self {
                    $(Self::$name => Element::$name,)*
                    Self::Varchar(_) => Element::Varchar,
                    Self::Char(_) => Element::Char,
                    Self::Decimal(decimal) => Element::Decimal(decimal),
                    Self::Unknown => Element::Text,
                    Self::Array(_) | Self::System(System::Int2Vector | System::OidVector) => return None,
                    Self::System(system) => Element::System(system),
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
    /// Padded text of any length, as a mix of `char(n)` types is. It is held with its blanks, which comparisons ignore.
    pub const BPCHAR: Self = Self::Char(0);

    /// The ordinary type that a system type is held as. Any other is its own.
    pub fn base(self) -> Self {
        if let Self::System(system) = self { system.base() } else { self }
    }

    /// Whether it is an OID that is read and shown as a name.
    pub(crate) fn is_reg(self) -> bool {
        use System::{RegClass, RegNamespace, RegProc, RegRole, RegType};
        matches!(self, Self::System(RegClass | RegType | RegProc | RegNamespace | RegRole))
    }

    pub(crate) fn is_oid(self) -> bool {
        self.is_reg() || matches!(self, Self::System(System::Oid | System::Xid))
    }

    pub(crate) fn is_vector(self) -> bool {
        matches!(self, Self::System(System::Int2Vector | System::OidVector))
    }

    /// How its values are held.
    pub fn arrow(self) -> DataType {
        match self.base() {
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
            Self::BPCHAR => ColumnType::Varchar(None),
            Self::Char(length) => ColumnType::Char(length),
            Self::Date => ColumnType::Date,
            Self::Time => ColumnType::Time(None),
            Self::Timestamp => ColumnType::Timestamp(None),
            Self::TimestampTz => ColumnType::TimestampTz(None),
            Self::Interval => ColumnType::Interval,
            Self::Bytea => ColumnType::Bytea,
            Self::Container => ColumnType::Container,
            Self::Array(_) => return None,
            Self::System(system) => return system.base().column_type(),
        })
    }

    pub(crate) fn is_integer(self) -> bool {
        matches!(self, Self::Int2 | Self::Int4 | Self::Int8) || self.is_oid()
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self, Self::Float4 | Self::Float8 | Self::Number)
    }

    pub(crate) fn is_numeric(self) -> bool {
        self.is_float() || self.as_decimal().is_some()
    }

    /// Whether it is one of the text types.
    pub fn is_text(self) -> bool {
        matches!(self.base(), Self::Text | Self::Varchar(_) | Self::Char(_))
    }

    /// For a text type, the one of its kind that holds any length.
    pub(crate) fn without_length(self) -> Self {
        match self {
            Self::Varchar(_) => Self::Varchar(None),
            Self::Char(_) => Self::BPCHAR,
            _ => Self::Text,
        }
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
            // Wider than int4 and narrower than int8, which is all that the digits are used for.
            _ if self.is_oid() => Some(DecimalType::declared(18, 0)),
            _ => None,
        }
    }

    /// Its row of `pg_type`, or that of its elements.
    fn in_catalog(self) -> &'static PgType {
        let ty = match self {
            Self::Array(element) => return element.ty().in_catalog(),
            Self::Number | Self::Decimal(_) => Self::Decimal(DecimalType::WIDE),
            Self::Varchar(_) => Self::Varchar(None),
            Self::Char(_) => Self::Char(0),
            Self::Container => Self::Bytea,
            other => other,
        };
        TYPES.iter().find(|known| known.ty == ty).unwrap_or(&TYPES[0])
    }

    /// The OID of the PostgreSQL type that it is sent as.
    pub fn oid(self) -> u32 {
        match self {
            Self::Unknown => Self::Text.oid(),
            Self::Number => Self::Float8.oid(),
            Self::Array(Element::Number) => Self::Array(Element::Float8).oid(),
            Self::Array(_) => self.in_catalog().array_oid,
            _ => self.in_catalog().oid,
        }
    }

    /// The size of its binary form, or -1 if that varies.
    pub fn wire_length(self) -> i16 {
        types::with_oid(self.oid()).map_or(-1, |(known, is_array)| if is_array { -1 } else { known.length })
    }

    /// PostgreSQL's `typmod`: a declared length or precision, plus 4.
    pub fn modifier(self) -> i32 {
        match self {
            Self::Varchar(Some(length)) | Self::Char(length @ 1..) => length as i32 + 4,
            Self::Decimal(decimal) if decimal.shown == Shown::Digits(decimal.scale) => {
                (i32::from(decimal.precision) << 16 | i32::from(decimal.scale)) + 4
            }
            _ => -1,
        }
    }

    /// The type that values with this OID are read as.
    pub fn with_oid(oid: u32) -> Option<Self> {
        types::with_oid(oid).and_then(|(known, is_array)| if is_array { known.ty.array() } else { Some(known.ty) })
    }

    /// The type with this name in `pg_type`.
    pub(crate) fn named_in_catalog(name: &str) -> Option<Self> {
        match name.strip_prefix('_') {
            Some(element) => Self::named_in_catalog(element)?.array(),
            None => TYPES.iter().find(|known| known.name == name).map(|known| known.ty),
        }
    }

    /// The name of the type in PostgreSQL's catalog, which also labels a cast.
    pub(crate) fn catalog_name(self) -> &'static str {
        self.in_catalog().name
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
            Self::Container => "container",
            Self::Array(element) => return write!(f, "{}[]", element.ty()),
            other => other.in_catalog().sql_name,
        })
    }
}
