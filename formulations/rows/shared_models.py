"""One Pyomo model and one compile for many rows, also where a user's code takes part in building it.

Such code may read the data as it builds, as in `pyo.value(model.demand.base)`. We watch it do so, and the
model then serves only the rows in which those numbers are the same.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import pyomo.core as pyo

from formulations.compiler import edits
from formulations.instance.schema import Composite, Instance
from formulations.instance.structure import Structure
from formulations.model import watching
from formulations.model.metadata import Component, Metadata, Model
from formulations.model.refinement import Refinement
from formulations.single.building import Extend, as_shipped, assemble, users_edits
from formulations.single.decisions import Decider
from formulations.single.integration import Integration
from formulations.single.summary import Summariser

_MOST_MODELS = 48


@contextmanager
def _watched(model: Model, read: set[str]) -> Iterator[None]:
    """Add to `read` the keys whose values are read or set meanwhile."""
    parameters, variables = dict(model.metadata.parameters), list(model.metadata.variables.values())
    watching.touched.clear()
    yield
    sees_everything = watching.touched & {id(Metadata), *map(id, variables)}
    read.update(key for key, parameter in parameters.items() if sees_everything or id(parameter) in watching.touched)


def added_parameters(model: Model) -> dict[str, Component]:
    """The mutable parameters that a user's code has added, by name."""
    added = (
        addition
        for addition in edits.additions(model)
        if addition.ctype is pyo.Param and addition.parent_component().mutable
    )
    return {
        component.name: component
        for component in added
        if isinstance(pyo.value(component, exception=False), int | float | np.number)
    }


def with_values(extend: Extend | None, values: Mapping[str, float]) -> Extend | None:
    """The extension, followed by setting the parameters that it adds."""

    def extended(model: Model) -> None:
        if extend:
            extend(model)
        for name, parameter in added_parameters(model).items():
            parameter.set_value(values.get(name, parameter.value))

    return extended if values else extend


def python_parameters(instance: Instance, extend: Extend | None) -> dict[str, float]:
    """The names and values of the parameters that a user's code adds. An error in that code shows here, at once."""
    if not users_edits(instance, extend) or isinstance(instance, Composite):
        return {}
    return {name: float(component.value) for name, component in added_parameters(assemble(instance, extend)).items()}


class SharedModel:
    def __init__(
        self, instance: Instance, extend: Extend | None, refinement: Refinement, values: Mapping[str, float]
    ) -> None:
        steps = users_edits(instance, extend)
        self.model = model = as_shipped(instance, refinement=refinement, watched=bool(steps))
        self._read: set[str] = set()
        if steps:
            with _watched(model, self._read):
                for edit in steps:
                    edit(model)
        self._built_with = values
        self._parameters = {**(added_parameters(model) if steps else {}), **model.metadata.parameters}
        self.integration = Integration(model)
        self.decider, self.summarise, self._assumptions = Decider(model), Summariser(model), edits.Assumptions(model)

    def columns(self, values: Mapping[str, np.ndarray]) -> dict[int, np.ndarray]:
        """What the user's code has read or set keeps its value in the model."""
        given = {key: column for key, column in values.items() if key in self._parameters}
        return {
            id(self._parameters[key]): np.full(len(column), self._parameters[key].value, dtype=float)
            if key in self._read
            else column
            for key, column in given.items()
        }

    @contextmanager
    def set_to(self, columns: Mapping[int, np.ndarray]) -> Iterator[None]:
        """With the first row's numbers in the model itself, where a proof reads the bounds of its region."""
        before = [
            (parameter, parameter.value)
            for parameter in self._parameters.values()
            if id(parameter) in columns and parameter.ctype is pyo.Param
        ]
        for parameter, _ in before:
            parameter.set_value(float(columns[id(parameter)][0]))
        try:
            yield
        finally:
            for parameter, value in before:
                parameter.set_value(value)

    def fits(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        fits = np.ones(len(next(iter(values.values()))), dtype=bool)
        for key in self._read:
            fits &= values[key] == self._built_with[key]
        for _, is_broken in self._assumptions.broken(self.columns(values)):
            fits &= ~is_broken
        return fits


class SharedModels:
    def __init__(self) -> None:
        self._models: list[tuple[object, SharedModel]] = []

    def model_for(
        self,
        token: str,
        form: Structure,
        refinement: Refinement,
        first: Instance,
        extend: Extend | None,
        values: Mapping[str, np.ndarray],
    ) -> tuple[SharedModel, np.ndarray]:
        """A model that fits the first row, and the rows that it fits."""
        key = (token if users_edits(first, extend) else None, form, refinement)
        for known, shared in self._models:
            if known == key and (fits := shared.fits(values))[0]:
                return shared, fits
        shared = SharedModel(first, extend, refinement, {key: column[0] for key, column in values.items()})
        self._models = [(key, shared), *self._models[: _MOST_MODELS - 1]]
        fits = shared.fits(values)
        fits[0] = True
        return shared, fits
