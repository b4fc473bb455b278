"""Models with many members, horizons and random quantities, as ratios within one run. Needs [scip], and Linux.

python benchmarks/members.py [PART ...]
"""

import itertools
import os
import sys
from functools import partial
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from literature import forget_models
from speed import CORES, peak_so_far, python, seconds, show

import formulations

SCIP_SECONDS = 60
BASE = {"parameters": {"volume": 1}, "buyer": {"holding_rate": 0.12, "interest_earned": 0.09, "interest_charged": 0.15}}


def items(count: int) -> pd.DataFrame:
    """Like those of the example several/catalogue."""
    generator = np.random.default_rng(count)
    draw = partial(generator.uniform, size=count)
    cost = draw(5, 40)
    return pd.DataFrame({
        "demand.base": draw(300, 5000), "item.deterioration": draw(0.02, 0.3), "buyer.order_cost": draw(50, 400),
        "terms.unit_price": cost, "buyer.price": cost * draw(1.2, 1.7), "volume": draw(0.2, 2),
        "terms.options": generator.choice(["net 15", "net 30", "net 45", "net 60"], count),
    })  # fmt: skip


def catalogue(count: int) -> dict[str, Any]:
    shared = {"constraints": {"space": f"sum(volume*Q) <= {250 * count}"}}
    return {**BASE, "for_each": items(count), "shared": shared}


def plan(count: int, **how: Any) -> formulations.Result:
    result = formulations.solve(catalogue(count), **{"workers": 1, **how})
    assert result.binding == ["shared.constraints.space"]
    return result


def uncoupled(count: int) -> None:
    first = {"demand.base": 1000, "buyer.order_cost": 100, "terms.unit_price": 10, "buyer.price": 15}
    assert set(formulations.batch(formulations.load(BASE, first), items(count), workers=1)["status"]) == {"optimal"}


def scaling() -> None:
    alone, few, many = seconds(partial(uncoupled, 1000), partial(plan, 100), partial(plan, 1000), rounds=3)
    memory = {count: float(python(__file__, count)) for count in (100, 1000, 10_000)}
    show("100 items under one limit", f"{few:.2f} s, peak {memory[100]:.0f} MB")
    ratios = f"{many / alone:.1f} times their uncoupled batch, {many / few:.1f} times 100 items"
    show("1,000 items", f"{many:.2f} s, peak {memory[1000]:.0f} MB", ratios)
    (most,) = seconds(partial(plan, 10_000))
    show("10,000 items", f"{most:.1f} s, peak {memory[10_000]:.0f} MB", f"{most / many:.1f} times 1,000 items")
    if len(CORES) < 2:
        return
    os.sched_setaffinity(0, CORES[:2])
    (shared,) = seconds(partial(plan, 10_000, workers=2))
    os.sched_setaffinity(0, CORES[:1])
    show("The same on two cores", f"{shared:.1f} s", f"{most / shared:.2f} times the throughput")


def by_scip(count: int) -> str:
    model = formulations.build(catalogue(count))
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    options, found = {"limits/gap": 1e-4, "limits/time": SCIP_SECONDS}, []
    solver = pyo.SolverFactory("scip_direct")
    (taken,) = seconds(lambda: found.append(solver.solve(model, options=options, load_solutions=False)))
    low, high = found[0].problem.lower_bound, found[0].problem.upper_bound
    return f"SCIP: {taken:.0f} s, " + (f"gap {(high - low) / abs(low):.1e}" if abs(low) < 1e19 else "no plan")


def proofs() -> None:
    def proven(count: int) -> None:
        assert plan(count, prove=True).proven

    for count in (3, 10, 100):
        show(f"Proving {count} items to 1e-4", f"{seconds(partial(proven, count))[0]:.2f} s", by_scip(count))


def horizon() -> None:
    instance = formulations.load("horizon/rising_demand", {"buyer.order_cost": 0.7})
    (taken,) = seconds(partial(formulations.solve, instance), rounds=2)
    show(f"A horizon of {len(formulations.solve(instance).members)} unequal cycles", f"{taken:.2f} s")


def retailer(law: str, changes: dict[str, Any]) -> Any:
    data = {"demand": {"base": 2000}, "terms": {"unit_price": 20, "options": "net 45"}, "random": {"x": law}}
    buyer = {"price": 30, "order_cost": 200, "holding_cost": 3, "interest_earned": 0.09, "interest_charged": 0.15}
    return formulations.load({**data, "buyer": buyer}, changes)


def newsvendor(law: str) -> dict[str, Any]:
    income = {"sales": "10*min(x, q)", "salvage": "2*max(q - x, 0)"}
    buyer = {"income": income, "costs": {"purchases": "c*q", "loan": "0.08*max(c*q - 400, 0)"}}
    return {"parameters": {"c": 4}, "random": {"x": law}, "variables": {"q": {"low": 0}}, "buyer": buyer}


# Each has a mean of about 100.
DEMANDS = (
    "normal(100, 20)", "uniform(60, 140)", "triangular(50, 90, 160)", "exponential(100)", "gamma(25, 4)",
    "weibull(5, 109)", "lognormal(4.58, 0.2)", "poisson(100)",
)  # fmt: skip
# Each has a mean of about 0.8.
YIELDS = ("uniform(0.6, 1)", "triangular(0.6, 0.8, 1)", "beta(16, 4)", "normal(0.8, 0.05)", "lognormal(-0.23, 0.1)")


def random_models() -> dict[str, tuple[Any, str, dict[str, Any]]]:
    """Each with the key that is swept, and the changes that fix the quantity at its mean."""
    holding = "buyer.holding_cost"
    no_risk = {"constraints.service": "x <= s", "buyer.costs.safety_stock": "6*(s - x)"}
    lot = {"recourse": ["T"], "variables.y": {"low": 0}, "constraints.lot": "Q == x*y", "item.deterioration": 0.2}
    decay = {"item.deterioration": "x"}
    scaled = {"demand.base": "x", "item.deterioration": "0.6*t", "discount_rate": 0.08}
    retailers = {
        "rate of demand": ({"demand.base": "x"}, 2000, ["normal(2000, 300)"]),
        "rate of demand, with Weibull decay and discounting": (scaled, 2000, ["normal(2000, 300)"]),
        "rate of decay": (decay, 0.2, ["uniform(0.1, 0.3)", "gamma(4, 0.05)", "lognormal(-1.65, 0.3)"]),
        "rate of decay, with discounting": (decay | {"discount_rate": 0.08}, 0.2, ["uniform(0.1, 0.3)"]),
        "yield, with decay": (lot, 0.8, YIELDS),
    }
    return {
        "random/reorder_point": ("random/reorder_point", "buyer.order_cost", {"definitions.x": "D*L"}),
        "random/service_level": ("random/service_level", holding, {"definitions.x": "D*L", **no_risk}),
        "random/defect_share": ("random/defect_share", holding, {"parameters.x": 0.11}),
        **{f"a newsvendor, {law}": (newsvendor(law), "parameters.c", {"parameters.x": 100}) for law in DEMANDS},
        **{
            f"a random {quantity}, {law}": (retailer(law, changes), holding, {"parameters.x": mean})
            for quantity, (changes, mean, laws) in retailers.items()
            for law in laws
        },
    }


def against_fixed(label: str, source: Any, key: str, steady: dict[str, Any], points: int, rounds: int = 5) -> None:
    def sweep(instance: Any) -> None:
        forget_models()
        rows = formulations.sweep(instance, {key: np.linspace(2.5, 5, points).tolist()}, workers=1)
        assert set(rows["status"]) == {"optimal"}

    random = formulations.load(source)
    fixed = formulations.load(source, {"random": None, "recourse": None, **steady})
    ours, theirs = seconds(partial(sweep, random), partial(sweep, fixed), rounds=rounds)
    show(f"{points} points with {label}", f"{ours:.2f} s", f"{ours / theirs:.1f} times that with x fixed")


def randomness() -> None:
    """Each model against itself with the quantity fixed at its mean."""
    for (label, model), points in itertools.product(random_models().items(), (48, 500)):
        against_fixed(label, *model, points)
    # This cycle has no closed form, so it is solved for each outcome, and a long sweep would take minutes.
    weibull = retailer("uniform(0.4, 0.8)", {"item.deterioration": "x*t"})
    against_fixed("a random scale of Weibull decay", weibull, "buyer.holding_cost", {"parameters.x": 0.6}, 48, 2)


PARTS = (scaling, proofs, horizon, randomness)

if __name__ == "__main__":
    os.sched_setaffinity(0, CORES[:1])
    if sys.argv[1:] and sys.argv[1].isdigit():
        plan(int(sys.argv[1]))
        print(peak_so_far())
    else:
        print("| What | Measured | Ratio |\n| --- | --- | --- |")
        for part in PARTS:
            if part.__name__ in sys.argv or not sys.argv[1:]:
                part()
