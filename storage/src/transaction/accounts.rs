//! Changing accounts and privileges, which waits for no other transaction.
//!
//! What locks would have ensured is settled at the commit instead: a transaction's [`Premise`]s still hold, every
//! relation has an owner, and no grant names an account that is gone.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Transaction;
use crate::amendments::Edit;
use crate::error::{Error, Result};
use crate::schema::{Account, AccountId, Database, Details, Grants, Object, ObjectKey, Premise, TableId, View};
use crate::snapshot::Snapshot;
use crate::state::Changes;

impl Transaction {
    /// Edits an account now, and again on its newest version at the commit.
    pub fn amend_account(&mut self, account: &Account, edit: impl Fn(&mut Account) + Send + Sync + 'static) {
        let id = account.id;
        self.amend(ObjectKey::Account(account.name.clone()), move |object| match object {
            Object::Account(account) if account.id == id => edit(account),
            _ => {}
        });
    }

    /// The same for a database.
    pub fn amend_database(&mut self, database: &Database, edit: impl Fn(&mut Database) + Send + Sync + 'static) {
        let id = database.id;
        self.amend(ObjectKey::Database(database.name.clone()), move |object| match object {
            Object::Database(database) if database.id == id => edit(database),
            _ => {}
        });
    }

    /// The same for a relation's owner, grants and comments.
    pub fn amend_details(&mut self, relation: TableId, edit: impl Fn(&mut Details) + Send + Sync + 'static) {
        self.amend(ObjectKey::Details(relation), move |object| {
            if let Object::Details(details) = object {
                edit(details);
            }
        });
    }

    fn amend(&mut self, key: ObjectKey, edit: impl Fn(&mut Object) + Send + Sync + 'static) {
        self.changes.amend(key, Arc::new(edit), &self.store.latest());
    }

    /// Drops an account that owns no table or view, and its grants with it.
    pub async fn drop_account(&mut self, account: &Account) -> Result<()> {
        let key = ObjectKey::Account(account.name.clone());
        self.locks.0.lock_name(&key).await?;
        // An account that has only been amended since the snapshot is no conflict, or it could stay by changing a setting.
        if self.latest().account(account.id).is_none() {
            return Err(Error::SchemaChanged(key.name()));
        }
        self.changes.objects.insert(key, None);
        self.changes = without_dropped_accounts(self.latest())?;
        Ok(())
    }

    /// Lets the transaction commit only while this holds.
    pub fn rely_on(&mut self, premise: Premise) {
        self.changes.premises.insert(premise);
    }
}

/// What a transaction commits. `newest` has its changes on the state that they go into.
pub(crate) fn settle(newest: Snapshot) -> Result<Changes> {
    newest.check_premises()?;
    let mut changes = without_dropped_accounts(newest)?;
    for (key, amended) in std::mem::take(&mut changes.amendments.results) {
        changes.objects.entry(key).or_insert(Some(amended));
    }
    Ok(changes)
}

/// The transaction's changes, and those that take every grant from the accounts which are gone.
fn without_dropped_accounts(newest: Snapshot) -> Result<Changes> {
    let (mut changes, others) = (newest.own.clone(), newest.without_own_changes());
    let accounts: Arc<BTreeSet<_>> = Arc::new(newest.accounts().map(|account| account.id).collect());
    let dropped: Vec<_> = others.accounts().filter(|account| !accounts.contains(&account.id)).collect();
    dropped.iter().try_for_each(|account| check_owns_nothing(&newest, account))?;
    let forget: Edit = Arc::new(move |object| keep_grants_of(object, &accounts));
    let own = newest.own.objects.keys().chain(newest.own.amendments.results.keys());
    for key in own.chain(newest.committed.objects.keys().take_while(|_| !dropped.is_empty())) {
        if let Some(old @ (Object::Details(_) | Object::Database(_))) = newest.object(key) {
            let mut new = old.clone();
            forget(&mut new);
            if new != *old {
                changes.amend(key.clone(), Arc::clone(&forget), &newest.committed);
            }
        }
    }
    Ok(changes)
}

/// Temporary tables go with their connection, and do not count.
fn check_owns_nothing(newest: &Snapshot, account: &Account) -> Result<()> {
    let is_owned = |object: &Object| match object {
        Object::Table(id) | Object::View(View { id, .. }) => newest.details(*id).owner == account.id,
        _ => false,
    };
    match newest.databases().find(|database| newest.relations(database.id).into_iter().any(is_owned)) {
        Some(database) => Err(Error::StillOwner { account: account.name.clone(), database: database.name.clone() }),
        None => Ok(()),
    }
}

fn keep_grants_of(object: &mut Object, accounts: &BTreeSet<AccountId>) {
    let keep = |grants: &mut Grants| grants.retain(|(grantee, _)| grantee.is_none_or(|id| accounts.contains(&id)));
    match object {
        Object::Details(details) => keep(&mut details.grants),
        Object::Database(database) => {
            database.future_grants.retain(|creator, _| accounts.contains(creator));
            database.future_grants.values_mut().chain([&mut database.grants]).for_each(keep);
        }
        _ => {}
    }
}
