//! Slows the guessing of keys, without shutting out good keys that share the guesser's address or proxy.

use std::{
    collections::{HashMap, HashSet},
    net::{IpAddr, Ipv6Addr},
    time::{Duration, Instant},
};

use parking_lot::Mutex;

const FREE_GUESSES: u32 = 20;
const WINDOW: Duration = Duration::from_secs(60);
const MAX_ENTRIES: usize = 50_000;

#[derive(Default)]
pub struct Throttle(Mutex<State>);

#[derive(Default)]
struct State {
    good_keys: HashSet<[u8; 32]>,
    guessers: HashMap<IpAddr, Guesser>,
}

struct Guesser {
    wrong: u32,
    since: Instant,
}

/// One IPv6 host has a whole /64 to itself.
fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}

impl Throttle {
    /// Whether the address has used up its guesses, and this is not a key that has worked here.
    pub fn doubts(&self, address: IpAddr, key_hash: &[u8; 32], now: Instant) -> bool {
        let state = self.0.lock();
        let guesser = state.guessers.get(&network(address));
        guesser.is_some_and(|guesser| guesser.wrong >= FREE_GUESSES && now < guesser.since + WINDOW)
            && !state.good_keys.contains(key_hash)
    }

    pub fn note_good(&self, key_hash: [u8; 32]) {
        let keys = &mut self.0.lock().good_keys;
        if keys.len() >= MAX_ENTRIES {
            keys.clear();
        }
        keys.insert(key_hash);
    }

    /// How many wrong keys past its free guesses the address has now sent.
    pub fn note_wrong(&self, address: IpAddr, key_hash: &[u8; 32], now: Instant) -> u32 {
        let state = &mut *self.0.lock();
        state.good_keys.remove(key_hash);
        if state.guessers.len() >= MAX_ENTRIES {
            state.guessers.clear();
        }
        let fresh = || Guesser { wrong: 0, since: now };
        let guesser = state.guessers.entry(network(address)).or_insert_with(fresh);
        if now >= guesser.since + WINDOW {
            *guesser = fresh();
        }
        guesser.wrong += 1;
        guesser.wrong.saturating_sub(FREE_GUESSES)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guesser_is_doubted_for_a_minute_while_a_known_key_passes() {
        let (throttle, address, now) = (Throttle::default(), IpAddr::from([192, 0, 2, 1]), Instant::now());
        throttle.note_good([1; 32]);
        assert_eq!((0..21).map(|_| throttle.note_wrong(address, &[2; 32], now)).sum::<u32>(), 1);
        assert!(throttle.doubts(address, &[2; 32], now) && !throttle.doubts(address, &[1; 32], now));
        assert!(!throttle.doubts(IpAddr::from([192, 0, 2, 2]), &[2; 32], now));
        assert_eq!(throttle.note_wrong(address, &[2; 32], now + WINDOW), 0);
    }
}
