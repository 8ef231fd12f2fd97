//! Adds the same noise or hum to every recording, to test whether a shared artefact lets strangers in.

use std::f64::consts::TAU;

use anyhow::Result;

use crate::{
    formats::Recording,
    signal::{
        Lead,
        math::{remove_mean, root_mean_square},
        resample,
    },
};

pub enum Source {
    Noise(Recording),
    Hum { hz: f64 },
}

pub struct Interference {
    pub source: Source,
    /// The power of the filtered ECG over that of the interference, in decibels.
    pub snr_db: f64,
}

impl Interference {
    /// The noise always starts from its first sample, so all recordings share it exactly.
    pub fn add_to(&self, clean: &Lead) -> Result<Recording> {
        let (samples, rate) = (clean.recording.samples(), clean.recording.rate());
        let mut added: Vec<f32> = match &self.source {
            Source::Hum { hz } => {
                (0..samples.len()).map(|i| (TAU * hz * i as f64 / rate.hz() + 1.0).sin() as f32).collect()
            }
            Source::Noise(noise) => {
                let needed = (clean.recording.duration_s() * noise.rate().hz()) as usize + 8;
                let looped: Vec<f32> =
                    noise.samples().iter().copied().filter(|x| !x.is_nan()).cycle().take(needed).collect();
                resample(&looped, noise.rate().hz(), rate.hz())
            }
        };
        remove_mean(&mut added);
        let size = |signal: &[f32]| f64::from(root_mean_square(signal));
        let trace = &clean.analysis.trace;
        let gain = size(&trace.samples) * trace.scale / size(&added).max(1e-12) / 10_f64.powf(self.snr_db / 20.0);
        Ok(Recording::new(
            samples.iter().zip(added.iter().cycle()).map(|(x, added)| x + gain as f32 * added).collect(),
            rate,
        )?)
    }
}
