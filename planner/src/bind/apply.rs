//! What is added to each row before an expression can be computed: the results of its subqueries, and operands that
//! several operators must agree on.

use std::sync::Arc;

use datafusion::logical_expr::{Expr, JoinType};

use super::Binder;
use super::scope::Clause;
use crate::error::Result;
use crate::functions::can_fail;
use crate::relation::{Col, Rel, Unnester};
use crate::scalar::{Scalar, all_of, case};

#[derive(Debug, Clone)]
pub(super) struct Apply {
    step: Step,
    /// The conditions of the CASE branches that it stands in.
    guards: Vec<Expr>,
}

#[derive(Debug, Clone)]
enum Step {
    Join { kind: JoinType, subquery: Rel, on: Expr },
    Compute(Col, Expr),
}

impl Apply {
    /// A subquery that reads no outer column runs once, even within one that runs for each row.
    pub fn join(kind: JoinType, subquery: Rel, on: Expr) -> Self {
        let subquery = if subquery.is_volatile && subquery.outer.is_empty() { subquery.repeatable() } else { subquery };
        Self { step: Step::Join { kind, subquery, on }, guards: Vec::new() }
    }

    pub fn subquery(&self) -> Option<&Rel> {
        if let Step::Join { subquery, .. } = &self.step { Some(subquery) } else { None }
    }

    /// The expressions that read the rows, outside its subquery.
    pub fn expressions_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let (Step::Join { on: own, .. } | Step::Compute(_, own)) = &mut self.step;
        self.guards.iter_mut().chain([own])
    }

    pub fn reads(&self, rel: &Rel) -> bool {
        let (Step::Join { on: own, .. } | Step::Compute(_, own)) = &self.step;
        let outer = self.subquery().into_iter().flat_map(|subquery| subquery.outer.iter().map(Arc::as_ref));
        outer.chain(own.column_refs().into_iter().map(|column| column.name.as_str())).any(|name| rel.has(name))
    }

    fn can_fail(&self) -> bool {
        match &self.step {
            Step::Join { subquery, .. } => subquery.can_fail,
            Step::Compute(_, value) => can_fail(value),
        }
    }
}

impl Binder<'_> {
    /// Those of the rows that the current clause is computed on.
    fn applies(&mut self) -> &mut Vec<Apply> {
        let level = self.level();
        match level.clause {
            Clause::Rows(_) | Clause::Aggregate => &mut level.row_applies,
            Clause::Having | Clause::Window | Clause::Result => &mut level.result_applies,
        }
    }

    pub(super) fn defer(&mut self, kind: JoinType, subquery: Rel, on: Expr) {
        self.applies().push(Apply::join(kind, subquery, on));
    }

    /// The value as a column of the rows.
    pub(super) fn computed_before(&mut self, value: Scalar) -> Scalar {
        let column = self.names.column("operand", value.ty);
        self.applies().push(Apply { step: Step::Compute(column.clone(), value.expr), guards: Vec::new() });
        column.scalar().at(value.at)
    }

    /// The value in a form that gives the same wherever it is read.
    pub(super) fn steady(&mut self, value: Scalar) -> Scalar {
        if value.expr.is_volatile() { self.computed_before(value) } else { value }
    }

    /// Binds something that only the rows which pass `guards` reach. A subquery in it that could fail runs only for those.
    pub(super) fn guarded<T>(
        &mut self,
        guards: impl Fn() -> Vec<Expr>,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let before = self.applies().len();
        let bound = bind(self)?;
        let added = self.applies()[before..].iter_mut();
        added.filter(|apply| apply.can_fail()).for_each(|apply| apply.guards.extend(guards()));
        Ok(bound)
    }

    pub(super) fn apply_all(&self, rel: &Rel, applies: Vec<Apply>) -> Result<Rel> {
        let subqueries = || applies.iter().filter_map(Apply::subquery);
        let is_correlated = subqueries().any(|subquery| subquery.outer.iter().any(|name| rel.has(name)));
        let numbered = subqueries().any(|subquery| Unnester::runs_for_each_row(subquery, rel));
        let (rel, row) =
            numbered.then(|| rel.numbered(&self.names)).map_or((rel.clone(), None), |(rel, row)| (rel, Some(row)));
        let source = if is_correlated { rel.repeatable() } else { rel };
        applies.into_iter().try_fold(source.clone(), |left, Apply { step, guards }| {
            let left = left.checked()?;
            let guard = |rows: &Rel| {
                let is_plain = |guard: &Expr| {
                    !guard.is_volatile() && guard.column_refs().iter().all(|column| rows.has(&column.name))
                };
                all_of(guards.into_iter().filter(is_plain))
            };
            match step {
                Step::Compute(column, value) => {
                    let guard = Some(guard(&left)).filter(|guard| *guard != Scalar::bool(true).expr);
                    Ok(left.extend(vec![(column, guard.map_or(value.clone(), |guard| case([(guard, value)], None)))]))
                }
                Step::Join { kind, subquery, on } => {
                    let guarded = source.filter(guard(&source));
                    Unnester::apply(&self.names, &left, (&guarded, row.as_ref()), kind, &subquery, on)
                }
            }
        })
    }

    /// `rel`, with the subqueries of the row expressions bound so far.
    pub(super) fn with_subqueries(&mut self, rel: &Rel) -> Result<Rel> {
        let applies = std::mem::take(&mut self.level().row_applies);
        self.apply_all(rel, applies)
    }
}
