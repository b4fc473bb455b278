"""The figure and the pages of a model with members."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from formulations.instance import keys
from formulations.instance.formula import name, total
from formulations.instance.glossary import Glossary
from formulations.instance.schema import Composite
from formulations.members.reading import dotted
from formulations.members.representative import Planned
from formulations.report import style
from formulations.result import Result
from formulations.result.screen import account, amount, proof_in_words
from formulations.single.solving import solve_fully
from formulations.studies import member_tables
from formulations.studies.profiles import Subject, stock_path
from formulations.tables.layout import Cell, Column, Layout, lay_out
from formulations.typesetting.blocks import Block, CaptionedTable, Heading, Paragraph, Picture, Reference, Words

_MOST_SHOWN = 40


def stock_over_the_horizon(figure: Figure, planned: Planned) -> None:
    axes, per_day, has_backlog = figure.subplots(), style.scale_of("cycle_time"), False
    for place, member in enumerate(planned.result.members):
        subject = Subject.solved(solve_fully(planned.member(place)), None, "draw")
        cycle, policy = subject.statement.cycle, subject.result.policy
        times, on_hand = stock_path(subject, cycle.stock)
        waiting = stock_path(subject, total(map(name, cycle.waiting)))[1] if cycle.waiting else 0 * times
        stock_out = policy.cycle_time if policy.stock_out_time is None else policy.stock_out_time
        # A cycle begins with its shortage.
        is_short = np.arange(len(times)) > np.searchsorted(times, stock_out * (1 - 1e-12))
        dates = (member.start or 0) + times - stock_out + np.where(is_short, 0, policy.cycle_time)
        label = "Stock on hand" if not place else None
        axes.fill_between(
            dates[~is_short] * per_day, on_hand[~is_short], color=style.COLOURS[0], alpha=0.75, linewidth=0, label=label
        )
        for part in (is_short, ~is_short) if waiting.any() else ():
            label, has_backlog = None if has_backlog else "Backlog", True
            axes.fill_between(
                dates[part] * per_day, -waiting[part], color=style.COLOURS[3], alpha=0.75, linewidth=0, label=label
            )
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set(xlabel="Time since the horizon began (days)", ylabel="Stock (items)")
    axes.margins(x=0.01)
    axes.yaxis.set_major_formatter(style.amounts())
    style.legend_below(figure)


def _texts(key: str, caption: str, heads: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> CaptionedTable:
    columns = zip(heads, zip(*rows, strict=True), strict=True)
    return CaptionedTable(
        caption,
        Layout([Column(Cell(head), "", list(map(Cell, cells)), head == "Amount") for head, cells in columns]),
        key,
    )


def what_is_shared(instance: Composite, planned: Planned) -> list[Block]:
    data, count = instance.to_dict(), len(planned.result.members)
    shared = [
        (key.replace(".", " "), ", ".join(value) if isinstance(value, list) else str(value))
        for key, value in dotted(data.get("shared", {}))
    ]
    laws = "; ".join(f"{quantity}, with the law {law}" for quantity, law in data.get("random", {}).items())
    said = {
        "for_each": f"There are {count:,} members, and the objective is their total.",
        "scenarios": f"There are {count:,} scenarios, and the objective is its long-run mean over them.",
        "random": f"These quantities are random: {laws}. The objective is its long-run mean over their outcomes.",
        "horizon": f"The cycles fill a horizon of length {keys.read(data, 'horizon.length')}, and the objective is "
        f"their total. Their number is a decision.",
    }
    listed: Words = [" ", Reference("shared"), " has what they share."] if shared else []
    blocks: list[Block] = [
        Heading("Randomness" if instance.kind == "random" else "The members"),
        Paragraph(said[instance.kind], *listed),
    ]
    blocks += [_texts("shared", "What the members share.", ("What", "Formula"), shared)] if shared else []
    return [
        *blocks,
        Paragraph("The sections that follow state the model. " + planned.in_words(planned.typical)),
    ]


def _members(instance: Composite, result: Result) -> list[Block]:
    frame = member_tables.frame_of(instance, result).drop(columns="case").dropna(axis=1, how="all")
    constant = [
        column for column in ("pay_within", "unit_price", "price") if column in frame and frame[column].nunique() == 1
    ]
    spare = [column for column in frame if column.startswith(("buyer_", "vendor_"))]
    shown = frame.drop(columns=[*constant, *spare]).head(_MOST_SHOWN)
    some = f", for the first {_MOST_SHOWN} of {len(frame):,} members" if len(frame) > _MOST_SHOWN else ""
    return [
        Paragraph(Reference("plan"), " has each one's policy."),
        CaptionedTable(f"The plan{some}.", lay_out(shown), "plan"),
    ]


def plan(instance: Composite, planned: Planned) -> list[Block]:
    result = planned.result
    accounts = [
        (party.capitalize(), words, amount(value).replace("-", "−"))
        for party in result.terms
        for words, value in account(result.to_dict(), party)
    ]
    decided = {**{column: value for column, value in result.policy.items() if value is not None}, **result.variables}
    words = {"pay_within": "credit period"}
    facts = [
        f"The {words.get(column, column.replace('_', ' '))} is {value:,.6g}."
        if column in result.policy
        else f"{column} is {value:,.6g}."
        for column, value in decided.items()
    ]
    for limit, price in (result.marginals or {}).get("shadow_prices", {}).items():
        worth = "" if price is None else f", and a unit more of it changes the objective by {price:,.6g}"
        facts.append(f"The limit {limit.removeprefix('shared.constraints.')} binds{worth}.")
    blocks: list[Block] = [
        Heading("The plan"),
        Paragraph(Reference("accounts"), f" has the accounts. {result.message} {' '.join(facts)}"),
        *(Paragraph(f"Warning: {warning}") for warning in result.warnings),
        *(Paragraph(proof_in_words(stage).replace("_", " ") + ".") for stage in (result.proof or {}).get("stages", ())),
        *(_members(instance, result) if result.members else ()),
        _texts("accounts", "Accounts of the plan.", ("Party", "Term", "Amount"), accounts),
    ]
    if instance.kind == "horizon":
        with style.new_figure(Glossary.of(instance)) as figure:
            stock_over_the_horizon(figure, planned)
        blocks += [
            Paragraph(Reference("stock"), " shows the stock."),
            Picture("stock", "Stock over the horizon.", figure),
        ]
    return blocks
