//! Crashes, a database that goes away, and callers who misbehave.

use std::{cell::RefCell, time::Duration};

use futures_util::future::join_all;
use nix::sys::signal::Signal;
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::sleep,
};

use crate::support::{Database, Fault, Proxy, Site, begin, claim, ecg, eventually, status};

#[tokio::test]
async fn fifty_kills_lose_nothing_that_was_acknowledged_and_leave_nothing_half_done() {
    let Site { door, database, .. } = Site::new().await;
    // The fingerprints are counted at the end, and Ann may get in more often than a history holds.
    database.sql("ALTER TABLE fingerprints DISABLE TRIGGER trim_history").await;
    let (enrolled, admitted) = (RefCell::new(Vec::new()), RefCell::new(Vec::new()));
    for round in 0..50 {
        let server = database.serve(&[]).await;
        let (admin, door) = (server.admin.clone(), server.caller(&door.key));
        admin.post("/users/ann/unlock", json!({})).await.expect(204);
        let enrolling = async {
            for user in (0..).map(|n| format!("u{round}-{n}")) {
                admin.post("/users", json!({ "id": user })).await;
                match admin.post(&format!("/users/{user}/recordings"), ecg(5)).await {
                    answer if answer.status == 0 => break,
                    answer => enrolled
                        .borrow_mut()
                        .push(format!("/users/{user}/recordings/{}", answer.expect(201)["id"].as_str().unwrap())),
                }
            }
        };
        let authenticating = async {
            loop {
                match door.authenticate(claim("ann", 1)).await {
                    answer if answer.status == 0 => break,
                    answer => {
                        admitted.borrow_mut().push(answer.expect(200)["access_token"].as_str().unwrap().to_owned())
                    }
                }
            }
        };
        let killing = async {
            let counts = || [enrolled.borrow().len(), admitted.borrow().len()];
            let before = counts();
            eventually("each kind is acknowledged", async || counts()[0] > before[0] && counts()[1] > before[1]).await;
            // Only so that the kills fall at different points of the requests that follow.
            sleep(Duration::from_millis(round * 7 % 20)).await;
            drop(server);
        };
        tokio::join!(enrolling, authenticating, killing);
    }

    let server = database.serve(&[]).await;
    let (enrolled, admitted) = (enrolled.into_inner(), admitted.into_inner());
    assert!(!enrolled.is_empty() && !admitted.is_empty());
    for path in enrolled {
        server.admin.get(&path).await.expect(200);
    }
    let door = server.caller(&door.key);
    for token in admitted {
        assert!(door.is_active(&token).await);
    }
    let (recordings, accepted) =
        (database.count("recordings").await, database.count("audit WHERE outcome = 'accepted'").await);
    assert_eq!(database.count("templates").await, recordings);
    assert_eq!(database.count("audit WHERE action = 'recording.enrol'").await, recordings);
    assert_eq!(database.count("fingerprints").await, recordings + accepted);
    assert_eq!(database.count("users").await, database.count("audit WHERE action = 'user.create'").await);
}

#[tokio::test]
async fn a_stopped_or_stalled_postgres_gives_503s_and_no_token_until_it_is_back() {
    let database = Database::new().await;
    let proxy = Proxy::before(&database).await;
    let Site { server, door, .. } = &Site::on(database, &[("DATABASE_URL", &proxy.database_url)]).await;
    for fault in [Fault::Cut, Fault::Stall] {
        let under_way = join_all((0..4).map(|_| door.authenticate(ecg(2))));
        let (answers, ()) = tokio::join!(under_way, async { proxy.set(fault) });
        assert!(answers.iter().all(|answer| [200, 503].contains(&answer.status)), "{answers:?}");

        let (answers, ready) =
            tokio::join!(join_all((0..60).map(|_| door.authenticate(claim("ann", 1)))), door.get("/readyz"));
        answers.into_iter().chain([ready]).for_each(|answer| drop(answer.refused(503, "unavailable")));
        door.get("/healthz").await.expect(200);
        assert_eq!(door.get("/.well-known/jwks.json").await.expect(200)["keys"].as_array().unwrap().len(), 6);

        proxy.set(Fault::None);
        eventually("the server is ready again", async || door.get("/readyz").await.status == 200).await;
        door.token("ann", 1).await;
    }
    assert!(server.log().contains("the database failed"));
}

#[tokio::test]
async fn a_flood_is_turned_away_and_leaves_the_server_well() {
    let Site { door, server: _server, .. } = &Site::with(&[("HEARTGATE_QUEUE", "2")]).await;
    let recording = ecg(1);
    let answers = join_all((0..200).map(|_| door.post("/inspect", recording.clone()))).await;
    let (served, shed): (Vec<_>, Vec<_>) = answers.into_iter().partition(|answer| answer.status == 200);
    assert!(!served.is_empty() && !shed.is_empty());
    shed.into_iter().for_each(|answer| drop(answer.refused(503, "unavailable")));
    door.token("ann", 1).await;
}

#[tokio::test]
async fn slow_silent_and_endless_callers_are_cut_off_and_hold_nobody_up() {
    let Site { server, door, .. } = &Site::with(&[("HEARTGATE_QUEUE", "4")]).await;
    let mut silent = TcpStream::connect(server.url.trim_start_matches("http://")).await.unwrap();
    let mut slow = Vec::new();
    for _ in 0..8 {
        let mut stream = begin(server, door, "/authenticate", "Content-Length: 1000\r\nExpect: 100-continue").await;
        assert_eq!(status(&mut stream).await, "100");
        slow.push(stream);
    }
    door.token("ann", 1).await;
    assert_eq!(status(&mut begin(server, door, "/authenticate", "Content-Length: 99999999999").await).await, "413");

    let (mut answer, mut body) = begin(server, door, "/authenticate", "Transfer-Encoding: chunked").await.into_split();
    let chunk = format!("10000\r\n{}\r\n", "1\n".repeat(0x8000));
    tokio::spawn(async move { while body.write_all(chunk.as_bytes()).await.is_ok() {} });
    assert_eq!(status(&mut answer).await, "413");

    assert_eq!(silent.read(&mut [0]).await.unwrap(), 0);
    let mut rest = String::new();
    slow[0].read_to_string(&mut rest).await.unwrap();
    assert!(rest.contains("HTTP/1.1 408"), "{rest}");
}

#[tokio::test]
async fn a_shutdown_fails_readiness_and_finishes_what_it_began() {
    let Site { server, door, .. } = Site::with(&[("HEARTGATE_DRAIN_SECONDS", "2")]).await;
    let body = claim("ann", 1).to_string();
    let mut under_way = begin(&server, &door, "/authenticate", &format!("Content-Length: {}", body.len())).await;
    door.get("/readyz").await.expect(200);
    server.signal(Signal::SIGTERM);
    eventually("/readyz fails", async || door.get("/readyz").await.status == 503).await;
    eventually("the port closes", async || door.get("/healthz").await.status == 0).await;
    under_way.write_all(body.as_bytes()).await.unwrap();
    assert_eq!(status(&mut under_way).await, "200");
    drop(under_way);
    server.stop().await;
}
