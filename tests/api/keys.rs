//! Tokens after they are issued, signing keys and admin keys.

use reqwest::Method;
use serde_json::json;

use crate::{
    authenticate::claims,
    support::{Answer, Caller, Site, output},
};

async fn revoke(client: &Caller, token: &str) {
    Answer::to(client.request(Method::POST, "/revoke").form(&[("token", token), ("token_type_hint", "access_token")]))
        .await
        .expect(200);
}

#[tokio::test]
async fn a_client_sees_and_ends_only_its_own_tokens() {
    let Site { server, door, database } = &Site::new().await;
    let bank = server.client(json!({ "id": "bank" })).await;
    let token = door.token("ann", 1).await;
    assert_eq!(door.post("/introspect", json!({ "token": token })).await.expect(200)["sub"], "ann");
    assert_eq!(bank.post("/introspect", json!({ "token": token })).await.expect(200), json!({ "active": false }));
    revoke(&bank, &token).await;
    revoke(door, "not a token").await;
    assert!(door.is_active(&token).await);

    let other = door.token("bob", 2).await;
    let [header, _, signature] = token.split('.').collect::<Vec<_>>()[..] else { panic!() };
    assert!(!door.is_active(&[header, other.split('.').nth(1).unwrap(), signature].join(".")).await);
    revoke(door, &token).await;
    assert!(!door.is_active(&token).await && door.is_active(&other).await);
    database.sql("UPDATE tokens SET expires_at = now()").await;
    assert!(!door.is_active(&other).await);
}

#[tokio::test]
async fn disabling_or_deleting_a_user_ends_their_tokens_for_good() {
    let Site { server, door, .. } = &Site::new().await;
    let (ann, bob) = (door.token("ann", 1).await, door.token("bob", 2).await);
    for disabled in [true, false] {
        server.admin.patch("/users/ann", json!({ "disabled": disabled })).await.expect(200);
        assert!(!door.is_active(&ann).await && door.is_active(&bob).await);
    }
    server.admin.delete("/users/bob").await.expect(204);
    server.enrol("bob", 2).await;
    assert!(!door.is_active(&bob).await);
}

#[tokio::test]
async fn live_tokens_outlast_a_signing_key_unless_it_leaked() {
    let Site { server, door, database } = &Site::new().await;
    let replica = database.serve(&[]).await;
    let old = door.token("ann", 1).await;
    let kid = replica.admin.post("/signing-keys/rotate", json!({})).await.expect(200)["kid"].clone();
    let new = door.token("ann", 1).await;
    assert_eq!(json!(jsonwebtoken::decode_header(&new).unwrap().kid), kid);
    for token in [&old, &new] {
        assert_eq!(claims(&replica, token, "door").await["sub"], "ann");
        assert!(door.is_active(token).await);
    }
    replica.admin.post("/signing-keys/rotate?end_tokens=true", json!({})).await.expect(200);
    assert!(!door.is_active(&new).await);
    assert_eq!(server.admin.get("/.well-known/jwks.json").await.expect(200)["keys"].as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn admin_keys_are_named_revoked_and_replaced_from_the_host() {
    let Site { server, database, .. } = &Site::new().await;
    server.admin.delete("/admin-keys/environment").await.refused(409, "conflict");
    let night = server.caller(
        server.admin.post("/admin-keys", json!({ "name": "night" })).await.expect(201)["api_key"].as_str().unwrap(),
    );
    night.delete("/admin-keys/environment").await.expect(204);
    assert_eq!(night.get("/audit?limit=1").await.expect(200)["items"][0]["admin"], "night");
    // A restart with the same setting does not bring a revoked key back.
    database.serve(&[]).await.admin.get("/users").await.refused(401, "invalid_key");

    let replaced = server.caller(output(&database.settings(&[]), &["admin-key", "night"]).trim());
    night.get("/users").await.refused(401, "invalid_key");
    assert_eq!(replaced.get("/admin-keys").await.expect(200)["items"].as_array().unwrap().len(), 1);
}
