//! Every rule that decides a login, in the order in which they apply.
//!
//! [`judge`] reads and writes nothing. A login, `/match` and `evaluate` each gather a [`Case`] and call it, so they
//! cannot disagree. `matching/score.rs` says how a score is made, and `lockout.rs` how long a failure locks for.

pub mod lockout;
#[cfg(test)]
mod tests;

use crate::{
    matching::{DEFAULT_IDENTIFY_FAR, DEFAULT_SENSOR, DEFAULT_VERIFY_FAR, Score, is_promised, largest_gallery},
    signal::fingerprint::Detector,
    store::{ClientSettings, Failures, Reason, TokenAlg, TokenTyp},
};

/// When the two nearest users' scores are closer than this, neither is identified.
const IDENTIFY_MARGIN: f32 = 0.01;

pub struct Case<'a> {
    pub client: &'a ClientSettings,
    pub request: Request,
    /// Whether one of the client's readers signed the recording.
    pub is_signed: bool,
    /// The lowest false-accept rate that the client's sensor can promise.
    pub strictest_far: f64,
    /// The claimed user; or for an identification the nearest users, nearest first.
    pub candidates: &'a [Candidate],
}

#[derive(Clone, Copy)]
pub enum Request {
    Verify,
    /// `failures` are the client's failed identifications in this minute.
    Identify {
        gallery_size: usize,
        failures: Failures,
    },
}

/// The default is a user in good standing who is not enrolled.
#[derive(Clone, Default)]
pub struct Candidate {
    pub is_unknown: bool,
    pub is_outside_group: bool,
    pub is_disabled: bool,
    pub has_damaged_template: bool,
    pub failures: Failures,
    /// At the rate that [`comparison_far`] gives.
    pub score: Option<Score>,
    /// The search for a replay is slow, so it is made only for a candidate who would otherwise be accepted.
    pub replay: Option<Detector>,
}

/// A `usize` is a place among the case's candidates.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Verdict {
    Accept(usize),
    /// It counts as a failure. The caller is told only `no_match`, or `replayed`, since more would help a guesser.
    Refuse(Reason, Option<usize>),
    /// The recording is not judged, and counts against nobody.
    Bar(Bar),
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Bar {
    ClientDisabled,
    NotSigned,
    RateNotPromised,
    Locked { wait_s: u32 },
    IdentificationOff,
    TooManyFailures { wait_s: u32 },
    GalleryTooLarge { largest: usize },
}

pub fn judge(case: &Case<'_>) -> Verdict {
    if let Some(bar) = bar_on_client(case.client, case.is_signed) {
        return Verdict::Bar(bar);
    }
    if !is_promised(case.client.verify_far, case.strictest_far) {
        return Verdict::Bar(Bar::RateNotPromised);
    }
    match (case.request, case.candidates) {
        (Request::Verify, [claimed]) => verify(claimed),
        (Request::Verify, _) => Verdict::Refuse(Reason::UnknownUser, None),
        (Request::Identify { failures, .. }, _) => identify(case, failures),
    }
}

/// These hold whatever the recording is, so a login asks before it reads one too.
pub fn bar_on_client(client: &ClientSettings, is_signed: bool) -> Option<Bar> {
    if client.disabled {
        return Some(Bar::ClientDisabled);
    }
    (client.require_signed && !is_signed).then_some(Bar::NotSigned)
}

/// The false-accept rate of each comparison. In an identification a stranger meets every user of the gallery, so each
/// gets a share of `identify_far`; and leaving the claim out must never be an easier way in than making it.
pub fn comparison_far(client: &ClientSettings, request: Request) -> f64 {
    match (request, client.identify_far) {
        (Request::Identify { gallery_size, .. }, Some(far)) => {
            (far / gallery_size.max(1) as f64).min(client.verify_far)
        }
        _ => client.verify_far,
    }
}

/// An unknown, disabled or hidden user takes the same steps as a real one, and locks in the same way.
fn verify(claimed: &Candidate) -> Verdict {
    if let Some(wait_s) = lockout::wait_s(claimed.failures) {
        return Verdict::Bar(Bar::Locked { wait_s });
    }
    objection_to(claimed).map_or(Verdict::Accept(0), |reason| Verdict::Refuse(reason, Some(0)))
}

fn identify(case: &Case<'_>, failures: Failures) -> Verdict {
    let Some(identify_far) = case.client.identify_far else { return Verdict::Bar(Bar::IdentificationOff) };
    if failures.count >= case.client.identify_failures {
        return Verdict::Bar(Bar::TooManyFailures { wait_s: failures.wait_s.ceil().max(1.0) as u32 });
    }
    if !is_promised(comparison_far(case.client, case.request), case.strictest_far) {
        return Verdict::Bar(Bar::GalleryTooLarge { largest: largest_gallery(identify_far, case.strictest_far) });
    }
    let score = |at: usize| case.candidates.get(at)?.score;
    match (score(0), score(1)) {
        (None, _) => Verdict::Refuse(Reason::EmptyGallery, None),
        (Some(best), _) if !best.passes() => Verdict::Refuse(Reason::BelowThreshold, None),
        (Some(best), Some(next)) if best.value - next.value < IDENTIFY_MARGIN => {
            Verdict::Refuse(Reason::Ambiguous, None)
        }
        _ => objection_to(&case.candidates[0]).map_or(Verdict::Accept(0), |reason| Verdict::Refuse(reason, Some(0))),
    }
}

/// The first reason for which this user may not get in.
fn objection_to(user: &Candidate) -> Option<Reason> {
    let objections = [
        (user.is_unknown, Reason::UnknownUser),
        (user.is_outside_group, Reason::OutsideGroup),
        (user.is_disabled, Reason::Disabled),
        (lockout::wait_s(user.failures).is_some(), Reason::Locked),
        (user.has_damaged_template, Reason::TemplateTampered),
        (user.score.is_none(), Reason::NotEnrolled),
        (!user.score.is_some_and(Score::passes), Reason::BelowThreshold),
        (user.replay.is_some(), Reason::Replayed),
    ];
    objections.into_iter().find_map(|(holds, reason)| holds.then_some(reason))
}

/// A new client's.
pub fn default_settings(id: &str) -> ClientSettings {
    ClientSettings {
        group: None,
        audience: id.into(),
        verify_far: DEFAULT_VERIFY_FAR,
        identify_far: Some(DEFAULT_IDENTIFY_FAR),
        token_ttl: 300,
        rate_limit: 600,
        identify_failures: 20,
        sensor: DEFAULT_SENSOR.into(),
        learn: false,
        disabled: false,
        require_signed: false,
        token_alg: TokenAlg::ES256,
        token_typ: TokenTyp::AccessToken,
    }
}
