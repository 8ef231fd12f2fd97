//! Small numeric helpers.

/// Sums in eight lanes, which the compiler turns into vector instructions.
#[inline]
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    let length = a.len().min(b.len());
    let (a, a_rest) = a[..length].as_chunks::<8>();
    let (b, b_rest) = b[..length].as_chunks::<8>();
    let mut lanes = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..8 {
            lanes[lane] += a[lane] * b[lane];
        }
    }
    lanes.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}

pub fn mean(values: &[f32]) -> f32 {
    values.iter().sum::<f32>() / values.len().max(1) as f32
}

/// The value that `share` of the others lie below; zero when there are none.
pub fn quantile(values: impl IntoIterator<Item = f32>, share: f32) -> f32 {
    let mut values: Vec<f32> = values.into_iter().collect();
    let Some(last) = values.len().checked_sub(1) else {
        return 0.0;
    };
    *values.select_nth_unstable_by((last as f32 * share).round() as usize, f32::total_cmp).1
}

pub fn median(values: impl IntoIterator<Item = f32>) -> f32 {
    quantile(values, 0.5)
}

pub fn remove_mean(values: &mut [f32]) {
    let mean = mean(values);
    values.iter_mut().for_each(|value| *value -= mean);
}

/// Scales to unit length; all zeros stay zeros.
pub fn normalise(values: &mut [f32]) {
    let scale = 1.0 / dot(values, values).sqrt().max(1e-20);
    values.iter_mut().for_each(|value| *value *= scale);
}

/// `N` samples from the fractional position `start`, by cubic interpolation. The ends repeat.
pub fn window<const N: usize>(signal: &[f32], start: f64) -> [f32; N] {
    let first = start.floor() as isize - 1;
    let t = (start - start.floor()) as f32;
    let weights = [
        -t * (t - 1.0) * (t - 2.0) / 6.0,
        (t + 1.0) * (t - 1.0) * (t - 2.0) / 2.0,
        -(t + 1.0) * t * (t - 2.0) / 2.0,
        (t + 1.0) * t * (t - 1.0) / 6.0,
    ];
    let inside = usize::try_from(first).ok().and_then(|first| signal.get(first..first + N + 3));
    let mut out = [0.0; N];
    for (tap, weight) in weights.into_iter().enumerate() {
        if let Some(inside) = inside {
            out.iter_mut().zip(&inside[tap..]).for_each(|(out, x)| *out += weight * x);
        } else {
            for (i, out) in out.iter_mut().enumerate() {
                let at = (first + (i + tap) as isize).clamp(0, signal.len() as isize - 1);
                *out += weight * signal[at as usize];
            }
        }
    }
    out
}

/// The index of the largest value; zero when there is none.
pub fn argmax(values: impl IntoIterator<Item = f32>) -> usize {
    values.into_iter().enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(at, _)| at)
}
