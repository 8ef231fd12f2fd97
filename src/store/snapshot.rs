//! What the database holds that an attempt is judged by.

use std::time::Instant;

use chrono::{DateTime, Utc};
use sqlx::types::Json;

use super::{
    Client, LatestFingerprints, Lease, Result, Store, StoredTemplates, Versions,
    batch::{Call, column},
    vault::Row,
};
use crate::validity::Validity;

/// A client's `identify_failures` counts in windows of this length.
pub(super) const IDENTIFY_WINDOW_S: f64 = 60.0;

/// The client and the versions in force, read at one moment.
pub struct Snapshot {
    /// As it is now, which may not be as it was when the request began.
    pub client: Client,
    pub(super) client_version: String,
    /// By Postgres's clock.
    pub(super) read_at: DateTime<Utc>,
    pub(super) arrived: Instant,
    pub versions: Versions,
}

/// What is held under one user's id, which may be nobody's.
pub struct Account {
    pub id: String,
    /// `None` if there is no such user.
    pub revision: Option<i64>,
    /// Whether there is one, in the client's group.
    pub is_visible: bool,
    /// By an admin, or by being outside their validity.
    pub is_disabled: bool,
    pub validity: Validity,
    pub templates: StoredTemplates,
    pub fingerprints: LatestFingerprints,
    pub failures: Failures,
    pub pin_failures: Failures,
    /// `None` if they have no PIN, or it does not decrypt.
    pub pin_hash: Option<Vec<u8>>,
}

#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub struct Failures {
    pub count: i32,
    /// How many of them are old enough not to lengthen a lock.
    pub faded: i32,
    /// Until the lock or the minute ends: infinite if it never does, and negative for the time since it did.
    pub wait_s: f64,
}

impl Failures {
    /// `None` for a lock that never ends.
    pub(super) fn lock_s(self) -> Option<f64> {
        Some(self.wait_s).filter(|wait_s| wait_s.is_finite())
    }
}

impl Store {
    /// `None` if no enabled client has this key any longer. With no claim, the account holds only the client's
    /// failed identifications.
    pub async fn snapshot(&self, key_hash: [u8; 32], claim: Option<&str>) -> Result<Option<(Snapshot, Account)>> {
        let call = ReadSnapshot { key_hash: Some(key_hash), claim: claim.map(Into::into) };
        let mut row = self.ask(&self.batchers.snapshots, call).await?;
        // A stream may have been admitted minutes ago, under another master key.
        self.vault.seal_under(&row.master_key)?;
        let client = row.client.take().filter(|client| !client.settings.disabled).zip(row.client_version.take());
        Ok(client.map(|(Json(client), client_version)| {
            let (read_at, versions) = (row.read_at, row.versions.clone());
            (
                Snapshot { client, client_version, read_at, arrived: Instant::now(), versions },
                self.account(claim.unwrap_or_default().into(), row),
            )
        }))
    }

    /// As the client with this key sees them. With no key, every user is visible.
    pub async fn accounts(&self, key_hash: Option<[u8; 32]>, ids: Vec<String>) -> Result<Vec<Account>> {
        let calls: Vec<_> = ids.iter().map(|id| ReadSnapshot { key_hash, claim: Some(id.clone()) }).collect();
        let rows = ReadSnapshot::send(&mut self.lease().await?, &calls, "").await?;
        Ok(ids.into_iter().zip(rows).map(|(id, row)| self.account(id, row)).collect())
    }

    fn account(&self, id: String, row: SnapshotRow) -> Account {
        Account {
            revision: row.user_revision,
            is_visible: row.visible == Some(true),
            is_disabled: row.disabled != Some(false) || !row.validity.covers(row.read_at),
            validity: row.validity,
            templates: self.open_templates(&id, &row.versions.model, row.sittings, row.template),
            fingerprints: LatestFingerprints::unpack(row.fingerprints),
            failures: Failures {
                count: row.failures.unwrap_or(0),
                faded: row.faded.unwrap_or(0),
                wait_s: row.wait_s.unwrap_or(0.0),
            },
            pin_failures: Failures { count: row.pin_failures, faded: row.pin_faded, wait_s: row.pin_wait_s },
            pin_hash: row.pin.and_then(|sealed| self.vault.open(Row("pin", &id, &id), sealed).ok()),
            id,
        }
    }
}

pub struct ReadSnapshot {
    key_hash: Option<[u8; 32]>,
    claim: Option<String>,
}

#[derive(sqlx::FromRow)]
pub struct SnapshotRow {
    client: Option<Json<Client>>,
    client_version: Option<String>,
    #[sqlx(flatten)]
    versions: Versions,
    user_revision: Option<i64>,
    visible: Option<bool>,
    disabled: Option<bool>,
    #[sqlx(flatten)]
    validity: Validity,
    template: Option<Vec<u8>>,
    sittings: Option<Vec<u8>>,
    failures: Option<i32>,
    faded: Option<i32>,
    wait_s: Option<f64>,
    read_at: DateTime<Utc>,
    fingerprints: Vec<Vec<u8>>,
    pin: Option<Vec<u8>>,
    pin_failures: i32,
    pin_faded: i32,
    pin_wait_s: f64,
    master_key: Vec<u8>,
}

impl Call for ReadSnapshot {
    type Answer = SnapshotRow;

    fn row(&self) -> &[u8] {
        &[]
    }

    async fn send(db: &mut Lease, calls: &[Self], _: &'static str) -> Result<Vec<SnapshotRow>> {
        let select = sqlx::query_as(
            "SELECT answer.*, u.valid_from, u.valid_until, (SELECT master_key FROM state), ARRAY(
                 SELECT int4send(serial) || CASE WHEN octet_length(sealed) <= 4096 THEN sealed ELSE '' END
                 FROM fingerprints WHERE user_id = id ORDER BY serial DESC LIMIT 2) AS fingerprints,
                 (SELECT sealed FROM pins WHERE user_id = id) AS pin, coalesce(p.failures, 0) AS pin_failures, coalesce(p.faded, 0) AS pin_faded,
                 coalesce(date_part('epoch', p.locked_until) - date_part('epoch', answer.read_at), 0) AS pin_wait_s
             FROM unnest((SELECT $1), (SELECT $2)) WITH ORDINALITY call(key, id, n), read_standing(key, id, $3) answer
             LEFT JOIN LATERAL (SELECT * FROM pin_lockouts WHERE user_id = id AND phantom = (answer.visible IS NOT TRUE) LIMIT 1) p ON true
             LEFT JOIN LATERAL (SELECT valid_from, valid_until FROM users WHERE users.id = call.id LIMIT 1) u ON true
             ORDER BY n",
        );
        let select = select
            .bind(column(calls, |call| call.key_hash.as_ref().map(|hash| &hash[..])))
            .bind(column(calls, |call| call.claim.as_deref()));
        db.all(select.bind(IDENTIFY_WINDOW_S)).await
    }
}
