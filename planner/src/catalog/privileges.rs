//! Privileges as the catalogs and the `has_*_privilege` functions show them. `access` decides them.

use std::collections::BTreeMap;

use datafusion::arrow::array::ArrayRef;
use fmgate_storage::{Account, AccountId, Database, Grants, Privilege};

use super::functions::{CLASS, NAMESPACE, OID, ROLE, of_catalog};
use super::{Catalog, Kind, PUBLIC, Relation, database_oid};
use crate::access::{self, TABLE_PRIVILEGES, spelling};
use crate::error::{Result, SqlState};
use crate::functions::Param::Count;
use crate::functions::{Args, Function, Input, TEXT};
use crate::types::Type;

impl Catalog {
    /// One `grantee=letters/grantor` for each grantee.
    pub(super) fn acl(&self, grantor: AccountId, grants: &Grants) -> Vec<String> {
        let mut letters: BTreeMap<_, String> = BTreeMap::new();
        for (grantee, privilege) in grants {
            letters.entry(*grantee).or_default().push(spelling(*privilege).1);
        }
        let name = |id| match self.account_name(id) {
            name if name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') => name.to_owned(),
            name => format!("\"{}\"", name.replace('"', "\"\"")),
        };
        letters
            .into_iter()
            .map(|(grantee, letters)| format!("{}={letters}/{}", grantee.map(name).unwrap_or_default(), name(grantor)))
            .collect()
    }

    /// NULL stands for the owner's privileges alone.
    fn acl_with_owner(&self, owner: AccountId, all: &[Privilege], grants: &Grants) -> Option<Vec<String>> {
        let own = all.iter().map(|privilege| (Some(owner), *privilege)).collect();
        (!grants.is_empty()).then(|| [self.acl(owner, &own), self.acl(owner, grants)].concat())
    }

    pub(super) fn relation_acl(&self, relation: &Relation) -> Option<Vec<String>> {
        self.acl_with_owner(relation.details.owner, TABLE_PRIVILEGES, &relation.details.grants)
    }

    pub(super) fn database_acl(&self, database: &Database) -> Option<Vec<String>> {
        self.acl_with_owner(AccountId::ADMIN, access::DATABASE_PRIVILEGES, &database.grants)
    }
}

/// The forms of a function with and without the account in front.
macro_rules! for_any_account {
    ($($names:expr, [$($param:expr),*], $run:expr;)*) => {
        &[$(
            of_catalog($names, &[$($param),*], Type::Bool, $run).partial(),
            of_catalog($names, &[ROLE, $($param),*], Type::Bool, $run).partial(),
        )*]
    };
}

pub(crate) const FUNCTIONS: &[Function] = for_any_account! {
    &["has_table_privilege", "has_any_column_privilege"], [CLASS, TEXT], |args| ask(args, 2, on_relation);
    &["has_column_privilege"], [CLASS, TEXT, TEXT], |args| ask(args, 3, on_relation);
    &["has_column_privilege"], [CLASS, Count, TEXT], |args| ask(args, 3, on_relation);
    &["has_schema_privilege"], [NAMESPACE, TEXT], |args| ask(args, 2, on_schema);
    &["has_database_privilege"], [TEXT, TEXT], |args| {
        ask(args, 2, |catalog, account, name: &str, word| {
            let missing = || SqlState::InvalidCatalogName.error(format!("database \"{name}\" does not exist"));
            let database = catalog.latest.databases().find(|database| database.name.is(name)).ok_or_else(missing)?;
            on_database(account, database, word).map(Some)
        })
    };
    &["has_database_privilege"], [OID, TEXT], |args| {
        ask(args, 2, |catalog, account, oid: i64, word| {
            let database = catalog.latest.databases().find(|database| i64::from(database_oid(database)) == oid);
            database.map(|database| on_database(account, database, word)).transpose()
        })
    };
    &["pg_has_role"], [ROLE, TEXT], |args| {
        ask(args, 2, |_, account, role: i64, _| Ok(Some(account.is_superuser || i64::from(super::account_oid(account.id)) == role)))
    };
};

/// Whether an account holds any privilege of a list. The last `own` arguments start with the object and end with the list.
fn ask<'a, T: Input<'a> + Copy>(
    args: &'a Args,
    own: usize,
    holds: impl Fn(&Catalog, &Account, T, &str) -> Result<Option<bool>>,
) -> Result<ArrayRef> {
    let (catalog, first) = (args.catalog()?, args.arrays.len() - own);
    let accounts = (first > 0).then(|| args.values::<i64>(0)).transpose()?;
    let (objects, lists) = (args.values::<T>(first)?, args.values::<&str>(args.arrays.len() - 1)?);
    args.each_row(|row| {
        let account = accounts.as_ref().map_or(Some(&catalog.account), |oids| catalog.account_with_oid(oids.get(row)?));
        let (Some(account), Some(object), Some(list)) = (account, objects.get(row), lists.get(row)) else {
            return Ok(None);
        };
        let answers = list.split(',').map(|word| holds(catalog, account, object, &word.trim().to_uppercase()));
        Ok(answers.collect::<Result<Option<Vec<_>>>>()?.map(|answers| answers.contains(&true)))
    })
}

/// The privilege, and whether the right to pass it on is asked for.
fn privilege_named(word: &str, known: &[Privilege]) -> Result<(Privilege, bool)> {
    let plain = word.trim_end_matches(" WITH GRANT OPTION");
    let unknown = || SqlState::InvalidParameterValue.error(format!("unrecognized privilege type: \"{word}\""));
    Ok((*known.iter().find(|privilege| spelling(**privilege).0 == plain).ok_or_else(unknown)?, plain != word))
}

fn on_relation(catalog: &Catalog, account: &Account, oid: i64, word: &str) -> Result<Option<bool>> {
    let (privilege, to_grant) = privilege_named(word, TABLE_PRIVILEGES)?;
    Ok(catalog.relation(oid).map(|relation| match relation.kind {
        Kind::System(_) => privilege == Privilege::Select && !to_grant,
        _ if to_grant => access::owns(account, &relation.details),
        _ => access::holds(account, &relation.details, privilege),
    }))
}

fn on_database(account: &Account, database: &Database, word: &str) -> Result<bool> {
    let (privilege, to_grant) =
        privilege_named(if word.starts_with("TEMP") { "CONNECT" } else { word }, access::DATABASE_PRIVILEGES)?;
    Ok(if to_grant { account.is_superuser } else { access::holds_on_database(account, database, privilege) })
}

fn on_schema(catalog: &Catalog, account: &Account, oid: i64, word: &str) -> Result<Option<bool>> {
    Ok(Some(word == "USAGE" || on_database(account, &catalog.database, word)? && oid == i64::from(PUBLIC)))
}
