//! CREATE and DROP DATABASE.

use fmgate_storage::{Database, DatabaseId, Object, ObjectKey};

use super::{Definer, check_length};
use crate::error::{Result, SqlState};
use crate::syntax::ast::Ident;

impl Definer<'_> {
    pub(super) fn database(&self, name: &Ident) -> Result<Database> {
        let missing =
            || SqlState::InvalidCatalogName.error(format!("database \"{}\" does not exist", name.name)).at(name.at);
        self.transaction.latest().databases().find(|database| database.name == name.name).cloned().ok_or_else(missing)
    }

    pub(super) async fn create_database(&mut self, name: &Ident) -> Result<()> {
        self.as_superuser("CREATE DATABASE")?;
        if self.database(name).is_ok() {
            return Err(SqlState::DuplicateDatabase
                .error(format!("database \"{}\" already exists", name.name))
                .at(name.at));
        }
        let database = Database::new(DatabaseId(self.transaction.new_object_id().0), check_length(name)?);
        Ok(self
            .transaction
            .put_object(ObjectKey::Database(database.name.clone()), Some(Object::Database(database)))
            .await?)
    }

    pub(super) async fn drop_database(&mut self, name: &Ident, if_exists: bool) -> Result<()> {
        self.as_superuser("DROP DATABASE")?;
        let database = match self.database(name) {
            Ok(database) if database.id == self.context.database => {
                return Err(SqlState::ObjectInUse.error("cannot drop the currently open database"));
            }
            Ok(database) => database,
            Err(missing) => return self.skip_if(if_exists, missing),
        };
        // A connection that has just said goodbye gets a moment to end.
        let is_in_use =
            || self.context.connection.server().activity().iter().any(|other| other.database == database.id);
        for _ in (0..20).take_while(|_| is_in_use()) {
            tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        }
        if is_in_use() {
            return Err(
                SqlState::ObjectInUse.error(format!("database \"{}\" is being accessed by other users", database.name))
            );
        }
        self.transaction.drop_relations(database.id).await?;
        Ok(self.transaction.put_object(ObjectKey::Database(database.name), None).await?)
    }
}
