//! Two servers on one database.

use futures_util::future::join_all;
use serde_json::json;

use crate::support::{Database, Site, claim, ecg};

#[tokio::test]
async fn replicas_that_start_at_once_agree_on_their_keys() {
    let database = Database::new().await;
    let replicas = join_all((0..3).map(|_| database.serve(&[("HEARTGATE_ADMIN_KEY", "")]))).await;
    assert_eq!(replicas.iter().filter(|replica| replica.log().contains("Admin key, shown this once")).count(), 1);
    assert_eq!((database.count("signing_keys").await, database.count("admin_keys").await), (3, 1));
}

#[tokio::test]
async fn forty_guesses_at_once_get_five_verdicts() {
    let Site { door, database, server: _server } = &Site::new().await;
    let replica = database.serve(&[]).await;
    let doors = [door.clone(), replica.caller(&door.key)];
    for user in ["ann", "nobody"] {
        let answers = join_all((0..40).map(|guess| doors[guess % 2].authenticate(claim(user, 3)))).await;
        let count = |code| answers.iter().filter(|answer| answer.code() == code).count();
        assert_eq!((count("no_match"), count("locked")), (5, 35));
    }
}

#[tokio::test]
async fn of_identical_requests_at_once_one_wins() {
    let Site { door, database, server: _server } = &Site::new().await;
    let replica = database.serve(&[]).await;
    let doors = [door.clone(), replica.caller(&door.key)];
    for round in 0..10 {
        let recording = if round % 2 == 0 { claim("ann", 1) } else { ecg(2) };
        let answers = join_all((0..4).map(|copy| doors[copy % 2].authenticate(recording.clone()))).await;
        let mut codes: Vec<&str> = answers.iter().map(|answer| answer.code()).collect();
        codes.sort_unstable();
        assert_eq!(codes, ["", "replayed", "replayed", "replayed"]);
        door.token("ann", 1).await;
    }
}

#[tokio::test]
async fn a_replica_that_knows_a_history_sees_what_another_adds_and_when_it_is_replaced() {
    let Site { server, door, database } = &Site::new().await;
    let replica = database.serve(&[]).await;
    let other = replica.caller(&door.key);
    let [first, second, third] = [(); 3].map(|()| claim("ann", 1));
    door.authenticate(first.clone()).await.expect(200);
    other.authenticate(second.clone()).await.expect(200);
    door.authenticate(second).await.refused(403, "replayed");

    // The new history is as long as the old one, and only the other replica has seen it.
    server.admin.delete("/users/ann").await.expect(204);
    replica.enrol("ann", 1).await;
    other.authenticate(third.clone()).await.expect(200);
    other.token("ann", 1).await;
    door.authenticate(third).await.refused(403, "replayed");
    door.authenticate(first).await.expect(200);
}

#[tokio::test]
async fn a_change_on_one_binds_the_other_at_once_even_after_a_dropped_connection() {
    let Site { server, door, database } = &Site::new().await;
    let replica = database.serve(&[]).await;
    let far_door = replica.caller(&door.key);
    let identify = async |person| {
        let others = "pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()";
        database.sql(&format!("SELECT pg_terminate_backend(pid, 5000) FROM {others}")).await;
        far_door.authenticate(ecg(person)).await
    };
    identify(3).await.refused(403, "no_match");
    server.enrol("cat", 3).await;
    assert_eq!(identify(3).await.expect(200)["user_id"], "cat");

    server.admin.patch("/users/cat", json!({ "disabled": true })).await.expect(200);
    identify(3).await.refused(403, "no_match");
    server.admin.delete("/users/ann").await.expect(204);
    identify(1).await.refused(403, "no_match");
    assert_eq!(identify(2).await.expect(200)["user_id"], "bob");

    join_all((0..5).map(|_| door.authenticate(claim("bob", 3)))).await;
    far_door.authenticate(claim("bob", 2)).await.refused(429, "locked");
    server.admin.delete("/clients/door").await.expect(204);
    identify(2).await.refused(401, "invalid_key");
}
