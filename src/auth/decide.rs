//! One authentication, from the recording to the token.

use std::sync::Arc;

use super::{
    Captures, ClientCaller, Error, Learning, Place, Recogniser, Replays, Result, Source, Submission, Token, Tokens,
    capture::Unsigned,
    learning::{self, OwnersProbe},
    lockout,
    probe::Probe,
    round::Round,
    turns::Turns,
};
use crate::{
    metrics::{Counted, METRICS, timed},
    signal::{Live, Progress},
    store::{Action, Committed, Effect, Event, Outcome, Reason, Store},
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
            captures: Captures { store: store.clone() },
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
        let _queued = Counted::new(&METRICS.queue_depth);
        let place = caller.ticket.enter().await?;
        let mut event = caller.event(Action::Authenticate);
        let verdict = self.decide(caller, &place, submission, &mut event).await;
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
        let place = caller.ticket.enter().await?;
        place.compute(size_of_val(&live.samples[..]), move || Ok(live.look().map(|progress| (live, progress))?)).await
    }

    async fn decide(
        &self,
        caller: &ClientCaller,
        place: &Place,
        submission: Submission,
        event: &mut Event,
    ) -> Result<Token> {
        // A capture must be good, and some clients must send one. A bad one counts against nobody.
        let signed = match &submission.source {
            Source::Capture(capture) => {
                Some(timed("capture", self.captures.check(caller, place, capture.clone())).await?)
            }
            _ if caller.client.settings.require_signed => return Err(Unsigned::NoCapture.into()),
            _ => None,
        };
        signed.iter().for_each(|signed| event.note("reader", &signed.reader.id));

        // It must be a heartbeat, and a clear one. A poor signal counts against nobody.
        let (claim, probe) =
            timed("signal", place.compute(submission.bytes(), || Probe::new(submission, signed))).await?;
        event.user_id = claim;
        let probe = probe?;
        probe.binding.note_in(event);
        event.action = if probe.claim.is_some() { Action::Verify } else { Action::Identify };
        let _turn = match &probe.claim {
            Some(user_id) => self.turns.take(user_id, 1).await?,
            None => {
                self.turns
                    .take(&format!("client {}", caller.client.id), caller.client.settings.identify_failures as usize)
                    .await?
            }
        };

        let (mut model, blank_event, mut stale) = (self.recogniser.model(&caller.model).await?, event.clone(), None);
        for _ in 0..MOST_ROUNDS {
            // It is judged by the client's settings, the model and the sensor's profile as they are now.
            let reading = timed("reserve", self.store.standing(caller.key_hash, probe.claim.as_deref()));
            let (standing, features) = tokio::join!(reading, self.recogniser.encode(&model, &probe.beat));
            let (standing, features) = (standing?.ok_or(Error::InvalidKey)?, features?);
            if standing.versions.model != model.id() {
                model = self.recogniser.model(&standing.versions.model).await?;
                continue;
            }
            if standing.client.settings.require_signed && probe.signed.is_none() {
                return Err(Unsigned::NoCapture.into());
            }
            let sensor = &standing.client.settings.sensor;
            let profile = model.profile(&self.store, sensor, standing.versions.profile.as_deref()).await?;
            let named = [model.id(), sensor, profile.name()].map(|name| Some(name.to_owned()));
            *event = blank_event.clone();
            [event.model, event.sensor, event.profile] = named;

            // It must match the claimed user, or one user of the gallery.
            let round = Round { standing: &standing, model: &model, profile: &profile.profile, features: &features };
            let found = match &probe.claim {
                Some(user_id) => round.verify(user_id, event)?,
                None => round.identify(&self.store, stale, event).await?,
            };

            // It must not have been used before.
            let fresh = match found {
                Ok(found) => {
                    let serial = self.replays.next_serial(place, &found.user_id, probe.judged.clone()).await?;
                    serial.map(|serial| (found, serial)).ok_or(Reason::Replayed)
                }
                Err(reason) => Err(reason),
            };

            // The verdict is committed only if nothing that it rests on has changed. Only then is a token signed.
            let committed = match fresh {
                Ok((found, serial)) => {
                    let claims = self.tokens.claims(&found.user_id, &standing.client, &probe);
                    let (token_id, expires) = (claims.jti, claims.expires());
                    let grant = Effect::Grant {
                        user_revision: found.revision,
                        token_id,
                        expires,
                        fingerprint: &probe.kept.fingerprint,
                        serial,
                    };
                    event.outcome = Outcome::Accepted;
                    let committed =
                        timed("commit", self.store.commit_verdict(&standing, probe.reader(), grant, event)).await?;
                    if let Committed::Granted { signing_key } = &committed {
                        let token = self.tokens.sign(signing_key, &standing.client.settings, claims).await?;
                        let owners = OwnersProbe {
                            model: &model,
                            profile: &profile.profile,
                            features: &features,
                            kept: &probe.kept,
                            event,
                        };
                        self.learning.after_acceptance(owners, &found.template, standing.client.settings.learn).await;
                        return Ok(token);
                    }
                    committed
                }
                Err(reason) => {
                    let confirmable =
                        probe.claim.as_ref().filter(|_| standing.client.settings.learn && reason != Reason::Replayed);
                    let held = confirmable.map(|user_id| learning::hold(&probe, user_id, sensor)).transpose()?;
                    let attempt = held.as_ref().map(|held| held.id.clone());
                    let refusal = if reason == Reason::Replayed { Error::Replayed } else { Error::NoMatch { attempt } };
                    let failure = match probe.claim {
                        Some(_) => Effect::FailedClaim(lockout::after_failure(standing.failures), held),
                        None => Effect::FailedIdentification,
                    };
                    (event.outcome, event.reason) = (refusal.outcome(), Some(reason));
                    match timed("commit", self.store.commit_verdict(&standing, probe.reader(), failure, event)).await? {
                        Committed::Refused => return Err(refusal),
                        other => other,
                    }
                }
            };
            if let Committed::ReaderRemoved = committed {
                event.reason = None;
                return Err(Unsigned::UnknownReader.into());
            } else if let Committed::Stale(what) = committed {
                stale = Some((what, standing.versions.revision));
            }
        }
        Err(Error::Unavailable("the user or the client keeps changing"))
    }
}
