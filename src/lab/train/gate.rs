//! Trains the network of [`signal::shape`], on real hearts and simulated artefacts.

use std::f32::consts::PI;

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use tch::{
    Device, Kind, Reduction, Tensor,
    nn::{self, Module, OptimizerConfig},
};

use crate::{
    formats::{Recording, SampleRate},
    lab::{
        artefacts::{self, ARTEFACTS, RATE_HZ, through_a_sensor},
        manifest::Entry,
        progress,
        simulate::Person,
    },
    signal::{self, Analysis, Purpose, Quality, math, shape},
};

const SIMULATED_ARTEFACTS: u64 = 50_000;
const SIMULATED_HEARTS: u64 = 3_000;
const STEPS: usize = 6_000;
const BATCH: i64 = 512;
/// Added to the log odds. An odd heart that is refused can never log in, while an artefact must still match someone.
const BENEFIT_OF_THE_DOUBT: f32 = 2.0;

/// The weights, as `models/heartbeat.f32` holds them.
pub fn train(entries: &[Entry], noise: &[Recording]) -> Result<Vec<u8>> {
    let noise: Vec<f32> = noise.iter().flat_map(at_unit_power).collect();
    let seeded = |seed| (seed, ChaCha8Rng::seed_from_u64(seed));
    eprintln!("Reading {} hearts, and simulating {SIMULATED_ARTEFACTS} artefacts", entries.len());
    let real = entries.par_iter().enumerate().map(|(at, entry)| variations(entry, &noise, &mut seeded(at as u64).1));
    let mut hearts = real.collect::<Result<Vec<_>>>()?.concat();
    hearts.par_extend((0..SIMULATED_HEARTS).into_par_iter().map(seeded).filter_map(|(seed, mut rng)| {
        let mut ecg = match seed % 3 {
            0 => Person::new(seed + 5000).record(0, 10.0, RATE_HZ.into()),
            _ => artefacts::textbook_ecg(10.0, &mut rng),
        };
        if seed % 2 == 0 {
            through_a_sensor(&mut ecg, RATE_HZ, &noise, &mut rng);
        }
        description(&analyse(ecg, RATE_HZ.into())?)
    }));
    let others = (0..SIMULATED_ARTEFACTS).into_par_iter().map(seeded).filter_map(|(seed, mut rng)| {
        let mut signal = ARTEFACTS[seed as usize % ARTEFACTS.len()].record(rng.random_range(7.0..14.0), &mut rng);
        through_a_sensor(&mut signal, RATE_HZ, &noise, &mut rng);
        description(&analyse(signal, RATE_HZ.into())?)
    });
    fit(&hearts, &others.collect::<Vec<_>>())
}

fn at_unit_power(noise: &Recording) -> Vec<f32> {
    let mut samples: Vec<f32> = noise.samples().iter().copied().filter(|x| !x.is_nan()).collect();
    math::remove_mean(&mut samples);
    let size = math::root_mean_square(&samples).max(1e-20);
    samples.iter().map(|x| x / size).collect()
}

fn analyse(samples: Vec<f32>, rate_hz: f64) -> Option<Analysis> {
    Some(signal::analyse(&Recording::new(samples, SampleRate::new(rate_hz).ok()?).ok()?))
}

/// `None` for what the gate refuses whatever its shape.
fn description(analysis: &Analysis) -> Option<Vec<f32>> {
    let quality = Quality { heartlikeness: f32::MAX, ..analysis.stretch.quality };
    quality.check(Purpose::Probe).is_ok().then(|| shape::describe(&analysis.stretch.mean, &quality))
}

/// A heart as recorded, which counts twice, and as it might be: at another lead angle and pace, through another sensor.
fn variations(entry: &Entry, noise: &[f32], rng: &mut impl Rng) -> Result<Vec<Vec<f32>>> {
    let upload = entry.upload()?;
    let channels = upload.channels.iter().cloned();
    let leads: Vec<Recording> =
        channels.filter_map(|lead| Some(lead.into_recording(entry.sample_rate).ok()?.0)).collect();
    let mut varied = || {
        let (first, last) = (leads.first()?, leads.last()?);
        let (angle, rate_hz) = (if leads.len() > 1 { rng.random_range(0.0..PI) } else { 0.0 }, first.rate().hz());
        let turned = first.samples().iter().zip(last.samples()).map(|(a, b)| a * angle.cos() + b * angle.sin());
        let mut ecg: Vec<f32> = turned.map(|x| if x.is_nan() { 0.0 } else { x }).collect();
        let Analysis { trace, stretch, .. } =
            analyse(ecg.clone(), rate_hz).filter(|plain| description(plain).is_some())?;
        if rng.random_bool(0.2) {
            let beats_s: Vec<f32> = stretch.beats.iter().map(|beat| trace.time_s(beat.position) as f32).collect();
            let peak = stretch.mean.iter().fold(0.0, |peak: f32, x| peak.max(x.abs()));
            artefacts::add_tall_t_waves(
                &mut ecg,
                rate_hz as f32,
                &beats_s,
                peak * stretch.polarity * trace.scale as f32,
                rng,
            );
        }
        through_a_sensor(&mut ecg, rate_hz as f32, noise, rng);
        // The fastest stand in for children, and for a heart just after exercise.
        let pace = if rng.random_bool(0.15) { rng.random_range(1.14..1.8) } else { rng.random_range(0.88..1.14) };
        let changed = analyse(signal::resample(&ecg, rate_hz, RATE_HZ.into()), f64::from(RATE_HZ * pace))?;
        let has_the_same_beats =
            (changed.stretch.quality.heart_rate() / stretch.quality.heart_rate() / pace - 1.0).abs() < 0.1;
        description(&changed).filter(|_| has_the_same_beats)
    };
    let recorded = description(&entry.inspect_upload(upload)?.leads[0].analysis);
    Ok([recorded.clone(), recorded, varied()].into_iter().flatten().collect())
}

fn fit(hearts: &[Vec<f32>], others: &[Vec<f32>]) -> Result<Vec<u8>> {
    tch::manual_seed(0);
    tch::set_num_threads(1);
    let inputs = Tensor::from_slice(&[hearts.concat(), others.concat()].concat()).view([-1, shape::LAYERS[0] as i64]);
    let labels = Tensor::from_slice(&[vec![1.0_f32; hearts.len()], vec![0.0; others.len()]].concat());
    let variables = nn::VarStore::new(Device::Cpu);
    let layer =
        |sizes: &[usize]| nn::linear(variables.root() / sizes[1], sizes[0] as i64, sizes[1] as i64, Default::default());
    let layers: Vec<nn::Linear> = shape::LAYERS.windows(2).map(layer).collect();
    let mut optimiser = nn::Adam::default().wd(2e-5).build(&variables, 0.0)?;
    for step in progress::bar(STEPS, "Training the gate").wrap_iter(0..STEPS) {
        let rows = Tensor::randint(labels.size1()?, [BATCH], (Kind::Int64, Device::Cpu));
        let first = layers[0].forward(&inputs.index_select(0, &rows));
        let odds = layers[1..].iter().fold(first, |sums, layer| layer.forward(&sums.relu())).squeeze();
        let loss = odds.binary_cross_entropy_with_logits::<Tensor>(
            &labels.index_select(0, &rows),
            None,
            None,
            Reduction::Mean,
        );
        optimiser.set_lr(6e-3 * progress::warm_then_cool(step, STEPS));
        optimiser.backward_step(&loss);
    }
    let mut weights = Vec::new();
    for layer in &layers {
        let parts: Vec<Tensor> =
            [layer.ws.detach()].into_iter().chain(layer.bs.iter().map(|bias| bias.detach().unsqueeze(1))).collect();
        weights.extend(Vec::<f32>::try_from(Tensor::cat(&parts, 1).view(-1))?);
    }
    if let Some(last_bias) = weights.last_mut() {
        *last_bias += BENEFIT_OF_THE_DOUBT;
    }
    Ok(weights.into_iter().flat_map(f32::to_le_bytes).collect())
}
