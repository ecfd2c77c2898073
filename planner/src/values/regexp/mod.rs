//! PostgreSQL's regular expressions.
//!
//! They differ from Perl's in which match they choose. Of those that start first, it is the longest, or the shortest if
//! the first quantifier is not greedy: `St|Street` takes all of `Street`. Only then is the match shared among the groups.
//!
//! `parse` makes a `tree`. `fast` finds whole matches of most patterns. For the rest, and for the `groups`, we `scan`
//! the text with an `automaton` of our own.

mod automaton;
pub(crate) mod class;
mod fast;
mod groups;
mod parse;
mod scan;
mod similar;
mod tree;

use std::cell::{OnceCell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use self::automaton::Automaton;
use self::fast::Fast;
use self::groups::Groups;
use self::scan::{Direction, Positions, Scanner};
pub(crate) use self::similar::of_similar;
use self::tree::{Pattern, Traits};
use crate::error::{Result, SqlError, SqlState};
use crate::governor;

/// How many compiled patterns a thread keeps.
const KEPT: usize = 8;

/// What a character of a pattern may take, in its tree and in the engines.
const BYTES_PER_CHARACTER: usize = 512;

fn invalid(reason: &str) -> SqlError {
    SqlState::InvalidRegularExpression.error(format!("invalid regular expression: {reason}"))
}

fn too_complex() -> SqlError {
    invalid("regular expression is too complex")
}

#[derive(Clone, Copy, Default)]
struct Options {
    ignores_case: bool,
    is_literal: bool,
    is_expanded: bool,
    /// `.` and `[^x]` match no line feed.
    stops_at_lines: bool,
    /// `^` and `$` match beside one.
    anchors_lines: bool,
}

impl Options {
    /// `None` if there is no such option.
    fn set(&mut self, letter: char) -> Result<Option<()>> {
        match letter {
            'b' | 'e' => return Err(SqlError::unsupported(format!("the regular expression option \"{letter}\""))),
            'c' | 'i' => self.ignores_case = letter == 'i',
            't' | 'x' => self.is_expanded = letter == 'x',
            'q' => self.is_literal = true,
            'm' | 'n' => (self.stops_at_lines, self.anchors_lines) = (true, true),
            'p' | 's' | 'w' => (self.stops_at_lines, self.anchors_lines) = (letter == 'p', letter == 'w'),
            _ => return Ok(None),
        }
        Ok(Some(()))
    }
}

/// A compiled pattern. Each engine is built when it is first needed.
pub(crate) struct Regexp {
    source: String,
    flags: String,
    pattern: Pattern,
    traits: Traits,
    /// For any text, and for ASCII.
    fast: [OnceCell<Option<Fast>>; 2],
    automaton: OnceCell<Result<Automaton>>,
}

impl Regexp {
    /// The flag `g` is allowed, and left to the caller.
    pub fn compile(source: &str, flags: &str) -> Result<Rc<Self>> {
        thread_local!(static RECENT: RefCell<Vec<Rc<Regexp>>> = const { RefCell::new(Vec::new()) });
        RECENT.with_borrow_mut(|recent| {
            if let Some(known) = recent.iter().find(|known| known.source == source && known.flags == flags) {
                return Ok(Rc::clone(known));
            }
            let mut options = Options::default();
            for flag in flags.chars().filter(|flag| *flag != 'g') {
                let unknown =
                    || SqlState::InvalidParameterValue.error(format!("invalid regular expression option: \"{flag}\""));
                options.set(flag)?.ok_or_else(unknown)?;
            }
            governor::check_room(source.len().saturating_mul(BYTES_PER_CHARACTER))?;
            let pattern = parse::parse(source, options)?;
            let (source, flags, traits) = (source.to_owned(), flags.to_owned(), pattern.root.traits());
            recent.truncate(KEPT - 1);
            recent.insert(
                0,
                Rc::new(Self { source, flags, pattern, traits, fast: Default::default(), automaton: OnceCell::new() }),
            );
            Ok(Rc::clone(&recent[0]))
        })
    }

    /// How many capturing groups it has.
    pub fn groups(&self) -> usize {
        self.pattern.groups
    }

    fn fast(&self, text: &str) -> Option<&Fast> {
        let is_ascii = text.is_ascii();
        self.fast[usize::from(is_ascii)].get_or_init(|| Fast::new(&self.pattern.root, is_ascii)).as_ref()
    }

    pub fn is_match(&self, text: &str) -> Result<bool> {
        let fast = self.fast(text);
        governor::spend(fast.map_or(0, |fast| fast.steps(text.len())))?;
        match fast.and_then(|fast| fast.is_match(text)) {
            Some(is_match) => Ok(is_match),
            None => Ok(self.matches(text, 0).next_match()?.is_some()),
        }
    }

    /// The matches that start at the byte `from` or later. Constraints still see the text before it.
    pub fn matches<'a>(&'a self, text: &'a str, from: usize) -> Matches<'a> {
        Matches {
            regexp: self,
            text,
            from,
            fast: self.fast(text),
            scanner: None,
            starts: None,
            last: 0..0,
            spans: Vec::new(),
        }
    }
}

/// The matches in one text, which do not overlap.
pub(crate) struct Matches<'a> {
    regexp: &'a Regexp,
    text: &'a str,
    from: usize,
    fast: Option<&'a Fast>,
    scanner: Option<Scanner<'a>>,
    /// Where the automaton can start a match.
    starts: Option<Positions>,
    last: Range<usize>,
    /// The groups of the last match, or empty until they are asked for.
    spans: Vec<Option<Range<usize>>>,
}

impl<'a> Matches<'a> {
    pub fn next_match(&mut self) -> Result<Option<Range<usize>>> {
        self.spans.clear();
        while self.from <= self.text.len()
            && let Some((start, end)) = self.next_start()?
        {
            let end = if end.is_some() { end } else { self.end_from(start)? };
            let after_one = start + self.text[start..].chars().next().map_or(1, char::len_utf8);
            self.from = after_one.max(end.unwrap_or(0));
            if let Some(end) = end {
                self.last = start..end;
                return Ok(Some(start..end));
            }
        }
        Ok(None)
    }

    /// What a group captured in the last match. Group 0 is the whole match.
    pub fn group(&mut self, number: usize) -> Result<Option<Range<usize>>> {
        if number == 0 || number > self.regexp.groups() {
            return Ok((number == 0).then(|| self.last.clone()));
        } else if self.spans.is_empty() {
            self.assign(self.last.clone())?;
        }
        Ok(self.spans[number].clone())
    }

    fn scanner(&mut self) -> Result<&mut Scanner<'a>> {
        let Regexp { pattern, automaton, .. } = self.regexp;
        Ok(match &mut self.scanner {
            Some(scanner) => scanner,
            missing => {
                let automaton = automaton.get_or_init(|| Automaton::new(pattern)).as_ref().map_err(SqlError::clone)?;
                missing.insert(Scanner::new(pattern, automaton, self.text)?)
            }
        })
    }

    /// Where a match may start, and its end if that is known.
    fn next_start(&mut self) -> Result<Option<(usize, Option<usize>)>> {
        if let Some(fast) = self.fast {
            governor::spend(fast.steps(self.text.len() - self.from))?;
            if let Some(found) = fast.first_match(self.text, self.from) {
                let shortest = self.regexp.traits.prefers_shortest();
                return Ok(found.map(|found| (found.start, fast.end(self.text, found, shortest))));
            }
            self.fast = None;
        }
        if self.starts.is_none() {
            let scanner = self.scanner()?;
            self.starts = Some(scanner.everywhere(scanner.automaton.root.ends, Direction::Backward)?);
        }
        Ok(self.starts.as_ref().and_then(|starts| starts.first_from(self.from)).map(|start| (start, None)))
    }

    fn end_from(&mut self, start: usize) -> Result<Option<usize>> {
        let (span, traits) = (start..self.text.len(), self.regexp.traits);
        let scanner = self.scanner()?;
        let (ends, mut last) = (scanner.automaton.root.ends, None);
        if !traits.refers_back {
            scanner.scan(ends, span, Direction::Forward, false, |at| {
                last = Some(at);
                !traits.prefers_shortest()
            })?;
            return Ok(last);
        }
        let mut choices = scanner.reach(ends, span, Direction::Forward)?;
        if !traits.prefers_shortest() {
            choices.reverse();
        }
        for end in choices {
            if self.assign(start..end)? {
                return Ok(Some(end));
            }
        }
        Ok(None)
    }

    fn assign(&mut self, span: Range<usize>) -> Result<bool> {
        let (mut spans, ignores_case) = (std::mem::take(&mut self.spans), self.regexp.pattern.ignores_case);
        spans.clear();
        spans.resize(self.regexp.groups() + 1, None);
        let scanner = self.scanner()?;
        let root = &scanner.automaton.root;
        let fits = Groups { scanner, ignores_case, spans: &mut spans }.assign(root, span);
        self.spans = spans;
        fits
    }
}
