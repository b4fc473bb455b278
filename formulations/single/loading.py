"""`load`."""

from collections.abc import Mapping
from typing import Any

from formulations.errors import UnsupportedError
from formulations.instance import keys, reading, structure
from formulations.instance.reading import Source
from formulations.instance.schema import Instance
from formulations.papers import registry
from formulations.statement.checks import check_notation


def load(source: Source, changes: Mapping[str, Any] | None = None) -> Instance:
    """Read and check an instance from a TOML or JSON file, a shipped example's name, a dict or an instance.

    `changes` sets dotted keys first. Bad input raises InputError.

    >>> load("ho_2008", {"terms.options.1.pay_within": "73 days"}).terms.options[1].pay_within
    0.2
    """
    with reading.naming(source):
        if not isinstance(source, Instance) or changes:
            source = reading.validate(keys.changed(reading.read_data(source), changes or {}))
        registry.check(source)
        form, numbers = structure.split(source)
        structure.check_values(form, numbers)
        check_notation(source, registry.statement_of(form))
        return source


def refuse_python_model(instance: Instance, done: str) -> None:
    if registry.definition_of(instance.model).replace_terms:
        raise UnsupportedError(
            f"the model {instance.model} is Python code, which cannot be {done}; write its terms as formulas"
        )
