//! `information_schema`. As in the standard, it shows an account only the relations that it has some privilege on.

use super::objects::action_names;
use super::table::{Row, SystemTable, row};
use super::{Attribute, Catalog, Constraint, Kind, Relation, TEMPORARY, columns_of, types};
use crate::types::Type;

pub(super) const TABLES: &[SystemTable] = &[
    SystemTable {
        name: "schemata",
        oid: 13_100,
        columns: "catalog_name, schema_name, schema_owner, default_character_set_catalog?, default_character_set_schema?,
            default_character_set_name?, sql_path varchar?",
        rows: |catalog, _| {
            let owner = catalog.account_name(fmgate_storage::AccountId::ADMIN);
            catalog.namespaces().map(|(_, name)| row![catalog.database.name, name, owner]).collect()
        },
    },
    SystemTable {
        name: "character_sets",
        oid: 13_101,
        columns: "character_set_catalog?, character_set_schema?, character_set_name=UTF8, character_repertoire=UCS,
            form_of_use=UTF8, default_collate_catalog, default_collate_schema?, default_collate_name?",
        rows: |catalog, _| vec![row![catalog.database.name]],
    },
    SystemTable {
        name: "tables",
        oid: 13_102,
        columns: "table_catalog, table_schema, table_name, table_type varchar, self_referencing_column_name?,
            reference_generation varchar?, user_defined_type_catalog?, user_defined_type_schema?, user_defined_type_name?,
            is_insertable_into varchar, is_typed varchar=NO, commit_action varchar?",
        rows: |catalog, _| {
            let table = |relation: &Relation| {
                let kind = match relation.table() {
                    None => "VIEW",
                    Some(_) if relation.namespace == TEMPORARY => "LOCAL TEMPORARY",
                    Some(_) => "BASE TABLE",
                };
                [full_name(catalog, relation), row![kind, yes_or_no(kind != "VIEW")]].concat()
            };
            shown(catalog).map(table).collect()
        },
    },
    SystemTable {
        name: "columns",
        oid: 13_103,
        columns: "table_catalog, table_schema, table_name, column_name, ordinal_position int4, column_default varchar,
            is_nullable varchar, data_type varchar, character_maximum_length int4, character_octet_length int4,
            numeric_precision int4, numeric_precision_radix int4, numeric_scale int4, datetime_precision int4,
            interval_type varchar?, interval_precision int4?, character_set_catalog?, character_set_schema?,
            character_set_name?, collation_catalog?, collation_schema?, collation_name?, domain_catalog?, domain_schema?,
            domain_name?, udt_catalog, udt_schema=pg_catalog, udt_name, scope_catalog?, scope_schema?, scope_name?,
            maximum_cardinality int4?, dtd_identifier, is_self_referencing varchar=NO, is_identity varchar=NO,
            identity_generation varchar?, identity_start varchar?, identity_increment varchar?, identity_maximum varchar?,
            identity_minimum varchar?, identity_cycle varchar=NO, is_generated varchar=NEVER,
            generation_expression varchar?, is_updatable varchar",
        rows: |catalog, _| {
            shown(catalog)
                .flat_map(|relation| relation.attributes().into_iter().filter_map(move |attribute| column(catalog, relation, &attribute)))
                .collect()
        },
    },
    SystemTable {
        name: "views",
        oid: 13_104,
        columns: "table_catalog, table_schema, table_name, view_definition varchar, check_option varchar=NONE,
            is_updatable varchar=NO, is_insertable_into varchar=NO, is_trigger_updatable varchar=NO,
            is_trigger_deletable varchar=NO, is_trigger_insertable_into varchar=NO",
        rows: |catalog, _| {
            shown(catalog).filter_map(|relation| Some([full_name(catalog, relation), row![relation.view_definition()?]].concat())).collect()
        },
    },
    SystemTable {
        name: "table_constraints",
        oid: 13_105,
        columns: "constraint_catalog, constraint_schema, constraint_name, table_catalog, table_schema, table_name,
            constraint_type varchar, is_deferrable varchar=NO, initially_deferred varchar=NO, enforced varchar=YES,
            nulls_distinct varchar",
        rows: |catalog, _| {
            of_constraints(catalog, |constraint, name| {
                let kind = row![constraint.kind.1, (constraint.kind.0 == "u").then_some("YES")];
                vec![[name, full_name(catalog, constraint.relation), kind].concat()]
            })
        },
    },
    SystemTable {
        name: "key_column_usage",
        oid: 13_106,
        columns: "constraint_catalog, constraint_schema, constraint_name, table_catalog, table_schema, table_name,
            column_name, ordinal_position int4, position_in_unique_constraint int4",
        rows: |catalog, _| {
            of_constraints(catalog, |constraint, name| {
                let names = [name, full_name(catalog, constraint.relation)].concat();
                let columns = columns_of(constraint.table, constraint.columns).zip(1..);
                columns.map(|(column, place)| [names.clone(), row![column.name, place, constraint.reference.map(|_| place)]].concat()).collect()
            })
        },
    },
    SystemTable {
        name: "constraint_column_usage",
        oid: 13_107,
        columns: "table_catalog, table_schema, table_name, column_name, constraint_catalog, constraint_schema, constraint_name",
        rows: |catalog, _| {
            of_constraints(catalog, |constraint, name| {
                let (relation, ids) = constraint.reference.map_or((constraint.relation, constraint.columns), |(key, parent, _)| (parent, &key.parent_columns));
                let columns = relation.table().into_iter().flat_map(|table| columns_of(table, ids));
                columns.map(|column| [full_name(catalog, relation), row![column.name], name.clone()].concat()).collect()
            })
        },
    },
    SystemTable {
        name: "referential_constraints",
        oid: 13_108,
        columns: "constraint_catalog, constraint_schema, constraint_name, unique_constraint_catalog,
            unique_constraint_schema, unique_constraint_name, match_option varchar=NONE, update_rule varchar,
            delete_rule varchar",
        rows: |catalog, _| {
            of_constraints(catalog, |constraint, name| {
                let Some((key, parent, index)) = constraint.reference else { return Vec::new() };
                let (on_update, on_delete) = (action_names(key.on_update).1, action_names(key.on_delete).1);
                vec![[name, row![catalog.database.name, parent.schema_name(), index.name, on_update, on_delete]].concat()]
            })
        },
    },
    SystemTable { name: "table_privileges", oid: 13_109, columns: PRIVILEGES, rows: |catalog, _| privileges(catalog) },
    SystemTable { name: "role_table_grants", oid: 13_110, columns: PRIVILEGES, rows: |catalog, _| privileges(catalog) },
    SystemTable {
        name: "column_privileges",
        oid: 13_111,
        columns: "grantor, grantee, table_catalog, table_schema, table_name, column_name, privilege_type varchar,
            is_grantable varchar",
        rows: |catalog, _| column_privileges(catalog),
    },
];

const PRIVILEGES: &str = "grantor, grantee, table_catalog, table_schema, table_name, privilege_type varchar,
    is_grantable varchar, with_hierarchy varchar";

fn yes_or_no(yes: bool) -> &'static str {
    if yes { "YES" } else { "NO" }
}

fn shown(catalog: &Catalog) -> impl Iterator<Item = &Relation> {
    let is_shown = |relation: &&Relation| {
        !matches!(relation.kind, Kind::Index(..))
            && crate::access::TABLE_PRIVILEGES
                .iter()
                .any(|privilege| crate::access::holds(&catalog.account, &relation.details, *privilege))
    };
    catalog.relations.values().filter(is_shown)
}

fn full_name(catalog: &Catalog, relation: &Relation) -> Row {
    row![catalog.database.name, relation.schema_name(), relation.name]
}

/// `rows` gets each constraint with the three columns of its name.
fn of_constraints(catalog: &Catalog, rows: impl Fn(&Constraint, Row) -> Vec<Row>) -> Vec<Row> {
    let constraints = shown(catalog).flat_map(|relation| catalog.constraints_of(relation));
    constraints
        .flat_map(|constraint| {
            rows(&constraint, row![catalog.database.name, constraint.relation.schema_name(), constraint.name])
        })
        .collect()
}

fn column(catalog: &Catalog, relation: &Relation, attribute: &Attribute) -> Option<Row> {
    let (known, is_array) = types::with_oid(attribute.type_oid)?;
    let (ty, size) =
        (if is_array { Type::Unknown } else { known.ty }, (attribute.modifier >= 4).then(|| attribute.modifier - 4));
    let is_text = matches!(ty, Type::Text | Type::Varchar(_) | Type::Char(_));
    let (precision, radix, scale) = match ty {
        Type::Int2 | Type::Int4 | Type::Int8 => (Some(i32::from(known.length) * 8), Some(2), Some(0)),
        Type::Float4 => (Some(24), Some(2), None),
        Type::Float8 => (Some(53), Some(2), None),
        Type::Decimal(_) => (size.map(|size| size >> 16), Some(10), size.map(|size| size & 0xffff)),
        _ => (None, None, None),
    };
    let fraction_digits = match ty {
        Type::Date => Some(0),
        _ => ty.is_temporal().then_some(if attribute.modifier < 0 { 6 } else { attribute.modifier }),
    };
    Some(row![
        catalog.database.name,
        relation.schema_name(),
        relation.name,
        attribute.name,
        attribute.number,
        attribute.default,
        yes_or_no(!attribute.not_null),
        if is_array { "ARRAY" } else { known.sql_name },
        size.filter(|_| is_text),
        is_text.then(|| size.map_or(1 << 30, |characters| characters * 4)),
        precision,
        radix,
        scale,
        fraction_digits,
        catalog.database.name,
        format!("{}{}", if is_array { "_" } else { "" }, known.name),
        attribute.number,
        yes_or_no(relation.table().is_some()),
    ])
}

fn privileges(catalog: &Catalog) -> Vec<Row> {
    shown(catalog).flat_map(|relation| privileges_on(catalog, relation)).collect()
}

/// A privilege on a table holds for each of its columns.
fn column_privileges(catalog: &Catalog) -> Vec<Row> {
    let mut rows = Vec::new();
    for relation in shown(catalog) {
        let is_of_columns =
            |row: &Row| ["SELECT", "INSERT", "UPDATE", "REFERENCES"].contains(&row[5].as_deref().unwrap_or(""));
        for row in privileges_on(catalog, relation).into_iter().filter(is_of_columns) {
            rows.extend(
                relation
                    .attributes()
                    .iter()
                    .map(|column| [&row[..5], &[Some(column.name.to_string())], &row[5..7]].concat()),
            );
        }
    }
    rows
}

fn privileges_on(catalog: &Catalog, relation: &Relation) -> Vec<Row> {
    let (mut rows, viewer) = (Vec::new(), &catalog.account);
    let owner = relation.details.owner;
    let own = crate::access::TABLE_PRIVILEGES.iter().map(|privilege| (Some(owner), *privilege));
    for (grantee, privilege) in own.chain(relation.details.grants.iter().copied()) {
        if viewer.is_superuser || viewer.id == owner || grantee.is_none_or(|grantee| grantee == viewer.id) {
            let names = row![catalog.account_name(owner), grantee.map_or("PUBLIC", |id| catalog.account_name(id))];
            let word = crate::access::spelling(privilege).0;
            let what = row![word, yes_or_no(grantee == Some(owner)), yes_or_no(word == "SELECT")];
            rows.push([names, full_name(catalog, relation), what].concat());
        }
    }
    rows
}
