//! SQL text to a syntax tree.
//!
//! There is one grammar, the union of FileMaker's and PostgreSQL's. The parser never backtracks, so its time is linear,
//! and every node keeps its place in the text for error messages. The tree can express only what fmgate does: any
//! other clause is refused here, by name.

pub mod ast;
mod definition;
mod expression;
mod lexer;
mod parser;
mod primary;
mod query;
mod session;
mod statement;
mod type_name;

use std::sync::Arc;

use self::parser::Parser;
use crate::context::Dialect;
use crate::error::Result;

/// One statement of a text.
#[derive(Debug, Clone)]
pub struct Parsed {
    /// The statement.
    pub statement: Arc<ast::Statement>,
    /// The highest parameter number in it.
    pub parameter_count: usize,
}

/// Parses statements separated by semicolons. Empty ones are left out.
pub fn parse(text: &str, dialect: Dialect) -> Result<Vec<Parsed>> {
    Parser::new(text, dialect)?.statements()
}

pub(crate) fn parse_expression(text: &str, dialect: Dialect) -> Result<ast::Expr> {
    Parser::new(text, dialect)?.whole(Parser::expression)
}

pub(crate) fn parse_query(text: &str, dialect: Dialect) -> Result<ast::Query> {
    Parser::new(text, dialect)?.whole(Parser::query)
}
