"""`solve`."""

from collections.abc import Mapping
from typing import Any

import pyomo.core as pyo

from formulations.api.loading import load
from formulations.instance.reading import Source
from formulations.instance.schema import Composite
from formulations.model.metadata import Metadata, Model
from formulations.result import Result
from formulations.single import solving
from formulations.single.building import Extend
from formulations.tolerances import DEFAULT_GAP


def solve(
    source: Source | Model,
    *,
    solver: Any = None,
    extend: Extend | None = None,
    prove: bool = False,
    gap: float = DEFAULT_GAP,
    marginals: bool = False,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    log: bool = False,
    reformulation: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Result:
    """The best policy, or the reason why there is none.

    source: anything that `load` takes, or a model from `build`, which also receives the solution.
    solver: a name, or a Pyomo solver. `options`, `log` and `reformulation` ("bigm" or "hull") go to it.
    extend: called with the model before it is solved.
    prove: also bound the objective, to the relative `gap`.
    marginals: also give shadow prices and derivatives.
    time_limit: in seconds, for the search. A proof gets as long again.
    workers, scheduler, progress: as for `sweep`. They concern a model with many members.

    >>> result = solve("ho_2008", prove=True)
    >>> result.policy.shipments, round(result.profit.joint), result.proven
    (12, 109063, True)
    """
    source = source if isinstance(source, pyo.Block) else load(source)
    how: dict[str, Any] = {"solver": solver, "options": options, "log": log, "reformulation": reformulation}
    if not has_members(source):
        return solving.solve(
            source, extend=extend, prove=prove, gap=gap, marginals=marginals, time_limit=time_limit, **how
        )
    from formulations.members import commands

    limits = solving.checked_limits(gap, time_limit)
    return commands.solve(source, extend, prove, *limits, how, workers, scheduler, progress)


def has_members(source: Any) -> bool:
    """Of an instance, or of a model from `build`."""
    metadata = getattr(source, "metadata", None) if isinstance(source, pyo.Block) else None
    return isinstance(source, Composite) or (
        isinstance(getattr(metadata, "given", None), Composite) and not isinstance(metadata, Metadata)
    )
