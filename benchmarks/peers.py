"""Two other ways to solve Example 1 of Ho, Ouyang and Su (2008). Neither uses the package."""

import math

import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from scipy.optimize import minimize_scalar

OPTIONS = ((10 / 365, 4.41), (30 / 365, 4.5))


def _margin(due: float, paid: float) -> float:
    """What each item sold costs the pair, apart from holding it."""
    return 2 + paid * (0.09 * due - 0.17 * (30 / 365 - due))


def plain_gdp() -> float:
    """Peer (a): a Pyomo GDP as one would first write it, by big-M and SCIP to a gap of 1e-4."""
    m = pyo.ConcreteModel()
    m.T, m.p = pyo.Var(bounds=(0.01, 2)), pyo.Var(bounds=(4.5, 50))
    m.n, m.profit = pyo.Var(bounds=(1, 50), domain=pyo.Integers), pyo.Var(bounds=(0, 1e6))
    demand = 250_000 * m.p**-1.25
    cases = []
    for due, paid in OPTIONS:
        holding = 0.08 * paid + 0.28 * (0.1 * m.n + 0.8)
        shared = demand * (m.p - _margin(due, paid) - holding * m.T / 2) - (300 + 1000 / m.n) / m.T
        early = 0.18 * m.p * demand * (due - m.T / 2)
        late = demand * (0.18 * m.p * due**2 - 0.16 * paid * (m.T - due) ** 2) / (2 * m.T)
        cases += [[due >= m.T, m.profit <= shared + early], [due <= m.T, m.profit <= shared + late]]
    m.case = Disjunction(expr=cases)
    m.objective = pyo.Objective(expr=m.profit, sense=pyo.maximize)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    pyo.SolverFactory("scip_direct").solve(m, options={"limits/gap": 1e-4})
    return pyo.value(m.profit)


def papers_algorithm(order_cost: float = 300) -> float:
    """Peer (b): closed-form T, a bounded scalar search in p, and n raised until profit falls."""

    def loss(p: float, n: int, due: float, paid: float) -> float:
        demand, fixed = 250_000 * p**-1.25, order_cost + 1000 / n
        holding, earned, charged = 0.08 * paid + 0.28 * (0.1 * n + 0.8), 0.18 * p, 0.16 * paid
        cycle = math.sqrt(2 * fixed / (demand * (holding + earned)))
        if cycle < due:
            interest = earned * (due - cycle / 2)
        else:
            cycle = math.sqrt((2 * fixed + demand * due**2 * (charged - earned)) / (demand * (holding + charged)))
            interest = (earned * due**2 - charged * (cycle - due) ** 2) / (2 * cycle)
        return fixed / cycle - demand * (p - _margin(due, paid) - holding * cycle / 2 + interest)

    best, n = -math.inf, 1
    while True:
        profit = max(-minimize_scalar(loss, bounds=(4.5, 50), args=(n, *option)).fun for option in OPTIONS)
        if profit <= best:
            return best
        best, n = profit, n + 1
