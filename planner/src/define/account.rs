//! CREATE, ALTER and DROP USER.

use fmgate_storage::{Account, AccountId, Object, ObjectKey, Premise};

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
        self.transaction
            .latest()
            .accounts()
            .find(|account| account.name == name.name)
            .cloned()
            .ok_or_else(|| no_account(name))
    }

    pub(super) async fn create_account(&mut self, name: &Ident, options: &AccountOptions) -> Result<()> {
        self.as_superuser("CREATE USER")?;
        if self.account(Some(name)).is_ok() || name.name.is("public") {
            return Err(SqlState::DuplicateObject.error(format!("role \"{}\" already exists", name.name)).at(name.at));
        }
        let (id, name) = (AccountId(self.transaction.new_object_id().0), check_length(name)?);
        let mut account =
            Account { id, is_superuser: false, may_log_in: false, name, verifier: String::new(), settings: Vec::new() };
        self.edit_for(options)?(&mut account);
        let key = ObjectKey::Account(account.name.clone());
        Ok(self.transaction.put_object(key, Some(Object::Account(account))).await?)
    }

    pub(super) fn alter_account(&mut self, name: Option<&Ident>, options: &AccountOptions) -> Result<()> {
        let account = self.account(name)?;
        if account.id != self.context.account || options.is_superuser.or(options.may_log_in).is_some() {
            self.as_superuser("this ALTER USER")?;
        }
        if account.id == AccountId::ADMIN && options.is_superuser == Some(false) {
            return Err(SqlError::unsupported(format!("making \"{}\" an ordinary account", account.name))
                .hint("NOLOGIN keeps it out."));
        }
        // A change of one's own password that was left uncommitted must not undo a superuser's.
        if options.password.is_some()
            && account.id == self.context.account
            && let Some(committed) = self.transaction.latest().without_own_changes().account(account.id)
        {
            self.rely_on(Premise::HasVerifier(account.id, committed.verifier.clone()));
        }
        let edit = self.edit_for(options)?;
        self.transaction.amend_account(&account, edit);
        Ok(())
    }

    fn edit_for(&self, options: &AccountOptions) -> Result<impl Fn(&mut Account) + use<>> {
        let verifier = |password: &Option<String>| match password {
            Some(password) => self.context.connection.server().verifier(password),
            None => Ok(String::new()),
        };
        let verifier = options.password.as_ref().map(verifier).transpose()?;
        let AccountOptions { is_superuser, may_log_in, .. } = *options;
        Ok(move |account: &mut Account| {
            verifier.iter().for_each(|verifier| account.verifier.clone_from(verifier));
            account.is_superuser = is_superuser.unwrap_or(account.is_superuser);
            account.may_log_in = may_log_in.unwrap_or(account.may_log_in);
        })
    }

    /// Their privileges go with them, and what they own holds them back.
    pub(super) async fn drop_accounts(&mut self, names: &[Ident], if_exists: bool) -> Result<()> {
        self.as_superuser("DROP USER")?;
        for name in names {
            match self.account(Some(name)) {
                Ok(account) if [AccountId::ADMIN, self.context.account].contains(&account.id) => {
                    let message =
                        format!("role \"{}\" is the first or the current one, and cannot be dropped", account.name);
                    return Err(SqlState::ObjectInUse.error(message).at(name.at));
                }
                Ok(account) => self.transaction.drop_account(&account).await?,
                Err(missing) => self.skip_if(if_exists, missing)?,
            }
        }
        Ok(())
    }
}
