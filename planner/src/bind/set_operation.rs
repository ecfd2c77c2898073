//! UNION, INTERSECT and EXCEPT.

use datafusion::logical_expr::Expr;

use super::query::{Body, Shown};
use super::scope::Field;
use super::{Binder, Output};
use crate::error::{Result, SqlError, SqlState};
use crate::functions::arrays;
use crate::operators::window::Function;
use crate::relation::{Col, Computed, Node, Rel, count};
use crate::scalar::{Scalar, case};
use crate::syntax::ast::{Operator, QueryBody, SetOperator};
use crate::types::{Element, Type};

pub(super) fn check_widths(first: &Output, other: &Output, keyword: &str) -> Result<()> {
    let (expected, found) = (first.fields.len(), other.fields.len());
    if expected == found {
        return Ok(());
    }
    let error = SqlState::SyntaxError.error(format!("each {keyword} query must have the same number of columns"));
    Err(error
        .with_detail(format!("The first has {expected} and another has {found}."))
        .fql(26)
        .at(other.fields[0].value.at))
}

impl Binder<'_> {
    pub(super) fn set_operation(&mut self, body: &QueryBody, shown: Option<Shown>) -> Result<Body> {
        let QueryBody::SetOperation { operator, all, .. } = *body else {
            return Err(SqlError::internal("not a set operation"));
        };
        let keyword = match operator {
            SetOperator::Union => "UNION",
            SetOperator::Intersect => "INTERSECT",
            SetOperator::Except => "EXCEPT",
        };
        // A chain of unions is one union of many arms.
        let (mut arms, mut rest) = (Vec::new(), body);
        while let QueryBody::SetOperation { operator: link, all: link_all, left, right, .. } = rest
            && (arms.is_empty() || operator == SetOperator::Union && *link == operator && *link_all == all)
        {
            arms.push(&**right);
            rest = left;
        }
        let shown = shown.filter(|_| operator == SetOperator::Union && all);
        let arms = [rest]
            .into_iter()
            .chain(arms.into_iter().rev())
            .map(|arm| self.arm(arm, shown))
            .collect::<Result<Vec<_>>>()?;
        arms[1..].iter().try_for_each(|arm| check_widths(&arms[0], arm, keyword))?;

        let (mut fields, mut columns) = (Vec::new(), Vec::new());
        let mut projections = vec![Vec::new(); arms.len()];
        for (place, field) in arms[0].fields.iter().enumerate() {
            let (values, ty) =
                self.unify_arms(arms.iter().map(|arm| arm.fields[place].value.clone()).collect(), keyword)?;
            if ty == Type::Container && (operator, all) != (SetOperator::Union, true) {
                let error = SqlState::UndefinedFunction.error(format!("{keyword} cannot compare containers"));
                return Err(error.hint("Use UNION ALL.").fql(46).at(field.value.at));
            }
            let column = self.names.column(field.name.as_str(), ty);
            projections
                .iter_mut()
                .zip(values)
                .for_each(|(projection, value)| projection.push((column.clone(), value.expr)));
            fields.push(Field::new(field.name.clone(), column.scalar().at(field.value.at)));
            columns.push(column);
        }
        let keys: Vec<_> = fields.iter().map(|field| field.value.clone()).collect();
        let union = |marks: &[Col], marked: Vec<(Rel, Vec<Expr>)>| {
            let arm = |((rel, values), own): ((Rel, Vec<Expr>), Computed)| {
                rel.project(own.into_iter().chain(marks.iter().cloned().zip(values)).collect())
            };
            Rel::new(Node::Union(marked.into_iter().zip(projections).map(arm).collect()), [&columns, marks].concat())
        };
        let unmarked = || arms.iter().map(|arm| (arm.rel.clone(), Vec::new())).collect();
        let body = |rel| Body::unordered(rel, fields, "UNION, INTERSECT or EXCEPT");
        let has_sorted_arm = || arms.iter().any(|arm| arm.rel.with_sort_keys(&self.names).is_some());
        let rel = match operator {
            SetOperator::Union if shown.is_some() && (self.is_filemaker_session() || has_sorted_arm()) => {
                let marks = ["arm", "place"].map(|hint| self.names.column(hint, Type::Int8));
                let rel = union(&marks, arms.iter().zip(0..).map(|(arm, number)| self.placed(arm, number)).collect());
                // Plain scans that are read to their end come one after the other by themselves.
                let sorts = shown == Some(Shown::InPart)
                    || rel
                        .contains(|node| matches!(node, Node::Join { .. } | Node::Aggregate { .. } | Node::Window(..)));
                let given_order = marks.iter().filter(|_| sorts).map(|mark| mark.expr().sort(true, true)).collect();
                return Ok(Body { given_order, natural_order: marks.iter().map(Col::scalar).collect(), ..body(rel) });
            }
            SetOperator::Union if all => return Ok(body(union(&[], unmarked()))),
            SetOperator::Union => self.distinct_rows(&union(&[], unmarked()), &keys, Vec::new())?,
            _ => {
                // Each row is marked with its side, and a group counts the marks of each.
                let marks = ["left", "right"].map(|hint| self.names.column(hint, Type::Bool));
                let mark = |is_own| if is_own { Scalar::bool(true) } else { Scalar::null(Type::Bool) }.expr;
                let marked = arms
                    .iter()
                    .zip([true, false])
                    .map(|(arm, is_left)| (arm.rel.clone(), vec![mark(is_left), mark(!is_left)]));
                self.by_counts(&union(&marks, marked.collect()), &keys, &marks, operator, all)?.keep(&columns)
            }
        };
        Ok(Body { natural_order: keys, sorts_naturally: !all, ..body(rel) })
    }

    /// An arm of UNION ALL, with its number and each row's place in it.
    fn placed(&self, arm: &Output, number: i64) -> (Rel, Vec<Expr>) {
        let counted = |(rel, place): (Rel, Col)| (rel, place.expr());
        let (rel, place) = match (arm.rel.with_sort_keys(&self.names), arm.rows.as_deref()) {
            _ if arm.rel.is_single_row() => (arm.rel.clone(), Scalar::int(0).expr),
            (Some((rel, keys)), _) => counted(rel.ranked(&self.names, Function::RowNumber, Vec::new(), keys)),
            (None, Ok([only])) => (arm.rel.clone(), only.row_id.expr()),
            _ => counted(arm.rel.numbered(&self.names)),
        };
        (rel, vec![Scalar::int(number).expr, place])
    }

    /// In FileMaker a quoted constant is text, so one that is no value of the other arm's type is a type error.
    fn unify_arms(&mut self, values: Vec<Scalar>, keyword: &str) -> Result<(Vec<Scalar>, Type)> {
        let typed = values.iter().map(|value| value.ty).find(|ty| *ty != Type::Unknown).unwrap_or(Type::Text);
        self.unify(values, keyword, 27).map_err(|error| match error.position {
            Some(at) if self.is_filemaker() && error.state != SqlState::DatatypeMismatch => SqlState::DatatypeMismatch
                .error(format!("{keyword} types {typed} and text cannot be matched"))
                .fql(27)
                .at(at),
            _ => error,
        })
    }

    fn by_counts(
        &mut self,
        marked: &Rel,
        keys: &[Scalar],
        marks: &[Col],
        operator: SetOperator,
        all: bool,
    ) -> Result<Rel> {
        let counts: Vec<_> =
            marks.iter().map(|mark| (self.names.column("count", Type::Int8), count(Some(mark.expr())))).collect();
        let (left, right) = (counts[0].0.scalar(), counts[1].0.scalar());
        let groups = self.distinct_rows(marked, keys, counts)?;
        let zero = Scalar::int(0).expr;
        let copies = match operator {
            SetOperator::Intersect => case([(left.expr.clone().lt(right.expr.clone()), left.expr)], Some(right.expr)),
            _ if all => self.operate(Operator::Subtract, left, right)?.expr,
            _ => case([(right.expr.eq(zero.clone()), left.expr)], Some(zero.clone())),
        };
        let kept = groups.filter(copies.clone().gt(zero));
        if !all {
            return Ok(kept);
        }
        let numbers = self.names.column("copy", Type::Array(Element::Int8));
        let series = arrays::SERIES.call(
            [Scalar::int(1), Scalar::new(copies, Type::Int8), Scalar::int(1)],
            numbers.ty,
            &self.locale,
        );
        Ok(kept.extend(vec![(numbers.clone(), series.expr)]).unnest(vec![numbers]))
    }
}
