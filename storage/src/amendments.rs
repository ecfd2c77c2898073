//! Changes to an account, a database or a relation's details, which take no lock.
//!
//! With a lock, an account could hold off its own REVOKE by leaving a comment or a setting uncommitted. So a transaction
//! keeps the edit and not just its result, and makes it again whenever the committed object changes, for the last time
//! as it commits. Concurrent edits thus take effect in the order of their commits, and none is lost.

use std::fmt;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet, Vector};

use crate::schema::{AccountId, Details, Object, ObjectKey};

pub(crate) type Edit = Arc<dyn Fn(&mut Object) + Send + Sync>;

/// An object on which an account, or with `None` every account, has lost a right.
pub(crate) type Loss = (Option<AccountId>, ObjectKey);

#[derive(Clone, Default)]
pub(crate) struct Amendments {
    /// With whether the object was there at the first edit. Details are not, until they differ from the default.
    edits: OrdMap<ObjectKey, (bool, Vector<Edit>)>,
    /// The version of the catalog that the results are for.
    based_on: u64,
    /// The objects that the edits have made different.
    pub results: OrdMap<ObjectKey, Object>,
    /// What any of the edits takes away, even if a later one gives it back.
    pub losses: OrdSet<Loss>,
}

impl Amendments {
    pub fn is_empty(&self) -> bool {
        self.edits.is_empty()
    }

    pub fn add(&mut self, key: ObjectKey, edit: Edit, committed: &OrdMap<ObjectKey, Object>, version: u64) {
        self.rebase(committed, version);
        let (existed, edits) = self.edits.entry(key.clone()).or_insert((committed.contains_key(&key), Vector::new()));
        edits.push_back(Arc::clone(&edit));
        let existed = *existed;
        self.apply(&key, existed, &edit, committed);
    }

    /// Makes the edits again, on the objects of this version of the catalog.
    pub fn rebase(&mut self, committed: &OrdMap<ObjectKey, Object>, version: u64) {
        if std::mem::replace(&mut self.based_on, version) == version || self.is_empty() {
            return;
        }
        (self.results, self.losses) = Default::default();
        for (key, (existed, edits)) in &self.edits.clone() {
            edits.iter().for_each(|edit| self.apply(key, *existed, edit, committed));
        }
    }

    /// An object that has been dropped meanwhile stays dropped.
    fn apply(&mut self, key: &ObjectKey, existed: bool, edit: &Edit, committed: &OrdMap<ObjectKey, Object>) {
        let old = match (self.results.get(key).or_else(|| committed.get(key)), key) {
            (Some(object), _) => object.clone(),
            (None, ObjectKey::Details(_)) if !existed => Object::Details(Details::default()),
            (None, _) => return,
        };
        let mut new = old.clone();
        edit(&mut new);
        self.losses.extend(losers(&old, &new).into_iter().map(|loser| (loser, key.clone())));
        if new != old {
            self.results.insert(key.clone(), new);
        }
    }
}

fn losers(old: &Object, new: &Object) -> Vec<Option<AccountId>> {
    let (before, after, deposed) = match (old, new) {
        (Object::Account(old), Object::Account(new)) if old.is_superuser && !new.is_superuser => {
            return vec![Some(old.id)];
        }
        (Object::Database(old), Object::Database(new)) => (&old.grants, &new.grants, None),
        (Object::Details(old), Object::Details(new)) => {
            (&old.grants, &new.grants, (old.owner != new.owner).then_some(Some(old.owner)))
        }
        _ => return Vec::new(),
    };
    before.difference(after).map(|(grantee, _)| *grantee).chain(deposed).collect()
}

impl fmt::Debug for Amendments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.edits.keys()).finish()
    }
}
