//! Finds the channel with the heartbeats, where a file's labels do not say.

use super::{Analysis, Purpose, analyse};
use crate::formats::{FormatError, Recording, Upload};

/// An upload's ECG and what was found in it. The quality gate has not yet been applied.
pub struct Inspected {
    pub format: &'static str,
    pub recording: Recording,
    pub analysis: Analysis,
}

pub fn inspect(upload: Upload, sample_rate: Option<f64>, channel: Option<&str>) -> Result<Inspected, FormatError> {
    let format = upload.format;
    let candidates = upload.select(sample_rate, channel)?;
    let analysed: Vec<_> = candidates.into_iter().map(|candidate| (analyse(&candidate.recording), candidate)).collect();
    let beating: Vec<&str> = analysed
        .iter()
        .filter(|(analysis, _)| analysis.stretch.quality.check(Purpose::Probe).is_ok())
        .map(|(_, candidate)| candidate.name.as_str())
        .collect();
    if beating.len() > 1 {
        return Err(FormatError(format!(
            "Several channels hold heartbeats and none is labelled as ECG. Name one with `channel`: {}.",
            beating.join(", ")
        )));
    }
    let best = analysed.into_iter().max_by(|a, b| a.0.stretch.quality.merit().total_cmp(&b.0.stretch.quality.merit()));
    let (analysis, candidate) = best.ok_or_else(|| FormatError("The file holds no signal.".into()))?;
    Ok(Inspected { format, recording: candidate.recording, analysis })
}
