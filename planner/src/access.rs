//! Who may do what. Binding a statement lists what it needs, and [`Access::check`] is the one place that decides.

use fmgate_storage::{Account, Database, Details, Name, Object, ObjectKey, Privilege, Snapshot, TableId};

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
                Ok(Self { snapshot, account, database })
            }
            _ => Err(denied("this connection's account or database has been dropped")),
        }
    }

    /// A relation that has been dropped since `seen` has the privileges that it had then.
    pub fn check(&self, needs: &[Need], seen: &Snapshot) -> Result<()> {
        self.on_database(Privilege::Connect)?;
        let details =
            |id| if self.snapshot.object(&ObjectKey::Details(id)).is_some() { self.snapshot } else { seen }.details(id);
        for Need { relation, name, noun, privilege, through } in needs {
            let owner_of = |view| self.snapshot.accounts().find(|account| account.id == details(view).owner);
            let account = through.map_or(Some(self.account), owner_of);
            if !account.is_some_and(|account| holds(account, details(*relation), *privilege)) {
                let hint = format!("It needs the {} privilege.", spelling(*privilege).0);
                return Err(denied(format!("permission denied for {noun} {name}")).hint(hint));
            }
        }
        Ok(())
    }

    pub fn on_database(&self, privilege: Privilege) -> Result<()> {
        match holds_on_database(self.account, self.database, privilege) {
            true => Ok(()),
            false => Err(denied(format!("permission denied for database {}", self.database.name))
                .hint(format!("It needs the {} privilege.", spelling(privilege).0))),
        }
    }

    pub fn as_owner(&self, relation: TableId, name: &Name) -> Result<()> {
        match owns(self.account, self.snapshot.details(relation)) {
            true => Ok(()),
            false => Err(denied(format!("must be owner of relation {name}"))),
        }
    }

    pub fn as_superuser(&self, action: &str) -> Result<()> {
        if self.account.is_superuser { Ok(()) } else { Err(denied(format!("must be superuser to run {action}"))) }
    }
}
