"""Bayesian inference with few runs of an expensive model.

`run` calibrates a model, `predict` runs a scenario on the result, `worth` ranks measurements, and `load` opens a
result again. Knothe's `coordinator` program does the work; docs/python.md is the guide.
"""
from ._commands import predict, run, worth
from ._errors import InputError, KnotheError, KnotheWarning
from ._result import Result, load

__all__ = ["InputError", "KnotheError", "KnotheWarning", "Result", "load", "predict", "run", "worth"]
