//! Brings the database's schema up to date.

use std::time::Duration;

use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, migrate::Migrator, postgres::PgConnectOptions};

use super::{LOCK_TIMEOUT, QUERY_LIMIT, Result, StoreError, has_code};

static MIGRATIONS: Migrator = sqlx::migrate!();
const NO_SUCH_TABLE: &str = "42P01";
const NOT_ALLOWED: &str = "42501";
const DEADLOCK: &str = "40P01";
const BETWEEN_TRIES: Duration = Duration::from_secs(1);
/// Their queries are left out, since those may hold anything.
const HOLDERS_OF_LOCKS: &str = "SELECT format('process %s (%s, as %s)', pid, application_name, usename) FROM pg_stat_activity
    WHERE datname = current_database() AND pid <> pg_backend_pid() AND coalesce(xact_start < now() - interval '200ms', true)
    AND pid IN (SELECT pid FROM pg_locks WHERE granted AND locktype IN ('relation', 'advisory')) ORDER BY xact_start LIMIT 5";

/// Built apart from the migrations, since on a large table that takes minutes, and logins must go on meanwhile.
const INDEXES: [(&str, &str); 4] = [
    ("audit_by_client", "audit (client_id, id)"),
    ("audit_by_action", "audit (action, id) WHERE action <> 'verify'"),
    ("audit_by_outcome", "audit (outcome, id) WHERE outcome <> 'accepted'"),
    ("fingerprints_by_age", "fingerprints USING brin (created_at)"),
];
/// Any number that no other program takes an advisory lock on.
const INDEXING_LOCK: i64 = 0x6865_6172_7467;

async fn connect(options: &PgConnectOptions) -> Result<PgConnection> {
    Ok(tokio::time::timeout(5 * QUERY_LIMIT, PgConnection::connect_with(options))
        .await
        .map_err(|_| StoreError::Timeout)??)
}

/// Needs no right to change the schema if it is up to date. Replicas that start together take turns under sqlx's lock.
pub async fn migrate(options: &PgConnectOptions) -> Result<()> {
    let mut connection = connect(options).await?;
    let select = sqlx::query_as("SELECT version, checksum FROM _sqlx_migrations WHERE success ORDER BY version");
    let applied: Vec<(i64, Vec<u8>)> = match select.fetch_all(&mut connection).await {
        Err(error) if has_code(&error, NO_SUCH_TABLE) => Vec::new(),
        applied => applied?,
    };
    if !MIGRATIONS.iter().map(|migration| (migration.version, migration.checksum.to_vec())).eq(applied.iter().cloned())
    {
        while !try_to_migrate(options).await? {
            let holders: Vec<String> = sqlx::query_scalar(HOLDERS_OF_LOCKS).fetch_all(&mut connection).await?;
            let in_the_way = if holders.is_empty() { "other queries".into() } else { holders.join("; ") };
            tracing::warn!(
                "the schema's upgrade waits for {in_the_way}. It is tried again until they end, and running replicas go on serving"
            );
            tokio::time::sleep(BETWEEN_TRIES).await;
        }
    }
    Ok(connection.close().await?)
}

/// False if a lock was in the way. Logins queue behind a migration that waits for one, so it waits only briefly.
async fn try_to_migrate(options: &PgConnectOptions) -> Result<bool> {
    let mut connection = connect(options).await?;
    connection.execute("SET lock_timeout = '200ms'").await?;
    let migrated = MIGRATIONS.run(&mut connection).await;
    connection.close().await.ok();
    let Err(error) = migrated else { return Ok(true) };
    let is = |code| {
        std::error::Error::source(&error)
            .and_then(|cause| cause.downcast_ref())
            .is_some_and(|cause| has_code(cause, code))
    };
    if is(LOCK_TIMEOUT) || is(DEADLOCK) {
        return Ok(false);
    }
    Err(if is(NOT_ALLOWED) { StoreError::MayNotMigrate } else { error.into() })
}

/// Builds those that are missing or were interrupted. It does nothing while another replica is at it.
pub async fn build_indexes(options: &PgConnectOptions) -> Result<()> {
    let mut connection = connect(options).await?;
    connection.execute("SET statement_timeout = 0").await?;
    if sqlx::query_scalar("SELECT pg_try_advisory_lock($1)").bind(INDEXING_LOCK).fetch_one(&mut connection).await? {
        for (name, columns) in INDEXES {
            let valid =
                sqlx::query("SELECT FROM pg_index WHERE indexrelid = to_regclass($1) AND indisvalid").bind(name);
            if valid.execute(&mut connection).await?.rows_affected() == 0 {
                for statement in [
                    format!("DROP INDEX CONCURRENTLY IF EXISTS {name}"),
                    format!("CREATE INDEX CONCURRENTLY {name} ON {columns}"),
                ] {
                    let built = connection.execute(AssertSqlSafe(statement)).await;
                    built.map_err(|error| {
                        if has_code(&error, NOT_ALLOWED) { StoreError::MayNotMigrate } else { error.into() }
                    })?;
                }
            }
        }
    }
    Ok(connection.close().await?)
}
