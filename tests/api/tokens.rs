//! What a token says of the occasion, and the ways in which OAuth software asks about it.

use aws_lc_rs::digest::{SHA256, digest};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, DecodingKey, Validation, jwk::JwkSet};
use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Answer, Site, claim, ecg};

const PAYMENT: &str = r#"[{"type": "payment", "amount": 12345678901234567890.10, "payee": "<b>Zoë</b>"}]"#;

#[tokio::test]
async fn a_nonce_and_what_was_approved_reach_the_token_and_its_introspection_unchanged() {
    let Site { server, door, .. } = &Site::new().await;
    let fields = [("user_id", "ann"), ("nonce", "n-1 \"x\""), ("authorization_details", PAYMENT)];
    let in_json = format!(
        r#"{{"user_id": "ann", "nonce": "n-1 \"x\"", "authorization_details": {PAYMENT}, {}"#,
        &ecg(1).to_string()[1..]
    );
    let form = fields.iter().fold(reqwest::multipart::Form::new(), |form, (name, value)| form.text(*name, *value));
    let post = || door.request(Method::POST, "/authenticate");
    for request in [
        post().query(&fields).json(&ecg(1)),
        post().body(in_json),
        post().multipart(form.text("file", ecg(1).to_string())),
    ] {
        let token = Answer::to(request).await.expect(200)["access_token"].as_str().unwrap().to_owned();
        let payload = BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(1).unwrap()).unwrap();
        let introspected = door.request(Method::POST, "/introspect").form(&[("token", &token)]).send().await.unwrap();
        for text in [String::from_utf8(payload).unwrap(), introspected.text().await.unwrap()] {
            assert!(
                text.contains(PAYMENT) && serde_json::from_str::<Value>(&text).unwrap()["nonce"] == fields[1].1,
                "{text}"
            );
        }
    }
    let sha256: String =
        digest(&SHA256, PAYMENT.as_bytes()).as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    let detail = &server.audit("action=verify").await[0]["detail"];
    assert!(
        detail["authorization_details_sha256"] == sha256
            && detail["nonce_sha256"].is_string()
            && !detail.to_string().contains("Zoë")
    );
}

#[tokio::test]
async fn what_a_token_could_not_carry_is_refused_and_counts_against_nobody() {
    let Site { server, door, .. } = &Site::new().await;
    for (name, value) in [
        ("nonce", json!("")),
        ("nonce", json!("n".repeat(257))),
        ("authorization_details", json!({ "type": "payment" })),
        ("authorization_details", json!([{ "amount": 1 }])),
        ("authorization_details", json!([{ "type": "p".repeat(4096) }])),
        ("authorization_details", json!([{ "type": "p".repeat(40_000) }])),
        ("authorisation_details", json!([{ "type": "payment" }])),
        ("amount", json!(10)),
    ] {
        let mut body = claim("ann", 2);
        body[name] = value;
        assert!(door.authenticate(body).await.refused(422, "invalid_request").contains(name));
    }
    assert_eq!(server.admin.get("/users/ann").await.expect(200)["failures"], 0);
}

#[tokio::test]
async fn a_client_can_have_rs256_and_a_plain_type() {
    let Site { server, .. } = &Site::new().await;
    server.admin.post("/clients", json!({ "id": "a", "token_alg": "none" })).await.refused(422, "invalid_request");
    let spring = server.client(json!({ "id": "spring", "token_alg": "RS256", "token_typ": "JWT" })).await;
    let token = spring.token("ann", 1).await;
    let header = jsonwebtoken::decode_header(&token).unwrap();
    let keys: JwkSet = serde_json::from_value(spring.get("/.well-known/jwks.json").await.expect(200)).unwrap();
    let mut validation = Validation::new(Algorithm::RS256);
    validation.set_audience(&["spring"]);
    jsonwebtoken::decode::<Value>(
        &token,
        &DecodingKey::from_jwk(keys.find(&header.kid.unwrap()).unwrap()).unwrap(),
        &validation,
    )
    .unwrap();
    assert!(header.typ.as_deref() == Some("JWT") && spring.is_active(&token).await);
}

#[tokio::test]
async fn the_audience_introspects_in_oauths_own_ways_and_cannot_revoke() {
    let Site { server, .. } = &Site::with(&[("HEARTGATE_ISSUER", "https://id.example.org/ecg")]).await;
    let (bank, audience) = (
        server.client(json!({ "id": "bank", "audience": "pay:ments" })).await,
        server.client(json!({ "id": "pay:ments" })).await,
    );
    let token = bank.token("ann", 1).await;
    let post = |route: &str| bank.http.post(format!("{}{route}", server.url));
    let basic =
        |route, id: &str, key: &str| Answer::to(post(route).basic_auth(id, Some(key)).form(&[("token", &token)]));
    let in_form = |route, id: &str, key: &str| {
        Answer::to(post(route).form(&[("token", &*token), ("client_id", id), ("client_secret", key)]))
    };

    for answer in [
        basic("/introspect", "pay%3Aments", &audience.key),
        basic("/introspect", "pay:ments", &audience.key),
        in_form("/introspect", "pay:ments", &audience.key),
    ] {
        assert_eq!(answer.await.expect(200)["client_id"], "bank");
    }
    for answer in [
        basic("/introspect", "bank", &audience.key),
        in_form("/revoke", "bank", "wrong"),
        basic("/revoke", "environment", &server.admin.key),
    ] {
        let answer = answer.await;
        assert!(
            answer.headers["www-authenticate"].to_str().unwrap().starts_with("Basic")
                && answer.expect(401)["error"] == "invalid_client"
        );
    }
    let twice =
        post("/revoke").basic_auth("bank", Some(&bank.key)).form(&[("token", &token), ("client_secret", &bank.key)]);
    assert_eq!(Answer::to(twice).await.expect(400)["error"], "invalid_request");
    assert_eq!(basic("/revoke", "pay:ments", &audience.key).await.expect(400)["error"], "unauthorized_client");
    in_form("/revoke", "bank", &bank.key).await.expect(200);
    assert!(!audience.is_active(&token).await);

    for path in ["openid-configuration", "oauth-authorization-server", "oauth-authorization-server/ecg"] {
        let metadata = server.caller("").get(&format!("/.well-known/{path}")).await.expect(200);
        assert_eq!(
            [&metadata["issuer"], &metadata["revocation_endpoint"]],
            ["https://id.example.org/ecg", "https://id.example.org/ecg/revoke"]
        );
        assert!(metadata.get("authorization_endpoint").is_none());
    }
}
