"""Shows the coordinator's messages, with its progress on one line that changes where that is possible."""
from __future__ import annotations

import re
import shutil
import sys
from typing import Any

PROGRESS = re.compile(r"\[\d+(:\d\d)+\] ")


class Display:
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._notebook_line: Any = None
        self._drawn = 0

    def show(self, line: str) -> None:
        if self._quiet:
            return
        is_progress = PROGRESS.match(line) is not None
        if _in_notebook():
            if is_progress:
                self._show_in_notebook(line)
            else:
                print(line, flush=True)  # A notebook paints standard error red.
        elif is_progress and sys.stderr.isatty():
            self._draw(line[: shutil.get_terminal_size().columns - 1])
        else:
            self._draw("")
            print(line, file=sys.stderr, flush=True)

    def close(self) -> None:
        self._draw("")

    def _draw(self, line: str) -> None:
        if line or self._drawn:
            print(f"\r{line:{self._drawn}}\r", end="", file=sys.stderr, flush=True)
        self._drawn = len(line)

    def _show_in_notebook(self, line: str) -> None:
        from IPython.display import display

        if self._notebook_line is None:
            self._notebook_line = display({"text/plain": line}, raw=True, display_id=True)
        else:
            self._notebook_line.update({"text/plain": line}, raw=True)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
