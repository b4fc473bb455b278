"""The sections with numbers: notation, the optimum, the evidence for it, and figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from formulations.errors import InputError
from formulations.instance import keys, units
from formulations.instance.formula import Node, name, number
from formulations.model.metadata import Component
from formulations.report import landscapes, policy_figures, study_figures, style
from formulations.report.paper import sensitivity
from formulations.report.paper.model_sections import ModelSections
from formulations.result.screen import ESTIMATED, account, amount
from formulations.rows.solving import candidate_row
from formulations.search.optimality import Evidence, evidence_for
from formulations.single.binding import limit_name
from formulations.statement.parts.user_formulas import amount_of
from formulations.studies.grids import BASE_ROW
from formulations.studies.profiles import Subject
from formulations.studies.running import results_frame
from formulations.tables.layout import Cell, Column, Layout, lay_out
from formulations.theory import labels
from formulations.theory.cases import DerivedCase
from formulations.typesetting.blocks import (
    Block,
    CaptionedTable,
    Heading,
    Paragraph,
    Picture,
    Reference,
    Words,
    names_in,
)
from formulations.verify.components import PyomoValues

_WITH_VALUES = ("Symbol", "Meaning", "Value", "Unit")


def _table(
    key: str, caption: str, heads: Sequence[str], rows: Sequence[Sequence[str | Cell]], numeric: Sequence[str] = ()
) -> list[Block]:
    cells = [[cell if isinstance(cell, Cell) else Cell(cell) for cell in column] for column in zip(*rows, strict=True)]
    columns = [Column(Cell(head), "", column, head in numeric) for head, column in zip(heads, cells, strict=False)]
    return (
        [CaptionedTable(caption, Layout([column for column in columns if set(column.cells) != {Cell()}]), key)]
        if rows
        else []
    )


def _figure(value: float, digits: int = 6) -> str:
    return (f"{value:,.0f}" if 10**digits <= abs(value) < 1e12 else f"{value + 0.0:,.{digits}g}").replace("-", "−")


def _rounded(value: float, digits: int) -> Node:
    return number(float(f"{value:.{digits}g}"))


class ExampleSections:
    def __init__(self, subject: Subject, sections: ModelSections, cases: list[DerivedCase]) -> None:
        """`cases` are the derived ones, by whose numbers the tables go."""
        self._cases = cases
        self._subject, self._result, self._sections = subject, subject.result, sections
        self._notation, self._components = sections.notation, sections.reader.components
        self._statement = subject.model.metadata.statement
        self._structure, self._in_tables = self._statement.structure, list[str]()
        self._goals = [
            self._statement.goal(party)
            for party in ("buyer", "vendor", "joint")[: 3 if self._structure.has_vendor else 1]
        ]
        self._outcome = "equilibrium" if self._structure.is_game else "best policy"

    def _name(self, column: str) -> str:
        """In formulas, of a key or a column of results."""
        known = (self._statement.columns.get(column, column), f"python.{column}")
        quantity = next((key for key in known if key in self._components), column)
        if column in self._sections.reader.added or (
            quantity == column and self._subject.model.find_component(column) is not None
        ):
            quantity = (
                self._sections.reader(self._subject.model.find_component(column)).value
                if quantity not in self._components
                else quantity
            )
        self._in_tables.append(self._notation.same(quantity))
        return quantity

    def _rows(self, names: Sequence[str]) -> list[list[str | Cell]]:
        rows, value_of = list[list[str | Cell]](), PyomoValues()
        for key in names:
            entry, value, time_unit = (
                self._notation.entry(key),
                value_of(self._components[key]),
                self._structure.time_unit,
            )
            is_period = entry.unit == f"{time_unit}s" and time_unit != "day"
            unit = f"{entry.unit} ({units.in_days(value, time_unit)})" if is_period else entry.unit
            rows.append(
                [Cell(symbol=entry.symbol), entry.meaning, _figure(value, 8 if key in self._goals else 6), unit]
            )
        return rows

    def _is_parameter(self, quantity: str) -> bool:
        one, options = self._components.get(quantity), self._subject.instance.terms.options
        is_fixed = (quantity == "p" and one is not None and one.fixed) or (
            quantity == "pay_within" and len(options) == 1 and not isinstance(options[0].pay_within, str)
        )
        return one is not None and (one.is_parameter_type() or is_fixed)

    def notation(self, blocks: list[Block]) -> list[Block]:
        """Of all that the blocks use. A term is defined where its equation stands."""
        time = ["t"] if self._structure.has_cycle else []
        used = dict.fromkeys(map(self._notation.same, (*names_in(blocks), *self._in_tables, *time)))
        order = {key: place for place, key in enumerate(self._components)}
        decided = {self._sections.reader(decision).value for decision in self._sections.decisions()}
        parameters = sorted(filter(self._is_parameter, used), key=order.__getitem__)
        others = [
            key
            for key in used
            if key not in parameters and not key.startswith((*keys.TERM_TABLES, "abbreviations.", "theory."))
        ]
        entries = map(self._notation.entry, sorted(others, key=lambda quantity: quantity not in decided))
        rows: list[list[str | Cell]] = [[Cell(symbol=entry.symbol), entry.meaning, entry.unit] for entry in entries]
        given = _table("parameters", "Parameters.", _WITH_VALUES, self._rows(parameters), ["Value"])
        first: Words = (
            [Reference("parameters"), " lists the parameters, with their values in the example. "] if given else []
        )
        return [
            Heading("Notation"),
            Paragraph(*first, Reference("quantities"), " lists the decisions and the other quantities."),
            *given,
            *_table(
                "quantities",
                "Decisions, and the quantities that follow from them.",
                ("Symbol", "Meaning", "Unit"),
                rows,
            ),
        ]

    def _case_of(self, row: Mapping[str, Any]) -> str:
        """The number of the case that holds a row of results."""
        columns = self._statement.columns
        found = {key: row.get(column, row.get(key)) for column, key in columns.items()}
        if row.get("parameter", BASE_ROW) != BASE_ROW:
            found |= {amount_of(row["parameter"]): row["value"]}
            found |= {
                key: row["value"]
                for key, decision in self._statement.decisions.items()
                if decision.fixed_by == row["parameter"]
            }
        policy = {key: float(value) for key, value in found.items() if pd.notna(value)}
        return (
            labels.number_of(self._cases, row["case"], policy, self._notation) if isinstance(row["case"], str) else ""
        )

    def _with_case_numbers(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A column "Case" takes the place of the words, where the cases have been derived."""
        if not self._cases:
            return frame
        numbers = [self._case_of(row) for row in frame.to_dict("records")]
        return frame.drop(columns="case").assign(**({"Case": numbers} if len(set(numbers)) > 1 else {}))

    def _laid_out(self, frame: pd.DataFrame) -> Layout:
        frame = frame.dropna(axis=1, how="all").assign(
            **{
                column: frame[column].fillna("").map(words)
                for column, words in (("case", self._notation.case_in_words), ("message", self._notation.without_keys))
                if column in frame
            }
        )
        frame.attrs["glossary"] = self._notation.glossary()._asdict()
        named = [
            column
            for column in frame
            if column in (*self._statement.columns, *self._goals)
            or column.removeprefix("variables.") in self._result.variables
        ]
        named += [column for column in frame.get("parameter", ()) if column != BASE_ROW]
        return lay_out(frame, {column: self._notation.symbol(self._name(column)) for column in named})

    def _results(self, frame: pd.DataFrame) -> list[str]:
        """The columns that say something, least first. What never changes is stated once, in the optimum."""
        columns, free = self._statement.policy_columns, self._statement.free
        prices = [column for column in ("pay_within", "unit_price", "price") if column in columns]
        follows = {column for column in prices if self._sections.shown(name(columns[column])) == name(columns[column])}
        moving = [
            column
            for column in prices
            if frame[column].nunique() > 1 and column in follows and not self._is_parameter(columns[column])
        ]
        is_shared = self._statement.served_by() == "joint"
        of_variables = [column for column in frame if column.removeprefix("variables.") in self._result.variables]
        others = [column for column in columns if column in frame and column not in prices][::-1]
        decisions = [column for column in others if columns[column] in free]
        derived = [column for column in others if column not in decisions]
        spare, goals = (self._goals[:-1], self._goals[-1:]) if is_shared else (self._goals[2:], self._goals[:2])
        return [*spare, *moving[:-1], *derived, *of_variables[::-1], *moving[-1:], *decisions, *goals]

    def optimum(self) -> list[Block]:
        result, sections, notation = self._result, self._sections, self._notation
        decided = [sections.reader(decision).value for decision in sections.decisions() if decision.value is not None]
        decided = [
            key
            for key in dict.fromkeys([*decided, *self._statement.columns.values(), *self._goals])
            if not self._is_parameter(key)
            and (key not in self._statement.offers or sections.shown(name(key)) == name(key))
        ]
        self._in_tables += decided
        accounts = [
            [party.capitalize() if place == 0 else "", words, amount(value).replace("-", "−")]
            for party in result.terms
            for place, (words, value) in enumerate(account(result.to_dict(), party))
        ]
        assert result.best is not None
        cases = results_frame(
            [candidate_row(candidate) for candidate in (result.best, *result.other_cases)], self._subject.instance
        )
        cases = self._with_case_numbers(cases)
        cases = cases[
            [
                column
                for column in ("Case", *cases)
                if column in cases and column in (*self._results(cases), "case", "Case")
            ]
        ]
        cases = cases.loc[:, ~cases.columns.duplicated()]
        best = "buyer's best reply" if self._structure.is_game else "best policy"
        binding = (
            f" These limits bind: {', '.join(map(notation.limit_in_words, result.binding))}." if result.binding else ""
        )
        case = f" It lies in the case: {notation.case_in_words(result.case)}." if result.case else ""
        if len(self._cases) > 1:
            case = f" It lies in case {self._cases[0].number}: {self._cases[0].label}."
        per = f" per {self._structure.time_unit}" if self._structure.has_cycle else ""
        by_case = (
            [CaptionedTable(f"The {best} in each case that has one.", self._laid_out(cases), "cases")]
            if len(cases) > 1
            else []
        )
        compared: Words = [" ", Reference("cases"), " compares the cases."] if by_case else []
        lead: Words = [Reference("policy"), f" has the {self._outcome}, and ", Reference("accounts"), " the accounts."]
        return [
            Heading("Numerical example"),
            Paragraph(*lead, f" {result.message}{case}{binding}", *compared),
            *(Paragraph(f"Warning: {notation.without_keys(warning)}") for warning in dict.fromkeys(result.warnings)),
            *_table("policy", f"The {self._outcome}.", _WITH_VALUES, self._rows(decided), ["Value"]),
            *_table("accounts", f"Accounts{per}.", ("Party", "Term", "Amount"), accounts, ["Amount"]),
            *by_case,
        ]

    def _limit(self, source: Component, is_upper: bool) -> str:
        known_as = limit_name(self._subject.model, source, is_upper) or ""
        words = self._notation.limit_in_words(known_as)
        return words if known_as.startswith("constraints.") else words[:1].upper() + words[1:]

    def evidence(self) -> list[Block]:
        result, found = self._result, evidence_for(self._subject.solution.first)
        stage = self._subject.solution.first.stage
        assert stage is not None
        objective = self._structure.objective
        whose = (
            "the" if not self._structure.has_vendor else "the joint" if stage.name == "joint" else f"the {stage.name}'s"
        )
        goal, sign = f"{whose} {objective}" if stage.is_profit else "the objective", stage.sign
        limits = [
            [self._limit(*limit), _figure(sign * value, 5)]
            for limit, value in zip(found.limits, found.multipliers, strict=True)
            if limit_name(self._subject.model, *limit)
        ]
        held = "the case, the vendor's decisions" if self._structure.is_game else "the case"
        caption = "The multipliers: the change in the objective per unit rise of each binding limit."
        priced: Words = (
            [" ", Reference("multipliers"), " has the multipliers of the limits that bind."] if limits else []
        )
        blocks: list[Block] = [
            Heading("Evidence of optimality", 2),
            Paragraph(f"Hold {held} and the whole numbers, and consider {goal}. {_curvature(found, sign)}", *priced),
            *_table("multipliers", caption, ("Limit", "Multiplier"), limits, ["Multiplier"]),
        ]
        if result.integration_error is not None:
            blocks.append(
                Paragraph(
                    f"An adaptive integration of the differential equations gives the same {objective}, to a relative ",
                    _rounded(result.integration_error, 1),
                    ".",
                )
            )
        stages = (result.proof or {}).get("stages", ())
        if not stages:
            return [*blocks, Paragraph("These conditions are local. No proof of global optimality was asked for.")]
        bounds = (Paragraph(*self._bound(stage)) for stage in stages)
        return [
            *blocks,
            Paragraph("A branch and bound over every case, with an allowance for rounding, gives these bounds."),
            *bounds,
        ]

    def _bound(self, stage: dict[str, Any]) -> list[str | Node]:
        side, goal = "upper_bound" if "upper_bound" in stage else "lower_bound", stage["objective"]
        goal = self._goals[0] if not self._structure.has_vendor and goal.startswith("joint_") else goal
        parts: list[str | Node] = [name(goal) if goal in self._goals else "The objective"]
        if stage[side] is None:
            parts.append(" has no finite bound")
        else:
            parts.append(f" is at {'most' if side == 'upper_bound' else 'least'} {amount(stage[side])}")
        ranges = [self._range(decision, *ends) for decision, ends in stage["region"].items()]
        for place, words in enumerate(filter(None, ranges)):
            parts += [", " if place else " for ", *words]
        parts.append(".")
        if stage[side] is not None:
            parts += [" The relative gap is ", _rounded(stage["gap"], 2), "."]
        parts.append(" So the optimum is proven." if stage["proven"] else " The optimum is not proven.")
        if stage.get("integration") == "estimated":
            parts.append(f" {ESTIMATED.format(stage.get('integration_samples'))}")
        return parts

    def _range(self, decision: str, low: float | None, high: float | None) -> list[str | Node]:
        """Of a decision in a proof. A date that is searched as a share of its whole span needs no mention."""
        stated = self._statement.decisions.get(decision)
        if stated is not None and stated.scale.is_share:
            return []
        key = self._name(decision.removeprefix("variables."))
        symbol = name(key) if key in self._components else decision
        if low is None:
            return ["any ", symbol] if high is None else [symbol, f" up to {high:.4g}"]
        return [symbol, f" from {low:.4g} upwards" if high is None else f" from {low:.4g} to {high:.4g}"]

    def sensitivity(self, frame: pd.DataFrame) -> list[Block]:
        return sensitivity.section(
            self._with_case_numbers(frame), self._results(frame), self._result.warnings, self._laid_out
        )

    def figures(self, changes: pd.DataFrame, is_chosen: bool) -> dict[str, list[Block]]:
        """Each by its key, after a sentence that refers to it."""
        subject = replace(self._subject, case_in_words=self._notation.case_in_words)
        goal = self._structure.objective.capitalize()
        drawings: dict[str, tuple[str, Callable[[Any], None]]] = {
            "stock": (
                f"Stock over one cycle of the {self._outcome}.",
                lambda figure: policy_figures.stock(figure, subject),
            ),
            "profit": (f"{goal} around the {self._outcome}.", lambda figure: landscapes.contour(figure, subject)),
        }
        if not self._structure.has_cycle:
            del drawings["stock"]
        if "shipments" in self._statement.columns:
            drawings["shipments"] = (
                f"{goal} for each number of shipments.",
                lambda figure: policy_figures.shipments(figure, subject),
            )
        if len(changes) > 1:
            drawings["tornado"] = (
                "The parameters that matter most.",
                lambda figure: study_figures.tornado(figure, changes, is_chosen),
            )
        blocks: dict[str, list[Block]] = {}
        for figure_name, (caption, draw) in drawings.items():
            try:
                with style.new_figure(self._notation.glossary()) as figure:
                    draw(figure)
                shows = f" shows {'' if caption.startswith('The') else 'the '}{caption[0].lower()}{caption[1:]}"
                blocks[figure_name] = [Paragraph(Reference(figure_name), shows), Picture(figure_name, caption, figure)]
            except InputError as error:
                blocks[figure_name] = [
                    Paragraph(f"{caption[:-1]} is not shown: {self._notation.without_keys(str(error))}")
                ]
        return blocks


def _curvature(found: Evidence, sign: float) -> str:
    if not found.eigenvalues:
        return "The binding limits leave no free direction, so there is no curvature to check."
    where = " along the limits that bind" if found.limits else ""
    kind, side = ("maximum", "negative") if sign > 0 else ("minimum", "positive")
    if not found.is_strict:
        return f"Its first and second derivatives{where} alone do not show a strict local {kind}."
    return f"Its gradient{where} is 0 and its Hessian there is {side} definite, so the policy is a strict local {kind}."
