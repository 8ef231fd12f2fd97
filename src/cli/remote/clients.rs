//! `heartgate clients`

use anyhow::Result;
use reqwest::Method;
use serde::Serialize;
use serde_json::{Value, json};

use super::{Api, Shown};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List clients (the default)
    List,
    /// Add a client, and show its key once
    #[command(alias = "create")]
    Add {
        id: String,
        #[command(flatten)]
        settings: Settings,
    },
    /// Change a client's settings
    Update {
        id: String,
        #[command(flatten)]
        settings: Settings,
    },
    /// Refuse a client's key, and end its tokens
    Disable { id: String },
    /// Take a disabled client's key again
    Enable { id: String },
    /// Replace a client's key
    Rotate { id: String },
    /// Delete a client, and end its tokens
    Delete { id: String },
}

#[derive(clap::Args, Serialize)]
pub struct Settings {
    /// See only this group's users
    #[arg(long)]
    group: Option<String>,
    /// See all users
    #[arg(long, conflicts_with = "group")]
    #[serde(skip)]
    no_group: bool,
    /// The tokens' `aud`
    #[arg(long)]
    audience: Option<String>,
    /// The chance that a stranger's attempt passes verification
    #[arg(long, value_parser = finite)]
    verify_far: Option<f64>,
    /// The same for identification
    #[arg(long, value_parser = finite)]
    identify_far: Option<f64>,
    /// Turn identification off
    #[arg(long, conflicts_with = "identify_far")]
    #[serde(skip)]
    no_identify: bool,
    /// Seconds
    #[arg(long)]
    token_ttl: Option<u32>,
    /// Attempts a minute
    #[arg(long)]
    rate_limit: Option<u32>,
    /// Failed identifications a minute
    #[arg(long)]
    identify_failures: Option<u32>,
    /// The sensor that its probes come from
    #[arg(long)]
    sensor: Option<String>,
    /// Let its accepted and confirmed recordings become sittings of their users
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    learn: Option<bool>,
    /// Take nothing but captures that its readers have signed
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    require_signed: Option<bool>,
    /// Who is asked for a PIN: nobody, those whose recording alone is not enough, or everyone
    #[arg(long, value_parser = ["off", "fallback", "always"])]
    pin: Option<String>,
    /// The share of strangers who would get in if they knew the PIN
    #[arg(long, value_parser = finite)]
    pin_far: Option<f64>,
    /// What its tokens are signed with
    #[arg(long, value_parser = ["ES256", "RS256"])]
    token_alg: Option<String>,
    /// Its tokens' `typ`
    #[arg(long, value_parser = ["at+jwt", "JWT"])]
    token_typ: Option<String>,
}

fn finite(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|rate: &f64| rate.is_finite()).ok_or("a rate is a number, such as 0.001")
}

impl Settings {
    /// Null means "none" to the server, so it is sent only where that was asked for.
    fn to_json(&self) -> Value {
        let mut body = json!(self);
        let is_cleared =
            |name: &str| (name == "group" && self.no_group) || (name == "identify_far" && self.no_identify);
        if let Some(fields) = body.as_object_mut() {
            fields.retain(|name, value| !value.is_null() || is_cleared(name));
        }
        body
    }
}

pub async fn run(api: &Api, command: Option<Command>) -> Result<Shown> {
    let patch =
        async |id: &str, change| api.call(Method::PATCH, &["clients", id], Some(change)).await.map(Shown::Object);
    match command.unwrap_or(Command::List) {
        Command::List => {
            let columns = &[
                "id",
                "group",
                "audience",
                "verify_far",
                "identify_far",
                "token_ttl",
                "rate_limit",
                "sensor",
                "learn",
                "require_signed",
                "disabled",
                "pin",
            ];
            Ok(Shown::List(api.list(&["clients"], &[], usize::MAX).await?, columns))
        }
        Command::Add { id, settings } => {
            let mut body = settings.to_json();
            body["id"] = json!(id);
            api.call(Method::POST, &["clients"], Some(body)).await.map(Shown::Object)
        }
        Command::Update { id, settings } => patch(&id, settings.to_json()).await,
        Command::Disable { id } => patch(&id, json!({ "disabled": true })).await,
        Command::Enable { id } => patch(&id, json!({ "disabled": false })).await,
        Command::Rotate { id } => api.call(Method::POST, &["clients", &id, "rotate"], None).await.map(Shown::Object),
        Command::Delete { id } => {
            api.call(Method::DELETE, &["clients", &id], None).await.map(|_| Shown::Done("Deleted".into()))
        }
    }
}
