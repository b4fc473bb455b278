"""Shah, Patel and Shah (2014), AMSE Journals, Modelling D 35(1), 1-8.

A retailer alone, with trended demand, deterioration and two-level credit. With interest earned as its
assumption 7 describes it, every term equals the general model's. The paper's a·b is `demand.trend`.
"""

from formulations.papers.registry import Definition

PARTS = {
    "demand.elasticity",
    "demand.trend",
    "free_price",
    "item.deterioration",
    "buyer.holding_cost",
    "buyer.customer_credit",
}

MODELS = [Definition("shah_2014", frozenset(PARTS))]
