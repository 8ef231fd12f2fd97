//! `AuthenticateLive`: samples in; progress, then one verdict, out.

use std::pin::Pin;

use futures_util::{Stream, stream};
use tokio::sync::mpsc;
use tonic::{Status, Streaming};
use tracing::Instrument;

use super::{
    STREAM_DEADLINE, Service, check_continues,
    proto::{self, AuthenticateRequest, LiveUpdate, live_update::Update},
    status, take_leads,
};
use crate::{
    access::ClientCaller,
    error::Error,
    formats::SampleRate,
    signal::{Advice, Live, Progress},
};

pub type Updates = Pin<Box<dyn Stream<Item = Result<LiveUpdate, Status>> + Send>>;

/// More than a stream can have looks, so a caller who reads no progress holds nothing up.
const MOST_UPDATES: usize = 256;

pub fn follow(service: Service, request: tonic::Request<Streaming<AuthenticateRequest>>) -> Updates {
    let (sender, mut receiver) = mpsc::channel(MOST_UPDATES);
    let following = async move {
        let send = |update: Result<Update, Status>| {
            sender.try_send(update.map(|update| LiveUpdate { update: Some(update) })).ok()
        };
        let judging = async {
            let (_, extensions, stream) = request.into_parts();
            let caller = super::caller(&extensions)?;
            let whole =
                record(&service, caller, stream, |progress| _ = send(Ok(Update::Progress(progress.into())))).await?;
            Ok(Update::Verdict(service.judge(caller, whole).await?.into_inner()))
        };
        tokio::select! {
            verdict = tokio::time::timeout(STREAM_DEADLINE, judging) => send(verdict.unwrap_or_else(|_| Err(status(Error::Timeout)))),
            () = sender.closed() => None,
        }
    };
    tokio::spawn(following.in_current_span());
    Box::pin(stream::poll_fn(move |context| receiver.poll_recv(context)))
}

/// Gathers samples until there are enough, or no more.
async fn record(
    service: &Service,
    caller: &ClientCaller,
    mut stream: Streaming<AuthenticateRequest>,
    report: impl Fn(Progress),
) -> Result<AuthenticateRequest, Status> {
    let mut first = stream.message().await?.unwrap_or_default();
    if !first.capture.is_empty() {
        return Ok(first);
    }
    let mut live = Live::new(SampleRate::new(first.sample_rate).map_err(|error| status(error.into()))?, caller.leads);
    live.extend(take_leads(&mut first));
    let (capture_follows, mut is_done) = (first.capture_follows || caller.must_sign(), false);
    while first.capture.is_empty() {
        if !is_done && live.is_due_a_look() {
            let progress;
            (live, progress) = service.0.authenticator.follow(caller, live).await.map_err(status)?;
            is_done = progress.advice == Advice::Done;
            report(progress);
        }
        if is_done && !capture_follows {
            break;
        }
        let Some(mut part) = stream.message().await? else { break };
        check_continues(&first, &part)?;
        live.extend(take_leads(&mut part));
        first.capture = part.capture;
    }
    Ok(AuthenticateRequest {
        leads: live.so_far().map(|(name, samples)| (name, proto::Samples { samples })).collect(),
        ..first
    })
}

impl From<Progress> for proto::Progress {
    fn from(progress: Progress) -> Self {
        let advice = match progress.advice {
            Advice::KeepGoing => proto::Advice::KeepGoing,
            Advice::HoldStill => proto::Advice::HoldStill,
            Advice::TouchTheElectrodes => proto::Advice::TouchTheElectrodes,
            Advice::Done => proto::Advice::Done,
        };
        Self {
            seconds: progress.seconds,
            beats: progress.beats as u32,
            beats_needed: progress.beats_needed as u32,
            advice: advice.into(),
            text: progress.text(),
        }
    }
}
