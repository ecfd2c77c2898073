//! The operators that are our own, where DataFusion's give wrong answers or cannot do what SQL asks.
//!
//! Each is an [`Operator`] over columns that it finds by name. This file makes a node of DataFusion's plans from it, one
//! that says nothing about the order of its rows or about constants among them.

mod barrier;
pub(crate) mod bounded;
mod fence;
mod recursion;
mod screen;
mod sort;
mod stage;
pub(crate) mod window;

use std::any::Any;
use std::cmp::Ordering;
use std::collections::HashSet;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Column, DFSchema, DFSchemaRef, Result};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{Expr, Extension, LogicalPlan, UserDefinedLogicalNode, UserDefinedLogicalNodeCore};
use datafusion::physical_expr::expressions::col;
use datafusion::physical_expr::{Distribution, EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, RecordOutput};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, InputDistributionRequirements, Partitioning,
    PlanProperties,
};
use datafusion::physical_planner::{ExtensionPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

pub(crate) use self::barrier::{BarrierPlanner, barrier};
pub(crate) use self::fence::Fence;
pub(crate) use self::recursion::{Held, Recursion, Round};
pub(crate) use self::screen::Screen;
pub(crate) use self::sort::{Sort, SortKey};
pub(crate) use self::stage::{Stage, StageExec};

type Plan = Arc<dyn ExecutionPlan>;
pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// How an operator's rows are divided among threads.
pub(crate) enum Threads<'a> {
    /// It gives one stream, and reads all of its inputs' streams itself.
    One,
    /// It gives a stream for each of its input's.
    Each,
    /// The same, and rows with equal values in these columns are in one stream.
    ByKeys(&'a [String]),
}

/// One run of an operator.
pub(crate) struct Run<'a> {
    pub inputs: &'a [Plan],
    /// That of its result.
    pub schema: SchemaRef,
    pub partition: usize,
    pub context: Arc<TaskContext>,
}

/// An operator gives its first input's columns, and then those that it adds. It is displayed as its line of EXPLAIN.
pub(crate) trait Operator: Any + fmt::Debug + fmt::Display + Send + Sync {
    fn name(&self) -> &'static str;

    /// The columns of its input that it needs, or `None` for all.
    fn reads(&self) -> Option<Vec<&str>>;

    fn adds(&self) -> Vec<Field> {
        Vec::new()
    }

    /// Whether a condition on this column may be tested before the operator as well as after it.
    fn lets_filter_through(&self, _column: &str) -> bool {
        false
    }

    /// Whether its first rows come from as many first rows of its input.
    fn lets_limit_through(&self) -> bool {
        false
    }

    /// Whether the order of its input's rows shows in its result, given whether that of its own rows does.
    fn shows_order(&self, is_shown: bool) -> bool;

    fn threads(&self) -> Threads<'_>;

    fn run(self: Arc<Self>, run: Run) -> Result<Batches>;
}

/// An operator as a logical plan.
pub(crate) fn over(operator: impl Operator + 'static, inputs: Vec<LogicalPlan>) -> Result<LogicalPlan> {
    Ok(LogicalPlan::Extension(Extension { node: Arc::new(OperatorNode::new(Arc::new(operator), inputs)?) }))
}

pub(crate) fn operator_of(plan: &LogicalPlan) -> Option<&dyn Operator> {
    let LogicalPlan::Extension(extension) = plan else { return None };
    extension.node.as_any().downcast_ref::<OperatorNode>().map(|node| &*node.operator)
}

pub(crate) fn screen_of(plan: &LogicalPlan) -> Option<&Screen> {
    (operator_of(plan)? as &dyn Any).downcast_ref()
}

/// Whether it is one of these operators, and keeps rows from one batch to the next.
pub(crate) fn holds_rows(node: &Plan) -> bool {
    node.downcast_ref::<OperatorExec>().is_some_and(|own| !matches!(own.operator.threads(), Threads::Each))
}

/// A context without functions, since a plan carries its own.
pub(crate) fn context_with(config: SessionConfig, runtime: Arc<RuntimeEnv>) -> Arc<TaskContext> {
    let (scalar, higher_order, aggregate, window) = Default::default();
    Arc::new(TaskContext::new(None, String::new(), config, scalar, higher_order, aggregate, window, runtime))
}

/// The streams of a plan, one after the other.
pub(crate) fn in_turn(plan: &Plan, context: &Arc<TaskContext>) -> Batches {
    let (plan, context) = (Arc::clone(plan), Arc::clone(context));
    let partitions = stream::iter(0..plan.output_partitioning().partition_count());
    partitions.map(move |partition| plan.execute(partition, Arc::clone(&context))).try_flatten().boxed()
}

#[derive(Debug)]
struct OperatorNode {
    operator: Arc<dyn Operator>,
    inputs: Vec<LogicalPlan>,
    schema: DFSchemaRef,
}

impl OperatorNode {
    fn new(operator: Arc<dyn Operator>, inputs: Vec<LogicalPlan>) -> Result<Self> {
        let own = inputs[0].schema().iter().map(|(table, field)| (table.cloned(), may_be_null(field).into()));
        let fields = own.chain(operator.adds().into_iter().map(|field| (None, field.into()))).collect();
        Ok(Self { schema: Arc::new(DFSchema::new_with_metadata(fields, Default::default())?), operator, inputs })
    }
}

/// A recursion's step may give NULL where its first query does not.
fn may_be_null(field: &Field) -> Field {
    field.clone().with_nullable(true)
}

impl PartialEq for OperatorNode {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.operator, &other.operator) && self.inputs == other.inputs
    }
}

impl Eq for OperatorNode {}

impl PartialOrd for OperatorNode {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl Hash for OperatorNode {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.inputs.hash(state);
    }
}

impl UserDefinedLogicalNodeCore for OperatorNode {
    fn name(&self) -> &str {
        self.operator.name()
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        self.inputs.iter().collect()
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        self.operator.reads().into_iter().flatten().map(|name| Expr::Column(Column::new_unqualified(name))).collect()
    }

    fn prevent_predicate_push_down_columns(&self) -> HashSet<String> {
        let names = self.schema.fields().iter().map(|field| field.name());
        names.filter(|name| !self.operator.lets_filter_through(name)).cloned().collect()
    }

    fn necessary_children_exprs(&self, wanted: &[usize]) -> Option<Vec<Vec<usize>>> {
        let passed_on = wanted.iter().copied().filter(|place| *place < self.inputs[0].schema().fields().len());
        self.operator.reads().map(|_| vec![passed_on.collect()])
    }

    fn supports_limit_pushdown(&self) -> bool {
        self.operator.lets_limit_through()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&self.operator, f)
    }

    fn with_exprs_and_inputs(&self, _expressions: Vec<Expr>, inputs: Vec<LogicalPlan>) -> Result<Self> {
        Self::new(Arc::clone(&self.operator), inputs)
    }
}

pub(crate) struct OperatorPlanner;

#[async_trait]
impl ExtensionPlanner for OperatorPlanner {
    async fn plan_extension(
        &self,
        _planner: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _logical_inputs: &[&LogicalPlan],
        inputs: &[Plan],
        _session: &dyn Session,
        _context: &PhysicalPlanningContext,
    ) -> Result<Option<Plan>> {
        let node = node.as_any().downcast_ref::<OperatorNode>();
        node.map(|node| OperatorExec::over(&node.operator, inputs.to_vec())).transpose()
    }
}

#[derive(Debug)]
struct OperatorExec {
    operator: Arc<dyn Operator>,
    inputs: Vec<Plan>,
    distribution: Distribution,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl OperatorExec {
    fn over(operator: &Arc<dyn Operator>, inputs: Vec<Plan>) -> Result<Plan> {
        let (given, streams) = (inputs[0].schema(), inputs[0].output_partitioning().partition_count());
        let (distribution, streams) = match operator.threads() {
            Threads::One => (Distribution::UnspecifiedDistribution, 1),
            Threads::Each => (Distribution::UnspecifiedDistribution, streams),
            Threads::ByKeys(keys) => {
                (Distribution::KeyPartitioned(keys.iter().map(|key| col(key, &given)).collect::<Result<_>>()?), streams)
            }
        };
        let fields: Vec<_> = given.fields().iter().map(|field| may_be_null(field)).chain(operator.adds()).collect();
        let properties = Arc::new(PlanProperties::new(
            EquivalenceProperties::new(Arc::new(Schema::new(fields))),
            Partitioning::UnknownPartitioning(streams),
            EmissionType::Incremental,
            Boundedness::Bounded,
        ));
        let metrics = ExecutionPlanMetricsSet::new();
        Ok(Arc::new(Self { operator: Arc::clone(operator), inputs, distribution, properties, metrics }))
    }
}

impl DisplayAs for OperatorExec {
    fn fmt_as(&self, _format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&self.operator, f)
    }
}

impl ExecutionPlan for OperatorExec {
    fn name(&self) -> &'static str {
        self.operator.name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.inputs.iter().collect()
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        InputDistributionRequirements::new(vec![self.distribution.clone(); self.inputs.len()])
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false; self.inputs.len()]
    }

    fn apply_expressions(
        &self,
        _visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Self::over(&self.operator, children)
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (schema, metrics) = (self.schema(), BaselineMetrics::new(&self.metrics, partition));
        let run = Run { inputs: &self.inputs, schema: self.schema(), partition, context };
        let batches = Arc::clone(&self.operator).run(run)?.map(move |batch| {
            let (_, columns, rows) = batch?.into_parts();
            Ok(batch_of(&schema, columns, rows)?.record_output(&metrics))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}

/// A batch that may have no columns.
fn batch_of(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?)
}
