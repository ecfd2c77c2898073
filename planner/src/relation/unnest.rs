//! Turning a correlated subquery into joins, after Neumann and Kemper, "Unnesting Arbitrary Queries".
//!
//! A subquery depends on its outer row only through some columns. So it is evaluated once for the *domain*, the set of
//! distinct values of those columns, and joined back to the outer rows:
//!
//! ```text
//! outer APPLY subquery(x)   =   outer JOIN (domain(x') APPLY subquery(x')) ON x IS NOT DISTINCT FROM x'
//! ```
//!
//! The inner APPLY is pushed down, operator by operator, until its right side no longer mentions the domain and it is
//! a plain join. On the way, an aggregate also groups by the domain, and a limit becomes a row number within it.
//!
//! A subquery that calls a function such as `random()` must run for each row, so its domain has the row's number too.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{BinaryExpr, Expr, JoinType, Operator, SortExpr};

use super::correlation::{by_extremes, reads_only, with_outer_keys};
use super::{Col, Computed, Names, Node, Parts, Rel, rewrite};
use crate::error::{Result, SqlError};
use crate::operators::window::Function;
use crate::scalar::{Scalar, all_of, binary, case};

/// Joins subqueries to the rows of one outer relation.
pub(crate) struct Unnester<'a> {
    names: &'a Names,
    /// Has every value that the outer columns can have.
    source: &'a Rel,
    /// The columns of `source` that the subquery reads.
    outer: Vec<Col>,
    /// Whether `outer` has the number of the row.
    is_for_each_row: bool,
    /// Within the steps of recursions, their work tables by their old names. They now end in the domain's columns.
    work_tables: HashMap<Arc<str>, Rel>,
    /// What each spool has become. All of its readers must get the same rows.
    spools: &'a RefCell<HashMap<*const Parts, Pushed>>,
}

/// A relation that no longer reads the outer columns, and its own copies of them.
#[derive(Clone)]
struct Pushed {
    rel: Rel,
    domain: Vec<Col>,
    /// Whether it has no row for a domain value with a NULL, so that plain equality joins it back.
    null_free: bool,
}

impl Pushed {
    fn map(self, change: impl FnOnce(&Rel, &[Col]) -> Result<Rel>) -> Result<Self> {
        Ok(Self { rel: change(&self.rel, &self.domain)?, ..self })
    }

    fn matches(&self, columns: &[Col]) -> Expr {
        let operator = if self.null_free { Operator::Eq } else { Operator::IsNotDistinctFrom };
        all_of(columns.iter().zip(&self.domain).map(|(theirs, own)| binary(theirs.expr(), operator, own.expr())))
    }
}

impl<'a> Unnester<'a> {
    /// `left` joined to `subquery`, which is evaluated for each row of `left`.
    ///
    /// `source` is a cheaper relation that `left` grew from, used for the domain where it has the columns.
    /// `row` is the number of its rows, which it must have if the subquery [`Unnester::runs_for_each_row`].
    pub fn apply(
        names: &'a Names,
        left: &Rel,
        (source, row): (&Rel, Option<&Col>),
        kind: JoinType,
        subquery: &Rel,
        on: Expr,
    ) -> Result<Rel> {
        let outer = read_by(subquery, left);
        if outer.is_empty() {
            return Ok(left.join(kind, subquery, on));
        }
        if kind == JoinType::Inner
            && !subquery.is_volatile
            && let Some(rows) = in_place(left, subquery)
        {
            return Ok(rows.filter(on));
        }
        // EXISTS (SELECT ... WHERE condition) is a semi-join on the condition, and needs no domain.
        let is_test = matches!(kind, JoinType::LeftSemi | JoinType::LeftAnti);
        let row = row.filter(|_| subquery.is_volatile);
        if is_test
            && row.is_none()
            && let Some((input, condition)) = as_filter(subquery, on.clone(), &outer)?
        {
            let (input, condition) = by_extremes(names, &input, &condition)?.unwrap_or((input, condition));
            return Ok(left.join(kind, &input, condition));
        }
        // A subquery that can fail may be guarded, and nothing of it may then be computed for the other rows.
        let mut keys = Computed::new();
        let subquery =
            &if subquery.can_fail { subquery.clone() } else { with_outer_keys(names, left, subquery, &mut keys)? };
        let source = &source.extend(keys.iter().filter(|(_, key)| reads_only(key, source)).cloned().collect());
        let left = &left.extend(keys);
        let outer: Vec<_> = read_by(subquery, left).into_iter().chain(row.cloned()).collect();
        let use_source = !source.may_vary && outer.iter().all(|column| source.has(&column.name));
        let left = if use_source { left.clone() } else { left.repeatable() };
        let (source, spools) = (if use_source { source } else { &left }, &RefCell::default());
        let unnester =
            Unnester { names, source, outer, is_for_each_row: row.is_some(), work_tables: HashMap::new(), spools };
        if kind == JoinType::Left
            && on == Scalar::bool(true).expr
            && let Some(joined) = unnester.apply_scalar_aggregate(&left, subquery)?
        {
            return Ok(joined);
        }
        let pushed = unnester.push(subquery, !subquery.can_fail)?;
        Ok(left.join(kind, &pushed.rel, and(pushed.matches(&unnester.outer), on)))
    }

    pub fn runs_for_each_row(subquery: &Rel, left: &Rel) -> bool {
        subquery.is_volatile && subquery.outer.iter().any(|name| left.has(name))
    }

    /// An aggregate without GROUP BY has one row even for no input. Joined last, that row needs no domain.
    fn apply_scalar_aggregate(&self, left: &Rel, subquery: &Rel) -> Result<Option<Rel>> {
        Ok(match &subquery.node {
            Node::Project(input, computed) => self.apply_scalar_aggregate(left, input)?.map(|joined| {
                joined.project(left.columns.iter().map(Col::kept).chain(computed.iter().cloned()).collect())
            }),
            Node::Aggregate { input, keys, aggregates } if keys.is_empty() => {
                let grouped = self.group(self.push(input, !subquery.can_fail)?, &[], aggregates)?;
                Some(self.with_empty_groups(left, &self.outer, &grouped, aggregates))
            }
            _ => None,
        })
    }

    fn reads_outer(&self, rel: &Rel) -> bool {
        self.outer.iter().any(|column| rel.outer.contains(&column.name))
            || rel.work_tables.iter().any(|name| self.work_tables.contains_key(name))
            || self.is_for_each_row && rel.is_volatile
    }

    fn domain(&self) -> Pushed {
        let domain = self.names.copies(&self.outer);
        Pushed { rel: self.source.keep(&self.outer).rename(&domain).distinct(), domain, null_free: false }
    }

    /// `expr`, reading the domain's columns instead of the outer ones.
    fn localize(&self, expr: &Expr, domain: &[Col]) -> Result<Expr> {
        rewrite(expr.clone(), |node| {
            let column = node.try_as_col()?;
            Some(domain[self.outer.iter().position(|outer| *outer.name == column.name)?].expr())
        })
    }

    fn localize_all(&self, computed: &Computed, domain: &[Col]) -> Result<Computed> {
        computed.iter().map(|(column, expr)| Ok((column.clone(), self.localize(expr, domain)?))).collect()
    }

    /// `rel` for every value of the domain. With `may_exceed`, it may also have rows for other values.
    fn push(&self, rel: &Rel, may_exceed: bool) -> Result<Pushed> {
        if !self.reads_outer(rel) {
            return self.domain().map(|domain, _| Ok(rel.cross_join(domain)));
        }
        let push = |input| self.push(input, may_exceed);
        match &rel.node {
            Node::Filter(input, condition) => {
                let substituted =
                    if may_exceed && !self.reads_outer(input) { self.substitute(input, condition) } else { None };
                let (pushed, condition) =
                    substituted.map_or_else(|| Ok((push(input)?, condition.clone())), Result::<_>::Ok)?;
                pushed.map(|input, domain| Ok(input.filter(self.localize(&condition, domain)?)))
            }
            Node::Project(input, computed) => push(input)?.map(|input, domain| {
                Ok(input.project(
                    self.localize_all(computed, domain)?.into_iter().chain(domain.iter().map(Col::kept)).collect(),
                ))
            }),
            Node::Aggregate { input, keys, aggregates } => {
                let grouped = self.group(push(input)?, keys, aggregates)?;
                match keys.is_empty() {
                    true => {
                        self.domain().map(|rel, domain| Ok(self.with_empty_groups(rel, domain, &grouped, aggregates)))
                    }
                    false => Ok(grouped),
                }
            }
            Node::Window(input, window) => push(input)?.map(|input, domain| {
                let mut window = window.clone();
                for expr in window.expressions_mut() {
                    *expr = self.localize(expr, domain)?;
                }
                window.partition_by.extend(domain.iter().map(Col::expr));
                if window.order_by.is_empty() && window.ties.is_empty() {
                    let numbered;
                    (numbered, window.ties) = self.as_they_come(input);
                    return Ok(numbered.window(window));
                }
                Ok(input.window(window))
            }),
            // Order matters only to a limit, which takes the keys itself.
            Node::Sort(input, _) => push(input),
            Node::Limit { input, offset, count } => push(input)?.map(|pushed, domain| {
                let keys = if let Node::Sort(_, keys) = &input.node { keys.as_slice() } else { &[] };
                let keys = keys.iter().map(|key| Ok(SortExpr { expr: self.localize(&key.expr, domain)?, ..*key }));
                let partition = domain.iter().map(Col::expr).collect();
                let keys = keys.collect::<Result<Vec<_>>>()?;
                let (rows, keys) = if keys.is_empty() { self.as_they_come(pushed) } else { (pushed.clone(), keys) };
                let (ranked, rank) = rows.ranked(self.names, Function::RowNumber, partition, keys);
                let bound = |rows: u64| Scalar::int(rows.try_into().unwrap_or(i64::MAX)).expr;
                let last = count.map(|count| rank.expr().lt_eq(bound(offset.saturating_add(count))));
                Ok(ranked
                    .filter(all_of(last.into_iter().chain([rank.expr().gt(bound(*offset))])))
                    .keep(&pushed.columns))
            }),
            Node::Union(inputs) => {
                let domain = self.names.copies(&self.outer);
                let columns = [rel.columns.as_slice(), &domain].concat();
                let arm = |input| {
                    push(input)
                        .map(|arm| arm.rel.keep(&[rel.columns.as_slice(), &arm.domain].concat()).rename(&columns))
                };
                let arms = inputs.iter().map(arm).collect::<Result<_>>()?;
                Ok(Pushed { rel: Rel::new(Node::Union(arms), columns), domain, null_free: false })
            }
            Node::Unnest(input, arrays) => push(input)?.map(|input, _| Ok(input.unnest(arrays.clone()))),
            Node::Screen(input, view) => push(input)?.map(|input, _| Ok(input.screened(view))),
            Node::Join { kind, left, right, on } => self.push_join(*kind, left, right, on, may_exceed),
            Node::Spool(input) => self.push_spool(rel, input),
            Node::Recursive { name, first, step, distinct } => {
                self.push_recursion(&rel.columns, name, [first, step], *distinct)
            }
            Node::WorkTable(name) if let Some(work_table) = self.work_tables.get(name) => {
                let domain = self.names.copies(&self.outer);
                let rel = work_table.rename(&[rel.columns.as_slice(), &domain].concat());
                Ok(Pushed { rel, domain, null_free: false })
            }
            _ => Err(SqlError::unsupported("an outer reference in a locking subquery")),
        }
    }

    /// An order for rows that have none. Sorting them by the domain must not shuffle the elements of an array.
    fn as_they_come(&self, rows: &Rel) -> (Rel, Vec<SortExpr>) {
        let (numbered, place) = rows.numbered(self.names);
        (numbered, vec![place.expr().sort(true, true)])
    }

    /// Each reader gets the spool's domain under names of its own.
    fn push_spool(&self, spool: &Rel, input: &Rel) -> Result<Pushed> {
        let known = self.spools.borrow().get(&Arc::as_ptr(&spool.0)).cloned();
        let shared = known.map_or_else(|| self.push(input, false)?.map(|rel, _| Ok(rel.repeatable())), Ok)?;
        self.spools.borrow_mut().insert(Arc::as_ptr(&spool.0), shared.clone());
        let (own, domain) = (spool.columns.as_slice(), self.names.copies(&self.outer));
        Ok(Pushed {
            rel: shared.rel.keep(&[own, &shared.domain].concat()).rename(&[own, &domain].concat()),
            domain,
            ..shared
        })
    }

    /// The recursions of all domain values run as one, and each row carries its value along.
    fn push_recursion(
        &self,
        own: &[Col],
        old_name: &Arc<str>,
        [first, step]: [&Rel; 2],
        distinct: bool,
    ) -> Result<Pushed> {
        let domain = self.names.copies(&self.outer);
        let columns = [own, &domain].concat();
        let name: Arc<str> = format!("work {}", self.names.number()).into();
        let mut within = Unnester { work_tables: self.work_tables.clone(), outer: self.outer.clone(), ..*self };
        within.work_tables.insert(Arc::clone(old_name), Rel::new(Node::WorkTable(Arc::clone(&name)), columns.clone()));
        // A value outside the domain could recur for ever.
        let [first, step] = [self.push(first, false)?, within.push(step, false)?]
            .map(|arm| arm.rel.keep(&[own, &arm.domain].concat()).rename(&columns));
        let rel = Rel::new(Node::Recursive { name, first, step, distinct }, columns.clone());
        Ok(Pushed { rel: Rel::new(Node::Spool(rel), columns), domain, null_free: false })
    }

    /// Where `inner = outer` holds for every outer column, the inner values serve as the domain, and no join is needed.
    fn substitute(&self, input: &Rel, condition: &Expr) -> Option<(Pushed, Expr)> {
        let mut terms = split_conjunction_owned(condition.clone());
        let domain = self.names.copies(&self.outer);
        let mut computed = Vec::new();
        for (outer, own) in self.outer.iter().zip(&domain) {
            let (place, inner) = terms.iter().enumerate().find_map(|(place, term)| match term {
                Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) => [(left, right), (right, left)]
                    .into_iter()
                    .find(|(a, b)| ***a == outer.expr() && reads_only(b, input) && !b.is_volatile())
                    .map(|(_, inner)| (place, Expr::clone(inner))),
                _ => None,
            })?;
            terms[place] = own.expr().is_not_null();
            computed.push((own.clone(), inner));
        }
        Some((Pushed { rel: input.extend(computed), domain, null_free: true }, all_of(terms)))
    }

    fn group(&self, input: Pushed, keys: &[Col], aggregates: &Computed) -> Result<Pushed> {
        input.map(|input, domain| Ok(input.aggregate([keys, domain].concat(), self.localize_all(aggregates, domain)?)))
    }

    /// Each row of `all` with its group's aggregates. A missing group counts 0, and its other aggregates are NULL.
    fn with_empty_groups(&self, all: &Rel, key: &[Col], grouped: &Pushed, aggregates: &Computed) -> Rel {
        let results = aggregates.iter().map(|(column, function)| match function {
            Expr::AggregateFunction(call) if call.func.name() == "count" => {
                (column.clone(), case([(column.expr().is_null(), Scalar::int(0).expr)], Some(column.expr())))
            }
            _ => column.kept(),
        });
        let joined = all.join(JoinType::Left, &grouped.rel, grouped.matches(key));
        joined.project(all.columns.iter().map(Col::kept).chain(results).collect())
    }

    fn push_join(&self, kind: JoinType, left: &Rel, right: &Rel, on: &Expr, may_exceed: bool) -> Result<Pushed> {
        let keeps_left = !matches!(kind, JoinType::Right | JoinType::Full);
        if keeps_left && !self.reads_outer(right) {
            return self
                .push(left, may_exceed)?
                .map(|left, domain| Ok(left.join(kind, right, self.localize(on, domain)?)));
        } else if matches!(kind, JoinType::Inner | JoinType::Right) && !self.reads_outer(left) {
            return self
                .push(right, may_exceed)?
                .map(|right, domain| Ok(left.join(kind, right, self.localize(on, domain)?)));
        }
        let (left, right) = (self.push(left, may_exceed)?, self.push(right, may_exceed)?);
        let joined =
            left.rel.join(kind, &right.rel, and(right.matches(&left.domain), self.localize(on, &left.domain)?));
        if keeps_left {
            return Ok(Pushed { rel: joined, ..left });
        }
        let domain = self.names.copies(&self.outer);
        let either = |(a, b): (&Col, &Col)| case([(a.expr().is_null(), b.expr())], Some(a.expr()));
        let merged = domain.iter().cloned().zip(left.domain.iter().zip(&right.domain).map(either)).collect();
        Ok(Pushed { rel: joined.extend(merged), domain, null_free: false })
    }
}

/// The columns of `outer` that a subquery reads.
fn read_by(subquery: &Rel, outer: &Rel) -> Vec<Col> {
    outer.columns.iter().filter(|column| subquery.outer.contains(&column.name)).cloned().collect()
}

fn and(a: Expr, b: Expr) -> Expr {
    all_of([a, b].into_iter().filter(|term| *term != Scalar::bool(true).expr))
}

/// If `rel` is an uncorrelated relation under filters and projections: that relation, and `on` with the filters added.
fn as_filter(rel: &Rel, on: Expr, outer: &[Col]) -> Result<Option<(Rel, Expr)>> {
    if !outer.iter().any(|column| rel.outer.contains(&column.name)) {
        return Ok(Some((rel.clone(), on)));
    }
    match &rel.node {
        Node::Filter(input, condition) => as_filter(input, and(condition.clone(), on), outer),
        Node::Project(input, computed) if !computed.iter().any(|(_, expr)| expr.is_volatile()) => {
            let inlined = rewrite(on, |node| {
                let column = node.try_as_col()?;
                computed.iter().find(|(own, _)| *own.name == column.name).map(|(_, expr)| expr.clone())
            })?;
            as_filter(input, inlined, outer)
        }
        _ => Ok(None),
    }
}

/// A subquery that reads no table, such as `unnest(a)`, computed on the rows themselves. A join would copy `a` for each element.
fn in_place(left: &Rel, subquery: &Rel) -> Option<Rel> {
    Some(match &subquery.node {
        Node::Batch(batch) if (batch.num_rows(), batch.num_columns()) == (1, 0) => left.clone(),
        Node::Project(input, computed) => {
            in_place(left, input)?.project(left.columns.iter().map(Col::kept).chain(computed.iter().cloned()).collect())
        }
        Node::Filter(input, condition) => in_place(left, input)?.filter(condition.clone()),
        Node::Unnest(input, arrays) => in_place(left, input)?.unnest(arrays.clone()),
        _ => return None,
    })
}
