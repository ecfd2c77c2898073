//! The passwords that are set on the server's own machine: the first, and one that has been lost.

use std::error::Error;
use std::path::Path;

use fmgate_storage::{Account, AccountId, Database, DatabaseId, Isolation, Object, ObjectKey, Options, Store};

use crate::password;

pub const DATABASE: &str = "fmgate";
pub const ADMIN: &str = "admin";
pub const PASSWORD_VARIABLE: &str = "FMGATE_ADMIN_PASSWORD";

pub struct FirstStart {
    pub database: Database,
    pub account: Account,
    pub password: String,
    pub is_generated: bool,
}

/// The password, and whether it is generated.
fn new_password() -> Result<(String, bool), String> {
    match std::env::var(PASSWORD_VARIABLE) {
        Ok(password) if !password.is_empty() => Ok((password, false)),
        Err(std::env::VarError::NotPresent) => Ok((password::generate(), true)),
        _ => Err(format!("{PASSWORD_VARIABLE} must be non-empty text; unset it to have a password generated")),
    }
}

/// Creates the database and the account in a new data folder.
pub async fn first_start(store: &Store) -> Result<Option<FirstStart>, Box<dyn Error>> {
    if !store.snapshot().is_empty() {
        return Ok(None);
    }
    let (password, is_generated) = new_password()?;
    let (database, verifier) = (Database::new(DatabaseId::FIRST, DATABASE.into()), password::verifier(&password));
    let account = Account {
        id: AccountId::ADMIN,
        is_superuser: true,
        may_log_in: true,
        name: ADMIN.into(),
        verifier,
        settings: Vec::new(),
    };
    let mut transaction = store.begin(Isolation::ReadCommitted);
    transaction
        .put_object(ObjectKey::Database(database.name.clone()), Some(Object::Database(database.clone())))
        .await?;
    transaction.put_object(ObjectKey::Account(account.name.clone()), Some(Object::Account(account.clone()))).await?;
    transaction.commit().await?;
    Ok(Some(FirstStart { database, account, password, is_generated }))
}

pub async fn reset_password(data: &Path, name: &str) -> Result<(), Box<dyn Error>> {
    let store = Store::open_existing(data, Options::default())?;
    let account = store.snapshot().accounts().find(|account| account.name.is(name)).cloned();
    let (account, (password, is_generated)) =
        (account.ok_or_else(|| format!("there is no account \"{name}\""))?, new_password()?);
    let account = Account { verifier: password::verifier(&password), may_log_in: true, ..account };
    let mut transaction = store.begin(Isolation::ReadCommitted);
    transaction.put_object(ObjectKey::Account(account.name.clone()), Some(Object::Account(account))).await?;
    transaction.commit().await?;
    let shown = if is_generated { password } else { format!("that of {PASSWORD_VARIABLE}") };
    println!("The password of \"{name}\" is now {shown}");
    Ok(())
}
