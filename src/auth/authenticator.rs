//! Where an attempt begins and ends: its turn, its metrics, and its audit row if it gets no verdict.

use std::sync::Arc;

use super::{Captures, Learning, Turns, attempt::Attempt};
use crate::{
    access::ClientCaller,
    error::{Error, Result},
    metrics::{METRICS, timed},
    pin::Pin,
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

enum Sent<'a> {
    Recording(Submission),
    Pin { attempt: &'a str, pin: Pin },
}

impl Authenticator {
    pub async fn authenticate(&self, caller: &ClientCaller, submission: Submission) -> Result<Token> {
        self.answer(caller, Sent::Recording(submission)).await
    }

    /// For an attempt that was answered with `pin_required`. It is judged as things stand now.
    pub async fn check_pin(&self, caller: &ClientCaller, attempt: &str, pin: Pin) -> Result<Token> {
        self.answer(caller, Sent::Pin { attempt, pin }).await
    }

    /// Every refusal is in the audit log before the caller hears of it, as every token is.
    async fn answer(&self, caller: &ClientCaller, sent: Sent<'_>) -> Result<Token> {
        let slot = caller.ticket.enter_as_login().await?;
        let mut event = caller.event(Action::Authenticate);
        let deciding = async {
            let attempt = match sent {
                Sent::Recording(submission) => {
                    Attempt::read(&self.captures, caller, &slot, submission, &mut event).await?
                }
                Sent::Pin { attempt, pin } => {
                    Attempt::resume(&self.store, caller, &slot, attempt, pin, &mut event).await?
                }
            };
            let _turn = self.turns.take(attempt.claim.as_deref(), &caller.client).await?;
            self.decide(caller, &slot, &attempt, &mut event).await
        };
        let answer = deciding.await;
        event.outcome = answer.as_ref().map_or_else(Error::outcome, |_| Outcome::Accepted);
        METRICS.count_attempt(caller.id(), event.outcome.code());
        match &answer {
            // A verdict was logged as it was committed, and without the database nothing can be.
            Ok(_)
            | Err(Error::NoMatch { .. } | Error::NoMatchWithPin | Error::PinRequired { .. } | Error::Replayed) => {}
            Err(Error::Store(_) | Error::Unavailable(_)) => {}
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
        slot.compute(live.bytes(), move || Ok(live.look().map(|progress| (live, progress))?)).await
    }
}
