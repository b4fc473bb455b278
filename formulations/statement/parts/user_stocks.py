"""The user's [stocks]: their spans, the variables that their equations determine, and how those are searched."""

from formulations.instance.formula import ONE, STOCKS, ZERO, Node, at_most, equal, name, number
from formulations.instance.glossary import Entry
from formulations.statement.core import Choice, Constraint, Statement, Stock
from formulations.statement.decisions import SHARE, Decision, Role


def add(statement: Statement) -> None:
    trees, times = statement.structure.formulas.trees, statement.times
    declared = dict.fromkeys(
        key.rpartition(".")[0] for key in statement.structure.formulas.texts if key.startswith(STOCKS)
    )
    shares = dict[str, Node]()
    stocks = {
        key: Stock(
            times.same(trees[f"{key}.from"]),
            times.same(trees[f"{key}.to"]),
            trees[f"{key}.change"],
            trees.get(f"{key}.start"),
            trees.get(f"{key}.end"),
        )
        for key in declared
    }
    unordered = [key for key, stock in stocks.items() if not times.at_most(stock.begins, stock.ends)]
    for key, stock in stocks.items():
        statement.add_stock(name(key), stock)
    for stock in stocks.values():
        if _is_a_date(statement, stock.begins) and stock.begins.value not in shares:
            is_circle = times.at_most(stock.ends, stock.begins) or stock.begins.value in statement.reached([stock.ends])
            shares |= {} if is_circle else {stock.begins.value: stock.ends}
    for key in unordered:
        begins, ends = stocks[key][:2]
        if shares.get(begins.value) != ends and not (begins == ZERO and ends.value in shares):
            path, known_as = f"stock.spans.{key.removeprefix(STOCKS)}", f"the span of {key}"
            statement.require(path, at_most(begins, ends), known_as=known_as)
    if stocks:
        _note_stated_order(statement)
    _match_equations(statement, list(stocks.values()))
    for key, later in shares.items():
        _search_as_share(statement, key, later)


def _note_stated_order(statement: Statement) -> None:
    """A constraint on the time at which a stock is taken saves the cases in which it would not hold."""
    taken = {
        part.args[0]
        for formula in statement.in_force()
        for part in formula.walk()
        if part.kind == "at" and part.value not in statement.notation
    }
    dates = {time for time in taken if time.kind == "name" and time.value.startswith("variables.")}
    for constraint in (
        constraint for constraint in statement.constraints if constraint.path.startswith("constraints.")
    ):
        for relation in (
            relation for relation in constraint.relations if relation.kind != "==" and dates.intersection(relation.args)
        ):
            if not relation.moving:
                statement.times.add(*(relation.args if "<" in relation.kind else reversed(relation.args)))


def _is_a_date(statement: Statement, time: Node) -> bool:
    decision = statement.decisions.get(time.value) if time.kind == "name" else None
    return decision is not None and not (decision.role or decision.integer) and statement.times.at_most(ZERO, time)


def _search_as_share(statement: Statement, key: str, later: Node) -> None:
    """A share of the next date has the same range whatever the cycle's length."""
    role, date = Role.IMPLICIT if key in statement.determined else Role.DECISION, key.partition(".")[2]
    spans = {
        stock_name: (stock.begins, stock.ends)
        for stock_name, stock in statement.stocks.items()
        if stock_name not in statement.notation
    }
    from_zero, up_to_later = (
        tuple(f"the span of {stock}" for stock, span in spans.items() if span == empty)
        for empty in ((ZERO, name(key)), (name(key), later))
    )
    owner = statement.decisions[key].owner
    decision = Decision(role, SHARE, ZERO, ONE, owner=owner, guess=number(0.5), limits=(from_zero, up_to_later))
    share = statement.decide(f"stock.shares.{date}", Entry(f"{date} as a share of the next date", "s"), decision)
    tie = equal(name(key), share * later)
    statement.require(f"stock.ties.{date}", tie, determines=share.value, is_coordinate=True)


def _equations(tie: Constraint | Choice) -> list[Node]:
    """Those that always hold. A choice counts as one if each of its alternatives has one."""
    if isinstance(tie, Constraint):
        return [relation for relation in tie.relations if relation.kind == "==" and not relation.moving]
    each = [
        [relation for relation in alternative.holds.values() if relation.kind == "=="]
        for alternative in tie.alternatives
    ]
    return [relation for some in each for relation in some] if all(each) else []


def _match_equations(statement: Statement, stocks: list[Stock]) -> None:
    """Give each equation among the stocks a variable of its own: a date if possible, or else a value at an end."""
    dates = statement.reached(time for stock in stocks[::-1] for time in stock[:2])
    values = {key: None for stock in stocks for value in stock[3:] if value for key in sorted(value.names)}
    times = {key: None for relation in statement.relations() for part in relation.parts("at")
             for key in sorted(part.args[0].names)}  # fmt: skip
    candidates = [
        key
        for key in dates | values | times
        if key in statement.decisions and not (statement.decisions[key].role or statement.decisions[key].integer)
    ]
    ties: list[Constraint | Choice] = [*statement.constraints, *statement.choices]
    options = {}
    for place, tie in enumerate(ties):
        is_about_profits = isinstance(tie, Constraint) and tie.is_about_means
        if not tie.determines and not is_about_profits and (reached := statement.reached(_equations(tie))):
            options[place] = [key for key in candidates if key in reached]
    matched: dict[str, int] = {}

    def place_of(equation: int, tried: set[str]) -> bool:
        for key in sorted(options[equation], key=lambda key: key in matched):
            if key not in tried and (key not in matched or place_of(matched[key], tried | {key})):
                matched[key] = equation
                return True
        return False

    for equation in options:
        place_of(equation, set())
    count = len(statement.constraints)
    for key, place in matched.items():
        if place < count:
            statement.constraints[place] = statement.constraints[place]._replace(determines=key)
        else:
            statement.choices[place - count] = statement.choices[place - count]._replace(determines=key)
