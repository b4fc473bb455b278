"""Other ways to write the same model. None may change its optimum, so a model is its own reference."""

import copy
import random
import re

import formulations
from formulations.instance import keys

# Each is undefined, or has a kink, a pole or a step, at most usual policies.
AWKWARD = (
    "sqrt(Q - 1e9)", "log(1e-6 - T)", "1/(T - 0.2)^2", "ceil(Q/50)", "max(T, 0.1)", "integral(sqrt(t - 50), 0, T)",
    "integral(I*log(0.001 - t), 0, T)", "integral(R if t < 0.07 else 0, 0, T)", "(1 if Q > 300 else sqrt(Q - 1e9))",
)  # fmt: skip
# Keys that may be a formula in t, and others.
LAWS = ("buyer.holding_cost", "item.deterioration", "buyer.interest_charged")
AMOUNTS = ("buyer.order_cost", "buyer.interest_earned", "terms.unit_price", "demand.base", "vendor.setup_cost")
# Each has a mean of 1.
RANDOM = ("uniform(0.5, 1.5)", "triangular(0.6, 0.9, 1.5)", "gamma(8, 0.125)", "exponential(1)", "normal(1, 0.1)")


def _a_number(data, rng, among):
    """One of these keys that holds a number, with that number."""
    found = [(key, data.get(key.split(".")[0], {}).get(key.split(".")[1])) for key in among]
    return rng.choice([(key, value) for key, value in found if isinstance(value, int | float)] or [(None, None)])


def unused_definition(data, best, rng):
    return {"definitions.zz_idle": rng.choice(AWKWARD)}


def branch_that_a_parameter_rules_out(data, best, rng):
    cost = rng.choice(["zz_off if zz_on > 1 else 0", "0 if zz_on < 1 else zz_off"])
    return {"parameters.zz_on": 0.5, "definitions.zz_off": rng.choice(AWKWARD), "buyer.costs.zz_off": cost}


def fine_beyond_the_optimum(data, best, rng):
    amount, value = rng.choice([("Q", best.order_quantity), ("T", best.cycle_time)])
    level = f"{value * rng.choice([1.01, 1.5, 20]):.6g}"
    size = rng.choice([f"sqrt({amount} - {level})", f"integral(sqrt({amount} - {level} + t), 0, 1)", "50"])
    return {"definitions.zz_fine": size, "buyer.costs.zz_fine": f"zz_fine if {amount} > {level} else 0"}


def number_as_a_formula(data, best, rng):
    key, value = _a_number(data, rng, (*LAWS, *AMOUNTS))
    forms = ["zz_same", f"zz_same if T > {best.cycle_time * 0.9:.4g} else {value}", f"max({value}, zz_same/(1 + T))"]
    return key and {"definitions.zz_same": f"{value}", key: rng.choice(forms)}


def number_as_a_law(data, best, rng):
    key, value = _a_number(data, rng, LAWS)
    date = f"{best.cycle_time * rng.choice([0.3, 1, 2]):.4g}"
    forms = [f"{value} if t < {date} else 2*({value}/2)", f"{value}*(1 + t)/(t + 1.0*cos(0))", f"{value}*exp(zz_no*t)"]
    return key and {"parameters.zz_no": 0, key: rng.choice(forms)}


def number_as_a_variable(data, best, rng):
    key, value = _a_number(data, rng, (*LAWS, *AMOUNTS))
    held = rng.choice([
        {"variables.zz_held": {"low": 1, "high": 1}},
        {"variables.zz_held": {"low": 0}, "constraints.zz_held": "zz_held == 1"},
        {"variables.zz_held": {"low": 0, "high": 5}, "constraints.zz_held": "zz_held^2 + zz_held == 2"},
        {"variables.zz_held": {"low": 0.5, "high": 1.5, "integer": True}},
    ])  # fmt: skip
    return key and held | {key: f"{value}*zz_held"}


def limit_that_the_optimum_keeps(data, best, rng):
    room, cycle, order = rng.choice([1e-9, 0.01, 1, 1000]), best.cycle_time, best.order_quantity
    longest, least = cycle * (1 + room), order / (1 + room)
    limits = [
        f"T <= {longest!r}", f"Q >= {least!r}", f"Q*T <= {order * longest!r}", f"t <= {longest!r}",
        f"T <= {longest!r} or T >= {9 * longest!r}", f"integral(exp(t/{cycle!r}), 0, T) <= {1.72 * longest!r}",
    ]  # fmt: skip
    return {"constraints.zz_kept": rng.choice(limits)}


def decision_of_no_consequence(data, best, rng):
    variable, cost = rng.choice([
        ({"low": 0}, "(zz_own - 3)^2"), ({"low": 0, "high": 9, "integer": True}, "(zz_own - 2)^2"),
        ({"low": 0}, "sqrt(zz_own)"), ({"low": -5, "high": 5}, "abs(zz_own - T)"), ({"low": 0, "high": 1}, "0*zz_own"),
        ({"low": 0, "high": 1, "integer": True}, "zz_own*Q"), ({"low": 0}, "max(Q - zz_own, 0)"),
    ])  # fmt: skip
    return {"variables.zz_own": variable, "buyer.costs.zz_own": cost}


def cost_that_is_refunded(data, best, rng):
    cycle, order = f"{best.cycle_time:.3g}", f"{best.order_quantity:.3g}"
    paid, refunded = rng.choice([
        (f"max(Q, {order}) + min(Q, {order})", f"Q + {order}"), (f"abs(T - {cycle})", f"max(T - {cycle}, {cycle} - T)"),
        (f"ceil(3*T/{cycle})", f"-floor(-3*T/{cycle})"), ("integral(1/(1 + t), 0, T)", "log(1 + T)"),
    ])  # fmt: skip
    return {"buyer.costs.zz_paid": paid, "buyer.income.zz_refunded": refunded}


def random_cost_with_the_same_mean(data, best, rng):
    key, value = _a_number(data, rng, ("buyer.order_cost", "buyer.holding_cost"))
    return key and {"random.zz_luck": rng.choice(RANDOM), key: f"{value}*zz_luck"}


def one_member(data, best, rng):
    return rng.choice([{"for_each": [{}]}, {"scenarios": [{"weight": 1}, {"weight": 3}]}])


def payment_option_twice(data, best, rng):
    options = data.get("terms", {}).get("options")
    return isinstance(options, list) and {"terms.options": [*options, copy.deepcopy(rng.choice(options))]}


def tier_with_the_same_terms(data, best, rng):
    options, least = data.get("terms", {}).get("options"), float(f"{best.order_quantity * rng.choice([0.5, 1, 2]):.3g}")
    is_plain = isinstance(options, list) and not any("min_order" in option for option in options)
    return is_plain and {"terms.options": [*options, *({**option, "min_order": least} for option in options)]}


def second_store_like_the_first(data, best, rng):
    has_one_store = "cycle" not in data and not data["buyer"].keys() & {"warehouse", "replenishment_rate"}
    # Only the store that sells is on display.
    sees_stock = "stock_effect" in data.get("demand", {}) or re.search(r"\bI\b", str(data))
    return (
        has_one_store
        and not sees_stock
        and {"buyer.warehouse.capacity": round(best.order_quantity * rng.choice([0.3, 1, 3]), 1)}
    )


def part_that_is_switched_off(data, best, rng):
    key = rng.choice(["discount_rate", "buyer.customer_credit", "item.deterioration", "terms.cash_share"])
    is_absent = keys.read(data, key) is None and "cycle" not in data
    return is_absent and {"parameters.zz_nil": 0, key: rng.choice([0, "zz_nil", "zz_nil*T"])}


def stock_that_costs_nothing(data, best, rng):
    change, end = rng.choice(["100 - zz_bin", "R - 3*zz_bin", "5 if t < 0.1 else 0"]), rng.choice(["T", "T/2"])
    stock = {"stocks.zz_bin": {"from": 0, "to": end, "change": change, "start": 0}}
    return stock | rng.choice([{}, {"buyer.costs.zz_bin": "max(zz_bin(T/2) - 1e12, 0)"}])


REWRITES = (
    unused_definition, branch_that_a_parameter_rules_out, fine_beyond_the_optimum, number_as_a_formula, number_as_a_law,
    number_as_a_variable, limit_that_the_optimum_keeps, decision_of_no_consequence, cost_that_is_refunded,
    random_cost_with_the_same_mean, one_member, payment_option_twice, tier_with_the_same_terms,
    second_store_like_the_first, part_that_is_switched_off, stock_that_costs_nothing,
)  # fmt: skip


def _for_the_vendor(changes):
    """With the added terms as the vendor's, unless a decision of the buyer's goes with them."""
    if any(key.startswith("variables.") for key in changes):
        return changes
    return {re.sub(r"^buyer(?=\.(costs|income))", "vendor", key): value for key, value in changes.items()}


def rewritten(data, best, rng):
    """In one to three ways, with the changes that were made."""
    made = {}
    # Where one party foresees the other's reply, or a baseline counts, the policies beside the optimum matter too.
    # In a random cycle, the policy is only a mean.
    is_alone = data.get("decision", "joint") in ("joint", "independent") and "random" not in data
    rewrites = [
        one for one in REWRITES if is_alone or one not in (fine_beyond_the_optimum, limit_that_the_optimum_keeps)
    ]
    for rewrite in rng.sample(rewrites, rng.randint(1, 3)):
        changes = rewrite(data, best, rng) or {}
        if "vendor" in data and rng.random() < 0.5:
            changes = _for_the_vendor(changes)
        data, made = keys.changed(data, changes), made | changes
    return data, made


def _joint(result):
    return (result.cost or result.profit).joint


def verdict(data, seed):
    """One of "right", "refused: ...", "failed: ..." and "wrong: ...", for a solve and for the row of a study."""
    before = formulations.solve(data)
    if before.status != "optimal":
        return "right"
    data, changes = rewritten(data, before.policy, random.Random(seed))
    try:
        result = formulations.solve(data)
    except formulations.InputError as error:
        return f"refused: {error}, with {changes}"
    row = formulations.sweep(keys.changed(data, {"parameters.zz_row": 0}), {"zz_row": [1]}, workers=1).iloc[0]
    found = {
        "a solve": (result.status, result.message, result.best and _joint(result)),
        "a study": (row["status"], row["message"], row[f"joint_{data.get('objective', 'profit')}"]),
    }
    for way, (status, message, value) in found.items():
        if status != "optimal":
            return f"{'failed' if status == 'failed' else 'wrong'}: {way} is {status} ({message}), with {changes}"
        if not abs(value - _joint(before)) <= 1e-6 * abs(_joint(before)):
            return f"wrong: {way} gives {value}, not {_joint(before)}, with {changes}"
    return "right"
