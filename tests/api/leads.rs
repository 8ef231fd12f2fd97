//! Sensors with two leads.

use serde_json::{Value, json};

use crate::{
    captures::{Reader, challenged, send},
    learning::learnt,
    pins::{PIN, asked, set_pin, typed},
    simulate::Person,
    support::{ADMIN_KEY, Caller, Database, RATE, Server, ecg, output, run},
};

fn leads(person: u64, take: u64) -> [Vec<f32>; 2] {
    [Person::new(person), Person::new(person).in_lead_two()].map(|lead| lead.record(take, 12.0, RATE))
}

fn named(leads: Value) -> Value {
    json!({ "sample_rate": RATE, "leads": leads })
}

fn both([one, two]: [Vec<f32>; 2]) -> Value {
    named(json!({ "I": one, "II": two }))
}

fn third([one, two]: &[Vec<f32>; 2]) -> Vec<f32> {
    two.iter().zip(one).map(|(two, one)| two - one).collect()
}

fn as_u1(mut recording: Value) -> Value {
    recording["user_id"] = json!("u1");
    recording
}

struct Clinic {
    server: Server,
    door: Caller,
    database: Database,
}

/// The sensor `clinic` has two leads, and the users `u1` to `u6`, who are enrolled with take 0.
async fn clinic() -> Clinic {
    let database = Database::new().await;
    let server = database.serve(&[]).await;
    server.admin.put("/sensors/clinic", json!({ "leads": ["I", "II"] })).await.expect(201);
    for person in 1..=6 {
        server.admin.post("/users", json!({ "id": format!("u{person}") })).await.expect(201);
        server
            .admin
            .post(&format!("/users/u{person}/recordings?sensor=clinic"), both(leads(person, 0)))
            .await
            .expect(201);
    }
    server.admin.post("/sensors/clinic/calibrate", json!({})).await.expect(200);
    Clinic { door: server.client(json!({ "id": "door", "sensor": "clinic" })).await, server, database }
}

async fn best_score(server: &Server, recording: Value) -> f64 {
    let best = server.admin.post("/match?sensor=clinic", recording).await.expect(200)["candidates"][0].clone();
    assert_eq!(best["user_id"], "u1");
    best["score"].as_f64().unwrap()
}

#[tokio::test]
async fn two_leads_verify_identify_and_are_signed() {
    let Clinic { server, door, .. } = &clinic().await;
    let sensor = server.admin.get("/sensors/clinic").await.expect(200);
    assert_eq!((&sensor["leads"], &sensor["state"]), (&json!(["I", "II"]), &json!("measured")));
    door.authenticate(as_u1(both(leads(1, 1)))).await.expect(200);
    assert_eq!(door.authenticate(both(leads(2, 1))).await.expect(200)["user_id"], "u2");
    door.authenticate(as_u1(both(leads(9, 1)))).await.refused(403, "no_match");
    let reader = Reader::added(server, "r1", "door").await;
    send(door, "", reader.capture(&challenged(door, as_u1(both(leads(1, 2)))).await)).await.expect(200);
    assert_eq!(door.post("/inspect", both(leads(1, 3))).await.expect(200)["channel"], "I,II");

    let preview = server.admin.post("/preview?client_id=door", as_u1(both(leads(1, 3)))).await.expect(200);
    let second = &preview["further_leads"][0];
    assert_eq!(second["enrolled_beats"].as_array().unwrap().len(), 1);
    assert_eq!(second["marks"].as_array().unwrap().len(), preview["marks"].as_array().unwrap().len());
    assert_ne!(second["mean_beat"], preview["mean_beat"]);
}

#[tokio::test]
async fn a_changed_owner_gets_in_with_a_pin_and_both_leads_are_learnt_and_exported() {
    let Clinic { server, door, .. } = &clinic().await;
    set_pin(server, "u1", PIN).await;
    server.admin.patch("/clients/door", json!({ "pin": "fallback", "learn": true })).await.expect(200);
    let changed = |share: f64| {
        both(
            [Person::new(1), Person::new(1).in_lead_two()]
                .map(|lead| lead.changed_towards(40, share).record(1, 12.0, RATE)),
        )
    };
    let threshold =
        server.admin.post("/match?sensor=clinic", changed(0.0)).await.expect(200)["threshold"].as_f64().unwrap();
    let mut share = 0.0;
    while best_score(server, changed(share)).await >= threshold {
        share += 0.03;
    }
    typed(door, &asked(door, as_u1(changed(share))).await, PIN).await.expect(200);
    assert_eq!(learnt(server, "u1").await.len(), 1);
    let export = server.admin.get("/users/u1/export").await.expect(200);
    for recording in export["recordings"].as_array().unwrap() {
        assert_eq!(recording["leads"]["I"], recording["samples"]);
        server.admin.post("/match", recording.clone()).await.expect(200);
    }
}

#[tokio::test]
async fn any_two_limb_leads_and_swapped_arms_give_the_same_score() {
    let Clinic { server, .. } = &clinic().await;
    let plain = leads(1, 1);
    let (wanted, three, [one, two]) = (best_score(server, both(plain.clone())).await, third(&plain), &plain);
    let turned: Vec<f32> = one.iter().map(|sample| -sample).collect();
    for same in
        [json!({ "I": one, "III": three }), json!({ "II": two, "III": three }), json!({ "I": turned, "II": three })]
    {
        assert!((best_score(server, named(same)).await - wanted).abs() < 0.002);
    }

    let table = |header: &str| {
        format!("{header}\n{}", two.iter().zip(one).map(|(two, one)| format!("{two},{one}\n")).collect::<String>())
    };
    let matched = async |header, query| {
        server.admin.raw(&format!("/match?sensor=clinic&sample_rate=250{query}"), table(header)).await
    };
    for (header, query) in [("Lead II (mV),Lead I (mV)", ""), ("RA-LL,RA-LA", ""), ("ECG1,ECG2", "&channel=1,0")] {
        assert!(
            (matched(header, query).await.expect(200)["candidates"][0]["score"].as_f64().unwrap() - wanted).abs()
                < 0.002,
            "{header}"
        );
    }
    for (header, query) in
        [("ECG1,ECG2", ""), ("ch1,ch2", ""), ("D1,D2", ""), ("ECG1,ECG2", "&channel=0"), ("ECG1,ECG2", "&channel=1,1")]
    {
        assert!(matched(header, query).await.refused(422, "invalid_recording").contains("`0,1`"), "{header}");
    }
    assert!(matched("V1,I", "").await.refused(422, "missing_lead").contains("Lead II"));
}

#[tokio::test]
async fn a_missing_flat_noisy_or_repeated_lead_is_refused_by_name() {
    let Clinic { server, door, .. } = &clinic().await;
    let [one, two] = leads(1, 1);
    let noise: Vec<f32> = (0..one.len()).map(|at| ((at * at * 7919) % 1009) as f32 / 500.0).collect();
    let (flat, doubled): (_, Vec<f32>) = (vec![0.0; one.len()], one.iter().map(|sample| 2.0 * sample + 1.0).collect());
    let faults = [
        (ecg(1), "missing_lead", "Lead II is missing"),
        (named(json!({ "II": two })), "missing_lead", "Lead I is missing"),
        (named(json!({ "I": one, "II": [] })), "missing_lead", "Lead II is missing"),
        (both([one.clone(), flat.clone()]), "poor_signal", "Lead II: The signal is flat"),
        (both([flat, two.clone()]), "poor_signal", "Lead I: The signal is flat"),
        (both([one.clone(), noise]), "poor_signal", "Lead II: "),
        (both([one.clone(), doubled]), "poor_signal", "Lead II is the same signal"),
        (both([one.clone(), two[1..].into()]), "invalid_recording", "Leads I and II differ"),
    ];
    for (recording, code, cause) in faults {
        for (caller, path) in
            [(door, "/authenticate"), (door, "/inspect"), (&server.admin, "/users/u1/recordings?sensor=clinic")]
        {
            let detail = caller.post(path, recording.clone()).await.refused(422, code);
            assert!(detail.starts_with(cause), "{path}: {detail}");
        }
    }
    let mut with_a_gap = two;
    with_a_gap[500..1000].fill(f32::NAN);
    door.authenticate(as_u1(both([one, with_a_gap]))).await.expect(200);
}

#[tokio::test]
async fn a_reused_lead_is_a_replay_though_the_other_is_new() {
    let Clinic { door, .. } = &clinic().await;
    for reused in 0..2 {
        let mut recording = leads(1, 1 + reused as u64);
        door.authenticate(as_u1(both(recording.clone()))).await.expect(200);
        // It has to keep step with the reused one, or the quality gate would refuse it.
        let other = [Person::new(1).in_lead_two(), Person::new(1)].into_iter().nth(reused).unwrap();
        recording[1 - reused] = other.changed_towards(40, 0.05).record(1 + reused as u64, 12.0, RATE);
        door.authenticate(as_u1(both(recording))).await.refused(403, "replayed");
    }
}

#[tokio::test]
async fn leads_are_fixed_by_the_first_recording_and_a_profile_goes_only_to_the_same_leads() {
    let Clinic { server, database, .. } = &clinic().await;
    let admin = &server.admin;
    admin.put("/sensors/clinic", json!({ "leads": ["II", "I"] })).await.expect(200);
    admin.put("/sensors/clinic", json!({})).await.refused(409, "conflict");
    for wrong in [json!([]), json!(["II"]), json!(["I", "I"]), json!(["I", "V1"]), json!("I,II")] {
        admin.put("/sensors/other", json!({ "leads": wrong })).await.refused(422, "invalid_request");
    }
    let profile = admin.get("/sensors/clinic/profile").await.expect(200);
    assert!(
        admin
            .put("/sensors/other/profile", profile.clone())
            .await
            .refused(422, "invalid_request")
            .contains("other leads")
    );
    admin.put("/sensors/other", json!({ "leads": ["I", "II"] })).await.expect(201);
    assert_eq!(admin.put("/sensors/other/profile", profile).await.expect(200)["state"], "measured");
    assert_eq!(admin.put("/sensors/other", json!({ "leads": ["I"] })).await.expect(200)["state"], "unmeasured");

    // A sensor with one lead takes lead I of the two.
    admin.post("/users/u1/recordings", both(leads(1, 77))).await.expect(201);
    server.client(json!({ "id": "plain" })).await.authenticate(as_u1(both(leads(1, 78)))).await.expect(200);

    // As a replica of release 2 would enrol.
    let insert = "INSERT INTO recordings (id, user_id, summary, sealed, sensor)
        SELECT gen_random_uuid(), user_id, summary, sealed, sensor FROM recordings WHERE sensor = 'clinic' LIMIT 1";
    let refusal = sqlx::query(insert).execute(&mut database.connect().await).await.unwrap_err();
    assert!(refusal.as_database_error().unwrap().is_foreign_key_violation());
}

#[tokio::test]
async fn the_command_line_simulates_inspects_enrols_and_evaluates_two_leads() {
    let (database, folder) = (Database::new().await, tempfile::tempdir().unwrap());
    let server = database.serve(&[]).await;
    let path = |name: &str| folder.path().join(name).display().to_string();
    let settings = [("HEARTGATE_URL", &*server.url), ("HEARTGATE_ADMIN_KEY", ADMIN_KEY)];
    output(&[], &["simulate", &path("two"), "--people", "6", "--leads", "I,II"]);
    output(&[], &["simulate", &path("one"), "--people", "1"]);
    let (two, one) = (path("two/simulated-001/1.csv"), path("one/simulated-001/1.csv"));
    assert!(output(&[], &["inspect", "--leads", "I,II", &two]).contains("lead_I_mv,lead_II_mv"));
    assert_eq!(run(&[], &["inspect", "--leads", "I,II", &one]).0, 4);
    assert!(output(&settings, &["sensors", "set", "clinic", "--leads", "I,II"]).contains("II"));
    output(&settings, &["enroll", "ann", &two, "--sensor", "clinic"]);
    assert!(output(&settings, &["match", &path("two/simulated-001/2.csv"), "--sensor", "clinic"]).contains("ann"));
    let report = output(
        &[],
        &["evaluate", "--data", &path("two"), "--leads", "I,II", "--live", "--json", "--plots", &path("plots")],
    );
    let report: Value = serde_json::Deserializer::from_str(&report).into_iter().next().unwrap().unwrap();
    assert_eq!(
        (&report["cross_day"]["probes"], &report["cross_day"]["false_rejects"]["value"]),
        (&json!(12), &json!(0.0))
    );
}
