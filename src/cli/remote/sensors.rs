//! `heartgate sensors`

use std::path::PathBuf;

use anyhow::Result;
use reqwest::Method;

use super::{Api, Shown, read_json};
use crate::{cli::output::cell, formats::LeadSet};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List sensors, and whether each is measured (the default)
    List,
    /// Show a sensor with its rates, as JSON
    #[command(alias = "get")]
    Show { id: String },
    /// Say which leads a sensor has, before anyone is enrolled with it
    Set {
        id: String,
        /// I, or I,II
        #[arg(long)]
        leads: LeadSet,
    },
    /// Show strangers' and owners' scores at this site, and look-alikes, as JSON
    Scores { id: String },
    /// Fit a sensor's profile now. It also happens by itself
    Calibrate { id: String },
    /// Print a sensor's profile, for a site with the same hardware
    Export { id: String },
    /// Use another site's profile until this one has people enough
    Import { id: String, file: PathBuf },
}

pub async fn run(api: &Api, command: Option<Command>) -> Result<Shown> {
    let sensors = match command.unwrap_or(Command::List) {
        Command::List => api.list(&["sensors"], &[], usize::MAX).await?,
        Command::Show { id } => return api.call(Method::GET, &["sensors", &id], None).await.map(Shown::Json),
        Command::Scores { id } => {
            return api.call(Method::GET, &["sensors", &id, "scores"], None).await.map(Shown::Json);
        }
        Command::Export { id } => {
            return api.call(Method::GET, &["sensors", &id, "profile"], None).await.map(Shown::Json);
        }
        Command::Set { id, leads } => {
            vec![api.call(Method::PUT, &["sensors", &id], Some(serde_json::json!({ "leads": leads }))).await?]
        }
        Command::Calibrate { id } => vec![api.call(Method::POST, &["sensors", &id, "calibrate"], None).await?],
        Command::Import { id, file } => {
            vec![api.call(Method::PUT, &["sensors", &id, "profile"], Some(read_json(&file)?)).await?]
        }
    };
    for sensor in &sensors {
        for warning in sensor["warnings"].as_array().into_iter().flatten() {
            eprintln!("Check {}: {}", cell(&sensor["id"]), cell(&warning["detail"]));
        }
    }
    Ok(Shown::List(sensors, &["id", "state", "users", "people", "imported", "largest_gallery", "fitted_at", "leads"]))
}
