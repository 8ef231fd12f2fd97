//! What a client sends to `/authenticate`, once it has been read and checked.

use futures_util::future::OptionFuture;

use super::{Captures, capture::Signed, claim};
use crate::{
    access::{ClientCaller, QueueSlot},
    error::{Error, Result},
    judge::{Step, bar_on_client},
    metrics::timed,
    names::Id,
    pin::Pin,
    recognition::{Probe, WaitingProbe},
    store::{Action, Event, PinUse, Reader, Store, WaitingAttempt},
    submission::{Source, Submission},
    tokens::Binding,
};

pub struct Attempt {
    pub claim: Option<Id>,
    pub binding: Binding,
    /// The one that signed the recording.
    pub reader: Option<Reader>,
    pub probe: Probe,
    pub pin: Option<SentPin>,
}

/// A PIN, and what is known of the attempt that it was sent for.
pub struct SentPin {
    pub pin: Pin,
    pub attempt: String,
    pub sensor: String,
    pub own_failure: Option<i32>,
}

impl Attempt {
    /// What it learns on the way goes into `event`, so that a poor signal is logged under its user.
    pub async fn read(
        captures: &Captures,
        caller: &ClientCaller,
        slot: &QueueSlot,
        submission: Submission,
        event: &mut Event,
    ) -> Result<Self> {
        let capture = match &submission.source {
            Source::Capture(capture) => Some(capture.clone()),

            _ => None,
        };
        if let Some(bar) = bar_on_client(&caller.client.settings, capture.is_some()) {
            return Err(bar.into());
        }
        let checking =
            OptionFuture::from(capture.map(|capture| timed("capture", captures.check(caller, slot, capture))));
        let (uses_pins, leads) = (caller.client.settings.pin != PinUse::Off, caller.leads);
        let analysing = slot.compute(submission.bytes(), move || {
            let reading = submission.read(|_| leads)?;
            claim::refuse_ignored(&reading.fields, reading.user_id.is_some(), uses_pins)?;
            Ok((Binding::of(&reading)?, Probe::new(&reading.inspected), reading.user_id))
        });
        let (signed, analysed) = tokio::join!(biased; checking, timed("signal", analysing));
        let signed = signed.transpose()?;
        signed.iter().for_each(|signed| event.note("reader", &signed.reader.id));
        let (mut binding, probe, claim) = analysed?;
        event.user_id = claim.as_deref().map(Into::into);
        let probe = probe?;
        binding.note_in(event);
        event.action = if claim.is_some() { Action::Verify } else { Action::Identify };
        let reader = signed.map(|Signed { reader, covers }| {
            (binding.reader, binding.reader_signed) = (Some(reader.id.clone()), covers);
            reader
        });
        Ok(Self { claim, binding, reader, probe, pin: None })
    }

    /// Takes up an attempt that was asked for a PIN.
    pub async fn resume(
        store: &Store,
        caller: &ClientCaller,
        slot: &QueueSlot,
        id: &str,
        pin: Pin,
        event: &mut Event,
    ) -> Result<Self> {
        let waiting = timed("attempt", store.waiting_attempt(id, &caller.client.id)).await?;
        let WaitingAttempt { user_id, sensor, reader, held, .. } = waiting.ok_or(Error::NotFound("attempt"))?;
        let WaitingProbe { kept, binding, own_failure } = postcard::from_bytes(&held).map_err(Error::internal)?;
        let binding: Binding = serde_json::from_str(&binding).map_err(Error::internal)?;
        binding.note_in(event);
        event.note("step", "pin");
        reader.iter().for_each(|reader| event.note("reader", &reader.id));
        event.action = if user_id.is_some() { Action::Verify } else { Action::Identify };
        event.user_id.clone_from(&user_id);
        Ok(Self {
            claim: user_id.map(Id::try_from).transpose().map_err(Error::internal)?,
            binding,
            reader,
            probe: timed("signal", slot.compute(held.len(), || kept.into_probe())).await?,
            pin: Some(SentPin { pin, attempt: id.into(), sensor, own_failure }),
        })
    }

    pub fn step(&self) -> Step {
        self.pin.as_ref().map_or(Step::Recording, |sent| Step::Pin { own_failure: sent.own_failure })
    }
}
