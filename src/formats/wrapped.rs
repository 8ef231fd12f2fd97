//! Negative samples that were written as unsigned numbers, so that -1 stands in the file as 65535.

use super::{FormatError, refuse, select::varies};

/// A signal that lies about zero crosses it several times a beat.
const FEWEST_WRAPS: usize = 10;
/// An f32 holds every whole number of this many bits.
const MOST_BITS: i32 = 24;

/// Gives the number of bits at which the samples wrapped, if they did.
///
/// Wrapped samples lie at the two ends of their range, and only ever leap from one to the other.
pub fn undo(samples: &mut [f32]) -> Result<Option<i32>, FormatError> {
    let present = || samples.iter().copied().filter(|sample| sample.is_finite());
    let (low, high) = present().fold((f32::MAX, f32::MIN), |(low, high), x| (low.min(x), high.max(x)));
    let (span, middle) = (high - low, low.midpoint(high));
    let crossings = || {
        let pairs = present().zip(present().skip(1));
        pairs.filter(|(a, b)| (*a > middle) != (*b > middle)).map(|(a, b)| (a - b).abs() / span)
    };
    if crossings().any(|leap| leap < 0.75) || crossings().count() < FEWEST_WRAPS {
        return Ok(None);
    }
    // A sensor that is off the skin swings between two fixed values, and some loggers mark a lost sample with one.
    let bits = (span + 1.0).log2().ceil() as i32;
    let has_two_halves =
        varies(present().filter(|x| *x <= middle)) && (bits > MOST_BITS || varies(present().filter(|x| *x > middle)));
    if !has_two_halves {
        return Ok(None);
    }
    let range = 2_f32.powi(bits);
    if bits <= MOST_BITS && span > 0.98 * range && present().all(|x| x.fract() == 0.0) {
        samples.iter_mut().filter(|x| **x > middle).for_each(|x| *x -= range);
        return Ok(Some(bits));
    }
    if (0.0..span / 1000.0).contains(&low) && crossings().all(|leap| leap > 0.9) {
        refuse!(
            "The samples wrap round: the negative ones were written as large unsigned numbers. Export them as signed."
        );
    }
    Ok(None)
}
