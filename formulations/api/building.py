"""`build`."""

from formulations.api.loading import load
from formulations.instance.reading import Source
from formulations.instance.schema import Composite
from formulations.model.metadata import Model
from formulations.single.building import Extend, assemble, with_baseline


def build(source: Source, *, extend: Extend | None = None) -> Model:
    """An unsolved Pyomo GDP, passed through `extend` if that is given.

    Where the parties decide apart, its objective is the buyer's profit. For the negotiated decision, the
    independent profits are computed and stored in it; if there are none, NoOptimumError is raised.
    With members, it has an indexed block `members` and a block `shared`.

    >>> model = build("ho_2008")
    >>> model.order_quantity.setub(2000)
    >>> solve(model).policy.order_quantity
    2000.0
    """
    instance = load(source)
    if not isinstance(instance, Composite):
        return with_baseline(assemble(instance, extend))
    from formulations.members import commands

    return commands.build(instance, extend)
