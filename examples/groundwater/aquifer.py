"""Steady flow in a confined aquifer with recharge, one pumping well, and a river along its eastern edge."""

from collections.abc import Mapping, Sequence

COLUMNS, ROWS, CELL = 20, 12, 100.0  # metres
RECHARGE, RIVER_STAGE = 4e-4, 10.0  # metres a day, metres
WELL, PUMPING = 6 * COLUMNS + 8, 300.0  # its cell, cubic metres a day


def solve(band: list[list[float]], right: list[float]) -> list[float]:
    """Solve a symmetric system in place, where band[i][d] is entry (i, i + d)."""
    size = len(right)
    for i, row in enumerate(band):
        for d in range(1, min(COLUMNS + 1, size - i)):
            if factor := row[d] / row[0]:
                band[i + d][: COLUMNS + 1 - d] = [a - factor * b for a, b in zip(band[i + d], row[d:], strict=False)]
                right[i + d] -= factor * right[i]
    for i in reversed(range(size)):
        known = sum(a * b for a, b in zip(band[i][1:], right[i + 1 : i + COLUMNS + 1], strict=False))
        right[i] = (right[i] - known) / band[i][0]
    return right


def heads(log_t: Sequence[float], data: Mapping[str, Sequence[float]]) -> list[float]:
    """Return the head at each row's x and y, given each cell's log10 transmissivity."""
    t = [10**value for value in log_t]
    band = [[0.0] * (COLUMNS + 1) for _ in t]
    inflow = [RECHARGE * CELL * CELL] * len(t)
    inflow[WELL] -= PUMPING
    for cell in range(len(t)):
        is_at_river = cell % COLUMNS == COLUMNS - 1
        if is_at_river:
            band[cell][0] += 2 * t[cell]
        for step in (COLUMNS,) if is_at_river else (1, COLUMNS):
            if cell + step < len(t):
                conductance = 2 / (1 / t[cell] + 1 / t[cell + step])
                band[cell][0] += conductance
                band[cell + step][0] += conductance
                band[cell][step] = -conductance
    rise = solve(band, inflow)
    return [RIVER_STAGE + rise[int(y / CELL) * COLUMNS + int(x / CELL)] for x, y in zip(data["x"], data["y"], strict=True)]
