"""Lets pip install Knothe from a clone or a git URL, by the hooks of PEP 517."""
from __future__ import annotations

import shutil
import subprocess
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent


class UnsupportedOperation(Exception):
    """Tells the build tool to do without a source distribution."""


def build_wheel(wheel_directory: str, config_settings: object = None, metadata_directory: object = None) -> str:
    go = shutil.which("go")
    if go is None:
        raise SystemExit("Building Knothe from its source needs Go 1.26 or newer. Install Go, or install a wheel.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([go, "run", "./deploy/release", "-wheel", "-out", folder], cwd=CHECKOUT, check=True)
        (wheel,) = Path(folder).iterdir()
        shutil.move(wheel, Path(wheel_directory, wheel.name))
    return wheel.name


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    raise UnsupportedOperation("Knothe's source distribution is its git repository; build a wheel.")
