//! What follows from a verdict: a token or a failure, each committed with its audit row.

use super::{
    Authenticator,
    attempt::Attempt,
    learning::{self, OwnersProbe},
};
use crate::{
    error::{Error, Result, Unsigned},
    judge::{Bar, Verdict, lockout},
    metrics::{METRICS, timed},
    recognition::{Compared, Comparison, Finding},
    store::{Commit, Event, Failure, Grant, Outcome, Reason, Snapshot},
    tokens::Token,
};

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
        let (client, reader) = (comparison.client, attempt.reader.as_ref());
        match (finding.verdict, &finding.subject) {
            (Verdict::Bar(bar), _) => Err(bar.into()),
            (Verdict::Refuse(reason, _), subject) => {
                let claimed = subject.as_ref().filter(|_| attempt.claim.is_some()).map(|subject| &subject.account);
                let confirmable = claimed.filter(|_| client.learn && reason != Reason::Replayed);
                let held =
                    confirmable.map(|account| learning::hold(attempt, &account.id, &client.sensor)).transpose()?;
                let refusal = match reason {
                    Reason::Replayed => Error::Replayed,
                    _ => Error::NoMatch { attempt: held.as_ref().map(|held| held.id.clone()) },
                };
                let failure = claimed.map_or(Failure::Identification, |account| Failure::Claim {
                    account,
                    after: lockout::after_failure(account.failures),
                    held,
                });
                (event.outcome, event.reason) = (refusal.outcome(), Some(reason));
                match timed("commit", self.store.commit_refusal(snapshot, reader, failure, event)).await? {
                    Commit::Done { .. } => Err(refusal),
                    undone => judge_again(undone),
                }
            }
            (Verdict::Accept(_), Some(Compared { account, template: Some(template), revision })) => {
                let (claims, kept) =
                    (self.tokens.claims(&account.id, &snapshot.client, &attempt.binding), &attempt.probe.kept);
                let grant = Grant {
                    user_revision: *revision,
                    token_id: claims.jti,
                    expires: claims.expires(),
                    fingerprint: &kept.fingerprint,
                    serial: finding.replay_check.serial,
                };
                event.outcome = Outcome::Accepted;
                // The token is signed only once its grant is committed.
                let token = match timed("commit", self.store.commit_grant(snapshot, reader, grant, event)).await? {
                    Commit::Done { signing_key } => {
                        self.tokens.sign(&signing_key.unwrap_or_default(), client, claims).await?
                    }
                    undone => return judge_again(undone),
                };
                let Comparison { model, profile, features, .. } = *comparison;
                let owners = OwnersProbe { model, profile: &profile.profile, features, kept, event };
                self.learning.after_acceptance(owners, template, client.learn).await;
                Ok(Some(token))
            }
            (Verdict::Accept(_), _) => Err(Error::internal("a user with no template was accepted")),
        }
    }
}

fn judge_again(undone: Commit) -> Result<Option<Token>> {
    if matches!(undone, Commit::ReaderRemoved) { Err(Unsigned::UnknownReader.into()) } else { Ok(None) }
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
    if finding.gain_changed {
        event.note("warnings", ["gain_changed"]);
        METRICS.gain_changes.get_or_create(&[("sensor", sensor.clone())]).inc();
    }
}
