//! How many rows a plan gives. A filter's share is measured on a sample, so it holds for any condition.

use std::collections::{HashMap, HashSet};

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::common::DFSchema;
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::{Expr, FetchType, JoinType, LogicalPlan};
use datafusion::physical_expr::create_physical_expr;
use fmgate_storage::TableScan;

use crate::buffers::bytes_of;
use crate::execute::Source;

/// The share of rows that a condition is taken to keep where it cannot be tried.
pub(super) const USUAL_SHARE: f64 = 0.25;
/// For rows that are known only once the statement runs.
const USUAL_ROWS: f64 = 1000.0;
const LEAST_ROW_BYTES: f64 = 16.0;

#[derive(Debug, Clone, Default)]
pub(super) struct Estimate {
    pub rows: f64,
    /// By name, for the columns that are keys of a join or of a grouping.
    pub keys: HashMap<String, Key>,
}

/// A column as its table has it, before any filter.
#[derive(Debug, Clone, Copy)]
pub(super) struct Key {
    pub distinct: f64,
    pub table_rows: f64,
    pub is_unique: bool,
}

impl Estimate {
    /// An expression is taken to have as many values as its first known column, or else as there are rows.
    pub fn key(&self, expr: &Expr) -> Key {
        let known = expr.column_refs().into_iter().filter_map(|column| self.keys.get(&column.name).copied());
        let unknown = Key { distinct: self.rows.max(1.0), table_rows: self.rows, is_unique: false };
        known.max_by(|a, b| a.distinct.total_cmp(&b.distinct)).unwrap_or(unknown)
    }

    /// A node that is not an inner join, from its inputs' estimates. `keys` names the columns that are asked about.
    pub fn of(plan: &LogicalPlan, mut inputs: Vec<Self>, keys: &HashSet<String>) -> Result<Self> {
        let mut estimate = if inputs.is_empty() { Self::default() } else { inputs.remove(0) };
        estimate.rows = match plan {
            LogicalPlan::TableScan(_) => return Self::of_scan(plan, keys),
            LogicalPlan::Filter(filter) => estimate.rows * share(&filter.predicate, &filter.input),
            LogicalPlan::Projection(projection) => {
                let named = projection.schema.fields().iter().zip(&projection.expr);
                let asked = named.filter(|(field, _)| keys.contains(field.name()));
                estimate.keys = asked.map(|(field, expr)| (field.name().clone(), estimate.key(expr))).collect();
                estimate.rows
            }
            LogicalPlan::Aggregate(aggregate) => {
                aggregate.group_expr.iter().map(|key| estimate.key(key).distinct).product::<f64>().min(estimate.rows)
            }
            LogicalPlan::Limit(limit) if let FetchType::Literal(Some(most)) = limit.get_fetch_type()? => {
                estimate.rows.min(most as f64)
            }
            LogicalPlan::Join(join) => {
                let (left, right) = (&estimate, &inputs[0]);
                let pairs = join.on.iter().map(|(a, b)| [left.key(a), right.key(b)]).collect::<Vec<_>>();
                let matches = left.rows * right.rows / combinations(&pairs);
                let rows = match join.join_type {
                    JoinType::LeftSemi => matches.min(left.rows),
                    JoinType::RightSemi => matches.min(right.rows),
                    JoinType::LeftAnti | JoinType::LeftMark => left.rows,
                    JoinType::RightAnti | JoinType::RightMark => right.rows,
                    JoinType::Inner => matches,
                    JoinType::Left => matches.max(left.rows),
                    JoinType::Right => matches.max(right.rows),
                    JoinType::Full => matches.max(left.rows + right.rows),
                };
                estimate.keys.extend(inputs.remove(0).keys);
                rows
            }
            LogicalPlan::EmptyRelation(_) => 1.0,
            _ => estimate.rows + inputs.iter().map(|input| input.rows).sum::<f64>(),
        };
        Ok(estimate)
    }

    fn of_scan(plan: &LogicalPlan, keys: &HashSet<String>) -> Result<Self> {
        let LogicalPlan::TableScan(scan) = plan else { return Ok(Self::default()) };
        let provider = source_as_provider(&scan.source)?;
        let Some(table) = provider.downcast_ref::<TableScan>() else {
            let rows = provider.downcast_ref::<Source>().and_then(Source::row_count);
            return Ok(Self { rows: rows.map_or(USUAL_ROWS, |rows| rows as f64), keys: HashMap::new() });
        };
        let mut estimate = Self { rows: table.row_count() as f64, keys: HashMap::new() };
        for name in plan.schema().fields().iter().map(|field| field.name()).filter(|name| keys.contains(*name)) {
            let (distinct, is_unique) = table.distinct_values(name)?;
            let key = Key { distinct: distinct.max(1) as f64, table_rows: table.view().row_count() as f64, is_unique };
            estimate.keys.insert(name.clone(), key);
        }
        Ok(estimate)
    }
}

/// A rough figure for a plan that has not been optimized: the rows of its largest input.
pub(crate) fn rows_of(plan: &LogicalPlan) -> Option<u64> {
    match plan {
        LogicalPlan::TableScan(_) => Estimate::of_scan(plan, &HashSet::new()).ok().map(|scan| scan.rows as u64),
        LogicalPlan::Limit(limit) if let Ok(FetchType::Literal(Some(most))) = limit.get_fetch_type() => {
            Some(most as u64)
        }
        _ => plan.inputs().into_iter().filter_map(rows_of).max(),
    }
}

/// About how much a row takes, by samples of the columns that are read below it.
pub(super) fn row_bytes(plan: &LogicalPlan) -> f64 {
    let sampled = || {
        let LogicalPlan::TableScan(scan) = plan else { return None };
        let names: Vec<_> = plan.schema().fields().iter().map(|field| field.name().as_str()).collect();
        let sample = source_as_provider(&scan.source).ok()?.downcast_ref::<TableScan>()?.sample(&names).ok()?;
        let bytes: usize = sample.columns().iter().map(|column| bytes_of(column)).sum();
        Some(bytes as f64 / sample.num_rows().max(1) as f64)
    };
    sampled().unwrap_or_else(|| plan.inputs().into_iter().map(row_bytes).sum()).max(LEAST_ROW_BYTES)
}

/// One pair of rows in this many has equal values in all these pairs of columns.
pub(super) fn combinations(pairs: &[[Key; 2]]) -> f64 {
    // The other side of a unique column is taken to refer to it.
    let values = |[a, b]: &[Key; 2]| match (a.is_unique, b.is_unique) {
        (true, false) => a.distinct,
        (false, true) => b.distinct,
        _ => a.distinct.max(b.distinct),
    };
    // Several columns are seldom independent. Together they are more likely the key of the smaller table.
    let smaller_table = pairs.iter().flatten().map(|key| key.table_rows).fold(f64::INFINITY, f64::min);
    pairs.iter().map(values).fold(pairs.iter().map(values).product::<f64>().min(smaller_table).max(1.0), f64::max)
}

fn share(condition: &Expr, input: &LogicalPlan) -> f64 {
    let measured = || {
        let LogicalPlan::TableScan(scan) = input else { return None };
        let names: Vec<_> = condition.column_refs().into_iter().map(|column| column.name.as_str()).collect();
        let sample: RecordBatch =
            source_as_provider(&scan.source).ok()?.downcast_ref::<TableScan>()?.sample(&names).ok()?;
        let schema = DFSchema::try_from_qualified_schema(scan.table_name.clone(), &sample.schema()).ok()?;
        let test = create_physical_expr(condition, &schema, &ExecutionProps::new(), &Default::default()).ok()?;
        let passed = test.evaluate(&sample).ok()?.into_array(sample.num_rows()).ok()?.as_boolean_opt()?.true_count();
        Some((passed as f64 + 0.5) / (sample.num_rows() as f64 + 0.5))
    };
    match condition {
        Expr::IsNotNull(_) => 1.0,
        _ if condition.is_volatile() => USUAL_SHARE,
        _ => measured().unwrap_or(USUAL_SHARE),
    }
}
