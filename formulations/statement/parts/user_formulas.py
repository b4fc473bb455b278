"""The user's formulas, terms and constraints, and the limits of the keys that hold laws."""

import itertools

from formulations.errors import InputError
from formulations.instance import keys
from formulations.instance.formula import ZERO, Node, at_most, in_words, name
from formulations.instance.keys import range_of
from formulations.instance.laws import LAWS
from formulations.statement.core import Alternative, Choice, Statement, T
from formulations.statement.decisions import Decision
from formulations.tolerances import LEAST_SPREAD


def add_formulas(statement: Statement) -> None:
    structure = statement.structure
    for key in (*structure.keys, *structure.formulas.texts):
        tree = structure.formulas.trees.get(key)
        if tree is None and key.startswith(keys.TERM_TABLES):
            # Its number is a parameter beside it.
            statement.formulas[key] = name(amount_of(key))
        elif tree is not None and not tree.moving and not key.startswith("constraints."):
            statement.formulas[key] = tree
            statement.paths[key] = None if key.startswith(("stocks.", "cycle.")) else parameter_path(key)


def add_variables(statement: Statement) -> None:
    for variable in statement.structure.variables:
        key = f"variables.{variable.name}"
        low, high = statement.bounds(key, ("low", "high"))
        statement.decisions[key] = Decision(
            low=low, high=high, integer=variable.integer, owner=variable.owner, column=variable.name
        )


def amount_of(key: str) -> str:
    """The name of the parameter that holds a key's number."""
    return "amounts." + key.replace(".", "_") if key.startswith(keys.TERM_TABLES) else key


def parameter_path(key: str) -> str:
    """A variable's bound would take the variable's place."""
    return "bounds." + key if key.startswith("variables.") else key


def _limit_arguments(statement: Statement) -> None:
    """Where a law's arguments depend on decisions, those must keep them possible."""
    formulas = statement.structure.formulas
    for key, law in ((key, LAWS[law_name]) for key, law_name in formulas.laws.items()):
        pairs = [(ZERO, name(f"{key}.{argument}")) for argument in law.positive]
        rising = [name(f"{key}.{argument}") for argument in law.rising]
        pairs += [(rising[0], rising[-1])] if rising else []
        relations = [at_most(low + LEAST_SPREAD, high) for low, high in pairs]
        # A mode may lie at either end.
        relations += [at_most(*pair) for pair in itertools.pairwise(rising)] if len(rising) > 2 else []
        relations = [relation for relation in relations if not formulas.is_constant(relation)]
        if relations:
            statement.require(f"ranges.{key.replace('.', '_')}", *relations, known_as=f"the range of {key}")


def add_constraints(statement: Statement) -> None:
    _limit_arguments(statement)
    for key, tree in statement.structure.formulas.trees.items():
        if not key.startswith("constraints."):
            continue
        if tree.moving and not statement.structure.has_cycle:
            raise InputError(f"{key}: t is the time within a cycle, and this model has neither [demand] nor [cycle]")
        if tree.kind == "all":
            statement.require(key, *tree.args, known_as=key, during=(ZERO, T) if tree.moving else None)
            continue
        if tree.moving:
            raise InputError(f"{key}: `or` cannot join relations that change with t")
        sides = []
        for place, side in enumerate(tree.args):
            holds = {f"holds_{count}": relation for count, relation in enumerate(side.args, 1)}
            path = f"sides.{key.partition('.')[2]}.{place}"
            sides.append(Alternative(path, in_words(side), holds, {}, dict.fromkeys(holds, key)))
        statement.choices.append(Choice(key, tuple(sides), "One of these holds:"))


def range_names(key: str) -> tuple[str, str]:
    """The place of the constraints that keep a key in its range, and what results call them."""
    if key == "item.deterioration":
        return "stock.decay_lasts", "decay_lasts"
    return f"ranges.{key.replace('.', '_')}", f"the range of {key}"


def limit_law(statement: Statement, key: str, law: Node, start: Node, end: Node) -> None:
    path, known_as = range_names(key)
    words = "decay that is never negative" if key == "item.deterioration" else None
    relations = tuple(range_of(key, law))
    if relations and not any(
        (constraint.relations, constraint.during) == (relations, (start, end)) for constraint in statement.constraints
    ):
        statement.require(path, *relations, known_as=known_as, during=(start, end), in_words=words)


def limit_laws(statement: Statement) -> None:
    """Each law keeps to its key's range wherever it is in force: over a stock's span, or between an integral's ends."""
    if not any(tree.moving for tree in statement.structure.formulas.trees.values()):
        return
    uses = [(stock.change, stock.begins, stock.ends) for stock in statement.stocks.values()]
    for formula in statement.in_force():
        uses += [(part.args[0], part.args[1], part.args[2]) for part in formula.parts("integral")]
    for formula, start, end in uses:
        for law in formula.parts("named"):
            limit_law(statement, law.value, law, start, end)
