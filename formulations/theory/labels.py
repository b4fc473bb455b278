"""One number and a label of its own for each case."""

import math
import string
from collections.abc import Mapping

from formulations.instance.formula import name
from formulations.symbolic.cases import ShortForms
from formulations.theory.cases import DerivedCase, as_text
from formulations.tolerances import ON_A_LIMIT
from formulations.typesetting.notation import ReportNotation

_IN_PRINT = {"<=": "≤", ">=": "≥", "*": "·", " - ": " − "}


def _form_of(case: ShortForms) -> tuple[object, ...]:
    """It is the same for cases that differ only in the payment option."""
    offers = {case.symbols.by_name.get(key) for key in case.statement.offers}
    opened = (case.opened(term, *case.variables) for term in case.terms.values())
    return (
        *opened,
        frozenset(case.own_conditions),
        frozenset(pair for pair in case.definitions.items() if pair[0] not in offers),
    )


def words_of(case: ShortForms, notation: ReportNotation, with_offer: bool = True) -> list[str]:
    def value(key: str) -> float | None:
        return (
            case.statement.structure.constant(key, case.symbols.numbers) if case.statement.structure.has(key) else 0.0
        )

    chosen = (alternative for alternative in case.chosen if with_offer or alternative is not case.offer)
    return [
        notation.case_in_words(alternative.words if isinstance(alternative.words, str) else alternative.words(value))
        for alternative in chosen
    ]


def _branches(case: ShortForms) -> list[str]:
    texts = [as_text(condition) for condition in case.conditions if condition in case.forms.branches]
    for typed, printed in _IN_PRINT.items():
        texts = [text.replace(typed, printed) for text in texts]
    return texts


def number_and_label(cases: list[DerivedCase], earlier: list[DerivedCase], notation: ReportNotation) -> None:
    families = {_form_of(case.short): case.family for case in earlier}
    for case in cases:
        short = case.short
        case.family = families.setdefault(_form_of(short), len(families) + 1)
        options = next(
            (
                choice.alternatives
                for choice in short.statement.choices
                if any(alternative is short.offer for alternative in choice.alternatives)
            ),
            (),
        )
        place = next((place for place, alternative in enumerate(options) if alternative is short.offer), 0)
        letter = string.ascii_lowercase[place] if place < len(string.ascii_lowercase) else f".{place}"
        case.number = f"{case.family}{letter}" if len(options) > 1 else str(case.family)
        case.label = "; ".join([*words_of(short, notation), *_branches(short)]) or "all policies"


def number_of(cases: list[DerivedCase], words: str, policy: Mapping[str, float], notation: ReportNotation) -> str:
    """Of the case that holds a result, from its `case`, and its decisions and changed parameters by their keys."""
    said = set(notation.case_in_words(words).split("; "))
    for case in (case for case in cases if said >= set(words_of(case.short, notation, with_offer=False))):
        short = case.short
        # A payment option's words change with its numbers, so it is known by its price and its period.
        given = {**short.policy, **short.symbols.numbers, **policy}
        values = short.at({key: value for key, value in given.items() if key not in short.statement.offers})
        offered = (key for key in short.statement.offers if key in policy)
        is_offered = all(
            math.isclose(values(short.forms(name(key))), policy[key], rel_tol=ON_A_LIMIT) for key in offered
        )
        if is_offered and short.admits(values, -ON_A_LIMIT, short.conditions):
            return case.number
    return ""
