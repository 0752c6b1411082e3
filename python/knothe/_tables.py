"""Tables between Python and CSV, with pandas or without it."""
from __future__ import annotations

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

from ._errors import InputError

# A pandas.DataFrame if pandas is installed, and else a dictionary with a list for each column.
Table = Any


def parse(text: str) -> Table:
    try:
        import pandas
    except ImportError:
        header, *rows = csv.reader(io.StringIO(text))
        return {name: _typed(name, [row[j] for row in rows]) for j, name in enumerate(header)}
    # Only an empty cell is missing: a well may be called NA.
    return pandas.read_csv(
        io.StringIO(text), keep_default_na=False, na_values=[""], float_precision="round_trip", dtype=_text_types(text)
    )


def _text_types(text: str) -> dict[str, type]:
    """An observation's name may look like a number."""
    return {"column": str} if text.startswith("column,row,") else {}


def _typed(name: str, cells: list[str]) -> list[Any]:
    try:
        if name == "row":
            return [int(cell) for cell in cells]
    except ValueError:
        pass
    try:
        return [float(cell) if cell else math.nan for cell in cells]
    except ValueError:
        return cells


def is_table(value: object) -> bool:
    """Tell a table from the keys that name a file of data, such as {"file": "data.xlsx", "sheet": "flows"}."""
    if isinstance(value, Mapping):
        return not isinstance(value.get("file"), (str, os.PathLike))
    return is_frame(value)


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "reset_index")


def to_csv(table: Table) -> str:
    if is_frame(table):
        columns = _columns_of_frame(table)
    else:
        columns = [(str(name), _cells(name, column)) for name, column in table.items()]
    lengths = {name: len(cells) for name, cells in columns}
    if len(set(lengths.values())) > 1:
        raise InputError(f"the data's columns differ in length: {lengths}")
    # A row whose cells are all empty would be skipped as a blank line.
    rows = zip(*(cells for _, cells in columns))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(name for name, _ in columns)
    writer.writerows(row if any(row) else ["NA"] * len(row) for row in rows)
    return text.getvalue()


def _columns_of_frame(frame: Any) -> list[tuple[str, list[str]]]:
    """A named index, such as the date, is a column too."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(level=named)
    return [(str(name), _cells(name, column)) for name, column in frame.items()]


def _cells(name: object, column: Any) -> list[str]:
    if isinstance(column, (str, bytes, Mapping)) or not isinstance(column, Iterable):
        raise InputError(f"the data's column {name!r} must be a list of values, not {column!r}")
    return [_cell(name, value) for value in column]


def _cell(name: object, value: Any) -> str:
    if isinstance(value, str):
        return value
    if value is None or str(value) in ("nan", "NaT", "<NA>", "--"):  # The last is a masked array's.
        return ""
    if isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0:
        raise InputError(f"the data's column {name!r} must have one value in each row, not {value!r}")
    if str(value) in ("True", "False"):
        return str(int(value))
    # NumPy writes nanoseconds, and pandas the midnight of a plain date.
    return re.sub(r"[T ]00:00:00(\.0+)?$", "", str(value))
