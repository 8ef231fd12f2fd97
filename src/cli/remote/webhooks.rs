//! `heartgate webhooks`

use anyhow::{Result, ensure};
use clap::builder::PossibleValuesParser;
use reqwest::Method;
use serde_json::json;
use strum::VariantNames;

use super::{Api, Shown};
use crate::{admin::WebhookEvent, cli::output::cell};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List webhooks, and how each is doing (the default)
    List,
    /// Add a webhook, and show its secret once
    #[command(alias = "create")]
    Add {
        /// Where its deliveries go
        #[arg(value_name = "URL")]
        receiver: String,
        /// May be repeated [default: all]
        #[arg(long = "event", value_parser = PossibleValuesParser::new(WebhookEvent::VARIANTS))]
        events: Vec<String>,
    },
    /// Send a test, and say whether it arrived
    Test { id: String },
    /// Delete a webhook
    #[command(alias = "remove")]
    Delete { id: String },
}

pub async fn run(api: &Api, command: Option<Command>) -> Result<Shown> {
    match command.unwrap_or(Command::List) {
        Command::List => {
            let page = api.call(Method::GET, &["webhooks"], None).await?;
            let webhooks = page["items"].as_array().cloned().unwrap_or_default();
            Ok(Shown::List(webhooks, &["id", "url", "events", "waiting", "failing_since", "last_error"]))
        }
        Command::Add { receiver, events } => api
            .call(Method::POST, &["webhooks"], Some(json!({ "url": receiver, "events": events })))
            .await
            .map(Shown::Object),
        Command::Test { id } => {
            let test = api.call(Method::POST, &["webhooks", &id, "test"], None).await?;
            ensure!(test["delivered"] == true, "the test did not arrive. {}", cell(&test["error"]));
            Ok(Shown::Done("Delivered".into()))
        }
        Command::Delete { id } => {
            api.call(Method::DELETE, &["webhooks", &id], None).await.map(|_| Shown::Done("Deleted".into()))
        }
    }
}
