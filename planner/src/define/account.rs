//! CREATE, ALTER and DROP USER.

use fmgate_storage::{Account, AccountId, Grants, Object, ObjectKey, View};

use super::{Definer, check_length};
use crate::error::{Result, SqlError, SqlState};
use crate::syntax::ast::{AccountOptions, Ident};

fn no_account(name: &Ident) -> SqlError {
    SqlState::UndefinedObject.error(format!("role \"{}\" does not exist", name.name)).at(name.at)
}

impl Definer<'_> {
    /// `None` is the connection's own.
    pub(super) fn account(&self, name: Option<&Ident>) -> Result<Account> {
        let Some(name) = name else { return self.allow(|access| Ok(access.account.clone())) };
        self.snapshot().accounts().find(|account| account.name == name.name).cloned().ok_or_else(|| no_account(name))
    }

    pub(super) async fn create_account(&mut self, name: &Ident, options: &AccountOptions) -> Result<()> {
        self.allow(|access| access.as_superuser("CREATE USER"))?;
        if self.account(Some(name)).is_ok() || name.name.is("public") {
            return Err(SqlState::DuplicateObject.error(format!("role \"{}\" already exists", name.name)).at(name.at));
        }
        let (id, name) = (AccountId(self.transaction.new_object_id().0), check_length(name)?);
        let account =
            Account { id, is_superuser: false, may_log_in: false, name, verifier: String::new(), settings: Vec::new() };
        self.put_account(account, options).await
    }

    pub(super) async fn alter_account(&mut self, name: Option<&Ident>, options: &AccountOptions) -> Result<()> {
        let account = self.account(name)?;
        if account.id != self.context.account || options.is_superuser.or(options.may_log_in).is_some() {
            self.allow(|access| access.as_superuser("this ALTER USER"))?;
        }
        if account.id == AccountId::ADMIN && options.is_superuser == Some(false) {
            return Err(SqlError::unsupported(format!("making \"{}\" an ordinary account", account.name))
                .hint("NOLOGIN keeps it out."));
        }
        self.put_account(account, options).await
    }

    async fn put_account(&mut self, mut account: Account, options: &AccountOptions) -> Result<()> {
        if let Some(password) = &options.password {
            let verifier = password.as_ref().map(|password| self.context.connection.server().verifier(password));
            account.verifier = verifier.transpose()?.unwrap_or_default();
        }
        account.is_superuser = options.is_superuser.unwrap_or(account.is_superuser);
        account.may_log_in = options.may_log_in.unwrap_or(account.may_log_in);
        Ok(self
            .transaction
            .put_object(ObjectKey::Account(account.name.clone()), Some(Object::Account(account)))
            .await?)
    }

    pub(super) async fn drop_accounts(&mut self, names: &[Ident], if_exists: bool) -> Result<()> {
        self.allow(|access| access.as_superuser("DROP USER"))?;
        for name in names {
            match self.account(Some(name)) {
                Ok(account) if [AccountId::ADMIN, self.context.account].contains(&account.id) => {
                    let message =
                        format!("role \"{}\" is the first or the current one, and cannot be dropped", account.name);
                    return Err(SqlState::ObjectInUse.error(message).at(name.at));
                }
                Ok(account) => self.drop_account(&account).await?,
                Err(missing) => self.skip_if(if_exists, missing)?,
            }
        }
        Ok(())
    }

    /// Its privileges go with it, and what it owns holds it back.
    async fn drop_account(&mut self, account: &Account) -> Result<()> {
        let (snapshot, revoke) =
            (self.snapshot(), |grants: &mut Grants| grants.retain(|(to, _)| *to != Some(account.id)));
        for database in snapshot.databases() {
            for object in snapshot.relations(database.id) {
                let (Object::Table(id) | Object::View(View { id, .. })) = object else { continue };
                if snapshot.details(*id).owner == account.id {
                    let message =
                        format!("role \"{}\" owns tables or views in database \"{}\"", account.name, database.name);
                    return Err(SqlState::DependentObjectsStillExist
                        .error(message)
                        .hint("Drop them, or use ALTER TABLE ... OWNER TO."));
                }
                self.change_details(*id, |details| revoke(&mut details.grants)).await?;
            }
            self.change_database(database, |database| {
                database.future_grants.remove(&account.id);
                database.future_grants.values_mut().chain([&mut database.grants]).for_each(revoke);
            })
            .await?;
        }
        Ok(self.transaction.put_object(ObjectKey::Account(account.name.clone()), None).await?)
    }
}
