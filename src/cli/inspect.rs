//! `heartgate inspect`

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use super::{
    Refusal,
    output::{fields, say, say_json},
};
use crate::{
    error::Error,
    formats::LeadSet,
    lab::{manifest, plot},
    signal,
    submission::Inspection,
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    recording: RecordingArgs,
    /// The leads to use: I, or I,II
    #[arg(long, default_value = "I")]
    leads: LeadSet,

    /// Draw the trace, with the beats kept and dropped [default: FILE's name with .svg]
    #[arg(long, value_name = "SVG")]
    plot: Option<Option<PathBuf>>,
    #[arg(long)]
    json: bool,
    /// A recording; for WFDB, its header
    file: PathBuf,
}

#[derive(clap::Args, Clone, Default)]
pub struct RecordingArgs {
    /// Samples a second, for a file that does not say
    #[arg(long)]
    pub sample_rate: Option<f64>,
    /// A channel's label, or its number from 0; for two leads, both, as 0,1
    #[arg(long)]
    pub channel: Option<String>,
}

pub fn run(args: &Args) -> Result<()> {
    let refuse = |error: Error| {
        let refusal = Refusal::from(error);
        if args.json {
            say_json(&refusal).ok();
        }
        refusal
    };
    let files = manifest::files(&args.file)?;
    let upload = manifest::parse_files(&files).map_err(|error| refuse(error.into()))?;
    let inspected = signal::inspect(upload, args.leads, args.recording.sample_rate, args.recording.channel.as_deref())
        .map_err(|error| refuse(error.into()))?;
    if let Some(path) = &args.plot {
        let path = path.clone().unwrap_or_else(|| PathBuf::from(&files[0].0).with_extension("svg"));
        for (at, (analysis, name)) in inspected.leads.analyses().zip(args.leads.names()).enumerate() {
            let path = if at == 0 { path.clone() } else { path.with_extension(format!("{name}.svg")) };
            plot::trace(&path, &files[0].0, analysis)?;
            eprintln!("Drawn in {}", path.display());
        }
    }
    let summary = Inspection::of(&inspected).map_err(refuse)?;
    if args.json {
        return say_json(&summary);
    }
    say(fields(&json!(summary)));
    Ok(())
}
