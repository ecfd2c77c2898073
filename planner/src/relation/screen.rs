//! Which views need a screen, and which of their columns a reader's condition may pass it on.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use fmgate_storage::Name;

use super::{Node, Parts, Rel};
use crate::functions::is_leakproof;

impl Rel {
    /// The relation, as the rows of a view that its reader may not look behind.
    pub fn screened(&self, view: &Name) -> Self {
        if self.shows_every_row() { self.clone() } else { self.above(Node::Screen(self.clone(), view.clone())) }
    }

    fn shows_every_row(&self) -> bool {
        match &self.node {
            Node::Project(input, _) | Node::Sort(input, _) => input.shows_every_row(),
            node => node.inputs().is_empty(),
        }
    }

    /// The columns that something within it computes in a way that can fail.
    ///
    /// A condition on one of them would take that computation along, to rows that the view leaves out.
    pub(super) fn fallible_columns(&self) -> HashSet<String> {
        let mut readers: HashMap<&str, Vec<&str>> = HashMap::new();
        let (mut fallible, mut pending, mut seen) = (Vec::new(), vec![self], HashSet::<*const Parts>::new());
        while let Some(rel) = pending.pop() {
            pending.extend(rel.node.inputs().into_iter().filter(|input| seen.insert(Arc::as_ptr(&input.0))));
            let Node::Project(_, computed) = &rel.node else { continue };
            for (column, expr) in computed {
                fallible.extend((!is_leakproof(expr)).then_some(&*column.name));
                expr.column_refs()
                    .into_iter()
                    .for_each(|read| readers.entry(&read.name).or_default().push(&column.name));
            }
        }
        let mut all = HashSet::new();
        while let Some(name) = fallible.pop() {
            fallible.extend(readers.remove(name).unwrap_or_default());
            all.insert(name.to_owned());
        }
        all
    }
}
