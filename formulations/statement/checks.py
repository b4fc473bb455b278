"""Mistakes that only show in the statement as a whole, such as a circle or a gap in the cycle."""

import difflib
import functools
from collections.abc import Iterator, Mapping

from formulations.errors import InputError
from formulations.instance import glossary, keys
from formulations.instance.formula import KINKS, STEPS, TIME, ZERO, Node, in_words, name, short_name
from formulations.instance.schema import Instance
from formulations.statement.algebra import flow_of
from formulations.statement.core import SHIPMENTS, Statement, T
from formulations.statement.times import TimeOrder


def check(statement: Statement) -> None:
    if not statement.structure.texts:
        return
    for key, tree in statement.structure.formulas.trees.items():
        for part in (part for part in tree.parts(*STEPS) if part.moving):
            raise InputError(f"{key}: {part.kind}() cannot change with t; write its steps with `if`")
    if statement.structure.has("cycle.stock"):
        _refuse_gaps_and_overlaps(statement)
    done: set[str] = set()
    for key in (*statement.structure.formulas.trees, *statement.stocks):
        _refuse_circle(statement, [key], done)
    for key in statement.stocks:
        change = statement.change(key)
        flow = flow_of(change, key)
        if flow is None or any(part.moving - {"t"} for part in (flow.exponent, *_conditions(change))):
            stock = short_name(key)
            raise InputError(
                f"{key}.change cannot be integrated: it must be linear in {stock}, or have the form "
                f"a*{stock}^b + c*{stock} with b below 1, and any condition in it must be on t; "
                f"{in_words(change)[:100]} is not"
            )


def _conditions(formula: Node) -> Iterator[Node]:
    return (part.args[0] if part.kind == "if" else part for part in formula.parts(*KINKS))


def _needs(statement: Statement, key: str) -> list[str]:
    if key not in statement.stocks:
        return sorted(needed for formula in statement.inputs(key) for needed in formula.names)
    *steady, _ = statement.inputs(key)
    change = statement.change(key)
    of_itself = any(key in part.names for part in change.parts("at", "integral"))
    return sorted(
        frozenset().union(*(part.names for part in steady), change.names - {key} | ({key} if of_itself else set()))
    )


def _refuse_circle(statement: Statement, path: list[str], done: set[str]) -> None:
    for following in _needs(statement, path[-1]):
        if following in path:
            circle = path[path.index(following) :]
            trees = statement.structure.formulas.trees
            first = next((at for at, key in enumerate(circle) if key in trees or f"{key}.to" in trees), 0)
            circle = circle[first:] + circle[: first + 1]
            advice = "; make one of them a variable, tied by a constraint" if circle[0] in statement.stocks else ""
            raise InputError(f"{circle[0]}: the definition is circular: {' → '.join(map(short_name, circle))}{advice}")
        if following not in done:
            _refuse_circle(statement, [*path, following], done)
    done.add(path[-1])


def _refuse_gaps_and_overlaps(statement: Statement) -> None:
    stocks, same = statement.stocks, statement.times.same
    on_hand = [key for key in stocks if key in statement.cycle.stock.moving]
    # Spans, and what constraints and common sense say of their ends.
    covered, tied = TimeOrder(statement.formulas), TimeOrder(statement.formulas)
    for relation in (relation for constraint in statement.constraints for relation in constraint.relations):
        if relation.kind == "==":
            for order in (covered, tied):
                order.add(*relation.args, relation.args[0])
    for key in on_hand:
        handed = stocks[key].start
        if handed is not None and handed.kind == "at" and handed.value in on_hand and handed.value != key:
            ends, begins = stocks[handed.value].ends, stocks[key].begins
            if same(ends) != same(begins) and not tied.at_most(ends, begins) and same(handed.args[0]) != ZERO:
                is_gap = statement.times.at_most(ends, begins)
                fault = (
                    "a gap"
                    if is_gap
                    else "an overlap"
                    if statement.times.at_most(begins, ends)
                    else "a gap or an overlap"
                )
                raise InputError(
                    f"{key} takes over {short_name(handed.value)}, which ends at {in_words(ends)}, but it begins at "
                    f"{in_words(begins)}; that leaves {fault} in the cycle"
                )
    # Sales with a condition on t say for themselves what happens where there is no stock.
    if any(TIME.value in part.args[0].moving for part in statement.cycle.demand.parts("if")):
        return
    for stock in stocks.values():
        covered.add(stock.begins, stock.ends)
        if stock.begins.kind == "neg" or statement.times.at_most(stock.begins, ZERO):
            covered.add(ZERO, stock.ends)
        if same(stock.ends) == same(SHIPMENTS * T) or statement.times.at_most(T, stock.ends):
            covered.add(stock.ends, T)
    if on_hand and not _reaches(covered, T):
        last = [key for key in on_hand if _reaches(covered, stocks[key].ends)]
        loose = [key for key in on_hand if not _reaches(covered, stocks[key].begins)]
        time = in_words(stocks[last[-1]].ends) if last else "0"
        ending = f"{last[-1]} ends at {time}, and no stock begins there" if last else "no stock begins at 0"
        other = f"; {loose[0]} begins at {in_words(stocks[loose[0]].begins)}" if loose else ""
        raise InputError(
            f"the cycle has a gap{' or an overlap' if loose else ''}: {ending}{other}. The spans must join from 0 to T"
        )


def _reaches(covered: TimeOrder, time: Node) -> bool:
    """Whether spans lead there from 0, end to end."""
    seen = {ZERO}
    while more := {later for earlier, later in covered.facts if earlier in seen} - seen:
        seen |= more
    return covered.same(time) in seen


def check_notation(instance: Instance, statement: Statement) -> None:
    if not instance.notation:
        return
    names = [*statement.structure.keys, *statement.formulas, *statement.decisions, *statement.stocks, *glossary.RESULTS]
    known = {"t", "I", "R", *map(glossary.notation_key, (*names, *statement.structure.formulas.trees))}
    meant: dict[str, str] = {}
    for given in instance.notation:
        if (key := glossary.notation_key(given)) not in known and not ("." in key and keys.quantity_of(key)):
            close = "".join(f"; did you mean {match}?" for match in difflib.get_close_matches(key, known, 1))
            raise InputError(f"notation.{given[:60]}: there is no such key, parameter, variable or stock{close}")
        if meant.setdefault(key, given) != given:
            raise InputError(f"notation.{meant[key]} and notation.{given} are about the same thing; remove one")
    symbols: dict[str, str] = {}
    for key, note in glossary.Glossary.of(instance).notation.items():
        if "symbol" in note and symbols.setdefault(note["symbol"], key) != key:
            raise InputError(f"notation gives {symbols[note['symbol']]} and {key} the same symbol, {note['symbol']}")


def idle_keys(statement: Statement, numbers: Mapping[str, float]) -> list[str]:
    """Warnings of keys that nothing reads, as where a user's cycle comes with all of its terms."""
    return [f"{key} has no effect: no term uses it." for key in _unread(statement) if numbers.get(key, 1)]


@functools.lru_cache(256)
def _unread(statement: Statement) -> list[str]:
    structure = statement.structure
    if not structure.has("cycle.stock"):
        return []
    roots = [
        name("joint_profit"),
        *(relation for constraint in statement.constraints for relation in constraint.relations),
    ]
    read = statement.reached(
        [*roots, *(tree for key, tree in structure.formulas.trees.items() if "constraints." in key)]
    )
    periods = [decision.formula for key, decision in statement.decisions.items() if key in read and decision.formula]
    formulas = [*roots, *periods, *(formula for key in read for formula in statement.inputs(key))]
    read |= statement.reached(periods) | {part.value: None for formula in formulas for part in formula.parts("named")}
    watched = ("buyer.", "vendor.", "discount_rate", "terms.advance", "terms.cash")
    given = (
        key for key in (*structure.keys, *dict(structure.texts)) if key.startswith(watched) and key != "buyer.price"
    )
    return [key for key in given if key not in read and not key.startswith(keys.TERM_TABLES)]
