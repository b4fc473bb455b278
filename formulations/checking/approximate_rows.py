"""Rows of a study, solved in the Taylor model that a paper uses."""

from collections.abc import Mapping, Sequence
from typing import Any

from formulations.api.loading import load
from formulations.errors import InputError, UnsupportedError
from formulations.instance.formula import name, short_name
from formulations.instance.schema import GAMES, Instance
from formulations.rows.solving import COSTS, PROFITS, Row, invalid
from formulations.single.loading import refuse_python_model
from formulations.single.solving import solve_fully
from formulations.studies.holding import HeldDecisions
from formulations.symbolic.approximate_model import ApproximateModel
from formulations.theory.deriving import Deriver

_OPTION = "credit.option."


class ApproximateRows:
    def __init__(self, instance: Instance, degree: int) -> None:
        refuse_python_model(instance, "approximated")
        if instance.decision in (*GAMES, "negotiated"):
            raise UnsupportedError(f'--series is not defined for tables where decision = "{instance.decision}"')
        self._instance, self._degree, self._models = instance, degree, dict[str, ApproximateModel | Row]()

    def __call__(self, rows: Sequence[HeldDecisions | str]) -> list[Row]:
        return [invalid(row) if isinstance(row, str) else self._solved(row) for row in rows]

    def _model(self, changes: Mapping[str, Any]) -> ApproximateModel | Row:
        """Or why there is none."""
        try:
            solved = solve_fully(load(self._instance, changes))
            if solved[2].best is None:
                return invalid(solved[2].message) | {"status": solved[2].status}
            statement = solved[0].metadata.statement
            return ApproximateModel(statement, Deriver(solved).short_forms, self._degree)
        except (InputError, UnsupportedError) as error:
            return invalid(error)

    def _solved(self, row: HeldDecisions) -> Row:
        if (key := repr(row.changes)) not in self._models:
            self._models[key] = self._model(row.changes)
        if isinstance(model := self._models[key], dict):
            return model
        if (best := model.best(row.spans, [f"{_OPTION}{place}" for place in row.closed_options])) is None:
            status = "infeasible" if row.spans or row.closed_options else "failed"
            return invalid("The Taylor model has no best policy here, near the exact one.") | {"status": status}
        statement = model.statement
        steady = [key for key, formula in statement.formulas.items() if not formula.moving]
        amounts = [*statement.all_terms(), *(key for key in steady if key.startswith("definitions.") or key == "sold")]
        options = [
            int(alternative.path.removeprefix(_OPTION))
            for alternative in best.case.chosen
            if alternative.path.startswith(_OPTION)
        ]
        keys = statement.policy_columns | {goal: goal for goal in (*PROFITS, *COSTS) if goal in steady}
        return {column: best.value(name(key)) for column, key in keys.items()} | {
            "status": "optimal",
            "message": "",
            "option": options[0] if options else None,
            "variables": {
                short_name(key): best.value(name(key)) for key in statement.decisions if key.startswith("variables.")
            },
            "amounts": {key: best.value(name(key)) for key in amounts},
        }
