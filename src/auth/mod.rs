//! One attempt, from the recording to the token. It knows nothing of HTTP.

mod attempt;
mod capture;
mod claim;
mod decide;
mod learning;
mod turns;

pub use capture::{Captures, Challenge};
pub use decide::Authenticator;
pub use learning::Learning;
