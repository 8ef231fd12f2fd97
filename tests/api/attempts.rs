//! Guessing and replays.

use futures_util::future::join_all;
use serde_json::json;

use crate::{
    simulate::Person,
    support::{Caller, RATE, Site, claim, ecg, eventually, samples},
};

const TIME_PASSES: &str = "UPDATE lockouts SET locked_until = now() WHERE locked_until <> 'infinity';
    UPDATE client_usage SET attempts_since = now() - interval '61 s', failures_since = now() - interval '61 s'";

async fn fail(client: &Caller, user: &str, times: usize) {
    for _ in 0..times {
        client.authenticate(claim(user, 3)).await.refused(403, "no_match");
    }
}

#[tokio::test]
async fn five_failures_lock_for_doubling_times_whether_or_not_the_user_exists() {
    let Site { server, door, database } = &Site::new().await;
    for user in ["ann", "nobody"] {
        fail(door, user, 4).await;
        for wait in [30, 60, 120] {
            database.sql(TIME_PASSES).await;
            fail(door, user, 1).await;
            let answer = door.authenticate(claim(user, 1)).await;
            assert!((wait / 2 + 1..=wait).contains(&answer.retry_after()));
            answer.refused(429, "locked");
        }
    }
    database.sql("UPDATE lockouts SET failures = 49, locked_until = now()").await;
    fail(door, "ann", 1).await;
    database.sql(TIME_PASSES).await;
    door.authenticate(claim("ann", 1)).await.refused(429, "locked");
    assert_eq!(server.admin.get("/users/ann").await.expect(200)["locked"], true);
    server.admin.post("/users/ann/unlock", json!({})).await.expect(204);
    door.token("ann", 1).await;
}

#[tokio::test]
async fn a_success_resets_the_count_and_a_poor_signal_is_not_counted() {
    let Site { door, .. } = &Site::new().await;
    for _ in 0..2 {
        fail(door, "ann", 4).await;
        door.authenticate(json!({ "user_id": "ann", "samples": vec![0; 2500], "sample_rate": RATE }))
            .await
            .refused(422, "poor_signal");
        door.token("ann", 1).await;
    }
}

#[tokio::test]
async fn a_client_cannot_lock_a_user_outside_its_group() {
    let Site { server, door, .. } = &Site::new().await;
    let lab = server.client(json!({ "id": "lab", "group": "lab" })).await;
    fail(&lab, "ann", 5).await;
    lab.authenticate(claim("ann", 1)).await.refused(429, "locked");
    door.token("ann", 1).await;
}

#[tokio::test]
async fn identification_has_a_budget_and_is_no_way_round_a_lock() {
    let Site { server, door, database } = &Site::new().await;
    let gate = server.client(json!({ "id": "gate", "identify_failures": 3 })).await;
    for _ in 0..5 {
        gate.authenticate(ecg(2)).await.expect(200);
    }
    let guesses = join_all((0..10).map(|_| gate.authenticate(ecg(3)))).await;
    assert_eq!(guesses.iter().filter(|answer| answer.code() == "no_match").count(), 3);
    gate.authenticate(ecg(2)).await.refused(429, "rate_limited");
    gate.token("bob", 2).await;
    database.sql(TIME_PASSES).await;

    fail(door, "bob", 5).await;
    gate.authenticate(ecg(2)).await.refused(403, "no_match");
    assert_eq!(server.audit("limit=1").await[0]["reason"], "locked");
    gate.authenticate(ecg(1)).await.expect(200);
}

#[tokio::test]
async fn clients_and_wrong_keys_are_rate_limited() {
    let Site { server, door, database } = &Site::new().await;
    let slow = server.client(json!({ "id": "slow", "rate_limit": 2 })).await;
    for _ in 0..2 {
        slow.token("ann", 1).await;
    }
    for _ in 0..2 {
        slow.authenticate(claim("ann", 1)).await.refused(429, "rate_limited");
    }
    assert_eq!(server.audit("outcome=rate_limited").await.len(), 1);
    database.sql(TIME_PASSES).await;
    slow.token("ann", 1).await;

    let guesser = server.caller("hg_admin_guess");
    for _ in 0..20 {
        guesser.get("/users").await.refused(401, "invalid_key");
    }
    guesser.get("/users").await.refused(429, "rate_limited");
    door.token("ann", 1).await;
}

#[tokio::test]
async fn what_is_kept_of_unknown_ids_and_old_events_is_bounded() {
    let Site { database, .. } = &Site::new().await;
    database.sql("INSERT INTO lockouts SELECT n::text, true, 1, now() FROM generate_series(1, 100500) n").await;
    database.sql("UPDATE audit SET at = now() - interval '31 days' WHERE action = 'user.create'").await;
    let _sweeper = database.serve(&[("HEARTGATE_AUDIT_DAYS", "30")]).await;
    eventually("old events go", async || database.count("audit WHERE action = 'user.create'").await == 0).await;
    assert_eq!(database.count("lockouts").await, 100_000);
    assert_eq!(database.count("audit WHERE action = 'recording.enrol'").await, 2);
}

#[tokio::test]
async fn an_accepted_or_enrolled_recording_is_refused_in_any_disguise() {
    let Site { server, door, .. } = &Site::new().await;
    let (enrolled, accepted) = (samples(1), samples(1));
    let entry = server
        .admin
        .post("/users/ann/recordings", json!({ "samples": enrolled, "sample_rate": RATE }))
        .await
        .expect(201);
    server.admin.delete(&format!("/users/ann/recordings/{}", entry["id"].as_str().unwrap())).await.expect(204);
    door.authenticate(json!({ "samples": accepted, "sample_rate": RATE })).await.expect(200);

    for original in [enrolled, accepted] {
        let edited = |edit: &dyn Fn(usize, f32) -> f32| {
            original.iter().enumerate().map(|(at, x)| edit(at, *x)).collect::<Vec<_>>()
        };
        for (samples, rate) in [
            (original.clone(), RATE),
            (edited(&|_, x| 500.0 - 300.0 * x), RATE),
            (original[600..2600].to_vec(), RATE),
            (original.iter().step_by(2).copied().collect(), RATE / 2.0),
            (original.clone(), RATE * 1.03),
            (edited(&|at, x| x + 0.015 * ((at * at) as f64 * 0.37).sin() as f32), RATE),
        ] {
            let csv: String = samples.iter().map(|sample| format!("{sample}\n")).collect();
            door.raw(&format!("/authenticate?user_id=ann&sample_rate={rate}"), csv).await.refused(403, "replayed");
            door.token("ann", 1).await;
        }
    }
}

#[tokio::test]
async fn a_recording_whose_beats_were_put_in_another_order_is_a_replay() {
    let Site { server, door, .. } = &Site::new().await;
    let (original, beats_s) = Person::new(1).record_with_beats(8000, 15.0, RATE);
    door.authenticate(json!({ "user_id": "ann", "samples": original, "sample_rate": RATE })).await.expect(200);
    let cuts =
        beats_s.iter().map(|beat_s| ((beat_s - 0.3) * RATE) as usize).filter(|cut| (1..original.len()).contains(cut));
    let cuts: Vec<usize> = cuts.collect();
    let mut reordered = vec![0.0];
    for beat in cuts.windows(2).rev().map(|cut| &original[cut[0]..cut[1]]) {
        let shift = reordered[reordered.len() - 1] - beat[0];
        reordered.extend(beat.iter().map(|sample| sample + shift));
    }
    door.authenticate(json!({ "user_id": "ann", "samples": reordered, "sample_rate": RATE }))
        .await
        .refused(403, "replayed");
    door.authenticate(json!({ "samples": original, "sample_rate": RATE })).await.refused(403, "replayed");
    let rows = server.audit("outcome=replayed").await;
    assert_eq!([&rows[0]["detail"]["detector"], &rows[1]["detail"]["detector"]], ["rhythm", "single_beats"]);
}

#[tokio::test]
async fn no_part_of_a_long_enrolment_can_be_used_later() {
    let Site { server, door, .. } = &Site::new().await;
    let long = Person::new(1).record(9000, 120.0, RATE);
    server.admin.post("/users/ann/recordings", json!({ "samples": long, "sample_rate": RATE })).await.expect(201);
    for part in long.chunks(2500) {
        door.authenticate(json!({ "samples": part, "sample_rate": RATE })).await.refused(403, "replayed");
    }
}

#[tokio::test]
async fn fresh_recordings_pass_after_a_thousand_logins() {
    let Site { door, .. } = &Site::new().await;
    let mut flagged = 0;
    for _ in 0..2000 {
        flagged += usize::from(door.authenticate(claim("ann", 1)).await.status != 200);
    }
    assert!(flagged <= 2, "regression guard: {flagged} of 2,000 were refused");
}
