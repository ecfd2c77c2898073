//! PostgreSQL's system functions.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringViewArray, new_empty_array};

pub(crate) use super::privileges::FUNCTIONS as PRIVILEGE_FUNCTIONS;
use super::{Catalog, Kind, PG_CATALOG, PUBLIC, Relation, TEMPORARY, database_oid, namespace_name, types};
use crate::error::{Result, SqlError, SqlState};
use crate::functions::Param::{Count, Of};
use crate::functions::{Args, Function, Kernel, Param, Run, TEXT};
use crate::types::{Element, System, Type};

pub(super) const OID: Param = Of(Type::System(System::Oid));
pub(super) const CLASS: Param = Of(Type::System(System::RegClass));
pub(super) const NAMESPACE: Param = Of(Type::System(System::RegNamespace));
pub(super) const ROLE: Param = Of(Type::System(System::RegRole));
const BOOL: Param = Of(Type::Bool);
const NAME: Type = Type::System(System::Name);

pub(super) const fn of_catalog(
    names: &'static [&'static str],
    params: &'static [Param],
    returns: Type,
    run: Run,
) -> Function {
    Function { reads_catalog: true, ..Function::new(names, params, returns, run) }
}

fn reg_kind(ty: Type) -> Result<System> {
    if let Type::System(kind) = ty { Ok(kind) } else { Err(SqlError::internal("not a reg type")) }
}

/// Text as a `regclass` or one of its kin.
pub(crate) const TO_OID: Kernel = Kernel::partial("to oid", |args| {
    args.map1(|text: &str| Ok(i64::from(args.catalog()?.oid_of(reg_kind(args.returns)?, text)?)))
});

/// The other way.
pub(crate) const TO_NAME: Kernel = Kernel::total("to name", |args| {
    let catalog = args.catalog()?;
    match args.types[0] {
        Type::Array(element) => args.map1(|oids: ArrayRef| {
            let (kind, oids) = (
                reg_kind(element.ty())?,
                datafusion::arrow::array::as_primitive_array::<datafusion::arrow::datatypes::Int64Type>(&oids),
            );
            Ok(Arc::new(oids.iter().map(|oid| Some(catalog.name_of(kind, oid?))).collect::<StringViewArray>())
                as ArrayRef)
        }),
        ty => args.map1(|oid: i64| Ok(catalog.name_of(reg_kind(ty)?, oid))),
    }
});

/// A function of the relation whose OID is the first argument. It is NULL if there is none.
macro_rules! of_relation {
    ($names:expr, $params:expr, $returns:expr, |$catalog:pat_param, $relation:ident| $value:expr) => {
        of_catalog($names, $params, $returns, |args| {
            let catalog = args.catalog()?;
            args.map1(|oid: i64| {
                Ok(catalog.relation(oid).map(|$relation| {
                    let $catalog = catalog;
                    $value
                }))
            })
        })
    };
}

const FIND_OID: Run =
    |args| args.map1(|text: &str| Ok(args.catalog()?.find_oid(reg_kind(args.returns)?, text).map(i64::from)));
const CONSTRAINT: Run = |args| args.map1(|oid: i64| Ok(args.catalog()?.constraint_definition(oid)));
const FIRST_ARGUMENT: Run = |args| args.expanded(0);
/// As in PostgreSQL, an object that does not exist has no description.
const NOTHING: Run = |args| args.each_row(|_| Ok(None::<&str>));
/// The kinds of objects that fmgate does not have.
const ABSENT_KINDS: &[&str] = &[
    "pg_get_triggerdef",
    "pg_get_ruledef",
    "pg_get_partkeydef",
    "pg_tablespace_location",
    "pg_get_partition_constraintdef",
    "pg_get_statisticsobjdef",
    "pg_get_statisticsobjdef_columns",
    "pg_get_functiondef",
    "pg_get_function_arguments",
    "pg_get_function_identity_arguments",
    "pg_get_function_result",
];

pub(crate) const FUNCTIONS: &[Function] = &[
    of_catalog(&["to_regclass"], &[TEXT], Type::System(System::RegClass), FIND_OID),
    of_catalog(&["to_regtype"], &[TEXT], Type::System(System::RegType), FIND_OID),
    of_catalog(&["to_regnamespace"], &[TEXT], Type::System(System::RegNamespace), FIND_OID),
    of_catalog(&["to_regrole"], &[TEXT], Type::System(System::RegRole), FIND_OID),
    Function::new(&["format_type"], &[OID, Count], Type::Text, |args| {
        args.map2(|oid, modifier| Ok(types::format_type(oid, modifier)))
    }),
    of_relation!(&["pg_table_is_visible"], &[OID], Type::Bool, |catalog, relation| catalog.is_visible(relation)),
    Function::new(
        &["pg_type_is_visible", "pg_function_is_visible", "pg_collation_is_visible"],
        &[OID],
        Type::Bool,
        |args| {
            // They are all in pg_catalog.
            args.map1(|_: i64| Ok(true))
        },
    ),
    of_relation!(&["pg_relation_is_publishable"], &[CLASS], Type::Bool, |_, _relation| false),
    of_relation!(&["pg_get_viewdef"], &[CLASS], Type::Text, |_, relation| relation.view_definition()),
    of_relation!(&["pg_get_viewdef"], &[CLASS, BOOL], Type::Text, |_, relation| relation.view_definition()),
    of_relation!(&["pg_get_indexdef"], &[OID], Type::Text, |catalog, relation| catalog
        .index_definition(relation, 0, false)),
    of_catalog(&["pg_get_indexdef"], &[OID, Count, BOOL], Type::Text, |args| {
        let catalog = args.catalog()?;
        args.map3(|oid, column, is_pretty| {
            Ok(catalog.relation(oid).and_then(|index| catalog.index_definition(index, column, is_pretty)))
        })
    }),
    of_catalog(&["pg_get_constraintdef"], &[OID], Type::Text, CONSTRAINT),
    of_catalog(&["pg_get_constraintdef"], &[OID, BOOL], Type::Text, CONSTRAINT),
    // A stored expression is its own text.
    Function::new(&["pg_get_expr"], &[TEXT, OID], Type::Text, FIRST_ARGUMENT),
    Function::new(&["pg_get_expr"], &[TEXT, OID, BOOL], Type::Text, FIRST_ARGUMENT),
    Function::new(ABSENT_KINDS, &[OID], Type::Text, NOTHING),
    Function::new(ABSENT_KINDS, &[OID, BOOL], Type::Text, NOTHING),
    // Scans are not counted.
    Function::new(&["pg_stat_get_numscans"], &[OID], Type::Int8, |args| args.each_row(|_| Ok(None::<i64>))),
    Function::new(&["pg_get_serial_sequence"], &[TEXT, TEXT], Type::Text, NOTHING),
    Function::new(&["pg_partition_ancestors"], &[CLASS], Type::Array(Element::System(System::RegClass)), |args| {
        args.map1(|_: i64| Ok(new_empty_array(&Type::Int8.arrow())))
    }),
    of_catalog(&["pg_get_userbyid"], &[OID], NAME, |args| {
        let catalog = args.catalog()?;
        args.map1(|oid| {
            Ok(catalog
                .account_with_oid(oid)
                .map_or_else(|| format!("unknown (OID={oid})"), |account| account.name.to_string()))
        })
    }),
    of_relation!(&["obj_description"], &[OID], Type::Text, |_, relation| relation.details.comments.get(&0).cloned()),
    of_catalog(&["obj_description", "shobj_description"], &[OID, TEXT], Type::Text, |args| {
        let catalog = args.catalog()?;
        args.map2(|oid: i64, class: &str| {
            Ok(match class {
                "pg_class" => catalog.relation(oid).and_then(|relation| relation.details.comments.get(&0).cloned()),
                "pg_database" => catalog.database_with_oid(oid).and_then(|database| database.comment.clone()),
                _ => None,
            })
        })
    }),
    of_catalog(&["col_description"], &[OID, Count], Type::Text, |args| {
        let catalog = args.catalog()?;
        args.map2(|oid, number: i64| {
            Ok(catalog
                .relation(oid)
                .and_then(|relation| relation.details.comments.get(&number.try_into().ok()?).cloned()))
        })
    }),
    of_relation!(
        &["pg_relation_size", "pg_table_size", "pg_total_relation_size"],
        &[CLASS],
        Type::Int8,
        |_, relation| size(relation)
    ),
    // An index is part of its table's segments.
    of_relation!(&["pg_indexes_size"], &[CLASS], Type::Int8, |_, _relation| 0i64),
    of_catalog(&["pg_database_size"], &[TEXT], Type::Int8, |args| {
        let catalog = args.catalog()?;
        args.map1(|name: &str| {
            catalog.database_size(catalog.snapshot.databases().find(|database| database.name.is(name)))
        })
    }),
    of_catalog(&["pg_database_size"], &[OID], Type::Int8, |args| {
        args.map1(|oid| args.catalog()?.database_size(args.catalog()?.database_with_oid(oid)))
    }),
    Function::new(&["pg_size_pretty"], &[Param::Exact], Type::Text, |args| {
        args.map1(|bytes: i64| Ok(pretty_size(bytes)))
    }),
    Function::new(&["pg_encoding_to_char"], &[Count], NAME, |args| {
        args.map1(|code: i64| Ok(if code == 6 { "UTF8" } else { "" }))
    }),
    Function::new(&["pg_client_encoding"], &[], NAME, |args| args.each_row(|_| Ok(args.locale.encoding.name()))),
    Function::new(&["getdatabaseencoding"], &[], NAME, |args| args.each_row(|_| Ok("UTF8"))),
    Function::new(&["pg_is_in_recovery"], &[], Type::Bool, |args| args.each_row(|_| Ok(false))),
    // No advisory lock can be taken, so none is left to release.
    Function::new(&["pg_advisory_unlock_all"], &[], Type::Text, NOTHING),
    Function::new(&["pg_is_other_temp_schema"], &[OID], Type::Bool, |args| args.map1(|_: i64| Ok(false))),
    of_catalog(&["pg_my_temp_schema"], &[], Type::System(System::Oid), |args| {
        args.each_row(|_| Ok(if args.catalog()?.has_temporary_tables() { i64::from(TEMPORARY) } else { 0 }))
    }),
    of_catalog(&["current_schemas"], &[BOOL], Type::Array(Element::System(System::Name)), |args| {
        let catalog = args.catalog()?;
        args.map1(|with_implicit: bool| {
            let is_shown =
                |oid: &u32| *oid == PUBLIC || with_implicit && (*oid == PG_CATALOG || catalog.has_temporary_tables());
            Ok(Arc::new(catalog.search_path().filter(is_shown).map(namespace_name).collect::<StringViewArray>())
                as ArrayRef)
        })
    }),
    of_catalog(&["pg_cancel_backend"], &[Count], Type::Bool, |args| signal(args, false)).volatile(),
    of_catalog(&["pg_terminate_backend"], &[Count], Type::Bool, |args| signal(args, true)).volatile(),
];

fn size(relation: &Relation) -> i64 {
    if let Kind::Table(view) = &relation.kind { view.bytes() as i64 } else { 0 }
}

impl Catalog {
    fn database_with_oid(&self, oid: i64) -> Option<&fmgate_storage::Database> {
        self.snapshot.databases().find(|database| i64::from(database_oid(database)) == oid)
    }

    fn database_size(&self, database: Option<&fmgate_storage::Database>) -> Result<Option<i64>> {
        let Some(database) = database else { return Ok(None) };
        let mut bytes = 0;
        for object in self.snapshot.relations(database.id) {
            if let fmgate_storage::Object::Table(id) = object {
                bytes += self.snapshot.table(*id)?.bytes() as i64;
            }
        }
        Ok(Some(bytes))
    }
}

/// In the smallest unit that keeps it under 10,240.
fn pretty_size(bytes: i64) -> String {
    let rounded =
        |power: u32| (i128::from(bytes) + i128::from(bytes.signum()) * 1024i128.pow(power) / 2) / 1024i128.pow(power);
    let power = (0..5).find(|power| rounded(*power).abs() < 10_240).unwrap_or(5);
    format!("{} {}", rounded(power), ["bytes", "kB", "MB", "GB", "TB", "PB"][power as usize])
}

fn signal(args: &Args, terminate: bool) -> Result<ArrayRef> {
    let Catalog { server, account, latest, .. } = args.catalog()?;
    // A cursor may get here long after it was declared.
    let now = latest.latest();
    now.check_premises()?;
    let is_superuser = now.account(account.id).is_some_and(|account| account.is_superuser);
    args.map1(|process_id: i64| {
        match server.activity().iter().find(|activity| i64::from(activity.process_id) == process_id) {
            None => Ok(false),
            Some(target) if is_superuser || account.id == target.account => {
                Ok(server.interrupt(target.process_id, terminate))
            }
            Some(_) => Err(SqlState::InsufficientPrivilege
                .error("only a superuser can signal another account's connection")
                .fm(9)),
        }
    })
}
