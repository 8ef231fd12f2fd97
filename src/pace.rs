//! How the number of logins under way decides whether work is done at once, or gathered into batches.

use std::{
    sync::{
        Arc, LazyLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use crate::metrics::{Counted, METRICS};

/// With more logins than this for each core, the processor is what they wait for. Below it, gathering only adds delay.
const CROWD: usize = 12;
/// For each login a core. It is well under what a login takes of a core, so the cores are not left idle.
const GATHERING_A_LOGIN: Duration = Duration::from_micros(200);
const LONGEST_GATHERING: Duration = Duration::from_millis(8);

pub fn cores() -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

/// The count of one server's logins. Its clones share it.
#[derive(Clone, Default)]
pub struct Pace(Arc<AtomicUsize>);

/// Counts as one login for as long as it lives.
pub struct Login {
    pace: Pace,
    _in_the_metric: Counted,
}

impl Pace {
    pub fn login(&self) -> Login {
        self.0.fetch_add(1, Relaxed);
        Login { pace: self.clone(), _in_the_metric: Counted::new(&METRICS.queue_depth) }
    }

    /// How long a batch waits for more to join it. In a crowd the cores have other work, and fewer batches take less of them.
    pub fn gathering_time(&self) -> Option<Duration> {
        let a_core = self.0.load(Relaxed) / cores();
        (a_core > CROWD).then(|| (GATHERING_A_LOGIN * a_core as u32).min(LONGEST_GATHERING))
    }
}

impl Login {
    /// It then holds up nobody, so its short steps need no change of thread.
    pub fn is_alone(&self) -> bool {
        self.pace.0.load(Relaxed) == 1
    }
}

impl Drop for Login {
    fn drop(&mut self) {
        self.pace.0.fetch_sub(1, Relaxed);
    }
}
