//! One attempt: who is calling, whom the recording matches, and the token. It knows nothing of HTTP.
//!
//! Start with `decide.rs`, which follows one authentication from top to bottom.

mod callers;
mod decide;
mod error;
pub mod names;
mod reading;
mod recogniser;
mod templates;
mod throttle;
mod tokens;
mod workload;

pub use callers::{Admin, Caller, Callers, ClientCaller, Origin, hash_key, new_key};
pub use decide::Authenticator;
pub use error::Error;
pub use names::{Id, text};
pub use reading::{Source, Submission, summarise};
pub use recogniser::{ActiveModel, Recogniser};
pub use templates::{Reread, Templates, sha256};
pub use tokens::{Claims, Jwk, LONGEST_TOKEN_S, Token, Tokens};
pub use workload::Workload;

pub type Result<T, E = Error> = std::result::Result<T, E>;
