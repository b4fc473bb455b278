"""Random edits of random models, against rebuilt instances and brute force."""

import random

import edits
import pytest
from helpers import slow_after


@pytest.mark.parametrize("seed", slow_after(6, range(40)))
def test_an_edit_equals_a_rebuilt_instance_or_is_refused_by_name(seed):
    assert edits.trial(random.Random(seed)) in ("equal", "refused", "no optimum")
