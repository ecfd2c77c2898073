//! VALUES. Rows of constants become one Arrow batch, however many there are.

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions, new_empty_array};
use datafusion::arrow::compute::concat_batches;
use datafusion::logical_expr::Expr;
use datafusion::scalar::ScalarValue;
use fmgate_storage::Name;

use super::scope::{Clause, Field, Scope};
use super::{Binder, Output};
use crate::buffers::bytes_of;
use crate::error::{Result, SqlState};
use crate::functions::{evaluate, reads_catalog};
use crate::governor::{check_room, if_small};
use crate::relation::{Col, Node, Rel, schema_of};
use crate::scalar::Scalar;
use crate::syntax::ast::{self, ValuesRows};
use crate::types::Type;

/// A row's values, and the one-row relation with the subqueries that they read.
pub(super) type Row = (Vec<Scalar>, Option<Rel>);

/// This many values are held as expressions, before their rows become a batch.
const MOST_WAITING_VALUES: usize = 8192;

/// Calls `visit` with each row, and whether it is one of very many.
pub(super) fn each_row(rows: &[ValuesRows], mut visit: impl FnMut(&[ast::Expr], bool) -> Result<()>) -> Result<()> {
    let mut width = None;
    let mut checked = |row: &[ast::Expr], is_one_of_many| match *width.get_or_insert(row.len()) == row.len() {
        true => visit(row, is_one_of_many),
        false => Err(SqlState::SyntaxError.error("VALUES lists must all be the same length").fql(14).at(row[0].at)),
    };
    rows.iter().try_for_each(|rows| match rows {
        ValuesRows::One(row) => checked(row, false),
        ValuesRows::Unparsed(rows) => rows.parse()?.iter().try_for_each(|row| checked(row, true)),
    })
}

/// Rows whose types are settled, gathered one by one.
pub(super) struct Table {
    named: Vec<Name>,
    /// The last is the number of the row.
    columns: Vec<Col>,
    rows: usize,
    waiting: Vec<Vec<Scalar>>,
    batches: Vec<RecordBatch>,
    /// The rows that are not constants.
    computed: Vec<Rel>,
}

impl Table {
    pub fn new(binder: &Binder, named: &[(Name, Type)]) -> Self {
        let columns = named.iter().map(|(name, ty)| binder.names.column(name.as_str(), *ty));
        let columns = columns.chain([binder.names.column("row", Type::Int8)]).collect();
        let (named, (waiting, batches, computed)) =
            (named.iter().map(|(name, _)| name.clone()).collect(), Default::default());
        Self { named, columns, rows: 0, waiting, batches, computed }
    }

    pub fn push(&mut self, (mut values, rel): Row) -> Result<()> {
        values.push(Scalar::int(self.rows as i64));
        self.rows += 1;
        match rel {
            Some(rel) => {
                let values = values.into_iter().map(|value| value.expr);
                self.computed.push(rel.project(self.columns.iter().cloned().zip(values).collect()));
            }
            None => self.waiting.push(values),
        }
        if self.waiting.len() * self.columns.len() >= MOST_WAITING_VALUES { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        let mut rows: Vec<_> = self.waiting.drain(..).map(Vec::into_iter).collect();
        let mut array = |column: &Col| {
            let value = |value: Scalar| match value.expr {
                Expr::Literal(value, _) => check_room(value.size()).map(|()| value),
                _ => value.required_value("a value").map_err(|error| error.at(value.at)),
            };
            let values = rows.iter_mut().filter_map(Iterator::next).map(value).collect::<Result<Vec<_>>>()?;
            check_room(values.iter().map(ScalarValue::size).sum())?;
            Ok(if rows.is_empty() { new_empty_array(&column.ty.arrow()) } else { ScalarValue::iter_to_array(values)? })
        };
        let arrays = self.columns.iter().map(&mut array).collect::<Result<_>>()?;
        self.batches.push(RecordBatch::try_new(schema_of(&self.columns), arrays)?);
        Ok(())
    }

    pub fn finish(mut self) -> Result<Output> {
        let (all, width) = (self.columns.clone(), self.named.len());
        let (own, number) = (&all[..width], all[width].expr());
        let rel = match self.computed.as_slice() {
            [only] if self.rows == 1 => match &only.node {
                Node::Project(input, values) => input.project(values[..width].to_vec()),
                _ => only.keep(own),
            },
            [] => self.constants(own)?,
            // A row number keeps the arms of the union in their order.
            _ => {
                let constants = self.constants(&all)?;
                self.computed.push(constants);
                Rel::new(Node::Union(self.computed), all.clone()).sort(vec![number.sort(true, false)]).keep(own)
            }
        };
        let fields = self.named.into_iter().zip(own).map(|(name, column)| Field::new(name, column.scalar())).collect();
        Ok(Output { rel, fields, rows: Ok(Vec::new()) })
    }

    /// The first columns of the constant rows.
    fn constants(&mut self, columns: &[Col]) -> Result<Rel> {
        self.flush()?;
        let first = |batch: RecordBatch| {
            let (_, mut arrays, rows) = batch.into_parts();
            arrays.truncate(columns.len());
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            RecordBatch::try_new_with_options(schema_of(columns), arrays, &options)
        };
        let batches = self.batches.drain(..).map(first).collect::<Result<Vec<_>, _>>()?;
        check_room(batches.iter().flat_map(RecordBatch::columns).map(|column| bytes_of(column)).sum())?;
        Ok(Rel::new(Node::Batch(concat_batches(&schema_of(columns), &batches)?), columns.to_vec()))
    }
}

impl Binder<'_> {
    pub(super) fn values(&mut self, rows: &[ValuesRows]) -> Result<Output> {
        let mut bound = Vec::new();
        each_row(rows, |row, _| self.values_row(|binder| binder.expressions(row)).map(|row| bound.push(row)))?;
        let mut columns = Vec::new();
        for place in 0..bound[0].0.len() {
            let (values, ty) = self.unify(bound.iter().map(|(row, _)| row[place].clone()).collect(), "VALUES", 18)?;
            bound.iter_mut().zip(values).for_each(|((row, _), value)| row[place] = value);
            columns.push((Name::from(format!("column{}", place + 1)), ty));
        }
        self.rows_of_values(&columns, bound)
    }

    pub(super) fn values_row(&mut self, bind: impl FnOnce(&mut Self) -> Result<Vec<Scalar>>) -> Result<Row> {
        let (values, level) = self.within(Scope::default(), |binder| binder.in_clause(Clause::Rows("VALUES"), bind))?;
        let is_small = |value: &Scalar| value.value().is_some() || if_small(|| evaluate(&value.expr)).is_some();
        let is_constant = level.row_applies.is_empty()
            && values.iter().all(|value| !value.expr.any_column_refs() && !value.expr.is_volatile() && is_small(value));
        Ok((values, (!is_constant).then(|| self.apply_all(&Rel::unit()?, level.row_applies)).transpose()?))
    }

    pub(super) fn constant_rows(&mut self, columns: &[(Name, Type)], rows: Vec<Vec<Scalar>>) -> Result<Output> {
        self.rows_of_values(columns, rows.into_iter().map(|row| (row, None)).collect())
    }

    fn rows_of_values(&mut self, named: &[(Name, Type)], rows: Vec<Row>) -> Result<Output> {
        let mut table = Table::new(self, named);
        rows.into_iter().try_for_each(|row| table.push(row))?;
        table.finish()
    }
}

/// For one of very many rows that are inserted: a default such as `random()` is drawn now, which spares the row a plan.
pub(super) fn drawn(value: Scalar) -> Scalar {
    let is_drawn = value.expr.is_volatile() && !reads_catalog(&value.expr);
    match is_drawn.then(|| if_small(|| evaluate(&value.expr))) {
        Some(Some(Ok(Some(constant)))) => Scalar::constant(constant, value.ty).at(value.at),
        _ => value,
    }
}
