"""The buyer orders Q every T and sells at p. The vendor makes n orders in one run. Users add their own decisions."""

from formulations.instance import glossary
from formulations.instance.formula import ONE, ZERO, Node, equal, name
from formulations.instance.names import POLICY_NAMES
from formulations.statement.core import PRICE, Decision, Role, Statement, T


def bounds_of(statement: Statement, key: str, ends: tuple[object, object] = (0, 1)) -> tuple[Node | None, Node | None]:
    low, high = (name(f"{key}.{end}") if statement.structure.has(f"{key}.{end}") else None for end in ends)
    return low, high


def add(statement: Statement) -> None:
    structure = statement.structure
    is_priced = "buyer.price" in structure.formulas.trees
    decisions = {
        "T": (Role.DECISION, "cycle_time"),
        "p": (Role.DERIVED if is_priced else Role.DECISION, "price"),
        "Q": (Role.DERIVED, "stock"),
        **({"n": (Role.DECISION, "shipments")} if structure.has_vendor else {}),
    }
    for short, (role, kind) in decisions.items():
        column = POLICY_NAMES[short]
        decision = Decision(role, kind, *bounds_of(statement, f"bounds.{column}"))
        if short == "n":
            decision = decision._replace(low=decision.low or ONE, integer=True, owner="vendor")
        statement.decide(short, glossary.RESULTS[column], decision, column)
    statement.times.add(ZERO, T)
    statement.formulas["stock_out_time"], statement.paths["stock_out_time"] = T, None
    if is_priced:
        statement.require("buyer.pricing", equal(PRICE, name("buyer.price")), determines="p")
    for own in structure.variables:
        key = f"variables.{own.name}"
        statement.decisions[key] = Decision(None, None, *bounds_of(statement, key, ("low", "high")), *own[1:])
