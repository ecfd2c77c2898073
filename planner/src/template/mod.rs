//! A connection's cache of plans, for the statements that a program runs again and again with other values.
//!
//! A *template* reads, updates or deletes the rows that have one key of an index, or inserts one row. It is bound with
//! variables in the place of its parameters, its plain constants and the clock, and then runs without being planned.
//! It holds as long as the catalog's version, which every definition and privilege is part of, and the settings do.

mod compile;
mod run;

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use datafusion::scalar::ScalarValue;
use parking_lot::Mutex;

pub(crate) use self::compile::Template;
pub(crate) use self::run::Filled;
use crate::bind::Value;
use crate::context::{Dialect, Locale};
use crate::statement::{Bound, Request};
use crate::syntax::{Constant, shape};
use crate::types::Type;

const LONGEST_TEXT: usize = 4096;
const MOST_TEXTS: usize = 256;
/// A decimal's type is that of its digits, so one text may come with several lists of types.
const MOST_VARIANTS: usize = 16;

/// The templates of one connection.
#[derive(Default)]
pub struct Templates(Mutex<Cache>);

#[derive(Default)]
struct Cache {
    /// With the catalog's version.
    valid_for: Option<(Circumstances, u64)>,
    /// A text that has run only once has no variants. A variant that can have no template has `None`.
    by_text: HashMap<String, Vec<Variant>>,
}

type Variant = ((Dialect, Vec<Type>), Option<Arc<Template>>);

#[derive(Clone, Copy, PartialEq)]
struct Circumstances {
    locale: Locale,
    searches_public: bool,
}

/// One run of a statement, as the cache knows it.
pub(crate) struct Use<'a> {
    text: Cow<'a, str>,
    pub values: Cow<'a, [Value]>,
    /// The statement's, which may change from one to the next.
    dialect: Dialect,
    circumstances: Circumstances,
}

impl<'a> Use<'a> {
    pub fn of(request: &Request<'a>) -> Option<Self> {
        let context = request.context;
        let text = request.text.filter(|text| context.optimizes && !request.is_cursor && text.len() <= LONGEST_TEXT)?;
        let (text, values): (_, Cow<[Value]>) = match request.parameters {
            [] => shape(text, context.locale.dialect)
                .map(|(shape, constants)| (shape.into(), constants.into_iter().map(value_of).collect()))?,
            parameters => (text.into(), parameters.into()),
        };
        // As constants, these are NULL or lose their blanks in some places.
        let is_special = |value: &Value| {
            value.value.try_as_str().flatten().is_some_and(|text| text.is_empty() || text.ends_with(' '))
        };
        let circumstances = Circumstances {
            locale: context.locale.in_dialect(Dialect::FileMaker),
            searches_public: context.searches_public,
        };
        (!values.iter().any(is_special)).then_some(Self {
            text,
            values,
            dialect: context.locale.dialect,
            circumstances,
        })
    }

    fn variant<'v>(&self, variants: &'v [Variant]) -> Option<&'v Variant> {
        variants.iter().find(|((dialect, types), _)| {
            *dialect == self.dialect && types.iter().eq(self.values.iter().map(|value| &value.ty))
        })
    }
}

fn value_of(constant: Constant) -> Value {
    match constant {
        Constant::Whole(whole) if let Ok(small) = i32::try_from(whole) => Value { value: small.into(), ty: Type::Int4 },
        Constant::Whole(whole) => Value { value: whole.into(), ty: Type::Int8 },
        Constant::Text(text) => Value { value: ScalarValue::Utf8View(Some(text)), ty: Type::Text },
    }
}

impl Templates {
    /// A template, and the version of the catalog that it is for.
    pub(crate) fn get(&self, wanted: &Use) -> Option<(Arc<Template>, u64)> {
        let cache = self.0.lock();
        let (_, version) = cache.valid_for.filter(|(circumstances, _)| *circumstances == wanted.circumstances)?;
        Some((wanted.variant(cache.by_text.get(&*wanted.text)?)?.1.clone()?, version))
    }

    /// Notes a statement that was bound as usual, and is allowed. At its second run it gets a template, if it can.
    pub(crate) fn learn(&self, used: &Use, version: u64, bound: &Bound, make: impl FnOnce() -> Option<Template>) {
        if !compile::is_candidate(bound) {
            return;
        }
        let mut cache = self.0.lock();
        if cache.valid_for.replace((used.circumstances, version)) != Some((used.circumstances, version))
            || cache.by_text.len() > MOST_TEXTS
        {
            cache.by_text.clear();
        }
        match cache.by_text.get_mut(&*used.text) {
            None => drop(cache.by_text.insert(used.text.to_string(), Vec::new())),
            Some(variants) if variants.len() >= MOST_VARIANTS || used.variant(variants).is_some() => {}
            Some(variants) => {
                variants
                    .push(((used.dialect, used.values.iter().map(|value| value.ty).collect()), make().map(Arc::new)));
            }
        }
    }
}
