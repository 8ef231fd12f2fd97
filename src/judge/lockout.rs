//! The lockout policy: what a failed claim costs. The store only makes it atomic.
//!
//! Failed recordings and failed PINs are counted apart. A login or an admin clears both counts. A confirmation or a new
//! enrolment clears only the first, so that neither buys a guess at a PIN.

use crate::store::{Event, Failures};

/// This many failures in a row lock the user. Each further one doubles the lock.
const TRIES: i32 = 5;
const FIRST_LOCK_S: f64 = 30.0;
const DAY_S: f64 = 86_400.0;
/// Each time this long passes with no failure and no lock, one failure stops lengthening the locks.
/// It is longer than the longest lock, so a guesser gains nothing by waiting.
const FADES_AFTER_S: f64 = 2.0 * DAY_S;
/// At this many in a row, faded or not, the lock no longer ends by itself.
const MOST_FAILURES: i32 = 50;

/// The seconds to wait, if the user is locked. For a lock that never ends it says a day.
pub fn wait_s(failures: Failures) -> Option<u32> {
    (failures.wait_s > 0.0).then(|| failures.wait_s.min(DAY_S).ceil() as u32)
}

pub fn after_failure(before: Failures) -> Failures {
    let newly_faded = (-before.wait_s / FADES_AFTER_S) as i32;
    let (count, faded) = (before.count + 1, before.faded.saturating_add(newly_faded).min(before.count));
    let wait_s = match count - faded {
        _ if count >= MOST_FAILURES => f64::INFINITY,
        recent @ TRIES.. => (FIRST_LOCK_S * 2_f64.powi(recent - TRIES)).min(DAY_S),
        _ => 0.0,
    };
    Failures { count, faded, wait_s }
}

/// Marks the audit row of a failure that begins a lock. The webhook event `user.locked` goes by this mark.
pub fn note_in(event: &mut Event, after: Failures) {
    if wait_s(after).is_some() {
        event.note("locks_user", true);
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    /// When each guess is made by one who rests for `rest_s` after each lock has ended, until the lock that never does.
    fn guesses(mut rest_s: impl FnMut() -> f64) -> Vec<f64> {
        let (mut failures, mut now, mut times) = (Failures::default(), 0.0, Vec::new());
        while failures.wait_s.is_finite() {
            let rest_s = rest_s();
            now += failures.wait_s + rest_s;
            times.push(now);
            failures = after_failure(Failures { wait_s: -rest_s, ..failures });
        }
        times
    }

    #[test]
    fn five_tries_then_doubling_waits_and_fifty_in_all() {
        let times = guesses(|| 0.0);
        assert_eq!(times[..8], [0.0, 0.0, 0.0, 0.0, 0.0, 30.0, 90.0, 210.0]);
        assert_eq!((times.len(), times[49] - times[48]), (50, DAY_S));
    }

    #[test]
    fn no_pattern_of_rests_gives_a_guess_sooner_or_one_more() {
        let (eager, mut rng) = (guesses(|| 0.0), ChaCha8Rng::seed_from_u64(0));
        for _ in 0..2000 {
            let (chance, longest) = (rng.random_range(0.0..1.0), rng.random_range(1..30));
            let patient =
                guesses(|| f64::from(u8::from(rng.random_bool(chance)) * rng.random_range(0..=longest)) * DAY_S);
            assert!(patient.len() == 50 && patient.iter().zip(&eager).all(|(patient, eager)| patient >= eager));
        }
    }

    #[test]
    fn an_owner_who_is_refused_twice_a_week_is_not_locked() {
        let mut failures = Failures::default();
        for _ in 0..20 {
            failures = after_failure(after_failure(Failures { wait_s: -7.0 * DAY_S, ..failures }));
            assert_eq!(wait_s(failures), None);
        }
    }
}
