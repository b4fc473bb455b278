"""A whole part with a decision of its own: packing, of which too little costs, and so does too much."""

from formulations.instance.formula import number
from formulations.instance.glossary import Entry
from formulations.statement.decisions import Decision
from formulations.statement.parts.discounting import per_year


def add(statement):
    decision = Decision(low=number(0.1), high=number(50), column="packing")
    packing = statement.decide("buyer.packing", Entry("Layers of packing", "κ"), decision)
    statement.set_term("buyer.costs.packing", 40 * packing + per_year(statement, 90 / packing))
