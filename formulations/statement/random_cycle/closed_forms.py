"""Any amount of the cycle as a formula in the random quantities, and the mean of that formula."""

from collections.abc import Callable

from formulations.functions import WITH_A_DOMAIN
from formulations.instance.expectations import Expectations
from formulations.instance.formula import ONE, ZERO, Node, at_most, name
from formulations.instance.laws import Standard
from formulations.instance.parser import EXPECTED
from formulations.statement.core import Statement, T
from formulations.statement.random_cycle import equations
from formulations.statement.random_cycle.growths import NoClosedForm
from formulations.statement.random_cycle.stocks import ClosedStocks, OpenOrder, Pairs
from formulations.statement.random_cycle.superposition import SuperposedStocks
from formulations.statement.random_cycle.varying import Varying

# Of the conditions on times that one amount may turn on, and of the nodes of its formula.
_MOST_CONDITIONS, _MOST_NODES = 6, 20_000


class _MeansOfTheCycle(Expectations):
    def __init__(self, cycle: Statement) -> None:
        super().__init__(cycle.structure.formulas.standards, cycle.structure.formulas.is_constant)
        self._decisions, self.cuts = cycle.decisions, dict[Node, Node]()

    def _may_divide_by(self, law: Standard) -> bool:
        """Only if both its ends are given. Any other law comes near 0, and the cycle's times then have no bound."""
        return law.high is not None and law.location != ZERO

    def _named(self, cut: Node, sign: Node | None) -> Node:
        """With a name, a cut has one set of cases, under whichever further condition it is used.

        One with a root or a logarithm may be defined only under that condition.
        """
        if cut.kind not in ("min", "max"):
            return cut
        self.unreported |= {cut, cut.args[0]}
        if not cut.kinds.isdisjoint(WITH_A_DOMAIN):
            return cut
        where_defined = Node("if", sign, cut, ZERO) if sign else cut
        return self.cuts.setdefault(where_defined, name(f"means.cut_{len(self.cuts) + 1}"))

    def _of_the_same_sign(self, slope: Node) -> Node:
        """Without the factors that are never negative, so that no case is made for their other sign."""
        if slope.kind in ("*", "/", "neg"):
            return slope.rebuilt([self._of_the_same_sign(arg) for arg in slope.args])
        if slope.kind == "exp" or (slope.kind == "^" and self._of_the_same_sign(slope.args[0]) == ONE):
            return ONE
        decision = self._decisions.get(slope.value) if slope.kind == "name" else None
        # A whole number or a credit period is exactly 0 in some cases, and the kink then has no place.
        if decision is None or decision.integer or decision.scale.is_period:
            return slope
        if decision.scale.is_never_negative:
            return ONE
        return Node("if", at_most(ZERO, decision.low), ONE, slope) if decision.low else slope


class InOneOrder:
    """Closed forms while the times keep one order. The unknowns of the equations are still names."""

    def __init__(self, forms: "ClosedForms", assumed: Pairs) -> None:
        self._forms, self._known = forms, dict[Node, Node]()
        self.stocks = (
            SuperposedStocks(forms.cycle, forms.varies, self)
            if forms.by_superposition
            else ClosedStocks(forms.cycle, forms.varies.written_out, assumed, self)
        )

    def __call__(self, node: Node) -> Node:
        if node not in self._known:
            self._known[node] = self._closed(node)
            if self._known[node].size > _MOST_NODES:
                raise NoClosedForm
        return self._known[node]

    def _closed(self, node: Node) -> Node:
        forms, varies = self._forms, self._forms.varies
        if node.kind == "name" and node.value in varies.written_out:
            return self(varies.written_out[node.value])
        if not varies(node):
            return forms.with_means(node)
        if node.kind == "integral":
            return self.stocks.integral(*node.args)
        if node.kind == "at":
            return self.stocks.stock_at(node.value, node.args[0])
        if node.kind in ("min", "max") and not varies.unknowns.isdisjoint(forms.cycle.reached([node])):
            return self(self.stocks.time(node))
        return node.rebuilt([self(arg) for arg in node.args])


class ClosedForms:
    """`key` says where the formula at hand stands, for messages."""

    def __init__(self, cycle: Statement, by_superposition: bool) -> None:
        self.cycle, self.varies, self.key, self.by_superposition = cycle, Varying(cycle), "", by_superposition
        self.expectations = _MeansOfTheCycle(cycle)
        # What each expected() comes to, and the conditions that tell orders of times apart.
        self.means: dict[Node, Node] = {}
        self.conditions: set[Node] = set()
        self._orders: dict[Pairs, InOneOrder] = {}
        self._open_means: set[Node] = set()
        # A mean within an equation is worked out before any unknown is.
        self._solutions: dict[Node, Node] = {}
        self._solutions = equations.solved(self._equations(), self.varies.unknowns)

    def _equations(self) -> list[Node]:
        """Those that vary, each as a formula that is 0."""
        stated = (constraint for constraint in self.varies.constraints if not constraint.is_about_means)
        relations = [relation for constraint in stated for relation in constraint.relations if relation.kind == "=="]
        if any(relation.moving for relation in relations):
            raise NoClosedForm
        try:
            return [
                self._order(())(left - right)
                for left, right in (equation.args for equation in filter(self.varies, relations))
            ]
        except OpenOrder:
            raise NoClosedForm from None

    @property
    def superposed(self) -> SuperposedStocks | None:
        """No time varies with such stocks, so there is only one order."""
        return stocks if isinstance(stocks := self._order(()).stocks, SuperposedStocks) else None

    def _order(self, assumed: Pairs) -> InOneOrder:
        if assumed not in self._orders:
            self._orders[assumed] = InOneOrder(self, assumed)
        return self._orders[assumed]

    def in_every_order(self, closed: Callable[[InOneOrder], Node], assumed: Pairs = ()) -> Node:
        """A formula for each order of the times that matters to it, with conditions that tell those apart."""
        try:
            return equations.substituted(closed(self._order(assumed)), self._solutions)
        except OpenOrder as times:
            # One spelling for each pair, so that all amounts share its cases.
            first, second = sorted((times.earlier, times.later), key=lambda time: (not self.varies(time), repr(time)))
        condition = self.in_every_order(lambda order: at_most(order(first), order(second)), assumed)
        if len(assumed) >= _MOST_CONDITIONS or condition.kind == "if":
            raise NoClosedForm
        condition = equations.on_the_amount(condition)
        self.conditions.add(self.finished(condition))
        then, otherwise = (self.in_every_order(closed, (*assumed, pair)) for pair in ((first, second), (second, first)))
        return then if then == otherwise else Node("if", condition, then, otherwise)

    def finished(self, formula: Node) -> Node:
        return equations.with_logarithms(formula, self.cycle.structure.formulas.is_constant)

    def of(self, amount: Node) -> Node:
        """As a formula in the random quantities and in what does not vary."""
        return self.finished(self._by_parts(self._inlined(amount)))

    def _inlined(self, node: Node) -> Node:
        """With the named formulas that vary written out, but not those within an integral or a time."""
        if node.kind == "name" and node.value in self.varies.names and node.value in self.cycle.formulas:
            return self._inlined(self.cycle.formulas[node.value])
        if node.kind in ("integral", "at") or not self.varies(node):
            return node
        return node.rebuilt([self._inlined(arg) for arg in node.args])

    def _by_parts(self, node: Node) -> Node:
        """Each part of a sum has its own conditions, so an amount that several terms have stays the same formula."""
        if not self.varies(node):
            return self.with_means(node)
        is_steady = [not self.varies(arg) for arg in node.args]
        if (
            node.kind in ("+", "-", "neg")
            or (node.kind == "*" and any(is_steady))
            or (node.kind == "/" and is_steady[1])
        ):
            return node.rebuilt([self._by_parts(arg) for arg in node.args])
        return self.in_every_order(lambda order: order(node))

    def mean(self, amount: Node) -> Node:
        return self.expectations(self.of(amount), self.key)

    def long_run_mean(self, term: Node) -> Node:
        """Of an amount per year. An outcome counts as long as its cycle lasts. In the result, T is the mean length."""
        return self.mean(_times_the_cycle(self._inlined(term))) / T if self.varies(T) else self.mean(term)

    def with_means(self, node: Node) -> Node:
        """A formula that does not vary, with each expected() in it worked out."""
        if node.kind != EXPECTED:
            return node.rebuilt([self.with_means(arg) for arg in node.args]) if EXPECTED in node.kinds else node
        if node not in self._open_means:
            self._open_means.add(node)
            self.means[node] = self.mean(node.args[0])
        if node not in self.means or not self.varies.unknowns.isdisjoint(self.means[node].names):
            # The mean is needed to work out what it is the mean of.
            raise NoClosedForm
        return self.means[node]


def _times_the_cycle(term: Node) -> Node:
    """With T cancelled where the term divides by it, so that what is left may be a polynomial."""
    return _cancelled(term) or term * T


def _cancelled(node: Node) -> Node | None:
    if node.kind == "/" and (divisor := _over_the_cycle(node.args[1])):
        return node.args[0] / divisor
    for place in {"*": (0, 1), "/": (0,)}.get(node.kind, ()):
        if part := _cancelled(node.args[place]):
            return node.rebuilt([*node.args[:place], part, *node.args[place + 1 :]])
    if node.kind in ("+", "-", "neg") and any(map(_cancelled, node.args)):
        return node.rebuilt([_times_the_cycle(arg) for arg in node.args])
    if node.kind == "if" and any(map(_cancelled, node.args[1:])):
        return Node("if", node.args[0], *map(_times_the_cycle, node.args[1:]))
    return None


def _over_the_cycle(product: Node) -> Node | None:
    """Without its factor T, if it has one."""
    if product.kind != "*":
        return ONE if product == T else None
    first, second = map(_over_the_cycle, product.args)
    return first * product.args[1] if first else second and product.args[0] * second
