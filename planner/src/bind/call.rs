//! Function calls: picking the form that fits the arguments, and the functions that are typed by rules of their own.

use fmgate_storage::ColumnType;

use super::Binder;
use crate::context::Dialect;
use crate::error::{Position, Result, SqlError, SqlState};
use crate::functions::assignment::COALESCE;
use crate::functions::operands::{Operands, may_be_copied};
use crate::functions::{self, Function, Kernel, Param, Returns, arithmetic, can_fail, container, keys};
use crate::scalar::{Scalar, case};
use crate::syntax::ast::{Call, Comparison, ExprKind, Operator};
use crate::syntax::habits;
use crate::types::Type;

/// The functions below, for telling a wrong number of arguments from an unknown name.
const SPECIAL: &[&str] = &[
    "nullif",
    "coalesce",
    "ifnull",
    "greatest",
    "least",
    "mod",
    "power",
    "pow",
    "strval",
    "numval",
    "val",
    "dateval",
    "timeval",
    "timestampval",
    "getas",
    "putas",
];

pub(super) fn no_function(name: &str, arguments: &[Scalar], code: u16) -> SqlError {
    let types: Vec<_> = arguments.iter().map(|argument| argument.ty.to_string()).collect();
    let error = SqlState::UndefinedFunction.error(format!("function {name}({}) does not exist", types.join(", ")));
    match code {
        20 => error.hint("The function takes another number of arguments."),
        21 => error.hint("The function takes arguments of other types. Use CAST to convert them."),
        _ => error,
    }
    .fql(code)
}

impl Binder<'_> {
    pub(super) fn call(&mut self, call: &Call, at: Position) -> Result<Scalar> {
        if let Some(window) = &call.over {
            return self.window_call(call, window);
        } else if super::aggregate::is_aggregate(call) {
            return self.aggregate_call(call);
        } else if super::window::is_window_function(&call.name) {
            return Err(
                SqlState::WrongObjectType.error(format!("window function {} requires an OVER clause", call.name))
            );
        } else if call.star || call.distinct || call.filter.is_some() || !call.order_by.is_empty() {
            return Err(SqlState::WrongObjectType.error(format!("{} is not an aggregate function", call.name)).fql(30));
        }
        if let Some(hint) = habits::for_function(&call.name) {
            return Err(SqlState::UndefinedFunction
                .error(format!("function {} does not exist", call.name))
                .hint(hint)
                .fql(30));
        }
        let arguments = self.arguments_of(call)?;
        if super::table_function::returns_rows(&call.name) {
            return self.expansion(&call.name, arguments);
        } else if !call.postgres_syntax {
            return self
                .in_either_meaning(arguments, |binder, arguments| binder.call_function(&call.name, arguments, at));
        }
        // The function is PostgreSQL's, but an empty result is NULL as any other is.
        let name = &call.name;
        let result = self
            .in_locale(self.locale.in_dialect(Dialect::Postgres), |binder| binder.call_function(name, arguments, at))?;
        if self.is_filemaker() && result.ty == Type::Text {
            self.convert_with(functions::cast::CONVERT, result, Type::Text)
        } else {
            Ok(result)
        }
    }

    pub(super) fn arguments_of(&mut self, call: &Call) -> Result<Vec<Scalar>> {
        match (call.name.as_str(), call.arguments.as_slice()) {
            ("getas", [container, stream]) if matches!(stream.kind, ExprKind::Default) => {
                Ok(vec![self.expression(container)?, Scalar::text("MAIN")])
            }
            // These can tell a catalog's vector from an array.
            ("array_lower" | "array_upper" | "generate_subscripts", [array, dimension])
                if let ExprKind::Column(path) = &array.kind =>
            {
                Ok(vec![self.column(path, false)?, self.expression(dimension)?])
            }
            ("extract" | "date_part" | "to_char", _) => {
                let around = std::mem::replace(&mut self.counts_days, true);
                let arguments = self.expressions(&call.arguments);
                self.counts_days = around;
                arguments
            }
            _ => self.expressions(&call.arguments),
        }
    }

    pub(super) fn call_function(&mut self, name: &str, arguments: Vec<Scalar>, at: Position) -> Result<Scalar> {
        if let Some(value) = self.special_function(name, &arguments)? {
            return Ok(value);
        } else if let Some(value) = self.session_function(name, &arguments)? {
            return Ok(value);
        }
        let arguments = self.padded_for(name, arguments);
        let forms: Vec<_> = functions::named(name, self.locale.dialect).collect();
        let counted = |form: &&&Function| {
            form.params.len() == arguments.len() || form.variadic && form.params.len() < arguments.len()
        };
        let param = |form: &Function, place: usize| form.params[place.min(form.params.len() - 1)];
        let fitting = |exactly| {
            let fits = |form: &Function| {
                arguments.iter().enumerate().all(|(place, given)| self.accepts(param(form, place), given.ty, exactly))
            };
            forms.iter().filter(counted).find(|form| fits(form))
        };
        let Some(form) = fitting(true).or_else(|| fitting(false)) else {
            let is_known = !forms.is_empty() || SPECIAL.contains(&name);
            return Err(no_function(
                name,
                &arguments,
                if forms.iter().any(|form| counted(&form)) {
                    21
                } else if is_known {
                    20
                } else {
                    30
                },
            ));
        };
        let converted =
            arguments.into_iter().enumerate().map(|(place, argument)| self.argument(argument, param(form, place)));
        let arguments = converted.collect::<Result<Vec<_>>>()?;
        let returns = match form.returns {
            Returns::Always(ty) => ty,
            Returns::First => arguments[0].ty,
            Returns::Computed(of) => of(&arguments, &self.locale),
        };
        let catalog = form.reads_catalog.then(|| self.catalog()).transpose()?;
        Ok(form.kernel.call_with(catalog, arguments, returns, &self.locale).at(at))
    }

    fn accepts(&self, param: Param, ty: Type, exactly: bool) -> bool {
        let is_number = ty.is_numeric() || ty == Type::Bool && self.is_filemaker();
        match param {
            Param::Printed | Param::Any => true,
            Param::Array => matches!(ty.base(), Type::Array(_)),
            _ if ty == Type::Unknown => true,
            Param::Of(Type::Text) => ty.is_text(),
            Param::Of(wanted) if wanted.is_oid() => ty.is_integer() || wanted.is_reg() && ty.is_text(),
            Param::Of(wanted) if exactly => ty == wanted,
            Param::Of(wanted) => {
                self.common_type(ty, wanted) == Some(wanted) || (ty, wanted) == (Type::Container, Type::Bytea)
            }
            Param::Count => ty.is_integer() || is_number && self.is_filemaker(),
            Param::Integer => ty.is_integer(),
            Param::Exact => is_number && !ty.is_float(),
            Param::Float => is_number,
            Param::Day => ty.is_dated(),
            Param::Clock => ty.is_temporal() && ty != Type::Date,
        }
    }

    fn argument(&mut self, value: Scalar, param: Param) -> Result<Scalar> {
        let ty = value.ty;
        match param {
            Param::Of(Type::Text) => Ok(self.keep_text(value)),
            Param::Of(wanted) => self.coerce(value, wanted),
            Param::Printed | Param::Any if ty == Type::Unknown => Ok(self.keep_text(value)),
            // PostgreSQL's concat prints a boolean as its output function does.
            Param::Printed if ty == Type::Bool => {
                let mut value = value;
                let operands = Operands::of([&mut value]);
                let letters = [(value.expr.clone(), Scalar::text("t").expr), (!value.expr, Scalar::text("f").expr)];
                Ok(operands.around(Scalar::new(case(letters, None), Type::Text)))
            }
            Param::Printed => self.in_dialect(Dialect::Postgres, |binder| binder.printed(binder.with_blanks(value))),
            Param::Count => self.count(value),
            Param::Exact if ty == Type::Unknown => self.as_exact_number(value),
            Param::Integer | Param::Exact if matches!(ty, Type::Unknown | Type::Bool) => self.coerce(value, Type::Int4),
            Param::Integer | Param::Exact => Ok(Scalar { ty: ty.base(), ..value }),
            Param::Array | Param::Any => Ok(value),
            Param::Float => {
                let is_binary = matches!(ty, Type::Float4 | Type::Float8)
                    || !self.is_filemaker() && (ty.is_integer() || ty == Type::Unknown);
                self.coerce(value, if is_binary { Type::Float8 } else { Type::Number })
            }
            Param::Day => self.coerce(value, Type::Date),
            Param::Clock => {
                let time = if ty.is_dated() || ty == Type::Unknown { self.coerce(value, Type::Time)? } else { value };
                self.coerce(time, Type::Interval)
            }
        }
    }

    /// A count or a position. FileMaker drops its fraction.
    pub(super) fn count(&mut self, value: Scalar) -> Result<Scalar> {
        if !self.accepts(Param::Count, value.ty, false) {
            return Err(SqlState::DatatypeMismatch
                .error(format!("an integer is needed here, not type {}", value.ty))
                .at(value.at));
        }
        let value = self.infer_parameter(value, Type::Int4);
        let is_whole = value.ty.is_integer() || !self.is_filemaker();
        let whole = if is_whole { value } else { self.call_function("trunc", vec![value], 0)? };
        self.coerce(whole, Type::Int8)
    }

    /// A value as plain bytes.
    pub(super) fn bytes(&mut self, value: Scalar) -> Result<Scalar> {
        if !self.accepts(Param::Of(Type::Bytea), value.ty, false) {
            let error = SqlState::DatatypeMismatch.error(format!("bytes are needed here, not type {}", value.ty));
            return Err(error.hint("Pass them as a parameter, or write X'...'.").fql(21).at(value.at));
        } else if value.ty == Type::Container {
            return Ok(container::BYTES_TO_STORE.call([value], Type::Bytea, &self.locale));
        }
        self.coerce(value, Type::Bytea)
    }

    fn special_function(&mut self, name: &str, arguments: &[Scalar]) -> Result<Option<Scalar>> {
        let wrong_types = || no_function(name, arguments, 21);
        Ok(Some(match (name, arguments) {
            ("coalesce", [_, ..]) | ("ifnull", [_, _]) => self.coalesce(arguments.to_vec())?,
            ("nullif", [value, other]) => self.null_if(value.clone(), other.clone())?,
            ("greatest" | "least", [_, ..]) => {
                self.extreme(if name == "least" { keys::LEAST } else { keys::GREATEST }, arguments.to_vec())?
            }
            ("max" | "min", [a, b]) => {
                let (a, b) = self
                    .numeric_operands(a.clone(), b.clone())?
                    .filter(|_| !a.ty.is_text() && !b.ty.is_text())
                    .ok_or_else(wrong_types)?;
                self.extreme(if name == "max" { keys::LARGER } else { keys::SMALLER }, vec![a, b])?
            }
            ("mod" | "power" | "pow", [a, b]) => {
                let (a, b) = self
                    .numeric_operands(a.clone(), b.clone())?
                    .filter(|_| !a.ty.is_text() && !b.ty.is_text())
                    .ok_or_else(wrong_types)?;
                match name {
                    "mod" if self.is_filemaker() => self.numeric_with(arithmetic::MODULO, Operator::Remainder, a, b)?,
                    _ => self.operate(if name == "mod" { Operator::Remainder } else { Operator::Power }, a, b)?,
                }
            }
            ("array_position", [array, value]) => {
                let Type::Array(element) = array.ty else { return Err(wrong_types()) };
                let [value, array] =
                    self.value_and_elements(value.clone(), array.clone(), element.ty()).map_err(|_| wrong_types())?;
                functions::arrays::POSITION.call([array, value], Type::Int4, &self.locale)
            }
            // PostgreSQL takes quoted constants for a pattern and its escape.
            ("substring", [_, rest @ ..])
                if !rest.is_empty()
                    && rest.iter().all(|given| {
                        given.ty.is_text()
                            || given.ty == Type::Unknown && given.value().is_some() && !self.is_filemaker()
                    }) =>
            {
                self.call_function("regexp substring", arguments.to_vec(), 0)?
            }
            ("age", [since]) => {
                let today = self.bare_function("current_date")?.ok_or_else(wrong_types)?;
                self.call_function(name, vec![today, since.clone()], 0)?
            }
            ("make_timestamp", [year, month, day, hour, minute, second]) => {
                let date = self.call_function("make_date", vec![year.clone(), month.clone(), day.clone()], 0)?;
                let time = self.call_function("make_time", vec![hour.clone(), minute.clone(), second.clone()], 0)?;
                self.operate(Operator::Add, date, time)?
            }
            ("current_timestamp" | "localtimestamp" | "localtime", [digits])
                if let Some(digits @ 0..) = digits.as_int() =>
            {
                let now = self.bare_function(name)?.ok_or_else(wrong_types)?;
                self.with_fraction_digits(now, ColumnType::Timestamp(Some(digits.min(6) as u8)))
            }
            // PostgreSQL formats a date as an instant, which has the offset of its zone.
            ("to_char", [date, template]) if date.ty == Type::Date => {
                let midnight = self.coerce(date.clone(), Type::TimestampTz)?;
                self.call_function(name, vec![midnight, template.clone()], 0)?
            }
            ("strval", [value]) => self.conversion(value, Type::Text)?,
            ("numval" | "val", [value]) => self.conversion(value, Type::Number)?,
            ("dateval", [value]) => self.conversion(value, Type::Date)?,
            ("timeval", [value]) => self.conversion(value, Type::Time)?,
            ("timestampval", [value]) => self.conversion(value, Type::Timestamp)?,
            ("date", [value]) if value.ty.is_dated() || value.ty.is_text() || value.ty == Type::Unknown => {
                self.coerce(value.clone(), Type::Date)?
            }
            ("getas", [value, code]) if value.ty == Type::Container => {
                container::GET_AS.call([value.clone(), self.stream_code(code)?], Type::Bytea, &self.locale)
            }
            ("getas", [value, _]) => return Err(wrong_types().hint("GetAs reads a container field.").at(value.at)),
            ("putas", [bytes, code]) => container::PUT_AS.call(
                [self.bytes(bytes.clone())?, self.stream_code(code)?],
                Type::Container,
                &self.locale,
            ),
            _ => return Ok(None),
        }))
    }

    fn conversion(&mut self, value: &Scalar, to: Type) -> Result<Scalar> {
        let value = self.infer_parameter(value.clone(), Type::Text);
        self.in_locale(self.locale.in_dialect(Dialect::FileMaker), |binder| binder.filemaker_cast(value, to))
    }

    fn stream_code(&mut self, code: &Scalar) -> Result<Scalar> {
        code.as_text().map(container::stream_code).transpose().map_err(|error| error.at(code.at))?;
        self.printed(code.clone())
    }

    pub(super) fn coalesce(&mut self, arguments: Vec<Scalar>) -> Result<Scalar> {
        let (mut values, ty) = self.unify(arguments, "COALESCE", 18)?;
        if !values[1..].iter().any(|value| can_fail(&value.expr)) {
            return Ok(COALESCE.call(values, ty, &self.locale));
        }
        // A later argument that could fail is evaluated only where it is needed.
        let last = values.pop().unwrap_or_else(|| Scalar::null(ty));
        let runs = values.chunk_by_mut(|a, b| may_be_copied(&a.expr) && may_be_copied(&b.expr));
        Ok(runs.rev().fold(last, |later, earlier| {
            let operands = Operands::of(earlier.iter_mut());
            let present = earlier.iter().map(|value| (value.expr.clone().is_not_null(), value.expr.clone()));
            operands.around(Scalar::new(case(present, Some(later.expr)), ty))
        }))
    }

    /// The value has the type that it is compared in, if that is of another kind: `NULLIF(7, 0.0) / 2` is 3.5.
    fn null_if(&mut self, mut value: Scalar, other: Scalar) -> Result<Scalar> {
        let operands = Operands::of([&mut value]);
        let is_equal = self.compare(Comparison::Equal, value.clone(), other.clone())?;
        let value = match (value.ty, value.ty.as_decimal()) {
            (Type::Unknown, _) if other.ty.is_text() => self.settle(value)?,
            (Type::Unknown, _) => self.unify(vec![value, other], "NULLIF", 18)?.0.remove(0),
            _ if self.is_filemaker() => value,
            (_, Some(_)) if matches!(other.ty, Type::Float4 | Type::Float8) => self.coerce(value, Type::Float8)?,
            (_, Some(exact)) if other.ty.is_numeric() && !other.ty.is_integer() => {
                self.coerce(value, Type::Decimal(exact))?
            }
            (Type::Char(_), _) if other.ty == Type::Text => self.coerce(value, Type::Text)?,
            _ => value,
        };
        Ok(operands.around(Scalar::new(case([(is_equal.is_not_true(), value.expr)], None), value.ty)))
    }

    fn extreme(&mut self, kernel: Kernel, arguments: Vec<Scalar>) -> Result<Scalar> {
        let (values, ty) = self.unify(arguments, &kernel.name.to_uppercase(), 18)?;
        self.comparable(Scalar::null(ty).at(values[0].at))?;
        Ok(kernel.call(values, ty, &self.locale))
    }
}
