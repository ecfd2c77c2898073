//! A relation as a DataFusion logical plan.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::catalog::TableProvider;
use datafusion::common::{Column, DFSchema, JoinConstraint, NullEquality, TableReference, UnnestOptions};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    Aggregate, EmptyRelation, Expr, ExprSchemable, Filter, Join, JoinType, Limit, LogicalPlan, LogicalPlanBuilder,
    Projection, Sort, SortExpr, Union, Unnest, cast,
};
use fmgate_storage::{RowLocker, TableScan};

use super::{Col, Computed, Node, Rel, Window, schema_of};
use crate::error::{Result, SqlError};
use crate::execute::{Engine, Source, scan_name};
use crate::functions::operands::{close, opaque};
use crate::governor::{self, NODE};
use crate::operators::{self, Fence, Recursion, Screen, SortKey, window};
use crate::scalar::{Scalar, all_of};

/// Lowers the relations of one statement.
pub(crate) struct Lowering<'a> {
    engine: &'a Engine,
    locker: &'a RowLocker,
    /// The columns that something reads. The rest are left out, so a wide table costs only what is asked of it.
    needed: HashSet<Arc<str>>,
    spools: HashMap<*const super::Parts, Arc<dyn TableProvider>>,
    /// How many columns it has added.
    added: usize,
}

impl<'a> Lowering<'a> {
    pub fn lower(rel: &Rel, engine: &'a Engine, locker: &'a RowLocker) -> Result<LogicalPlan> {
        rel.size.check()?;
        let mut lowering = Self { engine, locker, needed: HashSet::new(), spools: HashMap::new(), added: 0 };
        lowering.need(&rel.columns);
        // A name can be needed by one reader of a shared relation after another reader's copy was visited.
        while lowering.find_needed(rel, &mut HashSet::new()) {
            governor::check()?;
        }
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
        governor::spend(NODE * (1 + rel.columns.len()))?;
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
            Node::Filter(input, condition) => self.filter(input, condition)?,
            Node::Project(input, computed) => {
                let expressions = self.live(computed).map(|(column, expr)| (expr.clone(), column.name.to_string()));
                project(self.plan(input)?, expressions)?
            }
            Node::Join { kind, left, right, on } => self.join(*kind, [left, right], on)?,
            Node::Aggregate { keys, aggregates, .. } if keys.is_empty() && aggregates.is_empty() => {
                self.plan(&Rel::unit()?)?
            }
            Node::Aggregate { input, keys, aggregates } => {
                let aggregate = Aggregate::try_new(
                    self.input(input)?,
                    keys.iter().map(Col::expr).collect(),
                    aggregates
                        .iter()
                        .map(|(column, call)| Ok(close(call.clone())?.alias(&*column.name)))
                        .collect::<Result<_>>()?,
                )?;
                let input = with_types(LogicalPlan::Aggregate(aggregate), &rel.columns)?;
                // DataFusion would move a filter without columns below it, where even FALSE leaves the one row.
                let one_row =
                    |input| Limit { skip: None, fetch: Some(Box::new(Scalar::int(1).expr)), input: Arc::new(input) };
                if keys.is_empty() { LogicalPlan::Limit(one_row(input)) } else { input }
            }
            Node::Window(input, window) => self.window(input, window)?,
            Node::Sort(input, keys) => {
                let input = self.plan(input)?;
                let own = input.schema().columns();
                let (input, names) = self.with_columns(input, keys.iter().map(|key| &key.expr))?;
                let expr = keys.iter().zip(names).map(|(key, name)| key.with_expr(column(name))).collect();
                keep(LogicalPlan::Sort(Sort { expr, input: Arc::new(input), fetch: None }), own)?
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
            Node::Screen(input, view) => {
                let screen = Screen { view: view.clone(), fallible: input.fallible_columns() };
                operators::over(screen, vec![self.plan(input)?])?
            }
            Node::Spool(input) => {
                let key = Arc::as_ptr(&rel.0);
                if !self.spools.contains_key(&key) {
                    input.size.check()?;
                    let spool =
                        Source::spool(self.plan(input)?, &Vec::from_iter(rel.work_tables.iter().cloned()), self.engine);
                    self.spools.insert(key, Arc::new(spool));
                }
                scan("spool", Arc::clone(self.spools.get(&key).ok_or_else(|| SqlError::internal("no spool"))?))?
            }
            Node::Lock(input, tables) => {
                scan("locked", Arc::new(Source::locking(self.plan(input)?, tables, self.engine, self.locker)))?
            }
            Node::Recursive { name, first, step, distinct } => {
                let distinct = distinct.then(|| rel.columns.iter().map(|column| column.ty).collect());
                let recursion = Recursion { work_table: Arc::clone(name), distinct };
                operators::over(recursion, vec![self.plan(first)?, self.plan(step)?])?
            }
            Node::WorkTable(name) => scan(name, Arc::new(Source::work_table(schema_of(&rel.columns), name)))?,
        })
    }

    /// The plan with a column for each of the expressions, and their names.
    fn with_columns<'e>(
        &mut self,
        plan: LogicalPlan,
        expressions: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<(LogicalPlan, Vec<String>)> {
        let mut more: Vec<(Expr, String)> = Vec::new();
        let name_of = |expr: &Expr| match (expr, more.iter().find(|(known, _)| known == expr)) {
            (Expr::Column(column), _) => column.name.clone(),
            (_, Some((_, name))) if !expr.is_volatile() => name.clone(),
            _ => {
                governor::tick(NODE * more.len());
                self.added += 1;
                more.push((expr.clone(), format!("value@{}", self.added)));
                more[more.len() - 1].1.clone()
            }
        };
        let names = expressions.into_iter().map(name_of).collect();
        if more.is_empty() {
            return Ok((plan, names));
        }
        let own = plan.schema().columns().into_iter().map(|own| (Expr::Column(own.clone()), own.name));
        Ok((project(plan, own.chain(more))?, names))
    }

    /// DataFusion would move a volatile term as it does any other, to where it meets other rows. So it becomes a column.
    fn filter(&mut self, input: &Rel, condition: &Expr) -> Result<LogicalPlan> {
        let filter = |plan, test| Result::<_>::Ok(LogicalPlan::Filter(Filter::try_new(close(test)?, Arc::new(plan))?));
        let input = self.plan(input)?;
        if !condition.is_volatile() {
            return filter(input, condition.clone());
        }
        let (volatile, steady): (Vec<_>, Vec<_>) =
            split_conjunction_owned(condition.clone()).into_iter().partition(Expr::is_volatile);
        let own = input.schema().columns();
        let (tested, mut names) = self.with_columns(filter(input, all_of(steady))?, [&all_of(volatile)])?;
        keep(filter(tested, column(names.remove(0)))?, own)
    }

    fn join(&mut self, kind: JoinType, sides: [&Rel; 2], on: &Expr) -> Result<LogicalPlan> {
        let (always, nulls) = (Scalar::bool(true).expr, NullEquality::NullEqualsNothing);
        let (mut left, mut right, mut on) = (self.plan(sides[0])?, self.plan(sides[1])?, close(on.clone())?);
        let mut marks = Vec::new();
        if on.is_volatile() {
            // Terms that read a column of each side stay with the join, and are tested for each pair.
            for side in [&mut left, &mut right] {
                let (marked, names) = self.with_columns(std::mem::take(side), [&always])?;
                (*side, marks) = (marked, [marks, names].concat());
            }
            let (volatile, mut terms): (Vec<_>, Vec<_>) =
                split_conjunction_owned(on).into_iter().partition(Expr::is_volatile);
            terms.push(opaque(
                all_of(volatile),
                crate::Type::Bool.arrow(),
                marks.iter().cloned().map(column).collect(),
            )?);
            on = all_of(terms);
        }
        let (filter, constraint) = ((on != always || kind != JoinType::Inner).then_some(on), JoinConstraint::On);
        let join = Join::try_new(Arc::new(left), Arc::new(right), Vec::new(), filter, kind, constraint, nulls, false)?;
        let own = join.schema.columns().into_iter().filter(|column| !marks.contains(&column.name)).collect();
        keep(LogicalPlan::Join(join), own)
    }

    fn window(&mut self, input: &Rel, window: &Window) -> Result<LogicalPlan> {
        let (input, mut window) = (self.plan(input)?, window.clone());
        window.calls.retain(|call| self.needed.contains(&call.column.name));
        if window.calls.is_empty() {
            return Ok(input);
        }
        let results = window.calls.iter().map(|call| Column::new_unqualified(&*call.column.name));
        let own = input.schema().columns().into_iter().chain(results).collect();
        let (input, names) = self.with_columns(input, window.expressions())?;
        let mut names = names.into_iter();
        let partition_by = names.by_ref().take(window.partition_by.len()).collect();
        let [order_by, ties] = [&window.order_by, &window.ties].map(|keys| {
            let options = |key: &SortExpr| SortOptions { descending: !key.asc, nulls_first: key.nulls_first };
            keys.iter().zip(&mut names).map(|(key, column)| SortKey { column, options: options(key) }).collect()
        });
        let calls = window.calls.iter().map(|call| window::Call {
            function: call.function,
            arguments: names.by_ref().take(call.arguments.len()).collect(),
            frame: call.frame,
            name: call.column.name.to_string(),
            returns: call.column.ty,
        });
        let window = window::Window { partition_by, order_by, ties, calls: calls.collect() };
        keep(operators::over(window, vec![input])?, own)
    }
}

fn column(name: String) -> Expr {
    Expr::Column(Column::new_unqualified(name))
}

/// A volatile expression is hidden from DataFusion's rules and fenced in, since some of them copy what they simplify.
fn project(input: LogicalPlan, computed: impl Iterator<Item = (Expr, String)>) -> Result<LogicalPlan> {
    let (mut expressions, mut volatile) = (Vec::new(), Vec::new());
    for (expr, name) in computed {
        expressions.push(match expr {
            Expr::Column(ref own) if own.name == name => expr,
            _ if expr.is_volatile() => {
                volatile.push(name.clone());
                let returns = expr.get_type(input.schema())?;
                opaque(expr, returns, Vec::new())?.alias(name)
            }
            _ => close(expr)?.alias(name),
        });
    }
    let plan = LogicalPlan::Projection(Projection::try_new(expressions, Arc::new(input))?);
    Ok(if volatile.is_empty() { plan } else { operators::over(Fence(volatile), vec![plan])? })
}

fn keep(plan: LogicalPlan, columns: Vec<Column>) -> Result<LogicalPlan> {
    if plan.schema().fields().len() == columns.len() {
        return Ok(plan);
    }
    Ok(LogicalPlan::Projection(Projection::try_new(columns.into_iter().map(Expr::Column).collect(), Arc::new(plan))?))
}

/// DataFusion qualifies a table's columns with its name, which the projection takes off again.
fn scan(name: &str, provider: Arc<dyn TableProvider>) -> Result<LogicalPlan> {
    let scan = LogicalPlanBuilder::scan(TableReference::bare(name), provider_as_source(provider), None)?.build()?;
    let unqualified = scan.schema().columns().into_iter().map(|column| Expr::Column(column.clone()).alias(column.name));
    Ok(LogicalPlan::Projection(Projection::try_new(unqualified.collect(), Arc::new(scan))?))
}

/// DataFusion's aggregates pick their own result types.
fn with_types(plan: LogicalPlan, columns: &[Col]) -> Result<LogicalPlan> {
    let typed = |field: &datafusion::arrow::datatypes::FieldRef| {
        let column = columns.iter().find(|column| *column.name == *field.name());
        let column = column.ok_or_else(|| SqlError::internal(format!("no column {}", field.name())))?;
        Ok(if *field.data_type() == column.ty.arrow() {
            column.expr()
        } else {
            cast(column.expr(), column.ty.arrow()).alias(&*column.name)
        })
    };
    let expressions = plan.schema().fields().iter().map(typed).collect::<Result<_>>()?;
    Ok(LogicalPlan::Projection(Projection::try_new(expressions, Arc::new(plan))?))
}
