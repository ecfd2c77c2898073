//! A pattern as a tree, and what each part of it prefers.

use std::rc::Rc;

use regex_syntax::hir::ClassUnicode;

pub(super) struct Pattern {
    pub root: Node,
    pub groups: usize,
    /// The look-ahead and look-behind constraints, inner ones first.
    pub arounds: Vec<Around>,
    pub ignores_case: bool,
}

pub(super) struct Around {
    pub is_behind: bool,
    pub node: Node,
}

pub(super) enum Node {
    Character(Rc<ClassUnicode>),
    Constraint(Constraint),
    /// A capturing group, with its number.
    Group(usize, Rc<Node>),
    /// The number of an earlier group, and that group's contents.
    BackReference(usize, Rc<Node>),
    Sequence(Vec<Node>),
    Either(Vec<Node>),
    Repeat(Box<Node>, Quantifier),
}

/// Something that holds at a position, and takes no character.
#[derive(Clone, Copy)]
pub(super) enum Constraint {
    TextStart,
    TextEnd,
    LineStart,
    LineEnd,
    WordStart,
    WordEnd,
    WordEdge,
    NoWordEdge,
    Around { number: usize, is_negated: bool },
}

#[derive(Clone, Copy)]
pub(super) struct Quantifier {
    pub min: usize,
    pub max: Option<usize>,
    /// `{3}` has none of its own.
    pub prefers: Option<Length>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Length {
    Longest,
    Shortest,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Traits {
    pub prefers: Option<Length>,
    /// Whether it has parts that prefer otherwise.
    pub is_mixed: bool,
    pub captures: bool,
    pub refers_back: bool,
}

impl Traits {
    pub fn preferring(prefers: Option<Length>) -> Self {
        Self { prefers, ..Self::default() }
    }

    /// The first preference is that of the whole.
    pub fn then(self, next: Self) -> Self {
        let disagree = self.prefers.zip(next.prefers).is_some_and(|(own, other)| own != other);
        Self {
            prefers: self.prefers.or(next.prefers),
            is_mixed: self.is_mixed || next.is_mixed || disagree,
            captures: self.captures || next.captures,
            refers_back: self.refers_back || next.refers_back,
        }
    }

    /// Whether it matters how its text is shared among its parts.
    pub fn has_groups(self) -> bool {
        self.captures || self.refers_back
    }

    pub fn prefers_shortest(self) -> bool {
        self.prefers == Some(Length::Shortest)
    }
}

impl Node {
    pub fn traits(&self) -> Traits {
        let after =
            |prefers, nodes: &[Self]| nodes.iter().map(Self::traits).fold(Traits::preferring(prefers), Traits::then);
        match self {
            Self::Character(_) | Self::Constraint(_) => Traits::default(),
            Self::Group(_, inner) => Traits { captures: true, ..inner.traits() },
            Self::BackReference(..) => Traits { refers_back: true, ..Traits::default() },
            Self::Sequence(items) => after(None, items),
            Self::Either(branches) => after(Some(Length::Longest), branches),
            Self::Repeat(inner, quantifier) => Traits::preferring(quantifier.prefers).then(inner.traits()),
        }
    }
}
