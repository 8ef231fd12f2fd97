//! Draws the pairs of a batch.
//!
//! Two days of one person are what the encoder learns from, and they are scarce. So more are made:
//! from other lead angles, from blends of two people, and by lending one person's change between days to another.

use anyhow::{Result, ensure};
use rand::{Rng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

use super::{
    augment::{Distortion, blend},
    exertion::exerted,
};
use crate::{
    lab::{
        corpus::{AnalysedBeat, Corpus, Sample},
        sensors::SensorFilter,
    },
    model::{INPUT_CENTRE, INPUT_LEN, Input},
    signal::{BEAT_CENTRE, math::dot},
};

/// The share of a batch that is drawn from people who came on several days, where there are both kinds.
const RETURNING_SHARE: f64 = 0.7;
/// The share of the pairs of which one is made to look exerted.
const EXERTED_SHARE: f64 = 0.3;

/// One person's usable beats, day by day.
type Days<'a> = Vec<Vec<&'a AnalysedBeat>>;

pub struct Pair {
    /// The same for two pairs that were made of one person.
    pub person: i64,
    pub inputs: [Input; 2],
}

/// Each data set gives a pool of returning people, and one of people seen on a single day.
pub struct Pairs<'a> {
    returning: Vec<Vec<Days<'a>>>,
    single: Vec<Vec<Days<'a>>>,
    all: Vec<&'a AnalysedBeat>,
}

fn pick<'a, T>(items: &'a [T], rng: &mut ChaCha8Rng) -> &'a T {
    &items[rng.random_range(0..items.len())]
}

/// A pool thirty times as large is drawn from twice as often, so that a small one from the right kind of sensor is not drowned.
fn pick_pool<'p, 'a>(pools: &'p [Vec<Days<'a>>], rng: &mut ChaCha8Rng) -> &'p [Days<'a>] {
    pools.choose_weighted(rng, |pool| (pool.len() as f64).powf(0.2)).map_or(&[], Vec::as_slice)
}

impl<'a> Pairs<'a> {
    pub fn new(corpora: &'a [Corpus]) -> Result<Self> {
        let days = |person: &'a Vec<Sample>| -> Days<'a> {
            let beats = |day: &'a [Sample]| day.iter().filter_map(|sample| sample.beats.first()).collect::<Vec<_>>();
            person.chunk_by(|a, b| a.date() == b.date()).map(beats).filter(|day| !day.is_empty()).collect()
        };
        let pools = |wanted: fn(usize) -> bool| -> Vec<Vec<Days<'a>>> {
            let pool = |corpus: &'a Corpus| {
                corpus.people.iter().map(days).filter(|days| wanted(days.len())).collect::<Vec<_>>()
            };
            corpora.iter().map(pool).filter(|pool| pool.len() >= 5).collect()
        };
        let (returning, single) = (pools(|days| days > 1), pools(|days| days == 1));
        let all: Vec<&AnalysedBeat> = returning.iter().chain(&single).flatten().flatten().flatten().copied().collect();
        ensure!(!all.is_empty(), "there are too few people with usable recordings to train on");
        Ok(Self { returning, single, all })
    }

    /// Many people share each simulated sensor, so that its filter tells the encoder nothing of who they are.
    pub fn batch(&self, size: usize, rng: &mut ChaCha8Rng) -> Vec<Pair> {
        let sensors = [SensorFilter::default(), SensorFilter::random(rng), SensorFilter::random(rng)];
        sensors.iter().cycle().take(size).map(|sensor| self.pair(sensor, rng)).collect()
    }

    fn pair(&self, sensor: &SensorFilter, rng: &mut ChaCha8Rng) -> Pair {
        let returns = self.single.is_empty() || (!self.returning.is_empty() && rng.random_bool(RETURNING_SHARE));
        let pool = pick_pool(if returns { &self.returning } else { &self.single }, rng);
        let days = pick(pool, rng);
        let mut pair = self.two_days(days, rng);
        if rng.random_bool(0.5) {
            let (other, share) = (self.two_days(pick(pool, rng), rng), rng.random_range(0.0..0.5));
            pair = [0, 1].map(|day| blend([(1.0 - share, &pair[day]), (share, &other[day])]));
        }
        let person = Distortion { sharpening: 0.0, ..Distortion::random(1.0, rng) };
        if rng.random_bool(EXERTED_SHARE) {
            pair[1] = exerted(&pair[1], rng);
        }
        let inputs = pair.map(|input| {
            let seen = sensor.apply(&Distortion::random(0.5, rng).apply(&person.apply(&input)).samples);
            self.with_noise(&Input::standardised(seen), rng)
        });
        Pair { person: days.as_ptr().addr() as i64, inputs }
    }

    fn two_days(&self, person: &Days<'_>, rng: &mut ChaCha8Rng) -> [Input; 2] {
        let days: Vec<_> = person.choose_multiple(rng, 2).collect();
        let beats = [days[0], days[days.len() - 1]].map(|day| *pick(day, rng));
        let angle = (beats.iter().all(|beat| beat.lead_two.is_some()) && rng.random_bool(0.6))
            .then(|| rng.random_range(-0.6..1.6));
        let pair = beats.map(|beat| seen_from(beat, angle));
        if person.len() > 1 || self.returning.is_empty() {
            return pair;
        }
        let lent = self.two_days(pick(pick_pool(&self.returning, rng), rng), rng);
        [0, 1].map(|day| blend([(1.0, &pair[day]), (0.5, &lent[day]), (-0.5, &lent[1 - day])]))
    }

    /// Adds the real noise of some other recording's mean beat, and at times a muscle's hiss. Without that
    /// the encoder leans on fine detail, and takes a sensor's own for the mark of a rare heart.
    fn with_noise(&self, input: &Input, rng: &mut ChaCha8Rng) -> Input {
        let lender = pick(&self.all, rng);
        let part = BEAT_CENTRE - INPUT_CENTRE..BEAT_CENTRE - INPUT_CENTRE + INPUT_LEN;
        let size = (dot(&lender.wave[part.clone()], &lender.wave[part.clone()]) / INPUT_LEN as f32).sqrt().max(1e-20);
        let gain = rng.sample::<f32, _>(rand_distr::StandardNormal) / size;
        let mut samples = std::array::from_fn(|at| input.samples[at] + gain * lender.noise[part.start + at]);
        if rng.random_bool(0.35) {
            let size = rng.random_range(0.0..0.45);
            let white: [f32; INPUT_LEN + 4] = std::array::from_fn(|_| size * rng.random_range(-1.0..1.0));
            // Smoothed to about the band that the front end passes.
            samples
                .iter_mut()
                .zip(white.windows(5))
                .for_each(|(x, white)| *x += dot(white, &[0.06, 0.25, 0.38, 0.25, 0.06]));
        }
        Input::standardised(samples)
    }
}

/// Leads I and II give the lead at any angle in the frontal plane (Einthoven), in radians from lead I.
fn seen_from(beat: &AnalysedBeat, angle: Option<f32>) -> Input {
    let Some((two, (sin, cos))) = beat.lead_two.as_ref().zip(angle.map(f32::sin_cos)) else {
        return beat.input.clone();
    };
    let turned = std::array::from_fn(|at| cos * beat.wave[at] + sin * (2.0 * two[at] - beat.wave[at]) / 3_f32.sqrt());
    Input::from_wave(&turned, beat.interval_s)
}
