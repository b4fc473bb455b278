"""Running the program and the docs as a user would."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import formulations
from formulations.instance import examples

ROOT = Path(__file__).parent.parent
FAULTS, STATED = ROOT / "tests" / "faults", ROOT / "tests" / "stated"
PROGRAM = [sys.executable, str(ROOT / "solve.py")]
VENDOR = {"unit_cost": 12, "setup_cost": 900, "utilisation": 0.6, "holding_rate": 0.1, "capital_rate": 0.05}
NO_INTEREST = {"buyer__interest_earned": 0, "buyer__interest_charged": 0}

# The shipped examples with one member and nothing random. The others have tests of their own.
PLAIN_EXAMPLES = [name for name in examples.shipped() if not name.startswith(("several/", "horizon/", "random/"))]


def run(*arguments, cwd=None):
    done = subprocess.run([*PROGRAM, *map(str, arguments)], cwd=cwd, capture_output=True, encoding="utf-8", check=False)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def numbers(record):
    """The fields of a policy or a profit that have a value."""
    return {name: value for name, value in vars(record).items() if value is not None}


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def overflow(tex):
    """Compile the file, and return the most points by which a line or a page overflows."""
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", tex.name]
    done = subprocess.run(command, cwd=tex.parent, capture_output=True, errors="replace", check=False)
    assert done.returncode == 0, done.stdout[-1500:]
    return max(map(float, re.findall(r"Overfull \\[hv]box \(([\d.]+)pt", done.stdout)), default=0)


def shop(**changes):
    """A retailer with credit. Two underscores in a key stand for a dot."""
    data = {
        "demand": {"base": 2000},
        "buyer": {"price": 30, "order_cost": 200, "holding_cost": 3, "interest_earned": 0.09, "interest_charged": 0.15},
        "terms": {"unit_price": 20, "options": [{"pay_within": 0.125}]},
    }
    return formulations.load(data, {key.replace("__", "."): value for key, value in changes.items()})


def season(law, profit, **changes):
    """One period, with the random quantity x and the order q."""
    data = {"random": {"x": law}, "variables": {"q": {"low": 0, "high": 400}}, "buyer": {"income": {"all": profit}}}
    return formulations.load(data, {key.replace("__", "."): value for key, value in changes.items()})


def as_a_row(instance):
    """Its row in a study, which solves it by other means than `solve` does."""
    return formulations.sweep(instance, {"buyer.order_cost": [instance.buyer.order_cost]}, workers=1)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def slow_after(count, values):
    """The first few are quick to run, and CI runs the rest."""
    return [one if at < count else slow(*one if isinstance(one, tuple) else [one]) for at, one in enumerate(values)]
