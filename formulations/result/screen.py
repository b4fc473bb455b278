"""A result, given as its JSON data, on one screen of text or in a notebook."""

import textwrap
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from formulations.instance.schema import decides_for
from formulations.instance.units import in_days
from formulations.notebook import html_table

_WIDTH = 110
_OTHER_CASES, _MEMBERS = 6, 26
ESTIMATED = "The error of integration is estimated, at the optimum and at {} other policies, and not bounded."

Data = dict[str, Any]


class Section(NamedTuple):
    title: str
    rows: list[tuple[str, ...]]
    # Which columns are set to the right.
    right: tuple[bool, ...]


def amount(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.2f}" if abs(value) >= 1 or value == 0 else f"{value:.4g}"


def columns(lines: Sequence[Sequence[str]], right: Sequence[bool], indent: str = "  ") -> list[str]:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    padded = (
        [
            cell.rjust(width) if flag else cell.ljust(width)
            for cell, width, flag in zip(line, widths, right, strict=True)
        ]
        for line in lines
    )
    return [indent + "  ".join(line).rstrip() for line in padded]


def wrapped(text: str, label: str = "") -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=label, subsequent_indent=" " * len(label))


def as_text(result: Data) -> str:
    def shown(section: Section) -> list[str]:
        if len(section.right) == 1:
            return ["", section.title, *(line for (row,) in section.rows for line in wrapped(row, "  "))]
        return ["", section.title, *columns(section.rows, section.right)]

    lines = [_headline(result), *wrapped(result["message"])]
    if result["policy"]:
        accounts = [shown(section) for section in _accounts(result)]
        width = max(map(len, accounts[0])) + 6
        lines += [line for section in (_policy(result), _members(result)) if section.rows for line in shown(section)]
        lines += [
            (left.ljust(width) + "".join(right)).rstrip() for left, *right in zip_longest(*accounts, fillvalue="")
        ]
        lines += [*_totals(result), *(line for section in _details(result) for line in shown(section))]
    if result["warnings"]:
        lines += ["", *(line for warning in result["warnings"] for line in wrapped(warning, "Warning: "))]
    return "\n".join(lines)


def as_html(result: Data) -> str:
    notes = [result["message"], *(_totals(result) if result["policy"] else ())]
    notes += [f"Warning: {warning}" for warning in result["warnings"]]
    sections = [Section(_headline(result), [(note,) for note in notes], (False,))]
    sections += [_policy(result), _members(result), *_accounts(result), *_details(result)] if result["policy"] else []
    return "\n".join(html_table(*section) for section in sections)


def _headline(result: Data) -> str:
    status = result["status"].replace("_", " ").capitalize()
    return f"{status}: model {result['model']}, {result['decision']} decision, solver {result['solver']}"


def objective_of(result: Data) -> str:
    return "cost" if "cost" in result else "profit"


def _policy(result: Data) -> Section:
    policy, unit = result["policy"], result["time_unit"]

    def duration(time: float) -> str:
        return f"{time:.4g} {unit}s" + (f" = {in_days(time, unit)}" if unit != "day" else "")

    usual: dict[str, tuple[str, Callable[[float], str]]] = {
        "cycle_time": ("Cycle time T", duration),
        "stock_out_time": ("Stock-out time t1", duration),
        "price": ("Retail price p", lambda price: f"{amount(price)} per item" if price or "cost" not in result else ""),
        "shipments": ("Shipments n", "{} per production run".format),
        "order_quantity": ("Order quantity Q", lambda order: f"{amount(order)} items"),
        "unit_price": ("Unit price w", lambda price: f"{amount(price)} per item"),
        # The case says it.
        "pay_within": ("", lambda _: ""),
    }
    rows: list[tuple[str, ...]] = [
        *((label, shown(policy[name])) for name, (label, shown) in usual.items() if policy.get(name) is not None),
        *((name, f"{value:,.6g}") for name, value in policy.items() if name not in usual),
        *((name, f"{value:,.6g}") for name, value in result["variables"].items()),
        *((name, "undefined" if value is None else f"{value:,.6g}") for name, value in result["definitions"].items()),
        ("Case", result["case"]),
        ("Binding limits", ", ".join(result["binding"])),
        (
            "Objective",
            "" if result["objective"] in result[objective_of(result)].values() else amount(result["objective"]),
        ),
    ]
    return Section("Policy", [row for row in rows if row[1]], (False, False))


def _members(result: Data) -> Section:
    members, objective = result.get("members", []), objective_of(result)
    shown = members if len(members) <= _MEMBERS else members[: _MEMBERS // 2]
    symbols = {"cycle_time": "T", "stock_out_time": "t1", "price": "p", "shipments": "n", "order_quantity": "Q"}
    tables = [
        {
            **{key: member.get(key) for key in ("start", "weight")},
            **{symbol: member["policy"].get(key) or None for key, symbol in symbols.items()},
            **member["variables"],
        }
        for member in shown
    ]
    heads = list(dict.fromkeys(head for table in tables for head, value in table.items() if value is not None))
    rows: list[tuple[str, ...]] = [("name", *heads, objective, "case")] if members else []
    for member, table in zip(shown, tables, strict=True):
        cells = ("" if table.get(head) is None else f"{table[head]:,.5g}" for head in heads)
        rows.append((" ".join(member["name"].split())[:40], *cells, amount(member[objective]["joint"]), member["case"]))
    if len(shown) < len(members):
        rows.append((*[""] * (len(heads) + 2), f"and {len(members) - len(shown):,} more, which -o and --json give"))
    return Section(f"Members, with times in {result['time_unit']}s", rows, (False, *[True] * (len(heads) + 1), False))


def term_in_words(side: str, name: str) -> str:
    if name == "interest":
        return "interest earned" if side == "income" else "interest charged"
    return name.replace("_", " ")


def account(result: Data, party: str) -> list[tuple[str, float]]:
    """Each term with the sign that it has in the objective, and then that. A cost leaves out the party's sales."""
    objective = objective_of(result)
    signs = {"income": 1, "costs": -1} if objective == "profit" else {"costs": 1, "income": -1}
    lines = [
        (term_in_words(side, name), sign * value)
        for side, sign in signs.items()
        for name, value in result["terms"][party][side].items()
        if value and (objective, side, name) != ("cost", "income", "sales")
    ]
    lines.append((objective, whole := result[objective][party]))
    lines += [("gain over independent", whole - result["baseline"][party])] if result["baseline"] else []
    return lines + ([("present value, all cycles", result["present_value"][party])] if result["present_value"] else [])


def _accounts(result: Data) -> list[Section]:
    return [
        Section(
            f"{party.capitalize()}{_period(result, 'per', ', ')}",
            [(label, amount(value)) for label, value in account(result, party)],
            (False, True),
        )
        for party in result["terms"]
    ]


def _totals(result: Data) -> list[str]:
    lines, objective = [], objective_of(result)
    if len(result["terms"]) > 1:
        worth = (
            f", with a present value of {amount(result['present_value']['joint'])}" if result["present_value"] else ""
        )
        lines.append(f"Joint {objective} {amount(result[objective]['joint'])}{_period(result)}{worth}")
    if (error := result["integration_error"]) is not None:
        lines.append(f"An adaptive integration gives the same {objective}, to a relative {error:.0e}.")
    return lines


def _details(result: Data) -> list[Section]:
    proof = Section(
        "Proof", [(proof_in_words(stage),) for stage in (result["proof"] or {}).get("stages", ())], (False,)
    )
    return [section for section in (_other_cases(result), proof, _marginals(result["marginals"])) if section.rows]


def _other_cases(result: Data) -> Section:
    party, others, objective = decides_for(result["decision"]), result["other_cases"], objective_of(result)
    shown: dict[str, Callable[[Data], str]] = {}
    if result["policy"]["cycle_time"] is not None:
        shown = {
            "T (days)": lambda policy: in_days(policy["cycle_time"], result["time_unit"]).removesuffix(" days"),
            "p": lambda policy: amount(policy["price"]),
            "n": lambda policy: str(policy["shipments"] or ""),
            "Q (items)": lambda policy: amount(policy["order_quantity"]),
        }
    rows: list[tuple[str, ...]] = [(*shown, f"{party} {objective}{_period(result)}", "case")] if others else []
    for other in others[:_OTHER_CASES]:
        decided = (cell(other["policy"]) for cell in shown.values())
        rows.append((*decided, amount(other[objective][party]), other["case"]))
    if (hidden := len(others) - _OTHER_CASES) > 0:
        rows.append((*[""] * (len(shown) + 1), f"and {hidden} more, which --json lists"))
    return Section("Best policy in each other case", rows, (True,) * (len(shown) + 1) + (False,))


def _period(result: Data, per: str = "a", before: str = " ") -> str:
    """As in " a year" or " over the horizon". Without a cycle, amounts are for one period, which needs no words."""
    first = result.get("members", [result])[0]
    if "start" in first:
        return f"{before}over the horizon"
    return "" if first["policy"]["cycle_time"] is None else f"{before}{per} {result['time_unit']}"


def proof_in_words(stage: Data) -> str:
    side, claim = "upper_bound" if "upper_bound" in stage else "lower_bound", "no finite bound was reached"
    if stage[side] is not None:
        claim = f"{'at most' if side == 'upper_bound' else 'at least'} {amount(stage[side])}, gap {stage['gap']:.1e}"
    ranges = ", ".join(
        f"{name} " + " to ".join("unlimited" if end is None else f"{end:.4g}" for end in ends)
        for name, ends in stage["region"].items()
    )
    words = (
        f"{stage['objective']}: {claim}; {'proven' if stage['proven'] else 'NOT proven'}{ranges and ', for '}{ranges}"
    )
    return words + (
        f". {ESTIMATED.format(stage.get('integration_samples'))}" if stage.get("integration") == "estimated" else ""
    )


def _marginals(marginals: Data | None) -> Section:
    if not marginals:
        return Section("", [], ())
    slopes = {f"{name} (shadow price)": slope for name, slope in marginals["shadow_prices"].items()}
    rows: list[tuple[str, ...]] = [
        (name, "undefined" if slope is None else f"{slope:,.6g}")
        for name, slope in (slopes | marginals["derivatives"]).items()
    ]
    return Section(f"Change in {marginals['of']} per unit rise", rows, (False, True))
