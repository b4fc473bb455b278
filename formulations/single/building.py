"""The Pyomo model of an instance without members."""

from collections.abc import Callable

from formulations.backends import bridge  # noqa: F401 (importing it registers it with Pyomo)
from formulations.compiler import edits
from formulations.errors import InputError, NoOptimumError
from formulations.instance.schema import Instance
from formulations.model.general import build_model
from formulations.model.metadata import Model
from formulations.model.refinement import FIRST, Refinement
from formulations.papers import registry
from formulations.search import box
from formulations.search.ipopt import one_at_a_time
from formulations.search.local import Strategy
from formulations.single.decisions import Decider

Extend = Callable[[Model], object]


def check_extend(extend: object) -> None:
    if extend is not None and not callable(extend):
        raise InputError(f"extend must be a function of the model, not {type(extend).__name__}")


def as_shipped(instance: Instance, lean: bool = True, refinement: Refinement = FIRST, watched: bool = False) -> Model:
    """The model before any user's code has run."""
    model = build_model(instance, lean, refinement, watched)
    box.set_box(model, box.estimated(model))
    model.metadata.as_shipped = edits.snapshot(model)
    return model


def users_edits(instance: Instance, extend: Extend | None) -> list[Extend]:
    check_extend(extend)
    registered = [
        definition.replace_terms for definition in registry.users_models() if definition.name == instance.model
    ]
    return [edit for edit in (*registered, extend) if edit is not None]


def assemble(
    instance: Instance, extend: Extend | None = None, lean: bool = True, refinement: Refinement = FIRST
) -> Model:
    model = as_shipped(instance, lean, refinement)
    for edit in users_edits(instance, extend):
        edit(model)
    return model


def with_baseline(model: Model) -> Model:
    if model.metadata.structure.decision == "negotiated":
        with one_at_a_time():
            baseline = Decider(model).baseline({}, 1, Strategy())[0]
        if baseline.status != "optimal":
            raise NoOptimumError(f"There is no independent result to negotiate from. {baseline.message}")
        model.negotiation.buyer_baseline.set_value(baseline.solutions[0][model.buyer_profit])
        model.negotiation.vendor_baseline.set_value(baseline.solutions[0][model.vendor_profit])
    return model
