//! Indexes, constraints and views as SQL text.

use fmgate_storage::{ColumnId, ReferentialAction, TableSchema};

use super::names::quote_ident;
use super::objects::action_names;
use super::{Catalog, Kind, Relation, columns_of, relation_oid};

fn column_list(table: &TableSchema, ids: &[ColumnId]) -> String {
    columns_of(table, ids).map(|column| quote_ident(column.name.as_str())).collect::<Vec<_>>().join(", ")
}

impl Relation {
    /// The query as it was written, in the dialect that it was written in.
    pub(super) fn view_definition(&self) -> Option<String> {
        if let Kind::View(view) = &self.kind { Some(format!(" {};", view.query.text)) } else { None }
    }
}

impl Catalog {
    /// The statement that creates an index, or with a `column` from 1 on, that column's name.
    pub(super) fn index_definition(&self, relation: &Relation, column: i64, is_pretty: bool) -> Option<String> {
        let Kind::Index(table, index) = &relation.kind else { return None };
        if column != 0 {
            let chosen = usize::try_from(column).ok().and_then(|number| index.columns.get(number - 1..number));
            return Some(column_list(table, chosen.unwrap_or_default()));
        }
        Some(format!(
            "CREATE {}INDEX {} ON {} USING btree ({})",
            if index.is_unique() { "UNIQUE " } else { "" },
            quote_ident(index.name.as_str()),
            self.relation_name(self.relations.get(&relation_oid(table.id))?, !is_pretty),
            column_list(table, &index.columns)
        ))
    }

    pub(super) fn constraint_definition(&self, oid: i64) -> Option<String> {
        let table = match self.relation(oid).map(|relation| &relation.kind) {
            Some(Kind::Index(table, _)) => relation_oid(table.id),
            _ => *self.foreign_keys.get(&oid.try_into().ok()?)?,
        };
        let constraints = self.constraints_of(self.relations.get(&table)?);
        let constraint = constraints.iter().find(|constraint| i64::from(constraint.oid) == oid)?;
        let mut text = format!("{} ({})", constraint.kind.1, column_list(constraint.table, constraint.columns));
        if let Some((key, parent, _)) = constraint.reference {
            text += &format!(
                " REFERENCES {}({})",
                self.relation_name(parent, false),
                column_list(parent.table()?, &key.parent_columns)
            );
            for (event, action) in [("UPDATE", key.on_update), ("DELETE", key.on_delete)] {
                if action != ReferentialAction::NoAction {
                    text += &format!(" ON {event} {}", action_names(action).1);
                }
            }
        }
        Some(text)
    }
}
