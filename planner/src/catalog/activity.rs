//! The tables of `pg_catalog` that describe connections and the running server.

use chrono::DateTime;

use super::names::RESERVED_WORDS;
use super::table::{Row, SystemTable, row};
use super::{Catalog, account_oid, database_oid};
use crate::context::{Activity, Context};
use crate::values::Region;
use crate::values::calendar::Timestamp;

pub(super) const TABLES: &[SystemTable] = &[
    SystemTable {
        name: "pg_settings",
        oid: 12_104,
        columns: "name text, setting text, unit text, category text?, short_desc text?, extra_desc text?, context text,
            vartype text=string, source text?, min_val text?, max_val text?, enumvals _text?, boot_val text?,
            reset_val text, sourcefile text?, sourceline int4?, pending_restart bool=f",
        rows: |_, context| {
            let setting = |setting: crate::Setting| {
                row![setting.name, setting.value, setting.unit, if setting.is_fixed { "internal" } else { "user" }, setting.initial]
            };
            context.connection.settings().into_iter().map(setting).collect()
        },
    },
    SystemTable {
        name: "pg_stat_activity",
        oid: 12_222,
        columns: "datid oid, datname, pid int4, leader_pid int4?, usesysid oid, usename, application_name text,
            client_addr text, client_hostname text?, client_port int4, backend_start timestamptz, xact_start timestamptz,
            query_start timestamptz, state_change timestamptz, wait_event_type text?, wait_event text?, state text,
            backend_xid xid?, backend_xmin xid?, query_id int8?, query text, backend_type text=client backend",
        rows: |catalog, _| catalog.server.activity().iter().map(|activity| connection(catalog, activity)).collect(),
    },
    SystemTable {
        name: "pg_cursors",
        oid: 12_077,
        columns: "name text, statement text, is_holdable bool, is_binary bool?, is_scrollable bool?, creation_time timestamptz?",
        rows: |_, context| context.connection.cursors().iter().map(|(name, text, is_held)| row![name, text, is_held]).collect(),
    },
    SystemTable {
        name: "pg_prepared_statements",
        oid: 12_095,
        columns: "name text, statement text, prepare_time timestamptz?, parameter_types _regtype, from_sql bool?,
            generic_plans int8?, custom_plans int8?",
        rows: |_, context| context.connection.statements().iter().map(|(name, text, types)| row![name, text, types]).collect(),
    },
    SystemTable {
        name: "pg_timezone_names",
        oid: 12_126,
        columns: "name text, abbrev text, utc_offset interval, is_dst bool",
        rows: |_, context| Region::all().map(|zone| time_zone(zone, context)).collect(),
    },
    SystemTable {
        name: "pg_get_keywords",
        oid: 12_001,
        columns: "word text, catcode char=R, barelabel bool=f, catdesc text=reserved, baredesc text=requires AS",
        rows: |_, _| RESERVED_WORDS.split_whitespace().map(|word| row![word]).collect(),
    },
];

fn instant(micros: Option<i64>) -> Option<String> {
    Some(DateTime::from_timestamp_micros(micros?)?.format("%Y-%m-%d %H:%M:%S%.6f+00").to_string())
}

/// What a connection is doing is shown only to its own account and to superusers.
fn connection(catalog: &Catalog, activity: &Activity) -> Row {
    let shown = Some(activity).filter(|_| catalog.account.is_superuser || catalog.account.id == activity.account);
    let database = catalog.snapshot.databases().find(|database| database.id == activity.database);
    row![
        database.map(database_oid),
        database.map(|database| &database.name),
        activity.process_id,
        account_oid(activity.account),
        catalog.account_name(activity.account),
        activity.application,
        shown.map(|shown| shown.client.ip().to_string()),
        shown.map(|shown| shown.client.port()),
        instant(shown.map(|shown| shown.connected_at)),
        instant(shown.and_then(|shown| shown.transaction_start)),
        instant(shown.and_then(|shown| shown.query_start)),
        instant(shown.map(|shown| shown.state_change)),
        shown.map(|shown| shown.state),
        shown.map_or("<insufficient privilege>", Activity::query_without_secrets),
    ]
}

fn time_zone(zone: Region, context: &Context) -> Row {
    let now = zone.reading_at(Timestamp(context.statement_start));
    row![zone.name(), now.abbreviation, format!("{} seconds", now.offset), now.is_summer_time]
}
