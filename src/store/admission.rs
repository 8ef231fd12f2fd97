//! Who holds a key, and the count of a client's calls.

use sqlx::types::Json;

use super::{
    Client, Lease, Result, Role, Store, StoreError,
    batch::{Call, column},
};
use crate::formats::LeadSet;

pub enum Holder {
    Admin(String, Role),
    /// With the leads of its sensor.
    Client(Client, LeadSet),
}

pub struct Admission {
    pub holder: Option<Holder>,
    /// For a call that was counted: its number in the client's window, and the seconds until that ends.
    pub count: Option<(i32, f64)>,
    pub model: String,
}

impl Store {
    /// With `window_s`, a client's call is counted in a window of that length.
    pub async fn check_key(&self, key_hash: &[u8; 32], window_s: Option<f64>) -> Result<Admission> {
        super::shares::note_key(*key_hash);
        let ask = || self.ask(&self.batchers.key_checks, CheckKey { key_hash: key_hash.into(), window_s });
        // Every request begins here, so this is where a dropped connection shows. Asking twice is harmless.
        let answer = match ask().await {
            Err(StoreError::Database(_)) => ask().await?,
            answer => answer?,
        };
        self.vault.seal_under(&answer.master_key)?;
        Ok(Admission {
            holder: answer
                .client
                .map(|client| Holder::Client(client.0, LeadSet::with_count(answer.leads.unwrap_or(1))))
                .or(answer.admin.zip(answer.role).map(|(name, role)| Holder::Admin(name, role))),
            count: answer.attempts.zip(answer.window_left_s),
            model: answer.model,
        })
    }
}

pub struct CheckKey {
    key_hash: Vec<u8>,
    /// The length of the window that the call is counted in, if it is counted.
    window_s: Option<f64>,
}

#[derive(Clone, sqlx::FromRow)]
pub struct KeyRow {
    admin: Option<String>,
    client: Option<Json<Client>>,
    leads: Option<i32>,
    role: Option<Role>,
    attempts: Option<i32>,
    window_left_s: Option<f64>,
    model: String,
    master_key: Vec<u8>,
}

impl Call for CheckKey {
    type Answer = KeyRow;

    fn row(&self) -> &[u8] {
        &self.key_hash
    }

    /// A key's calls are counted in one write, so a busy client does not queue for its own row.
    async fn send(db: &mut Lease, calls: &[Self], lock_timeout: &'static str) -> Result<Vec<KeyRow>> {
        let keys: Vec<&[Self]> = calls.chunk_by(|a, b| a.key_hash == b.key_hash).collect();
        let attempts = |calls: &[Self]| calls.iter().filter(|call| call.window_s.is_some()).count() as i32;
        let select = sqlx::query_as(
            "SELECT answer.*, (SELECT leads FROM sensors WHERE id = answer.client->>'sensor')
             FROM unnest((SELECT $2), (SELECT $3)) WITH ORDINALITY call(key, attempts, n),
             check_key(key, attempts, $4) answer WHERE (SELECT set_config('lock_timeout', $1, true)) <> '' ORDER BY n",
        );
        let select = select.bind(lock_timeout).bind(column(&keys, |calls| &calls[0].key_hash[..]));
        let totals: Vec<KeyRow> = db
            .all(select.bind(column(&keys, |calls| attempts(calls))).bind(calls.iter().find_map(|call| call.window_s)))
            .await?;
        let mut answers = Vec::with_capacity(calls.len());
        for (calls, total) in keys.into_iter().zip(totals) {
            answers.extend(calls.iter().enumerate().map(|(at, call)| {
                let so_far = total.attempts.map(|all| all - attempts(&calls[at + 1..]));
                KeyRow { attempts: call.window_s.and(so_far), ..total.clone() }
            }));
        }
        Ok(answers)
    }
}
