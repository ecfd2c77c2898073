//! Generated regular expressions, LIKE patterns and date templates, and the queries that try them.

use super::super::choices::Choose;
use super::query::labelled;
use super::{Case, Generator};

/// Words that start alike, so that the first alternative to match is often not the longest.
const WORDS: &[&str] = &["a", "b", "ab", "aab", "aba", "St", "Street", "M", "Mü", "1", "12", " "];
const CLASSES: &[&str] =
    &[".", "[ab]", "[^a]", "[a-c]", "[a&&b]", "[+--]", "[]a]", "\\d", "\\w", "\\W", "\\s", "\\.", "[\\d.]"];
const NAMED_CLASSES: &[&str] = &["[[:alpha:]]", "[^[:alnum:]]", "[[:upper:]]", "[[:space:]]", "[[:punct:]]"];
const ANCHORS: &[&str] = &["^", "$", "\\m", "\\M", "\\y"];
const QUANTIFIERS: &[&str] = &["*", "+", "?", "*", "+", "?", "{2}", "{1,2}", "{0,}", "*?", "+?"];

const SUBJECTS: &str = "(VALUES ('ab'), ('aab ab'), ('abab'), ('Main Street'), ('Müller 12'), ('a&b-1.5'), ('A]b'), \
    (E'a\\nb'), (''), (NULL)) v(s)";
const USES: &[&str] = &[
    "s {~|~*|!~} {regex}",
    "regexp_replace(s, {regex}, '{X|<\\&>|}'{|, 'g'|, 'gi'})",
    "regexp_replace(s, {regex}, '{X|<\\&>|}'{|, 'g'|, 'gi'})",
    "regexp_match(s, {regex})",
    "regexp_split_to_array(s, {regex})",
    "regexp_like(s, {regex})",
    "s {LIKE|ILIKE|NOT LIKE} {like}",
];
const DATE_FIELDS: &[&str] = &[
    "YYYY", "YY", "IYYY", "MM", "Mon", "MONTH", "FMMonth", "DD", "DDD", "D", "ID", "Dy", "FMDay", "IW", "WW", "W", "Q",
    "HH24", "HH12", "MI", "SS", "MS", "US", "AM", "p.m.", "A.D.", "BC", "DDth", "FMDD", "J", "CC", "Y,YYY", "RM",
    "SSSS", "\"at\"",
];

impl Generator {
    pub(super) fn pattern_query(&mut self) -> Case {
        if self.chance(15) {
            let (fields, separator) = (self.several(4, |this| this.pick(DATE_FIELDS)), self.pick(&[" ", "-", ", "]));
            let value = self.one_of(&["{t.D}", "{t.T}", "{t.Z}"], 0);
            return Case::of([format!("SELECT to_char({value}, '{}') FROM gen_a t", fields.join(separator))]);
        }
        let items = self.several(8, |this| this.one_of(USES, 0));
        Case::of([format!("SELECT s, {} FROM {SUBJECTS}", labelled(&items))])
    }

    pub(super) fn regex(&mut self) -> String {
        format!("'{}'", self.alternatives(2))
    }

    fn alternatives(&mut self, depth: u32) -> String {
        self.several(3, |this| this.several(2, |this| this.piece(depth)).concat()).join("|")
    }

    fn piece(&mut self, depth: u32) -> String {
        if self.chance(8) {
            return self.pick(ANCHORS).to_owned();
        }
        let group = |this: &mut Self| format!("({}{})", this.pick(&["", "?:"]), this.alternatives(depth - 1));
        let atoms = self.pick(&[WORDS, WORDS, WORDS, CLASSES, CLASSES, NAMED_CLASSES]);
        let atom = self.maybe(if depth > 0 { 15 } else { 0 }, group).unwrap_or(self.pick(atoms).to_owned());
        atom + self.maybe(35, |this| this.pick(QUANTIFIERS)).unwrap_or("")
    }

    pub(super) fn like_pattern(&mut self) -> String {
        let pieces = ["%", "%", "%", "_", "a", "a", "b", "A", "é", " ", "\\%", "\\_", "\\\\"];
        format!("'{}'", self.several(4, |this| this.pick(&pieces)).concat())
    }
}
