"""Serves a user's function by Knothe's line protocol. Its arguments are the file or module, the function and the mode."""
import ast
import importlib
import importlib.util
import inspect
import json
import os
import sys
import traceback
from types import ModuleType
from typing import Any, Callable, Dict, List, Optional, Tuple

SOURCE, NAME, MODE = sys.argv[1:4]
FOLDER = os.getcwd()
NAN = float("nan")

# Whatever the function prints, from Python or from C, goes to the log. Neither it nor
# a program that it starts can read the requests, since no child inherits these two.
requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.dont_write_bytecode = True
sys.argv, sys.path[0:0] = [os.path.abspath(SOURCE)], [FOLDER]
own_folders = [FOLDER, os.path.dirname(os.path.abspath(SOURCE))]

try:
    import numpy
except ImportError:
    numpy = None


def describe(error: BaseException) -> str:
    """Name the innermost line of the user's own code."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno))
    own = [(file, line) for file, line in places if any(
        file.startswith(folder) and "site-packages" not in file[len(folder):] for folder in own_folders)]
    where = "%s:%s: " % (os.path.relpath(own[-1][0], FOLDER), own[-1][1]) if own else ""
    return "%s%s: %s" % (where, type(error).__name__, error)


def execute(name: str, path: str) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(name, module)
    spec.loader.exec_module(module)
    return module


def import_file(path: str) -> ModuleType:
    """Run a file as a script is run, or as a part of its package if it has relative imports."""
    with open(path, "rb") as file:
        nodes = ast.walk(ast.parse(file.read(), path))
    levels = max([node.level for node in nodes if isinstance(node, ast.ImportFrom)], default=0)
    root, names = os.path.dirname(path), [os.path.splitext(os.path.basename(path))[0]]
    while os.path.basename(root) and (len(names) <= levels or os.path.isfile(os.path.join(root, "__init__.py"))):
        top, root, names = root, os.path.dirname(root), [os.path.basename(root)] + names
    if levels == 0:
        sys.path = [os.path.dirname(path)] + sys.path + [root]
        return execute(names[-1], path)
    sys.path += [root, os.path.dirname(path)]
    own_folders.append(top)
    if "." in names[0] or names[0] in sys.modules:
        names[0] = "knothe_package"
    if os.path.isfile(os.path.join(top, "__init__.py")):
        execute(names[0], os.path.join(top, "__init__.py"))
    else:
        sys.modules[names[0]] = ModuleType(names[0])
        sys.modules[names[0]].__path__ = [top]
    return importlib.import_module(".".join(names[:-1] if names[-1] == "__init__" else names))


def load() -> Callable[..., Any]:
    try:
        module = import_file(os.path.abspath(SOURCE)) if SOURCE.endswith(".py") else importlib.import_module(SOURCE)
    except BaseException as error:
        sys.exit("it cannot be imported: " + describe(error))
    if getattr(module, "__file__", None):
        own_folders.append(os.path.dirname(module.__file__))
    if not callable(getattr(module, NAME, None)):
        own = [name for name, value in vars(module).items() if inspect.isfunction(value) and value.__module__ == module.__name__]
        sys.exit("it has no function %s; it has: %s" % (NAME, ", ".join(own) or "none"))
    return getattr(module, NAME)


def accepted(function: Callable[..., Any], offered: List[str]) -> Tuple[List[str], bool]:
    """Return the parameters that the function takes, and whether it takes the data."""
    try:
        arguments = inspect.signature(function).parameters
    except ValueError:
        return offered, False
    named = [name for name, a in arguments.items() if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)]
    lacking = [name for name in named if arguments[name].default is inspect.Parameter.empty and name not in offered + ["data"]]
    if lacking:
        sys.exit("%s takes %s, which is not among the parameters: %s" % (NAME, lacking[0], ", ".join(offered[:20])))
    takes_any = any(a.kind == a.VAR_KEYWORD for a in arguments.values())
    return [name for name in offered if takes_any or name in named], "data" in named and "data" not in offered


def vector(value: Any) -> Any:
    if not isinstance(value, list):
        return value
    return list(value) if numpy is None else numpy.array(value)


def plain(values: Any) -> Any:
    """Turn an array of NumPy, pandas, xarray or the like into lists."""
    if hasattr(values, "to_numpy") and not hasattr(values, "tolist"):
        values = values.to_numpy()
    return values.tolist() if hasattr(values, "tolist") else values


def numbers(values: Any) -> List[float]:
    values = plain(values)
    if values is None or type(values).__name__ == "NAType":
        return [NAN]
    if not hasattr(values, "__iter__"):
        return [float(values)]
    if isinstance(values, str):
        raise TypeError("%s returned text where numbers belong" % NAME)
    return [number for value in values for number in ((value,) if type(value) is float else numbers(value))]


def columns_of(result: Any, observed: List[str]) -> Optional[Dict[str, Any]]:
    """Return the columns of any kind of table by their names, or None for a bare sequence."""
    labels = dict(getattr(result, "coords", {}))
    if hasattr(getattr(result, "index", None), "names"):
        labels = {name: result.index.get_level_values(name) for name in result.index.names if name is not None}
    if hasattr(result, "keys") and getattr(result, "ndim", 2) > 1:
        return {**labels, **{str(name): result[name] for name in result.keys()}}
    names = getattr(getattr(result, "dtype", None), "names", None) or getattr(result, "column_names", None) or getattr(result, "columns", None)
    if names:
        return {name: result[name] for name in names}
    fields = getattr(result, "_fields", None) or getattr(result, "__dataclass_fields__", ())
    if observed and all(name in fields for name in observed):
        return {name: getattr(result, name) for name in fields}
    if isinstance(result, list) and result and isinstance(result[0], dict):
        return {name: [row.get(name) for row in result] for name in result[0]}
    for axis in getattr(result, "dims", ()):
        if observed and axis in labels and result.ndim > 1 and all(name in plain(labels[axis]) for name in observed):
            return {**labels, **{name: result.sel({axis: name}) for name in observed}}
    return {**labels, observed[0]: result} if labels and len(observed) == 1 else None


def comparable(column: Any) -> List[Any]:
    """Return a further column for Knothe to compare with the data's, or nothing if it is of a kind that no table holds."""
    kind = getattr(getattr(column, "dtype", None), "kind", "")
    if kind == "M" and getattr(column.dtype, "tz", None) is None:
        column = numpy.asarray(column).astype("datetime64[s]")
    cells = plain(column)
    if kind == "m" or not isinstance(cells, (list, tuple, range)):
        return []
    cells = [cell.isoformat() if hasattr(cell, "isoformat") else cell for cell in cells]
    return cells if all(cell is None or isinstance(cell, (int, float, str)) for cell in cells) else []


def reply_to(result: Any, observed: List[str], data: Dict[str, Any]) -> Dict[str, Any]:
    if result is None:
        return {"error": NAME + " returned nothing"}
    columns = columns_of(result, observed)
    if columns is not None and not any(name in columns for name in observed):
        for key in (MODE, "log_likelihood"):
            if key in columns:
                return reply_to(columns[key], observed, data)
    if columns is not None:
        further = {name: comparable(column) if name in data else [] for name, column in columns.items() if name not in observed}
        return {"predictions": {**further, **{name: numbers(columns[name]) for name in observed if name in columns}}}
    values = numbers(result)
    if len(values) == 1 and (MODE != "predictions" or values[0] == float("-inf")):
        return {"log_likelihood": values[0]}
    return {"predictions": values}


def main() -> None:
    function = load()
    setup = json.loads(requests.readline())
    names, takes_data = accepted(function, setup["parameters"])
    unforeseen = sorted(set(names) - set(setup["foreseen"]))
    if unforeseen:
        sys.exit('%s takes %s, which its definition does not show; list all that it takes under "parameters" in "model"' % (NAME, unforeseen[0]))
    data = {name: [NAN if cell is None else cell for cell in cells] for name, cells in setup["data"].items()}
    for line in requests:
        request = json.loads(line)
        arguments = {name: vector(request["parameters"][name]) for name in names}
        if takes_data:
            arguments["data"] = {name: vector(cells) for name, cells in data.items()}
        try:
            reply = reply_to(function(**arguments), setup["observed"], data)
        except (Exception, SystemExit) as error:
            reply = {"error": describe(error)}
        replies.write(json.dumps(dict(reply, id=request["id"])) + "\n")
        replies.flush()


main()
