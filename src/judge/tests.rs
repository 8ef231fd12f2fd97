use super::{Bar::*, Reason::*, Verdict::*, *};

const LOCKED: Failures = Failures { count: 5, faded: 0, wait_s: 29.5 };

fn scoring(value: f32) -> Candidate {
    Candidate { score: Some(Score { value, threshold: 0.8 }), ..Candidate::default() }
}

fn among(gallery_size: usize, count: i32) -> Request {
    Request::Identify { gallery_size, failures: Failures { count, faded: 0, wait_s: 7.0 } }
}

fn verdict(change: fn(&mut ClientSettings), request: Request, candidates: &[Candidate]) -> Verdict {
    verdict_at(Step::Recording, change, request, candidates)
}

fn with_pin(pin: PinCheck, value: f32) -> Candidate {
    Candidate { pin, ..scoring(value) }
}

fn after_a_pin(request: Request, candidates: &[Candidate]) -> Verdict {
    verdict_at(Step::Pin { own_failure: Some(5) }, |client| client.pin = PinUse::Fallback, request, candidates)
}

fn verdict_at(step: Step, change: fn(&mut ClientSettings), request: Request, candidates: &[Candidate]) -> Verdict {
    let mut client = default_settings("door");
    change(&mut client);
    judge(&Case { client: &client, request, step, is_signed: false, strictest_far: 1e-4, candidates })
}

#[test]
fn each_objection_alone_keeps_out_a_user_who_matches_whether_claimed_or_found() {
    for (user, expected) in [
        (scoring(0.8), Accept(0)),
        (Candidate { is_unknown: true, ..scoring(0.9) }, Refuse(UnknownUser, Some(0))),
        (Candidate { is_outside_group: true, ..scoring(0.9) }, Refuse(OutsideGroup, Some(0))),
        (Candidate { is_disabled: true, ..scoring(0.9) }, Refuse(Disabled, Some(0))),
        (Candidate { has_damaged_template: true, ..scoring(0.9) }, Refuse(TemplateTampered, Some(0))),
        (Candidate { replay: Some(Detector::Rhythm), ..scoring(0.9) }, Refuse(Replayed, Some(0))),
    ] {
        let users = [user];
        assert_eq!([Request::Verify, among(1, 0)].map(|request| verdict(|_| (), request, &users)), [expected; 2]);
    }
}

#[test]
fn a_low_or_missing_score_is_refused_and_only_a_claim_hears_of_a_lock() {
    for (user, claimed, found) in [
        (scoring(0.79), Refuse(BelowThreshold, Some(0)), Refuse(BelowThreshold, None)),
        (scoring(f32::NAN), Refuse(BelowThreshold, Some(0)), Refuse(BelowThreshold, None)),
        (Candidate::default(), Refuse(NotEnrolled, Some(0)), Refuse(EmptyGallery, None)),
        (
            Candidate { failures: LOCKED, ..scoring(0.9) },
            Bar(super::Bar::Locked { wait_s: 30 }),
            Refuse(Reason::Locked, Some(0)),
        ),
    ] {
        let users = [user];
        assert_eq!([Request::Verify, among(1, 0)].map(|request| verdict(|_| (), request, &users)), [claimed, found]);
    }
}

#[test]
fn a_client_s_settings_can_bar_a_perfect_match() {
    let owner = &[scoring(1.0)];
    assert_eq!(verdict(|client| client.disabled = true, Request::Verify, owner), Bar(ClientDisabled));
    assert_eq!(verdict(|client| client.require_signed = true, Request::Verify, owner), Bar(NotSigned));
    assert_eq!(verdict(|client| client.verify_far = 1e-5, Request::Verify, owner), Bar(RateNotPromised));
    assert_eq!(verdict(|client| client.identify_far = None, among(1, 0), owner), Bar(IdentificationOff));
    assert_eq!(verdict(|_| (), among(100, 19), owner), Accept(0));
    assert_eq!(verdict(|_| (), among(100, 20), owner), Bar(TooManyFailures { wait_s: 7 }));
    assert_eq!(verdict(|_| (), among(101, 0), owner), Bar(super::Bar::GalleryTooLarge { largest: 100 }));
}

#[test]
fn identification_is_never_looser_than_verification_and_admits_neither_of_two_alike() {
    assert_eq!(
        [1, 1000].map(|size| comparison_far(&default_settings(""), among(size, 0), Step::Recording)),
        [0.001, 0.00001]
    );
    assert_eq!(verdict(|_| (), among(2, 0), &[scoring(0.9), scoring(0.895)]), Refuse(Ambiguous, None));
    assert_eq!(verdict(|_| (), among(2, 0), &[scoring(0.9), scoring(0.88)]), Accept(0));
}

#[test]
fn a_pin_is_asked_for_in_the_place_of_a_refusal_and_under_always_of_a_token_too() {
    let ask = |reason, about, counts| AskForPin { reason, about, counts };
    let replayed = Candidate { replay: Some(Detector::Rhythm), ..scoring(0.9) };
    for (request, user, fallback, always) in [
        (Request::Verify, scoring(0.9), Accept(0), ask(PinAlways, Some(0), false)),
        (Request::Verify, scoring(0.1), ask(BelowThreshold, Some(0), true), ask(BelowThreshold, Some(0), false)),
        (Request::Verify, replayed, Refuse(Replayed, Some(0)), ask(Replayed, Some(0), false)),
        (
            among(101, 0),
            scoring(1.0),
            ask(Reason::GalleryTooLarge, None, false),
            ask(Reason::GalleryTooLarge, None, false),
        ),
        (among(1, 20), scoring(1.0), Bar(TooManyFailures { wait_s: 7 }), Bar(TooManyFailures { wait_s: 7 })),
    ] {
        let users = &[user];
        assert_eq!(verdict(|client| client.pin = PinUse::Fallback, request, users), fallback);
        assert_eq!(verdict(|client| client.pin = PinUse::Always, request, users), always);
    }
}

#[test]
fn a_pin_gets_in_only_when_it_is_right_and_the_recording_plausible() {
    let (owner, locked) = (|| with_pin(PinCheck::Right, 0.8), Bar(super::Bar::Locked { wait_s: 30 }));
    for (user, expected) in [
        (owner(), Accept(0)),
        (with_pin(PinCheck::Right, 0.79), Refuse(ImplausibleWithPin, Some(0))),
        (with_pin(PinCheck::Wrong, 1.0), Refuse(WrongPin, Some(0))),
        (with_pin(PinCheck::Absent, 1.0), Refuse(NoPin, Some(0))),
        (Candidate { is_disabled: true, ..owner() }, Refuse(Disabled, Some(0))),
        (Candidate { replay: Some(Detector::Rebuilt), ..owner() }, Refuse(Replayed, Some(0))),
        (Candidate { failures: LOCKED, ..owner() }, Accept(0)),
        (Candidate { failures: Failures { count: 6, ..LOCKED }, ..owner() }, locked),
        (Candidate { pin_failures: LOCKED, ..owner() }, locked),
    ] {
        assert_eq!(after_a_pin(Request::Verify, &[user]), expected);
    }
    assert_eq!(verdict_at(Step::Pin { own_failure: None }, |_| (), Request::Verify, &[owner()]), Bar(PinsOff));
    assert_eq!(verdict(|_| (), Request::Verify, &[Candidate { pin_failures: LOCKED, ..scoring(1.0) }]), locked);
}

#[test]
fn with_no_claim_a_pin_chooses_one_of_the_ten_nearest_plausible_users_in_a_gallery_of_any_size() {
    let (right, wrong) = (|value| with_pin(PinCheck::Right, value), with_pin(PinCheck::Wrong, 0.99));
    let behind = |nearer: usize, user| [vec![wrong.clone(); nearer], vec![user]].concat();
    for (users, expected) in [
        (behind(9, right(0.8)), Accept(9)),
        (behind(10, right(0.8)), Refuse(WrongPin, None)),
        (behind(1, right(0.7)), Refuse(ImplausibleWithPin, Some(1))),
        (vec![right(0.95), right(0.8)], Refuse(SharedPin, None)),
        (vec![right(0.95), right(0.7)], Accept(0)),
    ] {
        assert_eq!(after_a_pin(among(50_000, 0), &users), expected);
    }
}
