//! Dry runs: what would become of a recording. They issue no token, use nothing up, and count no failed recording.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use super::Warning;
use crate::{
    access::{Admin, Caller, ClientCaller, QueueSlot},
    error::{Error, Result},
    judge::{self, Bar, Request, Step, default_settings, lockout},
    matching::{DEFAULT_SENSOR, Ranked},
    pin::Pin,
    recognition::{Compared, Comparison, Finding, Probe, Recogniser, Templates},
    store::{Account, Action, ClientSettings, Event, Failures, Outcome, Reason, Role, Store},
    submission::{Inspection, Origin, Reading, Submission},
};

#[derive(Serialize, ToSchema)]
pub struct Matches {
    /// A recording verifies as each user whose score is at least this, at the default rate or at that of `client_id`.
    #[schema(example = 0.85)]
    threshold: f32,
    /// The enabled users of the sensor, or those whom `client_id` sees, best first.
    candidates: Vec<Candidate>,
    sensor: String,
    warnings: Vec<Warning>,
    /// With `verdicts=true`: what `/authenticate` would answer without a claim.
    #[serde(skip_serializing_if = "Option::is_none")]
    identification: Option<Verdict>,
    /// With `user_id` and `pin`: what the client would be answered once it had sent that PIN.
    #[serde(skip_serializing_if = "Option::is_none")]
    with_pin: Option<Verdict>,
}

#[derive(Serialize, ToSchema)]
pub struct Candidate {
    #[schema(example = "u-1042")]
    user_id: String,
    /// From -1 to 1.
    #[schema(example = 0.93)]
    score: f32,
    /// With `verdicts=true`: what `/authenticate` would answer to this claim.
    #[serde(skip_serializing_if = "Option::is_none")]
    verification: Option<Verdict>,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct Verdict {
    /// `accepted`, or the error's code.
    #[schema(example = "locked")]
    outcome: &'static str,
    /// Why not, for a person to read.
    explanation: Option<String>,
    /// Whom an identification found.
    #[serde(skip_serializing_if = "Option::is_none")]
    user_id: Option<String>,
}

impl From<Finding> for Verdict {
    fn from(Finding { verdict, subject, .. }: Finding) -> Self {
        let explained = |outcome, reason: Reason| (outcome, Some(reason.explanation().to_owned()));
        let (outcome, explanation) = match verdict {
            judge::Verdict::Accept(_) => (Outcome::Accepted, None),
            judge::Verdict::AskForPin { reason, .. } => explained(Outcome::PinRequired, reason),
            judge::Verdict::Refuse(Reason::Replayed, _) => explained(Outcome::Replayed, Reason::Replayed),
            judge::Verdict::Refuse(reason, _) => explained(Outcome::NoMatch, reason),
            judge::Verdict::Bar(Bar::Locked { .. }) => explained(Outcome::Locked, Reason::Locked),
            judge::Verdict::Bar(Bar::NotSigned) => explained(Outcome::Unsigned, Reason::NoCapture),
            judge::Verdict::Bar(Bar::ClientDisabled) => (Outcome::InvalidKey, Some("The client is disabled.".into())),
            judge::Verdict::Bar(bar) => (Error::from(bar).outcome(), Some(Error::from(bar).to_string())),
        };
        Self { outcome: outcome.code(), explanation, user_id: subject.map(|subject| subject.account.id) }
    }
}

pub struct DryRuns {
    pub store: Store,
    pub recogniser: Arc<Recogniser>,
    pub templates: Templates,
}

impl DryRuns {
    pub async fn inspect(&self, caller: &Caller, submission: Submission) -> Result<Inspection> {
        let slot = caller.ticket().enter().await?;
        let reading = match caller {
            Caller::Client(ClientCaller { leads, .. }) => {
                let leads = *leads;
                slot.compute(submission.bytes(), move || submission.read(|_| leads)).await?
            }
            Caller::Admin(admin) => self.read(admin, &slot, submission).await?,
        };
        Inspection::of(&reading.inspected)
    }

    /// With the leads of the client or the sensor that the request names.
    pub(super) async fn read(&self, admin: &Admin, slot: &QueueSlot, submission: Submission) -> Result<Reading> {
        let sensors = self.store.sensor_leads().await?;
        let sees_clients = admin.role != Role::Enroller;
        let leads_of = move |origin: Origin<'_>| match origin.client_id.filter(|_| sees_clients) {
            Some(client_id) => sensors.of_client(client_id),
            None => sensors.of_sensor(origin.sensor.unwrap_or(DEFAULT_SENSOR)),
        };
        slot.compute(submission.bytes(), || submission.read(leads_of)).await
    }

    pub async fn rank(&self, admin: &Admin, submission: Submission) -> Result<Matches> {
        let slot = admin.ticket.enter().await?;
        let reading = self.read(admin, &slot, submission).await?;
        let probe = &Probe::new(&reading.inspected)?;
        let (client, recogniser) = (&self.settings_for(admin, &reading).await?, &*self.recogniser);
        let (sensor, model) = (client.sensor.clone(), &recogniser.model(&admin.model).await?);
        let (features, versions) = tokio::join!(recogniser.encode(model, &probe.beats), self.store.versions(&sensor));
        let (features, versions) = (&features?, versions?);
        let profile = &model.profile(&self.store, &sensor, versions.profile.as_deref()).await?;
        let comparison = Comparison {
            recogniser,
            slot: &slot,
            client,
            model,
            profile,
            probe,
            features,
            is_signed: false,
            step: Step::Recording,
            pin: None,
        };
        let matcher = comparison.matcher(Request::Verify).ok_or(Bar::RateNotPromised)?;
        let limit = reading.limit.unwrap_or(10);
        let nearest = comparison.nearest(&*model.gallery(&self.store, &versions).await?, Request::Verify, limit);

        let mut warnings = Vec::from_iter((!profile.profile.is_measured()).then(|| Warning::unmeasured(&sensor)));
        if nearest.first().is_some_and(|best| matcher.suggests_a_change_of_gain(&best.member.template, features))
            || profile.profile.finds_the_gain_unusual(&probe.beats.acquisitions[0])
        {
            warnings.push(Warning::gain_changed());
        }
        let candidate =
            |user: &Ranked| Candidate { user_id: user.member.id.to_string(), score: user.score, verification: None };
        let (mut candidates, mut identification): (Vec<_>, _) = (nearest.iter().map(candidate).collect(), None);
        if reading.wants_verdicts()? {
            for (candidate, user) in candidates.iter_mut().zip(comparison.with_accounts(None, nearest).await?) {
                candidate.verification = Some(Verdict { user_id: None, ..comparison.verify(user).await?.into() });
            }
            identification = Some(comparison.identify(None, &versions, Failures::default()).await?.into());
        }
        let with_pin = match reading.pin()? {
            Some(pin) => Some(self.try_pin(admin, &comparison, reading.user_id.as_deref(), &pin).await?),
            None => None,
        };
        let event = Event {
            score: candidates.first().map(|best| best.score),
            threshold: Some(matcher.threshold),
            model: Some(model.id().into()),
            sensor: Some(sensor.clone()),
            profile: Some(profile.name().into()),
            ..admin.event(Action::Match)
        };
        self.store.record(&event).await?;
        Ok(Matches { threshold: matcher.threshold, candidates, sensor, warnings, identification, with_pin })
    }

    /// The one thing that a dry run counts is a wrong PIN, or it would be a way to guess without limit.
    async fn try_pin(
        &self,
        admin: &Admin,
        comparison: &Comparison<'_>,
        user_id: Option<&str>,
        pin: &Pin,
    ) -> Result<Verdict> {
        let user_id =
            user_id.ok_or_else(|| Error::InvalidRequest("To try a `pin`, say whose it is with `user_id`.".into()))?;
        let account =
            self.store.accounts(None, vec![user_id.into()]).await?.pop().filter(|account| account.revision.is_some());
        let account = account.ok_or_else(|| Error::InvalidRequest("`user_id` names no user.".into()))?;
        let groups = self.store.user(user_id).await?.map(|user| user.groups).unwrap_or_default();
        let is_visible = comparison.client.group.iter().all(|group| groups.contains(group));
        // It is counted before it is judged, and given back unless it was wrong, so that many at once gain nothing.
        let (before, after) = (account.pin_failures, lockout::after_failure(account.pin_failures));
        let is_counted = lockout::wait_s(before).is_none();
        if is_counted && !self.store.replace_pin_failures(user_id, before.count, after).await? {
            return Err(Error::Unavailable("another PIN is being tried for this user"));
        }
        let comparison = Comparison { step: Step::Pin { own_failure: None }, pin: Some(pin), ..*comparison };
        let finding =
            comparison.verify(Compared::claimed(Account { is_visible, ..account }, &comparison.client.sensor)).await?;
        if matches!(finding.verdict, judge::Verdict::Refuse(Reason::WrongPin, _)) {
            let mut event = admin.event(Action::Match).user(user_id);
            lockout::note_in(&mut event, after);
            self.store.record(&Event { outcome: Outcome::NoMatch, reason: Some(Reason::WrongPin), ..event }).await?;
        } else if is_counted {
            self.store.replace_pin_failures(user_id, after.count, before).await?;
        }
        Ok(finding.into())
    }

    /// Those of the client that the request names; else a new client's, on the sensor that it names.
    pub(super) async fn settings_for(&self, admin: &Admin, reading: &Reading) -> Result<ClientSettings> {
        let sensor = reading.sensor()?;
        let Some(client_id) = reading.client_id()? else {
            return Ok(ClientSettings {
                sensor: sensor.as_deref().unwrap_or(DEFAULT_SENSOR).into(),
                ..default_settings("")
            });
        };
        if admin.role == Role::Enroller {
            return Err(Error::Forbidden("An enroller may not see clients. Send `sensor` in place of `client_id`."));
        }
        let client = self.store.client(&client_id).await?;
        let settings = client.ok_or_else(|| Error::InvalidRequest("`client_id` names no client.".into()))?.settings;
        if sensor.is_some_and(|sensor| *sensor != settings.sensor) {
            return Err(Error::InvalidRequest(format!(
                "That client's sensor is `{}`. Leave `sensor` out.",
                settings.sensor
            )));
        }
        Ok(settings)
    }
}
