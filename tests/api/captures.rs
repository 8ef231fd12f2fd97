//! Readers, challenges and signed captures.

use aws_lc_rs::{
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};
use sqlx::Executor;

use crate::support::{ADMIN_KEY, Answer, Caller, Server, Site, claim, ecg, eventually, output};

fn base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

pub struct Reader(EcdsaKeyPair);

impl Reader {
    fn new() -> Self {
        Self(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap())
    }

    fn jwk(&self) -> Value {
        let point = self.0.public_key().as_ref();
        json!({ "kty": "EC", "crv": "P-256", "x": base64(&point[1..33]), "y": base64(&point[33..]) })
    }

    pub async fn added(server: &Server, id: &str, client_id: &str) -> Self {
        let reader = Self::new();
        server
            .admin
            .post("/readers", json!({ "id": id, "client_id": client_id, "public_key": reader.jwk() }))
            .await
            .expect(201);
        reader
    }

    fn sign(&self, header: Value, payload: &Value) -> String {
        let signed = format!("{}.{}", base64(header.to_string()), base64(payload.to_string()));
        format!("{signed}.{}", base64(self.0.sign(&SystemRandom::new(), signed.as_bytes()).unwrap()))
    }

    /// As the reader `r1`.
    pub fn capture(&self, payload: &Value) -> String {
        self.sign(json!({ "alg": "ES256", "kid": "r1" }), payload)
    }
}

pub async fn challenged(client: &Caller, mut recording: Value) -> Value {
    let answer = client.post("/challenges", json!({})).await.expect(201);
    assert_eq!(answer["expires_in"], 120);
    recording["challenge"] = answer["challenge"].clone();
    recording
}

pub async fn send(client: &Caller, query: &str, capture: String) -> Answer {
    let request = client.request(Method::POST, &format!("/authenticate?{query}"));
    Answer::to(request.header("content-type", "application/jose").body(capture)).await
}

#[tokio::test]
async fn a_client_that_requires_signatures_takes_a_capture_and_nothing_else() {
    let Site { server, door, .. } = &Site::new().await;
    server.admin.patch("/clients/door", json!({ "require_signed": true })).await.expect(200);
    let reader = Reader::added(server, "r1", "door").await;
    for body in [claim("ann", 1), ecg(1), json!("no recording")] {
        door.authenticate(body).await.refused(403, "unsigned");
    }
    assert_eq!(send(door, "", reader.capture(&challenged(door, ecg(2)).await)).await.expect(200)["user_id"], "bob");

    let mut payment = challenged(door, ecg(1)).await;
    payment["nonce"] = json!("n-1");
    let token = send(door, "user_id=ann", reader.capture(&payment)).await.expect(200)["access_token"].clone();
    let claims = door.post("/introspect", json!({ "token": token })).await.expect(200);
    assert_eq!(
        [&claims["reader"], &claims["nonce"], &claims["reader_signed"]],
        [&json!("r1"), &json!("n-1"), &json!(["nonce"])]
    );
    assert_eq!(server.audit("action=verify").await[0]["detail"]["reader"], "r1");
    send(door, "user_id=ann", reader.capture(&challenged(door, payment).await)).await.refused(403, "replayed");
    send(door, "user_id=bob", reader.capture(&challenged(door, claim("ann", 1)).await))
        .await
        .refused(422, "invalid_request");
}

#[tokio::test]
async fn each_bad_capture_is_logged_with_its_cause_and_neither_counts_nor_spends_the_challenge() {
    let Site { server, door, .. } = &Site::new().await;
    let other = server.client(json!({ "id": "other" })).await;
    let (reader, others, forger) =
        (Reader::added(server, "r1", "door").await, Reader::added(server, "r2", "other").await, Reader::new());
    let payload = challenged(door, ecg(1)).await;
    let good = reader.capture(&payload);
    let [header, _, signature] = good.split('.').collect::<Vec<_>>()[..] else { panic!() };
    let with = |header: Value| reader.sign(header, &payload);
    for (capture, cause) in [
        (ecg(1).to_string(), "malformed_capture"),
        (format!("{good}.x"), "malformed_capture"),
        (with(json!({ "alg": "ES256" })), "malformed_capture"),
        (with(json!({ "alg": "ES256", "kid": "r1", "crit": ["b64"] })), "malformed_capture"),
        (reader.capture(&ecg(1)), "malformed_capture"),
        (with(json!({ "alg": "none", "kid": "r1" })), "wrong_algorithm"),
        (with(json!({ "alg": "HS256", "kid": "r1" })), "wrong_algorithm"),
        (others.sign(json!({ "alg": "ES256", "kid": "r2" }), &payload), "unknown_reader"),
        (forger.sign(json!({ "alg": "ES256", "kid": "r1", "jwk": forger.jwk() }), &payload), "bad_signature"),
        (format!("{header}.{}.{signature}", base64(challenged(door, ecg(1)).await.to_string())), "bad_signature"),
        (good.replace(signature, &base64([0; 64])), "bad_signature"),
        (reader.capture(&challenged(&other, ecg(1)).await), "unknown_challenge"),
        (reader.capture(&json!({ "challenge": "made up" })), "unknown_challenge"),
    ] {
        send(door, "user_id=ann", capture).await.refused(403, "unsigned");
        let event = &server.audit("limit=1").await[0];
        assert_eq!([&event["outcome"], &event["reason"], &event["client_id"]], ["unsigned", cause, "door"]);
    }
    assert_eq!(server.admin.get("/users/ann").await.expect(200)["failures"], 0);
    send(door, "user_id=ann", good).await.expect(200);
}

#[tokio::test]
async fn a_challenge_is_good_once_across_replicas_and_for_two_minutes() {
    let Site { server, door, database } = &Site::new().await;
    let (reader, replica) = (Reader::added(server, "r1", "door").await, database.serve(&[]).await);
    let (doors, challenge) = ([door.clone(), replica.caller(&door.key)], challenged(door, json!({})).await);
    let fresh = |challenge: &Value| {
        reader
            .capture(&json!({ "challenge": challenge["challenge"], "samples": ecg(1)["samples"], "sample_rate": 250 }))
    };
    let answers = join_all((0..12).map(|copy| send(&doors[copy % 2], "user_id=ann", fresh(&challenge)))).await;
    let count = |code| answers.iter().filter(|answer| answer.code() == code).count();
    assert_eq!(
        (count(""), count("unsigned"), server.audit("outcome=unsigned").await[0]["reason"].as_str()),
        (1, 11, Some("challenge_used"))
    );

    // A server whose database is two minutes ahead of it.
    let ahead =
        "CREATE FUNCTION public.now() RETURNS timestamptz LANGUAGE sql AS $$ SELECT pg_catalog.now() + '121 s' $$";
    database.sql(ahead).await;
    let later = database
        .serve(&[("DATABASE_URL", &format!("{}?options=-csearch_path%3Dpublic%2Cpg_catalog", database.url))])
        .await;
    send(&later.caller(&door.key), "user_id=ann", fresh(&challenged(door, json!({})).await))
        .await
        .refused(403, "unsigned");
    assert_eq!(server.audit("limit=1").await[0]["reason"], "challenge_expired");
}

#[tokio::test]
async fn removing_a_reader_stops_a_capture_that_is_being_judged_and_one_that_could_be_learnt() {
    let Site { server, door, database } = &Site::new().await;
    server.admin.patch("/clients/door", json!({ "learn": true })).await.expect(200);
    let reader = Reader::added(server, "r1", "door").await;
    let refusal = send(door, "user_id=ann", reader.capture(&challenged(door, ecg(3)).await)).await.expect(403);

    let mut holder = database.connect().await;
    holder.execute("BEGIN; LOCK fingerprints").await.unwrap();
    let removing = async {
        let waiting = "pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()";
        eventually("the capture is being judged", async || database.count(waiting).await > 0).await;
        server.admin.delete("/readers/r1").await.expect(204);
        holder.execute("COMMIT").await.unwrap();
    };
    tokio::join!(send(door, "user_id=ann", reader.capture(&challenged(door, ecg(1)).await)), removing)
        .0
        .refused(403, "unsigned");
    door.post(&format!("/attempts/{}/confirm", refusal["attempt"].as_str().unwrap()), json!({}))
        .await
        .refused(404, "not_found");
}

#[tokio::test]
async fn readers_are_managed_from_a_terminal_and_only_a_sound_public_key_is_taken() {
    let Site { server, .. } = &Site::new().await;
    let jwk = Reader::new().jwk();
    for (field, value) in
        [("d", jwk["x"].clone()), ("y", jwk["x"].clone()), ("crv", json!("P-384")), ("x", json!("short"))]
    {
        let mut unsound = jwk.clone();
        unsound[field] = value;
        server
            .admin
            .post("/readers", json!({ "id": "r1", "client_id": "door", "public_key": unsound }))
            .await
            .refused(422, "invalid_request");
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, jwk.to_string()).unwrap();
    let settings = [("HEARTGATE_URL", server.url.as_str()), ("HEARTGATE_ADMIN_KEY", ADMIN_KEY)];
    output(&settings, &["readers", "add", "r1", "--client", "door", "--public-key", file.path().to_str().unwrap()]);
    output(&settings, &["clients", "update", "door", "--require-signed"]);
    server
        .admin
        .post("/readers", json!({ "id": "r1", "client_id": "door", "public_key": jwk }))
        .await
        .refused(409, "conflict");
    assert_eq!(server.admin.get("/readers?client_id=door").await.expect(200)["items"][0]["public_key"], jwk);
    assert!(
        output(&settings, &["readers"]).contains("r1")
            && server.admin.get("/clients/door").await.body["require_signed"] == true
    );
    output(&settings, &["readers", "remove", "r1"]);
    server.admin.get("/readers/r1").await.refused(404, "not_found");

    let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    std::fs::write(&file, pair.public_key_pem().replace('\n', "\r\n")).unwrap();
    output(&settings, &["readers", "add", "r2", "--client", "door", "--public-key", file.path().to_str().unwrap()]);
    let same = Reader(EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &pair.serialize_der()).unwrap());
    assert_eq!(server.admin.get("/readers/r2").await.expect(200)["public_key"], same.jwk());
}
