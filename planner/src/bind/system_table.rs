//! FileMaker's system tables, made from the statement's snapshot. Each table is its own one table occurrence.

use std::sync::Arc;

use fmgate_storage::{Column, ColumnType, Name, Object, Privilege, TableSchema};

use super::Binder;
use super::scope::ScopeTable;
use crate::access::{Access, holds};
use crate::error::{Result, SqlError};
use crate::relation::Rel;
use crate::scalar::Scalar;
use crate::syntax::ast::Path;
use crate::types::Type;

type Value = fn(&Row) -> Scalar;
type SystemColumn = (&'static str, Type, Value);

/// What one row describes.
struct Row<'a> {
    file: &'a Name,
    table: &'a TableSchema,
    column: Option<&'a Column>,
}

impl Row<'_> {
    fn of_column(&self, value: impl FnOnce(&Column) -> Scalar) -> Scalar {
        self.column.map_or_else(|| Scalar::null(Type::Unknown), value)
    }
}

const TABLE_NAME: Value = |row| Scalar::text(row.table.name.as_str());
const TABLE_ID: Value = |row| Scalar::int(row.table.id.0.into());
const MOD_COUNT: SystemColumn = ("ModCount", Type::Int8, |row| Scalar::int(row.table.mod_count as i64));
const FIELD_COLUMNS: &[SystemColumn] = &[
    ("FieldName", Type::Text, |row| row.of_column(|column| Scalar::text(column.name.as_str()))),
    ("FieldType", Type::Text, |row| row.of_column(|column| Scalar::text(field_type(column)))),
    ("FieldId", Type::Int8, |row| row.of_column(|column| Scalar::int(column.number().into()))),
    ("FieldClass", Type::Text, |_| Scalar::text("Normal")),
    ("FieldReps", Type::Int8, |row| row.of_column(|column| Scalar::int(column.repetitions.into()))),
    MOD_COUNT,
];

/// Each table's name, whether it has a row for each field, and its first columns.
const TABLES: &[(&str, bool, &[SystemColumn])] = &[
    (
        "FileMaker_Tables",
        false,
        &[
            ("TableName", Type::Text, TABLE_NAME),
            ("TableId", Type::Int8, TABLE_ID),
            ("BaseTableName", Type::Text, TABLE_NAME),
            ("BaseFileName", Type::Text, |row| Scalar::text(row.file.as_str())),
            MOD_COUNT,
        ],
    ),
    (
        "FileMaker_BaseTables",
        false,
        &[
            ("BaseTableName", Type::Text, TABLE_NAME),
            ("BaseTableId", Type::Int8, TABLE_ID),
            ("Source", Type::Text, |_| Scalar::text("<Internal>")),
            MOD_COUNT,
        ],
    ),
    ("FileMaker_Fields", true, &[("TableName", Type::Text, TABLE_NAME)]),
    ("FileMaker_BaseTableFields", true, &[("BaseTableName", Type::Text, TABLE_NAME)]),
];

/// Whether a name is that of a system table, FileMaker's or PostgreSQL's.
pub(crate) fn exists(path: &Path) -> bool {
    TABLES.iter().any(|(known, ..)| path.last.name.is(known)) || crate::catalog::find_table(path).is_some()
}

/// As in `varchar[9]` or `global decimal`.
fn field_type(column: &Column) -> String {
    let ty = Type::from(column.data_type);
    let name = match column.data_type {
        ColumnType::Date => "date",
        ColumnType::Time(_) | ColumnType::Interval => "time",
        ColumnType::Bytea | ColumnType::Container => "binary",
        _ if ty.is_text() => "varchar",
        _ if ty.is_dated() => "timestamp",
        _ => "decimal",
    };
    let repetitions = if column.repetitions > 1 { format!("[{}]", column.repetitions) } else { String::new() };
    format!("{}{name}{repetitions}", if column.global { "global " } else { "" })
}

impl Binder<'_> {
    pub(super) fn system_table(&mut self, name: &Name) -> Result<(Rel, ScopeTable)> {
        let found = TABLES.iter().find(|(known, ..)| name.is(known));
        let (name, lists_fields, first) = *found.ok_or_else(|| SqlError::internal("not a system table"))?;
        let definition = [first, if lists_fields { FIELD_COLUMNS } else { &[] }].concat();
        let mut tables = Vec::new();
        for object in self.snapshot.relations(self.context.database) {
            if let Object::Table(id) = object {
                tables.push(Arc::clone(self.snapshot.table(*id)?.schema()));
            }
        }
        // As in FileMaker, an account sees only the tables that it can read.
        let latest = self.snapshot.latest();
        let access = Access::of(&latest, self.context)?;
        tables.retain(|table| holds(access.account, access.details(table.id, self.snapshot), Privilege::Select));
        tables.sort_by_key(|table| table.id);
        let mut rows = Vec::new();
        for table in &tables {
            let columns = if lists_fields { table.columns.iter().map(Some).collect() } else { vec![None] };
            for column in columns {
                let row = Row { file: &self.context.database_name, table, column };
                rows.push(definition.iter().map(|(.., value)| value(&row)).collect());
            }
        }
        let columns: Vec<_> = definition.iter().map(|(name, ty, _)| (Name::from(*name), *ty)).collect();
        Ok(self.constant_rows(&columns, rows)?.into_table(Some(name.into())))
    }
}
