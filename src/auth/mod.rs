//! One attempt: who is calling, whom the recording matches, and the token. It knows nothing of HTTP.
//!
//! Start with `decide.rs`, which follows one authentication from top to bottom.

mod active_model;
mod binding;
mod callers;
mod capture;
mod claim;
mod comparison;
mod decide;
mod error;
mod learning;
mod lockout;
pub mod names;
mod probe;
mod reading;
mod recogniser;
mod replays;
mod shared_query;
mod signing_keys;
mod templates;
mod throttle;
mod tokens;
mod turns;
mod workload;

pub use active_model::{ActiveModel, SensorProfile};
pub use callers::{Admin, Caller, Callers, ClientCaller, Origin, hash_key, new_key};
pub use capture::{Captures, Challenge};
pub use decide::Authenticator;
pub use error::Error;
pub use learning::Learning;
pub use names::{Id, text};
pub use probe::KeptProbe;
pub use reading::{Beat, Inspection, Interpretation, Reading, Source, Submission, summarise};
pub use recogniser::Recogniser;
pub use replays::Replays;
pub use shared_query::SharedQuery;
pub use signing_keys::{JWKS_MAX_AGE_S, Jwk, NewSigningKey, SigningKeys};
pub use templates::{Reread, Templates, decode as decode_templates};
pub use tokens::{Claims, LONGEST_TOKEN_S, Token, Tokens};
pub use workload::{Place, Ticket, Workload};

pub type Result<T, E = Error> = std::result::Result<T, E>;
