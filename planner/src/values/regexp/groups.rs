//! Sharing a match among the pattern's parts: earlier parts choose first, each by its own preference.

use std::collections::HashSet;
use std::ops::Range;

use super::automaton::{Ends, Part, Shape};
use super::scan::{Direction, Scanner};
use super::tree::Quantifier;
use crate::error::Result;
use crate::values::letter_case::lower;

pub(super) struct Groups<'s, 'a> {
    pub scanner: &'s mut Scanner<'a>,
    pub ignores_case: bool,
    /// What each group has captured, by its number.
    pub spans: &'s mut [Option<Range<usize>>],
}

impl Groups<'_, '_> {
    /// Finds the groups of a part whose states match the span. Only a back reference can make that fail.
    pub fn assign(&mut self, part: &Part, span: Range<usize>) -> Result<bool> {
        match &part.shape {
            Shape::Plain => Ok(true),
            Shape::Group(number, inner) => {
                let fits = self.assign(inner, span.clone())?;
                self.spans[*number] = fits.then_some(span);
                Ok(fits)
            }
            Shape::BackReference(number, quantifier) => self.repeats_group(*number, *quantifier, span),
            Shape::Sequence(parts) => self.sequence(parts, span),
            Shape::Either(branches) => {
                for branch in branches {
                    let ends = self.scanner.reach(branch.ends, span.clone(), Direction::Forward)?;
                    if ends.last() == Some(&span.end) && self.assign(branch, span.clone())? {
                        return Ok(true);
                    }
                }
                Ok(false)
            }
            Shape::Repeat(round, quantifier) => self.rounds(round, *quantifier, span),
        }
    }

    fn forget(&mut self, part: &Part) {
        match &part.shape {
            Shape::Plain | Shape::BackReference(..) => {}
            Shape::Group(number, inner) => {
                self.spans[*number] = None;
                self.forget(inner);
            }
            Shape::Sequence(parts) | Shape::Either(parts) => parts.iter().for_each(|part| self.forget(part)),
            Shape::Repeat(round, _) => self.forget(round),
        }
    }

    /// Where the part could end, with the place that it prefers last.
    fn choices(&mut self, part: &Part, span: Range<usize>) -> Result<Vec<usize>> {
        let mut ends = self.scanner.reach(part.ends, span, Direction::Forward)?;
        if part.traits.prefers_shortest() {
            ends.reverse();
        }
        Ok(ends)
    }

    /// Untried choices are kept until the search returns to them, so the limit on work must bound their memory too.
    fn hold(&mut self, count: usize) -> Result<()> {
        self.scanner.spend(100 * count)
    }

    fn sequence(&mut self, parts: &[Part], span: Range<usize>) -> Result<bool> {
        let (first, rest, last) = match parts {
            [only] => return self.assign(only, span),
            [first, .., last] if parts.iter().any(|part| part.traits.has_groups()) => (first, &parts[1..], last),
            _ => return Ok(true),
        };
        let mut choices = self.choices(first, span.clone())?;
        if choices.len() > 1 {
            let ends = Ends { entry: first.ends.exit, exit: last.ends.exit };
            let starts = self.scanner.reach(ends, span.clone(), Direction::Backward)?;
            choices.retain(|middle| starts.binary_search_by(|start| middle.cmp(start)).is_ok());
        }
        if !parts.iter().any(|part| part.traits.refers_back) {
            choices = Vec::from_iter(choices.pop());
        }
        self.hold(choices.capacity())?;
        while let Some(middle) = choices.pop() {
            if self.assign(first, span.start..middle)? && self.sequence(rest, middle..span.end)? {
                return Ok(true);
            }
            self.forget(first);
        }
        Ok(false)
    }

    /// The groups keep what the last round captured. A round is empty only if the minimum needs that.
    fn rounds(&mut self, round: &Part, Quantifier { min, max, .. }: Quantifier, span: Range<usize>) -> Result<bool> {
        if span.is_empty() && min == 0 && round.traits.prefers_shortest() {
            return Ok(true);
        }
        // Each round's start and untried ends, and the starts from which so many rounds lead nowhere.
        let (mut path, mut dead_ends) = (vec![(span.start, self.choices(round, span.clone())?)], HashSet::new());
        let counted = |rounds: usize| if max.is_some() { rounds } else { rounds.min(min) };
        while let (number, Some((start, choices))) = (path.len(), path.last_mut()) {
            let (start, Some(end)) = (*start, choices.pop()) else {
                dead_ends.extend(path.pop().map(|(start, _)| (start, counted(number - 1))));
                continue;
            };
            let is_last = end == span.end && number >= min;
            let is_needed = || number < min && self.scanner.text[end..span.end].chars().nth(min - number).is_none();
            let can_go_on = (end > start || is_needed()) && end < span.end && max.is_none_or(|max| number < max);
            if !is_last && (!can_go_on || dead_ends.contains(&(end, counted(number)))) {
                continue;
            }
            self.forget(round);
            if (is_last || round.traits.refers_back) && !self.assign(round, start..end)? {
                continue;
            } else if is_last {
                return Ok(true);
            }
            let choices = self.choices(round, end..span.end)?;
            self.hold(choices.capacity())?;
            path.push((end, choices));
        }
        self.forget(round);
        Ok(span.is_empty() && min == 0)
    }

    fn repeats_group(&mut self, number: usize, quantifier: Quantifier, span: Range<usize>) -> Result<bool> {
        self.scanner.spend(span.len())?;
        let Some(group) = self.spans[number].clone() else { return Ok(false) };
        let (group, text) = (&self.scanner.text[group], &self.scanner.text[span]);
        if group.is_empty() {
            return Ok(text.is_empty());
        }
        let (length, total) = (group.chars().count(), text.chars().count());
        let is_same = |(a, b)| a == b || self.ignores_case && lower(a) == lower(b);
        Ok(total % length == 0
            && (quantifier.min..=quantifier.max.unwrap_or(usize::MAX)).contains(&(total / length))
            && text.chars().zip(group.chars().cycle()).all(is_same))
    }
}
