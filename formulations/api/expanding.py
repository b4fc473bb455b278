"""`expand`."""

import os
from pathlib import Path

from formulations import files
from formulations.api.loading import load
from formulations.errors import InputError
from formulations.instance import structure, writing
from formulations.instance.reading import Source
from formulations.instance.schema import Composite, Instance
from formulations.papers import registry
from formulations.single.loading import refuse_python_model
from formulations.statement.expansion import Expansion


def expand(source: Source, path: str | os.PathLike[str] | None = None) -> Instance:
    """The same model, stated in full: its stocks, its cycle, and a formula for every term.

    With `path`, a .toml file, it is also written there, with comments.

    >>> expand("ho_2008").buyer.costs["ordering"]
    'buyer.order_cost/T'
    """
    if path is not None and Path(path).suffix.lower() != ".toml":
        raise InputError(f"{path}: the ending must be .toml")
    expanded, text = with_text(source)
    if path is not None:
        files.write_text(Path(path), text)
    return expanded


def with_text(source: Source) -> tuple[Instance, str]:
    instance = load(source)
    refuse_python_model(instance, "expanded")
    if isinstance(instance, Composite):
        from formulations.members import expanding

        expanded = load(expanding.expanded(instance))
        return expanded, writing.as_toml(expanded, f"The model with {instance.kind}, stated in full.", {})
    if not instance.has_cycle:
        return instance, writing.as_toml(instance, "A model without a cycle is already stated in full.", {})
    form, numbers = structure.split(instance)
    found = Expansion(instance, registry.statement_of(form).of_one_cycle, numbers)
    expanded = load(found.data)
    origin = "The general model" if instance.model == "general" else f"The model {instance.model}"
    heading = f"{origin}, stated in full. T is the cycle time, p the retail price, and t the time since the delivery."
    return expanded, writing.as_toml(expanded, heading, found.meanings)
