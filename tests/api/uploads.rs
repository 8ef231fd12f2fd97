//! The three ways to send a recording, and what a bad one gets.

use reqwest::{Method, multipart};
use serde_json::json;

use crate::support::{Answer, RATE, Site, samples};

#[tokio::test]
async fn json_a_form_and_a_raw_body_give_one_answer() {
    let Site { door, .. } = &Site::new().await;
    let counts: Vec<i16> = samples(1).iter().map(|sample| (sample * 1000.0) as i16).collect();
    let csv: String = counts.iter().map(|count| format!("{count}\r\n")).collect();
    let form = multipart::Form::new().text("sample_rate", "250").part("file", multipart::Part::text(csv.clone()));
    let wfdb = vec![
        ("r.dat".into(), counts.iter().flat_map(|count| count.to_le_bytes()).collect()),
        ("r.hea".into(), b"r 1 250 3000\n/etc/r.dat 16 1000/mV 16 0 0 0 0 I\n".into()),
    ];
    let expected = door.post("/inspect", json!({ "samples": counts, "sample_rate": RATE })).await.expect(200);
    assert_eq!((&expected["duration_s"], &expected["format"]), (&json!(12.0), &json!("json")));
    for (format, answer) in [
        ("csv", Answer::to(door.request(Method::POST, "/inspect").multipart(form)).await),
        (
            "csv",
            Answer::to(
                door.request(Method::POST, "/inspect?sample_rate=250")
                    .header("content-type", "application/json")
                    .body(csv),
            )
            .await,
        ),
        ("wfdb", door.files("/inspect", wfdb).await),
    ] {
        let mut expected = expected.clone();
        expected["format"] = json!(format);
        let (channel, rate_source) = if format == "wfdb" { ("I", "header") } else { ("0", "caller") };
        (expected["channel"], expected["rate_source"]) = (json!(channel), json!(rate_source));
        assert_eq!(answer.expect(200), expected);
    }
}

#[tokio::test]
async fn a_bad_upload_gets_its_error_and_stores_nothing() {
    let Site { server, door, database } = &Site::new().await;
    let good = json!({ "samples": samples(1), "sample_rate": RATE }).to_string();
    let short = json!({ "samples": samples(1)[..800], "sample_rate": RATE }).to_string();
    let cases: [(Vec<u8>, u16, &str, &str); 9] = [
        (Vec::new(), 422, "invalid_recording", "empty"),
        (good[..5000].into(), 422, "invalid_recording", "JSON cannot be read"),
        (good.replace("[", "[1e99,").into(), 422, "invalid_recording", "infinite"),
        (good.replace("[", "[Infinity,").into(), 422, "invalid_recording", "finite"),
        (good.replace("250.0", "50").into(), 422, "invalid_recording", "100 to 10,000"),
        ("1\n2\n3\n4\n".into(), 422, "invalid_recording", "`sample_rate`"),
        ("r 1 250\n/etc/passwd.dat 16\n".into(), 422, "invalid_recording", "without its signal file"),
        (short.into(), 422, "poor_signal", "beats"),
        (vec![b'1'; (16 << 20) + 1], 413, "too_large", "16 MiB"),
    ];
    for (body, status, code, cause) in cases {
        for (caller, path) in
            [(&server.admin, "/users/ann/recordings"), (door, "/authenticate?user_id=ann"), (door, "/inspect")]
        {
            let detail = caller.raw(path, body.clone()).await.refused(status, code);
            assert!(detail.contains(cause), "{detail}");
        }
    }
    let broken_form = door
        .request(Method::POST, "/inspect")
        .header("content-type", "multipart/form-data; boundary=x")
        .body("--x\r\nbroken");
    Answer::to(broken_form).await.refused(422, "invalid_request");
    for (table, rows) in [("recordings", 2), ("fingerprints", 2), ("lockouts", 0), ("tokens", 0)] {
        assert_eq!(database.count(table).await, rows, "{table}");
    }
}

#[tokio::test]
async fn a_form_may_be_large_and_the_good_part_of_a_long_file_is_used() {
    let Site { door, .. } = &Site::new().await;
    let csv = "0.000\n".repeat(1_000_000) + &samples(1).iter().map(|sample| format!("{sample}\n")).collect::<String>();
    door.files("/authenticate?user_id=ann&sample_rate=250", vec![("long.csv".into(), csv.into())]).await.expect(200);
}

#[tokio::test]
async fn what_was_assumed_is_listed_by_inspect_and_is_a_warning_at_enrolment() {
    let Site { server, door, .. } = &Site::new().await;
    let unsigned: Vec<u16> = samples(9).iter().map(|sample| (sample * 1000.0) as i16 as u16).collect();
    let body = json!({ "samples": unsigned, "sample_rate": RATE });
    let assumption = door.post("/inspect", body.clone()).await.expect(200)["assumptions"][0].clone();
    assert!(assumption.to_string().contains("16 bits"), "{assumption}");

    server.admin.post("/users", json!({ "id": "newcomer" })).await.expect(201);
    let enrolled = server.admin.post("/users/newcomer/recordings", body).await.expect(201);
    let warning = json!({ "code": "assumed", "detail": assumption });
    assert!(enrolled["warnings"].as_array().unwrap().contains(&warning), "{enrolled}");
}
