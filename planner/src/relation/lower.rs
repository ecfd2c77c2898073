//! A relation as a DataFusion logical plan.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::common::{Column, DFSchema, JoinConstraint, NullEquality, TableReference, UnnestOptions};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{
    Aggregate, EmptyRelation, Expr, Filter, Join, Limit, LogicalPlan, LogicalPlanBuilder, Projection, RecursiveQuery,
    Sort, Union, Unnest, Window, cast,
};
use fmgate_storage::{RowLocker, TableScan};

use super::{Col, Computed, Node, Rel, schema_of};
use crate::error::{Result, SqlError};
use crate::execute::{Engine, Source, scan_name};
use crate::scalar::Scalar;

/// Lowers the relations of one statement.
pub(crate) struct Lowering<'a> {
    engine: &'a Engine,
    locker: &'a RowLocker,
    /// The columns that something reads. The rest are left out, so a wide table costs only what is asked of it.
    needed: HashSet<Arc<str>>,
    spools: HashMap<*const super::Parts, Arc<dyn TableProvider>>,
}

impl<'a> Lowering<'a> {
    pub fn lower(rel: &Rel, engine: &'a Engine, locker: &'a RowLocker) -> Result<LogicalPlan> {
        let mut lowering = Self { engine, locker, needed: HashSet::new(), spools: HashMap::new() };
        lowering.need(&rel.columns);
        // A name can be needed by one reader of a shared relation after another reader's copy was visited.
        while lowering.find_needed(rel, &mut HashSet::new()) {}
        lowering.plan(rel)
    }

    fn need<'c>(&mut self, columns: impl IntoIterator<Item = &'c Col>) {
        self.needed.extend(columns.into_iter().map(|column| Arc::clone(&column.name)));
    }

    /// Whether it found more.
    fn find_needed(&mut self, rel: &Rel, seen: &mut HashSet<*const super::Parts>) -> bool {
        if !seen.insert(Arc::as_ptr(&rel.0)) {
            return false;
        }
        let before = self.needed.len();
        let expressions = match &rel.node {
            Node::Project(_, computed) => self.live(computed).map(|(_, expr)| expr).collect(),
            node => node.expressions(),
        };
        self.needed
            .extend(expressions.iter().flat_map(|expr| expr.column_refs()).map(|column| column.name.as_str().into()));
        match &rel.node {
            Node::Aggregate { keys: columns, .. } | Node::Unnest(_, columns) => self.need(columns),
            Node::Lock(_, tables) => self.need(tables.iter().map(|table| &table.row_id)),
            Node::Union(_) | Node::Recursive { .. } => self.need(&rel.columns),
            _ => {}
        }
        for input in rel.node.inputs() {
            self.find_needed(input, seen);
        }
        self.needed.len() > before
    }

    fn live<'c>(&self, computed: &'c Computed) -> impl Iterator<Item = &'c (Col, Expr)> + use<'c> {
        computed.iter().filter(|(column, _)| self.needed.contains(&column.name)).collect::<Vec<_>>().into_iter()
    }

    fn input(&mut self, rel: &Rel) -> Result<Arc<LogicalPlan>> {
        self.plan(rel).map(Arc::new)
    }

    fn plan(&mut self, rel: &Rel) -> Result<LogicalPlan> {
        Ok(match &rel.node {
            Node::Scan { number, view, stored } => {
                let used = rel.columns.iter().zip(stored).filter(|(column, _)| self.needed.contains(&column.name));
                let columns = used.map(|(column, stored)| (column.name.to_string(), stored.clone())).collect();
                scan(&scan_name(*number), Arc::new(TableScan::new(view.clone(), columns)))?
            }
            Node::Batch(batch) if batch.num_columns() == 0 && batch.num_rows() <= 1 => {
                LogicalPlan::EmptyRelation(EmptyRelation {
                    produce_one_row: batch.num_rows() == 1,
                    schema: Arc::new(DFSchema::empty()),
                })
            }
            Node::Batch(batch) => scan("values", Arc::new(Source::batches(batch.schema(), vec![batch.clone()])))?,
            Node::Slot(batches) => {
                scan("written", Arc::new(Source::batches(schema_of(&rel.columns), batches.lock().clone())))?
            }
            Node::Sleep(duration) => scan("sleep", Arc::new(Source::sleep(schema_of(&rel.columns), *duration)))?,
            Node::Series { start, stop, step } => {
                scan("series", Arc::new(Source::series(schema_of(&rel.columns), *start, *stop, *step)))?
            }
            Node::Filter(input, condition) => {
                LogicalPlan::Filter(Filter::try_new(condition.clone(), self.input(input)?)?)
            }
            Node::Project(input, computed) => {
                let expressions = self.live(computed).map(|(column, expr)| named(expr.clone(), column)).collect();
                LogicalPlan::Projection(Projection::try_new(expressions, self.input(input)?)?)
            }
            Node::Join { kind, left, right, on } => {
                let filter = (*on != Scalar::bool(true).expr || *kind != datafusion::common::JoinType::Inner)
                    .then(|| on.clone());
                let (left, right, nulls) = (self.input(left)?, self.input(right)?, NullEquality::NullEqualsNothing);
                LogicalPlan::Join(Join::try_new(
                    left,
                    right,
                    Vec::new(),
                    filter,
                    *kind,
                    JoinConstraint::On,
                    nulls,
                    false,
                )?)
            }
            Node::Aggregate { keys, aggregates, .. } if keys.is_empty() && aggregates.is_empty() => {
                self.plan(&Rel::unit()?)?
            }
            Node::Aggregate { input, keys, aggregates } => {
                let aggregate = Aggregate::try_new(
                    self.input(input)?,
                    keys.iter().map(Col::expr).collect(),
                    all_named(aggregates),
                )?;
                let input = with_types(LogicalPlan::Aggregate(aggregate), &rel.columns)?;
                // DataFusion would move a filter without columns below it, where even FALSE leaves the one row.
                let one_row =
                    |input| Limit { skip: None, fetch: Some(Box::new(Scalar::int(1).expr)), input: Arc::new(input) };
                if keys.is_empty() { LogicalPlan::Limit(one_row(input)) } else { input }
            }
            Node::Window(input, functions) => with_types(
                LogicalPlan::Window(Window::try_new(all_named(functions), self.input(input)?)?),
                &rel.columns,
            )?,
            Node::Sort(input, keys) => {
                LogicalPlan::Sort(Sort { expr: keys.clone(), input: self.input(input)?, fetch: None })
            }
            Node::Limit { input, offset, count } => {
                // DataFusion adds the two, so each stays well inside 64 bits.
                let rows = |rows: u64| Box::new(Scalar::int(rows.min(1 << 60) as i64).expr);
                LogicalPlan::Limit(Limit {
                    skip: (*offset > 0).then(|| rows(*offset)),
                    fetch: count.map(rows),
                    input: self.input(input)?,
                })
            }
            Node::Union(inputs) => LogicalPlan::Union(Union::try_new(
                inputs.iter().map(|input| self.input(input)).collect::<Result<_>>()?,
            )?),
            Node::Unnest(input, arrays) => {
                let arrays = arrays.iter().map(|array| Column::new_unqualified(&*array.name)).collect();
                LogicalPlan::Unnest(Unnest::try_new(
                    self.input(input)?,
                    arrays,
                    UnnestOptions::new().with_preserve_nulls(false),
                )?)
            }
            Node::Spool(input) => {
                let key = Arc::as_ptr(&rel.0);
                if !self.spools.contains_key(&key) {
                    let spool = Source::spool(self.plan(input)?, self.engine);
                    self.spools.insert(key, Arc::new(spool));
                }
                scan("spool", Arc::clone(self.spools.get(&key).ok_or_else(|| SqlError::internal("no spool"))?))?
            }
            Node::Lock(input, tables) => {
                scan("locked", Arc::new(Source::locking(self.plan(input)?, tables, self.engine, self.locker)))?
            }
            Node::Recursive { name, first, step, distinct } => LogicalPlan::RecursiveQuery(RecursiveQuery::try_new(
                name.to_string(),
                self.input(first)?,
                self.input(step)?,
                *distinct,
            )?),
            Node::WorkTable(name) => scan(name, Arc::new(CteWorkTable::new(name, schema_of(&rel.columns))))?,
        })
    }
}

fn named(expr: Expr, column: &Col) -> Expr {
    if expr == column.expr() { expr } else { expr.alias(&*column.name) }
}

fn all_named(computed: &Computed) -> Vec<Expr> {
    computed.iter().map(|(column, expr)| named(expr.clone(), column)).collect()
}

/// DataFusion qualifies a table's columns with its name, which the projection takes off again.
fn scan(name: &str, provider: Arc<dyn TableProvider>) -> Result<LogicalPlan> {
    let scan = LogicalPlanBuilder::scan(TableReference::bare(name), provider_as_source(provider), None)?.build()?;
    let unqualified = scan.schema().columns().into_iter().map(|column| Expr::Column(column.clone()).alias(column.name));
    Ok(LogicalPlan::Projection(Projection::try_new(unqualified.collect(), Arc::new(scan))?))
}

/// DataFusion's aggregates and ranks pick their own result types, such as UInt64 for a row number.
fn with_types(plan: LogicalPlan, columns: &[Col]) -> Result<LogicalPlan> {
    let typed = |field: &datafusion::arrow::datatypes::FieldRef| {
        let column = columns.iter().find(|column| *column.name == *field.name());
        let column = column.ok_or_else(|| SqlError::internal(format!("no column {}", field.name())))?;
        Ok(if *field.data_type() == column.ty.arrow() {
            column.expr()
        } else {
            named(cast(column.expr(), column.ty.arrow()), column)
        })
    };
    let expressions = plan.schema().fields().iter().map(typed).collect::<Result<_>>()?;
    Ok(LogicalPlan::Projection(Projection::try_new(expressions, Arc::new(plan))?))
}
