//! A pattern as states and steps between them, in which each part that matters to a group can be run alone.

use std::rc::Rc;

use regex_syntax::hir::ClassUnicode;

use super::too_complex;
use super::tree::{Constraint, Node, Pattern, Quantifier, Traits};
use crate::error::Result;

const MAX_STEPS: usize = 300_000;
/// Back references can nest groups more deeply than the parentheses do.
const MAX_DEPTH: usize = 1500;

pub(super) type State = usize;

#[derive(Clone)]
pub(super) enum Step {
    Free,
    Over(Rc<ClassUnicode>),
    If(Constraint),
}

/// The states between which a part lies. No step within it leads to `entry` or from `exit`.
#[derive(Clone, Copy)]
pub(super) struct Ends {
    pub entry: State,
    pub exit: State,
}

pub(super) struct Part {
    pub ends: Ends,
    pub traits: Traits,
    pub shape: Shape,
}

pub(super) enum Shape {
    /// It has no groups.
    Plain,
    Group(usize, Box<Part>),
    BackReference(usize, Quantifier),
    Sequence(Vec<Part>),
    Either(Vec<Part>),
    Repeat(Box<Part>, Quantifier),
}

pub(super) struct Automaton {
    pub steps: Steps,
    pub root: Part,
    pub arounds: Vec<Ends>,
}

#[derive(Default)]
pub(super) struct Steps {
    /// For each state, the steps that leave it.
    pub forward: Vec<Vec<(Step, State)>>,
    /// For each state, the steps that reach it.
    pub backward: Vec<Vec<(Step, State)>>,
    count: usize,
    depth: usize,
    /// A back reference is first taken for anything that its group could match anywhere, and is checked later.
    drops_constraints: bool,
}

impl Automaton {
    pub fn new(pattern: &Pattern) -> Result<Self> {
        let mut steps = Steps::default();
        let mut arounds = Vec::new();
        for around in &pattern.arounds {
            let entry = steps.state();
            arounds.push(Ends { entry, exit: steps.plain(&around.node, entry)? });
        }
        let entry = steps.state();
        Ok(Self { root: steps.part(&pattern.root, entry)?, steps, arounds })
    }
}

impl Steps {
    fn state(&mut self) -> State {
        self.forward.push(Vec::new());
        self.backward.push(Vec::new());
        self.forward.len() - 1
    }

    fn link(&mut self, from: State, step: Step, to: State) -> Result<State> {
        self.count += 1;
        self.forward[from].push((step.clone(), to));
        self.backward[to].push((step, from));
        if self.count > MAX_STEPS || self.depth > MAX_DEPTH { Err(too_complex()) } else { Ok(to) }
    }

    fn step(&mut self, from: State, step: Step) -> Result<State> {
        let to = self.state();
        self.link(from, step, to)
    }

    /// Adds a node's states after `entry`, and gives the last.
    fn plain(&mut self, node: &Node, entry: State) -> Result<State> {
        self.depth += 1;
        let exit = match node {
            _ if self.depth > MAX_DEPTH => return Err(too_complex()),
            Node::Character(class) => self.step(entry, Step::Over(Rc::clone(class)))?,
            Node::Constraint(_) if self.drops_constraints => self.step(entry, Step::Free)?,
            Node::Constraint(constraint) => self.step(entry, Step::If(*constraint))?,
            Node::Group(_, inner) => self.plain(inner, entry)?,
            Node::BackReference(_, group) => {
                let outside = std::mem::replace(&mut self.drops_constraints, true);
                self.plain(group, entry).inspect(|_| self.drops_constraints = outside)?
            }
            Node::Sequence(items) if items.is_empty() => self.step(entry, Step::Free)?,
            Node::Sequence(items) => items.iter().try_fold(entry, |at, item| self.plain(item, at))?,
            Node::Either(branches) => self.either(branches, entry, |steps, branch, at| steps.plain(branch, at))?,
            Node::Repeat(inner, quantifier) => self.repeated(inner, quantifier.min, quantifier.max, entry)?,
        };
        self.depth -= 1;
        Ok(exit)
    }

    fn either(
        &mut self,
        branches: &[Node],
        entry: State,
        mut add: impl FnMut(&mut Self, &Node, State) -> Result<State>,
    ) -> Result<State> {
        let exit = self.state();
        for branch in branches {
            let start = self.step(entry, Step::Free)?;
            let end = add(self, branch, start)?;
            self.link(end, Step::Free, exit)?;
        }
        Ok(exit)
    }

    fn repeated(&mut self, node: &Node, min: usize, max: Option<usize>, entry: State) -> Result<State> {
        let (exit, mut at) = (self.state(), entry);
        let copies = max.unwrap_or(min.max(1));
        for done in 0..copies {
            if done >= min {
                self.link(at, Step::Free, exit)?;
            }
            let loops = max.is_none() && done + 1 == copies;
            let start = if loops { self.step(at, Step::Free)? } else { at };
            at = self.plain(node, start)?;
            if loops {
                self.link(at, Step::Free, start)?;
            }
        }
        self.link(at, Step::Free, exit)
    }

    /// As `plain`, and keeps what is needed to find the groups.
    fn part(&mut self, node: &Node, entry: State) -> Result<Part> {
        let traits = node.traits();
        let in_order = |parts: Vec<Part>| (parts.last().map_or(entry, |last| last.ends.exit), Shape::Sequence(parts));
        let (exit, shape) = match node {
            Node::Group(number, inner) => {
                let inner = self.part(inner, entry)?;
                (inner.ends.exit, Shape::Group(*number, Box::new(inner)))
            }
            Node::BackReference(number, _) => {
                let once = Quantifier { min: 1, max: Some(1), prefers: None };
                (self.plain(node, entry)?, Shape::BackReference(*number, once))
            }
            Node::Sequence(items) if traits.has_groups() => in_order(self.sequence(items, entry)?),
            Node::Either(branches) if traits.has_groups() => {
                let mut parts = Vec::new();
                let exit = self.either(branches, entry, |steps, branch, at| {
                    let part = steps.part(branch, at)?;
                    let exit = part.ends.exit;
                    parts.push(part);
                    Ok(exit)
                })?;
                (exit, Shape::Either(parts))
            }
            Node::Repeat(inner, quantifier) if let Node::BackReference(number, _) = **inner => {
                (self.plain(node, entry)?, Shape::BackReference(number, *quantifier))
            }
            // Only the last round is captured, so `x{2,5}` is `x{1,4}x`.
            Node::Repeat(inner, Quantifier { min: min @ 1.., max, .. }) if traits.captures && !traits.refers_back => {
                let exit = self.repeated(inner, min - 1, max.map(|max| max - 1), entry)?;
                let (ends, traits) = (Ends { entry, exit }, Traits::preferring(traits.prefers));
                in_order(vec![Part { ends, traits, shape: Shape::Plain }, self.part(inner, exit)?])
            }
            Node::Repeat(inner, quantifier) if traits.has_groups() => {
                let apart = self.state();
                (self.plain(node, entry)?, Shape::Repeat(Box::new(self.part(inner, apart)?), *quantifier))
            }
            _ => (self.plain(node, entry)?, Shape::Plain),
        };
        Ok(Part { ends: Ends { entry, exit }, traits, shape })
    }

    /// Neighbours without groups are one part for as long as they agree in what they prefer.
    fn sequence(&mut self, items: &[Node], entry: State) -> Result<Vec<Part>> {
        let (mut parts, mut at, mut can_grow) = (Vec::<Part>::new(), entry, false);
        for item in items {
            let part = self.part(item, at)?;
            at = part.ends.exit;
            let run = parts.last_mut().filter(|_| can_grow);
            let together = run.as_ref().map_or(part.traits, |run| run.traits.then(part.traits));
            can_grow = !together.has_groups() && !together.is_mixed;
            match run {
                Some(run) if can_grow => (run.ends.exit, run.traits) = (at, together),
                _ => parts.push(part),
            }
        }
        if parts.len() > MAX_DEPTH { Err(too_complex()) } else { Ok(parts) }
    }
}
