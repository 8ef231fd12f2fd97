//! Tokens after they are issued, signing keys and admin keys.

use reqwest::Method;
use serde_json::json;

use crate::{
    authenticate::claims,
    support::{Answer, Caller, Server, Site, eventually, output},
};

async fn revoke(client: &Caller, token: &str) -> u16 {
    Answer::to(client.request(Method::POST, "/revoke").form(&[("token", token), ("token_type_hint", "access_token")]))
        .await
        .status
}

#[tokio::test]
async fn a_client_sees_and_ends_only_its_own_tokens() {
    let Site { server, door, database } = &Site::new().await;
    let bank = server.client(json!({ "id": "bank" })).await;
    let token = door.token("ann", 1).await;
    assert_eq!(door.post("/introspect", json!({ "token": token })).await.expect(200)["sub"], "ann");
    assert_eq!(bank.post("/introspect", json!({ "token": token })).await.expect(200), json!({ "active": false }));
    assert_eq!([revoke(&bank, &token).await, revoke(door, "not a token").await], [400, 200]);
    assert!(door.is_active(&token).await);

    let other = door.token("bob", 2).await;
    let [header, _, signature] = token.split('.').collect::<Vec<_>>()[..] else { panic!() };
    assert!(!door.is_active(&[header, other.split('.').nth(1).unwrap(), signature].join(".")).await);
    assert_eq!(revoke(door, &token).await, 200);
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
    let before = published(server).await;
    replica.admin.post("/signing-keys/rotate?end_tokens=true", json!({})).await.expect(200);
    assert!(!door.is_active(&new).await);
    assert!(published(server).await.iter().all(|kid| !before.contains(kid)));
    door.token("ann", 1).await;
}

async fn published(server: &Server) -> Vec<String> {
    let keys = server.caller("").get("/.well-known/jwks.json").await.expect(200);
    keys["keys"].as_array().unwrap().iter().map(|key| key["kid"].as_str().unwrap().into()).collect()
}

#[tokio::test]
async fn no_run_of_rotations_signs_with_a_key_that_a_cached_jwks_lacks() {
    let Site { server, door, database } = &Site::new().await;
    let rsa = server.client(json!({ "id": "rsa", "token_alg": "RS256" })).await;
    assert_eq!(server.caller("").get("/.well-known/jwks.json").await.headers["cache-control"], "public, max-age=300");
    let signer =
        async |client: &Caller| jsonwebtoken::decode_header(&client.token("ann", 1).await).unwrap().kid.unwrap();
    let (cached, mut next) = (published(server).await, json!(null));
    for rotation in 0..4 {
        next = server.admin.post("/signing-keys/rotate", json!({})).await.expect(200)["kid"].clone();
        assert!(cached.contains(&signer(door).await) && cached.contains(&signer(&rsa).await));
        assert_eq!(signer(door).await == next, rotation < 2);
    }
    assert_eq!(database.count("signing_keys WHERE due AND ripe_at > now() + '4 min'").await, 1);
    database.sql("UPDATE signing_keys SET ripe_at = now()").await;
    eventually("the key that is due takes over", async || signer(door).await == next).await;
    assert_eq!(database.count("signing_keys WHERE retired_at = 'infinity'").await, 2);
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
