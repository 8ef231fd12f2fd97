//! What every parser produces: one lead of samples at a known rate.

use std::fmt;

/// Why some bytes are not a recording. The text names the cause and the cure.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct FormatError(pub String);

/// Returns early with a [`FormatError`].
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::formats::FormatError(format!($($message)*)))
    };
}
pub(super) use refuse;

/// Samples a second, within the range that the server accepts.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SampleRate(f64);

impl SampleRate {
    const MIN_HZ: f64 = 100.0;
    const MAX_HZ: f64 = 10_000.0;

    pub fn new(hz: f64) -> Result<Self, FormatError> {
        if !hz.is_finite() || hz <= 0.0 {
            refuse!("The sample rate must be a positive number of samples a second, not {hz}.");
        }
        // A 100 Hz sensor timed by a phone's clock measures a little under 100.
        if !(Self::MIN_HZ * 0.995..=Self::MAX_HZ * 1.005).contains(&hz) {
            let shown = if hz < 1e9 { format!("{hz:.1}") } else { format!("{hz:.1e}") };
            refuse!(
                "The sample rate is {shown} Hz; it must be from 100 to 10,000 Hz. \
                 Export the raw ECG waveform, at a rate in that range."
            );
        }
        Ok(Self(hz))
    }

    pub fn hz(self) -> f64 {
        self.0
    }
}

/// One lead in any unit. NaN marks a missing sample; no sample is infinite.
#[derive(Clone)]
pub struct Recording {
    samples: Vec<f32>,
    rate: SampleRate,
}

impl Recording {
    pub fn new(samples: Vec<f32>, rate: SampleRate) -> Result<Self, FormatError> {
        if let Some(at) = samples.iter().position(|sample| sample.is_infinite()) {
            refuse!("Sample {} is infinite or too large. Send finite numbers.", at + 1);
        }
        if samples.iter().all(|sample| sample.is_nan()) {
            refuse!("The recording holds no samples. Export it again with the ECG waveform.");
        }
        Ok(Self { samples, rate })
    }

    pub fn samples(&self) -> &[f32] {
        &self.samples
    }

    pub fn rate(&self) -> SampleRate {
        self.rate
    }

    pub fn duration_s(&self) -> f64 {
        self.samples.len() as f64 / self.rate.hz()
    }

    /// The part between two times, in seconds.
    pub fn cropped(&self, [from_s, to_s]: [f64; 2]) -> Self {
        let [from, to] =
            [from_s, to_s].map(|seconds| ((seconds * self.rate.hz()).round() as usize).min(self.samples.len()));
        Self { samples: self.samples[from..to.max(from)].into(), rate: self.rate }
    }

    /// Sample by sample, this lead with `factor` times another.
    pub fn plus(&self, factor: f32, other: &Self) -> Self {
        let samples = self
            .samples
            .iter()
            .zip(&other.samples)
            .map(|(own, other)| (own + factor * other).clamp(f32::MIN, f32::MAX));
        Self { samples: samples.collect(), rate: self.rate }
    }

    /// The stored form of one lead is its rate as a little-endian f64, then each sample as an f32. Several leads follow
    /// each other in that form, after their number as a negative f64, which release 2 refuses as a rate.
    pub fn leads_to_bytes(leads: &[Self]) -> Vec<u8> {
        let mut bytes = Vec::new();
        if leads.len() > 1 {
            bytes.extend((-(leads.len() as f64)).to_le_bytes());
        }
        for lead in leads {
            bytes.extend(lead.rate.hz().to_le_bytes());
            bytes.extend(lead.samples.iter().flat_map(|sample| sample.to_le_bytes()));
        }
        bytes
    }

    /// Never empty.
    pub fn leads_from_bytes(bytes: &[u8]) -> Result<Vec<Self>, FormatError> {
        let Some((first, rest)) = bytes.split_first_chunk().filter(|(_, rest)| !rest.is_empty()) else {
            refuse!("The stored recording is cut short.");
        };
        let first = f64::from_le_bytes(*first);
        if first <= -2.0 {
            let leads = rest.chunks(rest.len().div_ceil(-first as usize)).map(Self::leads_from_bytes);
            return Ok(leads.collect::<Result<Vec<_>, _>>()?.concat());
        }
        let samples = rest.as_chunks().0.iter().copied().map(f32::from_le_bytes);
        Ok(vec![Self::new(samples.collect(), SampleRate::new(first)?)?])
    }
}

/// Leaves the samples out, so that none can reach a log.
impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Recording({} samples at {} Hz)", self.samples.len(), self.rate.hz())
    }
}
