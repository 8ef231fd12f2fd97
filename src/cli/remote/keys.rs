//! `heartgate keys`

use anyhow::Result;
use clap::builder::PossibleValuesParser;
use reqwest::Method;
use serde_json::json;
use strum::VariantNames;

use super::{Api, Shown};
use crate::store::Role;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the admin keys that are in force (the default)
    List,
    /// Make a key, and show it once
    #[command(alias = "create")]
    Add {
        name: String,
        /// An enroller finds, adds and enrols users. An auditor reads all but biometrics
        #[arg(long, default_value = "admin", value_parser = PossibleValuesParser::new(Role::VARIANTS))]
        role: String,
    },
    /// Revoke a key, unless it is the last with the role `admin`
    #[command(alias = "delete")]
    Revoke { name: String },
}

pub async fn run(api: &Api, command: Option<Command>) -> Result<Shown> {
    Ok(match command.unwrap_or(Command::List) {
        Command::List => {
            Shown::List(api.list(&["admin-keys"], &[], usize::MAX).await?, &["name", "role", "created_at"])
        }
        Command::Add { name, role } => {
            Shown::Object(api.call(Method::POST, &["admin-keys"], Some(json!({ "name": name, "role": role }))).await?)
        }
        Command::Revoke { name } => {
            api.call(Method::DELETE, &["admin-keys", &name], None).await?;
            Shown::Done("Revoked".into())
        }
    })
}
