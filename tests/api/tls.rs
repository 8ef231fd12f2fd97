//! TLS towards callers and towards Postgres.

use std::{fs, path::PathBuf};

use tempfile::TempDir;

use crate::support::{Database, Postgres, output, run};

/// A self-signed certificate for loopback, and its key.
fn certificate(folder: &TempDir, name: &str) -> [PathBuf; 2] {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let paths = ["crt", "key"].map(|extension| folder.path().join(name).with_extension(extension));
    fs::write(&paths[0], made.cert.pem()).unwrap();
    fs::write(&paths[1], made.signing_key.serialize_pem()).unwrap();
    paths
}

#[tokio::test]
async fn the_server_speaks_tls_and_then_nothing_else() {
    let folder = TempDir::new().unwrap();
    let paths = certificate(&folder, "server");
    let [cert, key] = paths.each_ref().map(|path| path.to_str().unwrap());
    let server = Database::new().await.serve(&[("HEARTGATE_TLS_CERT", cert), ("HEARTGATE_TLS_KEY", key)]).await;
    assert!(server.url.starts_with("https://"));
    assert_eq!(output(&[], &["ready", "--url", &server.url, "--ca-cert", cert]), "ready\n");
    assert_eq!(run(&[], &["ready", "--url", &server.url]).0, 5);
    assert_eq!(run(&[], &["ready", "--url", &server.url.replace("https", "http")]).0, 5);
}

#[test]
fn listening_beyond_loopback_without_tls_is_warned_of() {
    // With no master key the start fails, so the port never takes a connection.
    let warns = |address| {
        run(&[("DATABASE_URL", "postgres://127.0.0.1/none")], &["serve", "--listen", address]).1.contains("without TLS")
    };
    assert!(warns("0.0.0.0:0") && !warns("127.0.0.1:0"));
}

#[tokio::test]
#[ignore = "needs a Postgres that is built with TLS, which PyPI's is not; `make test-real` runs it"]
async fn postgres_is_reached_over_verified_tls() {
    let folder = TempDir::new().unwrap();
    let ([cert, key], [other, _]) = (certificate(&folder, "postgres"), certificate(&folder, "other"));
    let postgres = Postgres::start(Some([&cert, &key]));
    let database = postgres.database().await;
    for mode in ["verify-full", "require"] {
        let trusting = |root: &PathBuf| format!("{}?sslmode={mode}&sslrootcert={}", database.url, root.display());
        database.serve(&[("DATABASE_URL", &trusting(&cert))]).await.enrol(mode, 1).await;
        let (code, text) =
            run(&database.settings(&[("DATABASE_URL", &trusting(&other))]), &["serve", "--listen", "127.0.0.1:0"]);
        assert!(code == 1 && text.contains("certificate"), "{text}");
    }
}
