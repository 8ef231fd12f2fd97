//! Who is calling: keys, roles, throttles, and each key's fair share of the work.

mod callers;
mod shared_query;
mod throttle;
mod workload;

pub use callers::{Admin, Caller, Callers, ClientCaller, Origin, hash_key, new_key};
pub use shared_query::SharedQuery;
pub use workload::{QueueSlot, Ticket, Workload};
