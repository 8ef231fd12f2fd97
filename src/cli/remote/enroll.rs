//! `heartgate enroll`

use std::path::PathBuf;

use anyhow::Result;
use reqwest::Method;
use serde_json::{Value, json};

use super::{Api, warn};
use crate::{
    cli::{
        Refusal,
        inspect::RecordingArgs,
        output::{cell, say, say_json},
    },
    lab::{
        manifest::{self, Entry},
        progress,
    },
};

#[derive(clap::Args)]
pub struct Args {
    /// The user, who is added if they are new
    #[arg(required_unless_present = "manifest", requires = "files")]
    user: Option<String>,
    /// Recordings; for WFDB, the headers
    files: Vec<PathBuf>,
    /// A CSV with the columns `record` and `person`, or a folder with a manifest.csv
    #[arg(long, conflicts_with = "user")]
    manifest: Option<PathBuf>,
    /// A group for the users that are added; may be repeated
    #[arg(long = "group")]
    groups: Vec<String>,
    /// The sensor that made the recordings [default: default]
    #[arg(long)]
    sensor: Option<String>,
    /// When they were made, as 2026-03-01 [default: the manifest's `date`, else the file's own, else now]
    #[arg(long, value_name = "DATE")]
    recorded_at: Option<String>,
    #[command(flatten)]
    recording: RecordingArgs,
}

/// The server knows a recording that it already holds, so a second run adds nothing.
pub async fn run(api: &Api, args: Args, as_json: bool) -> Result<()> {
    let entries = match &args.manifest {
        Some(path) => manifest::read(path)?,
        None => args
            .files
            .iter()
            .map(|file| Entry {
                record: file.clone(),
                person: args.user.clone().unwrap_or_default(),
                ..Entry::default()
            })
            .collect(),
    };
    let bar = progress::bar(entries.len(), "Enrolling");
    let (mut enrolled, mut already, mut warnings, mut failures) = (0, 0, Vec::new(), Vec::new());
    for entry in &entries {
        let note = |list: &mut Vec<Value>, kind: &str, code: &Value, detail: &Value| {
            let file = json!(entry.record.to_string_lossy());
            bar.suspend(|| eprintln!("{kind} {}: {}", cell(&file), cell(detail)));
            list.push(json!({ "file": file, "user_id": entry.person, "code": code, "detail": detail }));
        };
        match enrol(api, entry, &args).await.map_err(anyhow::Error::downcast::<Refusal>) {
            Ok(answer) if answer["warnings"][0]["code"] == "already_enrolled" => already += 1,
            Ok(answer) => {
                enrolled += 1;
                answer["warnings"]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .for_each(|warning| note(&mut warnings, "Check", &warning["code"], &warning["detail"]));
            }
            // A wrong key or an absent server would fail every other file too.
            Err(Ok(refusal)) if refusal.exit_code() >= 5 => return Err(refusal.into()),
            Err(Ok(refusal)) => note(&mut failures, "Not used", &json!(refusal.code), &json!(refusal.detail)),
            Err(Err(other)) => return Err(other),
        }
        bar.inc(1);
    }
    bar.finish_and_clear();
    if as_json {
        say_json(
            &json!({ "enrolled": enrolled, "already_enrolled": already, "warnings": warnings, "failures": failures }),
        )?;
    } else {
        say(format_args!("{enrolled} enrolled, {already} already enrolled, {} not used", failures.len()));
    }
    match failures.len() {
        0 => Ok(()),
        count => {
            Err(Refusal::new("invalid_recording", format!("{count} of {} files could not be used", entries.len()))
                .into())
        }
    }
}

async fn enrol(api: &Api, entry: &Entry, args: &Args) -> Result<Value> {
    let recording = RecordingArgs {
        sample_rate: entry.sample_rate.or(args.recording.sample_rate),
        channel: entry.channel.clone().or(args.recording.channel.clone()),
    };
    let date = entry.date.map(|date| date.to_string());
    let fields = [("sensor", args.sensor.as_deref()), ("recorded_at", date.as_deref().or(args.recorded_at.as_deref()))];
    let upload = async || api.upload(&["users", &entry.person, "recordings"], &entry.record, &recording, &fields).await;
    match upload().await {
        Err(error) if has_code(&error, "not_found") => {}
        answer => return answer,
    }

    // The user is new, and is added only for a recording that can be enrolled.
    let with_user = [&fields[..], &[("user_id", Some(entry.person.as_str()))]].concat();
    if let Some(advice) =
        api.upload(&["preview"], &entry.record, &recording, &with_user).await?["enrolment_advice"].as_str()
    {
        return Err(Refusal::new("poor_signal", advice).into());
    }
    let user = json!({ "id": entry.person, "name": entry.name, "groups": args.groups });
    match api.call(Method::POST, &["users"], Some(user)).await {
        Ok(user) => warn(&user["warnings"]),
        Err(error) if has_code(&error, "conflict") => {}
        Err(error) => return Err(error),
    }
    upload().await
}

fn has_code(error: &anyhow::Error, code: &str) -> bool {
    error.downcast_ref::<Refusal>().is_some_and(|refusal| refusal.code == code)
}
