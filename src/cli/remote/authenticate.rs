//! `heartgate authenticate`

use std::{io::IsTerminal, path::PathBuf};

use anyhow::Result;
use reqwest::Method;
use serde_json::{Value, json};

use super::{Api, Server};
use crate::cli::{Refusal, inspect::RecordingArgs};

#[derive(clap::Args)]
pub struct Args {
    /// A recording; for WFDB, its header
    file: PathBuf,
    /// The claim to verify. Without it, the person is identified
    #[arg(long, alias = "user-id")]
    user: Option<String>,
    /// A client's key
    #[arg(long, env = "HEARTGATE_CLIENT_KEY", hide_env_values = true)]
    key: String,
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    recording: RecordingArgs,
    #[command(flatten)]
    server: Server,
}

pub async fn run(args: Args) -> Result<Value> {
    let api = Api::new(&args.server, &args.key)?;
    let answer = api.upload(&["authenticate"], &args.file, &args.recording, &[("user_id", args.user.as_deref())]).await;
    let Some(attempt) = waiting_attempt(&answer) else { return answer };
    let Some(pin) = ask_for_pin()? else { return answer };
    api.call(Method::POST, &["attempts", attempt, "pin"], Some(json!({ "pin": pin }))).await
}

/// The attempt's id, if the answer asks for a PIN.
pub fn waiting_attempt(answer: &Result<Value>) -> Option<&str> {
    let refusal: &Refusal = answer.as_ref().err()?.downcast_ref()?;
    refusal.attempt.as_deref().filter(|_| refusal.code == "pin_required")
}

/// A PIN is never an argument, which other users of the machine could see. `None` if none is typed.
pub fn ask_for_pin() -> Result<Option<String>> {
    let line = if std::io::stdin().is_terminal() {
        eprint!("PIN: ");
        console::Term::stderr().read_secure_line()?
    } else {
        std::io::stdin().lines().next().transpose()?.unwrap_or_default()
    };
    Ok(Some(line.trim_start_matches('\u{feff}').trim().to_owned()).filter(|pin| !pin.is_empty()))
}
