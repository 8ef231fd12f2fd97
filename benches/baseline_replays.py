"""The baseline's three checks for a replay: by rhythm, by single beats, and for a rebuilt recording.

It looks for single beats in one pass where Heartgate makes three, which favours it.
"""

import numpy as np
from baseline_signal import MARK, TICKS, Analysis, Array, unit
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

EDGES_AT_EACH_TEMPO = 0.5 + 1.0125 ** np.arange(-20, 21)[:, None, None] * (10 * np.arange(15) - 50.5)


def liveliness(waves: Array) -> int:
    rest = waves[:, 56:176] - waves[:, 56:176].mean(0)

    def power_at(width: int) -> float:
        levels = ndimage.uniform_filter1d(rest, width)[:, width // 2 : -width // 2]
        return float(
            ((levels[:, : -2 * width] - 2 * levels[:, width:-width] + levels[:, 2 * width :]) ** 2).mean() * width
        )

    spread, fast = (rest**2).sum(0), power_at(3)
    return min(
        255, int(10 * max(power_at(8) / fast, 0.85 * power_at(20) / fast, 1.4 * spread[34:46].mean() / spread.mean()))
    )


def split(levels: Array) -> tuple[Array, Array]:
    """The typical beat's steps at unit length, and how each beat differs from it."""
    steps = np.diff(levels[..., 1:].astype(float))
    mean = steps.mean(-2, keepdims=True)
    size = np.linalg.norm(mean, axis=-1, keepdims=True)
    return (mean / size)[..., 0, :], (steps - mean) / size


def has_copies(ours: Array, theirs: Array) -> bool:
    covariance = ours.T @ ours
    whiten = np.linalg.inv(np.linalg.cholesky(0.6 * covariance + 0.4 * np.diag(covariance.diagonal()))).T
    ours, theirs = ours @ whiten, theirs @ whiten
    for steps, freedom in (12, 3.0), (8, 2.6):
        a, b = ours[:, :steps], theirs[:, :steps]
        apart = 1 - 2 * a @ b.T / ((a**2).sum(1)[:, None] + (b**2).sum(1))
        gains = np.zeros(len(b))
        np.maximum.at(gains, apart.argmin(1), -freedom * np.log(apart.min(1) + 0.01) - np.log(len(b)))
        if gains.sum() - 0.5 * min(len(a), len(b)) >= 32:
            return True
    return False


def is_replay(probe: Analysis, lively: int, stored: list[bytes]) -> bool:
    past = [np.frombuffer(one, MARK, len(one) // MARK.itemsize) for one in stored]
    if repeats(probe.marks, np.concatenate(past)):
        return True
    sums = np.interp(
        probe.positions[:, None] + EDGES_AT_EACH_TEMPO, np.arange(len(probe.trace)) + 1, probe.trace.cumsum()
    )
    typical, differences = split(np.diff(sums))
    beats = [split(marks["levels"]) for marks in past]
    likeness = np.array([own for own, _ in beats]) @ typical.T
    is_flat = lively < 17 and all(len(one) % MARK.itemsize and one[-1] >= 40 for one in stored[-16:])
    for at in np.argsort(-np.abs(likeness).max(1))[:4]:
        likest = np.abs(likeness[at]).argmax()
        theirs = beats[at][1] * np.sign(likeness[at, likest])
        if any(has_copies(differences[tempo], theirs) for tempo in {likest, 20} if abs(likeness[at, tempo]) >= 0.9):
            return True
        if is_flat and abs(likeness[at, likest]) >= 0.99:
            return True
    return False


def repeats(marks: Array, past: Array) -> bool:
    """Whether five intervals in a row, at any small tempo, and their beats' differences are in the joined past."""
    if len(marks) < 6 or len(past) < 6:
        return False
    ours, theirs = (sliding_window_view(np.diff(m["tick"] / TICKS), 5) for m in (marks, past))
    tempo = theirs.sum(1) / ours.sum(1)[:, None]
    error = np.abs(ours[:, None] * tempo[..., None] - theirs).max(2)
    for at, past_at in np.argwhere((np.abs(tempo - 1) < 0.12) & (error < 0.004)):
        a, b = (np.diff(m["levels"][start : start + 6], axis=1) for m, start in ((marks, at), (past, past_at)))
        if abs(unit((a - a.mean(0)).ravel()) @ unit((b - b.mean(0)).ravel())) > 0.8:
            return True
    return False
