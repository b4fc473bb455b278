"""Finding a model's cases: those that hold the search's policies, and those that other parameters would allow.

Each case is derived from one policy that lies in it, and confirmed there by the adaptive integration.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import sympy as sp

from formulations.errors import UnsupportedError
from formulations.instance import keys
from formulations.instance.formula import Node, name
from formulations.statement.core import Alternative, Statement
from formulations.symbolic.calculus import Expr
from formulations.symbolic.cases import ShortForms
from formulations.symbolic.numeric import DIGITS, PreciseValues
from formulations.symbolic.regions import Region
from formulations.symbolic.symbols import Symbols
from formulations.tolerances import BINDS, CLOSED_FORM, ON_A_LIMIT
from formulations.verify.simulation import Simulation, joined_rows, row_count

_CHECKED_POLICIES, _PANELS = 3, 16
MOST_CASES, _MOST_COMBINATIONS, _MOST_REGIONS = 80, 300, 6
# Trial policies, and the largest logarithm of the factor by which a number moves in them.
_TRIALS, _REACH = 1200, 4.0
# A case is derived from a policy this far inside it, where there is one.
_DEEP_INSIDE = 1e-2
Policies = dict[str, np.ndarray]


def row_of(policies: Mapping[str, np.ndarray], row: int) -> dict[str, float]:
    return {key: float(column[row]) for key, column in policies.items()}


def rows_of(policies: Mapping[str, np.ndarray], rows: np.ndarray) -> Policies:
    return {key: column[rows] for key, column in policies.items()}


def exact_point(symbols: Symbols, policy: Mapping[str, float]) -> dict[Expr, Expr]:
    return {symbol: sp.Float(repr(policy[key]), DIGITS) for key, symbol in symbols.by_name.items() if key in policy}


class CaseFinder:
    """`policies` are the search's: first the optimum, then the best of each other case, and then samples."""

    def __init__(
        self, statement: Statement, symbols: Symbols, policies: Policies, advance: Callable[[int], None]
    ) -> None:
        self._statement, self._symbols, self._policies, self._advance = statement, symbols, policies, advance
        self._optimum, self._regions = row_of(policies, 0), dict[tuple[str, ...], list[Region]]()
        self.unconfirmed, self.is_cut_short = 0, False
        self.cases = self._of_the_search()
        if not any(limit.is_equation for case in self.cases for limit in case.limits):
            self.cases += self._further(self.trials(with_parameters=False), self.cases)

    def ruled_out(self, advance: Callable[[int], None]) -> list[ShortForms]:
        self._advance = advance
        return self._further(self.trials(with_parameters=True), self.cases)

    def _of_the_search(self) -> list[ShortForms]:
        found = self._covering(self._policies, [])
        first = rows_of(self._policies, np.array([0]))
        best = next((case for case in found if case.holds_at(first, -BINDS)[0] and self._agrees(case, first)), None)
        # At a jump, the optimum may be all that there is of its case.
        best = best or ShortForms(self._statement, self._symbols, self._optimum)
        if not self._agrees(best, first):
            raise UnsupportedError(
                "the closed form of the optimum's case does not agree with the model, so none is shown"
            )
        best.policy = self._optimum
        return [best, *(case for case in found if case is not best)]

    def _covering(self, policies: Policies, known: list[ShortForms]) -> list[ShortForms]:
        """New cases, until each policy lies in one.

        A policy on the edge of a condition waits for a second pass, since most lie in a case that is found by then.
        """
        count, found = row_count(policies), list[ShortForms]()
        is_open, ties = np.ones(count, dtype=bool), dict[int, ShortForms]()
        for case in known:
            is_open &= ~case.holds_at(policies, -BINDS)
        for row in (*range(count), *range(count)):
            if not is_open[row]:
                continue
            if len(known) + len(found) + self.unconfirmed >= MOST_CASES:
                self.is_cut_short = True
                break
            case = ties.get(row) or ShortForms(self._statement, self._symbols, row_of(policies, row))
            if case.has_a_tie and row not in ties:
                ties[row] = case
                continue
            is_own = np.arange(count) == row
            is_open &= ~(case.holds_at(policies, -BINDS) | is_own)
            if self._agrees(case, rows_of(policies, np.flatnonzero(case.holds_at(policies, ON_A_LIMIT) | is_own))):
                found.append(case)
            else:
                self.unconfirmed += 1
            self._advance(1)
        return found

    def _agrees(self, case: ShortForms, policies: Policies) -> bool:
        """Whether each term is that of the adaptive integration, at the few policies that are nearest the optimum."""
        policies = rows_of(policies, np.argsort(self._distances(policies), kind="stable")[: 2 * _CHECKED_POLICIES : 2])
        with np.errstate(all="ignore"):
            simulation = Simulation(self._statement, policies, (), _PANELS)
            true = {key: simulation(name(key)) for key in case.terms}
        room, values = CLOSED_FORM * np.abs(list(true.values())).sum(axis=0), case.values(policies)
        for key, term in case.terms.items():
            for row in np.flatnonzero(~(np.abs(values(term) - true[key]) <= room) & np.isfinite(room)):
                precise = PreciseValues(self._symbols.values(row_of(policies, int(row))), case.definitions)
                if not abs(precise(term) - true[key][row]) <= room[row]:
                    return False
        return True

    def _distances(self, policies: Policies) -> np.ndarray:
        """From the optimum and its parameters, as the largest logarithm of a ratio."""
        moved = [*self._symbols.numbers, *filter(None, [self._statement.span])]
        ratios = [policies[key] / self._optimum[key] for key in moved if self._optimum.get(key)]
        return np.asarray(np.abs(np.log([np.ones(row_count(policies)), *ratios])).max(axis=0))

    def trials(self, with_parameters: bool) -> Policies:
        """Random decisions and parameters, from near the optimum's to far off. The other variables are guesses."""
        statement, symbols, optimum = self._statement, self._symbols, self._optimum
        generator, reach = np.random.default_rng(0), np.linspace(0.1, _REACH, _TRIALS)

        def factors() -> np.ndarray:
            return np.asarray(np.exp(reach * generator.uniform(-1, 1, _TRIALS)))

        found = {key: np.full(_TRIALS, value) for key, value in (optimum | symbols.numbers).items()}
        for symbol in self._parameters if with_parameters else ():
            factor = factors()
            for key in (key for key in symbols.numbers if symbols.by_name.get(key) == symbol):
                moved, most = found[key] * factor, self._highest(symbol)
                found[key] = np.where(moved < most, moved, most * generator.uniform(0.5, 1, _TRIALS))
        for key, decision in statement.free.items():
            low, high = (self._values_of(end, found) if end else None for end in (decision.low, decision.high))
            moved = found[key] * factors() ** (decision.scale.focus / 1.5)
            if decision.searched_as and statement.span:
                moved = found[statement.span] * generator.uniform(0, 1, _TRIALS)
            elif not decision.scale.is_logarithmic and (low is not None and high is not None):
                moved = np.where(
                    generator.uniform(0, 1, _TRIALS) < 0.5, moved, low + (high - low) * generator.random(_TRIALS)
                )
            moved = np.round(moved) if decision.integer else moved
            found[key] = np.clip(moved, -np.inf if low is None else low, np.inf if high is None else high)
        for key, decision in statement.decisions.items():
            if key not in statement.free and key not in symbols.numbers and statement.span:
                is_date = decision.scale.estimate == "time" or not optimum.get(key)
                found[key] = found[statement.span] * (0.5 if is_date else optimum[key] / optimum[statement.span])
        is_valid = np.ones(_TRIALS, dtype=bool)
        for formula, signs, _ in statement.assumptions:
            is_valid &= np.isin(np.sign(self._values_of(formula, found)), signs)
        for formula, sign, _ in statement.requirements:
            is_valid &= self._values_of(formula, found) * sign >= 0
        for key, tree in statement.structure.formulas.trees.items():
            if keys.range_of(key, tree) and statement.structure.formulas.is_constant(name(key)):
                values = self._values_of(name(key), found)
                is_valid &= (values >= 0) & (values <= keys.quantity_of(key).high)  # type: ignore[union-attr]
        return rows_of(found, np.flatnonzero(is_valid))

    def _values_of(self, formula: Node, policies: Policies) -> np.ndarray:
        with np.errstate(all="ignore"):
            return Simulation(self._statement, policies)(formula)

    @functools.cached_property
    def _parameters(self) -> list[Expr]:
        """Bounds stay, and so do the thresholds of tiers with several options, which must remain equal."""
        tied = {key for formula, signs, _ in self._statement.assumptions if signs == (0,) for key in formula.names}
        tied = set(self._statement.reached(map(name, tied)))
        names = [key for key, value in self._symbols.numbers.items() if value and key not in tied]
        return list(dict.fromkeys(self._symbols(key) for key in names if not key.startswith(("bounds.", "variables."))))

    def _highest(self, parameter: Expr) -> float:
        quantity = keys.is_key(key := self._symbols.names[parameter]) and keys.quantity_of(key)
        return quantity.high if quantity else np.inf

    def _further(self, trials: Policies, known: list[ShortForms]) -> list[ShortForms]:
        """The cases that hold any of the trials, beyond those that are known."""
        found: list[ShortForms] = []
        for chosen in self._combinations():
            alike = [case for case in known if tuple(case.chosen) == chosen]
            if alike and not any(case.forms.branches for case in alike):
                continue
            if pool := self._policies_with(chosen, trials):
                found += self._covering(pool, [*known, *found])
        return found

    def _combinations(self) -> Iterator[tuple[Alternative, ...]]:
        statement = self._statement
        every = itertools.product(*(choice.alternatives for choice in statement.choices))
        yield from (
            chosen
            for chosen in itertools.islice(every, _MOST_COMBINATIONS)
            if not any(
                {*pair} <= {alternative.path for alternative in chosen} for pair in statement.exclusions.values()
            )
        )
        self.is_cut_short |= next(every, None) is not None

    def _policies_with(self, chosen: tuple[Alternative, ...], trials: Policies) -> Policies:
        """Those trials that keep these alternatives and every limit, with all of their variables worked out."""
        statement, paths = self._statement, tuple(alternative.path for alternative in chosen)
        flags = {
            alternative.path: float(alternative.path in paths)
            for choice in statement.choices
            for alternative in choice.alternatives
        }
        trials = trials | {path: np.full(row_count(trials), flag) for path, flag in flags.items()}
        # A variable that shares its symbol with a parameter must not hide it.
        given = {key: column for key, column in trials.items() if key not in statement.offers}
        # A region has the formulas on one side of every kink. A trial is open until some region has taken it.
        regions, parts = self._regions.setdefault(paths, []), []
        is_open = np.ones(row_count(trials), dtype=bool)
        for place in range(_MOST_REGIONS):
            if not is_open.any():
                break
            first_open = int(np.argmax(is_open))
            if place == len(regions):
                regions.append(Region(statement, self._symbols, row_of(given, first_open)))
            if place == len(regions) - 1:
                # Otherwise a trial that its own region rejects would start that region again.
                is_open[first_open] = False
            region = regions[place]
            if not region.admits(region.values(given), 0.0, self._on_parameters(region)).any():
                is_open &= bool(region.forms.branches)
                continue
            values = region.at(given)
            is_open &= ~region.admits(values, 0.0, region.forms.branches) & np.isfinite(
                sum(map(values, region.implicit))
            )
            whole = region.completed(trials, values, len(is_open))
            is_kept = region.admits(values, ON_A_LIMIT, region.conditions) & region.admits(values, -BINDS)
            whole["depth"] = region.admits(values, _DEEP_INSIDE, region.conditions) + np.zeros(len(is_open))
            parts.append(rows_of(whole, np.flatnonzero(is_kept & np.isfinite(sum(whole.values())))))
        pool = joined_rows(parts)
        if not pool or not row_count(pool):
            return {}
        return rows_of(pool, np.lexsort((self._distances(pool), -pool.pop("depth"))))

    def _on_parameters(self, region: Region) -> list[Expr]:
        """The conditions that no equation has a part in."""
        unknown = {*region.implicit, *region.definitions}
        return [condition for condition in region.conditions if condition.free_symbols.isdisjoint(unknown)]
