//! Who gets a token, and what is in it.

use jsonwebtoken::{Algorithm, DecodingKey, Validation, jwk::JwkSet};
use serde_json::{Value, json};

use crate::support::{Server, Site, claim, ecg};

pub async fn claims(server: &Server, token: &str, audience: &str) -> Value {
    let keys: JwkSet =
        serde_json::from_value(server.caller("").get("/.well-known/jwks.json").await.expect(200)).unwrap();
    let header = jsonwebtoken::decode_header(token).unwrap();
    assert_eq!(header.typ.as_deref(), Some("at+jwt"));
    let key = DecodingKey::from_jwk(keys.find(&header.kid.unwrap()).unwrap()).unwrap();
    let mut validation = Validation::new(Algorithm::ES256);
    validation.set_audience(&[audience]);
    jsonwebtoken::decode(token, &key, &validation).unwrap().claims
}

#[tokio::test]
async fn an_owner_gets_a_token_that_the_jwks_verifies() {
    let site = Site::new().await;
    let bank = site.server.client(json!({ "id": "bank", "audience": "payments", "token_ttl": 60 })).await;
    let answer = bank.authenticate(claim("ann", 1)).await.expect(200);
    let token = answer["access_token"].as_str().unwrap();
    assert_eq!(answer, json!({ "user_id": "ann", "access_token": token, "token_type": "Bearer", "expires_in": 60 }));

    let claims = claims(&site.server, token, "payments").await;
    let now = claims["iat"].as_i64().unwrap();
    let expected = json!({
        "iss": site.server.url, "sub": "ann", "aud": "payments", "client_id": "bank",
        "iat": now, "exp": now + 60, "auth_time": now, "jti": claims["jti"].as_str().unwrap(), "amr": ["ecg"],
    });
    assert_eq!(claims, expected);
}

#[tokio::test]
async fn identification_names_the_owner_and_no_stranger() {
    let Site { server, door, .. } = &Site::new().await;
    assert_eq!(door.authenticate(ecg(2)).await.expect(200)["user_id"], "bob");
    door.authenticate(ecg(3)).await.refused(403, "no_match");

    let bank = server.client(json!({ "id": "bank", "identify_far": null })).await;
    bank.authenticate(ecg(2)).await.refused(403, "forbidden");
    let vault = server.client(json!({ "id": "vault", "identify_far": 0.0001, "identify_failures": 1 })).await;
    for _ in 0..2 {
        vault.authenticate(ecg(2)).await.refused(422, "gallery_too_large");
    }
    server.admin.post("/clients", json!({ "id": "hopeful", "verify_far": 1e-9 })).await.refused(422, "invalid_request");
}

#[tokio::test]
async fn the_threshold_rises_with_the_gallery_and_a_tie_admits_nobody() {
    let Site { server, .. } = &Site::new().await;
    let door = server.client(json!({ "id": "lobby", "verify_far": 0.01 })).await;
    let recording = ecg(4);
    door.authenticate(ecg(4)).await.refused(403, "no_match");
    for id in ["twin-1", "twin-2"] {
        server.admin.post("/users", json!({ "id": id })).await.expect(201);
        server.admin.post(&format!("/users/{id}/recordings"), recording.clone()).await.expect(201);
    }
    door.authenticate(ecg(4)).await.refused(403, "no_match");
    let events = server.audit("action=identify").await;
    assert_eq!(events[0]["reason"], "ambiguous");
    assert!(events[0]["threshold"].as_f64() > events[1]["threshold"].as_f64());
}

#[tokio::test]
async fn leaving_the_claim_out_is_never_an_easier_way_in() {
    let Site { server, .. } = &Site::new().await;
    server.admin.patch("/users/ann", json!({ "groups": ["safe"] })).await.expect(200);
    let safe = server.client(json!({ "id": "safe", "group": "safe", "verify_far": 0.0001 })).await;
    for body in [claim("ann", 2), ecg(2)] {
        safe.authenticate(body).await.refused(403, "no_match");
    }
    let events = server.audit("client_id=safe&outcome=no_match").await;
    assert_eq!([&events[0]["action"], &events[0]["threshold"]], [&json!("identify"), &events[1]["threshold"]]);
}

#[tokio::test]
async fn every_wrong_claim_looks_alike_and_only_the_log_knows_why() {
    let Site { server, door, .. } = &Site::new().await;
    server.admin.post("/users", json!({ "id": "new" })).await.expect(201);
    server.admin.patch("/users/bob", json!({ "disabled": true })).await.expect(200);
    let lab = server.client(json!({ "id": "lab", "group": "lab" })).await;

    let mut bodies = Vec::new();
    for (client, user, person, reason) in [
        (door, "ann", 2, "below_threshold"),
        (door, "nobody", 1, "unknown_user"),
        (door, "bob", 2, "disabled"),
        (door, "new", 1, "not_enrolled"),
        (&lab, "ann", 1, "outside_group"),
    ] {
        bodies.push(client.authenticate(claim(user, person)).await.expect(403));
        let event = &server.audit("limit=1").await[0];
        assert_eq!([&event["outcome"], &event["reason"], &event["user_id"]], ["no_match", reason, user]);
    }
    assert!(bodies.iter().all(|body| *body == bodies[0] && body.get("score").is_none()));

    lab.authenticate(ecg(1)).await.refused(403, "no_match");
    door.authenticate(ecg(2)).await.refused(403, "no_match");
    server.admin.patch("/users/ann", json!({ "groups": ["lab"] })).await.expect(200);
    assert_eq!(lab.authenticate(ecg(1)).await.expect(200)["user_id"], "ann");
}

#[tokio::test]
async fn a_claim_that_is_empty_misspelt_or_doubled_never_becomes_identification() {
    let Site { door, .. } = &Site::new().await;
    for path in ["/authenticate?user_id=", "/authenticate?userId=bob", "/authenticate?user_id=ann&user_id=bob"] {
        door.post(path, ecg(1)).await.refused(422, "invalid_request");
    }
    door.post("/authenticate?user_id=bob", claim("ann", 1)).await.refused(422, "invalid_request");
    door.post("/authenticate?user_id=bob", ecg(1)).await.refused(403, "no_match");
}

#[tokio::test]
async fn match_ranks_without_using_the_recording_up() {
    let Site { server, door, .. } = &Site::new().await;
    let recording = claim("bob", 2);
    let answer = server.admin.post("/match", recording.clone()).await.expect(200);
    let score = |at: usize| answer["candidates"][at]["score"].as_f64().unwrap();
    assert_eq!(answer["candidates"][0]["user_id"], "bob");
    assert!((score(1)..score(0)).contains(&answer["threshold"].as_f64().unwrap()));
    assert_eq!(
        server.admin.post("/match?limit=1", recording.clone()).await.expect(200)["candidates"],
        json!([answer["candidates"][0]])
    );
    server.admin.post("/match?limit=1001", recording.clone()).await.refused(422, "invalid_request");

    door.authenticate(recording).await.expect(200);
    let event = &server.audit("action=verify").await[0];
    assert!((event["score"].as_f64().unwrap() - score(0)).abs() < 0.001);
    assert_eq!([&event["outcome"], &event["client_id"]], ["accepted", "door"]);
    assert_eq!(event["model"], server.admin.get("/model").await.expect(200)["id"]);
}

#[tokio::test]
async fn a_template_follows_its_user_only_when_asked_and_once_a_day() {
    for (setting, updates) in [("false", 0), ("true", 1)] {
        let Site { server, door, .. } = &Site::with(&[("HEARTGATE_ADAPT", setting)]).await;
        let template = async || server.admin.get("/users/ann/export").await.expect(200)["templates"].clone();
        let before = template().await;
        door.authenticate(claim("ann", 2)).await.refused(403, "no_match");
        assert_eq!(template().await, before);
        for _ in 0..3 {
            door.token("ann", 1).await;
        }
        assert_eq!(server.audit("action=template.update").await.len(), updates);
        assert_eq!(template().await == before, updates == 0);
    }
}
