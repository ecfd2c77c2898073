//! The names of types.

use fmgate_storage::ColumnType;

use super::ast::TypeName;
use super::lexer::Kind;
use super::parser::Parser;
use super::primary::INTERVAL_UNITS;
use crate::context::Dialect;
use crate::error::{Result, SqlError, SqlState};
use crate::types::{MAX_PRECISION, System, Type};

/// The most characters that VARCHAR(n) and CHAR(n) can ask for, as in PostgreSQL.
const MAX_LENGTH: i64 = 10_485_760;

/// Longer names come before their prefixes.
const FILEMAKER_TYPES: &[(&str, ColumnType)] = &[
    ("varchar", ColumnType::Varchar(None)),
    ("character varying", ColumnType::Varchar(None)),
    ("numeric", ColumnType::Number),
    ("decimal", ColumnType::Number),
    ("int", ColumnType::BigInt),
    ("date", ColumnType::Date),
    ("time", ColumnType::Time(None)),
    ("timestamp", ColumnType::Timestamp(None)),
    ("blob", ColumnType::Container),
    ("varbinary", ColumnType::Container),
    ("longvarbinary", ColumnType::Container),
    ("binary varying", ColumnType::Container),
];

const POSTGRES_TYPES: &[(&str, ColumnType)] = &[
    ("boolean", ColumnType::Boolean),
    ("bool", ColumnType::Boolean),
    ("smallint", ColumnType::SmallInt),
    ("int2", ColumnType::SmallInt),
    ("integer", ColumnType::Integer),
    ("int4", ColumnType::Integer),
    ("bigint", ColumnType::BigInt),
    ("int8", ColumnType::BigInt),
    ("real", ColumnType::Real),
    ("float4", ColumnType::Real),
    ("double precision", ColumnType::Double),
    ("float8", ColumnType::Double),
    ("float", ColumnType::Double),
    ("dec", ColumnType::Number),
    ("text", ColumnType::Text),
    ("char varying", ColumnType::Varchar(None)),
    ("character", ColumnType::Char(1)),
    ("char", ColumnType::Char(1)),
    ("bpchar", ColumnType::Varchar(None)),
    ("timestamptz", ColumnType::TimestampTz(None)),
    ("interval", ColumnType::Interval),
    ("bytea", ColumnType::Bytea),
];

const UNSUPPORTED_TYPES: &[&str] = &[
    "serial",
    "bigserial",
    "smallserial",
    "uuid",
    "jsonb",
    "xml",
    "money",
    "timetz",
    "bit",
    "inet",
    "cidr",
    "point",
    "tsvector",
];

impl Parser<'_> {
    /// Whether a type's name and then a quoted constant are next.
    pub fn starts_typed_constant(&self) -> bool {
        let before_text =
            |phrase: &str| self.is(phrase) && matches!(self.kind(phrase.split(' ').count()), Kind::Text(_));
        FILEMAKER_TYPES.iter().chain(POSTGRES_TYPES).any(|(name, _)| before_text(name))
            || ["timestamp with time zone", "timestamp without time zone", "time without time zone"]
                .into_iter()
                .any(before_text)
    }

    pub fn type_name(&mut self) -> Result<TypeName> {
        let at = self.at();
        self.take("pg_catalog .");
        if let Some(system) = self.system_type() {
            self.mentions.system = true;
            return Ok(TypeName {
                base: ColumnType::Text,
                system: Some(system),
                is_filemakers: false,
                brackets: self.brackets()?,
                at,
            });
        }
        let (mut base, mut is_filemakers) = match self.choose(FILEMAKER_TYPES) {
            Some(ColumnType::BigInt) if self.dialect != Dialect::FileMaker => (ColumnType::Integer, true),
            Some(base) => (base, true),
            None => (self.postgres_type()?, false),
        };
        if base == ColumnType::Interval && self.is_one_of(0, INTERVAL_UNITS) {
            return Err(SqlError::unsupported("a unit after the type INTERVAL")
                .hint("Write INTERVAL '7' DAY.")
                .at(self.at()));
        }
        if self.is("(") {
            let sizes = self.parenthesized(|parser| parser.list(Self::integer))?;
            base = sized(base, &sizes).map_err(|reason| SqlState::InvalidParameterValue.error(reason).at(at))?;
        }
        if matches!(base, ColumnType::Time(_) | ColumnType::Timestamp(_)) {
            match (self.choose(&[("with time zone", true), ("without time zone", false)]), base) {
                (Some(true), ColumnType::Timestamp(digits)) => {
                    (base, is_filemakers) = (ColumnType::TimestampTz(digits), false)
                }
                (Some(true), _) => return Err(SqlError::unsupported("the type TIME WITH TIME ZONE").at(at)),
                (zoned, _) => is_filemakers &= zoned.is_none(),
            }
        }
        Ok(TypeName { base, system: None, is_filemakers, brackets: self.brackets()?, at })
    }

    /// Without quotes, `char` is the ordinary type.
    fn system_type(&mut self) -> Option<System> {
        let name = self.source(0).trim_matches('"').to_ascii_lowercase();
        let Some(Type::System(system)) = Type::named_in_catalog(&name).filter(|_| !self.is("char")) else {
            return None;
        };
        self.advance();
        Some(system)
    }

    pub fn brackets(&mut self) -> Result<Option<Option<u32>>> {
        self.after("[", |parser| {
            let count = (!parser.is("]")).then(|| parser.integer()).transpose()?;
            parser.expect("]")?;
            Ok(count.map(|count| count.try_into().unwrap_or(0)))
        })
    }

    fn postgres_type(&mut self) -> Result<ColumnType> {
        if let Some(base) = self.choose(POSTGRES_TYPES) {
            return Ok(base);
        }
        let unknown = self.name()?;
        let known = FILEMAKER_TYPES.iter().chain(POSTGRES_TYPES).find(|(name, _)| unknown.name.is(name));
        known.map(|(_, base)| *base).ok_or_else(|| match UNSUPPORTED_TYPES.iter().any(|name| unknown.name.is(name)) {
            true => SqlError::unsupported(format!("the type {}", unknown.name)).at(unknown.at),
            false => {
                SqlState::UndefinedObject.error(format!("type \"{}\" does not exist", unknown.name)).at(unknown.at)
            }
        })
    }

    /// The type in `{fn CONVERT(x, SQL_VARCHAR)}`.
    pub fn odbc_type_name(&mut self) -> Result<TypeName> {
        let at = self.at();
        let written = self.name()?.name.as_str().to_ascii_lowercase();
        let name = match written.trim_start_matches("sql_").trim_start_matches("type_") {
            "char" | "wchar" | "wvarchar" | "longvarchar" => "varchar",
            "double" => "float8",
            "bit" => "boolean",
            name => name,
        };
        let find = |types: &[(&str, ColumnType)]| types.iter().find(|(known, _)| *known == name).map(|(_, base)| *base);
        let unknown = || SqlState::UndefinedObject.error(format!("type \"{written}\" does not exist")).at(at);
        let base = find(FILEMAKER_TYPES).or_else(|| find(POSTGRES_TYPES)).ok_or_else(unknown)?;
        Ok(TypeName { base, system: None, is_filemakers: find(FILEMAKER_TYPES).is_some(), brackets: None, at })
    }
}

fn sized(base: ColumnType, sizes: &[i64]) -> Result<ColumnType, String> {
    let fraction_digits = |digits: i64| Some(digits.min(6) as u8);
    Ok(match (base, sizes) {
        (ColumnType::Varchar(_), &[length @ 1..=MAX_LENGTH]) => ColumnType::Varchar(Some(length as u32)),
        (ColumnType::Char(_), &[length @ 1..=MAX_LENGTH]) => ColumnType::Char(length as u32),
        (ColumnType::Varchar(_) | ColumnType::Char(_), _) => {
            return Err(format!("a length must be from 1 to {MAX_LENGTH}"));
        }
        // FileMaker's guide declares precisions of thousands of digits for its one number type.
        (ColumnType::Number, &[precision] | &[precision, (0..)]) if precision > MAX_PRECISION.into() => {
            ColumnType::Number
        }
        (ColumnType::Number, &[precision @ (1..)]) => ColumnType::Decimal { precision: precision as u8, scale: 0 },
        (ColumnType::Number, &[precision @ (1..), scale @ (0..)]) if scale <= precision => {
            ColumnType::Decimal { precision: precision as u8, scale: scale as u8 }
        }
        (ColumnType::Number, _) => {
            return Err("a precision must be at least 1, and a scale from 0 to the precision".into());
        }
        (ColumnType::Double, [1..=24]) => ColumnType::Real,
        (ColumnType::Double, [25..=53]) => ColumnType::Double,
        (ColumnType::Time(_), &[digits @ (0..)]) => ColumnType::Time(fraction_digits(digits)),
        (ColumnType::Timestamp(_), &[digits @ (0..)]) => ColumnType::Timestamp(fraction_digits(digits)),
        (ColumnType::TimestampTz(_), &[digits @ (0..)]) => ColumnType::TimestampTz(fraction_digits(digits)),
        _ => return Err(format!("the type {} does not take this size", crate::Type::from(base))),
    })
}
