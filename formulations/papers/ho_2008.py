"""Ho, Ouyang and Su (2008), European Journal of Operational Research 187, 496-510.

Price-dependent demand and two-part credit. Every term equals the general model's.
"""

from formulations.papers.registry import Definition

PARTS = {"demand.elasticity", "free_price", "buyer.holding_rate", "discounts", "vendor", "vendor.cash_flexibility_rate"}

MODELS = [Definition("ho_2008", frozenset(PARTS))]
