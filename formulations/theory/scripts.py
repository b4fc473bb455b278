"""`derive --python`: the algorithm as a script of its own, which is tried against the solver before it is given out."""

import inspect
import keyword
import math
import random
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import sympy as sp
from sympy.printing.numpy import SciPyPrinter

from formulations.api.loading import load
from formulations.api.solving import solve
from formulations.errors import InputError, UnsupportedError
from formulations.instance import keys
from formulations.instance.formula import ZERO, name
from formulations.single.solving import solve_fully
from formulations.statement.parts.user_formulas import amount_of
from formulations.statement.ranges import HORIZON_YEARS
from formulations.symbolic.calculus import Expr
from formulations.theory import algorithm, script_search
from formulations.theory.cases import DerivedCase
from formulations.theory.theorems import in_text
from formulations.tolerances import SCRIPT_AGREES

if TYPE_CHECKING:
    from formulations.theory.deriving import Deriver

# The script is tried at this many random sets of parameters, each within this factor of the example's.
_TRIALS, _REACH = 6, 2.5
_TAKEN = {"np", "special", "integral", "Forms", "Number", "math", "exp", "log", "max", "_"}
_SOLVE = '''

def solve(changes=None):
    """`changes` maps keys, such as "buyer.order_cost", to numbers. Raises ValueError where there is no answer."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        parameters = read_changes(MODEL, changes or {{}}){baseline}
        return results_of(MODEL, best_policy(MODEL, parameters))


if __name__ == "__main__":
    print(solve())
'''
_BASELINE = """
        # The parties' gains count from their profits when they decide apart.
        kept = {{key: value for key, value in (changes or {{}}).items() if key not in {own!r}}}
        apart = best_policy(APART, read_changes(APART, kept))
        profits = apart.case.forms(**apart.values).goals
        parameters |= {{{buyer!r}: profits["buyer_profit"], {vendor!r}: profits["vendor_profit"]}}"""


class _Printer(SciPyPrinter):  # type: ignore[misc]
    def __init__(self, names: "_Names", nodes: int) -> None:
        super().__init__({"order": "none"})
        self._names, self._nodes = names, nodes

    def _module_format(self, whole: str, register: bool = True) -> str:
        return (
            re.sub(r"^numpy\.(exp|log)$", r"\1", whole).replace("numpy.", "np.").replace("scipy.constants.pi", "np.pi")
        )

    def _print_Symbol(self, symbol: Expr) -> str:
        return self._names[symbol]

    _print_Dummy = _print_Symbol

    def _print_Rational(self, number: Expr) -> str:
        return str(number) if number.is_Integer else f"(Number({number.p})/{number.q})"

    def _print_erf(self, expr: Expr) -> str:
        return f"special.erf(np.float64({self._print(expr.args[0])}))"

    def _print_erfinv(self, expr: Expr) -> str:
        return f"special.erfinv(np.float64({self._print(expr.args[0])}))"

    def _print_Max(self, expr: Expr) -> str:
        return f"max({', '.join(map(self._print, expr.args))})"

    def _print_Integral(self, expr: Expr) -> str:
        found = self._print(expr.function)
        for bound, start, end in (map(self._print, limit) for limit in expr.limits):
            found = f"integral(lambda {bound}: {found}, {start}, {end}, {self._nodes})"
        return str(found)


class _Names(dict[Expr, str]):
    """Each symbol as a name in Python."""

    def __missing__(self, symbol: Expr) -> str:
        found = re.sub(r"[^A-Za-z0-9_]", "_", symbol.name).lstrip("_0123456789") or "x"
        while found in self.values() or found in _TAKEN or keyword.iskeyword(found):
            found += "_"
        self[symbol] = found
        return found


def _comment(text: str) -> str:
    """A user's names may stand in it, and must stay text."""
    return " ".join("".join(mark if mark.isprintable() else " " for mark in text).split())


class _Writer:
    """`prefix` tells the names of one model from those of another in the same script."""

    def __init__(self, deriver: "Deriver", prefix: str) -> None:
        self._deriver, self._prefix, self.names = deriver, prefix, _Names()
        self._statement, self._symbols = deriver.statement, deriver.symbols
        self._cases = [*deriver.cases, *deriver.ruled_out]
        self._goals = [
            self._statement.goal(party)
            for party in dict.fromkeys(map(self._statement.served_by, self._statement.parties))
        ]
        self._refuse_what_cannot_be_trusted()

    def _refuse_what_cannot_be_trusted(self) -> None:
        statement, shorts = self._statement, [case.short for case in self._cases]
        formulas = [
            formula
            for short in shorts
            for formula in (*short.terms.values(), *short.definitions.values(), *(limit.lead for limit in short.limits))
        ]
        reasons = {
            "a game's moves have no algorithm in closed form": statement.structure.is_game,
            "it would solve one member, and not all of them together": self._deriver.is_a_member,
            "not all of its cases were derived": bool(self._deriver.omissions()),
            "ceil() or floor() makes the objective jump": any(
                formula.has(sp.ceiling, sp.floor) for formula in formulas
            ),
            "a constraint in t may bind at any time of the cycle": any(
                constraint.during and constraint.path.startswith("constraints.") for constraint in statement.constraints
            ),
            "a case has more equations than variables for them to determine": any(
                len(case.implicit) != len(case.equations) for case in shorts
            ),
        }
        for reason in (reason for reason, applies in reasons.items() if applies):
            raise UnsupportedError(f"no script is written, because none could be trusted: {reason}")

    def _function(self, title: str, comment: str, case: DerivedCase, result: str, formulas: Iterable[Expr]) -> str:
        short, printer = case.short, self._printer(case)
        pending, defined = set().union(*(formula.free_symbols for formula in formulas)), list[Expr]()

        def define(symbol: Expr) -> None:
            if symbol in short.definitions and symbol not in defined:
                for inner in sorted(short.definitions[symbol].free_symbols, key=str):
                    define(inner)
                pending.update(short.definitions[symbol].free_symbols)
                defined.append(symbol)

        for symbol in sorted(pending, key=str):
            define(symbol)
        arguments = [
            *sorted(self.names[symbol] for symbol in pending if symbol not in defined),
            "exp=np.exp",
            "log=np.log",
            "**_",
        ]
        lines = [
            f"# {_comment(comment)}",
            *(f"{self.names[symbol]} = {printer.doprint(short.definitions[symbol])}" for symbol in defined),
        ]
        return (
            f"\n\ndef {title}({', '.join(arguments)}):\n"
            + textwrap.indent("\n".join([*lines, f"return {result}"]), "    ")
            + "\n"
        )

    def _printer(self, case: DerivedCase) -> _Printer:
        return _Printer(self.names, 2 * (case.short.rule.nodes or 150))

    def _case(self, case: DerivedCase) -> tuple[str, str]:
        """Its functions, and its entry in the list of cases."""
        short, statement, show = case.short, self._statement, self._printer(case).doprint
        title = f"{self._prefix}case_{case.number.replace('.', '_')}"
        goals = {
            goal: short.objective(goal)
            for goal in dict.fromkeys([*self._goals, *map(statement.goal, statement.parties)])
        }
        relations = list(dict.fromkeys([*short.conditions, *(limit.relation for limit in short.limits)]))
        limits = [(relation.lts, relation.gts) for relation in relations if relation.rel_op != "=="]
        limits += [
            pair for relation in relations if relation.rel_op == "==" for pair in (relation.args, relation.args[::-1])
        ]
        equations = [
            (sp.Add.make_args(equation)[0], sp.Add.make_args(equation)[0] - equation) for equation in short.equations
        ]
        results = {column: short.forms(name(key)) for column, key in statement.columns.items()}

        def listing(lines: Iterable[str], brackets: str) -> str:
            listed = "".join(f"        {line},\n" for line in lines)
            return f"{brackets[0]}\n{listed}    {brackets[1]}" if listed else brackets

        parts = {
            "goals": listing((f"{goal!r}: {show(formula)}" for goal, formula in goals.items()), "{}"),
            "limits": listing((f"({show(left)}, {show(right)})" for left, right in limits), "[]"),
            "equations": listing((f"({show(left)}, {show(right)})" for left, right in equations), "[]"),
            "results": listing((f"{column!r}: {show(formula)}" for column, formula in results.items()), "{}"),
        }
        used = [*goals.values(), *results.values(), *(side for pair in (*limits, *equations) for side in pair)]
        whole = "CaseAtPolicy(\n" + "".join(f"    {part_name}={text},\n" for part_name, text in parts.items()) + ")"
        text, cycles = self._function(title, f"Case {case.number}: {case.label}", case, whole, used), "None"
        if candidates := algorithm.cycle_candidates(short):
            cycles, whole = (
                f"{title}_cycles",
                "[\n" + "".join(f"    {show(candidate)},\n" for candidate in candidates) + "]",
            )
            text += self._function(
                cycles, "Where the slope is 0, and where each limit is met.", case, whole, candidates
            )
        variables = ", ".join(map(repr, self._variables(case)))
        return text, f"CaseFunctions({case.number!r}, {case.label!r}, [{variables}], {title}, {cycles})"

    def _variables(self, case: DerivedCase) -> Iterator[script_search.Unknown]:
        short, statement, best = case.short, self._statement, self._cases[0].short
        cycle = best.policy[statement.span] if statement.span else None
        for symbol in dict.fromkeys([*map(self._symbols, statement.free), *short.implicit]):
            key = self._symbols.names[symbol]
            about, is_free = statement.decisions[key], key in statement.free
            start = best.policy[key] if is_free else short.policy[key]
            is_time = about.scale.estimate == "time" and cycle is not None
            ends = [short.value(short.forms(end)) for end in (about.low, about.high) if end]
            unit = cycle if is_time else abs(start) or (max(ends) - min(ends) if ends else 0) or 1.0
            goal = statement.goal(statement.served_by(about.owner)) if is_free else ""
            yield script_search.Unknown(
                self.names[symbol], start, about.scale.is_logarithmic, about.integer, goal, unit or 1.0
            )

    def _parameters(self) -> Iterator[str]:
        structure, numbers = self._statement.structure, self._symbols.numbers
        for key in structure.keys:
            if value := numbers[amount_of(key)]:
                symbol = self._symbols("p" if key == "buyer.price" else amount_of(key))
                quantity = keys.quantity_of(key) if keys.is_key(key) else None
                # The formulas take a positive parameter to stay so.
                low = 0.0 if value > 0 else max(quantity.low, -1e30) if quantity else -1e30
                entry = (self.names[symbol], value, low, min(quantity.high, 1e30) if quantity else 1e30)
                yield f"{key!r}: {entry!r},"

    def text(self) -> str:
        statement, best = self._statement, self._cases[0]
        show, forms = self._printer(best).doprint, best.short.forms
        functions, entries = zip(*map(self._case, self._cases), strict=True)
        ends = {}
        for key, decision in statement.free.items():
            low = decision.low or (ZERO if decision.scale.is_never_negative else None)
            ends[self.names[self._symbols(key)]] = [forms(end) if end else None for end in (low, decision.high)]
        shown = (
            f"{variable_name!r}: ({'-math.inf' if low is None else show(low)}, "
            f"{'math.inf' if high is None else show(high)})"
            for variable_name, (low, high) in ends.items()
        )
        used = [end for pair in ends.values() for end in pair if end is not None]
        bounds = self._function(f"{self._prefix}bounds", "Of the decisions.", best, "{" + ", ".join(shown) + "}", used)
        premises = [(why, forms(formula), signs) for formula, signs, why in statement.assumptions]
        premises += [(why, forms(formula), (sign, 0)) for formula, sign, why in statement.requirements]
        shown = (f"{why!r}: np.sign({show(formula)}) in {signs!r}" for why, formula, signs in premises)
        checks = self._function(
            f"{self._prefix}premises",
            "What the cases rest on.",
            best,
            "{" + ", ".join(shown) + "}",
            [premise[1] for premise in premises],
        )
        cycle = self.names[self._symbols(statement.span)] if statement.span else ""
        has_trend = (
            "t" in statement.cycle.demand.moving
            and "p" in statement.free
            and not statement.structure.has("bounds.cycle_time.1")
        )
        has_decay = statement.structure.has("item.deterioration")
        horizon = HORIZON_YEARS * statement.structure.per_year if has_trend and not has_decay else None
        fields = {
            "parameters": "{\n" + "".join(f"        {line}\n" for line in self._parameters()) + "    }",
            "bounds": f"{self._prefix}bounds",
            "premises": f"{self._prefix}premises",
            "cases": "[\n" + "".join(f"        {entry},\n" for entry in entries) + "    ]",
            "goals": repr(self._goals),
            "sense": repr(best.short.sense),
            "objective": repr(abs(self._deriver.result.objective or 1)),
            "cycle": repr(cycle),
            "horizon": repr(horizon) if horizon else "math.inf",
        }
        model = "".join(f"    {field}={text},\n" for field, text in fields.items())
        title = self._prefix.upper().rstrip("_") or "MODEL"
        return "".join([*functions, bounds, checks, f"\n\n{title} = Model(\n{model})\n"])


def script(deriver: "Deriver") -> str:
    if deriver.results is None:
        raise UnsupportedError("no script is written for a Taylor approximation, since it would not find the optimum")
    writer, baseline = _Writer(deriver, ""), ""
    models = writer.text()
    if deriver.instance.decision == "negotiated":
        apart = type(deriver)(solve_fully(load(deriver.instance, {"decision": "independent"})))
        models += _Writer(apart, "apart_").text()
        buyer, vendor = (
            writer.names[deriver.symbols(f"negotiation.{party}_baseline")] for party in ("buyer", "vendor")
        )
        baseline = _BASELINE.format(buyer=buyer, vendor=vendor, own=("negotiation.factor",))
    steps = [_comment(in_text(step, deriver.cases[0].short)) for step in algorithm.steps(deriver)]
    lines = [
        "The optimum of one model, from its closed forms. Call solve(changes).",
        "",
        *(f"Step {count}. {step}" for count, step in enumerate(steps, 1)),
    ]
    head = "".join(f"# {part}\n".replace("# \n", "#\n") for line in lines for part in textwrap.wrap(line, 110) or [""])
    search = inspect.getsource(script_search).partition('"""\n\n')[2]
    search = search.replace("import math\n", "import math\nimport warnings\n", 1).replace(
        "import optimize\n", "import optimize, special\n", 1
    )
    if "integral(lambda" in models:
        search += "\n\n# Integrals make each policy slow to work out.\nNumber, SAMPLES = np.float64, 250\n"
    text = f"{head}\n{search}\n\n# The model's own cases{models}{_SOLVE.format(baseline=baseline)}"
    _try_against_the_solver(deriver, text)
    return text


def _far_parameters(deriver: "Deriver") -> Iterator[dict[str, float]]:
    """Those at which each ruled-out case holds, and some random ones."""
    numbers = deriver.symbols.numbers
    given = [
        key
        for key in deriver.statement.structure.keys
        if numbers[amount_of(key)] and not key.startswith(("bounds.", "variables."))
    ]
    for case in deriver.ruled_out[:_TRIALS]:
        yield {key: case.short.policy.get(amount_of(key), numbers[amount_of(key)]) for key in given}
    generator = random.Random(0)
    for _ in range(_TRIALS):
        changes: dict[str, float] = {}
        for key in given:
            changed = {**changes, key: numbers[amount_of(key)] * _REACH ** generator.uniform(-1, 1)}
            try:
                changes = changed if load(deriver.instance, changed) else changes
            except InputError:
                continue
        yield changes


def _try_against_the_solver(deriver: "Deriver", text: str) -> None:
    """It may refuse values far from the example's, but it may never give a wrong answer."""
    space: dict[str, Any] = {"__name__": "script"}
    exec(compile(text, "script", "exec"), space)  # The text is ours, and holds a user's only as strings and comments.
    changes: Mapping[str, float]
    for changes in ({}, *_far_parameters(deriver)):
        try:
            found = space["solve"](changes)["objective"]
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                result = solve(load(deriver.instance, changes)) if changes else deriver.result
        except ValueError as error:
            if changes:
                continue
            raise UnsupportedError(f"no script is written, because at the example it finds that {error}") from None
        if result.status in ("optimal", "infeasible") and not math.isclose(
            found, result.objective or 0, rel_tol=SCRIPT_AGREES
        ):
            where = ", ".join(f"{key} = {value:.4g}" for key, value in changes.items()) or "the example's numbers"
            raise UnsupportedError(
                f"no script is written, because none could be trusted: at {where} the algorithm gives {found:,.8g}, "
                f"and the solver {result.status if result.objective is None else format(result.objective, ',.8g')}"
            )
