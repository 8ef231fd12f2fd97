//! From vectors to a score. It is pure, and serving and `evaluate` both call it.
//!
//! A recording's [`Features`] are compared with a user's [`Template`] by a [`Matcher`], which joins a
//! false-accept rate with the [`Profile`] that was measured of the sensor.

mod assurance;
mod features;
mod fit;
mod gallery;
mod learn;
mod matcher;
mod profile;
pub mod score;
mod stored;
mod survey;
mod template;
#[cfg(test)]
mod tests;

pub use assurance::{Assurance, Proof};
pub use features::{Acquisition, Features, LeadFeatures};
pub use fit::EnrolledSitting;
pub use gallery::{Gallery, GalleryChange, Ranked, SensorGallery};
pub use matcher::{Matcher, Score, is_promised, largest_gallery};
pub use profile::{FEWEST_PEOPLE, LeadMeasure, LookAlikes, Measure, Profile};
pub use stored::UserTemplates;
pub use survey::Survey;
pub use template::{LearntSitting, Template};

/// The chance that one attempt by a stranger passes verification, unless a client says otherwise.
pub const DEFAULT_VERIFY_FAR: f64 = 0.001;
/// The same for identification, over the whole gallery.
pub const DEFAULT_IDENTIFY_FAR: f64 = 0.01;
/// The sensor of an enrolment or a client that names none.
pub const DEFAULT_SENSOR: &str = "default";
/// The false-accept rates that thresholds are listed for.
pub const RATES: [f64; 13] =
    [0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001, 0.00005, 0.00002, 0.00001];
