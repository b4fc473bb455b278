"""What the names in an instance's formulas stand for, and where each may be used."""

import difflib
import functools
import math
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.instance import keys, laws, parser
from formulations.instance.expectations import RANDOM, Expectations, NeedsOutcomes, random_in
from formulations.instance.formula import STOCKS, TIME, Node, compute, name, number, short_name
from formulations.instance.parser import FormulaError, Mention

POLICY_NAMES = {
    "T": "cycle_time", "p": "price", "n": "shipments", "Q": "order_quantity",
    "w": "unit_price", "pay_within": "pay_within", "stock_out_time": "stock_out_time",
}  # fmt: skip
PER_CYCLE = ("sold", "held", "backlog", "lost")
PROFITS = ("buyer_profit", "vendor_profit", "joint_profit")
OVER_TIME = frozenset({"t", "I", "R", "wait"})
BUILT_IN_TERMS = {
    "buyer.income": ("sales", "interest"),
    "buyer.costs": ("purchases", "freight", "ordering", "holding", "interest", "backorders", "lost_sales"),
    "vendor.income": ("sales", "early_payment"),
    "vendor.costs": ("production", "setup", "ordering", "holding", "credit"),
}
BUILT_IN = (*POLICY_NAMES, *PER_CYCLE, *PROFITS, *sorted(OVER_TIME))
# The factor that turns an amount per cycle into a term. yearly(x) is x times it.
YEARLY = "stock.yearly"
_WITHOUT_A_CYCLE = (*PROFITS, "t")
# A built-in name that is not listed here, such as e or a newer function, gives way to a user's own.
_RESERVED_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "min", "max", "integral")
_RESERVED = {*BUILT_IN, *parser.KEYWORDS, *_RESERVED_FUNCTIONS, "π", "discount_rate"}
# A variable's name is also a column of studies and an argument of `evaluate`.
_COLUMNS = {*POLICY_NAMES.values(), "status", "case", "message", "source", "policy", "extend", "variables"}
# What the formula of each key that may change with time may change with.
_OF_TIME = frozenset({"t", "I", "R", STOCKS})
_LAWS = {
    r"demand\.rate": {"t", "I"},
    r"item\.deterioration|buyer\.(warehouse\.rented_)?(holding_cost|deterioration)|buyer\.interest_charged": {"t"},
    r"shortages\.backlogged": {"wait"},
    r"cycle\.stock": {"t", STOCKS},
    r"cycle\.sales": {"t", "I", STOCKS},
    r"stocks\.\w+\.change|constraints\..*": _OF_TIME,
    r"definitions\..*": _OF_TIME | {"wait"},
}
_WHERE = {
    "t": "t can be used only in a law such as demand.rate, a stock's change, a constraint and integral(); "
    "the cycle time is T",
    "I": "I can be used only in demand.rate, cycle.sales, a stock's change, a constraint and integral()",
    "R": "R can be used only in a stock's change, a constraint and integral()",
    "wait": "wait can be used only in shortages.backlogged",
    STOCKS: "a stock changes with time; give the time in brackets, as in shelf(0), or use integral()",
}
_OF_PARAMETERS = re.compile(r"parameters\..*|bounds\..*|variables\..*|terms\.options\.\d+\.min_order")
# The keys whose formulas a decision's value comes from.
_SET_BY = {"p": r"buyer\.price", "w": r"terms\.(unit_price|.*\.discount)", "pay_within": r"terms\..*\.pay_within"}
_MOST_LINKS = 40
# Keys that follow from others unless the instance gives them.
_VENDOR_DEFAULTS = {
    "vendor.unit_cost": "{0}.c0 + 1/({0}.rate*{0}.c1) + {0}.rate^{0}.c2".format("vendor.unit_cost_curve"),
    "vendor.capital_rate_on_stock": "vendor.capital_rate",
}

# The objective is linear in these together, so a random one counts with its mean.
_COST_RATES = (
    *(f"buyer.{ending}" for ending in ("order_cost", "shipment_cost", "unit_freight", "holding_rate", "holding_cost")),
    *(f"buyer.warehouse.rented_holding_{ending}" for ending in ("rate", "cost")),
    *(f"vendor.{ending}" for ending in ("setup_cost", "order_cost", "holding_rate", "holding_cost")),
    "shortages.backorder_cost",
    "shortages.lost_sale_cost",
)


class Formulas:
    """An instance's formulas with every name resolved to a built-in name or a dotted key.

    A formula that changes with time is written out, under its name, wherever it is used. Others stay names.
    """

    def __init__(
        self,
        texts: Mapping[str, str],
        numbers: frozenset[str],
        variables: tuple[str, ...],
        time_unit: str,
        has_vendor: bool,
        has_cycle: bool,
        has_loan: bool,
        cycle_varies_with: tuple[str, ...] = (),
    ) -> None:
        # With these random quantities in its stocks or its times, only the statement can take the means.
        self.cycle_varies_with = cycle_varies_with
        self._cost_rates = _COST_RATES + (() if has_loan else ("buyer.interest_earned", "buyer.interest_charged"))
        self._time_unit, self._has_vendor, self._has_cycle = time_unit, has_vendor, has_cycle
        self._built_in = BUILT_IN if has_cycle else _WITHOUT_A_CYCLE
        self._stocks = {key.rpartition(".")[0] for key in (*numbers, *texts) if key.startswith(STOCKS)}
        self._variables = {f"variables.{variable_name}" for variable_name in variables}
        defaults = _VENDOR_DEFAULTS if has_vendor and has_cycle else {}
        implied = {key: text for key, text in defaults.items() if key not in numbers}
        written = {key: laws.read(key, text) for key, text in texts.items() if key.startswith(RANDOM)}
        # The name of each random quantity's law. Its arguments are formulas like any other.
        self.laws = {key: law for key, (law, _) in written.items()}
        arguments = {key: text for _, arguments in written.values() for key, text in arguments.items()}
        texts = {**arguments, **implied, **{key: text for key, text in texts.items() if key not in written}}
        self.standards = {key: laws.standard(law, *map(name, arguments)) for key, (law, arguments) in written.items()}
        self.expectations = Expectations(self.standards, self.is_constant)
        # The formulas that vary with the outcome. `trees` has their means.
        self.by_outcome: dict[str, Node] = {}
        self.texts, self._numbers = texts, numbers
        self.own_names = self._own_names()
        self.trees: dict[str, Node] = {}
        self._reached: dict[str, frozenset[str]] = {}
        self._written_out: dict[str, Node] = {}
        self._changes_with: dict[str, set[str]] = {}
        self.used: set[str] = set()
        self._open: list[str] = []
        for key in texts:
            self._resolve(key)
        for key in texts:
            self._refuse_circle([key], set())
        of_rates = {*PROFITS, *(f"{table}.{term}" for table, terms in BUILT_IN_TERMS.items() for term in terms)}
        for key in (key for key in self._cost_rates if key in self.by_outcome and self.used & of_rates):
            # The terms that a formula uses would have to vary with the outcome too.
            raise _needs_outcomes(key, random_in(self.by_outcome[key])[0])

    def reaches(self, node: Node) -> frozenset[str]:
        """The names that the node depends on, directly or through other formulas."""
        return node.names.union(*(self._reached.get(key, ()) for key in node.names))

    def is_constant(self, node: Node) -> bool:
        """Whether parameters alone give its value."""
        reached = self.reaches(node)
        trees = [node, *(self.trees[key] for key in reached if key in self.trees)]
        return all(key in self._numbers or key in self.trees for key in reached) and not any(
            "integral" in tree.kinds for tree in trees
        )

    def node(self, key: str) -> Node:
        """What stands for the key in another formula. One that is random stands for its mean."""
        tree = self.trees.get(key)
        return Node("named", tree, value=key) if tree is not None and tree.moving else name(key)

    def compute(self, node: Node, value_of: Callable[[Node], Any]) -> Any:
        """The node's value. `value_of` is asked for integrals and for the names that have no formula."""

        def through(leaf: Node) -> Any:
            return compute(self.trees[leaf.value], through) if leaf.value in self.trees else value_of(leaf)

        with np.errstate(all="ignore"):
            return compute(node, through)

    def _own_names(self) -> dict[str, str]:
        keys_by_name: dict[str, str] = {}
        for key in sorted({*self._numbers, *self.texts, *self._variables, *self._stocks, *self.laws}):
            table = next((table for table in keys.OWN_TABLES if key.startswith(table + ".")), None)
            if table is None or (
                table in ("variables", "stocks", "random") and key not in {*self._variables, *self._stocks, *self.laws}
            ):
                continue
            given = key.removeprefix(table + ".")
            if given != short_name(key):
                if not re.fullmatch(r"\w[\w -]{0,59}", given):
                    raise InputError(f"{key[:80]}: a name has up to 60 letters, digits, spaces, - and _")
            elif not re.fullmatch(parser.NAME, given) or len(given) > 60:
                raise InputError(f"{key[:80]}: a name starts with a letter and has up to 60 letters, digits and _")
            elif is_reserved(table, given, self._has_cycle):
                raise InputError(f"{key}: {given} is a reserved name; choose another, such as {given}_1")
            elif keys_by_name.setdefault(given, key) != key:
                raise InputError(f"{key}: the name {given} is taken by {keys_by_name[given]}; choose another")
        return keys_by_name

    def _quoted(self, key: str) -> str:
        text = self.texts[key]
        return f'{key} = "{" ".join((text if len(text) <= 60 else text[:57] + "...").split())}"'

    def _mistake(self, key: str, problem: str, mention: Mention | None = None) -> InputError:
        return InputError(f"{self._quoted(key)} {FormulaError(problem, self.texts[key], mention.at if mention else 0)}")

    def _meaning(self, key: str, mention: Mention) -> str:
        """The built-in name or the dotted key that a name in the key's formula stands for."""
        given = mention.name
        if mention.is_called:
            return self._called(key, mention)
        if given in parser.FUNCTIONS and given not in self.own_names:
            raise self._mistake(key, f"{given} is a function; write {given}(...)", mention)
        if given == "e" and given not in self.own_names:
            return given
        found = self.own_names.get(given, given if given in self._built_in else keys.dotted(keys.split(given[:200])))
        table, _, term = found.rpartition(".")
        if not self._has_vendor and (
            (found in ("n", "vendor_profit") and given in self._built_in) or found.startswith("vendor.")
        ):
            raise self._mistake(key, f"{given} needs a [vendor] table", mention)
        given_keys = {*self._numbers, *self.texts}
        if term in ("backorders", "lost_sales") and not {"shortages.backlogged", found} & given_keys:
            raise self._mistake(key, f"{given} needs a [shortages] table", mention)
        if found == "buyer.price" and self._has_cycle:
            return "p"
        known = (given_keys, self._variables, self._stocks, self.laws)
        is_term = self._has_cycle and term in BUILT_IN_TERMS.get(table, ())
        if given in self._built_in or is_term or (any(found in group for group in known) and table != "constraints"):
            return found
        raise self._mistake(key, f"{given[:60]} is not defined; {self._likely(given[:60], found)}", mention)

    def _called(self, key: str, mention: Mention) -> str:
        """A stock, or a definition that changes with time."""
        found = self.own_names.get(mention.name, mention.name)
        if found == "yearly":
            if not self._has_cycle:
                raise self._mistake(key, "yearly() needs a cycle; without one, each term is an amount", mention)
            return YEARLY
        if found in (parser.EXPECTED, parser.PROBABILITY):
            return found
        if found in self.texts:
            self._resolve(found)
        if found not in (*self._stocks, *{"I", "R"}.intersection(self._built_in)) and self.node(found).kind != "named":
            raise self._mistake(key, parser.not_a_function(mention.name), mention)
        return found

    def _likely(self, given: str, as_key: str) -> str:
        """Advice on a name that is not defined."""
        if "." in given:
            return (
                "this instance has no number there" if keys.is_key(as_key) else f"did you mean {keys.nearest(given)}?"
            )
        if given in BUILT_IN:
            return "a model without [demand] or [cycle] has only the names in its [parameters] and [variables]"
        known = [*self.own_names, *self._built_in]
        meant = [short for short, long in POLICY_NAMES.items() if long == given]
        meant += [f"{given[:at]}*{given[at:]}" for at in range(len(given)) if {given[:at], given[at:]} <= set(known)]
        meant += [key for key in known if key.lower() == given.lower()] + difflib.get_close_matches(
            given, known, 1, 0.7
        )
        meant += [key for key in sorted(self._numbers) if key.endswith("." + given)]
        return (f"did you mean {meant[0]}? Otherwise " if meant else "") + "add it to [parameters] or [variables]"

    def _resolve(self, key: str) -> None:
        """Give the key its tree, after those of the formulas that it uses."""
        if key in self.trees:
            return
        if key in self._open:
            circle = " → ".join(map(short_name, [*self._open[self._open.index(key) :], key]))
            raise self._mistake(self._open[-1], f"the definition is circular: {circle}")
        if len(self._open) > _MOST_LINKS:
            raise self._mistake(self._open[-1], f"over {_MOST_LINKS} formulas, the limit, refer to each other in turn")
        self._open.append(key)
        try:
            parsed = parser.parse(self.texts[key], key.startswith("constraints."), self._time_unit)
        except FormulaError as error:
            raise InputError(f"{self._quoted(key)} {error}") from None
        meanings, by_outcome, self._changes_with[key] = {}, {}, set()
        for mention in parsed.mentions:
            meaning = meanings[mention.name] = self._meaning(key, mention)
            self.used.add(meaning)
            if meaning in self.texts:
                self._resolve(meaning)
            self._check_place(key, mention, meaning)
            if meaning in PROFITS and self.laws and not self.cycle_varies_with:
                by_outcome[mention.name] = self._profit_by_outcome(meaning)
        self._open.pop()
        sizes = {given: self._written_out.get(spelling, name(spelling)) for given, spelling in meanings.items()}
        whole = _resolved(parsed.tree, sizes, lambda called, time: Node("+", called, time))
        if whole.size > parser.MOST_NODES or whole.depth > parser.MOST_DEPTH:
            limit = f"{parser.MOST_NODES:,} operations or {parser.MOST_DEPTH} levels"
            raise self._mistake(key, f"with its definitions written out, it exceeds the limit of {limit}")
        fixed = {"e": number(math.e), "wait": name("T") - TIME}
        nodes = {
            given: fixed.get(spelling) or self.by_outcome.get(spelling) or self.node(spelling)
            for given, spelling in meanings.items()
        } | by_outcome
        tree = _resolved(parsed.tree, nodes, functools.partial(self._at_time, key))
        for part in tree.walk():
            if part.kind == "integral" and part.moving:
                advice = "a double integral of f up to x equals integral((x - t)*f, 0, x)"
                raise self._mistake(key, f"the ends of an integral cannot vary with t; {advice}")
        tree = self._without_randomness(key, tree) if random_in(tree) else tree
        self.trees[key], self._written_out[key], self._reached[key] = tree, whole, self.reaches(tree)

    def _profit_by_outcome(self, profit: str) -> Node:
        """Its mean, with each term that varies in place of that term's mean."""
        found, party = name(profit), profit.partition("_")[0]
        for key in (
            key for key in self.texts if key.startswith(keys.TERM_TABLES) and party in ("joint", key.partition(".")[0])
        ):
            if key not in self._open:
                self._resolve(key)
            surplus = self.by_outcome.get(key, name(key)) - name(key)
            found += surplus if ".income." in key else -surplus
        return found

    def _without_randomness(self, key: str, tree: Node) -> Node:
        """An amount becomes its mean, and a constraint the relations that hold it for every outcome."""
        quantity = random_in(tree)[0]
        if key.startswith(RANDOM):
            raise self._mistake(key, f"{short_name(quantity)} is random, and the laws must be independent")
        if self.cycle_varies_with:
            return tree
        if key.startswith("constraints."):
            sides = tree.args if tree.kind == "any" else (tree,)
            every = [
                [relation for stated in side.args for relation in self.expectations.for_every_outcome(stated, key)]
                for side in sides
            ]
            if tree.kind == "all" and not tree.moving:
                return Node("all", *every[0])
        elif (key.startswith(("definitions.", *keys.TERM_TABLES)) or key in self._cost_rates) and not tree.moving:
            self.by_outcome[key] = tree
            return self.expectations(tree, key)
        raise _needs_outcomes(key, quantity)

    def _at_time(self, key: str, called: Node, time: Node) -> Node:
        """Of `called(time)`. For yearly(), expected() and probability(), `time` is their argument."""
        if called == name(YEARLY):
            return time * called
        if called.value in (parser.EXPECTED, parser.PROBABILITY):
            if called.value == parser.PROBABILITY and time.kind != "if":
                raise self._mistake(key, "probability() takes a condition, as in probability(x <= s)")
            if time.moving:
                raise self._mistake(key, f"what stands in {called.value}() cannot change with t")
            return Node(parser.EXPECTED, time) if self.cycle_varies_with else self.expectations(time, key)
        if time == TIME:
            return called
        if called.moving & {"I", "R"}:
            raise self._mistake(key, "I and R can be taken only at t; for another time, name a stock, as in shelf(0)")
        if time.moving and called.moving != {"t"}:
            raise self._mistake(key, "a stock can be taken at t, or at a time that does not change with t")
        return called.replaced({name(key): Node("at", time, value=key) for key in called.moving} | {TIME: time})

    def _check_place(self, key: str, mention: Mention, meaning: str) -> None:
        """Refuse a decision in a key that takes parameters only, and time in one that cannot change with it."""
        if (
            _OF_PARAMETERS.fullmatch(key)
            and meaning != "e"
            and (meaning in self.by_outcome or not self.is_constant(name(meaning)))
        ):
            raise self._mistake(key, f"this key may use parameters only, and {mention.name} is not one", mention)
        changes_with = {STOCKS} if meaning in self._stocks else self._changes_with.get(meaning, OVER_TIME & {meaning})
        if mention.is_called:
            # Its time, which is mentioned next, says whether it changes.
            changes_with = changes_with - {"t", STOCKS}
        allowed = next((names for keys, names in _LAWS.items() if re.fullmatch(keys, key)), set[str]())
        self._changes_with[key] |= set() if mention.in_integrand else changes_with
        for stray in sorted(changes_with - (_OF_TIME if mention.in_integrand else allowed)):
            is_direct = stray == mention.name or meaning in self._stocks
            through = "" if is_direct else f"{mention.name} depends on {stray.replace(STOCKS, 'a stock')}, and "
            raise self._mistake(key, through + _WHERE[stray], mention)

    def _follows_from(self, one: str) -> Iterator[str]:
        """Circles through stocks and built-in terms show in the statement."""
        if one in self.trees:
            yield from sorted(self.trees[one].names)
        elif one in _SET_BY:
            yield from (key for key in self.trees if re.fullmatch(_SET_BY[one], key))

    def _refuse_circle(self, path: list[str], seen: set[str]) -> None:
        for following in self._follows_from(path[-1]):
            if following == path[0]:
                circle = " → ".join(map(short_name, [*path, following]))
                raise self._mistake(path[0], f"the definition is circular: {circle}")
            if following not in seen:
                seen.add(following)
                self._refuse_circle([*path, following], seen)


def _needs_outcomes(key: str, quantity: str) -> NeedsOutcomes:
    words = f"{key} is random, so each outcome of {short_name(quantity)} needs a model of its own"
    return NeedsOutcomes(f"{words}; that is not defined together with for_each, a horizon or scenarios", quantity)


def is_reserved(table: str, given: str, has_cycle: bool = True) -> bool:
    if not has_cycle and given in BUILT_IN and given not in (*_WITHOUT_A_CYCLE, *_COLUMNS):
        return False
    if table == "stocks":
        is_function = given.lower() in (*parser.FUNCTIONS, *parser.SYNONYMS)
        return is_function or given in _RESERVED - {"backlog", "lost"}
    return given in _RESERVED or (table == "variables" and given in _COLUMNS)


def _resolved(node: Node, meanings: Mapping[str, Node], at_time: Callable[[Node, Node], Node]) -> Node:
    if node.kind == "name":
        return meanings[node.value]
    args = [_resolved(arg, meanings, at_time) for arg in node.args]
    if node.kind == "at":
        return at_time(meanings[node.value], args[0])
    is_exponential = node.kind == "^" and args[0] == number(math.e)
    return Node("exp", args[1]) if is_exponential else Node(node.kind, *args, value=node.value)


@functools.lru_cache(256)
def resolve(
    texts: tuple[tuple[str, str], ...],
    numbers: tuple[str, ...],
    variables: tuple[str, ...],
    time_unit: str,
    has_vendor: bool,
    has_cycle: bool,
    has_loan: bool,
    has_recourse: bool,
) -> Formulas:
    given = dict(texts), frozenset(numbers), variables, time_unit, has_vendor, has_cycle, has_loan
    if has_recourse:
        return Formulas(*given, tuple(key for key, _ in texts if key.startswith(RANDOM)))
    try:
        return Formulas(*given)
    except NeedsOutcomes as error:
        if not has_cycle:
            raise
        return Formulas(*given, (error.quantity,))
