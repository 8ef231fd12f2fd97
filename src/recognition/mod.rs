//! The active model with its gallery and profiles, kept current. Attempts and admins both compare recordings through it.

mod active_model;
mod comparison;
mod probe;
mod recogniser;
mod replays;
mod templates;

pub use active_model::{ActiveModel, SensorProfile};
pub use comparison::{Compared, Comparison, Finding};
pub use probe::{KeptProbe, MeanBeats, Probe, WaitingProbe};
pub use recogniser::Recogniser;
pub use replays::ReplayCheck;
pub use templates::{Reread, Templates, decode_templates};
