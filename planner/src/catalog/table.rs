//! How a system table is declared, and how its rows become a batch.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringViewArray};
use fmgate_storage::Name;

use super::{Catalog, INFORMATION_SCHEMA, PG_CATALOG, activity, information_schema, objects, server_objects, unused};
use crate::bind::Value;
use crate::context::{Context, Dialect, Locale};
use crate::error::Result;
use crate::functions::cast::convert_array;
use crate::syntax::ast::Path;
use crate::types::Type;
use crate::values::array_text;

/// Each value in PostgreSQL's text form.
pub(super) type Row = Vec<Option<String>>;

pub(crate) struct SystemTable {
    pub name: &'static str,
    pub(super) oid: u32,
    /// `name type` for each column. One that is the same in every row ends in `=value`, or in `?` for NULL.
    pub(super) columns: &'static str,
    /// The values of the other columns.
    pub(super) rows: fn(&Catalog, &Context) -> Vec<Row>,
}

pub(crate) struct SystemColumn {
    pub name: &'static str,
    pub ty: Type,
    constant: Option<Option<&'static str>>,
}

/// A column's values.
pub(crate) enum Contents {
    Constant(Value),
    Varying(ArrayRef),
}

impl SystemTable {
    pub fn columns(&self) -> impl Iterator<Item = SystemColumn> {
        self.columns.split(',').map(str::trim).map(|column| {
            let (column, constant) = match (column.split_once('='), column.strip_suffix('?')) {
                (Some((column, value)), _) => (column, Some(Some(if value == "comma" { "," } else { value }))),
                (_, Some(column)) => (column, Some(None)),
                _ => (column, None),
            };
            let (name, ty) = column.split_once(' ').unwrap_or((column, "name"));
            SystemColumn { name, ty: Type::named_in_catalog(ty).unwrap_or(Type::Unknown), constant }
        })
    }

    /// The number of rows, and each column's values.
    pub fn read(&self, catalog: &Catalog, context: &Context) -> Result<(usize, Vec<Contents>)> {
        let (rows, locale) = ((self.rows)(catalog, context), Locale::default().in_dialect(Dialect::Postgres));
        let mut places = 0..;
        let contents = |column: SystemColumn| match column.constant {
            Some(None) => Ok(Contents::Constant(Value::null(column.ty))),
            Some(Some(text)) => Value::from_text(text, column.ty, &locale).map(Contents::Constant),
            None => {
                let place = places.next().unwrap_or(0);
                let texts: StringViewArray = rows.iter().map(|row| row[place].as_deref()).collect();
                convert_array(Arc::new(texts), Type::Text, column.ty, &locale).map(Contents::Varying)
            }
        };
        Ok((rows.len(), self.columns().map(contents).collect::<Result<_>>()?))
    }
}

/// Every system table, with the OID of its schema.
pub(super) fn all() -> impl Iterator<Item = (u32, &'static SystemTable)> {
    let own = [objects::TABLES, server_objects::TABLES, activity::TABLES, unused::TABLES].into_iter().flatten();
    own.map(|table| (PG_CATALOG, table))
        .chain(information_schema::TABLES.iter().map(|table| (INFORMATION_SCHEMA, table)))
}

/// The system table that a name stands for.
pub(crate) fn find_table(path: &Path) -> Option<&'static SystemTable> {
    let namespace = match path.qualifiers.last() {
        Some(schema) if schema.name.is("information_schema") => INFORMATION_SCHEMA,
        Some(schema) if !schema.name.is("pg_catalog") => return None,
        _ if path.last.name.as_str().get(..3).is_some_and(|start| start.eq_ignore_ascii_case("pg_")) => PG_CATALOG,
        _ => return None,
    };
    all().find(|(own, table)| *own == namespace && path.last.name.is(table.name)).map(|(_, table)| table)
}

/// A value of a system table.
pub(super) trait Cell {
    fn text(&self) -> Option<String>;
}

macro_rules! displayed {
    ($($rust:ty),*) => {$(
        impl Cell for $rust {
            fn text(&self) -> Option<String> {
                Some(self.to_string())
            }
        }
    )*};
}

displayed!(bool, i16, i32, i64, u16, u32, u64, usize, str, String, Name);

impl<T: Cell + ?Sized> Cell for &T {
    fn text(&self) -> Option<String> {
        T::text(self)
    }
}

impl<T: Cell> Cell for Option<T> {
    fn text(&self) -> Option<String> {
        self.as_ref()?.text()
    }
}

impl<T: Cell> Cell for Vec<T> {
    fn text(&self) -> Option<String> {
        let mut text = Vec::new();
        for element in self.iter().filter_map(Cell::text) {
            text.extend((!text.is_empty()).then_some(b','));
            array_text::write_element(element.as_bytes(), &mut text);
        }
        Some(format!("{{{}}}", String::from_utf8_lossy(&text)))
    }
}

macro_rules! row {
    ($($value:expr),* $(,)?) => {
        vec![$($crate::catalog::table::Cell::text(&$value)),*]
    };
}

pub(super) use row;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_column_has_a_type_and_every_table_its_own_oid() {
        for (_, table) in all() {
            assert!(table.columns().all(|column| column.ty != Type::Unknown), "{}", table.name);
            assert_eq!(all().filter(|(_, other)| other.oid == table.oid).count(), 1, "{}", table.name);
        }
    }
}
