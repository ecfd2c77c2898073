//! The tables of `pg_catalog` that describe a database's relations and types.

use fmgate_storage::{ColumnId, IndexKind, ReferentialAction, TableSchema};

use super::table::{Row, SystemTable, row};
use super::types::{self, PgType, TYPES};
use super::{
    Catalog, Kind, NAMESPACES, PG_CATALOG, PUBLIC, Relation, TEMPORARY, account_oid, columns_of, relation_oid,
};
use crate::access::{SECURITY_BARRIER, is_security_barrier};
use crate::types::{System, Type};

pub(super) const PG_CLASS: u32 = 1259;
const BTREE: u32 = 403;
/// An operator class has the OID of its type, plus this.
const FIRST_OPERATOR_CLASS: u32 = 10_000;

pub(super) const TABLES: &[SystemTable] = &[
    SystemTable {
        name: "pg_namespace",
        oid: 2615,
        columns: "oid oid, nspname, nspowner oid=10, nspacl _aclitem?",
        rows: |catalog, _| catalog.namespaces().map(|(oid, name)| row![oid, name]).collect(),
    },
    SystemTable {
        name: "pg_class",
        oid: PG_CLASS,
        // With no pages, a client that would scan ranges of them scans the table as a whole.
        columns: "oid oid, relname, relnamespace oid, reltype oid=0, reloftype oid=0, relowner oid, relam oid,
            relfilenode oid=0, reltablespace oid=0, relpages int4=0, reltuples float4, relallvisible int4=0,
            reltoastrelid oid=0, relhasindex bool, relisshared bool=f, relpersistence char, relkind char, relnatts int2,
            relchecks int2=0, relhasrules bool=f, relhastriggers bool, relhassubclass bool=f, relrowsecurity bool=f,
            relforcerowsecurity bool=f, relispopulated bool=t, relreplident char, relispartition bool=f, relrewrite oid=0,
            relfrozenxid xid=0, relminmxid xid=0, relacl _aclitem, reloptions _text, relpartbound pg_node_tree?",
        rows: |catalog, _| catalog.relations.values().map(|relation| class(catalog, relation)).collect(),
    },
    SystemTable {
        name: "pg_attribute",
        oid: 1249,
        columns: "attrelid oid, attname, atttypid oid, attstattarget int4=-1, attlen int2, attnum int2, attndims int4=0,
            attcacheoff int4=-1, atttypmod int4, attbyval bool, attalign char, attstorage char, attcompression char=,
            attnotnull bool, atthasdef bool, atthasmissing bool=f, attidentity char=, attgenerated char=,
            attisdropped bool=f, attislocal bool=t, attinhcount int4=0, attcollation oid, attacl _aclitem?,
            attoptions _text?, attfdwoptions _text?, attmissingval _text?",
        rows: |catalog, _| catalog.relations.values().flat_map(attributes).collect(),
    },
    SystemTable {
        name: "pg_attrdef",
        oid: 2604,
        columns: "oid oid, adrelid oid, adnum int2, adbin pg_node_tree",
        rows: |catalog, _| catalog.relations.values().flat_map(defaults).collect(),
    },
    SystemTable {
        name: "pg_index",
        oid: 2610,
        columns: "indexrelid oid, indrelid oid, indnatts int2, indnkeyatts int2, indisunique bool,
            indnullsnotdistinct bool=f, indisprimary bool, indisexclusion bool=f, indimmediate bool=t,
            indisclustered bool=f, indisvalid bool=t, indcheckxmin bool=f, indisready bool=t, indislive bool=t,
            indisreplident bool=f, indkey int2vector, indcollation oidvector, indclass oidvector, indoption int2vector,
            indexprs pg_node_tree?, indpred pg_node_tree?",
        rows: |catalog, _| catalog.relations.values().filter_map(index).collect(),
    },
    SystemTable {
        name: "pg_constraint",
        oid: 2606,
        columns: "oid oid, conname, connamespace oid, contype char, condeferrable bool=f, condeferred bool=f,
            convalidated bool=t, conrelid oid, contypid oid=0, conindid oid, conparentid oid=0, confrelid oid,
            confupdtype char, confdeltype char, confmatchtype char, conislocal bool=t, coninhcount int4=0,
            connoinherit bool=t, conkey _int2, confkey _int2, conpfeqop _oid?, conppeqop _oid?, conffeqop _oid?,
            confdelsetcols _int2?, conexclop _oid?, conbin pg_node_tree?",
        rows: |catalog, _| constraints(catalog),
    },
    SystemTable {
        name: "pg_description",
        oid: 2609,
        columns: "objoid oid, classoid oid=1259, objsubid int4, description text",
        rows: |catalog, _| {
            let comments = |relation: &Relation| {
                relation.details.comments.iter().map(|(number, text)| row![relation.oid, number, text]).collect::<Vec<_>>()
            };
            catalog.relations.values().flat_map(comments).collect()
        },
    },
    SystemTable {
        name: "pg_type",
        oid: 1247,
        columns: "oid oid, typname, typnamespace oid=11, typowner oid=10, typlen int2, typbyval bool, typtype char,
            typcategory char, typispreferred bool, typisdefined bool=t, typdelim char=comma, typrelid oid=0,
            typsubscript regproc=0, typelem oid, typarray oid, typinput regproc, typoutput regproc, typreceive regproc,
            typsend regproc, typmodin regproc=0, typmodout regproc=0, typanalyze regproc=0, typalign char, typstorage char,
            typnotnull bool=f, typbasetype oid=0, typtypmod int4=-1, typndims int4=0, typcollation oid,
            typdefaultbin pg_node_tree?, typdefault text?, typacl _aclitem?",
        rows: |_, _| {
            let arrays = TYPES.iter().filter(|known| known.array_oid != 0).map(|known| data_type(known, true));
            TYPES.iter().map(|known| data_type(known, false)).chain(arrays).collect()
        },
    },
    SystemTable {
        name: "pg_proc",
        oid: 1255,
        columns: "oid oid, proname, pronamespace oid=11, proowner oid=10, prolang oid=12, procost float4=1,
            prorows float4=0, provariadic oid=0, prosupport regproc=0, prokind char=f, prosecdef bool=f,
            proleakproof bool=f, proisstrict bool=t, proretset bool=f, provolatile char=i, proparallel char=s,
            pronargs int2=0, pronargdefaults int2=0, prorettype oid=705, proargtypes oidvector=, proallargtypes _oid?,
            proargmodes _char?, proargnames _text?, proargdefaults pg_node_tree?, protrftypes _oid?, prosrc text,
            probin text?, prosqlbody pg_node_tree?, proconfig _text?, proacl _aclitem?",
        rows: |_, _| types::functions().map(|(oid, name)| row![oid, name, name]).collect(),
    },
    SystemTable {
        name: "pg_am",
        oid: 2601,
        columns: "oid oid, amname, amhandler regproc=0, amtype char",
        rows: |_, _| vec![row![2, "arrow", "t"], row![BTREE, "btree", "i"]],
    },
    SystemTable {
        name: "pg_opclass",
        oid: 2616,
        columns: "oid oid, opcmethod oid=403, opcname, opcnamespace oid=11, opcowner oid=10, opcfamily oid=0,
            opcintype oid, opcdefault bool=t, opckeytype oid=0",
        rows: |_, _| {
            let class = |known: &PgType| row![FIRST_OPERATOR_CLASS + known.oid, format!("{}_ops", known.name), known.oid];
            TYPES.iter().filter(|known| !matches!(known.ty, Type::System(_) | Type::Unknown)).map(class).collect()
        },
    },
    SystemTable {
        name: "pg_collation",
        oid: 3456,
        columns: "oid oid, collname, collnamespace oid=11, collowner oid=10, collprovider char=c,
            collisdeterministic bool=t, collencoding int4=-1, collcollate text=C, collctype text=C, colliculocale text?,
            collversion text?",
        rows: |_, _| vec![row![100, "default"], row![950, "C"], row![951, "POSIX"]],
    },
    SystemTable {
        name: "pg_tables",
        oid: 12_033,
        columns: "schemaname, tablename, tableowner, tablespace?, hasindexes bool, hasrules bool=f, hastriggers bool,
            rowsecurity bool=f",
        rows: |catalog, _| {
            let table = |relation: &Relation| {
                let (table, owner) = (relation.table()?, catalog.account_name(relation.details.owner));
                Some(row![relation.schema_name(), relation.name, owner, !table.indexes.is_empty(), has_foreign_keys(table)])
            };
            catalog.relations.values().filter_map(table).collect()
        },
    },
    SystemTable {
        name: "pg_views",
        oid: 12_028,
        columns: "schemaname, viewname, viewowner, definition text",
        rows: |catalog, _| {
            let view = |relation: &Relation| {
                let owner = catalog.account_name(relation.details.owner);
                Some(row![relation.schema_name(), relation.name, owner, relation.view_definition()?])
            };
            catalog.relations.values().filter_map(view).collect()
        },
    },
    SystemTable {
        name: "pg_indexes",
        oid: 12_043,
        columns: "schemaname, tablename, indexname, tablespace?, indexdef text",
        rows: |catalog, _| {
            let index = |relation: &Relation| {
                let Kind::Index(table, _) = &relation.kind else { return None };
                Some(row![relation.schema_name(), table.name, relation.name, catalog.index_definition(relation, 0, false)])
            };
            catalog.relations.values().filter_map(index).collect()
        },
    },
    SystemTable {
        name: "pg_stat_user_tables",
        oid: 12_161,
        columns: "relid oid, schemaname, relname, seq_scan int8?, seq_tup_read int8?, idx_scan int8?, idx_tup_fetch int8?,
            n_tup_ins int8?, n_tup_upd int8?, n_tup_del int8?, n_tup_hot_upd int8?, n_live_tup int8, n_dead_tup int8?,
            n_mod_since_analyze int8?, n_ins_since_vacuum int8?, last_vacuum timestamptz?, last_autovacuum timestamptz?,
            last_analyze timestamptz?, last_autoanalyze timestamptz?, vacuum_count int8?, autovacuum_count int8?,
            analyze_count int8?, autoanalyze_count int8?",
        rows: |catalog, _| {
            let table = |relation: &Relation| {
                let Kind::Table(view) = &relation.kind else { return None };
                Some(row![relation.oid, relation.schema_name(), relation.name, view.row_count()])
            };
            catalog.relations.values().filter_map(table).collect()
        },
    },
];

impl Catalog {
    pub(super) fn namespaces(&self) -> impl Iterator<Item = (u32, &'static str)> {
        NAMESPACES.into_iter().filter(|(oid, _)| *oid != TEMPORARY || self.has_temporary_tables())
    }
}

/// PostgreSQL enforces foreign keys with triggers, and psql looks for the keys only where it is told of triggers.
fn has_foreign_keys(table: &TableSchema) -> bool {
    !table.foreign_keys.is_empty() || !table.referenced_by.is_empty()
}

fn class(catalog: &Catalog, relation: &Relation) -> Row {
    let (kind, method, rows, columns) = match &relation.kind {
        Kind::Table(view) => ("r", 2, view.row_count() as i64, view.schema().columns.len()),
        Kind::View(view) => ("v", 0, -1, view.columns.len()),
        Kind::Index(_, index) => ("i", BTREE, -1, index.columns.len()),
        Kind::System(table) => (
            if relation.namespace == PG_CATALOG && table.oid < 10_000 { "r" } else { "v" },
            0,
            -1,
            table.columns().count(),
        ),
    };
    row![
        relation.oid,
        relation.name,
        relation.namespace,
        account_oid(relation.details.owner),
        method,
        rows,
        relation.table().is_some_and(|table| !table.indexes.is_empty()),
        if relation.namespace == TEMPORARY { "t" } else { "p" },
        kind,
        columns,
        relation.table().is_some_and(has_foreign_keys),
        if kind == "r" && [PUBLIC, TEMPORARY].contains(&relation.namespace) { "d" } else { "n" },
        catalog.relation_acl(relation),
        matches!(&relation.kind, Kind::View(view) if is_security_barrier(view))
            .then(|| vec![format!("{SECURITY_BARRIER}=true")]),
    ]
}

fn attributes(relation: &Relation) -> Vec<Row> {
    let attribute = |column: super::Attribute| {
        let (ty, is_array) = types::with_oid(column.type_oid)?;
        let (length, by_value, _, alignment, storage) = ty.layout(is_array);
        let super::Attribute { number, name, type_oid, modifier, not_null, default } = column;
        Some(row![
            relation.oid,
            name,
            type_oid,
            length,
            number,
            modifier,
            by_value,
            alignment,
            storage,
            not_null,
            default.is_some(),
            ty.collation()
        ])
    };
    relation.attributes().into_iter().filter_map(attribute).collect()
}

fn defaults(relation: &Relation) -> Vec<Row> {
    let default = |column: &fmgate_storage::Column| {
        let oid = 1 << 31 | relation.oid << 14 | column.number();
        Some(row![oid, relation.oid, column.number(), column.default.as_ref()?.text])
    };
    relation.table().into_iter().flat_map(|table| &table.columns).filter_map(default).collect()
}

fn numbers(table: &TableSchema, ids: &[ColumnId]) -> Vec<u32> {
    columns_of(table, ids).map(fmgate_storage::Column::number).collect()
}

fn index(relation: &Relation) -> Option<Row> {
    let Kind::Index(table, index) = &relation.kind else { return None };
    let types: Vec<_> =
        relation.attributes().iter().filter_map(|column| Some(types::with_oid(column.type_oid)?.0)).collect();
    Some(row![
        relation.oid,
        relation_oid(table.id),
        types.len(),
        types.len(),
        index.is_unique(),
        index.kind == IndexKind::PrimaryKey,
        numbers(table, &index.columns),
        types.iter().map(|ty| ty.collation()).collect::<Vec<_>>(),
        types.iter().map(|ty| FIRST_OPERATOR_CLASS + ty.oid).collect::<Vec<_>>(),
        vec![0; types.len()],
    ])
}

/// PostgreSQL's letter for it, and the standard's words.
pub(super) fn action_names(action: ReferentialAction) -> (&'static str, &'static str) {
    match action {
        ReferentialAction::NoAction => ("a", "NO ACTION"),
        ReferentialAction::Restrict => ("r", "RESTRICT"),
        ReferentialAction::Cascade => ("c", "CASCADE"),
        ReferentialAction::SetNull => ("n", "SET NULL"),
    }
}

fn constraints(catalog: &Catalog) -> Vec<Row> {
    let constraint = |constraint: super::Constraint| {
        let reference = constraint.reference;
        row![
            constraint.oid,
            constraint.name,
            constraint.relation.namespace,
            constraint.kind.0,
            constraint.relation.oid,
            reference.map_or(constraint.oid, |(_, _, index)| relation_oid(index.id)),
            reference.map_or(0, |(_, parent, _)| parent.oid),
            reference.map_or(" ", |(key, ..)| action_names(key.on_update).0),
            reference.map_or(" ", |(key, ..)| action_names(key.on_delete).0),
            reference.map_or(" ", |_| "s"),
            numbers(constraint.table, constraint.columns),
            reference.and_then(|(key, parent, _)| Some(numbers(parent.table()?, &key.parent_columns))),
        ]
    };
    catalog.constraints().map(constraint).collect()
}

fn data_type(known: &PgType, is_array: bool) -> Row {
    let ((length, by_value, category, alignment, storage), [input, output, receive, send]) =
        (known.layout(is_array), known.functions(is_array));
    let element = match known.ty {
        _ if is_array => known.oid,
        Type::System(System::Name) => 18,
        Type::System(System::Int2Vector) => 21,
        Type::System(System::OidVector) => 26,
        _ => 0,
    };
    row![
        if is_array { known.array_oid } else { known.oid },
        format!("{}{}", if is_array { "_" } else { "" }, known.name),
        length,
        by_value,
        if ["P", "X"].contains(&&known.traits[..1]) { "p" } else { "b" },
        category,
        !is_array && ["bool", "text", "oid", "float8", "timestamptz", "interval"].contains(&known.name),
        element,
        if is_array { 0 } else { known.array_oid },
        input,
        output,
        receive,
        send,
        alignment,
        storage,
        known.collation(),
    ]
}
