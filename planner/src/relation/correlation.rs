//! Rewrites of a correlated subquery that spare its join from comparing every pair of rows.

use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use super::{Computed, Names, Node, Rel, aggregate_call};
use crate::context::Locale;
use crate::error::Result;
use crate::functions::arithmetic::RANK_OF_FLOAT;
use crate::functions::can_fail;
use crate::scalar::{Scalar, all_of, binary};
use crate::types::Type;

pub(super) fn reads_only(expr: &Expr, rel: &Rel) -> bool {
    expr.any_column_refs() && expr.column_refs().iter().all(|column| rel.has(&column.name))
}

fn reads(expr: &Expr, rel: &Rel) -> bool {
    expr.column_refs().iter().any(|column| rel.has(&column.name))
}

/// `subquery`, with the outer side of an equality such as `YEAR(b.day) = YEAR(a.day)` made a column of `outer`.
///
/// It then runs once for each year, and not for each day. The new columns are added to `keys`.
pub(super) fn with_outer_keys(names: &Names, outer: &Rel, subquery: &Rel, keys: &mut Computed) -> Result<Rel> {
    if subquery.outer.is_empty() {
        return Ok(subquery.clone());
    }
    let mut below = |input| with_outer_keys(names, outer, input, keys);
    Ok(match &subquery.node {
        Node::Project(input, computed) => below(input)?.project(computed.clone()),
        Node::Aggregate { input, keys, aggregates } => below(input)?.aggregate(keys.clone(), aggregates.clone()),
        Node::Sort(input, order) => below(input)?.sort(order.clone()),
        Node::Limit { input, offset, count } => below(input)?.limit(*offset, *count),
        Node::Filter(input, condition) => {
            let (input, mut terms) = (below(input)?, Vec::from_iter(split_conjunction(condition).into_iter().cloned()));
            for term in &mut terms {
                let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = term else { continue };
                for side in [left, right] {
                    if side.try_as_col().is_none() && reads_only(side, outer) && !side.is_volatile() {
                        let key = names.column("key", outer.type_of(side)?);
                        keys.push((key.clone(), std::mem::replace(side, key.expr())));
                    }
                }
            }
            input.filter(all_of(terms))
        }
        _ => subquery.clone(),
    })
}

/// For a semi-join or an anti-join: some row has `b.key = a.key AND b.x < a.x` just if its key's least `x` does.
///
/// Returns those extremes of `rows` and the condition on them, if `condition` has this form.
pub(super) fn by_extremes(names: &Names, rows: &Rel, condition: &Expr) -> Result<Option<(Rel, Expr)>> {
    if can_fail(condition) || condition.is_volatile() {
        return Ok(None);
    }
    let (mut own, mut joining, mut keys, mut bounds) = (Vec::new(), Vec::new(), Computed::new(), Vec::new());
    for term in split_conjunction(condition) {
        if reads_only(term, rows) || !reads(term, rows) {
            if reads(term, rows) { &mut own } else { &mut joining }.push(term.clone());
            continue;
        }
        let Expr::BinaryExpr(BinaryExpr { left, op, right }) = term else { return Ok(None) };
        let forms = [(left, Some(*op), right), (right, op.swap(), left)];
        let form = forms.into_iter().find(|(inner, _, outer)| reads_only(inner, rows) && !reads(outer, rows));
        let Some((inner, Some(operator), outer)) = form else { return Ok(None) };
        let (ty, inner, outer) = (rows.type_of(inner)?, Expr::clone(inner), Expr::clone(outer));
        match operator {
            _ if matches!(ty, Type::Array(_)) => return Ok(None),
            Operator::Eq => {
                let key = names.column("key", ty);
                joining.push(key.expr().eq(outer));
                keys.push((key, inner));
            }
            Operator::Lt | Operator::LtEq => bounds.push((min_udaf(), operator, ty, [inner, outer])),
            Operator::Gt | Operator::GtEq => bounds.push((max_udaf(), operator, ty, [inner, outer])),
            _ => return Ok(None),
        }
    }
    let Ok([(function, operator, ty, sides)]) = <[_; 1]>::try_from(bounds) else { return Ok(None) };
    // DataFusion's grouped MIN and MAX of floats are wrong about NaN and infinity.
    let [inner, outer] = sides.map(|side| match Scalar::new(side, ty) {
        value if ty.is_float() => RANK_OF_FLOAT.call([value], Type::Int8, &Locale::default()),
        value => value,
    });
    let extreme = names.column("extreme", inner.ty);
    joining.push(binary(extreme.expr(), operator, outer.expr));
    let grouped_by = keys.iter().map(|(key, _)| key.clone()).collect();
    let aggregates = vec![(extreme, aggregate_call(function, vec![inner.expr]))];
    Ok(Some((rows.filter(all_of(own)).extend(keys).aggregate(grouped_by, aggregates), all_of(joining))))
}
