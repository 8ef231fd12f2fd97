//! Webhooks, and the queue of what is still to be sent to them. A trigger on the audit log fills that queue.

use chrono::{DateTime, Utc};
use serde::Serialize;
use utoipa::ToSchema;
use zeroize::Zeroizing;

use super::{AuditEntry, Event, Result, Store, vault::Row};

#[derive(Serialize, ToSchema, sqlx::FromRow)]
pub struct Webhook {
    pub id: String,
    pub url: String,
    pub events: Vec<String>,
    pub created_at: DateTime<Utc>,
    pub last_delivered_at: Option<DateTime<Utc>>,
    /// Since when every delivery has failed. Null if the last one arrived.
    pub failing_since: Option<DateTime<Utc>>,
    /// Why the last one failed.
    pub last_error: Option<String>,
    /// How many deliveries are still to be sent, counted up to 10,000.
    pub waiting: i64,
}

/// Where a webhook's deliveries go, and what signs them.
pub struct Receiver {
    pub id: String,
    pub url: String,
    pub secret: Zeroizing<Vec<u8>>,
}

#[derive(sqlx::FromRow)]
pub struct Delivery {
    pub event: String,
    #[sqlx(flatten)]
    pub row: AuditEntry,
}

impl Store {
    /// Returns false if there are `most` already.
    pub async fn create_webhook(&self, receiver: &Receiver, events: &[&str], most: i64, event: &Event) -> Result<bool> {
        let Receiver { id, url, secret } = receiver;
        let insert =
            sqlx::query("INSERT INTO webhooks SELECT $1, $2, $3, $4 WHERE (SELECT count(*) FROM webhooks) < $5");
        let sealed = self.vault.seal(Row("webhook", id, id), secret)?;
        let mut db = self.begin().await?;
        // The audit row comes first, so that a new webhook does not hear of its own making.
        db.record(event).await?;
        let is_made = db.execute(insert.bind(id).bind(url).bind(events).bind(sealed).bind(most)).await? > 0;
        if is_made {
            db.commit().await?;
        }
        Ok(is_made)
    }

    pub async fn webhooks(&self) -> Result<Vec<Webhook>> {
        let select = "SELECT *, (SELECT count(*) FROM (SELECT FROM webhook_deliveries WHERE webhook_id = id LIMIT 10000) d) AS waiting
            FROM webhooks ORDER BY created_at";
        self.lease().await?.all(sqlx::query_as(select)).await
    }

    /// Its deliveries go with the next sweep.
    pub async fn delete_webhook(&self, id: &str, event: &Event) -> Result<bool> {
        let mut db = self.begin().await?;
        let found = db.execute(sqlx::query("DELETE FROM webhooks WHERE id = $1").bind(id)).await? > 0;
        db.commit_if(found, event).await
    }

    pub async fn receiver(&self, id: &str) -> Result<Option<Receiver>> {
        let select = sqlx::query_as("SELECT url, sealed FROM webhooks WHERE id = $1").bind(id);
        let Some((url, sealed)) = self.lease().await?.optional(select).await? else { return Ok(None) };
        Ok(Some(Receiver { id: id.into(), url, secret: self.vault.open(Row("webhook", id, id), sealed)?.into() }))
    }

    pub async fn webhooks_with_deliveries_due(&self) -> Result<Vec<String>> {
        let select = "SELECT array(SELECT id FROM webhooks w WHERE (SELECT min(due_at) FROM webhook_deliveries WHERE webhook_id = w.id) <= now())";
        Ok(self.lease().await?.one::<(Vec<String>,)>(sqlx::query_as(select)).await?.0)
    }

    /// Takes deliveries that are due. No other replica takes them for `for_s`, after which they count as not sent.
    pub async fn take_deliveries(&self, webhook_id: &str, limit: i64, for_s: f64) -> Result<Vec<Delivery>> {
        let take = sqlx::query_as(
            "WITH due AS MATERIALIZED (
                 SELECT audit_id, event FROM webhook_deliveries WHERE webhook_id = $1 AND due_at <= now()
                 ORDER BY due_at LIMIT $2 FOR UPDATE SKIP LOCKED
             ), taken AS (
                 UPDATE webhook_deliveries SET due_at = now() + make_interval(secs => $3)
                 WHERE webhook_id = $1 AND (audit_id, event) IN (TABLE due) RETURNING audit_id, event
             )
             SELECT event, audit.* FROM taken JOIN audit ON id = audit_id ORDER BY id",
        );
        let taken: Vec<Delivery> = self.lease().await?.all(take.bind(webhook_id).bind(limit).bind(for_s)).await?;
        Ok(taken.into_iter().map(|Delivery { event, row }| Delivery { event, row: row.explained() }).collect())
    }

    /// Each comes with the seconds until its next try, or with `None` if it is done with.
    pub async fn settle_deliveries(&self, webhook_id: &str, deliveries: &[(&Delivery, Option<f64>)]) -> Result<()> {
        let settle = sqlx::query(
            "WITH tried AS (SELECT * FROM unnest($2, $3, $4) t(audit_id, event, wait_s)), done AS (
                 DELETE FROM webhook_deliveries d USING tried t
                 WHERE (d.webhook_id, d.audit_id, d.event) = ($1, t.audit_id, t.event) AND wait_s IS NULL
             )
             UPDATE webhook_deliveries d SET due_at = now() + make_interval(secs => wait_s) FROM tried t
             WHERE (d.webhook_id, d.audit_id, d.event) = ($1, t.audit_id, t.event) AND wait_s IS NOT NULL",
        );
        let (ids, events, waits): (Vec<i64>, Vec<&str>, Vec<Option<f64>>) =
            deliveries.iter().map(|(delivery, wait_s)| (delivery.row.id, &*delivery.event, *wait_s)).collect();
        self.lease().await?.execute(settle.bind(webhook_id).bind(ids).bind(events).bind(waits)).await.map(drop)
    }

    /// With no `error`, a delivery has just arrived.
    pub async fn note_delivery(&self, webhook_id: &str, error: Option<&str>) -> Result<()> {
        let update = sqlx::query(
            "UPDATE webhooks SET last_error = $2, failing_since = CASE WHEN $2 IS NOT NULL THEN coalesce(failing_since, now()) END,
                 last_delivered_at = CASE WHEN $2 IS NULL THEN now() ELSE last_delivered_at END WHERE id = $1",
        );
        self.lease().await?.execute(update.bind(webhook_id).bind(error)).await.map(drop)
    }
}
