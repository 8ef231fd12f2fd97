//! Users.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Event, Lease, Result, SEARCH_LIMIT, Store};
use crate::validity::Validity;

#[derive(Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct User {
    #[schema(example = "u-1042")]
    pub id: String,
    pub name: Option<String>,
    pub groups: Vec<String>,
    pub disabled: bool,
    /// Before this time the user counts as disabled. Null is no limit.
    pub valid_from: Option<DateTime<Utc>>,
    /// From this time on the user counts as disabled, and no token of theirs outlasts it. Null is no limit.
    pub valid_until: Option<DateTime<Utc>>,
    pub created_at: DateTime<Utc>,
    /// How many recordings are enrolled.
    pub recordings: i64,
    /// On how many days (UTC) they were recorded. Two or more cut false rejects.
    pub enrolment_days: i64,
    /// The sensors that they are enrolled with.
    pub sensors: Vec<String>,
    /// How many enabled clients can know them: it sees their group, they are enrolled with its sensor, and they have a
    /// PIN if it always asks for one. Null while the site has no enabled client.
    pub doors: Option<i64>,
    /// How many sittings the server has learnt from attempts.
    pub learnt: i64,
    pub has_pin: bool,
    /// Failed attempts in a row.
    pub failures: i32,
    /// PINs in a row that did not get them in.
    pub pin_failures: i32,
    pub locked: bool,
    /// When the lock ends. Null if there is none, or if only an admin can end it.
    pub locked_until: Option<DateTime<Utc>>,
}

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct UserFilter {
    /// Part of an id or a name, in either case.
    pub search: Option<String>,
    pub group: Option<String>,
    #[param(inline)]
    pub state: Option<UserState>,
}

/// `refused` is a user whose last attempt failed, even if it was then confirmed. `no_door` is one who is enrolled, but
/// whom no client can know. `ready` is one who is enrolled on two days, can be known, and is neither locked nor disabled.
/// A user outside their validity counts as `disabled`.
#[derive(Clone, Copy, Deserialize, ToSchema, sqlx::Type, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
#[serde(rename_all = "snake_case")]
#[sqlx(type_name = "text", rename_all = "snake_case")]
pub enum UserState {
    Ready,
    NeedsSecondDay,
    NotEnrolled,
    NoDoor,
    Refused,
    Locked,
    Disabled,
}

#[derive(Serialize, ToSchema, sqlx::FromRow)]
pub struct Group {
    #[schema(example = "staff")]
    pub name: String,
    pub users: i64,
}

#[derive(Serialize, ToSchema, sqlx::FromRow)]
pub struct LiveToken {
    jti: uuid::Uuid,
    client_id: String,
    expires_at: DateTime<Utc>,
}

#[derive(Serialize)]
pub struct UserChange {
    #[serde(skip)]
    pub name: Option<Option<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub groups: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub disabled: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub valid_from: Option<Option<DateTime<Utc>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub valid_until: Option<Option<DateTime<Utc>>>,
}

macro_rules! select_users {
    ($rest:literal) => {
        concat!(
            "SELECT u.*, r.*, k.has_pin, d.doors, l.failures, l.pin_failures, coalesce(l.locked_until > now(), false) AS locked,
                CASE WHEN l.locked_until > now() AND isfinite(l.locked_until) THEN l.locked_until END AS locked_until
             FROM users u LEFT JOIN lockouts e ON e.user_id = u.id AND NOT e.phantom LEFT JOIN pin_lockouts p ON p.user_id = u.id AND NOT p.phantom,
             LATERAL (SELECT coalesce(e.failures, 0) AS failures, coalesce(p.failures, 0) AS pin_failures,
                             greatest(e.locked_until, p.locked_until) AS locked_until) l,
             LATERAL (SELECT count(*) FILTER (WHERE NOT learnt) AS recordings, count(*) FILTER (WHERE learnt) AS learnt,
                             count(DISTINCT (coalesce(recorded_at, created_at) AT TIME ZONE 'UTC')::date) FILTER (WHERE NOT learnt) AS enrolment_days,
                             coalesce(array_agg(DISTINCT sensor), '{}') AS sensors
                      FROM recordings WHERE user_id = u.id) r,
             LATERAL (SELECT EXISTS (SELECT FROM pins WHERE user_id = u.id) AS has_pin) k,
             LATERAL (SELECT sum((c.sensor = ANY (r.sensors) AND (c.group IS NULL OR c.group = ANY (u.groups))
                                  AND (c.pin <> 'always' OR k.has_pin))::int) AS doors
                      FROM clients c WHERE NOT c.disabled) d,
             LATERAL (SELECT u.disabled OR (u.valid_from > now() OR u.valid_until <= now()) IS TRUE AS is_off) o ",
            $rest
        )
    };
}

impl Lease {
    async fn user(&mut self, id: &str) -> Result<Option<User>> {
        self.optional(sqlx::query_as(select_users!("WHERE u.id = $1")).bind(id)).await
    }

    /// Keeps out other changes to the user, and tokens for them, until the commit. Returns their revision.
    pub(super) async fn lock_user(&mut self, id: &str) -> Result<Option<i64>> {
        let row: Option<(i64,)> =
            self.optional(sqlx::query_as("SELECT revision FROM users WHERE id = $1 FOR UPDATE").bind(id)).await?;
        Ok(row.map(|row| row.0))
    }

    /// Tells every replica that a user has changed, and returns the active model.
    /// It holds up all other such changes until the commit, so it comes last.
    pub(super) async fn publish(&mut self, id: &str) -> Result<String> {
        let update = "WITH s AS (UPDATE state SET revision = revision + 1 RETURNING revision, model)
            UPDATE users SET revision = s.revision FROM s WHERE id = $1 RETURNING s.model";
        Ok(self.one::<(String,)>(sqlx::query_as(update).bind(id)).await?.0)
    }
}

impl Store {
    /// `None` if the id is taken.
    pub async fn create_user(
        &self,
        id: &str,
        name: Option<&str>,
        groups: &[String],
        validity: Validity,
        event: &Event,
    ) -> Result<Option<User>> {
        let mut db = self.begin().await?;
        let insert = sqlx::query(
            "INSERT INTO users (id, name, groups, valid_from, valid_until) VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING",
        );
        let insert = insert.bind(id).bind(name).bind(groups).bind(validity.valid_from).bind(validity.valid_until);
        let made = db.execute(insert).await? > 0;
        let user = db.user(id).await?.filter(|_| made);
        db.commit_if(made, event).await?;
        Ok(user)
    }

    pub async fn user(&self, id: &str) -> Result<Option<User>> {
        self.lease().await?.user(id).await
    }

    pub async fn users(&self, filter: &UserFilter, after: &str, limit: i64) -> Result<Vec<User>> {
        let select = sqlx::query_as(select_users!(
            r#"WHERE u.id > $1 AND ($2::text IS NULL OR $2 = ANY (u.groups))
               AND ($3::text IS NULL OR strpos(lower(concat(u.id, ' ', u.name) COLLATE "default"), lower($3)) > 0)
               AND CASE $5::text
                   WHEN 'disabled' THEN o.is_off
                   WHEN 'locked' THEN l.locked_until > now()
                   WHEN 'refused' THEN l.failures + l.pin_failures > 0 OR 'attempt.confirm' = (
                       SELECT action FROM audit WHERE user_id = u.id AND at >= u.created_at
                           AND action IN ('verify', 'identify', 'attempt.confirm') ORDER BY id DESC LIMIT 1)
                   WHEN 'no_door' THEN r.recordings > 0 AND d.doors = 0
                   WHEN 'not_enrolled' THEN r.recordings = 0
                   WHEN 'needs_second_day' THEN r.enrolment_days = 1
                   WHEN 'ready' THEN r.enrolment_days > 1 AND d.doors IS DISTINCT FROM 0 AND NOT o.is_off AND (l.locked_until > now()) IS NOT TRUE
                   ELSE true
               END
               ORDER BY u.id LIMIT $4"#
        ));
        // Planned afresh each time, since the best plan depends on which filters are set.
        let select = select.persistent(false).bind(after).bind(&filter.group).bind(&filter.search).bind(limit);
        self.pool.lease(self.lane, self.patience.max(SEARCH_LIMIT)).await?.all(select.bind(filter.state)).await
    }

    /// The groups that users or clients name, the largest first.
    pub async fn groups(&self, limit: i64) -> Result<Vec<Group>> {
        let select = sqlx::query_as(
            r#"SELECT name, count(DISTINCT id) AS users FROM (
                   SELECT unnest(groups) AS name, id FROM users
                   UNION ALL SELECT "group", NULL FROM clients WHERE "group" IS NOT NULL
               ) named GROUP BY name ORDER BY users DESC, name LIMIT $1"#,
        );
        self.pool.lease(self.lane, SEARCH_LIMIT).await?.all(select.bind(limit)).await
    }

    /// Those of these groups that no user is in.
    pub async fn empty_groups(&self, names: &[String]) -> Result<Vec<String>> {
        let select = "SELECT name FROM unnest($1) named(name) WHERE NOT EXISTS (SELECT FROM users WHERE named.name = ANY (groups))";
        let rows: Vec<(String,)> =
            self.pool.lease(self.lane, SEARCH_LIMIT).await?.all(sqlx::query_as(select).bind(names)).await?;
        Ok(rows.into_iter().map(|row| row.0).collect())
    }

    pub async fn update_user(&self, id: &str, change: &UserChange, event: &Event) -> Result<Option<User>> {
        let mut db = self.begin().await?;
        if db.lock_user(id).await?.is_some() {
            let update = sqlx::query(
                "WITH ended AS (DELETE FROM tokens WHERE user_id = $1 AND ($5 OR $7 > now() OR $9 < expires_at))
                 UPDATE users SET name = CASE WHEN $2 THEN $3 ELSE name END, groups = coalesce($4, groups),
                     disabled = coalesce($5, disabled), valid_from = CASE WHEN $6 THEN $7 ELSE valid_from END,
                     valid_until = CASE WHEN $8 THEN $9 ELSE valid_until END
                 WHERE id = $1",
            );
            let update = update.bind(id).bind(change.name.is_some()).bind(change.name.clone().flatten());
            let update = update.bind(&change.groups).bind(change.disabled);
            let update = update.bind(change.valid_from.is_some()).bind(change.valid_from.flatten());
            db.execute(update.bind(change.valid_until.is_some()).bind(change.valid_until.flatten())).await?;
            db.publish(id).await?;
        }
        let user = db.user(id).await?;
        db.commit_if(user.is_some(), event).await?;
        Ok(user)
    }

    pub async fn delete_user(&self, id: &str, event: &Event) -> Result<bool> {
        let mut db = self.begin().await?;
        let found = db.lock_user(id).await?.is_some();
        if found {
            db.publish(id).await?;
            let delete = "WITH ended AS (DELETE FROM tokens WHERE user_id = $1),
                unlocked AS (DELETE FROM lockouts WHERE user_id = $1),
                gone AS (DELETE FROM users WHERE id = $1 RETURNING revision, number)
                INSERT INTO removed_users SELECT * FROM gone";
            db.execute(sqlx::query(delete).bind(id)).await?;
        }
        db.commit_if(found, event).await
    }

    pub async fn unlock_user(&self, id: &str, event: &Event) -> Result<bool> {
        let mut db = self.begin().await?;
        let found = db.lock_user(id).await?.is_some();
        for delete in
            ["DELETE FROM lockouts WHERE user_id = $1 AND $2", "DELETE FROM pin_lockouts WHERE user_id = $1 AND $2"]
        {
            db.execute(sqlx::query(delete).bind(id).bind(found)).await?;
        }
        db.commit_if(found, event).await
    }

    pub async fn tokens_of(&self, id: &str) -> Result<Vec<LiveToken>> {
        let select = sqlx::query_as(
            "SELECT id AS jti, client_id, expires_at FROM tokens WHERE user_id = $1 AND expires_at > now() ORDER BY id",
        );
        self.lease().await?.all(select.bind(id)).await
    }
}
