"""Figures of one instance around its optimum."""

from typing import Any, NamedTuple

import numpy as np
from contourpy import contour_generator
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter, maximum_filter, minimum_filter

from formulations.instance.units import DAYS_PER_YEAR
from formulations.studies.profiles import Subject, gains_by_price, stock_path

AMOUNTS = "{:,.10g}"
_OPTIMUM: dict[str, Any] = {"marker": "*", "markersize": 13, "color": "#D55E00", "markeredgecolor": "white",
                            "linestyle": "", "label": "Optimum", "zorder": 10}  # fmt: skip
_GUIDE: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 0.8}


def amounts() -> FuncFormatter:
    return FuncFormatter(lambda value, _: AMOUNTS.format(value).replace("-", "−"))


def profit_label(subject: Subject) -> str:
    return "Buyer's profit a year" if subject.goal == "buyer_profit" else "Joint profit a year"


def _best_profit(subject: Subject) -> float:
    profit = subject.result.profit
    return profit.buyer if subject.goal == "buyer_profit" else profit.joint


def _within_bounds(subject: Subject, name: str, low: float, high: float) -> tuple[float, float]:
    ends = getattr(subject.instance.bounds, name)
    return (low, high) if not ends or ends[0] == ends[1] else (max(low, ends[0]), min(high, ends[1] or high))


class _Landscape(NamedTuple):
    days: np.ndarray
    second: np.ndarray
    second_label: str
    best: tuple[float, float]
    profit: np.ndarray
    # Each case boundary as the zero level of a surface.
    boundaries: list[np.ndarray]
    note: str


def _landscape(subject: Subject) -> _Landscape | None:
    """Profit over T and p; over T and n if the price is fixed; None if T is the only decision."""
    policy, instance = subject.result.policy, subject.instance
    size = 19 if subject.extend else 61
    cycles = np.linspace(*_within_bounds(subject, "cycle_time", policy.cycle_time / 4, policy.cycle_time * 2.2), size)
    if instance.buyer.price is None:
        name, label = "price", "Retail price p"
        values = np.linspace(*_within_bounds(subject, name, policy.price * 0.7, policy.price * 1.5), size)
    elif policy.shipments and subject.goal == "joint_profit":
        name, label = "shipments", "Shipments n"
        values = np.unique(np.linspace(1, max(2 * policy.shipments, 6), size).round())
    else:
        return None
    held = {"shipments": float(policy.shipments)} if name == "price" and policy.shipments else {}
    frame = subject.around(held, **{name: values, "cycle_time": cycles})

    def table(column: Any) -> np.ndarray:
        return np.asarray(column, dtype=float).reshape(len(values), size)

    # Contours of smooth quantities place a boundary between grid points, where the cases' names could not.
    quantity, store = table(frame["order_quantity"]), instance.buyer.warehouse
    thresholds = {option.min_order for option in instance.terms.options}
    levels = thresholds | ({store.capacity} if store else set())
    boundaries = [quantity - level for level in levels if level]
    due = table(frame["pay_within"])
    for period in np.unique(due[np.isfinite(due)]):
        boundaries.append(np.where(due == period, cycles - period + instance.buyer.customer_credit, np.nan))
        if len(instance.terms.tiers()) < len(instance.terms.options):
            # Two options of one tier meet where neither an order size nor a date says so.
            side = gaussian_filter((due == period) - 0.5, 1.5, mode="nearest")
            boundaries.append(np.where(_at_a_threshold(quantity, thresholds), np.nan, side))
    best = (policy.cycle_time * DAYS_PER_YEAR, getattr(policy, name))
    note = f"n = {policy.shipments}" if held else ""
    return _Landscape(cycles * DAYS_PER_YEAR, values, label, best, table(frame[subject.goal]), boundaries, note)


def _at_a_threshold(quantity: np.ndarray, levels: set[float]) -> np.ndarray:
    tier = np.searchsorted(sorted(levels), quantity, side="right")
    return maximum_filter(tier, 5) != minimum_filter(tier, 5)


def _boundary_lines(land: _Landscape) -> list[np.ndarray]:
    generators = (contour_generator(land.days, land.second, np.ma.masked_invalid(z)) for z in land.boundaries)
    return [np.asarray(line) for generator in generators for line in generator.lines(0.0)]


def _over_cycle_time(figure: Figure, subject: Subject) -> None:
    best = subject.result.policy.cycle_time
    frame = subject.around({}, cycle_time=np.linspace(best / 4, best * 2.2, 300))
    axes = figure.subplots()
    for case, part in frame.groupby("case", sort=False):
        axes.plot(part["cycle_time"] * DAYS_PER_YEAR, part[subject.goal], label=case)
    _finish_curve(axes, subject, best * DAYS_PER_YEAR, "Cycle time T (days)")


def _finish_curve(axes: Any, subject: Subject, best: float, label: str, profit: float | None = None) -> None:
    axes.plot(best, _best_profit(subject) if profit is None else profit, **_OPTIMUM)
    axes.set(xlabel=label, ylabel=axes.get_ylabel() or profit_label(subject))
    axes.yaxis.set_major_formatter(amounts())
    longest = max(map(len, axes.get_legend_handles_labels()[1]))
    axes.figure.legend(loc="outside lower center", ncols=max(1, 110 // (longest + 10)))


def contour(figure: Figure, subject: Subject) -> None:
    land = _landscape(subject)
    if land is None:
        return _over_cycle_time(figure, subject)
    axes = figure.subplots()
    # Levels cover the upper part of the range, where the decision is made.
    levels = MaxNLocator(14).tick_values(np.nanpercentile(land.profit, 15), np.nanmax(land.profit))
    filled = axes.contourf(land.days, land.second, land.profit, levels=levels, cmap="YlGnBu", extend="min")
    figure.colorbar(filled, label=profit_label(subject), format=amounts())
    for number, line in enumerate(_boundary_lines(land)):
        axes.plot(*line.T, color="#E69F00", linewidth=1.4, label="" if number else "Case boundary")
    axes.plot(*land.best, **_OPTIMUM)
    axes.set(xlabel="Cycle time T (days)", ylabel=land.second_label)
    axes.set_title(land.note, loc="right", fontsize=9)
    figure.legend(loc="outside lower center", ncols=2)
    return None


def surface(figure: Figure, subject: Subject) -> None:
    land = _landscape(subject)
    if land is None:
        return _over_cycle_time(figure, subject)
    axes: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    axes.plot_surface(
        *np.meshgrid(land.days, land.second), land.profit, cmap="YlGnBu", rcount=61, ccount=61, linewidth=0
    )
    height = RegularGridInterpolator((land.second, land.days), land.profit, bounds_error=False)
    for number, line in enumerate(_boundary_lines(land)):
        axes.plot(
            *line.T,
            height(line[:, ::-1]),
            color="#E69F00",
            linewidth=1.4,
            zorder=5,
            label="" if number else "Case boundary",
        )
    axes.plot(*land.best, _best_profit(subject), **_OPTIMUM)
    axes.set(xlabel="Cycle time T (days)", ylabel=land.second_label)
    axes.zaxis.set_rotate_label(False)
    axes.set_zlabel(profit_label(subject), labelpad=14, rotation=90)
    axes.zaxis.set_major_formatter(amounts())
    axes.tick_params(axis="z", pad=7)
    axes.view_init(elev=32, azim=-125)
    axes.set_box_aspect(None, zoom=0.92)
    figure.legend(loc="upper right", title=land.note)
    return None


def shipments(figure: Figure, subject: Subject) -> None:
    best = subject.result.policy.shipments or 1
    counts = np.union1d(np.linspace(1, max(3 * best, 10), 60).round(), [best])
    frame = subject.around({}, shipments=counts)
    # Deciding alone, it is the vendor who picks n.
    column = "joint_profit" if subject.goal == "joint_profit" else "vendor_profit"
    axes = figure.subplots()
    axes.plot(counts, frame[column], color="0.7", linewidth=0.8)
    for case, part in frame.groupby("case", sort=False):
        axes.plot(part["shipments"].astype(float), part[column], "o", markersize=3.5, label=case)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylabel("Joint profit a year" if column == "joint_profit" else "Vendor's profit a year")
    _finish_curve(
        axes, subject, best, "Shipments n per production run", getattr(subject.result.profit, column.split("_")[0])
    )


def tiers(figure: Figure, subject: Subject) -> None:
    best, store = subject.result.policy.order_quantity, subject.instance.buyer.warehouse
    thresholds = sorted({option.min_order for option in subject.instance.terms.options})
    edges = [edge for edge in thresholds if edge]
    span = np.linspace(
        min([best / 3, *(0.7 * edge for edge in edges)]), max([2 * best, *(1.3 * edge for edge in edges)]), 200
    )
    quantities = np.union1d(span, [*edges, *(edge * (1 - 1e-6) for edge in edges)])
    profit = subject.around({}, order_quantity=quantities)[subject.goal].to_numpy()
    axes, tier = figure.subplots(), np.searchsorted(thresholds, quantities, side="right") - 1
    for number, threshold in enumerate(thresholds):
        inside = tier == number
        label = f"Q ≥ {AMOUNTS.format(threshold)}" if 1 < len(thresholds) <= 7 else ""
        axes.plot(quantities[inside], profit[inside], label=label)
    for edge in edges:
        axes.axvline(edge, **_GUIDE)
    if store:
        axes.axvline(store.capacity, color="0.4", linestyle=":", linewidth=1, label="Own store's capacity")
    axes.xaxis.set_major_formatter(amounts())
    _finish_curve(axes, subject, best, "Order quantity Q")


def stock(figure: Figure, subject: Subject) -> None:
    path, policy, credit = stock_path(subject), subject.result.policy, subject.instance.buyer.customer_credit
    axes, days = figure.subplots(), path["time"] * DAYS_PER_YEAR
    stores = ["own", "rented"] if path["rented"].any() else ["own"]
    axes.stackplot(
        days, *(path[store] for store in stores), labels=[f"{store.capitalize()} store" for store in stores], alpha=0.75
    )
    dates = {"M: the vendor is paid": (policy.pay_within, "-")}
    if credit:
        dates["N: the first customer pays"] = (credit, ":")
    if 0 < credit < policy.pay_within:
        dates["M − N: later sales are paid for after M"] = (policy.pay_within - credit, "--")
    for label, (date, style) in dates.items():
        axes.axvline(date * DAYS_PER_YEAR, color="black", linestyle=style, linewidth=1, label=label)
    axes.set(xlabel="Days since delivery", ylabel="Items in stock", xlim=(0, None))
    axes.yaxis.set_major_formatter(amounts())
    axes.legend(loc="upper right", frameon=True, framealpha=1, edgecolor="white")


def negotiation(figure: Figure, subject: Subject) -> None:
    gains, agreed = gains_by_price(subject), subject.result.policy.unit_price
    axes = figure.subplots()
    for party in ("buyer", "vendor"):
        axes.plot(gains["price"], gains[party], label=party.capitalize())
    axes.axhline(0, color="black", linewidth=0.6)
    axes.axvline(agreed, **_GUIDE, label=f"Negotiated price, {agreed:,.4g}")
    prices = np.linspace(gains["price"].min(), gains["price"].max(), 500)
    both = prices[np.minimum(*(np.interp(prices, gains["price"], gains[party]) for party in ("buyer", "vendor"))) >= 0]
    if len(both):
        axes.axvspan(both.min(), both.max(), color="0.92", zorder=0, label="Both gain")
    axes.set(xlabel="Unit price paid", ylabel="Gain a year over deciding independently")
    axes.yaxis.set_major_formatter(amounts())
    figure.legend(loc="outside lower center", ncols=4)
