//! Scalar functions. Each works on whole Arrow arrays and holds no connection state.

pub(crate) mod arithmetic;
pub(crate) mod arrays;
pub(crate) mod assignment;
pub(crate) mod cast;
mod columns;
pub(crate) mod container;
pub(crate) mod date_arithmetic;
mod date_format;
mod dates;
mod encodings;
mod extract;
pub(crate) mod gathered;
mod kernel;
pub(crate) mod keys;
mod leakproof;
pub(crate) mod like;
mod math;
pub(crate) mod narrow;
mod number_format;
pub(crate) mod operands;
pub(crate) mod patterns;
mod quoting;
mod regexp;
mod short_circuit;
pub(crate) mod size;
pub(crate) mod sum;
pub(crate) mod text;

pub(crate) use columns::{Args, Input, Output};
pub(crate) use kernel::{Kernel, Nature, Run, can_fail, can_overflow, evaluate, evaluate_on, is_kernel, reads_catalog};
pub(crate) use leakproof::is_leakproof;
pub(crate) use short_circuit::guard;

use crate::catalog::functions as catalog;
use crate::context::{Dialect, Locale};
use crate::scalar::Scalar;
use crate::types::Type;

/// What a function's argument may be, and what it is converted to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Param {
    /// This type, or one that converts to it implicitly.
    Of(Type),
    /// An integer. In `filemaker` any number, less its fraction.
    Count,
    /// An integer, as it is.
    Integer,
    /// An integer or a decimal, as it is.
    Exact,
    /// Any number, as a double that stays FileMaker's number unless it was a PostgreSQL float.
    Float,
    /// A value of any type, as the text that the dialect prints for it.
    Printed,
    /// A date, or the date of a timestamp.
    Day,
    /// A time or a duration, or the time of a timestamp, as an interval.
    Clock,
    /// Any array, as it is.
    Array,
    /// Any value, as it is.
    Any,
}

pub(crate) const TEXT: Param = Param::Of(Type::Text);

/// A function's result type.
#[derive(Clone, Copy)]
pub(crate) enum Returns {
    Always(Type),
    /// The type of the first argument, once it is converted.
    First,
    Computed(fn(&[Scalar], &Locale) -> Type),
}

/// One form of a function that SQL can call by name.
#[derive(Clone, Copy)]
pub(crate) struct Function {
    pub names: &'static [&'static str],
    /// The dialect that it belongs to, where the other has its own function of that name.
    pub only_in: Option<Dialect>,
    pub params: &'static [Param],
    /// Whether the last parameter may be repeated.
    pub variadic: bool,
    pub returns: Returns,
    pub reads_catalog: bool,
    pub kernel: Kernel,
}

impl Function {
    pub const fn new(names: &'static [&'static str], params: &'static [Param], returns: Type, run: Run) -> Self {
        Self::returning(names, params, Returns::Always(returns), run)
    }

    pub const fn returning(
        names: &'static [&'static str],
        params: &'static [Param],
        returns: Returns,
        run: Run,
    ) -> Self {
        Self {
            names,
            only_in: None,
            params,
            variadic: false,
            returns,
            reads_catalog: false,
            kernel: Kernel::total(names[0], run),
        }
    }

    pub const fn only_in(self, dialect: Dialect) -> Self {
        Self { only_in: Some(dialect), ..self }
    }

    pub const fn variadic(self) -> Self {
        Self { variadic: true, ..self }
    }

    /// Some arguments are an error.
    pub const fn partial(self) -> Self {
        Self { kernel: Kernel { nature: Nature::Partial, ..self.kernel }, ..self }
    }

    pub const fn volatile(self) -> Self {
        Self { kernel: Kernel { nature: Nature::Volatile, ..self.kernel }, ..self }
    }
}

/// Every form of the function `name`, the preferred ones first. This is the one place where functions are listed.
pub(crate) fn named(name: &str, dialect: Dialect) -> impl Iterator<Item = &'static Function> {
    let families = [
        text::FUNCTIONS,
        regexp::FUNCTIONS,
        math::FUNCTIONS,
        dates::FUNCTIONS,
        extract::FUNCTIONS,
        encodings::FUNCTIONS,
        arrays::FUNCTIONS,
        date_format::FUNCTIONS,
        number_format::FUNCTIONS,
        quoting::FUNCTIONS,
        catalog::FUNCTIONS,
        catalog::PRIVILEGE_FUNCTIONS,
    ];
    let in_dialect = move |function: &&Function| {
        function.only_in.is_none_or(|only| (only == Dialect::FileMaker) == (dialect == Dialect::FileMaker))
    };
    families.into_iter().flatten().filter(move |function| function.names.contains(&name)).filter(in_dialect)
}
