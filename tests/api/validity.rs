//! Visitors and contractors, who may get in only for a time.

use chrono::{Duration, Utc};
use serde_json::{Value, json};

use crate::{
    pins::{PIN, asked, set_pin, typed},
    support::{ADMIN_KEY, Site, claim, ecg, eventually, output, run},
};

fn in_seconds(seconds: i64) -> Value {
    json!(Utc::now() + Duration::seconds(seconds))
}

#[tokio::test]
async fn outside_their_time_a_user_is_refused_by_claim_without_one_and_with_their_pin() {
    let Site { server, door, .. } = &Site::new().await;
    let keypad = server.client(json!({ "id": "keypad", "pin": "always" })).await;
    set_pin(server, "ann", PIN).await;
    for (from, until) in [(in_seconds(3600), Value::Null), (Value::Null, in_seconds(-1))] {
        let (token, waiting) = (door.token("ann", 1).await, asked(&keypad, claim("ann", 1)).await);
        server.admin.patch("/users/ann", json!({ "valid_from": from, "valid_until": until })).await.expect(200);
        assert!(!door.is_active(&token).await);
        typed(&keypad, &waiting, PIN).await.refused(403, "no_match");
        door.authenticate(ecg(1)).await.refused(403, "no_match");
        door.authenticate(claim("ann", 1)).await.refused(403, "no_match");
        assert_eq!(server.audit("limit=1").await[0]["reason"], "disabled");
        assert_eq!(server.admin.get("/users?state=disabled").await.expect(200)["items"][0]["id"], "ann");
        server.admin.patch("/users/ann", json!({ "valid_from": null, "valid_until": null })).await.expect(200);
    }
    assert_eq!(door.authenticate(ecg(1)).await.expect(200)["user_id"], "ann");
}

#[tokio::test]
async fn a_time_begins_and_ends_by_itself_and_no_token_outlasts_it() {
    let Site { server, door, .. } = &Site::new().await;
    server.admin.patch("/users/ann", json!({ "valid_until": in_seconds(200) })).await.expect(200);
    assert!(door.authenticate(claim("ann", 1)).await.expect(200)["expires_in"].as_i64().unwrap() <= 200);

    let change = Utc::now() + Duration::seconds(2);
    server.admin.patch("/users/ann", json!({ "valid_until": change })).await.expect(200);
    server.admin.patch("/users/bob", json!({ "valid_from": change })).await.expect(200);
    eventually("the time has come", async || Utc::now() > change).await;
    door.authenticate(ecg(1)).await.refused(403, "no_match");
    assert_eq!(door.authenticate(ecg(2)).await.expect(200)["user_id"], "bob");
}

#[tokio::test]
async fn the_command_line_takes_dates_and_a_time_that_ends_before_it_begins_is_refused() {
    let Site { server, .. } = &Site::new().await;
    let settings = [("HEARTGATE_URL", server.url.as_str()), ("HEARTGATE_ADMIN_KEY", ADMIN_KEY)];
    output(
        &settings,
        &["users", "add", "guest", "--valid-from", "2031-03-01T09:00:00+01:00", "--valid-until", "2031-03-02"],
    );
    let limits = async || {
        let user = server.admin.get("/users/guest").await.expect(200);
        json!([user["valid_from"], user["valid_until"]])
    };
    assert_eq!(limits().await, json!(["2031-03-01T08:00:00Z", "2031-03-03T00:00:00Z"]));
    for (until, cause) in [("2031-02-01", "must be later than"), ("Friday", "must be like")] {
        let (code, text) = run(&settings, &["users", "update", "guest", "--valid-until", until]);
        assert!(code != 0 && text.contains(cause), "{text}");
    }
    output(&settings, &["users", "update", "guest", "--valid-from", "none"]);
    assert_eq!(limits().await, json!([null, "2031-03-03T00:00:00Z"]));
}
