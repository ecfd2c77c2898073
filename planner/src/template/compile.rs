//! Making a template: the statement is bound with variables, and its expressions are compiled.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use fmgate_storage::{Snapshot, StoredColumn, TableId, TableSchema};

use super::Use;
use crate::bind::write::{Action, Write};
use crate::bind::{Binder, Footprint, Variable};
use crate::functions::{guard, is_leakproof};
use crate::relation::{Col, Node, Rel, rewrite, schema_of};
use crate::scalar::all_of;
use crate::statement::{Bound, OutputColumn, Request, bind};
use crate::syntax::ast::{DataStatement, Statement};
use crate::syntax::{DEEPEST_NESTING, parse};

/// The functions that are bound alike for a constant and a variable. ROUND, for one, takes its type from a constant.
const TAKE_VARIABLES: [&str; 10] = [
    "add",
    "subtract",
    "multiply",
    "convert",
    "cast",
    "store text",
    "require whole",
    "round fraction",
    "nearest double",
    "compare exactly",
];

pub(crate) struct Template {
    pub(super) variables: Vec<Variable>,
    /// `None` for an INSERT, which starts from one row without columns.
    pub(super) lookup: Option<Lookup>,
    /// The stored columns that are read, and then the variables.
    pub(super) inputs: SchemaRef,
    pub(super) outputs: Vec<Compiled>,
    pub(super) output_schema: SchemaRef,
    pub(super) effect: Effect,
    pub(super) footprint: Footprint,
}

pub(super) enum Effect {
    Query(Vec<OutputColumn>),
    Write(Box<Write>),
}

pub(super) struct Lookup {
    pub table: TableId,
    pub index: Vec<StoredColumn>,
    /// For each of the index's columns, over `variable_schema`.
    pub key: Vec<Compiled>,
    pub variable_schema: SchemaRef,
    pub read: Vec<StoredColumn>,
    /// What the index does not settle.
    pub rest: Option<Compiled>,
    /// All of WHERE, for a row that has changed since it was found.
    pub condition: Compiled,
}

pub(super) enum Compiled {
    Input(usize),
    Computed(Arc<dyn PhysicalExpr>),
}

/// A relation as expressions over its one leaf.
struct Flat<'a> {
    leaf: &'a Rel,
    conditions: Vec<Expr>,
    outputs: Vec<Expr>,
    /// Whether some of the conditions are those of a view that hides rows from its reader.
    is_screened: bool,
}

impl<'a> Flat<'a> {
    fn of(rel: &'a Rel) -> Option<Self> {
        let (mut flat, added) = match &rel.node {
            Node::Filter(input, condition) => (Self::of(input)?, (input, vec![condition])),
            Node::Project(input, computed) => {
                (Self::of(input)?, (input, computed.iter().map(|(_, expr)| expr).collect()))
            }
            Node::Screen(input, _) => return Some(Self { is_screened: true, ..Self::of(input)? }),
            _ => {
                return Some(Self {
                    is_screened: false,
                    leaf: rel,
                    conditions: Vec::new(),
                    outputs: rel.columns.iter().map(Col::expr).collect(),
                });
            }
        };
        let (input, expressions) = added;
        let source = |node: &Expr| {
            let name = &node.try_as_col()?.name;
            Some(flat.outputs[input.columns.iter().position(|column| *column.name == *name)?].clone())
        };
        let inlined =
            expressions.into_iter().map(|expr| rewrite(expr.clone(), source).ok().filter(|expr| !expr.is_volatile()));
        let inlined: Vec<_> = inlined.collect::<Option<_>>()?;
        match rel.node {
            Node::Filter(..) => flat.conditions.extend(split_conjunction(&inlined[0]).into_iter().cloned()),
            _ => flat.outputs = inlined,
        }
        Some(flat)
    }
}

/// Whether it is worth binding once more. A view's projections could each repeat the one below, so there are few.
pub(super) fn is_candidate(bound: &Bound) -> bool {
    let (rel, is_insert) = match bound {
        Bound::Query { rel, .. } => (rel, false),
        Bound::Write(write) if write.returning.is_none() && !matches!(write.action, Action::Insert(Some(_))) => {
            (&write.rows.rel, matches!(write.action, Action::Insert(_)))
        }
        _ => return false,
    };
    let below = |rel: &&Rel| matches!(rel.node, Node::Filter(..) | Node::Project(..) | Node::Screen(..));
    let mut chain = std::iter::successors(Some(rel), |rel| below(rel).then(|| rel.node.inputs()[0])).take(8);
    chain.any(|rel| match &rel.node {
        Node::Batch(row) => is_insert && row.num_rows() == 1,
        Node::Scan { view, .. } => !is_insert && !view.schema().columns.iter().any(|column| column.global),
        _ => false,
    })
}

fn compile(expr: &Expr, is_filter: bool, schema: &SchemaRef) -> Option<Compiled> {
    if let Expr::Column(column) = expr {
        return schema.index_of(&column.name).ok().map(Compiled::Input);
    }
    let (expr, schema) = (guard(expr.clone(), is_filter).ok()?, DFSchema::try_from(Arc::clone(schema)).ok()?);
    create_physical_expr(&expr, &schema, &ExecutionProps::new(), &Default::default()).ok().map(Compiled::Computed)
}

fn reads(expr: &Expr, column: &Col) -> bool {
    expr.column_refs().iter().any(|read| read.name == *column.name)
}

impl Template {
    pub fn of(used: &Use, statement: &DataStatement, request: &Request, snapshot: &Snapshot) -> Option<Self> {
        let parsed =
            request.parameters.is_empty().then(|| parse(&used.text, request.context.locale.dialect, DEEPEST_NESTING));
        let parsed = parsed.transpose().ok()?;
        let statement = match parsed.as_ref().map(|parsed| &*parsed[0].statement) {
            Some(Statement::Data(shape)) => shape,
            _ => statement,
        };
        let mut binder = Binder::new(snapshot, request.context, used.values.to_vec());
        binder.variables = Some(Vec::new());
        let bound = bind(&mut binder, statement, false).ok().filter(is_candidate)?;
        let (columns, variables): (Vec<Col>, _) =
            binder.variables.filter(|_| !binder.footprint.is_momentary)?.into_iter().unzip();
        let (rel, effect) = match bound {
            Bound::Query { rel, columns, .. } => (rel, Effect::Query(columns)),
            // The relation goes, because its snapshot would keep old files on the disk.
            Bound::Write(mut write) => {
                (std::mem::replace(&mut write.rows.rel, Rel::unit().ok()?), Effect::Write(write))
            }
            Bound::Load(_) => return None,
        };
        let flat = Flat::of(&rel)?;
        let varies = |expr: &Expr| columns.iter().any(|variable| reads(expr, variable));
        let is_unsafe = |node: &Expr| matches!(node, Expr::ScalarFunction(call) if !TAKE_VARIABLES.contains(&call.name()) && varies(node));
        let all = || flat.conditions.iter().chain(&flat.outputs);
        if all().any(|expr| expr.exists(|node| Ok(is_unsafe(node))).unwrap_or(true))
            || matches!(effect, Effect::Query(_)) && flat.outputs.iter().any(varies)
            || flat.is_screened && !flat.conditions.iter().all(is_leakproof)
        {
            return None;
        }
        let is_read = |column: &&Col| all().any(|expr| reads(expr, column));
        let inputs: Vec<_> = flat.leaf.columns.iter().filter(is_read).chain(&columns).cloned().collect();
        let inputs = schema_of(&inputs);
        let lookup = match &flat.leaf.node {
            Node::Scan { view, stored, .. } => Some(Lookup::of(&flat, view.schema(), stored, &columns, &inputs)?),
            _ if flat.leaf.columns.is_empty() && flat.conditions.is_empty() => None,
            _ => return None,
        };
        Some(Self {
            outputs: flat.outputs.iter().map(|expr| compile(expr, false, &inputs)).collect::<Option<_>>()?,
            output_schema: schema_of(&rel.columns),
            footprint: binder.footprint,
            variables,
            lookup,
            inputs,
            effect,
        })
    }
}

impl Lookup {
    fn of(
        flat: &Flat,
        table: &TableSchema,
        stored: &[StoredColumn],
        variables: &[Col],
        inputs: &SchemaRef,
    ) -> Option<Self> {
        let columns = || flat.leaf.columns.iter().zip(stored);
        // The condition that fixes a column, and its value.
        let equality = |id| {
            let column = columns().find(|(_, stored)| stored.id == id)?.0.expr();
            flat.conditions.iter().find_map(|condition| {
                let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = condition else { return None };
                let is_fixed = |value: &Expr| !columns().any(|(own, _)| reads(value, own));
                let (_, value) =
                    [(left, right), (right, left)].into_iter().find(|(a, b)| ***a == column && is_fixed(b))?;
                Some((condition, &**value))
            })
        };
        let is_usable = |index: &&fmgate_storage::Index| index.columns.iter().all(|id| equality(*id).is_some());
        let best = table.indexes.iter().filter(is_usable).max_by_key(|index| (index.is_unique(), index.columns.len()));
        let index = best.map_or(Ok(vec![StoredColumn::ROW_ID]), |index| table.key_columns(&index.columns)).ok()?;
        let (settled, values): (Vec<_>, Vec<_>) =
            index.iter().map(|column| equality(column.id)).collect::<Option<Vec<_>>>()?.into_iter().unzip();
        let variable_schema = schema_of(variables);
        let key = values.into_iter().map(|value| match value {
            // Keys of all integer types are alike.
            Expr::Cast(wider) if wider.field.data_type().is_integer() => compile(&wider.expr, false, &variable_schema),
            _ => compile(value, false, &variable_schema),
        });
        let rest: Vec<_> = flat.conditions.iter().filter(|condition| !settled.contains(condition)).cloned().collect();
        let read = columns().filter(|(column, _)| inputs.column_with_name(&column.name).is_some());
        Some(Self {
            table: table.id,
            key: key.collect::<Option<_>>()?,
            read: read.map(|(_, stored)| stored.clone()).collect(),
            rest: if rest.is_empty() { None } else { Some(compile(&all_of(rest), true, inputs)?) },
            condition: compile(&all_of(flat.conditions.iter().cloned()), true, inputs)?,
            index,
            variable_schema,
        })
    }
}
