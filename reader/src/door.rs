//! One person's way through the door: their id, their touch, their PIN, and the token.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until, timeout},
};

use crate::{
    config::{Config, UserIdUse},
    key::{Attempt, ReaderKey, new_nonce},
    keypad::Keypad,
    lock::Lock,
    sensor::{self, Seconds, Signal},
    server::{
        self, ANSWER_LIMIT, Refusal, Server,
        proto::{Advice, AuthenticateRequest, Samples, live_update::Update},
    },
    show,
    token::{self, Expected},
};

/// An id that is not followed by a touch within this time is forgotten.
const ID_LASTS: Duration = Duration::from_secs(20);
const TIME_FOR_A_PIN: Duration = Duration::from_secs(30);
const PIN_TRIES: usize = 3;
const LONGEST_RECORDING_S: usize = 60;
/// After this many seconds in a row with no touch, the person has let go.
const LET_GO_AFTER_S: usize = 2;

pub struct Door<'a> {
    config: &'a Config,
    key: ReaderKey,
    server: Server,
    seconds: Seconds,
    keypad: Keypad,
    pub lock: Lock,
    /// Whether the last person may still hold the electrodes. Trying again and again would lock them out.
    is_still_held: bool,
}

impl<'a> Door<'a> {
    pub async fn new(config: &'a Config, seconds: Seconds, keypad: Keypad) -> Result<Self> {
        // The door is locked first, whatever else fails.
        let lock = Lock::closed(&config.lock).await?;
        let (key, server) = (ReaderKey::read(&config.reader_id, &config.key_file)?, Server::new(&config.server)?);
        Ok(Self { config, key, server, seconds, keypad, lock, is_still_held: false })
    }

    /// It never ends.
    pub async fn serve(&mut self) {
        loop {
            let (user_id, first_second) = self.wait_for_a_person().await;
            self.serve_one(user_id, first_second).await;
            self.keypad.forget_entries();
            while let Ok(second) = self.seconds.try_recv() {
                self.is_still_held &= second.is_ok_and(|second| second.is_touched());
            }
        }
    }

    /// Returns the id that they gave, and the first second of their touch.
    async fn wait_for_a_person(&mut self) -> (Option<String>, Signal) {
        let (use_of_id, mut shown) = (self.config.user_id, String::new());
        let (mut user_id, mut given_at) = (None, Instant::now());
        loop {
            let second = tokio::select! {
                second = sensor::next(&mut self.seconds) => second,
                Some(entry) = self.keypad.entry() => {
                    user_id = Some(entry).filter(|entry| !entry.is_empty() && use_of_id != UserIdUse::Never);
                    given_at = Instant::now();
                    continue;
                }
            };
            user_id.take_if(|_| given_at.elapsed() > ID_LASTS);
            let is_touched = second.as_ref().is_ok_and(Signal::is_touched);
            self.is_still_held &= is_touched;
            let prompt = match second {
                Err(fault) => format!("Out of service: {fault:#}"),
                Ok(_) if self.is_still_held => "Let go of the electrodes".into(),
                Ok(_) if user_id.is_none() && use_of_id == UserIdUse::Required => {
                    "Show your card, or type your id".into()
                }
                Ok(second) if is_touched => return (user_id, second),
                Ok(_) if user_id.is_some() => "Now touch both electrodes".into(),
                Ok(_) => "Touch both electrodes to begin".into(),
            };
            show_if_new(&mut shown, prompt);
        }
    }

    /// Returns whether the door opened.
    pub async fn serve_one(&mut self, user_id: Option<String>, first_second: Signal) -> bool {
        self.is_still_held = true;
        let serving = async {
            let user_id = self.recognise(user_id, first_second).await?;
            show(format_args!("Welcome, {user_id}"));
            self.lock.let_in(&user_id).await
        };
        serving.await.inspect_err(|error| show(explain(error))).is_ok()
    }

    /// Returns the user whom a token admits.
    async fn recognise(&mut self, user_id: Option<String>, first_second: Signal) -> Result<String> {
        let attempt = Attempt { challenge: self.server.challenge().await?, nonce: new_nonce()?, user_id };
        let token = match self.measure(&attempt, first_second).await.map_err(anyhow::Error::downcast::<Refusal>) {
            Ok(token) => token,
            Err(Ok(refusal)) if refusal.code == "pin_required" => self.ask_for_pin(refusal).await?,
            Err(other) => return Err(other.map_or_else(|fault| fault, Into::into)),
        };
        let (keys, _) = self.server.well_known("jwks.json").await.context("cannot get the server's keys")?;
        let expected = Expected {
            issuer: &self.config.server.issuer,
            audience: &self.config.server.audience,
            nonce: &attempt.nonce,
            reader_id: &self.key.reader_id,
            user_id: attempt.user_id.as_deref(),
        };
        token::check(&token, &keys, &expected).context("the token is not valid")
    }

    /// Streams the signal for the server's advice. When there is enough, or the person lets go, it signs the whole
    /// and sends that to be judged. Returns the token.
    async fn measure(&mut self, attempt: &Attempt, mut signal: Signal) -> Result<String> {
        let (requests, to_send) = mpsc::unbounded_channel();
        requests.send(AuthenticateRequest { capture_follows: true, ..message(&signal) })?;
        let mut updates = self.server.follow(to_send).await?;
        let (mut is_sent, mut seconds_untouched, mut shown) = (false, 0, String::new());
        let mut answer_by = Instant::now() + ANSWER_LIMIT;
        loop {
            let is_over = tokio::select! {
                biased;
                () = sleep_until(answer_by) => return Err(server::too_slow()),
                update = updates.message() => match update.map_err(server::failure)?.and_then(|update| update.update) {
                    Some(Update::Verdict(verdict)) => return Ok(verdict.access_token),
                    Some(Update::Progress(_)) if is_sent => false,
                    Some(Update::Progress(progress)) => {
                        answer_by = Instant::now() + ANSWER_LIMIT;
                        show_if_new(&mut shown, progress.text.clone());
                        progress.advice() == Advice::Done
                    }
                    None => bail!("the server gave no verdict"),
                },
                second = sensor::next(&mut self.seconds), if !is_sent => {
                    let second = second?;
                    seconds_untouched = if second.is_touched() { 0 } else { seconds_untouched + 1 };
                    self.is_still_held = seconds_untouched < LET_GO_AFTER_S;
                    signal.append(&second);
                    requests.send(message(&second)).ok();
                    !self.is_still_held || signal.leads[0].len() >= LONGEST_RECORDING_S * signal.rate
                }
            };
            if is_over {
                signal.drop_last(seconds_untouched);
                requests
                    .send(AuthenticateRequest { capture: self.key.sign(attempt, &signal)?, ..Default::default() })
                    .ok();
                (is_sent, answer_by) = (true, Instant::now() + ANSWER_LIMIT);
            }
        }
    }

    /// The server checks the PIN. Returns the token.
    async fn ask_for_pin(&mut self, asked: Refusal) -> Result<String> {
        for tries_left in (0..PIN_TRIES).rev() {
            self.keypad.forget_entries();
            show("Enter your PIN");
            let Ok(Some(pin)) = timeout(TIME_FOR_A_PIN, self.keypad.entry()).await else { break };
            match self.server.check_pin(&asked.attempt, pin).await {
                Err(error) if tries_left > 0 && matches!(code(&error), "no_match" | "invalid_request") => {
                    show(explain(&error))
                }
                answer => return answer,
            }
        }
        Err(asked.into())
    }
}

fn message(signal: &Signal) -> AuthenticateRequest {
    let mut message = AuthenticateRequest { sample_rate: signal.rate as f64, ..Default::default() };
    match &signal.leads[..] {
        [only] => message.samples.clone_from(only),
        _ => message
            .leads
            .extend(signal.named_leads().map(|(name, lead)| (name.into(), Samples { samples: lead.into() }))),
    }
    message
}

fn show_if_new(shown: &mut String, text: String) {
    if *shown != text {
        show(&text);
        *shown = text;
    }
}

/// Empty unless the server refused.
pub fn code(error: &anyhow::Error) -> &str {
    error.downcast_ref::<Refusal>().map_or("", |refusal| &refusal.code)
}

/// Why the door stays locked. A refusal tells a thief no more than the server does.
fn explain(error: &anyhow::Error) -> String {
    match code(error) {
        "no_match" | "replayed" => "Not recognised".into(),
        "pin_required" | "not_found" => "No PIN in time. Touch again".into(),
        "invalid_request" => "That is no id or PIN".into(),
        "poor_signal" | "invalid_recording" => "No clear signal. Hold still, and a little longer".into(),
        "locked" | "rate_limited" => "Too many tries. Please wait".into(),
        _ => format!("Out of service: {error:#}"),
    }
}
