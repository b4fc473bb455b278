"""Lot sizes for constant demand D, a cost A per order and a holding cost h per item and year."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Lot(NamedTuple):
    order_quantity: float
    # Per year.
    cost: float
    unit_price: float = 0.0
    shipments: int = 1


def economic_order_quantity(demand: float, order_cost: float, holding_cost: float) -> Lot:
    """Q = √(2·A·D/h), at a cost of √(2·A·D·h) for ordering and holding."""
    return Lot(math.sqrt(2 * order_cost * demand / holding_cost), math.sqrt(2 * order_cost * demand * holding_cost))


def all_units_discount(
    demand: float,
    order_cost: float,
    holding_rate: float,
    breaks: Sequence[tuple[float, float]],
    holding_cost: float = 0.0,
) -> Lot:
    """The cheapest lot, purchases included, for `breaks` of (smallest order, unit price) with falling prices."""
    lots = []
    for smallest, price in breaks:
        holding = holding_cost + holding_rate * price
        # An order beyond its tier's end costs no less than the same order in a later tier, so it never wins.
        quantity = max(smallest, economic_order_quantity(demand, order_cost, holding).order_quantity)
        lots.append(Lot(quantity, price * demand + order_cost * demand / quantity + holding * quantity / 2, price))
    return min(reversed(lots), key=lambda lot: lot.cost)


def permissible_delay(
    demand: float,
    order_cost: float,
    holding_cost: float,
    unit_price: float,
    delay: float,
    interest_earned: float,
    interest_charged: float,
    sale_price: float | None = None,
) -> Lot:
    """Goyal (1985), Journal of the Operational Research Society 36, 335-338. The cost omits purchases.

    Goyal lets takings earn interest at the unit price. Give `sale_price` to value them at that, as
    Teng (2002, same journal, 53, 915-918) does.
    """
    earned, charged = (
        (unit_price if sale_price is None else sale_price) * interest_earned,
        unit_price * interest_charged,
    )
    if 2 * order_cost < demand * delay**2 * (holding_cost + earned):
        cycle = math.sqrt(2 * order_cost / (demand * (holding_cost + earned)))
        interest = -earned * demand * (delay - cycle / 2)
    else:
        cycle = math.sqrt(
            (2 * order_cost + demand * delay**2 * (charged - earned)) / (demand * (holding_cost + charged))
        )
        interest = demand * (charged * (cycle - delay) ** 2 - earned * delay**2) / (2 * cycle)
    return Lot(demand * cycle, order_cost / cycle + holding_cost * demand * cycle / 2 + interest, unit_price)


def joint_lot_size(
    demand: float, order_cost: float, setup_cost: float, buyer_holding: float, vendor_holding: float, utilisation: float
) -> Lot:
    """n equal shipments per run, with the vendor's stock as in Joglekar (1988), Management Science 34, 1391-1398.

    The cost is √(2·D·(A + S/n)·(h_b + h_v·((n - 1)(1 - ρ) + ρ))), which is least next to n = √(S·u/(A·v))
    when the last factor is written u + v·n.
    """
    per_shipment = vendor_holding * (1 - utilisation)
    steady = buyer_holding + vendor_holding * (2 * utilisation - 1)
    relaxed = math.sqrt(max(setup_cost * steady / (order_cost * per_shipment), 1))
    lots = [
        economic_order_quantity(demand, order_cost + setup_cost / n, steady + per_shipment * n)._replace(shipments=n)
        for n in (math.floor(relaxed), math.ceil(relaxed))
    ]
    return min(lots, key=lambda lot: lot.cost)
