"""A folder of results, read into Python."""
from __future__ import annotations

import html
import json
import os
from pathlib import Path
from typing import Any, Union

from . import _tables
from ._errors import InputError

Folder = Union[str, "os.PathLike[str]"]

REPORT_HEIGHT = 700


class Result:
    """What a command wrote. docs/results.md describes every field and column.

    The summary, the tables and the report are read at once, so a later run into the same folder does not change them.
    """

    def __init__(self, folder: Folder) -> None:
        self.folder: Path = Path(folder).absolute()
        summary = self._read("summary.json")
        if summary is None:
            raise InputError(f"{os.fspath(folder)}: there is no result here, since summary.json is missing")
        try:
            self.summary: dict[str, Any] = json.loads(summary)
            self.status: str = self.summary["status"]
            self.warnings: list[str] = self.summary["warnings"]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.folder / 'summary.json'}: this is not a summary of Knothe's: {error}") from None
        self.draws: _tables.Table = self._table("draws.csv")
        self.predictions: _tables.Table = self._table("predictions.csv")
        self._report = self._read("report.html")

    def is_current(self) -> bool:
        """Whether the folder still holds this result."""
        summary = self._read("summary.json")
        return summary is not None and json.loads(summary) == self.summary

    def _read(self, name: str) -> str | None:
        try:
            return (self.folder / name).read_text(encoding="utf-8")
        except (FileNotFoundError, NotADirectoryError):
            return None

    def _table(self, name: str) -> _tables.Table:
        text = self._read(name)
        return None if text is None else _tables.parse(text)

    def __repr__(self) -> str:
        return f"<knothe.Result: {self.summary.get('kind')}, {self.status}, in {self.folder}>"

    def _repr_html_(self) -> str | None:
        """The report, in a frame that keeps its style out of the notebook's."""
        if self._report is None:
            return None
        style = f"width: 100%; height: {REPORT_HEIGHT}px; border: 0; background: white"
        return f'<iframe sandbox title="Report" style="{style}" srcdoc="{html.escape(self._report)}"></iframe>'


def load(folder: Folder = "results") -> Result:
    """Open the result that a command wrote to a folder."""
    return Result(folder)


def folder_of(place: Result | Folder) -> Path:
    if not isinstance(place, Result):
        return Path(place)
    if not place.is_current():
        raise InputError(f"{place.folder}: a later run has replaced this result; give each run its own `out`")
    return place.folder
