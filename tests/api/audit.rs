//! Searching and exporting the audit log.

use reqwest::Method;
use serde_json::json;

use crate::support::{ADMIN_KEY, Site, output, run};

#[tokio::test]
async fn a_poor_signal_has_its_cause_and_events_are_found_by_date_and_request() {
    let Site { server, door, database } = &Site::new().await;
    let answer = door.authenticate(json!({ "samples": vec![0; 2500], "sample_rate": 250 })).await;
    let [event] = &server.audit(&format!("request_id={}", answer.headers["x-request-id"].to_str().unwrap())).await[..]
    else {
        panic!()
    };
    assert_eq!(
        [&event["reason"], &event["detail"]["cause"], &event["explanation"]],
        [&json!("poor_signal"), &json!("flat"), &answer.body["detail"]]
    );

    database.sql("UPDATE audit SET at = '2026-03-01 23:59Z' WHERE outcome = 'poor_signal'").await;
    let settings = [("HEARTGATE_URL", server.url.as_str()), ("HEARTGATE_ADMIN_KEY", ADMIN_KEY)];
    assert_eq!(output(&settings, &["audit", "--since", "2026-03-01", "--until", "2026-03-01"]).lines().count(), 2);
    assert_eq!(server.audit("attempts_only=true").await.len(), 1);
    let (code, text) = run(&settings, &["audit", "--outcome", "nomatch"]);
    assert!(code == 2 && text.contains("no_match"), "{text}");
}

#[tokio::test]
async fn the_export_holds_every_event_and_no_formula() {
    let Site { server, database, .. } = &Site::new().await;
    server.admin.post("/users", json!({ "id": "=1+2" })).await.expect(201);
    database.sql("INSERT INTO audit (action, outcome, score) SELECT 'verify', 'accepted', -0.5 FROM generate_series(1, 4500)").await;
    let export = server.admin.request(Method::GET, "/audit/export").send().await.unwrap().bytes().await.unwrap();
    let rows: Vec<_> = csv::Reader::from_reader(&export[..]).records().map(Result::unwrap).collect();
    assert_eq!(rows.len() as i64, database.count("audit").await);
    assert_eq!([&rows[0][9], &rows[4500][6], &rows[4500][15]], ["-0.5000", "'=1+2", r#"{"groups":[]}"#]);
    assert_eq!(output(&[], &["audit", "--csv", "--url", &server.url, "--key", ADMIN_KEY]).as_bytes(), export);
}
