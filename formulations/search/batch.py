"""The numbers of many NLPs that share a compiled NLP. One NLP, a case of one instance, is a "unit"."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from formulations.compiler.case import Case
from formulations.compiler.compiled_nlp import CompiledNlp, compile_case
from formulations.compiler.enumeration import CaseTree
from formulations.compiler.relations import RowValues, slack
from formulations.model.refinement import FIRST
from formulations.statement.ranges import Ranges
from formulations.tolerances import BINDS, CANCELLED, FEASIBLE, NEAR_MISS

# How far we search a user's variable that has no bound.
WIDEST = 1e12
# Further bounds, by a variable's index in the problem.
Limits = Mapping[int, tuple[float, float]]


@dataclass
class Numbers:
    """One line for each unit, in the model's own scale."""

    case: np.ndarray
    row: np.ndarray
    # Each free variable's index in the problem.
    free: np.ndarray
    coefficients: np.ndarray
    low: np.ndarray
    high: np.ndarray
    guess: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray
    row_low: np.ndarray
    row_high: np.ndarray

    def take(self, units: np.ndarray | list[int]) -> "Numbers":
        return Numbers(*(getattr(self, field.name)[units] for field in fields(Numbers)))


class Nlps(NamedTuple):
    """Units of a batch, each with a point and a box in the solver's scale."""

    unit: np.ndarray
    z: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def take(self, which: np.ndarray) -> "Nlps":
        return Nlps(self.unit[which], self.z[which], self.low[which], self.high[which])


class Batch:
    """`low`, `high`, `guess`, `row_low` and `row_high` are in the solver's scale."""

    def __init__(
        self, compiled_nlp: CompiledNlp, parts: Sequence[Numbers], row_units: np.ndarray | None = None
    ) -> None:
        self.compiled_nlp, metadata = compiled_nlp, getattr(parts[0].case[0].problem.model, "metadata", None)
        self.trusted_exponent = (metadata.refinement if metadata else FIRST).trusted_exponent
        # An equation on a capped variable leaves narrow peaks, which the grid must not miss if they may lie far out.
        is_capped = any(axis.scale.is_capped for axis in compiled_nlp.axes)
        self.has_narrow_peaks = bool(is_capped and metadata and metadata.statement.rules.may_peak_far_out)
        self.demand_depends_on_stock = bool(metadata and metadata.statement.rules.demand_depends_on_stock)
        given = self.numbers = Numbers(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Numbers)))
        in_logs, whole = compiled_nlp.is_logarithmic, compiled_nlp.is_integer
        # Our own limits give way to a user's bounds, so that only a variable without one can run into them.
        self.low_is_ours = np.where(in_logs, ~whole & (given.low <= 0), given.low == -np.inf) & compiled_nlp.is_used
        self.high_is_ours = (given.high == np.inf) & compiled_nlp.is_used
        beyond_high = np.where(in_logs, given.high * 1e-6, given.high - 1e3 * np.abs(given.high))
        low = np.where(
            (given.low == -np.inf) | (in_logs & (given.low <= 0)), np.fmin(given.floor, beyond_high), given.low
        )
        low = np.where(whole, np.where(in_logs, np.maximum(given.low, 1), np.ceil(low)), low)
        high = np.where(given.high == np.inf, np.maximum(given.ceiling, 1e3 * np.abs(low)), given.high)
        is_open = (given.low == -np.inf) | (given.high == np.inf)
        middle = np.where(is_open, np.maximum(low + 1, np.minimum(1, high - 1)), (low + high) / 2)
        guess = np.where(np.isfinite(given.guess), given.guess, middle)
        guess = np.clip(np.where(whole, np.round(guess), guess), low, high)
        has_range = np.array([axis.scale.estimate is not None for axis in compiled_nlp.axes], dtype=bool)
        self.units = np.where(has_range, np.abs(guess), np.minimum(1, high - low))
        self.units[~(self.units > 0)] = 1
        # A variable that nothing depends on stays at its guess.
        low, high = (np.where(compiled_nlp.is_used, end, guess) for end in (low, high))
        self.low, self.high, self.guess = (self.to_z(x, slice(None)) for x in (low, high, guess))
        self.row_units = self._row_units(given, guess) if row_units is None else row_units
        self.row_low, self.row_high = (np.arcsinh(end / self.row_units) for end in (given.row_low, given.row_high))
        self.data = np.concatenate([given.coefficients, self.units, self.row_units], axis=1)

    def around(self, nlps: Nlps) -> tuple["Batch", Nlps]:
        """The same NLPs, scaled for their points. Far from the guess, rounding alone would break the rows."""
        numbers = self.numbers.take(nlps.unit)
        row_units = np.fmax(self._row_units(numbers, self.to_x(nlps.z, nlps.unit)), self._least_row_units(nlps))
        return Batch(self.compiled_nlp, [numbers], row_units), nlps._replace(unit=np.arange(len(nlps.unit)))

    def _least_row_units(self, nlps: Nlps) -> np.ndarray:
        """So large that no variable's last digit breaks a row. That of s would break T·(1 - s) = 0 for a huge T."""
        if not self.compiled_nlp.rows:
            return self.row_units[nlps.unit]
        at = self.compiled_nlp.slopes(nlps.z, self.data[nlps.unit])
        steepest = np.abs(np.where((nlps.low < nlps.high)[:, None, :], at.jacobian, 0)).max(axis=2)
        found = steepest * np.cosh(at.rows) * self.row_units[nlps.unit] * CANCELLED / FEASIBLE
        return np.where(np.isfinite(found), found, 0)

    def to_z(self, x: np.ndarray, unit: np.ndarray | slice | int) -> np.ndarray:
        return np.where(self.compiled_nlp.is_logarithmic, np.log(x), np.arcsinh(x / self.units[unit]))

    def to_x(self, z: np.ndarray, unit: np.ndarray | slice | int) -> np.ndarray:
        return np.where(self.compiled_nlp.is_logarithmic, np.exp(z), self.units[unit] * np.sinh(z))

    def missed(self, rows: np.ndarray, unit: np.ndarray | int) -> np.ndarray:
        return np.maximum(np.maximum(self.row_low[unit] - rows, rows - self.row_high[unit]), 0)

    def violation(self, rows: np.ndarray, unit: np.ndarray | int) -> np.ndarray:
        return self.missed(rows, unit).sum(axis=-1)

    def sides(self, nlps: Nlps) -> np.ndarray:
        """For each point and row, -1 or 1 if the point lies at the row's low or high end, and otherwise 0."""
        rows = self.compiled_nlp.values(nlps.z, self.data[nlps.unit])[:, 1:]
        below, above = rows - self.row_low[nlps.unit], self.row_high[nlps.unit] - rows
        return np.where(np.minimum(below, above) > NEAR_MISS, 0, np.where(below <= above, -1, 1))

    def measure(self, unit: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective and the violation. Where the objective is not defined, the violation is infinite."""
        compiled_nlp = self.compiled_nlp
        if compiled_nlp.axes:
            values = compiled_nlp.values(z, self.data[unit])
        else:
            values = -(
                compiled_nlp.graph.evaluate([compiled_nlp.goal], self.data[unit].T, ())[0] + np.zeros(len(unit))
            )[:, None]
        return -values[:, 0], np.where(np.isfinite(values).all(axis=1), self.violation(values[:, 1:], unit), np.inf)

    def is_trusted(self, unit: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Whether each point lies in the range in which the quadrature means something."""
        exponents = self.compiled_nlp.graph.evaluate(
            self.compiled_nlp.exponents, self.data[unit].T, self.to_x(z, unit).T
        )
        return np.asarray(
            np.all([np.abs(exponent + np.zeros(len(z))) <= self.trusted_exponent for exponent in exponents], axis=0)
        )

    def _row_units(self, given: Numbers, guess: np.ndarray) -> np.ndarray:
        """A tenth of each row's bound, or of what cancels within the row where that is larger."""
        graph = self.compiled_nlp.graph
        units = np.ones_like(given.row_low)
        for place, row in enumerate(self.compiled_nlp.rows):
            terms = graph.terms(row)[1]
            values = graph.evaluate([term for _, term in terms], given.coefficients.T, guess.T)
            parts = np.array([weight * value for (weight, _), value in zip(terms, values, strict=True)])
            parts[~np.isfinite(parts)] = 0
            gross, net = np.abs(parts).sum(axis=0), np.abs(parts.sum(axis=0))
            ends = np.abs([given.row_low[:, place], given.row_high[:, place]])
            # An end that only breaks a tie says nothing about the row's size.
            bound = np.where(ends > BINDS * np.minimum(gross, 1), ends, np.inf).min(axis=0)
            # Where the guess is far beyond the bound, what cancels there overstates what cancels at the bound.
            cancelling = (gross - net) * np.fmin(1, 1e3 * bound / net)
            size = np.where(np.isfinite(bound), np.maximum(bound, cancelling), gross)
            units[:, place] = np.where(size > 0, size / 10, 1)
        return units


def _spans(case: Case, ranges: Mapping[str, Ranges], rows: int) -> list[np.ndarray]:
    """The guess, the floor and the ceiling of each free variable."""
    table = np.empty((3, rows, len(case.reduced.free)))
    for place, index in enumerate(case.reduced.free):
        component, _, _, span = case.problem.variables[index]
        # Otherwise the current value is no guess: a model must give the same answer when it is solved again.
        start = component.value if case.problem.as_given and component.value is not None else np.inf
        for line, end in zip(table, ranges[span][2:] if span else (start, -WIDEST, WIDEST), strict=True):
            line[:, place] = end
    return list(table)


def _ends(case: Case, values: RowValues, limits: Limits) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Those of the variables and the rows, by their names in `Numbers`. Then where they leave any room."""
    reduced, alive = case.reduced, np.ones(values.rows, dtype=bool)
    low, high = values.ends([reduced.bounds.get(index, ()) for index in reduced.free])
    row_low, row_high = values.ends(list(reduced.rows.values()))
    for place, index in enumerate(reduced.free):
        axis, (least, most) = case.problem.variables[index].axis, limits.get(index, (-np.inf, np.inf))
        low[:, place], high[:, place] = np.maximum(low[:, place], least), np.minimum(high[:, place], most)
        if axis.is_integer:
            low[:, place] = np.ceil(low[:, place] - slack(low[:, place]))
            high[:, place] = np.floor(high[:, place] + slack(high[:, place]))
        if axis.is_logarithmic:
            alive &= high[:, place] > 0
    for lower, upper in ((low, high), (row_low, row_high)):
        alive &= ((lower <= upper + slack(upper)) & (lower < np.inf) & (upper > -np.inf)).all(axis=1)
    ends = {"low": np.minimum(low, high), "high": high, "row_low": np.minimum(row_low, row_high), "row_high": row_high}
    return ends, alive


def _numbers(
    case: Case, alive: np.ndarray, values: RowValues, ranges: Mapping[str, Ranges], limits: Limits
) -> tuple[CompiledNlp, Numbers] | None:
    """The case's numbers for the rows in which it is not plainly empty."""
    tables, has_room = _ends(case, values, limits)
    if not len(rows := np.flatnonzero(alive & has_room & values.hold(case.reduced.checks))):
        return None
    compiled_nlp, coefficients = compile_case(case)
    tables["coefficients"] = values.matrix(coefficients)
    tables.update(zip(("guess", "floor", "ceiling"), _spans(case, ranges, values.rows), strict=True))
    free = np.tile(np.array(case.reduced.free, dtype=int), (len(rows), 1))
    cases = np.full(len(rows), case, dtype=object)
    return compiled_nlp, Numbers(cases, rows, free, **{name: table[rows] for name, table in tables.items()})


def with_values(batch: Batch, unit: int, values: RowValues) -> Batch | None:
    """One of its NLPs at other values of the parameters, unless those leave it no room."""
    numbers = batch.numbers.take([unit])
    ends, has_room = _ends(numbers.case[0], values, {})
    numbers = replace(numbers, coefficients=values.matrix(compile_case(numbers.case[0])[1]), **ends)
    return Batch(batch.compiled_nlp, [numbers]) if has_room[0] else None


def batches(
    tree: CaseTree, values: RowValues, ranges: Mapping[str, Ranges], limits: Limits | None = None
) -> list[Batch]:
    by_compiled_nlp: dict[CompiledNlp, list[Numbers]] = {}
    # Listed first, so that a model with too many cases is refused before any is compiled.
    for case, alive in list(tree.cases(values)):
        if found := _numbers(case, alive, values, ranges, limits or {}):
            by_compiled_nlp.setdefault(found[0], []).append(found[1])
    return [Batch(compiled_nlp, parts) for compiled_nlp, parts in by_compiled_nlp.items()]
