"""The shipped examples with members or random quantities, against answers worked out apart from the package."""

import json
from pathlib import Path

import pytest
from helpers import overflow, slow, slow_after

import formulations

ANSWERS = json.loads((Path(__file__).parent / "expected.json").read_text(encoding="utf-8"))
QUICK = ("several/budget", "horizon/rising_demand", "random/reorder_point", "random/service_level", "random/fuzzy")
PROVABLE = [
    "several/budget", "random/reorder_point", "random/service_level", "random/fuzzy",
    *(name for name in ANSWERS if name.startswith("several/") and name != "several/budget"),
]  # fmt: skip


def goal(answer):
    return answer["cost"] if "cost" in answer else answer["profit"]


@pytest.mark.parametrize("name", [name if name in QUICK else slow(name) for name in ANSWERS])
def test_the_optimum(name):
    answer, result = ANSWERS[name], formulations.solve(name)
    members = result.members
    found = {
        "cost": result.cost and result.cost.joint,
        "profit": result.profit.joint,
        "vendor_profit": result.profit.vendor,
        "members": len(members),
        "cycle_time": result.policy.cycle_time,
        "cycle_times": [one.policy.cycle_time for one in members],
        "variables": result.variables,
        "multiples": [value for one in members for value in one.variables.values()],
        "tiers": [int((one.policy.pay_within or 0) > 0.1) for one in members],
        "shadow_price": sum(map(abs, (result.marginals or {}).get("shadow_prices", {}).values())),
    }
    for key in answer.keys() - {"tolerance"}:
        tolerance = answer.get("tolerance", 1e-8 if key in ("cost", "profit") else 1e-5)
        assert found[key] == pytest.approx(answer[key], rel=tolerance), key


@pytest.mark.parametrize("name", slow_after(2, PROVABLE))
def test_the_proof(name):
    result, answer = formulations.solve(name, prove=True), ANSWERS[name]
    lead = (
        goal(answer) - result.proof["lower_bound"] if "cost" in answer else result.proof["upper_bound"] - goal(answer)
    )
    assert (result.proven, result.proof["integration"] in ("exact", "estimated")) == (True, True)
    assert -1e-8 <= lead / goal(answer) <= 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in ANSWERS if name not in ("horizon/backlog", "several/catalogue")])
def test_the_expanded_file_has_the_same_optimum(name, tmp_path):
    formulations.expand(name, tmp_path / "stated.toml")
    profit = formulations.solve(tmp_path / "stated.toml").profit.joint
    assert profit == pytest.approx(formulations.solve(name).profit.joint, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["several/budget", "horizon/backlog", "random/reorder_point", "random/defect_share", "random/newsvendor_credit"],
)
def test_the_report_compiles(name, tmp_path):
    formulations.write_report(name, tmp_path / "report.tex")
    assert overflow(tmp_path / "report.tex") < 10
