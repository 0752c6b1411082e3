"""Writes a problem that was given as Python objects to the files that the coordinator reads."""
from __future__ import annotations

import hashlib
import inspect
import json
import math
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any, Callable, Mapping, Union

from . import _function, _tables
from ._errors import InputError

Problem = Union[str, "os.PathLike[str]", Mapping[str, Any]]

SIGNATURE = "# Written by Knothe's Python package, which replaces it at each call.\n"

# The imports let the coordinator see the user's own modules, and notice when they are edited.
LOADER = '''"""Loads a function that Knothe's Python package saved."""
import pathlib
import pickle

if False:
    pass
{imports}
model = pickle.loads(pathlib.Path(__file__).with_suffix(".pickle").read_bytes())
'''


def as_file(problem: Problem, model: Callable[..., Any] | None, out: Path) -> Path:
    """Return the path of a problem file that says the same."""
    if model is not None and not callable(model):
        raise InputError(f"model must be a function, not {model!r}")
    if isinstance(problem, Mapping):
        files = _Files(Path(), out)
        return files.write_problem(_dictionary_text(problem, model, files))
    if not isinstance(problem, (str, os.PathLike)):
        raise InputError(f"a problem is a path or a dictionary, not {problem!r}")
    path = Path(problem)
    if model is None:
        return path
    try:
        text = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: {error}") from None
    if path.suffix.lower() == ".pst" or re.search(r"^model\s*:", text, re.MULTILINE):
        raise InputError(f"{path}: the problem has a model already, so it cannot take a function too")
    files = _Files(path.parent, out)
    return files.write_problem(f"{text}\nmodel: {json.dumps(files.save_function(model), ensure_ascii=False)}\n")


def _dictionary_text(problem: Mapping[str, Any], model: Callable[..., Any] | None, files: _Files) -> str:
    keys = dict(problem)
    if _tables.is_table(keys.get("data")):
        keys["data"] = files.save_table(keys["data"])
    if model is not None:
        options = keys.get("model") or {}
        if not isinstance(options, Mapping) or options.keys() & {"ode", "python", "command", "run", "umbridge"}:
            raise InputError("the problem has a model already, so it cannot take a function too")
        keys["model"] = {**files.save_function(model), **_parameters_of(model, keys.get("parameters")), **options}
    # JSON is YAML too.
    return json.dumps(_plain(keys, files, "the problem"), indent=2, ensure_ascii=False) + "\n"


def _parameters_of(model: Callable[..., Any], declared: object) -> dict[str, list[str]]:
    """Name those that the function takes, so that its runs are reused when another is added, as for the noise."""
    try:
        arguments = inspect.signature(model).parameters
    except ValueError:
        return {}
    if not isinstance(declared, Mapping) or any(a.kind == a.VAR_KEYWORD for a in arguments.values()):
        return {}
    # A key may be like "x[8]" or "a, b".
    names = [part.partition("[")[0].strip() for key in declared for part in str(key).split(",")]
    taken = [name for name in names if name in arguments]
    return {"parameters": taken} if taken else {}


def _plain(value: Any, files: _Files, place: str) -> object:
    """Convert to what JSON can hold. A pandas table, such as an ODE's doses, becomes the path of a file."""
    if _tables.is_frame(value):
        return files.save_table(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item, files, repr(key)) for key, item in value.items()}
    if isinstance(value, (list, tuple, range)):
        return [_plain(item, files, place) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, (str, int, float)):
        return value
    hint = "; pass a function as model=" if callable(value) else ""
    raise InputError(f"{place} holds {value!r}, which a problem file cannot{hint}")


class _Files:
    """The problem file lies where the user's relative paths start. The rest lies among the results."""

    def __init__(self, home: Path, out: Path) -> None:
        self._home, self._out = home, out

    def write_problem(self, text: str) -> Path:
        """Put the signature last, so that the lines keep the numbers that they have in the user's own file."""
        name = self._out.resolve().name
        if self._out.resolve().parent != self._home.resolve():
            name += "-" + _digest(self._relative(self._out).encode())[:6]
        path = self._home / f"{name}.problem.yaml"
        if path.exists() and not path.read_bytes().endswith(SIGNATURE.encode()):
            raise InputError(f"{path}: Knothe did not write this file, and will not replace it; choose another out")
        _write(path, (text + SIGNATURE).encode())
        return path

    def save_table(self, table: _tables.Table) -> str:
        text = _tables.to_csv(table).encode()
        return self._keep(f"data-{_digest(text)}.csv", text)

    def save_function(self, function: Callable[..., Any]) -> dict[str, object]:
        saved = _function.save(function)
        stem = f"function_{saved.digest[:16]}"
        # The same function may have gained an import of a submodule, which its digest leaves out.
        _write(self._out / "inputs" / (stem + ".pickle"), saved.pickled)
        modules = [name for name in saved.modules if all(map(str.isidentifier, name.split(".")))]
        imports = "".join(f"    import {name}\n" for name in modules)
        loader = self._keep(stem + ".py", LOADER.format(imports=imports).encode())
        return {"python": loader + ":model", "interpreter": sys.executable, "version": saved.digest}

    def _keep(self, name: str, content: bytes) -> str:
        """A name stands for one content, so a file that exists stays as it is for the runs that rest on it."""
        path = self._out / "inputs" / name
        if not path.exists():
            _write(path, content)
        return self._relative(path)

    def _relative(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path.resolve(), self._home.resolve())).as_posix()
        except ValueError:  # It is on another drive.
            return path.resolve().as_posix()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _write(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".knothe-") as aside:
            Path(aside, path.name).write_bytes(content)
            os.replace(Path(aside, path.name), path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
