"""Checking an instance without members."""

from collections.abc import Mapping
from typing import Any

from formulations.errors import UnsupportedError
from formulations.instance import keys, reading, structure
from formulations.instance.reading import Source
from formulations.instance.schema import Instance
from formulations.papers import registry
from formulations.statement.checks import check_notation


def load(source: Source, changes: Mapping[str, Any] | None = None) -> Instance:
    with reading.naming(source):
        if not isinstance(source, Instance) or changes:
            source = reading.validate(keys.changed(reading.read_data(source), changes or {}))
        return checked(source)


def checked(instance: Instance) -> Instance:
    registry.check(instance)
    form, numbers = structure.split(instance)
    structure.check_values(form, numbers)
    check_notation(instance, registry.statement_of(form))
    return instance


def refuse_python_model(instance: Instance, done: str) -> None:
    if registry.definition_of(instance.model).replace_terms:
        raise UnsupportedError(
            f"the model {instance.model} is Python code, which cannot be {done}; write its terms as formulas"
        )
