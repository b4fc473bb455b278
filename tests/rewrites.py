"""Other ways to write the same model. None may change its optimum, so a model is its own reference."""

import copy
import random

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
        f"T <= {longest!r}", f"Q >= {least!r}", f"Q*T <= {order * longest!r}", f"T <= {longest!r} or T >= {9 * longest!r}",
        f"t <= {longest!r}", f"integral(exp(t/{cycle!r}), 0, T) <= {1.72 * longest!r}",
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


REWRITES = (
    unused_definition, branch_that_a_parameter_rules_out, fine_beyond_the_optimum, number_as_a_formula, number_as_a_law,
    number_as_a_variable, limit_that_the_optimum_keeps, decision_of_no_consequence, cost_that_is_refunded,
    random_cost_with_the_same_mean, one_member, payment_option_twice,
)  # fmt: skip


def rewritten(data, best, rng):
    """In one to three ways, with the changes that were made."""
    made = {}
    # Where one party foresees the other's reply, or a baseline counts, the policies beside the optimum matter too.
    is_alone = data.get("decision", "joint") in ("joint", "independent")
    rewrites = [one for one in REWRITES if is_alone or one not in (fine_beyond_the_optimum, limit_that_the_optimum_keeps)]
    for rewrite in rng.sample(rewrites, rng.randint(1, 3)):
        changes = rewrite(data, best, rng) or {}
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
