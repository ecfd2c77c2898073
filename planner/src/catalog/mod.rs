//! `pg_catalog` and `information_schema`, derived from a statement's snapshot.
//!
//! A [`Catalog`] is the snapshot as PostgreSQL would describe it: relations with OIDs, attributes with type OIDs. The
//! system tables are rows made from it, and the system functions look things up in it. Both then go through the same
//! planner as any other table or function.

mod activity;
mod definitions;
pub(crate) mod functions;
mod information_schema;
pub(crate) mod names;
mod objects;
mod privileges;
mod server_objects;
mod table;
pub(crate) mod types;
mod unused;

use std::collections::BTreeMap;
use std::sync::Arc;

use fmgate_storage::{
    Account, AccountId, Column, ColumnId, ColumnType, Database, Details, ForeignKey, Index, Name, Object, Snapshot,
    TableId, TableSchema, TableView, View,
};

pub(crate) use self::table::{Contents, SystemTable, find_table};
use crate::access::Access;
use crate::context::{Context, Server};
use crate::error::Result;
use crate::types::Type;

/// The OIDs below this are PostgreSQL's own.
const FIRST_USER_OID: u32 = 16_384;
const ADMIN_OID: u32 = 10;

const PG_CATALOG: u32 = 11;
const PUBLIC: u32 = 2200;
const INFORMATION_SCHEMA: u32 = 13_000;
const TEMPORARY: u32 = 13_001;
const NAMESPACES: [(u32, &str); 4] = [
    (PG_CATALOG, "pg_catalog"),
    (PUBLIC, "public"),
    (INFORMATION_SCHEMA, "information_schema"),
    (TEMPORARY, "pg_temp"),
];

/// The OID of a table, view, index or constraint. It never changes.
pub fn relation_oid(id: TableId) -> u32 {
    id.0 + FIRST_USER_OID
}

fn account_oid(id: AccountId) -> u32 {
    if id == AccountId::ADMIN { ADMIN_OID } else { id.0 + FIRST_USER_OID }
}

fn database_oid(database: &Database) -> u32 {
    database.id.0 + FIRST_USER_OID
}

fn namespace_name(oid: u32) -> Option<&'static str> {
    NAMESPACES.iter().find(|(known, _)| *known == oid).map(|(_, name)| *name)
}

/// One database, as one connection sees it during one statement.
pub(crate) struct Catalog {
    snapshot: Snapshot,
    /// Where privileges are judged.
    latest: Snapshot,
    database: Database,
    /// As it was when the statement was bound, whatever the snapshot.
    account: Account,
    searches_public: bool,
    relations: BTreeMap<u32, Relation>,
    /// The table of each foreign key.
    foreign_keys: BTreeMap<u32, u32>,
    server: Arc<dyn Server>,
}

struct Relation {
    oid: u32,
    namespace: u32,
    name: Name,
    kind: Kind,
    details: Details,
}

enum Kind {
    Table(TableView),
    View(View),
    Index(Arc<TableSchema>, Index),
    System(&'static SystemTable),
}

struct Attribute {
    number: u32,
    name: Name,
    type_oid: u32,
    modifier: i32,
    not_null: bool,
    default: Option<String>,
}

/// A primary key, a UNIQUE or a foreign key.
struct Constraint<'a> {
    oid: u32,
    name: &'a Name,
    relation: &'a Relation,
    table: &'a TableSchema,
    columns: &'a [ColumnId],
    /// PostgreSQL's letter, and the standard's words.
    kind: (&'static str, &'static str),
    /// For a foreign key, the parent and its unique index too.
    reference: Option<(&'a ForeignKey, &'a Relation, &'a Index)>,
}

impl Attribute {
    fn of(column: &Column) -> Self {
        let ty = Type::from(column.data_type);
        let modifier = match column.data_type {
            ColumnType::Time(digits) | ColumnType::Timestamp(digits) | ColumnType::TimestampTz(digits) => {
                digits.map_or(-1, i32::from)
            }
            _ => ty.modifier(),
        };
        let default = column.default.as_ref().map(|default| default.text.clone());
        let (number, name) = (column.number(), column.name.clone());
        Self { number, name, type_oid: ty.oid(), modifier, not_null: column.not_null, default }
    }

    fn plain(number: u32, name: Name, (type_oid, modifier): (u32, i32)) -> Self {
        Self { number, name, type_oid, modifier, not_null: false, default: None }
    }
}

impl Relation {
    fn schema_name(&self) -> &'static str {
        namespace_name(self.namespace).unwrap_or_default()
    }

    fn table(&self) -> Option<&TableSchema> {
        if let Kind::Table(view) = &self.kind { Some(view.schema()) } else { None }
    }

    fn attributes(&self) -> Vec<Attribute> {
        match &self.kind {
            Kind::Table(view) => view.schema().columns.iter().map(Attribute::of).collect(),
            Kind::View(view) => (1..)
                .zip(view.columns.iter().zip(&view.types))
                .map(|(number, (name, ty))| Attribute::plain(number, name.clone(), *ty))
                .collect(),
            Kind::Index(table, index) => (1..)
                .zip(index.columns.iter().filter_map(|id| table.column(*id).ok()).map(Attribute::of))
                .map(|(number, column)| Attribute::plain(number, column.name, (column.type_oid, column.modifier)))
                .collect(),
            Kind::System(table) => (1..)
                .zip(table.columns())
                .map(|(number, column)| Attribute::plain(number, column.name.into(), (column.ty.oid(), -1)))
                .collect(),
        }
    }
}

impl Catalog {
    pub fn new(snapshot: &Snapshot, context: &Context) -> Result<Self> {
        let latest = snapshot.latest();
        let access = Access::of(&latest, context)?;
        let mut relations = Vec::new();
        for (database, namespace) in [(context.database, PUBLIC), (context.temporary, TEMPORARY)] {
            let mut add = |id, name: &Name, kind, details| {
                relations.push(Relation { oid: relation_oid(id), namespace, name: name.clone(), kind, details });
            };
            for object in snapshot.relations(database) {
                match object {
                    Object::View(view) => {
                        add(view.id, &view.name, Kind::View(view.clone()), access.details(view.id, snapshot).clone())
                    }
                    Object::Table(id) => {
                        let (view, details) = (snapshot.table(*id)?, access.details(*id, snapshot));
                        let table = Arc::clone(view.schema());
                        for index in &table.indexes {
                            let details = Details { owner: details.owner, ..snapshot.details(index.id).clone() };
                            add(index.id, &index.name, Kind::Index(Arc::clone(&table), index.clone()), details);
                        }
                        add(*id, &table.name, Kind::Table(view), details.clone());
                    }
                    _ => {}
                }
            }
        }
        relations.extend(table::all().map(|(namespace, table)| Relation {
            oid: table.oid,
            namespace,
            name: table.name.into(),
            kind: Kind::System(table),
            details: Details::readable_by_all(),
        }));
        let foreign_keys = relations.iter().flat_map(|relation| {
            relation
                .table()
                .into_iter()
                .flat_map(|table| &table.foreign_keys)
                .map(|key| (relation_oid(key.id), relation.oid))
        });
        Ok(Self {
            snapshot: snapshot.clone(),
            database: access.database.clone(),
            account: access.account.clone(),
            searches_public: context.searches_public,
            foreign_keys: foreign_keys.collect(),
            relations: relations.into_iter().map(|relation| (relation.oid, relation)).collect(),
            server: context.connection.server(),
            latest,
        })
    }

    fn relation(&self, oid: i64) -> Option<&Relation> {
        self.relations.get(&oid.try_into().ok()?)
    }

    fn account_with_oid(&self, oid: i64) -> Option<&Account> {
        self.latest.accounts().find(|account| i64::from(account_oid(account.id)) == oid)
    }

    fn account_name(&self, id: AccountId) -> &str {
        self.latest.account(id).or_else(|| self.snapshot.account(id)).map_or("unknown", |account| account.name.as_str())
    }

    /// The schemas that an unqualified name is looked for in, in order.
    fn search_path(&self) -> impl Iterator<Item = u32> + use<> {
        [TEMPORARY, PG_CATALOG].into_iter().chain(self.searches_public.then_some(PUBLIC))
    }

    fn has_temporary_tables(&self) -> bool {
        self.relations.values().any(|relation| relation.namespace == TEMPORARY)
    }

    fn is_visible(&self, relation: &Relation) -> bool {
        let hides = |other: &Relation| other.namespace == TEMPORARY && other.name == relation.name;
        match relation.namespace {
            PUBLIC => self.searches_public && !self.relations.values().any(hides),
            namespace => namespace != INFORMATION_SCHEMA,
        }
    }

    fn constraints_of<'a>(&'a self, relation: &'a Relation) -> Vec<Constraint<'a>> {
        let Some(table) = relation.table() else { return Vec::new() };
        let key = |index: &'a Index| {
            let kind = match index.kind {
                fmgate_storage::IndexKind::PrimaryKey => ("p", "PRIMARY KEY"),
                fmgate_storage::IndexKind::Unique => ("u", "UNIQUE"),
                _ => return None,
            };
            let (oid, name, columns) = (relation_oid(index.id), &index.name, &index.columns);
            Some(Constraint { oid, name, relation, table, columns, kind, reference: None })
        };
        let foreign = |key: &'a ForeignKey| {
            let parent = self.relations.get(&relation_oid(key.parent))?;
            let index = parent
                .table()?
                .indexes
                .iter()
                .find(|index| index.is_unique() && index.columns == key.parent_columns)?;
            let (oid, name, columns, reference) =
                (relation_oid(key.id), &key.name, &key.columns, Some((key, parent, index)));
            Some(Constraint { oid, name, relation, table, columns, kind: ("f", "FOREIGN KEY"), reference })
        };
        table.indexes.iter().filter_map(key).chain(table.foreign_keys.iter().filter_map(foreign)).collect()
    }

    fn constraints(&self) -> impl Iterator<Item = Constraint<'_>> {
        self.relations.values().flat_map(|relation| self.constraints_of(relation))
    }
}

/// These columns of a table.
fn columns_of<'a>(table: &'a TableSchema, ids: &'a [ColumnId]) -> impl Iterator<Item = &'a Column> {
    ids.iter().filter_map(|id| table.column(*id).ok())
}
