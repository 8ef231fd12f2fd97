//! What each kind of key may do, and clients that are disabled.

use serde_json::json;

use crate::support::{Answer, Caller, Server, Site, begin, claim, ecg, status};

async fn key(server: &Server, role: &str) -> Caller {
    let made = server.admin.post("/admin-keys", json!({ "name": role, "role": role })).await.expect(201);
    server.caller(made["api_key"].as_str().unwrap())
}

#[tokio::test]
async fn each_role_keeps_to_its_own_routes() {
    let Site { server, door, .. } = &Site::new().await;
    let document = server.caller("").get("/openapi.json").await.expect(200);
    let (enroller, auditor) = (key(server, "enroller").await, key(server, "auditor").await);
    let mut checked = 0;
    for (path, operations) in document["paths"].as_object().unwrap() {
        for (method, operation) in
            operations.as_object().unwrap().iter().filter(|(_, operation)| operation["security"].is_array())
        {
            let request = |caller: &Caller| Answer::to(caller.request(method.to_uppercase().parse().unwrap(), path));
            request(&server.caller("")).await.refused(401, "invalid_key");
            for (role, caller) in
                [("admin", &server.admin), ("client", door), ("enroller", &enroller), ("auditor", &auditor)]
            {
                let is_allowed =
                    operation["security"].as_array().unwrap().iter().any(|scheme| scheme.get(role).is_some());
                assert_eq!(request(caller).await.code() != "forbidden", is_allowed, "{role} on {method} {path}");
            }
            let names = |role| operation["security"].to_string().contains(role);
            assert!(
                !names("auditor")
                    || (method == "get"
                        && !path.contains("recordings")
                        && !path.ends_with("{id}/export")
                        && !path.ends_with("profile"))
            );
            assert!(
                !names("enroller")
                    || path.ends_with("/pin")
                    || (["get", "post"].contains(&&**method) && (!names("auditor") || method == "get"))
            );
            checked += 1;
        }
    }
    assert_eq!(checked, 55);
    door.get("/nowhere").await.refused(404, "not_found");
    door.get("/authenticate").await.refused(405, "method_not_allowed");
}

#[tokio::test]
async fn an_enroller_enrols_and_no_lesser_key_stands_in_for_the_last_admin() {
    let Site { server, door, .. } = &Site::new().await;
    let desk = key(server, "enroller").await;
    desk.post("/users", json!({ "id": "cat" })).await.expect(201);
    desk.post("/users/cat/recordings", ecg(3)).await.expect(201);
    door.token("cat", 3).await;
    assert_eq!(server.audit("action=recording.enrol").await[0]["admin"], "enroller");
    assert_eq!(desk.get("/me").await.expect(200), json!({ "name": "enroller", "role": "enroller", "demo": false }));
    for path in ["/users/cat/export", "/audit", "/clients", "/admin-keys"] {
        desk.get(path).await.refused(403, "forbidden");
    }
    desk.post("/users/cat/unlock", json!({})).await.refused(403, "forbidden");
    desk.post("/admin-keys", json!({ "name": "mine" })).await.refused(403, "forbidden");

    server.admin.post("/admin-keys", json!({ "name": "a", "role": "root" })).await.refused(422, "invalid_request");
    server.admin.delete("/admin-keys/environment").await.refused(409, "conflict");
}

#[tokio::test]
async fn a_disabled_client_gets_401_even_in_mid_request_and_its_tokens_end() {
    let Site { server, door, .. } = &Site::new().await;
    let (token, body) = (door.token("ann", 1).await, claim("ann", 1).to_string());
    let mut under_way = begin(server, door, "/authenticate", &format!("Content-Length: {}", body.len())).await;

    assert_eq!(server.admin.patch("/clients/door", json!({ "disabled": true })).await.expect(200)["disabled"], true);
    tokio::io::AsyncWriteExt::write_all(&mut under_way, body.as_bytes()).await.unwrap();
    assert_eq!(status(&mut under_way).await, "401");
    for _ in 0..25 {
        door.post("/challenges", json!({})).await.refused(401, "invalid_key");
    }

    server.admin.patch("/clients/door", json!({ "disabled": false })).await.expect(200);
    assert!(!door.is_active(&token).await);
    door.token("ann", 1).await;
}

#[tokio::test]
async fn a_lesser_role_can_neither_unlock_nor_change_nor_learn_of_what_it_may_not() {
    let Site { server, door, database } = &Site::new().await;
    server.client(json!({ "id": "vault", "sensor": "vault-plate" })).await;
    for _ in 0..5 {
        door.authenticate(claim("ann", 2)).await.refused(403, "no_match");
    }
    database.sql("UPDATE lockouts SET locked_until = 'infinity'; INSERT INTO pin_lockouts VALUES ('ann', false, 50, 'infinity', 0)").await;
    let clients = server.admin.get("/clients").await.expect(200);
    for role in ["enroller", "auditor"] {
        let lesser = key(server, role).await;
        lesser.post("/users/ann/recordings?sensor=unused", ecg(3)).await;
        lesser.post("/users/ann/recordings", ecg(1)).await;
        lesser.post("/users/ann/pin", json!({})).await;
        lesser.delete("/users/ann/pin").await;
        lesser.post("/users", json!({ "id": "ann" })).await;
        for table in ["lockouts", "pin_lockouts"] {
            assert_eq!(
                database.count(&format!("{table} WHERE locked_until = 'infinity'")).await,
                1,
                "{role} cleared {table}"
            );
        }
        let previewed = async |client| {
            lesser.post(&format!("/preview?client_id={client}&sensor=x"), ecg(1)).await.refused(403, "forbidden")
        };
        assert_eq!(previewed("vault").await, previewed("nobody").await);
    }
    assert_eq!(server.admin.get("/users/ann").await.expect(200)["recordings"], 3);
    assert_eq!(server.admin.get("/clients").await.expect(200), clients);
}
