"""An instance split in two: the shape that decides the model's components, and the numbers in them."""

from dataclasses import dataclass

from formulations.instance.schema import Instance, Table

_COSTLY = ("demand.trend", "demand.curvature", "demand.stock_effect", "item.deterioration")


@dataclass(frozen=True)
class Shape:
    """Instances of one shape build the same model, up to the values of its parameters."""

    model: str
    decision: str
    tiers: tuple[tuple[int, ...], ...]
    demand_runs_out: bool
    # Keys that are 0 and whose terms are not built. Global solvers are far faster without them.
    left_out: frozenset[str]
    keys: tuple[str, ...]

    @property
    def has_vendor(self) -> bool:
        return "vendor.setup_cost" in self.keys

    @property
    def has_warehouse(self) -> bool:
        return "buyer.warehouse.capacity" in self.keys


def _collect(table: Table, prefix: str, into: dict[str, float]) -> None:
    for name, value in vars(table).items():
        if type(value) is float:
            into[prefix + name] = value
        elif isinstance(value, Table):
            _collect(value, f"{prefix}{name}.", into)


def split(instance: Instance, lean: bool = True) -> tuple[Shape, dict[str, float]]:
    """The instance's shape, and its numbers by key."""
    numbers: dict[str, float] = {}
    _collect(instance, "", numbers)
    if instance.decision != "negotiated":
        del numbers["negotiation.factor"]
    tiers = instance.terms.tiers()
    for tier in tiers:
        for position in tier:
            _collect(instance.terms.options[position], f"terms.options.{position}.", numbers)
        # A tier has one threshold, kept by its first option.
        for position in tier[1:]:
            del numbers[f"terms.options.{position}.min_order"]
    for name, ends in vars(instance.bounds).items():
        for end, value in enumerate(ends or ()):
            if value:
                numbers[f"bounds.{name}.{end}"] = value
    a, b, c = instance.demand.base, instance.demand.trend, instance.demand.curvature
    runs_out = c < 0 or (b < 0 and b * b > 4 * a * c)
    left_out = [key for key in _COSTLY if lean and not numbers[key]]
    # Solvers disagree on 0 to the power 0.
    left_out += ["demand.elasticity"] if instance.buyer.price == 0 else []
    return Shape(instance.model, instance.decision, tiers, runs_out, frozenset(left_out), tuple(numbers)), numbers
