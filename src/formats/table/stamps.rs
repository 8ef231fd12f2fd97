//! The sample period and the gaps, from stamps that may be coarse, shared by a packet, jumpy or interrupted.

/// Stamps on each side by which a late stamp is told from a gap.
const HORIZON: usize = 200;
const EDGE_ROWS: f64 = 32.0;

pub struct Timing {
    /// In the stamps' own unit.
    pub period: f64,
    /// The row after each gap, and how many samples are missing there.
    pub gaps: Vec<(usize, f64)>,
    /// The share of steps that are all alike. A sensor's clock scores higher than a phone's.
    pub regularity: f64,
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

    /// How much later `next` is than the rows between them account for.
    fn excess_to(self, next: Self, period: f64) -> f64 {
        next.time - self.time - (next.row - self.row) * period
    }
}

fn quantile(values: impl Iterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    let at = (values.len().checked_sub(1)? as f64 * share) as usize;
    Some(*values.select_nth_unstable_by(at, f64::total_cmp).1)
}

/// `None` if the values do not advance as time does. Rows with no stamp (NaN) belong to the stamp above.
pub fn timing(stamps: &[f64]) -> Option<Timing> {
    let origin = *stamps.iter().find(|stamp| stamp.is_finite())?;
    let mut points: Vec<Point> = Vec::new();
    for (row, stamp) in stamps.iter().enumerate().filter(|(_, stamp)| stamp.is_finite()) {
        if points.last().is_none_or(|last| last.time != stamp - origin) {
            points.push(Point { row: row as f64, time: stamp - origin });
        }
    }
    // Under a coarse clock the first tick is only partly filled.
    if points.len() > 3 && points[2].row - points[1].row > 1.0 {
        points.remove(0);
    }
    let steps = || points.windows(2).map(|pair| pair[0].slope_to(pair[1]));
    let stride = (points.len() / 8).clamp(1, 2000);
    let long_steps =
        || points.iter().zip(points.iter().skip(stride)).step_by(stride / 8 + 1).map(|(a, b)| a.slope_to(*b));
    let long_step = quantile(long_steps(), 0.5)?;
    // A waveform falls about as often as it rises; a clock only falls when it wraps or is reset.
    if quantile(long_steps(), 0.15)? <= 0.0 || quantile(steps(), 0.3)? <= 0.0 {
        return None;
    }
    let step = quantile(steps(), 0.5)?;
    let regularity =
        steps().filter(|other| (other / step - 1.0).abs() < 0.1).count() as f64 / (points.len() - 1) as f64;
    let rows_a_stamp = (stamps.len() / points.len()) as f64;

    // Even stamps show a single lost sample. Long gaps all over are bursts, though, and short ones are
    // rounding if a step is one tick of a decimal clock.
    let is_one_tick = (step.log10() - step.log10().round()).abs() < 0.01;
    let short = if is_one_tick { 0.0 } else { 4.5 * step };
    let exact = (regularity > 0.8)
        .then(|| jumps(&points, step, 0.75 * step * rows_a_stamp, short, stamps.len() / 150 + 2))
        .flatten();
    let (period, jumps) = exact.map(|jumps| (step, jumps)).or_else(|| {
        let jitter = quantile(points.windows(2).map(|pair| pair[0].excess_to(pair[1], long_step).abs()), 0.9)?;
        let least = (4.0 * jitter).max(2.5 * long_step);
        Some((long_step, jumps(&points, long_step, least, 0.0, points.len() / 50 + 2).unwrap_or_default()))
    })?;
    let period = fit(&points, &jumps).unwrap_or(period);
    let gap = |&at: &usize| {
        let missing = points[at - 1].excess_to(points[at], period) / period;
        (points[at].row as usize, if missing > 0.0 { missing.round() } else { f64::INFINITY })
    };
    (period > 0.0 && period.is_finite()).then(|| Timing { period, gaps: jumps.iter().map(gap).collect(), regularity })
}

/// The points where the clock jumps by more than `least` and stays there; `None` if more than
/// `most` of those jumps are longer than `short`.
fn jumps(points: &[Point], period: f64, least: f64, short: f64, most: usize) -> Option<Vec<usize>> {
    // A stamp can be late but never early, so the least lag nearby is the true one.
    let least_lag =
        |points: &[Point]| points.iter().map(|point| point.time - point.row * period).fold(f64::INFINITY, f64::min);
    let mut jumps = Vec::new();
    let (mut suspects, mut long) = (0, 0);
    for at in 1..points.len() {
        let excess = points[at - 1].excess_to(points[at], period);
        // With jumpy stamps, either end has too little left to tell by, and little to lose.
        let is_at_an_end = points[at].row < EDGE_ROWS || points[points.len() - 1].row - points[at].row < EDGE_ROWS;
        if excess.abs() <= least || (is_at_an_end && least > period && excess.abs() < 4.0 * EDGE_ROWS * period) {
            continue;
        }
        suspects += 1;
        let since = jumps.last().copied().unwrap_or(0).max(at.saturating_sub(HORIZON));
        let shift = least_lag(&points[at..(at + HORIZON).min(points.len())]) - least_lag(&points[since..at]);
        if shift / excess > 0.5 {
            jumps.push(at);
            long += usize::from(excess.abs() > short);
        }
        if long > most || suspects > points.len() / 8 + 8 {
            return None;
        }
    }
    Some(jumps)
}

/// The least-squares slope that the unbroken runs share.
fn fit(points: &[Point], jumps: &[usize]) -> Option<f64> {
    let (mut covariance, mut variance, mut start) = (0.0, 0.0, 0);
    for &end in jumps.iter().chain([&points.len()]) {
        let run = &points[start..end];
        let middle = run.iter().map(|point| point.row).sum::<f64>() / run.len() as f64;
        for point in run {
            covariance += (point.row - middle) * (point.time - run[0].time);
            variance += (point.row - middle).powi(2);
        }
        start = end;
    }
    (variance > 0.0).then(|| covariance / variance)
}
