//! One authentication, from the recording to the token.

use std::sync::Arc;

use super::{
    Captures, Learning,
    attempt::Attempt,
    learning::{self, OwnersProbe},
    turns::Turns,
};
use crate::{
    access::{ClientCaller, QueueSlot},
    error::{Error, Result, Unsigned},
    lockout,
    metrics::{METRICS, timed},
    recognition::{Comparison, Match, Recogniser, Replays},
    signal::{Live, Progress},
    store::{Action, Event, Failure, Grant, LatestFingerprints, Outcome, Overtaken, Reason, Snapshot, Store},
    submission::Submission,
    tokens::{Token, Tokens},
};

/// How often a verdict is reached again because what it rested on had changed.
const MOST_ROUNDS: usize = 64;

pub struct Authenticator {
    store: Store,
    recogniser: Arc<Recogniser>,
    tokens: Arc<Tokens>,
    learning: Arc<Learning>,
    replays: Arc<Replays>,
    pub captures: Captures,
    turns: Turns,
}

impl Authenticator {
    pub fn new(store: Store, recogniser: Arc<Recogniser>, tokens: Arc<Tokens>, learning: Arc<Learning>) -> Self {
        Self {
            captures: Captures::new(store.clone()),
            store,
            recogniser,
            tokens,
            replays: learning.replays.clone(),
            learning,
            turns: Turns::default(),
        }
    }

    /// Every refusal is in the audit log before the caller hears of it, as every token is.
    pub async fn authenticate(&self, caller: &ClientCaller, submission: Submission) -> Result<Token> {
        let slot = caller.ticket.enter_as_login().await?;
        let mut event = caller.event(Action::Authenticate);
        let verdict = self.decide(caller, &slot, submission, &mut event).await;
        event.outcome = verdict.as_ref().map_or_else(Error::outcome, |_| Outcome::Accepted);
        METRICS.attempts.get_or_create(&[("outcome", event.outcome.code())]).inc();
        // A verdict was logged as it was committed. What is left is an attempt that got none.
        if !matches!(
            verdict,
            Ok(_) | Err(Error::NoMatch { .. } | Error::Replayed | Error::Store(_) | Error::Unavailable(_))
        ) {
            verdict.as_ref().inspect_err(|error| error.note_in(&mut event)).ok();
            timed("commit", self.store.record(&event)).await?;
        }
        verdict
    }

    /// Says how far a live recording has come, and hands it back. Nothing is compared with any user.
    pub async fn follow(&self, caller: &ClientCaller, mut live: Live) -> Result<(Live, Progress)> {
        let slot = caller.ticket.enter().await?;
        slot.compute(size_of_val(&live.samples[..]), move || Ok(live.look().map(|progress| (live, progress))?)).await
    }

    async fn decide(
        &self,
        caller: &ClientCaller,
        slot: &QueueSlot,
        submission: Submission,
        event: &mut Event,
    ) -> Result<Token> {
        let attempt = Attempt::read(&self.captures, caller, slot, submission, event).await?;
        let probe = &attempt.probe;

        // Attempts on one user take turns, so that each meets the failures of those before it.
        let (target, at_once) = match &attempt.claim {
            Some(user_id) => (user_id.to_string(), 1),
            None => (format!("client {}", caller.client.id), caller.client.settings.identify_failures as usize),
        };
        let _turn = self.turns.take(&target, at_once).await?;

        let (mut model, blank_event, mut stale) = (self.recogniser.model(&caller.model).await?, event.clone(), None);
        for _ in 0..MOST_ROUNDS {
            // It is judged by the client's settings, the model and the sensor's profile as they are now.
            let reading = timed("reserve", self.store.snapshot(caller.key_hash, attempt.claim.as_deref()));
            let (snapshot, features) =
                tokio::join!(biased; reading, self.recogniser.encode_login(slot, &model, &probe.beat));
            let (snapshot, features) = (snapshot?.ok_or(Error::InvalidKey)?, features?);
            if snapshot.versions.model != model.id() {
                model = self.recogniser.model(&snapshot.versions.model).await?;
                continue;
            }
            if snapshot.client.settings.require_signed && attempt.reader.is_none() {
                return Err(Unsigned::NoCapture.into());
            }
            let sensor = &snapshot.client.settings.sensor;
            let profile = model.profile(&self.store, sensor, snapshot.versions.profile.as_deref()).await?;
            let named = [model.id(), sensor, profile.name()].map(|name| Some(name.to_owned()));
            *event = blank_event.clone();
            [event.model, event.sensor, event.profile] = named;

            // It must match the claimed user, or one user of the gallery.
            let comparison =
                Comparison { snapshot: &snapshot, model: &model, profile: &profile.profile, features: &features };
            let found = match &attempt.claim {
                Some(user_id) => comparison.verify(user_id, event)?,
                None => comparison.identify(&self.store, stale, event).await?,
            };

            // It must not have been used before.
            let fresh = match found {
                Ok(found) => {
                    let unread = LatestFingerprints::default();
                    let latest = snapshot.user.as_ref().map_or(&unread, |user| &user.fingerprints);
                    let serial =
                        self.replays.next_serial(slot, &found.user_id, latest, probe.replay_query.clone()).await?;
                    serial.map(|serial| (found, serial)).ok_or(Reason::Replayed)
                }
                Err(reason) => Err(reason),
            };

            // The verdict stands only if nothing that it rests on has changed. Otherwise it is reached again.
            let committed = match fresh {
                Ok((found, serial)) => self.grant(&attempt, &comparison, found, serial, event).await?.map(Ok),
                Err(reason) => self.refuse(&attempt, &snapshot, reason, event).await?.map(Err),
            };
            match committed {
                Ok(verdict) => return verdict,
                Err(Overtaken::Stale(what)) => stale = Some((what, snapshot.versions.revision)),
                Err(Overtaken::ReaderRemoved) => {
                    event.reason = None;
                    return Err(Unsigned::UnknownReader.into());
                }
            }
        }
        Err(Error::Unavailable("the user or the client keeps changing"))
    }

    /// The token is signed only once its grant is committed. `serial` is the place of the probe's fingerprint.
    async fn grant(
        &self,
        attempt: &Attempt,
        comparison: &Comparison<'_>,
        found: Match,
        serial: i32,
        event: &mut Event,
    ) -> Result<Result<Token, Overtaken>> {
        let Comparison { snapshot, model, profile, features } = *comparison;
        let claims = self.tokens.claims(&found.user_id, &snapshot.client, &attempt.binding);
        let (token_id, expires, fingerprint) = (claims.jti, claims.expires(), &attempt.probe.kept.fingerprint);
        let grant = Grant { user_revision: found.revision, token_id, expires, fingerprint, serial };
        event.outcome = Outcome::Accepted;
        let signing_key =
            match timed("commit", self.store.commit_grant(snapshot, attempt.reader.as_ref(), grant, event)).await? {
                Ok(signing_key) => signing_key,
                Err(overtaken) => return Ok(Err(overtaken)),
            };
        let token = self.tokens.sign(&signing_key, &snapshot.client.settings, claims).await?;
        let owners = OwnersProbe { model, profile, features, kept: &attempt.probe.kept, event };
        self.learning.after_acceptance(owners, &found.template, snapshot.client.settings.learn).await;
        Ok(Ok(token))
    }

    /// Counts the failure. For a client that learns, it also holds the probe until it can be confirmed.
    async fn refuse(
        &self,
        attempt: &Attempt,
        snapshot: &Snapshot,
        reason: Reason,
        event: &mut Event,
    ) -> Result<Result<Error, Overtaken>> {
        let settings = &snapshot.client.settings;
        let confirmable = attempt.claim.as_ref().filter(|_| settings.learn && reason != Reason::Replayed);
        let held = confirmable.map(|user_id| learning::hold(attempt, user_id, &settings.sensor)).transpose()?;
        let id = held.as_ref().map(|held| held.id.clone());
        let refusal = if reason == Reason::Replayed { Error::Replayed } else { Error::NoMatch { attempt: id } };
        let failure = match attempt.claim {
            Some(_) => Failure::Claim(lockout::after_failure(snapshot.failures), held),
            None => Failure::Identification,
        };
        (event.outcome, event.reason) = (refusal.outcome(), Some(reason));
        Ok(timed("commit", self.store.commit_refusal(snapshot, attempt.reader.as_ref(), failure, event))
            .await?
            .map(|()| refusal))
    }
}
