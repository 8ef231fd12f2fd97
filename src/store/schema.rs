//! Brings the database's schema up to date.

use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, migrate::Migrator, postgres::PgConnectOptions};

use super::{QUERY_LIMIT, Result, StoreError, has_code};

static MIGRATIONS: Migrator = sqlx::migrate!();
const NO_SUCH_TABLE: &str = "42P01";
const NOT_ALLOWED: &str = "42501";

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
        MIGRATIONS.run(&mut connection).await.map_err(|error| {
            let cause = std::error::Error::source(&error).and_then(|cause| cause.downcast_ref());
            if cause.is_some_and(|cause| has_code(cause, NOT_ALLOWED)) {
                StoreError::MayNotMigrate
            } else {
                error.into()
            }
        })?;
    }
    Ok(connection.close().await?)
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
