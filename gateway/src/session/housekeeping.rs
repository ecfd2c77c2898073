//! DISCARD, CHECKPOINT, VACUUM and ANALYZE, and the end of temporary tables.

use std::sync::Arc;

use fmgate_planner::syntax::ast::Path;
use fmgate_planner::{Globals, Result, SqlError, SqlState};
use fmgate_storage::{DatabaseId, Isolation, ObjectKey, Store};

use super::{Reply, Session, Status};

/// Drops all relations under an id, in a transaction of its own.
pub async fn drop_temporary_tables(store: &Store, holder: DatabaseId) -> Result<()> {
    if store.snapshot().relations(holder).is_empty() {
        return Ok(());
    }
    let mut transaction = store.begin(Isolation::ReadCommitted);
    transaction.start_statement(None);
    transaction.drop_relations(holder).await?;
    Ok(transaction.commit().await?)
}

impl Session {
    pub(super) fn temporary(&self) -> DatabaseId {
        DatabaseId::temporary(self.process_id)
    }

    /// Rolls back, and drops the temporary tables. If that fails, the next start drops them.
    pub async fn close(self) {
        let (instance, holder) = (Arc::clone(&self.instance), self.temporary());
        drop(self);
        if let Err(error) = drop_temporary_tables(&instance.store, holder).await {
            tracing::warn!(%error, "could not drop a connection's temporary tables");
        }
    }

    pub(super) async fn discard_temporary(&mut self) -> Result<()> {
        let storage = self.storage();
        let mut transaction = storage.lock().await;
        if !transaction.preview().relations(self.temporary()).is_empty() {
            transaction.start_statement(None);
            transaction.drop_relations(self.temporary()).await?;
        }
        Ok(())
    }

    pub(super) async fn discard_all(&mut self) -> Result<Reply> {
        if self.status() != Status::Idle {
            return Err(SqlState::ActiveTransaction.error("DISCARD ALL cannot run inside a transaction block"));
        }
        self.discard_temporary().await?;
        self.statements.clear();
        self.close_cursor(None)?;
        self.variables.globals = Globals::default();
        self.reset(None).map(|()| Reply::done("DISCARD ALL"))
    }

    pub(super) async fn upkeep(&mut self, verb: &'static str, tables: &[Path]) -> Result<Reply> {
        let snapshot = self.preview()?;
        let exists = |path: &&Path| {
            [self.database.id, self.temporary()]
                .into_iter()
                .any(|id| snapshot.object(&ObjectKey::Relation(id, path.last.name.clone())).is_some())
        };
        if let Some(path) = tables.iter().find(|path| !exists(path)) {
            return Err(SqlState::UndefinedTable.error(format!("relation \"{path}\" does not exist")).at(path.at()));
        } else if verb == "CHECKPOINT" {
            self.require_superuser(verb)?;
        }
        // It would keep the files that are to be freed.
        drop(snapshot);
        // Other accounts' VACUUM is an ordinary checkpoint, since it would rewrite tables that are not theirs.
        let (instance, is_thorough) =
            (Arc::clone(&self.instance), verb == "VACUUM" && self.require_superuser(verb).is_ok());
        let work = move || if is_thorough { instance.store.vacuum() } else { instance.store.checkpoint() };
        tokio::task::spawn_blocking(work).await.map_err(SqlError::internal)??;
        Ok(Reply::done(verb))
    }

    pub(super) fn require_superuser(&self, action: &str) -> Result<()> {
        match self
            .instance
            .store
            .snapshot()
            .accounts()
            .any(|account| account.id == self.account && account.is_superuser)
        {
            true => Ok(()),
            false => Err(SqlState::InsufficientPrivilege.error(format!("must be superuser to run {action}")).fm(9)),
        }
    }
}
