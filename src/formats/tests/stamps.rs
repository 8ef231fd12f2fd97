//! Stamps as Bluetooth loggers and busy loops write them.

use proptest::prelude::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{assert_reads, refusal, rows, seeded, text, wave};

const ROWS: usize = 4380;

/// How a logger stamps a packet's rows, given when the packet arrived.
#[derive(Clone, Copy, Debug)]
enum Logger {
    CountsBack,
    SameForAll,
    AsItReads,
}

/// In milliseconds. `lost` packets never arrive.
fn stamps(logger: Logger, hz: f64, packet: usize, latest_ms: f64, lost: &[usize], seed: u64) -> Vec<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let arrivals = (0..)
        .filter(|number| !lost.contains(number))
        .map(|number| ((number + 1) * packet) as f64 * 1e3 / hz + latest_ms * rng.random::<f64>().powi(2));
    let rows = arrivals.flat_map(|arrival| {
        (0..packet).map(move |at| match logger {
            Logger::CountsBack => arrival - (packet - 1 - at) as f64 * 1e3 / hz,
            Logger::SameForAll => arrival,
            Logger::AsItReads => arrival + 0.03 * at as f64 + 0.01 * (at % 3) as f64,
        })
    });
    rows.take(ROWS).collect()
}

fn file(stamps: &[f64], decimals: usize) -> String {
    format!("time_ms,ecg\n{}", rows(stamps.len(), |at, count| format!("{:.decimals$},{count}", stamps[at])))
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn a_late_packet_is_no_gap_and_a_lost_one_is(
        logger in prop::sample::select(vec![Logger::CountsBack, Logger::SameForAll, Logger::AsItReads]),
        (hz, packet, latest_ms) in prop::sample::select(vec![(130.0, 73, 30.0), (130.0, 73, 200.0), (125.0, 16, 45.0), (250.0, 16, 20.0), (500.0, 20, 10.0)]),
        decimals in prop::sample::select(vec![0, 3]),
        lost in prop::sample::subsequence(vec![9, 21, 22, 38, 50], 0..=5),
        seed in 0..1000_u64,
    ) {
        let recording = text(&file(&stamps(logger, hz, packet, latest_ms, &lost, seed), decimals));
        prop_assert!((recording.rate().hz() / hz - 1.0).abs() < 0.01, "{recording:?}");
        let gaps = recording.samples().split(|sample| !sample.is_nan()).filter(|gap| !gap.is_empty()).count();
        prop_assert_eq!(gaps, lost.len() - usize::from(lost.contains(&21) && lost.contains(&22)));
    }

    #[test]
    fn samples_that_were_taken_unevenly_are_put_at_their_times(kind in 0..4_usize, seed in 0..1000_u64) {
        let (mut rng, mut now) = (ChaCha8Rng::seed_from_u64(seed), 0.0);
        let step = |at: usize| {
            now += [if at < 2000 { 3.0 } else { 5.0 }, if at < 600 { 2.0 } else { 4.4 }, rng.random_range(2.0..7.0), 3.0 + at as f64 / 1000.0][kind];
            now
        };
        let stamps: Vec<f64> = (0..ROWS).map(step).collect();
        let level = |ms: f64| (ms / 40.0).sin();
        let recording = text(&format!("time_ms,ecg\n{}", rows(ROWS, |at, _| format!("{:.3},{:.4}", stamps[at], level(stamps[at])))));
        let worst = recording.samples().iter().enumerate().map(|(at, got)| (f64::from(*got) - level(stamps[0] + 1e3 * at as f64 / recording.rate().hz())).abs());
        prop_assert!(worst.fold(0.0, f64::max) < 0.02 && recording.samples().iter().all(|sample| !sample.is_nan()));
    }
}

#[test]
fn heavy_loss_and_a_change_of_rate_between_packets_are_refused() {
    let lost: Vec<usize> = (3..400).step_by(5).collect();
    assert!(refusal(file(&stamps(Logger::CountsBack, 250.0, 16, 0.0, &lost, 0), 0)).contains("were lost"));
    let changing: Vec<f64> = (0..ROWS).map(|at| (at / 20 * 80 + (at / 20).saturating_sub(100) * 30) as f64).collect();
    assert!(refusal(file(&changing, 0)).contains("rate changes"));
}

#[test]
fn a_row_of_times_may_stand_over_a_row_of_samples() {
    let line = |cell: &dyn Fn(usize, i16) -> String| rows(900, cell).replace('\n', " ");
    let file = [line(&|at, _| format!("{:.3}", at as f64 / 250.0)), line(&|_, count| count.to_string())].join("\n");
    assert_reads(&text(&file), &wave(900), 1.0, 250.0);
}
