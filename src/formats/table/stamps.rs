//! The sample period and the gaps, from stamps that may be coarse, shared by a packet, late, uneven or interrupted.
//!
//! A stamp's lag is how much later it is than the rows before it account for. A stamp can be late but never early, so
//! the least lag nearby is the true one. Where that steps up, samples were lost. Where it wanders, the sampling was uneven.

use crate::formats::{FormatError, refuse};

/// The rows on each side by which a late stamp is told from a gap.
const HORIZON_ROWS: f64 = 600.0;
const EDGE_ROWS: f64 = 32.0;
/// Bounds the work, which is a look over the horizon for each.
const MOST_JUMPS: usize = 100_000;
/// A gap is kept at no more than this length: enough to split the signal, and cheap to hold.
const LONGEST_GAP_S: f64 = 0.25;
const LONGEST_GAP_ROWS: f64 = 256.0;
const MOST_LEEWAY: f64 = 0.15;

/// The most missing samples that are kept for one gap.
pub fn longest_gap(rate_hz: Option<f64>) -> f64 {
    rate_hz.map_or(LONGEST_GAP_ROWS, |hz| (LONGEST_GAP_S * hz).min(LONGEST_GAP_ROWS))
}

pub struct Timing {
    /// In the stamps' own unit.
    pub period: f64,
    /// The usual step from one stamp to the next that differs.
    pub step: f64,
    /// The share of steps that are all alike. A sensor's clock scores higher than a phone's.
    pub regularity: f64,
    /// The share by which the period may be out, given how late some stamps are.
    pub leeway: f64,
    /// The row after each gap, and how many samples are missing there: infinitely many if the clock went back.
    gaps: Vec<(usize, f64)>,
    spacing: Spacing,
}

enum Spacing {
    Even,
    /// With each row's own time.
    Uneven(Vec<f64>),
    /// The rate changes, and the stamps do not say when each sample was taken.
    Erratic,
}

/// The first row of each run of equal stamps.
#[derive(Clone, Copy)]
struct Point {
    row: f64,
    time: f64,
}

impl Point {
    fn slope_to(self, next: Self) -> f64 {
        (next.time - self.time) / (next.row - self.row)
    }

    fn lag(self, period: f64) -> f64 {
        self.time - self.row * period
    }
}

pub fn quantile(values: impl Iterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    let at = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    Some(*values.select_nth_unstable_by(at, f64::total_cmp).1)
}

fn slopes(points: &[Point]) -> impl Iterator<Item = f64> {
    points.windows(2).map(|pair| pair[0].slope_to(pair[1]))
}

fn least_lag(points: &[Point], period: f64) -> f64 {
    points.iter().map(|point| point.lag(period)).fold(f64::INFINITY, f64::min)
}

/// `None` if the values do not advance as time does. Rows with no stamp (NaN) belong to the stamp above.
pub fn timing(stamps: &[f64]) -> Option<Timing> {
    let points = points(stamps)?;
    let stride = (points.len() / 8).clamp(1, 2000);
    let long_slopes =
        || points.iter().zip(points.iter().skip(stride)).step_by(stride / 8 + 1).map(|(a, b)| a.slope_to(*b));
    // A waveform falls about as often as it rises; a clock only falls when it wraps, is reset or was late.
    if quantile(long_slopes(), 0.15)? <= 0.0 || quantile(slopes(&points), 0.3)? <= 0.0 {
        return None;
    }
    let (slope, step) =
        (quantile(slopes(&points), 0.5)?, quantile(points.windows(2).map(|pair| pair[1].time - pair[0].time), 0.5)?);
    let share_within = |tolerance: f64| {
        slopes(&points).filter(|other| (other / slope - 1.0).abs() < tolerance).count() as f64
            / (points.len() - 1) as f64
    };
    let (regularity, rows_a_stamp) =
        (share_within(0.1), quantile(points.windows(2).map(|pair| pair[1].row - pair[0].row), 0.5)?);
    let rough = if share_within(0.55) > 0.6 { slope } else { quantile(long_slopes(), 0.5)? };

    // A jump is a step that neither rounding nor the usual jitter explains.
    let excess = |at: usize, period: f64| points[at].lag(period) - points[at - 1].lag(period);
    let noise = quantile((1..points.len()).map(|at| excess(at, rough).abs()), 0.7)?;
    let least = (2.5 * noise).max(0.6 * rows_a_stamp * rough).max(if is_one_tick(step) { 1.5 * step } else { 0.0 });
    let jumps: Vec<usize> =
        (1..points.len()).filter(|at| excess(*at, rough).abs() > least).take(MOST_JUMPS + 1).collect();
    let between_jumps = fit(&points, &jumps).filter(|period| *period > 0.0).unwrap_or(rough);

    // Lost samples only ever move the clock on. Steps back show that the stamps were taken on arrival.
    let is_reset = |at: usize| excess(at, between_jumps) < -HORIZON_ROWS * between_jumps;
    let back: Vec<f64> = jumps
        .iter()
        .filter(|at| !is_reset(**at))
        .map(|at| -excess(*at, between_jumps))
        .filter(|back| *back > 0.0)
        .collect();
    let jitter = quantile(back.iter().copied(), 0.9).filter(|_| back.len() > 1 && back.len() * 6 > jumps.len());
    let packet_rows =
        quantile(jumps.windows(2).map(|pair| points[pair[1]].row - points[pair[0]].row), 0.25).unwrap_or(0.0);
    let least_shift = jitter
        .map_or(0.8 * least, |jitter| least.max((packet_rows.min(128.0) / 2.0 * between_jumps).max(1.25 * jitter)));

    let horizon = ((HORIZON_ROWS / rows_a_stamp) as usize).max(8);
    let mut gaps: Vec<(usize, f64)> = Vec::new();
    for &at in &jumps {
        let excess = excess(at, between_jumps);
        let since = gaps.last().map_or(0, |gap| gap.0).max(at.saturating_sub(horizon));
        let shift = || {
            least_lag(&points[at..(at + horizon).min(points.len())], between_jumps)
                - least_lag(&points[since..at], between_jumps)
        };
        // With jumpy stamps, either end has too little left to tell by, and little to lose.
        let is_at_an_end = points[at].row.min(points[points.len() - 1].row - points[at].row) < EDGE_ROWS;
        if is_reset(at) || (excess < 0.0 && jitter.is_none() && noise < 0.1 * rough) {
            gaps.push((at, f64::INFINITY));
        } else if excess > least_shift / 2.0
            && !(is_at_an_end && least_shift > between_jumps && excess < 4.0 * EDGE_ROWS * between_jumps)
        {
            let shift = shift();
            let missing = if jitter.is_some() { shift } else { excess };
            gaps.extend((shift > least_shift.max(excess / 2.0)).then(|| (at, (missing / between_jumps).round())));
        }
    }

    let breaks: Vec<usize> = gaps.iter().map(|gap| gap.0).collect();
    let overall = fit(&points, &breaks).unwrap_or(rough);
    let slack = 3.0 * noise.max(jitter.unwrap_or(0.0)) + 2.0 * overall + if is_one_tick(step) { step } else { 0.0 };
    let (wander, share) = wander(&points, &breaks, overall, slack);
    let has_every_time = stamps.windows(2).all(|pair| pair[1] > pair[0]);
    let spacing = match wander > slack || jumps.len() > MOST_JUMPS {
        true if has_every_time => Spacing::Uneven(stamps.iter().map(|stamp| stamp - stamps[0]).collect()),
        true if share > 0.03 || jumps.len() > MOST_JUMPS => Spacing::Erratic,
        _ => Spacing::Even,
    };
    // Within a packet the logger counts by the sensor's own period, which is finer than any fit to arrivals.
    let is_nominal =
        jitter.is_some() && rows_a_stamp == 1.0 && (between_jumps / overall - 1.0).abs() < 0.02 && packet_rows >= 8.0;
    let period = if is_nominal { between_jumps } else { overall };
    let leeway = leeway(&points, &breaks, overall);
    let gaps = gaps.into_iter().map(|(at, missing)| (points[at].row as usize, missing)).collect();
    (period > 0.0 && period.is_finite()).then_some(Timing { period, step, regularity, leeway, gaps, spacing })
}

/// Twice the spread of the lags in the longest run, as a share of its length.
fn leeway(points: &[Point], breaks: &[usize], period: f64) -> f64 {
    let Some(run @ [first, .., last]) = runs(points, breaks).max_by_key(|run| run.len()) else { return 0.0 };
    let most_lag = run.iter().map(|point| point.lag(period)).fold(f64::MIN, f64::max);
    (2.0 * (most_lag - least_lag(run, period)) / (last.time - first.time)).min(MOST_LEEWAY)
}

/// Whether this is the last digit of a decimal clock, so that a step of twice as much may be only rounding.
fn is_one_tick(step: f64) -> bool {
    (step.log10() - step.log10().round()).abs() < 0.01
}

fn points(stamps: &[f64]) -> Option<Vec<Point>> {
    let origin = *stamps.iter().find(|stamp| stamp.is_finite())?;
    let mut points: Vec<Point> = Vec::new();
    for (row, stamp) in stamps.iter().enumerate().filter(|(_, stamp)| stamp.is_finite()) {
        if points.last().is_none_or(|last| last.time != stamp - origin) {
            points.push(Point { row: row as f64, time: stamp - origin });
        }
    }
    // A packet that is stamped by a coarse clock as it is read may take a tick or two.
    let long_step = quantile(points.windows(2).map(|pair| pair[1].time - pair[0].time), 0.85)?;
    if stamps.len() > 4 * points.len() {
        points.dedup_by(|later, first| (0.0..0.1 * long_step).contains(&(later.time - first.time)));
    }

    // Under a coarse clock the first tick is only partly filled.
    if stamps.len() > 2 * points.len() || (points.len() > 3 && points[2].row - points[1].row > 1.0) {
        points.remove(0);
    }

    // Rows that were stamped as they were read come in bursts, of which only the last stamps tell the time.
    let slope = quantile(slopes(&points), 0.5)?;
    let pauses: Vec<usize> =
        slopes(&points).zip(0..).filter(|(other, _)| *other > 4.5 * slope.abs()).map(|(_, at)| at).collect();
    let burst_rows =
        quantile(pauses.windows(2).map(|pair| points[pair[1]].row - points[pair[0]].row), 0.5).unwrap_or(0.0);
    let pause = quantile(pauses.iter().map(|at| points[at + 1].time - points[*at].time), 0.5).unwrap_or(0.0);
    // Packets that were lost leave gaps of whole steps between rows that are evenly stamped.
    let is_whole = |at: &usize| (points[*at].slope_to(points[at + 1]) / slope + 0.01).fract() < 0.02;
    let are_losses = !is_one_tick(slope) && pause < 4.0 * burst_rows * slope && pauses.iter().all(is_whole);
    if pauses.len() > 3
        && pauses.len() * 300 > stamps.len()
        && (pause > burst_rows * slope || burst_rows < 40.0)
        && !are_losses
    {
        points = pauses.into_iter().map(|at| Point { row: points[at + 1].row - 1.0, ..points[at] }).collect();
    }
    Some(points)
}

fn runs<'a>(points: &'a [Point], breaks: &'a [usize]) -> impl Iterator<Item = &'a [Point]> {
    let ends = breaks.iter().copied().chain([points.len()]);
    [0].into_iter().chain(breaks.iter().copied()).zip(ends).map(|(start, end)| &points[start..end])
}

/// The least-squares slope that the unbroken runs share.
fn fit(points: &[Point], breaks: &[usize]) -> Option<f64> {
    let (mut covariance, mut variance) = (0.0, 0.0);
    for run in runs(points, breaks) {
        let middle = run.iter().map(|point| point.row).sum::<f64>() / run.len() as f64;
        for point in run {
            covariance += (point.row - middle) * (point.time - run[0].time);
            variance += (point.row - middle).powi(2);
        }
    }
    (variance > 0.0).then(|| covariance / variance)
}

/// How far the least lag moves within any run; and, where that is more than `slack`, as what share of the run's length.
fn wander(points: &[Point], breaks: &[usize], period: f64, slack: f64) -> (f64, f64) {
    runs(points, breaks).filter(|run| run.len() >= 16).fold((0.0, 0.0), |(most, share): (f64, f64), run| {
        let lags = || run.chunks_exact(run.len() / 8).map(|block| least_lag(block, period));
        let spread = lags().fold(f64::MIN, f64::max) - lags().fold(f64::MAX, f64::min);
        (most.max(spread), share.max((spread - slack) / (run[run.len() - 1].time - run[0].time)))
    })
}

impl Timing {
    /// For a count, which starts again when it is full, and whose steps say nothing of time.
    pub fn trust_only_skips(&mut self) {
        self.gaps.retain(|gap| gap.1.is_finite() && self.regularity > 0.9);
        self.spacing = Spacing::Even;
    }

    /// A column's values at even steps, with NaN for what was lost.
    pub fn evenly_spaced(&self, values: &[f64], rate_hz: Option<f64>) -> Result<Vec<f32>, FormatError> {
        let longest = longest_gap(rate_hz);
        let gaps = self.gaps.iter().filter(|(row, _)| *row < values.len());
        let breaks = gaps.clone().filter(|gap| gap.1 > 0.08 * longest).count();
        let missing: f64 = gaps.clone().map(|gap| gap.1.min(longest)).sum();
        if missing > 3.0 * values.len() as f64 + longest
            || (breaks > 8 && (values.len() / breaks) < 2 * longest as usize)
        {
            refuse!(
                "The timestamps show that samples were lost {} times, too often for whole beats to be left. Record again, closer to the receiver.",
                self.gaps.len()
            );
        }
        let mut samples = Vec::with_capacity(values.len());
        let mut start = 0;
        for &(end, missing) in gaps.chain([&(values.len(), 0.0)]) {
            match &self.spacing {
                Spacing::Even => samples.extend(values[start..end].iter().map(|value| *value as f32)),
                Spacing::Uneven(times) => {
                    self.interpolate(times.get(start..end).unwrap_or_default(), &values[start..end], &mut samples)
                }
                Spacing::Erratic => refuse!(
                    "The timestamps show that the sample rate changes during the recording. Record at one rate, or remove the timestamps and send `sample_rate`."
                ),
            }
            if samples.len() > 8 * values.len() + 1024 {
                refuse!("The timestamps are too uneven to read the signal by. Record at one rate.");
            }
            samples.resize(samples.len() + missing.min(longest) as usize, f32::NAN);
            start = end;
        }
        Ok(samples)
    }

    /// Straight lines between samples that were taken at uneven times.
    fn interpolate(&self, times: &[f64], values: &[f64], samples: &mut Vec<f32>) {
        let Some((first, last)) = times.first().zip(times.last()) else { return };
        let count = (((last - first) / self.period) as usize).min(8 * times.len() + 1024);
        let mut at = 0;
        samples.extend((0..=count).map(|step| first + step as f64 * self.period).map(|time| {
            while at + 2 < times.len() && times[at + 1] <= time {
                at += 1;
            }
            let next = (at + 1).min(times.len() - 1);
            let share = if next > at { (time - times[at]) / (times[next] - times[at]) } else { 0.0 };
            (values[at] + share * (values[next] - values[at])) as f32
        }));
    }
}
