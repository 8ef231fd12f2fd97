//! Reading the audit log.

use futures_util::{Stream, StreamExt, stream};
use serde_json::{Value, json};

use crate::{
    access::Admin,
    error::{Error, Result},
    store::{AuditEntry, AuditFilter, Fallbacks, OutcomeCount, Store},
};

const ROWS_A_QUERY: i64 = 2000;
const COLUMNS: [&str; 16] = [
    "id",
    "at",
    "action",
    "outcome",
    "reason",
    "explanation",
    "user_id",
    "client_id",
    "admin",
    "score",
    "threshold",
    "sensor",
    "model",
    "profile",
    "request_id",
    "detail",
];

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

    /// CSV, in pieces. The first is read before this returns, so that a search that fails gets an error and not half a file.
    pub async fn export(
        &self,
        admin: Admin,
        filter: AuditFilter,
    ) -> Result<impl Stream<Item = Result<Vec<u8>>> + use<>> {
        let first = self.list(&admin, &filter, None, ROWS_A_QUERY).await?;
        // Without the byte-order mark, Excel would read UTF-8 as a legacy code page.
        let header = format!("\u{feff}{}\n", COLUMNS.join(",")).into_bytes();
        let pages =
            stream::try_unfold((self.store.clone(), admin, filter, first), async |(store, admin, filter, page)| {
                let Some(last) = page.last() else { return Ok(None) };
                let is_full = page.len() as i64 == ROWS_A_QUERY;
                let next = if is_full { store.audit(&filter, Some(last.id), ROWS_A_QUERY).await? } else { Vec::new() };
                Ok(Some((csv_rows(&page)?, (store, admin, filter, next))))
            });
        Ok(stream::iter([Ok(header)]).chain(pages))
    }

    pub async fn frequent_fallbacks(&self, _: &Admin) -> Result<Vec<Fallbacks>> {
        Ok(self.store.frequent_fallbacks(30, 20).await?)
    }

    pub async fn outcomes_of_the_last_day(&self, _: &Admin) -> Result<Vec<OutcomeCount>> {
        Ok(self.store.outcomes_by_hour(24).await?)
    }
}

fn csv_rows(entries: &[AuditEntry]) -> Result<Vec<u8>> {
    let cell = |value: &Value| match value {
        Value::Null => String::new(),
        // A spreadsheet would run such a cell as a formula.
        Value::String(text) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => format!("'{text}"),
        Value::String(text) => text.clone(),
        Value::Number(number) if number.is_f64() => format!("{:.4}", number.as_f64().unwrap_or_default()),
        other => other.to_string(),
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    for entry in entries.iter().map(|entry| json!(entry)) {
        writer.write_record(COLUMNS.map(|column| cell(&entry[column]))).map_err(Error::internal)?;
    }
    writer.into_inner().map_err(|error| Error::internal(error.into_error()))
}
