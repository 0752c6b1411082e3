"""A small UM-Bridge server that needs only Python's standard library.

It stands in for yours: any server that speaks UM-Bridge 1.0 will do.
"""

import json
import os
from http.server import BaseHTTPRequestHandler, HTTPServer

# The position of each row of data.csv, in metres from the clamp.
POSITIONS = [0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0]
LENGTH = 2.0


def deflections(stiffness: float, tilt: float, load: float) -> list[float]:
    """Return the deflection in mm at each position, for a load in kN at the tip."""
    return [1000 * load * x**2 * (3 * LENGTH - x) / (6 * stiffness) + tilt * x for x in POSITIONS]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        if self.path == "/Info":
            self.reply({"protocolVersion": 1.0, "models": ["forward"]})
        else:
            self.send_error(404)

    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path == "/ModelInfo":
            self.reply({"support": {"Evaluate": True, "Gradient": False, "ApplyJacobian": False, "ApplyHessian": False}})
        elif self.path == "/InputSizes":
            self.reply({"inputSizes": [2]})
        elif self.path == "/OutputSizes":
            self.reply({"outputSizes": [len(POSITIONS)]})
        elif self.path == "/Evaluate":
            stiffness, tilt = request["input"][0]
            self.reply({"output": [deflections(stiffness, tilt, request["config"]["load"])]})
        else:
            self.send_error(404)

    def reply(self, content: object) -> None:
        body = json.dumps(content).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_request(self, code: object = "-", size: object = "-") -> None:
        """Keep quiet about each of some thousands of requests."""


if __name__ == "__main__":
    server = HTTPServer(("127.0.0.1", int(os.environ.get("PORT", "4242"))), Handler)
    print(f"Serving on http://127.0.0.1:{server.server_port}; Ctrl-C stops it.", flush=True)
    try:
        server.serve_forever()
    except KeyboardInterrupt:
        pass
