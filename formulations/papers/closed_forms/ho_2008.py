"""The formulas and Algorithm 1 of Ho, Ouyang and Su (2008), European Journal of Operational Research 187."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from scipy.optimize import brentq


class Terms(NamedTuple):
    pay_within: float  # M_j
    discount: float  # k_j·β


@dataclass(frozen=True)
class Data:
    scale: float  # a
    elasticity: float  # δ
    list_price: float  # v
    options: tuple[Terms, ...]
    order_cost: float  # S_B
    holding_rate: float  # r_B
    interest_earned: float  # I_Be
    interest_charged: float  # I_Bp
    unit_cost: float = 0.0  # c
    setup_cost: float = 0.0  # S_V
    vendor_holding_rate: float = 0.0  # r_V
    capital_rate: float = 0.0  # I_Vp
    flexibility_rate: float = 0.0  # f_Vc
    utilisation: float = 0.0  # ρ


class Solution(NamedTuple):
    cycle_time: float
    price: float
    shipments: int | None
    order_quantity: float
    pay_within: float
    unit_price: float
    buyer_profit: float
    vendor_profit: float | None


def _paid(d: Data, terms: Terms) -> float:
    return (1 - terms.discount) * d.list_price


def _vendor_holding(d: Data, n: int) -> float:
    return d.unit_cost * (d.vendor_holding_rate + d.capital_rate) * ((n - 1) * (1 - d.utilisation) + d.utilisation)


def vendor_profit(d: Data, terms: Terms, n: int, p: Any, cycle: float) -> Any:
    """Eq. 1."""
    early = max(option.pay_within for option in d.options) - terms.pay_within
    per_item = _paid(d, terms) * (1 - d.capital_rate * terms.pay_within + d.flexibility_rate * early) - d.unit_cost
    return d.scale * p**-d.elasticity * (per_item - cycle * _vendor_holding(d, n) / 2) - d.setup_cost / (n * cycle)


def buyer_profit(d: Data, terms: Terms, p: Any, cycle: float) -> Any:
    """Eqs. 3 and 4."""
    paid, due = _paid(d, terms), terms.pay_within
    if cycle < due:
        interest = p * d.interest_earned * (due - cycle / 2)
    else:
        interest = (p * d.interest_earned * due**2 - paid * d.interest_charged * (cycle - due) ** 2) / (2 * cycle)
    return d.scale * p**-d.elasticity * (p - paid - paid * d.holding_rate * cycle / 2 + interest) - d.order_cost / cycle


def cycle_before_payment(d: Data, terms: Terms, n: int, p: float) -> float:
    """Eq. 8: the best T if T < M."""
    holding = _paid(d, terms) * d.holding_rate + p * d.interest_earned + _vendor_holding(d, n)
    return (
        math.sqrt(2 * (d.setup_cost / n + d.order_cost) / (d.scale * p**-d.elasticity * holding))
        if holding
        else math.inf
    )


def cycle_after_payment(d: Data, terms: Terms, n: int, p: float) -> float:
    """Eq. 13: the best T if T ≥ M."""
    demand, paid = d.scale * p**-d.elasticity, _paid(d, terms)
    fixed = 2 * (d.setup_cost / n + d.order_cost)
    fixed += demand * terms.pay_within**2 * (paid * d.interest_charged - p * d.interest_earned)
    return math.sqrt(fixed / (demand * (paid * (d.holding_rate + d.interest_charged) + _vendor_holding(d, n))))


def best_cycle(d: Data, terms: Terms, n: int, p: float) -> float:
    """Theorem 1, for one option."""
    cycle = cycle_before_payment(d, terms, n, p)
    return cycle if cycle < terms.pay_within else cycle_after_payment(d, terms, n, p)


def _best_price(profit: Callable[[Any, float], Any], cycle_at: Callable[[float], float], cost: float) -> float | None:
    """The first price at which profit stops rising: step 2 of Algorithm 1."""

    def slope(p: float) -> float:
        # T is optimal, so only p's direct effect counts. A complex step gives it to full precision.
        return float(profit(complex(p, 1e-30 * p), cycle_at(p)).imag) * 1e30

    prices = (cost / 8 * 1.25**step for step in range(100))
    bracket = next(((low, high) for low, high in itertools.pairwise(prices) if slope(low) > 0 >= slope(high)), None)
    return brentq(slope, *bracket, xtol=1e-15 * cost, rtol=1e-15) if bracket else None


def _solution(d: Data, terms: Terms, n: int, p: float, cycle: float) -> Solution:
    profits = buyer_profit(d, terms, p, cycle), vendor_profit(d, terms, n, p, cycle)
    return Solution(cycle, p, n, d.scale * p**-d.elasticity * cycle, terms.pay_within, _paid(d, terms), *profits)


def _joint(solution: Solution) -> float:
    return solution.buyer_profit + (solution.vendor_profit or 0)


def _best_for_shipments(d: Data, n: int, price: float | None, among: tuple[Terms, ...]) -> Solution | None:
    """Steps 2 and 3 of Algorithm 1."""

    def best_with(terms: Terms) -> Solution | None:
        p = price if price is not None else _best_price(
            lambda p, cycle: buyer_profit(d, terms, p, cycle) + vendor_profit(d, terms, n, p, cycle),
            lambda p: best_cycle(d, terms, n, p),
            d.unit_cost,
        )  # fmt: skip
        return None if p is None else _solution(d, terms, n, p, best_cycle(d, terms, n, p))

    return max(filter(None, map(best_with, among)), key=_joint, default=None)


def algorithm_1(d: Data, price: float | None = None) -> Solution | None:
    """As printed: raise n until the best option's profit falls. None if profit has no peak in p at n = 1."""
    return _raise_shipments(d, price, d.options)


def joint_optimum(d: Data, price: float | None = None) -> Solution | None:
    """Algorithm 1 on each option in turn. As printed, it can stop at the peak of the lesser option."""
    return max(filter(None, (_raise_shipments(d, price, (terms,)) for terms in d.options)), key=_joint, default=None)


def _raise_shipments(d: Data, price: float | None, among: tuple[Terms, ...]) -> Solution | None:
    best = _best_for_shipments(d, 1, price, among)
    for n in itertools.count(2):
        following = _best_for_shipments(d, n, price, among)
        if best is None or following is None or _joint(following) <= _joint(best):
            break
        best = following
    return best


def buyer_problem(d: Data, price: float | None = None) -> Solution | None:
    """The appendix: the buyer decides alone, and then the vendor, if there is one, picks n."""
    alone = replace(d, unit_cost=0.0, setup_cost=0.0)

    def best_with(terms: Terms) -> Solution | None:
        p = price if price is not None else _best_price(
            lambda p, cycle: buyer_profit(d, terms, p, cycle), lambda p: best_cycle(alone, terms, 1, p), d.list_price
        )  # fmt: skip
        if p is None:
            return None
        cycle = best_cycle(alone, terms, 1, p)
        n = next(
            n
            for n in itertools.count(1)
            if vendor_profit(d, terms, n + 1, p, cycle) <= vendor_profit(d, terms, n, p, cycle)
        )
        return _solution(d, terms, n, p, cycle)

    return max(filter(None, map(best_with, d.options)), key=lambda solution: solution.buyer_profit, default=None)
