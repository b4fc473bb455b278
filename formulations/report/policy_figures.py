"""Figures of one instance at its optimum, and along one decision."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from formulations.instance.formula import Node, total
from formulations.report import style
from formulations.studies.profiles import Subject, gains_by_price, stock_path

_MOST_LABELS = 8


def mark_optimum(axes: Any, subject: Subject, *place: float) -> None:
    label = {"negotiated": "Negotiated policy", "nash": "Equilibrium"}.get(subject.instance.decision, "Optimum")
    # An unclipped marker on a surface upsets Matplotlib's layout.
    axes.plot(*place, **style.OPTIMUM | {"label": label, "clip_on": len(place) > 2})


def over_one_decision(figure: Figure, subject: Subject, name: str, values: np.ndarray) -> None:
    """The best profit for each value. A line never runs from one case into another."""
    frame, goal, axes = subject.around({}, {name: values}), subject.goal(name), figure.subplots()
    cases, is_whole = frame["case"].dropna().unique(), bool((values % 1 == 0).all())
    for number, case in enumerate(cases):
        label = style.plain(subject.case_in_words(case)) if len(cases) <= _MOST_LABELS else ""
        look: dict[str, Any] = (
            {"linestyle": "", "marker": style.MARKERS[number % 8], "markersize": 3.5} if is_whole else {}
        )
        axes.plot(values * style.scale_of(name), frame[goal].where(frame["case"] == case), label=label, **look)
    mark_optimum(axes, subject, subject.decisions[name] * style.scale_of(name), subject.best(goal))
    axes.set(xlabel=style.axis_label(name), ylabel=style.axis_label(goal))
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=is_whole, steps=[1, 2, 5, 10]))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(style.amounts())
    if name == "order_quantity":
        for edge in _thresholds(subject):
            axes.axvline(edge, **style.GUIDE)
        if capacity := subject.value("buyer.warehouse.capacity"):
            axes.axvline(capacity, color="0.4", linestyle=":", linewidth=1, label="Own store's capacity")
    style.legend_below(figure)


def shipments(figure: Figure, subject: Subject) -> None:
    best = subject.decisions["shipments"]
    over_one_decision(
        figure, subject, "shipments", np.union1d(np.linspace(1, max(3 * best, 10), 60).round(), [round(best)])
    )


def _thresholds(subject: Subject) -> list[float]:
    edges = (subject.value(f"terms.options.{tier[0]}.min_order") for tier in subject.model.metadata.structure.tiers)
    return [edge for edge in edges if edge]


def tiers(figure: Figure, subject: Subject) -> None:
    best, edges = subject.decisions["order_quantity"], _thresholds(subject)
    low, high = min([best / 3, *(0.7 * edge for edge in edges)]), max([2 * best, *(1.3 * edge for edge in edges)])
    at_edges = [best, *edges, *(edge * (1 - 1e-6) for edge in edges)]
    over_one_decision(figure, subject, "order_quantity", np.union1d(np.linspace(low, high, 200), at_edges))


def stock(figure: Figure, subject: Subject) -> None:
    statement, policy, axes = subject.statement.of_one_cycle, subject.result.policy, figure.subplots()
    cycle, per_day = statement.cycle, style.scale_of("cycle_time")
    times, on_hand = stock_path(subject, cycle.stock)
    stores = {
        f"{store.capitalize()} store": stock_path(subject, store_stock)[1]
        for store, (store_stock, _) in cycle.stores.items()
    }
    stores = {label: levels for label, levels in stores.items() if levels.any()}
    stores = stores if len(stores) > 1 else {"Stock on hand": on_hand}
    axes.stackplot(times * per_day, *stores.values(), labels=list(stores), alpha=0.75)
    if cycle.waiting:
        backlog = stock_path(subject, total(Node("name", value=key) for key in cycle.waiting))[1]
        axes.fill_between(times * per_day, -backlog, color=style.COLOURS[3], alpha=0.75, linewidth=0, label="Backlog")
    users = [key for key in statement.stocks if key not in statement.notation]
    for key, colour in zip(users, itertools.cycle(style.COLOURS[1:])):
        times, levels = stock_path(subject, Node("name", value=key), *statement.stocks[key][:2])
        axes.plot(times * per_day, levels, color=colour, linewidth=1.4, label=style.named(key))
    axes.axhline(0, color="black", linewidth=0.6)
    credit, dates = subject.value("buyer.customer_credit"), {"The vendor is paid": (policy.pay_within, "-")}
    if credit:
        dates["The first customer pays"] = (credit, ":")
    if (gap := float(subject.simulation()(cycle.last_paid_sale)[0])) > 0 and gap < policy.pay_within:
        dates["Later sales are paid for after the vendor"] = (gap, "--")
    dates |= {label.capitalize(): (subject.simulation()(date)[0], "-.") for label, date in cycle.dates.items()}
    for label, (date, dashes) in dates.items():
        axes.axvline(date * per_day, color="black", linestyle=dashes, linewidth=1, label=label)
    axes.set(xlabel="Time since the cycle began (days)", ylabel="Stock (items)")
    axes.margins(x=0.01)
    axes.yaxis.set_major_formatter(style.amounts())
    style.legend_below(figure)


def negotiation(figure: Figure, subject: Subject) -> None:
    gains, agreed = gains_by_price(subject), subject.result.policy.unit_price
    axes = figure.subplots()
    for party, dashes in (("buyer", "-"), ("vendor", "-.")):
        axes.plot(gains["price"], gains[party], dashes, label=party.capitalize())
    axes.axhline(0, color="black", linewidth=0.6)
    axes.axvline(agreed, **style.GUIDE, label=f"Negotiated price, {agreed:,.4g}")
    prices = np.linspace(gains["price"].min(), gains["price"].max(), 500)
    both = prices[np.minimum(*(np.interp(prices, gains["price"], gains[party]) for party in ("buyer", "vendor"))) >= 0]
    if len(both):
        axes.axvspan(both.min(), both.max(), color="0.92", zorder=0, label="Both gain")
    axes.set(
        xlabel=style.axis_label("unit_price"), ylabel=f"Gain over deciding independently (per {style.time_unit()})"
    )
    axes.yaxis.set_major_formatter(style.amounts())
    style.legend_below(figure)
