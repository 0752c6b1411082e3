"""Finds Knothe's programs, and starts them for the commands that pip installs."""
from __future__ import annotations

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

from ._errors import KnotheError

BUNDLED = Path(__file__).resolve().parent / "bin"


def find(name: str) -> str:
    """Return the wheel's program or, for a package that is used from a checkout, the one on the path."""
    if BUNDLED.is_dir():
        return str(BUNDLED / (name + ".exe" if sys.platform == "win32" else name))
    found = shutil.which(name)
    if found is None:
        raise KnotheError(f"the program {name} is not on the path; install Knothe's wheel, which holds it")
    return found


def _become(name: str) -> NoReturn:
    command = [find(name), *sys.argv[1:]]
    if sys.platform == "win32":
        # Windows has no exec. The console tells the program itself of Ctrl-C.
        signal.signal(signal.SIGINT, lambda *_: None)
        sys.exit(subprocess.call(command))
    # Python ignores this signal, and the program would inherit that.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.execv(command[0], command)


def coordinator() -> NoReturn:
    _become("coordinator")


def worker() -> NoReturn:
    _become("worker")


def likelihood_worker() -> NoReturn:
    _become("likelihood-worker")
