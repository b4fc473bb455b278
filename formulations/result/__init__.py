"""The answer to one problem."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields, make_dataclass
from typing import Any, ClassVar, Literal

from formulations.errors import NoOptimumError
from formulations.result import screen

FORMAT = 1
Status = Literal["optimal", "unbounded", "unprofitable", "infeasible", "no_equilibrium", "failed"]
EXIT_CODES = {"optimal": 0, "failed": 1, "unbounded": 3, "unprofitable": 3, "infeasible": 3, "no_equilibrium": 3}

# The column of a horizon's number of cycles.
CYCLES = "cycles"


def member_column(place: int, column: str) -> str:
    """The name of one member's result. Members count from 1 in it, as in papers."""
    return f"members.{place + 1}.{column}"


def split_member_column(column: str) -> tuple[int | None, str]:
    """The member's place, or None for a result of all, and the result's own column."""
    if not column.startswith("members."):
        return None, column
    _, count, result = column.split(".", 2)
    return int(count) - 1, result


@dataclass(frozen=True)
class Policy(Mapping[str, Any]):
    """A mapping from each decision's name to its value, which are its attributes too.

    T and M are in the instance's unit of time. `unit_price` is what the buyer pays, after any discount.
    Those that the model does not have are None. A part may add further ones.
    """

    cycle_time: float
    price: float
    shipments: int | None
    order_quantity: float
    pay_within: float
    unit_price: float
    # A field only where there are shortages, so that other policies keep their six.
    stock_out_time: ClassVar[float | None] = None

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return policy_of, (dict(self),)


POLICY_COLUMNS = tuple(declared.name for declared in fields(Policy))
# Those that tell the payment options apart.
OPTION_COLUMNS = ("pay_within", "unit_price")


@functools.cache
def _policy_class(further: tuple[str, ...]) -> type:
    added = [(name, float, field(default=None)) for name in further]
    return make_dataclass("Policy", added, bases=(Policy,), frozen=True) if further else Policy


def policy_of(values: Mapping[str, Any]) -> Policy:
    further = tuple(name for name in values if name not in POLICY_COLUMNS)
    return _policy_class(further)(**{**dict.fromkeys(POLICY_COLUMNS), **values})


@dataclass(frozen=True)
class Profit:
    """Per year, or per the instance's unit of time. Costs have the same three parts."""

    buyer: float
    vendor: float | None
    joint: float


@dataclass(frozen=True)
class Candidate:
    """A policy, what it earns, and the case in which it lies."""

    case: str
    policy: Policy
    profit: Profit
    cost: Profit | None = None


@dataclass(frozen=True)
class Member:
    """An item, a buyer, a scenario or a cycle of a horizon. A cycle's amounts are its part of the total."""

    name: str
    policy: Policy
    variables: dict[str, float]
    profit: Profit
    case: str
    cost: Profit | None = None
    # The date on which a horizon's cycle begins.
    start: float | None = None
    # A scenario's probability.
    weight: float | None = None
    # The range of each of its decisions that a proof covers.
    region: dict[str, list[float | None]] | None = None


@dataclass(frozen=True)
class Result:
    """Reading `policy`, `profit` or `case` raises NoOptimumError unless the status is "optimal"."""

    status: Status
    message: str
    model: str
    decision: str
    solver: str
    best: Candidate | None = None
    # The value of the objective that was optimised.
    objective: float | None = None
    proven: bool = False
    # The limit that cut the solver short, if one did.
    stopped_by: str | None = None
    binding: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Party, then "income" or "costs", then the term.
    terms: dict[str, dict[str, dict[str, float]]] = field(default_factory=dict)
    other_cases: list[Candidate] = field(default_factory=list)
    # The variables that a user added.
    variables: dict[str, float] = field(default_factory=dict)
    # The independent profits that a negotiation starts from.
    baseline: Profit | None = None
    proof: dict[str, Any] | None = None
    marginals: dict[str, Any] | None = None
    # What a MINLP solver itself returned, before our check.
    solver_report: dict[str, Any] | None = None
    # How many NLPs each method solved.
    methods: dict[str, int] = field(default_factory=dict)
    # With a discount rate, the present value of all cycles.
    present_value: Profit | None = None
    # How far the profit is from that of an adaptive integration, relatively, where formulas or parts were checked so.
    integration_error: float | None = None
    # The definitions that do not change with time.
    definitions: dict[str, float | None] = field(default_factory=dict)
    time_unit: str = "year"
    members: list[Member] = field(default_factory=list)

    def __str__(self) -> str:
        return screen.as_text(self.to_dict())

    def __repr__(self) -> str:
        worth = self.best and (f"cost={vars(self.best.cost)}" if self.best.cost else f"profit={self.best.profit}")
        found = f"policy={self.best.policy}, {worth}" if self.best else f"message={self.message!r}"
        return f"Result(status={self.status!r}, {found}, proven={self.proven})"

    def _repr_html_(self) -> str:
        return screen.as_html(self.to_dict())

    def _optimum(self) -> Candidate:
        if self.best is None:
            raise NoOptimumError(f"{self.status}: {self.message}")
        return self.best

    @property
    def policy(self) -> Policy:
        return self._optimum().policy

    @property
    def profit(self) -> Profit:
        return self._optimum().profit

    @property
    def cost(self) -> Profit | None:
        """None unless the objective is the cost."""
        return self._optimum().cost

    @property
    def case(self) -> str:
        return self._optimum().case

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        rest = asdict(self)
        best = rest.pop("best") or dict.fromkeys(("policy", "profit", "case"))
        for candidate in (policy for policy in (best, *rest["other_cases"]) if policy.get("cost") is None):
            candidate.pop("cost", None)
        members = [{key: value for key, value in member.items() if value is not None} for member in rest.pop("members")]
        rest |= {"members": members} if members else {}
        return {
            "status": self.status,
            "policy": best["policy"],
            "profit": best["profit"],
            **best,
            **rest,
            "format": FORMAT,
        }
