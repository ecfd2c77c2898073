//! The blanks that pad a `char(n)`. They are shown, matched by patterns and kept in arrays, and count nowhere else.

use super::Binder;
use crate::context::Dialect;
use crate::functions::assignment::PAD_TEXT;
use crate::functions::keys::KEY;
use crate::scalar::Scalar;
use crate::types::Type;

/// The functions that PostgreSQL gives their first argument with its blanks. Those that print any value get them too.
const SEE_BLANKS: [&str; 5] = ["octet_length", "~", "~*", "!~", "!~*"];

impl Binder<'_> {
    /// A `char(n)` as [`Type::BPCHAR`]. Any other value stays as it is.
    pub(super) fn padded(&self, value: Scalar) -> Scalar {
        let Type::Char(length @ 1..) = value.ty else { return value };
        PAD_TEXT.call([value, Scalar::int(length.into())], Type::BPCHAR, &self.locale.in_dialect(Dialect::Postgres))
    }

    /// A `char(n)` as text that has its blanks.
    pub(super) fn with_blanks(&self, value: Scalar) -> Scalar {
        if matches!(value.ty, Type::Char(_)) { Scalar { ty: Type::Text, ..self.padded(value) } } else { value }
    }

    pub(super) fn without_blanks(&self, value: Scalar) -> Scalar {
        if value.ty == Type::BPCHAR { KEY.call([value], Type::Text, &self.locale) } else { value }
    }

    pub(super) fn padded_for(&self, function: &str, mut arguments: Vec<Scalar>) -> Vec<Scalar> {
        if let Some(first) = arguments.first_mut().filter(|_| SEE_BLANKS.contains(&function)) {
            *first = self.with_blanks(first.clone());
        }
        arguments
    }
}

/// The type of the branches of a CASE or the like, if the first that has one is a `char(n)`.
pub(super) fn common_padded_type(values: &[Scalar]) -> Option<Type> {
    let first = values.iter().map(|value| value.ty).find(|ty| *ty != Type::Unknown)?;
    let are_alike = values.iter().all(|value| value.ty == first || value.is_null());
    matches!(first, Type::Char(_)).then_some(if are_alike { first } else { Type::BPCHAR })
}
