//! Reading the audit log.

use crate::{
    auth::{Admin, Result},
    store::{AuditEntry, AuditFilter, OutcomeCount, Store},
};

pub struct AuditLog {
    pub store: Store,
}

impl AuditLog {
    /// Newest first, from below the id `before`.
    pub async fn list(
        &self,
        _: &Admin,
        filter: &AuditFilter,
        before: Option<i64>,
        limit: i64,
    ) -> Result<Vec<AuditEntry>> {
        Ok(self.store.audit(filter, before, limit).await?)
    }

    pub async fn outcomes_of_the_last_day(&self, _: &Admin) -> Result<Vec<OutcomeCount>> {
        Ok(self.store.outcomes_by_hour(24).await?)
    }
}
