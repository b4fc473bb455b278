"""The buyer orders Q every T and sells at p. The vendor makes n orders in one run."""

from formulations.instance import glossary
from formulations.instance.formula import ONE, ZERO, equal, name
from formulations.instance.names import POLICY_NAMES
from formulations.statement.core import PRICE, Statement, T
from formulations.statement.decisions import AMOUNT, Decision, Role, Scale

_CYCLE_TIME = Scale(
    "cycle_time",
    is_logarithmic=True,
    is_never_negative=True,
    is_period=True,
    has_thresholds=True,
    main_rank=0,
    spans_laws=True,
)
# Profit is most sensitive to the price.
_PRICE = Scale("price", is_logarithmic=True, is_never_negative=True, main_rank=1, focus=0.5, fades_trade=True)
_SHIPMENTS = Scale("shipments", is_logarithmic=True, is_never_negative=True, main_rank=2, has_one_peak=True)


def add(statement: Statement) -> None:
    structure = statement.structure
    is_priced = "buyer.price" in structure.formulas.trees
    fixed_by = "buyer.price" if "buyer.price" in structure.keys else None
    decisions = {
        "T": Decision(Role.DECISION, _CYCLE_TIME),
        "p": Decision(Role.DERIVED if is_priced else Role.DECISION, _PRICE, fixed_by=fixed_by),
        "Q": Decision(Role.DERIVED, AMOUNT, stands_for="T"),
    }
    if structure.has_vendor:
        decisions["n"] = Decision(Role.DECISION, _SHIPMENTS, ONE, integer=True, owner="vendor")
    for key, decision in decisions.items():
        column = POLICY_NAMES[key]
        low, high = statement.bounds(f"bounds.{column}")
        decision = decision._replace(column=column, low=low or decision.low, high=high)
        statement.decide(key, glossary.RESULTS[column], decision)
    statement.abbreviations |= {"Q", "p"}
    statement.times.add(ZERO, T)
    statement.formulas["stock_out_time"], statement.paths["stock_out_time"] = T, None
    if is_priced:
        statement.require("buyer.pricing", equal(PRICE, name("buyer.price")), determines="p")
