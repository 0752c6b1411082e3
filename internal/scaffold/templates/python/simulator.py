"""A model for Knothe. Put yours in predict()."""

import math
from collections.abc import Sequence


def predict(initial: float, room: float, tau: float, data: dict[str, Sequence[float]]) -> list[float]:
    """Return the model's value for each row of data.csv, whose unobserved columns are in data."""
    return [room + (initial - room) * math.exp(-t / tau) for t in data["minutes"]]
