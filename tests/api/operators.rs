//! What operators put around Postgres, and around a start.

use std::process::Stdio;

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::json;
use sqlx::Executor;

use crate::support::{Database, Site, ecg, eventually, heartgate, output, run};

const SERVE: [&str; 3] = ["serve", "--listen", "127.0.0.1:0"];

#[tokio::test]
async fn a_role_that_may_not_change_the_schema_serves_once_its_owner_has_migrated() {
    let database = Database::new().await;
    database.sql("CREATE ROLE app LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC").await;
    let as_app = database.url.replace("heartgate@", "app@");
    let (code, text) = run(&database.settings(&[("DATABASE_URL", &as_app)]), &SERVE);
    assert!(code == 1 && text.contains("heartgate migrate"), "{text}");

    output(&[("DATABASE_URL", &database.url)], &["migrate"]);
    database.sql("GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO app").await;
    let site = Site::on(database, &[("DATABASE_URL", &as_app)]).await;
    site.door.token("ann", 1).await;
    assert!(!site.server.log().contains("WARN"), "{}", site.server.log());
}

#[tokio::test]
async fn each_of_libpqs_parameters_is_honoured_or_refused_by_name_and_no_value_is_logged() {
    let database = Database::new().await;
    for (query, named) in [
        ("channel_binding=require", "channel_binding"),
        ("target_session_attrs=standby", "target_session_attrs"),
        ("sslcrl=/revoked", "sslcrl"),
        ("sslkey=/key&sslpassword=hunter2", "sslpassword"),
        ("host=127.0.0.1,127.0.0.1", "several hosts"),
    ] {
        let (code, text) = run(&database.settings(&[("DATABASE_URL", &format!("{}?{query}", database.url))]), &SERVE);
        assert!(code == 1 && text.contains(named) && !text.contains("hunter2"), "{text}");
    }
    let url = format!(
        "{}?sslpassword=hunter2&connect_timeout=5&target_session_attrs=read-write&channel_binding=prefer",
        database.url
    );
    let log = database.serve(&[("DATABASE_URL", &url)]).await.log();
    assert!(log.contains("connect_timeout") && !log.contains("hunter2"), "{log}");
}

#[tokio::test]
async fn a_start_that_waits_on_postgres_stops_when_it_is_told_to() {
    let Site { database, .. } = &Site::new().await;
    let mut holder = database.connect().await;
    holder.execute("BEGIN; LOCK _sqlx_migrations").await.unwrap();
    let mut server = heartgate(&database.settings(&[])).args(SERVE).stderr(Stdio::null()).spawn().unwrap();
    let waiting = "pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    eventually("the start waits", async || database.count(waiting).await > 0).await;
    kill(Pid::from_raw(server.id() as i32), Signal::SIGTERM).unwrap();
    eventually("it stops", async || server.try_wait().unwrap().is_some()).await;
    assert!(server.wait().unwrap().success());
}

#[tokio::test]
async fn an_audit_index_that_is_missing_is_built_beside_the_service() {
    let Site { database, .. } = &Site::new().await;
    database.sql("DROP INDEX audit_by_client; UPDATE pg_index SET indisvalid = false WHERE indexrelid = 'audit_by_action'::regclass").await;
    let _server = database.serve(&[]).await;
    let whole = "pg_index WHERE indexrelid::regclass::text LIKE 'audit_by_%' AND indisvalid";
    eventually("all three are there", async || database.count(whole).await == 3).await;
}

#[tokio::test]
async fn a_change_of_model_names_the_clients_that_it_would_stop() {
    let Site { server, door, database } = &Site::new().await;
    server.client(json!({ "id": "vault", "verify_far": 0.0001 })).await;
    server.client(json!({ "id": "bank", "identify_far": null })).await;
    for person in 100..133 {
        server.enrol(&format!("u{person}"), person).await;
        for _ in 0..3 {
            server.admin.post(&format!("/users/u{person}/recordings"), ecg(person)).await.expect(201);
        }
    }
    let folder = tempfile::TempDir::new().unwrap();
    let (settings, path) = (database.settings(&[]), folder.path().join("site.safetensors"));
    output(&settings, &["calibrate", "--from-database", "--out", path.to_str().unwrap()]);
    for (check, expected, answer) in [(&["--check"][..], 1, ""), (&[], 0, "gallery_too_large")] {
        let (code, text) = run(&settings, &[&["model", "activate", path.to_str().unwrap()], check].concat());
        assert!(
            code == expected
                && text.contains("vault gets 403")
                && text.contains("door gets `gallery_too_large`")
                && !text.contains("bank"),
            "{text}"
        );
        assert_eq!(door.authenticate(ecg(1)).await.code(), answer);
    }
}
