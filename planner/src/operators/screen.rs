//! Keeps a reader's expressions away from the rows that a view leaves out.
//!
//! An error shows the value that it arose on, and even a bare one tells that there is such a row. So only conditions
//! that cannot fail go below this operator (`optimize/filters`), and EXPLAIN counts nothing below it.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use fmgate_storage::Name;
use futures::{StreamExt, TryStreamExt};

use super::{Batches, Operator, Run, Threads};
use crate::error::{SqlError, SqlState};
use crate::functions::is_leakproof;

/// Hands on the rows of a view.
#[derive(Debug)]
pub(crate) struct Screen {
    pub view: Name,
    /// The columns whose own computation can fail.
    pub fallible: HashSet<String>,
}

impl Screen {
    pub const NAME: &str = "ScreenExec";

    /// Whether a condition may be tested on the rows that the view leaves out.
    pub fn admits(&self, condition: &Expr) -> bool {
        is_leakproof(condition) && condition.column_refs().iter().all(|column| !self.fallible.contains(&column.name))
    }

    /// An error of the view's own query, without the value that it arose on, which may be in a hidden row.
    pub fn without_value(view: &Name, error: SqlError) -> SqlError {
        if !error.state.code().starts_with("22") || error.state == SqlState::DivisionByZero {
            return error;
        }
        let plain = error.state.error(format!("a value could not be computed in the view \"{view}\""));
        plain.hint("The view's owner can see the value, by running its query.")
    }
}

impl fmt::Display for Screen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Security Barrier: {}", self.view)
    }
}

impl Operator for Screen {
    fn name(&self) -> &'static str {
        Self::NAME
    }

    fn reads(&self) -> Option<Vec<&str>> {
        Some(Vec::new())
    }

    fn lets_limit_through(&self) -> bool {
        true
    }

    fn shows_order(&self, is_shown: bool) -> bool {
        is_shown
    }

    fn threads(&self) -> Threads<'_> {
        Threads::Each
    }

    fn run(self: Arc<Self>, run: Run) -> Result<Batches> {
        let rows = run.inputs[0].execute(run.partition, run.context)?;
        Ok(rows.map_err(move |error| Self::without_value(&self.view, error.into()).into()).boxed())
    }
}
