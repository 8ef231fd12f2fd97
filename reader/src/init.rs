//! `heartgate-reader init`

use std::{
    fs::{self, OpenOptions},
    io::Write,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use serde_json::json;

use crate::{config::Config, key, show};

#[derive(clap::Args)]
pub struct Args {
    /// A name for this reader, such as front-door-1
    id: String,
    /// The client that it belongs to
    #[arg(long)]
    client: String,
    /// That client's key
    #[arg(long, env = "HEARTGATE_CLIENT_KEY", hide_env_values = true)]
    key: String,
    /// The server's address
    #[arg(long, env = "HEARTGATE_URL", default_value = "http://127.0.0.1:8080")]
    url: String,
    /// The server's HEARTGATE_ISSUER [default: its address]
    #[arg(long)]
    issuer: Option<String>,
    /// The client's audience [default: its id]
    #[arg(long)]
    audience: Option<String>,
    /// A PEM file with the site's own certificate authority
    #[arg(long, env = "HEARTGATE_CA_CERT")]
    ca_cert: Option<PathBuf>,
    /// The sensor's serial port
    #[arg(long, default_value = "/dev/ttyACM0")]
    port: String,
}

pub fn run(path: &Path, args: Args) -> Result<()> {
    for id in [&args.id, &args.client] {
        let is_id = id.chars().all(|c| c.is_alphanumeric() || "._-@+:|=".contains(c)) && !id.is_empty();
        ensure!(is_id, "{id:?} is no id. An id has letters, digits and `._-@+:|=`");
    }
    let key_path = path.with_extension("pem");
    for file in [path, &key_path] {
        ensure!(!file.exists(), "{} is there already. Remove it first to start again", file.display());
    }
    let url = args.url.trim_end_matches('/');
    // A JSON string is a TOML string too.
    let settings = format!(
        include_str!("settings.toml"),
        reader_id = json!(args.id),
        key_file = json!(key_path.file_name().unwrap_or_default().to_string_lossy()),
        url = json!(url),
        client_key = json!(args.key.trim()),
        issuer = json!(args.issuer.as_deref().unwrap_or(url)),
        audience = json!(args.audience.as_ref().unwrap_or(&args.client)),
        port = json!(args.port),
        ca_file = match &args.ca_cert {
            Some(file) => format!("ca_file = {}", json!(std::path::absolute(file)?.to_string_lossy())),
            None => r#"# ca_file = "ca.pem""#.into(),
        },
    );
    Config::parse(&settings)?;
    let pair = key::generate()?;
    write_private(&key_path, &pair.private_pem)?;
    write_private(path, &settings)?;
    eprintln!("Wrote {} and its key. To register this reader, run as an admin:", path.display());
    show(format_args!(
        "echo '{}' | heartgate readers add '{}' --client '{}' --public-key /dev/stdin",
        pair.public_jwk, args.id, args.client
    ));
    Ok(())
}

fn write_private(path: &Path, text: &str) -> Result<()> {
    let writing = || {
        fs::create_dir_all(path.parent().unwrap_or(path))?;
        let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
        file.write_all(text.as_bytes()).and_then(|()| file.sync_all())
    };
    writing().with_context(|| format!("cannot write {}", path.display()))
}
