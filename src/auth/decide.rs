//! One authentication, from the recording to the token.

use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::{
    ActiveModel, ClientCaller, Error, Id, Recogniser, Result, Submission, Token, Tokens, Workload, tokens::Claims,
};
use crate::{
    matching::{Template, choose},
    metrics::{Counted, METRICS, timed},
    model::{Input, Vector},
    signal::{Purpose, fingerprint::Fingerprint},
    store::{Event, Grant, Granted, Store},
};

pub struct Authenticator {
    pub store: Store,
    pub workload: Arc<Workload>,
    pub recogniser: Arc<Recogniser>,
    pub tokens: Arc<Tokens>,
    /// Whether a strong match moves the user's template.
    pub adapt: bool,
}

/// A recording that has passed the quality gate.
struct Probe {
    claim: Option<Id>,
    input: Input,
    /// Of the stretch that is judged, to compare with the user's history.
    judged: Fingerprint,
    /// Of the whole recording, to add to that history.
    whole: Vec<u8>,
}

/// The user whom a probe matches.
struct Match {
    user_id: String,
    revision: i64,
    budget_since: Option<DateTime<Utc>>,
    /// Set when the match is strong enough to move the template.
    update: Option<(Arc<ActiveModel>, Template)>,
}

impl Authenticator {
    /// Every refusal is in the audit log before the caller hears of it, as every token is.
    pub async fn authenticate(&self, caller: &ClientCaller, submission: Submission) -> Result<Token> {
        let _queued = Counted::new(&METRICS.queue_depth);
        let _place = self.workload.enter().await?;
        let mut event = caller.event("authenticate");
        let verdict = self.decide(caller, submission, &mut event).await;
        event.outcome = verdict.as_ref().map_or_else(Error::code, |_| "accepted");
        METRICS.attempts.get_or_create(&[("outcome", event.outcome)]).inc();
        match &verdict {
            Ok(_) | Err(Error::Store(_)) => {}
            Err(refusal) => {
                event.reason.get_or_insert_with(|| refusal.code().into());
                timed("commit", self.store.record(&event)).await?;
            }
        }
        verdict
    }

    async fn decide(&self, caller: &ClientCaller, submission: Submission, event: &mut Event) -> Result<Token> {
        // It must be a heartbeat, and a clear one. A poor signal counts against nobody.
        let (claim, probe) = timed("signal", self.workload.compute(|| Probe::new(submission))).await?;
        event.user_id = claim;
        let probe = probe?;

        // The attempt is reserved, and only then compared with the claimed user or with the gallery.
        let found = match &probe.claim {
            Some(user_id) => self.verify(caller, user_id, &probe.input, event).await?,
            None => self.identify(caller, &probe.input, event).await?,
        };

        // It must be new, and nothing may have changed meanwhile. Then the token is recorded, and only then signed.
        let claims = Claims::new(&self.tokens.issuer, &found.user_id, &caller.client, Utc::now());
        let signing_key = self.grant_if_fresh(caller, probe, &found, &claims, event).await?;
        let token = self.tokens.sign(&signing_key, &claims).await?;

        if let Some((model, template)) = &found.update {
            let updating = self.move_template(caller, &found.user_id, found.revision, model, template);
            updating.await.unwrap_or_else(|error| tracing::warn!(?error, "a template was not updated"));
        }
        Ok(token)
    }

    /// An unknown, disabled or hidden user takes the same steps as a real one, against a blank template.
    async fn verify(&self, caller: &ClientCaller, user_id: &str, input: &Input, event: &mut Event) -> Result<Match> {
        event.action = "verify";
        let settings = &caller.client.settings;
        let mut model = self.recogniser.model(&caller.model).await?;
        let (claim, vector, threshold) = loop {
            let threshold = model.calibration().threshold(settings.verify_far).ok_or(Error::Forbidden(
                "This client's `verify_far` is stricter than the active model can promise. Ask an admin to change it.",
            ))?;
            let reserving = timed("reserve", self.store.reserve_claim(user_id, settings.group.as_deref(), model.id()));
            let (claim, vector) = tokio::join!(reserving, self.recogniser.encode(&model, input));
            let claim = claim?;
            if claim.model == model.id() {
                break (claim, vector?, threshold);
            }
            model = self.recogniser.model(&claim.model).await?;
        };
        event.model = Some(claim.model);
        if let Some(wait_s) = claim.retry_after {
            return Err(Error::Locked(wait_s.unsigned_abs()));
        }

        let stored = claim.template.as_deref().and_then(Template::from_bytes);
        let is_real = stored.is_some();
        let template = stored.unwrap_or_else(|| Template::blank(&vector));
        let score = template.vector().score(&vector);
        (event.score, event.threshold) = (is_real.then_some(score), Some(threshold));
        let (None, Some(revision), true) = (&claim.barred, claim.revision, is_real && score >= threshold) else {
            event.reason = Some(claim.barred.unwrap_or_else(|| "below_threshold".into()));
            return Err(Error::NoMatch);
        };
        let update = self.updated(model, &template, &vector);
        Ok(Match { user_id: user_id.into(), revision, budget_since: None, update })
    }

    async fn identify(&self, caller: &ClientCaller, input: &Input, event: &mut Event) -> Result<Match> {
        event.action = "identify";
        let settings = &caller.client.settings;
        let far =
            settings.identify_far.ok_or(Error::Forbidden("Identification is off for this client. Send `user_id`."))?;
        let group = settings.group.as_deref();

        let attempt = timed("reserve", self.store.reserve_identification(&caller.client)).await?;
        if let Some(wait_s) = attempt.retry_after {
            event.reason = Some("identify_failures".into());
            return Err(Error::RateLimited("failed identifications by this client", wait_s.unsigned_abs()));
        }
        let model = self.recogniser.model(&attempt.model).await?;
        event.model = Some(attempt.model);
        let vector = self.recogniser.encode(&model, input).await?;
        let (threshold, ranked) = {
            let gallery = model.gallery(&self.store, attempt.revision).await?;
            let threshold = model.calibration().gallery_threshold(far, gallery.size(group));
            (threshold, threshold.map(|_| gallery.rank(&vector, group, 2)).unwrap_or_default())
        };
        let Some(threshold) = threshold else {
            self.store.refund_identification(&caller.client, attempt.since).await?;
            return Err(Error::GalleryTooLarge(model.calibration().largest_gallery(far)));
        };

        let scores: Vec<f32> = ranked.iter().map(|entry| entry.score).collect();
        (event.score, event.threshold) = (scores.first().copied(), Some(threshold));
        if let Err(reason) = choose(&scores, threshold) {
            event.reason = Some(reason.into());
            return Err(Error::NoMatch);
        }
        let best = &ranked[0];
        event.user_id = Some(best.user_id.clone());
        Ok(Match { user_id: best.user_id.clone(), revision: best.revision, budget_since: attempt.since, update: None })
    }

    /// Returns the id of the key to sign with.
    async fn grant_if_fresh(
        &self,
        caller: &ClientCaller,
        probe: Probe,
        found: &Match,
        claims: &Claims,
        event: &mut Event,
    ) -> Result<String> {
        let judged = Arc::new(probe.judged);
        let mut compared = 0;
        loop {
            let history = timed("history", self.store.fingerprints(&found.user_id, compared)).await?;
            compared = history.last().map_or(compared, |(serial, _)| *serial);
            if timed("replay", self.is_replay(judged.clone(), history)).await? {
                return Err(Error::Replayed);
            }
            let grant = Grant {
                key_hash: &caller.key_hash,
                user_id: &found.user_id,
                revision: found.revision,
                budget_since: found.budget_since,
                fingerprint: &probe.whole,
                token_id: claims.jti,
                expires: claims.expires(),
                event,
            };
            match timed("commit", self.store.grant(&grant, compared + 1)).await? {
                Granted::Yes { signing_key } => return Ok(signing_key),
                Granted::HistoryGrew => {}
                Granted::KeyRevoked => return Err(Error::InvalidKey),
                // A lock shows as no match here: anything else would tell a guesser that the guess was good.
                Granted::No(reason) => {
                    event.reason = Some(reason);
                    return Err(Error::NoMatch);
                }
            }
        }
    }

    async fn is_replay(&self, judged: Arc<Fingerprint>, history: Vec<(i32, Vec<u8>)>) -> Result<bool> {
        // A short history is compared in less time than a change of thread takes.
        let is_short = history.iter().map(|(_, past)| past.len()).sum::<usize>() < 16 << 10;
        let compare = move || Ok(history.iter().any(|(_, past)| judged.repeats(&Fingerprint::from_bytes(past))));
        if is_short { compare() } else { self.workload.compute(compare).await }
    }

    /// The template as an accepted probe would leave it, if it is to move at all.
    fn updated(
        &self,
        model: Arc<ActiveModel>,
        template: &Template,
        probe: &Vector,
    ) -> Option<(Arc<ActiveModel>, Template)> {
        let today = Utc::now().date_naive().to_epoch_days();
        let moved = self.adapt.then(|| template.after(probe, today, model.calibration()))??;
        Some((model, moved))
    }

    /// Does nothing if the user has changed since `revision`.
    async fn move_template(
        &self,
        caller: &ClientCaller,
        user_id: &str,
        revision: i64,
        model: &ActiveModel,
        template: &Template,
    ) -> Result<()> {
        if let Some(mut enrolling) =
            self.store.enrolling(user_id).await?.filter(|enrolling| enrolling.revision == revision)
        {
            enrolling.put_template(model.id(), &template.to_bytes()).await?;
            enrolling.publish(model.id(), &caller.event("template.update").user(user_id)).await?.ok();
        }
        Ok(())
    }
}

impl Probe {
    /// Also gives the claim, so that a poor signal is logged under its user.
    fn new(submission: Submission) -> Result<(Option<String>, Result<Self>)> {
        let reading = submission.read()?;
        let analysis = &reading.inspected.analysis;
        let claim = reading.user_id.as_deref().map(str::to_owned);
        let probe = analysis.stretch.quality.check(Purpose::Probe).map(|()| Self {
            claim: reading.user_id,
            input: Input::new(&analysis.stretch),
            judged: Fingerprint::of_stretch(analysis),
            whole: Fingerprint::of_whole(analysis).to_bytes(),
        });
        Ok((claim, probe.map_err(Error::from)))
    }
}
