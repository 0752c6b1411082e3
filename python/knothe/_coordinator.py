"""Runs one command of the coordinator, shows its progress, and passes an interrupt on."""
from __future__ import annotations

import contextlib
import os
import queue
import signal
import site
import subprocess
import sys
import sysconfig
import tempfile
import threading
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Iterable, Iterator, Mapping

from . import _programs
from ._display import Display
from ._errors import InputError, KnotheError

DONE, BAD_INPUT, UNTRUSTED = 0, 2, 3
ERROR_PREFIX, WARNING_PREFIX = "coordinator: ", "Warning: "
KEPT_LINES = 200
# Python handles an interrupt only between waits, on Windows or if another thread received the signal.
POLL_SECONDS = 0.1


@dataclass
class Ending:
    """What a command that wrote its results printed."""

    output: str
    warnings: list[str]


def call(
    command: str, argument: str, flags: Mapping[str, object], *, quiet: bool, shares_imports: bool = False
) -> Ending:
    arguments = [_programs.find("coordinator"), command, *_spell(flags), "--", argument]
    with tempfile.TemporaryFile() as output:
        process = _start(arguments, output, _environment(shares_imports))
        lines = _follow(process, Display(quiet))
        if process.returncode not in (DONE, UNTRUSTED):
            raise _error(process.returncode, lines)
        output.seek(0)
        warnings = [line.removeprefix(WARNING_PREFIX) for line in lines if line.startswith(WARNING_PREFIX)]
        return Ending(output.read().decode("utf-8", "replace"), warnings)


def _spell(flags: Mapping[str, object]) -> list[str]:
    words = []
    for name, value in flags.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            words.append(flag)
        elif value is not None and value is not False:
            words.append(f"{flag}={os.fspath(value) if isinstance(value, os.PathLike) else value}")
    return words


def _environment(shares_imports: bool) -> dict[str, str]:
    """Make a problem's python3 this one, and let a function of this process find the modules that it imported."""
    environment = dict(os.environ)
    environment["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", os.defpath)])
    if shares_imports:
        # The interpreter finds its own folders, and they would break any other Python that the function starts.
        own = [sysconfig.get_path("stdlib"), *site.getsitepackages()]
        added = [os.path.abspath(entry) for entry in sys.path if not any(map(Path(entry).is_relative_to, own))]
        environment["PYTHONPATH"] = os.pathsep.join([*added, *filter(None, [os.environ.get("PYTHONPATH")])])
    return environment


def _start(arguments: list[str], output: IO[bytes], environment: dict[str, str]) -> subprocess.Popen[bytes]:
    """Keep the coordinator out of this process group, where it would hear each interrupt twice and quit at once.

    Should this process be killed, the coordinator ends at its next line of progress, on the broken pipe.
    """
    apart = 0
    if sys.platform == "win32":
        apart = subprocess.CREATE_NEW_PROCESS_GROUP
    return subprocess.Popen(
        arguments, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE, env=environment,
        start_new_session=sys.platform != "win32", creationflags=apart,
    )


def _follow(process: subprocess.Popen[bytes], display: Display) -> list[str]:
    """Show the coordinator's messages until it ends, and return the last of them."""
    lines: deque[str] = deque(maxlen=KEPT_LINES)
    messages = _Messages(process)
    try:
        for line in messages:
            lines.append(line)
            if not _has_error(lines):
                display.show(line)
    except BaseException:
        _stop(process, messages, display)
        raise
    finally:
        display.close()
    return list(lines)


def _stop(process: subprocess.Popen[bytes], messages: Iterable[str], display: Display) -> None:
    """Let the coordinator store the runs that have finished, unless a second interrupt comes."""
    try:
        if sys.platform == "win32":
            process.send_signal(signal.CTRL_BREAK_EVENT)
        else:
            process.terminate()
        for _ in messages:
            pass
        display.show("Stopped. The work so far is stored, and the same call resumes it.")
    finally:
        process.kill()
        process.wait()


class _Messages:
    """The lines of a process's standard error. They end when the process has."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._reader = threading.Thread(target=self._read, args=(process,), daemon=True)
        self._reader.start()

    def _read(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stderr is not None
        with process.stderr:
            for line in process.stderr:
                self._lines.put(line.decode("utf-8", "replace").rstrip("\r\n"))
        process.wait()

    def __iter__(self) -> Iterator[str]:
        while self._reader.is_alive() or not self._lines.empty():
            with contextlib.suppress(queue.Empty):
                yield self._lines.get(timeout=POLL_SECONDS)


def _has_error(lines: Iterable[str]) -> bool:
    return any(line.startswith(ERROR_PREFIX) for line in lines)


def _error(status: int, lines: list[str]) -> KnotheError:
    text = "\n" + "\n".join(lines)
    _, found, message = text.partition("\n" + ERROR_PREFIX)
    if not found:
        return KnotheError(f"the coordinator ended with status {status}, after this:" + text[-2000:])
    message = message.partition("\nUsage: ")[0]
    return InputError(message) if status == BAD_INPUT else KnotheError(message)
