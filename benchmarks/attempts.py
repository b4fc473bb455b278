"""How many NLPs each attempt of the local solve gets and settles, over generated models, solved singly and in sweeps.

python benchmarks/attempts.py FIRST_SEED COUNT
"""

import sys
from collections import Counter
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import grammar

import formulations
from formulations.search import local

given, settled = Counter[str](), Counter[str]()


def counted(label: str, attempt: Any) -> Any:
    def counting(work: Any, places: Any) -> None:
        attempt(work, places)
        given[label] += len(places)
        settled[label] += len(places) - len(work.unsolved())

    return counting


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    for kind, attempts in (("Newton", local.NEWTON_ATTEMPTS), ("solver", local.SOLVER_ATTEMPTS)):
        attempts[:] = [counted(f"{kind}: {attempt.__name__}", attempt) for attempt in attempts]
    for data in map(grammar.model, range(first, first + count)):
        formulations.solve(data)
        formulations.sweep(data, {"buyer.order_cost": [data["buyer"]["order_cost"]]}, workers=1)
    print("| Attempt | NLPs given | Settled |\n| --- | ---: | ---: |")
    for label in given:
        print(f"| {label} | {given[label]:,} | {settled[label]:,} |")
