//! What a client sends to `/authenticate`, once it has been read and checked.

use futures_util::future::OptionFuture;

use super::{Captures, capture::Signed, claim};
use crate::{
    access::{ClientCaller, QueueSlot},
    error::Result,
    judge::bar_on_client,
    metrics::timed,
    names::Id,
    recognition::Probe,
    store::{Action, Event, Reader},
    submission::{Source, Submission},
    tokens::Binding,
};

pub struct Attempt {
    pub claim: Option<Id>,
    pub binding: Binding,
    /// The one that signed the recording.
    pub reader: Option<Reader>,
    pub probe: Probe,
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
        let analysing = slot.compute(submission.bytes(), || {
            let reading = submission.read()?;
            claim::refuse_ignored(&reading.fields, reading.user_id.is_some())?;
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
        Ok(Self { claim, binding, reader, probe })
    }
}
