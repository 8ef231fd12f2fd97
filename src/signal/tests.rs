//! The front end and the gate, on simulated ECG and on things that are not ECG.

use std::f32::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Purpose, Stretch, analyse, inspect, math::dot};
use crate::{
    formats::{self, File, Recording, SampleRate},
    lab::{
        artefacts::{ARTEFACTS, Artefact, RATE_HZ, add_tall_t_waves, through_a_sensor},
        simulate::Person,
    },
};

/// A sample, from the time and a random number.
type Shape<'a> = &'a mut dyn FnMut(f32, f32) -> f32;

fn stretch(samples: Vec<f32>, hz: f64) -> Stretch {
    analyse(&Recording::new(samples, SampleRate::new(hz).unwrap()).unwrap()).stretch
}

#[test]
fn ordinary_damage_leaves_the_mean_beat_as_it_was() {
    let ecg = Person::new(1).record(0, 15.0, 500.0);
    let clean = stretch(ecg.clone(), 500.0).mean;
    let edited = |edit: fn(f32, f32) -> f32| {
        ecg.iter().enumerate().map(|(at, x)| edit(at as f32 / 500.0, *x)).collect::<Vec<_>>()
    };
    let cases = [
        ("inverted, with an offset", edited(|_, x| 4e5 - 300.0 * x)),
        ("in volts, times a billionth", edited(|_, x| x * 1e-12)),
        ("50 Hz", edited(|t, x| x + 2.0 * (TAU * 50.1 * t).sin())),
        ("60 Hz", edited(|t, x| x + 2.0 * (TAU * 60.0 * t).sin())),
        ("wander", edited(|t, x| x + (TAU * 0.2 * t).sin())),
        ("single holes", edited(|t, x| if ((t * 500.0).round() as u32).is_multiple_of(97) { f32::NAN } else { x })),
        ("a gap", edited(|t, x| if (5.0..8.0).contains(&t) { f32::NAN } else { x })),
        ("off the body for the first third", edited(|t, x| if t < 5.0 { 9.0 * (t * t * 9000.0).sin() } else { x })),
        ("a spike", edited(|t, x| if (6.0..6.01).contains(&t) { 40.0 } else { x })),
        ("minutes of flat line first", [vec![3.0; 90_000], ecg.clone()].concat()),
        (
            "minutes off the body first",
            [(0..90_000).map(|i| (f64::from(i).powi(2) * 0.61).sin() as f32).collect(), ecg.clone()].concat(),
        ),
    ];
    for (name, samples) in cases {
        let Stretch { mean, quality, .. } = stretch(samples, 500.0);
        let (mean, clean) = (&mean[40..200], &clean[40..200]);
        let likeness = dot(mean, clean) / (dot(mean, mean) * dot(clean, clean)).sqrt();
        assert!(quality.check(Purpose::Enrolment).is_ok() && likeness > 0.995, "{name}: {likeness}, {quality:?}");
    }
}

#[test]
fn what_is_not_a_live_heart_is_refused() {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let one_beat = Person::new(1).record(0, 3.0, 250.0)[300..510].to_vec();
    let two_seconds = Person::new(1).record(0, 2.5, 250.0);
    for trial in 0..40 {
        let (hz, hiss) = (rng.random_range(0.8..3.0), [0.0, 0.002, 0.03][trial % 3]);
        let mut walk = 0.0;
        let shapes: [(&str, Shape); 8] = [
            ("white noise", &mut |_, random| random),
            ("brown noise", &mut |_, random| {
                walk += random;
                walk
            }),
            ("hum", &mut |t, _| (TAU * 50.0 * t).sin()),
            ("a slow sine", &mut |t, _| (TAU * hz * t).sin()),
            ("a fast sine", &mut |t, _| (TAU * 8.0 * hz * t).sin()),
            ("a square wave", &mut |t, _| (TAU * hz * t).sin().signum()),
            ("a sawtooth", &mut |t, _| (hz * t).fract()),
            ("a looped beat", &mut |t, _| one_beat[(t * 250.0).round() as usize % one_beat.len()]),
        ];
        for (name, shape) in shapes {
            let samples = (0..3000)
                .map(|at| shape(at as f32 / 250.0, rng.random_range(-1.0..1.0)) + hiss * rng.random_range(-1.0..1.0))
                .collect();
            let quality = stretch(samples, 250.0).quality;
            assert!(quality.check(Purpose::Probe).is_err(), "{name}, trial {trial}: {quality:?}");
        }
    }
    assert!(stretch(two_seconds.repeat(6), 250.0).quality.check(Purpose::Probe).unwrap_err().advice.contains("repeat"));
}

/// A regression guard. The gate was trained on other draws of these kinds. A cluster of bumps is now and then a QRS complex with a T wave.
#[test]
fn artefacts_that_repeat_as_a_heart_does_are_refused() {
    let mut rng = ChaCha8Rng::seed_from_u64(u64::MAX);
    for kind in ARTEFACTS {
        let passes = |_: &u32| {
            let mut signal = kind.record(10.0, &mut rng);
            through_a_sensor(&mut signal, RATE_HZ, &[], &mut rng);
            stretch(signal, RATE_HZ.into()).quality.check(Purpose::Probe).is_ok()
        };
        let passed = (0..200).filter(passes).count();
        println!("{kind:?}: {passed} of 200 pass");
        assert!(passed <= if kind == Artefact::Cluster { 50 } else { 20 }, "{kind:?}: {passed} of 200 pass");
    }
}

/// A regression guard.
#[test]
fn a_tall_t_wave_is_not_taken_for_a_beat() {
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let is_right = |person: &u64| {
        let (mut ecg, beats_s) = Person::new(*person).record_with_beats(0, 12.0, RATE_HZ.into());
        let plain = analyse(&Recording::new(ecg.clone(), SampleRate::new(RATE_HZ.into()).unwrap()).unwrap());
        let height = plain.stretch.mean.iter().fold(0.0, |peak: f32, x| peak.max(*x)) * plain.trace.scale as f32;
        add_tall_t_waves(&mut ecg, RATE_HZ, &beats_s.iter().map(|s| *s as f32).collect::<Vec<_>>(), height, &mut rng);
        let beats = stretch(ecg, RATE_HZ.into()).beats;
        let is_on_a_qrs = |at: f64| beats_s.iter().any(|beat_s| (at / super::RATE_HZ - beat_s).abs() < 0.08);
        beats.iter().filter(|beat| beat.kept()).all(|beat| is_on_a_qrs(beat.position))
            && beats.len() + 3 >= beats_s.len()
    };
    let right = (0..100).filter(is_right).count();
    assert!(right >= 90, "{right} of 100");
}

#[test]
fn a_short_recording_is_told_how_many_beats_it_lacks() {
    let (ecg, beats_s) = Person::new(1).record_with_beats(0, 10.0, 250.0);
    let with_beats = |count: usize| {
        stretch(ecg[((beats_s[2] - 0.4) * 250.0) as usize..((beats_s[1 + count] + 0.5) * 250.0) as usize].into(), 250.0)
            .quality
    };
    assert!(with_beats(4).check(Purpose::Probe).unwrap_err().advice.contains("4 of 5 beats"));
    assert!(with_beats(5).check(Purpose::Probe).is_ok());
    assert!(with_beats(5).check(Purpose::Enrolment).unwrap_err().advice.contains("5 of 6 beats"));
}

#[test]
fn of_unlabelled_channels_the_one_with_heartbeats_is_used_and_two_are_ambiguous() {
    let [one, two] = [1, 2].map(|person| Person::new(person).record(0, 10.0, 250.0));
    let choose = |first: &dyn Fn(usize) -> f32| {
        let text: String = (0..2500).map(|at| format!("{:.3};{}\n", first(at), two[at])).collect();
        inspect(
            formats::read(&[File { name: "", bytes: format!("A0;A1\n{text}").as_bytes() }]).unwrap(),
            formats::LeadSet::One,
            Some(250.0),
            None,
        )
    };
    assert_eq!(choose(&|at| (at as f32 * 0.01).sin()).unwrap().leads[0].recording.samples(), two);
    assert!(choose(&|at| one[at]).err().unwrap().to_string().contains(r#"0 "A0", 1 "A1""#));
}
