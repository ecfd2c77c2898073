//! Finding a whole match with regex-automata, for the patterns that it can express.

use std::cell::{OnceCell, RefCell};
use std::ops::Range;

use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_automata::{Anchored, Input, MatchKind, hybrid, meta};
use regex_syntax::hir::{Class, Hir, HirKind, Look, Repetition};

use super::class;
use super::tree::{Constraint, Node};

const MAX_BYTES: usize = 10 << 20;

/// At worst, a search takes a step for each byte of the text and each part of the pattern, and cannot be interrupted.
const MAX_STEPS: usize = 1 << 26;
/// A search that may take more is given up once it has filled its cache of states this often.
const MAX_CACHE_FILLS: usize = 8;

pub(super) struct Fast {
    /// About how many states it has.
    states: usize,
    /// For texts that `leftmost` could take too long over.
    linear: OnceCell<Option<(hybrid::regex::Regex, RefCell<hybrid::regex::Cache>)>>,
    hir: Hir,
    /// It finds the right start. Its end is that of the first alternative that matches, as in Perl.
    leftmost: meta::Regex,
    /// It knows every end, from a given start.
    ends: OnceCell<Option<(DFA, RefCell<Cache>)>>,
}

impl Fast {
    /// With `for_ascii` it serves only ASCII text, for which its classes are far smaller.
    pub fn new(root: &Node, for_ascii: bool) -> Option<Self> {
        let hir = translate(root, for_ascii)?;
        let config = meta::Config::new().nfa_size_limit(Some(MAX_BYTES));
        let leftmost = meta::Builder::new().configure(config).build_from_hir(&hir).ok()?;
        Some(Self { states: states(&hir), linear: OnceCell::new(), hir, leftmost, ends: OnceCell::new() })
    }

    /// What a search may cost.
    pub fn steps(&self, bytes: usize) -> usize {
        bytes.saturating_mul(self.states)
    }

    fn is_quick(&self, bytes: usize) -> bool {
        self.steps(bytes) <= MAX_STEPS
    }

    /// `None`, here and below, if this engine cannot tell in good time.
    pub fn is_match(&self, text: &str) -> Option<bool> {
        if self.is_quick(text.len()) {
            Some(self.leftmost.is_match(text))
        } else {
            Some(self.first_match(text, 0)?.is_some())
        }
    }

    pub fn first_match(&self, text: &str, from: usize) -> Option<Option<Range<usize>>> {
        let input = Input::new(text).range(from..);
        if self.is_quick(text.len() - from) {
            return Some(self.leftmost.search(&input).map(|found| found.range()));
        }
        let (regex, cache) = self.linear.get_or_init(|| self.in_linear_time()).as_ref()?;
        Some(regex.try_search(&mut cache.borrow_mut(), &input).ok()?.map(|found| found.range()))
    }

    fn dfa(&self, is_reversed: bool, kind: MatchKind) -> Option<DFA> {
        let config = thompson::Config::new().which_captures(WhichCaptures::None).nfa_size_limit(Some(MAX_BYTES));
        let nfa = thompson::Compiler::new().configure(config.reverse(is_reversed)).build_from_hir(&self.hir).ok()?;
        let config = DFA::config().match_kind(kind).minimum_cache_clear_count(Some(MAX_CACHE_FILLS));
        DFA::builder().configure(config).build_from_nfa(nfa).ok()
    }

    fn in_linear_time(&self) -> Option<(hybrid::regex::Regex, RefCell<hybrid::regex::Cache>)> {
        let (forward, backward) = (self.dfa(false, MatchKind::LeftmostFirst)?, self.dfa(true, MatchKind::All)?);
        let regex = hybrid::regex::Builder::new().build_from_dfas(forward, backward);
        let cache = RefCell::new(regex.create_cache());
        Some((regex, cache))
    }

    /// The end of the longest or shortest match that starts where `found` does, if this engine can tell.
    pub fn end(&self, text: &str, found: Range<usize>, shortest: bool) -> Option<usize> {
        let properties = self.hir.properties();
        let has_one_length = properties.minimum_len().is_some() && properties.minimum_len() == properties.maximum_len();
        if has_one_length || !shortest && found.end == text.len() {
            return Some(found.end);
        }
        let (dfa, cache) = self.ends.get_or_init(|| self.all_ends()).as_ref()?;
        let input = Input::new(text).range(found.start..).anchored(Anchored::Yes).earliest(shortest);
        Some(dfa.try_search_fwd(&mut cache.borrow_mut(), &input).ok()??.offset())
    }

    fn all_ends(&self) -> Option<(DFA, RefCell<Cache>)> {
        let dfa = self.dfa(false, MatchKind::All)?;
        let cache = RefCell::new(dfa.create_cache());
        Some((dfa, cache))
    }
}

fn states(hir: &Hir) -> usize {
    match hir.kind() {
        HirKind::Literal(bytes) => bytes.0.len(),
        HirKind::Repetition(round) => states(&round.sub).saturating_mul(round.max.unwrap_or(round.min).max(1) as usize),
        kind => kind.subs().iter().map(states).fold(1, usize::saturating_add),
    }
}

fn translate(node: &Node, for_ascii: bool) -> Option<Hir> {
    let all = |nodes: &[Node]| nodes.iter().map(|node| translate(node, for_ascii)).collect::<Option<Vec<_>>>();
    Some(match node {
        Node::Character(members) => {
            let mut members = (**members).clone();
            if for_ascii {
                members.intersect(&class::range(0, 0x7f, false));
            }
            Hir::class(Class::Unicode(members))
        }
        Node::Constraint(constraint) => Hir::look(match constraint {
            Constraint::TextStart => Look::Start,
            Constraint::TextEnd => Look::End,
            Constraint::LineStart => Look::StartLF,
            Constraint::LineEnd => Look::EndLF,
            // Beyond ASCII, the crate has another idea of a word.
            Constraint::WordStart if for_ascii => Look::WordStartAscii,
            Constraint::WordEnd if for_ascii => Look::WordEndAscii,
            Constraint::WordEdge if for_ascii => Look::WordAscii,
            Constraint::NoWordEdge if for_ascii => Look::WordAsciiNegate,
            _ => return None,
        }),
        Node::Group(_, inner) => translate(inner, for_ascii)?,
        Node::BackReference(..) => return None,
        Node::Sequence(items) => Hir::concat(all(items)?),
        Node::Either(branches) => Hir::alternation(all(branches)?),
        Node::Repeat(inner, quantifier) => Hir::repetition(Repetition {
            min: quantifier.min as u32,
            max: quantifier.max.map(|max| max as u32),
            greedy: !node.traits().prefers_shortest(),
            sub: Box::new(translate(inner, for_ascii)?),
        }),
    })
}
