//! Confirmed refusals, learnt sittings, and what clears a lockout.

use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::{
    pins::{PIN, asked, set_pin, typed},
    sensors::measure,
    simulate::Person,
    support::{Caller, Database, RATE, Server, Site, claim, ecg, eventually, output, samples},
};

pub async fn confirm(client: &Caller, refusal: &Value) -> u16 {
    client.post(&format!("/attempts/{}/confirm", refusal["attempt"].as_str().unwrap()), json!({})).await.status
}

pub async fn learnt(server: &Server, user: &str) -> Vec<Value> {
    let all = server.admin.get(&format!("/users/{user}/recordings")).await.expect(200);
    all["items"].as_array().unwrap().iter().filter(|recording| recording["learnt"] == true).cloned().collect()
}

/// Simulated person 1 on a day when they look somewhat like person 30.
pub fn changed(share: f64, take: u64) -> Value {
    json!({ "user_id": "u1", "samples": Person::new(1).changed_towards(30, share).record(take, 12.0, RATE), "sample_rate": RATE })
}

/// A measured site with a door that learns, and a change in `u1` that is just enough to have them refused.
pub async fn site_with_a_changed_owner() -> (Site, f64) {
    let database = Database::new().await;
    let server = database.serve(&[]).await;
    measure(&server, "default").await;
    let door = server.client(json!({ "id": "door", "learn": true })).await;
    for share in (1..50).map(|step| f64::from(step) / 50.0) {
        let ranking = server.admin.post("/match", changed(share, 0)).await.expect(200);
        let own =
            ranking["candidates"].as_array().unwrap().iter().find(|candidate| candidate["user_id"] == "u1").unwrap();
        if 1.0 - own["score"].as_f64().unwrap() > 1.6 * (1.0 - ranking["threshold"].as_f64().unwrap()) {
            return (Site { server, door, database }, share);
        }
    }
    panic!("no change has the owner refused")
}

#[tokio::test]
async fn a_confirmed_owner_is_learnt_and_gets_in_until_an_admin_drops_the_sitting() {
    let (Site { server, door, database }, share) = &site_with_a_changed_owner().await;
    let profile = server.admin.get("/sensors/default").await.expect(200)["profile"].clone();
    let refusal = door.authenticate(changed(*share, 1)).await.expect(403);
    assert!(refusal["detail"].as_str().unwrap().contains("other way in"));
    assert_eq!(
        server.admin.get("/users/u1/export").await.expect(200)["attempts"][0]["samples"].as_array().unwrap().len(),
        3000
    );
    assert_eq!([confirm(door, &refusal).await, confirm(door, &refusal).await], [204, 404]);
    assert_eq!((learnt(server, "u1").await.len(), database.count("attempts").await), (1, 0));
    door.authenticate(changed(*share, 1)).await.refused(403, "replayed");
    door.authenticate(changed(*share, 2)).await.expect(200);
    assert_eq!(server.admin.post("/sensors/default/calibrate", json!({})).await.expect(200)["profile"], profile);

    let export = server.admin.get("/users/u1/export").await.expect(200);
    assert_eq!([&export["user"]["recordings"], &export["recordings"][1]["learnt"]], [&json!(1), &json!(true)]);
    for command in [&["model", "activate", "bgru"][..], &["model", "rollback"]] {
        output(&database.settings(&[]), command);
        assert!(
            server.admin.post("/match", changed(*share, 1)).await.expect(200)["candidates"][0]["score"].as_f64()
                > Some(0.99)
        );
    }

    server.admin.delete("/users/u1/learnt").await.expect(204);
    assert_eq!(confirm(door, &door.authenticate(changed(*share, 3)).await.expect(403)).await, 204);
    server
        .admin
        .delete(&format!("/users/u1/recordings/{}", learnt(server, "u1").await[0]["id"].as_str().unwrap()))
        .await
        .expect(204);
    let refusal = door.authenticate(changed(*share, 4)).await.expect(403);
    door.token("u1", 1).await;

    server.admin.delete("/users/u1").await.expect(204);
    assert_eq!((confirm(door, &refusal).await, database.count("recordings WHERE user_id = 'u1'").await), (404, 0));
}

#[tokio::test]
async fn neither_a_thief_with_the_pin_nor_a_replay_is_learnt() {
    let (Site { server, door, .. }, share) = &site_with_a_changed_owner().await;
    for _ in 0..10 {
        assert_eq!(confirm(door, &door.authenticate(claim("u1", 2)).await.expect(403)).await, 204);
    }
    assert!(learnt(server, "u1").await.is_empty());

    assert_eq!(confirm(door, &door.authenticate(changed(*share, 1)).await.expect(403)).await, 204);
    server.admin.delete("/users/u1/learnt").await.expect(204);
    assert_eq!(confirm(door, &door.authenticate(changed(*share, 1)).await.expect(403)).await, 204);
    assert_eq!((learnt(server, "u1").await.len(), server.audit("action=recording.learn").await.len()), (0, 1));
}

#[tokio::test]
async fn an_accepted_recording_is_learnt_only_from_a_client_that_learns_and_goes_with_its_enrolment() {
    let (Site { server, door, .. }, share) = &site_with_a_changed_owner().await;
    for (learn, sittings) in [(false, 0), (true, 1)] {
        server.admin.patch("/clients/door", json!({ "learn": learn, "verify_far": 0.1 })).await.expect(200);
        door.authenticate(changed(*share, 10 + sittings as u64)).await.expect(200);
        assert_eq!(learnt(server, "u1").await.len(), sittings);
    }
    let second = server.admin.post("/users/u1/recordings", ecg(1)).await.expect(201);
    assert_eq!(learnt(server, "u1").await.len(), 1);
    server.admin.delete(&format!("/users/u1/recordings/{}", second["id"].as_str().unwrap())).await.expect(204);
    assert!(learnt(server, "u1").await.is_empty());
}

#[tokio::test]
async fn an_attempt_is_alike_for_any_id_and_good_once_for_its_own_client_for_ten_minutes() {
    let Site { server, door, database } = &Site::new().await;
    assert!(door.authenticate(claim("ann", 3)).await.expect(403).get("attempt").is_none());
    assert_eq!(database.count("attempts").await, 0);
    let lock = server.client(json!({ "id": "lock", "learn": true })).await;
    assert!(lock.authenticate(ecg(3)).await.expect(403).get("attempt").is_none());
    let replica = database.serve(&[]).await;
    let locks = [lock.clone(), replica.caller(&lock.key)];
    for user in ["ann", "nobody"] {
        let refusal = lock.authenticate(claim(user, 3)).await.expect(403);
        assert_eq!((refusal["attempt"].as_str().unwrap().len(), confirm(door, &refusal).await), (32, 404));
        let mut statuses = join_all((0..6).map(|copy| confirm(&locks[copy % 2], &refusal))).await;
        statuses.sort_unstable();
        assert_eq!(statuses, [204, 404, 404, 404, 404, 404]);
    }

    let refusal = lock.authenticate(claim("ann", 3)).await.expect(403);
    assert_eq!(database.count("attempts WHERE expires_at BETWEEN now() + '9 min' AND now() + '10 min'").await, 1);
    database.sql("UPDATE attempts SET expires_at = now()").await;
    assert_eq!(confirm(&lock, &refusal).await, 404);
    eventually("the probe is erased", async || database.count("attempts").await == 0).await;
}

#[tokio::test]
async fn a_confirmation_an_enrolment_an_identification_and_time_each_relieve_a_user() {
    let Site { server, database, .. } = &Site::new().await;
    let door = server.client(json!({ "id": "lock", "learn": true })).await;
    let fail = async |times| {
        let mut last = Value::Null;
        for _ in 0..times {
            last = door.authenticate(claim("ann", 3)).await.expect(403);
        }
        last
    };
    let failures = async || server.admin.get("/users/ann").await.expect(200)["failures"].clone();
    assert_eq!((confirm(&door, &fail(5).await).await, failures().await), (204, json!(0)));
    fail(5).await;
    server.admin.post("/users/ann/recordings", ecg(1)).await.expect(201);
    fail(4).await;
    door.authenticate(ecg(1)).await.expect(200);
    assert_eq!(failures().await, 0);

    fail(4).await;
    database.sql("UPDATE lockouts SET locked_until = now() - interval '8 days'").await;
    fail(5).await;
    door.authenticate(claim("ann", 1)).await.refused(429, "locked");
}

#[tokio::test]
async fn sittings_go_by_the_date_that_is_given_else_by_the_files_own() {
    let Site { server, .. } = &Site::new().await;
    let csv = || {
        "Recorded Date,2024-03-01 09:00:00 +0100\nSample Rate,250 hertz\n".to_owned()
            + &samples(1).iter().map(|sample| format!("{sample}\n")).collect::<String>()
    };
    for (query, expected) in [
        ("", "2024-03-01T08:00:00Z"),
        ("2024-03-01", "2024-03-01T12:00:00Z"),
        ("2025-01-02T03:00:00+02:00", "2025-01-02T01:00:00Z"),
    ] {
        assert_eq!(
            server.admin.raw(&format!("/users/ann/recordings?recorded_at={query}"), csv()).await.expect(201)["recorded_at"],
            expected
        );
    }
    assert_eq!(server.admin.get("/users/ann").await.expect(200)["enrolment_days"], 3);
    for bad in ["01/02/2024", "2999-01-01"] {
        server
            .admin
            .raw(&format!("/users/ann/recordings?recorded_at={bad}"), csv())
            .await
            .refused(422, "invalid_request");
    }

    let folder = tempfile::TempDir::new().unwrap();
    let (folder, settings) = (
        folder.path().to_str().unwrap(),
        [("HEARTGATE_URL", &*server.url), ("HEARTGATE_ADMIN_KEY", &server.admin.key)],
    );
    output(&[], &["simulate", folder, "--people", "1", "--days", "2"]);
    output(&settings, &["enroll", "--manifest", folder]);
    assert_eq!(server.admin.get("/users/simulated-001").await.expect(200)["enrolment_days"], 2);
}

#[tokio::test]
async fn inspect_says_when_a_recording_is_long_enough() {
    let Site { door, .. } = &Site::new().await;
    for (seconds, enough) in [(5.5, false), (10.0, true)] {
        let recording = json!({ "samples": Person::new(1).record(0, seconds, RATE), "sample_rate": RATE });
        assert_eq!(door.post("/inspect", recording).await.expect(200)["enough"], enough);
    }
}

#[tokio::test]
async fn a_confirmation_needs_only_one_place_in_the_queue() {
    let Site { server, database: _database, .. } = &Site::with(&[("HEARTGATE_QUEUE", "1")]).await;
    let door = server.client(json!({ "id": "learner", "learn": true })).await;
    let refusal = door.authenticate(claim("ann", 3)).await.expect(403);
    let confirming = tokio::time::timeout(std::time::Duration::from_secs(30), confirm(&door, &refusal));
    assert_eq!(confirming.await.expect("the confirmation waits for ever"), 204);
}

#[tokio::test]
async fn a_door_trusts_nothing_that_was_learnt_in_a_weaker_way_than_its_own() {
    let (Site { server, door, .. }, share) = &site_with_a_changed_owner().await;
    let strong = [
        json!({ "id": "signed", "require_signed": true }),
        json!({ "id": "fallback", "pin": "fallback" }),
        json!({ "id": "always", "pin": "always" }),
    ];
    for client in strong {
        server.client(client).await;
    }
    let scores = async || {
        let mut scores = Vec::new();
        for client in ["door", "fallback", "always", "signed"] {
            let matches =
                server.admin.post(&format!("/match?client_id={client}"), changed(*share, 900)).await.expect(200);
            scores.push(
                matches["candidates"].as_array().unwrap().iter().find(|user| user["user_id"] == "u1").unwrap()["score"]
                    .as_f64()
                    .unwrap(),
            );
        }
        scores
    };
    let before = scores().await;
    let risen = async || scores().await.iter().zip(&before).map(|(now, before)| now != before).collect::<Vec<_>>();

    assert_eq!(confirm(door, &door.authenticate(changed(*share, 901)).await.expect(403)).await, 204);
    assert_eq!(risen().await, [true, false, false, false]);
    set_pin(server, "u1", PIN).await;
    server.admin.patch("/clients/door", json!({ "pin": "always" })).await.expect(200);
    typed(door, &asked(door, changed(*share, 902)).await, PIN).await.expect(200);
    assert_eq!(risen().await, [true, true, true, false]);

    // Enrolling makes the template again, from the stored recordings.
    server.admin.post("/users/u1/recordings?sensor=other", ecg(1)).await.expect(201);
    assert_eq!(risen().await, [true, true, true, false]);
    let proofs: Vec<_> = learnt(server, "u1").await.iter().map(|learnt| learnt["assurance"]["proof"].clone()).collect();
    assert_eq!(proofs, ["confirmation", "pin"]);
}
