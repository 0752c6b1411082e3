"""A random walk with a drift."""

import itertools
import random
from collections.abc import Sequence


def walk(drift: float, data: dict[str, Sequence[float]]) -> list[float]:
    return list(itertools.accumulate(random.gauss(drift, 0.4) for _ in data["step"]))
