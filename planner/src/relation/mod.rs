//! Relational algebra in which every column has a name of its own.
//!
//! The binder builds this tree, `unnest` removes correlation from it, and `lower` turns it into a DataFusion logical
//! plan. Because no two columns share a name, an outer reference is just a column that the subtree does not produce.

mod correlation;
mod lower;
mod screen;
mod size;
mod unnest;
mod window;

use std::cell::Cell;
use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{Expr, JoinType, SortExpr};
use fmgate_storage::{LockWait, Name, StoredColumn, TableId, TableView};

pub(crate) use lower::Lowering;
pub(crate) use size::Size;
pub(crate) use unnest::Unnester;
pub(crate) use window::{Window, WindowCall};

use crate::error::Result;
use crate::governor::{self, NODE};
use crate::operators::window::{Frame, Function};
use crate::scalar::Scalar;
use crate::types::Type;

/// A column of a relation.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Col {
    /// Unique in the statement, such as `Amount#7`.
    pub name: Arc<str>,
    pub ty: Type,
}

impl Col {
    pub fn expr(&self) -> Expr {
        Expr::Column(datafusion::common::Column::new_unqualified(&*self.name))
    }

    pub fn scalar(&self) -> Scalar {
        Scalar::new(self.expr(), self.ty)
    }

    pub fn field(&self) -> Field {
        Field::new(&*self.name, self.ty.arrow(), true)
    }

    /// The column, computed as itself.
    pub fn kept(&self) -> (Self, Expr) {
        (self.clone(), self.expr())
    }
}

pub(crate) fn schema_of(columns: &[Col]) -> SchemaRef {
    Arc::new(Schema::new(columns.iter().map(Col::field).collect::<Vec<_>>()))
}

/// Gives out the names of a statement's columns.
#[derive(Debug, Default)]
pub(crate) struct Names(Cell<u32>);

impl Names {
    pub fn number(&self) -> u32 {
        self.0.replace(self.0.get() + 1)
    }

    /// A new column. The hint only makes EXPLAIN readable.
    pub fn column(&self, hint: &str, ty: Type) -> Col {
        let hint = hint.rsplit_once('#').map_or(hint, |(name, _)| name);
        Col { name: format!("{hint}#{}", self.number()).into(), ty }
    }

    pub fn copies(&self, columns: &[Col]) -> Vec<Col> {
        columns.iter().map(|column| self.column(&column.name, column.ty)).collect()
    }
}

/// Filled before the relation that reads it is lowered.
pub(crate) type Slot = Arc<parking_lot::Mutex<Vec<RecordBatch>>>;

pub(crate) type Computed = Vec<(Col, Expr)>;

/// A table whose rows a statement locks.
#[derive(Debug, Clone)]
pub(crate) struct LockedTable {
    pub table: TableId,
    /// The number of its [`Node::Scan`].
    pub scan: u32,
    pub row_id: Col,
    pub wait: LockWait,
}

#[derive(Debug)]
pub(crate) enum Node {
    Scan {
        number: u32,
        view: TableView,
        stored: Vec<StoredColumn>,
    },
    Batch(RecordBatch),
    /// Whole numbers, produced as they are read.
    Series {
        start: i64,
        stop: i64,
        step: i64,
    },
    /// One row, after a wait.
    Sleep(std::time::Duration),
    /// Rows that are known only once the statement runs.
    Slot(Slot),
    Filter(Rel, Expr),
    /// Exactly these columns.
    Project(Rel, Computed),
    Join {
        kind: JoinType,
        left: Rel,
        right: Rel,
        on: Expr,
    },
    Aggregate {
        input: Rel,
        keys: Vec<Col>,
        aggregates: Computed,
    },
    /// The input's columns, and one for each of the window's calls.
    Window(Rel, Window),
    Sort(Rel, Vec<SortExpr>),
    Limit {
        input: Rel,
        offset: u64,
        count: Option<u64>,
    },
    /// UNION ALL. Every input has the relation's own columns.
    Union(Vec<Rel>),
    /// A row for each element of these array columns, which become columns of elements.
    Unnest(Rel, Vec<Col>),
    /// The rows of the view of this name, whose reader must learn nothing of the rows that it leaves out.
    Screen(Rel, Name),
    /// Evaluated once, however often the relation is read.
    Spool(Rel),
    Lock(Rel, Vec<LockedTable>),
    Recursive {
        name: Arc<str>,
        first: Rel,
        step: Rel,
        distinct: bool,
    },
    /// The rows that the last step of a recursion added.
    WorkTable(Arc<str>),
}

/// A relation. A copy shares the tree.
#[derive(Debug, Clone)]
pub(crate) struct Rel(Arc<Parts>);

#[derive(Debug)]
pub(crate) struct Parts {
    pub node: Node,
    pub columns: Vec<Col>,
    /// The columns that it reads from an enclosing query.
    pub outer: BTreeSet<Arc<str>>,
    /// The work tables of enclosing recursions that it reads.
    pub work_tables: BTreeSet<Arc<str>>,
    /// Whether each evaluation calls a function such as `random()` anew.
    pub is_volatile: bool,
    /// Whether two evaluations may give different rows.
    pub may_vary: bool,
    /// Whether evaluating it on more rows than asked for could raise an error.
    pub can_fail: bool,
    /// Whether it has one row at most, whatever the data.
    is_single_row: bool,
    pub size: Size,
}

impl std::ops::Deref for Rel {
    type Target = Parts;

    fn deref(&self) -> &Parts {
        &self.0
    }
}

impl Node {
    pub fn inputs(&self) -> Vec<&Rel> {
        match self {
            Self::Scan { .. }
            | Self::Batch(_)
            | Self::Series { .. }
            | Self::Sleep(_)
            | Self::Slot(_)
            | Self::WorkTable(_) => Vec::new(),
            Self::Join { left, right, .. } | Self::Recursive { first: left, step: right, .. } => vec![left, right],
            Self::Union(inputs) => inputs.iter().collect(),
            Self::Filter(input, _)
            | Self::Project(input, _)
            | Self::Aggregate { input, .. }
            | Self::Window(input, _)
            | Self::Sort(input, _)
            | Self::Limit { input, .. }
            | Self::Unnest(input, _)
            | Self::Screen(input, _)
            | Self::Spool(input)
            | Self::Lock(input, _) => vec![input],
        }
    }

    pub fn expressions(&self) -> Vec<&Expr> {
        match self {
            Self::Filter(_, condition) | Self::Join { on: condition, .. } => vec![condition],
            Self::Project(_, computed) | Self::Aggregate { aggregates: computed, .. } => {
                computed.iter().map(|(_, expr)| expr).collect()
            }
            Self::Window(_, window) => window.expressions().collect(),
            Self::Sort(_, keys) => keys.iter().map(|key| &key.expr).collect(),
            _ => Vec::new(),
        }
    }
}

pub(crate) fn one_row() -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(1));
    Ok(RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &options)?)
}

impl Rel {
    pub fn new(node: Node, columns: Vec<Col>) -> Self {
        let (inputs, expressions) = (node.inputs(), node.expressions());
        governor::tick(NODE * (1 + columns.len()));
        let mut outer: BTreeSet<Arc<str>> =
            expressions.iter().flat_map(|expr| expr.column_refs()).map(|column| column.name.as_str().into()).collect();
        for column in inputs.iter().flat_map(|input| &input.columns) {
            outer.remove(&column.name);
        }
        outer.extend(inputs.iter().flat_map(|input| input.outer.iter().cloned()));
        let mut work_tables: BTreeSet<_> = inputs.iter().flat_map(|input| input.work_tables.iter().cloned()).collect();
        match &node {
            Node::WorkTable(name) => drop(work_tables.insert(Arc::clone(name))),
            Node::Recursive { name, .. } => drop(work_tables.remove(name)),
            _ => {}
        }
        let is_volatile = !(matches!(node, Node::Spool(_)) && outer.is_empty())
            && (inputs.iter().any(|input| input.is_volatile) || expressions.iter().any(|expr| expr.is_volatile()));
        let may_vary = match &node {
            Node::Spool(_) => false,
            Node::Limit { .. } | Node::Window(..) | Node::Lock(..) => true,
            // The order of rows shows in what they are gathered into, and in the last digit of a sum of doubles.
            Node::Aggregate { aggregates, .. }
                if aggregates.iter().any(|(column, _)| column.ty.as_decimal().is_none()) =>
            {
                true
            }
            _ => inputs.iter().any(|input| input.may_vary) || expressions.iter().any(|expr| expr.is_volatile()),
        };
        let is_single_row = match &node {
            Node::Batch(batch) => batch.num_rows() <= 1,
            Node::Aggregate { keys, .. } => keys.is_empty(),
            Node::Limit { count: Some(0 | 1), .. } => true,
            Node::Join { .. }
            | Node::Filter(..)
            | Node::Project(..)
            | Node::Sort(..)
            | Node::Limit { .. }
            | Node::Screen(..)
            | Node::Spool(_) => inputs.iter().all(|input| input.is_single_row),
            _ => false,
        };
        let size = Size::of(inputs.iter().map(|input| input.size), &expressions, matches!(node, Node::Spool(_)));
        let can_fail =
            inputs.iter().any(|input| input.can_fail) || expressions.into_iter().any(crate::functions::can_fail);
        Self(Arc::new(Parts {
            node,
            columns,
            outer,
            work_tables,
            is_volatile,
            may_vary,
            can_fail,
            is_single_row,
            size,
        }))
    }

    /// One row without columns.
    pub fn unit() -> Result<Self> {
        Ok(Self::new(Node::Batch(one_row()?), Vec::new()))
    }

    pub fn has(&self, name: &str) -> bool {
        governor::tick(4 * self.columns.len());
        self.columns.iter().any(|column| &*column.name == name)
    }

    /// The type of an expression of its columns, as far as its Arrow type tells.
    pub fn type_of(&self, expr: &Expr) -> Result<Type> {
        let schema = datafusion::common::DFSchema::try_from(schema_of(&self.columns))?;
        let held = datafusion::logical_expr::ExprSchemable::get_type(expr, &schema)?;
        Type::holding(&held).ok_or_else(|| crate::SqlError::internal(format!("no type for {held}")))
    }

    fn above(&self, node: Node) -> Self {
        Self::new(node, self.columns.clone())
    }

    pub fn filter(&self, condition: Expr) -> Self {
        if condition == Scalar::bool(true).expr {
            self.clone()
        } else {
            self.above(Node::Filter(self.clone(), condition))
        }
    }

    pub fn project(&self, computed: Computed) -> Self {
        let columns = computed.iter().map(|(column, _)| column.clone()).collect();
        Self::new(Node::Project(self.clone(), computed), columns)
    }

    pub fn keep(&self, columns: &[Col]) -> Self {
        self.project(columns.iter().map(Col::kept).collect())
    }

    /// The first columns, under other names.
    pub fn rename(&self, columns: &[Col]) -> Self {
        self.project(columns.iter().cloned().zip(self.columns.iter().map(Col::expr)).collect())
    }

    /// Its own columns and more.
    pub fn extend(&self, more: Computed) -> Self {
        if more.is_empty() {
            self.clone()
        } else {
            self.project(self.columns.iter().map(Col::kept).chain(more).collect())
        }
    }

    pub fn join(&self, kind: JoinType, right: &Self, on: Expr) -> Self {
        let mut columns = self.columns.clone();
        if !matches!(kind, JoinType::LeftSemi | JoinType::LeftAnti) {
            columns.extend(right.columns.iter().cloned());
        }
        Self::new(Node::Join { kind, left: self.clone(), right: right.clone(), on }, columns)
    }

    pub fn cross_join(&self, right: &Self) -> Self {
        self.join(JoinType::Inner, right, Scalar::bool(true).expr)
    }

    pub fn aggregate(&self, keys: Vec<Col>, aggregates: Computed) -> Self {
        let columns = keys.iter().chain(aggregates.iter().map(|(column, _)| column)).cloned().collect();
        Self::new(Node::Aggregate { input: self.clone(), keys, aggregates }, columns)
    }

    pub fn distinct(&self) -> Self {
        self.aggregate(self.columns.clone(), Vec::new())
    }

    pub fn window(&self, window: Window) -> Self {
        let columns = self.columns.iter().chain(window.calls.iter().map(|call| &call.column)).cloned().collect();
        Self::new(Node::Window(self.clone(), window), columns)
    }

    /// Adds a column from a ranking function such as `row_number`.
    pub fn ranked(
        &self,
        names: &Names,
        function: Function,
        partition_by: Vec<Expr>,
        order_by: Vec<SortExpr>,
    ) -> (Self, Col) {
        let (rank, frame) = (names.column("rank", Type::Int8), function.own_frame(None).unwrap_or(Frame::PARTITION));
        let calls = vec![WindowCall { column: rank.clone(), function, arguments: Vec::new(), frame }];
        (self.window(Window { partition_by, order_by, ties: Vec::new(), calls }), rank)
    }

    /// Adds a column that counts the rows as they come.
    pub fn numbered(&self, names: &Names) -> (Self, Col) {
        self.ranked(names, Function::RowNumber, Vec::new(), Vec::new())
    }

    pub fn sort(&self, keys: Vec<SortExpr>) -> Self {
        if keys.is_empty() { self.clone() } else { self.above(Node::Sort(self.clone(), keys)) }
    }

    /// If its rows are sorted: the relation with the sort keys as more columns, and the order by those.
    pub fn with_sort_keys(&self, names: &Names) -> Option<(Self, Vec<SortExpr>)> {
        let input = match &self.node {
            Node::Sort(_, keys) => return Some((self.clone(), keys.clone())),
            Node::Filter(input, _) | Node::Project(input, _) | Node::Limit { input, .. } | Node::Screen(input, _) => {
                input
            }
            _ => return None,
        };
        let (input, mut keys) = input.with_sort_keys(names)?;
        let rel = match &self.node {
            Node::Filter(_, condition) => input.filter(condition.clone()),
            Node::Limit { offset, count, .. } => input.limit(*offset, *count),
            Node::Screen(_, view) => input.screened(view),
            Node::Project(_, computed) => {
                let mut computed = computed.clone();
                for key in &mut keys {
                    let column = names.column("order", input.type_of(&key.expr).ok()?);
                    computed.push((column.clone(), std::mem::replace(&mut key.expr, column.expr())));
                }
                input.project(computed)
            }
            _ => return None,
        };
        Some((rel, keys))
    }

    pub fn limit(&self, offset: u64, count: Option<u64>) -> Self {
        if (offset, count) == (0, None) {
            self.clone()
        } else {
            self.above(Node::Limit { input: self.clone(), offset, count })
        }
    }

    pub fn unnest(&self, arrays: Vec<Col>) -> Self {
        let element = |column: &Col| match column.ty {
            Type::Array(element) if arrays.contains(column) => Col { ty: element.ty(), ..column.clone() },
            _ => column.clone(),
        };
        let columns = self.columns.iter().map(element).collect();
        Self::new(Node::Unnest(self.clone(), arrays), columns)
    }

    /// The relation, made safe to read more than once.
    pub fn repeatable(&self) -> Self {
        if self.may_vary { self.spooled() } else { self.clone() }
    }

    pub fn spooled(&self) -> Self {
        self.above(Node::Spool(self.clone()))
    }

    /// The relation, unless it is too deep to plan.
    pub fn checked(self) -> Result<Self> {
        self.size.check_depth().map(|()| self)
    }

    pub fn contains(&self, wanted: fn(&Node) -> bool) -> bool {
        let (mut waiting, mut seen) = (vec![self], HashSet::new());
        while let Some(rel) = waiting.pop() {
            if wanted(&rel.node) {
                return true;
            }
            waiting.extend(rel.node.inputs().into_iter().filter(|input| seen.insert(Arc::as_ptr(&input.0))));
        }
        false
    }

    pub fn is_single_row(&self) -> bool {
        self.is_single_row
    }
}

/// Replaces each part of `expr` for which `replacement` has an answer, outermost first.
pub(crate) fn rewrite(expr: Expr, replacement: impl Fn(&Expr) -> Option<Expr>) -> Result<Expr> {
    let visit = |node: Expr| {
        governor::tick(NODE);
        Ok(match replacement(&node) {
            Some(new) => Transformed::new(new, true, datafusion::common::tree_node::TreeNodeRecursion::Jump),
            None => Transformed::no(node),
        })
    };
    Ok(expr.transform_down(visit)?.data)
}

pub(crate) fn aggregate_call(function: Arc<datafusion::logical_expr::AggregateUDF>, arguments: Vec<Expr>) -> Expr {
    Expr::AggregateFunction(AggregateFunction::new_udf(function, arguments, false, None, Vec::new(), None))
}

/// `COUNT(*)`, or the count of the values of `of`.
pub(crate) fn count(of: Option<Expr>) -> Expr {
    aggregate_call(
        datafusion::functions_aggregate::count::count_udaf(),
        vec![of.unwrap_or_else(|| Scalar::int(1).expr)],
    )
}
