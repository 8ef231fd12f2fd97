//! The settings file. `settings.toml` is the one that `init` writes, and explains each setting.

use std::{
    net::IpAddr,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, ensure};
use reqwest::Url;
use serde::{Deserialize, Serialize};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub reader_id: String,
    pub key_file: PathBuf,
    #[serde(default)]
    pub user_id: UserIdUse,
    #[serde(default)]
    pub keypads: Vec<PathBuf>,
    pub server: ServerSettings,
    pub sensor: SensorSettings,
    pub lock: LockSettings,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum UserIdUse {
    #[default]
    Never,
    Optional,
    Required,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ServerSettings {
    pub url: String,
    pub client_key: String,
    pub issuer: String,
    pub audience: String,
    pub ca_file: Option<PathBuf>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SensorSettings {
    pub port: String,
    pub baud_rate: u32,
}

/// It has either `gpio` or `command`.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LockSettings {
    pub open_seconds: u8,
    pub gpio: Option<GpioLine>,
    pub command: Option<LockCommands>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GpioLine {
    pub chip: PathBuf,
    pub line: u32,
    #[serde(default)]
    pub active_low: bool,
}

/// Each is a program and its arguments.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LockCommands {
    pub open: Vec<String>,
    pub close: Vec<String>,
}

impl Config {
    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path)
            .with_context(|| format!("cannot read {}, which `heartgate-reader init` writes", path.display()))?;
        let mut config = Self::parse(&text).with_context(|| format!("{} is not valid", path.display()))?;
        for file in [&mut config.key_file].into_iter().chain(&mut config.server.ca_file) {
            *file = path.with_file_name(&file);
        }
        Ok(config)
    }

    pub fn parse(text: &str) -> Result<Self> {
        // The library's own message would quote the line, which may hold the client's key.
        let config: Self = toml::from_str(text).map_err(|error| {
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
            anyhow!("line {}: {}", before.matches('\n').count() + 1, error.message())
        })?;
        config.server.url()?;
        ensure!((1..=60).contains(&config.lock.open_seconds), "`open_seconds` must be from 1 to 60");
        ensure!(
            config.lock.gpio.is_some() != config.lock.command.is_some(),
            "the lock needs `gpio` or `command`, not both"
        );
        let is_whole = |commands: &LockCommands| !commands.open.is_empty() && !commands.close.is_empty();
        ensure!(config.lock.command.iter().all(is_whole), "`open` and `close` must each name a program");
        Ok(config)
    }
}

impl ServerSettings {
    /// The keys that check a token come from this address. Without TLS, anyone on the wire could send their own.
    pub fn url(&self) -> Result<Url> {
        let url =
            Url::parse(&self.url).ok().filter(Url::has_host).context("`url` must be like https://heartgate.example")?;
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let is_local = host == "localhost" || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback());
        ensure!(
            url.scheme() == "https" || (url.scheme() == "http" && is_local),
            "`url` must begin with https://, unless the server is on this computer"
        );
        Ok(url)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOUND: &str = r#"
        reader_id = "r1"
        key_file = "r1.pem"
        server = { url = "https://hg.example", client_key = "hg_client_secret", issuer = "i", audience = "a" }
        sensor = { port = "/dev/ttyACM0", baud_rate = 115200 }
        [lock]
        open_seconds = 5
        gpio = { chip = "/dev/gpiochip0", line = 17 }
    "#;

    #[test]
    fn a_file_saved_on_windows_is_read() {
        assert_eq!(Config::parse(&format!("\u{feff}{}", SOUND.replace('\n', "\r\n"))).unwrap().reader_id, "r1");
    }

    #[test]
    fn a_mistake_is_named_and_the_key_is_not() {
        for (right, wrong, cause) in [
            ("https://hg.example", "http://hg.example", "must begin with https://"),
            ("https://hg.example", "hg.example:8080", "must be like"),
            ("issuer", "isuer", "line 4: unknown field `isuer`"),
            ("secret\"", "secret", "line 4"),
            ("= 5", "= 0", "from 1 to 60"),
            ("gpio =", "# gpio =", "needs `gpio` or `command`"),
            ("gpio =", "command = { open = [], close = [] } #", "name a program"),
        ] {
            let error = Config::parse(&SOUND.replace(right, wrong)).err().unwrap().to_string();
            assert!(error.contains(cause) && !error.contains("secret"), "{error}");
        }
    }
}
