//! From `DATABASE_URL` to the options of a connection.
//!
//! sqlx passes over the parameters of libpq's that it does not know, and logs their values. Here each is
//! honoured, refused by name, or, if it protects nothing, left out with a warning that names it.

use anyhow::{Result, anyhow, bail};
use reqwest::Url;
use sqlx::{
    ConnectOptions,
    postgres::{PgConnectOptions, PgSslMode},
};

const KNOWN_TO_SQLX: [&str; 18] = [
    "sslmode",
    "ssl-mode",
    "sslrootcert",
    "ssl-root-cert",
    "ssl-ca",
    "sslcert",
    "ssl-cert",
    "sslkey",
    "ssl-key",
    "statement-cache-capacity",
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "application_name",
    "options",
];
/// Each with its environment variable, and the values that ask for nothing more than is done anyway.
const PROTECTIONS: [(&str, &str, &[&str]); 9] = [
    ("channel_binding", "PGCHANNELBINDING", &["disable", "prefer"]),
    // Every connection to a server that cannot be written to is refused.
    ("target_session_attrs", "PGTARGETSESSIONATTRS", &["any", "read-write", "primary"]),
    ("gssencmode", "PGGSSENCMODE", &["disable", "prefer"]),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", &["TLSv1", "TLSv1.1", "TLSv1.2"]),
    ("requiressl", "PGREQUIRESSL", &["0"]),
    ("require_auth", "PGREQUIREAUTH", &[]),
    ("requirepeer", "PGREQUIREPEER", &[]),
    ("sslcrl", "PGSSLCRL", &[]),
    ("sslcrldir", "PGSSLCRLDIR", &[]),
];

pub fn connect_options(text: &str) -> Result<PgConnectOptions> {
    let malformed = || anyhow!("DATABASE_URL is not like postgres://USER:PASSWORD@HOST/DATABASE");
    let several_hosts = "DATABASE_URL names several hosts. Give one address that always leads to the primary";
    if text.split('?').next().and_then(|start| start.rsplit('@').next()).is_some_and(|hosts| hosts.contains(',')) {
        bail!(several_hosts);
    }
    let mut url: Url = text.parse().map_err(|_| malformed())?;
    let mut parameters: Vec<(String, String)> = url.query_pairs().into_owned().collect();
    let given = |names: &[&str], variable: &str| {
        let in_url =
            parameters.iter().rev().find(|(name, _)| names.contains(&name.as_str())).map(|(_, value)| value.clone());
        in_url.or_else(|| std::env::var(variable).ok()).filter(|value| !value.is_empty())
    };
    for (name, variable, harmless) in PROTECTIONS {
        if given(&[name], variable).is_some_and(|value| !harmless.contains(&value.as_str())) {
            bail!(
                "`{name}` in DATABASE_URL, or {variable}, asks for what Heartgate cannot do. Remove it; for a verified server, use sslmode=verify-full"
            );
        }
    }
    if given(&["host", "hostaddr"], "").is_some_and(|hosts| hosts.contains(',')) {
        bail!(several_hosts);
    }
    if given(&["sslpassword"], "").is_some() && given(&["sslkey", "ssl-key"], "PGSSLKEY").is_some() {
        bail!("`sslpassword` in DATABASE_URL cannot be used. Give `sslkey` a key that is not encrypted");
    }
    let root = given(&["sslrootcert", "ssl-root-cert", "ssl-ca"], "PGSSLROOTCERT");

    parameters.retain(|(name, value)| {
        let is_known = KNOWN_TO_SQLX.contains(&name.as_str()) || name.starts_with("options[");
        if !is_known && PROTECTIONS.iter().all(|protection| protection.0 != name) {
            tracing::warn!("`{name:.40}` in DATABASE_URL has no effect");
        }
        is_known && (name.as_str(), value.as_str()) != ("sslrootcert", "system")
    });
    url.query_pairs_mut().clear().extend_pairs(&parameters);
    let options = PgConnectOptions::from_url(&url).map_err(|_| malformed())?;
    // As libpq does.
    Ok(match (root.as_deref(), options.get_ssl_mode()) {
        (Some("system"), _) => options.ssl_mode(PgSslMode::VerifyFull),
        (Some(_), PgSslMode::Require) => options.ssl_mode(PgSslMode::VerifyCa),
        _ => options,
    })
}
