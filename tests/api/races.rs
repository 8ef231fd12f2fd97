//! Everything that a token depends on, changed while its login is being committed.

use std::time::Duration;

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};

use crate::{
    captures::{Reader, challenged, send},
    pins::{PIN, attempt_of, set_pin, typed},
    support::{Answer, Site, claim, eventually},
};

/// Holds every commit of a token back, after all of its checks.
const SLOW_TOKENS: &str =
    "CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(1); RETURN NEW; END';
    CREATE TRIGGER slow BEFORE INSERT ON tokens FOR EACH ROW EXECUTE FUNCTION slow()";

/// Some changes end the tokens that are there. After any other, no token may be added.
async fn race(with_pin: bool, (method, path, body, ends_tokens): (Method, &str, Value, bool)) {
    let Site { server, door, database } = &Site::new().await;
    let reader = Reader::added(server, "r1", "door").await;
    set_pin(server, "ann", PIN).await;
    server.admin.patch("/clients/door", json!({ "pin": if with_pin { "always" } else { "off" } })).await.expect(200);
    let recording = server.admin.get("/users/ann/recordings").await.expect(200)["items"][0]["id"].clone();
    let path = path.replace("{recording}", recording.as_str().unwrap());
    database.sql(SLOW_TOKENS).await;

    let login = async {
        let answer = send(door, "", reader.capture(&challenged(door, claim("ann", 1)).await)).await;
        if with_pin { typed(door, &attempt_of(answer), PIN).await } else { answer }
    };
    let change = async {
        let is_held = "pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()";
        eventually("the login commits", async || database.count(is_held).await > 0).await;
        let answer = Answer::to(server.admin.request(method, &path).json(&body)).await;
        assert!(answer.status < 300, "{path}: {}", answer.body);
        database.count("tokens").await
    };
    let (_, after_the_change) = tokio::join!(login, change);
    tokio::time::sleep(Duration::from_millis(100)).await;
    let wanted = if ends_tokens { 0 } else { after_the_change };
    assert_eq!(database.count("tokens").await, wanted, "{path} {body}, with a PIN: {with_pin}");
}

#[tokio::test]
async fn no_token_slips_past_a_change_to_what_it_depends_on() {
    let changes = [
        (Method::PATCH, "/clients/door", json!({ "disabled": true }), true),
        (Method::DELETE, "/clients/door", json!({}), true),
        (Method::PATCH, "/clients/door", json!({ "group": "others" }), false),
        (Method::POST, "/clients/door/rotate", json!({}), false),
        (Method::DELETE, "/readers/r1", json!({}), false),
        (Method::PATCH, "/users/ann", json!({ "disabled": true }), true),
        (Method::PATCH, "/users/ann", json!({ "valid_until": "2020-01-01T00:00:00Z" }), true),
        (Method::DELETE, "/users/ann", json!({}), true),
        (Method::PATCH, "/users/ann", json!({ "groups": ["others"] }), false),
        (Method::DELETE, "/users/ann/recordings/{recording}", json!({}), false),
        (Method::DELETE, "/users/ann/learnt", json!({}), false),
        (Method::DELETE, "/users/ann/pin", json!({}), false),
        (Method::POST, "/signing-keys/rotate?end_tokens=true", json!({}), true),
    ];
    for change in changes {
        join_all([false, true].map(|with_pin| race(with_pin, change.clone()))).await;
    }
}
