"""Each Taylor enclosure against exact values."""

import itertools

import mpmath
import numpy as np
import pytest

from formulations.proof.taylor import TAYLOR, Taylor

EXACT = {
    **{name: getattr(mpmath, name) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tanh", "sinh", "cosh")},
    "pow": mpmath.power,
    **{f"phi{j}": lambda x, j=j: mpmath.hyp1f1(1, j + 1, x) / mpmath.factorial(j) for j in range(1, 6)},
    "erf": mpmath.erf,
    "sum": lambda offset, weights, terms: offset + mpmath.fdot(weights, terms),
    "domain": lambda x, _: x,
}
ANY, POSITIVE = (-6, 6), (0.05, 40)
FORMULAS = {
    **{name: (lambda f, x, y, name=name: f[name](x * y), POSITIVE) for name in ("log", "log10", "sqrt")},
    **{name: (lambda f, x, y, name=name: f[name](x - y), ANY)
       for name in ("exp", "sin", "cos", "tanh", "sinh", "cosh", "erf")},
    **{f"phi{j}": (lambda f, x, y, j=j: f[f"phi{j}"](x * y), ANY) for j in range(1, 6)},
    "pow": (lambda f, x, y: f["pow"](x, -1.25) + f["pow"](y, 0.3), POSITIVE),
    "variable power": (lambda f, x, y: f["pow"](x, y * 0.1), POSITIVE),
    "whole power": (lambda f, x, y: f["pow"](x, 3.0) - y**4, ANY),
    "odd power": (lambda _, x, y: (x - y) ** 3, ANY),
    "sum": (lambda f, x, y: f["sum"](0.1, [0.3, -0.7, 2.0], [x, x * y, 0.4]), ANY),
    "domain": (lambda f, x, y: f["log"](f["domain"](x + y, 0.01)), POSITIVE),
    "arithmetic": (lambda _, x, y: (x * y + 0.1) / (x + y) - 3 / y, POSITIVE),
    "softplus where exp is huge": (lambda f, x, _: f["log"](1 + f["exp"](x)), (340, 375)),
    "softplus where exp overflows": (lambda f, x, _: f["log"](1 + f["exp"](x)), (700, 715)),
}  # fmt: skip


def test_every_function_of_the_proof_is_covered():
    assert set(TAYLOR) <= set(FORMULAS)


@pytest.mark.parametrize("name", FORMULAS)
def test_the_enclosure_holds_the_exact_value(name):
    (formula, span), rng = FORMULAS[name], np.random.default_rng(0)
    # A box of no width leaves only the allowance for rounding.
    widths = np.repeat([0, 1e-9, 1e-3, 0.05, 0.5, 3], 20)
    low = rng.uniform(*span, (2, len(widths)))
    high = low + widths * rng.uniform(0.1, 1, low.shape)
    with np.errstate(all="ignore"), mpmath.workdps(60):
        model = formula(TAYLOR, *Taylor.variables(low, high))
        (least, most), highest, remainder = model.range, model.highest(), model.errors.sum(axis=0)
        for box in range(len(widths)):
            for a, b in [(-1, -1), (-1, 1), (1, -1), (1, 1), *rng.uniform(-1, 1, (2, 2)).tolist()]:
                ends = [(mpmath.mpf(low[i, box]), mpmath.mpf(high[i, box])) for i in (0, 1)]
                point = [
                    (start + end + step * (end - start)) / 2 for (start, end), step in zip(ends, (a, b), strict=True)
                ]
                exact = formula(EXACT, *point)
                assert float(least[box]) <= exact <= float(min(most[box], highest[box]))
                if np.isfinite(model.terms[:, box].sum() + remainder[box]):
                    quadratic = mpmath.fdot(model.terms[:, box].tolist(), [1, a, b, a * a, b * b, a * b])
                    assert abs(exact - quadratic) <= float(remainder[box])
        narrow = widths == 1e-9
        if "overflows" not in name:
            assert ((most - least)[narrow] <= 1e-5 * (1 + np.abs(most[narrow]))).all(), "too wide to test anything"


@np.errstate(all="ignore")
def test_a_whole_power_keeps_its_quadratic_across_0():
    (x,) = Taylor.variables(np.array([[-0.1]]), np.array([[0.1]]))
    square = TAYLOR["pow"](x, np.array([2.0]))
    assert (square - x * x).highest() < 1e-12


@np.errstate(all="ignore")
def test_a_root_at_0_does_not_spoil_the_other_terms_of_its_box():
    """The second box is far from 0, and needs no such help."""
    (x,) = Taylor.variables(np.array([[0.0, 1.0]]), np.array([[1e-6, 1.1]]))
    assert (TAYLOR["sqrt"](x) + 1e6 * x - 1e6 * x).highest()[0] < 2e-3


def with_remainder(rng, count):
    """Models whose linear part, quadratic part and remainder each have any size, and what they allow at each corner."""
    line, square, error = 10.0 ** rng.uniform(-3, -0.7, (3, 1, count))
    sizes = np.vstack([np.ones((1, count)), line, line, square, square, square])
    signs = np.where(np.arange(count) % 2, rng.choice([-1, 1], sizes.shape), 1)
    terms, errors = sizes * signs * rng.uniform(0.3, 1, sizes.shape), error * rng.uniform(0, 1, (3, count))
    terms[0] = 1.5 + terms[0] / 2
    values = [CORNERS @ terms + side * errors.sum(axis=0) for side in (-1, 1)]
    unknown = np.full(count, np.inf)
    return Taylor(terms, errors.copy(), np.abs(terms).sum(axis=0), -unknown, unknown), values


CORNERS = np.array([[1, a, b, a * a, b * b, a * b] for a in (-1, 0, 1) for b in (-1, 0, 1)])
OPERATIONS = {
    "product": lambda _, x, y: x * y,
    "quotient": lambda _, x, y: x / y,
    "difference": lambda _, x, y: (2 - x) - y * -3.0,
    "square": lambda f, x, _: f["pow"](x, 2.0),
    "cube": lambda f, x, _: f["pow"](x, 3.0),
    "inverse root": lambda f, x, _: f["pow"](x, -0.5),
    "exp": lambda f, x, _: f["exp"](x),
    "log": lambda f, x, _: f["log"](x),
}


@pytest.mark.parametrize("name", OPERATIONS)
@np.errstate(all="ignore")
def test_an_operation_carries_all_of_its_operands_remainders(name):
    rng = np.random.default_rng(0)
    (x, x_values), (y, y_values) = with_remainder(rng, 2000), with_remainder(rng, 2000)
    model, plain = OPERATIONS[name](TAYLOR, x, y), {"pow": np.power, "exp": np.exp, "log": np.log}
    exact = np.array([OPERATIONS[name](plain, *pair) for pair in itertools.product(x_values, y_values)])
    used = np.abs(exact - CORNERS @ model.terms).max(axis=(0, 1)) / model.errors.sum(axis=0)
    assert 0.9 < np.nanmax(used) <= 1
    assert ((model.range[0] <= exact) & (exact <= np.fmin(model.range[1], model.highest()))).all()


@pytest.mark.parametrize("exponent", [-1.0, -2.0, -3.0])
@np.errstate(all="ignore")
def test_a_negative_power_has_no_bound_across_its_pole(exponent):
    (x,) = Taylor.variables(np.array([[-0.5, 0.0]]), np.array([[1.0, 1.0]]))
    least, most = TAYLOR["pow"](x, exponent).range
    assert most.tolist() == [np.inf] * 2
    assert (least[0] <= (-1e-9) ** exponent, least[1]) == (True, pytest.approx(1))
