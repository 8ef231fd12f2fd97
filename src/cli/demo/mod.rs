//! `heartgate demo`: a throw-away server, and a few people trying to get in over real HTTP.

use std::{
    num::NonZeroU32,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use axum::{Json, extract, routing::get};
use jsonwebtoken::{Algorithm, DecodingKey, Validation, jwk::JwkSet};
use reqwest::Method;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::{
    Refusal,
    database::{Database, Settings},
    inspect::RecordingArgs,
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

struct Demo<'a> {
    admin: Api,
    door: Api,
    issuer: &'a str,
    is_simulated: bool,
}

fn options(entry: &Entry) -> RecordingArgs {
    RecordingArgs { sample_rate: entry.sample_rate, channel: entry.channel.clone() }
}

impl Demo<'_> {
    async fn show(&self, entries: &[Entry], folder: &Path) -> Result<()> {
        let mut people = manifest::by_person(entries);
        people.retain(|person| person.len() > 1);
        people.truncate(PEOPLE);
        let Some((stranger, users @ [_, _, ..])) = people.split_last() else {
            anyhow::bail!("the demo needs three people with two recordings each");
        };
        say(format_args!(
            "\nEnrolling {} {} people, with one recording each.",
            users.len(),
            if self.is_simulated { "simulated" } else { "real" }
        ));
        for first in users.iter().map(|person| person[0]) {
            let name = self.is_simulated.then(|| first.person.replace("simulated-", "Simulated person "));
            self.admin.call(Method::POST, &["users"], Some(json!({ "id": first.person, "name": name }))).await?;
            match self.admin.upload(&["users", &first.person, "recordings"], &first.record, &options(first), &[]).await
            {
                Ok(answer) => say(format_args!(
                    "  {}: {} beats at {} a minute",
                    first.person, answer["beats"], answer["heart_rate"]
                )),
                Err(error) => say(format_args!("  {}: not enrolled, {error}", first.person)),
            }
        }

        say("\nEach owner comes back with another recording.");
        let mut admitted = Vec::new();
        for probe in users.iter().map(|person| person[1]) {
            admitted.extend(self.attempt(probe, Some(&probe.person)).await?.ok().map(|token| (probe, token)));
        }
        let (used, token) = admitted.first().context("no owner was admitted")?;
        say(format_args!(
            "\nThe first token, checked against the JWKS, says:\n{:#}",
            self.verified_claims(token).await?
        ));

        let flat = Entry {
            record: folder.join("flat.csv"),
            person: "no contact".into(),
            sample_rate: Some(250.0),
            ..Entry::default()
        };
        std::fs::write(&flat.record, "0\n".repeat(2500))?;
        for (title, probe, claim, expected) in [
            ("An impostor claims to be someone else.", users[1][1], Some(&users[0][0].person), "no_match"),
            ("A stranger asks to be identified.", stranger[0], None, "no_match"),
            ("An accepted recording is sent again.", *used, Some(&used.person), "replayed"),
            ("A flat line is sent.", &flat, None, "poor_signal"),
        ] {
            say(format_args!("\n{title}"));
            let verdict = self.attempt(probe, claim.map(String::as_str)).await?;
            ensure!(
                verdict.is_err_and(|code| code == expected || !self.is_simulated),
                "that should have been refused with {expected}"
            );
        }
        Ok(())
    }

    /// Prints the verdict, and gives the token or the error's code.
    async fn attempt(&self, probe: &Entry, claim: Option<&str>) -> Result<Result<String, String>> {
        let who = claim
            .filter(|claim| *claim != probe.person)
            .map_or(probe.person.clone(), |claim| format!("{} as {claim}", probe.person));
        match self.door.upload(&["authenticate"], &probe.record, &options(probe), &[("user_id", claim)]).await {
            Ok(answer) => {
                say(format_args!("  {who}: admitted"));
                Ok(Ok(answer["access_token"].as_str().unwrap_or_default().into()))
            }
            Err(error) => {
                let refusal: Refusal = error.downcast()?;
                say(format_args!("  {who}: refused, {refusal}"));
                Ok(Err(refusal.code))
            }
        }
    }

    async fn verified_claims(&self, token: &str) -> Result<Value> {
        let keys: JwkSet =
            serde_json::from_value(self.door.call(Method::GET, &[".well-known", "jwks.json"], None).await?)?;
        let key = jsonwebtoken::decode_header(token)?
            .kid
            .and_then(|kid| keys.find(&kid))
            .context("the token's key is not in the JWKS")?;
        let mut validation = Validation::new(Algorithm::ES256);
        validation.set_audience(&[CLIENT]);
        validation.set_issuer(&[self.issuer]);
        Ok(jsonwebtoken::decode(token, &DecodingKey::from_jwk(key)?, &validation)?.claims)
    }
}
