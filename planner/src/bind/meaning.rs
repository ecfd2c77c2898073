//! Which meaning applies, where FileMaker's and PostgreSQL's differ.

use super::Binder;
use crate::context::{Dialect, Locale};
use crate::error::Result;

impl Binder<'_> {
    /// Whether expressions have FileMaker's meaning.
    pub(super) fn is_filemaker(&self) -> bool {
        self.locale.is_filemaker()
    }

    /// Whether labels, and the order of rows that nothing sorts, are FileMaker's. They are in generated SQL too.
    pub(super) fn is_filemaker_session(&self) -> bool {
        self.locale.dialect != Dialect::Postgres
    }

    /// Binds with another locale, and then returns to this one.
    pub(super) fn in_locale<T>(&mut self, locale: Locale, bind: impl FnOnce(&mut Self) -> T) -> T {
        let own = std::mem::replace(&mut self.locale, locale);
        let bound = bind(self);
        self.locale = own;
        bound
    }

    pub(super) fn in_dialect<T>(&mut self, dialect: Dialect, bind: impl FnOnce(&mut Self) -> T) -> T {
        self.in_locale(self.locale.in_dialect(dialect), bind)
    }

    /// Binds a form that only FileMaker has, such as a date in braces.
    pub(super) fn as_filemakers_own<T>(&mut self, bind: impl FnOnce(&mut Self) -> T) -> T {
        self.in_dialect(if self.is_filemaker_session() { Dialect::FileMaker } else { Dialect::Postgres }, bind)
    }

    /// One operation on bound operands. In generated SQL it has PostgreSQL's meaning, or FileMaker's if it has none there.
    pub(super) fn in_either_meaning<A: Clone, T>(
        &mut self,
        operands: A,
        bind: impl Fn(&mut Self, A) -> Result<T>,
    ) -> Result<T> {
        if self.locale.dialect != Dialect::Generated {
            return bind(self, operands);
        }
        self.in_dialect(Dialect::Postgres, |binder| bind(binder, operands.clone()))
            .or_else(|error| self.in_dialect(Dialect::FileMaker, |binder| bind(binder, operands)).map_err(|_| error))
    }
}
