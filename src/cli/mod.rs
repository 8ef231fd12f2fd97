//! The command line.

mod backup;
mod database;
mod demo;
mod doctor;
mod host;
mod inspect;
mod lab;
mod output;
mod remote;
mod reproduce;
mod serve;
mod simulate;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

const EXIT_CODES: &str = "Exit codes: 0 done; 1 failed; 2 wrong usage; 3 refused (no match, no PIN given, replayed or locked); \
    4 a recording could not be used; 5 the server is away or busy; 6 the key is wrong or not allowed.";

/// An ECG-biometric authentication server
#[derive(Parser)]
#[command(name = "heartgate", version, after_help = EXIT_CODES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server
    Serve(serve::Args),
    /// Start a throw-away server, enrol people, and show who gets in
    Demo(demo::Args),
    /// Check libtorch, the device, the database, the keys and the sensors
    Doctor(doctor::Args),
    #[command(flatten)]
    Remote(remote::Command),
    /// Show what the server would make of a file, offline
    Inspect(inspect::Args),
    #[command(flatten)]
    Host(host::Command),
    #[command(flatten)]
    Lab(lab::Command),
    /// Train and test one of the source papers' systems
    Reproduce(reproduce::Args),
    /// Write simulated ECG of made-up people, with a manifest
    Simulate(simulate::Args),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

/// A refusal with one of the API's error codes.
#[derive(Debug, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[error("{code}: {detail}")]
struct Refusal {
    code: String,
    detail: String,
    /// The id by which a PIN is sent, or a refused verification confirmed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    attempt: Option<String>,
}

impl Refusal {
    fn new(code: &str, detail: impl Into<String>) -> Self {
        Self { code: code.into(), detail: detail.into(), attempt: None }
    }

    fn exit_code(&self) -> u8 {
        match self.code.as_str() {
            "no_match" | "pin_required" | "replayed" | "locked" => 3,
            "invalid_recording" | "missing_lead" | "poor_signal" | "too_large" => 4,
            "unavailable" | "rate_limited" | "timeout" => 5,
            "invalid_key" | "forbidden" | "unsigned" => 6,
            _ => 1,
        }
    }
}

impl From<crate::error::Error> for Refusal {
    fn from(error: crate::error::Error) -> Self {
        Self::new(error.code(), error.to_string())
    }
}

pub fn run() -> ExitCode {
    let Err(error) = dispatch(Cli::parse().command) else {
        return ExitCode::SUCCESS;
    };
    // Some errors repeat their cause in their own text.
    let mut message = String::new();
    for cause in error.chain().map(ToString::to_string) {
        if !message.contains(&cause) {
            message = format!("{message}: {cause}");
        }
    }
    eprintln!("heartgate{message}");
    ExitCode::from(error.downcast_ref::<Refusal>().map_or(1, Refusal::exit_code))
}

fn dispatch(command: Command) -> Result<()> {
    crate::model::turn_tf32_off()?;
    match command {
        Command::Serve(args) => block_on(serve::run(args)),
        Command::Demo(args) => block_on(demo::run(args)),
        Command::Doctor(args) => block_on(doctor::run(args)),
        Command::Remote(command) => block_on(remote::run(command)),
        Command::Inspect(args) => inspect::run(&args),
        Command::Host(command) => block_on(host::run(command)),
        Command::Lab(command) => lab::run(command),
        Command::Reproduce(args) => reproduce::run(args),
        Command::Simulate(args) => simulate::run(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "heartgate", &mut script);
            output::say(String::from_utf8_lossy(&script));
            Ok(())
        }
    }
}

fn block_on<T>(task: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Runtime::new()?.block_on(task)
}
