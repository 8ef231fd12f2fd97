//! `heartgate-reader check`

use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use jsonwebtoken::jwk::JwkSet;
use serde_json::Value;

use crate::{
    config::Config,
    door::code,
    key::{Attempt, ReaderKey, new_nonce},
    keypad,
    lock::Lock,
    sensor::{self, Signal},
    server::Server,
    show,
};

const LARGEST_CLOCK_ERROR: Duration = Duration::from_secs(60);

pub async fn run(config: &Config, open: bool) -> Result<()> {
    let mut parts = vec![("sensor", check_sensor(config).await)];
    for path in &config.keypads {
        parts.push(("keypad", keypad::open(path).map(|device| device.name().unwrap_or_default().into())));
    }
    parts.extend([("server", check_server(config).await), ("lock", check_lock(config, open).await)]);
    for (part, result) in &parts {
        match result {
            Ok(finding) => show(format_args!("ok      {part}: {finding}")),
            Err(fault) => show(format_args!("FAILED  {part}: {fault:#}")),
        }
    }
    ensure!(parts.iter().all(|(_, result)| result.is_ok()), "the door is not ready");
    Ok(())
}

async fn check_sensor(config: &Config) -> Result<String> {
    let second = sensor::next(&mut sensor::listen(&config.sensor)).await?;
    let touch =
        if second.is_touched() { format!("touched, {} lead(s)", second.leads.len()) } else { "not touched".into() };
    Ok(format!("{} samples a second, {touch}", second.rate))
}

async fn check_server(config: &Config) -> Result<String> {
    let (key, mut server) = (ReaderKey::read(&config.reader_id, &config.key_file)?, Server::new(&config.server)?);
    let attempt = Attempt { challenge: server.challenge().await?, nonce: new_nonce()?, user_id: None };
    server.well_known::<JwkSet>("jwks.json").await?;
    let (metadata, time) = server.well_known::<Value>("oauth-authorization-server").await?;
    ensure!(
        metadata["issuer"] == config.server.issuer,
        "its issuer is {}, and `issuer` is another",
        metadata["issuer"]
    );
    let clock_error = SystemTime::now().duration_since(time.context("it does not say the time")?);
    let clock_error = clock_error.unwrap_or_else(|behind| behind.duration());
    ensure!(clock_error < LARGEST_CLOCK_ERROR, "its clock and this one differ by {} s", clock_error.as_secs());
    // A flat line is refused for its signal only if its signature is good. It counts against nobody.
    let flat_line = Signal { rate: 250, leads: vec![vec![0.0; 2500]] };
    match server.authenticate(key.sign(&attempt, &flat_line)?).await {
        Err(error) if matches!(code(&error), "poor_signal" | "invalid_recording" | "missing_lead") => {
            Ok(format!("{} knows this reader", config.server.url))
        }
        Err(error) if code(&error) == "unsigned" => {
            bail!("it does not know this reader. Run the command that `init` printed")
        }
        Err(error) => Err(error),
        Ok(_) => bail!("it accepted a flat line"),
    }
}

async fn check_lock(config: &Config, open: bool) -> Result<String> {
    let lock = Lock::closed(&config.lock).await?;
    if open {
        return lock.let_in("").await.map(|()| "it opened, and locked again".into());
    }
    Ok("it locks. `check --open` also opens it".into())
}
