"""Random formula models, and a verdict on our answer from references that share no numerics with the package."""

import random

import families
import numpy as np
import screening
import simulate

import formulations
from formulations.single.solving import solve_fully
from formulations.tolerances import DEFAULT_GAP


def model(seed):
    rng = random.Random(seed)
    parameters, variables, costs = {}, {}, {}

    def number(low, high):
        return float(f"{low * (high / low) ** rng.random():.3g}")

    def date(name, low, high):
        # The references cut the cycle at every parameter.
        parameters[name] = number(low, high)
        return name

    def invested(name, most):
        variables[name] = rng.choice([{"low": 0}, {"low": 0, "high": most}, {"low": 0, "high": 1e4 * most}])
        costs[name] = name
        return name

    def peak():
        parameters["top"], width = number(0.05, 1), number(0.004, 0.05)
        parameters.update(rise=parameters["top"] - 4 * width, fall=parameters["top"] + 4 * width)
        return f"(1 + {number(1, 12)}*exp(-((t - top)/{width})^2))"

    def one_of(*makers):
        return rng.choice(makers)()

    size, is_priced = number(500, 8000), rng.random() < 0.3
    by_price = one_of(
        lambda: f"{size}*(p/30)^(-{number(2, 4)})", lambda: f"{size}*(2.5 - p/20)", lambda: f"{size}*exp(-0.1*(p - 30))"
    )
    demand = [by_price if is_priced else str(size)]
    demand.append(one_of(
        lambda: "1", lambda: "1", peak,
        lambda: f"(1 + {number(0.5, 4)}*min(t, {date('ramp', 0.03, 0.4)}))",
        lambda: f"(0.5 + 1/(1 + exp(-{number(5, 80)}*(t - {date('turn', 0.03, 0.5)}))))",
        lambda: f"(1 + sqrt({number(0.1, 2)}*t)*exp(-t))",
        lambda: f"(1 + 0.3*log(1 + {number(1, 9)}*t)*exp(-t))",
        lambda: f"(1 + {number(0.1, 0.8)}*sin({number(3, 30)}*t))",
        lambda: f"(1 - {number(0.3, 4)}*t)",
        lambda: f"(1 if t < {date('slump', 0.05, 0.5)} else {number(0.3, 0.9)})",
    ))  # fmt: skip
    if rng.random() < 0.3:
        ads, half = invested("A", 30_000), number(200, 6000)
        demand.append(rng.choice([
            f"(1 + {number(0.2, 0.9)}*{ads}^3/({ads}^3 + {half}^3))",
            f"(1 + {number(0.0005, 0.003)}*sqrt({ads}))",
            f"(1 + {number(0.02, 0.1)}*log(1 + {ads}/{half}))",
        ]))  # fmt: skip
    decay = one_of(
        lambda: "0", lambda: str(number(0.02, 0.6)), lambda: str(number(0.02, 0.6)),
        lambda: f"{number(0.1, 1.5)}*t^{number(0.3, 2.5)}",
        lambda: f"(0 if t < {date('fresh', 0.02, 0.3)} else {number(0.1, 0.9)})",
        lambda: f"{number(0.1, 0.6)}*(1 - {number(1, 6)}*t)",
    )  # fmt: skip
    if decay != "0" and rng.random() < 0.3:
        decay += f"*exp(-{number(0.001, 0.02)}*{invested('u', 3000)})"
    holding = one_of(
        lambda: number(1, 6), lambda: number(1, 6),
        lambda: f"{number(1, 4)} + {number(1, 12)}*t",
        lambda: f"{number(3, 6)} - {number(3, 25)}*t",
        lambda: f"{number(1, 3)} if t < {date('step', 0.03, 0.3)} else {number(3, 9)}",
    )  # fmt: skip
    lot = round(size * number(0.05, 0.4))
    costs |= rng.choice([
        {}, {},
        {"rent": f"({number(2, 30)}*sqrt(Q - {lot}) if Q > {lot} else 0)/T"},
        {"handling": f"{number(5, 60)}*log(1 + Q)/T"},
        {"truck": f"({number(50, 300)} if Q > {lot} else 0)/T"},
        {"space": f"{number(0.2, 3)}*max(Q - {lot}, 0)"},
    ])  # fmt: skip
    options = [{"pay_within": number(0.02, 0.3)}]
    if rng.random() < 0.3:
        discount = rng.choice([number(0.002, 0.04), f"{number(0.01, 0.06)}*(1 - {round(0.8 * lot)}/Q)"])
        options.append({"pay_within": number(0.05, 0.4), "min_order": lot + 7, "discount": discount})
    buyer = {"order_cost": number(40, 900), "holding_cost": holding, "interest_earned": number(0.02, 0.12)}
    buyer |= {"interest_charged": number(0.08, 0.2), "costs": costs} | ({} if is_priced else {"price": number(27, 40)})
    data = {
        "parameters": parameters, "variables": variables, "buyer": buyer, "item": {"deterioration": decay},
        "demand": {"rate": "*".join(demand) + f" + {number(0.02, 0.15)}*I" * (rng.random() < 0.15 and not is_priced)},
        "terms": {"unit_price": 20, "options": options},
    }  # fmt: skip
    store = rng.choice(["one", "one", "one", "two", "gradual"])
    if store == "two":
        buyer["warehouse"] = {"capacity": round(size * number(0.03, 0.25)), "rented_holding_rate": number(0.02, 0.3)}
    if store == "gradual":
        buyer["replenishment_rate"] = round(size * (number(25, 200) if "top" in parameters else number(6, 60)))
    elif rng.random() < 0.3:
        data["vendor"] = {"unit_cost": 12, "setup_cost": number(200, 3000), "holding_rate": number(0.05, 0.3)}
        data["vendor"] |= {"utilisation": number(0.3, 0.9), "capital_rate": number(0.02, 0.1)}
    if rng.random() < 0.3:
        waits = rng.choice([1, f"1/(1 + {number(0.3, 4)}*wait)", f"exp(-{number(0.3, 4)}*wait)"])
        data["shortages"] = {"backlogged": waits, "backorder_cost": number(4, 30), "lost_sale_cost": number(1, 9)}
    for table, extra in (
        (data, {"discount_rate": number(0.03, 0.2)}),
        (buyer, {"customer_credit": number(0.01, 0.15)}),
        (buyer, {"customer_cash_share": number(0.1, 0.7), "customer_credit": number(0.01, 0.15)}),
        (data["terms"], {"advance_share": number(0.1, 0.5), "advance_period": number(0.02, 0.1)}),
    ):
        table |= extra if rng.random() < 0.15 else {}
    return data


def earned(cycle):
    return max(map(sum, cycle.profits()))


def ordering_as_reported(data, result):
    """The cycle whose order is the reported one. At a jump in costs, the ninth digit of T decides the side."""
    cycle, policy = simulate.at(data, result), result.policy

    def stretched(by):
        t1 = policy.stock_out_time and policy.stock_out_time * (1 + by)
        return simulate.at(data, result, T=policy.cycle_time * (1 + by), t1=t1)

    if policy.order_quantity == cycle.Q:
        return cycle
    by = 1e-6 * (policy.order_quantity - cycle.Q) / (stretched(1e-6).Q - cycle.Q)
    return stretched(by) if abs(by) < 1e-7 else cycle


def solved_twice(data, proof_seconds):
    """Singly, and as the row of a sweep. Only the proof has a time limit."""
    result = solve_fully(data, proof=(DEFAULT_GAP, proof_seconds) if proof_seconds else None)[2]
    return result, formulations.sweep(data, {"buyer.order_cost": [data["buyer"]["order_cost"]]}, workers=1).iloc[0]


def verdict_in_a_family(seed, proof_seconds=None):
    data, status, profit = families.model(seed)
    result, swept = solved_twice(data, proof_seconds)
    for how, found in (("a solve", {**result.to_dict(), "joint_profit": result.objective}), ("a sweep", swept)):
        if found["status"] == "failed":
            return f"failed: in {how}: {found['message']}"
        if found["status"] != status or (
            status == "optimal" and abs(found["joint_profit"] - profit) > 1e-6 * abs(profit)
        ):
            return f"wrong: {how} gives {found['status']}, {found['joint_profit']}, and not {status}, {profit}"
    return "proven" if result.proven else "right"


def verdict(seed, proof_seconds=None):
    """One of "right", "proven", "failed: ..." and "wrong: ...". From seed 10,000 on, every other one is of a family."""
    if seed >= 10_000 and seed % 2:
        return verdict_in_a_family(seed // 2, proof_seconds)
    data = model(seed)
    result, swept = solved_twice(data, proof_seconds)
    with np.errstate(all="ignore"):
        rivals = screening.best_policies(data, np.random.default_rng(seed))
    scored = ((earned(simulate.Simulation(data, *one)), one) for one in rivals)
    best, rival = max(scored, key=lambda pair: pair[0], default=(None, None))
    if "failed" in (result.status, swept["status"]):
        return f"failed: {result.message if result.status == 'failed' else 'in a sweep: ' + swept['message']}"
    if result.status != "optimal":
        is_true = {
            "infeasible": rival is None,
            "unprofitable": rival is None or best <= 0,
            "unbounded": rival is not None and screening.is_far(rival),
        }
        return "right" if is_true[result.status] else f"wrong: {result.status}, but {rival} is a peak that earns {best}"
    profit = result.profit.joint
    if abs((true := earned(ordering_as_reported(data, result))) - profit) > 1e-6 * abs(profit):
        return f"wrong: its policy earns {true}, not {profit}"
    if rival is not None and best > profit + 1e-6 * abs(profit):
        return f"wrong: {rival} earns {best}, more than {profit}"
    if not abs(swept["joint_profit"] - profit) <= 1e-6 * abs(profit):
        return f"wrong: a sweep gives {swept['joint_profit']}, not {profit}"
    return "proven" if result.proven else "right"
