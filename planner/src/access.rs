//! Who may do what. Binding a statement lists what it needs, and [`Access::check`] is the one place that decides.

use fmgate_storage::{
    Account, Database, Details, Error as StorageError, Name, Object, ObjectKey, Premise, Privilege, Snapshot, TableId,
    View,
};

use crate::context::Context;
use crate::error::{Result, SqlError, SqlState};

pub(crate) const TABLE_PRIVILEGES: &[Privilege] = &[
    Privilege::Insert,
    Privilege::Select,
    Privilege::Update,
    Privilege::Delete,
    Privilege::Truncate,
    Privilege::References,
    Privilege::Trigger,
];
pub(crate) const DATABASE_PRIVILEGES: &[Privilege] = &[Privilege::Create, Privilege::Connect];

/// The option of CREATE VIEW. It is kept among the settings of the view's query.
pub(crate) const SECURITY_BARRIER: &str = "security_barrier";

pub(crate) fn is_security_barrier(view: &View) -> bool {
    view.query.settings.iter().any(|(name, _)| name == SECURITY_BARRIER)
}

/// Its word in SQL, and its letter in an access list.
pub(crate) fn spelling(privilege: Privilege) -> (&'static str, char) {
    match privilege {
        Privilege::Insert => ("INSERT", 'a'),
        Privilege::Select => ("SELECT", 'r'),
        Privilege::Update => ("UPDATE", 'w'),
        Privilege::Delete => ("DELETE", 'd'),
        Privilege::Truncate => ("TRUNCATE", 'D'),
        Privilege::References => ("REFERENCES", 'x'),
        Privilege::Trigger => ("TRIGGER", 't'),
        Privilege::Create => ("CREATE", 'C'),
        Privilege::Connect => ("CONNECT", 'c'),
    }
}

fn is_granted(account: &Account, grants: &fmgate_storage::Grants, privilege: Privilege) -> bool {
    [Some(account.id), None].into_iter().any(|grantee| grants.contains(&(grantee, privilege)))
}

pub(crate) fn owns(account: &Account, relation: &Details) -> bool {
    account.is_superuser || relation.owner == account.id
}

pub(crate) fn holds(account: &Account, relation: &Details, privilege: Privilege) -> bool {
    owns(account, relation) || is_granted(account, &relation.grants, privilege)
}

/// Whether an account may connect to a database, or create tables and views in it.
pub fn holds_on_database(account: &Account, database: &Database, privilege: Privilege) -> bool {
    account.is_superuser || is_granted(account, &database.grants, privilege)
}

pub(crate) fn denied(message: impl Into<String>) -> SqlError {
    SqlState::InsufficientPrivilege.error(message).fm(9)
}

/// A privilege that a statement needs.
#[derive(Debug, Clone)]
pub(crate) struct Need {
    pub relation: TableId,
    pub name: Name,
    /// "table" or "view".
    pub noun: &'static str,
    pub privilege: Privilege,
    /// The view that names the relation. Its owner needs the privilege, and not the statement's account.
    pub through: Option<TableId>,
}

/// A connection's account and database, as a snapshot has them.
pub(crate) struct Access<'a> {
    snapshot: &'a Snapshot,
    pub account: &'a Account,
    pub database: &'a Database,
}

impl<'a> Access<'a> {
    pub fn of(snapshot: &'a Snapshot, context: &Context) -> Result<Self> {
        let account = snapshot.object(&ObjectKey::Account(context.user.clone()));
        let database = snapshot.object(&ObjectKey::Database(context.database_name.clone()));
        match (account, database) {
            (Some(Object::Account(account)), Some(Object::Database(database)))
                if (account.id, database.id) == (context.account, context.database) =>
            {
                // What the transaction has granted itself, or put in a view, must not outlast its right to do so.
                snapshot.check_premises()?;
                Ok(Self { snapshot, account, database })
            }
            _ => Err(denied("this connection's account or database has been dropped")),
        }
    }

    /// Judges a statement that reads `seen` by these privileges, which are the newest.
    pub fn check(&self, needs: &[Need], seen: &Snapshot) -> Result<()> {
        self.on_database(Privilege::Connect)?;
        for need in needs {
            let Need { relation, name, noun, privilege, .. } = need;
            if !self.holder(need, seen).is_some_and(|holder| holds(holder, self.details(*relation, seen), *privilege)) {
                let hint = format!("It needs the {} privilege.", spelling(*privilege).0);
                return Err(denied(format!("permission denied for {noun} {name}")).hint(hint));
            }
        }
        if self.snapshot.has_newer_catalog(seen) { self.check_nothing_was_hidden(needs, seen) } else { Ok(()) }
    }

    /// A relation that has been dropped since `seen` has the privileges that it had then.
    pub fn details<'s>(&'s self, relation: TableId, seen: &'s Snapshot) -> &'s Details {
        if self.snapshot.object(&ObjectKey::Details(relation)).is_some() { self.snapshot } else { seen }
            .details(relation)
    }

    fn holder(&self, need: &Need, seen: &Snapshot) -> Option<&'a Account> {
        need.through.map_or(Some(self.account), |view| self.snapshot.account(self.details(view, seen).owner))
    }

    /// A privilege is given on a relation as it then is, so it must not open what an older snapshot still has of it.
    fn check_nothing_was_hidden(&self, needs: &[Need], seen: &Snapshot) -> Result<()> {
        let then = seen.without_own_changes();
        let database = ObjectKey::Database(self.database.name.clone());
        let was_shut_out = self.snapshot.has_revoked_since(&then, self.account.id, &database);
        let is_new = |need: &Need| was_shut_out && !self.account.is_superuser || !self.was_met_throughout(need, &then);
        let has_new = needs.iter().any(is_new);
        for need in needs {
            let key = ObjectKey::Relation(self.database.id, need.name.clone());
            let is_hidden = match (seen.object(&key), self.snapshot.object(&key)) {
                (Some(Object::View(old)), now) if old.id == need.relation => {
                    let is_same =
                        matches!(now, Some(Object::View(now)) if (now.id, &now.query) == (old.id, &old.query));
                    // Replacing a view is how rows are taken from its readers.
                    !is_same && (has_new || !owns(self.account, self.details(old.id, seen)))
                }
                _ => {
                    (is_new(need) || has_new && need.through.is_some())
                        && self.snapshot.has_discarded_since(&then, need.relation)
                }
            };
            if is_hidden {
                let error = SqlError::from(StorageError::SchemaChanged(need.name.clone()));
                return Err(error.hint("This transaction may not read it as it was. Start a new one."));
            }
        }
        Ok(())
    }

    fn was_met_throughout(&self, need: &Need, then: &Snapshot) -> bool {
        let id = need.through.map_or(self.account.id, |view| then.details(view).owner);
        let Some(holder) = then.account(id) else { return false };
        let has_kept = |object| !self.snapshot.has_revoked_since(then, id, &object);
        holds(holder, then.details(need.relation), need.privilege)
            && has_kept(ObjectKey::Account(holder.name.clone()))
            && (holder.is_superuser || has_kept(ObjectKey::Details(need.relation)))
            && need.through.is_none_or(|view| self.details(view, then).owner == id)
    }

    pub fn on_database(&self, privilege: Privilege) -> Result<()> {
        match holds_on_database(self.account, self.database, privilege) {
            true => Ok(()),
            false => Err(denied(format!("permission denied for database {}", self.database.name))
                .hint(format!("It needs the {} privilege.", spelling(privilege).0))),
        }
    }

    /// Gives what must still hold when the change is committed.
    pub fn as_owner(&self, relation: TableId, name: &Name) -> Result<Premise> {
        match self.account.id {
            id if self.snapshot.details(relation).owner == id => Ok(Premise::Owns(id, relation)),
            id if self.account.is_superuser => Ok(Premise::IsSuperuser(id)),
            _ => Err(denied(format!("must be owner of relation {name}"))),
        }
    }

    pub fn as_superuser(&self, action: &str) -> Result<Premise> {
        let premise = self.account.is_superuser.then_some(Premise::IsSuperuser(self.account.id));
        premise.ok_or_else(|| denied(format!("must be superuser to run {action}")))
    }
}
