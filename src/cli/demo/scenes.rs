//! What the demo shows: owners, impostors, a replay, and a stolen PIN.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use jsonwebtoken::{Algorithm, DecodingKey, Validation, jwk::JwkSet};
use reqwest::Method;
use serde_json::{Value, json};

use super::{CLIENT, PEOPLE, RATE_HZ};
use crate::{
    cli::{
        Refusal,
        inspect::RecordingArgs,
        output::say,
        remote::{Api, waiting_attempt},
    },
    lab::{
        manifest::{self, Entry},
        simulate::Person,
    },
};

pub struct Demo<'a> {
    pub admin: Api,
    pub door: Api,
    pub issuer: &'a str,
    pub is_simulated: bool,
}

fn options(entry: &Entry) -> RecordingArgs {
    RecordingArgs { sample_rate: entry.sample_rate, channel: entry.channel.clone() }
}

/// The first simulated person, with a beat that has moved `step` fiftieths of the way to someone else's.
fn bad_day(own: &Entry, step: u32, folder: &Path) -> Result<Entry> {
    let samples = Person::new(0).changed_towards(100, f64::from(step) / 50.0).record(100, 15.0, RATE_HZ);
    let record = folder.join(format!("bad-day-{step}.json"));
    std::fs::write(&record, json!({ "sample_rate": RATE_HZ, "samples": samples }).to_string())?;
    Ok(Entry { record, ..own.clone() })
}

/// Prints the verdict, and gives the token or the error's code.
fn tell(probe: &Entry, claim: Option<&str>, answer: Result<Value>) -> Result<Result<String, String>> {
    let who = claim
        .filter(|claim| *claim != probe.person)
        .map_or(probe.person.clone(), |claim| format!("{} as {claim}", probe.person));
    match answer {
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

impl Demo<'_> {
    pub async fn show(&self, entries: &[Entry], folder: &Path) -> Result<()> {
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
        self.show_pins(users, stranger[1], folder).await
    }

    /// The first owner whom the ECG alone refuses gets in with their PIN, and a thief with that PIN does not.
    async fn show_pins(&self, users: &[Vec<&Entry>], thief: &Entry, folder: &Path) -> Result<()> {
        self.admin.call(Method::PATCH, &["clients", CLIENT], Some(json!({ "pin": "fallback" }))).await?;
        say("\nThe door now asks for a PIN when the ECG alone is not enough.");
        let later: Vec<Entry> = match self.is_simulated {
            true => (1..50).map(|step| bad_day(users[0][0], step, folder)).collect::<Result<_>>()?,
            false => users.iter().flat_map(|person| &person[2..]).map(|entry| (*entry).clone()).collect(),
        };
        let mut owner = None;
        for probe in later {
            let fields = [("client_id", Some(CLIENT)), ("verdicts", Some("true"))];
            let tried =
                self.admin.upload(&["match"], &probe.record, &options(&probe), &fields).await.unwrap_or_default();
            let is_asked =
                |user: &Value| user["user_id"] == probe.person && user["verification"]["outcome"] == "pin_required";
            if tried["candidates"].as_array().is_some_and(|users| users.iter().any(is_asked)) {
                owner = Some(probe);
                break;
            }
        }
        let Some(owner) = owner else {
            say("  No owner had a day bad enough to need it.");
            return Ok(());
        };
        let pin = self.admin.call(Method::POST, &["users", &owner.person, "pin"], Some(json!({}))).await?;
        for (title, probe, gets_in) in [
            ("An owner has a bad day, and types their PIN.", &owner, true),
            ("A thief types the same PIN.", thief, false),
        ] {
            say(format_args!("\n{title}"));
            let mut answer = self.send(probe, Some(&owner.person)).await;
            if let Some(attempt) = waiting_attempt(&answer) {
                answer = self.door.call(Method::POST, &["attempts", attempt, "pin"], Some(pin.clone())).await;
            }
            let verdict = tell(probe, Some(&owner.person), answer)?;
            ensure!(verdict.is_ok() == gets_in || !self.is_simulated, "that should have gone the other way");
            if let Ok(token) = verdict {
                say(format_args!("  The token's `amr` is {}", self.verified_claims(&token).await?["amr"]));
            }
        }
        Ok(())
    }

    async fn send(&self, probe: &Entry, claim: Option<&str>) -> Result<Value> {
        self.door.upload(&["authenticate"], &probe.record, &options(probe), &[("user_id", claim)]).await
    }

    async fn attempt(&self, probe: &Entry, claim: Option<&str>) -> Result<Result<String, String>> {
        tell(probe, claim, self.send(probe, claim).await)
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
