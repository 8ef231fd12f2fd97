//! `heartgate demo`: a throw-away server, and a few people trying to get in over real HTTP.

mod scenes;

use std::{
    num::NonZeroU32,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use axum::{Json, extract, routing::get};
use reqwest::Method;
use scenes::Demo;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::{
    database::{Database, Settings},
    output::say,
    remote::{Api, Server},
    serve::stop_signal,
    simulate,
};
use crate::{
    api::{self, App},
    lab::{
        manifest::{self, Entry},
        simulate::Person,
    },
    model::{DeviceChoice, ModelFile},
    services::Policy,
};

const RATE_HZ: f64 = 250.0;
const PEOPLE: usize = 8;
const CLIENT: &str = "front-door";

#[derive(clap::Args)]
pub struct Args {
    /// Use the real people of this manifest, in place of simulated ones
    #[arg(long, alias = "manifest")]
    data: Option<PathBuf>,
    /// Leave the server up afterwards, to try the console
    #[arg(long)]
    keep: bool,
    /// [default: a free port on loopback]
    #[arg(long, default_value = "127.0.0.1:0", hide_default_value = true)]
    listen: String,
    /// auto, cpu, cuda or cuda:N
    #[arg(long, env = "HEARTGATE_DEVICE", default_value = "auto")]
    device: DeviceChoice,
}

pub async fn run(args: Args) -> Result<()> {
    let stop = stop_signal()?;
    let folder = tempfile::Builder::new().prefix("heartgate-demo").tempdir()?;
    let simulated = simulate::Args {
        folder: folder.path().join("people"),
        people: PEOPLE as u32,
        days: 2,
        recordings: 2,
        seconds: 15.0,
        sample_rate: RATE_HZ,
        leads: Default::default(),
        seed: 0,
    };
    let entries = manifest::read(&args.data.clone().map_or_else(|| simulate::write(&simulated), Ok)?)?;
    let entries = manifest::only_split(entries, None)?;
    say("Starting Heartgate with a private Postgres...");
    let database = Settings::private(&folder.path().join("data")).open().await?;
    let result = tokio::select! {
        result = serve_and_show(&args, &database, &entries, folder.path()) => result,
        () = stop => Ok(()),
    };
    database.close().await;
    result
}

async fn serve_and_show(args: &Args, database: &Database, entries: &[Entry], folder: &Path) -> Result<()> {
    let listener =
        TcpListener::bind(&args.listen).await.with_context(|| format!("cannot listen on {}", args.listen))?;
    let url = format!("http://{}", listener.local_addr()?);
    let policy = Policy { issuer: url.clone(), adapt: false, queue: 64 };
    let services = database.services(args.device.resolve()?, &ModelFile::named("blstm")?, policy).await?;
    let admin_key = services.admin_keys.ensure_one(None).await?.context("the demo's database is not new")?;
    tokio::spawn(services.calibrator.clone().keep_fitted());
    let router = api::router(App { is_demo: true, ..App::new(services, &[]) });
    let router = router.route("/demo/people/{number}", get(simulated_sensor));
    tokio::spawn(api::serve(listener, None, router, std::future::pending()));

    let admin = Api::new(&Server { url: url.parse()?, ca_cert: None }, &admin_key)?;
    let client = admin.call(Method::POST, &["clients"], Some(json!({ "id": CLIENT }))).await?;
    let client_key = client["api_key"].as_str().unwrap_or_default();
    let demo = Demo { door: admin.with_key(client_key), admin, issuer: &url, is_simulated: args.data.is_none() };
    demo.show(entries, folder).await?;
    if !args.keep {
        say("\nWith --keep (`make demo KEEP=1`), the server stays up and you can try the console.");
        return Ok(());
    }
    say(format_args!("\nConsole:     {url}/console\nAdmin key:   {admin_key}\nClient key:  {client_key}"));
    if demo.is_simulated {
        say(format_args!("Recordings:  {}", folder.join("people").display()));
    }
    say("To enrol someone live, add a user in the console and choose the simulated sensor.");
    say("Press Ctrl-C to stop. Nothing is kept.");
    std::future::pending().await
}

/// Two fresh minutes of the simulated person with this number, from 1, for the console to play as a live sensor.
async fn simulated_sensor(extract::Path(number): extract::Path<NonZeroU32>) -> Json<Value> {
    let samples = Person::new(u64::from(number.get() - 1)).record(u64::from(rand::random::<u32>()), 120.0, RATE_HZ);
    Json(json!({ "sample_rate": RATE_HZ, "samples": samples }))
}
