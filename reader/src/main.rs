//! The program at the door. It measures, signs, asks the server, checks the token, and only then opens.

mod check;
mod config;
mod door;
mod init;
mod key;
mod keypad;
mod lock;
mod playback;
mod sensor;
mod server;
mod token;

use std::{fmt::Display, io::Write, path::PathBuf, process::ExitCode};

use anyhow::Result;
use clap::{Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};

use crate::{config::Config, door::Door, keypad::Keypad, lock::Lock};

const STAYED_LOCKED: u8 = 3;

/// The program at a Heartgate door
#[derive(Parser)]
#[command(version, after_help = "Exit codes: 0 done; 1 failed; 2 wrong usage; 3 the door stayed locked.")]
struct Cli {
    /// The reader's settings
    #[arg(long, env = "HEARTGATE_READER_CONFIG", default_value = "heartgate-reader.toml", global = true)]
    config: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write the settings and a new key, and print the command that registers this reader
    Init(init::Args),
    /// Test the sensor, the keypads, the server and the lock
    Check {
        /// Also open the door once
        #[arg(long)]
        open: bool,
    },
    /// Serve the door until stopped
    Run,
    /// Serve one simulated person, with a file in place of the sensor, and standard input as the keypad
    Play {
        /// A recording from `heartgate simulate`
        file: PathBuf,
        /// The id that they give
        #[arg(long)]
        user: Option<String>,
    },
    /// Lock the door
    Lock,
    #[command(hide = true)]
    Guard { settings: String },
}

/// Shows one line to the person at the door. A display that has gone must not stop the door.
fn show(text: impl Display) {
    writeln!(std::io::stdout(), "{text}").ok();
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    run(Cli::parse()).await.unwrap_or_else(|error| {
        eprintln!("heartgate-reader: {error:#}");
        ExitCode::FAILURE
    })
}

async fn run(Cli { config: path, command }: Cli) -> Result<ExitCode> {
    match command {
        Command::Init(args) => init::run(&path, args)?,
        Command::Check { open } => check::run(&Config::read(&path)?, open).await?,
        Command::Lock => Lock::closed(&Config::read(&path)?.lock).await.map(drop)?,
        Command::Guard { settings } => lock::guard(&serde_json::from_str(&settings)?).await?,
        Command::Run => {
            let config = Config::read(&path)?;
            let mut door = Door::new(&config, sensor::listen(&config.sensor), Keypad::listen(&config.keypads)).await?;
            let [mut terminate, mut interrupt] = [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?];
            tokio::select! {
                () = door.serve() => {}
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
            door.lock.close().await?;
        }
        Command::Play { file, user } => {
            let (config, mut seconds) = (Config::read(&path)?, playback::play(&file)?);
            let first_second = sensor::next(&mut seconds).await?;
            let mut door = Door::new(&config, seconds, Keypad::scripted()).await?;
            if !door.serve_one(user, first_second).await {
                return Ok(STAYED_LOCKED.into());
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}
