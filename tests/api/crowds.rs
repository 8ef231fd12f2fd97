//! Requests that arrive together share round trips to Postgres, and nothing else.

use futures_util::future::join_all;
use serde_json::json;
use sqlx::Executor;

use crate::support::{Site, claim, ecg, eventually};

#[tokio::test]
async fn each_of_a_crowd_gets_its_own_verdict() {
    let Site { server, door, database } = &Site::new().await;
    // In an order that is not that of the ids. Even users are simulated person 1, and odd ones person 2.
    let users: Vec<(String, u64)> = (0..40).rev().map(|n| (format!("u{n}"), 1 + n % 2)).collect();
    for (id, person) in &users {
        server.enrol(id, *person).await;
    }
    let claims: Vec<_> = users.iter().map(|(id, _)| claim(id, 1)).collect();
    for accepted in ["", "replayed"] {
        let answers = join_all(claims.iter().map(|claim| door.authenticate(claim.clone()))).await;
        for ((id, person), answer) in users.iter().zip(answers) {
            assert_eq!(answer.code(), if *person == 1 { accepted } else { "no_match" }, "{id}");
            assert!(answer.status != 200 || answer.body["user_id"] == **id);
        }
    }
    assert_eq!(database.count("tokens").await, 20);
    for (outcome, rows) in [("accepted", 20), ("replayed", 20), ("no_match", 40)] {
        assert_eq!(database.count(&format!("audit WHERE outcome = '{outcome}'")).await, rows, "{outcome}");
    }
}

#[tokio::test]
async fn in_one_batch_each_verdict_is_held_to_its_own_client_and_only_the_sound_ones_are_written() {
    let Site { server, database, .. } = &Site::new().await;
    server.client(json!({ "id": "gate" })).await;
    // Refusals of unknown ids. Each names the client that it is for, and the one whose row it was judged by.
    let commit = "SELECT results FROM commit_logins(ARRAY(
        SELECT json_populate_record(NULL::login, json_build_object(
            'action', 'verify', 'outcome', 'no_match', 'client_id', client, 'user_id', 'x' || n, 'phantom', true,
            'failures_before', 0, 'pin_failures_before', 0, 'counts_against', 'recording', 'failures', 1, 'faded', 0, 'lock_s', 0,
            'client_version', (SELECT c::text FROM clients c WHERE id = judged_by)))
        FROM (VALUES (1, 'door', 'door'), (2, 'gate', 'door'), (3, 'gone', 'gate'), (4, 'gate', 'gate'), (5, 'gate', 'door'))
            given(n, client, judged_by) ORDER BY n), 60)";
    let results: Vec<String> = sqlx::query_scalar(commit).fetch_one(&mut database.connect().await).await.unwrap();
    assert_eq!(results, ["committed", "changed", "changed", "committed", "changed"]);
    for table in ["audit", "lockouts"] {
        assert_eq!(database.count(&format!("{table} WHERE user_id IN ('x1', 'x4')")).await, 2);
        assert_eq!(database.count(&format!("{table} WHERE user_id LIKE 'x%'")).await, 2);
    }
}

#[tokio::test]
async fn a_crowd_is_cut_off_exactly_at_each_clients_rate_limit() {
    let Site { server, .. } = &Site::new().await;
    let clients = [
        server.client(json!({ "id": "a", "rate_limit": 7 })).await,
        server.client(json!({ "id": "b", "rate_limit": 12 })).await,
    ];
    let bodies: Vec<_> = (0..60).map(|_| ecg(1)).collect();
    let answers =
        join_all(clients.iter().cycle().zip(bodies).map(|(client, body)| client.post("/inspect", body))).await;
    let served = |client| answers.iter().skip(client).step_by(2).filter(|answer| answer.status == 200).count();
    assert_eq!([served(0), served(1)], [7, 12]);
    assert_eq!(server.audit("outcome=rate_limited").await.len(), 2);
}

#[tokio::test]
async fn a_row_that_is_held_stops_only_its_own_user() {
    let Site { door, database, .. } = &Site::new().await;
    door.token("ann", 1).await;
    let mut holder = database.connect().await;
    holder.execute("BEGIN; SELECT FROM lockouts WHERE user_id = 'ann' FOR UPDATE").await.unwrap();
    let bob = async {
        let waiting = "pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()";
        eventually("ann's attempt waits", async || database.count(waiting).await > 0).await;
        door.token("bob", 2).await;
        assert_eq!(database.count("tokens WHERE user_id = 'ann'").await, 1);
        holder.execute("COMMIT").await.unwrap();
    };
    tokio::join!(door.token("ann", 1), bob);
}
