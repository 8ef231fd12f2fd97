//! Identification with strangers about. Half the people are enrolled and the others try every
//! recording they have; then the halves change places.

use serde::Serialize;

use super::{
    Estimate,
    protocol::{Trial, ranked},
    share,
};
use crate::{
    lab::corpus::Encoded,
    matching::{DEFAULT_IDENTIFY_FAR, choose},
    model::{Calibration, Vector},
};

#[derive(Serialize)]
pub struct Figures {
    pub(super) gallery: usize,
    /// Null if the server would answer `gallery_too_large`.
    pub threshold: Option<f32>,
    pub(super) attempts: usize,
    pub(super) failures_to_acquire: usize,
    pub strangers_identified: Estimate,
    /// Of the enrolled people's probes from later days.
    pub(super) owners_identified: Estimate,
    pub(super) owners_taken_for_another: Estimate,
}

pub fn measure(people: &[Vec<Encoded<'_>>], cross_day: &Trial<'_>, calibration: &Calibration) -> Figures {
    let halves =
        [0, 1].map(|half| cross_day.gallery().into_iter().filter(|(person, _)| person % 2 == half).collect::<Vec<_>>());
    let gallery = halves[0].len().max(halves[1].len());
    let threshold = calibration.gallery_threshold(DEFAULT_IDENTIFY_FAR, gallery);
    // The outer `None` is an attempt that gets no verdict.
    let identify = |half: usize, vector: &Option<Vector>| {
        let ranked = ranked(&halves[half], vector.as_ref()?);
        let scores: Vec<f32> = ranked.iter().map(|(_, score)| *score).collect();
        Some(choose(&scores, threshold?).ok().map(|()| ranked[0].0))
    };
    let attempts = || {
        people
            .iter()
            .enumerate()
            .flat_map(|(person, recordings)| recordings.iter().map(move |recording| (person, &recording.vector)))
    };
    let strangers: Vec<_> =
        attempts().filter_map(|(person, vector)| Some((person, identify(1 - person % 2, vector)?))).collect();
    let owners: Vec<_> = cross_day
        .probes
        .iter()
        .filter_map(|probe| Some((probe.person, identify(probe.person % 2, &probe.recording.vector)?)))
        .collect();
    let estimate = |verdicts: &[(usize, Option<usize>)], counts: fn(usize, usize) -> bool| {
        let weighted = |weights: &[f64]| {
            share(
                verdicts
                    .iter()
                    .map(|&(person, named)| (named.is_some_and(|named| counts(person, named)), weights[person])),
            )
        };
        Estimate::new(people.len(), weighted)
    };
    Figures {
        gallery,
        threshold,
        attempts: attempts().count(),
        failures_to_acquire: attempts().filter(|(_, vector)| vector.is_none()).count(),
        strangers_identified: estimate(&strangers, |_, _| true),
        owners_identified: estimate(&owners, |person, named| person == named),
        owners_taken_for_another: estimate(&owners, |person, named| person != named),
    }
}
