//! Users, recordings, clients and the audit log.

use serde_json::{Value, json};

use crate::support::{Site, claim, ecg, warnings};

/// To accept a change, run this test with `UPDATE_SNAPSHOT=1`.
#[tokio::test]
async fn the_openapi_document_is_its_snapshot() {
    let site = Site::new().await;
    let served = site.door.request(reqwest::Method::GET, "/openapi.json").send().await.unwrap().text().await.unwrap();
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/proto/openapi.json");
    if std::env::var_os("UPDATE_SNAPSHOT").is_some() {
        std::fs::write(path, &served).unwrap();
    }
    assert!(served == std::fs::read_to_string(path).unwrap(), "proto/openapi.json is out of date");
}

#[tokio::test]
async fn users_are_made_found_paged_and_changed() {
    let site = Site::new().await;
    let admin = &site.server.admin;
    let name = "Zoë'); DROP TABLE users; -- <b>%";
    let user =
        admin.post("/users", json!({ "id": "zoe@example.org", "name": name, "groups": ["lab"] })).await.expect(201);
    assert_eq!(admin.get("/users/zoe@example.org").await.expect(200), user);
    admin.post("/users", json!({ "id": "ann" })).await.refused(409, "conflict");
    for bad in [
        json!({ "id": "a/b" }),
        json!({ "id": ".." }),
        json!({ "id": "a", "name": "\0" }),
        json!({ "id": "a", "grups": [] }),
        json!(["a"]),
    ] {
        admin.post("/users", bad).await.refused(422, "invalid_request");
    }

    let ids = |page: &Value| {
        page["items"].as_array().unwrap().iter().map(|user| user["id"].as_str().unwrap().to_owned()).collect::<Vec<_>>()
    };
    let first = admin.get("/users?limit=2").await.expect(200);
    let second = admin.get(&format!("/users?limit=2&after={}", first["next"].as_str().unwrap())).await.expect(200);
    assert_eq!([ids(&first), ids(&second)].concat(), ["ann", "bob", "zoe@example.org"]);
    assert!(second["next"].is_null());
    for query in ["search=ZOË", "search=%25", "group=lab"] {
        assert_eq!(ids(&admin.get(&format!("/users?{query}")).await.expect(200)), ["zoe@example.org"], "{query}");
    }

    assert_eq!(admin.patch("/users/zoe@example.org", json!({ "disabled": true })).await.expect(200)["name"], name);
    let changed = admin.patch("/users/zoe@example.org", json!({ "name": null })).await.expect(200);
    assert_eq!(
        [&changed["name"], &changed["groups"], &changed["disabled"]],
        [&json!(null), &json!(["lab"]), &json!(true)]
    );
    admin.patch("/users/nobody", json!({})).await.refused(404, "not_found");
}

#[tokio::test]
async fn enrolment_warns_repeats_nothing_and_can_be_undone() {
    let Site { server, door, .. } = &Site::new().await;
    let own = ecg(1);
    let first = server.admin.post("/users/ann/recordings", own.clone()).await.expect(201);
    let again = server.admin.post("/users/ann/recordings", own).await.expect(201);
    assert_eq!(
        (warnings(&first), warnings(&again), &first["id"]),
        (vec!["unmeasured"], vec!["already_enrolled"], &again["id"])
    );
    let wrong = server.admin.post("/users/ann/recordings", ecg(2)).await.expect(201);
    assert_eq!(warnings(&wrong), ["matches_other_user", "unlike_others", "unmeasured"]);

    let listed = server.admin.get("/users/ann/recordings").await.expect(200)["items"].as_array().unwrap().clone();
    assert_eq!(
        [&listed[1]["doubts"], &listed[2]["doubts"]],
        [&json!([]), &json!(["matches_other_user", "unlike_others"])]
    );
    assert_eq!(listed.len(), 3);
    for recording in listed {
        let path = format!("/users/ann/recordings/{}", recording["id"].as_str().unwrap());
        assert_eq!(server.admin.get(&path).await.expect(200), recording);
        server.admin.delete(&path.replace("ann", "bob")).await.refused(404, "not_found");
        server.admin.delete(&path).await.expect(204);
    }
    door.authenticate(claim("ann", 1)).await.refused(403, "no_match");
    server.admin.post("/users/nobody/recordings", ecg(1)).await.refused(404, "not_found");
}

#[tokio::test]
async fn clients_are_changed_rotated_and_deleted_and_it_is_all_logged() {
    let Site { server, door, .. } = &Site::new().await;
    let admin = &server.admin;
    for bad in [
        json!({ "id": "a", "verify_far": 0.5 }),
        json!({ "id": "a", "token_ttl": 0 }),
        json!({ "id": "a", "grup": "lab" }),
    ] {
        admin.post("/clients", bad).await.refused(422, "invalid_request");
    }
    admin.post("/clients", json!({ "id": "door" })).await.refused(409, "conflict");
    let changed = admin.patch("/clients/door", json!({ "identify_far": null, "token_ttl": 9 })).await.expect(200);
    assert_eq!(
        [&changed["identify_far"], &changed["verify_far"], &changed["token_ttl"]],
        [&json!(null), &json!(0.001), &json!(9)]
    );
    assert_eq!(admin.get("/clients").await.expect(200)["items"], json!([changed]));

    let rotated =
        server.caller(admin.post("/clients/door/rotate", json!({})).await.expect(200)["api_key"].as_str().unwrap());
    door.authenticate(claim("ann", 1)).await.refused(401, "invalid_key");
    assert_eq!(rotated.authenticate(claim("ann", 1)).await.expect(200)["expires_in"], 9);
    admin.delete("/clients/door").await.expect(204);
    rotated.authenticate(claim("ann", 1)).await.refused(401, "invalid_key");

    let events = server.audit("client_id=door").await;
    let actions: Vec<&Value> = events.iter().map(|event| &event["action"]).collect();
    assert_eq!(actions, ["client.delete", "verify", "client.rotate", "client.update", "client.create"]);
    assert_eq!(events[0]["admin"], "environment");
    assert_eq!(server.audit(&format!("client_id=door&limit=2&after={}", events[1]["id"])).await, events[2..4]);
    assert!(server.audit("since=2999-01-01T00:00:00Z").await.is_empty());
}

#[tokio::test]
async fn users_are_filtered_by_state_and_a_lock_says_when_it_ends() {
    let Site { server, door, database } = &Site::new().await;
    server.admin.post("/users", json!({ "id": "cat" })).await.expect(201);
    server.admin.post("/users/bob/recordings?recorded_at=2020-01-01", ecg(2)).await.expect(201);
    for _ in 0..5 {
        door.authenticate(claim("ann", 3)).await.refused(403, "no_match");
    }
    assert_eq!(database.count("lockouts WHERE locked_until > now() + '1 min'").await, 0);
    database.sql("UPDATE lockouts SET locked_until = '2999-01-01Z'").await;
    for (state, user) in
        [("ready", "bob"), ("needs_second_day", "ann"), ("not_enrolled", "cat"), ("refused", "ann"), ("locked", "ann")]
    {
        let items = &server.admin.get(&format!("/users?state={state}")).await.expect(200)["items"];
        assert_eq!([&items[0]["id"], &items[1]], [&json!(user), &json!(null)], "{state}");
    }
    server.admin.get("/users?state=lockd").await.refused(422, "invalid_request");
    assert_eq!(server.admin.get("/users/ann").await.expect(200)["locked_until"], "2999-01-01T00:00:00Z");
    database.sql("UPDATE lockouts SET locked_until = 'infinity'").await;
    let ann = server.admin.get("/users/ann").await.expect(200);
    assert!(ann["locked"] == true && ann["locked_until"].is_null());
}

#[tokio::test]
async fn a_new_group_with_nearly_another_s_name_gets_a_warning() {
    let Site { server, .. } = &Site::new().await;
    server.admin.patch("/users/ann", json!({ "groups": ["staff", "floor-1"] })).await.expect(200);
    for (group, warns) in
        [("Staff", true), ("stafff", true), ("Floor 1", true), ("staff", false), ("floor-2", false), ("lab", false)]
    {
        let user = server.admin.patch("/users/bob", json!({ "groups": [group] })).await.expect(200);
        assert_eq!(user["warnings"][0]["code"] == "similar_group", warns, "{group}");
    }
    assert_eq!(
        warnings(&server.admin.post("/clients", json!({ "id": "a", "group": "stuff" })).await.expect(201)),
        ["similar_group"]
    );
    assert_eq!(server.admin.get("/names").await.expect(200)["groups"][3], json!({ "name": "stuff", "users": 0 }));
}
