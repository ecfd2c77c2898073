//! SET, RESET and SHOW, and the settings that an account or a database starts its connections with.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringViewArray};
use fmgate_planner::syntax::ast::{SettingsOwner, TransactionModes};
use fmgate_planner::values::parse_bool;
use fmgate_planner::{OutputColumn, Result, SqlState, Type};
use fmgate_storage::{Object, ObjectKey, Premise};

use super::settings::{invalid_value, is_custom, unrecognized};
use super::transaction::isolation_named;
use super::{Cursor, Reply, Session, Settings};

pub(super) fn show_columns(name: Option<&str>) -> Result<Vec<OutputColumn>> {
    let labels = name
        .map_or(Ok(vec!["name".into(), "setting".into()]), |name| Settings::spelling(name).map(|label| vec![label]))?;
    Ok(labels.into_iter().map(|label| OutputColumn { name: label.into(), ty: Type::Text, origin: None }).collect())
}

impl Session {
    pub(super) fn setting_value(&self, name: &str) -> Result<String> {
        let default_level = self.settings().get("default_transaction_isolation");
        Ok(match &*Settings::spelling(name)? {
            "transaction_isolation" => self.transaction.as_ref().map_or(default_level, |open| open.isolation),
            "transaction_read_only" => {
                if self.is_read_only() {
                    "on"
                } else {
                    "off"
                }
            }
            name if is_custom(name) => {
                self.settings().custom(name).or_else(|| self.initial.custom(name)).ok_or_else(|| unrecognized(name))?
            }
            name => self.settings().get(name),
        }
        .to_owned())
    }

    pub(super) fn set_command(&mut self, name: &str, value: Option<&str>, local: bool) -> Result<Reply> {
        if local && !self.is_in_block() {
            self.warn(SqlState::NoActiveTransaction, "SET LOCAL can only be used in transaction blocks");
        }
        self.set(name, value, local).map(|()| Reply::done("SET"))
    }

    /// What a statement's `set_config` asks for.
    pub(super) fn set_all(&mut self, settings: &[(String, String, bool)]) -> Result<()> {
        settings.iter().try_for_each(|(name, value, is_local)| self.set(name, Some(value), *is_local))
    }

    /// A `value` of `None` is the one that the connection started with.
    pub(super) fn set(&mut self, name: &str, value: Option<&str>, local: bool) -> Result<()> {
        let name = &*Settings::spelling(name)?;
        if is_custom(name) {
            // As in PostgreSQL, it stays known, with an empty value, after RESET or a rollback.
            if self.initial.custom(name).is_none() {
                self.initial.set(name, "")?;
            }
        } else if let Some(mode) = name.strip_prefix("transaction_") {
            let value = value.unwrap_or_else(|| self.settings().get(&format!("default_{name}")));
            let (isolation, read_only) =
                if mode == "isolation" { (isolation_named(value), None) } else { (None, parse_bool(value)) };
            if isolation.is_none() && read_only.is_none() {
                return Err(invalid_value(name, value));
            }
            return self.set_modes(TransactionModes { isolation, read_only });
        }
        let value = value.unwrap_or_else(|| self.initial.get(name));
        self.variables.settings.set(name, value)?;
        if local { Ok(()) } else { self.variables.lasting.set(name, value) }
    }

    pub(super) fn reset(&mut self, name: Option<&str>) -> Result<()> {
        if let Some(name) = name {
            return self.set(name, None, false);
        }
        (self.variables.settings, self.variables.lasting) = (self.initial.clone(), self.initial.clone());
        Ok(())
    }

    pub(super) fn show(&self, name: Option<&str>) -> Result<Reply> {
        let names: Vec<_> = name.map_or_else(|| Settings::names().collect(), |name| vec![name]);
        let values = names.iter().map(|name| self.setting_value(name)).collect::<Result<Vec<_>>>()?;
        let mut arrays: Vec<(&str, ArrayRef)> = vec![("setting", Arc::new(StringViewArray::from(values)))];
        if name.is_none() {
            arrays.insert(0, ("name", Arc::new(StringViewArray::from(names))));
        }
        let rows = Cursor::of_batches(show_columns(name)?, vec![RecordBatch::try_from_iter(arrays)?]);
        Ok(Reply { rows: Some(rows), ..Reply::done("SHOW") })
    }

    /// ALTER USER or ALTER DATABASE, with SET or RESET. It takes effect in later connections.
    pub(super) async fn set_default(
        &mut self,
        owner: &SettingsOwner,
        name: Option<&str>,
        value: Option<&str>,
    ) -> Result<Reply> {
        let (key, verb, noun, missing) = match owner {
            SettingsOwner::Database(name) => {
                (ObjectKey::Database(name.name.clone()), "ALTER DATABASE", "database", SqlState::InvalidCatalogName)
            }
            SettingsOwner::Account(name) => {
                let name = name.as_ref().map_or(&self.user, |name| &name.name);
                (ObjectKey::Account(name.clone()), "ALTER ROLE", "role", SqlState::UndefinedObject)
            }
        };
        let is_own =
            matches!(self.preview()?.object(&key), Some(Object::Account(account)) if account.id == self.account);
        if !is_own {
            self.require_superuser(verb)?;
        }
        if self.is_read_only() {
            return Err(
                SqlState::ReadOnlyTransaction.error(format!("cannot execute {verb} in a read-only transaction"))
            );
        }
        let name = name.map(Settings::spelling).transpose()?;
        let name = name.as_deref();
        let (storage, timeout) = (self.storage(), self.settings().timeout("lock_timeout"));
        let mut storage = storage.lock().await;
        let (name, value) = (name.map(str::to_owned), value.map(str::to_owned));
        let edit = move |settings: &mut Vec<(String, String)>| {
            settings.retain(|(known, _)| name.as_ref().is_some_and(|name| known != name));
            settings.extend(name.clone().zip(value.clone()));
        };
        // They are tried together, so that what is stored cannot stop a login by its size.
        let check = |stored: &[(String, String)]| {
            let (mut stored, mut tried) = (stored.to_vec(), self.instance.settings.clone());
            edit(&mut stored);
            stored.iter().try_for_each(|(name, value)| tried.set(name, value))
        };
        match storage.start_statement(timeout).latest().object(&key) {
            Some(Object::Database(database)) => {
                check(&database.settings)?;
                storage.amend_database(database, move |own| edit(&mut own.settings))
            }
            Some(Object::Account(account)) if !is_own || account.id == self.account => {
                check(&account.settings)?;
                storage.amend_account(account, move |own| edit(&mut own.settings))
            }
            _ => return Err(missing.error(format!("{noun} \"{}\" does not exist", key.name()))),
        }
        if !is_own {
            storage.rely_on(Premise::IsSuperuser(self.account));
        }
        storage.finish_statement().await?;
        Ok(Reply::done(verb))
    }
}
