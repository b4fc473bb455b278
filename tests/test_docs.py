"""The manual's commands and examples run, and give the output that it shows."""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pytest
from helpers import ROOT

import formulations
from formulations.cli import program
from formulations.instance import examples, glossary, keys

PAGES = sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.md"))
# Their Python blocks run where they are compared with brute force, and with the known optimum.
CHECKED_ELSEWHERE = ("docs/extending.md", "docs/solvers.md")


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def run_command(line):
    try:
        program(shlex.split(line, comments=True)[1:], standalone_mode=False)
    except SystemExit as ending:
        return ending.code
    except formulations.InputError as error:
        print(f"Error: {error}")
        return 2
    return 0


def follow(page, capfd):
    """A `text` block shows lines of the last output. A block that opens with a comment naming a file is that file."""
    printed = ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text_of(page), re.DOTALL):
        if language == "text":
            for line in block.splitlines():
                # The last digits of a gap or of a rounding error differ between machines.
                assert line.partition("...")[0].strip() in printed, page
            continue
        if language == "toml":
            Path(block.split()[1]).write_text(block, encoding="utf-8")
        elif language == "csv":
            Path("items.csv").write_text(block, encoding="utf-8")
        elif language == "python" and page not in CHECKED_ELSEWHERE:
            exec(block, {})
        for line in block.splitlines() if language == "sh" else ():
            if line.startswith("tradecredit "):
                assert run_command(line) == int(line.partition("# exits with ")[2] or 0), line
                assert all(Path(output).stat().st_size for output in re.findall(r" -o (\S+)", line))
        printed = "".join(capfd.readouterr())


@pytest.mark.slow
def test_the_readme_and_then_the_tutorial(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    follow("README.md", capfd)
    follow("docs/tutorial.md", capfd)
    assert formulations.load("credit.toml") == formulations.load("formulas/credit_as_decision")
    assert Path("table.tex").read_text().count(r"\tabularnewline") == 2 + 15


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if "```sh" in text_of(page) and "tutorial" not in page])
def test_each_other_page(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    follow(page, capfd)


def test_the_python_page(capfd):
    follow("docs/python.md", capfd)
    assert [name for name in formulations.__all__ if f"`{name}" not in text_of("docs/python.md")] == []


def test_links_lead_somewhere():
    for page in ("README.md", *PAGES):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
            target = (ROOT / page).parent / file if file else ROOT / page
            assert target.exists(), (page, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], page


def test_every_example_is_listed():
    listed = re.findall(r"^\| `(.*?)` \| (.*) \|", text_of("docs/examples.md"), re.MULTILINE)
    assert listed == [(name, examples.title(path)) for name, path in examples.shipped().items()]


def key_table():
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in text_of("docs/file-format.md").splitlines()]
    return {row[0].strip("`"): row[1:] for row in rows if len(row) == 5 and row[0].startswith("`")}


def test_the_table_of_keys_is_the_glossary():
    assert {key: tuple(row[:3]) for key, row in key_table().items()} == glossary.KEYS
    given = {keys.pattern_of(key) for name in examples.shipped() for key, _ in numbers_of(name)}
    given = {re.sub(r"^(for_each|scenarios)\.0\.", "", key) for key in given} - {"weight"}
    assert given <= {*glossary.KEYS, *(f"{key}.{end}" for key in glossary.KEYS for end in (0, 1))}


def numbers_of(name):
    return keys.numbers_in(formulations.load(name).to_dict())


def test_a_key_at_its_stated_default_changes_nothing():
    bare = {
        "demand": {"base": 2000},
        "buyer": {"price": 30, "order_cost": 200},
        "vendor": {"unit_cost": 9, "setup_cost": 900, "utilisation": 0.5},
        "terms": {"unit_price": 20, "options": [{"pay_within": 0.1}]},
        "shortages": {},
    }
    defaults = {key: int(row[3]) for key, row in key_table().items() if row[3].isdigit()}
    policy = {"cycle_time": 0.3, "stock_out_time": 0.2, "shipments": 3}
    left_out, stated = (formulations.evaluate(formulations.load(bare, changes), policy) for changes in ({}, defaults))
    assert len(defaults) > 25
    assert vars(stated.profit) == pytest.approx(vars(left_out.profit))


@pytest.mark.slow
def test_docstrings_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = {name: getattr(formulations, name) for name in formulations.__all__}
    assert [name for name, one in public.items() if name.islower() and ">>>" not in one.__doc__] == []
    for found in pkgutil.walk_packages(formulations.__path__, "formulations."):
        assert doctest.testmod(importlib.import_module(found.name), extraglobs=public).failed == 0
