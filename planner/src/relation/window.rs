//! A window, and the calls that are made over it.

use datafusion::logical_expr::{Expr, SortExpr};

use super::Col;
use crate::operators::window::{Frame, Function};

#[derive(Debug, Clone, Default)]
pub(crate) struct Window {
    pub partition_by: Vec<Expr>,
    /// Rows that are equal in these are peers.
    pub order_by: Vec<SortExpr>,
    /// The order of peers.
    pub ties: Vec<SortExpr>,
    pub calls: Vec<WindowCall>,
}

#[derive(Debug, Clone)]
pub(crate) struct WindowCall {
    pub column: Col,
    pub function: Function,
    pub arguments: Vec<Expr>,
    pub frame: Frame,
}

impl Window {
    pub fn key_count(&self) -> usize {
        self.partition_by.len() + self.order_by.len()
    }

    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let keys = self.order_by.iter().chain(&self.ties).map(|key| &key.expr);
        self.partition_by.iter().chain(keys).chain(self.calls.iter().flat_map(|call| &call.arguments))
    }

    pub fn expressions_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let keys = self.order_by.iter_mut().chain(&mut self.ties).map(|key| &mut key.expr);
        self.partition_by.iter_mut().chain(keys).chain(self.calls.iter_mut().flat_map(|call| &mut call.arguments))
    }
}
