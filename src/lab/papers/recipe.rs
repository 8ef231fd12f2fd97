//! Each paper's systems, declared over shared parts.
//!
//! These are the choices that were made where a paper is silent, and the departures from it.
//!
//! - For all of them: Adam, warmed up to 0.003 and cooled along a cosine, for fewer epochs than the papers. Inputs are
//!   standardised. The lead is the one that the server would choose. MIT-BIH has 47 people, since records 201 and 202
//!   are one.
//! - For `lynn2019`: A beat is one step. Two layers of 128 units. The first 51 beats of each recording, in groups of
//!   nine that start at every beat. "Order 6" is three poles at each edge, run both ways. The CNN ends in a softmax
//!   alone. The paper's figures for its other networks are not given by database.
//! - For `kim2020`: Architectures 1 to 3 are LSTMs of one to three layers, and 4 to 6 the same as BLSTMs; 128 units
//!   unless `--units 250`. A window is 12 steps. The five-point derivative, and a moving average of 20 ms. Its MIT-BIH
//!   figures are for 250 units; with 128 it reports 98.53 on windows.
//! - For `lynn2021`: The first recording of the first 20 people. Six levels of db4; the cube root of each component's
//!   autocorrelation, at every third lag, in 8 steps. One layer of 128 units.
//! - For `liu2020`: A beat is one step. The three finest wavelet levels are shrunk. The exponents are Wolf's running
//!   estimate, resampled to 210 values. The embedding is estimated from the data, and printed with each run. On ECG-ID,
//!   all 90 people.

use crate::model::Cell;

#[derive(Clone, Copy)]
pub enum Stage {
    Detrend { order: usize },
    Butterworth { band_hz: [f64; 2] },
    MinMax,
    Derivative,
    MovingAverage { seconds: f64 },
    AroundMedian,
    WaveletDenoise { levels: usize },
}

/// How a recording becomes examples.
#[derive(Clone, Copy)]
pub enum Cut {
    /// Beats in a row around Pan-Tompkins peaks, one beat a step. A group begins every `stride` beats.
    Beats { count: usize, stride: Option<usize>, most: usize },
    /// Windows end to end, in frames: 288 samples below 200 Hz, else 444 at 360 Hz.
    Windows { frames: usize },
    /// Windows at random places, as they are.
    Blind { samples: usize, count: usize },
    /// Random windows, as the autocorrelations of their wavelet components, a band of lags a step.
    Autocorrelations { samples: usize, count: usize },
    /// 241 samples around each second-difference peak, its height and its R-R interval.
    Morphology,
    /// 210 of Wolf's exponents along each R-R interval.
    Lyapunov,
}

#[derive(Clone, Copy)]
pub enum Network {
    Recurrent { cell: Cell, both_ways: bool, layers: usize, units: i64, late_fusion: bool, dropout: f64 },
    Convolutional,
}

#[derive(Clone, Copy)]
pub enum Split {
    /// Each person's examples at random, from all their recordings or from the first only.
    Random { train_share: f64, first_recording: bool },
    /// 800 beats and then the next 500; of short recordings, the first and then the second.
    InOrder,
}

#[derive(Clone)]
pub struct Recipe {
    pub name: String,
    /// The rate that recordings are brought to; by default that of the first.
    pub rate_hz: Option<f64>,
    pub front_end: &'static [Stage],
    pub cut: Cut,
    pub network: Network,
    pub split: Split,
    /// Under the paper's split, only this many people take part.
    pub people: Option<usize>,
    pub epochs: usize,
    pub batch: usize,
}

fn recurrent(cell: Cell, both_ways: bool, layers: usize, units: i64, late_fusion: bool, dropout: f64) -> Network {
    Network::Recurrent { cell, both_ways, layers, units, late_fusion, dropout }
}

pub fn all() -> Vec<Recipe> {
    use Stage::*;
    let lynn2019 = |name: &str, network| Recipe {
        name: format!("lynn2019-{name}"),
        rate_hz: None,
        front_end: &[Detrend { order: 6 }, Butterworth { band_hz: [5.0, 15.0] }, MinMax],
        cut: Cut::Beats { count: 9, stride: Some(1), most: 51 },
        network,
        split: Split::Random { train_share: 0.8, first_recording: false },
        people: None,
        epochs: 20,
        batch: 150,
    };
    let kim2020 = |arch: usize| Recipe {
        name: format!("kim2020-arch{arch}"),
        rate_hz: None,
        front_end: &[Derivative, MovingAverage { seconds: 0.02 }, AroundMedian],
        cut: Cut::Windows { frames: 12 },
        network: recurrent(Cell::Lstm, arch > 3, (arch - 1) % 3 + 1, 128, true, 0.0),
        split: Split::Random { train_share: 0.8, first_recording: true },
        people: None,
        epochs: 8,
        batch: 100,
    };
    let lynn2021 = |name: &str, cell| Recipe {
        name: format!("lynn2021-{name}"),
        rate_hz: Some(360.0),
        front_end: &[Detrend { order: 6 }, MinMax],
        cut: Cut::Autocorrelations { samples: 720, count: 500 },
        network: recurrent(cell, true, 1, 128, false, 0.2),
        split: Split::Random { train_share: 0.5, first_recording: true },
        people: Some(20),
        epochs: 20,
        batch: 150,
    };
    let liu2020 = |name: &str, cut| Recipe {
        name: format!("liu2020-{name}"),
        rate_hz: None,
        front_end: &[WaveletDenoise { levels: 8 }],
        cut,
        network: recurrent(Cell::Lstm, false, 2, 512, false, 0.2),
        split: Split::InOrder,
        people: None,
        epochs: 6,
        batch: 200,
    };
    let mut recipes = vec![
        lynn2019("lstm", recurrent(Cell::Lstm, false, 2, 128, false, 0.2)),
        lynn2019("gru", recurrent(Cell::Gru, false, 2, 128, false, 0.2)),
        lynn2019("blstm", recurrent(Cell::Lstm, true, 2, 128, false, 0.2)),
        lynn2019("bgru", recurrent(Cell::Gru, true, 2, 128, false, 0.2)),
        Recipe { cut: Cut::Blind { samples: 750, count: 800 }, ..lynn2019("cnn", Network::Convolutional) },
    ];
    recipes.extend((1..=6).map(kim2020));
    recipes.extend([lynn2021("blstm", Cell::Lstm), lynn2021("bgru", Cell::Gru)]);
    recipes.extend([liu2020("morphology", Cut::Morphology), liu2020("lyapunov", Cut::Lyapunov)]);
    recipes
}
