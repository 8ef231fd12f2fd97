//! What an admin is told before anything happens.

use serde_json::json;

use crate::support::{Site, claim, ecg, warnings};

#[tokio::test]
async fn a_preview_gives_the_warnings_that_enrolling_would() {
    let Site { server, database, .. } = &Site::new().await;
    let (own, preview) = (ecg(1), async |body| server.admin.post("/preview?user_id=ann", body).await.expect(200));
    assert!(warnings(&preview(own.clone()).await).is_empty());
    assert_eq!(warnings(&preview(ecg(2)).await), ["matches_other_user", "unlike_others"]);
    assert_eq!(database.count("recordings").await, 2);
    server.admin.post("/users/ann/recordings", own.clone()).await.expect(201);
    assert_eq!(warnings(&preview(own).await), ["already_enrolled"]);
}

#[tokio::test]
async fn a_dry_run_says_what_the_door_then_answers() {
    let Site { server, door, .. } = &Site::new().await;
    let agree = async |expected: [&str; 2], recordings: [serde_json::Value; 2]| {
        for ((query, expected), recording) in ["?user_id=ann", ""].into_iter().zip(expected).zip(recordings) {
            let tried = server.admin.post("/match?verdicts=true&client_id=door", recording.clone()).await.expect(200);
            let ann =
                tried["candidates"].as_array().unwrap().iter().find(|candidate| candidate["user_id"] == "ann").unwrap();
            let said = if query.is_empty() { &tried["identification"] } else { &ann["verification"] };
            let answer = door.post(&format!("/authenticate{query}"), recording).await;
            let got = if answer.status == 200 { "accepted" } else { answer.code() };
            assert_eq!([said["outcome"].as_str().unwrap(), got], [expected; 2]);
        }
    };
    let (fresh, used) = (|| [ecg(1), ecg(1)], [ecg(1), ecg(1)]);
    agree(["accepted"; 2], used.clone()).await;
    agree(["replayed"; 2], used).await;
    agree(["no_match"; 2], [ecg(3), ecg(3)]).await;
    while door.authenticate(claim("ann", 3)).await.code() != "locked" {}
    agree(["locked", "no_match"], fresh()).await;
    server.admin.post("/users/ann/unlock", json!({})).await.expect(204);
    for (change, expected) in [
        (json!({ "identify_far": 0.0001 }), ["accepted", "gallery_too_large"]),
        (json!({ "identify_far": null }), ["accepted", "forbidden"]),
        (json!({ "require_signed": true }), ["unsigned"; 2]),
        (json!({ "disabled": true }), ["invalid_key"; 2]),
    ] {
        server.admin.patch("/clients/door", change).await.expect(200);
        agree(expected, fresh()).await;
    }
}

#[tokio::test]
async fn a_sensor_s_scores_count_its_strangers_its_owners_and_its_look_alikes() {
    let Site { server, door, .. } = &Site::new().await;
    server.enrol("twin", 1).await;
    server.admin.post("/users/bob/recordings?recorded_at=2020-01-01", ecg(2)).await.expect(201);
    door.token("ann", 1).await;
    for user in ["bob", "nobody"] {
        door.authenticate(claim(user, 3)).await.refused(403, "no_match");
    }
    let scores = server.admin.get("/sensors/default/scores").await.expect(200);
    let total = |name: &str| scores[name].as_array().unwrap().iter().map(|count| count.as_u64().unwrap()).sum::<u64>();
    let rate = scores["rates"].as_array().unwrap().iter().find(|rate| rate["far"] == 0.001).unwrap();
    assert_eq!(
        json!([
            total("strangers"),
            rate["strangers_passed"],
            total("owners"),
            rate["owners_refused"],
            scores["verifications"],
            scores["verifications_refused"]
        ]),
        json!([6, 2, 3, 1, 2, 1])
    );
    assert_eq!(scores["look_alikes"][0]["users"], json!(["ann", "twin"]));
}
