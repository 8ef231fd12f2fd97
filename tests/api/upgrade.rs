//! A database as release 1 left it, and everything that release 1 offered. `tests/release-1/record.py` recorded both.

use std::{borrow::Cow, fs};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Database, eventually, output};

const MODEL: &[u8] = include_bytes!("../release-1/blstm.safetensors");

fn seen() -> Value {
    serde_json::from_str(include_str!("../release-1/seen.json")).unwrap()
}

async fn database_of_release_1() -> Database {
    let database = Database::new().await;
    let mut connection = database.connect().await;
    let mut migrator = sqlx::migrate!();
    migrator.migrations = Cow::Owned(migrator.migrations[..2].to_vec());
    migrator.run(&mut connection).await.unwrap();
    let model = sqlx::query("INSERT INTO models VALUES ($1, 'blstm', $2, now())");
    model.bind(seen()["answers"]["/model"]["id"].as_str()).bind(MODEL).execute(&mut connection).await.unwrap();
    database.sql(include_str!("../release-1/data.sql")).await;
    database.sql("UPDATE lockouts SET locked_until = now() + '1 hour' WHERE failures = 5").await;
    database
}

/// Everything of `old` is in `new`, which may have more fields, and more items in a list that is not in order.
fn assert_within(old: &Value, new: &Value, at: &str) {
    fn is_within(old: &Value, new: &Value) -> bool {
        match (old, new) {
            (Value::Object(old), Value::Object(new)) => old.iter().all(|(name, old)| {
                ["description", "summary", "example", "examples"].contains(&name.as_str())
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
async fn its_database_opens_whole_and_is_then_measured_under_its_own_model() {
    let (seen, database) = (seen(), database_of_release_1().await);
    let server = database.serve(&[("HEARTGATE_AUDIT_DAYS", "0")]).await;
    eventually("the sensor is measured", async || server.admin.get("/sensors/default").await.body["people"] == 6).await;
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
}

#[tokio::test]
async fn its_replicas_can_still_decide_and_enrol_but_not_for_a_client_that_they_would_misjudge() {
    let database = database_of_release_1().await;
    let server = database.serve(&[]).await;
    let remade = async || database.count("sittings").await == 6;
    eventually("the templates are made again", remade).await;
    let grant = |outcome: &str| {
        format!(
            "clients c, state s, reserve_claim('u4', 'staff', s.model) r, grant_token(c.key_hash, 'u4', r.revision, NULL,
             (SELECT max(serial) + 1 FROM fingerprints), s.master_key, gen_random_uuid(), now(), 1, 1, s.model, '') g
             WHERE r.template IS NOT NULL AND g.outcome = '{outcome}'"
        )
    };
    assert_eq!(database.count(&grant("granted")).await, 1);
    server.admin.patch("/clients/door", json!({ "sensor": "strap" })).await.expect(200);
    assert_eq!(database.count(&grant("replica_too_old")).await, 1);

    // What its enrolment does.
    let rewrite = "BEGIN; CREATE TEMP TABLE kept AS SELECT * FROM templates WHERE user_id = 'u5';
        DELETE FROM templates WHERE user_id = 'u5'; INSERT INTO templates TABLE kept;
        WITH s AS (UPDATE state SET revision = revision + 1 RETURNING revision) UPDATE users SET revision = s.revision FROM s WHERE id = 'u5'; COMMIT";
    database.sql(rewrite).await;
    eventually("that template is made again", remade).await;
}

#[tokio::test]
async fn its_routes_fields_flags_settings_and_metrics_are_all_still_there() {
    let seen = seen();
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
    document["info"]["version"] = seen["openapi"]["info"]["version"].clone();
    let document = document.to_string().replace("schemas/Inspection", "schemas/Summary");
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
