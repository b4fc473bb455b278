"""Vendor-buyer inventory models with trade credit. docs/python.md describes the public interface."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

# Imported on first use, so that `--help` does not wait for Pyomo or pandas.
_HOMES = {
    "load": "api.loading",
    "build": "api.building",
    "solve": "api.solving",
    "evaluate": "api.evaluating",
    "export": "api.exporting",
    "add_cost": "model.terms",
    "register_model": "papers.registry",
    "compare": "studies.comparing",
    "reproduce": "checking.reproducing",
    "check": "checking.checks",
    "expand": "api.expanding",
    "derive": "theory.deriving",
    "sweep": "studies.grids",
    "sensitivity": "studies.grids",
    "batch": "studies.batches",
    "template": "studies.batches",
    "write_report": "report.document",
    "plot": "report.plotting",
    "Instance": "instance.schema",
    "Result": "result",
    "Policy": "result",
    "Profit": "result",
    "InputError": "errors",
    "UnsupportedError": "errors",
    "NoOptimumError": "errors",
}
__all__ = [
    "InputError", "Instance", "NoOptimumError", "Policy", "Profit", "Result", "UnsupportedError",
    "add_cost", "batch", "build", "check", "compare", "derive", "evaluate", "expand", "export", "load", "plot",
    "register_model", "reproduce", "sensitivity", "solve", "sweep", "template", "write_report",
]  # fmt: skip

if TYPE_CHECKING:
    from formulations.api.building import build
    from formulations.api.evaluating import evaluate
    from formulations.api.expanding import expand
    from formulations.api.exporting import export
    from formulations.api.loading import load
    from formulations.api.solving import solve
    from formulations.checking.checks import check
    from formulations.checking.reproducing import reproduce
    from formulations.errors import InputError, NoOptimumError, UnsupportedError
    from formulations.instance.schema import Instance
    from formulations.model.terms import add_cost
    from formulations.papers.registry import register_model
    from formulations.report.document import write_report
    from formulations.report.plotting import plot
    from formulations.result import Policy, Profit, Result
    from formulations.studies.batches import batch, template
    from formulations.studies.comparing import compare
    from formulations.studies.grids import sensitivity, sweep
    from formulations.theory.deriving import derive


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'formulations' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"formulations.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
