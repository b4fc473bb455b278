"""What each key and each column of results means, with its symbol and its unit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from formulations.instance import keys
from formulations.instance.formula import short_name
from formulations.instance.names import POLICY_NAMES
from formulations.instance.schema import Composite, Instance


class Entry(NamedTuple):
    meaning: str
    # A letter, then any subscript after an underscore. It is empty where the literature has none.
    symbol: str = ""
    unit: str = ""


_RATE, _MONEY, _EACH, _KEPT, _YEARS, _FLOW = "per year", "money", "money/item", "money/item/year", "years", "items/year"
KEYS = {
    "model": Entry("The general model, or a paper's"),
    "decision": Entry("Who decides: joint, independent, negotiated, stackelberg or nash"),
    "objective": Entry("What is optimised: profit or cost"),
    "time_unit": Entry("Unit of all times and rates: year, month, week or day"),
    "title": Entry("Title of the report"),
    "format": Entry("Version of the file format"),
    "discount_rate": Entry("Discount rate, continuous and net of inflation", "r", _RATE),
    "demand.base": Entry("Base demand", "a", _FLOW),
    "demand.trend": Entry("Demand trend", "b", "items/year²"),
    "demand.curvature": Entry("Demand curvature", "c", "items/year³"),
    "demand.stock_effect": Entry("Stock effect on demand", "β", _RATE),
    "demand.elasticity": Entry("Price elasticity", "η"),
    "demand.rate": Entry("Demand rate", "R", _FLOW),
    "item.deterioration": Entry("Deterioration rate", "θ", _RATE),
    "buyer.price": Entry("Retail price", "p", _EACH),
    "buyer.order_cost": Entry("Buyer's cost per order", "A_b", _MONEY),
    "buyer.shipment_cost": Entry("Freight per shipment", "F", _MONEY),
    "buyer.unit_freight": Entry("Freight per item", "f", _EACH),
    "buyer.holding_rate": Entry("Buyer's holding rate", "i_b", _RATE),
    "buyer.holding_cost": Entry("Buyer's holding cost", "h_b", _KEPT),
    "buyer.interest_earned": Entry("Interest earned", "I_e", _RATE),
    "buyer.interest_charged": Entry("Interest charged", "I_c", _RATE),
    "buyer.customer_credit": Entry("Customers' credit period", "N", _YEARS),
    "buyer.customer_cash_share": Entry("Share of sales paid at once", "σ"),
    "buyer.customer_credit_from": Entry("When customers' credit starts: sale or delivery"),
    "buyer.financing": Entry("What interest is charged on: stock or loan"),
    "buyer.replenishment_rate": Entry("Delivery rate", "P", _FLOW),
    "buyer.warehouse.capacity": Entry("Own store's capacity", "W", "items"),
    "buyer.warehouse.rented_holding_rate": Entry("Rented store's holding rate", "i_r", _RATE),
    "buyer.warehouse.rented_holding_cost": Entry("Rented store's holding cost", "h_r", _KEPT),
    "buyer.warehouse.rented_deterioration": Entry("Rented store's deterioration rate", "θ_r", _RATE),
    "vendor.unit_cost": Entry("Production cost", "c_v", _EACH),
    "vendor.unit_cost_curve.rate": Entry("Production rate in the cost curve", "P_v", _FLOW),
    "vendor.unit_cost_curve.c0": Entry("Constant of the cost curve", "c_0", _EACH),
    "vendor.unit_cost_curve.c1": Entry("Divisor of the cost curve", "c_1"),
    "vendor.unit_cost_curve.c2": Entry("Exponent of the cost curve", "c_2"),
    "vendor.setup_cost": Entry("Setup cost per run", "K_v", _MONEY),
    "vendor.utilisation": Entry("Vendor's utilisation", "ρ"),
    "vendor.order_cost": Entry("Vendor's cost per order", "A_v", _MONEY),
    "vendor.holding_rate": Entry("Vendor's holding rate", "i_v", _RATE),
    "vendor.holding_cost": Entry("Vendor's holding cost", "h_v", _KEPT),
    "vendor.capital_rate": Entry("Vendor's capital rate", "I_v", _RATE),
    "vendor.capital_rate_on_stock": Entry("Vendor's capital rate on stock", "I_s", _RATE),
    "vendor.cash_flexibility_rate": Entry("Worth of early payment", "f_v", _RATE),
    "terms.unit_price": Entry("List price", "w_0", _EACH),
    "terms.options": Entry("Payment options"),
    "terms.options.0.pay_within": Entry("Credit period", "M", _YEARS),
    "terms.options.0.discount": Entry("Discount", "d"),
    "terms.options.0.min_order": Entry("Smallest order", "q", "items"),
    "terms.incremental": Entry("Whether a discount applies only above its smallest order"),
    "terms.advance_share": Entry("Share paid in advance", "α_a"),
    "terms.advance_period": Entry("Lead of the advance payment", "L", _YEARS),
    "terms.cash_share": Entry("Share paid on delivery", "α_c"),
    "shortages.backlogged": Entry("Share of demand that waits", "γ"),
    "shortages.backorder_cost": Entry("Backorder cost", "c_s", _KEPT),
    "shortages.lost_sale_cost": Entry("Cost of a lost sale", "c_l", _EACH),
    "negotiation.factor": Entry("Vendor's gain over the buyer's", "δ"),
    "bounds.cycle_time": Entry("Bounds on the cycle time", "", _YEARS),
    "bounds.price": Entry("Bounds on the retail price", "", _EACH),
    "bounds.order_quantity": Entry("Bounds on the order quantity", "", "items"),
    "bounds.shipments": Entry("Bounds on the number of shipments"),
    "bounds.stock_out_time": Entry("Bounds on the stock-out time", "", _YEARS),
    "parameters.NAME": Entry("A number of your own"),
    "variables.NAME.low": Entry("Lower bound of a decision of your own"),
    "variables.NAME.high": Entry("Its upper bound"),
    "variables.NAME.integer": Entry("Whether it is a whole number"),
    "variables.NAME.owner": Entry("Who decides it: buyer or vendor"),
    "definitions.NAME": Entry("A formula for use in others"),
    "constraints.NAME": Entry("Relations with <=, >= or ==, joined by and or or"),
    "stocks.NAME.from": Entry("When a stock of your own begins", "", _YEARS),
    "stocks.NAME.to": Entry("When it ends", "", _YEARS),
    "stocks.NAME.change": Entry("Its derivative in time", "", _FLOW),
    "stocks.NAME.start": Entry("Its value when it begins", "", "items"),
    "stocks.NAME.end": Entry("Its value when it ends", "", "items"),
    "cycle.stock": Entry("Stock on hand", "I", "items"),
    "cycle.sales": Entry("Rate of sales", "R", _FLOW),
    "cycle.received": Entry("Items bought per cycle", "", "items"),
    "cycle.sold_at_delivery": Entry("Items sold on delivery", "S_0", "items"),
    "random.NAME": Entry("The law of a random quantity"),
    "scenarios": Entry("A sheet or a list of tables like for_each, each with a weight"),
    "recourse": Entry("Decisions that are taken after the outcome"),
    "for_each": Entry("The members: a sheet, or a list of tables that change keys"),
    "shared.decisions": Entry("Decisions that all members have in common"),
    "shared.variables.NAME": Entry("A shared decision of your own, with the keys of a variable"),
    "shared.definitions.NAME": Entry("A shared formula for use in others"),
    "shared.constraints.NAME": Entry("A limit on all members together"),
    "shared.buyer.income.NAME": Entry("Income of the buyer that is counted once", "", "money/year"),
    "shared.buyer.costs.NAME": Entry("A cost of the buyer that is counted once", "", "money/year"),
    "shared.vendor.income.NAME": Entry("Income of the vendor that is counted once", "", "money/year"),
    "shared.vendor.costs.NAME": Entry("A cost of the vendor that is counted once", "", "money/year"),
    "horizon.length": Entry("Length of the horizon", "H", _YEARS),
    "horizon.equal": Entry("Whether all cycles take the same decisions"),
    "bounds.cycles": Entry("Bounds on the number of cycles"),
    "notation.NAME.symbol": Entry("The symbol of a key or a name, in tables, figures and reports"),
    "notation.NAME.meaning": Entry("Its meaning"),
    "notation.NAME.unit": Entry("Its unit"),
    "buyer.income.NAME": Entry("A term of the buyer's income", "", "money/year"),
    "buyer.costs.NAME": Entry("A term of the buyer's costs", "", "money/year"),
    "vendor.income.NAME": Entry("A term of the vendor's income", "", "money/year"),
    "vendor.costs.NAME": Entry("A term of the vendor's costs", "", "money/year"),
}
RESULTS = {
    "cycle_time": Entry("Cycle time", "T", _YEARS),
    "stock_out_time": Entry("Stock-out time", "t_1", _YEARS),
    "price": Entry("Retail price", "p", _EACH),
    "shipments": Entry("Shipments per run", "n"),
    "order_quantity": Entry("Order quantity", "Q", "items"),
    "pay_within": Entry("Credit period", "M", _YEARS),
    "unit_price": Entry("Unit price paid", "w", _EACH),
    "buyer_profit": Entry("Buyer's profit", "Π_b", "money/year"),
    "vendor_profit": Entry("Vendor's profit", "Π_v", "money/year"),
    "joint_profit": Entry("Joint profit", "Π", "money/year"),
    "buyer_cost": Entry("Buyer's cost", "TC_b", "money/year"),
    "vendor_cost": Entry("Vendor's cost", "TC_v", "money/year"),
    "joint_cost": Entry("Joint cost", "TC", "money/year"),
    "cost_change": Entry("Change in total cost", "ΔTC", "fraction"),
    "buyer_gain": Entry("Buyer's gain", "ΔΠ_b", "money/year"),
    "vendor_gain": Entry("Vendor's gain", "ΔΠ_v", "money/year"),
    "joint_gain": Entry("Joint gain", "ΔΠ", "money/year"),
    "loss": Entry("Loss against the optimum", "", "money/year"),
    "loss_percent": Entry("Loss", "", "%"),
    "gain_percent": Entry("Gain", "", "%"),
    "gross_margin_percent": Entry("Margin", "", "%"),
    "cost_of_paper_policy": Entry("Cost of the paper's policy", "", "money/year"),
    "change": Entry("Change", "", "fraction"),
    "profit_change": Entry("Change in total profit", "ΔΠ", "fraction"),
    "seconds": Entry("Time", "", "s"),
    **{
        column: Entry(column.capitalize())
        for column in ("status", "case", "message", "parameter", "value", "scenario", "solver", "gap", "verdict")
    },
}
GREEK = dict(zip(
    ["alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "lambda",
     "mu", "nu", "xi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi", "omega"],
    "αβγδεζηθικλμνξρστυφχψω", strict=True,
))  # fmt: skip


def own_symbol(name: str) -> str:
    """A user's name as a symbol: theta0 is θ_0."""
    head, _, tail = name.partition("_")
    stem = head.rstrip("0123456789")
    letter = GREEK.get(stem) or (GREEK[stem.lower()].upper() if stem.istitle() and stem.lower() in GREEK else stem)
    below = head[len(stem) :] + tail
    return f"{letter}_{below}" if below and len(letter) == 1 else letter if len(letter) == 1 else name.replace("_", " ")


def in_ascii(symbol: str) -> str:
    """With Greek letters by their names."""
    names = {letter: word for word, letter in GREEK.items()} | {
        letter.upper(): word.title() for word, letter in GREEK.items()
    }
    return "".join(names.get(mark, mark) for mark in symbol).replace("′", "prime").replace(" ", "_")


def _entry_of(column: str) -> Entry | None:
    if column in RESULTS or len(column) > 200 or not keys.is_key(column) or ("." not in column and column not in KEYS):
        return RESULTS.get(column)
    path, entry = keys.split(column), KEYS.get(keys.pattern_of(column))
    if path[0] in ("parameters", "definitions", "variables", "stocks") and len(path) == 2:
        return Entry(str(path[1]), own_symbol(str(path[1])))
    if entry is None or "NAME" in keys.pattern_of(column):
        return Entry(" ".join(map(str, path)).replace("_", " ").capitalize(), "", entry.unit) if entry else None
    if path[:2] == ("terms", "options") and len(path) == 4:
        return Entry(f"{entry.meaning} of option {path[2]}", f"{entry.symbol}_{path[2]}", entry.unit)
    return entry


def notation_key(given: str) -> str:
    """The one spelling of what a note is about: T and cycle_time are the same, and so are x and parameters.x."""
    given = short_name(keys.dotted(keys.split(given))) if "." in given else given
    return {**POLICY_NAMES, "buyer.price": "price"}.get(given, given)


class Glossary(NamedTuple):
    """Ours, in an instance's unit of time and with its notation."""

    time_unit: str = "year"
    notation: Mapping[str, Mapping[str, str]] = {}

    @classmethod
    def of(cls, instance: Instance) -> "Glossary":
        notes = {
            notation_key(key): notation.model_dump(exclude_none=True)
            for key, notation in (instance.notation or {}).items()
        }
        for note in (note for note in notes.values() if "symbol" in note):
            head, mark, below = note["symbol"].replace("'", "′").partition("_")
            note["symbol"] = own_symbol(head).replace("_", "" if mark else "_") + mark + below
        for total in (f"{party}_{side}" for party in ("buyer", "vendor", "joint") for side in ("profit", "cost")):
            if isinstance(instance, Composite) and instance.kind == "horizon":
                notes[total] = {"unit": "money", **notes.get(total, {})}
        return cls((instance.time_unit or "year") if instance.has_cycle else "period", notes)

    @classmethod
    def of_table(cls, frame: Any) -> "Glossary":
        return cls(**frame.attrs.get("glossary", {}))

    def noted(self, key: str, entry: Entry) -> Entry:
        note = self.notation.get(notation_key(key), {})
        return entry._replace(unit=entry.unit.replace("year", self.time_unit))._replace(**note)

    def entry(self, column: str) -> Entry | None:
        """Of a key or a column of results. None for any other name, which is the user's text."""
        if column.startswith("claimed_") and (true := self.entry(column.removeprefix("claimed_"))):
            return Entry(f"Claimed {true.symbol or true.meaning}", "", true.unit)
        found = _entry_of(column)
        if found is None and column in self.notation:
            found = Entry(column, own_symbol(column))
        return found and self.noted(column, found)
