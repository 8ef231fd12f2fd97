//! What a stolen database, a stolen log or a lost key gives away, and what a backup brings back.

use std::process::Stdio;

use serde_json::json;
use sqlx::Executor;

use crate::support::{
    ADMIN_KEY, Database, MASTER_KEY, OTHER_MASTER_KEY, Site, claim, ecg, eventually, heartgate, output, run, samples,
};

#[tokio::test]
async fn neither_a_dump_nor_the_log_shows_a_biometric_a_key_or_a_name_from_a_file() {
    let Site { server, door, database } = &Site::new().await;
    let recording = samples(1);
    let rows: String = recording.iter().map(|sample| format!("{sample}\n")).collect();
    let file = format!("Name,Wilhelmina Example\nDate of Birth,1961-02-03\nSample Rate,250 hertz\n\n{rows}");
    server.admin.files("/users/ann/recordings", vec![("Wilhelmina.csv".into(), file.into())]).await.expect(201);
    let token = door.token("ann", 1).await;
    door.post(&format!("/introspect?token={token}"), json!({ "token": token })).await.expect(200);

    let export = server.admin.get("/users/ann/export").await.expect(200);
    assert_eq!(serde_json::from_value::<Vec<f32>>(export["recordings"][1]["samples"].clone()).unwrap(), recording);
    let sizes = ["templates", "fingerprints", "tokens"].map(|part| export[part].as_array().unwrap().len());
    assert_eq!((sizes, &export["audit"][0]["action"]), ([1, 3, 1], &json!("user.export")));

    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let stored = |numbers: &[f32]| hex(&numbers.iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<_>>());
    let fingerprint =
        base64::Engine::decode(&base64::prelude::BASE64_STANDARD, export["fingerprints"][0].as_str().unwrap()).unwrap();
    let secrets = [
        stored(&recording[..8]),
        hex(&fingerprint[..32]),
        rows[..40].into(),
        "Wilhelmina".into(),
        "1961-02-03".into(),
        token.clone(),
    ];
    let keys = [door.key.as_str(), ADMIN_KEY, MASTER_KEY];
    // The last is how every P-256 key in PKCS #8 goes on after its first bytes.
    let encoded =
        [hex(door.key.as_bytes()), hex(ADMIN_KEY.as_bytes()), "06072a8648ce3d020106082a8648ce3d030107".into()];
    let dump = String::from_utf8(database.tool("pg_dump", &[])).unwrap();
    assert!(dump.contains("recording.enrol") && server.log().contains("/authenticate"));
    for secret in secrets.iter().chain(&encoded).map(String::as_str).chain(keys) {
        assert!(!dump.contains(secret) && !server.log().contains(secret), "{secret}");
    }
    assert!(!export.to_string().contains("Wilhelmina"));
}

#[tokio::test]
async fn a_template_copied_to_another_user_admits_nobody() {
    let Site { server, door, database } = &Site::new().await;
    database
        .sql("UPDATE sittings SET sealed = (SELECT sealed FROM sittings WHERE user_id = 'bob') WHERE user_id = 'ann'")
        .await;
    door.authenticate(claim("ann", 2)).await.refused(403, "no_match");
    assert_eq!(server.audit("limit=1").await[0]["reason"], "template_tampered");
    let replica = database.serve(&[]).await;
    assert_eq!(replica.caller(&door.key).authenticate(ecg(2)).await.expect(200)["user_id"], "bob");
}

#[tokio::test]
async fn deleting_a_user_erases_their_biometrics() {
    let Site { server, door, database } = &Site::new().await;
    door.token("ann", 1).await;
    server.admin.delete("/users/ann").await.expect(204);
    for table in ["recordings", "templates", "sittings", "fingerprints", "tokens", "lockouts"] {
        assert_eq!(database.count(&format!("{table} WHERE user_id = 'ann'")).await, 0, "{table}");
    }
    door.authenticate(ecg(1)).await.refused(403, "no_match");
    assert_eq!(door.authenticate(ecg(2)).await.expect(200)["user_id"], "bob");
}

#[tokio::test]
async fn no_token_leaves_without_its_audit_row() {
    let Site { door, database, .. } = &Site::new().await;
    database.sql("ALTER TABLE audit ADD CHECK (action <> 'verify')").await;
    for person in [1, 2] {
        door.authenticate(claim("ann", person)).await.refused(503, "unavailable");
    }
    assert_eq!(database.count("tokens").await, 0);
}

#[tokio::test]
async fn a_wrong_or_missing_master_key_stops_the_start() {
    let Site { database, .. } = &Site::new().await;
    for (key, cause) in [
        (OTHER_MASTER_KEY, "the master key is wrong"),
        ("c2hvcnQ=", "32 bytes in base64"),
        ("", "needs HEARTGATE_MASTER_KEY"),
    ] {
        let (code, text) =
            run(&database.settings(&[("HEARTGATE_MASTER_KEY", key)]), &["serve", "--listen", "127.0.0.1:0"]);
        assert!(code == 1 && text.contains(cause), "{text}");
    }
}

#[tokio::test]
async fn an_interrupted_rotation_serves_throughout_and_can_be_resumed() {
    let both = [("HEARTGATE_NEXT_MASTER_KEY", OTHER_MASTER_KEY)];
    let Site { door, database, server: _server } = &Site::with(&both).await;
    let token = door.token("ann", 1).await;
    let forgotten = database.serve(&[]).await;

    // A held row stops the rotation after the templates and before the recordings, where it is killed.
    let mut holder = database.connect().await;
    holder.execute("BEGIN; SELECT FROM recordings FOR UPDATE").await.unwrap();
    let mut rotation =
        heartgate(&database.settings(&both)).arg("rotate-master-key").stdout(Stdio::null()).spawn().unwrap();
    let under_old_key = |table: &str| format!("{table}, state WHERE substring(sealed FOR 8) <> master_key");
    let waiting = "pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    eventually("the rotation is held up", async || database.count(waiting).await > 0).await;
    rotation.kill().unwrap();
    rotation.wait().unwrap();
    drop(holder);
    assert_eq!(
        (database.count(&under_old_key("templates")).await, database.count(&under_old_key("recordings")).await),
        (0, 2)
    );

    door.token("ann", 1).await;
    forgotten.caller(&door.key).authenticate(claim("ann", 1)).await.refused(503, "unavailable");
    let only_new = [("HEARTGATE_MASTER_KEY", OTHER_MASTER_KEY)];
    assert_eq!(run(&database.settings(&only_new), &["doctor"]).0, 1);

    assert!(output(&database.settings(&both), &["rotate-master-key"]).starts_with("2 values"));
    assert_eq!(run(&database.settings(&[]), &["doctor"]).0, 1);
    let after = database.serve(&only_new).await;
    assert!(after.caller(&door.key).is_active(&token).await);
    after.caller(&door.key).token("bob", 2).await;
    after.admin.get("/users/ann/export").await.expect(200);
}

#[tokio::test]
async fn a_dump_and_the_master_key_restore_everything() {
    let Site { server, door, database } = &Site::new().await;
    let used = claim("ann", 1);
    let token = door.authenticate(used.clone()).await.expect(200)["access_token"].as_str().unwrap().to_owned();
    let dump = tempfile::NamedTempFile::new().unwrap();
    let path = dump.path().to_str().unwrap();
    database.tool("pg_dump", &["--format=custom", "--file", path]);

    let empty = Database::new().await;
    empty.tool("pg_restore", &["--no-owner", "--exit-on-error", path]);
    let restored = empty.serve(&[]).await;
    assert_eq!(restored.audit("").await, server.audit("").await);
    let door = restored.caller(&door.key);
    assert!(door.is_active(&token).await);
    door.authenticate(used).await.refused(403, "replayed");
    assert_eq!(door.authenticate(ecg(2)).await.expect(200)["user_id"], "bob");
    restored.enrol("cat", 3).await;
}
