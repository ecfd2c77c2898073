//! The tables of `pg_catalog` that describe accounts and databases.

use fmgate_storage::Account;

use super::table::{SystemTable, row};
use super::{PUBLIC, account_oid, database_oid};

pub(super) const PG_DATABASE: u32 = 1262;

pub(super) const TABLES: &[SystemTable] = &[
    SystemTable {
        name: "pg_roles",
        oid: 12_000,
        columns: "rolname, rolsuper bool, rolinherit bool=t, rolcreaterole bool, rolcreatedb bool, rolcanlogin bool,
            rolreplication bool=f, rolconnlimit int4=-1, rolpassword text=********, rolvaliduntil timestamptz?,
            rolbypassrls bool=f, rolconfig _text, oid oid",
        rows: |catalog, _| {
            let role = |account: &Account| {
                let Account { name, is_superuser, may_log_in, settings, id, .. } = account;
                row![name, is_superuser, is_superuser, is_superuser, may_log_in, config(settings), account_oid(*id)]
            };
            catalog.snapshot.accounts().map(role).collect()
        },
    },
    SystemTable {
        name: "pg_user",
        oid: 12_014,
        columns: "usename, usesysid oid, usecreatedb bool, usesuper bool, userepl bool=f, usebypassrls bool=f,
            passwd text=********, valuntil timestamptz?, useconfig _text",
        rows: |catalog, _| {
            let user = |Account { name, id, is_superuser, settings, .. }: &Account| {
                row![name, account_oid(*id), is_superuser, is_superuser, config(settings)]
            };
            catalog.snapshot.accounts().filter(|account| account.may_log_in).map(user).collect()
        },
    },
    SystemTable {
        name: "pg_database",
        oid: PG_DATABASE,
        columns: "oid oid, datname, datdba oid=10, encoding int4=6, datlocprovider char=c, datistemplate bool=f,
            datallowconn bool=t, datconnlimit int4=-1, datfrozenxid xid=0, datminmxid xid=0, dattablespace oid=1663,
            datcollate text=C, datctype text=C.UTF-8, daticulocale text?, datcollversion text?, datacl _aclitem",
        rows: |catalog, _| {
            let database = |database| row![database_oid(database), database.name, catalog.database_acl(database)];
            catalog.snapshot.databases().map(database).collect()
        },
    },
    SystemTable {
        name: "pg_shdescription",
        oid: 2396,
        columns: "objoid oid, classoid oid=1262, description text",
        rows: |catalog, _| {
            catalog
                .snapshot
                .databases()
                .filter_map(|database| Some(row![database_oid(database), database.comment.as_ref()?]))
                .collect()
        },
    },
    SystemTable {
        name: "pg_db_role_setting",
        oid: 2964,
        columns: "setdatabase oid, setrole oid, setconfig _text",
        rows: |catalog, _| {
            let databases = catalog
                .snapshot
                .databases()
                .filter_map(|database| Some(row![database_oid(database), 0, config(&database.settings)?]));
            let accounts = catalog
                .snapshot
                .accounts()
                .filter_map(|account| Some(row![0, account_oid(account.id), config(&account.settings)?]));
            databases.chain(accounts).collect()
        },
    },
    SystemTable {
        name: "pg_default_acl",
        oid: 826,
        columns: "oid oid, defaclrole oid, defaclnamespace oid, defaclobjtype char=r, defaclacl _aclitem",
        rows: |catalog, _| {
            let defaults = catalog.database.future_grants.iter().filter(|(_, grants)| !grants.is_empty());
            defaults
                .map(|(creator, grants)| {
                    row![account_oid(*creator), account_oid(*creator), PUBLIC, catalog.acl(*creator, grants)]
                })
                .collect()
        },
    },
    SystemTable {
        name: "pg_tablespace",
        oid: 1213,
        columns: "oid oid, spcname, spcowner oid=10, spcacl _aclitem?, spcoptions _text?",
        rows: |_, _| vec![row![1663, "pg_default"]],
    },
];

fn config(settings: &[(String, String)]) -> Option<Vec<String>> {
    (!settings.is_empty()).then(|| settings.iter().map(|(name, value)| format!("{name}={value}")).collect())
}
