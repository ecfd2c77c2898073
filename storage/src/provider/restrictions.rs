//! What a scan's filters say about single columns.

use std::collections::BTreeMap;

use datafusion::logical_expr::expr::InList;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use crate::key::{self, KeyRange};
use crate::schema::{ColumnId, StoredColumn};

/// Intersecting two lists of ranges is quadratic; beyond this many pairs, one list alone is kept.
const MOST_PAIRS: usize = 1 << 16;

/// For some columns, ranges outside of which no row passes the filters.
#[derive(Debug, Default)]
pub(super) struct Restrictions(pub BTreeMap<ColumnId, Vec<KeyRange>>);

impl Restrictions {
    pub fn of<'a, 'c>(
        filters: impl IntoIterator<Item = &'a Expr>,
        column_named: impl Fn(&str) -> Option<&'c StoredColumn>,
    ) -> Self {
        let each = filters.into_iter().map(|filter| Self::of_filter(filter, &column_named).unwrap_or_default());
        each.fold(Self::default(), Self::and)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn of_filter<'c>(filter: &Expr, column_named: &dyn Fn(&str) -> Option<&'c StoredColumn>) -> Option<Self> {
        let of = |part: &Expr| Self::of_filter(part, column_named).unwrap_or_default();
        let comparison = |column: &Expr, operator, value: &Expr| {
            let (Expr::Column(column), Expr::Literal(value, _)) = (column, value) else { return None };
            let column = column_named(&column.name).filter(|column| column.data_type == value.data_type())?;
            let key = key::complete(&[value.to_array().ok()?], 0).ok()??;
            let range = match operator {
                Operator::Eq => KeyRange::starting_with(&key),
                Operator::Lt | Operator::LtEq => KeyRange::below(&key, operator == Operator::LtEq),
                Operator::Gt | Operator::GtEq => KeyRange::above(&key, operator == Operator::GtEq),
                _ => return None,
            };
            Some(Self(BTreeMap::from([(column.id, vec![range])])))
        };
        match filter {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::And, right }) => Some(of(left).and(of(right))),
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => Some(of(left).or(of(right))),
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                comparison(left, *op, right).or_else(|| comparison(right, op.swap()?, left))
            }
            Expr::InList(InList { expr, list, negated: false }) => {
                list.iter().map(|value| comparison(expr, Operator::Eq, value).unwrap_or_default()).reduce(Self::or)
            }
            _ => None,
        }
    }

    fn and(mut self, other: Self) -> Self {
        for (column, ranges) in other.0 {
            match self.0.get_mut(&column) {
                Some(known) if known.len() * ranges.len() > MOST_PAIRS => {}
                Some(known) => {
                    let pairs = known.iter().flat_map(|a| ranges.iter().map(|b| a.intersection(b)));
                    *known = pairs.filter(|range| !range.is_empty()).collect();
                }
                None => drop(self.0.insert(column, ranges)),
            }
        }
        self
    }

    fn or(mut self, mut other: Self) -> Self {
        self.0.retain(|column, ranges| other.0.remove(column).map(|more| ranges.extend(more)).is_some());
        self
    }
}
