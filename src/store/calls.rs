//! The four statements of a verification, each for a batch of calls. Their functions are in `migrations/`.
//!
//! Each array is read through a sub-select. That hides its length, or Postgres would plan the statement anew for every batch.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use sqlx::types::Json;
use uuid::Uuid;

use super::{
    Client, Lease, Pool, Result,
    batch::{Batcher, Call},
};

pub struct Batchers {
    pub admit: Arc<Batcher<Admit>>,
    pub reserve: Arc<Batcher<Reserve>>,
    pub history: Arc<Batcher<History>>,
    pub commit: Arc<Batcher<Commit>>,
}

impl Batchers {
    pub fn new(pool: &Arc<Pool>) -> Self {
        Self {
            admit: Batcher::new(pool),
            reserve: Batcher::new(pool),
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
    pub counted: bool,
}

#[derive(Clone, sqlx::FromRow)]
pub struct Admitted {
    pub admin: Option<String>,
    pub client: Option<Json<Client>>,
    pub excess: Option<i32>,
    pub retry_after: Option<i32>,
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
        let attempts = |calls: &[Self]| calls.iter().filter(|call| call.counted).count() as i32;
        let select = sqlx::query_as(
            "SELECT answer.* FROM unnest((SELECT $2), (SELECT $3)) WITH ORDINALITY call(key, attempts, n),
             admit(key, attempts) answer WHERE (SELECT set_config('lock_timeout', $1, true)) <> '' ORDER BY n",
        );
        let select = select.bind(lock_timeout).bind(column(&keys, |calls| &calls[0].key_hash[..]));
        let totals: Vec<Admitted> = db.all(select.bind(column(&keys, |calls| attempts(calls)))).await?;
        let mut answers = Vec::with_capacity(calls.len());
        for (calls, total) in keys.into_iter().zip(totals) {
            answers.extend(calls.iter().enumerate().map(|(at, call)| {
                let excess = total.excess.map(|excess| excess - attempts(&calls[at + 1..]));
                Admitted { excess: excess.filter(|excess| call.counted && *excess > 0), ..total.clone() }
            }));
        }
        Ok(answers)
    }
}

pub struct Reserve {
    pub user_id: String,
    pub group: Option<String>,
    pub model: String,
}

#[derive(sqlx::FromRow)]
pub struct Claim {
    /// Set when the id is locked; nothing was reserved.
    pub retry_after: Option<i32>,
    /// Why this id cannot be admitted, whatever the recording.
    pub barred: Option<String>,
    pub revision: Option<i64>,
    pub template: Option<Vec<u8>>,
    /// The active model. If it is not the one that was asked about, nothing was reserved.
    pub model: String,
}

impl Call for Reserve {
    type Answer = Claim;

    fn row(&self) -> &[u8] {
        self.user_id.as_bytes()
    }

    async fn send(db: &mut Lease, calls: &[Self], lock_timeout: &'static str) -> Result<Vec<Claim>> {
        let select = sqlx::query_as(
            "SELECT answer.* FROM unnest((SELECT $2), (SELECT $3), (SELECT $4)) WITH ORDINALITY call(id, within, asked, n),
             reserve_claim(id, within, asked) answer WHERE (SELECT set_config('lock_timeout', $1, true)) <> '' ORDER BY n",
        );
        let select = select
            .bind(lock_timeout)
            .bind(column(calls, |call| &*call.user_id))
            .bind(column(calls, |call| call.group.as_deref()))
            .bind(column(calls, |call| &*call.model));
        db.all(select).await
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

pub struct Commit {
    pub key_hash: Vec<u8>,
    pub user_id: String,
    pub revision: i64,
    pub budget_since: Option<DateTime<Utc>>,
    pub serial: i32,
    pub sealed: Vec<u8>,
    pub token_id: Uuid,
    pub expires: DateTime<Utc>,
    pub score: Option<f32>,
    pub threshold: Option<f32>,
    pub model: Option<String>,
    pub request_id: Option<String>,
}

impl Call for Commit {
    /// The outcome, and the id of the key to sign with.
    type Answer = (String, Option<String>);

    fn row(&self) -> &[u8] {
        self.user_id.as_bytes()
    }

    async fn send(db: &mut Lease, calls: &[Self], lock_timeout: &'static str) -> Result<Vec<Self::Answer>> {
        let select = sqlx::query_as(
            "SELECT answer.* FROM unnest(
                 (SELECT $2), (SELECT $3), (SELECT $4), (SELECT $5), (SELECT $6), (SELECT $7),
                 (SELECT $8), (SELECT $9), (SELECT $10), (SELECT $11), (SELECT $12), (SELECT $13)
             ) WITH ORDINALITY call(key, id, revision, since, serial, sealed, token, expires, score, threshold, model, request, n),
             grant_token(key, id, revision, since, serial, sealed, token, expires, score, threshold, model, request) answer
             WHERE (SELECT set_config('lock_timeout', $1, true)) <> '' ORDER BY n",
        );
        let select = select
            .bind(lock_timeout)
            .bind(column(calls, |call| &call.key_hash[..]))
            .bind(column(calls, |call| &*call.user_id))
            .bind(column(calls, |call| call.revision))
            .bind(column(calls, |call| call.budget_since))
            .bind(column(calls, |call| call.serial))
            .bind(column(calls, |call| &call.sealed[..]))
            .bind(column(calls, |call| call.token_id))
            .bind(column(calls, |call| call.expires))
            .bind(column(calls, |call| call.score))
            .bind(column(calls, |call| call.threshold))
            .bind(column(calls, |call| call.model.as_deref()))
            .bind(column(calls, |call| call.request_id.as_deref()));
        db.all(select).await
    }
}
