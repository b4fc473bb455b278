"""Randomness that changes the cycle itself. Outcomes of the laws, with the weights of a Gauss rule, become scenarios.

Also `expected` and `probability` over scenarios, which are sums over those members.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from formulations.errors import InputError, UnsupportedError
from formulations.instance import keys, laws, parser, reading, structure
from formulations.instance.expectations import RANDOM, Expectations, NeedsOutcomes
from formulations.instance.formula import Node, name, number
from formulations.members.reading import dotted, time_unit_of
from formulations.members.shared import typed
from formulations.model import quadrature
from formulations.tolerances import OPEN_MARGIN
from formulations.verify.expectations import law_of

# Each part of a law's range has a Gauss rule with so many outcomes.
_PER_PART, FIRST_PARTS, MOST_OUTCOMES = 3, 3, 1500
_FINE_STEPS, _LEAST_CHANCE = 600, 1e-13
_MEANS = (parser.EXPECTED, parser.PROBABILITY)


def _formulas(data: Mapping[str, Any]) -> Iterator[tuple[str, Node]]:
    """Every formula of the instance, as it was written."""
    tables = {
        key: inner for key, inner in data.items() if key not in (*keys.MEMBER_KEYS, "random", "notation", "title")
    }
    options = keys.read(data, "terms.options")
    listed = (
        (pair for at, option in enumerate(options) for pair in dotted(option, f"terms.options.{at}."))
        if isinstance(options, list)
        else ()
    )
    for key, text in (*dotted(tables), *listed):
        if isinstance(text, str) and (key.startswith("constraints.") or keys.quantity_of(key)):
            try:
                yield key, parser.parse(text, key.startswith("constraints."), time_unit_of(data)).tree
            except parser.FormulaError:
                continue


def _has_a_formula(amount: Node, random: Mapping[str, str]) -> bool:
    """Whether its mean can be taken without a model for each outcome. Only the kinds of the laws matter for that."""
    standards = {}
    for quantity, text in random.items():
        law, arguments = laws.read(RANDOM + quantity, text)
        standards[RANDOM + quantity] = laws.standard(law, *map(name, arguments))
    mean_of = Expectations(standards, is_constant=lambda formula: not formula.names)
    try:
        mean_of(amount.substituted({name(given): name(RANDOM + given) for given in random}), "")
    except NeedsOutcomes:
        return False
    return True


def with_means_as_sums(data: dict[str, Any], outcomes: Mapping[str, str]) -> dict[str, Any]:
    """`outcomes` has the name that takes the place of each random quantity which the scenarios give."""
    steady = {*data.get("random", ()), *data.get("parameters", ()), *data.get("variables", ())} - {
        *data.get("recourse", ())
    }
    steady -= {key.partition(".")[2] for row in data["scenarios"] for key in row}
    own_names = {taken_name for table in ("parameters", "definitions", "stocks") for taken_name in data.get(table, ())}
    renamed, changes = (
        {name(outcome): name(other) for outcome, other in outcomes.items()},
        dict[str, Any](),
    )

    def converted(node: Node, means: list[Node]) -> Node:
        if node.kind != "at" or node.value not in _MEANS or node.value in own_names:
            return renamed.get(node) or Node(node.kind, *(converted(arg, means) for arg in node.args), value=node.value)
        used = node.args[0].names
        if used <= steady and (used.isdisjoint(outcomes) or _has_a_formula(node.args[0], data["random"])):
            # It is the same in every scenario, and the member works it out exactly.
            return Node("at", *node.args, value=parser.EXPECTED)
        means.append(Node("sum", node.args[0].substituted(renamed)))
        mean_name = f"mean_{len(changes) + 1}_"
        changes[f"shared.definitions.{mean_name}"] = typed(means[-1])
        return name(mean_name)

    for key, tree in _formulas(data):
        means: list[Node] = []
        found = converted(tree, means)
        is_of_the_means = (
            key.startswith("constraints.")
            and means
            and all(quantity.startswith("mean_") or quantity in steady for quantity in found.names)
        )
        if is_of_the_means and found.names.isdisjoint({*data.get("variables", ()), *data.get("random", ())}):
            changes |= {key: None, f"shared.{key}": typed(found)}
        elif found != tree:
            changes[key] = typed(found)
    return keys.changed(data, changes)


def _rule(law: Any, parts: int) -> tuple[np.ndarray, np.ndarray]:
    if hasattr(law, "pmf"):
        values = np.arange(law.ppf(_LEAST_CHANCE), law.isf(_LEAST_CHANCE) + 1)
        return values, law.pmf(values)
    steps = np.linspace(-3, 3, _FINE_STEPS)
    below, above = (1 / (1 + np.exp(side * np.pi * np.sinh(steps))) for side in (-1, 1))
    chances, rules = np.cosh(steps) * below * above, []
    for part in range(parts):
        lower, upper = (part + below) / parts, (parts - 1 - part + above) / parts
        values = np.where(lower < upper, law.ppf(lower), law.isf(upper))
        rules.append(quadrature.of_outcomes(values, chances / chances.sum() / parts, _PER_PART))
    # A limit must hold at the ends of a bounded law too, though they have no weight to speak of.
    # They are taken from just inside, since a yield of exactly 0 would leave no cycle.
    low, high = law.support()
    ends = low + (high - low) * np.array([OPEN_MARGIN, 1 - OPEN_MARGIN]) if np.isfinite(high - low) else np.zeros(0)
    rules.append((ends, np.full(len(ends), _LEAST_CHANCE)))
    return np.concatenate([values for values, _ in rules]), np.concatenate([weights for _, weights in rules])


class Outcomes:
    """For an instance's data with [random] and no members."""

    def __init__(self, data: dict[str, Any]) -> None:
        self._data, self.quantities = data, list(data["random"]) if data.get("recourse") else []
        plain = {key: inner for key, inner in data.items() if key != "recourse"}
        while True:
            # As variables, the quantities that were found so far show what else is random.
            given: dict[str, Any] = {f"random.{quantity}": None for quantity in self.quantities}
            given |= {f"variables.{quantity}": {} for quantity in self.quantities}
            arguments = {
                f"definitions.{quantity}_{key.rpartition('.')[2]}_": text
                for quantity in self.quantities
                for key, text in laws.read(f"random.{quantity}", data["random"][quantity])[1].items()
            }
            try:
                self._form, self._numbers = structure.split(reading.validate(keys.changed(plain, given | arguments)))
                more = self._form.formulas.cycle_varies_with
            except NeedsOutcomes as error:
                more = (error.quantity,)
            if not more:
                break
            self.quantities += [quantity.removeprefix("random.") for quantity in more]
        self._refuse_limits_without_bound()

    def _refuse_limits_without_bound(self) -> None:
        for key, tree in ((key, tree) for key, tree in _formulas(self._data) if key.startswith("constraints.")):
            outside = tree.mapped(lambda node: number(0) if node.kind == "at" and node.value in _MEANS else node)
            for quantity in outside.names & {*self.quantities}:
                if laws.read(f"random.{quantity}", self._data["random"][quantity])[0] not in (
                    "uniform",
                    "triangular",
                    "beta",
                ) and not self._data.get("recourse"):
                    raise UnsupportedError(
                        f"{key} would have to hold for every outcome of random.{quantity}, "
                        "whose law has no bound; put it "
                        f"inside expected() or probability()"
                    )

    def _standard(self, quantity: str) -> tuple[str, Any]:
        """The quantity as a formula in its standard outcome, and the law of that outcome."""
        key = f"random.{quantity}"
        law, texts = laws.read(key, self._data["random"][quantity])
        arguments = laws.LAWS[law].arguments
        values = {
            argument: self._form.constant(f"definitions.{quantity}_{argument}_", self._numbers)
            for argument in arguments
        }
        if complaint := laws.complaint(law, values):
            raise InputError(f'{key} = "{self._data["random"][quantity][:60]}": {complaint}')
        given = dict(zip(arguments, texts.values(), strict=True))
        standard = laws.standard(law, *(name(f"({given[argument]})") for argument in arguments))
        # Whatever the location and the scale, SciPy's shapes are those of the standard outcome.
        stand_ins = (
            {
                argument: at + factor * (at + 1.0) if value is None else value
                for at, (argument, value) in enumerate(values.items())
            }
            for factor in (1, 2)
        )
        shapes, others = (laws.LAWS[law].for_scipy(*stand_in.values())[0] for stand_in in stand_ins)
        if shapes != others:
            raise UnsupportedError(
                f"{key}: a mean over it has no formula here, so the model must be solved for each outcome; "
                "then only the law's location and scale may depend on decisions"
            )
        family = law_of(
            law, *(value if value is not None else at + 1.0 for at, value in enumerate(values.values()))
        ).dist
        return typed(standard.location + standard.scale * name(f"outcome_{quantity}_")), family(*shapes)

    def as_scenarios(self, parts: int) -> dict[str, Any]:
        standards = {quantity: self._standard(quantity) for quantity in self.quantities}
        rules = [list(zip(*_rule(law, parts), strict=True)) for _, law in standards.values()]
        if math.prod(map(len, rules)) > MOST_OUTCOMES:
            raise TooManyOutcomes(
                f"{', '.join(self.quantities)} would need over the limit of {MOST_OUTCOMES:,} outcomes"
            )
        rows = [
            {
                "name": ", ".join(
                    f"{quantity} at its {law.cdf(value):.2%} point"
                    for (quantity, (_, law)), (value, _) in zip(standards.items(), outcome, strict=True)
                ),
                "weight": math.prod(float(chance) for _, chance in outcome),
                **{
                    f"parameters.outcome_{quantity}_": float(value)
                    for quantity, (value, _) in zip(standards, outcome, strict=True)
                },
            }
            for outcome in itertools.product(*rules)
        ]
        changes = {
            key: value
            for quantity, (formula, _) in standards.items()
            for key, value in ((f"definitions.{quantity}_", formula), (f"parameters.outcome_{quantity}_", 1.0))
        }
        return with_means_as_sums(
            keys.changed(self._data, changes) | {"scenarios": rows},
            {quantity: f"{quantity}_" for quantity in standards},
        )


class TooManyOutcomes(UnsupportedError):
    pass
