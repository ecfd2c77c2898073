//! Column definitions.

use fmgate_storage::{Column, ColumnType, External, Fill, StoredSql, TableSchema};

use super::{Definer, check_length};
use crate::error::{Result, SqlError, SqlState};
use crate::syntax::ast::{ColumnDefinition, Expr, Ident, TypeName, WithText};

const MAX_COLUMNS: usize = 10_000;
/// FileMaker's limit.
const MAX_REPETITIONS: u32 = 32_000;

/// Checks a name for a new or renamed column.
pub(super) fn check_column_name(table: &TableSchema, name: &Ident) -> Result<()> {
    let name_text = check_length(name)?;
    let reason = match table.column_named(name_text.as_str()) {
        Some(_) => "already exists",
        None if name_text.is("rowid") || name_text.is("rowmodid") => "is a system column",
        None => return Ok(()),
    };
    Err(SqlState::DuplicateColumn
        .error(format!("column \"{name_text}\" of relation \"{}\" {reason}", table.name))
        .fm(12)
        .at(name.at))
}

pub(super) fn add_plain_column<'t>(table: &'t mut TableSchema, name: &Ident, ty: ColumnType) -> Result<&'t mut Column> {
    check_column_name(table, name)?;
    if table.columns.len() >= MAX_COLUMNS {
        return Err(SqlState::TooManyColumns
            .error(format!("a table can have at most {MAX_COLUMNS} columns"))
            .at(name.at));
    }
    Ok(table.add_column(name.name.clone(), ty))
}

/// EXTERNAL paths are never opened. They are still held to what FileMaker allows: relative, and going only down.
fn check_external(external: &External) -> Result<()> {
    let escapes = |path: &&String| {
        path.starts_with(['/', '~']) || path.contains([':', '\\']) || path.split('/').any(|part| part == "..")
    };
    match [&external.base].into_iter().chain(&external.open_folder).find(escapes) {
        Some(path) => {
            let error = SqlState::InvalidParameterValue
                .error(format!("the container directory '{path}' is not inside the database's folder"));
            Err(error.hint("Use a relative path with forward slashes and without \"..\".").fm(8315))
        }
        None => Ok(()),
    }
}

impl Definer<'_> {
    /// With `has_rows`, the rows that are there already get the default, without being rewritten.
    pub(super) fn add_column(
        &mut self,
        table: &mut TableSchema,
        definition: &ColumnDefinition,
        has_rows: bool,
    ) -> Result<()> {
        let ColumnDefinition { name, ty, not_null, global, default, external, constraints } = definition;
        let invalid = |message: &str, at| SqlState::InvalidTableDefinition.error(message).at(at);
        let column = add_plain_column(table, name, ty.base)?;
        column.repetitions = self.repetitions(ty)?;
        (column.not_null, column.global) = (*not_null, *global);
        if *global && (*not_null || default.is_some() || !constraints.is_empty()) {
            return Err(invalid(
                "a GLOBAL field has no stored value, so it cannot have a default or a constraint",
                name.at,
            ));
        }
        if let Some((external, at)) = external {
            if ty.base != ColumnType::Container {
                return Err(invalid("only a container can be EXTERNAL", *at));
            }
            check_external(external).map_err(|error| error.at(*at))?;
            column.external = Some(external.clone());
            self.notice(format!(
                "the files of \"{}\" are kept in the data folder's own format, not in a folder of their own",
                name.name
            ));
        }
        column.default = default.as_ref().map(|default| self.checked_default(default, column)).transpose()?;
        if has_rows && column.default.is_some() {
            let value = self.bind(|binder| binder.default_of(column))?;
            if value.expr.is_volatile() || ty.base == ColumnType::Container && !value.is_null() {
                let error = SqlError::unsupported("filling the existing rows with this default").at(name.at);
                return Err(error.hint("Add the column, then SET DEFAULT and UPDATE."));
            }
            column.fill = (!value.is_null())
                .then(|| Ok::<_, SqlError>(Fill(value.required_value("a default")?.to_array()?)))
                .transpose()?;
        }
        Ok(())
    }

    pub(super) fn repetitions(&self, ty: &TypeName) -> Result<u16> {
        match ty.brackets {
            None => Ok(1),
            Some(Some(count @ 1..=MAX_REPETITIONS)) if self.context.locale.is_filemaker() => Ok(count as u16),
            Some(Some(_)) if self.context.locale.is_filemaker() => {
                Err(SqlState::InvalidTableDefinition.error("a field has from 1 to 32000 repetitions").fql(28).at(ty.at))
            }
            Some(_) => Err(SqlError::unsupported("a column of arrays")
                .hint("The filemaker dialect has repeating fields, as in INT[4].")
                .at(ty.at)),
        }
    }

    pub(super) fn checked_default(&self, default: &WithText<Expr>, column: &Column) -> Result<StoredSql> {
        let value = self.bind(|binder| {
            binder.parameters.clear();
            binder.only_describes = true;
            binder.default_value(&default.node, column)
        });
        let checked =
            value.and_then(
                |value| if value.expr.is_volatile() { Ok(()) } else { value.required_value("a default").map(drop) },
            );
        checked.map_err(|error| {
            if error.state == SqlState::UndefinedColumn { error } else { error.fql(42) }.at(default.node.at)
        })?;
        Ok(self.context.locale.store(&default.text))
    }
}
