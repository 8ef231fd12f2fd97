//! `heartgate readers`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use reqwest::Method;
use serde_json::json;

use super::{Api, Shown, read_json};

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
        /// A file with its P-256 public key, as a JWK
        #[arg(long, value_name = "FILE")]
        public_key: PathBuf,
    },
    /// Remove a reader. Its captures are refused at once
    #[command(alias = "remove")]
    Delete { id: String },
}

pub async fn run(api: &Api, command: Option<Command>) -> Result<Shown> {
    let readers = match command.unwrap_or(Command::List { client: None }) {
        Command::List { client } => api.list(&["readers"], &[("client_id", client)], usize::MAX).await?,
        Command::Add { id, client, public_key } => {
            let key = read_json(&public_key)?;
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
