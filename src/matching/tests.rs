//! Made-up vectors. What only real hearts can show is in `lab/real_rates.rs`.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use uuid::Uuid;

use super::{learn::MOST_LEARNT, profile::LARGEST_SCALE, *};
use crate::{
    model::{Calibration, Vector},
    signal::math::normalise,
};

const PLAIN: Acquisition = Acquisition { rate_hz: 250.0, level: 0.0, noise: 0.001, heart_rate: 70.0 };

fn features(mut direction: Vec<f32>, acquisition: Acquisition) -> Features {
    normalise(&mut direction);
    direction.push(1.0);
    Features::from_iter([LeadFeatures::new(&Vector::new(direction), Some(acquisition))])
}

fn acquired(features: &Features, acquisition: Acquisition) -> Features {
    features.leads.iter().map(|lead| LeadFeatures { acquisition: Some(acquisition), ..lead.clone() }).collect()
}

fn joined(first: &Features, second: &Features) -> Features {
    first.leads.iter().chain(&second.leads).cloned().collect()
}

fn at(degrees: f32) -> Features {
    features(vec![degrees.to_radians().cos(), degrees.to_radians().sin()], PLAIN)
}

fn degrees(features: &Features) -> f32 {
    (1.0 - features.distance(&at(0.0))).acos().to_degrees()
}

/// The larger `shared` is, the more alike they all look.
fn people(count: usize, shared: f32, acquisition: Acquisition, seed: u64) -> Vec<Features> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut value = |at| rng.sample::<f32, _>(StandardNormal) + if at == 0 { shared } else { 0.0 };
    (0..count).map(|_| features((0..12).map(&mut value).collect(), acquisition)).collect()
}

fn template(features: &Features) -> Template {
    Template::enrol([(0, features)]).unwrap()
}

fn fit(people: &[Features]) -> Profile {
    let one = |(number, person)| {
        EnrolledSitting::all_of(number, &format!("u{number}"), &template(person)).collect::<Vec<_>>()
    };
    Profile::fit((0..).zip(people).flat_map(one).collect())
}

fn matcher(profile: &Profile) -> Matcher<'_> {
    Matcher::new(&Calibration::flat(0.9), profile, DEFAULT_VERIFY_FAR).unwrap()
}

fn false_accepts(matcher: &Matcher<'_>, users: &[Features], strangers: &[Features]) -> f64 {
    let passes = |user| strangers.iter().filter(|stranger| matcher.passes(&template(user), stranger)).count();
    users.iter().map(passes).sum::<usize>() as f64 / (users.len() * strangers.len()) as f64
}

#[test]
fn four_people_keep_the_models_own_score_and_threshold() {
    let users = people(5, 0.0, PLAIN, 0);
    let few = fit(&users[..4]);
    assert!(!few.is_measured() && fit(&users).is_measured());
    assert_eq!(matcher(&few).threshold, 0.9);
    let encoders = users[0].leads[0].vector().score(&users[4].leads[0].vector());
    assert!((matcher(&few).score(&template(&users[0]), &users[4]) - encoders).abs() < 1e-3);
}

#[test]
fn a_sensor_on_which_strangers_look_alike_keeps_its_rate() {
    let (users, strangers) = (people(40, 7.0, PLAIN, 1), people(500, 7.0, PLAIN, 2));
    assert!(false_accepts(&matcher(&Profile::default()), &users, &strangers) > 0.05);
    assert!(false_accepts(&matcher(&fit(&users)), &users, &strangers) <= 0.001);
}

#[test]
fn no_enrolments_loosen_the_threshold_past_its_bound() {
    let mut users = people(200, 0.0, PLAIN, 3);
    users.iter_mut().for_each(|user| user.leads[0].crowding = 1000.0);
    let profile = fit(&users);
    assert_eq!(profile.own[0].scale, LARGEST_SCALE);
    assert!(matcher(&profile).threshold >= 0.60);
}

#[test]
fn a_person_enrolled_twice_is_named_and_counts_once() {
    let mut users = people(8, 0.0, PLAIN, 4);
    let once = fit(&users);
    users.push(users[2].clone());
    let twice = fit(&users);
    assert_eq!((twice.own, twice.enrolled_twice), (once.own, vec![["u2".to_owned(), "u8".to_owned()]]));
    assert!(!fit(&vec![users[0].clone(); 30]).is_measured());
}

#[test]
fn another_device_under_the_same_name_is_measured_apart_or_not_at_all() {
    let hosts = people(100, 0.0, PLAIN, 5);
    for other in [Acquisition { rate_hz: 130.0, ..PLAIN }, Acquisition { level: 5.0, ..PLAIN }] {
        let (guests, strangers) = (people(10, 5.0, other, 6), people(1000, 5.0, other, 7));
        let mixed = fit(&[&hosts[..], &guests].concat());
        assert_eq!((mixed.own.len(), mixed.sample_rates.len() > 1 || mixed.mixes_gains), (2, true));
        assert!(false_accepts(&matcher(&mixed), &guests, &strangers) <= 0.001);

        let few = fit(&[&hosts[..], &guests[..3]].concat());
        let rates =
            [&few, &Profile::default()].map(|profile| false_accepts(&matcher(profile), &guests[..3], &strangers));
        assert!(!few.covers(&other) && rates[0] == rates[1] && rates[0] > 0.0, "{rates:?}");
    }
}

#[test]
fn a_change_of_units_neither_locks_an_owner_out_nor_lets_strangers_in() {
    let (users, in_microvolts) = (people(40, 2.0, PLAIN, 8), Acquisition { level: 6.9, ..PLAIN });
    let profile = fit(&users);
    let (matcher, owner) = (matcher(&profile), acquired(&users[0], in_microvolts));
    assert!(
        matcher.passes(&template(&users[0]), &owner) && matcher.suggests_a_change_of_gain(&template(&users[0]), &owner)
    );
    assert!(!matcher.suggests_a_change_of_gain(&template(&users[0]), &users[0]));
    assert!(false_accepts(&matcher, &users, &people(500, 2.0, in_microvolts, 9)) <= 0.001);
}

#[test]
fn a_probe_of_another_size_or_with_more_noise_scores_lower() {
    let users = people(20, 2.0, PLAIN, 10);
    let profile = fit(&users);
    let score = |acquisition| matcher(&profile).score(&template(&users[0]), &acquired(&users[1], acquisition));
    assert!(
        score(Acquisition { level: 0.3, ..PLAIN }) < score(PLAIN)
            && score(Acquisition { noise: 0.01, ..PLAIN }) < score(PLAIN)
    );
}

#[test]
fn identification_covers_a_thousand_once_measured() {
    let (calibration, profile) = (Calibration::flat(0.9), fit(&people(150, 0.0, PLAIN, 11)));
    assert_eq!(
        [&profile, &Profile::default()].map(|profile| largest_gallery(0.01, profile.strictest_far(&calibration))),
        [1000, 100]
    );
    let threshold = |members: u32| Some(Matcher::new(&calibration, &profile, 0.01 / f64::from(members))?.threshold);
    assert!(threshold(1000) > threshold(100) && threshold(1001).is_none());
}

#[test]
fn no_run_of_probes_can_walk_a_template_away_from_its_enrolment() {
    let (calibration, profile) = (Calibration::flat(0.5), Profile::default());
    let (mut adapted, mut taught) = (template(&at(0.0)), template(&at(0.0)));
    for step in 1..180 {
        let probe = at(step as f32);
        adapted = adapted.adapted(&probe, Assurance::default(), step, &calibration, &profile).unwrap_or(adapted);
        taught = taught
            .learn(Uuid::now_v7(), &probe, Assurance::default(), &calibration, &profile)
            .map_or(taught, |lesson| lesson.template);
    }
    assert!((10.0..=30.0).contains(&degrees(adapted.mean())));
    assert!(adapted.adapted(&at(65.0), Assurance::default(), 500, &calibration, &profile).is_none());
    assert!(taught.sittings().count() > 1 && taught.sittings().all(|sitting| degrees(sitting) <= 60.1));
}

#[test]
fn the_learnt_sittings_are_bounded_and_never_displace_an_enrolled_one() {
    let profile = fit(&people(40, 0.0, PLAIN, 12));
    let days = people(1000, 6.0, PLAIN, 13);
    let (mut taught, mut displaced) = (template(&days[0]), 0);
    for day in &days[1..] {
        if let Some(lesson) = taught.learn(Uuid::now_v7(), day, Assurance::default(), &Calibration::flat(0.9), &profile)
        {
            displaced += usize::from(lesson.displaced.is_some());
            taught = lesson.template;
        }
    }
    assert!(displaced > 0 && taught.sittings().count() == 1 + MOST_LEARNT);
    assert_eq!(taught.enrolled(), template(&days[0]).enrolled());
    assert_eq!(EnrolledSitting::all_of(0, "", &taught).count(), 1);
}

#[test]
fn a_template_moves_once_a_day_and_survives_storage() {
    let (calibration, profile) = (Calibration::flat(0.5), Profile::default());
    let moved = template(&at(0.0)).adapted(&at(30.0), Assurance::default(), 7, &calibration, &profile).unwrap();
    let stored = UserTemplates::from_bytes(&UserTemplates([(DEFAULT_SENSOR.into(), moved.clone())].into()).to_bytes());
    let stored = &stored.unwrap().0[DEFAULT_SENSOR];
    assert!(stored.mean().distance(moved.mean()) < 1e-4 && !stored.is_outdated());
    assert_eq!(
        [7, 8].map(|day| stored.adapted(&at(30.0), Assurance::default(), day, &calibration, &profile).is_some()),
        [false, true]
    );
}

#[test]
fn release_2_s_form_of_a_template_is_still_read_and_its_enrolled_sittings_still_written_first() {
    let acquisition = "0000803f0100007a43000000006f12833a";
    let enrolled = format!("010173010002feff0300{acquisition}");
    let old = format!("{enrolled}0110{:032x}0200feff03{acquisition}00", 1);
    let bytes: Vec<u8> =
        (0..old.len()).step_by(2).map(|at| u8::from_str_radix(&old[at..at + 2], 16).unwrap()).collect();
    let read = UserTemplates::from_bytes(&bytes).unwrap();
    assert!(read.0["s"].is_outdated() && (degrees(read.0["s"].mean()) - 45.0).abs() < 0.1);
    let written: String = read.to_bytes().iter().map(|byte| format!("{byte:02x}")).collect();
    assert!(written.starts_with(&format!("{enrolled}0000")));
}

#[test]
fn one_day_s_recordings_stay_apart_if_their_heart_rates_or_their_shapes_clearly_differ() {
    let at_pulse = |heart_rate| acquired(&at(0.0), Acquisition { heart_rate, ..PLAIN });
    let sittings = |other: Features| Template::enrol([(1, &at(0.0)), (1, &other)]).unwrap().enrolled().len();
    assert_eq!([at_pulse(80.0), at_pulse(90.0), at(30.0), at(50.0)].map(sittings), [1, 2, 1, 2]);
    assert_eq!([80.0, 90.0].map(|pulse| template(&at(0.0)).differs_in_pulse_from(&at_pulse(pulse))), [false, true]);
}

#[test]
fn each_day_counts_alike() {
    let template = Template::enrol([(1, &at(0.0)), (1, &at(0.0)), (1, &at(0.0)), (2, &at(40.0))]).unwrap();
    assert!((degrees(template.mean()) - 20.0).abs() < 0.1);
}

#[test]
fn a_gallery_that_is_shared_among_threads_ranks_as_a_plain_sort_does() {
    let (users, profile, mut gallery) = (people(30_000, 0.0, PLAIN, 1), Profile::default(), Gallery::default());
    for (number, user) in (0..).zip(&users) {
        let templates = UserTemplates([(DEFAULT_SENSOR.into(), template(user))].into());
        let (id, disabled) = (number.to_string(), number % 3 == 0);
        gallery.apply(GalleryChange {
            revision: number,
            number,
            id,
            groups: Vec::new(),
            disabled,
            validity: Default::default(),
            templates,
        });
    }
    let (matcher, probe) = (matcher(&profile), &users[29_999]);
    let mut wanted: Vec<(usize, f32)> =
        users.iter().map(|user| matcher.score(&template(user), probe)).enumerate().collect();
    wanted.retain(|(number, _)| number % 3 != 0);
    wanted.sort_by(|a, b| b.1.total_cmp(&a.1));
    let ranked = gallery.sensor(DEFAULT_SENSOR).rank(&matcher, probe, None, 10);
    assert_eq!(Vec::from_iter(ranked.iter().map(|best| (best.member.id.parse().unwrap(), best.score))), wanted[..10]);
}

#[test]
fn look_alikes_are_kept_apart_and_the_rest_of_the_site_does_not_pay() {
    let mut users = people(6, 0.0, PLAIN, 14);
    let toward =
        |share: f32| Features::blend([(1.0 - share, &users[0]), (share, &people(1, 0.0, PLAIN, 15)[0])].into_iter());
    let double =
        (1..50).map(|step| toward(step as f32 / 100.0)).find(|other| other.distance(&users[0]) > 0.08).unwrap();
    let before = fit(&users);
    users.push(double);
    let after = fit(&users);
    assert_eq!(
        (before.look_alikes.len(), after.enrolled_twice.len(), &after.look_alikes[0].users),
        (0, 0, &["u0", "u6"].map(String::from))
    );
    assert!(after.own[0].scale > 0.93 * before.own[0].scale, "{before:?} {after:?}");

    let passes = |matcher: &Matcher<'_>| [0, 6].map(|probe| matcher.passes(&template(&users[0]), &users[probe]));
    assert_eq!(
        [passes(&matcher(&after)), passes(&matcher(&after).keeping_look_alikes_apart())],
        [[true, true], [true, false]]
    );
}

#[test]
fn two_leads_are_as_far_as_the_geometric_mean_and_one_of_them_alone_never_passes() {
    let (near, far) = (at(0.0).distance(&at(20.0)), at(0.0).distance(&at(80.0)));
    let fused = joined(&at(0.0), &at(0.0)).distance(&joined(&at(20.0), &at(80.0)));
    assert!((fused - (near * far).sqrt()).abs() < 1e-5);

    let [first, second] = [1, 2].map(|seed| people(10, 0.0, PLAIN, seed));
    let users: Vec<Features> = first.iter().zip(&second).map(|(first, second)| joined(first, second)).collect();
    for profile in [Profile::default(), fit(&users), fit(&first)] {
        assert_eq!(matcher(&profile).score(&template(&users[0]), &first[0]), -1.0);
        assert_eq!(matcher(&profile).score(&template(&first[0]), &users[0]), -1.0);
    }
    assert!(matcher(&fit(&users)).passes(&template(&users[0]), &users[0]));
}

#[test]
fn what_is_weakly_assured_neither_counts_at_a_strong_door_nor_displaces_what_does() {
    let (calibration, profile, enrolled) = (Calibration::flat(0.9), Profile::default(), template(&at(0.0)));
    let (weak, strong) =
        (Assurance { signed: false, proof: Proof::Pin }, Assurance { signed: true, proof: Proof::Ecg });
    let score = |template: &Template| matcher(&profile).requiring(strong).score(template, &at(40.0));
    let learn =
        |template: &Template, assurance| template.learn(Uuid::now_v7(), &at(24.0), assurance, &calibration, &profile);
    let adapt =
        |template: &Template, assurance, day| template.adapted(&at(20.0), assurance, day, &calibration, &profile);
    for (assurance, counts) in [(weak, false), (strong, true)] {
        assert_eq!(score(&learn(&enrolled, assurance).unwrap().template) > score(&enrolled), counts);
        assert_eq!(score(&adapt(&enrolled, assurance, 1).unwrap()) > score(&enrolled), counts);
    }
    assert!(adapt(&adapt(&enrolled, strong, 1).unwrap(), weak, 2).is_none());
    let sitting = |_| LearntSitting { id: Uuid::now_v7(), features: at(-5.0), assurance: strong };
    let full = enrolled.with_learnt((0..MOST_LEARNT).map(sitting).collect());
    assert!(learn(&full, weak).is_none() && learn(&full, strong).is_some());
}
