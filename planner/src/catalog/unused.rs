//! The tables of `pg_catalog` for kinds of objects that fmgate does not have. Clients still join them.

use super::table::SystemTable;

const fn empty(name: &'static str, oid: u32, columns: &'static str) -> SystemTable {
    SystemTable { name, oid, columns, rows: |_, _| Vec::new() }
}

pub(super) const TABLES: &[SystemTable] = &[
    empty("pg_auth_members", 1261, "roleid oid, member oid, grantor oid, admin_option bool"),
    empty(
        "pg_depend",
        2608,
        "classid oid, objid oid, objsubid int4, refclassid oid, refobjid oid, refobjsubid int4, deptype char",
    ),
    empty("pg_enum", 3501, "oid oid, enumtypid oid, enumsortorder float4, enumlabel"),
    empty(
        "pg_event_trigger",
        3466,
        "oid oid, evtname, evtevent, evtowner oid, evtfoid oid, evtenabled char, evttags _text",
    ),
    empty(
        "pg_extension",
        3079,
        "oid oid, extname, extowner oid, extnamespace oid, extrelocatable bool, extversion text, extconfig _oid,
        extcondition _text",
    ),
    empty(
        "pg_foreign_data_wrapper",
        2328,
        "oid oid, fdwname, fdwowner oid, fdwhandler oid, fdwvalidator oid, fdwacl _aclitem, fdwoptions _text",
    ),
    empty(
        "pg_foreign_server",
        1417,
        "oid oid, srvname, srvowner oid, srvfdw oid, srvtype text, srvversion text, srvacl _aclitem, srvoptions _text",
    ),
    empty("pg_foreign_table", 3118, "ftrelid oid, ftserver oid, ftoptions _text"),
    empty("pg_inherits", 2611, "inhrelid oid, inhparent oid, inhseqno int4, inhdetachpending bool"),
    empty(
        "pg_language",
        2612,
        "oid oid, lanname, lanowner oid, lanispl bool, lanpltrusted bool, lanplcallfoid oid, laninline oid,
        lanvalidator oid, lanacl _aclitem",
    ),
    empty(
        "pg_matviews",
        12038,
        "schemaname, matviewname, matviewowner, tablespace, hasindexes bool, ispopulated bool, definition text",
    ),
    empty(
        "pg_partitioned_table",
        3350,
        "partrelid oid, partstrat char, partnatts int2, partdefid oid, partattrs int2vector, partclass oidvector,
        partcollation oidvector, partexprs pg_node_tree",
    ),
    empty(
        "pg_policies",
        12_018,
        "schemaname, tablename, policyname, permissive text, roles _name, cmd text, qual text, with_check text",
    ),
    empty(
        "pg_sequences",
        12_048,
        "schemaname, sequencename, sequenceowner, data_type regtype, start_value int8, min_value int8, max_value int8,
        increment_by int8, cycle bool, cache_size int8, last_value int8",
    ),
    empty("pg_available_extensions", 12_081, "name, default_version text, installed_version text, comment text"),
    empty("pg_user_mapping", 1418, "oid oid, umuser oid, umserver oid, umoptions _text"),
    empty(
        "pg_policy",
        3256,
        "oid oid, polname, polrelid oid, polcmd char, polpermissive bool, polroles _oid, polqual pg_node_tree,
        polwithcheck pg_node_tree",
    ),
    empty(
        "pg_publication",
        6104,
        "oid oid, pubname, pubowner oid, puballtables bool, pubinsert bool, pubupdate bool, pubdelete bool,
        pubtruncate bool, pubviaroot bool",
    ),
    empty("pg_publication_namespace", 6237, "oid oid, pnpubid oid, pnnspid oid"),
    empty("pg_publication_rel", 6106, "oid oid, prpubid oid, prrelid oid, prqual pg_node_tree, prattrs int2vector"),
    empty(
        "pg_range",
        3541,
        "rngtypid oid, rngsubtype oid, rngmultitypid oid, rngcollation oid, rngsubopc oid, rngcanonical regproc,
        rngsubdiff regproc",
    ),
    empty(
        "pg_rewrite",
        2618,
        "oid oid, rulename, ev_class oid, ev_type char, ev_enabled char, is_instead bool, ev_qual pg_node_tree,
        ev_action pg_node_tree",
    ),
    empty(
        "pg_sequence",
        2224,
        "seqrelid oid, seqtypid oid, seqstart int8, seqincrement int8, seqmax int8, seqmin int8, seqcache int8,
        seqcycle bool",
    ),
    empty(
        "pg_statistic_ext",
        3381,
        "oid oid, stxrelid oid, stxname, stxnamespace oid, stxowner oid, stxstattarget int4, stxkeys int2vector,
        stxkind _char, stxexprs pg_node_tree",
    ),
    empty(
        "pg_subscription",
        6100,
        "oid oid, subdbid oid, subskiplsn text, subname, subowner oid, subenabled bool, subbinary bool,
        substream bool, subtwophasestate char, subdisableonerr bool, subconninfo text, subslotname,
        subsynccommit text, subpublications _text",
    ),
    empty(
        "pg_trigger",
        2620,
        "oid oid, tgrelid oid, tgparentid oid, tgname, tgfoid oid, tgtype int2, tgenabled char, tgisinternal bool,
        tgconstrrelid oid, tgconstrindid oid, tgconstraint oid, tgdeferrable bool, tginitdeferred bool,
        tgnargs int2, tgattr int2vector, tgargs bytea, tgqual pg_node_tree, tgoldtable, tgnewtable",
    ),
];
