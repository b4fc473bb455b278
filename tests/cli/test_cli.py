"""The command line, run as a program."""

import json
import subprocess
import sys

import pytest
from helpers import PROGRAM, run
from mixes import CASES


def test_the_report_fits_one_screen():
    done = run("data/ho_2008/example1.toml")
    assert done.returncode == 0
    assert len(done.stdout.splitlines()) <= 40
    for figure in ("68.61 days", "10.52", "2,481.49", "109,062.78", "pay in 10 days at 2% off", "pay in 30 days"):
        assert figure in done.stdout


def test_json_is_all_that_is_printed_even_with_a_log():
    done = run("ho_2008", "--json", "--log", "--decision", "independent", "--set", "terms.options=cod")
    assert round(json.loads(done.stdout)["profit"]["joint"]) == 101_464
    assert "Number of Iterations" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "code"),
    [
        ([CASES / "unbounded_price.toml"], "unbounded", 3),
        ([CASES / "unprofitable.toml"], "unprofitable", 3),
        ([CASES / "infeasible.toml"], "infeasible", 3),
        (["ho_2008", "--option", "max_iter=1"], "failed", 1),
    ],
)
def test_exit_codes(arguments, status, code):
    done = run(*arguments, "--json")
    assert (json.loads(done.stdout)["status"], done.returncode) == (status, code)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("missing.toml", "no such file"),
        ("ho_2008 --set demand.bse=1", "demand.base"),
        ("ho_2008 --solver nonsense", "no solver named"),
        ("ho_2008 --option nonsense=1", "nonsense"),
        ("evaluate ho_2008 -T 0.2 -n 3", "needs price"),
        ("sweep ho_2008 --vary demand.base=1:2", "LOW:HIGH:COUNT"),
        ("plot ho_2008 -o nowhere/a.png", "does not exist"),
        ("reproduce smith", "no such paper"),
    ],
)
def test_bad_input_exits_2(arguments, words):
    done = run(*arguments.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr


def test_examples_never_overwrites(tmp_path):
    (mine := tmp_path / "mine.toml").write_text("my work")
    assert run("examples", "ho_2008", "-o", mine).returncode == 2
    assert mine.read_text() == "my work"
    assert "sanas_2019/as_tabulated" in run("examples").stdout


def test_help_does_not_import_pyomo():
    command = [sys.executable, "-X", "importtime", PROGRAM[1], "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "click" in done.stderr
    assert "pyomo" not in done.stderr


@pytest.mark.slow
def test_an_extension_file_applies_in_solves_and_in_workers(tmp_path):
    (file := tmp_path / "truck.py").write_text(
        "import pyomo.environ as pyo\n"
        "def extend(model):\n"
        "    print('chatter')\n"
        "    model.truck = pyo.Constraint(expr=model.order_quantity <= 2000)\n"
    )
    assert json.loads(run("ho_2008", "--extend", file, "--json").stdout)["binding"] == ["truck"]
    done = run("sweep", "ho_2008", "--extend", file, "--vary", "demand.base=3e5:4e5:6", "--workers", 2, "--json")
    assert [row["order_quantity"] for row in json.loads(done.stdout)] == [2000] * 6


def test_an_error_in_an_extension_file_names_its_line(tmp_path):
    (file := tmp_path / "slip.py").write_text("def extend(model):\n    model.nothing\n")
    done = run("ho_2008", "--extend", file)
    assert (done.returncode, "slip.py, line 2" in done.stderr) == (2, True)
