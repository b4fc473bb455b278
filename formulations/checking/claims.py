"""What each row of a table or a grid changes, and what it claims."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from inspect import Parameter, signature
from typing import Any

import numpy as np

from formulations.api.loading import load
from formulations.checking.figures import Figure, printed
from formulations.errors import InputError
from formulations.instance import glossary, keys, structure, units
from formulations.instance.formula import name
from formulations.instance.schema import Instance
from formulations.papers.registry import statement_of
from formulations.sheets.columns import CLAIM
from formulations.sheets.reading import Sheet
from formulations.studies.rows import COSTS, PROFITS

Formula = str | float | Callable[..., float]


@dataclass
class Claimed:
    """One row. Its figures are by their columns in a study."""

    changes: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)
    # Why it cannot be read.
    problem: str = ""


def claimable(instance: Instance) -> dict[str, str]:
    """The column for each name and symbol that a claim may have. The user's own names hide ours."""
    form, words, goal = structure.split(instance)[0], glossary.Glossary.of(instance), instance.objective or "profit"
    statement, goals = statement_of(form), [*PROFITS, *(COSTS if goal == "cost" else ())]
    entries = {column: statement.notation[key] for column, key in statement.policy_columns.items()}
    entries |= {one: glossary.RESULTS[one] for one in goals if instance.vendor or not one.startswith("vendor")}
    columns = list(entries)
    found = {goal: f"joint_{goal}", f"total_{goal}": f"joint_{goal}", "TP": "joint_profit"}
    found |= {"profit": "joint_profit"} | {one: one for one in columns}
    for column in columns:
        entry = entries[column]
        spellings = (entry.meaning, entry.meaning.lower(), entry.meaning.title(), column.replace("_", " "))
        found |= dict.fromkeys((*_spellings(entry.symbol), *spellings), column)
    computed = [key for key in statement.formulas if key in form.formulas.trees or key not in form.keys]
    amounts = [key for key in computed if key.startswith(("definitions.", *keys.TERM_TABLES))]
    found |= {key: key for key in amounts} | {key.removeprefix("definitions."): key for key in amounts}
    for own in instance.variables or ():
        found |= dict.fromkeys((glossary.own_symbol(own), own, f"variables.{own}"), f"variables.{own}")
    for column in set(found.values()):
        found |= dict.fromkeys(noted_symbols(words, column), column)
    return found


def noted_symbols(words: glossary.Glossary, key: str) -> list[str]:
    symbol = words.notation.get(glossary.notation_key(key), {}).get("symbol")
    return _spellings(symbol) if symbol else []


def _spellings(symbol: str) -> list[str]:
    """θ_0 is also typed θ0, theta_0 and theta0."""
    return [spelling for one in (symbol, glossary.in_ascii(symbol)) for spelling in (one, one.replace("_", ""))]


def headings_of(instance: Instance, parameters: Mapping[str, str]) -> dict[str, str]:
    """The key of each name and symbol that a column may have."""
    words, form = glossary.Glossary.of(instance), structure.split(instance)[0]
    symbols = {key: entry.symbol for key in form.keys if (entry := words.entry(key)) and entry.symbol}
    found = {spelling: key for key, one in symbols.items() for spelling in _spellings(one)}
    found |= {own: CLAIM + column for own, column in claimable(instance).items()}
    found |= {one: key for key in form.keys if key != "buyer.price" for one in noted_symbols(words, key)}
    found |= {
        one: key for key, symbol in symbols.items() if key.startswith("parameters.") for one in _spellings(symbol)
    }
    return found | dict(parameters)


def from_sheet(table: Sheet, instance: Instance, headings: Mapping[str, str], digits: int | None) -> list[Claimed]:
    rows = []
    for cells, formats in zip(table.changes, table.formats, strict=True):
        rows.append(row := Claimed(problem=cells if isinstance(cells, str) else ""))
        for key, cell in () if isinstance(cells, str) else cells.items():
            if not key.startswith(CLAIM):
                row.changes[key] = cell
                continue
            try:
                with units.counted_in(instance.time_unit or "year"):
                    figure = printed(cell, formats.get(key, ""), digits)
                row.figures |= {key.removeprefix(CLAIM): figure} if figure else {}
            except ValueError as error:
                row.problem = f'{key.removeprefix(CLAIM)} = "{str(cell)[:60]}" {error}'
    _add_named_changes(rows, table, instance, headings)
    return rows


def sensitivity_columns(table: Sheet) -> dict[str, tuple[str, list[Any]]]:
    """Those of a table in which each row names the parameter that it changes, with their headings and cells."""
    found = {units.tidy(one.name).strip("%() "): (one.name, cells) for one, cells in table.columns if not one.key}
    found = {own: found[own] for own in ("parameter", "value", "change") if own in found}
    return found if "parameter" in found and len(found) > 1 else {}


def _add_named_changes(rows: list[Claimed], table: Sheet, instance: Instance, headings: Mapping[str, str]) -> None:
    columns, named, data = sensitivity_columns(table), "", instance.to_dict()
    for place, row in enumerate(rows if columns else ()):
        cell = {own: cells[place] for own, (_, cells) in columns.items()}
        # Papers name a parameter only in its first row.
        named = str(cell["parameter"] or named)
        if named in ("", "base"):
            continue
        try:
            key = keys.dotted(keys.path_of(headings.get(named, named).removeprefix(CLAIM)))
            if cell.get("change") is None:
                row.changes |= {} if cell.get("value") is None else {key: cell["value"]}
                continue
            is_bare_percent = "%" in columns["change"][0] and "%" not in str(cell["change"])
            step = units.rate(f"{cell['change']}%" if is_bare_percent else cell["change"])
            row.changes[key] = units.number(keys.read(data, key)) * (1 + step)
        except ValueError as error:
            row.problem = f"the change of {named[:60]} cannot be read: {error}"


def add_formulas(
    rows: list[Claimed], claims: Mapping[str, Formula], instance: Instance, added: Mapping[str, float]
) -> None:
    known = claimable(instance)
    for own, claim in claims.items():
        if own not in known:
            listed = ", ".join(dict.fromkeys(known.values()))
            raise InputError(f"there is no result {str(own)[:60]} to claim; there are {listed}")
        if any(known[own] in row.figures for row in rows):
            raise InputError(f"{known[own]} is claimed twice")
        if not callable(claim):
            # A mistake in the formula is one error, and not one for each row.
            _value(own, claim, instance, added)
        for row in (row for row in rows if not row.problem):
            try:
                extra = {key: units.any_unit(row.changes.get(key, value)) for key, value in added.items()}
                changed = load(instance, {key: value for key, value in row.changes.items() if key not in added})
                if not np.isfinite(value := _value(own, claim, changed, extra)):
                    raise InputError(f"the claim for {own} is not defined here")
                row.figures[known[own]] = Figure(value)
            except ValueError as error:
                if isinstance(error, _Misfit):
                    raise
                row.problem = str(error)


class _Misfit(InputError):
    """A function that cannot be called for any row."""


def _value(own: str, claim: Formula, instance: Instance, added: Mapping[str, float]) -> float:
    form, numbers = structure.split(instance, lean=False)
    numbers |= {f"parameters.{key}": value for key, value in added.items()}
    if callable(claim):
        values = {
            key: value for key in (*numbers, *form.formulas.trees) if (value := form.constant(key, numbers)) is not None
        }
        values |= {
            key.partition(".")[2]: values[key] for key in values if key.startswith(("parameters.", "definitions."))
        }
        arguments = _arguments(own, claim, values)
        try:
            return float(claim(**arguments) if isinstance(arguments, dict) else claim(*arguments))
        except Exception as error:  # The user's code can raise anything.
            raise InputError(f"the claim for {own} fails here: {type(error).__name__}: {error}") from None
    key = f"claims.{own}"
    formulas = form.formulas_with(((key, str(claim)),), tuple(numbers))
    # Where the instance fixes them, these are parameters too.
    fixed = {"p": form.constant("buyer.price", numbers)}
    if instance.has_cycle and len(instance.terms.options) == 1:
        period, discount, listed = (
            form.constant(f"terms.{one}", numbers)
            for one in ("options.0.pay_within", "options.0.discount", "unit_price")
        )
        with contextlib.suppress(TypeError):
            fixed |= {"pay_within": period, "w": listed * (1 - discount)}
    numbers |= {one: value for one, value in fixed.items() if value is not None}
    stray = sorted(one for one in formulas.reaches(name(key)) if one not in numbers and one not in formulas.trees)
    if stray or "integral" in formulas.trees[key].kinds:
        raise InputError(f"the claim for {own} may use parameters only, and {(*stray, 'an integral')[0]} is not one")
    return float(formulas.compute(name(key), lambda leaf: np.float64(numbers[leaf.value])))


class _Values(dict[str, float]):
    def __getattr__(self, key: str) -> float:
        if key not in self:
            raise AttributeError(f"there is no parameter {key}")
        return self[key]


def _arguments(own: str, claim: Callable[..., float], values: dict[str, float]) -> dict[str, float] | list[_Values]:
    """A function takes the parameters that it names, or else all of them as one mapping."""
    wanted = signature(claim).parameters.values()
    if any(one.kind is Parameter.VAR_KEYWORD for one in wanted):
        return {key: value for key, value in values.items() if key.isidentifier()}
    unknown = [one.name for one in wanted if one.name not in values and one.default is Parameter.empty]
    if unknown and len(wanted) > 1:
        raise _Misfit(f"the function that claims {own} takes {unknown[0]}, which is not in [parameters]")
    return [_Values(values)] if unknown else {one.name: values[one.name] for one in wanted if one.name in values}
