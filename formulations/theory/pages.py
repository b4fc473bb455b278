"""A paper's middle: the cases with their closed forms, the lemmas and theorems, and the algorithm."""

import itertools
from collections.abc import Container, Iterator, Sequence
from typing import TYPE_CHECKING

import sympy as sp

from formulations.instance.formula import KINKS, Node, name
from formulations.instance.glossary import Entry
from formulations.symbolic import slopes
from formulations.symbolic.calculus import Expr
from formulations.symbolic.cases import ShortForms
from formulations.symbolic.compact import compact, size
from formulations.symbolic.regions import Limit
from formulations.theory import algorithm, labels
from formulations.theory.cases import DerivedCase
from formulations.theory.theorems import (
    AT_THESE_NUMBERS,
    ON_A_BOX,
    PROVED,
    Display,
    Passage,
    Theorem,
    goal_symbol,
    listed,
    words_for,
)
from formulations.typesetting import as_latex
from formulations.typesetting.blocks import Block, Equation, Heading, Paragraph, Reference, names_in
from formulations.typesetting.from_sympy import Abbreviations, as_node

if TYPE_CHECKING:
    from formulations.theory.deriving import Deriver

# In nodes. About three lines.
_LONGEST_DERIVED, _MOST_CASES = 125, 24
_STATUS = {
    PROVED: "",
    ON_A_BOX: " (shown on a box)",
    AT_THESE_NUMBERS: " (seen at the example's numbers, and not proved)",
}
# A formula, with the span of time in which it holds.
Line = tuple[Expr, tuple[Expr, Expr] | None]


def _equation(left: Expr, right: Expr) -> Expr:
    return sp.Eq(left, right, evaluate=False)


def _is_nothing(line: Line) -> bool:
    return bool(line[0].lhs.is_Symbol and line[0].rhs == 0)


class Pages:
    """`stated` has the keys of the equations that stand in the pages before these."""

    def __init__(self, deriver: "Deriver", stated: Container[str] = ()) -> None:
        self._deriver, self._stated, self._symbols = deriver, stated, deriver.symbols
        self._statement, self._notation = deriver.statement, deriver.notation
        self._families: dict[int, list[DerivedCase]] = {}
        for case in (*deriver.cases, *deriver.ruled_out):
            self._families.setdefault(case.family, []).append(case)
        self._shown = [members[0] for members in self._families.values()][:_MOST_CASES]
        self._amounts = {case: self._amounts_of(case.short) for case in self._shown}
        self._short = Abbreviations(self._symbols, self._notation)
        self._short.choose(formula.rhs for lines in self._amounts.values() for formula, _ in lines)
        derived = [
            formula
            for case in self._shown
            for formula in (*case.short.first_order.values(), *case.short_stationary.values())
        ]
        self._short.choose(
            formula for formula in derived if _LONGEST_DERIVED / 2 < size(self._short(formula)) < 2 * _LONGEST_DERIVED
        )
        self._multipliers: dict[Limit, Expr] = {}

    def _node(self, expr: Expr) -> Node:
        return as_node(expr, self._symbols.names)

    def _is_plain(self, key: str) -> bool:
        """Whether its formula has been stated, and needs no working out."""
        formula = next(
            (formula for other, formula in self._statement.formulas.items() if self._notation.same(other) == key), None
        )
        if key not in self._stated or formula is None:
            return False
        formula = formula.replaced({self._statement.cycle.received: name("Q")})
        inner = (
            key
            for key in formula.names
            if key in self._statement.formulas and key not in self._statement.structure.formulas.trees
        )
        is_worked_out = formula.kinds.isdisjoint((*KINKS, "integral", "at")) and not any(inner)
        return is_worked_out and not any(
            self._statement.decisions[key].formula for key in formula.names & self._statement.decisions.keys()
        )

    def _amounts_of(self, case: ShortForms) -> list[Line]:
        symbols, statement = self._symbols, self._statement
        found: list[Line] = [
            (_equation(symbols(key), piece.formula), piece[:2])
            for key, pieces in case.stocks.items()
            for piece in pieces
        ]
        for symbol, formula in case.definitions.items():
            # A definition that is not in force may have no real value.
            if not ((key := symbols.names[symbol]) in statement.offers or self._is_plain(key) or formula.has(sp.I)):
                found.append((_equation(symbol, formula), None))
        found += [(_equation(compact(equation), sp.S.Zero), None) for equation in case.equations]
        for key, term in case.terms.items():
            if not self._is_plain(key) and not (case.sense < 0 and key.endswith("income.sales")):
                is_ever_used = any(other.short.terms[key] != 0 for other in self._shown)
                found += [(_equation(symbols(key), term), None)] if is_ever_used else []
        return found

    def _display(self, formula: Expr, during: tuple[Expr, Expr] | None = None, key: str = "") -> list[Block]:
        """With a line for each abbreviation that it is the first to use."""
        is_relation = formula.is_Relational
        short = formula.func(*map(self._short, formula.args), evaluate=False) if is_relation else self._short(formula)
        if isinstance(short, sp.Eq) and short.lhs.is_Symbol and short.rhs in self._short.meanings:
            short = _equation(short.lhs, self._short.meanings[short.rhs])
        span = during and (self._node(during[0]), self._node(during[1]))
        return [Equation(self._node(short), span, key=key), *self._where(short)]

    def _where(self, formula: Expr) -> list[Block]:
        meanings = [_equation(symbol, self._short.meanings[symbol]) for symbol in self._short.introduce(formula)]
        return [Paragraph("where"), *(Equation(self._node(meaning)) for meaning in meanings)] if meanings else []

    def _displays(self, lines: Sequence[Line], prefix: str) -> list[Block]:
        """One "where" follows them all."""
        blocks = [
            self._display(*line, key=f"{prefix}-{self._symbols.names.get(line[0].lhs, place)}")
            for place, line in enumerate(lines)
        ]
        meanings = [block for line_blocks in blocks for block in line_blocks[2:]]
        return [*(line_blocks[0] for line_blocks in blocks), *([Paragraph("where"), *meanings] if meanings else [])]

    def _passage(self, passage: Passage, lead: str = "") -> list[Block]:
        """Formulas that follow each other stand on lines of their own, without the words that only join them."""
        blocks: list[Block] = []
        for is_display, group in itertools.groupby(passage, lambda part: isinstance(part, Display)):
            parts = list(group)
            if is_display:
                blocks += [
                    block for part in parts if isinstance(part, Display) for block in self._display(part.formula)
                ]
                continue
            if blocks and isinstance(parts[0], str):
                parts[0] = parts[0].lstrip(".,; ")
            if parts != [""]:
                nodes = (part if isinstance(part, str | Reference) else self._node(part) for part in parts)
                blocks.append(Paragraph(*nodes, lead="" if blocks else lead))
        return blocks

    def cases(self) -> list[Block]:
        shown, first = self._shown, self._amounts[self._shown[0]]
        shared = [line for line in first if all(line in self._amounts[case] for case in shown)]
        blocks: list[Block] = [
            Heading("Closed forms of the cases" if len(shown) > 1 else "Closed forms"),
            *self._overview(),
        ]
        if shared:
            blocks += [
                Paragraph("In every case," if len(shown) > 1 else "Working the model out gives"),
                *self._displays(shared, "shared"),
            ]
        blocks += self._goals()
        earlier: dict[Line, str] = {}
        for case in shown:
            blocks += [Heading(f"Case {case.family}", 2)] if len(shown) > 1 else []
            of_case = [line for line in self._amounts[case] if line not in shared]
            again = [Reference(earlier[line]) for line in of_case if line in earlier and not _is_nothing(line)]
            fresh = [line for line in of_case if line not in earlier or _is_nothing(line)]
            equations = self._displays(fresh, f"case{case.family}")
            earlier |= {line: block.key for line, block in zip(fresh, equations, strict=False)}  # type: ignore[union-attr]
            if of_case:
                same = (
                    [*listed(again), " hold again" if len(again) > 1 else " holds again", ", and" if fresh else "."]
                    if again
                    else []
                )
                blocks += [*self._passage(["Here ", *same] if same else ["Here"]), *equations]
            blocks += self._optimality(case)
        if hidden := len(self._families) - len(shown):
            blocks.append(Paragraph(f"{hidden} more cases are not shown."))
        return blocks + [Paragraph(omission) for omission in self._deriver.omissions()]

    def _overview(self) -> list[Block]:
        deriver, blocks = self._deriver, list[Block]()
        words = "Each closed form was checked against a numerical integration."
        if len(self._shown) == 1 and not self._shown[0].short.own_conditions:
            return [Paragraph(words), *self._offers()]
        blocks.append(Paragraph(f"The model's formulas take a different form in each of these cases. {words}"))
        outcome = "equilibrium" if self._statement.structure.is_game else "optimum"
        for case in self._shown:
            conditions = [
                condition
                for condition in case.short.own_conditions
                if not all(condition in other.short.conditions for other in self._shown)
            ]
            said = [
                words
                for words in labels.words_of(case.short, self._notation, with_offer=False)
                if not set("≤≥=<>") & set(words)
            ]
            parts = [
                f"{'; '.join(said).capitalize()[:1]}{'; '.join(said)[1:]}: " if said else "",
                *listed(conditions or ["Always"]),
                ".",
            ]
            if case is deriver.cases[0]:
                parts.append(f" The example's {outcome} lies in it.")
            elif case not in deriver.cases:
                parts.append(" The example's numbers rule it out.")
            blocks += self._passage(parts, f"Case {case.family}.")
        common = [
            condition
            for condition in self._shown[0].short.own_conditions
            if all(condition in other.short.conditions for other in self._shown)
        ]
        return blocks + (self._passage(["In all of them, ", *listed(common), "."]) if common else []) + self._offers()

    def _offers(self) -> list[Block]:
        options: dict[str, ShortForms] = {}
        for case in (*self._deriver.cases, *self._deriver.ruled_out):
            options.setdefault(case.number.removeprefix(str(case.family)), case.short)
        blocks = (
            self._passage(["A letter after a case's number stands for the payment option:"])
            if "" not in options
            else []
        )
        for letter, short in sorted(options.items()):
            terms = [
                _equation(symbol, formula)
                for symbol, formula in short.definitions.items()
                if self._symbols.names[symbol] in self._statement.offers
            ]
            if letter:
                words = labels.words_of(short, self._notation)[
                    next(at for at, alternative in enumerate(short.chosen) if alternative is short.offer)
                ]
                blocks += self._passage([words, ": " if terms else "", *listed(terms), "."], f"({letter})")
            elif terms and not self._stated:
                blocks += self._passage(["The terms of payment are ", *listed(terms), "."])
        return blocks

    def _goals(self) -> list[Block]:
        best = self._shown[0].short
        goals = dict.fromkeys([self._deriver.goal, *map(best.goal_of, best.decisions)])
        if self._stated:
            keys = [self._symbols.names[goal_symbol(best, goal)] for goal in goals]
            return self._passage(
                ["The terms add up as in ", *listed(Reference(key) for key in keys if key in self._stated), "."]
            )
        names = {
            key: self._symbols(key) if any(case.short.terms[key] != 0 for case in self._shown) else sp.S.Zero
            for key in best.terms
        }
        lines = [(_equation(goal_symbol(best, goal), best.objective(goal, names)), None) for goal in goals]
        return [Paragraph("The terms add up to"), *self._displays(lines, "objective")]

    def _fits(self, formula: Expr) -> bool:
        return size(self._short(formula)) <= _LONGEST_DERIVED

    def _derivative(self, case: ShortForms, decision: Expr) -> Expr | None:
        """In full if that is short, or else with the derivatives of its named parts left as they are."""
        if self._fits(whole := case.first_order[decision]):
            return whole
        replies = [other for other in case.decisions if other not in case.moves] if decision in case.moves else []
        objective = self._short(case.objective(case.goal_of(decision)))
        meanings = {**case.definitions, **self._short.meanings}

        def moves(symbol: Expr) -> bool:
            return symbol in (decision, *replies, *case.implicit) or (
                symbol in meanings and any(map(moves, meanings[symbol].free_symbols))
            )

        parts = (symbol for symbol in sorted(objective.free_symbols, key=str) if symbol != decision and moves(symbol))
        chained = (
            compact(slopes.slope(objective, part)) * sp.Derivative(part, decision, evaluate=False) for part in parts
        )
        found = sp.Add(compact(slopes.slope(objective, decision)), *chained)
        return found if size(found) <= 1.3 * _LONGEST_DERIVED else None

    def _optimality(self, case: DerivedCase) -> list[Block]:
        short, prefix, blocks = case.short, f"case{case.family}", list[Block]()
        derivatives = {decision: self._derivative(short, decision) for decision in short.first_order}
        lines: list[Line] = [
            (
                _equation(sp.Derivative(goal_symbol(short, short.goal_of(decision)), decision, evaluate=False), found),
                None,
            )
            for decision, found in derivatives.items()
            if found is not None
        ]
        if lines:
            following = [", with ", *listed(short.implicit), " following from the equations,"] if short.implicit else []
            led = "A leader foresees the reply, on which no limit is taken to bind." if short.moves else ""
            subject, verb = (" The derivatives", " are") if len(lines) > 1 else (" The derivative", " is")
            blocks += self._passage([led, subject, *following, verb])
            blocks += self._displays(lines, f"{prefix}-slope")
        if long := [decision for decision, found in derivatives.items() if found is None]:
            blocks += self._passage(["The derivative in ", *listed(long), " is too long to be of use in print."])
        if solved := [
            (_equation(decision, root), None) for decision, root in case.short_stationary.items() if self._fits(root)
        ]:
            given = "Given the other decisions, and with" if len(self._statement.free) > 1 else "With"
            blocks += [
                Paragraph(f"{given} no limit binding, the {words_for(short).peak} is at"),
                *self._displays(solved, f"{prefix}-solution"),
            ]
        said = set()
        for member in self._families[case.family]:
            if (limits := (*member.on_limits.binding, member.on_limits.is_explained)) not in said:
                said.add(limits)
                blocks += self._on_limits(member)
        return blocks

    def _limit_in_words(self, limit: Limit) -> Passage:
        shown = limit.relation if limit.is_equation else limit.relation.weak
        return [f"{self._notation.limit_in_words(limit.name)}, ", shown] if limit.name else [shown]

    def _on_limits(self, case: DerivedCase) -> list[Block]:
        found, where = case.on_limits, f"At the example's best policy in case {case.number}, "
        if not found.is_explained:
            return [Paragraph(where + "a derivative is not 0, because of a limit that has no closed form.")]
        if not found.binding:
            return []
        limits = listed(list(self._limit_in_words(limit)) for limit in found.binding)
        blocks = self._passage(
            [where, "these limits bind: " if len(found.binding) > 1 else "this limit binds: ", *limits, "."]
        )
        is_edge = all(limit in case.short.edges() and not limit.name for limit in found.binding)
        changed = {
            decision: root for decision, root in found.solutions.items() if root != case.short_stationary.get(decision)
        }
        lines: list[Line] = [
            (_equation(decision, root), None) for decision, root in changed.items() if self._fits(root)
        ]
        # The price of a case's own edge means nothing to a reader.
        prices = {} if is_edge else {limit: price for limit, price in found.multipliers.items() if self._fits(price)}
        lines += [(_equation(self._multiplier(limit), price), None) for limit, price in prices.items()]
        if not lines:
            return blocks
        meaning = ", and the change in the objective per unit rise of a limit," if prices and changed else ""
        words = (
            f"The solution there{meaning} is" if changed else "The change in the objective per unit rise of a limit is"
        )
        return [*blocks, Paragraph(words), *self._displays(lines, f"case{case.number}-limit")]

    def _multiplier(self, limit: Limit) -> Expr:
        if limit not in self._multipliers:
            count, words = (
                len(self._multipliers) + 1,
                self._notation.limit_in_words(limit.name) if limit.name else "a limit",
            )
            about = Entry(f"Multiplier of {words}", f"λ_{count}")
            self._multipliers[limit] = self._symbols.new(f"theory.multiplier_{count}", about)
        return self._multipliers[limit]

    def _theorem(self, theorem: Theorem) -> Iterator[Block]:
        assumed = theorem.assumptions_in_words()
        opening = ["The box is: " if theorem.status == ON_A_BOX else "Assume that ", *assumed, ". "] if assumed else []
        said = [*theorem.said, " ", *opening] if theorem.status == ON_A_BOX else [*opening, *theorem.said]
        yield from self._passage(said, f"{theorem.title}{_STATUS[theorem.status]}.")
        yield from self._passage(theorem.argued, f"{theorem.argument_is}.")

    def theory(self) -> list[Block]:
        results = self._deriver.results
        if results is None or not (results.theorems or results.counterexamples):
            return []
        self._short.choose(
            part.formula for theorem in results.theorems for part in (*theorem.said, *theorem.argued)
            if isinstance(part, Display) and not self._fits(part.formula)
        )  # fmt: skip
        blocks = [
            Heading("Properties of the optimum"),
            *(block for theorem in results.theorems for block in self._theorem(theorem)),
        ]
        return blocks + [
            block
            for counterexample in results.counterexamples
            for block in self._passage(counterexample.said, "Counterexample.")
        ]

    def algorithm(self) -> list[Block]:
        steps = enumerate(algorithm.steps(self._deriver), 1)
        return [
            Heading("Algorithm"),
            *(block for count, step in steps for block in self._passage(step, f"Step {count}.")),
        ]

    def blocks(self) -> list[Block]:
        return [*self.cases(), *self.theory(), *self.algorithm()]


def as_latex_body(deriver: "Deriver", notes: list[str]) -> str:
    blocks = Pages(deriver).blocks()
    used = [key for key in names_in(blocks) if not key.startswith("abbreviations.")]
    meanings = [part for key in used for part in (name(key), f": {deriver.notation.entry(key).meaning}. ")]
    return as_latex.body(
        [Heading("Notation"), Paragraph(*meanings), *blocks, *map(Paragraph, notes)], deriver.notation, {}
    )


def for_a_notebook(deriver: "Deriver") -> str:
    """The optimum's case."""
    case = deriver.cases[0]
    goal = goal_symbol(case.short, deriver.goal)
    lines = [_equation(goal, case.objective)]
    lines += [
        _equation(sp.Derivative(goal_symbol(case.short, case.short.goal_of(decision)), decision, evaluate=False), slope)
        for decision, slope in case.first_order.items()
    ]
    lines += [*(_equation(decision, root) for decision, root in case.solutions.items()), *case.conditions]
    rows = ("& " + as_latex.formula(as_node(line, deriver.symbols.names), deriver.notation) for line in lines)
    return "$$\\begin{aligned}" + r" \\ ".join(rows) + "\\end{aligned}$$"
