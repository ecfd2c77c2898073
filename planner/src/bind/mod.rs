//! A syntax tree to a typed relation: names are resolved, types are checked, and each dialect rule is applied.

mod aggregate;
mod apply;
mod call;
mod catalog;
mod coerce;
mod comparison;
mod constant;
mod explicit_cast;
mod expression;
mod frame;
mod from;
mod grouping;
mod limit;
mod meaning;
mod operator;
mod padding;
mod query;
mod scope;
mod select;
mod session_function;
mod set_operation;
mod spelling;
mod subquery;
mod system_table;
mod table;
mod table_function;
mod values;
mod window;
pub(crate) mod write;

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::scalar::ScalarValue;
use fmgate_storage::{Name, Snapshot, TableId};

pub(crate) use self::query::Output;
use self::scope::Level;
pub use self::session_function::POSTGRES_VERSION;
pub(crate) use self::system_table::exists as is_system_table;
pub(crate) use self::table::{find_relation, no_relation, relation_name};
use crate::access::Need;
use crate::catalog::Catalog;
use crate::context::{Context, Locale};
use crate::relation::{Col, Names};
use crate::scalar::Scalar;
use crate::types::Type;

/// A parameter. While a statement is only described, its value is NULL and its type may still be unknown.
#[derive(Debug, Clone)]
pub struct Value {
    /// The value, in the Arrow type of `ty`. In `filemaker`, a number or a time may also be empty text.
    pub value: ScalarValue,
    /// Its type.
    pub ty: Type,
}

/// What a template has in the place of a constant.
#[derive(Debug, Clone)]
pub(crate) enum Variable {
    /// Counted from 0.
    Parameter(usize),
    /// A word such as CURRENT_DATE.
    Clock(String, Locale),
}

/// What a statement touches.
#[derive(Debug, Default)]
pub(crate) struct Footprint {
    /// The tables that it reads.
    pub reads: Vec<TableId>,
    /// How many rows they have.
    pub rows: u64,
    /// The tables that it writes or locks rows of, in the order in which they are locked.
    pub locks: BTreeSet<TableId>,
    /// The tables and views that its own text names, with their columns.
    pub named: Vec<(Name, Vec<Name>)>,
    /// The tables and the numbers of the columns that its own text reads.
    pub columns: Vec<(TableId, u32)>,
    /// The privileges that it needs.
    pub needs: Vec<Need>,
    /// What its calls of `set_config` set, and whether only for the transaction.
    pub settings: Vec<(String, String, bool)>,
    /// Whether its plan holds the time, a setting or anything else that may differ the next time.
    pub is_momentary: bool,
}

/// Binds one statement.
pub(crate) struct Binder<'a> {
    pub snapshot: &'a Snapshot,
    pub context: &'a Context<'a>,
    /// The context's, except within stored SQL.
    pub locale: Locale,
    pub names: Names,
    pub parameters: Vec<Value>,
    /// Whether the parameters have no values yet.
    pub only_describes: bool,
    pub footprint: Footprint,
    /// While a template is bound, the columns that stand for its variables.
    pub variables: Option<Vec<(Col, Variable)>>,
    /// One for each SELECT that encloses what is being bound, the innermost last.
    levels: Vec<Level>,
    common_tables: Vec<query::CommonTable>,
    /// The views that are being expanded, the innermost last.
    views: Vec<&'a fmgate_storage::View>,
    /// Within the arguments of a function that reads the days of an interval, which FileMaker's differences lack.
    counts_days: bool,
    /// Made when it is first needed.
    catalog: Option<Arc<Catalog>>,
}

impl<'a> Binder<'a> {
    pub fn new(snapshot: &'a Snapshot, context: &'a Context<'a>, parameters: Vec<Value>) -> Self {
        Self {
            snapshot,
            context,
            locale: context.locale,
            names: Names::default(),
            parameters,
            only_describes: false,
            footprint: Footprint::default(),
            variables: None,
            levels: vec![Level::default()],
            common_tables: Vec::new(),
            views: Vec::new(),
            counts_days: false,
            catalog: None,
        }
    }

    /// The constant, or in a template, a column of its type.
    fn constant_or(&mut self, constant: Scalar, variable: impl FnOnce() -> Variable) -> Scalar {
        let Some(variables) = &mut self.variables else { return constant };
        let column = self.names.column("variable", if constant.ty == Type::Unknown { Type::Text } else { constant.ty });
        variables.push((column.clone(), variable()));
        column.scalar()
    }
}
