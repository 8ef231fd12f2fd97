//! Offline work: data sets, training, evaluation, the papers and simulation. Serving never imports it.

pub mod artefacts;
pub mod calibrate;
pub mod corpus;
#[cfg(test)]
mod edits;
pub mod evaluate;
pub mod interference;
pub mod manifest;
pub mod papers;
pub mod plot;
pub mod progress;
mod rates;
#[cfg(test)]
mod real_data;
#[cfg(test)]
mod real_rates;
#[cfg(test)]
mod replays;
mod sensors;
pub mod simulate;
pub mod train;
