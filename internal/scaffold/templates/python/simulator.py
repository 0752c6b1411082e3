"""A simulator for Knothe. Put your model in predict(), and keep main()."""

import json
import math
import sys

# The time of each row of data.csv, in the same order.
MINUTES = [0, 2, 5, 10, 15, 20, 30, 40, 50, 60, 75, 90]


def predict(parameters: dict[str, float]) -> list[float]:
    """Return the model's value for each row of the data."""
    initial, room, tau = parameters["initial"], parameters["room"], parameters["tau"]
    return [room + (initial - room) * math.exp(-t / tau) for t in MINUTES]


def main() -> None:
    """Answer each line of JSON on standard input with one on standard output."""
    for line in sys.stdin:
        request = json.loads(line)
        try:
            reply = {"predictions": [float(value) for value in predict(request["parameters"])]}
        except Exception as error:  # Knothe records the reason and goes on.
            reply = {"error": f"{type(error).__name__}: {error}"}
        # Without the flush, the reply would wait in a buffer and never arrive.
        print(json.dumps({"id": request["id"], **reply}), flush=True)


if __name__ == "__main__":
    main()
