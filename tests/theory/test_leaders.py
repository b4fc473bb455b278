"""A leader's derivative, against solving the follower's problem again."""

import pytest

import formulations

GAME = {
    "decision": "stackelberg",
    "parameters": {"a": 100, "b": 2, "c": 10},
    "variables": {"p": {"low": 0, "high": 50}, "v": {"low": 10, "high": 45, "owner": "vendor"}},
    "buyer": {"income": {"margin": "(p - v)*(a - b*p)"}},
    "vendor": {"income": {"margin": "(v - c)*(a - b*p)"}},
}


def test_the_leaders_derivative_follows_the_reply():
    """The reply is p = 25 + v/2, so the vendor earns (v - 10)(50 - v), whose slope is 60 - 2v."""
    found = formulations.derive(GAME)
    price, wholesale = found.symbols["p"], found.symbols["v"]
    slope = found.best.first_order[wholesale].subs({**found.point, wholesale: 20, price: 35})
    assert float(slope) == pytest.approx(20)
