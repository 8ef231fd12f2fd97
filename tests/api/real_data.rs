//! Real recordings through the HTTP API. They need the data sets: see `make test-real`.

use std::{collections::BTreeMap, fs, path::PathBuf};

use serde_json::json;

use crate::support::Database;

type Row = BTreeMap<String, String>;

fn path(set: &str, file: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("HEARTGATE_TEST_DATA").expect("HEARTGATE_TEST_DATA must name the data sets' folder"))
        .join(set)
        .join(file)
}

fn rows(set: &str, file: &str) -> Vec<Row> {
    csv::Reader::from_path(path(set, file)).unwrap().deserialize().map(Result::unwrap).collect()
}

fn files(set: &str, names: &[&str]) -> Vec<(String, Vec<u8>)> {
    names
        .iter()
        .filter(|name| !name.is_empty())
        .map(|name| (name.to_string(), fs::read(path(set, name)).unwrap()))
        .collect()
}

#[tokio::test]
#[ignore = "needs the real data sets"]
async fn same_day_owners_get_tokens_and_impostors_do_not() {
    for set in ["heartprint", "ecgiddb"] {
        let server = Database::new().await.serve(&[]).await;
        let door = server.client(json!({ "id": "door" })).await;
        let record = |row: &Row| files(set, &[&row["record"], &row["record"].replace(".hea", ".dat")]);
        let mut people: BTreeMap<String, Vec<Row>> = BTreeMap::new();
        rows(set, "manifest.csv")
            .into_iter()
            .filter(|row| row["split"] == "test")
            .for_each(|row| people.entry(row["person"].clone()).or_default().push(row));

        let mut not_enrolled = 0;
        for (id, rows) in &mut people {
            let first_date = rows.iter().map(|row| row["date"].clone()).min().unwrap();
            rows.retain(|row| row["date"] == first_date);
            server.admin.post("/users", json!({ "id": id })).await.expect(201);
            not_enrolled += usize::from(
                server.admin.files(&format!("/users/{id}/recordings"), record(&rows[0])).await.status != 201,
            );
        }
        // A refused enrolment or probe counts as an owner who got no token.
        let (mut probes, mut refused, mut tokens, mut impostors, mut passed) = (0, 0, 0, 0, 0);
        for (id, probe) in people.iter().flat_map(|(id, rows)| rows[1..].iter().map(move |row| (id, row))) {
            let verdict = door.files(&format!("/authenticate?user_id={id}"), record(probe)).await;
            probes += 1;
            tokens += usize::from(verdict.status == 200);
            refused += usize::from(verdict.code() == "poor_signal");
            let ranking = server.admin.files("/match?limit=1000", record(probe)).await.body;
            for other in
                ranking["candidates"].as_array().into_iter().flatten().filter(|candidate| candidate["user_id"] != **id)
            {
                impostors += 1;
                passed += usize::from(other["score"].as_f64() >= ranking["threshold"].as_f64());
            }
        }
        let counts = format!(
            "{set}: {tokens} of {probes} owners' probes got a token ({refused} refused as poor, {not_enrolled} people not enrolled); {passed} of {impostors} impostor comparisons passed"
        );

        assert!(probes > 50 && tokens * 100 >= probes * 80, "regression guard: {counts}");
        // The promise is 1 in 1,000. Chance takes a count this far past it once in twenty.
        let promised = f64::from(impostors) / 1000.0;
        assert!(passed as f64 <= promised + 1.645 * promised.sqrt(), "{counts}");
    }
}

#[tokio::test]
#[ignore = "needs the real data sets"]
async fn every_device_layout_gets_its_outcome() {
    let server = Database::new().await.serve(&[]).await;
    server.admin.post("/users", json!({ "id": "owner" })).await.expect(201);
    server.admin.files("/users/owner/recordings", files("formats", &["clean.csv"])).await.expect(201);
    let door = server.client(json!({ "id": "door", "identify_failures": 100 })).await;
    let expected = rows("formats", "expected.csv");
    assert_eq!(expected.len(), 44);
    for row in expected {
        let send = async |caller: &crate::support::Caller, route| {
            caller
                .files(&format!("{route}?{}", row["params"]), files("formats", &[&row["file"], &row["companion"]]))
                .await
        };
        let answer = send(&door, "/inspect").await;
        if row["expect"] != "same" {
            assert_eq!(answer.code(), row["expect"], "{}", row["file"]);
            continue;
        }
        let rate = answer.body["sample_rate"].as_f64().unwrap_or(0.0) / row["sample_rate"].parse::<f64>().unwrap();
        assert!((rate - 1.0).abs() < 0.01, "{}: {answer:?}", row["file"]);
        let ranking = send(&server.admin, "/match").await.expect(200);
        assert!(
            ranking["candidates"][0]["score"].as_f64() >= ranking["threshold"].as_f64(),
            "{}: {ranking}",
            row["file"]
        );
        assert_eq!(send(&door, "/authenticate").await.code(), "replayed", "{}", row["file"]);
    }
}

#[tokio::test]
#[ignore = "needs the real data sets"]
async fn a_layout_that_is_easily_misread_is_read_right_or_refused() {
    let server = Database::new().await.serve(&[]).await;
    server.admin.post("/users", json!({ "id": "owner" })).await.expect(201);
    server.admin.files("/users/owner/recordings", files("formats", &["clean.csv"])).await.expect(201);
    let of_set = |set| rows(set, "expected.csv").into_iter().map(move |row| (set, row));
    let expected: Vec<_> = of_set("misread").chain(of_set("misread2")).collect();
    assert_eq!(expected.len(), 68);
    for (set, row) in expected {
        let names: Vec<&str> = [row["file"].as_str()].into_iter().chain(row["companion"].split(' ')).collect();
        let send = async |route| server.admin.files(&format!("{route}?{}", row["params"]), files(set, &names)).await;
        let answer = send("/inspect").await;
        assert!(set == "misread" || !answer.body.to_string().contains("holds no ECG"), "{names:?}: {answer:?}");
        match row["expect"].as_str() {
            "refused" => assert!(answer.expect(422)["detail"].to_string().contains("Lead I"), "{names:?}"),
            "read_or_refused" if answer.status == 422 => {}
            "read" | "read_or_refused" => {
                let number = |name: &str| answer.body[name].as_f64().unwrap_or(0.0);
                let is_as_long = (number("duration_s") / row["duration_s"].parse::<f64>().unwrap() - 1.0).abs() < 0.03;
                assert!(
                    (number("heart_rate") - 76.0).abs() < 3.0 && number("beats") >= 11.0 && is_as_long,
                    "{names:?}: {answer:?}"
                );
                let ranking = send("/match").await.expect(200);
                let matches = ranking["candidates"][0]["score"].as_f64() >= ranking["threshold"].as_f64();
                assert!(matches || row["kind"] == "tall_t", "{names:?}: {ranking}");
            }
            code => assert_eq!(answer.code(), code, "{names:?}"),
        }
    }
}
