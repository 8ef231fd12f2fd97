//! A Postgres that stalls, goes back in time, or cannot be written to.

use std::{
    io::{BufRead, BufReader},
    process::Stdio,
};

use futures_util::future::join_all;
use serde_json::json;
use sqlx::Executor;

use crate::support::{Database, OTHER_MASTER_KEY, Postgres, Proxy, Site, claim, ecg, eventually, heartgate};

const OURS: &str = "pg_stat_activity WHERE datname = current_database() AND application_name = 'heartgate'";

#[tokio::test]
async fn under_a_held_table_the_backends_stay_within_the_pool_and_nothing_counts_or_commits_later() {
    let Site { server, door, database } = &Site::with(&[("HEARTGATE_POOL_SIZE", "4")]).await;
    let (recording, mut holder) = (claim("ann", 1), database.connect().await);
    holder.execute("BEGIN; LOCK audit IN SHARE MODE").await.unwrap();
    for _ in 0..5 {
        let others = (0..12).map(|user| door.authenticate(claim(&format!("u{user}"), 3)));
        for answer in join_all([door.authenticate(recording.clone())].into_iter().chain(others)).await {
            answer.refused(503, "unavailable");
        }
        assert!(database.count(OURS).await <= 5);
    }
    holder.execute("COMMIT").await.unwrap();
    assert_eq!(database.count("lockouts WHERE failures > 0").await + database.count("tokens").await, 0);
    assert!(server.audit("action=verify").await.is_empty());
    door.authenticate(recording).await.expect(200);
}

#[tokio::test]
async fn a_grant_that_waits_for_a_missing_standby_is_ended_and_taken_back() {
    let postgres = Postgres::start(None);
    let Site { server, door, database } = &Site::on(postgres.database().await, &[]).await;
    let wait_for = async |standby: &str| {
        database.sql(&format!("ALTER SYSTEM SET synchronous_standby_names = '{standby}'")).await;
        database.sql("SELECT pg_reload_conf()").await;
        let in_force = format!("pg_settings WHERE name = 'synchronous_standby_names' AND setting = '{standby}'");
        eventually("the setting is read", async || database.count(&in_force).await == 1).await;
        // Commits begin to wait when the checkpointer has read it, which it does before its next checkpoint.
        database.sql("CHECKPOINT").await;
    };
    wait_for("gone").await;
    let recording = claim("ann", 1);
    door.authenticate(recording.clone()).await.refused(503, "unavailable");
    eventually("its backend is ended", async || database.count("audit WHERE action = 'verify'").await == 1).await;
    wait_for("").await;
    eventually("it is taken back", async || server.audit("action=verify").await[0]["reason"] == "grant_not_delivered")
        .await;
    assert_eq!(database.count("tokens").await, 0);
    door.authenticate(recording).await.expect(200);
}

#[tokio::test]
async fn after_a_failover_that_loses_commits_the_gallery_is_read_again() {
    let (primary, standby) = (Postgres::start(None), Postgres::start(None));
    let (database, promoted) = (primary.named("site").await, standby.named("site").await);
    let proxy = Proxy::before(&database).await;
    let Site { server, door, database } = &Site::on(database, &[("DATABASE_URL", &proxy.database_url)]).await;
    let dump = tempfile::NamedTempFile::new().unwrap();
    database.tool("pg_dump", &["--format=custom", "--file", dump.path().to_str().unwrap()]);
    promoted.tool("pg_restore", &["--no-owner", dump.path().to_str().unwrap()]);
    server.enrol("lost", 3).await;
    assert_eq!(door.authenticate(ecg(3)).await.expect(200)["user_id"], "lost");

    // Another replica takes the promoted database past the revision that this one has seen.
    let other = promoted.serve(&[]).await;
    other.admin.patch("/users/ann", json!({ "disabled": true })).await.expect(200);
    other.enrol("cat", 4).await;
    proxy.move_to(&promoted).await;
    eventually("the server is ready again", async || door.get("/readyz").await.status == 200).await;
    for person in [1, 3] {
        door.authenticate(ecg(person)).await.refused(403, "no_match");
        assert_eq!(server.audit("limit=1").await[0]["reason"], "below_threshold");
    }
    assert_eq!(door.authenticate(ecg(4)).await.expect(200)["user_id"], "cat");
}

#[tokio::test]
async fn whatever_memory_says_the_commit_checks_the_user_and_the_group() {
    let Site { server, door, database } = &Site::new().await;
    server.admin.patch("/users/bob", json!({ "groups": ["lab"] })).await.expect(200);
    let lab = server.client(json!({ "id": "lab", "group": "lab" })).await;
    for (client, person, unannounced) in [(door, 1, "disabled = true WHERE id = 'ann'"), (&lab, 2, "groups = '{}'")] {
        client.authenticate(ecg(person)).await.expect(200);
        database.sql(&format!("UPDATE users SET {unannounced}")).await;
        client.authenticate(ecg(person)).await.refused(403, "no_match");
    }
}

#[tokio::test]
async fn readiness_fails_on_a_read_only_database_and_not_under_keyless_callers() {
    let postgres = Postgres::start(None);
    let Site { server, door, database } = &Site::on(postgres.database().await, &[]).await;
    let anyone = server.caller("");
    let paths = (0..600).map(|call| if call % 10 == 0 { "/readyz" } else { "/.well-known/jwks.json" });
    assert!(join_all(paths.map(|path| anyone.get(path))).await.iter().all(|answer| answer.status == 200));
    for (setting, status) in [("on", 503), ("off", 200)] {
        database.sql(&format!("ALTER SYSTEM SET default_transaction_read_only = {setting}")).await;
        database.sql("SELECT pg_reload_conf()").await;
        eventually("readiness follows", async || door.get("/readyz").await.status == status).await;
    }
    door.token("ann", 1).await;
}

#[tokio::test]
async fn a_migration_behind_a_backup_names_it_holds_nobody_up_and_goes_on_afterwards() {
    let database = Database::new().await;
    let mut backup = database.connect().await;
    sqlx::migrate!().run_to(10, &mut backup).await.unwrap();
    sqlx::raw_sql("SET application_name = 'pg_dump'; BEGIN; LOCK clients, recordings IN ACCESS SHARE MODE")
        .execute(&mut backup)
        .await
        .unwrap();
    let mut migrating = heartgate(&database.settings(&[])).arg("migrate").stderr(Stdio::piped()).spawn().unwrap();
    let mut said = BufReader::new(migrating.stderr.take().unwrap()).lines();
    assert!(said.next().unwrap().unwrap().contains("pg_dump"));
    for _ in 0..15 {
        database.sql("SET lock_timeout = '1500ms'; SELECT FROM clients; SELECT pg_sleep(0.1)").await;
    }
    drop(backup);
    assert!(migrating.wait().unwrap().success());
}

#[tokio::test]
async fn no_login_fails_while_the_master_key_is_rotated() {
    let next = [("HEARTGATE_NEXT_MASTER_KEY", OTHER_MASTER_KEY)];
    let Site { door, database, server } = &Site::with(&next).await;
    server.admin.patch("/clients/door", json!({ "rate_limit": 1_000_000 })).await.expect(200);
    // Each login is still on its way when the key is switched.
    database.sql("CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.15); RETURN NEW; END';
        CREATE TRIGGER a_slow BEFORE INSERT ON fingerprints FOR EACH ROW EXECUTE FUNCTION slow()").await;
    let mut rotating = heartgate(&database.settings(&next)).arg("rotate-master-key").spawn().unwrap();
    while rotating.try_wait().unwrap().is_none() {
        let (ann, bob) = tokio::join!(door.authenticate(claim("ann", 1)), door.authenticate(claim("bob", 2)));
        assert_eq!([ann.status, bob.status], [200; 2]);
    }
    assert!(rotating.wait().unwrap().success());
    assert_eq!(database.count("fingerprints, state WHERE substring(sealed FOR 8) <> master_key").await, 0);
}
