//! Users.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Event, Lease, Result, SEARCH_LIMIT, Store};

#[derive(Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct User {
    #[schema(example = "u-1042")]
    pub id: String,
    pub name: Option<String>,
    pub groups: Vec<String>,
    pub disabled: bool,
    pub created_at: DateTime<Utc>,
    /// How many recordings are enrolled.
    pub recordings: i64,
    /// On how many days (UTC) they were recorded. Two or more cut false rejects.
    pub enrolment_days: i64,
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

/// `refused` is a user whose last attempt failed. `ready` is one who is enrolled on two days, and is neither locked nor disabled.
#[derive(Clone, Copy, Deserialize, ToSchema, sqlx::Type, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
#[serde(rename_all = "snake_case")]
#[sqlx(type_name = "text", rename_all = "snake_case")]
pub enum UserState {
    Ready,
    NeedsSecondDay,
    NotEnrolled,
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
}

macro_rules! select_users {
    ($rest:literal) => {
        concat!(
            "SELECT u.*, r.*, l.failures, l.pin_failures, coalesce(l.locked_until > now(), false) AS locked,
                CASE WHEN l.locked_until > now() AND isfinite(l.locked_until) THEN l.locked_until END AS locked_until,
                EXISTS (SELECT FROM pins WHERE user_id = u.id) AS has_pin
             FROM users u LEFT JOIN lockouts e ON e.user_id = u.id AND NOT e.phantom LEFT JOIN pin_lockouts p ON p.user_id = u.id AND NOT p.phantom,
             LATERAL (SELECT coalesce(e.failures, 0) AS failures, coalesce(p.failures, 0) AS pin_failures,
                             greatest(e.locked_until, p.locked_until) AS locked_until) l,
             LATERAL (SELECT count(*) FILTER (WHERE NOT learnt) AS recordings, count(*) FILTER (WHERE learnt) AS learnt,
                             count(DISTINCT (coalesce(recorded_at, created_at) AT TIME ZONE 'UTC')::date) FILTER (WHERE NOT learnt) AS enrolment_days
                      FROM recordings WHERE user_id = u.id) r ",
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
        event: &Event,
    ) -> Result<Option<User>> {
        let mut db = self.begin().await?;
        let insert = sqlx::query("INSERT INTO users (id, name, groups) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING");
        let made = db.execute(insert.bind(id).bind(name).bind(groups)).await? > 0;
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
                   WHEN 'disabled' THEN u.disabled
                   WHEN 'locked' THEN l.locked_until > now()
                   WHEN 'refused' THEN l.failures + l.pin_failures > 0
                   WHEN 'not_enrolled' THEN r.recordings = 0
                   WHEN 'needs_second_day' THEN r.enrolment_days = 1
                   WHEN 'ready' THEN r.enrolment_days > 1 AND NOT u.disabled AND (l.locked_until > now()) IS NOT TRUE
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
                "WITH ended AS (DELETE FROM tokens WHERE user_id = $1 AND $5)
                 UPDATE users SET name = CASE WHEN $2 THEN $3 ELSE name END, groups = coalesce($4, groups),
                 disabled = coalesce($5, disabled) WHERE id = $1",
            );
            let update = update.bind(id).bind(change.name.is_some()).bind(change.name.clone().flatten());
            db.execute(update.bind(&change.groups).bind(change.disabled)).await?;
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
