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
    let halves: [f32; 4] = std::array::from_fn(|lane| lanes[lane] + lanes[lane + 4]);
    (halves[0] + halves[2]) + (halves[1] + halves[3]) + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}

pub fn mean(values: &[f32]) -> f32 {
    values.iter().sum::<f32>() / values.len().max(1) as f32
}

pub fn root_mean_square(values: &[f32]) -> f32 {
    (dot(values, values) / values.len().max(1) as f32).sqrt()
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
    let whole = start.floor();
    let (first, t) = (whole as isize - 1, (start - whole) as f32);
    let weights = [
        -t * (t - 1.0) * (t - 2.0) / 6.0,
        (t + 1.0) * (t - 1.0) * (t - 2.0) / 2.0,
        -(t + 1.0) * t * (t - 2.0) / 2.0,
        (t + 1.0) * t * (t - 1.0) / 6.0,
    ];
    let inside = usize::try_from(first).ok().and_then(|first| signal.get(first..first + N + 3));
    let repeated;
    let around = match inside {
        Some(inside) => inside,
        None => {
            let at = |i: isize| signal[(first + i).clamp(0, signal.len() as isize - 1) as usize];
            repeated = Vec::from_iter((0..N as isize + 3).map(at));
            &repeated
        }
    };
    let (mut out, around) = ([0.0; N], &around[..N + 3]);
    for i in 0..N {
        out[i] = weights[0] * around[i]
            + weights[1] * around[i + 1]
            + weights[2] * around[i + 2]
            + weights[3] * around[i + 3];
    }
    out
}

/// The index of the largest value; zero when there is none.
pub fn argmax(values: impl IntoIterator<Item = f32>) -> usize {
    values.into_iter().enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(at, _)| at)
}

/// The `count` items with the least values, in that order. `count` must not be zero.
pub fn least<T>(items: impl Iterator<Item = (T, f32)>, count: usize) -> Vec<(T, f32)> {
    let by_value = |a: &(T, f32), b: &(T, f32)| a.1.total_cmp(&b.1);
    let (mut least, mut bar) = (Vec::new(), None);
    items.for_each(|item| {
        if bar.is_none_or(|bar| item.1 < bar) {
            least.push(item);
            if least.len() == 2 * count {
                bar = Some(least.select_nth_unstable_by(count - 1, by_value).1.1);
                least.truncate(count);
            }
        }
    });
    least.sort_unstable_by(by_value);
    least.truncate(count);
    least
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_are_those_that_a_sort_puts_first() {
        let items: Vec<(u32, f32)> = (0..500).map(|at| (at, (at * 7919 % 503) as f32)).collect();
        let mut sorted = items.clone();
        sorted.sort_by(|a, b| a.1.total_cmp(&b.1));
        for count in [1, 2, 16, 250, 500, 600] {
            assert_eq!(least(items.iter().copied(), count), sorted[..count.min(500)]);
        }
    }
}
