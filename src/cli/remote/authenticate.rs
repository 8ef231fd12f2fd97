//! `heartgate authenticate`

use std::{
    io::IsTerminal,
    path::{Path, PathBuf},
};

use anyhow::Result;
use reqwest::Method;
use serde_json::{Value, json};

use super::{Api, Server, capture};
use crate::{
    cli::{Refusal, inspect::RecordingArgs},
    formats::LeadSet,
};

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
    /// Sign the recording as this reader
    #[arg(long, value_name = "ID", requires = "reader_key")]
    reader: Option<String>,
    /// That reader's P-256 private key, in PEM
    #[arg(long, value_name = "FILE", requires = "reader")]
    reader_key: Option<PathBuf>,
    /// The leads to sign: I, or I,II
    #[arg(long, default_value = "I", requires = "reader")]
    leads: LeadSet,
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    recording: RecordingArgs,
    #[command(flatten)]
    server: Server,
}

pub async fn run(args: Args) -> Result<Value> {
    let api = Api::new(&args.server, &args.key)?;
    let answer = match args.reader.as_ref().zip(args.reader_key.as_ref()) {
        Some((reader_id, key_file)) => send_signed(&api, &args, reader_id, key_file).await,
        None => api.upload(&["authenticate"], &args.file, &args.recording, &[("user_id", args.user.as_deref())]).await,
    };
    let Some(attempt) = waiting_attempt(&answer) else { return answer };
    let Some(pin) = ask_for_pin()? else { return answer };
    api.call(Method::POST, &["attempts", attempt, "pin"], Some(json!({ "pin": pin }))).await
}

async fn send_signed(api: &Api, args: &Args, reader_id: &str, key_file: &Path) -> Result<Value> {
    let (key, mut payload) = (capture::read_key(key_file)?, capture::payload(&args.file, &args.recording, args.leads)?);
    payload["challenge"] = api.call(Method::POST, &["challenges"], None).await?["challenge"].take();
    if let Some(user) = &args.user {
        payload["user_id"] = json!(user);
    }
    api.send_capture(capture::sign(reader_id, &key, &payload)?).await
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
