"""`evaluate`."""

from collections.abc import Mapping
from typing import Any

from formulations.api.loading import load
from formulations.instance.reading import Source
from formulations.instance.schema import Composite
from formulations.result import Policy, Result
from formulations.single import evaluating
from formulations.single.building import Extend


def evaluate(
    source: Source,
    policy: Policy | Mapping[str, Any] | None = None,
    *,
    extend: Extend | None = None,
    variables: Mapping[str, Any] | None = None,
    **decisions: Any,
) -> Result:
    """Price a policy, given as a Policy, a dict or keywords.

    It needs `cycle_time` or `order_quantity`, `price` unless the instance sets it, `shipments` if there is a
    vendor, `stock_out_time` if there are shortages, and each of the instance's own variables, by name or in
    `variables`, unless an equation among the stocks determines it. Symbols such as T, p and n serve too.
    `pay_within` and `unit_price` pick the option; by default, the best in the order's tier.
    The status "optimal" then means that the policy is feasible.
    With members, give the shared decisions, and `members`: a result's, or a list with each one's decisions.

    >>> round(evaluate("ho_2008", cycle_time="60 days", price=12, shipments=10).profit.joint)
    108665
    """
    instance = load(source)
    if not isinstance(instance, Composite):
        return evaluating.evaluate(instance, policy, extend=extend, variables=variables, **decisions)
    from formulations.members.evaluating import evaluate as evaluate_plan

    return evaluate_plan(instance, {**(policy or {}), **(variables or {}), **decisions}, extend)
