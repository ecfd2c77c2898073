//! EXPLAIN: the physical plan as an indented tree.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringViewArray};
use datafusion::physical_plan::displayable;
use fmgate_storage::{TableScanExec, Transaction};
use futures::{StreamExt, TryStreamExt, stream};

use super::Runner;
use super::runner::PlanInUse;
use super::source::SourceExec;
use crate::context::Dialect;
use crate::error::{Result, SqlError};
use crate::governor::check_room;
use crate::operators::{Screen, StageExec};
use crate::statement::{Bound, Outcome, OutputColumn, Rows};
use crate::types::Type;

const LABEL: &str = "QUERY PLAN";

pub(crate) fn columns() -> Vec<OutputColumn> {
    vec![OutputColumn { name: LABEL.to_owned(), ty: Type::Text, origin: None }]
}

pub(crate) async fn plan(bound: &Bound, runner: &Runner, dialect: Dialect) -> Result<Outcome> {
    let rel = match bound {
        Bound::Query { rel, .. } => rel,
        Bound::Write(write) => &write.rows.rel,
        Bound::Load(_) => return Err(SqlError::unsupported("EXPLAIN of COPY")),
    };
    as_result(tree(bound, Some(runner.start(rel).await?.physical), false, dialect)?, Outcome::default())
}

/// EXPLAIN ANALYZE runs the statement, and a write takes effect.
pub(crate) async fn analyze(
    bound: &Bound,
    runner: &Runner,
    dialect: Dialect,
    transaction: &mut Transaction,
) -> Result<Outcome> {
    let started = Instant::now();
    let (outcome, physical) = match bound {
        Bound::Load(_) => return Err(SqlError::unsupported("EXPLAIN of COPY")),
        Bound::Write(write) => runner.write_rows(write, None, transaction).await?,
        Bound::Query { rel, .. } => {
            let running = runner.start(rel).await?;
            running.batches.try_for_each(|_| async { Ok(()) }).await?;
            (Outcome::default(), Some(running.physical))
        }
    };
    let mut lines = tree(bound, physical, true, dialect)?;
    lines.push(format!("Execution Time: {:.3} ms", started.elapsed().as_secs_f64() * 1000.0));
    as_result(lines, outcome)
}

fn tree(bound: &Bound, plan: Option<PlanInUse>, with_metrics: bool, dialect: Dialect) -> Result<Vec<String>> {
    let (mut lines, plan) = (Vec::new(), plan.map(|plan| Arc::clone(&plan.lock())));
    if let Bound::Write(write) = bound {
        let (initial, rest) = write.verb().split_at(1);
        lines.push(format!("{initial}{} on {}", rest.to_lowercase(), write.table.name));
    }
    let mut pending: Vec<_> = plan.iter().map(|plan| (plan, lines.len(), false)).collect();
    while let Some((node, depth, is_screened)) = pending.pop() {
        // These nodes do nothing to the rows.
        let is_shown = !["CooperativeExec", "BarrierExec", StageExec::NAME].contains(&node.name());
        if is_shown {
            // Within a view that hides rows, a count would tell whether one of them meets a condition.
            let text = match node.downcast_ref::<TableScanExec>() {
                Some(scan) if is_screened => scan.description().to_owned(),
                _ => displayable(node.as_ref()).one_line().to_string(),
            };
            let mut line = format!(
                "{}{}",
                "  ".repeat(depth),
                text.trim_end().replacen(node.name(), node.name().trim_end_matches("Exec"), 1)
            );
            if let Some(metrics) = node.metrics().filter(|_| with_metrics && !is_screened) {
                let (rows, nanos) = (metrics.output_rows().unwrap_or(0), metrics.elapsed_compute().unwrap_or(0));
                line += &format!(" (actual rows={rows} time={:.3} ms)", nanos as f64 / 1e6);
            }
            check_room(2 * line.len())?;
            lines.push(line);
        }
        let inner = node.downcast_ref::<SourceExec>().and_then(|source| source.inner.as_ref());
        let (depth, is_screened) = (depth + usize::from(is_shown), is_screened || node.name() == Screen::NAME);
        pending.extend(node.children().into_iter().chain(inner).rev().map(|child| (child, depth, is_screened)));
    }
    lines.push(match dialect {
        Dialect::Generated => "Meaning: postgres, because the statement names a table as \"public\".name".to_owned(),
        _ => format!("Meaning: {}", dialect.name()),
    });
    Ok(lines)
}

fn as_result(lines: Vec<String>, ran: Outcome) -> Result<Outcome> {
    let batch = RecordBatch::try_from_iter([(LABEL, Arc::new(StringViewArray::from(lines)) as ArrayRef)])?;
    let rows =
        Rows { columns: columns(), stored_in: Vec::new(), locks: false, batches: stream::iter([Ok(batch)]).boxed() };
    Ok(Outcome { verb: "EXPLAIN", count: None, rows: Some(rows), ..ran })
}
