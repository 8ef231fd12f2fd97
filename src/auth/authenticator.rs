//! Where an attempt begins and ends: its turn, its metrics, and its audit row if it gets no verdict.

use std::sync::Arc;

use super::{Captures, Learning, Turns, attempt::Attempt};
use crate::{
    access::ClientCaller,
    error::{Error, Result},
    metrics::{METRICS, timed},
    recognition::Recogniser,
    signal::{Live, Progress},
    store::{Action, Outcome, Store},
    submission::Submission,
    tokens::{Token, Tokens},
};

pub struct Authenticator {
    pub store: Store,
    pub recogniser: Arc<Recogniser>,
    pub tokens: Arc<Tokens>,
    pub learning: Arc<Learning>,
    pub captures: Captures,
    pub turns: Turns,
}

impl Authenticator {
    /// Every refusal is in the audit log before the caller hears of it, as every token is.
    pub async fn authenticate(&self, caller: &ClientCaller, submission: Submission) -> Result<Token> {
        let slot = caller.ticket.enter_as_login().await?;
        let mut event = caller.event(Action::Authenticate);
        let deciding = async {
            let attempt = Attempt::read(&self.captures, caller, &slot, submission, &mut event).await?;
            let _turn = self.turns.take(attempt.claim.as_deref(), &caller.client).await?;
            self.decide(caller, &slot, &attempt, &mut event).await
        };
        let answer = deciding.await;
        event.outcome = answer.as_ref().map_or_else(Error::outcome, |_| Outcome::Accepted);
        METRICS.attempts.get_or_create(&[("outcome", event.outcome.code())]).inc();
        match &answer {
            // A verdict was logged as it was committed, and without the database nothing can be.
            Ok(_) | Err(Error::NoMatch { .. } | Error::Replayed | Error::Store(_) | Error::Unavailable(_)) => {}
            Err(error) => {
                error.note_in(&mut event);
                timed("commit", self.store.record(&event)).await?;
            }
        }
        answer
    }

    /// Says how far a live recording has come, and hands it back. Nothing is compared with any user.
    pub async fn follow(&self, caller: &ClientCaller, mut live: Live) -> Result<(Live, Progress)> {
        let slot = caller.ticket.enter().await?;
        slot.compute(size_of_val(&live.samples[..]), move || Ok(live.look().map(|progress| (live, progress))?)).await
    }
}
