"""Serves a user's function by Knothe's line protocol. Its arguments are the file, the function and the mode."""
import importlib.util
import inspect
import json
import os
import sys
import traceback
from typing import Any, Callable, Dict, List, Tuple

PATH, NAME, MODE = os.path.abspath(sys.argv[1]), sys.argv[2], sys.argv[3]
FOLDER = os.getcwd()

# Whatever the function prints, from Python or from C, goes to the log.
replies = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)
requests, sys.stdin = sys.stdin.buffer, open(os.devnull)
sys.dont_write_bytecode = True
sys.argv, sys.path[0:0] = [PATH], [os.path.dirname(PATH), FOLDER]

try:
    import numpy
except ImportError:
    numpy = None


def describe(error: BaseException) -> str:
    """Name the innermost line of the user's own code."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno))
    own = [(file, line) for file, line in places if file.startswith((FOLDER, os.path.dirname(PATH))) and "site-packages" not in file]
    where = "%s:%s: " % (os.path.relpath(own[-1][0], FOLDER), own[-1][1]) if own else ""
    return "%s%s: %s" % (where, type(error).__name__, error)


def load() -> Callable[..., Any]:
    module_name = os.path.splitext(os.path.basename(PATH))[0]
    spec = importlib.util.spec_from_file_location(module_name, PATH)
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(module_name, module)
    try:
        spec.loader.exec_module(module)
    except BaseException as error:
        sys.exit("it cannot be imported: " + describe(error))
    if not callable(getattr(module, NAME, None)):
        own = [name for name, value in vars(module).items() if inspect.isfunction(value) and value.__module__ == module_name]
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


def numbers(values: Any) -> List[float]:
    if hasattr(values, "tolist"):
        values = values.tolist()
    if not hasattr(values, "__iter__"):
        return [float("nan") if values is None else float(values)]
    if isinstance(values, str):
        raise TypeError("%s returned text where numbers belong" % NAME)
    return [number for value in values for number in ((value,) if type(value) is float else numbers(value))]


def reply_to(result: Any) -> Dict[str, Any]:
    if result is None:
        return {"error": NAME + " returned nothing"}
    if hasattr(result, "keys") and getattr(result, "ndim", 2) > 1:
        return {"predictions": {str(column): numbers(result[column]) for column in result.keys()}}
    values = numbers(result)
    if len(values) == 1 and (MODE != "predictions" or values[0] == float("-inf")):
        return {"log_likelihood": values[0]}
    return {"predictions": values}


def main() -> None:
    function = load()
    setup = json.loads(requests.readline())
    names, takes_data = accepted(function, setup["parameters"])
    data = {name: [float("nan") if cell is None else cell for cell in cells] for name, cells in setup["data"].items()}
    for line in requests:
        request = json.loads(line)
        arguments = {name: vector(request["parameters"][name]) for name in names}
        if takes_data:
            arguments["data"] = {name: vector(cells) for name, cells in data.items()}
        try:
            reply = reply_to(function(**arguments))
        except (Exception, SystemExit) as error:
            reply = {"error": describe(error)}
        replies.write(json.dumps(dict(reply, id=request["id"])) + "\n")
        replies.flush()


main()
