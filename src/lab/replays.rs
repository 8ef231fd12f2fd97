//! How many edited copies the replay check catches, and how many fresh recordings it takes for copies.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::{
    edits::Edit::{self, *},
    manifest::Entry,
    real_data::test_split,
    simulate::Person,
};
use crate::{
    formats::{Recording, SampleRate},
    signal::{
        Analysis, Leads, Purpose, analyse,
        fingerprint::{Fingerprint, History, ReplayQuery},
    },
};

fn usable(samples: Vec<f32>, hz: f64) -> Option<Analysis> {
    Some(analyse(&Recording::new(samples, SampleRate::new(hz).unwrap()).unwrap()))
        .filter(|analysis| analysis.stretch.quality.check(Purpose::Probe).is_ok())
}

fn stored(analysis: &Analysis) -> Vec<u8> {
    Fingerprint::leads_to_bytes(&[Fingerprint::of_whole(analysis)])
}

fn history<'a>(fingerprints: impl IntoIterator<Item = &'a Vec<u8>>) -> History {
    let mut history = History::default();
    fingerprints.into_iter().for_each(|bytes| history.add(bytes));
    history
}

fn simulated(takes: std::ops::Range<u64>) -> Vec<Analysis> {
    takes.into_par_iter().filter_map(|take| usable(Person::new(1).record(take, 10.0, 250.0), 250.0)).collect()
}

#[test]
fn the_oldest_of_a_thousand_recordings_are_not_forgotten_and_fresh_ones_pass() {
    let mut past: Vec<Vec<u8>> = simulated(0..1000).iter().map(stored).collect();
    // As release 1 stored them.
    past[..10].iter_mut().for_each(|bytes| bytes.truncate(bytes.len() - 1));
    let history = history(&past);
    for take in 0..20 {
        let samples = Person::new(1).record(take, 10.0, 250.0);
        for hz in [220.0, 250.0, 285.0] {
            assert!(
                history.find_replay(&ReplayQuery::new(&usable(samples.clone(), hz).unwrap())).is_some(),
                "take {take} at {hz} Hz"
            );
        }
    }
    assert_eq!(
        simulated(1000..1200).iter().filter(|fresh| history.find_replay(&ReplayQuery::new(fresh)).is_some()).count(),
        0
    );
}

/// A regression guard. Each original lies among the fingerprints of all the others, so that it must also be found.
#[test]
#[ignore = "needs the real data sets"]
fn edited_copies_are_caught() {
    let least_percent: [(Edit, usize); 12] = [
        (InvertedAndScaled, 99),
        (CroppedTo8Seconds, 99),
        (NoisedAt20Db, 99),
        (ResampledTo130Hz, 99),
        (RetimedByUpTo5Percent, 99),
        (AllOfThose, 99),
        (Shuffled, 95),
        (Respaced, 94),
        (RateStated14PercentHigh, 95),
        (RateStated13PercentLow, 95),
        (ShuffledAndStated10PercentHigh, 95),
        (Rebuilt, 60),
    ];
    let originals: Vec<_> = [test_split("heartprint"), test_split("ecgiddb")]
        .concat()
        .iter()
        .map(|entry| entry.inspect().unwrap().leads)
        .collect();
    let past: Vec<Vec<u8>> = originals.iter().map(|original| stored(&original[0].analysis)).collect();
    let all = history(&past);
    let falls_short = |(edit, least): &&(Edit, usize)| {
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let is_caught = |(original, own): (&Leads, &Vec<u8>)| {
            let (samples, hz) = edit.apply(&original[0], &mut rng);
            let copy = ReplayQuery::new(&usable(samples, hz)?);
            // A rebuilt copy is judged by what is usual for its own user.
            Some(if *edit == Rebuilt {
                history([own]).find_replay(&copy).is_some()
            } else {
                all.find_replay(&copy).is_some()
            })
        };
        let copies: Vec<bool> = originals.iter().zip(&past).filter_map(is_caught).collect();
        let caught = copies.iter().filter(|caught| **caught).count();
        println!("{edit:?}: {caught} of {} copies caught", copies.len());
        copies.len() < 600 || 100 * caught < least * copies.len()
    };
    assert_eq!(least_percent.iter().filter(falls_short).collect::<Vec<_>>(), [] as [&(Edit, usize); 0]);
}

/// No data set has a thousand logins of one person, so half an hour of one heart is cut into 180 of them.
/// That is harder than real logins, which differ in rate, posture and noise.
#[test]
#[ignore = "needs the real data sets"]
fn fresh_recordings_are_not_taken_for_copies() {
    let of_one_heart = |entry: &Entry| {
        let recording = entry.recording().unwrap();
        let hz = recording.rate().hz();
        let logins: Vec<Analysis> =
            recording.samples().chunks_exact((10.0 * hz) as usize).filter_map(|part| usable(part.into(), hz)).collect();
        let past: Vec<Vec<u8>> = logins.iter().map(stored).collect();
        let is_flagged = |at: &usize| {
            history(past[at + 1..].iter().chain(&past[..*at])).find_replay(&ReplayQuery::new(&logins[*at])).is_some()
        };
        [(0..logins.len()).filter(is_flagged).count(), logins.len(), logins.len() * logins.len().saturating_sub(1)]
    };
    let sums = |set: &str| {
        let hearts: Vec<[usize; 3]> = test_split(set).par_iter().map(of_one_heart).collect();
        let [flagged, logins, pairs] = [0, 1, 2].map(|at| hearts.iter().map(|heart| heart[at]).sum::<usize>());
        println!("{set}: {flagged} of {logins} fresh recordings were taken for copies, in {pairs} pairs");
        (flagged, pairs)
    };
    // A regression guard. Hearts with ectopic beats repeat themselves more.
    let (flagged, pairs) = sums("mitdb");
    assert!(pairs > 1_000_000 && flagged <= 50);
    // One pair in a million is 0.1% of the logins of a user with a thousand past ones. These pairs are too few
    // to show that rate, and can only refute it: it would give three flags or more in one sample of fifty.
    let (flagged, pairs) = sums("nsrdb");
    assert!(pairs > 500_000 && flagged < 3);
}

#[test]
fn each_lead_of_a_stored_recording_is_found_by_itself() {
    let [first, second, fresh] = simulated(0..3).try_into().ok().unwrap();
    let history = history([&Fingerprint::leads_to_bytes(&[&first, &second].map(Fingerprint::of_whole))]);
    let found = [first, second, fresh].map(|lead| history.find_replay(&ReplayQuery::new(&lead)).is_some());
    assert_eq!(found, [true, true, false]);
}
