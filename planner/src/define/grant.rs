//! GRANT, REVOKE and OWNER TO.

use std::sync::Arc;

use fmgate_storage::{
    AccountId, Error as StorageError, Grants, Isolation, Name, Object, Premise, Snapshot, TableId, View,
};

use super::Definer;
use crate::bind::find_relation;
use crate::error::Result;
use crate::syntax::ast::{Grant, Granted, Ident, Path};

fn id_of(object: Option<&Object>) -> Option<TableId> {
    if let Some(Object::Table(id) | Object::View(View { id, .. })) = object { Some(*id) } else { None }
}

impl Definer<'_> {
    pub(super) fn grant(&mut self, grant: &Grant) -> Result<()> {
        let account = |name: &Option<Ident>| name.as_ref().map(|name| Ok(self.account(Some(name))?.id)).transpose();
        let accounts = grant.accounts.iter().map(account).collect::<Result<Arc<[_]>>>()?;
        let (grantees, privileges, revoke) = (Arc::clone(&accounts), grant.privileges.to_vec(), grant.revoke);
        // An owner has every privilege, and keeps it.
        let apply = move |grants: &mut Grants, owner: AccountId| {
            for account in grantees.iter().filter(|account| **account != Some(owner)) {
                for entry in privileges.iter().map(|privilege| (*account, *privilege)) {
                    _ = if revoke { grants.remove(&entry) } else { grants.insert(entry) };
                }
            }
        };
        let own_database = Ident { name: self.context.database_name.clone(), quoted: true, at: 0 };
        let relations = match &grant.on {
            Granted::Relations(paths) => paths.iter().map(|path| self.relation(path)).collect::<Result<_>>()?,
            Granted::AllRelations => self.all_relations()?,
            Granted::FutureRelations(creator) => {
                let creator = self.account(creator.as_ref())?.id;
                if creator != self.context.account {
                    self.as_superuser("ALTER DEFAULT PRIVILEGES for another account")?;
                }
                self.transaction.amend_database(&self.database(&own_database)?, move |database| {
                    apply(database.future_grants.entry(creator).or_default(), creator)
                });
                return Ok(());
            }
            Granted::Databases(names) => {
                self.as_superuser("GRANT or REVOKE on a database")?;
                for name in names.iter().chain(names.is_empty().then_some(&own_database)) {
                    let (database, apply) = (self.database(name)?, apply.clone());
                    self.transaction.amend_database(&database, move |own| apply(&mut own.grants, AccountId::ADMIN));
                }
                return Ok(());
            }
        };
        for (id, name) in relations {
            self.as_owner(id, &name)?;
            let (latest, apply) = (self.transaction.latest(), apply.clone());
            let owner = latest.account(latest.details(id).owner);
            if owner.is_some_and(|owner| revoke && !owner.is_superuser && accounts.contains(&Some(owner.id))) {
                self.notice(format!("the owner of {name} keeps its privileges: use ALTER TABLE ... OWNER TO first"));
            }
            self.transaction.amend_details(id, move |details| apply(&mut details.grants, details.owner));
        }
        Ok(())
    }

    /// The id and the name of a table or view. It must still be the one that has the name, or a REVOKE would miss.
    pub(super) fn relation(&self, path: &Path) -> Result<(TableId, Name)> {
        let (id, name) = match self.object(path)? {
            Some(Object::View(view)) => (view.id, view.name),
            _ => self
                .bind(|binder| binder.stored_table(path).map(|view| (view.schema().id, view.schema().name.clone())))?,
        };
        let latest = self.transaction.latest();
        // Above READ COMMITTED, privileges that have changed since the snapshot are a conflict, as a row would be.
        let grants = |state: &Snapshot| state.without_own_changes().details(id).grants.clone();
        let conflicts =
            self.transaction.isolation() != Isolation::ReadCommitted && grants(&latest) != grants(&self.snapshot());
        if conflicts || id_of(find_relation(path, &latest, self.context)?) != Some(id) {
            return Err(StorageError::SchemaChanged(name).into());
        }
        Ok((id, name))
    }

    fn all_relations(&self) -> Result<Vec<(TableId, Name)>> {
        let (latest, mut relations) = (self.transaction.latest(), Vec::new());
        for object in latest.relations(self.context.database) {
            match object {
                Object::Table(id) => relations.push((*id, latest.table(*id)?.schema().name.clone())),
                Object::View(view) => relations.push((view.id, view.name.clone())),
                _ => {}
            }
        }
        Ok(relations)
    }

    /// A view reads as its owner, so giving one away could give away the new owner's privileges.
    pub(super) fn set_owner(&mut self, relation: TableId, name: &Ident) -> Result<()> {
        self.as_superuser("OWNER TO")?;
        let owner = self.account(Some(name))?;
        self.rely_on(Premise::Exists(owner.id, owner.name));
        self.transaction.amend_details(relation, move |details| {
            details.owner = owner.id;
            details.grants.retain(|(grantee, _)| *grantee != Some(owner.id));
        });
        Ok(())
    }
}
