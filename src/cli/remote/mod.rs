//! Commands that talk to a running server.

mod client;
mod clients;
mod enroll;
mod readers;
mod sensors;
mod users;

use std::path::PathBuf;

use anyhow::{Context, Result};
use chrono::{DateTime, Utc};
use clap::Subcommand;
pub use client::{Api, Server};
use reqwest::Method;
use serde_json::Value;

use super::{
    Refusal,
    inspect::RecordingArgs,
    output::{fields, say, say_json, table},
};

#[derive(Subcommand)]
pub enum Command {
    /// List and manage users
    Users {
        #[command(subcommand)]
        command: Option<users::Command>,
        #[command(flatten)]
        admin: AsAdmin,
    },
    /// Enrol recordings: one user's files, or a whole manifest
    #[command(alias = "enrol")]
    Enroll {
        #[command(flatten)]
        args: enroll::Args,
        #[command(flatten)]
        admin: AsAdmin,
    },
    /// List and manage clients
    Clients {
        #[command(subcommand)]
        command: Option<clients::Command>,
        #[command(flatten)]
        admin: AsAdmin,
    },
    /// List sensors, and carry their profiles between sites
    Sensors {
        #[command(subcommand)]
        command: Option<sensors::Command>,
        #[command(flatten)]
        admin: AsAdmin,
    },
    /// List and manage the readers that sign captures
    Readers {
        #[command(subcommand)]
        command: Option<readers::Command>,
        #[command(flatten)]
        admin: AsAdmin,
    },
    /// Show the audit log, newest first
    Audit {
        #[command(flatten)]
        filter: AuditFilter,
        #[command(flatten)]
        admin: AsAdmin,
    },
    /// Send a recording as a client would, and print the token
    Authenticate {
        /// A recording; for WFDB, its header
        file: PathBuf,
        /// The claim to verify. Without it, the person is identified
        #[arg(long, alias = "user-id")]
        user: Option<String>,
        /// A client's key
        #[arg(long, env = "HEARTGATE_CLIENT_KEY", hide_env_values = true)]
        key: String,
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        recording: RecordingArgs,
        #[command(flatten)]
        server: Server,
    },
    /// Exit with 0 if the server is ready: a container's health check
    Ready(Server),
}

#[derive(clap::Args)]
pub struct AsAdmin {
    /// An admin key
    #[arg(long, env = "HEARTGATE_ADMIN_KEY", hide_env_values = true, global = true)]
    key: Option<String>,
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    server: Server,
}

#[derive(clap::Args)]
pub struct AuditFilter {
    #[arg(long)]
    user: Option<String>,
    #[arg(long)]
    client: Option<String>,
    /// Such as verify, identify or user.create
    #[arg(long)]
    action: Option<String>,
    /// Such as accepted, no_match or locked
    #[arg(long)]
    outcome: Option<String>,
    /// A time, such as 2026-03-01T00:00:00Z
    #[arg(long)]
    since: Option<DateTime<Utc>>,
    #[arg(long)]
    until: Option<DateTime<Utc>>,
    #[arg(long, default_value_t = 50)]
    limit: usize,
}

/// What a command has to show.
enum Shown {
    List(Vec<Value>, &'static [&'static str]),
    Object(Value),
    /// Too deep for a table.
    Json(Value),
    Done(String),
}

impl AsAdmin {
    fn api(&self) -> Result<Api> {
        let missing = || Refusal::new("invalid_key", "set HEARTGATE_ADMIN_KEY, or give --key");
        Api::new(&self.server, self.key.as_deref().ok_or_else(missing)?)
    }
}

pub async fn run(command: Command) -> Result<()> {
    let (json, shown) = match command {
        Command::Users { command, admin } => (admin.json, users::run(&admin.api()?, command).await),
        Command::Clients { command, admin } => (admin.json, clients::run(&admin.api()?, command).await),
        Command::Sensors { command, admin } => (admin.json, sensors::run(&admin.api()?, command).await),
        Command::Readers { command, admin } => (admin.json, readers::run(&admin.api()?, command).await),
        Command::Audit { filter, admin } => (admin.json, audit(&admin.api()?, filter).await),
        Command::Enroll { args, admin } => return enroll::run(&admin.api()?, args, admin.json).await,
        Command::Authenticate { file, user, key, json, recording, server } => (
            json,
            Api::new(&server, &key)?
                .upload(&["authenticate"], &file, &recording, &[("user_id", user.as_deref())])
                .await
                .map(Shown::Object),
        ),
        Command::Ready(server) => (
            false,
            Api::new(&server, "")?.call(Method::GET, &["readyz"], None).await.map(|_| Shown::Done("ready".into())),
        ),
    };
    if let Some(refusal) = shown.as_ref().err().and_then(|error| error.downcast_ref::<Refusal>()).filter(|_| json) {
        say_json(refusal)?;
    }
    match (shown?, json) {
        (Shown::List(items, _), true) => say_json(&items)?,
        (Shown::Object(object), true) | (Shown::Json(object), _) => say_json(&object)?,
        (Shown::Done(message), true) => say_json(&serde_json::json!({ "done": message }))?,
        (Shown::List(items, columns), false) => say(table(&items, columns)),
        (Shown::Object(object), false) => say(fields(&object)),
        (Shown::Done(message), false) => say(message),
    }
    Ok(())
}

fn read_json(path: &std::path::Path) -> Result<Value> {
    let reading =
        || Ok::<_, anyhow::Error>(serde_json::from_str(&crate::formats::decode_text(&std::fs::read(path)?)?)?);
    reading().with_context(|| format!("cannot read {} as JSON", path.display()))
}

async fn audit(api: &Api, filter: AuditFilter) -> Result<Shown> {
    let [since, until] = [filter.since, filter.until].map(|time| time.map(|time| time.to_rfc3339()));
    let filters = [
        ("user_id", filter.user),
        ("client_id", filter.client),
        ("action", filter.action),
        ("outcome", filter.outcome),
        ("since", since),
        ("until", until),
    ];
    let columns = &["at", "action", "outcome", "reason", "user_id", "client_id", "admin", "score"];
    Ok(Shown::List(api.list(&["audit"], &filters, filter.limit).await?, columns))
}
