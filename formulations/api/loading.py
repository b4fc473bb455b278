"""`load`."""

import contextlib
from collections.abc import Mapping
from typing import Any

from formulations.instance import keys, reading
from formulations.instance.expectations import NeedsOutcomes
from formulations.instance.reading import Source
from formulations.instance.schema import Composite, Instance
from formulations.single import loading


def load(source: Source, changes: Mapping[str, Any] | None = None) -> Instance:
    """Read and check an instance from a TOML or JSON file, a shipped example's name, a dict or an instance.

    `changes` sets dotted keys first. Bad input raises InputError.

    >>> load("ho_2008", {"terms.options.1.pay_within": "73 days"}).terms.options[1].pay_within
    0.2
    """
    if isinstance(source, Instance) and not changes:
        return source if isinstance(source, Composite) else loading.checked(source)
    with reading.naming(source):
        data = keys.changed(reading.read_data(source), changes or {})
        if not reading.member_keys(data):
            # Where an outcome changes the cycle, the outcomes become members.
            with contextlib.suppress(NeedsOutcomes):
                return loading.checked(reading.validate(data))
        # Only now, since that needs pandas.
        from formulations.members import solving

        return solving.checked(data, changes or {})
