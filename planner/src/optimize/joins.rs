//! The order of joins, and which side of each becomes the hash table: the left.
//!
//! Adjacent inner joins are taken apart into their inputs and conditions. The two parts with the smallest join are
//! then joined, again and again. Equalities are transitive, so `a = b AND b = c` may join `a` with `c` first.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinConstraint, NullEquality};
use datafusion::error::Result;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, Join, JoinType, LogicalPlan, Projection};

use super::estimate::{Estimate, Key, USUAL_SHARE, combinations, row_bytes};

/// Some of a region's inputs, a bit for each.
type Inputs = u64;

pub(super) fn arrange(plan: LogicalPlan) -> Result<LogicalPlan> {
    if !plan.exists(|node| Ok(matches!(node, LogicalPlan::Join(_))))? {
        return Ok(plan);
    }
    Ok(arranged(plan, &mut HashSet::new())?.0)
}

/// `keys` gathers, on the way down, the columns whose number of values matters further up.
fn arranged(plan: LogicalPlan, keys: &mut HashSet<String>) -> Result<(LogicalPlan, Estimate)> {
    if let Some(region) = Region::of(&plan) {
        return region.rebuild(plan.schema().columns(), keys);
    }
    let read: Vec<&Expr> = match &plan {
        LogicalPlan::Join(join) => join.on.iter().flat_map(|(left, right)| [left, right]).collect(),
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.iter().collect(),
        LogicalPlan::Projection(projection) => {
            let named = projection.schema.fields().iter().zip(&projection.expr);
            named.filter(|(field, _)| keys.contains(field.name())).map(|(_, expr)| expr).collect()
        }
        _ => Vec::new(),
    };
    keys.extend(names_in(read));
    let mut inputs = Vec::new();
    let plan = plan.map_children(|child| {
        let (child, estimate) = arranged(child, keys)?;
        inputs.push(estimate);
        Ok(Transformed::yes(child))
    })?;
    let is_left_larger = match (&plan.data, inputs.as_slice()) {
        // Such a join tries every pair whichever side it holds, and must hold that side whole.
        (LogicalPlan::Join(join), [left, right]) if join.on.is_empty() => {
            left.rows * row_bytes(&join.left) > right.rows * row_bytes(&join.right)
        }
        (_, inputs) => matches!(inputs, [left, right] if left.rows > right.rows),
    };
    let estimate = Estimate::of(&plan.data, inputs, keys)?;
    match plan.data {
        LogicalPlan::Join(join) if is_left_larger && !join.null_aware => {
            let (columns, on) = (join.schema.columns(), join.on.into_iter().map(|(a, b)| (b, a)).collect());
            let (kind, nulls) = (join.join_type.swap(), join.null_equality);
            let swapped =
                Join::try_new(join.right, join.left, on, join.filter, kind, JoinConstraint::On, nulls, false)?;
            Ok((keep(LogicalPlan::Join(swapped), columns)?, estimate))
        }
        plan => Ok((plan, estimate)),
    }
}

fn names_in<'a>(expressions: impl IntoIterator<Item = &'a Expr>) -> impl Iterator<Item = String> {
    expressions.into_iter().flat_map(Expr::column_refs).map(|column| column.name.clone())
}

fn keep(plan: LogicalPlan, columns: Vec<Column>) -> Result<LogicalPlan> {
    if plan.schema().columns() == columns {
        return Ok(plan);
    }
    Projection::try_new(columns.into_iter().map(Expr::Column).collect(), Arc::new(plan)).map(LogicalPlan::Projection)
}

/// Adjacent inner joins.
#[derive(Default)]
struct Region {
    inputs: Vec<LogicalPlan>,
    equalities: Vec<(Expr, Expr)>,
    conditions: Vec<Expr>,
}

/// An expression, and the inputs that it reads.
#[derive(Clone, PartialEq)]
struct Term {
    expr: Expr,
    reads: Inputs,
}

struct Part {
    plan: LogicalPlan,
    holds: Inputs,
    rows: f64,
}

/// What the parts must still be joined by.
struct Links {
    /// Sets of terms that are all equal.
    classes: Vec<Vec<(Term, Key)>>,
    conditions: Vec<Term>,
}

fn is_plain_inner(plan: &LogicalPlan) -> bool {
    matches!(plan, LogicalPlan::Join(join)
        if join.join_type == JoinType::Inner && join.null_equality == NullEquality::NullEqualsNothing)
}

impl Region {
    fn of(plan: &LogicalPlan) -> Option<Self> {
        let mut region = is_plain_inner(plan).then(Self::default)?;
        region.take_in(plan);
        // A column that a projection between two joins left out could meet its namesake.
        let mut names = HashSet::new();
        let fields = region.inputs.iter().flat_map(|input| input.schema().fields());
        let is_clear = fields.into_iter().all(|field| names.insert(field.name().clone()));
        (is_clear && region.inputs.len() <= Inputs::BITS as usize).then_some(region)
    }

    fn take_in(&mut self, plan: &LogicalPlan) {
        match plan {
            LogicalPlan::Join(join) if is_plain_inner(plan) => {
                self.take_in(&join.left);
                self.take_in(&join.right);
                self.equalities.extend(join.on.iter().cloned());
                self.conditions.extend(join.filter.iter().flat_map(split_conjunction).cloned());
            }
            LogicalPlan::Projection(Projection { input, expr, .. })
                if is_plain_inner(input) && expr.iter().all(|expr| matches!(expr, Expr::Column(_))) =>
            {
                self.take_in(input);
            }
            _ => self.inputs.push(plan.clone()),
        }
    }

    /// One that varies, or reads nothing, belongs to all inputs, and so is evaluated last.
    fn term(&self, expr: &Expr) -> Term {
        let reads =
            |input: &LogicalPlan| expr.column_refs().into_iter().any(|column| input.schema().has_column(column));
        let is_loose = expr.is_volatile() || !expr.any_column_refs();
        let read = self.inputs.iter().enumerate().filter(|(_, input)| is_loose || reads(input));
        Term { expr: expr.clone(), reads: read.map(|(place, _)| 1 << place).sum() }
    }

    fn classes(&self) -> Vec<Vec<Term>> {
        let mut classes: Vec<Vec<Term>> = Vec::new();
        for (a, b) in &self.equalities {
            let pair = vec![self.term(a), self.term(b)];
            let (touched, others): (Vec<_>, Vec<_>) =
                classes.iter().cloned().partition(|class| class.iter().any(|term| pair.contains(term)));
            let mut merged = pair.clone();
            merged.extend(touched.into_iter().flatten().filter(|term| !pair.contains(term)));
            // Only with one term in each input does joining two parts by one pair make all their terms equal.
            let inputs: Inputs = merged.iter().fold(0, |all, term| all | term.reads);
            if merged.iter().all(|term| term.reads.is_power_of_two()) && inputs.count_ones() as usize == merged.len() {
                classes = others;
                classes.push(merged);
            } else {
                classes.push(pair);
            }
        }
        classes
    }

    fn rebuild(self, output: Vec<Column>, keys: &mut HashSet<String>) -> Result<(LogicalPlan, Estimate)> {
        keys.extend(names_in(self.equalities.iter().flat_map(|(a, b)| [a, b])));
        let (classes, conditions) = (self.classes(), self.conditions.iter().map(|expr| self.term(expr)).collect());
        let (mut parts, mut estimates) = (Vec::new(), Vec::new());
        for (place, input) in self.inputs.into_iter().enumerate() {
            let (plan, estimate) = arranged(input, keys)?;
            parts.push(Part { plan, holds: 1 << place, rows: estimate.rows });
            estimates.push(estimate);
        }
        let with_key = |term: Term| {
            let key = estimates[term.reads.trailing_zeros() as usize].key(&term.expr);
            (term, key)
        };
        let classes = classes.into_iter().map(|class| class.into_iter().map(with_key).collect()).collect();
        let mut links = Links { classes, conditions };
        while parts.len() > 1 {
            let pairs = (0..parts.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
            let sized = pairs.map(|(a, b)| (links.size(&parts[a], &parts[b]), a, b));
            let smallest = sized.min_by(|(x, ..), (y, ..)| x.0.cmp(&y.0).then(x.1.total_cmp(&y.1)));
            let Some(((_, rows), a, b)) = smallest else { break };
            let (a, b) = (parts.remove(a), parts.remove(b));
            let (build, probe) = if a.rows < b.rows { (a, b) } else { (b, a) };
            parts.push(links.join(build, probe, rows, &output)?);
        }
        let Part { plan, rows, .. } = parts.remove(0);
        Ok((keep(plan, output)?, Estimate { rows, keys: estimates.into_iter().flat_map(|input| input.keys).collect() }))
    }
}

fn is_within(term: &Term, inputs: Inputs) -> bool {
    term.reads & !inputs == 0
}

/// The term of a class that stands for it in a part: the one that says most about its number of values.
fn member<'a>(class: &'a [(Term, Key)], part: &Part) -> Option<&'a (Term, Key)> {
    let within = class.iter().filter(|(term, _)| is_within(term, part.holds));
    within.min_by(|(_, a), (_, b)| b.is_unique.cmp(&a.is_unique).then(a.distinct.total_cmp(&b.distinct)))
}

impl Links {
    /// Whether two parts have no key in common, and the rows of their join.
    fn size(&self, a: &Part, b: &Part) -> (bool, f64) {
        let pairs = self.classes.iter().filter_map(|class| Some([member(class, a)?.1, member(class, b)?.1]));
        let pairs: Vec<_> = pairs.collect();
        let conditions = self.conditions.iter().filter(|term| is_within(term, a.holds | b.holds)).count();
        (pairs.is_empty(), (a.rows * b.rows / combinations(&pairs) * USUAL_SHARE.powi(conditions as i32)).max(1.0))
    }

    fn join(&mut self, build: Part, probe: Part, rows: f64, output: &[Column]) -> Result<Part> {
        let holds = build.holds | probe.holds;
        let ready = self.conditions.extract_if(.., |term| is_within(term, holds));
        let (mut conditions, mut on): (Vec<_>, Vec<_>) = (ready.map(|term| term.expr).collect(), Vec::new());
        self.classes.retain(|class| {
            let is_complete = class.iter().all(|(term, _)| is_within(term, holds));
            match member(class, &build).zip(member(class, &probe)) {
                Some(((a, _), (b, _))) => on.push((a.expr.clone(), b.expr.clone())),
                // One side of an equality reads both parts.
                None if is_complete => conditions.push(class[0].0.expr.clone().eq(class[1].0.expr.clone())),
                None => {}
            }
            !is_complete
        });
        let (left, right, nulls) = (Arc::new(build.plan), Arc::new(probe.plan), NullEquality::NullEqualsNothing);
        let filter = conjunction(conditions);
        let plan = LogicalPlan::Join(Join::try_new(
            left,
            right,
            on,
            filter,
            JoinType::Inner,
            JoinConstraint::On,
            nulls,
            false,
        )?);
        let open = self.classes.iter().flatten().map(|(term, _)| term).chain(&self.conditions);
        let needed: HashSet<_> = open.flat_map(|term| term.expr.column_refs()).chain(output).collect();
        let columns = plan.schema().columns().into_iter().filter(|column| needed.contains(column)).collect();
        Ok(Part { plan: keep(plan, columns)?, holds, rows })
    }
}
