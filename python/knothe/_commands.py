"""The coordinator's commands as functions."""
from __future__ import annotations

import warnings
from typing import Any, Callable

from . import _coordinator, _problem, _tables
from ._errors import KnotheWarning
from ._problem import Problem
from ._result import Folder, Result, folder_of, load


def run(
    problem: Problem,
    *,
    model: Callable[..., Any] | None = None,
    out: Folder = "results",
    quiet: bool = False,
    **flags: object,
) -> Result:
    """Compute a posterior, or the probability of an event, and write it to the folder `out`.

    `problem` is the path of a problem file or a PEST control file, or a dictionary with a problem file's keys.
    `model` is a function to use as its model. Other keywords are the flags of `coordinator run`, such as
    `accuracy=0.1`, `max_evaluations=500` or `fresh=True`. The same call again resumes an interrupted run.
    """
    _perform("run", problem, model, out, quiet, flags)
    return _checked(load(folder_of(out) / "interim" if flags.get("interim") else out))


def predict(
    problem: Problem,
    posterior: Result | Folder,
    *,
    n: int = 100,
    model: Callable[..., Any] | None = None,
    out: Folder = "predictions",
    quiet: bool = False,
    **flags: object,
) -> Result:
    """Run a problem's model at `n` distinct draws of an earlier result, and score any observed rows.

    Nothing is calibrated. The other arguments are as for `run`, with the flags of `coordinator predict`.
    """
    _perform("predict", problem, model, out, quiet, {"from": folder_of(posterior), "draws": n, **flags})
    return _checked(load(out))


def worth(result: Result | Folder, of: str, *, sd: float | None = None, quiet: bool = False) -> _tables.Table:
    """Rank the data's rows by the share of the variance of `of` that measuring them removes. No model is run.

    `sd` is the error of a measurement in the rows for which the problem states none.
    """
    ending = _coordinator.call("worth", str(folder_of(result)), {"of": of, "sd": sd}, quiet=quiet)
    for warning in ending.warnings:
        warnings.warn(warning, KnotheWarning, stacklevel=2)
    return _tables.parse(ending.output)


def _perform(
    command: str,
    problem: Problem,
    model: Callable[..., Any] | None,
    out: Folder,
    quiet: bool,
    flags: dict[str, object],
) -> None:
    path = _problem.as_file(problem, model, folder_of(out))
    flags = {**flags, "out": folder_of(out)}
    ending = _coordinator.call(command, str(path), flags, quiet=quiet, shares_imports=model is not None)
    if not quiet:
        print(ending.output, end="")


def _checked(result: Result) -> Result:
    if result.status != "converged":
        sentences = [f"The status is {result.status}, so do not trust this result.", *result.warnings]
        warnings.warn(" ".join(sentences), KnotheWarning, stacklevel=3)
    return result
