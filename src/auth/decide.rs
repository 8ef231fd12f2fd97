//! Reads what an attempt is judged by, asks the judge, and commits. If any of that has changed meanwhile, it starts again.

use super::{Authenticator, attempt::Attempt};
use crate::{
    access::{ClientCaller, QueueSlot},
    error::{Error, Result},
    metrics::timed,
    recognition::{Compared, Comparison},
    store::Event,
    tokens::Token,
};

const MOST_ROUNDS: usize = 64;

impl Authenticator {
    pub(super) async fn decide(
        &self,
        caller: &ClientCaller,
        slot: &QueueSlot,
        attempt: &Attempt,
        event: &mut Event,
    ) -> Result<Token> {
        let (recogniser, probe, blank_event) = (&*self.recogniser, &attempt.probe, event.clone());
        let mut model = recogniser.model(&caller.model).await?;
        for _ in 0..MOST_ROUNDS {
            let reading = timed("reserve", self.store.snapshot(caller.key_hash, attempt.claim.as_deref()));
            let (read, features) = tokio::join!(biased; reading, recogniser.encode_login(slot, &model, &probe.beats));
            let ((snapshot, account), features) = (read?.ok_or(Error::InvalidKey)?, &features?);
            let (client, versions) = (&snapshot.client.settings, &snapshot.versions);
            if versions.model != model.id() {
                model = recogniser.model(&versions.model).await?;
                continue;
            }
            let profile = &model.profile(&self.store, &client.sensor, versions.profile.as_deref()).await?;
            if attempt.pin.as_ref().is_some_and(|sent| sent.sensor != client.sensor) {
                return Err(Error::NotFound("attempt"));
            }
            let (is_signed, step, pin) =
                (attempt.reader.is_some(), attempt.step(), attempt.pin.as_ref().map(|sent| &sent.pin));
            let comparison =
                Comparison { recogniser, slot, client, model: &model, profile, probe, features, is_signed, step, pin };
            let finding = match attempt.claim {
                Some(_) => comparison.verify(Compared::claimed(account, &client.sensor)).await?,
                None => comparison.identify(Some(caller.key_hash), versions, account.failures).await?,
            };
            *event = blank_event.clone();
            if let Some(token) = self.commit(attempt, &snapshot, &comparison, finding, event).await? {
                return Ok(token);
            }
        }
        Err(Error::Unavailable("the user or the client keeps changing"))
    }
}
