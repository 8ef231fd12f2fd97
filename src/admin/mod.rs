//! What an admin does: users, enrolment, clients, keys, sensors and models. It knows nothing of HTTP.

mod audit;
mod calibrator;
mod clients;
mod dry_runs;
mod enrolment;
mod export;
mod keys;
mod models;
mod readers;
mod sensors;
mod users;
mod warning;

pub use audit::AuditLog;
pub use calibrator::Calibrator;
pub use clients::{ClientChange, Clients, NewClient};
pub use dry_runs::{DryRuns, Matches, Preview};
pub use enrolment::{Enrolled, Enrolment};
pub use export::Export;
pub use keys::AdminKeys;
pub use models::Models;
pub use readers::{NewReader, Reader, Readers};
pub use sensors::{PortableProfile, Sensor, Sensors, describe_all as describe_sensors};
pub use users::{NewUser, UserPatch, Users};
use warning::{Warning, WarningCode};

use crate::auth::{Error, Result};

/// Turns "there was nothing to act on" into the error for it.
fn found(is_there: bool, what: &'static str) -> Result<()> {
    is_there.then_some(()).ok_or(Error::NotFound(what))
}
