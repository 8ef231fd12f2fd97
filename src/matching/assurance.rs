//! How sure the server is that a recording which it learnt was its user's. A door trusts none below its own.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The default is the weakest.
#[derive(Clone, Copy, Default, PartialEq, Debug, Serialize, Deserialize, ToSchema)]
pub struct Assurance {
    /// Whether it rests on signed captures alone.
    pub signed: bool,
    pub proof: Proof,
}

/// From the weakest.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Proof {
    /// A client confirmed it, or it passed at a door that trusts what clients confirm.
    #[default]
    Confirmation,
    /// It passed by itself, at a door that trusts no confirmation.
    Ecg,
    /// The server checked the user's PIN with it.
    Pin,
}

impl Assurance {
    pub fn meets(self, required: Self) -> bool {
        self.signed >= required.signed && self.proof >= required.proof
    }
}
