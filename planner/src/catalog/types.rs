//! PostgreSQL's types, as far as a value here can have them.

use crate::types::{DecimalType, System, Type};

/// A row of `pg_type`. Its arrays are named after it, with `_` in front.
pub(crate) struct PgType {
    pub ty: Type,
    pub oid: u32,
    /// 0 if it has no arrays.
    pub array_oid: u32,
    pub name: &'static str,
    /// As `format_type` and messages spell it.
    pub sql_name: &'static str,
    /// -1 if it varies.
    pub length: i16,
    /// The letters of its category, its alignment and its storage.
    pub(super) traits: &'static str,
}

const fn pg(
    ty: Type,
    (oid, array_oid): (u32, u32),
    names: [&'static str; 2],
    length: i16,
    traits: &'static str,
) -> PgType {
    PgType { ty, oid, array_oid, name: names[0], sql_name: names[1], length, traits }
}

pub(crate) const TYPES: &[PgType] = &[
    pg(Type::Bool, (16, 1000), ["bool", "boolean"], 1, "Bcp"),
    pg(Type::Bytea, (17, 1001), ["bytea"; 2], -1, "Uix"),
    pg(Type::System(System::Byte), (18, 1002), ["char", "\"char\""], 1, "Zcp"),
    pg(Type::System(System::Name), (19, 1003), ["name"; 2], 64, "Scp"),
    pg(Type::Int8, (20, 1016), ["int8", "bigint"], 8, "Ndp"),
    pg(Type::Int2, (21, 1005), ["int2", "smallint"], 2, "Nsp"),
    pg(Type::System(System::Int2Vector), (22, 0), ["int2vector"; 2], -1, "Aip"),
    pg(Type::Int4, (23, 1007), ["int4", "integer"], 4, "Nip"),
    pg(Type::System(System::RegProc), (24, 1008), ["regproc"; 2], 4, "Nip"),
    pg(Type::Text, (25, 1009), ["text"; 2], -1, "Six"),
    pg(Type::System(System::Oid), (26, 1028), ["oid"; 2], 4, "Nip"),
    pg(Type::System(System::Tid), (27, 1010), ["tid"; 2], 6, "Usp"),
    pg(Type::System(System::Xid), (28, 1011), ["xid"; 2], 4, "Uip"),
    pg(Type::System(System::OidVector), (30, 0), ["oidvector"; 2], -1, "Aip"),
    pg(Type::System(System::Json), (114, 199), ["json"; 2], -1, "Uix"),
    pg(Type::System(System::NodeTree), (194, 0), ["pg_node_tree"; 2], -1, "Zix"),
    pg(Type::Float4, (700, 1021), ["float4", "real"], 4, "Nip"),
    pg(Type::Float8, (701, 1022), ["float8", "double precision"], 8, "Ndp"),
    pg(Type::Unknown, (705, 0), ["unknown"; 2], -2, "Xcp"),
    pg(Type::System(System::AclItem), (1033, 1034), ["aclitem"; 2], 12, "Uip"),
    pg(Type::Char(0), (1042, 1014), ["bpchar", "character"], -1, "Six"),
    pg(Type::Varchar(None), (1043, 1015), ["varchar", "character varying"], -1, "Six"),
    pg(Type::Date, (1082, 1182), ["date"; 2], 4, "Dip"),
    pg(Type::Time, (1083, 1183), ["time", "time without time zone"], 8, "Ddp"),
    pg(Type::Timestamp, (1114, 1115), ["timestamp", "timestamp without time zone"], 8, "Ddp"),
    pg(Type::TimestampTz, (1184, 1185), ["timestamptz", "timestamp with time zone"], 8, "Ddp"),
    pg(Type::Interval, (1186, 1187), ["interval"; 2], 16, "Tdp"),
    pg(Type::Decimal(DecimalType::WIDE), (1700, 1231), ["numeric"; 2], -1, "Nim"),
    pg(Type::System(System::RegClass), (2205, 2210), ["regclass"; 2], 4, "Nip"),
    pg(Type::System(System::RegType), (2206, 2211), ["regtype"; 2], 4, "Nip"),
    pg(Type::System(System::Entry), (2249, 2287), ["record"; 2], -1, "Pdx"),
    pg(Type::System(System::RegNamespace), (4089, 4090), ["regnamespace"; 2], 4, "Nip"),
    pg(Type::System(System::RegRole), (4096, 4097), ["regrole"; 2], 4, "Nip"),
];

/// The type with this OID, or the element of the array type with it, and which of the two.
pub(crate) fn with_oid(oid: u32) -> Option<(&'static PgType, bool)> {
    TYPES
        .iter()
        .find(|known| oid != 0 && [known.oid, known.array_oid].contains(&oid))
        .map(|known| (known, known.oid != oid))
}

/// The functions that read and write a type, in text and in binary.
pub(super) const ROLES: [&str; 4] = ["in", "out", "recv", "send"];
/// Clients tell an array by the name of its receive function, and never by that function's OID.
const FIRST_FUNCTION_OID: u32 = 14_000;

impl PgType {
    /// The OIDs of its functions, in the order of [`ROLES`]. All arrays share theirs.
    pub(super) fn functions(&self, is_array: bool) -> [u32; 4] {
        let place = if is_array { TYPES.len() } else { TYPES.iter().take_while(|other| other.oid != self.oid).count() };
        [0, 1, 2, 3].map(|role| FIRST_FUNCTION_OID + 4 * place as u32 + role)
    }

    pub(super) fn collation(&self) -> u32 {
        match self.ty {
            Type::System(System::Name) => 950,
            Type::Text | Type::Varchar(_) | Type::Char(_) | Type::System(System::NodeTree) => 100,
            _ => 0,
        }
    }

    /// Its length, whether it is passed by value, its category, its alignment and its storage.
    pub(super) fn layout(&self, is_array: bool) -> (i16, bool, &'static str, &'static str, &'static str) {
        let (category, alignment, storage) = (&self.traits[..1], &self.traits[1..2], &self.traits[2..]);
        match is_array {
            true => (-1, false, "A", if alignment == "d" { "d" } else { "i" }, "x"),
            false => (self.length, [1, 2, 4, 8].contains(&self.length), category, alignment, storage),
        }
    }
}

/// Each type's functions, with their OIDs.
pub(super) fn functions() -> impl Iterator<Item = (u32, String)> {
    let stem = |known: &PgType| {
        let has_gap = known.ty.is_temporal() || ["numeric", "json", "pg_node_tree", "record"].contains(&known.name);
        format!("{}{}", known.name, if has_gap { "_" } else { "" })
    };
    let stems = TYPES.iter().map(stem).chain(["array_".to_owned()]);
    (FIRST_FUNCTION_OID..).zip(stems.flat_map(|stem| ROLES.map(|role| format!("{stem}{role}"))))
}

/// A type as it is declared, with the length or precision that `modifier` holds.
pub(super) fn format_type(oid: i64, modifier: Option<i64>) -> String {
    let Some((known, is_array)) = u32::try_from(oid).ok().and_then(with_oid) else {
        return if oid == 0 { "-" } else { "???" }.to_owned();
    };
    let name = match (known.ty, modifier) {
        (Type::Char(_), Some(..0)) => known.name.to_owned(),
        (Type::Char(_) | Type::Varchar(_), Some(modifier @ 4..)) => format!("{}({})", known.sql_name, modifier - 4),
        (Type::Decimal(_), Some(modifier @ 4..)) => {
            format!("numeric({},{})", (modifier - 4) >> 16, (modifier - 4) & 0xffff)
        }
        (Type::Time | Type::Timestamp | Type::TimestampTz, Some(digits @ 0..)) => {
            known.sql_name.replacen(' ', &format!("({digits}) "), 1)
        }
        _ => known.sql_name.to_owned(),
    };
    name + if is_array { "[]" } else { "" }
}
