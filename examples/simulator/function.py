"""A cooling cup of coffee, as a plain function."""

import math
from collections.abc import Sequence


def predict(room: float, start: float, rate: float, data: dict[str, Sequence[float]]) -> list[float]:
    return [room + (start - room) * math.exp(-rate * t) for t in data["minutes"]]
