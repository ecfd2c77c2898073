//! FileMaker's SQL and PostgreSQL's, planned for DataFusion.
//!
//! A statement passes through the modules in this order:
//!
//! | Module | Job |
//! |---|---|
//! | [`syntax`] | Text to a syntax tree: one grammar for both dialects |
//! | `bind` | Names, types and the rules of the dialect, giving a relation of DataFusion expressions |
//! | `relation` | Correlated subqueries to joins, then the relation to a DataFusion logical plan |
//! | `execute` | Running plans: queries, row locks and writes |
//! | `define` | CREATE, ALTER and DROP |
//!
//! `functions` holds what expressions compute, and [`values`] the arithmetic and text forms of single values.
//! The entry points are [`describe`] and [`Engine::execute`].

mod bind;
mod context;
mod define;
mod error;
mod execute;
mod functions;
mod relation;
mod scalar;
mod statement;
pub mod syntax;
mod types;
pub mod values;

pub use bind::{POSTGRES_VERSION, Value};
pub use context::{Connection, Context, DateOrder, Dialect, Globals, Locale};
pub use error::{FileMakerCode, Position, Report, Result, SqlError, SqlState};
pub use execute::Engine;
pub use statement::{Description, Outcome, OutputColumn, Request, Rows, describe, evaluate_argument};
pub use types::{DecimalType, Element, Shown, Type};
