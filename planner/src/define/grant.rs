//! GRANT, REVOKE and OWNER TO.

use fmgate_storage::{AccountId, Grants, Object, TableId};

use super::Definer;
use crate::error::Result;
use crate::syntax::ast::{Grant, Granted, Ident};

impl Definer<'_> {
    pub(super) async fn grant(&mut self, grant: &Grant) -> Result<()> {
        let account = |name: &Option<Ident>| name.as_ref().map(|name| Ok(self.account(Some(name))?.id)).transpose();
        let accounts = grant.accounts.iter().map(account).collect::<Result<Vec<_>>>()?;
        // An owner has every privilege, and keeps it.
        let apply = |grants: &mut Grants, owner: AccountId| {
            for account in accounts.iter().filter(|account| **account != Some(owner)) {
                for entry in grant.privileges.iter().map(|privilege| (*account, *privilege)) {
                    _ = if grant.revoke { grants.remove(&entry) } else { grants.insert(entry) };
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
                    self.allow(|access| access.as_superuser("ALTER DEFAULT PRIVILEGES for another account"))?;
                }
                let database = self.database(&own_database)?;
                return self
                    .change_database(&database, |database| {
                        apply(database.future_grants.entry(creator).or_default(), creator)
                    })
                    .await;
            }
            Granted::Databases(names) => {
                self.allow(|access| access.as_superuser("GRANT or REVOKE on a database"))?;
                for name in names.iter().chain(names.is_empty().then_some(&own_database)) {
                    self.change_database(&self.database(name)?, |database| {
                        apply(&mut database.grants, AccountId::ADMIN)
                    })
                    .await?;
                }
                Vec::new()
            }
        };
        for (id, name) in relations {
            self.allow(|access| access.as_owner(id, &name))?;
            let snapshot = self.snapshot();
            let owner = snapshot.accounts().find(|account| account.id == snapshot.details(id).owner);
            if owner.is_some_and(|owner| grant.revoke && !owner.is_superuser && accounts.contains(&Some(owner.id))) {
                self.notice(format!("the owner of {name} keeps its privileges: use ALTER TABLE ... OWNER TO first"));
            }
            self.change_details(id, |details| apply(&mut details.grants, details.owner)).await?;
        }
        Ok(())
    }

    fn all_relations(&self) -> Result<Vec<(TableId, fmgate_storage::Name)>> {
        let (snapshot, mut relations) = (self.snapshot(), Vec::new());
        for object in snapshot.relations(self.context.database) {
            match object {
                Object::Table(id) => relations.push((*id, snapshot.table(*id)?.schema().name.clone())),
                Object::View(view) => relations.push((view.id, view.name.clone())),
                _ => {}
            }
        }
        Ok(relations)
    }

    /// A view reads as its owner, so giving one away could give away the new owner's privileges.
    pub(super) async fn set_owner(&mut self, relation: TableId, name: &Ident) -> Result<()> {
        self.allow(|access| access.as_superuser("OWNER TO"))?;
        let owner = self.account(Some(name))?.id;
        self.change_details(relation, |details| {
            details.owner = owner;
            details.grants.retain(|(grantee, _)| *grantee != Some(owner));
        })
        .await
    }
}
