//! The four statements of a verification, each for a batch of calls. Their functions are in `migrations/`.
//!
//! Each array is read through a sub-select. That hides its length, or Postgres would plan the statement anew for every batch.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use sqlx::types::Json;
use uuid::Uuid;

use super::{
    Client, Lease, Pool, Result, Role, Versions,
    batch::{Batcher, Call},
};

pub struct Batchers {
    pub admit: Arc<Batcher<Admit>>,
    pub read: Arc<Batcher<Read>>,
    pub history: Arc<Batcher<History>>,
    pub commit: Arc<Batcher<Commit>>,
}

impl Batchers {
    pub fn new(pool: &Arc<Pool>) -> Self {
        Self {
            admit: Batcher::new(pool),
            read: Batcher::new(pool),
            history: Batcher::new(pool),
            commit: Batcher::new(pool),
        }
    }
}

fn column<'a, C, T>(calls: &'a [C], field: impl Fn(&'a C) -> T) -> Vec<T> {
    calls.iter().map(field).collect()
}

pub struct Admit {
    pub key_hash: Vec<u8>,
    /// The length of the window that the call is counted in, if it is counted.
    pub window_s: Option<f64>,
}

#[derive(Clone, sqlx::FromRow)]
pub struct Admitted {
    pub admin: Option<String>,
    pub client: Option<Json<Client>>,
    pub role: Option<Role>,
    pub attempts: Option<i32>,
    pub window_left_s: Option<f64>,
    pub model: String,
    pub master_key: Vec<u8>,
}

impl Call for Admit {
    type Answer = Admitted;

    fn row(&self) -> &[u8] {
        &self.key_hash
    }

    /// A key's calls are counted in one write, so a busy client does not queue for its own row.
    async fn send(db: &mut Lease, calls: &[Self], lock_timeout: &'static str) -> Result<Vec<Admitted>> {
        let keys: Vec<&[Self]> = calls.chunk_by(|a, b| a.key_hash == b.key_hash).collect();
        let attempts = |calls: &[Self]| calls.iter().filter(|call| call.window_s.is_some()).count() as i32;
        let select = sqlx::query_as(
            "SELECT answer.* FROM unnest((SELECT $2), (SELECT $3)) WITH ORDINALITY call(key, attempts, n),
             check_key(key, attempts, $4) answer WHERE (SELECT set_config('lock_timeout', $1, true)) <> '' ORDER BY n",
        );
        let select = select.bind(lock_timeout).bind(column(&keys, |calls| &calls[0].key_hash[..]));
        let totals: Vec<Admitted> = db
            .all(select.bind(column(&keys, |calls| attempts(calls))).bind(calls.iter().find_map(|call| call.window_s)))
            .await?;
        let mut answers = Vec::with_capacity(calls.len());
        for (calls, total) in keys.into_iter().zip(totals) {
            answers.extend(calls.iter().enumerate().map(|(at, call)| {
                let so_far = total.attempts.map(|all| all - attempts(&calls[at + 1..]));
                Admitted { attempts: call.window_s.and(so_far), ..total.clone() }
            }));
        }
        Ok(answers)
    }
}

pub struct Read {
    pub key_hash: [u8; 32],
    pub claim: Option<String>,
}

/// A row of `read_attempt`.
#[derive(sqlx::FromRow)]
pub struct Found {
    pub client: Option<Json<Client>>,
    pub client_version: Option<String>,
    #[sqlx(flatten)]
    pub versions: Versions,
    pub user_revision: Option<i64>,
    pub visible: Option<bool>,
    pub disabled: Option<bool>,
    pub template: Option<Vec<u8>>,
    pub sittings: Option<Vec<u8>>,
    pub failures: Option<i32>,
    pub faded: Option<i32>,
    pub wait_s: Option<f64>,
    pub read_at: DateTime<Utc>,
}

impl Call for Read {
    type Answer = Found;

    fn row(&self) -> &[u8] {
        &[]
    }

    async fn send(db: &mut Lease, calls: &[Self], _: &'static str) -> Result<Vec<Found>> {
        let select = sqlx::query_as(
            "SELECT answer.* FROM unnest((SELECT $1), (SELECT $2)) WITH ORDINALITY call(key, id, n),
             read_attempt(key, id) answer ORDER BY n",
        );
        db.all(select.bind(column(calls, |call| &call.key_hash[..])).bind(column(calls, |call| call.claim.as_deref())))
            .await
    }
}

pub struct History {
    pub user_id: String,
    pub after: i32,
}

impl Call for History {
    /// Each sealed fingerprint with its serial, in order.
    type Answer = Vec<(i32, Vec<u8>)>;

    fn row(&self) -> &[u8] {
        self.user_id.as_bytes()
    }

    async fn send(db: &mut Lease, calls: &[Self], _: &'static str) -> Result<Vec<Self::Answer>> {
        let select = sqlx::query_as(
            "SELECT n, serial, sealed FROM unnest((SELECT $1), (SELECT $2)) WITH ORDINALITY call(id, after, n),
             LATERAL (SELECT serial, sealed FROM fingerprints WHERE user_id = id AND serial > after ORDER BY serial) past",
        );
        let select = select.bind(column(calls, |call| &*call.user_id)).bind(column(calls, |call| call.after));
        let mut answers = vec![Vec::new(); calls.len()];
        for (call, serial, sealed) in db.all::<(i64, i32, Vec<u8>)>(select).await? {
            answers.get_mut(call as usize - 1).ok_or(sqlx::Error::RowNotFound)?.push((serial, sealed));
        }
        Ok(answers)
    }
}

/// The SQL type `verdict`.
#[derive(Default, sqlx::Type)]
#[sqlx(type_name = "verdict")]
pub struct Commit {
    pub action: String,
    pub outcome: String,
    pub reason: Option<String>,
    pub client_id: Option<String>,
    pub user_id: Option<String>,
    pub score: Option<f32>,
    pub threshold: Option<f32>,
    pub model: Option<String>,
    pub sensor: Option<String>,
    pub profile: Option<String>,
    pub request_id: Option<String>,
    pub detail: Option<serde_json::Value>,
    pub client_version: String,
    pub reader: Option<String>,
    pub reader_key: Option<Vec<u8>>,
    pub user_revision: Option<i64>,
    pub failures_before: Option<i32>,
    pub phantom: Option<bool>,
    pub failures: Option<i32>,
    pub faded: Option<i32>,
    pub lock_s: Option<f64>,
    pub attempt: Option<String>,
    pub probe: Option<Vec<u8>>,
    pub token: Option<Uuid>,
    pub expires: Option<DateTime<Utc>>,
    pub fingerprint_serial: Option<i32>,
    pub fingerprint: Option<Vec<u8>>,
    pub deadline: DateTime<Utc>,
}

impl Call for Commit {
    /// The result, and for a grant the id of the key to sign with.
    type Answer = (String, Option<String>);

    fn row(&self) -> &[u8] {
        self.user_id.as_deref().unwrap_or_default().as_bytes()
    }

    async fn send(db: &mut Lease, calls: &[Self], lock_timeout: &'static str) -> Result<Vec<Self::Answer>> {
        let select = sqlx::query_as(
            "SELECT answer.* FROM generate_subscripts((SELECT $2), 1) n, commit_verdict((SELECT $2)[n]) answer
             WHERE (SELECT set_config('lock_timeout', $1, true)) <> '' ORDER BY n",
        );
        db.all(select.bind(lock_timeout).bind(calls)).await
    }
}
