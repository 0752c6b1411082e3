import math
import os
import re
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy
import pandas
import pytest

import knothe

LINE = {
    "parameters": {"a": "normal(0, 1)"},
    "data": {"t": [1, 2, 3], "y": [2.1, 3.9, None]},
    "observations": {"y": "normal(prediction, 0.1)"},
}
PRECISION = 1 + (1 + 4) / 0.01
MEAN, SD = (2.1 + 2 * 3.9) / 0.01 / PRECISION, PRECISION**-0.5

# The model leaves a line in the file "calls" at each run.
SCRIPT = f"""
import time
import knothe

def make(factor, seconds):
    def line(a, data):
        time.sleep(seconds)
        with open("calls", "a") as calls:
            print(a, file=calls)
        return [factor * a * t for t in data["t"]]
    return line

problem = {LINE!r}
"""


def line(a, data):
    return [a * t for t in data["t"]]


def calls(study):
    return (study / "calls").read_text().splitlines() if (study / "calls").exists() else []


def test_a_study_from_calibration_to_scenario_and_worth(study):
    with warnings.catch_warnings():
        warnings.simplefilter("error", knothe.KnotheWarning)
        result = knothe.run(LINE, model=lambda a, data: a * numpy.asarray(data["t"]), quiet=True)
    assert result.status == "converged"
    assert result.draws["a"].mean() == pytest.approx(MEAN, abs=0.1 * SD)
    assert result.draws["a"].std() == pytest.approx(SD, rel=0.1)
    assert result.predictions["mean"][2] == pytest.approx(3 * MEAN, abs=0.3 * SD)
    assert knothe.load("results").summary == result.summary

    later = knothe.predict({**LINE, "data": {"t": [10], "y": [19.8]}}, result, n=50, model=line, quiet=True)
    assert len(later.draws.drop_duplicates()) == 50
    assert later.predictions["mean"][0] == pytest.approx(10 * later.draws["a"].mean())
    assert later.summary["validation"]["coverage"] == 1

    best = knothe.worth(result, "a", quiet=True).iloc[0]
    assert (best["row"], best["share"]) == (3, pytest.approx(900 / (900 + PRECISION), abs=0.06))


def test_an_unchanged_function_resumes_in_a_new_session(study, session):
    call = "print(knothe.run(problem, model=make({}, 0), accuracy=0.2, quiet=True).summary['parameters']['a']['mean'])"
    first, runs = session(SCRIPT + call.format(1)), len(calls(study))
    assert session("# The cells have moved.\n" + SCRIPT + call.format(1)) == first
    assert len(calls(study)) - runs <= 3 < runs, "only the rechecks may run"
    assert float(session(SCRIPT + call.format(2))) == pytest.approx(MEAN / 2, abs=SD)


def test_a_new_noise_parameter_reuses_the_functions_runs(study):
    knothe.run(LINE, model=line, accuracy=0.2, quiet=True)
    noisy = {**LINE, "parameters": {"a": "normal(0, 1)", "s": "uniform(0.09, 0.11)"}}
    noisy["observations"] = {"y": "normal(prediction, s)"}
    assert knothe.run(noisy, model=line, accuracy=0.2, quiet=True).summary["reused_evaluations"] > 0


def test_an_edit_of_an_imported_module_is_noticed(study, session):
    script = f"""
import knothe, gauge
model = lambda a, data: [gauge.GAIN * a * t for t in data["t"]]
print(knothe.run({LINE!r}, model=model, accuracy=0.2, no_recheck=True, quiet=True).summary["parameters"]["a"]["mean"])
"""
    for gain in (1, 10):
        (study / "gauge.py").write_text(f"GAIN = {gain}\n")
        assert float(session(script)) == pytest.approx(MEAN / gain, abs=SD)


def test_an_interrupt_stops_the_run_and_loses_nothing(study):
    def start(**options):
        script = SCRIPT + "knothe.run(problem, model=make(1, 0.02), accuracy=0.2, no_recheck=True, slots=1)"
        # A shell ignores Ctrl-C for its background jobs, such as this test may be.
        script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n" + script
        return subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, text=True, **options)

    python = start(start_new_session=True)
    while len(calls(study)) < 8 and python.poll() is None:
        time.sleep(0.01)
    os.killpg(python.pid, signal.SIGINT)
    messages = python.communicate(timeout=120)[1]
    assert "the same call resumes it" in messages and messages.rstrip().endswith("KeyboardInterrupt")
    assert not (study / "results" / "summary.json").exists()

    before = calls(study)
    assert "Resumed" in start().communicate(timeout=300)[1]
    assert knothe.load().status == "converged"
    assert len(set(before) & set(calls(study)[len(before):])) <= 3, "only the last run and tests of repeatability recur"


def test_a_problem_file_takes_flags_and_a_bad_status_warns(study):
    (study / "case").mkdir()
    (study / "case" / "data.csv").write_text("t,y\n1,2.1\n2,3.9\n")
    (study / "case" / "line.yaml").write_text(
        "parameters: {a: 'normal(0, 1)'}\ndata: data.csv\nobservations:\n  y: normal(prediction, 0.1)"
    )
    with pytest.warns(knothe.KnotheWarning, match="The status is budget"):
        result = knothe.run(study / "case" / "line.yaml", model=line, max_evaluations=30, seed=5, out="-o", fresh=False)
    assert (result.summary["seed"], result.folder) == (5, study / "-o")
    assert result.summary["evaluations"] <= 30

    with pytest.warns(knothe.KnotheWarning):
        knothe.run(LINE, model=line, max_evaluations=30, out="-o", quiet=True)
    with pytest.raises(knothe.InputError, match="a later run has replaced this result"):
        knothe.worth(result, "a")


def test_a_pandas_table_keeps_its_dates_and_gaps(study):
    days = pandas.date_range("2020-02-28", periods=3, name="day")
    data = pandas.DataFrame({"y": [1.0, math.nan, 3.0], "well": ["NA, north", "b", None]}, index=days)
    problem = {
        "parameters": {"a": "normal(0, 10)"},
        "model": {"ode": {"time": "day", "initial": {"x": numpy.float32(1)}, "equations": {"x": "a"}}},
        "data": data,
        "observations": {"y": "normal(x, 0.01)"},
    }
    predictions = knothe.run(problem, accuracy=0.2, quiet=True).predictions
    assert list(predictions["mean"]) == pytest.approx([1, 2, 3], abs=0.01)
    assert list(predictions["observed"].isna()) == [False, True, False]


def test_without_pandas_a_table_is_a_dictionary_of_lists(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    problem = {"parameters": {"a": "normal(0, 1)"}, "data": {"y": [1, None]}, "observations": {"y": "normal(a, 1)"}}
    result = knothe.run(problem, quiet=True)
    assert sum(result.draws["a"]) / len(result.draws["a"]) == pytest.approx(0.5, abs=0.1)
    assert (result.predictions["column"], result.predictions["row"]) == (["y", "y"], [1, 2])
    assert math.isnan(result.predictions["observed"][1])


@pytest.mark.parametrize("problem, options, message", [
    ("absent.yaml", {}, "absent.yaml"),
    ({**LINE, "parameters": {"a": "normal(0, -1)"}}, {"model": line}, r"problem.yaml:3: .*normal\(0, -1\)"),
    (LINE, {"model": line, "acuracy": 0.1}, "did you mean --accuracy"),
    (LINE, {"model": lambda b: [b]}, "takes b, which is not among the parameters"),
    ({**LINE, "data": {"t": [1, 2], "y": [1]}}, {"model": line}, "differ in length"),
    ({**LINE, "data": {"t": 1, "y": [1]}}, {"model": line}, "'t' must be a list"),
    ({**LINE, "model": line}, {}, "pass a function as model="),
    ({**LINE, "model": {"command": ["solver"]}}, {"model": line}, "has a model already"),
])
def test_bad_input_raises_its_cause(study, problem, options, message):
    with pytest.raises(knothe.InputError, match=message):
        knothe.run(problem, **options)


def test_a_file_of_the_users_is_not_replaced(study):
    (study / "results.problem.yaml").write_text("mine")
    with pytest.raises(knothe.InputError, match="will not replace it"):
        knothe.run(LINE, model=line)
    assert (study / "results.problem.yaml").read_text() == "mine"
    with pytest.raises(knothe.InputError, match="no result here"):
        knothe.load("results")


def test_the_guide_runs_as_it_is_written(study, session):
    guide = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    printed = session("".join(re.findall(r"^```python\n(.*?)^```", guide, re.DOTALL | re.MULTILINE)))
    assert "converged {'mean': 0.04" in printed and "'coverage': 1" in printed and "share" in printed
