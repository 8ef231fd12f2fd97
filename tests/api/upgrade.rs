//! A database as each release left it, and everything that each offered. `tests/record_release.py` recorded both.

use std::{borrow::Cow, fs};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Database, Server, eventually, output};

struct Release {
    migrations: usize,
    model: &'static [u8],
    data: &'static str,
    seen: &'static str,
}

macro_rules! release {
    ($number:literal, $migrations:literal) => {
        Release {
            migrations: $migrations,
            model: include_bytes!(concat!("../release-", $number, "/blstm.safetensors")),
            data: include_str!(concat!("../release-", $number, "/data.sql")),
            seen: include_str!(concat!("../release-", $number, "/seen.json")),
        }
    };
}
const RELEASE_1: Release = release!(1, 2);
const RELEASE_2: Release = release!(2, 10);

fn seen(release: &Release) -> Value {
    serde_json::from_str(release.seen).unwrap()
}

async fn database_of(release: &Release) -> Database {
    let database = Database::new().await;
    let mut connection = database.connect().await;
    let mut migrator = sqlx::migrate!();
    migrator.migrations = Cow::Owned(migrator.migrations[..release.migrations].to_vec());
    migrator.run(&mut connection).await.unwrap();
    let model = sqlx::query("INSERT INTO models VALUES ($1, 'blstm', $2, now())");
    model
        .bind(seen(release)["answers"]["/model"]["id"].as_str())
        .bind(release.model)
        .execute(&mut connection)
        .await
        .unwrap();
    database.sql(release.data).await;
    database.sql("UPDATE lockouts SET locked_until = now() + '1 hour' WHERE failures = 5").await;
    database
}

/// Everything of `old` is in `new`, which may have more fields, and more items in a list that is not in order.
fn assert_within(old: &Value, new: &Value, at: &str) {
    fn is_within(old: &Value, new: &Value) -> bool {
        match (old, new) {
            (Value::Object(old), Value::Object(new)) => old.iter().all(|(name, old)| {
                // A lock's end has been moved, so that it is still in force.
                ["description", "summary", "example", "examples", "locked_until"].contains(&name.as_str())
                    || new.get(name).is_some_and(|new| is_within(old, new))
            }),
            (Value::Array(old), Value::Array(new)) if old.iter().all(Value::is_number) => {
                old.len() == new.len() && old.iter().zip(new).all(|(old, new)| is_within(old, new))
            }
            (Value::Array(old), Value::Array(new)) => old.iter().all(|old| new.iter().any(|new| is_within(old, new))),
            // A template's direction is now held to four places.
            (Value::Number(old), Value::Number(new)) => (old.as_f64().unwrap() - new.as_f64().unwrap()).abs() < 1e-4,
            _ => old == new,
        }
    }
    match old.as_object().filter(|_| new.is_object() && !is_within(old, new)) {
        Some(fields) => fields
            .iter()
            .filter(|(name, _)| *name != "description")
            .for_each(|(name, old)| assert_within(old, &new[name], &format!("{at} {name}"))),
        None => assert!(is_within(old, new), "{at}: {old:.300} became {new:.300}"),
    }
}

#[tokio::test]
async fn the_database_of_release_1_opens_whole_and_is_then_measured_under_its_own_model() {
    opens_whole(&RELEASE_1).await;
}

#[tokio::test]
async fn the_database_of_release_2_opens_whole_and_its_exported_profile_can_be_imported() {
    let server = opens_whole(&RELEASE_2).await;
    let imported = server.admin.put("/sensors/plate/profile", seen(&RELEASE_2)["profile"].clone()).await.expect(200);
    for sensor in [imported, server.admin.get("/sensors/strap").await.expect(200)] {
        assert_eq!([&sensor["imported"], &sensor["people"]], [&json!(true), &json!(6)]);
    }
    assert_eq!(server.admin.get("/users/u5").await.expect(200)["learnt"], 1);
}

async fn opens_whole(release: &Release) -> Server {
    let (seen, database) = (seen(release), database_of(release).await);
    let server = database.serve(&[("HEARTGATE_AUDIT_DAYS", "0")]).await;
    eventually("the sensor is measured", async || server.admin.get("/sensors/default").await.body["people"] == 6).await;
    eventually("the templates are made again", async || {
        database.count("templates WHERE length(sealed) = 36").await == 6
    })
    .await;
    for (route, old) in seen["answers"].as_object().unwrap() {
        assert_within(old, &server.admin.get(route).await.expect(200), route);
    }
    assert_within(&seen["keys"], &server.admin.get("/.well-known/jwks.json").await.expect(200), "keys");

    let people = TempDir::new().unwrap();
    output(
        &[],
        &["simulate", people.path().to_str().unwrap(), "--people", "6", "--seconds", "10", "--sample-rate", "128"],
    );
    let door = server.caller(seen["client_key"].as_str().unwrap());
    let send = async |query: &str, person: u8, take: u8| {
        door.raw(
            &format!("/authenticate?{query}"),
            fs::read(people.path().join(format!("simulated-00{person}/{take}.csv"))).unwrap(),
        )
        .await
    };
    for used in [1, 2] {
        send("user_id=u1", 1, used).await.refused(403, "replayed");
    }
    send("user_id=u1", 1, 3).await.expect(200);
    send("user_id=u2", 2, 2).await.refused(429, "locked");
    send("user_id=u3", 3, 3).await.refused(403, "no_match");
    assert_eq!(send("", 4, 2).await.expect(200)["user_id"], "u4");
    server
}

#[tokio::test]
async fn a_replica_of_release_2_grants_nothing_that_rests_on_what_it_does_not_know() {
    let database = database_of(&RELEASE_2).await;
    let server = database.serve(&[]).await;
    // Its key check, its read and its commit.
    let is_granted = async || {
        let grant = "SELECT results FROM clients c, check_key(c.key_hash, 1, 60) k, read_standing(c.key_hash, 'u4', 60) s,
            commit_verdicts(ARRAY[json_populate_record(NULL::verdict, json_build_object(
                'action', 'verify', 'outcome', 'accepted', 'client_id', c.id, 'user_id', 'u4', 'client_version', s.client_version,
                'user_revision', s.user_revision, 'token', gen_random_uuid(), 'expires', now(), 'fingerprint', k.master_key,
                'fingerprint_serial', (SELECT max(serial) + 1 FROM fingerprints)))], 60) WHERE c.id = 'door'";
        match sqlx::query_scalar::<_, Vec<String>>(grant).fetch_one(&mut database.connect().await).await {
            Err(error) if error.to_string().contains("too old") => false,
            results => results.unwrap() == ["committed"] || panic!("its commit did not hold"),
        }
    };
    for (pin, expected) in [("off", true), ("always", false), ("fallback", true)] {
        server.admin.patch("/clients/door", json!({ "pin": pin })).await.expect(200);
        assert_eq!(is_granted().await, expected, "{pin}");
    }
    for (from, until, expected) in
        [(Some(2999), None, false), (None, Some(2020), false), (Some(2020), Some(2999), true)]
    {
        let [from, until] = [from, until].map(|year| year.map(|year| format!("{year}-01-01T00:00:00Z")));
        server.admin.patch("/users/u4", json!({ "valid_from": from, "valid_until": until })).await.expect(200);
        assert_eq!(is_granted().await, expected, "{from:?} to {until:?}");
    }
    database.sql("INSERT INTO pin_lockouts VALUES ('u4', false, 5, 'infinity')").await;
    assert!(!is_granted().await);
}

#[tokio::test]
async fn the_routes_fields_flags_settings_and_metrics_of_each_release_are_all_still_there() {
    are_still_offered(seen(&RELEASE_1), true).await;
    are_still_offered(seen(&RELEASE_2), false).await;
}

async fn are_still_offered(seen: Value, is_release_1: bool) {
    let server = Database::new().await.serve(&[("HEARTGATE_METRICS_LISTEN", "127.0.0.1:0")]).await;
    let mut document = server.admin.get("/openapi.json").await.expect(200);
    for request in ["NewUser", "UserPatch", "NewClient", "ClientChange", "NewAdminKey", "TokenForm"] {
        let required = |document: &Value| document["components"]["schemas"][request]["required"].clone();
        assert_eq!(required(&seen["openapi"]), required(&document), "{request}");
    }
    // These answers have grown, and with that changed their schemas' names or forms, but not their fields.
    let schemas = &mut document["components"]["schemas"];
    assert!(schemas["Inspection"]["allOf"][0]["$ref"].as_str().unwrap().ends_with("/Summary"));
    assert_within(
        &json!(["unlike_others", "matches_other_user", "already_enrolled"]),
        &schemas["WarningCode"]["enum"],
        "warnings",
    );
    schemas["Warning"]["properties"]["code"]["type"] = schemas["WarningCode"]["type"].clone();
    // A P-256 key still has its fields, as the test above shows. An RSA key has others.
    schemas["Jwk"]["required"] = seen["openapi"]["components"]["schemas"]["Jwk"]["required"].clone();
    // `leads` may now stand in for `samples`.
    schemas["JsonUpload"]["allOf"][1]["required"] = json!(["samples"]);
    document["info"]["version"] = seen["openapi"]["info"]["version"].clone();
    let document = document
        .to_string()
        .replace("schemas/Inspection", if is_release_1 { "schemas/Summary" } else { "schemas/Inspection" });
    assert_within(&seen["openapi"], &serde_json::from_str(&document).unwrap(), "openapi");

    for (command, names) in seen["commands"].as_object().unwrap() {
        let help = output(&[], &command.split_whitespace().chain(["--help"]).collect::<Vec<_>>());
        let words: Vec<&str> = help.split(|c: char| !(c.is_alphanumeric() || "-_".contains(c))).collect();
        assert_within(names, &json!(words), command);
    }
    server.caller("").get("/users").await;
    server.enrol("ann", 1).await;
    server.client(json!({ "id": "door" })).await.token("ann", 1).await;
    let metrics = server.metrics().await;
    assert_within(&seen["metrics"], &json!(metrics.split_whitespace().collect::<Vec<_>>()), "metrics");
}
