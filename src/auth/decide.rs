//! One authentication, from the recording to the token.

use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::{Active, Device, Error, Gate, Id, Result, Submission, Template, Token, reading, tokens::Claims};
use crate::{
    metrics::{Counted, METRICS, timed},
    model::{Input, Vector},
    signal::{Purpose, fingerprint::Fingerprint},
    store::{Event, Grant, Granted},
};

/// When the two best users are closer than this, neither is admitted.
const IDENTIFY_MARGIN: f32 = 0.01;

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
    update: Option<(Arc<Active>, Template)>,
}

impl Gate {
    /// Every refusal is in the audit log before the caller hears of it, as every token is.
    pub async fn authenticate(&self, device: &Device, submission: Submission) -> Result<Token> {
        let _queued = Counted::new(&METRICS.queue_depth);
        let _place = self.resume().await?;
        let mut event = device.did("authenticate");
        let verdict = self.decide(device, submission, &mut event).await;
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

    async fn decide(&self, device: &Device, submission: Submission, event: &mut Event) -> Result<Token> {
        // It must be a heartbeat, and a clear one. A poor signal counts against nobody.
        let (claim, probe) = timed("signal", self.compute(|| Probe::new(submission))).await?;
        event.user_id = claim;
        let probe = probe?;

        // The attempt is reserved, and only then compared with the claimed user or with the gallery.
        let found = match &probe.claim {
            Some(user_id) => self.verify(device, user_id, &probe.input, event).await?,
            None => self.identify(device, &probe.input, event).await?,
        };

        // It must be new, and nothing may have changed meanwhile. Then the token is recorded, and only then signed.
        let claims = Claims::new(&self.policy.issuer, &found.user_id, &device.client, Utc::now());
        let signing_key = self.grant_if_fresh(device, probe, &found, &claims, event).await?;
        let token = self.signer.sign(&self.store, &signing_key, &claims).await?;

        if let Some((model, template)) = &found.update {
            let updating = self.move_template(device, &found.user_id, found.revision, model, template);
            updating.await.unwrap_or_else(|error| tracing::warn!(?error, "a template was not updated"));
        }
        Ok(token)
    }

    /// An unknown, disabled or hidden user takes the same steps as a real one, against a blank template.
    async fn verify(&self, device: &Device, user_id: &str, input: &Input, event: &mut Event) -> Result<Match> {
        event.action = "verify";
        let settings = &device.client.settings;
        let mut model = self.model(&device.model).await?;
        let (claim, vector, threshold) = loop {
            let threshold = model.calibration().threshold(settings.verify_far).ok_or(Error::Forbidden(
                "This client's `verify_far` is stricter than the active model can promise. Ask an admin to change it.",
            ))?;
            let reserving = timed("reserve", self.store.reserve_claim(user_id, settings.group.as_deref(), model.id()));
            let (claim, vector) = tokio::join!(reserving, self.encode(&model, input));
            let claim = claim?;
            if claim.model == model.id() {
                break (claim, vector?, threshold);
            }
            model = self.model(&claim.model).await?;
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

    async fn identify(&self, device: &Device, input: &Input, event: &mut Event) -> Result<Match> {
        event.action = "identify";
        let settings = &device.client.settings;
        let far =
            settings.identify_far.ok_or(Error::Forbidden("Identification is off for this client. Send `user_id`."))?;
        let group = settings.group.as_deref();

        let attempt = timed("reserve", self.store.reserve_identification(&device.client)).await?;
        if let Some(wait_s) = attempt.retry_after {
            event.reason = Some("identify_failures".into());
            return Err(Error::RateLimited("failed identifications by this client", wait_s.unsigned_abs()));
        }
        let model = self.model(&attempt.model).await?;
        event.model = Some(attempt.model);
        let vector = self.encode(&model, input).await?;
        let (threshold, ranked) = {
            let gallery = model.gallery(&self.store, attempt.revision).await?;
            let threshold = model.calibration().gallery_threshold(far, gallery.size(group));
            (threshold, threshold.map(|_| gallery.rank(&vector, group, 2)).unwrap_or_default())
        };
        let Some(threshold) = threshold else {
            self.store.refund_identification(&device.client, attempt.since).await?;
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
        device: &Device,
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
                key_hash: &device.key_hash,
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
        if is_short { compare() } else { self.compute(compare).await }
    }

    pub(super) async fn encode(&self, model: &Active, input: &Input) -> Result<Vector> {
        Ok(timed("encode", self.worker.encode(model.file(), input.clone())).await?)
    }
}

impl Probe {
    /// Also gives the claim, so that a poor signal is logged under its user.
    fn new(submission: Submission) -> Result<(Option<String>, Result<Self>)> {
        let reading = reading::read(submission)?;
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

/// Whether the first of a gallery's scores, best first, identifies its user; if not, why.
pub fn choose(scores: &[f32], threshold: f32) -> Result<(), &'static str> {
    match *scores {
        [] => Err("empty_gallery"),
        [best, second, ..] if best >= threshold && best - second < IDENTIFY_MARGIN => Err("ambiguous"),
        [best, ..] if best >= threshold => Ok(()),
        _ => Err("below_threshold"),
    }
}
