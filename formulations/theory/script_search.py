"""The steps of the algorithm, for any model. A script from `derive --python` holds this text, and its own cases.

It may import nothing but the standard library, NumPy and SciPy.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

Numbers = dict[str, Any]
# Closed forms lose digits where a rate is small, so this has more than a float where the machine offers that.
Number: Any = np.longdouble
SAMPLES, STARTS, NEWTON_STEPS = 800, 3, 30
# A variable without bounds is looked for within this factor of the example's value.
REACH = 1e5
# By how much, relatively, a limit may be missed through rounding.
ROUNDING = 1e-10
LOSES_DIGITS = "the closed forms are not defined at these values, or lose their digits, as where a rate is 0 or tiny"


class CaseAtPolicy(NamedTuple):
    """A case's formulas at some policies. A limit or an equation is a pair of sides, and the left one is the lesser."""

    goals: Numbers
    limits: list[tuple[Any, Any]]
    equations: list[tuple[Any, Any]]
    results: Numbers


class Unknown(NamedTuple):
    name: str
    # Its value in the example.
    start: float
    is_positive: bool = False
    is_whole: bool = False
    # The objective for which it is chosen. One that an equation determines has none.
    goal: str = ""
    # It is searched on this scale, if not on a logarithmic one.
    unit: float = 1.0


class CaseFunctions(NamedTuple):
    number: str
    label: str
    variables: list[Unknown]
    forms: Callable[..., CaseAtPolicy]
    # Where they have closed forms: each cycle time at which the slope is 0 or a limit is met.
    cycles: Callable[..., list[Any]] | None = None


class Model(NamedTuple):
    # By key: the name in the formulas, the example's value, and the lowest and the highest value.
    parameters: dict[str, tuple[str, float, float, float]]
    # The low and the high of each variable, and the relations among parameters that the formulas rest on.
    bounds: Callable[..., dict[str, tuple[float, float]]]
    premises: Callable[..., dict[str, bool]]
    cases: list[CaseFunctions]
    # The objectives, in the order in which the parties decide, and 1 to maximise them or -1 to minimise them.
    goals: list[str]
    sense: int
    # The optimum's, in the example.
    objective: float
    cycle: str = ""
    # Where a rising trend lets cycles of centuries earn without limit, only those up to this length count.
    horizon: float = math.inf
    is_within_horizon: bool = False


class Peak(NamedTuple):
    merit: float
    case: CaseFunctions
    values: Numbers
    # A variable that ran to the end of the range in which it is looked for.
    runaway: str = ""


def integral(integrand: Callable[[Any], Any], start: Any, end: Any, nodes: int) -> Any:
    """By the double exponential rule, which also takes a singular end."""
    shape = np.shape(integrand((start + end) / 2) + start + end)
    steps = np.linspace(-3.3, 3.3, nodes).reshape(-1, *[1] * len(shape))
    shares = 1 / (1 + np.exp(-np.pi * np.sinh(steps)))
    weights = np.pi * np.cosh(steps) * shares / (1 + np.exp(np.pi * np.sinh(steps))) * 6.6 / (nodes - 1)
    values = integrand(start + (end - start) * shares + np.zeros(shape))
    return (weights * np.where(np.isfinite(values) | ((weights > 1e-10) & (start != end)), values, 0)).sum(axis=0) * (
        end - start
    )


def read_changes(model: Model, changes: Mapping[str, float]) -> Numbers:
    """The value of each parameter, by its name in the formulas."""
    values = {name: Number(value) for name, value, _, _ in model.parameters.values()}
    for given, value in changes.items():
        key = given if given in model.parameters else f"parameters.{given}"
        if key not in model.parameters:
            raise ValueError(f"{given} is no parameter of these formulas; they are {', '.join(model.parameters)}")
        name, _, low, high = model.parameters[key]
        if isinstance(value, str) or not (math.isfinite(value) and low <= value <= high):
            raise ValueError(f"{given} = {value!r}, and these formulas need a number from {low:g} to {high:g}")
        values[name] = Number(value)
    for words, holds in model.premises(**values).items():
        if not holds:
            raise ValueError(f"these formulas do not hold for the changes, because of {words}; derive them again")
    return values


def rounding_error(case: CaseFunctions, goal: str, values: Numbers) -> Any:
    """Estimated from what an error in each exponential and logarithm does. Forms such as exp(x) - 1 - x magnify it."""
    size = 1e4 * np.finfo(Number).eps

    def error(x: Any) -> Any:
        return size * (1.5 + np.sin(1e3 * np.log(abs(x) + 1e-300)))

    spoilt = case.forms(**values, exp=lambda x: np.exp(x) * (1 + error(x)), log=lambda x: np.log(x) + error(x))
    return abs(spoilt.goals[goal] - case.forms(**values).goals[goal]) / 1e4


def _margins(pairs: list[tuple[Any, Any]], like: Any) -> Any:
    """By how much each right side exceeds its left one, relatively."""
    rows = [(right - left) / (abs(left) + abs(right) + 1e-300) + 0 * like for left, right in pairs]
    return np.array(rows).reshape(len(pairs), *np.shape(like))


class CaseSearch:
    """For the best policy of one case, over the variables that `given` leaves open."""

    def __init__(self, model: Model, case: CaseFunctions, goal: str, given: Numbers) -> None:
        self.model, self.case, self.goal, self.given = model, case, goal, given
        self.open = [variable for variable in case.variables if variable.name not in given]
        bounds = model.bounds(**given)
        self.bounds = [tuple(map(float, bounds.get(variable.name, (-math.inf, math.inf)))) for variable in self.open]
        reaches = [
            (variable.start / REACH, variable.start * REACH)
            if variable.is_positive
            else (variable.start - REACH * variable.unit, variable.start + REACH * variable.unit)
            for variable in self.open
        ]
        self.ranges = [
            (
                low if low > (0 if variable.is_positive else -math.inf) else min(far[0], high),
                high if high < math.inf else max(far[1], low),
            )
            for variable, (low, high), far in zip(self.open, self.bounds, reaches, strict=True)
        ]
        self.has_closed_cycle = case.cycles is not None and model.cycle not in given

    def merit(self, values: Numbers) -> tuple[Any, Any]:
        """The objective, with the sign that makes more of it better, and by how much the worst limit is missed."""
        forms = self.case.forms(**values)
        merit = self.model.sense * forms.goals[self.goal] + 0 * sum(values[variable.name] for variable in self.open)
        misses = [0 * merit, *-_margins(forms.limits, merit), *abs(_margins(forms.equations, merit))]
        return merit, np.nan_to_num(np.max(misses, axis=0), nan=math.inf)

    def is_sound(self, values: Numbers) -> Any:
        """Far out, a closed form may give nothing but rounding."""
        return rounding_error(self.case, self.goal, values) <= 1e-4 * abs(self.merit(values)[0])

    def with_best_cycle(self, values: Numbers) -> Numbers:
        """Of the closed forms for the cycle time, the best that keeps the limits."""
        assert self.case.cycles
        like = 0 * sum(values[variable.name] for variable in self.open)
        cycles = np.array([cycle + like for cycle in self.case.cycles(**values)])
        merit, miss = self.merit({**values, self.model.cycle: np.where(cycles > 0, cycles, np.nan)})
        is_kept = miss <= ROUNDING
        best = np.where(is_kept.any(axis=0), np.where(is_kept, merit, -np.inf).argmax(axis=0), miss.argmin(axis=0))
        return {**values, self.model.cycle: np.take_along_axis(cycles, best[None], axis=0)[0]}

    def with_equations_solved(self, values: Numbers) -> Numbers:
        """By Newton's method."""
        names = [variable.name for variable in self.open if not variable.goal]

        def misses(x: Any) -> Any:
            forms = self.case.forms(**{**values, **dict(zip(names, x, strict=True))})
            return np.array([left - right + 0 * x[0] for left, right in forms.equations], dtype=float)

        x = np.array([values[name] for name in names])
        for _ in range(NEWTON_STEPS if names else 0):
            here, scale = misses(x), abs(x) + 1e-6 * abs(values.get(self.model.cycle, 1))
            slopes = np.array([(misses(x + 1e-7 * scale * unit[:, None]) - here) / 1e-7 for unit in np.eye(len(x))]).T
            step = (np.linalg.pinv(np.nan_to_num(slopes, posinf=0, neginf=0)) @ np.nan_to_num(here).T[..., None])[
                ..., 0
            ].T
            x = x - scale * np.clip(step, -2, 2)
            if np.median(abs(step)) < ROUNDING:
                break
        return {**values, **dict(zip(names, x, strict=True))}

    def starts(self) -> list[Numbers]:
        """The best of some samples, from near the example's policy to far from it."""
        generator, spread = (
            np.random.default_rng(0),
            math.log(REACH) * np.linspace(0, 1, SAMPLES, dtype=Number) ** 1.5,
        )
        values = dict(self.given)
        for candidate, (low, high), (first, last) in zip(self.open, self.bounds, self.ranges, strict=True):
            factor = np.exp(spread * generator.uniform(-1, 1, SAMPLES))
            drawn = (
                candidate.start * factor if candidate.is_positive else candidate.start + candidate.unit * (factor - 1)
            )
            if math.isfinite(high - low) and candidate.goal:
                drawn = np.where(np.arange(SAMPLES) % 2, generator.uniform(low, high, SAMPLES), drawn)
            values[candidate.name] = np.clip(drawn, first, last)
        cycle = next((variable for variable in self.open if variable.name == self.model.cycle), None)
        for candidate in (
            variable
            for variable in self.open
            if cycle and variable is not cycle and variable.unit == cycle.start and not variable.is_positive
        ):
            # It is a time within the cycle.
            values[candidate.name] = values[self.model.cycle] * generator.uniform(0, 1, SAMPLES)
        values = self.with_best_cycle(values) if self.has_closed_cycle else self.with_equations_solved(values)
        merit, miss = self.merit(values)
        if self.model.is_within_horizon:
            miss = np.where(values[self.model.cycle] < self.model.horizon / 5, miss, math.inf)
        example = {**self.given, **{variable.name: Number(variable.start) for variable in self.open}}
        if not (self.is_sound(example) or self.is_sound(values).any()):
            raise ValueError(LOSES_DIGITS)
        miss = np.where(self.is_sound(values), miss, math.inf)
        order = np.lexsort((-np.nan_to_num(merit, nan=-np.inf), np.where(miss <= 1e-6, 0, miss)))
        rows: Any = (
            order[: STARTS * 3 : 3] if miss[order[0]] <= 1e-6 else order[:1] if miss[order[0]] < math.inf else []
        )
        return [{**self.given, **{variable.name: values[variable.name][row] for variable in self.open}} for row in rows]

    def climb(self, start: Numbers) -> Numbers:
        """Solve the first-order conditions, subject to the limits, by sequential quadratic programming."""
        units = [abs(float(start[variable.name])) + 0.01 * variable.unit for variable in self.open]

        def values_at(x: Any) -> Numbers:
            coordinates = zip(self.open, units, x, strict=True)
            return {
                **start,
                **{
                    variable.name: start[variable.name] * np.exp(at)
                    if variable.is_positive
                    else start[variable.name] + unit * at
                    for variable, unit, at in coordinates
                },
            }

        def table_at(x: Any) -> Any:
            forms = self.case.forms(**values_at(x))
            rows = [
                self.model.sense * forms.goals[self.goal],
                *(right - left for left, right in (*forms.equations, *forms.limits)),
            ]
            return np.array([row + 0 * x[0] for row in rows])

        box = np.array([
            np.log(np.divide(ends, float(start[variable.name]))) if variable.is_positive else np.subtract(ends,
            float(start[variable.name])) / unit
            for variable, unit, ends in zip(self.open, units, self.ranges, strict=True)
        ])  # fmt: skip
        known: dict[bytes, tuple[Any, Any]] = {}

        def measured(x: Any) -> tuple[Any, Any]:
            if x.tobytes() not in known:
                here, steps = x.astype(Number)[:, None], 1e-6 * np.eye(len(x))
                above, below = (np.clip(here + side * steps, box[:, :1], box[:, 1:]) for side in (1, -1))
                table = table_at(np.hstack([here, above, below]))
                rises = table[:, 1 : 1 + len(x)] - table[:, 1 + len(x) :]
                known[x.tobytes()] = table[:, 0], np.nan_to_num(rises / np.diagonal(above - below))
            return known[x.tobytes()]

        first, slopes = measured(x := np.zeros(len(self.open)))
        around = table_at(np.clip(0.1 * np.hstack([np.eye(len(x)), -np.eye(len(x))]), box[:, :1], box[:, 1:]))
        scales = np.fmax(abs(slopes).max(axis=1), 1e-300)
        scales[0] = np.fmax(scales[0], np.nanmax([0, *abs(around[0] - first[0])]) * 10)
        offsets, count = np.where(np.arange(len(first)), 0, first), len(self.case.forms(**start).equations)
        moves = abs(slopes).any(axis=1) | (around != first[:, None]).any(axis=1)

        def rows(places: Any, sign: int) -> dict[str, Any]:
            return {
                "fun": lambda x: np.nan_to_num(sign * (measured(x)[0] - offsets) / scales, nan=-sign * 1e9)[
                    places
                ].astype(float),
                "jac": lambda x: np.ascontiguousarray((sign * measured(x)[1] / scales[:, None])[places], dtype=float),
            }

        if (first[1 + count :] < 0)[~moves[1 + count :]].any():
            # The parameters alone rule the case out.
            return start
        places = np.flatnonzero(moves)
        kinds = {"eq": places[(places > 0) & (places <= count)], "ineq": places[places > count]}
        constraints = [
            {"type": kind, **rows(kind_places, 1)} for kind, kind_places in kinds.items() if len(kind_places)
        ]
        options = {"ftol": 1e-14, "maxiter": 100 if self.merit(start)[1] <= 1e-3 else 25}
        found = optimize.minimize(
            x0=x, method="SLSQP", bounds=box, constraints=constraints, options=options, **rows(0, -1)
        )
        return values_at(found.x.astype(Number))

    def finish(self, values: Numbers) -> Peak | None:
        """With the cycle time from its closed form, where that is as good. None if a limit is broken."""
        if self.model.is_within_horizon and values[self.model.cycle] > 0.99 * self.model.horizon:
            return None
        lifted = {**values, **{variable.name: np.array([values[variable.name]]) for variable in self.open}}
        exact = self.with_best_cycle(lifted) if self.has_closed_cycle else self.with_equations_solved(lifted)
        for candidate in ({**values, **{variable.name: exact[variable.name][0] for variable in self.open}}, values):
            merit, miss = self.merit(candidate)
            if self.is_sound(candidate) and (
                miss <= 100 * ROUNDING or (miss < math.inf and self.is_on_a_zero(candidate))
            ):
                ends = zip(self.open, self.bounds, self.ranges, strict=True)
                far = [
                    variable.name
                    for variable, real, reach in ends
                    for end in reach
                    if end not in real and abs(candidate[variable.name] - end) <= 0.5 * abs(end)
                ]
                if merit > REACH**2 * abs(self.model.objective):
                    far.append(self.model.cycle or "a decision")
                return Peak(float(merit), self.case, candidate, far[0] if far else "")
        return None

    def is_on_a_zero(self, values: Numbers) -> bool:
        """Whether all that is missed is a side that should be 0, by no more than its rounding."""
        forms, nudged = (
            self.case.forms(**values),
            [
                self.case.forms(
                    **{
                        **values,
                        variable.name: values[variable.name]
                        + 1e-8 * (abs(values[variable.name]) + variable.unit * (not variable.is_positive)),
                    }
                )
                for variable in self.case.variables
            ],
        )
        for place, (left, right) in enumerate((*forms.equations, *forms.limits)):
            room = sum(abs(np.subtract(*(*forms.equations, *forms.limits)[place]) - (left - right)) for forms in nudged)
            if not (abs(left - right) if place < len(forms.equations) else left - right) <= room:
                return False
        return True

    def best(self, to_beat: float, near: Numbers | None = None) -> Peak | None:
        """`near` is the best policy with a whole number taken as a real one."""
        if not self.open:
            merit, miss = self.merit(self.given)
            is_kept = miss <= 100 * ROUNDING or (miss < math.inf and self.is_on_a_zero(self.given))
            return Peak(float(merit), self.case, self.given) if is_kept else None
        found = self.finish(self.climb(near)) if near else None
        starts = self.starts() if found is None else []
        is_closed = self.has_closed_cycle and len(self.open) == 1
        ends = [
            found,
            *map(self.finish, starts),
            *(self.finish(self.climb(start)) for start in starts if not is_closed),
        ]
        found = max(filter(None, ends), key=lambda end: end.merit, default=None)
        if found is None or found.merit < to_beat - 1e-4 * abs(to_beat):
            return found and found._replace(merit=-math.inf)
        # A second run starts with scales that suit the end of the first.
        found = found if is_closed else self.finish(self.climb(found.values)) or found
        count = next((variable.name for variable in self.open if variable.is_whole), None)
        if count is None or found.runaway:
            return found
        # The objective has one peak in a whole number, so the best one lies next to the best real value.
        low, high = self.bounds[[variable.name for variable in self.open].index(count)]
        wholes = {Number(round_to(found.values[count])) for round_to in (math.floor, math.ceil)}
        searches = (
            CaseSearch(self.model, self.case, self.goal, {**self.given, count: whole})
            for whole in wholes
            if low <= whole <= high
        )
        ends = [search.best(to_beat, {**found.values, **search.given}) for search in searches]
        return max(filter(None, ends), key=lambda end: end.merit, default=None)


def best_policy(model: Model, parameters: Numbers) -> Peak:
    """The best of each case's best policy. Where the parties decide in turn, each holds what those before it chose."""
    cases, chosen = model.cases, dict[str, Any]()
    for place, goal in enumerate(model.goals):
        ends: list[Peak | None] = []
        for case in cases:
            to_beat = max((end.merit for end in ends if end), default=-math.inf)
            later = {
                variable.name: Number(variable.start)
                for variable in case.variables
                if variable.goal in model.goals[place + 1 :]
            }
            ends.append(CaseSearch(model, case, goal, {**parameters, **chosen, **later}).best(to_beat))
        found = max(filter(None, ends), key=lambda end: end.merit, default=None)
        if found is None:
            raise ValueError("there is no best policy at these values that keeps the limits")
        has_horizon = model.horizon < math.inf and not model.is_within_horizon
        if has_horizon and (found.runaway or found.values[model.cycle] > model.horizon):
            return _within_the_horizon(model, parameters)
        if found.runaway:
            raise ValueError(
                f"there is no best policy at these values: the objective keeps improving as {found.runaway} runs off"
            )
        cases = [found.case]
        chosen = {
            variable.name: found.values[variable.name]
            for variable in found.case.variables
            if variable.goal not in model.goals[place + 1 :]
        }
    assert found is not None
    return found


def _within_the_horizon(model: Model, parameters: Numbers) -> Peak:
    def bounds(**values: Any) -> dict[str, tuple[float, float]]:
        stated = model.bounds(**values)
        return {**stated, model.cycle: (stated[model.cycle][0], min(stated[model.cycle][1], model.horizon))}

    cases = [case._replace(cycles=None) for case in model.cases]
    return best_policy(model._replace(bounds=bounds, cases=cases, is_within_horizon=True), parameters)


def results_of(model: Model, found: Peak) -> Numbers:
    forms = found.case.forms(**found.values)
    objective = forms.goals[model.goals[0]]
    if not rounding_error(found.case, model.goals[0], found.values) <= 1e-7 * abs(objective):
        raise ValueError(LOSES_DIGITS)
    wholes = {id(found.values[variable.name]) for variable in found.case.variables if variable.is_whole}
    results = {name: int(value) if id(value) in wholes else float(value) for name, value in forms.results.items()}
    return {"objective": float(objective), **results, "case": found.case.number}
