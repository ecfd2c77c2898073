//! SQL text to a syntax tree.
//!
//! There is one grammar, the union of FileMaker's and PostgreSQL's. The parser never backtracks within a statement, so its time is linear,
//! and every node keeps its place in the text for error messages. The tree can express only what fmgate does: any
//! other clause is refused here, by name.

mod administration;
pub mod ast;
mod ast_of_definitions;
mod copy;
mod copy_options;
mod definition;
mod expression;
pub(crate) mod habits;
mod lexer;
mod long_values;
mod parser;
mod primary;
mod query;
mod session;
mod shape;
mod statement;
mod type_name;

use std::sync::Arc;

use self::parser::Parser;
pub(crate) use self::shape::{Constant, shape};
use crate::context::Dialect;
use crate::error::Result;
pub use crate::governor::DEEPEST_NESTING;

/// One statement of a text.
#[derive(Debug, Clone)]
pub struct Parsed {
    /// The statement.
    pub statement: Arc<ast::Statement>,
    /// The highest parameter number in it.
    pub parameter_count: usize,
    /// Its meaning. One that uses PostgreSQL's catalogs or system functions, and no table, always has PostgreSQL's.
    /// See also [`parse_detecting`].
    pub dialect: Dialect,
    /// How many words, constants and symbols it has, which tells the size of its tree.
    pub tokens: usize,
}

/// How generated SQL names the schema.
pub const GENERATED_SCHEMA: &str = "\"public\"";

/// Parses statements separated by semicolons. Empty ones are left out.
pub fn parse(text: &str, dialect: Dialect, most_depth: usize) -> Result<Vec<Parsed>> {
    parse_detecting(text, dialect, most_depth, false)
}

/// The same. With `detects_generated`, a statement that names a table as tools do, `"public".name`, gets
/// [`Dialect::Generated`] in the place of FileMaker's dialect, which has no schemas.
pub fn parse_detecting(
    text: &str,
    dialect: Dialect,
    most_depth: usize,
    detects_generated: bool,
) -> Result<Vec<Parsed>> {
    let mut parser = Parser::new(text, dialect)?;
    parser.detects_generated = detects_generated;
    parser.most_depth = most_depth.min(parser.most_depth);
    parser.statements()
}

pub(crate) fn parse_path(text: &str) -> Result<ast::Path> {
    Parser::new(text, Dialect::Postgres)?.whole(Parser::path)
}

pub(crate) fn parse_type_name(text: &str) -> Result<ast::TypeName> {
    Parser::new(text, Dialect::Postgres)?.whole(Parser::type_name)
}

pub(crate) fn parse_expression(text: &str, dialect: Dialect) -> Result<ast::Expr> {
    Parser::new(text, dialect)?.whole(Parser::expression)
}

pub(crate) fn parse_query(text: &str, dialect: Dialect) -> Result<ast::Query> {
    Parser::new(text, dialect)?.whole(Parser::query)
}
