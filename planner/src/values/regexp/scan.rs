//! Running a part of the automaton over a text, in all its states at once, so that the time is linear in the text.

use std::ops::Range;

use super::automaton::{Automaton, Ends, State, Step};
use super::class;
use super::tree::{Constraint, Pattern};
use crate::error::{Result, SqlError, SqlState};

/// The work that one text may take: this much, and as much again for each 10,000 bytes.
const WORK: usize = 50_000_000;
/// Each look-ahead or look-behind takes a bit for each byte of the text.
const MAX_AROUND_BYTES: usize = 64 << 20;
/// How many places one part's end may be chosen from.
const MAX_PLACES: usize = 1 << 24;

fn too_much_work() -> SqlError {
    let error = SqlState::ProgramLimitExceeded.error("the regular expression needs too much work for this text");
    error.hint("Use fewer groups, back references and nested repetitions.")
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Forward,
    Backward,
}

/// A set of positions in the text.
pub(super) struct Positions(Vec<u64>);

impl Positions {
    fn has(&self, at: usize) -> bool {
        self.0[at / 64] >> (at % 64) & 1 == 1
    }

    pub fn first_from(&self, from: usize) -> Option<usize> {
        (from..self.0.len() * 64).find(|at| self.has(*at))
    }
}

pub(super) struct Scanner<'a> {
    pub text: &'a str,
    pub automaton: &'a Automaton,
    /// Where each look-ahead or look-behind matches.
    arounds: Vec<Positions>,
    /// For each state, the last round in which it was reached.
    reached: Vec<usize>,
    round: usize,
    pending: Vec<State>,
    next: Vec<State>,
    work_left: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(pattern: &Pattern, automaton: &'a Automaton, text: &'a str) -> Result<Self> {
        let mut scanner = Self {
            text,
            automaton,
            arounds: Vec::new(),
            reached: vec![0; automaton.steps.forward.len()],
            round: 0,
            pending: Vec::new(),
            next: Vec::new(),
            work_left: WORK + text.len() * (WORK / 10_000),
        };
        if pattern.arounds.len().saturating_mul(text.len() / 8) > MAX_AROUND_BYTES {
            return Err(super::too_complex());
        }
        for (around, ends) in pattern.arounds.iter().zip(&automaton.arounds) {
            let found =
                scanner.everywhere(*ends, if around.is_behind { Direction::Forward } else { Direction::Backward })?;
            scanner.arounds.push(found);
        }
        Ok(scanner)
    }

    pub fn spend(&mut self, work: usize) -> Result<()> {
        self.work_left = self.work_left.checked_sub(work).ok_or_else(too_much_work)?;
        crate::governor::spend(4 * work)
    }

    /// Forward, where any match of the part ends. Backward, where any starts.
    pub fn everywhere(&mut self, ends: Ends, direction: Direction) -> Result<Positions> {
        let mut found = vec![0; self.text.len() / 64 + 1];
        self.scan(ends, 0..self.text.len(), direction, true, |at| {
            found[at / 64] |= 1 << (at % 64);
            true
        })?;
        Ok(Positions(found))
    }

    /// Where a match that starts with the span can end within it, or the reverse. The nearest place is first.
    pub fn reach(&mut self, ends: Ends, span: Range<usize>, direction: Direction) -> Result<Vec<usize>> {
        let mut found = Vec::new();
        self.scan(ends, span, direction, false, |at| {
            found.push(at);
            found.len() < MAX_PLACES
        })?;
        if found.len() < MAX_PLACES { Ok(found) } else { Err(too_much_work()) }
    }

    /// Calls `found` wherever the part's far end is reached, until it gives false.
    pub fn scan(
        &mut self,
        ends: Ends,
        span: Range<usize>,
        direction: Direction,
        starts_anywhere: bool,
        mut found: impl FnMut(usize) -> bool,
    ) -> Result<()> {
        let (steps, first, last, mut at) = match direction {
            Direction::Forward => (&self.automaton.steps.forward, ends.entry, ends.exit, span.start),
            Direction::Backward => (&self.automaton.steps.backward, ends.exit, ends.entry, span.end),
        };
        let mut characters = self.text[span].chars();
        self.next.clear();
        self.pending.clear();
        self.pending.push(first);
        while !self.pending.is_empty() {
            let character = if direction == Direction::Forward { characters.next() } else { characters.next_back() };
            let mut work = 1;
            self.round += 1;
            while let Some(state) = self.pending.pop() {
                if std::mem::replace(&mut self.reached[state], self.round) == self.round || state == last {
                    continue;
                }
                work += steps[state].len();
                for (step, to) in &steps[state] {
                    match step {
                        Step::Free => self.pending.push(*to),
                        Step::If(constraint) if self.holds(*constraint, at) => self.pending.push(*to),
                        Step::Over(set) if character.is_some_and(|next| class::contains(set, next)) => {
                            self.next.push(*to)
                        }
                        _ => {}
                    }
                }
            }
            self.spend(work)?;
            let goes_on = self.reached[last] != self.round || found(at);
            let Some(character) = character.filter(|_| goes_on) else { break };
            at = if direction == Direction::Forward { at + character.len_utf8() } else { at - character.len_utf8() };
            std::mem::swap(&mut self.pending, &mut self.next);
            self.pending.extend(starts_anywhere.then_some(first));
        }
        Ok(())
    }

    fn holds(&self, constraint: Constraint, at: usize) -> bool {
        let (before, after) = (self.text[..at].chars().next_back(), self.text[at..].chars().next());
        let is_word = |side: Option<char>| side.is_some_and(|character| class::is_in("word", character));
        match constraint {
            Constraint::TextStart => before.is_none(),
            Constraint::TextEnd => after.is_none(),
            Constraint::LineStart => matches!(before, None | Some('\n')),
            Constraint::LineEnd => matches!(after, None | Some('\n')),
            Constraint::WordStart => !is_word(before) && is_word(after),
            Constraint::WordEnd => is_word(before) && !is_word(after),
            Constraint::WordEdge => is_word(before) != is_word(after),
            Constraint::NoWordEdge => is_word(before) == is_word(after),
            Constraint::Around { number, is_negated } => self.arounds[number].has(at) != is_negated,
        }
    }
}
