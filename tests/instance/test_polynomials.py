"""Reading a formula as a polynomial, against the formula's own values."""

import numpy as np
import pytest

from formulations.instance import parser
from formulations.instance.formula import compute, in_words, name, number
from formulations.instance.polynomials import polynomial, root_of


def tree(text):
    return parser.parse(text, False, "year").tree


@pytest.mark.parametrize("text", ["a - x", "-(x - a)^2/a", "(x + 1)^8", "x^4*(a*x - 1)^4", "exp(a)*x*x", "x^0"])
def test_the_weights_give_the_formula(text):
    """With x = 2 + 3·u."""
    u, weights = np.linspace(-1, 1, 7), polynomial(tree(text), "x", [number(2), number(3)])
    found = np.polynomial.polynomial.polyval(u, [compute(weight, lambda _: 0.7) for weight in weights])
    assert found == pytest.approx(compute(tree(text), lambda leaf: 2 + 3 * u if leaf.value == "x" else 0.7))


@pytest.mark.parametrize("text", ["x^2.5", "x^-1", "x^a", "2^x", "a/x", "min(x, 2)", "exp(x)", "x^9", "x^5*x^4"])
def test_other_formulas_and_high_powers_have_none(text):
    assert polynomial(tree(text), "x", [number(0), number(1)]) is None


@pytest.mark.parametrize(("slope", "root"), [(name("b"), "−a/b"), (-name("b"), "a/b"), (number(-1), "a")])
def test_a_root_is_written_without_needless_signs(slope, root):
    assert in_words(root_of(name("a"), slope)) == root
