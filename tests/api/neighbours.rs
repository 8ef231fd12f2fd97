//! What one caller can do to another, and to a change that an admin has made meanwhile.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::{io::AsyncWriteExt, net::TcpStream};

use crate::{
    learning::confirm,
    simulate::Person,
    support::{ADMIN_KEY, Answer, Caller, Server, Site, begin, claim, ecg, eventually, status},
};

/// A request whose key has been checked, and whose body is sent only when the result is awaited.
async fn opened(server: &Server, caller: &Caller, path: &str, body: Value) -> impl Future<Output = String> + use<> {
    let body = body.to_string();
    let mut stream =
        begin(server, caller, path, &format!("Content-Length: {}\r\nExpect: 100-continue", body.len())).await;
    assert_eq!(status(&mut stream).await, "100");
    async move {
        tokio::io::AsyncReadExt::read_exact(&mut stream, &mut [0; " Continue\r\n\r\n".len()]).await.unwrap();
        stream.write_all(body.as_bytes()).await.unwrap();
        status(&mut stream).await
    }
}

#[tokio::test]
async fn a_request_that_is_open_when_its_key_is_revoked_or_narrowed_gains_nothing() {
    let Site { server, door, database } = &Site::new().await;
    let leaver = server.admin.post("/admin-keys", json!({ "name": "leaver" })).await.expect(201);
    let leaver = server.caller(leaver["api_key"].as_str().unwrap());
    let bodies = [
        ("/admin-keys", json!({ "name": "again" })),
        ("/clients", json!({ "id": "again" })),
        ("/users/ann/recordings", ecg(3)),
        ("/match", ecg(1)),
    ];
    let open = join_all(bodies.map(|(path, body)| opened(server, &leaver, path, body))).await;
    leaver.delete("/admin-keys/leaver").await.expect(204);
    assert_eq!(join_all(open).await, ["401"; 4]);
    assert_eq!(
        [database.count("admin_keys").await, database.count("clients").await, database.count("recordings").await],
        [2, 1, 2]
    );

    for (narrowed, body) in [(json!({ "identify_far": null }), ecg(1)), (json!({ "group": "vault" }), claim("ann", 1))]
    {
        let open = opened(server, door, "/authenticate", body).await;
        server.admin.patch("/clients/door", narrowed).await.expect(200);
        assert_eq!(open.await, "403");
    }
}

#[tokio::test]
async fn a_parameter_that_was_meant_to_restrict_works_or_is_refused() {
    let Site { server, door, .. } = &Site::new().await;
    for query in [
        "login_hint=bob",
        "sub=bob",
        "id=bob",
        "customerId=bob",
        "user_name=bob",
        "user_id=ann&group=vault",
        "verify_far=0.0001",
    ] {
        door.post(&format!("/authenticate?{query}"), ecg(1)).await.refused(422, "invalid_request");
    }
    door.post("/authenticate?user_id=ann&id=7&trace=1", ecg(1)).await.expect(200);
    for path in ["/audit?user=ann", "/users?groups=staff", "/clients?id=door"] {
        server.admin.get(path).await.refused(422, "invalid_request");
    }
    server.admin.delete("/users/ann?dry_run=true").await.refused(422, "invalid_request");

    let token = door.token("ann", 1).await;
    for (query, body) in
        [("end_token=true", ""), ("", r#"{"endTokens": true}"#), ("end_tokens=false", "end_tokens=true")]
    {
        server.admin.raw(&format!("/signing-keys/rotate?{query}"), body).await.refused(422, "invalid_request");
    }
    server.admin.post("/signing-keys/rotate", json!({ "end_tokens": true })).await.expect(200);
    assert!(!door.is_active(&token).await);
}

#[tokio::test]
async fn stalled_bodies_use_up_only_their_own_keys_memory() {
    let Site { server, door, .. } = &Site::new().await;
    let kiosk = server.client(json!({ "id": "kiosk" })).await;
    let almost_whole = vec![b'1'; (16 << 20) - 1];
    let mut held: Vec<TcpStream> = Vec::new();
    for path in ["/introspect", "/inspect"].repeat(8) {
        held.push(begin(server, &kiosk, path, "Content-Length: 16777216").await);
        held.last_mut().unwrap().write_all(&almost_whole).await.ok();
    }
    assert_eq!([status(&mut held[0]).await, status(&mut held[15]).await], ["422", "503"]);
    let long = json!({ "samples": Person::new(1).record(0, 600.0, 512.0), "sample_rate": 512 });
    door.post("/inspect", long).await.expect(200);
}

#[tokio::test]
async fn a_fhir_file_of_empty_objects_is_refused_before_it_is_built() {
    let Site { door, .. } = &Site::new().await;
    let entries = |entry: &str| format!(r#"{{"resourceType": "Bundle", "entry": [{}]}}"#, [entry; 512].join(","));
    assert!(door.raw("/inspect", entries(&entries("{}"))).await.refused(422, "invalid_recording").contains("objects"));
}

#[tokio::test]
async fn behind_a_proxy_good_keys_work_while_a_stale_one_is_retried_and_the_guesser_is_named() {
    let Site { door, database, .. } = &Site::new().await;
    for (trusted, named) in [("", "127.0.0.1"), ("10.0.0.0/8, 127.0.0.1", "192.0.2.9")] {
        let server = database.serve(&[("HEARTGATE_TRUSTED_PROXIES", trusted)]).await;
        let ask = async |key: &str, from: &str| {
            let request = server.caller(key).request(Method::POST, "/introspect").form(&[("token", "x")]);
            Answer::to(request.header("X-Forwarded-For", format!("198.51.100.1, {from}, 10.1.1.1"))).await.status
        };
        eventually("the guesser is slowed", async || ask("stale", "192.0.2.9").await == 429).await;
        let (_, good) = tokio::join!(join_all((0..60).map(|_| ask("stale", "192.0.2.9"))), ask(&door.key, "192.0.2.9"));
        assert_eq!((good, ask("typo", "192.0.2.1").await), (200, if trusted.is_empty() { 429 } else { 401 }));
        assert_eq!(server.audit("action=key.guess").await[0]["detail"]["address"], named);
    }
}

#[tokio::test]
async fn slow_searches_leave_connections_for_logins_readiness_and_other_keys() {
    let Site { server, door, database } = &Site::new().await;
    let mut holder = database.connect().await;
    // Only the search of users waits for this.
    sqlx::raw_sql("BEGIN; LOCK recordings").execute(&mut holder).await.unwrap();
    let waiting = "pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()";
    let mut searches = tokio::task::JoinSet::new();
    for (number, most) in [(1, 4), (2, 8), (3, 10), (4, 10)] {
        let key = json!({ "name": format!("auditor-{number}"), "role": "auditor" });
        let key = if number < 4 {
            server.admin.post("/admin-keys", key).await.expect(201)["api_key"].clone()
        } else {
            json!(ADMIN_KEY)
        };
        for _ in 0..20 {
            let auditor = server.caller(key.as_str().unwrap());
            searches.spawn(async move { auditor.get("/users").await.status });
        }
        eventually("the searches wait", async || database.count(waiting).await >= most).await;
        door.authenticate(claim("ann", 1)).await.expect(200);
        server.caller("").get("/readyz").await.expect(200);
        assert_eq!(database.count(waiting).await, most);
    }
    drop(holder);
    assert_eq!(searches.join_all().await, [200; 80]);
}

#[tokio::test]
async fn a_history_is_bounded_and_no_client_floods_out_what_another_put_in() {
    let Site { server, door, database } = &Site::new().await;
    let at_the_door = claim("ann", 1);
    door.authenticate(at_the_door.clone()).await.expect(200);
    let kiosk = server.client(json!({ "id": "kiosk", "learn": true })).await;
    for take in 0..8 {
        let long =
            json!({ "user_id": "ann", "sample_rate": 100, "samples": Person::new(7).record(take, 1500.0, 100.0) });
        assert_eq!(confirm(&kiosk, &kiosk.authenticate(long).await.expect(403)).await, 204);
    }
    let over = |source: &str, bytes: u32| {
        format!(
            "(SELECT FROM fingerprints WHERE user_id = 'ann' AND source {source} HAVING sum(length(sealed)) > {bytes}) sums"
        )
    };
    assert_eq!(
        [database.count(&over("= 'kiosk'", 30_000)).await, database.count(&over("= 'kiosk'", 65_536)).await],
        [1, 0]
    );

    database.sql("INSERT INTO fingerprints SELECT 'bob', 100 + n, (SELECT master_key FROM state) || repeat('x', 3000)::bytea, 'door-' || n % 10
        FROM generate_series(1, 300) n").await;
    assert_eq!(
        database.count("fingerprints WHERE user_id = 'bob' AND source <> 'an admin'").await,
        10 * (192 * 1024 / 10 / 3008)
    );

    database.sql("UPDATE fingerprints SET created_at = now() - interval '13 months' WHERE source <> 'door'").await;
    let replica = database.serve(&[]).await;
    eventually("old ones are dropped", async || database.count("fingerprints").await == 3).await;
    let key = replica.client(json!({ "id": "other" })).await;
    key.authenticate(at_the_door).await.refused(403, "replayed");
}
