//! From names to OIDs and back: `regclass` and its kin, and quoting.

use std::borrow::Cow;

use super::{Catalog, NAMESPACES, Relation, account_oid, namespace_name, types};
use crate::error::{Result, SqlState};
use crate::syntax::{parse_path, parse_type_name};
use crate::types::System;

/// The words that PostgreSQL quotes as names, and that a name is commonly spelled like.
pub(super) const RESERVED_WORDS: &str = "all and any array as asc between bigint binary bit boolean both case cast char
    character check coalesce collate column constraint create cross current_date current_time current_timestamp
    current_user dec decimal default desc distinct do else end except exists extract false fetch float for foreign from
    full grant group having ilike in inner int integer intersect interval into is join lateral leading left like limit
    national natural none not null numeric offset on only or order out outer position precision primary real references
    returning right row select session_user similar smallint some table then time timestamp to trailing true union unique
    user using values varchar when where window with";

/// A name as it must be written in PostgreSQL's SQL.
pub(crate) fn quote_ident(name: &str) -> Cow<'_, str> {
    let is_plain = name.starts_with(|first: char| first.is_ascii_lowercase() || first == '_')
        && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_')
        && !RESERVED_WORDS.split_whitespace().any(|word| word == name);
    if is_plain { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")).into() }
}

impl Catalog {
    /// A relation's name, with its schema if it is asked for or needed.
    pub(super) fn relation_name(&self, relation: &Relation, qualified: bool) -> String {
        let name = quote_ident(relation.name.as_str());
        if qualified || !self.is_visible(relation) { format!("{}.{name}", relation.schema_name()) } else { name.into() }
    }

    /// An OID as its type shows it: by name, or as a number if nothing has it.
    pub(super) fn name_of(&self, kind: System, oid: i64) -> String {
        let name = match kind {
            _ if oid == 0 => Some("-".to_owned()),
            System::RegClass => self.relation(oid).map(|relation| self.relation_name(relation, false)),
            System::RegType => Some(types::format_type(oid, None)).filter(|name| name != "???"),
            System::RegProc => types::functions().find(|(own, _)| i64::from(*own) == oid).map(|(_, name)| name),
            System::RegNamespace => oid.try_into().ok().and_then(namespace_name).map(str::to_owned),
            _ => self.account_with_oid(oid).map(|account| quote_ident(account.name.as_str()).into()),
        };
        name.unwrap_or_else(|| oid.to_string())
    }

    pub(super) fn find_oid(&self, kind: System, text: &str) -> Option<u32> {
        if kind == System::RegType {
            return parse_type_name(text).ok().map(|name| name.ty().oid());
        }
        // A name that is given as a value need not be quoted, even if it has blanks in it.
        let path = parse_path(text).ok();
        let name = path.as_ref().map_or(text, |path| path.last.name.as_str());
        match kind {
            System::RegClass => {
                let schema = path.as_ref().and_then(|path| path.qualifiers.last());
                let mut namespaces = match schema {
                    Some(schema) => vec![self.find_oid(System::RegNamespace, schema.name.as_str())?].into_iter(),
                    None => self.search_path().collect::<Vec<_>>().into_iter(),
                };
                let within = |namespace| {
                    self.relations.values().find(|relation| relation.namespace == namespace && relation.name.is(name))
                };
                namespaces.find_map(within).map(|relation| relation.oid)
            }
            System::RegProc => types::functions().find(|(_, own)| own == name).map(|(oid, _)| oid),
            System::RegNamespace => {
                NAMESPACES.iter().find(|(_, own)| own.eq_ignore_ascii_case(name)).map(|(oid, _)| *oid)
            }
            _ => self
                .snapshot
                .accounts()
                .find(|account| account.name.is(name) || account.name.is(text))
                .map(|account| account_oid(account.id)),
        }
    }

    /// A name or a number, as a value of a `reg` type.
    pub(super) fn oid_of(&self, kind: System, text: &str) -> Result<u32> {
        let (state, noun) = match kind {
            System::RegClass => (SqlState::UndefinedTable, "relation"),
            System::RegType => (SqlState::UndefinedObject, "type"),
            System::RegProc => (SqlState::UndefinedFunction, "function"),
            System::RegNamespace => (SqlState::InvalidSchemaName, "schema"),
            _ => (SqlState::UndefinedObject, "role"),
        };
        let found = text.parse().ok().or((text == "-").then_some(0)).or_else(|| self.find_oid(kind, text));
        found.ok_or_else(|| state.error(format!("{noun} \"{}\" does not exist", crate::values::excerpt(text))))
    }
}
