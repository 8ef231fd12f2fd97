//! `heartgate match`

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use super::{Api, Shown, warn};
use crate::cli::{
    inspect::RecordingArgs,
    output::{cell, table},
};

#[derive(clap::Args)]
pub struct Args {
    /// A recording; for WFDB, its header
    file: PathBuf,
    /// Judge as this client would, with its sensor, group and rates
    #[arg(long, alias = "client-id")]
    client: Option<String>,
    /// The sensor that made the recording [default: default]
    #[arg(long)]
    sensor: Option<String>,
    /// How many users to show
    #[arg(long, default_value_t = 10)]
    limit: u16,
    #[command(flatten)]
    recording: RecordingArgs,
}

pub async fn run(api: &Api, args: Args, as_json: bool) -> Result<Shown> {
    let limit = args.limit.to_string();
    let fields = [
        ("client_id", args.client.as_deref()),
        ("sensor", args.sensor.as_deref()),
        ("limit", Some(&limit)),
        ("verdicts", Some("true")),
    ];
    let answer = api.upload(&["match"], &args.file, &args.recording, &fields).await?;
    if as_json {
        return Ok(Shown::Json(answer));
    }
    warn(&answer["warnings"]);
    let row = |candidate: &Value| {
        let verdict = &candidate["verification"];
        json!({ "user_id": candidate["user_id"], "score": candidate["score"], "verification": verdict["outcome"], "why": verdict["explanation"] })
    };
    let rows: Vec<Value> = answer["candidates"].as_array().into_iter().flatten().map(row).collect();
    let found = ["outcome", "user_id", "explanation"].map(|name| &answer["identification"][name]);
    Ok(Shown::Done(format!(
        "{}\n\nThreshold: {}\nWith no claim: {}",
        table(&rows, &["user_id", "score", "verification", "why"]),
        cell(&answer["threshold"]),
        found.into_iter().filter(|part| !part.is_null()).map(cell).collect::<Vec<_>>().join(", ")
    )))
}
