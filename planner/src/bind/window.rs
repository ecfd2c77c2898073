//! Window functions.

use datafusion::logical_expr::{Expr, SortExpr};

use super::Binder;
use super::aggregate::{Place, is_aggregate};
use super::call::no_function;
use super::frame::invalid;
use super::scope::Clause;
use super::spelling::best_named;
use crate::error::{Result, SqlError, SqlState};
use crate::operators::window::{Frame, Function};
use crate::relation::{self, Col, WindowCall};
use crate::scalar::{Scalar, case};
use crate::syntax::ast::{self, Call, SortKey, Window};
use crate::types::Type;

const WINDOW_FUNCTIONS: &[&str] = &[
    "row_number",
    "rank",
    "dense_rank",
    "percent_rank",
    "cume_dist",
    "ntile",
    "lag",
    "lead",
    "first_value",
    "last_value",
    "nth_value",
];

/// What a call is computed over: one of its level's windows, and a frame.
#[derive(Clone, Copy)]
pub(super) struct Over {
    window: usize,
    frame: Frame,
}

pub(super) fn is_window_function(name: &str) -> bool {
    WINDOW_FUNCTIONS.contains(&name)
}

impl Binder<'_> {
    /// NULL sorts first in FileMaker and last in PostgreSQL, and the other way round when descending.
    pub(super) fn sort_expr(&self, value: Scalar, key: &SortKey) -> Result<SortExpr> {
        let nulls_first = key.nulls_first.unwrap_or(self.is_filemaker() != key.descending);
        Ok(self.comparable(value)?.sort(!key.descending, nulls_first))
    }

    pub(super) fn window_call(&mut self, call: &Call, window: &Window) -> Result<Scalar> {
        match self.level().clause {
            Clause::Result => {}
            Clause::Window => return Err(invalid("window function calls cannot be nested")),
            Clause::Aggregate => {
                return Err(
                    SqlState::GroupingError.error("aggregate function calls cannot contain window function calls")
                );
            }
            Clause::Having => return Err(invalid("window functions are not allowed in HAVING")),
            Clause::Rows(place) => return Err(invalid(format!("window functions are not allowed in {place}"))),
        }
        if call.distinct || !call.order_by.is_empty() {
            return Err(SqlError::unsupported("DISTINCT or ORDER BY in the arguments of a window function"));
        }
        self.in_clause(Clause::Window, |binder| {
            let over = binder.window(window)?;
            if is_aggregate(call) {
                let (arguments, aggregation) = binder.aggregation(call, Place::Window(over))?;
                return binder.in_either_meaning(arguments, |binder, arguments| {
                    binder.aggregate(&call.name, arguments, &aggregation)
                });
            } else if call.filter.is_some() {
                return Err(SqlError::unsupported("FILTER on a window function that is not an aggregate"));
            }
            let arguments = binder.expressions(&call.arguments)?;
            binder
                .in_either_meaning(arguments, |binder, arguments| binder.window_function(&call.name, &arguments, over))
        })
    }

    fn window_function(&mut self, name: &str, arguments: &[Scalar], over: Over) -> Result<Scalar> {
        let (function, arguments, ty) = match (name, arguments) {
            ("row_number", []) => (Function::RowNumber, Vec::new(), Type::Int8),
            ("rank", []) => (Function::Rank, Vec::new(), Type::Int8),
            ("dense_rank", []) => (Function::DenseRank, Vec::new(), Type::Int8),
            ("percent_rank", []) => (Function::PercentRank, Vec::new(), Type::Float8),
            ("cume_dist", []) => (Function::CumeDist, Vec::new(), Type::Float8),
            ("ntile", [buckets]) => (Function::Ntile, vec![self.count(buckets.clone())?.expr], Type::Int4),
            ("lag" | "lead", [value, rest @ ..]) if rest.len() <= 2 => return self.lead(name, value, rest, over),
            ("first_value" | "last_value", [value]) | ("nth_value", [value, _]) => {
                let value = self.settle(value.clone())?;
                let number = arguments.get(1).map(|number| self.count(number.clone())).transpose()?;
                let function = match name {
                    "first_value" => Function::FirstValue,
                    "last_value" => Function::LastValue,
                    _ => Function::NthValue,
                };
                (function, [value.expr].into_iter().chain(number.map(|number| number.expr)).collect(), value.ty)
            }
            _ if is_window_function(name) => return Err(no_function(name, arguments, 20)),
            _ => {
                return Err(SqlState::WrongObjectType
                    .error(format!("OVER specified, but {name} is not a window function nor an aggregate function")));
            }
        };
        Ok(self.over_window(over, function, arguments, ty))
    }

    /// `rest` may have an offset, and a default for the rows whose offset leads out of the partition.
    fn lead(&mut self, name: &str, value: &Scalar, rest: &[Scalar], over: Over) -> Result<Scalar> {
        let offset = self.count(rest.first().cloned().unwrap_or_else(|| Scalar::int(1)))?;
        let offset = self.negate(offset, name == "lag")?;
        let offset = self.steady(offset).expr;
        let (mut values, ty) = self.unify([value].into_iter().chain(rest.get(1)).cloned().collect(), name, 18)?;
        let found = self.over_window(over, Function::Lead, vec![values.remove(0).expr, offset.clone()], ty);
        let Some(default) = values.pop() else { return Ok(found) };
        let is_outside = self.over_window(over, Function::LeadsOutside, vec![offset], Type::Bool);
        Ok(Scalar::new(case([(is_outside.expr, default.expr)], Some(found.expr)), ty))
    }

    /// The call, as a column of the rows.
    pub(super) fn over_window(&mut self, over: Over, function: Function, arguments: Vec<Expr>, ty: Type) -> Scalar {
        let offset = arguments.last().and_then(Expr::as_literal).and_then(|offset| i64::try_from(offset.clone()).ok());
        let (frame, column) =
            (function.own_frame(offset).unwrap_or(over.frame), self.names.column(function.name(), ty));
        let calls = &mut self.level().windows[over.window].calls;
        let is_same =
            |call: &&WindowCall| (call.function, &call.arguments, call.frame) == (function, &arguments, frame);
        if let Some(known) = calls.iter().find(is_same).filter(|_| !arguments.iter().any(Expr::is_volatile)) {
            return Col { ty, ..known.column.clone() }.scalar();
        }
        calls.push(WindowCall { column: column.clone(), function, arguments, frame });
        column.scalar()
    }

    /// A window with what it inherits from named ones. Each name can refer only to those before it.
    fn inherited(&mut self, window: &Window, visible: usize) -> Result<Window> {
        let Some(name) = &window.base else { return Ok(window.clone()) };
        let named = &self.level().named_windows;
        let missing =
            || SqlState::UndefinedObject.error(format!("window \"{}\" does not exist", name.name)).at(name.at);
        let found = best_named(named.iter().take(visible).enumerate(), |(_, (known, _))| Some(&known.name), &name.name);
        let (place, base) = found.first().map(|(place, (_, base))| (*place, base.clone())).ok_or_else(missing)?;
        let base = self.inherited(&base, place)?;
        let adds_order = !window.order_by.is_empty();
        if !window.partition_by.is_empty()
            || adds_order && !base.order_by.is_empty()
            || base.frame.is_some() && (adds_order || window.frame.is_some())
        {
            return Err(invalid(format!("cannot override a clause of window \"{}\"", name.name)).at(name.at));
        }
        let order_by = if adds_order { window.order_by.clone() } else { base.order_by };
        Ok(Window { base: None, partition_by: base.partition_by, order_by, frame: window.frame.clone().or(base.frame) })
    }

    /// Calls whose windows have the same keys share one, so that they agree on the order of rows that tie.
    fn window(&mut self, window: &Window) -> Result<Over> {
        let window = self.inherited(window, usize::MAX)?;
        let partition_by =
            window.partition_by.iter().map(|key| self.window_key(key).and_then(|key| self.comparable(key)));
        let partition_by = partition_by.collect::<Result<Vec<_>>>()?;
        let mut keys = window.order_by.iter().map(|sort| self.window_key(&sort.expr)).collect::<Result<Vec<_>>>()?;
        let frame = match &window.frame {
            Some(frame) => self.frame(frame, &mut keys).map_err(|error| error.at(frame.at))?,
            None => Frame::UP_TO_PEERS,
        };
        // FileMaker has no windows, so NULL sorts in them as in PostgreSQL.
        let sort = |(value, key): (Scalar, &SortKey)| {
            Ok(self.comparable(value)?.sort(!key.descending, key.nulls_first.unwrap_or(key.descending)))
        };
        let order_by = keys.into_iter().zip(&window.order_by).map(sort).collect::<Result<Vec<_>>>()?;
        let windows = &mut self.level().windows;
        let known = windows.iter().position(|known| known.partition_by == partition_by && known.order_by == order_by);
        if known.is_none() {
            windows.push(relation::Window { partition_by, order_by, ..Default::default() });
        }
        Ok(Over { window: known.unwrap_or(windows.len() - 1), frame })
    }

    fn window_key(&mut self, key: &ast::Expr) -> Result<Scalar> {
        if let Some(known) = self.level().window_keys.get(&key.at) {
            return Ok(known.clone());
        }
        let value = self.expression(key).and_then(|value| self.settle(value))?;
        self.level().window_keys.insert(key.at, value.clone());
        Ok(value)
    }
}
