//! What the database holds that an attempt is judged by.

use std::time::Instant;

use chrono::{DateTime, Utc};
use sqlx::types::Json;

use super::{
    Client, LatestFingerprints, Lease, Result, Store, StoredTemplates, Versions,
    batch::{Call, column},
};

/// A client's `identify_failures` counts in windows of this length.
pub(super) const IDENTIFY_WINDOW_S: f64 = 60.0;

/// All that an attempt is judged by, read at one moment.
pub struct Snapshot {
    /// As it is now, which may not be as it was when the request began.
    pub client: Client,
    pub(super) client_version: String,
    /// By Postgres's clock, and a moment later by ours.
    pub(super) read_at: (DateTime<Utc>, Instant),
    pub versions: Versions,
    /// The claimed user, if there is one with that id.
    pub user: Option<ClaimedUser>,
    /// The claimed id's failures; for an identification, the client's in this minute.
    pub failures: Failures,
}

pub struct ClaimedUser {
    pub revision: i64,
    /// Whether they are in the client's group.
    pub visible: bool,
    pub disabled: bool,
    pub templates: StoredTemplates,
    pub fingerprints: LatestFingerprints,
}

#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub struct Failures {
    pub count: i32,
    /// How many of them are old enough not to lengthen a lock.
    pub faded: i32,
    /// Until the lock or the minute ends: infinite if it never does, and negative for the time since it did.
    pub wait_s: f64,
}

impl Store {
    /// `None` if no enabled client has this key any longer.
    pub async fn snapshot(&self, key_hash: [u8; 32], claim: Option<&str>) -> Result<Option<Snapshot>> {
        let found = self.ask(&self.batchers.snapshots, ReadSnapshot { key_hash, claim: claim.map(Into::into) }).await?;
        let Some((client, client_version)) =
            found.client.filter(|client| !client.settings.disabled).zip(found.client_version)
        else {
            return Ok(None);
        };
        let user = claim.zip(found.user_revision).map(|(user_id, revision)| ClaimedUser {
            revision,
            visible: found.visible == Some(true),
            disabled: found.disabled != Some(false),
            templates: self.open_templates(user_id, &found.versions.model, found.sittings, found.template),
            fingerprints: LatestFingerprints::unpack(found.fingerprints),
        });
        let failures = Failures {
            count: found.failures.unwrap_or(0),
            faded: found.faded.unwrap_or(0),
            wait_s: found.wait_s.unwrap_or(0.0),
        };
        Ok(Some(Snapshot {
            client: client.0,
            client_version,
            read_at: (found.read_at, Instant::now()),
            versions: found.versions,
            user,
            failures,
        }))
    }
}

pub struct ReadSnapshot {
    key_hash: [u8; 32],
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
    template: Option<Vec<u8>>,
    sittings: Option<Vec<u8>>,
    failures: Option<i32>,
    faded: Option<i32>,
    wait_s: Option<f64>,
    read_at: DateTime<Utc>,
    fingerprints: Vec<Vec<u8>>,
}

impl Call for ReadSnapshot {
    type Answer = SnapshotRow;

    fn row(&self) -> &[u8] {
        &[]
    }

    async fn send(db: &mut Lease, calls: &[Self], _: &'static str) -> Result<Vec<SnapshotRow>> {
        let select = sqlx::query_as(
            "SELECT answer.*, ARRAY(
                 SELECT int4send(serial) || CASE WHEN octet_length(sealed) <= 4096 THEN sealed ELSE '' END
                 FROM fingerprints WHERE user_id = id ORDER BY serial DESC LIMIT 2) AS fingerprints
             FROM unnest((SELECT $1), (SELECT $2)) WITH ORDINALITY call(key, id, n), read_standing(key, id, $3) answer ORDER BY n",
        );
        let select =
            select.bind(column(calls, |call| &call.key_hash[..])).bind(column(calls, |call| call.claim.as_deref()));
        db.all(select.bind(IDENTIFY_WINDOW_S)).await
    }
}
