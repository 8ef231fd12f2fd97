//! Changing the model, and making one from a site's own database.

use std::cell::Cell;

use serde_json::json;
use tempfile::TempDir;

use crate::support::{Server, Site, claim, ecg, output, run};

async fn model_name(server: &Server) -> String {
    server.admin.get("/model").await.expect(200)["name"].as_str().unwrap().into()
}

#[tokio::test]
async fn a_change_reaches_every_replica_with_no_gap_and_can_be_rolled_back() {
    let Site { server, door, database } = &Site::new().await;
    let replica = database.serve(&[]).await;
    let doors = [door.clone(), replica.caller(&door.key)];
    let enrolled = Cell::new(0);
    for (command, expected) in [(&["model", "activate", "bgru"][..], "bgru"), (&["model", "rollback"], "blstm")] {
        let own = database.clone();
        let changing = tokio::task::spawn_blocking(move || output(&own.settings(&[]), command));
        while !changing.is_finished() {
            doors[enrolled.get() % 2].token("ann", 1).await;
            server.enrol(&format!("late-{}", enrolled.replace(enrolled.get() + 1)), 5).await;
            tokio::time::sleep(std::time::Duration::from_millis(30)).await;
        }
        changing.await.unwrap();
        for (server, door) in [server, &replica].into_iter().zip(&doors) {
            assert_eq!(model_name(server).await, expected);
            door.token("bob", 2).await;
            door.authenticate(claim("bob", 1)).await.refused(403, "no_match");
            assert_eq!(server.admin.post("/match", ecg(1)).await.expect(200)["candidates"][0]["user_id"], "ann");
        }
        assert_eq!(database.count("templates JOIN state USING (model)").await, database.count("users").await);
    }
}

#[tokio::test]
async fn the_setting_changes_the_model_once_and_does_not_undo_a_rollback() {
    let Site { server, door, database } = &Site::new().await;
    let bgru = [("HEARTGATE_MODEL", "bgru")];
    assert_eq!(model_name(&database.serve(&bgru).await).await, "bgru");
    door.token("ann", 1).await;
    assert_eq!(model_name(server).await, "bgru");
    output(&database.settings(&[]), &["model", "rollback"]);
    assert_eq!(model_name(&database.serve(&bgru).await).await, "blstm");

    let (code, text) =
        run(&database.settings(&[]), &["model", "activate", concat!(env!("CARGO_MANIFEST_DIR"), "/LICENSE")]);
    assert!(code == 1 && text.contains("not a whole Heartgate model file"), "{text}");
}

#[tokio::test]
async fn a_site_calibrates_and_fine_tunes_on_its_own_people_if_it_has_enough() {
    let Site { server, door, database } = &Site::new().await;
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("site.safetensors");
    let (settings, out) = (database.settings(&[]), path.to_str().unwrap());
    for command in ["calibrate", "train"] {
        let (code, text) = run(&settings, &[command, "--from-database", "--out", out]);
        assert!(code == 1 && text.contains("to calibrate on") && !path.exists(), "{text}");
    }

    for person in 100..200 {
        server.enrol(&format!("u{person}"), person).await;
        server.admin.post(&format!("/users/u{person}/recordings"), ecg(person)).await.expect(201);
    }
    let shipped = server.admin.get("/model").await.expect(200);
    assert!(output(&settings, &["calibrate", "--from-database", "--out", out]).contains(" 102 "));
    output(&settings, &["model", "activate", out]);
    assert_ne!(server.admin.get("/model").await.expect(200)["rates"], shipped["rates"]);

    let tuned = output(&settings, &["train", "--from-database", "--steps", "5", "--out", out]);
    assert!(!tuned.contains(" 102 "), "calibrated on people it trained on: {tuned}");
    output(&settings, &["model", "activate", out]);
    assert_eq!(model_name(server).await, "blstm-tuned");
    door.token("ann", 1).await;
    // Half as many people support less, and the server promises no more than they do.
    server
        .admin
        .post("/clients", json!({ "id": "strict", "verify_far": 0.0001 }))
        .await
        .refused(422, "invalid_request");
}
