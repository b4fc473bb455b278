"""What can be claimed, under which names, and its value in a solved row."""

from formulations.instance import glossary, keys, structure
from formulations.instance.schema import Instance
from formulations.papers.registry import statement_of
from formulations.rows.solving import COSTS, PROFITS, Row

# Papers print these beside a policy, and they follow from it.
DEMAND, RUN_QUANTITY = "average_demand", "run_quantity"


def claimable(instance: Instance) -> dict[str, str]:
    """The column for each name and symbol that a claim may have. The user's own names hide ours."""
    form, words, goal = structure.split(instance)[0], glossary.Glossary.of(instance), instance.objective or "profit"
    statement, goals = statement_of(form), [*PROFITS, *(COSTS if goal == "cost" else ())]
    entries = {column: statement.notation[key] for column, key in statement.policy_columns.items()}
    entries |= {one: glossary.RESULTS[one] for one in goals if instance.vendor or not one.startswith("vendor")}
    found = {goal: f"joint_{goal}", f"total_{goal}": f"joint_{goal}", "TP": "joint_profit", "profit": "joint_profit"}
    found |= {one: one for one in (*entries, *[DEMAND] * form.has_cycle, *[RUN_QUANTITY] * ("shipments" in entries))}
    for column, entry in entries.items():
        names = (entry.meaning, entry.meaning.lower(), entry.meaning.title(), column.replace("_", " "))
        found |= dict.fromkeys((*spellings(entry.symbol), *names), column)
    computed = [key for key in statement.formulas if key in form.formulas.trees or key not in form.keys]
    amounts = [key for key in computed if key.startswith(("definitions.", *keys.TERM_TABLES))]
    found |= {key: key for key in amounts} | {key.removeprefix("definitions."): key for key in amounts}
    for own in instance.variables or ():
        found |= dict.fromkeys((glossary.own_symbol(own), own, f"variables.{own}"), f"variables.{own}")
    for column in set(found.values()):
        found |= dict.fromkeys(noted_symbols(words, column), column)
    return found


def noted_symbols(words: glossary.Glossary, key: str) -> list[str]:
    symbol = words.notation.get(glossary.notation_key(key), {}).get("symbol")
    return spellings(symbol) if symbol else []


def spellings(symbol: str) -> list[str]:
    """θ_0 is also typed θ0, theta_0 and theta0."""
    return [spelling for one in (symbol, glossary.in_ascii(symbol)) for spelling in (one, one.replace("_", ""))]


def value_in(row: Row, column: str) -> float | None:
    if column.startswith("variables."):
        return row.get("variables", {}).get(column.partition(".")[2])
    if column == DEMAND and row.get("cycle_time"):
        return row["amounts"]["sold"] / row["cycle_time"]
    if column == RUN_QUANTITY and row.get("shipments"):
        return row["shipments"] * row["order_quantity"]
    return row.get(column, row.get("amounts", {}).get(column))
