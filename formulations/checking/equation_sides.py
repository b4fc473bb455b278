"""The two sides of a claimed equation, and their values over a spread of policies."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from formulations.checking.cancellation import rounding_error
from formulations.checking.results import claimable, spellings
from formulations.checking.spread import PANELS, Spread, holds
from formulations.errors import InputError
from formulations.instance import names, parser, structure
from formulations.instance.formula import STOCKS, TIME, ZERO, Node, name, short_name
from formulations.instance.schema import Instance
from formulations.papers.registry import statement_of
from formulations.statement.core import Statement
from formulations.statement.notation import Notation
from formulations.symbolic.symbols import Symbols
from formulations.verify.simulation import Simulation, row_count

# A policy this close to the edge of a case, relatively, could be counted to either side.
_EDGE = 1e-6
_MOMENT = name("the moment")
_FORMULA, _CASE = "definitions.the_equation", "constraints.when"


class SideValues(NamedTuple):
    claimed: np.ndarray
    # How far rounding may have moved it.
    rounding: np.ndarray
    true: np.ndarray
    # That of the largest amount which goes into the model's side.
    size: np.ndarray
    is_inside: np.ndarray
    # Of a total, each term with its sign in it.
    terms: dict[str, np.ndarray]
    # The decisions and the parameters that make up a point.
    shown: dict[str, np.ndarray]


class Sides:
    """Symbols mean what they mean in `origin`, from which the instance differs only in its numbers."""

    def __init__(
        self, instance: Instance, left: str, right: str, when: str | None, origin: Instance | None = None
    ) -> None:
        form, numbers = structure.split(instance)
        statement = self._statement = statement_of(form)
        known = {**_symbols(origin or instance), **form.formulas.own_names}
        self._target = _target(left, statement, known, claimable(instance))
        aliases = {
            f"parameters.{spelling}": key for spelling, key in known.items() if spelling not in form.formulas.own_names
        }
        # The edge of a case is left out in any event, so < and <= say the same.
        texts = ((_FORMULA, right), *([] if when is None else [(_CASE, re.sub("([<>])(?!=)", r"\1=", when))]))
        try:
            formulas = form.formulas_with(texts, (*numbers, *aliases))
        except InputError as error:
            raise InputError(str(error).replace(_FORMULA, left[:60]).replace(_CASE, "--when")) from None
        nodes = {name(alias): form.formulas.node(key) for alias, key in aliases.items()}
        self._claimed, *case = (formulas.trees[key].mapped(lambda node: nodes.get(node, node)) for key, _ in texts)
        self._case = case[0] if case else None
        if not self._target.moving and (self._claimed.moving or (self._case and self._case.moving)):
            raise InputError(f"{left[:60]} does not change with time, so its formula and its case cannot")
        written = [self._claimed, *case]
        self._named = {key for node in written for key in node.names}
        self.parameters = _parameters_behind(statement, written, numbers)
        self._numbers, self._labels = numbers, {key: spelling for spelling, key in reversed(known.items())}
        self._same = Notation(instance, statement).same

    def over(self, spread: Spread) -> SideValues:
        statement, count = spread.statement, row_count(spread.policies)
        values = {key: np.full(count, value) for key, value in self._numbers.items()} | spread.policies
        with np.errstate(all="ignore"):
            if self._target.moving:
                start, end = map(Simulation(statement, values, (), PANELS), self._span())
                values[_MOMENT.value] = values["t"] = start + (end - start) * np.random.default_rng(1).uniform(
                    0.02, 0.98, count
                )
            simulation = Simulation(statement, values, (), PANELS)
            terms = (
                dict(_signed_terms(statement, self._target, 1))
                if self._target.value not in statement.all_terms()
                else {}
            )
            amounts = {key: sign * self._model_side(name(key), simulation, spread) for key, sign in terms.items()}
            true = self._model_side(self._target, simulation, spread)
            if spread.cases:
                # The names in the formula, such as Q, are those of the Taylor model too.
                given = self._named & {*statement.formulas, *statement.determined}
                approximate = {key: self._model_side(name(key), simulation, spread) for key in given}
                simulation = Simulation(statement, values | approximate, given, PANELS)
            formula = self._at_the_moment(self._claimed)
            claimed, rounding = simulation(formula), rounding_error(formula, simulation)
            is_inside = spread.is_a_policy & np.isfinite(true)
            if self._case:
                is_inside &= holds(simulation, self._at_the_moment(self._case), _EDGE)
        sizes = np.abs([true, *amounts.values()]).max(axis=0)
        size = np.fmax(sizes, np.median(sizes[is_inside]) if is_inside.any() else 0)
        chosen = [key for key in statement.offers & statement.decisions.keys() if np.ptp(values[key]) > 0]
        shown = [*statement.free, *sorted(chosen), *(["t"] if self._target.moving else []), *self.parameters]
        point = {
            self._labels.get(key) or self._labels.get(self._same(key), short_name(key)): values[key] for key in shown
        }
        return SideValues(claimed, rounding, true, size, is_inside & simulation.is_resolved, amounts, point)

    def _span(self) -> tuple[Node, Node]:
        stock = self._statement.stocks.get(self._target.value)
        return (stock.begins, stock.ends) if stock else (ZERO, self._statement.cycle.stock_out)

    def _at_the_moment(self, node: Node) -> Node:
        if not node.moving:
            return node
        in_stocks = self._statement.in_stocks(node, _MOMENT, _MOMENT)
        return in_stocks.replaced(
            {name(key): Node("at", _MOMENT, value=key) for key in self._statement.stocks} | {TIME: _MOMENT}
        )

    def _model_side(self, node: Node, simulation: Simulation, spread: Spread) -> np.ndarray:
        if not spread.cases:
            return simulation(self._at_the_moment(node))
        found = np.full(row_count(spread.policies), np.nan)
        for case in spread.cases:
            values, is_inside = case.values(simulation.values), case.holds_at(spread.policies, _EDGE)
            if not node.moving:
                found = np.where(is_inside, values(case.form(node)), found)
            for piece in case.pieces(node, *self._span()) if node.moving else ():
                is_during = (values(piece.start) <= simulation.values["t"]) & (
                    simulation.values["t"] <= values(piece.end)
                )
                found = np.where(is_inside & is_during, values(piece.formula), found)
        return found.astype(float)


def _symbols(instance: Instance) -> dict[str, str]:
    """The name in the statement of each symbol that `derive` or a report prints."""
    form, numbers = structure.split(instance)
    statement = statement_of(form)
    notation = Notation(instance, statement)
    symbols = Symbols(statement, notation, numbers)
    shown = [key for key, decision in statement.decisions.items() if not decision.scale.is_share]
    steady = [key for key, formula in statement.formulas.items() if not formula.moving]
    found: dict[str, str] = {}
    for key in (*numbers, *shown, *steady):
        for spelling in (symbols(key).name, *spellings(notation.symbol(key))):
            is_free = re.fullmatch(parser.NAME, spelling) and not names.is_reserved(
                "parameters", spelling, form.has_cycle
            )
            if is_free and spelling not in parser.FUNCTIONS:
                found.setdefault(
                    parser.plain_letters(spelling), notation.same(key) if notation.same(key) != "R" else key
                )
    return found


def _target(left: str, statement: Statement, known: dict[str, str], results: dict[str, str]) -> Node:
    written = re.sub(r"\s*\([^()]*\)$", "", left.strip())
    column = results.get(written, "")
    key = statement.columns.get(column, column) if written not in statement.structure.formulas.own_names else None
    terms = [
        term
        for term in statement.all_terms()
        if written in (term, term.partition(".")[2], term.rpartition(".")[2], term.replace(".", " "))
    ]
    if len(terms) > 1 and not key and written not in known:
        raise InputError(f"{written} could be {' or '.join(terms)}; write it in full")
    stocks = [stock for stock in statement.stocks if written in (stock, stock.removeprefix(STOCKS))]
    candidates = [key, known.get(written), *stocks, *terms, written]
    for candidate in filter(None, candidates):
        is_given = candidate in statement.formulas or candidate in statement.stocks or candidate in statement.determined
        if candidate in statement.structure.formulas.trees and statement.structure.formulas.trees[candidate].moving:
            return statement.structure.formulas.node(candidate)
        if is_given or (candidate in ("I", "R") and statement.structure.has_cycle):
            return name(candidate)
        if candidate in statement.free:
            raise InputError(
                f"{written} is a decision, which no equation gives at every policy; for its optimum, use --claim"
            )
    listed = [*statement.all_terms(), *map(short_name, statement.stocks), statement.goal("joint")]
    raise InputError(f"there is no term, stock or definition {written[:60]}; there are {', '.join(listed)}")


def _parameters_behind(statement: Statement, nodes: list[Node], numbers: dict[str, float]) -> list[str]:
    """The keys that hold the numbers which the formulas name, directly or through a name that stands for them."""
    found, pending = dict[str, None](), [key for node in nodes for key in sorted(node.names)]
    alternatives = [alternative for choice in statement.choices for alternative in choice.alternatives]
    offers = [(variable.value, value) for alternative in alternatives for variable, value in alternative.sets.values()]
    for needed in pending:
        if needed not in found:
            found[needed], decision = None, statement.decisions.get(needed)
            formulas = [value for key, value in offers if key == needed and needed in statement.offers]
            formulas += (
                [statement.formulas[needed]]
                if needed in statement.structure.formulas.trees and needed in statement.formulas
                else []
            )
            pending += [key for formula in formulas for key in sorted(formula.names)]
            pending += [decision.fixed_by] if decision and decision.fixed_by else []
    is_bystander = {key for key in found if numbers.get(key) == 0 and not any(key in node.names for node in nodes)}
    return [key for key in found if key in numbers and (key not in is_bystander or key.startswith("parameters."))]


def _signed_terms(statement: Statement, node: Node, sign: int) -> Iterator[tuple[str, int]]:
    """The terms of a sum, each with its sign."""
    if node.kind == "name" and node.value in statement.all_terms():
        yield node.value, sign
    elif node.kind == "name" and node.value.endswith(("_profit", "_cost")) and node.value in statement.formulas:
        yield from _signed_terms(statement, statement.formulas[node.value], sign)
    elif node.kind in ("+", "-", "neg"):
        for place, arg in enumerate(node.args):
            yield from _signed_terms(
                statement, arg, -sign if node.kind == "neg" or (node.kind, place) == ("-", 1) else sign
            )
