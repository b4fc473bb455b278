"""Stock that raises demand, where it pays for its keep only near the highest price at which anybody buys.

That price is 50, and an item costs 10. On display there, it earns (50 - 10)·display a year. Decay, holding and interest
cost 2 + 3 + 1.5, and rent another 1.2. If it earns more than that, ever longer cycles earn ever more.
"""

import pytest
from helpers import as_a_row, shop

import formulations

TWO_STORES = {"buyer__warehouse": {"capacity": 150, "rented_holding_rate": 0.12}}
SHORTAGES = {"shortages": {"backlogged": "1/(1 + 0.8*wait)", "backorder_cost": 3, "lost_sale_cost": 1}}
GREEN = {"variables": {"g": {"low": 0, "high": 10}}, "buyer__costs": {"green": "120*g^2"}}
# The demand without stock, further keys, the yearly cost of an item in stock, and where the highest price is allowed.
LAWS = {
    "a bound": ("5000 - 100*p", TWO_STORES, 7.7, {}),
    "a limit": ("5000 - 2*p^2", {}, 6.5, {}),
    "a variable at its high": ("4000 - 100*p + 100*g", GREEN, 6.5, {"g": 10}),
    "a variable at its low": (
        "5000 - 100*p - 100*g",
        GREEN | {"buyer__costs": {"green": "2000*(g - 10)^2"}},
        6.5,
        {"g": 0},
    ),
}


def displayed(law, display, **changes):
    return shop(
        buyer__price=None, demand__base=None, demand__rate=f"{law} + {display}*I", terms__unit_price=10,
        item__deterioration=0.2, buyer__holding_cost=3, buyer__interest_charged=0.15, **changes,
    )  # fmt: skip


@pytest.mark.parametrize("name", LAWS)
def test_it_earns_without_limit_if_it_pays_there(name):
    law, changes, keep, variables = LAWS[name]
    instance = displayed(law, 1.1 * keep / 40, buyer__order_cost=2000, **changes)
    near = formulations.solve(formulations.load(instance, {"bounds.cycle_time": [0.01, 3]}))
    assert formulations.evaluate(instance, T=50, p=49.5, variables=variables).objective > near.objective
    assert [formulations.solve(instance).status, *as_a_row(instance)["status"]] == ["unbounded"] * 2


@pytest.mark.parametrize("name", LAWS)
def test_it_has_an_optimum_if_it_does_not_pay_there(name):
    law, changes, keep, _ = LAWS[name]
    instance = displayed(law, 0.9 * keep / 40, buyer__order_cost=2000, **changes)
    near = formulations.solve(formulations.load(instance, {"bounds.cycle_time": [0.01, 3]}))
    assert formulations.solve(instance).objective == pytest.approx(near.objective, rel=1e-9)


@pytest.mark.parametrize("longest", [19, 40])
def test_within_a_long_bound_on_the_cycle_the_optimum_lies_near_that_price(longest):
    instance = displayed(LAWS["a limit"][0], 0.18, bounds__cycle_time=[0.01, longest])
    result = formulations.solve(instance)
    assert result.policy.cycle_time == pytest.approx(longest)
    assert result.objective >= formulations.evaluate(instance, T=longest, p=48).objective


def test_a_long_cycle_is_found_where_its_best_price_is_well_below_the_highest():
    changes = {"terms.unit_price": 6.05, "buyer.holding_cost": 1.25, "bounds.cycle_time": [0.01, 23.7]}
    instance = formulations.load(displayed("4400 - 100*p + 60*g", 0.113, buyer__order_cost=2600, **GREEN), changes)
    assert (
        formulations.solve(instance).objective
        >= formulations.evaluate(instance, T=23.7, p=40, variables={"g": 10}).objective
    )


def test_asking_for_a_proof_does_not_turn_endless_profit_into_an_optimum():
    instance = displayed("5000 - 100*p", 0.2, **TWO_STORES, **SHORTAGES)
    assert formulations.solve(instance, prove=True).status == "unbounded"
