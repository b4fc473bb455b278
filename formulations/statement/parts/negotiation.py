"""The parties agree on a price up to the list price, and share their gains over deciding apart."""

from formulations.instance.formula import ZERO, Node, equal, name
from formulations.instance.glossary import Entry
from formulations.statement.core import Statement
from formulations.statement.decisions import CAPPED, Decision, Role


def add(statement: Statement) -> Node:
    """Returns the price before discounts."""
    listed, gains = statement.key("terms.unit_price"), {}
    for party in ("buyer", "vendor"):
        key = f"negotiation.{party}_baseline"
        statement.constants[key] = 0.0
        statement.notation[key] = Entry(f"{party.capitalize()}'s independent profit", f"Π_{party[0]}0", "money/year")
        gains[party] = name(f"{party}_profit") - name(key)
    sharing = equal(gains["vendor"], statement.key("negotiation.factor") * gains["buyer"])
    statement.require("negotiation.sharing", sharing, is_about_means=True)
    about = Entry("Negotiated price, before discounts", "w_n", "money/item")
    return statement.decide(
        "negotiation.offered_price", about, Decision(Role.IMPLICIT, CAPPED, ZERO, listed, guess=listed)
    )
