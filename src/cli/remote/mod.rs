//! Commands that talk to a running server.

mod audit;
mod authenticate;
mod capture;
mod client;
mod clients;
mod enroll;
mod keys;
mod matches;
mod readers;
mod sensors;
mod users;
mod webhooks;

use anyhow::{Context, Result};

pub use authenticate::waiting_attempt;
use clap::Subcommand;
pub use client::{Api, Server};
use reqwest::Method;
use serde_json::Value;

use super::{
    Refusal,
    output::{cell, fields, say, say_json, table},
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
    /// List and manage the webhooks that hear of attempts, lockouts and changes
    Webhooks {
        #[command(subcommand)]
        command: Option<webhooks::Command>,
        #[command(flatten)]
        admin: AsAdmin,
    },
    /// List, make and revoke admin keys, each with a role
    Keys {
        #[command(subcommand)]
        command: Option<keys::Command>,
        #[command(flatten)]
        admin: AsAdmin,
    },
    /// Show whom a recording would match, and what a client would answer. A dry run
    Match {
        #[command(flatten)]
        args: matches::Args,
        #[command(flatten)]
        admin: AsAdmin,
    },
    /// Show the audit log, newest first
    Audit {
        #[command(flatten)]
        filter: audit::Args,
        #[command(flatten)]
        admin: AsAdmin,
    },
    /// Send a recording as a client would, and print the token. If a PIN is needed, it asks, or reads standard input
    Authenticate(authenticate::Args),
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

/// What a command has to show.
enum Shown {
    List(Vec<Value>, &'static [&'static str]),
    Object(Value),
    /// Too deep for a table.
    Json(Value),
    Done(String),
    /// It has been printed already.
    Nothing,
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
        Command::Webhooks { command, admin } => (admin.json, webhooks::run(&admin.api()?, command).await),
        Command::Audit { filter, admin } => (admin.json, audit::run(&admin.api()?, filter).await),
        Command::Keys { command, admin } => (admin.json, keys::run(&admin.api()?, command).await),
        Command::Match { args, admin } => (admin.json, matches::run(&admin.api()?, args, admin.json).await),
        Command::Enroll { args, admin } => return enroll::run(&admin.api()?, args, admin.json).await,
        Command::Authenticate(args) => (args.json, authenticate::run(args).await.map(Shown::Object)),
        Command::Ready(server) => (
            false,
            Api::new(&server, "")?.call(Method::GET, &["readyz"], None).await.map(|_| Shown::Done("ready".into())),
        ),
    };
    if let Some(refusal) = shown.as_ref().err().and_then(|error| error.downcast_ref::<Refusal>()).filter(|_| json) {
        say_json(refusal)?;
    }
    let mut shown = shown?;
    if let (Shown::Object(Value::Object(object)), false) = (&mut shown, json) {
        warn(&object.remove("warnings").unwrap_or_default());
    }
    match (shown, json) {
        (Shown::Nothing, _) => {}
        (Shown::List(items, _), true) => say_json(&items)?,
        (Shown::Object(object), true) | (Shown::Json(object), _) => say_json(&object)?,
        (Shown::Done(message), true) => say_json(&serde_json::json!({ "done": message }))?,
        (Shown::List(items, columns), false) => say(table(&items, columns)),
        (Shown::Object(object), false) => say(fields(&object)),
        (Shown::Done(message), false) => say(message),
    }
    Ok(())
}

fn warn(warnings: &Value) {
    warnings.as_array().into_iter().flatten().for_each(|warning| eprintln!("Check: {}", cell(&warning["detail"])));
}

fn read_json(path: &std::path::Path) -> Result<Value> {
    let reading =
        || Ok::<_, anyhow::Error>(serde_json::from_str(&crate::formats::decode_text(&std::fs::read(path)?)?)?);
    reading().with_context(|| format!("cannot read {} as JSON", path.display()))
}
