//! Sensors, and the profiles that the server fits for them.

use serde_json::{Value, json};

use crate::{
    simulate::Person,
    support::{
        ADMIN_KEY, Database, OTHER_MASTER_KEY, RATE, Server, Site, claim, ecg, eventually, output, samples, warnings,
    },
};

async fn enrol_on(server: &Server, sensor: &str, person: u64, recording: Value) -> Value {
    server.admin.post("/users", json!({ "id": format!("u{person}") })).await;
    server.admin.post(&format!("/users/u{person}/recordings?sensor={sensor}"), recording).await.expect(201)
}

/// Enrols ten simulated people, `u1` to `u10`, and gives the sensor with their profile in force.
pub async fn measure(server: &Server, sensor: &str) -> Value {
    for person in 1..=10 {
        enrol_on(server, sensor, person, ecg(person)).await;
    }
    server.admin.post(&format!("/sensors/{sensor}/calibrate"), json!({})).await.expect(200)
}

async fn sensor(server: &Server, id: &str) -> Value {
    server.admin.get(&format!("/sensors/{id}")).await.expect(200)
}

fn scaled(person: u64, gain: f32) -> Value {
    json!({ "samples": samples(person).iter().map(|sample| sample * gain).collect::<Vec<_>>(), "sample_rate": RATE })
}

#[tokio::test]
async fn a_sensor_says_that_it_is_unmeasured_until_five_people_are_enrolled_disabled_or_not() {
    let Site { server, door, database } = &Site::with(&[("HEARTGATE_METRICS_LISTEN", "127.0.0.1:0")]).await;
    let shows = async |line: &str| eventually(line, async || server.metrics().await.contains(line)).await;
    let unmeasured = sensor(server, "default").await;
    assert_eq!(
        [&unmeasured["state"], &unmeasured["users"], &unmeasured["rates"]],
        [&json!("unmeasured"), &json!(2), &json!([])]
    );
    shows(r#"heartgate_sensor_measured{sensor="default"} 0"#).await;
    assert!(output(&database.settings(&[]), &["doctor"]).contains("rate is not yet promised"));
    door.token("ann", 1).await;
    let verdict = &server.audit("action=verify").await[0];
    let own = server.admin.get("/model").await.expect(200)["rates"]
        .as_array()
        .unwrap()
        .iter()
        .find(|rate| rate["far"] == 0.001)
        .cloned();
    assert_eq!(
        [&verdict["sensor"], &verdict["profile"], &verdict["threshold"]],
        [&json!("default"), &json!("unmeasured"), &own.unwrap()["threshold"]]
    );

    for person in 3..=5 {
        let answer = enrol_on(server, "default", person, ecg(person)).await;
        assert_eq!(warnings(&answer).contains(&"unmeasured"), person < 5, "{answer}");
        server.admin.patch(&format!("/users/u{person}"), json!({ "disabled": true })).await.expect(200);
    }
    assert_eq!(server.admin.post("/sensors/default/calibrate", json!({})).await.expect(200)["state"], "measured");
    shows(r#"heartgate_sensor_measured{sensor="default"} 1"#).await;
    assert!(!output(&database.settings(&[]), &["doctor"]).contains("WARN"));
    door.authenticate(ecg(3)).await.refused(403, "no_match");

    server.admin.delete("/users/u5").await.expect(204);
    eventually("it is unmeasured again", async || sensor(server, "default").await["state"] == "unmeasured").await;
}

#[tokio::test]
async fn every_replica_judges_by_one_profile_which_follows_the_users_by_itself() {
    let database = Database::new().await;
    let (server, replica) = (database.serve(&[]).await, database.serve(&[]).await);
    let first = measure(&server, "default").await;
    assert_eq!(server.admin.post("/sensors/default/calibrate", json!({})).await.expect(200), first);
    enrol_on(&server, "default", 11, ecg(11)).await;
    eventually("it is fitted again", async || sensor(&replica, "default").await["people"] == 11).await;
    let fitted = sensor(&server, "default").await;
    assert_ne!(fitted["profile"], first["profile"]);

    let door = server.client(json!({ "id": "door" })).await;
    door.token("u1", 1).await;
    replica.caller(&door.key).authenticate(claim("u1", 2)).await.refused(403, "no_match");
    let promised = fitted["rates"].as_array().unwrap().iter().find(|rate| rate["far"] == 0.001).unwrap();
    for verdict in server.audit("action=verify").await {
        assert_eq!([&verdict["profile"], &verdict["threshold"]], [&fitted["profile"], &promised["threshold"]]);
    }

    output(&database.settings(&[]), &["model", "activate", "bgru"]);
    assert_eq!(sensor(&replica, "default").await["state"], "measured");
}

#[tokio::test]
async fn a_probe_meets_only_the_recordings_of_its_clients_sensor() {
    let Site { server, door, .. } = &Site::new().await;
    let strap = server.client(json!({ "id": "gym", "sensor": "strap" })).await;
    assert_eq!(sensor(server, "strap").await["users"], 0);
    server.admin.post("/users/ann/recordings?sensor=strap", ecg(3)).await.expect(201);
    strap.token("ann", 3).await;
    door.token("ann", 1).await;
    door.post("/authenticate?sensor=strap", claim("ann", 3)).await.refused(403, "no_match");
    strap.authenticate(ecg(1)).await.refused(403, "no_match");
    strap.authenticate(claim("bob", 2)).await.refused(403, "no_match");
    assert_eq!(server.audit("limit=1").await[0]["reason"], "not_enrolled");

    for query in ["sensor=", "sensor=a/b", "sensor_id=strap", "Sensor=strap"] {
        server.admin.post(&format!("/users/bob/recordings?{query}"), ecg(2)).await.refused(422, "invalid_request");
    }
    server.admin.get("/sensors/nothing").await.refused(404, "not_found");
    let settings = [("HEARTGATE_URL", server.url.as_str()), ("HEARTGATE_ADMIN_KEY", ADMIN_KEY)];
    assert!(output(&settings, &["sensors"]).contains("strap"));
}

#[tokio::test]
async fn match_gives_the_very_score_and_threshold_that_a_client_is_judged_by() {
    let server = Database::new().await.serve(&[]).await;
    measure(&server, "plate").await;
    server.admin.patch("/users/u2", json!({ "groups": ["vault"] })).await.expect(200);
    let vault =
        server.client(json!({ "id": "vault", "sensor": "plate", "group": "vault", "verify_far": 0.0001 })).await;
    for person in [2, 3] {
        let recording = claim("u2", person);
        let ranking = server.admin.post("/match?client_id=vault", recording.clone()).await.expect(200);
        assert_eq!(vault.authenticate(recording).await.status == 200, person == 2);
        let verdict = &server.audit("action=verify").await[0];
        assert_eq!(ranking["candidates"], json!([{ "user_id": "u2", "score": verdict["score"] }]));
        assert_eq!(ranking["threshold"], verdict["threshold"]);
    }
    assert_eq!(server.admin.post("/match", ecg(2)).await.expect(200)["candidates"], json!([]));
    for query in ["client_id=nobody", "client_id=vault&sensor=default"] {
        server.admin.post(&format!("/match?{query}"), ecg(2)).await.refused(422, "invalid_request");
    }
}

#[tokio::test]
async fn a_double_enrolment_a_change_of_units_and_a_second_device_are_each_warned_of() {
    let server = Database::new().await.serve(&[]).await;
    let (before, door) = (measure(&server, "default").await, server.client(json!({ "id": "door" })).await);
    assert!(warnings(&before).is_empty());
    assert_eq!(warnings(&enrol_on(&server, "default", 20, ecg(1)).await), ["matches_other_user"]);

    door.post("/authenticate?user_id=u2", scaled(2, 1000.0)).await.expect(200);
    assert_eq!(server.audit("limit=1").await[0]["detail"]["warnings"], json!(["gain_changed"]));
    door.post("/authenticate?user_id=u2", scaled(3, 1000.0)).await.refused(403, "no_match");
    assert_eq!(warnings(&server.admin.post("/match", scaled(2, 3.0)).await.expect(200)), ["gain_changed"]);
    for person in [21, 22] {
        assert_eq!(
            warnings(&enrol_on(&server, "default", person, scaled(person, 1000.0)).await),
            ["gain_changed", "unmeasured"]
        );
    }
    let strap = json!({ "samples": Person::new(23).record(0, 12.0, 130.0), "sample_rate": 130 });
    assert_eq!(warnings(&enrol_on(&server, "default", 23, strap).await), ["mixed_sensor", "unmeasured"]);

    let after = server.admin.post("/sensors/default/calibrate", json!({})).await.expect(200);
    assert_eq!(warnings(&after), ["mixed_sensor", "gain_changed", "enrolled_twice"]);
    assert_eq!(after["rates"], before["rates"]);
}

#[tokio::test]
async fn a_profile_is_carried_to_a_small_site_unless_it_is_unsound() {
    let large = Database::new().await.serve(&[]).await;
    let measured = measure(&large, "default").await;
    let profile = large.admin.get("/sensors/default/profile").await.expect(200);
    let Site { server, door, .. } = &Site::new().await;
    server.admin.get("/sensors/default/profile").await.refused(409, "conflict");
    for (pointer, value) in [
        ("/model", json!("other")),
        ("/format", json!(2)),
        ("/measures/0/scale", json!(9)),
        ("/measures/0/people", json!(4)),
        ("/measures/0/centre", json!([0.1])),
    ] {
        let mut unsound = profile.clone();
        *unsound.pointer_mut(pointer).unwrap() = value;
        server.admin.put("/sensors/default/profile", unsound).await.refused(422, "invalid_request");
    }
    let imported = server.admin.put("/sensors/default/profile", profile.clone()).await.expect(200);
    assert_eq!(
        [&imported["state"], &imported["imported"], &imported["rates"]],
        [&json!("measured"), &json!(true), &measured["rates"]]
    );
    assert!(warnings(&enrol_on(server, "default", 3, ecg(3)).await).is_empty());
    door.token("ann", 1).await;
    assert_eq!(server.admin.post("/sensors/default/calibrate", json!({})).await.expect(200)["imported"], true);
    assert_eq!(measure(server, "default").await["imported"], false);
}

#[tokio::test]
async fn a_profile_is_sealed_to_its_row_and_moves_to_the_next_master_key() {
    let both = [("HEARTGATE_NEXT_MASTER_KEY", OTHER_MASTER_KEY)];
    let database = Database::new().await;
    let server = database.serve(&both).await;
    let measured = measure(&server, "default").await;
    assert_eq!(database.count("profiles WHERE position('scale' IN sealed) > 0").await, 0);
    output(&database.settings(&both), &["rotate-master-key"]);
    drop(server);
    let only_new = [("HEARTGATE_MASTER_KEY", OTHER_MASTER_KEY)];
    assert_eq!(sensor(&database.serve(&only_new).await, "default").await, measured);

    database.sql("INSERT INTO sensors VALUES ('other'); INSERT INTO profiles SELECT 'other', model, id, sealed FROM profiles").await;
    let server = database.serve(&only_new).await;
    eventually("the copy is replaced", async || server.admin.get("/sensors/other").await.body["state"] == "unmeasured")
        .await;
}

#[tokio::test]
async fn identification_covers_over_a_hundred_users_once_they_have_measured_the_sensor() {
    let Site { server, door, .. } = &Site::new().await;
    server
        .admin
        .post("/clients", json!({ "id": "strict", "verify_far": 0.00001 }))
        .await
        .refused(422, "invalid_request");
    for person in 100..230 {
        enrol_on(server, "default", person, ecg(person)).await;
    }
    assert_eq!(server.admin.post("/sensors/default/calibrate", json!({})).await.expect(200)["largest_gallery"], 1000);
    assert_eq!(door.authenticate(ecg(1)).await.expect(200)["user_id"], "ann");
    door.authenticate(ecg(3)).await.refused(403, "no_match");
    server.client(json!({ "id": "strict", "verify_far": 0.00001 })).await;
}

#[tokio::test]
async fn look_alikes_are_named_with_what_to_do_and_only_a_pin_tells_them_apart() {
    let server = Database::new().await.serve(&[]).await;
    let before = measure(&server, "default").await;
    let door = server.client(json!({ "id": "door", "pin": "fallback" })).await;
    enrol_on(&server, "default", 11, ecg(1)).await;
    let after = server.admin.post("/sensors/default/calibrate", json!({})).await.expect(200);
    let advice = after["warnings"][0]["detail"].as_str().unwrap();
    assert!(["u1 and u11", "Enrol both again", "pin: always"].iter().all(|part| advice.contains(part)), "{advice}");
    assert_eq!(before["rates"], after["rates"]);
    door.token("u2", 2).await;

    // One recording cannot be clearly nearer to each of them.
    let ranking = server.admin.post("/match?limit=2", ecg(1)).await.expect(200);
    assert!(ranking["candidates"][1]["score"].as_f64() < ranking["threshold"].as_f64());
    crate::pins::set_pin(&server, "u11", "4711").await;
    server.admin.patch("/clients/door", json!({ "pin": "always" })).await.expect(200);
    let attempt = crate::pins::asked(&door, ecg(1)).await;
    assert_eq!(crate::pins::typed(&door, &attempt, "4711").await.expect(200)["user_id"], "u11");
}

#[tokio::test]
async fn the_audit_row_says_when_a_user_was_enrolled_only_at_another_pulse() {
    let Site { server, door, .. } = &Site::new().await;
    let takes = std::cell::Cell::new(1000);
    let hurried = || json!({ "samples": Person::new(1).hurried().record(takes.replace(takes.get() + 1), 12.0, RATE), "sample_rate": RATE });
    for noted in [json!(["other_pulse"]), Value::Null] {
        door.post("/authenticate?user_id=ann", hurried()).await;
        assert_eq!(server.audit("action=verify").await[0]["detail"]["warnings"], noted);
        server.admin.post("/users/ann/recordings", hurried()).await.expect(201);
    }
}

#[tokio::test]
async fn an_imported_profile_keeps_a_strict_door_open_and_taking_it_away_is_announced() {
    let Site { server, .. } = &Site::new().await;
    for person in 11..=30 {
        server.admin.post("/users", json!({ "id": format!("far{person}") })).await.expect(201);
        server.admin.post(&format!("/users/far{person}/recordings?sensor=large"), ecg(person)).await.expect(201);
    }
    server.admin.post("/sensors/large/calibrate", json!({})).await.expect(200);
    let mut profile = server.admin.get("/sensors/large/profile").await.expect(200);
    profile["measures"][0]["people"] = json!(150);
    server.admin.put("/sensors/default/profile", profile.clone()).await.expect(200);
    let door = server.client(json!({ "id": "vault", "verify_far": 0.00001 })).await;
    let probe = claim("ann", 1);
    let share_of_the_limit = async || {
        let matches = server.admin.post("/match?client_id=vault", probe.clone()).await.expect(200);
        (1.0 - matches["candidates"][0]["score"].as_f64().unwrap()) / (1.0 - matches["threshold"].as_f64().unwrap())
    };
    let by_the_imported = share_of_the_limit().await;
    for person in 3..=6 {
        server.enrol(&format!("u{person}"), person).await;
    }
    let sensor = server.admin.post("/sensors/default/calibrate", json!({})).await.expect(200);
    assert!(sensor["imported"] == false && !warnings(&sensor).contains(&"door_closed"));
    assert!(share_of_the_limit().await >= 0.999 * by_the_imported);
    assert_ne!(door.authenticate(probe.clone()).await.body["code"], "forbidden");

    profile["measures"] = json!([]);
    assert!(
        warnings(&server.admin.put("/sensors/default/profile", profile).await.expect(200)).contains(&"door_closed")
    );
    eventually("it is logged", async || server.log().contains("the client vault gets 403")).await;
}

#[tokio::test]
async fn deleting_a_user_clears_the_profiles_of_other_models() {
    let Site { server, database, .. } = &Site::new().await;
    for person in 3..=6 {
        server.enrol(&format!("u{person}"), person).await;
    }
    output(&database.settings(&[]), &["model", "activate", "bgru"]);
    let of_people = "profiles WHERE model <> (SELECT model FROM state) AND length(sealed) > 500";
    assert_eq!(database.count(of_people).await, 1);
    server.admin.delete("/users/ann").await.expect(204);
    assert_eq!(database.count(of_people).await, 0);
    output(&database.settings(&[]), &["model", "rollback"]);
    assert_eq!(server.admin.get("/sensors/default").await.expect(200)["people"], 5);
}
