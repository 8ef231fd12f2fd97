//! From a mean beat to a vector: the encoder, its files, and the worker that runs it.

mod calibration;
mod device;
mod encoder;
mod file;
mod input;
mod network;
mod vector;
mod worker;

pub use calibration::{Calibration, Point, Sensor};
pub use device::{DeviceChoice, device_name, tf32_is_off, turn_tf32_off};
pub use encoder::Encoder;
pub use file::{Card, ModelFile};
pub use input::{INPUT_CENTRE, INPUT_LEN, Input};
pub use network::{Cell, Network, Recurrent, Shape};
pub use vector::Vector;
pub use worker::Worker;

#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct ModelError(String);

impl From<tch::TchError> for ModelError {
    fn from(error: tch::TchError) -> Self {
        // libtorch follows its message with a stack trace.
        Self(format!("libtorch: {}", error.to_string().lines().next().unwrap_or_default()))
    }
}
