//! FileMaker's SQL and PostgreSQL's, planned for DataFusion.
//!
//! A statement passes through the modules in this order:
//!
//! | Module | Job |
//! |---|---|
//! | [`syntax`] | Text to a syntax tree: one grammar for both dialects |
//! | `bind` | Names, types and the rules of the dialect, giving a relation of DataFusion expressions |
//! | `relation` | Correlated subqueries to joins, then the relation to a DataFusion logical plan |
//! | `optimize` | The logical plan to a physical one: join order, early filters, guards |
//! | `operators` | The operators that are not DataFusion's: windows, sorts that stay, recursion |
//! | `execute` | Running plans: queries, row locks and writes |
//! | `template` | Cached plans, which let a repeated lookup or keyed write skip `bind` to `optimize` |
//! | `define` | CREATE, ALTER, DROP and GRANT |
//!
//! `functions` and `aggregate` hold what expressions compute, and [`values`] the arithmetic and text forms of single values.
//! `catalog` describes a database as PostgreSQL would, and `access` decides who may do what.
//! `governor` stops a statement that is canceled, late or too large.
//! The entry points are [`describe`] and [`Engine::execute`].

mod access;
mod aggregate;
mod bind;
mod buffers;
mod catalog;
mod context;
mod define;
mod error;
mod execute;
mod functions;
mod governor;
mod operators;
mod optimize;
mod relation;
mod scalar;
mod statement;
pub mod syntax;
mod template;
mod types;
pub mod values;

pub use access::holds_on_database;
pub use bind::{POSTGRES_VERSION, Value};
pub use catalog::relation_oid;
pub use context::{Activity, Connection, Context, DateOrder, Dialect, Globals, Locale, Server, Setting};
pub use error::{FileMakerCode, Position, Report, Result, SqlError, SqlState};
pub use execute::{Allotment, Engine, Load, Resources, at_length_if};
pub use functions::size::checked_size;
pub use governor::{
    Task, check_room, check_room_outside_task, count_allocation, deepest_nesting, set_stack_bytes, settle_count,
};
pub use statement::{Description, Outcome, OutputColumn, Request, Rows, describe, evaluate_argument};
pub use template::Templates;
pub use types::{DecimalType, Element, Shown, System, Type};
