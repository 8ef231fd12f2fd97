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

    /// The stored form: the rate as a little-endian f64, then each sample as an f32.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = self.rate.hz().to_le_bytes().to_vec();
        bytes.extend(self.samples.iter().flat_map(|sample| sample.to_le_bytes()));
        bytes
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        let Some((rate, samples)) = bytes.split_first_chunk() else {
            refuse!("The stored recording is cut short.");
        };
        let samples = samples.as_chunks().0.iter().copied().map(f32::from_le_bytes);
        Self::new(samples.collect(), SampleRate::new(f64::from_le_bytes(*rate))?)
    }
}

/// Leaves the samples out, so that none can reach a log.
impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Recording({} samples at {} Hz)", self.samples.len(), self.rate.hz())
    }
}
