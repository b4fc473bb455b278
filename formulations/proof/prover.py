"""The branch and bound that proves an outcome, or replaces it with a better one."""

import itertools
import time
from dataclasses import dataclass, replace

import numpy as np

from formulations import deadline
from formulations.compiler.graph import CALL
from formulations.errors import UnsupportedError
from formulations.proof.boxes import Boxes, assess, split, up_to_the_edge
from formulations.proof.region import ProofRegion, region_around
from formulations.proof.taylor import TAYLOR, Array
from formulations.search import diagnostics
from formulations.search.batch import Batch, Nlps
from formulations.search.grid import dependents_of
from formulations.search.local import SOLVED, Strategy, solve_locally
from formulations.search.parametrised import ParametrisedProblem
from formulations.search.peaks import Point
from formulations.search.remoteness import directions
from formulations.search.solutions import Outcome
from formulations.tolerances import SAME_OPTIMUM, TIE

DEFAULT_TIME_LIMIT = 60.0
MOST_VARIABLES = 12
_AT_ONCE = 3000
# With fewer boxes than this, NumPy's overhead outweighs its work, so they are split several times over.
_FEW = 500
_MOST_SPLITS = 6
_MOST_BOXES = 3_000_000
_FIRST_ROUND_SECONDS = 2.0


@dataclass
class _Progress:
    bound: float
    better: Point | None = None
    stopped_by: str | None = None
    boxes: int = 0


class Prover:
    def __init__(self, gap: float, time_limit: float | None) -> None:
        self._gap, self._seconds = gap, time_limit or DEFAULT_TIME_LIMIT
        self._deadline: float | None = None

    def __call__(self, parametrised: ParametrisedProblem, outcome: Outcome) -> Outcome:
        if outcome.status != "optimal":
            return outcome
        self._deadline = self._deadline or time.monotonic() + self._seconds
        # The search's limit stands still meanwhile. The bounding watches the proof's own.
        with np.errstate(all="ignore"), deadline.within(None):
            return self._proven(parametrised, outcome)

    def _proven(self, parametrised: ParametrisedProblem, outcome: Outcome) -> Outcome:
        found, confined = parametrised.batches(), dict[str, list[float | None]]()
        _refuse_unsupported(parametrised, found)
        if (count := max(len(batch.compiled_nlp.axes) for batch in found)) > MOST_VARIABLES:
            reason = f"There is no proof: it covers at most {MOST_VARIABLES} free variables, and a case has {count}."
            return replace(outcome, warnings=[*outcome.warnings, reason])
        while True:
            best = outcome.solutions[0]
            region = region_around(parametrised, found, best)
            is_confined = parametrised.stage.model.metadata.refinement.is_confined
            if not confined and (
                is_confined or (parametrised.is_trusted(best) and _leaves_trusted_range(found, region))
            ):
                limit = parametrised.trusted_exponent
                parametrised, confined = parametrised.trusted(), {"growth_exponent": [-limit, limit]}
                found = parametrised.batches()
                continue
            progress = self._bound(parametrised.strategy, found, region, best.value)
            if progress.better is None:
                return self._conclude(
                    parametrised, outcome, region._replace(claimed=region.claimed | confined), progress
                )
            # The region belongs around the new optimum, so the proof starts again.
            better = parametrised.solution_at(progress.better)
            label = diagnostics.label(better.case)
            others = [other for other in outcome.solutions if diagnostics.label(other.case) != label]
            judged = parametrised.judge(0, [better, *others])
            if judged.status != "optimal":
                return judged
            note = "The proof found a better policy than the search had; it is the one reported."
            warnings = list(dict.fromkeys([*outcome.warnings, note]))
            outcome = replace(outcome, solutions=judged.solutions, verdict=None, warnings=warnings)

    def _conclude(
        self, parametrised: ParametrisedProblem, outcome: Outcome, region: ProofRegion, progress: _Progress
    ) -> Outcome:
        value = outcome.solutions[0].value
        gap = (progress.bound - value) / max(abs(value), 1e-300)
        # The bound never takes the optimum as given. If it falls below a policy that exists, it proves nothing.
        if gap < -SAME_OPTIMUM:
            return replace(
                outcome,
                warnings=[*outcome.warnings, "The proof's bound contradicts the policy found, so it is not reported."],
            )
        progress.bound, gap = max(progress.bound, value), max(gap, 0.0)
        proven, method = gap <= self._gap, "interval branch and bound"
        proof = parametrised.stage.proof(
            progress.bound, gap, proven=proven, region=region.claimed, method=method, boxes=progress.boxes
        )
        warnings = list(outcome.warnings)
        if not np.isfinite(gap):
            advice = parametrised.stage.model.metadata.statement.how_to_narrow()
            warnings.append(f"The proof reached no finite bound. {advice}")
        return replace(
            outcome,
            warnings=warnings,
            proofs=[proof],
            stopped_by=outcome.stopped_by or (None if proven else progress.stopped_by),
        )

    def _bound(self, strategy: Strategy, found: list[Batch], region: ProofRegion, incumbent: float) -> _Progress:
        progress = _Progress(-np.inf)
        # Without a free variable, a case has one point.
        for batch in (batch for batch in found if not batch.compiled_nlp.axes):
            progress.bound = max(
                progress.bound,
                float(np.nanmax(batch.measure(np.arange(len(batch.low)), batch.low)[0], initial=-np.inf)),
            )
        pools = {batch: _whole_boxes(batch, region) for batch in found if batch.compiled_nlp.axes}
        ranges = {
            batch: (pool.low.min(axis=1, initial=np.inf), pool.high.max(axis=1, initial=-np.inf))
            for batch, pool in pools.items()
        }
        for batch, pool in pools.items():
            pools[batch] = split(batch.compiled_nlp, pool, np.full_like(pool.low, np.nan), _MOST_SPLITS, ranges[batch])
        assert self._deadline is not None
        while (pools := {batch: pool for batch, pool in pools.items() if len(pool.unit)}) and not progress.stopped_by:
            # Every box is bounded once, however little time is left, so that there is a bound to report.
            seconds = max(self._deadline - time.monotonic(), 0 if progress.boxes else _FIRST_ROUND_SECONDS)
            try:
                with deadline.within(seconds):
                    for batch in pools:
                        pools[batch] = self._step(strategy, batch, pools[batch], ranges[batch], incumbent, progress)
                        if progress.better:
                            return progress
                    deadline.check()
            except deadline.OutOfTime:
                progress.stopped_by = f"the proof's time limit of {self._seconds:g} s"
            if sum(len(pool.unit) for pool in pools.values()) > _MOST_BOXES:
                progress.stopped_by = f"the proof's limit of {_MOST_BOXES:,} open boxes"
        progress.bound = max([progress.bound, *(float(pool.bound.max()) for pool in pools.values())])
        return progress

    def _step(
        self,
        strategy: Strategy,
        batch: Batch,
        pool: Boxes,
        whole_range: tuple[Array, Array],
        incumbent: float,
        progress: _Progress,
    ) -> Boxes:
        """Bound the pool's most promising boxes, and return it with those that stay open split."""
        order = np.argsort(-pool.bound, kind="stable")
        boxes, estimate, split_score = assess(batch, pool.take(order[:_AT_ONCE]), dependents_of(batch.compiled_nlp))
        progress.boxes += len(boxes.unit)
        is_open = boxes.bound > incumbent + 0.999 * self._gap * abs(incumbent)
        progress.bound = max(progress.bound, float(boxes.bound[~is_open].max(initial=-np.inf)))
        boxes, estimate, split_score = boxes.take(is_open), estimate[is_open], split_score[:, is_open]
        progress.better = _better_point(strategy, batch, boxes, estimate, incumbent, self._gap)
        times = int(np.clip(np.log2(_FEW / max(len(boxes.unit), 1)), 1, _MOST_SPLITS))
        return Boxes.joined(
            pool.take(order[_AT_ONCE:]), split(batch.compiled_nlp, boxes, split_score, times, whole_range)
        )


def _refuse_unsupported(parametrised: ParametrisedProblem, found: list[Batch]) -> None:
    graph = parametrised.problem.graph
    for reduced in (case.reduced for batch in found for case in batch.numbers.case):
        for output, group in {reduced.goal: [], **reduced.rows}.items():
            for node, _ in graph.schedule((output,)):
                kind, name, _ = graph.nodes[node]
                if kind == CALL and graph.uses[node] and name not in TAYLOR:
                    raise UnsupportedError(
                        f"the proof cannot bound {name}() in {group[0].source.name if group else 'the objective'}"
                    )


def _leaves_trusted_range(found: list[Batch], region: ProofRegion) -> bool:
    """Whether the region reaches where the quadrature means nothing, so that no bound there would either."""
    for batch in (batch for batch in found if batch.compiled_nlp.exponents):
        boxes, nlp = _whole_boxes(batch, region), batch.compiled_nlp
        corners = (
            np.where(np.array(ends)[:, None], boxes.high, boxes.low)
            for ends in itertools.product((0, 1), repeat=len(nlp.axes))
        )
        x = np.stack(list(corners), axis=1)
        exponents = nlp.graph.evaluate(nlp.exponents, batch.numbers.coefficients[boxes.unit].T, x)
        if any((np.abs(exponent) > batch.trusted_exponent).any() for exponent in exponents):
            return True
    return False


def _whole_boxes(batch: Batch, region: ProofRegion) -> Boxes:
    spans = np.array([[region.box[index] for index in free] for free in batch.numbers.free.tolist()])
    ends = batch.numbers.low, batch.numbers.high
    low, high = np.where(batch.compiled_nlp.is_integer, ends, up_to_the_edge(batch.compiled_nlp, *ends))
    low, high = np.maximum(low, spans[..., 0]).T, np.minimum(high, spans[..., 1]).T
    return Boxes(np.arange(low.shape[1]), low, high, np.full(low.shape[1], np.inf)).take((low <= high).all(axis=0))


def _better_point(
    strategy: Strategy, batch: Batch, boxes: Boxes, estimate: Array, incumbent: float, gap: float
) -> Point | None:
    """Search the most promising boxes for a policy that beats the incumbent, and solve locally from it."""
    level = incumbent + 0.1 * gap * abs(incumbent)
    # Only where the Taylor model is tight does its estimate mean much.
    promising = np.flatnonzero((estimate > level) & (boxes.bound - estimate < 0.3 * np.abs(estimate)))
    if not len(promising):
        return None
    chosen = boxes.take(promising[np.argsort(-estimate[promising])[:4]])
    whole, unit = batch.compiled_nlp.is_integer, chosen.unit
    centre = ((chosen.low + chosen.high) / 2).T
    centre = np.where(whole, np.round(centre), centre)
    low, high, start = (batch.to_z(np.where(whole, centre, x), unit) for x in (chosen.low.T, chosen.high.T, centre))
    z, value = _refined(strategy, batch, unit, start, np.maximum(low, batch.low[unit]), high)
    if value.max() <= level:
        return None

    best = int(value.argmax())
    one, point, height = int(unit[best]), z[best], value[best]
    steps = np.vstack([np.zeros(len(whole)), *(size * np.eye(len(whole))[whole] for size in (1, -1, 8, -8, 64, -64))])
    for _ in range(200):
        x = batch.to_x(point, one)
        units = np.full(len(steps), one)
        start = np.clip(
            np.nan_to_num(batch.to_z(np.where(whole, np.round(x) + steps, x), one), nan=-np.inf),
            batch.low[one],
            batch.high[one],
        )
        z, value = _refined(
            strategy,
            batch,
            units,
            start,
            np.where(whole, start, batch.low[one]),
            np.where(whole, start, batch.high[one]),
        )
        if value.max() <= height + TIE * abs(height):
            break
        point, height = z[value.argmax()], value.max()
    is_far = bool(directions(batch, one, point, height).any())
    return Point(
        batch,
        one,
        0,
        batch.numbers.case[one],
        batch.low[one],
        batch.high[one],
        point,
        value=float(height),
        is_far=is_far,
    )


def _refined(
    strategy: Strategy, batch: Batch, unit: Array, start: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Local optima, and their objective where there is one."""
    ends = solve_locally(replace(strategy, in_batches=True), batch, Nlps(unit, np.clip(start, low, high), low, high))
    return ends.z, np.where(ends.state == SOLVED, ends.value, -np.inf)
