use super::{Bar::*, Reason::*, Verdict::*, *};

const LOCKED: Failures = Failures { count: 5, faded: 0, wait_s: 29.5 };

fn scoring(value: f32) -> Candidate {
    Candidate { score: Some(Score { value, threshold: 0.8 }), ..Candidate::default() }
}

fn among(gallery_size: usize, count: i32) -> Request {
    Request::Identify { gallery_size, failures: Failures { count, faded: 0, wait_s: 7.0 } }
}

fn verdict(change: fn(&mut ClientSettings), request: Request, candidates: &[Candidate]) -> Verdict {
    let mut client = default_settings("door");
    change(&mut client);
    judge(&Case { client: &client, request, is_signed: false, strictest_far: 1e-4, candidates })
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
    assert_eq!(verdict(|_| (), among(101, 0), owner), Bar(GalleryTooLarge { largest: 100 }));
}

#[test]
fn identification_is_never_looser_than_verification_and_admits_neither_of_two_alike() {
    assert_eq!([1, 1000].map(|size| comparison_far(&default_settings(""), among(size, 0))), [0.001, 0.00001]);
    assert_eq!(verdict(|_| (), among(2, 0), &[scoring(0.9), scoring(0.895)]), Refuse(Ambiguous, None));
    assert_eq!(verdict(|_| (), among(2, 0), &[scoring(0.9), scoring(0.88)]), Accept(0));
}
