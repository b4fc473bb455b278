"""Break the code that gives verdicts in small ways, and see whether a test fails each time. Needs the extra [dev].

python benchmarks/mutations.py SEED COUNT [GROUP ...]

A mutant has one comparison, sign or connective changed. Each runs in a copy of the checkout, against its group's tests.
"""

import ast
import random
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
# A mutant that makes its tests hang for this long counts as killed.
SECONDS = 240
# For each group: its modules, and the arguments of pytest that select its tests.
GROUPS = {
    "checking": (
        "checking/verdicts checking/figures checking/holding checking/claims checking/equations checking/closed_forms",
        "tests/checking",
    ),
    "statuses": (
        "search/parametrised search/unboundedness search/deciding search/remoteness statement/cycle_rules "
        "verify/comparison verify/limits",
        "tests/verify tests/search/test_rules.py tests/api/test_cases.py tests/search/test_statuses.py",
    ),
    "bounds": ("search/at_bounds", "tests/search/test_all_or_nothing.py"),
    "games": ("single/moves single/games", "tests/api/test_games_in_closed_form.py tests/api/test_games.py -m ''"),
    "theorems": (
        "theory/thresholds theory/best_case theory/one_peak theory/directions theory/signs theory/intervals",
        "tests/theory/test_theorems.py tests/theory/test_leaders.py -m ''",
    ),
    "proof": ("proof/boxes proof/taylor proof/region proof/prover statement/envelope", "tests/proof"),
    "kinks": ("instance/curved_kinks instance/polynomials", "tests/model/test_curved_kinks.py"),
    "means": (
        "statement/random_cycle/stocks statement/random_cycle/limits statement/random_cycle/equations "
        "verify/random_cycle",
        "tests/statement/test_random_cycle.py -m ''",
    ),
}
OPERATORS = {
    ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt, ast.Eq: ast.NotEq, ast.NotEq: ast.Eq,
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.And: ast.Or, ast.Or: ast.And, ast.BitAnd: ast.BitOr,
}  # fmt: skip
PAIRS = {"min": "max", "any": "all", "minimum": "maximum", "fmin": "fmax"}
NAMES = PAIRS | {second: first for first, second in PAIRS.items()}


class Mutant(NamedTuple):
    module: str
    # Its node's place in a walk of the module's tree.
    place: int


def changed(node: ast.AST) -> bool:
    """Change the node, if it is of a kind that can be."""
    if isinstance(node, ast.Compare) and type(node.ops[0]) in OPERATORS:
        node.ops[0] = OPERATORS[type(node.ops[0])]()
    elif isinstance(node, ast.BinOp | ast.BoolOp) and type(node.op) in OPERATORS:
        node.op = OPERATORS[type(node.op)]()
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
        node.operand = ast.UnaryOp(ast.Not(), node.operand)
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in NAMES:
        node.func.id = NAMES[node.func.id]
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and node.func.attr in NAMES:
        node.func.attr = NAMES[node.func.attr]
    else:
        return False
    return True


def path_of(root: Path, module: str) -> Path:
    return root / "formulations" / f"{module}.py"


def mutants(root: Path, modules: list[str]) -> Iterator[Mutant]:
    for module in modules:
        nodes = list(ast.walk(ast.parse(path_of(root, module).read_text())))
        yield from (Mutant(module, place) for place, node in enumerate(nodes) if changed(node))


def outcome(root: Path, mutant: Mutant | None, tests: str) -> str:
    """With the change in words. Without a mutant, the tests run on the code as it is."""
    path, words = path_of(root, mutant.module if mutant else "errors"), ""
    source = path.read_text()
    if mutant:
        node = list(ast.walk(tree := ast.parse(source)))[mutant.place]
        changed(node)
        words = f"{mutant.module}:{node.lineno} {ast.unparse(node)[:100]}"
        path.write_text(ast.unparse(tree))
    try:
        command = [sys.executable, "-m", "pytest", "-n0", "-x", "--ff", *shlex.split(tests)]
        passes = not subprocess.run(command, cwd=root, capture_output=True, timeout=SECONDS, check=False).returncode
    except subprocess.TimeoutExpired:
        passes = False
    path.write_text(source)
    return f"{'survived' if passes else 'killed'} {words}"


if __name__ == "__main__":
    seed, count, counts = int(sys.argv[1]), int(sys.argv[2]), Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copytree(ROOT, Path(folder) / "copy", ignore=shutil.ignore_patterns(".*")))
        for group in sys.argv[3:] or GROUPS:
            modules, tests = GROUPS[group]
            assert outcome(copy, None, tests).startswith("survived"), f"the tests of {group} fail as they are"
            possible = list(mutants(copy, modules.split()))
            for one in random.Random(seed).sample(possible, min(count, len(possible))):
                print(found := outcome(copy, one, tests), flush=True)
                counts[found.split()[0]] += 1
    print(dict(counts))
