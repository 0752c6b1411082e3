"""Saves a function with all that it uses, for other processes to call, and tells whether it has changed.

Pickle saves a function or a class as its name, which is of no use if it was defined in a notebook or inside another
function. Those are saved here by value: their code, and the globals and enclosing variables that the code mentions.
"""
from __future__ import annotations

import dataclasses
import dis
import enum
import functools
import hashlib
import importlib
import io
import marshal
import pickle
import sys
import types
from typing import Any, Callable, Iterator

from . import _restore
from ._errors import InputError

PROTOCOL = 4
CACHED_FUNCTION: Any = type(functools.lru_cache(len))
# Python makes these anew with a class, or they tell where it was written and not what it does.
CLASS_BOOKKEEPING = {"__dict__", "__weakref__", "_abc_impl", "__slotnames__", "__firstlineno__", "__annotate_func__"}
CODE_PARTS = (
    "code", "consts", "names", "varnames", "freevars", "cellvars", "exceptiontable",
    "argcount", "posonlyargcount", "kwonlyargcount", "flags",
)
# Dataclasses know these by their identity.
DATACLASS_MARKERS = ("MISSING", "_HAS_DEFAULT_FACTORY", "_FIELD", "_FIELD_CLASSVAR", "_FIELD_INITVAR")


@dataclasses.dataclass
class SavedFunction:
    pickled: bytes
    # digest is the same in another session, or after an edit of comments, if the function and its values are.
    digest: str
    # modules are those that the function needs to import.
    modules: list[str]


def save(function: Callable[..., Any]) -> SavedFunction:
    pickled = io.BytesIO()
    pickler = _ValuePickler(pickled)
    try:
        pickler.dump(function)
        return SavedFunction(pickled.getvalue(), _digest(function), sorted(pickler.modules))
    except Exception as error:
        culprit = _culprit(function)
        raise InputError(
            f"the model cannot be sent to the processes that run it, since {f'its {culprit}' if culprit else 'it'} "
            f"cannot be pickled: {error}. Create that value inside the function, or in a module that it imports."
        ) from error


class _ValuePickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, PROTOCOL)
        self.modules: set[str] = set()
        # Functions that shared their globals here share them there.
        self._namespaces: dict[int, dict[str, Any]] = {}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, (types.FunctionType, type, CACHED_FUNCTION)):
            return self._reduce_definition(value)
        if isinstance(value, types.ModuleType):
            if not _has_own_name(value):
                raise pickle.PicklingError(f"the module {value.__name__} cannot be imported by its name")
            self.modules.add(value.__name__)
            return importlib.import_module, (value.__name__,)
        if isinstance(value, types.CodeType):
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, types.CellType):
            return _restore.new_cell, (), _contents(value), None, None, _restore.fill_cell
        return _reduce_part_of_class(value)

    def _reduce_definition(self, value: Any) -> Any:
        if _is_importable(value):
            if value.__module__ != _restore.__name__:
                self.modules.add(value.__module__)
            return NotImplemented
        if isinstance(value, type):
            return _reduce_class(value)
        if isinstance(value, CACHED_FUNCTION):
            options = value.cache_parameters()
            return _restore.new_cached, (value.__wrapped__, options["maxsize"], options["typed"])
        return self._reduce_function(value)

    def _reduce_function(self, function: Any) -> Any:
        """Make the function first and fill it afterwards, since what it uses may lead back to it."""
        known = function.__globals__
        namespace = self._namespaces.setdefault(
            id(known), {name: known[name] for name in ("__name__", "__package__", "__file__") if name in known}
        )
        self.modules.update(_imported_by(function.__code__))
        attributes = {
            name: getattr(function, name)
            for name in ("__name__", "__qualname__", "__module__", "__defaults__", "__kwdefaults__", "__dict__")
        }
        state = (_globals_of(function), attributes, self._submodules(function))
        made_from = (function.__code__, namespace, function.__closure__)
        return _restore.new_function, made_from, state, None, None, _restore.fill_function

    def _submodules(self, function: Any) -> list[types.ModuleType]:
        """After `import scipy.integrate` the function holds only scipy, which may not import its parts by itself."""
        mentioned = sorted({name for part in _nested(function.__code__) for name in part.co_names})
        found = [value for value in _uses(function).values() if isinstance(value, types.ModuleType)]
        for package in found:  # The list grows, so that the parts of parts are found too.
            parts = (sys.modules.get(f"{package.__name__}.{name}") for name in mentioned)
            found.extend(part for part in parts if part and part not in found and _has_own_name(part))
        return found


class _DigestPickler(_ValuePickler):
    """Leaves out what differs between two sessions that define the same function. Its output cannot be loaded."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._texts: dict[str | bytes, str | bytes] = {}

    def persistent_id(self, value: Any) -> Any:
        if type(value) in (str, bytes):
            # Pickle notes which equal texts are one object, and that is an accident.
            return self._texts.setdefault(value, value)
        if type(value) in (set, frozenset):
            return sorted(map(_digest, value))
        if isinstance(value, types.CodeType):
            # The file's name and the line numbers change whenever a notebook's cell is run.
            return [getattr(value, "co_" + part, None) for part in CODE_PARTS]
        return None

    def _submodules(self, function: Any) -> list[types.ModuleType]:
        """Which ones a session has loaded so far is an accident too."""
        return []


def _digest(value: object) -> str:
    pickled = io.BytesIO()
    _DigestPickler(pickled).dump((sys.implementation.cache_tag, value))
    return hashlib.sha256(pickled.getbuffer()).hexdigest()


def _has_own_name(module: types.ModuleType) -> bool:
    return module.__name__ != "__main__" and sys.modules.get(module.__name__) is module


def _is_importable(definition: Any) -> bool:
    found: Any = sys.modules.get(definition.__module__)
    if found is None or definition.__module__ == "__main__":
        return False
    for name in definition.__qualname__.split("."):
        found = getattr(found, name, None)
    # The types of None and its like are nowhere by name, but pickle knows them.
    return found is definition or isinstance(definition, type) and definition.__module__ == "builtins"


def _reduce_class(cls: type) -> Any:
    if issubclass(cls, enum.Enum):
        members = {name: member.value for name, member in cls.__members__.items()}
        methods = {name: v for name, v in vars(cls).items() if isinstance(v, (types.FunctionType, property))}
        methods = {name: v for name, v in methods.items() if not hasattr(cls.__bases__[-1], name)}
        return _restore.new_class, (type(cls), cls.__name__, cls.__bases__, members), methods, None, None, _restore.fill
    attributes = {
        name: value for name, value in vars(cls).items()
        if name not in CLASS_BOOKKEEPING and not isinstance(value, types.MemberDescriptorType)
    }
    early = {name: attributes.pop(name) for name in ("__module__", "__slots__", "__orig_bases__") if name in attributes}
    return _restore.new_class, (type(cls), cls.__name__, cls.__bases__, early), attributes, None, None, _restore.fill


def _reduce_part_of_class(value: Any) -> Any:
    if type(value) in (staticmethod, classmethod):
        return type(value), (value.__func__,)
    if type(value) is property:
        return property, (value.fget, value.fset, value.fdel)
    if type(value) is functools.cached_property:
        return functools.cached_property, (value.func,), {"attrname": value.attrname}
    if isinstance(value, types.MappingProxyType):
        return _restore.new_proxy, (dict(value),)
    for name in DATACLASS_MARKERS:
        if value is getattr(dataclasses, name, None):
            return getattr, (dataclasses, name)
    return NotImplemented


def _contents(cell: types.CellType) -> list[Any]:
    """A variable that is not assigned yet has none."""
    try:
        return [cell.cell_contents]
    except ValueError:
        return []


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _operands(code: types.CodeType, *operations: str) -> list[str]:
    steps = (step for part in _nested(code) for step in dis.get_instructions(part))
    return sorted({step.argval for step in steps if step.opname in operations})


def _globals_of(function: Any) -> dict[str, Any]:
    names = _operands(function.__code__, "LOAD_GLOBAL", "LOAD_NAME")
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def _uses(function: Any) -> dict[str, Any]:
    """The values of the globals and the enclosing variables that a function mentions."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or ())
    return {**_globals_of(function), **{name: value for name, cell in cells for value in _contents(cell)}}


def _imported_by(code: types.CodeType) -> list[str]:
    return [name for name in _operands(code, "IMPORT_NAME") if name]


def _culprit(function: Any, seen: tuple[object, ...] = ()) -> str:
    """Name the variable that cannot be pickled, following the functions that this one calls."""
    if not isinstance(function, types.FunctionType) or function in seen:
        return ""
    for name, value in _uses(function).items():
        try:
            _ValuePickler(io.BytesIO()).dump(value)
        except Exception:
            if not isinstance(value, types.FunctionType):
                return f"variable {name}"
            if inner := _culprit(value, (*seen, function)):
                return inner
    return ""
