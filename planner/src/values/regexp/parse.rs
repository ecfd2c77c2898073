//! The syntax of PostgreSQL's "advanced" regular expressions.

use std::rc::Rc;

use regex_syntax::hir::ClassUnicode;

use super::tree::{Around, Constraint, Length, Node, Pattern, Quantifier};
use super::{Options, class, invalid, too_complex};
use crate::error::{Result, SqlError};

const MAX_DEPTH: usize = 250;
const MAX_GROUPS: usize = 1000;
/// Atoms, and ranges of characters within them.
const MAX_SIZE: usize = 1_000_000;
const MAX_COUNT: usize = 255;

const BAD_ESCAPE: &str = "invalid escape \\ sequence";
const BAD_RANGE: &str = "invalid character range";
const BAD_COUNT: &str = "invalid repetition count(s)";
const BAD_OPERAND: &str = "quantifier operand invalid";
const OPEN_BRACKETS: &str = "brackets [] not balanced";
const OPEN_PARENTHESES: &str = "parentheses () not balanced";

struct Parser<'a> {
    rest: &'a str,
    options: Options,
    /// The contents of each group that has been opened, once it is closed.
    groups: Vec<Option<Rc<Node>>>,
    arounds: Vec<Around>,
    is_looking_around: bool,
    depth: usize,
    size: usize,
}

/// What an escape or a member of brackets stands for.
enum Item {
    Code(u32),
    Class(ClassUnicode),
    Constraint(Constraint),
    BackReference(usize),
}

pub(super) fn parse(pattern: &str, options: Options) -> Result<Pattern> {
    let (groups, arounds) = (Vec::new(), Vec::new());
    let mut parser = Parser { rest: pattern, options, groups, arounds, is_looking_around: false, depth: 0, size: 0 };
    parser.directors()?;
    let root = if parser.options.is_literal {
        let characters = std::mem::take(&mut parser.rest).chars();
        Node::Sequence(characters.map(|character| parser.literal(character.into())).collect::<Result<_>>()?)
    } else {
        parser.branches()?
    };
    if !parser.rest.is_empty() {
        return Err(invalid(OPEN_PARENTHESES));
    }
    let ignores_case = parser.options.ignores_case;
    Ok(Pattern { root, groups: parser.groups.len(), arounds: parser.arounds, ignores_case })
}

impl<'a> Parser<'a> {
    fn take(&mut self, start: &str) -> bool {
        self.rest.strip_prefix(start).map(|rest| self.rest = rest).is_some()
    }

    fn next(&mut self) -> Option<char> {
        let mut characters = self.rest.chars();
        characters.next().inspect(|_| self.rest = characters.as_str())
    }

    fn digits(&mut self, radix: u32, most: usize) -> &'a str {
        let count = self.rest.chars().take(most).take_while(|digit| digit.is_digit(radix)).count();
        let digits;
        (digits, self.rest) = self.rest.split_at(count);
        digits
    }

    /// `***=`, `***:` and `(?i)`, which only the start of a pattern may have.
    fn directors(&mut self) -> Result<()> {
        self.options.is_literal = self.options.is_literal || self.take("***=");
        if self.options.is_literal {
            return Ok(());
        }
        self.take("***:");
        if self.rest.strip_prefix("(?").is_some_and(|rest| rest.starts_with(char::is_alphabetic)) {
            let bad_option = || invalid("invalid embedded option");
            let (letters, rest) = self.rest[2..].split_once(')').ok_or_else(bad_option)?;
            for letter in letters.chars() {
                self.options.set(letter)?.ok_or_else(bad_option)?;
            }
            self.rest = rest;
        }
        Ok(())
    }

    /// The blanks and `#` comments of the expanded syntax.
    fn skip_blanks(&mut self) {
        while self.options.is_expanded {
            self.rest = self.rest.trim_start_matches(|blank| class::is_in("space", blank));
            if !self.take("#") {
                return;
            }
            self.rest = self.rest.split_once('\n').map_or("", |(_, rest)| rest);
        }
    }

    fn skip_comments(&mut self) {
        self.skip_blanks();
        while self.take("(?#") {
            self.rest = self.rest.split_once(')').map_or("", |(_, rest)| rest);
            self.skip_blanks();
        }
    }

    fn grow(&mut self, by: usize) -> Result<()> {
        self.size += by;
        if self.size > MAX_SIZE { Err(too_complex()) } else { Ok(()) }
    }

    fn branches(&mut self) -> Result<Node> {
        let (mut branches, mut items) = (Vec::new(), Vec::new());
        loop {
            self.grow(1)?;
            self.skip_comments();
            if self.take("|") {
                branches.push(Node::Sequence(std::mem::take(&mut items)));
            } else if !self.rest.is_empty() && !self.rest.starts_with(')') {
                items.extend(self.quantified()?);
            } else if branches.is_empty() {
                return Ok(Node::Sequence(items));
            } else {
                branches.push(Node::Sequence(items));
                return Ok(Node::Either(branches));
            }
        }
    }

    /// An atom with `{0}` leaves nothing, not even a preference.
    fn quantified(&mut self) -> Result<Option<Node>> {
        if self.quantifier()?.is_some() {
            return Err(invalid(BAD_OPERAND));
        }
        let atom = self.atom()?;
        if let Node::Constraint(_) = atom {
            return Ok(Some(atom));
        }
        self.skip_comments();
        Ok(match self.quantifier()? {
            None => Some(atom),
            Some(Quantifier { max: Some(0), .. }) => None,
            Some(quantifier) => Some(Node::Repeat(Box::new(atom), quantifier)),
        })
    }

    fn quantifier(&mut self) -> Result<Option<Quantifier>> {
        let before = self.rest;
        let (min, max, is_range) = match self.next() {
            Some('*') => (0, None, true),
            Some('+') => (1, None, true),
            Some('?') => (0, Some(1), true),
            Some('{') if let Some(min) = self.count()? => {
                let is_range = self.take(",");
                let max = if is_range { self.count()? } else { Some(min) };
                if !self.take("}") || max.is_some_and(|max| max < min) {
                    return Err(invalid(if self.rest.is_empty() { "braces {} not balanced" } else { BAD_COUNT }));
                }
                (min, max, is_range)
            }
            _ => {
                self.rest = before;
                return Ok(None);
            }
        };
        let length = if self.take("?") { Length::Shortest } else { Length::Longest };
        Ok(Some(Quantifier { min, max, prefers: is_range.then_some(length) }))
    }

    fn count(&mut self) -> Result<Option<usize>> {
        self.skip_blanks();
        let digits = self.digits(10, usize::MAX);
        self.skip_blanks();
        let count = || digits.parse().ok().filter(|count| *count <= MAX_COUNT).ok_or_else(|| invalid(BAD_COUNT));
        (!digits.is_empty()).then(count).transpose()
    }

    fn atom(&mut self) -> Result<Node> {
        let by_line = self.options.anchors_lines;
        Ok(match self.next().unwrap_or_default() {
            '^' => Node::Constraint(if by_line { Constraint::LineStart } else { Constraint::TextStart }),
            '$' => Node::Constraint(if by_line { Constraint::LineEnd } else { Constraint::TextEnd }),
            '.' => self.character(self.all_but(ClassUnicode::empty()))?,
            '(' => self.parenthesized()?,
            '[' if self.take("[:<:]]") => Node::Constraint(Constraint::WordStart),
            '[' if self.take("[:>:]]") => Node::Constraint(Constraint::WordEnd),
            '[' => self.brackets()?,
            '\\' => match self.escape()? {
                Item::Code(code) => self.literal(code)?,
                Item::Class(class) => self.character(class)?,
                Item::Constraint(constraint) => Node::Constraint(constraint),
                Item::BackReference(number) => match self.groups.get(number - 1) {
                    Some(Some(group)) if !self.is_looking_around => Node::BackReference(number, Rc::clone(group)),
                    _ => return Err(invalid("invalid backreference number")),
                },
            },
            other => self.literal(other.into())?,
        })
    }

    fn literal(&mut self, code: u32) -> Result<Node> {
        self.character(class::single(code, self.options.ignores_case))
    }

    fn character(&mut self, class: ClassUnicode) -> Result<Node> {
        self.grow(4 + class.ranges().len())?;
        Ok(Node::Character(Rc::new(class)))
    }

    fn all_but(&self, mut class: ClassUnicode) -> ClassUnicode {
        if self.options.stops_at_lines {
            class.union(&class::single('\n'.into(), false));
        }
        class.negate();
        class
    }

    fn parenthesized(&mut self) -> Result<Node> {
        let arounds = [("?=", false, false), ("?!", false, true), ("?<=", true, false), ("?<!", true, true)];
        if let Some((_, is_behind, is_negated)) = arounds.into_iter().find(|(start, ..)| self.take(start)) {
            let outside = std::mem::replace(&mut self.is_looking_around, true);
            let node = self.contents()?;
            self.is_looking_around = outside;
            self.arounds.push(Around { is_behind, node });
            return Ok(Node::Constraint(Constraint::Around { number: self.arounds.len() - 1, is_negated }));
        } else if self.take("?:") || self.is_looking_around {
            return self.contents();
        }
        self.groups.push(None);
        let (number, contents) = (self.groups.len(), Rc::new(self.contents()?));
        self.groups[number - 1] = Some(Rc::clone(&contents));
        Ok(Node::Group(number, contents))
    }

    fn contents(&mut self) -> Result<Node> {
        if self.depth >= MAX_DEPTH || self.groups.len() + self.arounds.len() > MAX_GROUPS {
            return Err(too_complex());
        }
        self.depth += 1;
        let contents = self.branches()?;
        self.depth -= 1;
        if self.take(")") { Ok(contents) } else { Err(invalid(OPEN_PARENTHESES)) }
    }

    fn brackets(&mut self) -> Result<Node> {
        let (is_negated, ignores_case) = (self.take("^"), self.options.ignores_case);
        let (mut ranges, mut is_first) = (Vec::new(), true);
        let starts_range = |rest: &str| rest.starts_with('-') && !rest.starts_with("-]");
        while is_first || !self.take("]") {
            if !std::mem::take(&mut is_first) && starts_range(self.rest) {
                return Err(invalid(BAD_RANGE));
            }
            let members = match self.member()? {
                Item::Code(first) if starts_range(self.rest) && self.take("-") => match self.member()? {
                    Item::Code(last) if first <= last => class::range(first, last, ignores_case),
                    _ => return Err(invalid(BAD_RANGE)),
                },
                Item::Code(code) => class::single(code, ignores_case),
                Item::Class(class) => class,
                _ => return Err(invalid(BAD_ESCAPE)),
            };
            self.grow(members.ranges().len())?;
            ranges.extend_from_slice(members.ranges());
        }
        let class = ClassUnicode::new(ranges);
        self.character(if is_negated { self.all_but(class) } else { class })
    }

    fn member(&mut self) -> Result<Item> {
        let Some((_, end)) = [("[:", ":]"), ("[.", ".]"), ("[=", "=]")].into_iter().find(|(start, _)| self.take(start))
        else {
            return match self.next().ok_or_else(|| invalid(OPEN_BRACKETS))? {
                '\\' => self.escape(),
                other => Ok(Item::Code(other.into())),
            };
        };
        let name;
        (name, self.rest) = self.rest.split_once(end).ok_or_else(|| invalid(OPEN_BRACKETS))?;
        match (end, name.parse::<char>()) {
            (":]", _) => {
                let name = if self.options.ignores_case && ["upper", "lower"].contains(&name) { "alpha" } else { name };
                class::named(name).cloned().map(Item::Class).ok_or_else(|| invalid("invalid character class"))
            }
            (".]", Ok(character)) => Ok(Item::Code(character.into())),
            (_, Ok(character)) => Ok(Item::Class(class::single(character.into(), self.options.ignores_case))),
            _ if name.is_empty() => Err(invalid("invalid collating element")),
            _ => Err(SqlError::unsupported("a character's name in a regular expression")),
        }
    }

    /// What follows a backslash.
    fn escape(&mut self) -> Result<Item> {
        if self.rest.starts_with(|digit: char| digit.is_ascii_digit()) {
            return self.numbered_escape();
        }
        let letter = self.next().ok_or_else(|| invalid(BAD_ESCAPE))?;
        let shorthand = |name| {
            let mut class = class::named(name).cloned().unwrap_or_else(ClassUnicode::empty);
            if letter.is_ascii_uppercase() {
                class.negate();
            }
            Item::Class(class)
        };
        let hexadecimal = |digits: &str, least| {
            let code = u32::from_str_radix(digits, 16).ok().filter(|code| digits.len() >= least && *code < 0x7fff_ffff);
            code.map(Item::Code).ok_or_else(|| invalid(BAD_ESCAPE))
        };
        Ok(match letter {
            'd' | 'D' => shorthand("digit"),
            's' | 'S' => shorthand("space"),
            'w' | 'W' => shorthand("word"),
            'A' => Item::Constraint(Constraint::TextStart),
            'Z' => Item::Constraint(Constraint::TextEnd),
            'm' => Item::Constraint(Constraint::WordStart),
            'M' => Item::Constraint(Constraint::WordEnd),
            'y' => Item::Constraint(Constraint::WordEdge),
            'Y' => Item::Constraint(Constraint::NoWordEdge),
            'u' => hexadecimal(self.digits(16, 4), 4)?,
            'U' => hexadecimal(self.digits(16, 8), 8)?,
            'x' => hexadecimal(self.digits(16, 255), 1)?,
            'c' => Item::Code(u32::from(self.next().ok_or_else(|| invalid(BAD_ESCAPE))?) & 0x1f),
            'B' => Item::Code('\\'.into()),
            'e' => Item::Code(0x1b),
            // These seven have the codes from 7 on.
            _ if let Some(place) = "abtnvfr".find(letter) => Item::Code(7 + place as u32),
            _ if letter.is_ascii_alphabetic() => return Err(invalid(BAD_ESCAPE)),
            _ => Item::Code(letter.into()),
        })
    }

    /// One digit, or the number of a group, refers back. Anything else is a byte in octal.
    fn numbered_escape(&mut self) -> Result<Item> {
        let before = self.rest;
        let digits = self.digits(10, 255);
        if let Ok(number) = digits.parse::<usize>()
            && !digits.starts_with('0')
            && number <= self.groups.len().max(9)
        {
            return Ok(Item::BackReference(number));
        }
        self.rest = before;
        let digits = self.digits(8, if before.starts_with(['0', '1', '2', '3']) { 3 } else { 2 });
        u32::from_str_radix(digits, 8).map(Item::Code).map_err(|_| invalid(BAD_ESCAPE))
    }
}
