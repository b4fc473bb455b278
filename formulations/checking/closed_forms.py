"""Claims that are formulas or functions, in the parameters and in the other decisions."""

from collections.abc import Callable, Container, Mapping
from inspect import Parameter, signature

import numpy as np

from formulations.api.loading import load
from formulations.checking.claims import Claimed
from formulations.checking.figures import Figure
from formulations.checking.holding import study_column
from formulations.checking.results import claimable, one_member, value_in
from formulations.errors import InputError
from formulations.instance import keys, structure, units
from formulations.instance.formula import name, short_name
from formulations.instance.schema import Composite, Instance
from formulations.papers.registry import statement_of
from formulations.rows.solving import Row

Formula = str | float | Callable[..., float]


class _Misfit(InputError):
    """A function that cannot be called for any row."""


class ClosedForms:
    """A mistake in a formula is one error here, before anything is solved, and not one for each row."""

    def __init__(self, claims: Mapping[str, Formula], instance: Instance, added: Mapping[str, float]) -> None:
        self._claims, self._instance, self._added, known = claims, instance, added, claimable(instance)
        for key in (key for key in claims if key not in known):
            raise InputError(
                f"there is no result {str(key)[:60]} to claim; there are {', '.join(dict.fromkeys(known.values()))}"
            )
        self.columns = {key: known[key] for key in claims}
        for key in (key for key, claim in claims.items() if not callable(claim)):
            self._value(key, instance, added, None)

    def add(self, row: Claimed, best: Row, columns: Container[str]) -> None:
        """Those for these columns. A decision in a formula has its value in `best`."""
        for key in (key for key, column in self.columns.items() if column in columns and not row.problem):
            try:
                extra = {key: units.any_unit(row.changes.get(key, value)) for key, value in self._added.items()}
                changed = load(
                    self._instance, {key: change for key, change in row.changes.items() if key not in self._added}
                )
                if not np.isfinite(value := self._value(key, changed, extra, best)):
                    raise InputError(f"the claim for {key} is not defined here")
                row.figures[self.columns[key]] = Figure(value)
            except _Misfit:
                raise
            except ValueError as error:
                row.problem = str(error)

    def _value(self, claimed: str, instance: Instance, added: Mapping[str, float], best: Row | None) -> float:
        claim, (form, numbers) = self._claims[claimed], structure.split(one_member(instance), lean=False)
        numbers |= {f"parameters.{key}": value for key, value in added.items()}
        statement = statement_of(form)
        if isinstance(instance, Composite):
            # A number that differs among the members is no parameter of the whole.
            rows = instance.to_dict().get(instance.kind, ()) if instance.kind in keys.ROW_TABLES else ()
            numbers |= {key: np.nan for row in rows for key in row if key in numbers}
        columns = {key: study_column(statement, key) for key in statement.columns.values()}
        found = {
            key: value_in(best or {}, column) for key, column in columns.items() if column != self.columns[claimed]
        }
        decided = {key: np.nan if value is None else value for key, value in found.items()}
        # Where the instance fixes them, these are known without an optimum.
        if instance.has_cycle and (price := form.constant("buyer.price", numbers)) is not None:
            decided["p"] = price
        if instance.has_cycle and len(instance.terms.options) == 1 and instance.decision != "negotiated":
            period, discount, listed = (
                form.constant(f"terms.{ending}", numbers)
                for ending in ("options.0.pay_within", "options.0.discount", "unit_price")
            )
            decided |= {} if period is None else {"pay_within": period}
            decided |= {} if discount is None or listed is None else {"w": listed * (1 - discount)}
        if callable(claim):
            given = {
                key: value
                for key in (*numbers, *form.formulas.trees)
                if (value := form.constant(key, numbers)) is not None
            }
            given |= {short_name(key): value for key, value in (given | decided).items()}
            return _called(claimed, claim, given)
        key = f"claims.{claimed}"
        formulas, known = form.formulas_with(((key, str(claim)),), tuple(numbers)), numbers | decided
        stray = sorted(used for used in formulas.reaches(name(key)) if used not in known and used not in formulas.trees)
        if stray or any(
            "integral" in formulas.trees[used].kinds
            for used in (key, *formulas.reaches(name(key)))
            if used in formulas.trees
        ):
            what = short_name((*stray, "an integral")[0])
            raise InputError(
                f"the claim for {claimed} may use parameters and other decisions only, and {what} is not one"
            )
        return float(formulas.compute(name(key), lambda leaf: np.float64(known[leaf.value])))


class _Values(dict[str, float]):
    def __getattr__(self, key: str) -> float:
        if key not in self:
            raise AttributeError(f"there is no parameter {key}")
        return self[key]


def _called(claimed: str, claim: Callable[..., float], values: dict[str, float]) -> float:
    """A function takes the parameters that it names, or else all of them as one mapping."""
    wanted = signature(claim).parameters.values()
    takes_all = any(parameter.kind is Parameter.VAR_KEYWORD for parameter in wanted)
    unknown = [
        parameter.name
        for parameter in wanted
        if parameter.name not in values and parameter.default is Parameter.empty and not takes_all
    ]
    if unknown and len(wanted) > 1:
        raise _Misfit(f"the function that claims {claimed} takes {unknown[0]}, which is not in [parameters]")
    names = (
        [key for key in values if key.isidentifier()]
        if takes_all
        else [parameter.name for parameter in wanted if parameter.name in values]
    )
    try:
        return float(claim(_Values(values)) if unknown else claim(**{key: values[key] for key in names}))
    except Exception as error:  # The user's code can raise anything.
        raise InputError(f"the claim for {claimed} fails here: {type(error).__name__}: {error}") from None
