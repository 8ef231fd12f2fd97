//! One attempt, from the recording to the token. Its rules are in `judge`, and it knows nothing of HTTP.

mod attempt;
mod authenticator;
mod capture;
mod claim;
mod commit;
mod decide;
mod learning;
mod turns;

pub use authenticator::Authenticator;
pub use capture::{Captures, Challenge};
pub use learning::Learning;
pub use turns::Turns;
