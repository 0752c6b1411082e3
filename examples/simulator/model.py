"""A cooling cup of coffee, as a Knothe simulator: one JSON line in, one out."""

import csv
import json
import math
import sys


def predict(minutes: list[float], room: float, start: float, rate: float) -> list[float]:
    return [room + (start - room) * math.exp(-rate * t) for t in minutes]


def main() -> None:
    with open("data.csv", newline="") as data:
        minutes = [float(row["minutes"]) for row in csv.DictReader(data)]
    for line in sys.stdin:
        request = json.loads(line)
        try:
            reply = {"id": request["id"], "predictions": predict(minutes, **request["parameters"])}
        except ArithmeticError as error:
            reply = {"id": request["id"], "error": str(error)}
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
