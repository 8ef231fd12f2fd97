//! Every rule that decides a login, in the order in which they apply.
//!
//! [`judge`] reads and writes nothing. A login, `/match` and `evaluate` each gather a [`Case`] and call it, so they
//! cannot disagree. `matching/score.rs` says how a score is made, and `lockout.rs` how long a failure locks for.

pub mod lockout;
#[cfg(test)]
mod tests;

use crate::{
    matching::{
        Assurance, DEFAULT_IDENTIFY_FAR, DEFAULT_SENSOR, DEFAULT_VERIFY_FAR, Matcher, Profile, Proof, Score,
        is_promised, largest_gallery,
    },
    model::Calibration,
    signal::fingerprint::Detector,
    store::{ClientSettings, Failures, PinUse, Reason, TokenAlg, TokenTyp},
};

/// When the two nearest users' scores are closer than this, neither is identified.
const IDENTIFY_MARGIN: f32 = 0.01;

/// A PIN chooses among this many of the nearest users, and no more, so that a guess is not tried against a whole site.
pub const NEAREST_FOR_A_PIN: usize = 10;
pub const DEFAULT_PIN_FAR: f64 = 0.05;

pub struct Case<'a> {
    pub client: &'a ClientSettings,
    pub request: Request,
    pub step: Step,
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

#[derive(Clone, Copy, PartialEq)]
pub enum Step {
    /// The recording has just come, and is judged alone.
    Recording,
    /// A PIN has followed it. `own_failure` is the user's count of failures, if the recording added to that.
    Pin { own_failure: Option<i32> },
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum PinCheck {
    /// The user has none, or none was sent.
    #[default]
    Absent,
    Wrong,
    Right,
}

/// The default is a user in good standing who is not enrolled.
#[derive(Clone, Default)]
pub struct Candidate {
    pub is_unknown: bool,
    pub is_outside_group: bool,
    pub is_disabled: bool,
    pub has_damaged_template: bool,
    pub failures: Failures,
    pub pin_failures: Failures,
    pub pin: PinCheck,
    /// By [`matcher_for`].
    pub score: Option<Score>,
    /// The search for a replay is slow, so it is made only for a candidate who would otherwise be accepted.
    pub replay: Option<Detector>,
}

/// A `usize` is a place among the case's candidates.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Verdict {
    Accept(usize),
    /// The caller is told the same whatever the reason. It `counts` as a failure if the recording alone could have got in.
    AskForPin {
        reason: Reason,
        about: Option<usize>,
        counts: bool,
    },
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
    PinsOff,
    TooManyFailures { wait_s: u32 },
    GalleryTooLarge { largest: usize },
}

pub fn judge(case: &Case<'_>) -> Verdict {
    if let Some(bar) = bar_on_client(case.client, case.is_signed) {
        return Verdict::Bar(bar);
    }
    if !is_promised(comparison_far(case.client, Request::Verify, case.step), case.strictest_far) {
        return Verdict::Bar(Bar::RateNotPromised);
    }
    if case.step != Step::Recording && case.client.pin == PinUse::Off {
        return Verdict::Bar(Bar::PinsOff);
    }
    let verdict = match case.request {
        Request::Verify => verify(case),
        Request::Identify { failures, .. } => identify(case, failures),
    };
    if case.step == Step::Recording { or_ask_for_pin(verdict, case.client.pin) } else { verdict }
}

/// These hold whatever the recording is, so a login asks before it reads one too.
pub fn bar_on_client(client: &ClientSettings, is_signed: bool) -> Option<Bar> {
    if client.disabled {
        return Some(Bar::ClientDisabled);
    }
    (client.require_signed && !is_signed).then_some(Bar::NotSigned)
}

/// What scores the candidates. `None` if the sensor cannot promise the rate. Look-alikes are told apart by their
/// recordings, unless a PIN does it.
pub fn matcher_for<'a>(
    client: &ClientSettings,
    request: Request,
    step: Step,
    calibration: &Calibration,
    profile: &'a Profile,
) -> Option<Matcher<'a>> {
    let matcher =
        Matcher::new(calibration, profile, comparison_far(client, request, step))?.requiring(required_by(client));
    Some(if step == Step::Recording { matcher.keeping_look_alikes_apart() } else { matcher })
}

/// A door trusts nothing that was learnt in a weaker way than its own.
fn required_by(client: &ClientSettings) -> Assurance {
    let proof = match client.pin {
        PinUse::Off => Proof::Confirmation,
        PinUse::Fallback => Proof::Ecg,
        PinUse::Always => Proof::Pin,
    };
    Assurance { signed: client.require_signed, proof }
}

/// Of a recording that has been accepted. Without a PIN it is worth no more than the sittings that it may have passed by,
/// and at a loose rate no more than a client's word.
pub fn assurance_of(client: &ClientSettings, step: Step, is_signed: bool) -> Assurance {
    match step {
        Step::Pin { .. } => Assurance { signed: is_signed, proof: Proof::Pin },
        Step::Recording if client.verify_far <= DEFAULT_VERIFY_FAR => required_by(client),
        Step::Recording => Assurance { proof: Proof::Confirmation, ..required_by(client) },
    }
}

/// The false-accept rate of each comparison. With a PIN, the recording need only be plausible. In an identification
/// without one, a stranger meets every user of the gallery, so each gets a share of `identify_far`; and leaving the
/// claim out must never be an easier way in than making it.
fn comparison_far(client: &ClientSettings, request: Request, step: Step) -> f64 {
    match (step, request, client.identify_far) {
        (Step::Pin { .. }, ..) => client.pin_far,
        (_, Request::Identify { gallery_size, .. }, Some(far)) => {
            (far / gallery_size.max(1) as f64).min(client.verify_far)
        }
        _ => client.verify_far,
    }
}

/// An unknown, disabled or hidden user takes the same steps as a real one, and locks in the same way.
fn verify(case: &Case<'_>) -> Verdict {
    let [claimed] = case.candidates else { return Verdict::Refuse(Reason::UnknownUser, None) };
    lock_s(claimed, case.step).map_or_else(|| accept_or_object(case, 0), |wait_s| Verdict::Bar(Bar::Locked { wait_s }))
}

fn identify(case: &Case<'_>, failures: Failures) -> Verdict {
    let Some(identify_far) = case.client.identify_far else { return Verdict::Bar(Bar::IdentificationOff) };
    if failures.count >= case.client.identify_failures {
        return Verdict::Bar(Bar::TooManyFailures { wait_s: failures.wait_s.ceil().max(1.0) as u32 });
    }
    if case.step != Step::Recording {
        return identify_by_pin(case);
    }
    if !is_promised(comparison_far(case.client, case.request, case.step), case.strictest_far) {
        return Verdict::Bar(Bar::GalleryTooLarge { largest: largest_gallery(identify_far, case.strictest_far) });
    }
    let score = |at: usize| case.candidates.get(at)?.score;
    match (score(0), score(1)) {
        (None, _) => Verdict::Refuse(Reason::EmptyGallery, None),
        (Some(best), _) if !best.passes() => Verdict::Refuse(Reason::BelowThreshold, None),
        (Some(best), Some(next)) if best.value - next.value < IDENTIFY_MARGIN => {
            Verdict::Refuse(Reason::Ambiguous, None)
        }
        _ => accept_or_object(case, 0),
    }
}

fn identify_by_pin(case: &Case<'_>) -> Verdict {
    let nearest = case.candidates.iter().enumerate().take(NEAREST_FOR_A_PIN);
    let mut holders = nearest.filter(|(_, user)| user.pin == PinCheck::Right);
    match (holders.next(), holders.next()) {
        (None, _) => Verdict::Refuse(Reason::WrongPin, None),
        (_, Some((_, second))) if second.score.is_some_and(Score::passes) => Verdict::Refuse(Reason::SharedPin, None),
        (Some((at, _)), _) => accept_or_object(case, at),
    }
}

/// Accepts this candidate, or gives the first reason for which they may not get in.
fn accept_or_object(case: &Case<'_>, at: usize) -> Verdict {
    let (user, with_pin) = (&case.candidates[at], case.step != Step::Recording);
    let objections = [
        (user.is_unknown, Reason::UnknownUser),
        (user.is_outside_group, Reason::OutsideGroup),
        (user.is_disabled, Reason::Disabled),
        (lock_s(user, case.step).is_some(), Reason::Locked),
        (user.has_damaged_template, Reason::TemplateTampered),
        (user.score.is_none(), Reason::NotEnrolled),
        (with_pin && user.pin == PinCheck::Absent, Reason::NoPin),
        (with_pin && user.pin == PinCheck::Wrong, Reason::WrongPin),
        (
            !user.score.is_some_and(Score::passes),
            if with_pin { Reason::ImplausibleWithPin } else { Reason::BelowThreshold },
        ),
        (user.replay.is_some(), Reason::Replayed),
    ];
    objections
        .into_iter()
        .find(|(holds, _)| *holds)
        .map_or(Verdict::Accept(at), |(_, reason)| Verdict::Refuse(reason, Some(at)))
}

/// The seconds for which a user is locked, by failed recordings or by failed PINs. An attempt's PIN is still heard
/// under the lock that its own recording began, or an owner who had been refused four times could never use it.
fn lock_s(user: &Candidate, step: Step) -> Option<u32> {
    let is_own_lock = step == Step::Pin { own_failure: Some(user.failures.count) };
    lockout::wait_s(user.failures).filter(|_| !is_own_lock).max(lockout::wait_s(user.pin_failures))
}

/// What becomes of the verdict on a recording alone, at a client that uses PINs.
fn or_ask_for_pin(verdict: Verdict, pin: PinUse) -> Verdict {
    match (pin, verdict) {
        (PinUse::Off, _) | (PinUse::Fallback, Verdict::Refuse(Reason::Replayed, _)) => verdict,
        (_, Verdict::Refuse(reason, about)) => Verdict::AskForPin { reason, about, counts: pin == PinUse::Fallback },
        (_, Verdict::Bar(Bar::GalleryTooLarge { .. })) => {
            Verdict::AskForPin { reason: Reason::GalleryTooLarge, about: None, counts: false }
        }
        (PinUse::Always, Verdict::Accept(at)) => {
            Verdict::AskForPin { reason: Reason::PinAlways, about: Some(at), counts: false }
        }
        _ => verdict,
    }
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
        pin: PinUse::Off,
        pin_far: DEFAULT_PIN_FAR,
    }
}
