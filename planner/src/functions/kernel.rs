//! A function over arrays, as a DataFusion expression.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, new_null_array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use datafusion::scalar::ScalarValue;

use super::Args;
use super::operands::{close, hidden_body, is_open};
use crate::buffers::{bytes_of, check_arrays, for_each_row, longest_text, repeated};
use crate::catalog::Catalog;
use crate::context::Locale;
use crate::error::Result;
use crate::governor::{self, check_room, check_slice, if_each_small};
use crate::scalar::Scalar;
use crate::types::Type;

/// What a value of any type takes, apart from its text or elements.
const BYTES_PER_RESULT: usize = 16;
/// Whatever walks a plan asks its functions something, which is where it can be stopped.
pub(super) const VISIT: usize = 100;
const FEW_ROWS: usize = 100;

pub(crate) type Run = fn(&Args) -> Result<ArrayRef>;

/// What the planner may assume of a function.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Nature {
    /// It fails only on overflow, so it may be tried on rows that a join would have left out.
    Total,
    /// It fails on ordinary values, such as a zero divisor, so it runs only behind the conditions that guard it.
    Partial,
    /// It gives another result each time.
    Volatile,
}

/// A named computation. The name, the argument types and the locale together determine what it does.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Kernel {
    pub name: &'static str,
    pub nature: Nature,
    pub run: Run,
}

impl PartialEq for Kernel {
    fn eq(&self, other: &Self) -> bool {
        governor::tick(VISIT);
        self.name == other.name
    }
}

impl Eq for Kernel {}

impl Hash for Kernel {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl Kernel {
    pub const fn total(name: &'static str, run: Run) -> Self {
        Self { name, nature: Nature::Total, run }
    }

    pub const fn partial(name: &'static str, run: Run) -> Self {
        Self { name, nature: Nature::Partial, run }
    }

    /// The expression that applies it. Small constants are folded at once; one that fails is left to fail if it is reached.
    pub fn call(self, arguments: impl Into<Vec<Scalar>>, returns: Type, locale: &Locale) -> Scalar {
        self.call_with(None, arguments.into(), returns, locale)
    }

    /// The same, for a function that reads the catalog.
    pub fn call_with(
        self,
        catalog: Option<Arc<Catalog>>,
        arguments: Vec<Scalar>,
        returns: Type,
        locale: &Locale,
    ) -> Scalar {
        let at = arguments.first().map_or(0, |first| first.at);
        let volatility = if self.nature == Nature::Volatile { Volatility::Volatile } else { Volatility::Immutable };
        let call = Call {
            kernel: self,
            types: arguments.iter().map(|argument| argument.ty).collect(),
            returns,
            locale: *locale,
            catalog: Uncompared(catalog),
            signature: Signature::user_defined(volatility),
        };
        let constants = arguments.iter().map(|argument| argument.value());
        if constants.clone().all(|value| value.is_some())
            && self.nature != Nature::Volatile
            && let Some(Ok(ColumnarValue::Scalar(value))) = if_each_small(arguments.len(), || {
                let copy = |value: &ScalarValue| check_room(value.size()).map(|()| value.clone().into());
                call.run(constants.flatten().map(copy).collect::<Result<_>>()?, 1)
            })
        {
            return Scalar::constant(value, returns).at(at);
        }
        let arguments = arguments.into_iter().map(|argument| argument.expr).collect();
        let function = ScalarFunction::new_udf(Arc::new(ScalarUDF::new_from_impl(call)), arguments);
        Scalar { expr: Expr::ScalarFunction(function), ty: returns, at }
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Call {
    kernel: Kernel,
    types: Vec<Type>,
    returns: Type,
    locale: Locale,
    /// A statement has only one.
    catalog: Uncompared<Option<Arc<Catalog>>>,
    signature: Signature,
}

/// A part of a function that never tells it apart from another.
#[derive(Default)]
pub(super) struct Uncompared<T>(pub T);

impl<T> PartialEq for Uncompared<T> {
    fn eq(&self, _other: &Self) -> bool {
        true
    }
}

impl<T> Eq for Uncompared<T> {}

impl<T> Hash for Uncompared<T> {
    fn hash<H: Hasher>(&self, _state: &mut H) {}
}

impl<T> std::fmt::Debug for Uncompared<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("..")
    }
}

impl Call {
    fn run(&self, values: Vec<ColumnarValue>, rows: usize) -> Result<ColumnarValue> {
        let is_constant = self.kernel.nature != Nature::Volatile
            && values.iter().all(|value| matches!(value, ColumnarValue::Scalar(_)));
        // With no rows, not even a constant argument may raise an error.
        let rows = if is_constant { rows.min(1) } else { rows };
        // The optimizer tries expressions on untyped NULLs.
        let array = |(value, ty): (ColumnarValue, &Type)| match value {
            _ if value.data_type() == DataType::Null => Ok(new_null_array(&ty.arrow(), 1)),
            ColumnarValue::Array(array) => Ok(array),
            ColumnarValue::Scalar(constant) => repeated(&constant, 1),
        };
        let arrays: Vec<_> = values.into_iter().zip(&self.types).map(array).collect::<Result<_>>()?;
        check_room(rows * BYTES_PER_RESULT)?;
        if self.returns.arrow().primitive_width().is_none() && self.returns != Type::Bool {
            // Text is worked on in a copy, which escapes may double.
            check_room(2 * arrays.iter().map(|array| longest_text(array)).max().unwrap_or(0))?;
        }
        if rows <= FEW_ROWS {
            // Few rows may be on a connection's thread, and are quick only if their values are small.
            check_slice(arrays.iter().map(|array| bytes_of(array)).sum())?;
        }
        let (types, catalog) = (&self.types, self.catalog.0.as_deref());
        let result =
            (self.kernel.run)(&Args { arrays, rows, types, returns: self.returns, locale: self.locale, catalog })?;
        if !is_constant || rows != 1 {
            return Ok(result.into());
        }
        check_room(bytes_of(&result))?;
        Ok(ScalarValue::try_from_array(&result, 0)?.into())
    }
}

impl ScalarUDFImpl for Call {
    fn name(&self) -> &str {
        governor::tick(VISIT);
        self.kernel.name
    }

    fn signature(&self) -> &Signature {
        governor::tick(VISIT);
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> datafusion::error::Result<Vec<DataType>> {
        Ok(types.to_vec())
    }

    fn return_type(&self, _types: &[DataType]) -> datafusion::error::Result<DataType> {
        governor::tick(VISIT);
        Ok(self.returns.arrow())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> datafusion::error::Result<ColumnarValue> {
        let result = self.run(call.args, call.number_rows)?;
        // DataFusion may repeat an array for each row.
        if let ColumnarValue::Scalar(ScalarValue::List(list)) = &result {
            check_arrays(bytes_of(&**list), call.number_rows)?;
        }
        Ok(result)
    }
}

/// Whether the expression has a [`Nature::Partial`] function in it.
pub(crate) fn can_fail(expr: &Expr) -> bool {
    has_call(expr, |call| call.kernel.nature == Nature::Partial)
}

/// Whether it [`can_fail`], or computes a number or a time, which may be out of range.
pub(crate) fn can_overflow(expr: &Expr) -> bool {
    has_call(expr, |call| {
        call.kernel.nature == Nature::Partial || call.returns.is_numeric() || call.returns.is_temporal()
    })
}

pub(crate) fn is_kernel(expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(function) if function.func.inner().downcast_ref::<Call>().is_some())
}

/// Whether it has a system function in it, which may act on the server.
pub(crate) fn reads_catalog(expr: &Expr) -> bool {
    has_call(expr, |call| call.catalog.0.is_some())
}

fn has_call(expr: &Expr, wanted: fn(&Call) -> bool) -> bool {
    let is_wanted = |node: &Expr| match node {
        _ if let Some(body) = hidden_body(node) => has_call(body, wanted),
        Expr::ScalarFunction(function) => function.func.inner().downcast_ref().is_some_and(wanted),
        _ => false,
    };
    expr.exists(|node| Ok(is_wanted(node))).unwrap_or(true)
}

/// The value of an expression that reads no column.
pub(crate) fn evaluate(expr: &Expr) -> Result<Option<ScalarValue>> {
    if let Some(value) = expr.as_literal() {
        return Ok(Some(value.clone()));
    } else if expr.any_column_refs() {
        return Ok(None);
    }
    let result = evaluate_on(expr, &crate::relation::one_row()?)?;
    Ok(Some(ScalarValue::try_from_array(&result, 0)?))
}

/// An expression's value for each row of a batch, without a plan.
pub(crate) fn evaluate_on(expr: &Expr, batch: &RecordBatch) -> Result<ArrayRef> {
    if let Some(column) = expr.try_as_col().and_then(|column| batch.column_by_name(&column.name)) {
        return Ok(Arc::clone(column));
    } else if is_open(expr) {
        return evaluate_on(&close(expr.clone())?, batch);
    }
    for_each_row(compile(expr, batch)?.evaluate(batch)?, batch.num_rows())
}

/// A closed expression, for batches like this one.
pub(super) fn compile(expr: &Expr, batch: &RecordBatch) -> Result<Arc<dyn PhysicalExpr>> {
    let schema = DFSchema::try_from(batch.schema())?;
    Ok(create_physical_expr(expr, &schema, &ExecutionProps::new(), &Default::default())?)
}
