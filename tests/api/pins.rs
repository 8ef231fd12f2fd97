//! A PIN that the ECG backs.

use std::{io::Write, process::Stdio};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::{
    captures::{Reader, challenged, send},
    learning::{changed, confirm, learnt, site_with_a_changed_owner},
    support::{Answer, Caller, OTHER_MASTER_KEY, Server, Site, claim, ecg, heartgate, output},
};

pub const PIN: &str = "90281746";
const WRONG: &str = "31415926";

pub async fn set_pin(server: &Server, user: &str, pin: &str) {
    server.admin.post(&format!("/users/{user}/pin"), json!({ "pin": pin })).await.expect(201);
}

/// The attempt of a recording that must be asked for a PIN.
pub async fn asked(door: &Caller, recording: Value) -> String {
    attempt_of(door.authenticate(recording).await)
}

pub fn attempt_of(answer: Answer) -> String {
    assert_eq!((answer.status, answer.code()), (403, "pin_required"), "{}", answer.body);
    answer.body["attempt"].as_str().unwrap().into()
}

pub async fn typed(door: &Caller, attempt: &str, pin: &str) -> Answer {
    door.post(&format!("/attempts/{attempt}/pin"), json!({ "pin": pin })).await
}

fn claims(token: &Value) -> Value {
    let payload = token["access_token"].as_str().unwrap().split('.').nth(1).unwrap();
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(payload).unwrap()).unwrap()
}

/// `ann` has a PIN, `bob` has none, and `door` asks for one as `pin` says.
async fn site(pin: &str) -> Site {
    let site = Site::with(&[("HEARTGATE_METRICS_LISTEN", "127.0.0.1:0")]).await;
    set_pin(&site.server, "ann", PIN).await;
    site.server.admin.patch("/clients/door", json!({ "pin": pin })).await.expect(200);
    site
}

async fn last_reason(server: &Server) -> Value {
    server.audit("limit=1").await[0]["reason"].clone()
}

#[tokio::test]
async fn an_owner_on_a_bad_day_gets_in_with_her_pin_and_is_learnt_with_or_without_an_id() {
    let (Site { server, door, .. }, share) = &site_with_a_changed_owner().await;
    set_pin(server, "u1", PIN).await;
    server.admin.patch("/clients/door", json!({ "pin": "fallback", "learn": false })).await.expect(200);
    assert_eq!(claims(&door.authenticate(claim("u1", 1)).await.expect(200))["amr"], json!(["ecg"]));
    assert_eq!(server.audit("limit=1").await[0]["detail"]["amr"], json!(["ecg"]));

    let mut unclaimed = changed(*share, 1);
    unclaimed["user_id"] = Value::Null;
    for (recording, learns) in [(unclaimed, false), (changed(*share, 2), true)] {
        server.admin.patch("/clients/door", json!({ "learn": learns })).await.expect(200);
        let attempt = asked(door, recording.clone()).await;
        let token = claims(&typed(door, &attempt, PIN).await.expect(200));
        assert_eq!([&token["sub"], &token["amr"]], [&json!("u1"), &json!(["ecg", "pin", "mfa"])]);
        assert_eq!(server.audit("outcome=accepted").await[0]["detail"]["amr"], token["amr"]);
        typed(door, &attempt, PIN).await.refused(404, "not_found");
        assert_eq!(learnt(server, "u1").await.len(), usize::from(learns));
    }
    door.authenticate(changed(*share, 2)).await.refused(403, "replayed");
    assert_eq!(server.admin.get("/users/u1").await.expect(200)["failures"], 1);
}

#[tokio::test]
async fn only_the_audit_log_tells_one_refusal_from_another_and_a_stolen_pin_has_a_metric() {
    let Site { server, door, .. } = &site("always").await;
    let (used, mut answers) = (claim("ann", 1), Vec::new());
    typed(door, &asked(door, used.clone()).await, PIN).await.expect(200);
    for (recording, pin, reason) in [
        (claim("ann", 1), WRONG, "wrong_pin"),
        (claim("ann", 3), PIN, "implausible_with_pin"),
        (used, PIN, "replayed"),
        (claim("bob", 2), PIN, "no_pin"),
        (claim("nobody", 1), PIN, "unknown_user"),
        (ecg(1), WRONG, "wrong_pin"),
        (ecg(3), PIN, "implausible_with_pin"),
    ] {
        let mut question = door.authenticate(recording).await.expect(403);
        let refusal = typed(door, question["attempt"].take().as_str().unwrap(), pin).await.expect(403);
        assert_eq!(
            [&question["code"], &refusal["code"], &last_reason(server).await],
            ["pin_required", "no_match", reason]
        );
        answers.push([question, refusal]);
    }
    assert!(answers.iter().all(|answer| *answer == answers[0]));
    assert!(server.metrics().await.contains("heartgate_implausible_with_pin_total 2"));
}

#[tokio::test]
async fn an_attempt_has_three_tries_in_two_minutes_at_its_own_client() {
    let Site { server, door, database } = &site("always").await;
    let (attempt, other) =
        (asked(door, claim("ann", 1)).await, server.client(json!({ "id": "gate", "pin": "always" })).await);
    typed(&other, &attempt, PIN).await.refused(404, "not_found");
    door.post(&format!("/attempts/{attempt}/confirm"), json!({})).await.refused(404, "not_found");
    for body in [json!({ "pin": "12" }), json!({ "pin": 90281746 }), json!({})] {
        let detail = door.post(&format!("/attempts/{attempt}/pin"), body).await.refused(422, "invalid_request");
        assert!(detail.to_lowercase().contains("pin") && !detail.contains(PIN), "{detail}");
    }
    for path in [format!("/attempts/{attempt}/pin?pin={PIN}"), format!("/authenticate?pin={PIN}")] {
        door.post(&path, if path.contains("attempts") { json!({ "pin": PIN }) } else { ecg(1) })
            .await
            .refused(422, "invalid_request");
    }
    let tries = join_all((0..6).map(|_| typed(door, &attempt, WRONG))).await;
    assert_eq!([403, 404].map(|status| tries.iter().filter(|answer| answer.status == status).count()), [3, 3]);
    typed(door, &attempt, PIN).await.refused(404, "not_found");

    let attempt = asked(door, claim("ann", 1)).await;
    assert_eq!(
        database
            .count("pin_attempts WHERE tries_left = 3 AND expires_at BETWEEN now() + '1 min' AND now() + '2 min'")
            .await,
        1
    );
    database.sql("UPDATE pin_attempts SET expires_at = now()").await;
    typed(door, &attempt, PIN).await.refused(404, "not_found");
}

#[tokio::test]
async fn five_wrong_pins_lock_any_id_over_all_replicas_and_attempts_until_a_login_or_an_admin() {
    let Site { server, door, database } = &site("always").await;
    server.admin.patch("/clients/door", json!({ "learn": true })).await.expect(200);
    let replica = database.serve(&[]).await;
    let doors = [door.clone(), replica.caller(&door.key)];
    for user in ["nobody", "ann"] {
        let attempts = join_all((0..8).map(|_| asked(door, claim(user, 1)))).await;
        let guesses = join_all((0..14).map(|n| typed(&doors[n % 2], &attempts[n / 2], WRONG))).await;
        assert_eq!(
            ["no_match", "locked"].map(|code| guesses.iter().filter(|guess| guess.code() == code).count()),
            [5, 9]
        );
        assert_eq!(confirm(door, &json!({ "attempt": attempts[0] })).await, 204);
        typed(door, &attempts[7], PIN).await.refused(429, "locked");
    }
    server.admin.post("/users/ann/recordings", ecg(1)).await.expect(201);
    set_pin(server, "ann", PIN).await;
    server.client(json!({ "id": "plain" })).await.authenticate(claim("ann", 1)).await.refused(429, "locked");
    let ann = async || server.admin.get("/users/ann").await.expect(200);
    assert_eq!([&ann().await["locked"], &ann().await["pin_failures"]], [&json!(true), &json!(5)]);

    server.admin.post("/users/ann/unlock", json!({})).await.expect(204);
    let attempt = asked(door, claim("ann", 1)).await;
    typed(door, &attempt, WRONG).await.refused(403, "no_match");
    assert_eq!(ann().await["pin_failures"], 1);
    typed(door, &attempt, PIN).await.expect(200);
    assert_eq!(ann().await["pin_failures"], 0);
}

#[tokio::test]
async fn recordings_that_fall_back_on_a_pin_still_count_as_guesses() {
    let Site { door, .. } = &site("fallback").await;
    let mut attempts = Vec::new();
    for _ in 0..5 {
        attempts.push(asked(door, claim("ann", 3)).await);
    }
    door.authenticate(claim("ann", 1)).await.refused(429, "locked");
    typed(door, &attempts[0], WRONG).await.refused(429, "locked");
    typed(door, &attempts[4], WRONG).await.refused(403, "no_match");
}

#[tokio::test]
async fn with_no_id_a_shared_pin_admits_nobody_and_wrong_pins_count_against_the_client() {
    let Site { server, door, .. } = &site("fallback").await;
    server.enrol("double", 1).await;
    // Too strict for a gallery of three, which binds only the ECG alone.
    server.admin.patch("/clients/door", json!({ "identify_far": 0.0001, "identify_failures": 3 })).await.expect(200);
    set_pin(server, "double", "5820").await;
    for (pin, user) in [(PIN, "ann"), ("5820", "double")] {
        assert_eq!(typed(door, &asked(door, ecg(1)).await, pin).await.expect(200)["user_id"], user);
    }
    set_pin(server, "double", PIN).await;
    let (first, second) = (asked(door, ecg(1)).await, asked(door, ecg(1)).await);
    typed(door, &first, PIN).await.refused(403, "no_match");
    assert_eq!(last_reason(server).await, "shared_pin");
    for _ in 0..2 {
        typed(door, &first, WRONG).await.refused(403, "no_match");
    }
    typed(door, &second, WRONG).await.refused(429, "rate_limited");
    assert_eq!(server.admin.get("/users/ann").await.expect(200)["pin_failures"], 0);
}

#[tokio::test]
async fn a_pin_is_judged_as_things_stand_when_it_arrives() {
    let Site { server, door, .. } = &site("always").await;
    for (path, change, back, code) in [
        ("/users/ann", json!({ "disabled": true }), json!({ "disabled": false }), "no_match"),
        ("/clients/door", json!({ "group": "lab" }), json!({ "group": null }), "no_match"),
        ("/clients/door", json!({ "require_signed": true }), json!({ "require_signed": false }), "unsigned"),
        ("/clients/door", json!({ "sensor": "strap" }), json!({ "sensor": "default" }), "not_found"),
        ("/clients/door", json!({ "pin": "off" }), json!({ "pin": "always" }), "forbidden"),
    ] {
        let attempt = asked(door, claim("ann", 1)).await;
        server.admin.patch(path, change).await.expect(200);
        assert_eq!(typed(door, &attempt, PIN).await.code(), code);
        server.admin.patch(path, back).await.expect(200);
        typed(door, &attempt, PIN).await.expect(200);
    }
    let attempt = asked(door, claim("ann", 1)).await;
    server.admin.delete("/users/ann/pin").await.expect(204);
    typed(door, &attempt, PIN).await.refused(403, "no_match");
    server.admin.delete("/users/ann").await.expect(204);
    typed(door, &attempt, PIN).await.refused(404, "not_found");
}

#[tokio::test]
async fn the_token_keeps_what_the_attempt_was_bound_to_unless_its_reader_is_gone() {
    let Site { server, door, .. } = &site("always").await;
    let (reader, details) = (Reader::added(server, "r1", "door").await, json!([{ "type": "door", "floor": 2 }]));
    let signed = async || {
        let mut recording = challenged(door, claim("ann", 1)).await;
        recording["authorization_details"] = details.clone();
        attempt_of(send(door, "nonce=n-1", reader.capture(&recording)).await)
    };
    let token = claims(&typed(door, &signed().await, PIN).await.expect(200));
    assert_eq!(
        json!([token["nonce"], token["authorization_details"], token["reader"], token["reader_signed"]]),
        json!(["n-1", details, "r1", ["user_id", "authorization_details"]])
    );
    let attempt = signed().await;
    server.admin.delete("/readers/r1").await.expect(204);
    typed(door, &attempt, PIN).await.refused(404, "not_found");
}

#[tokio::test]
async fn a_pin_is_shown_once_is_nowhere_in_the_clear_and_outlasts_a_new_master_key() {
    let Site { server, door, database } = &site("always").await;
    for (pin, cause) in
        [("1234", "run"), ("7777", "repeat"), ("12a4", "4 to 12 digits"), ("1234567890123", "4 to 12 digits")]
    {
        assert!(
            server
                .admin
                .post("/users/bob/pin", json!({ "pin": pin }))
                .await
                .refused(422, "invalid_request")
                .contains(cause)
        );
    }
    server.admin.patch("/clients/door", json!({ "pin_far": 0.11 })).await.refused(422, "invalid_request");
    assert_eq!(server.admin.get("/users/bob").await.expect(200)["has_pin"], false);
    assert_eq!(server.admin.post("/users/bob/pin", json!({})).await.expect(201)["pin"].as_str().unwrap().len(), 6);
    assert_eq!(server.admin.get("/users/bob").await.expect(200)["has_pin"], true);

    let attempt = asked(door, claim("ann", 1)).await;
    typed(door, &attempt, WRONG).await.refused(403, "no_match");
    let export = server.admin.get("/users/ann/export").await.expect(200);
    assert_eq!(export["attempts"].as_array().unwrap().len(), 1);
    let dump = String::from_utf8(database.tool("pg_dump", &[])).unwrap();
    for pin in [PIN, WRONG] {
        let hex: String = pin.bytes().map(|byte| format!("{byte:02x}")).collect();
        assert!(
            [&server.log(), &export.to_string(), &dump].iter().all(|text| !text.contains(pin) && !text.contains(&hex))
        );
    }
    output(&database.settings(&[("HEARTGATE_NEXT_MASTER_KEY", OTHER_MASTER_KEY)]), &["rotate-master-key"]);
    let rekeyed = database.serve(&[("HEARTGATE_MASTER_KEY", OTHER_MASTER_KEY)]).await;
    typed(&rekeyed.caller(&door.key), &attempt, PIN).await.expect(200);
}

#[tokio::test]
async fn a_dry_run_tries_a_pin_and_is_no_way_to_guess_one() {
    let Site { server, .. } = &site("always").await;
    let tried = async |person, pin: &str| {
        let mut body = claim("ann", person);
        body["pin"] = json!(pin);
        server.admin.post("/match?client_id=door&verdicts=true", body).await.expect(200)
    };
    let answer = tried(1, PIN).await;
    assert_eq!(
        [&answer["candidates"][0]["verification"]["outcome"], &answer["with_pin"]["outcome"]],
        ["pin_required", "accepted"]
    );
    assert!(tried(3, PIN).await["with_pin"]["explanation"].as_str().unwrap().contains("stolen"));
    server
        .admin
        .post(&format!("/match?client_id=door&pin={PIN}"), claim("ann", 1))
        .await
        .refused(422, "invalid_request");
    for _ in 0..5 {
        assert_eq!(tried(1, WRONG).await["with_pin"]["outcome"], "no_match");
    }
    assert_eq!(tried(1, PIN).await["with_pin"]["outcome"], "locked");
}

#[tokio::test]
async fn the_command_line_sets_a_pin_and_reads_one_when_it_is_asked_for() {
    let Site { server, door, .. } = &Site::new().await;
    let settings = [
        ("HEARTGATE_URL", &*server.url),
        ("HEARTGATE_ADMIN_KEY", &server.admin.key),
        ("HEARTGATE_CLIENT_KEY", &door.key),
    ];
    let typing = |line: &str, args: &[&str]| {
        let mut child = heartgate(&settings)
            .args(args)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(line.as_bytes()).unwrap();
        child.wait().unwrap().code().unwrap()
    };
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, ecg(1).to_string()).unwrap();
    output(&settings, &["clients", "update", "door", "--pin", "always", "--pin-far", "0.02"]);
    assert!(output(&settings, &["users", "set-pin", "ann"]).contains("pin"));
    assert_eq!(["1111\n", "4711\r\n"].map(|line| typing(line, &["users", "set-pin", "ann", "--ask"])), [1, 0]);
    assert_eq!(
        ["", "4712\n", "4711\n"].map(|line| typing(line, &["authenticate", file.path().to_str().unwrap()])),
        [3, 3, 0]
    );
    output(&settings, &["users", "remove-pin", "ann"]);
    assert_eq!(server.admin.get("/users/ann").await.expect(200)["has_pin"], false);
}
