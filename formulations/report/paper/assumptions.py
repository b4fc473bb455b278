"""The section that says in words what the instance's keys assume."""

from collections.abc import Iterator

from formulations.instance.formula import ZERO, Node, name
from formulations.instance.laws import LAWS
from formulations.instance.schema import Instance
from formulations.instance.structure import Structure
from formulations.statement.core import DEMAND, DUE, ORDER, PRICE, SHIPMENTS, Statement, T
from formulations.typesetting.blocks import Block, Heading, Paragraph

Sentence = list[str | Node]
_DECISIONS = {
    "joint": "The vendor and the buyer decide together.",
    "independent": "The buyer decides for itself, and the vendor then does so.",
    "negotiated": "The vendor and the buyer decide together, and share their gains through the price.",
    "stackelberg": "The vendor decides first, and foresees the buyer's reply.",
    "nash": "The vendor and the buyer decide at the same time, each for itself.",
}


def _behind(statement: Statement, formulas: list[Node], is_set: set[str]) -> set[str]:
    """The names that the formulas depend on, with keys that are 0 left out. Stocks are not followed."""
    zeros = {name(key): ZERO for key in statement.structure.keys if key not in is_set}
    names = {key for formula in formulas for key in formula.mapped(lambda node: zeros.get(node, node)).names}
    inner = [statement.formulas[key] for key in names if key in statement.formulas]
    return names | _behind(statement, inner, is_set) if inner else names


def _of_goods(instance: Instance, statement: Statement, is_set: set[str]) -> Iterator[Sentence]:
    structure = statement.structure
    if structure.has_vendor:
        yield [
            "One vendor makes one item, and delivers each production run to one buyer in ",
            SHIPMENTS,
            " equal shipments.",
        ]
    yield [
        "The buyer receives ",
        ORDER,
        " items every ",
        T,
        f" {structure.time_unit}s. This cycle repeats for ever.",
    ]
    names = _behind(statement, [statement.cycle.demand], is_set)
    enters = {
        "the time in the cycle": "t" in names,
        "the price": "p" in names,
        "the stock on display": any(key in statement.stocks for key in names),
        "further decisions": any(key.startswith("variables.") for key in names),
    }
    causes = [words for words, does in enters.items() if does]
    yield ["The demand rate ", DEMAND, f" depends on {' and on '.join(causes)}." if causes else " is constant."]
    if "item.deterioration" in is_set:
        yield ["Goods in stock decay at the rate ", name("item.deterioration"), ", and are not replaced."]
    if structure.has("buyer.warehouse.capacity"):
        yield [
            "The buyer's own store holds ",
            name("buyer.warehouse.capacity"),
            " items. The rest goes to a rented store, which sells first.",
        ]
    if structure.has("buyer.replenishment_rate"):
        yield ["An order arrives gradually, at the rate ", name("buyer.replenishment_rate"), "."]
    if structure.has_shortages:
        share: Sentence = (
            ["All"]
            if instance.shortages and instance.shortages.backlogged == 1
            else ["The share ", name("shortages.backlogged"), " of"]
        )
        yield ["Shortages are allowed. ", *share, " the demand in a shortage waits for the next delivery."]
    elif not instance.cycle:
        yield ["Shortages are not allowed."]


def _of_money(instance: Instance, statement: Statement, is_set: set[str]) -> Iterator[Sentence]:
    structure, options = statement.structure, instance.terms.options
    if len(options) > 1:
        tiers = ", and the size of the order decides which are open" if len(structure.tiers) > 1 else ""
        yield [f"The buyer takes one of {len(options)} payment options{tiers}. It pays ", DUE, " after the delivery."]
    else:
        yield (
            ["The buyer pays ", DUE, " after the delivery."]
            if options[0].pay_within
            else ["The buyer pays on delivery."]
        )
    if {"terms.advance_share", "terms.cash_share"} & is_set:
        yield ["Part of each invoice is paid earlier: in advance, or on delivery."]
    if "buyer.customer_credit" in is_set:
        since = "the delivery" if structure.follows("buyer.customer_credit_from", "delivery") else "they buy"
        some = ", apart from a share that they pay at once" if "buyer.customer_cash_share" in is_set else ""
        yield ["Customers pay ", name("buyer.customer_credit"), f" after {since}{some}."]
    if "buyer.interest_earned" in is_set and not structure.has("buyer.income.interest"):
        yield [
            "Until payment is due, the buyer's takings earn interest at the rate ",
            name("buyer.interest_earned"),
            ".",
        ]
    if "buyer.interest_charged" in is_set and not structure.has("buyer.costs.interest"):
        debt = (
            "a loan, which its further takings repay"
            if structure.follows("buyer.financing", "loan")
            else "the goods that customers have not paid for"
        )
        yield ["Once it has paid, the buyer is charged the rate ", name("buyer.interest_charged"), f" on {debt}."]
    if "discount_rate" in is_set:
        yield ["Money is discounted at the continuous rate ", name("discount_rate"), "."]
    if "p" in statement.free:
        yield ["The retail price ", PRICE, " is a decision."]


def _of_chance(structure: Structure) -> str:
    later = f", apart from {', '.join(structure.recourse)}" if structure.recourse else ""
    words = f"Random quantities are independent, and decisions come before them{later}."
    if structure.formulas.cycle_varies_with:
        return f"{words} They are drawn anew in every cycle."
    return f"{words} Each term below is its mean over them."


def section(instance: Instance, statement: Statement, numbers: dict[str, float]) -> list[Block]:
    structure = statement.structure
    is_set = {key for key, value in numbers.items() if value} | structure.formulas.trees.keys()
    sentences: list[Sentence] = [["There is one period."]]
    if structure.has_cycle:
        sentences = [*_of_goods(instance, statement, is_set), *_of_money(instance, statement, is_set)]
    for key, law in structure.formulas.laws.items():
        arguments = [
            part
            for argument in LAWS[law].arguments
            for part in (
                ", ",
                f"the {'standard deviation' if argument == 'sd' else argument} ",
                name(f"{key}.{argument}"),
            )
        ][1:]
        sentences.append([name(key), f" is random. Its law is {law}, with ", *arguments, "."])
    sentences.append([_of_chance(structure) if structure.formulas.laws else "Nothing is uncertain."])
    if structure.has_vendor:
        sentences.append([_DECISIONS[structure.decision]])
    return [
        Heading("Assumptions"),
        *(Paragraph(*sentence, lead=f"A{count}.") for count, sentence in enumerate(sentences, 1)),
    ]
