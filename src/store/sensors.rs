//! Sensors, and their profiles under each model.

use std::collections::{BTreeMap, HashMap};

use chrono::{DateTime, Utc};

use super::{Event, Lease, Result, Store, vault::Row};
use crate::formats::LeadSet;

/// What the database has in force. A replica brings its memory up to this before it decides.
#[derive(Clone, sqlx::FromRow)]
pub struct Versions {
    pub model: String,
    /// Changes with a restart, a failover or a restore of Postgres.
    pub epoch: i64,
    /// Counts the changes to users.
    pub revision: i64,
    /// The id of the profile of the sensor that was asked about.
    pub profile: Option<String>,
}

pub struct StoredProfile {
    pub id: String,
    pub fitted_at: DateTime<Utc>,
    /// An error if it does not decrypt.
    pub bytes: Result<Vec<u8>>,
}

/// The sensors that have more than one lead, each with its clients.
pub struct SensorLeads(HashMap<String, (LeadSet, Vec<String>)>);

impl SensorLeads {
    pub fn of_sensor(&self, id: &str) -> LeadSet {
        self.0.get(id).map(|(leads, _)| *leads).unwrap_or_default()
    }

    pub fn of_client(&self, id: &str) -> LeadSet {
        self.0
            .values()
            .find(|(_, clients)| clients.iter().any(|client| client == id))
            .map(|(leads, _)| *leads)
            .unwrap_or_default()
    }
}

pub enum LeadsOutcome {
    NewSensor,
    KnownSensor,
    /// Nothing was changed.
    HasOtherRecordings,
}

impl Lease {
    /// Whether it is new.
    pub(super) async fn name_sensor(&mut self, id: &str) -> Result<bool> {
        Ok(self.execute(sqlx::query("INSERT INTO sensors VALUES ($1) ON CONFLICT DO NOTHING").bind(id)).await? > 0)
    }
}

impl Store {
    pub async fn versions(&self, sensor: &str) -> Result<Versions> {
        let select = sqlx::query_as(
            "SELECT s.model, database_epoch() AS epoch, s.revision, p.id AS profile
             FROM state s LEFT JOIN profiles p ON p.sensor = $1 AND p.model = s.model",
        );
        self.lease().await?.one(select.bind(sensor)).await
    }

    /// By each one's id, the id of its profile under the active model.
    pub async fn sensors(&self) -> Result<BTreeMap<String, Option<String>>> {
        let select = "SELECT n.id, p.id FROM sensors n CROSS JOIN state s
            LEFT JOIN profiles p ON p.sensor = n.id AND p.model = s.model ORDER BY n.id";
        Ok(self.lease().await?.all(sqlx::query_as(select)).await?.into_iter().collect())
    }

    /// The sensors of the enabled clients, the commonest first.
    pub async fn door_sensors(&self) -> Result<Vec<String>> {
        let select = "SELECT array(SELECT sensor FROM clients WHERE NOT disabled GROUP BY sensor ORDER BY count(*) DESC, sensor)";
        Ok(self.lease().await?.one::<(Vec<String>,)>(sqlx::query_as(select)).await?.0)
    }

    pub async fn last_enrolled_sensor(&self) -> Result<Option<String>> {
        // The ids are in order of time.
        let select = "SELECT (SELECT sensor FROM recordings WHERE NOT learnt ORDER BY id DESC LIMIT 1)";
        Ok(self.lease().await?.one::<(Option<String>,)>(sqlx::query_as(select)).await?.0)
    }

    pub async fn sensor_leads(&self) -> Result<SensorLeads> {
        let select =
            "SELECT id, leads, array(SELECT id FROM clients WHERE sensor = sensors.id) FROM sensors WHERE leads > 1";
        let rows: Vec<(String, _, _)> = self.lease().await?.all(sqlx::query_as(select)).await?;
        Ok(SensorLeads(
            rows.into_iter().map(|(id, leads, clients)| (id, (LeadSet::with_count(leads), clients))).collect(),
        ))
    }

    /// A change of leads drops the sensor's profiles, which were measured on the old ones.
    pub async fn set_leads(&self, id: &str, leads: LeadSet, event: &Event) -> Result<LeadsOutcome> {
        let mut db = self.begin().await?;
        let is_new = db.name_sensor(id).await?;
        let (before,): (i32,) =
            db.one(sqlx::query_as("SELECT leads FROM sensors WHERE id = $1 FOR UPDATE").bind(id)).await?;
        if before != leads as i32 {
            if db.execute(sqlx::query("SELECT FROM recordings WHERE sensor = $1 LIMIT 1").bind(id)).await? > 0 {
                return db.commit().await.map(|()| LeadsOutcome::HasOtherRecordings);
            }
            db.execute(sqlx::query("UPDATE sensors SET leads = $2 WHERE id = $1").bind(id).bind(leads as i32)).await?;
            db.execute(sqlx::query("DELETE FROM profiles WHERE sensor = $1").bind(id)).await?;
        }
        db.record(event).await?;
        db.commit().await?;
        Ok(if is_new { LeadsOutcome::NewSensor } else { LeadsOutcome::KnownSensor })
    }

    /// The sensor and the model of each.
    pub async fn profiles_of_other_models(&self) -> Result<Vec<(String, String)>> {
        self.lease()
            .await?
            .all(sqlx::query_as("SELECT sensor, model FROM profiles WHERE model <> (SELECT model FROM state)"))
            .await
    }

    pub async fn has_sensor(&self, id: &str) -> Result<bool> {
        Ok(self.lease().await?.execute(sqlx::query("SELECT FROM sensors WHERE id = $1").bind(id)).await? > 0)
    }

    pub async fn profile(&self, sensor: &str, model: &str) -> Result<Option<StoredProfile>> {
        let select = sqlx::query_as("SELECT id, fitted_at, sealed FROM profiles WHERE sensor = $1 AND model = $2");
        let row = self.lease().await?.optional(select.bind(sensor).bind(model)).await?;
        Ok(row.map(|(id, fitted_at, sealed)| StoredProfile {
            id,
            fitted_at,
            bytes: self.vault.open(Row("profile", sensor, model), sealed),
        }))
    }

    /// Puts a profile in force and says when, unless the one in force is no longer `replaced`.
    pub async fn put_profile(
        &self,
        [sensor, model, id]: [&str; 3],
        replaced: Option<&str>,
        profile: &[u8],
        event: Option<&Event>,
    ) -> Result<Option<DateTime<Utc>>> {
        let sealed = self.vault.seal(Row("profile", sensor, model), profile)?;
        let mut db = self.begin().await?;
        db.name_sensor(sensor).await?;
        let upsert = sqlx::query_as(
            "INSERT INTO profiles AS p (sensor, model, id, sealed, fitted_by_release_3) VALUES ($1, $2, $3, $4, $3)
             ON CONFLICT (sensor, model) DO UPDATE SET id = $3, sealed = $4, fitted_at = now(), fitted_by_release_3 = $3 WHERE p.id = $5
             RETURNING fitted_at",
        );
        let written: Option<(DateTime<Utc>,)> =
            db.optional(upsert.bind(sensor).bind(model).bind(id).bind(sealed).bind(replaced)).await?;
        if let Some(event) = event.filter(|_| written.is_some()) {
            db.record(event).await?;
        }
        db.commit().await?;
        Ok(written.map(|row| row.0))
    }
}
