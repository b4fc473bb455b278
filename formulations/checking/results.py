"""What can be claimed, under which names, and its value in a solved row."""

import math

from formulations.instance import glossary, keys, structure
from formulations.instance.schema import Composite, Instance
from formulations.members.reading import dotted
from formulations.papers.registry import statement_of
from formulations.result import CYCLES, OPTION_COLUMNS, member_column, split_member_column
from formulations.rows.solving import COSTS, PROFITS, Row
from formulations.tolerances import ASTRAY

# Papers print these beside a policy, and they follow from it.
DEMAND, RUN_QUANTITY = "average_demand", "run_quantity"
# So many members have columns of their own. A table with a row for each member has no such limit.
_MOST_NAMED = 40


def claimable(instance: Instance) -> dict[str, str]:
    """The column for each name and symbol that a claim may have. The user's own names hide ours."""
    if isinstance(instance, Composite):
        return _with_members(instance)
    form, words, goal = structure.split(instance)[0], glossary.Glossary.of(instance), instance.objective or "profit"
    statement, goals = statement_of(form), [*PROFITS, *(COSTS if goal == "cost" else ())]
    entries = {column: statement.notation[key] for column, key in statement.policy_columns.items()}
    entries |= {goal: glossary.RESULTS[goal] for goal in goals if instance.vendor or not goal.startswith("vendor")}
    found = {goal: f"joint_{goal}", f"total_{goal}": f"joint_{goal}", "TP": "joint_profit", "profit": "joint_profit"}
    found |= {
        column: column
        for column in (
            *entries,
            *([DEMAND] if form.has_cycle else []),
            *([RUN_QUANTITY] if "shipments" in entries else []),
        )
    }
    for column, entry in entries.items():
        names = (entry.meaning, entry.meaning.lower(), entry.meaning.title(), column.replace("_", " "))
        found |= dict.fromkeys((*spellings(entry.symbol), *names), column)
    computed = [key for key in statement.formulas if key in form.formulas.trees or key not in form.keys]
    amounts = [key for key in computed if key.startswith(("definitions.", *keys.TERM_TABLES))]
    found |= {key: key for key in amounts} | {key.removeprefix("definitions."): key for key in amounts}
    for variable_name in instance.variables or ():
        found |= dict.fromkeys(
            (glossary.own_symbol(variable_name), variable_name, f"variables.{variable_name}"),
            f"variables.{variable_name}",
        )
    for column in set(found.values()):
        found |= dict.fromkeys(noted_symbols(words, column), column)
    return found


def one_member(instance: Instance) -> Instance:
    """The instance whose keys, symbols and decisions are those of each member."""
    return instance.first if isinstance(instance, Composite) else instance


def _with_members(instance: Composite) -> dict[str, str]:
    """A member's result has its number or its name, as in T_2 and bolts.T."""
    data, of_the_first = instance.to_dict(), claimable(instance.first)
    shared = data.get("shared", {})
    defined = {f"variables.{name}": f"definitions.{name}" for name in shared.get("definitions", ())}
    of_the_first = {
        name: defined.get(column, column)
        for name, column in of_the_first.items()
        if column not in (DEMAND, RUN_QUANTITY)
    }
    terms = (key for key, _ in dotted(shared) if key.startswith(keys.TERM_TABLES))
    found = {name: column for name, column in of_the_first.items() if not column.startswith("definitions.")}
    of_each = {name: column for name, column in found.items() if "." not in name and column not in OPTION_COLUMNS}
    found |= {name: column for name, column in of_the_first.items() if column in defined.values()} | {
        key: key for key in terms
    }
    if instance.kind == "horizon":
        counts = ("cycles", "number of cycles", "number of replenishments", "number of orders", "n", "m")
        found = dict.fromkeys(counts, CYCLES) | {"start": "start"} | found
        of_each["start"] = "start"
    labels = [row["name"] for row in data.get(instance.kind, ())] if instance.kind in keys.ROW_TABLES else []
    for place in range(_MOST_NAMED if instance.kind == "horizon" else min(len(labels), _MOST_NAMED)):
        for name, column in of_each.items():
            forms = [f"{name}_{place + 1}", f"{name}{place + 1}", member_column(place, column)]
            forms += [f"{labels[place]}.{name}", f"{name}_{labels[place]}"] if labels else []
            found = dict.fromkeys(forms, member_column(place, column)) | found
    return found


def noted_symbols(words: glossary.Glossary, key: str) -> list[str]:
    symbol = words.notation.get(glossary.notation_key(key), {}).get("symbol")
    return spellings(symbol) if symbol else []


def spellings(symbol: str) -> list[str]:
    """θ_0 is also typed θ0, theta_0 and theta0."""
    return [
        spelling for written in (symbol, glossary.in_ascii(symbol)) for spelling in (written, written.replace("_", ""))
    ]


def value_in(row: Row, column: str) -> float | None:
    place, result = split_member_column(column)
    members = row.get("members", ())
    if place is not None:
        return value_in(members[place], result) if place < len(members) else None
    found = _own_value(row, column)
    if found is None and members:
        # What all members have alike, such as the length of equal cycles, is a result of the whole.
        first, *others = (value_in(member, column) for member in members)
        is_alike = first is not None and all(math.isclose(value or 0, first, rel_tol=ASTRAY) for value in others)
        return first if is_alike else None
    return found


def _own_value(row: Row, column: str) -> float | None:
    if column.startswith("variables."):
        return row.get("variables", {}).get(column.partition(".")[2])
    if column == DEMAND and row.get("cycle_time"):
        return row["amounts"]["sold"] / row["cycle_time"]
    if column == RUN_QUANTITY and row.get("shipments"):
        return row["shipments"] * row["order_quantity"]
    return row.get(column, row.get("amounts", {}).get(column))
