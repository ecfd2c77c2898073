//! Generated cases. Every one has a single right answer.
//!
//! A limit follows an order on all columns, and a window function that can tell tied rows apart has no ties. Values that
//! are equal and look different, such as 0 and -0, never become text. A result whose last digits depend on the order of
//! the rows is only ever a column of the answer. Over large tables every join and subquery goes by a key.

mod aggregate;
mod expression;
mod pattern;
mod query;
mod rewrite;
mod shapes;
mod source;
mod template;
mod window;
mod write;

use super::choices::{Choices, Choose, Cuts};
use super::kinds::Kind;
use super::tables::Dataset;

#[derive(Debug, Clone, Default)]
pub(super) struct Case {
    pub number: u64,
    pub family: &'static str,
    /// One query, or several statements for a transaction that is rolled back.
    pub statements: Vec<String>,
    /// Others that must return the same rows.
    pub rewritten: Option<Vec<String>>,
    pub is_ordered: bool,
    pub is_inexact: bool,
    pub possible_cuts: Vec<(u64, usize)>,
}

impl Case {
    fn of(statements: impl Into<Vec<String>>) -> Self {
        Self { statements: statements.into(), ..Self::default() }
    }

    fn same_as(self, rewritten: impl Into<Vec<String>>) -> Self {
        Self { rewritten: Some(rewritten.into()), ..self }
    }

    fn ordered(self) -> Self {
        Self { is_ordered: true, ..self }
    }

    fn all_statements(&self) -> impl Iterator<Item = &String> {
        self.statements.iter().chain(self.rewritten.iter().flatten())
    }

    pub fn length(&self) -> usize {
        self.all_statements().map(String::len).sum()
    }

    pub fn mentions(&self, name: &str) -> bool {
        self.all_statements().any(|sql| sql.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == name))
    }
}

/// A name, how many of the cases it gets over small and over large tables, and what makes one.
type Family = (&'static str, [usize; 2], fn(&mut Generator) -> Case);

const FAMILIES: &[Family] = &[
    ("queries", [10, 5], Generator::any_query),
    ("windows", [4, 2], Generator::window_query),
    ("frames", [2, 1], Generator::frames_query),
    ("groups", [3, 3], Generator::grouped_query),
    ("statistics", [1, 1], Generator::statistics),
    ("floats", [1, 0], Generator::computed_floats),
    ("values", [2, 0], Generator::values_query),
    ("patterns", [1, 0], Generator::pattern_query),
    ("writes", [3, 2], Generator::write),
    ("scans", [1, 6], Generator::scan),
    ("offsets", [1, 1], |this| this.shape(shapes::OFFSETS)),
    ("constants", [2, 1], |this| this.shape(shapes::CONSTANTS)),
    ("using", [1, 0], |this| this.shape(shapes::USING)),
    ("series", [1, 0], |this| this.shape(shapes::SERIES)),
    ("recursion", [1, 0], |this| this.shape(shapes::RECURSION)),
    ("ties", [1, 0], |this| this.shape(shapes::TIES)),
    ("volatile", [1, 0], |this| this.shape(shapes::VOLATILE)),
    ("bulk", [0, 4], |this| this.shape(shapes::BULK)),
];

const REWRITES: &[Family] = &[
    ("partitions", [4, 3], Generator::partitions),
    ("predicates", [2, 3], Generator::predicate_in_list),
    ("inlining", [3, 2], Generator::inlining),
    ("naming", [2, 1], Generator::naming),
    ("indexes", [2, 4], Generator::indexed),
    ("writes", [3, 2], Generator::predicted_write),
    ("equivalents", [4, 0], |this| this.equivalents(rewrite::EQUIVALENTS)),
    ("order", [1, 2], Generator::orders),
    ("ties", [1, 0], |this| this.shape(shapes::TIES).same_as(["SELECT true".to_owned()])),
    ("volatile", [1, 0], |this| this.shape(shapes::VOLATILE).same_as(["SELECT true".to_owned()])),
];

pub(super) fn case(number: u64, dataset: Dataset, is_rewritten: bool, cuts: &Cuts) -> Case {
    let mut generator =
        Generator { choices: Choices::new(number, cuts), dataset, scopes: Vec::new(), aliases: 0, nesting: 0 };
    let shares = |family: &'static Family| std::iter::repeat_n(family, family.1[usize::from(dataset.is_large)]);
    let families: Vec<_> = if is_rewritten { REWRITES } else { FAMILIES }.iter().flat_map(shares).collect();
    let (family, _, make) = generator.pick(&families);
    let case = make(&mut generator);
    Case { number, family, possible_cuts: generator.choices.possible_cuts, ..case }
}

#[derive(Debug, Clone)]
struct Column {
    name: String,
    kind: Kind,
    /// An aggregate or a grouped expression, which would mean something else in a subquery.
    is_local: bool,
}

impl Column {
    fn new(name: String, kind: Kind) -> Self {
        Self { name, kind, is_local: false }
    }
}

/// What a query's expressions can read.
#[derive(Debug, Clone, Default)]
struct Scope {
    columns: Vec<Column>,
    /// Expressions that no two rows share, if there are any.
    key: Option<Vec<String>>,
}

struct Generator {
    choices: Choices,
    dataset: Dataset,
    /// Of each enclosing query, the innermost last.
    scopes: Vec<Scope>,
    aliases: u32,
    /// How many subqueries and derived tables enclose this place.
    nesting: usize,
}

impl Choose for Generator {
    fn choices(&mut self) -> &mut Choices {
        &mut self.choices
    }
}

impl Generator {
    fn own_scope(&self) -> Scope {
        self.scopes.last().cloned().unwrap_or_default()
    }

    /// The columns that a subquery of this query can read.
    fn inherited_columns(scopes: &[Scope]) -> Vec<Column> {
        scopes.iter().flat_map(|scope| &scope.columns).filter(|column| !column.is_local).cloned().collect()
    }

    fn within<T>(&mut self, scope: Scope, make: impl FnOnce(&mut Self) -> T) -> T {
        self.scopes.push(scope);
        let made = make(self);
        self.scopes.pop();
        made
    }

    fn only_within<T>(&mut self, scope: Scope, make: impl FnOnce(&mut Self) -> T) -> T {
        let all = std::mem::replace(&mut self.scopes, vec![scope]);
        let made = make(self);
        self.scopes = all;
        made
    }

    /// Whether to put a subquery here. The chance falls with each level.
    fn nests(&mut self, percent: usize) -> bool {
        let deepest = if self.dataset.is_large { 2 } else { 3 };
        self.chance(percent >> self.nesting) && self.nesting < deepest
    }

    fn nested<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> T {
        self.nesting += 1;
        let made = self.part(make);
        self.nesting -= 1;
        made
    }

    /// The kind of a column. The everyday ones come more often.
    fn stored_kind(&mut self) -> Kind {
        let own = if self.dataset.is_filemaker { Kind::Number } else { Kind::Float };
        let (any, everyday) =
            (self.pick(self.dataset.columns()).1, self.pick(&[Kind::Int, Kind::Text, Kind::Numeric, own]));
        if self.chance(25) { everyday } else { any }
    }

    fn any_kind(&mut self) -> Kind {
        if self.chance(4) { Kind::Array } else { self.stored_kind() }
    }

    /// From one to `most` of something.
    fn several<T>(&mut self, most: usize, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        let (is_cut, first) = self.part(|this| (this.simpler_form(1).is_some(), this.part(&mut make)));
        let rest: Vec<_> = (1..most).filter_map(|_| self.maybe(50, &mut make)).collect();
        Some(first).filter(|_| !is_cut || rest.is_empty()).into_iter().chain(rest).collect()
    }
}
