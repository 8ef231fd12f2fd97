"""Write signal.json: what SciPy, NumPy and PyWavelets make of one made-up signal."""

import json
from pathlib import Path

import numpy as np
import pywt
from scipy import signal

RATE = 360
time = np.arange(1000) / RATE
pulses = np.exp(-((((time % 0.8) - 0.4) / 0.015) ** 2))
noise = 0.03 * np.random.default_rng(1).standard_normal(len(time))
x = np.round(pulses + 0.3 * np.sin(2 * np.pi * 0.4 * time) + 0.2 * time + noise, 5)

bands = pywt.wavedec(x, "db4", mode="symmetric", level=6)
threshold = np.quantile(np.abs(bands[-1]), 0.5, method="higher") / 0.6745 * np.sqrt(2 * np.log(len(x)))
shrunk = [pywt.threshold(bands[-level], threshold / level, "soft") for level in (3, 2, 1)]
butterworth = signal.butter(3, [5, 15], "bandpass", fs=RATE, output="sos")

reference = {
    "signal": x,
    "detrend": x - np.polynomial.Polynomial.fit(time, x, 6)(time),
    "butterworth": signal.sosfiltfilt(butterworth, x, padtype="even", padlen=RATE),
    "min_max": (x - x.mean()) / np.ptp(x),
    "around_median": 2 * (x - np.quantile(x, 0.5, method="higher")) / np.ptp(x),
    "derivative": np.pad(np.convolve(x, np.array([1, 2, 0, -2, -1]) / 8, "valid"), 2),
    "moving_average": np.convolve(x, np.ones(7) / 7, "same"),
    "autocorrelation": signal.correlate(x, x)[len(x) - 1 :: 2],
    "stretch_to": np.interp(np.linspace(0, len(x) - 1, 300), np.arange(len(x)), x),
    "decompose": np.concatenate(bands),
    "fourth_component": pywt.mra(x, "db4", level=6, transform="dwt", mode="symmetric")[3],
    "denoise": pywt.waverec([0 * bands[0], *bands[1:4], *shrunk], "db4", mode="symmetric"),
}
text = json.dumps({name: np.round(values, 5).tolist() for name, values in reference.items()}, separators=(",", ":"))
Path(__file__).with_name("signal.json").write_text(text + "\n")
