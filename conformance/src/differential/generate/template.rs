//! Templates: SQL with holes in braces.
//!
//! | Hole | Becomes |
//! |---|---|
//! | `{I}`, `{S}`, `{P}` | An expression of the kind with this letter. `{X}` is of one kind picked for the template |
//! | `{i}`, `{x}` | A column of the kind |
//! | `{'I}`, `{'X}` | A constant |
//! | `{t.I}`, `{t,u.P}` | The same, over the generated tables that have these aliases |
//! | `{a\|b}` | One of these texts |
//! | `{=}`, `{order}`, `{join}`, `{limit}` | A comparison operator, a sort direction, a kind of join, a limit or an offset |
//! | `{table}`, `{id}` | A table's name, and a number among its ids |
//! | `{filter}` | A condition that an index, or min and max, can answer |
//! | `{rows}`, `{pairs}` | A subquery with a column of kind X, and one with an integer too |
//! | `{agg X}` | An aggregate that gives the kind |
//! | `{regex}`, `{like}` | A quoted pattern |
//! | `{I$1}` | The same text wherever the template repeats it |

use std::collections::HashMap;

use super::super::choices::Choose;
use super::super::kinds::Kind;
use super::super::tables::TABLES;
use super::{Case, Generator, Scope};

/// The holes of a template.
pub(super) fn holes(template: &str) -> impl Iterator<Item = &str> {
    template.split(['{', '}']).skip(1).step_by(2)
}

/// The kind of a hole that is an expression.
pub(super) fn kind_of(letter: &str, common: Kind) -> Option<Kind> {
    if letter.eq_ignore_ascii_case("X") { Some(common) } else { Kind::of_letter(letter) }
}

impl Generator {
    /// Expressions in the holes are at most this deep.
    pub(super) fn fill(&mut self, template: &str, common: Kind, depth: u32) -> String {
        let fillings = self.fillings(template, common, depth);
        let texts = template.split(['{', '}']).step_by(2);
        texts.zip(fillings.iter().map(String::as_str).chain([""])).flat_map(|(text, filling)| [text, filling]).collect()
    }

    pub(super) fn fillings(&mut self, template: &str, common: Kind, depth: u32) -> Vec<String> {
        let mut repeated = HashMap::new();
        let mut filling = |hole| match str::split_once(hole, '$') {
            Some((what, _)) => {
                repeated.entry(hole).or_insert_with(|| self.part(|this| this.hole(what, common, depth))).clone()
            }
            None => self.part(|this| this.hole(hole, common, depth)),
        };
        holes(template).map(&mut filling).collect()
    }

    /// Fills one of the templates, with any kind for X.
    pub(super) fn one_of(&mut self, templates: &[&str], depth: u32) -> String {
        let (template, common) = (self.pick(templates), self.stored_kind());
        self.fill(template, common, depth)
    }

    /// A case from one of these whole queries. One that starts with `ordered` has a defined order.
    pub(super) fn shape(&mut self, templates: &[&str]) -> Case {
        let query = self.one_of(templates, 1);
        match query.strip_prefix("ordered ") {
            Some(query) => Case::of([query.to_owned()]).ordered(),
            None => Case::of([query]),
        }
    }

    fn hole(&mut self, hole: &str, common: Kind, depth: u32) -> String {
        let kind = |letter| kind_of(letter, common).unwrap_or_else(|| panic!("a template has the hole {hole}"));
        if hole.contains('|') {
            return self.pick(&hole.split('|').collect::<Vec<_>>()).to_owned();
        } else if let Some((aliases, hole)) = hole.split_once('.') {
            let columns = aliases.split(',').flat_map(|alias| self.table_scope(alias).columns).collect();
            return self.only_within(Scope { columns, key: None }, |this| this.hole(hole, common, depth));
        } else if let Some(letter) = hole.strip_prefix("agg ") {
            return self.aggregate(kind(letter));
        } else if let Some(letter) = hole.strip_prefix('\'') {
            return self.constant(kind(letter));
        }
        match hole {
            "=" => self.pick(&["=", "=", "<>", "<", "<=", ">", ">="]).to_owned(),
            "order" => self.direction().to_owned(),
            "join" => self.pick(&["JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]).to_owned(),
            "limit" => self.limit().to_owned(),
            "table" => self.pick(&TABLES[..if self.dataset.is_large { 2 } else { 3 }]).to_owned(),
            "id" => self.id().to_string(),
            "filter" => self.filter(),
            "rows" => self.nested(|this| this.query(&[common])),
            "pairs" => self.nested(|this| this.query(&[common, Kind::Int])),
            "regex" => self.regex(),
            "like" => self.like_pattern(),
            _ if hole.chars().all(char::is_lowercase) => self.own_column(kind(hole)),
            _ => self.expression(kind(hole), depth),
        }
    }
}
