"""What varies with the outcome, and which of the variables that do already have a formula."""

from collections.abc import Iterator

from formulations.instance.formula import Node, name
from formulations.instance.parser import EXPECTED
from formulations.statement.core import Choice, Constraint, Statement
from formulations.statement.random_cycle.growths import NoClosedForm


def _names_outside_means(node: Node) -> frozenset[str]:
    if EXPECTED not in node.kinds:
        return node.names
    stock = frozenset([node.value] if node.kind == "at" else ())
    return stock if node.kind == EXPECTED else stock.union(*map(_names_outside_means, node.args))


class Varying:
    """Calling it says whether any of the formulas varies."""

    def __init__(self, cycle: Statement) -> None:
        self._cycle, decisions = cycle, cycle.decisions
        self._recourse = set(map(self._decision, cycle.structure.recourse))
        # The random quantities, and every formula, stock and variable that they move.
        self.names = {*cycle.structure.formulas.laws, *self._recourse}
        inputs = [*self._inputs()]
        while more := {key for key, formulas in inputs if key not in self.names and self(*formulas)}:
            self.names |= more
        if any(key.startswith("random.") and key in self.names for key in cycle.formulas):
            # A law would depend on its own outcome.
            raise NoClosedForm

        # The formula of each name that varies, and of each variable that a choice can no longer set.
        self.written_out = {key: formula for key, formula in cycle.formulas.items() if key in self.names}
        self.written_out |= {
            key: formula for key in self.names & decisions.keys() if (formula := decisions[key].formula)
        }
        # What is left of the choices and of the constraints.
        self.choices = [left for choice in cycle.choices if (left := self._before_the_outcome(choice))]
        self.constraints = [constraint for constraint in cycle.constraints if not self._writes_out(constraint)]
        # A date is searched as a share of the next one only where that is known beforehand.
        ties = (tie.relations[0] for tie in cycle.constraints if tie.is_coordinate and self(*tie.relations))
        self.shares = {key for tie in ties for key in tie.names & decisions.keys() if decisions[key].scale.is_share}
        # The variables that the remaining equations must be solved for.
        self.unknowns = (self.names & decisions.keys()) - self.written_out.keys() - self.shares

    def __call__(self, *formulas: Node) -> bool:
        return any(not self.names.isdisjoint(_names_outside_means(formula)) for formula in formulas)

    def _decision(self, given: str) -> str:
        """The key of a decision that `recourse` lists."""
        decisions = self._cycle.decisions
        key = given if given in decisions else self._cycle.columns.get(given)
        if key is None or not (decisions[key].is_chosen or decisions[key].stands_for):
            raise NoClosedForm
        return decisions[key].stands_for or key

    def _inputs(self) -> Iterator[tuple[str, list[Node]]]:
        """Each name with the formulas from which it follows."""
        cycle, decisions = self._cycle, self._cycle.decisions
        yield from ((key, cycle.inputs(key)) for key in (*cycle.formulas, *cycle.stocks, "I", "R"))
        yield from ((key, [decision.formula]) for key, decision in decisions.items() if decision.formula)
        for constraint in cycle.constraints:
            # With recourse, the decisions that it does not list come before the outcome.
            if (key := constraint.determines) and not (self._recourse and decisions[key].is_chosen):
                yield key, list(constraint.relations)
        for choice in cycle.choices:
            for alternative in choice.alternatives:
                yield from ((variable.value, [value]) for variable, value in alternative.sets.values())
                if choice.determines:
                    yield choice.determines, [*alternative.holds.values()]

    def _before_the_outcome(self, choice: Choice) -> Choice | None:
        """What is left of a choice. The variables that it can no longer set are written out."""
        decisions, alternatives = self._cycle.decisions, choice.alternatives
        settings = [pair for alternative in alternatives for pair in alternative.sets.values()]
        conditions = [relation for alternative in alternatives for relation in alternative.holds.values()]
        if not self(*conditions, *(value for _, value in settings)):
            return choice
        formulas = {variable.value: decisions[variable.value].formula for variable, _ in settings}
        if formulas and all(formulas.values()) and not choice.determines:
            # It only says on which side of some minima and maxima a policy lies.
            self.written_out |= {key: formula for key, formula in formulas.items() if formula}
            return None
        varying = {variable.value: value for variable, value in settings if self(value)}
        if not choice.has_one_condition or (varying and len(alternatives) > 1):
            raise NoClosedForm
        self.written_out |= varying
        left = (
            alternative._replace(
                holds={label: relation for label, relation in alternative.holds.items() if not self(relation)},
                sets={label: pair for label, pair in alternative.sets.items() if pair[0].value not in varying},
            )
            for alternative in alternatives
        )
        return choice._replace(alternatives=tuple(left))

    def _writes_out(self, constraint: Constraint) -> bool:
        """Whether an equation is used up: it only served the search, or it gives a variable's formula."""
        if constraint.is_coordinate:
            return self(*constraint.relations)
        key = constraint.determines
        if key is None or key not in self.names or len(constraint.relations) > 1:
            return False
        variable, formula = constraint.relations[0].args
        if is_explicit := variable == name(key) and key not in self._cycle.reached([formula]):
            self.written_out[key] = formula
        return is_explicit
