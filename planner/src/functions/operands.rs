//! Operands that an expression reads more than once, such as `x` in `x BETWEEN a AND b`.
//!
//! A small operand is simply copied, which leaves plain comparisons for indexes and joins. Copying `random()` would give
//! each copy its own value, and copying a large operand would double the expression at each level of nesting. Those
//! get a variable instead:
//!
//! ```text
//! let(random(), operand 0 >= a AND operand 0 <= b)
//! ```
//!
//! The binder can look into such a body, to find the keys of GROUP BY there. Before DataFusion sees it, [`close`] turns
//! it into one function of the operands and the columns that it reads, whose inside no optimizer rule can copy or move.

use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, exec_err, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::physical_expr::PhysicalExpr;

use super::guard;
use super::kernel::{Uncompared, VISIT, compile};
use crate::buffers::for_each_row;
use crate::scalar::Scalar;
use crate::types::Type;

/// An operand with more nodes than this is not copied.
const MOST_COPIED_NODES: usize = 48;
/// How deep an expression DataFusion gets to see, and what a CASE counts for.
const MOST_DEPTH: usize = 24;
const DEPTH_OF_CASE: usize = 5;

pub(crate) fn may_be_copied(operand: &Expr) -> bool {
    let mut nodes = 0;
    let is_too_large = operand.exists(|_| {
        nodes += 1;
        Ok(nodes > MOST_COPIED_NODES)
    });
    is_too_large.is_ok_and(|is_too_large| !is_too_large) && !operand.is_volatile()
}

/// The expressions that variables stand for.
pub(crate) struct Operands(Vec<Expr>);

impl Operands {
    /// Puts variables in the place of the values, unless all may be copied.
    ///
    /// A body sees only its own variables. So pass every value that may hold a variable of a body around this one.
    pub fn of<'a>(values: impl IntoIterator<Item = &'a mut Scalar>) -> Self {
        let mut values: Vec<_> = values.into_iter().collect();
        if values.iter().all(|value| may_be_copied(&value.expr)) {
            return Self(Vec::new());
        }
        values.retain(|value| value.value().is_none() && value.ty != Type::Unknown);
        let replace = |(number, value): (usize, &mut Scalar)| {
            let variable = Part::Variable(number).call(value.ty.arrow(), Vec::new());
            std::mem::replace(&mut value.expr, variable)
        };
        Self(values.into_iter().enumerate().map(replace).collect())
    }

    /// `body`, with the values that its variables stand for.
    pub fn around(&self, body: Scalar) -> Scalar {
        if self.0.is_empty() {
            return body;
        }
        let arguments = self.0.iter().cloned().chain([body.expr]).collect();
        Scalar { expr: Part::Let.call(body.ty.arrow(), arguments), ..body }
    }

    pub fn around_test(&self, body: Expr) -> Expr {
        self.around(Scalar::predicate(body)).expr
    }
}

/// The value, hidden from DataFusion if it is deep. A condition stays open, for joins and indexes.
///
/// At each call DataFusion spells out the names of all calls within it. To tell whether a CASE can be NULL, it looks at
/// each inner one several times, and so on at each level.
pub(crate) fn shallow(value: Scalar) -> Scalar {
    fn depth(expr: &Expr) -> usize {
        let mut deepest = 0;
        let inner = |child: &Expr| {
            deepest = deepest.max(depth(child));
            Ok(TreeNodeRecursion::Continue)
        };
        match expr {
            Expr::ScalarFunction(call) if part_of(expr).is_some_and(|own| own.part == Part::Let) => {
                1 + call.args.iter().rev().skip(1).map(depth).max().unwrap_or(0)
            }
            Expr::Case(_) => expr.apply_children(inner).map_or(0, |_| deepest + DEPTH_OF_CASE),
            _ => expr.apply_children(inner).map_or(0, |_| deepest + 1),
        }
    }
    let may_be_hidden = match value.expr {
        Expr::ScalarFunction(_) => value.ty != Type::Bool,
        _ => matches!(value.expr, Expr::Case(_)),
    };
    if !may_be_hidden || depth(&value.expr) <= MOST_DEPTH {
        return value;
    }
    Scalar { expr: Part::Let.call(value.ty.arrow(), vec![value.expr]), ..value }
}

/// The expression, in the form that can be evaluated.
pub(crate) fn close(expr: Expr) -> Result<Expr> {
    let visit = |node: Expr| match (part_of(&node).map(|own| (own.part == Part::Let, own.returns.clone())), node) {
        (Some((true, returns)), Expr::ScalarFunction(mut call)) => {
            let Some(body) = call.args.pop() else { return internal_err!("a let without a body") };
            closed(call.args, body, returns).map(Transformed::yes)
        }
        (_, node) => Ok(Transformed::no(node)),
    };
    Ok(expr.transform_up(visit)?.data)
}

/// Whether it must be [`close`]d.
pub(super) fn is_open(expr: &Expr) -> bool {
    expr.exists(|node| Ok(part_of(node).is_some_and(|own| own.part == Part::Let))).unwrap_or(true)
}

/// A whole expression as one function of the columns that it reads, and of `more`, which it ignores.
pub(crate) fn opaque(expr: Expr, returns: DataType, more: Vec<Expr>) -> Result<Expr> {
    closed(more, close(expr)?, returns)
}

/// What a closed expression computes.
pub(super) fn hidden_body(expr: &Expr) -> Option<&Expr> {
    if let Part::Closed(body) = &part_of(expr)?.part { Some(body) } else { None }
}

fn argument(number: usize) -> Expr {
    Expr::Column(Column::new_unqualified(number.to_string()))
}

fn closed(mut arguments: Vec<Expr>, body: Expr, returns: DataType) -> Result<Expr> {
    let operands = arguments.len();
    let visit = |node: Expr| {
        let number = match (&node, part_of(&node)) {
            (_, Some(Function { part: Part::Variable(number), .. })) => *number,
            (Expr::Column(_), _) => {
                let known = arguments[operands..].iter().position(|known| *known == node);
                known.map_or_else(|| (arguments.len(), arguments.push(node.clone())).0, |place| operands + place)
            }
            _ => return Ok(Transformed::no(node)),
        };
        Ok(Transformed::new(argument(number), true, TreeNodeRecursion::Jump))
    };
    let body = guard(body.transform_down(visit)?.data, false)?;
    Ok(Part::Closed(body).call(returns, arguments))
}

#[derive(Debug, PartialEq, Eq, Hash)]
enum Part {
    /// Its last argument is the body, and the others are the operands.
    Let,
    Variable(usize),
    /// A body whose columns are named after the numbers of the arguments.
    Closed(Expr),
}

impl Part {
    fn call(self, returns: DataType, arguments: Vec<Expr>) -> Expr {
        let is_volatile = matches!(&self, Self::Closed(body) if body.is_volatile());
        let signature = Signature::user_defined(if is_volatile { Volatility::Volatile } else { Volatility::Immutable });
        ScalarUDF::new_from_impl(Function { part: self, returns, signature, compiled: Uncompared::default() })
            .call(arguments)
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Function {
    part: Part,
    returns: DataType,
    signature: Signature,
    /// A closed body, once it has been evaluated.
    compiled: Uncompared<OnceLock<(SchemaRef, Arc<dyn PhysicalExpr>)>>,
}

fn part_of(expr: &Expr) -> Option<&Function> {
    if let Expr::ScalarFunction(call) = expr { call.func.inner().downcast_ref() } else { None }
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        crate::governor::tick(VISIT);
        "once"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        Ok(types.to_vec())
    }

    fn return_type(&self, _types: &[DataType]) -> Result<DataType> {
        Ok(self.returns.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let Part::Closed(body) = &self.part else { return internal_err!("an expression was not closed") };
        let arrays = call.args.into_iter().map(|value| for_each_row(value, call.number_rows));
        let arrays = arrays.collect::<crate::Result<Vec<_>>>()?;
        // The optimizer tries expressions on untyped NULLs, and takes an error for "cannot tell".
        if arrays.iter().any(|array| array.data_type().is_null()) {
            return exec_err!("an argument has no type");
        }
        let fields = arrays.iter().enumerate();
        let fields = fields.map(|(number, array)| Field::new(number.to_string(), array.data_type().clone(), true));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let options = RecordBatchOptions::new().with_row_count(Some(call.number_rows));
        let rows = RecordBatch::try_new_with_options(Arc::clone(&schema), arrays, &options)?;
        let compiled = match self.compiled.0.get() {
            Some((known, compiled)) if *known == schema => Arc::clone(compiled),
            _ => compile(body, &rows)?,
        };
        self.compiled.0.get_or_init(|| (schema, Arc::clone(&compiled)));
        Ok(for_each_row(compiled.evaluate(&rows)?, call.number_rows)?.into())
    }
}
