//! `heartgate serve`

use std::{
    io::IsTerminal,
    path::PathBuf,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use tokio::{
    net::TcpListener,
    signal::unix::{SignalKind, signal},
};
use tracing_subscriber::EnvFilter;

use super::{
    database::{self, given},
    output::say,
};
use crate::{
    api::{self, App},
    model::{DeviceChoice, ModelFile},
    services::Policy,
    store::Store,
    tokens::{LONGEST_TOKEN_S, Tokens},
};

#[derive(clap::Args)]
pub struct Args {
    /// The address for HTTP, gRPC and the console
    #[arg(long, env = "HEARTGATE_LISTEN", default_value = "127.0.0.1:8080")]
    listen: String,
    /// The tokens' `iss`. Give all replicas the same [default: the listen URL]
    #[arg(long, env = "HEARTGATE_ISSUER")]
    issuer: Option<String>,
    /// An admin key. Unset: one is made at the first start, and shown once
    #[arg(long, env = "HEARTGATE_ADMIN_KEY", hide_env_values = true)]
    admin_key: Option<String>,
    /// auto, cpu, cuda or cuda:N
    #[arg(long, env = "HEARTGATE_DEVICE", default_value = "auto")]
    device: DeviceChoice,
    /// blstm, bgru or a model file. Unset: the database's model, which at first is blstm
    #[arg(long, env = "HEARTGATE_MODEL")]
    model: Option<String>,
    /// Whether a strong verification moves the user's template. A client's `learn` supersedes this
    #[arg(long, env = "HEARTGATE_ADAPT", default_value_t = false, action = clap::ArgAction::Set, value_parser = clap::builder::BoolishValueParser::new())]
    adapt: bool,
    /// A PEM certificate chain, which turns TLS on
    #[arg(long, env = "HEARTGATE_TLS_CERT", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, env = "HEARTGATE_TLS_KEY", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The address for Prometheus metrics. Unset: none are served
    #[arg(long, env = "HEARTGATE_METRICS_LISTEN")]
    metrics_listen: Option<String>,
    /// Addresses or networks, with commas between them, whose `X-Forwarded-For` is believed
    #[arg(long, env = "HEARTGATE_TRUSTED_PROXIES")]
    trusted_proxies: Option<String>,
    /// Days for which audit events are kept; 0 keeps them for ever
    #[arg(long, env = "HEARTGATE_AUDIT_DAYS", default_value_t = 365)]
    audit_days: u16,
    /// Requests that are worked on at once; more get 503
    #[arg(long, env = "HEARTGATE_QUEUE", default_value_t = 128, value_parser = clap::value_parser!(u16).range(1..))]
    queue: u16,
    /// Seconds to go on serving after a stop signal, with /readyz failing
    #[arg(long, env = "HEARTGATE_DRAIN_SECONDS", default_value_t = 0)]
    drain_seconds: u16,
    /// Which log lines to write, such as `warn` or `heartgate=debug`
    #[arg(long, env = "HEARTGATE_LOG", default_value = "info")]
    log: String,
    #[arg(long, env = "HEARTGATE_LOG_FORMAT", default_value = "text")]
    log_format: LogFormat,
    #[command(flatten)]
    database: database::Settings,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

pub async fn run(args: Args) -> Result<()> {
    start_logging(&args)?;
    let mut stop = std::pin::pin!(stop_signal()?);
    let trusted_proxies = networks(given(&args.trusted_proxies).unwrap_or_default())?;
    let device = args.device.resolve()?;
    if matches!(args.device, DeviceChoice::Auto) && !device.is_cuda() {
        tracing::info!("no usable CUDA GPU was found, so `auto` falls back to the CPU");
    }
    let requested = given(&args.model).map(ModelFile::named).transpose()?;
    let tls = args
        .tls_cert
        .as_ref()
        .zip(args.tls_key.as_ref())
        .map(|(certificate, key)| api::tls_acceptor(certificate, key))
        .transpose()?;
    let admin_key = given(&args.admin_key);
    ensure!(
        admin_key.is_none_or(|key| key.bytes().all(|byte| byte.is_ascii_graphic())),
        "HEARTGATE_ADMIN_KEY must be printable ASCII, with no spaces"
    );
    if admin_key.is_some_and(|key| key.len() < 24) {
        tracing::warn!("HEARTGATE_ADMIN_KEY is short enough to guess; use `openssl rand -base64 32`");
    }

    // Bound now, so that a port in use fails before anything is started. It takes no connection until all is ready.
    let address = tokio::net::lookup_host(&args.listen).await.ok().and_then(|mut addresses| addresses.next());
    let address =
        address.with_context(|| format!("HEARTGATE_LISTEN is `{}`; it must be like 127.0.0.1:8080", args.listen))?;
    let socket = if address.is_ipv4() { tokio::net::TcpSocket::new_v4() } else { tokio::net::TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address).with_context(|| format!("cannot listen on {address}"))?;
    let url = format!("{}://{}", if tls.is_some() { "https" } else { "http" }, socket.local_addr()?);
    if tls.is_none() && !address.ip().is_loopback() {
        tracing::warn!(
            "listening beyond loopback without TLS: keys and recordings travel in clear unless a proxy adds it"
        );
    }

    let Some(database) = unless_stopped(&mut stop, args.database.open()).await.transpose()? else { return Ok(()) };
    let starting = async {
        ensure!(
            database.embedded.as_ref().is_none_or(|embedded| embedded.is_ours()),
            "another Heartgate is using this data folder. Replicas share a database through DATABASE_URL"
        );
        let issuer = given(&args.issuer).unwrap_or(&url).to_owned();
        let policy = Policy { issuer, adapt: args.adapt, queue: args.queue.into() };
        let first_model = requested.clone().map_or_else(|| ModelFile::named("blstm"), Ok)?;
        let services = database.services(device, &first_model, policy).await?;
        if let Some(model) = requested {
            services.models.request(model).await?;
        }
        services.recogniser.warm_up().await?;
        if let Some(address) = given(&args.metrics_listen) {
            let listener =
                TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address} for metrics"))?;
            tracing::info!(address = %listener.local_addr()?, "serving metrics");
            tokio::spawn(api::serve(listener, None, api::metrics_router(), std::future::pending()));
        }
        let listener = socket.listen(4096).with_context(|| format!("cannot listen on {address}"))?;
        if let Some(key) = services.admin_keys.ensure_one(admin_key).await? {
            say(format_args!("Admin key, shown this once: {key}"));
        }
        tokio::spawn(services.calibrator.clone().keep_fitted());
        tokio::spawn(services.webhooks.sender.clone().keep_sending());
        tokio::spawn(sweep(database.store.patient(), services.tokens.clone(), args.audit_days));

        let store = database.store.clone();
        tokio::spawn(async move {
            store.build_indexes().await.inspect_err(|error| tracing::warn!(%error, "the audit log lacks its indexes"))
        });
        Ok((listener, App::new(services, &trusted_proxies)))
    };
    let serving = async {
        let Some((listener, app)) = unless_stopped(&mut stop, starting).await.transpose()? else { return Ok(()) };
        let draining = app.draining.clone();
        tracing::info!(url, "listening");
        api::serve(listener, tls, api::router(app), async {
            stop.await;
            tracing::info!("shutting down");
            draining.store(true, Ordering::Relaxed);
            tokio::time::sleep(Duration::from_secs(args.drain_seconds.into())).await;
        })
        .await;
        Ok(())
    };
    let result = serving.await;
    database.close().await;
    result
}

/// A start may wait a long time: for Postgres, a migration or a change of model. Each can be taken up again.
async fn unless_stopped<T>(stop: impl Future<Output = ()>, work: impl Future<Output = T>) -> Option<T> {
    tokio::select! {
        done = work => Some(done),
        () = stop => {
            tracing::info!("stopped during the start");
            None
        }
    }
}

fn networks(list: &str) -> Result<Vec<IpNet>> {
    let network = |text: &str| {
        let parsed = text.parse().or_else(|_| text.parse::<std::net::IpAddr>().map(IpNet::from));
        parsed.ok().with_context(|| {
            format!("HEARTGATE_TRUSTED_PROXIES holds `{text}`; each must be like 10.0.0.7 or 10.0.0.0/8")
        })
    };
    list.split([',', ' ']).filter(|text| !text.is_empty()).map(network).collect()
}

fn start_logging(args: &Args) -> Result<()> {
    // The libraries' own debug lines can hold headers and bodies, so no setting turns them on.
    let filter = EnvFilter::try_new(format!(
        "{},h2=warn,hyper=warn,hyper_util=warn,tonic=warn,rustls=warn,sqlx=warn,axum=warn",
        args.log
    ));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter.context("HEARTGATE_LOG is not valid")?)
        .with_writer(std::io::stderr)
        .with_target(false);
    match args.log_format {
        LogFormat::Text => logs.with_ansi(std::io::stderr().is_terminal()).init(),
        LogFormat::Json => logs.json().flatten_event(true).with_span_list(false).init(),
    }
    Ok(())
}

/// Listens from now on, for SIGTERM or Ctrl-C.
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Held probes are biometrics, so they go within seconds of running out, and a key that is due takes over as soon.
/// The rest can wait a minute.
async fn sweep(store: Store, tokens: Arc<Tokens>, audit_days: u16) {
    for round in 0_u64.. {
        let mut result = store.erase_lapsed_attempts().await;
        if round % 12 == 0 {
            result = result.and(store.sweep(audit_days.into(), LONGEST_TOKEN_S).await);
        }
        if let Err(error) = result {
            tracing::warn!(%error, "cannot delete what has run out");
        }
        if let Err(error) = tokens.keys.keep_up().await {
            tracing::warn!(?error, "cannot bring the signing keys up to date");
        }
        tokio::time::sleep(Duration::from_secs(5)).await;
    }
}
