//! One authentication, from the recording to the token.

use std::sync::Arc;

use chrono::Utc;
use serde_json::json;

use super::{
    ActiveModel, ClientCaller, Error, Learning, Place, Recogniser, Result, Submission, Token, Tokens,
    learning::{self, OwnersProbe},
    lockout,
    probe::Probe,
    reason::Reason,
    templates::decode,
    tokens::Claims,
    turns::Turns,
};
use crate::{
    matching::{Features, Matcher, Profile, Template, identification_far, identify},
    metrics::{Counted, METRICS, timed},
    signal::{Live, Progress, fingerprint::Fingerprint},
    store::{Committed, Effect, Event, Stale, Standing, Store, StoredTemplates},
};

/// How often a verdict is reached again because what it rested on had changed.
const MOST_ROUNDS: usize = 64;

pub struct Authenticator {
    store: Store,
    recogniser: Arc<Recogniser>,
    tokens: Arc<Tokens>,
    learning: Arc<Learning>,
    turns: Turns,
}

/// One round of judging a probe, on what the database held at one moment.
struct Round<'a> {
    standing: &'a Standing,
    model: &'a ActiveModel,
    profile: &'a Profile,
    features: &'a Features,
}

/// The user whom a probe matches.
struct Match {
    user_id: String,
    revision: i64,
    template: Template,
}

impl Authenticator {
    pub fn new(store: Store, recogniser: Arc<Recogniser>, tokens: Arc<Tokens>, learning: Arc<Learning>) -> Self {
        Self { store, recogniser, tokens, learning, turns: Turns::default() }
    }

    /// Every refusal is in the audit log before the caller hears of it, as every token is.
    pub async fn authenticate(&self, caller: &ClientCaller, submission: Submission) -> Result<Token> {
        let _queued = Counted::new(&METRICS.queue_depth);
        let place = caller.ticket.enter().await?;
        let mut event = caller.event("authenticate");
        let verdict = self.decide(caller, &place, submission, &mut event).await;
        event.outcome = verdict.as_ref().map_or_else(Error::code, |_| "accepted");
        METRICS.attempts.get_or_create(&[("outcome", event.outcome)]).inc();
        // A verdict was logged as it was committed. What is left is an attempt that got none.
        if !matches!(
            verdict,
            Ok(_) | Err(Error::NoMatch { .. } | Error::Replayed | Error::Store(_) | Error::Unavailable(_))
        ) {
            event.reason.get_or_insert(event.outcome);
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
        // It must be a heartbeat, and a clear one. A poor signal counts against nobody.
        let (claim, probe) = timed("signal", place.compute(submission.bytes(), || Probe::new(submission))).await?;
        event.user_id = claim;
        let probe = probe?;
        event.action = if probe.claim.is_some() { "verify" } else { "identify" };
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
                    self.next_serial_if_fresh(place, &probe, &found.user_id).await?.map(|serial| (found, serial))
                }
                Err(reason) => Err(reason),
            };

            // The verdict is committed only if nothing that it rests on has changed. Only then is a token signed.
            let committed = match fresh {
                Ok((found, serial)) => {
                    let claims = Claims::new(&self.tokens.issuer, &found.user_id, &standing.client, Utc::now());
                    let (token_id, expires) = (claims.jti, claims.expires());
                    let grant = Effect::Grant {
                        user_revision: found.revision,
                        token_id,
                        expires,
                        fingerprint: &probe.kept.fingerprint,
                        serial,
                    };
                    event.outcome = "accepted";
                    let committed = timed("commit", self.store.commit_verdict(&standing, grant, event)).await?;
                    if let Committed::Granted { signing_key } = &committed {
                        let token = self.tokens.sign(signing_key, &claims).await?;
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
                    let refusal = reason.for_the_caller(held.as_ref().map(|held| held.id.clone()));
                    let failure = match probe.claim {
                        Some(_) => Effect::FailedClaim(lockout::after_failure(standing.failures), held),
                        None => Effect::FailedIdentification,
                    };
                    (event.outcome, event.reason) = (refusal.code(), Some(reason.code()));
                    match timed("commit", self.store.commit_verdict(&standing, failure, event)).await? {
                        Committed::Refused => return Err(refusal),
                        other => other,
                    }
                }
            };
            if let Committed::Stale(what) = committed {
                stale = Some((what, standing.versions.revision));
            }
        }
        Err(Error::Unavailable("the user or the client keeps changing"))
    }

    /// The serial that the probe's fingerprint will take. If another takes it first, the history is compared again.
    async fn next_serial_if_fresh(&self, place: &Place, probe: &Probe, user_id: &str) -> Result<Result<i32, Reason>> {
        let history = timed("history", self.store.fingerprints(user_id, 0)).await?;
        let (next, judged) = (history.last().map_or(1, |(serial, _)| serial + 1), probe.judged.clone());
        // A short history is compared in less time than a change of thread takes.
        let is_short = history.iter().map(|(_, past)| past.len()).sum::<usize>() < 16 << 10;
        let compare = move || Ok(history.iter().any(|(_, past)| judged.repeats(&Fingerprint::from_bytes(past))));
        let comparing = async { if is_short { compare() } else { place.compute(0, compare).await } };
        Ok(if timed("replay", comparing).await? { Err(Reason::Replayed) } else { Ok(next) })
    }
}

impl Round<'_> {
    /// An unknown, disabled or hidden user takes the same steps as a real one, and locks in the same way.
    fn verify(&self, user_id: &str, event: &mut Event) -> Result<Result<Match, Reason>> {
        let Standing { client, user, failures, .. } = self.standing;
        let matcher = self.model.matcher(self.profile, client.settings.verify_far)?;
        if let Some(wait_s) = lockout::wait_s(*failures) {
            return Err(Error::Locked(wait_s));
        }
        let template = user.as_ref().and_then(|user| decode(&user.templates).0.remove(&client.settings.sensor));
        let score = template.as_ref().map(|template| matcher.score(template, self.features));
        (event.score, event.threshold) = (score, Some(matcher.threshold));
        Ok(match (user, template) {
            (None, _) => Err(Reason::UnknownUser),
            (Some(user), _) if !user.visible => Err(Reason::OutsideGroup),
            (Some(user), _) if user.disabled => Err(Reason::Disabled),
            (Some(user), _) if matches!(user.templates, StoredTemplates::Tampered) => Err(Reason::TemplateTampered),
            (_, None) => Err(Reason::NotEnrolled),
            (Some(user), Some(template)) => {
                self.note_a_change_of_gain(&matcher, &template, event);
                let found = Match { user_id: user_id.into(), revision: user.revision, template };
                if score >= Some(matcher.threshold) { Ok(found) } else { Err(Reason::BelowThreshold) }
            }
        })
    }

    /// `stale` is what spoilt the round before, with the revision that it was judged at.
    async fn identify(
        &self,
        store: &Store,
        stale: Option<(Stale, i64)>,
        event: &mut Event,
    ) -> Result<Result<Match, Reason>> {
        let Standing { client, versions, failures, .. } = self.standing;
        let (settings, calibration) = (&client.settings, self.model.calibration());
        let far =
            settings.identify_far.ok_or(Error::Forbidden("Identification is off for this client. Send `user_id`."))?;
        self.model.matcher(self.profile, settings.verify_far)?;
        if failures.count >= settings.identify_failures {
            event.reason = Some("identify_failures");
            return Err(Error::RateLimited(
                "failed identifications by this client",
                failures.wait_s.ceil().max(1.0) as u32,
            ));
        }
        if stale == Some((Stale::User, versions.revision)) {
            // The database disagrees with the gallery, though it counts no change.
            self.model.forget_gallery().await;
        }
        let gallery = self.model.gallery(store, versions).await?;
        let (gallery, group) = (gallery.sensor(&settings.sensor), settings.group.as_deref());
        let matcher =
            Matcher::new(calibration, self.profile, identification_far(far, settings.verify_far, gallery.size(group)));
        let matcher = matcher.ok_or_else(|| Error::GalleryTooLarge(self.profile.largest_gallery(calibration, far)))?;

        let ranked = gallery.rank(&matcher, self.features, group, 2);
        (event.score, event.threshold) = (ranked.first().map(|best| best.1), Some(matcher.threshold));
        let member = match identify(&ranked, matcher.threshold) {
            Ok(member) => member,
            Err(cause) => return Ok(Err(cause.into())),
        };
        event.user_id = Some(member.id.to_string());
        self.note_a_change_of_gain(&matcher, &member.template, event);
        Ok(match stale {
            Some((Stale::Lock, _)) => Err(Reason::Locked),
            _ => Ok(Match {
                user_id: member.id.to_string(),
                revision: member.revision,
                template: member.template.clone(),
            }),
        })
    }

    fn note_a_change_of_gain(&self, matcher: &Matcher<'_>, template: &Template, event: &mut Event) {
        if matcher.suggests_a_change_of_gain(template, self.features) {
            event.detail = Some(json!({ "warnings": ["gain_changed"] }));
            METRICS.gain_changes.get_or_create(&[("sensor", self.standing.client.settings.sensor.clone())]).inc();
        }
    }
}
