//! VALUES. Rows of constants become one Arrow batch, however many there are.

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions, new_empty_array};
use datafusion::scalar::ScalarValue;
use fmgate_storage::Name;

use super::scope::{Clause, Field, Scope};
use super::{Binder, Output};
use crate::error::{Result, SqlState};
use crate::relation::{Col, Node, Rel, schema_of};
use crate::scalar::Scalar;
use crate::syntax::ast;
use crate::types::Type;

/// A row's values, and the one-row relation with the subqueries that they read.
pub(super) type Row = (Vec<Scalar>, Option<Rel>);

impl Binder<'_> {
    pub(super) fn values(&mut self, rows: &[Vec<ast::Expr>]) -> Result<Output> {
        let mut bound = Vec::new();
        for row in rows {
            if row.len() != rows[0].len() {
                return Err(SqlState::SyntaxError
                    .error("VALUES lists must all be the same length")
                    .fql(14)
                    .at(row[0].at));
            }
            bound.push(self.values_row(|binder| binder.expressions(row))?);
        }
        let mut columns = Vec::new();
        for place in 0..rows[0].len() {
            let (values, ty) = self.unify(bound.iter().map(|(row, _)| row[place].clone()).collect(), "VALUES", 18)?;
            bound.iter_mut().zip(values).for_each(|((row, _), value)| row[place] = value);
            columns.push((Name::from(format!("column{}", place + 1)), ty));
        }
        self.rows_of_values(&columns, bound)
    }

    pub(super) fn values_row(&mut self, bind: impl FnOnce(&mut Self) -> Result<Vec<Scalar>>) -> Result<Row> {
        let (values, level) = self.within(Scope::default(), |binder| binder.in_clause(Clause::Rows("VALUES"), bind))?;
        let is_constant = level.row_applies.is_empty()
            && !values.iter().any(|value| value.expr.any_column_refs() || value.expr.is_volatile());
        Ok((values, (!is_constant).then(|| self.apply_all(&Rel::unit()?, level.row_applies)).transpose()?))
    }

    pub(super) fn constant_rows(&mut self, columns: &[(Name, Type)], rows: Vec<Vec<Scalar>>) -> Result<Output> {
        self.rows_of_values(columns, rows.into_iter().map(|row| (row, None)).collect())
    }

    pub(super) fn rows_of_values(&mut self, named: &[(Name, Type)], rows: Vec<Row>) -> Result<Output> {
        let mut columns: Vec<Col> = named.iter().map(|(name, ty)| self.names.column(name.as_str(), *ty)).collect();
        let fields =
            named.iter().zip(&columns).map(|((name, _), column)| Field::new(name.clone(), column.scalar())).collect();
        if rows.iter().all(|(_, rel)| rel.is_none()) {
            return Ok(Output { rel: batch(&columns, &rows)?, fields, rows: Ok(Vec::new()) });
        }
        if let [(values, Some(rel))] = rows.as_slice() {
            let rel = rel.project(columns.into_iter().zip(values.iter().map(|value| value.expr.clone())).collect());
            return Ok(Output { rel, fields, rows: Ok(Vec::new()) });
        }
        // The other rows are a union, and a row number keeps them in their order.
        let number = self.names.column("row", Type::Int8);
        columns.push(number.clone());
        let (mut constants, mut arms) = (Vec::new(), Vec::new());
        for (place, (mut values, rel)) in rows.into_iter().enumerate() {
            values.push(Scalar::int(place as i64));
            match rel {
                Some(rel) => arms.push(
                    rel.project(columns.iter().cloned().zip(values.into_iter().map(|value| value.expr)).collect()),
                ),
                None => constants.push((values, None)),
            }
        }
        arms.push(batch(&columns, &constants)?);
        let rel = Rel::new(Node::Union(arms), columns.clone()).sort(vec![number.expr().sort(true, false)]);
        Ok(Output { rel: rel.keep(&columns[..named.len()]), fields, rows: Ok(Vec::new()) })
    }
}

fn batch(columns: &[Col], rows: &[Row]) -> Result<Rel> {
    let array = |(place, column): (usize, &Col)| {
        let value = |(row, _): &Row| row[place].required_value("a value").map_err(|error| error.at(row[place].at));
        let values = rows.iter().map(value).collect::<Result<Vec<_>>>()?;
        Ok(if rows.is_empty() { new_empty_array(&column.ty.arrow()) } else { ScalarValue::iter_to_array(values)? })
    };
    let arrays = columns.iter().enumerate().map(array).collect::<Result<_>>()?;
    let batch = RecordBatch::try_new_with_options(
        schema_of(columns),
        arrays,
        &RecordBatchOptions::new().with_row_count(Some(rows.len())),
    )?;
    Ok(Rel::new(Node::Batch(batch), columns.to_vec()))
}
