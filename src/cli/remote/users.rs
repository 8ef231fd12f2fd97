//! `heartgate users`

use anyhow::{Context, Result};
use clap::builder::PossibleValuesParser;
use reqwest::Method;
use serde_json::json;
use strum::VariantNames;

use super::{Api, Shown, authenticate::ask_for_pin};
use crate::store::UserState;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List users (the default)
    List {
        /// Part of an id or a name
        #[arg(long)]
        search: Option<String>,
        #[arg(long)]
        group: Option<String>,
        /// `refused` is a user whose last attempt failed
        #[arg(long, value_parser = PossibleValuesParser::new(UserState::VARIANTS))]
        state: Option<String>,
    },
    /// Add a user
    #[command(alias = "create")]
    Add(Details),
    /// Show a user
    #[command(alias = "get")]
    Show { id: String },
    /// Change a user's name or groups
    Update(Details),
    /// Refuse a user, and end their tokens
    Disable { id: String },
    /// Admit a disabled user again
    Enable { id: String },
    /// Give a user a random PIN, and show it once
    SetPin {
        id: String,
        /// Take a PIN of your own, from the terminal or from standard input
        #[arg(long)]
        ask: bool,
    },
    /// Remove a user's PIN
    RemovePin { id: String },
    /// Clear a lockout
    Unlock { id: String },
    /// Erase a user and their biometrics
    Delete { id: String },
    /// List a user's recordings
    Recordings { id: String },
    /// Delete one recording
    DeleteRecording { id: String, recording: String },
    /// Drop every sitting that was learnt of a user
    ForgetLearnt { id: String },
    /// Print all that is held on a user, as JSON
    Export { id: String },
}

#[derive(clap::Args)]
pub struct Details {
    id: String,
    #[arg(long)]
    name: Option<String>,
    /// May be repeated; with no value, the user is in no group
    #[arg(long = "group", num_args = 0..=1)]
    groups: Option<Vec<String>>,
}

pub async fn run(api: &Api, command: Option<Command>) -> Result<Shown> {
    let patch = async |id: &str, change| api.call(Method::PATCH, &["users", id], Some(change)).await.map(Shown::Object);
    let done = async |method, path: &[&str], message: &str| {
        api.call(method, path, None).await.map(|_| Shown::Done(message.into()))
    };
    match command.unwrap_or(Command::List { search: None, group: None, state: None }) {
        Command::List { search, group, state } => {
            let users =
                api.list(&["users"], &[("search", search), ("group", group), ("state", state)], usize::MAX).await?;
            Ok(Shown::List(
                users,
                &["id", "name", "groups", "recordings", "enrolment_days", "disabled", "locked", "has_pin"],
            ))
        }
        Command::Add(Details { id, name, groups }) => api
            .call(Method::POST, &["users"], Some(json!({ "id": id, "name": name, "groups": groups })))
            .await
            .map(Shown::Object),
        Command::Show { id } => api.call(Method::GET, &["users", &id], None).await.map(Shown::Object),
        Command::Update(Details { id, name: None, groups }) => patch(&id, json!({ "groups": groups })).await,
        Command::Update(Details { id, name, groups }) => patch(&id, json!({ "name": name, "groups": groups })).await,
        Command::Disable { id } => patch(&id, json!({ "disabled": true })).await,
        Command::Enable { id } => patch(&id, json!({ "disabled": false })).await,
        Command::SetPin { id, ask: false } => {
            api.call(Method::POST, &["users", &id, "pin"], Some(json!({}))).await.map(Shown::Object)
        }
        Command::SetPin { id, ask: true } => {
            let pin = ask_for_pin()?.context("no PIN was given")?;
            api.call(Method::POST, &["users", &id, "pin"], Some(json!({ "pin": pin })))
                .await
                .map(|_| Shown::Done("The PIN is set".into()))
        }
        Command::RemovePin { id } => done(Method::DELETE, &["users", &id, "pin"], "Removed").await,
        Command::Unlock { id } => done(Method::POST, &["users", &id, "unlock"], "Unlocked").await,
        Command::Delete { id } => done(Method::DELETE, &["users", &id], "Deleted").await,
        Command::Recordings { id } => {
            let recordings = api.list(&["users", &id, "recordings"], &[], usize::MAX).await?;
            Ok(Shown::List(
                recordings,
                &[
                    "id",
                    "created_at",
                    "format",
                    "duration_s",
                    "heart_rate",
                    "beats",
                    "quality",
                    "sensor",
                    "recorded_at",
                    "learnt",
                    "doubts",
                ],
            ))
        }
        Command::DeleteRecording { id, recording } => {
            done(Method::DELETE, &["users", &id, "recordings", &recording], "Deleted").await
        }
        Command::ForgetLearnt { id } => done(Method::DELETE, &["users", &id, "learnt"], "Dropped").await,
        Command::Export { id } => api.call(Method::GET, &["users", &id, "export"], None).await.map(Shown::Json),
    }
}
