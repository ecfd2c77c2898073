//! UNION, INTERSECT and EXCEPT.

use super::scope::Field;
use super::{Binder, Output};
use crate::error::{Result, SqlError, SqlState};
use crate::functions::arrays;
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
    /// With `keeps_order`, also the order that FileMaker's rows come in, which may read more columns than the fields.
    pub(super) fn set_operation(&mut self, body: &QueryBody, keeps_order: bool) -> Result<(Output, Vec<Scalar>)> {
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
        let arms = [rest]
            .into_iter()
            .chain(arms.into_iter().rev())
            .map(|arm| self.query_body(arm))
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
        // Each row is marked with its side, and a group counts the marks of each. UNION ALL marks a row's place.
        let marks = match operator {
            SetOperator::Union if all && keeps_order => {
                ["arm", "place"].map(|hint| self.names.column(hint, Type::Int8)).into()
            }
            SetOperator::Union => Vec::new(),
            _ => Vec::from(["left", "right"].map(|hint| self.names.column(hint, Type::Int8))),
        };
        let row_id = |arm: &Output| match arm.rows.as_deref() {
            Ok([only]) => Some(only.row_id.expr()),
            _ => None,
        };
        let arm = |(side, (arm, mut projection)): (usize, (&Output, Computed))| {
            let mark = |place| match operator {
                SetOperator::Union if place == 1 => row_id(arm),
                _ => (operator == SetOperator::Union || place == side).then(|| Scalar::int(side as i64).expr),
            };
            let mark = |place| mark(place).unwrap_or_else(|| Scalar::null(Type::Int8).expr);
            projection.extend(marks.iter().enumerate().map(|(place, column)| (column.clone(), mark(place))));
            arm.rel.project(projection)
        };
        let union = Rel::new(
            Node::Union(arms.iter().zip(projections).enumerate().map(arm).collect()),
            [columns.as_slice(), &marks].concat(),
        );
        let rel = match operator {
            SetOperator::Union if all => union,
            SetOperator::Union => self.distinct_rows(&union, &keys, Vec::new())?,
            _ => self.by_counts(&union, &keys, &marks, operator, all)?.keep(&columns),
        };
        let places = marks.iter().filter(|_| operator == SetOperator::Union).map(Col::scalar);
        let is_placed = operator == SetOperator::Union && all && arms.iter().all(|arm| row_id(arm).is_some());
        let order = places.chain(keys.into_iter().filter(|_| !is_placed)).collect();
        Ok((Output { rel, fields, rows: Err("UNION, INTERSECT or EXCEPT") }, order))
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
