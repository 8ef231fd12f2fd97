//! `heartgate readers`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use reqwest::Method;
use serde_json::{Value, json};
use tokio_rustls::rustls::pki_types::{SubjectPublicKeyInfoDer, pem::PemObject};

use super::{Api, Shown};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List readers (the default)
    List {
        #[arg(long)]
        client: Option<String>,
    },
    /// Add a reader to a client
    #[command(alias = "create")]
    Add {
        id: String,
        #[arg(long)]
        client: String,
        /// A file with its P-256 public key, as a JWK or in PEM
        #[arg(long, value_name = "FILE")]
        public_key: PathBuf,
    },
    /// Remove a reader. Its captures are refused at once
    #[command(alias = "remove")]
    Delete { id: String },
}

/// As a JWK.
fn read_key(path: &Path) -> Result<Value> {
    /// What stands before x and y in the DER of every uncompressed P-256 key.
    const P256: &[u8] =
        b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00\x04";
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let text = crate::formats::decode_text(&bytes)?;
    if !text.contains("-----BEGIN") {
        return serde_json::from_str(&text)
            .with_context(|| format!("cannot read {} as a JWK or as PEM", path.display()));
    }
    let der = SubjectPublicKeyInfoDer::from_pem_slice(text.as_bytes()).ok();
    let point = der.as_ref().and_then(|der| der.strip_prefix(P256)?.split_at_checked(32));
    let (x, y) = point
        .with_context(|| format!("{} holds no P-256 public key. `openssl ec -pubout` writes one", path.display()))?;
    Ok(
        json!({ "kty": "EC", "crv": "P-256", "x": BASE64_URL_SAFE_NO_PAD.encode(x), "y": BASE64_URL_SAFE_NO_PAD.encode(y) }),
    )
}

pub async fn run(api: &Api, command: Option<Command>) -> Result<Shown> {
    let readers = match command.unwrap_or(Command::List { client: None }) {
        Command::List { client } => api.list(&["readers"], &[("client_id", client)], usize::MAX).await?,
        Command::Add { id, client, public_key } => {
            let key = read_key(&public_key)?;
            ensure!(
                key.get("d").is_none(),
                "{} holds a private key, which was not sent. Give the public half",
                public_key.display()
            );
            vec![
                api.call(Method::POST, &["readers"], Some(json!({ "id": id, "client_id": client, "public_key": key })))
                    .await?,
            ]
        }
        Command::Delete { id } => {
            return api.call(Method::DELETE, &["readers", &id], None).await.map(|_| Shown::Done("Removed".into()));
        }
    };
    Ok(Shown::List(readers, &["id", "client_id", "created_at"]))
}
