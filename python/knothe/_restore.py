"""Rebuilds what _function saved by value. Saved functions name these, so their names and arguments must stay."""
from __future__ import annotations

import builtins
import functools
import types
from typing import Any, Callable


def new_function(
    code: types.CodeType, namespace: dict[str, Any], closure: tuple[types.CellType, ...] | None
) -> types.FunctionType:
    namespace.setdefault("__builtins__", builtins)
    return types.FunctionType(code, namespace, closure=closure)


def fill_function(function: types.FunctionType, state: tuple[dict[str, Any], dict[str, Any], object]) -> None:
    """The state's last part is a list of modules, which loading it has imported."""
    known, attributes, _ = state
    function.__globals__.update(known)
    fill(function, attributes)


def new_cell() -> types.CellType:
    return types.CellType()


def fill_cell(cell: types.CellType, contents: list[Any]) -> None:
    for value in contents:
        cell.cell_contents = value


def new_cached(function: Callable[..., Any], maxsize: int | None, typed: bool) -> Callable[..., Any]:
    return functools.lru_cache(maxsize, typed)(function)


def new_class(metaclass: type, name: str, bases: tuple[type, ...], body: dict[str, Any]) -> type:
    def define(namespace: dict[str, Any]) -> None:
        for key, value in body.items():  # An enumeration's namespace counts only what is set in this way.
            namespace[key] = value

    return types.new_class(name, bases, {"metaclass": metaclass}, define)


def new_proxy(mapping: dict[Any, Any]) -> types.MappingProxyType[Any, Any]:
    return types.MappingProxyType(mapping)


def fill(target: object, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        setattr(target, name, value)
