//! How far a long job has come.

use std::io::IsTerminal;

use indicatif::{ProgressBar, ProgressStyle};

/// On standard error. Where that is no terminal, one line says what has begun.
pub fn bar(length: usize, task: &str) -> ProgressBar {
    if !std::io::stderr().is_terminal() {
        eprintln!("{task} ({length})");
    }
    let style = ProgressStyle::with_template("{prefix} {wide_bar} {pos}/{len} {eta} {msg}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length as u64).with_style(style).with_prefix(task.to_owned())
}

/// The learning rate's share of its peak: up for a tenth of the run, then down along a cosine.
pub fn warm_then_cool(step: usize, steps: usize) -> f64 {
    let done = (step + 1) as f64 / (steps + 1) as f64;
    if done < 0.1 { done / 0.1 } else { 0.5 + 0.5 * (std::f64::consts::PI * (done - 0.1) / 0.9).cos() }
}
