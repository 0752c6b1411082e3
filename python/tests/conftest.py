import os
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("programs")
    subprocess.run(["go", "build", "-o", folder, "./cmd/coordinator"], cwd=PACKAGE.parent, check=True)
    return folder


@pytest.fixture
def study(programs, tmp_path, monkeypatch):
    """A user's empty folder, with the coordinator on the path and none of the developer's servers."""
    for name in list(os.environ):
        if name.startswith(("KNOTHE_", "AWS_", "OTEL_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("PATH", str(programs), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(PACKAGE))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def session(tmp_path):
    """Runs a script in a new interpreter, where it is __main__ as a notebook is, and returns what it prints."""

    def run(script, hash_seed="random"):
        environment = {**os.environ, "PYTHONPATH": str(PACKAGE), "PYTHONHASHSEED": hash_seed}
        done = subprocess.run(
            [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run
