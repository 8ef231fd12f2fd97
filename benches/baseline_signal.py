"""The baseline's signal path: Heartgate's filters, gate and fingerprint, vectorised with SciPy and NumPy.

It leaves out what the benchmark's clean recordings never reach (gaps, search-back, long files), which favours it.
"""

from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal

Array = np.ndarray[Any, Any]

RATE = 200
CLEAN = np.vstack(
    [
        signal.butter(2, 0.7, "highpass", fs=RATE, output="sos"),
        *(signal.tf2sos(*signal.iirnotch(hz, 6, fs=RATE)) for hz in (50, 60)),
        signal.butter(4, 40, fs=RATE, output="sos"),
    ]
)
QRS_BAND = np.vstack(
    [signal.butter(2, 7, "highpass", fs=RATE, output="sos"), signal.butter(2, 25, fs=RATE, output="sos")]
)
SHARP_BAND = signal.butter(2, 18, "highpass", fs=RATE, output="sos")
GATE = np.split(np.fromfile(Path(__file__).parents[1] / "models/heartbeat.f32", "<f4"), [64 * 69, 64 * 69 + 32 * 65])
EDGES = np.array([52, 62, 68, 74, 80, 86, 90, 93, 96, 99, 102, 106, 112, 124, 136, 148, 160])
UPRIGHT = np.array([-16, 34, 17, -67, -85, -19, 33, 88, 73, -48, -29, -21, -49, -10, 67, -10])
MARK = np.dtype([("tick", "<u4"), ("levels", "<i2", 14)])
TICKS = 20_000


class PoorSignalError(Exception):
    pass


class Analysis(NamedTuple):
    beat: Array
    level: float
    noise: float
    marks: Array
    trace: Array
    positions: Array
    waves: Array


def zero_phase(sections: Array, x: Array, pad: int) -> Array:
    """Cheaper than sosfiltfilt, which works out its initial state at every call."""
    padded = np.pad(x - x[0], pad, "reflect")
    both_ways: Array = signal.sosfilt(sections, signal.sosfilt(sections, padded)[::-1])[::-1]
    return both_ways[pad:-pad]


def cut(x: Array, centres: Array, before: int, length: int) -> Array:
    return np.array(np.interp(centres[:, None] + np.arange(-before, length - before), np.arange(len(x)), x))


def unit(rows: Array) -> Array:
    rows = rows - rows.mean(-1, keepdims=True)
    return np.asarray(rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-20))


def without_t_waves(x: Array, peaks: Array) -> Array:
    sharpness = np.pad(ndimage.uniform_filter1d(zero_phase(SHARP_BAND, x, 24) ** 2, 13), (84, 5))
    around = sliding_window_view(sharpness, 89)[peaks]
    is_t_wave = around[:, :60].max(1) > 4 * around[:, 80:].max(1)
    if is_t_wave.sum() < max(2, len(peaks) / 6):
        return peaks
    moved = np.sort(np.where(is_t_wave, peaks - 84 + around[:, :60].argmax(1), peaks))
    return np.asarray(moved[np.diff(moved, prepend=-99) >= 24])


def heartlikeness(wave: Array, facts: list[float]) -> float:
    wave = wave - np.median(wave[36:196:2])
    spans = np.concatenate([wave[36:80].reshape(-1, 4).mean(1), wave[80:112], wave[112:196].reshape(-1, 4).mean(1)])
    sums = np.append(np.arcsinh(12 * spans / np.abs(wave[80:112]).max()) / 2, facts)
    for at, weights in enumerate(GATE):
        layer = weights.reshape(-1, len(sums) + 1)
        sums = layer[:, :-1] @ (np.maximum(sums, 0) if at else sums) + layer[:, -1]
    return float(sums[0])


def analyse(samples: Array, rate: float) -> Analysis:
    ratio = Fraction(RATE / rate).limit_denominator(500)
    x = zero_phase(CLEAN, signal.resample_poly(samples - samples.mean(), ratio.numerator, ratio.denominator), RATE)
    envelope = np.sqrt(np.abs(ndimage.uniform_filter1d(zero_phase(QRS_BAND, x, 40) ** 2, 23)))
    floor, top = np.median(envelope), np.median(envelope[: len(x) // 400 * 400].reshape(-1, 400).max(1))
    peaks = signal.find_peaks(envelope, height=floor + 0.35 * (top - floor), distance=40)[0]
    peaks = without_t_waves(x, peaks)
    if len(peaks) < 5:
        raise PoorSignalError

    shapes = unit(cut(x, peaks, 16, 32))
    shape = shapes[(np.maximum(shapes @ shapes.T, 0) ** 2).sum(1).argmax()]
    fits = sliding_window_view(cut(x, peaks, 26, 52), 32, axis=1) @ shape
    lag = fits.argmax(1).clip(1, 19)
    before, at, after = (fits[np.arange(len(peaks)), lag + side] for side in (-1, 0, 1))
    positions = peaks + lag - 10 + (0.5 * (before - after) / np.minimum(before - 2 * at + after, -1e-20)).clip(-1, 1)
    waves = cut(x, positions, 96, 256)
    likeness = unit(waves[:, 80:112]) @ shape
    cores = waves[:, 56:168] - waves[:, 56:168].mean(1, keepdims=True)
    typical = np.median(cores, 0)
    residual = ((cores - typical) ** 2).sum(1) / (typical @ typical)
    noise = np.median(residual)
    kept = (likeness >= 0.8) & (positions >= 40) & (positions <= len(x) - 72) & (residual <= np.clip(5 * noise, 0.1, 2))
    if kept.sum() < 5:
        raise PoorSignalError
    mean = np.average(waves[kept], 0, 1 / (residual[kept] + noise))

    steepness = np.gradient(mean) ** 2
    intervals = np.diff(positions) / RATE
    burst = np.ptp(x[: len(x) // RATE * RATE].reshape(-1, RATE), axis=1).max() / np.ptp(mean[76:116])
    clarity = np.median(envelope[peaks]) / floor * (likeness >= 0.85).mean() ** 2 / np.sqrt(max(burst, 1))
    is_sharp = steepness[80:112].sum() >= 0.55 * steepness[56:168].sum()
    polarity = np.sign((np.add.reduceat(mean[:160], EDGES[:-1]) / np.diff(EDGES) - mean[52:160].mean()) @ UPRIGHT)
    interval, jitter, left = np.median(intervals), np.median(np.abs(np.diff(intervals))), noise / kept.sum()
    facts = [
        np.log(interval),
        4 * min(jitter / interval, 0.5),
        np.log(max(left, 1e-3)) / 3 + 1.5,
        (likeness >= 0.85).mean(),
    ]
    is_a_heart = heartlikeness(polarity * mean, facts) > (0 if is_sharp else 5)
    if clarity < 2.75 or noise > 0.8 or burst > 3.5 or not is_a_heart or jitter < 0.0005:
        raise PoorSignalError

    centre = np.average(np.arange(76, 117), weights=steepness[76:117])
    offsets = np.arange(-60, 100)
    slowing = 1.25 * ((interval / 0.8) ** 0.4 - 1)
    beat = np.interp(centre + offsets + slowing * np.maximum(offsets - 12, 0), np.arange(256), mean)

    marks = np.empty(len(peaks), MARK)
    marks["tick"] = (positions + centre - 96).clip(0) / RATE * TICKS
    marks["levels"] = waves[:, 46:186].reshape(-1, 14, 10).mean(2) * 4096 / np.abs(mean).max()
    level = np.log(mean[56:168].std())
    return Analysis(
        unit(beat) * polarity * np.sqrt(160), level, left, marks, x, positions[kept] + centre - 96, waves[kept]
    )
