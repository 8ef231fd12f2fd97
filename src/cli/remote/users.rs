//! `heartgate users`

use anyhow::{Context, Result};
use chrono::{DateTime, Days, NaiveDate, NaiveTime, Utc};
use clap::builder::PossibleValuesParser;
use reqwest::Method;
use serde_json::{Value, json};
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
    /// Change a user's name, groups or validity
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
    /// When they may first get in: an RFC 3339 time, a date in UTC, or `none`
    #[arg(long, value_name = "TIME", value_parser = |text: &str| limit(text, 0))]
    valid_from: Option<Value>,
    /// When that ends: an RFC 3339 time, a date in UTC that is their last day, or `none`
    #[arg(long, value_name = "TIME", value_parser = |text: &str| limit(text, 1))]
    valid_until: Option<Value>,
}

/// A date stands for the midnight that is `days_on` after it begins.
fn limit(text: &str, days_on: u64) -> Result<Value, &'static str> {
    let midnight = || text.parse::<NaiveDate>().ok()?.checked_add_days(Days::new(days_on));
    let time = text.parse::<DateTime<Utc>>().ok().or_else(|| Some(midnight()?.and_time(NaiveTime::MIN).and_utc()));
    let is_clear = time.is_some() || text == "none";
    is_clear.then(|| json!(time)).ok_or("it must be like 2027-03-01T17:00:00+01:00, or 2027-03-01, or `none`")
}

impl Details {
    /// Those that were given.
    fn fields(&self) -> Value {
        let fields = [
            ("name", self.name.as_ref().map(|name| json!(name))),
            ("groups", self.groups.as_ref().map(|groups| json!(groups))),
            ("valid_from", self.valid_from.clone()),
            ("valid_until", self.valid_until.clone()),
        ];
        fields.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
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
                &[
                    "id",
                    "name",
                    "groups",
                    "recordings",
                    "enrolment_days",
                    "disabled",
                    "locked",
                    "has_pin",
                    "valid_until",
                ],
            ))
        }
        Command::Add(details) => {
            let mut user = details.fields();
            user["id"] = json!(details.id);
            api.call(Method::POST, &["users"], Some(user)).await.map(Shown::Object)
        }
        Command::Show { id } => api.call(Method::GET, &["users", &id], None).await.map(Shown::Object),
        Command::Update(details) => patch(&details.id, details.fields()).await,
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
