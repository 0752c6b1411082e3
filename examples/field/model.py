"""Travel times along straight rays, from sources at x = 0 to receivers at x = 1."""
import csv
import json
import math
import sys
from collections import Counter

SIDE, STEPS = 16, 160


def lengths(source: float, receiver: float) -> dict[int, float]:
    """Return the ray's length in each cell that it crosses."""
    places = [(step + 0.5) / STEPS for step in range(STEPS)]
    cells = Counter(int(SIDE * (source + x * (receiver - source))) * SIDE + int(SIDE * x) for x in places)
    return {cell: count * math.hypot(1, receiver - source) / STEPS for cell, count in cells.items()}


with open("data.csv") as table:
    RAYS = [lengths(float(row["source"]), float(row["receiver"])) for row in csv.DictReader(table)]

for line in sys.stdin:
    request = json.loads(line)
    slowness = [math.exp(m) for m in request["parameters"]["m"]]
    times = [sum(length * slowness[cell] for cell, length in ray.items()) for ray in RAYS]
    print(json.dumps({"id": request["id"], "predictions": times}), flush=True)
