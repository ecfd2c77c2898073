//! Functions that return rows, such as `generate_series` and `unnest`, in FROM or in the select list.

use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::Expr;
use fmgate_storage::Name;

use super::call::no_function;
use super::scope::{Clause, Field, Scope, ScopeTable};
use super::{Binder, Output};
use crate::error::{Result, SqlError};
use crate::functions::{arrays, cast};
use crate::relation::{Col, Node, Rel};
use crate::scalar::Scalar;
use crate::syntax::ast::{self, Alias, ExprKind};
use crate::types::{Element, System, Type};

pub(super) fn returns_rows(name: &str) -> bool {
    [
        "generate_series",
        "unnest",
        "generate_subscripts",
        "regexp_matches",
        "regexp_split_to_table",
        "_pg_expandarray",
        "pg_partition_ancestors",
    ]
    .contains(&name)
}

impl Binder<'_> {
    /// A call in the select list: its row is repeated for each element.
    pub(super) fn expansion(&mut self, name: &str, arguments: Vec<Scalar>) -> Result<Scalar> {
        if self.level().clause != Clause::Result {
            return Err(SqlError::unsupported(format!("{name} outside FROM and the select list")));
        }
        let (array, element) = self.elements(name, arguments)?;
        let column = self.names.column(name, array.ty);
        self.level().expansions.push((column.clone(), array.expr));
        Ok(self.row_value(name, Scalar::new(column.expr(), element)))
    }

    /// The rows of `regexp_matches` are arrays, which it gives as text.
    fn row_value(&self, name: &str, element: Scalar) -> Scalar {
        let locale = self.locale.in_dialect(crate::Dialect::Postgres);
        if name == "regexp_matches" {
            cast::CONVERT.call([element], Type::Array(Element::Text), &locale)
        } else {
            element
        }
    }

    /// Repeats each row for the elements of its calls, which run side by side. One that reads another comes after it.
    pub(super) fn expand(&mut self, mut rel: Rel) -> Rel {
        let mut waiting = std::mem::take(&mut self.level().expansions);
        while !waiting.is_empty() {
            let names: Vec<_> = waiting.iter().map(|(column, _)| column.expr()).collect();
            let is_ready =
                |(_, array): &mut (Col, Expr)| !array.exists(|part| Ok(names.contains(part))).unwrap_or(false);
            let ready: Vec<_> = waiting.extract_if(.., is_ready).collect();
            let arrays = ready.iter().map(|(column, _)| column.clone()).collect();
            rel = rel.extend(ready).unnest(arrays);
        }
        rel
    }

    /// The function's rows as one array, and their type.
    fn elements(&mut self, name: &str, arguments: Vec<Scalar>) -> Result<(Scalar, Type)> {
        match arguments.as_slice() {
            [array]
                if name == "unnest"
                    && let Type::Array(element) = array.ty =>
            {
                Ok((array.clone(), element.ty()))
            }
            _ if !["unnest", "generate_series"].contains(&name) => match self.call_function(name, arguments, 0)? {
                array @ Scalar { ty: Type::Array(element), .. } => Ok((array, element.ty())),
                _ => Err(SqlError::internal("a function without rows")),
            },
            _ => {
                let bounds = self.series_arguments(name, arguments)?;
                let ty = bounds[0].ty;
                Ok((arrays::SERIES.call(bounds, ty.array().unwrap_or(ty), &self.locale), ty))
            }
        }
    }

    fn series_arguments(&mut self, name: &str, arguments: Vec<Scalar>) -> Result<Vec<Scalar>> {
        let wrong = || no_function(name, &arguments, 21);
        let ([start, stop] | [start, stop, _], "generate_series") = (arguments.as_slice(), name) else {
            return Err(wrong());
        };
        let (ty, step_type) = match self.common_type(start.ty, stop.ty).ok_or_else(wrong)? {
            Type::Int8 => (Type::Int8, Type::Int8),
            Type::Int2 | Type::Int4 => (Type::Int4, Type::Int8),
            Type::Unknown if arguments.get(2).is_none_or(|step| step.ty != Type::Interval) => (Type::Int4, Type::Int8),
            Type::Timestamp if arguments.len() == 3 => (Type::Timestamp, Type::Interval),
            Type::Date | Type::TimestampTz | Type::Unknown if arguments.len() == 3 => {
                (Type::TimestampTz, Type::Interval)
            }
            _ => return Err(wrong()),
        };
        let step = arguments.get(2).cloned().unwrap_or_else(|| Scalar::int(1));
        if self.common_type(step.ty, step_type) != Some(step_type) {
            return Err(wrong());
        }
        Ok(vec![self.coerce(start.clone(), ty)?, self.coerce(stop.clone(), ty)?, self.coerce(step, step_type)?])
    }

    /// A call in FROM. Its arguments may read the tables before it.
    pub(super) fn table_function(
        &mut self,
        call: &ast::Expr,
        ordinality: bool,
        alias: Option<&Alias>,
    ) -> Result<(Rel, ScopeTable)> {
        let label = super::select::label(call);
        let ((mut rel, values, place), _) = self.within(Scope::default(), |binder| {
            binder.level().clause = Clause::Rows("functions in FROM");
            match &call.kind {
                ExprKind::Call(function) if returns_rows(&function.name) => {
                    let arguments = binder.arguments_of(function)?;
                    binder.rows_of(&function.name, arguments, ordinality).map_err(|error| error.at(call.at))
                }
                _ => {
                    let value = binder.expression(call).and_then(|value| binder.settle(value))?;
                    Ok((binder.with_subqueries(&Rel::unit()?)?, vec![value], None))
                }
            }
        })?;
        let name: Name = alias.map_or_else(|| label.clone(), |alias| alias.name.name.clone());
        let mut fields = match values.as_slice() {
            [value @ Scalar { ty: Type::System(System::Entry), .. }] => {
                Vec::from(["x", "n"].map(|part| Field::new(part.into(), self.entry_part(value.clone(), part == "n"))))
            }
            [value] => vec![Field::new(name, value.clone())],
            _ => values.into_iter().map(|value| Field::new(label.clone(), value)).collect(),
        };
        if ordinality {
            let number;
            (rel, number) = place.map_or_else(|| rel.numbered(&self.names), |place| (rel.clone(), place));
            fields.push(Field::new("ordinality".into(), number.scalar()));
        }
        Ok(Output::of(self, &rel, fields, Ok(Vec::new())).into_table(Some(label)))
    }

    /// `unnest` gives a column for each of its arrays, and pads the shorter ones with NULLs.
    ///
    /// With `counts`, it may also give the column that numbers the rows.
    fn rows_of(&mut self, name: &str, arguments: Vec<Scalar>, counts: bool) -> Result<(Rel, Vec<Scalar>, Option<Col>)> {
        if name == "generate_series" {
            let bounds = self.series_arguments(name, arguments.clone())?;
            if let [Some(start), Some(stop), Some(step @ (..=-1 | 1..))] = [0, 1, 2].map(|place| bounds[place].as_int())
            {
                self.footprint.rows = self.footprint.rows.saturating_add(stop.abs_diff(start) / step.unsigned_abs());
                let number = self.names.column(name, Type::Int8);
                let value = self.coerce(number.scalar(), bounds[0].ty)?;
                return Ok((Rel::new(Node::Series { start, stop, step }, vec![number]), vec![value], None));
            }
        }
        let calls = match name {
            "unnest" if arguments.len() > 1 => arguments.into_iter().map(|array| vec![array]).collect(),
            _ => vec![arguments],
        };
        let (mut arrays, mut values) = (Vec::new(), Vec::new());
        for arguments in calls {
            let (array, element) = self.elements(name, arguments)?;
            let column = self.names.column(name, array.ty);
            values.push(self.row_value(name, Scalar::new(column.expr(), element)));
            arrays.push((column, array.expr));
        }
        let mut rel = self.with_subqueries(&Rel::unit()?)?.project(arrays);
        if let Some(ty) = Type::Int8.array().filter(|_| counts) {
            let places = arrays::PLACES.call(Vec::from_iter(rel.columns.iter().map(Col::scalar)), ty, &self.locale);
            rel = rel.extend(vec![(self.names.column("ordinality", ty), places.expr)]);
        }
        let rel = rel.unnest(rel.columns.clone());
        let place = rel.columns.last().cloned().filter(|_| counts);
        Ok((rel, values, place))
    }
}
