"""The laws of random quantities, with their partial moments as formulas.

Each quantity is location + scale·u for a standard u. `below(k, u)` is the mean of its k-th power over the outcomes up
to u.
"""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from formulations.errors import InputError
from formulations.instance.formula import ONE, TIME, ZERO, Node, exp, integral, number, total

_ROOT_OF_TWO = Node("sqrt", number(2))
_PEAK = 1 / Node("sqrt", 2 * number(math.pi))
# Of Stirling's series, which is exact to rounding from an argument of 9 on.
_STIRLING, _SHIFT = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360), 8
# A quadrature ends where the density has fallen by about exp(-this).
_TAIL, _TINY = 45.0, 1e-30


class Standard(NamedTuple):
    location: Node
    scale: Node
    # The ends of u. None stands for no end.
    low: Node | None
    high: Node | None
    below: Callable[[int, Node], Node]
    whole: Callable[[int], Node]
    # For a quadrature in t: u, its density times its slope, and the t of a given u. Then the ends that t needs.
    at_t: Node = TIME
    density: Node = ONE
    t_of: Callable[[Node], Node] = lambda u: u
    reach: tuple[Node, Node] = (ZERO, ONE)
    is_discrete: bool = False
    # If the density has a kink: its u, and the density below and above it.
    kink: tuple[Node, Node, Node] | None = None
    # The law's name and its arguments.
    made_from: tuple[str | Node, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        # Its functions are local ones, which cannot be pickled.
        return standard, self.made_from

    @property
    def ends(self) -> tuple[Node | None, Node | None]:
        """Those of the quantity itself."""
        is_a_width = self.scale.kind == "-" and self.scale.args[1] == self.location
        highest = self.scale.args[0] if is_a_width else self.high and self.location + self.scale * self.high
        return self.low and self.location + self.scale * self.low, highest

    @property
    def mean(self) -> Node:
        return self.location + self.scale * self.whole(1)

    @property
    def sd(self) -> Node:
        return self.scale * Node("sqrt", self.whole(2) - self.whole(1) ** 2)

    def as_u(self, outcome: Node) -> Node:
        at_ends = dict(zip(self.ends, (self.low, self.high), strict=True))
        return at_ends.get(outcome) or (outcome - self.location) / self.scale


class Law(NamedTuple):
    arguments: tuple[str, ...]
    symbols: tuple[str, ...]
    # The arguments that must be above 0, and those that must be in rising order.
    positive: tuple[str, ...]
    rising: tuple[str, ...]
    standard: Callable[..., Standard]
    # Its name in scipy.stats, and from its arguments the shapes, the location and the scale that are used there.
    in_scipy: str
    for_scipy: Callable[..., tuple[tuple[float, ...], float, float]]


def log(x: Node) -> Node:
    return Node("log", x)


def log_gamma(x: Node) -> Node:
    """Neither Pyomo nor CasADi has it."""
    shifted = x + _SHIFT
    series = total(weight / shifted ** (2 * at + 1) for at, weight in enumerate(_STIRLING))
    steps = total(log(x + step) for step in range(_SHIFT))
    return (shifted - 0.5) * log(shifted) - shifted + math.log(2 * math.pi) / 2 + series - steps


def _normal_below(z: Node) -> Node:
    return (ONE + Node("erf", z / _ROOT_OF_TWO)) / 2


def _bell(z: Node) -> Node:
    return _PEAK * exp(-(z**2) / 2)


def _normal(mean: Node, sd: Node) -> Standard:
    def below(power: int, z: Node) -> Node:
        if power == 0:
            return _normal_below(z)
        return (power - 1) * (below(power - 2, z) if power > 1 else ZERO) - z ** (power - 1) * _bell(z)

    def whole(power: int) -> Node:
        return number(0 if power % 2 else math.prod(range(1, power, 2)))

    reach = number(math.sqrt(2 * _TAIL))
    return Standard(mean, sd, None, None, below, whole, density=_bell(TIME), reach=(-reach, reach))


def _uniform(low: Node, high: Node) -> Standard:
    return Standard(
        low, high - low, ZERO, ONE, lambda power, u: u ** (power + 1) / (power + 1), lambda power: ONE / (power + 1)
    )


def _triangular(low: Node, mode: Node, high: Node) -> Standard:
    peak = (mode - low) / (high - low)

    def sides(rising: Node, falling: Node) -> Node:
        """The mode may lie at either end."""
        return Node("if", Node(">", mode, low), rising / peak, ZERO) + Node(
            "if", Node("<", mode, high), falling / (1 - peak), ZERO
        )

    def below(power: int, u: Node) -> Node:
        def falling(end: Node) -> Node:
            return end ** (power + 1) / (power + 1) - end ** (power + 2) / (power + 2)

        first, last = (peak, ONE) if u == ONE else (Node("min", u, peak), Node("max", u, peak))
        return 2 * sides(first ** (power + 2) / (power + 2), falling(last) - falling(peak))

    def whole(power: int) -> Node:
        return 2 * total(peak**at for at in range(power + 1)) / ((power + 1) * (power + 2))

    rising, falling = 2 * sides(TIME, ZERO), 2 * sides(ZERO, 1 - TIME)
    density = Node("if", Node("<", TIME, peak), rising, falling)
    return Standard(low, high - low, ZERO, ONE, below, whole, density=density, kink=(peak, rising, falling))


def _exponential(mean: Node) -> Standard:
    def below(power: int, u: Node) -> Node:
        return math.factorial(power) * (1 - exp(-u) * total(u**at / math.factorial(at) for at in range(power + 1)))

    return Standard(
        ZERO,
        mean,
        ZERO,
        None,
        below,
        lambda power: number(math.factorial(power)),
        density=exp(-TIME),
        reach=(ZERO, number(_TAIL)),
    )


def _gamma_density(shape: Node, u: Node) -> Node:
    """With the shape one higher. Its factors are scaled, so that none overflows."""
    return (u / (shape + 1)) ** shape * exp(shape * log(shape + 1) - u - log_gamma(shape + 1))


def _gamma(shape: Node, scale: Node) -> Standard:
    reach = shape + Node("sqrt", 2 * _TAIL * shape) + _TAIL

    def whole(power: int) -> Node:
        return math.prod((shape + step for step in range(power)), start=ONE)

    def below(power: int, u: Node) -> Node:
        # After integrating by parts, the integrand is never infinite.
        u = Node("min", u, reach)
        return whole(power) * (
            integral(_gamma_density(shape + power, TIME), ZERO, u) + _gamma_density(shape + power, u)
        )

    return Standard(ZERO, scale, ZERO, None, below, whole, density=_gamma_density(shape - 1, TIME), reach=(ZERO, reach))


def _weibull(shape: Node, scale: Node) -> Standard:
    reach = number(_TAIL) ** (1 / shape)

    def below(power: int, u: Node) -> Node:
        if not power:
            return 1 - exp(-(u**shape))
        u = Node("min", u, reach)
        return integral(power * TIME ** (power - 1) * exp(-(TIME**shape)), ZERO, u) - u**power * exp(-(u**shape))

    def whole(power: int) -> Node:
        return exp(log_gamma(power / shape + 1)) if power else ONE

    density = shape * TIME ** (shape - 1) * exp(-(TIME**shape))
    return Standard(ZERO, scale, ZERO, None, below, whole, density=density, reach=(ZERO, reach))


def _lognormal(mu: Node, sigma: Node) -> Standard:
    def whole(power: int) -> Node:
        return exp((power * sigma) ** 2 / 2)

    def below(power: int, u: Node) -> Node:
        return whole(power) * _normal_below(log(u) / sigma - power * sigma)

    normal = _normal(ZERO, ONE)
    return Standard(
        ZERO,
        exp(mu),
        number(_TINY),
        None,
        below,
        whole,
        exp(sigma * TIME),
        normal.density,
        lambda u: log(u) / sigma,
        normal.reach,
    )


def _beta(a: Node, b: Node) -> Standard:
    density = TIME ** (a - 1) * (1 - TIME) ** (b - 1) * exp(log_gamma(a + b) - log_gamma(a) - log_gamma(b))

    def whole(power: int) -> Node:
        return math.prod(((a + step) / (a + b + step) for step in range(power)), start=ONE)

    return Standard(
        ZERO, ONE, ZERO, ONE, lambda power, u: integral(TIME**power * density, ZERO, u), whole, density=density
    )


def _subsets(count: int, parts: int) -> int:
    """Stirling's numbers of the second kind, which turn falling powers into plain ones."""
    return sum((-1) ** (parts - at) * math.comb(parts, at) * at**count for at in range(parts + 1)) // math.factorial(
        parts
    )


def _chance_of(count: Node, mean: Node) -> Node:
    """Under a Poisson law. As one exponential it does not overflow."""
    return exp(count * log(mean) - mean - log_gamma(count + 1))


def _poisson(mean: Node) -> Standard:
    def below(power: int, most: Node) -> Node:
        """`most` is a whole number, and at least -1."""
        chance = _chance_of(most + 1, mean)
        up_to, found = 1 - integral(_chance_of(most + 1, TIME), ZERO, mean), []
        for order in range(power + 1):
            up_to, chance = up_to - chance, chance * (most + 1 - order) / mean
            found.append(_subsets(power, order) * mean**order * up_to)
        return total(found)

    def whole(power: int) -> Node:
        return total(_subsets(power, order) * mean**order for order in range(power + 1))

    return Standard(ZERO, ONE, number(-1), None, below, whole, is_discrete=True)


LAWS: Mapping[str, Law] = {
    "normal": Law(("mean", "sd"), ("μ", "σ"), ("sd",), (), _normal, "norm", lambda mean, sd: ((), mean, sd)),
    "uniform": Law(
        ("low", "high"), ("a", "b"), (), ("low", "high"), _uniform, "uniform", lambda low, high: ((), low, high - low)
    ),
    "triangular": Law(
        ("low", "mode", "high"),
        ("a", "m", "b"),
        (),
        ("low", "mode", "high"),
        _triangular,
        "triang",
        lambda low, mode, high: (((mode - low) / (high - low),), low, high - low),
    ),
    "exponential": Law(("mean",), ("μ",), ("mean",), (), _exponential, "expon", lambda mean: ((), 0, mean)),
    "gamma": Law(
        ("shape", "scale"),
        ("k", "θ"),
        ("shape", "scale"),
        (),
        _gamma,
        "gamma",
        lambda shape, scale: ((shape,), 0, scale),
    ),
    "weibull": Law(
        ("shape", "scale"),
        ("k", "λ"),
        ("shape", "scale"),
        (),
        _weibull,
        "weibull_min",
        lambda shape, scale: ((shape,), 0, scale),
    ),
    "lognormal": Law(
        ("mu", "sigma"), ("μ", "σ"), ("sigma",), (), _lognormal, "lognorm", lambda mu, sigma: ((sigma,), 0, math.e**mu)
    ),
    "beta": Law(("a", "b"), ("α", "β"), ("a", "b"), (), _beta, "beta", lambda a, b: ((a, b), 0, 1)),
    "poisson": Law(("mean",), ("μ",), ("mean",), (), _poisson, "poisson", lambda mean: ((mean,), 0, 1)),
}


def standard(law: str, *arguments: Node) -> Standard:
    return LAWS[law].standard(*arguments)._replace(made_from=(law, *arguments))


def read(key: str, text: str) -> tuple[str, dict[str, str]]:
    """The law's name, and the text of each argument by its own key, such as random.x.mean."""
    written = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text, re.DOTALL)
    if written is None or written[1].lower() not in LAWS:
        known = ", ".join(f"{law_name}({', '.join(law.arguments)})" for law_name, law in LAWS.items())
        raise InputError(f'{key} = "{text[:60]}" must be one of the laws {known}')
    law_name, depth, texts = written[1].lower(), 0, [""]
    for mark in written[2]:
        depth += (mark in "([{") - (mark in ")]}")
        texts[-1:] = [texts[-1], ""] if mark == "," and not depth else [texts[-1] + mark]
    if len(texts) != len(arguments := LAWS[law_name].arguments):
        raise InputError(f'{key} = "{text[:60]}" must have the form {law_name}({", ".join(arguments)})')
    return law_name, {f"{key}.{argument}": text.strip() for argument, text in zip(arguments, texts, strict=True)}


def complaint(law_name: str, values: Mapping[str, float | None]) -> str | None:
    """`values` has None for an argument that depends on decisions."""
    law, known = LAWS[law_name], {argument: value for argument, value in values.items() if value is not None}
    for argument, value in known.items():
        if not math.isfinite(value) or (argument in law.positive and value <= 0):
            return (
                f"its {argument} is {value:g}, and must be "
                f"{'above 0' if argument in law.positive else 'a finite number'}"
            )
    ordered = [known[argument] for argument in law.rising if argument in known]
    if ordered != sorted(ordered) or (law.rising and known.get("low", -math.inf) >= known.get("high", math.inf)):
        return (
            f"its {', '.join(law.rising)} must be in rising order, and are "
            f"{', '.join(f'{value:g}' for value in ordered)}"
        )
    return None
