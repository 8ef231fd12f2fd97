//! What an admin does: users, enrolment, clients, keys, sensors, models and webhooks. It knows nothing of HTTP.

mod audit;
mod calibrator;
mod clients;
mod closed_doors;
mod doubts;
mod dry_runs;
mod enrolment;
mod export;
mod groups;
mod keys;
mod models;
mod preview;
mod readers;
mod scores;
mod sensors;
mod users;
mod warning;
mod webhooks;

pub use audit::AuditLog;
pub use calibrator::Calibrator;
pub use clients::{ClientChange, Clients, NewClient};
pub use dry_runs::{DryRuns, Matches};
pub use enrolment::{Enrolled, Enrolment};
pub use export::Export;
pub use groups::NamesInUse;
pub use keys::AdminKeys;
pub use models::Models;
pub use preview::Preview;
pub use readers::{NewReader, Reader, Readers};
pub use scores::Scores;
pub use sensors::{PortableProfile, Sensor, SensorSettings, Sensors, describe_all as describe_sensors};
pub use users::{NewUser, UserPatch, Users};
use warning::WarningCode;
pub use warning::{Warning, WithWarnings};
pub use webhooks::{CreatedWebhook, NewWebhook, WebhookEvent, WebhookTest, Webhooks};

use crate::error::{Error, Result};

/// Turns "there was nothing to act on" into the error for it.
fn found(is_there: bool, what: &'static str) -> Result<()> {
    is_there.then_some(()).ok_or(Error::NotFound(what))
}
