"""The baseline's score on a measured sensor, for a user with one sitting."""

import struct
from typing import Any, NamedTuple

import numpy as np
from baseline_signal import Array


class Features(NamedTuple):
    direction: Array
    crowding: float
    level: float
    noise: float


def first_sitting(stored: bytes) -> Features:
    """From postcard's encoding of a user's templates."""
    rest = iter(stored[2 + stored[1] + 1 :])

    def varint() -> int:
        byte = next(rest)
        return byte if byte < 128 else byte & 127 | varint() << 7

    _day, steps = varint(), np.array([varint() for _ in range(varint())])
    crowding, _, _, level, noise = struct.unpack_from("<f?fff", bytes(rest))
    return Features((steps >> 1 ^ -(steps & 1)) / 32767, crowding, level, noise)


class Profile:
    """At the default `verify_far`."""

    def __init__(self, measure: dict[str, Any]) -> None:
        self.centre, self.radius, self.noise = np.array(measure["centre"]), measure["radius"], measure["noise"]
        share = np.interp(measure["people"], [5, 10, 20, 50, 150], [0.139, 0.153, 0.156, 0.205, 0.208])
        self.threshold = float(1 - measure["scale"] * share)

    def score(self, sitting: Features, probe: Features) -> float:
        a, b = sitting.direction - self.centre, probe.direction - self.centre
        lengths = np.linalg.norm([a, b], axis=1)
        distance = (lengths.prod() - a @ b) * sitting.crowding * probe.crowding / lengths.clip(0, self.radius).prod()
        by_level = (1 + (min(abs(sitting.level - probe.level), 0.35) / 0.25) ** 2) ** 0.25
        return float(1 - ((distance + 0.2) * by_level - 0.2) * max(probe.noise / self.noise, 1) ** 0.1)
