//! How the number of logins under way decides whether work is done at once, or gathered into batches.

use std::{sync::LazyLock, time::Duration};

use crate::metrics::METRICS;

/// With more logins than this for each core, some are queueing for the processor.
const CROWD: usize = 1;
/// For each login a core. It is well under what a login takes of a core, so the cores are not left idle.
const GATHERING_A_LOGIN: Duration = Duration::from_micros(200);
const LONGEST_GATHERING: Duration = Duration::from_millis(8);

pub fn cores() -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

/// Whether the one who asks is the only login. It then holds up nobody, so its short steps need no change of thread.
pub fn is_alone() -> bool {
    METRICS.queue_depth.get() == 1
}

/// How long a batch waits for more to join it. In a crowd the cores have other work, and fewer batches take less of them.
pub fn gathering_time() -> Option<Duration> {
    let a_core = METRICS.queue_depth.get().max(0) as usize / cores();
    (a_core > CROWD).then(|| (GATHERING_A_LOGIN * a_core as u32).min(LONGEST_GATHERING))
}
