//! What follows from a verdict: a token, a question or a failure, each committed with its audit row.

use chrono::{TimeDelta, Utc};
use uuid::Uuid;

use super::{Authenticator, attempt::Attempt, learning::OwnersProbe};
use crate::{
    error::{Error, Result, Unsigned},
    judge::{Bar, Verdict, assurance_of, lockout},
    metrics::{METRICS, timed},
    recognition::{Compared, Comparison, Finding, WaitingProbe},
    store::{Account, Basis, Commit, Event, Failure, Grant, Hold, Outcome, Reason, Snapshot},
    tokens::Token,
};

const CONFIRMABLE_FOR: TimeDelta = TimeDelta::minutes(10);
const WAITS_FOR_A_PIN: TimeDelta = TimeDelta::minutes(2);
const PIN_TRIES: i32 = 3;

impl Authenticator {
    /// A refusal is an error. `None` means that nothing was written, and the attempt must be judged again.
    pub(super) async fn commit(
        &self,
        attempt: &Attempt,
        snapshot: &Snapshot,
        comparison: &Comparison<'_>,
        finding: Finding,
        event: &mut Event,
    ) -> Result<Option<Token>> {
        describe(comparison, &finding, event);
        let (reason, counts, asks_for_pin) = match finding.verdict {
            Verdict::Accept(_) => return self.grant(attempt, snapshot, comparison, &finding, event).await,
            Verdict::Bar(bar) => return Err(bar.into()),
            Verdict::Refuse(reason, _) => (reason, true, false),
            Verdict::AskForPin { reason, counts, .. } => (reason, counts, true),
        };
        let claimed = finding.subject.as_ref().filter(|_| attempt.claim.is_some()).map(|subject| &subject.account);
        let failure = counts.then(|| match (claimed, &attempt.pin) {
            (None, _) => Failure::Client,
            (Some(account), None) => Failure::Recording(lockout::after_failure(account.failures)),
            // Whatever the reason, or the count would tell a right PIN from a wrong one.
            (Some(account), Some(_)) => Failure::Pin(lockout::after_failure(account.pin_failures)),
        });
        if let Some(Failure::Recording(after) | Failure::Pin(after)) = failure
            && claimed.is_some_and(|account| account.is_visible)
        {
            lockout::note_in(event, after);
        }
        let is_confirmable =
            comparison.client.learn && claimed.is_some() && attempt.pin.is_none() && reason != Reason::Replayed;
        let hold = hold(attempt, is_confirmable, asks_for_pin, failure.as_ref())?;
        let refusal = match hold.as_ref().map(|hold| hold.id.clone()) {
            Some(attempt) if asks_for_pin => Error::PinRequired { attempt },
            _ if attempt.pin.is_some() => Error::NoMatchWithPin,
            _ if reason == Reason::Replayed => Error::Replayed,
            attempt => Error::NoMatch { attempt },
        };
        (event.outcome, event.reason) = (refusal.outcome(), Some(reason));
        match timed("commit", self.store.commit_refusal(basis(attempt, snapshot, claimed, event), failure, hold))
            .await?
        {
            Commit::Done { .. } => {
                METRICS.implausible_with_pin.inc_by((reason == Reason::ImplausibleWithPin).into());
                Err(refusal)
            }
            undone => judge_again(undone, event),
        }
    }

    /// The token is signed only once its grant is committed.
    async fn grant(
        &self,
        attempt: &Attempt,
        snapshot: &Snapshot,
        comparison: &Comparison<'_>,
        finding: &Finding,
        event: &mut Event,
    ) -> Result<Option<Token>> {
        let Some(Compared { account, template: Some(template), revision }) = &finding.subject else {
            return Err(Error::internal("a user with no template was accepted"));
        };
        let Comparison { client, model, profile, features, .. } = *comparison;
        // RFC 8176's names for how the person proved who they are.
        let amr: &[&str] = if attempt.pin.is_some() { &["ecg", "pin", "mfa"] } else { &["ecg"] };
        let (claims, kept) =
            (self.tokens.claims(account, &snapshot.client, &attempt.binding, amr), &attempt.probe.kept);
        let grant = Grant {
            user_revision: *revision,
            token_id: claims.jti,
            expires: claims.expires(),
            fingerprint: &kept.fingerprint,
            serial: finding.replay_check.serial,
        };
        let mut accepted = Event { outcome: Outcome::Accepted, ..event.clone() };
        accepted.note("amr", amr);
        let token =
            match timed("commit", self.store.commit_grant(basis(attempt, snapshot, Some(account), &accepted), grant))
                .await?
            {
                Commit::Done { signing_key } => {
                    self.tokens.sign(&signing_key.unwrap_or_default(), client, claims).await?
                }
                undone => return judge_again(undone, event),
            };
        let owners = OwnersProbe {
            model,
            profile: &profile.profile,
            features,
            kept,
            event,
            assurance: assurance_of(client, comparison.step, comparison.is_signed),
        };
        self.learning.after_acceptance(owners, template, client.learn).await;
        Ok(Some(token))
    }
}

fn basis<'a>(
    attempt: &'a Attempt,
    snapshot: &'a Snapshot,
    account: Option<&'a Account>,
    event: &'a Event,
) -> Basis<'a> {
    let answers = attempt.pin.as_ref().map(|sent| sent.attempt.as_str());
    Basis { snapshot, account, reader: attempt.reader.as_ref(), answers, event }
}

/// What is kept of an attempt that may yet be confirmed, or be followed by a PIN.
fn hold(
    attempt: &Attempt,
    is_confirmable: bool,
    asks_for_pin: bool,
    failure: Option<&Failure>,
) -> Result<Option<Hold>> {
    if !(is_confirmable || asks_for_pin) {
        return Ok(None);
    }
    let waiting = || {
        let own_failure = if let Some(Failure::Recording(after)) = failure { Some(after.count) } else { None };
        let binding = serde_json::to_string(&attempt.binding).map_err(Error::internal)?;
        postcard::to_allocvec(&WaitingProbe { kept: attempt.probe.kept.clone(), binding, own_failure })
            .map_err(Error::internal)
    };
    Ok(Some(Hold {
        id: Uuid::new_v4().simple().to_string(),
        for_confirming: is_confirmable.then(|| attempt.probe.kept.to_bytes()).transpose()?,
        confirm_by: Utc::now() + CONFIRMABLE_FOR,
        for_a_pin: asks_for_pin.then(waiting).transpose()?,
        pin_by: Utc::now() + WAITS_FOR_A_PIN,
        pin_tries: PIN_TRIES,
    }))
}

fn judge_again(undone: Commit, event: &mut Event) -> Result<Option<Token>> {
    event.reason = None;
    match undone {
        Commit::ReaderRemoved => Err(Unsigned::UnknownReader.into()),
        Commit::AttemptGone => Err(Error::NotFound("attempt")),
        _ => Ok(None),
    }
}

/// Puts into the audit row what the attempt was judged by, and what was found.
fn describe(comparison: &Comparison<'_>, finding: &Finding, event: &mut Event) {
    let sensor = &comparison.client.sensor;
    [event.model, event.sensor, event.profile] =
        [comparison.model.id(), sensor, comparison.profile.name()].map(|name| Some(name.to_owned()));
    if let Verdict::Bar(bar) = finding.verdict {
        event.reason = matches!(bar, Bar::TooManyFailures { .. }).then_some(Reason::IdentifyFailures);
        return;
    }
    (event.score, event.threshold) = (finding.score, finding.threshold);
    event.user_id = finding.subject.as_ref().map(|subject| subject.account.id.clone());
    finding.replay_check.replay.iter().for_each(|detector| event.note("detector", detector));
    let warnings = [(finding.gain_changed, "gain_changed"), (finding.other_pulse, "other_pulse")];
    let warnings: Vec<&str> = warnings.into_iter().filter_map(|(holds, code)| holds.then_some(code)).collect();
    if !warnings.is_empty() {
        event.note("warnings", warnings);
    }
    if finding.gain_changed {
        METRICS.gain_changes.get_or_create(&[("sensor", sensor.clone())]).inc();
    }
}
