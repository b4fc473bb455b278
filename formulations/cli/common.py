"""What the commands share."""

import functools
import importlib
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click

from formulations.cli.extension import read_extension
from formulations.errors import InputError

Command = Callable[..., Any]
FILE = click.Path(path_type=Path)


def options(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


parameter_option = click.option(
    "--parameter", "parameters", multiple=True, metavar="KEY", help="A key to vary. By default, each that is not 0."
)
sensitivity_options = options(
    parameter_option, click.option("--steps", default="-40%,-20%,20%,40%", show_default=True, help="Relative changes.")
)
sheet_options = options(
    click.option(
        "--sheet", "worksheet", metavar="NAME", help="The worksheet. By default, the first visible one with a key."
    ),
    click.option(
        "--map",
        "mapping",
        multiple=True,
        metavar="COLUMN=KEY",
        help='Use a column as a key: --map "Annual demand=demand.base".',
    ),
    click.option("--encoding", help="Of a CSV file that is not Unicode, such as cp1250."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, if the sheet does not show it."),
)
workers_option = click.option("--workers", type=click.IntRange(min=1), help="Processes to use. By default, every core.")


def refuse_to_replace(given: Path | None, output: Path | None, what: str) -> None:
    if given and output and given.exists() and output.exists() and output.samefile(given):
        raise InputError(f"{given}: the output would replace the {what}; choose another name")


def value_of(text: str) -> Any:
    """A number, a list such as [1, 20], or else the text itself."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        text = text.strip()
        is_list = text.startswith("[") and text.endswith("]") and text.count("[") == 1
        return [value_of(part) for part in text[1:-1].split(",")] if is_list else text


def pairs(assignments: Iterable[str], flag: str) -> dict[str, str]:
    found = {}
    for assignment in assignments:
        # A column's heading may hold an = of its own, as a formula may.
        key, equals, value = assignment.rpartition("=") if flag == "--map" else assignment.partition("=")
        if not equals or not key.strip() or not value.strip():
            raise InputError(f"{flag} {assignment}: write it as KEY=VALUE")
        if key.strip() in found and flag != "--set":
            raise InputError(f"{flag} names {key.strip()} twice")
        found[key.strip()] = value.strip()
    return found


def start_quickly() -> None:
    """Spare a command the imports that it does not use, which would take longer than all the rest."""
    # cyipopt would import SciPy for a front end of its own.
    if "scipy" not in sys.modules:
        sys.modules["scipy"] = None  # type: ignore[assignment]
        try:
            with suppress(ImportError, OSError):
                importlib.import_module("cyipopt")
        finally:
            del sys.modules["scipy"]
    # Once SciPy or Matplotlib is imported, this hook of Pyomo's adds scipy.stats or pyplot. Without it, Pyomo
    # loads them on first use. NumPy comes first, since Pyomo must learn its types.
    for name in ("numpy", "pyomo.common.dependencies"):
        importlib.import_module(name)
    sys.meta_path[:] = [finder for finder in sys.meta_path if type(finder).__name__ != "DeferredImportCallbackFinder"]


@contextmanager
def stdout_kept_clean() -> Iterator[None]:
    """Send solvers' logs and users' prints to standard error, including those of compiled code."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def with_instance(command: Command) -> Command:
    """Gives the command a loaded `instance` and an `extend` function."""

    @options(
        click.argument("file"),
        click.option("--model", metavar="NAME", help="general, a paper's model, or one that --extend registers."),
        click.option("--decision", metavar="NAME", help="joint, independent, negotiated, stackelberg or nash."),
        click.option(
            "--set", "changes", multiple=True, metavar="KEY=VALUE", help="Change a key: --set demand.base=9000."
        ),
        click.option("--extend", type=FILE, help="A Python file whose extend(model) edits each model."),
    )
    @functools.wraps(command)
    def loaded(
        file: str, model: str | None, decision: str | None, changes: list[str], extend: Path | None, **rest: Any
    ) -> Any:
        start_quickly()
        from formulations.api.loading import load

        with stdout_kept_clean():
            extension = read_extension(extend) if extend else None
        given = {key: value_of(value) for key, value in pairs(changes, "--set").items()}
        given |= {key: value for key, value in (("model", model), ("decision", decision)) if value is not None}
        return command(instance=load(file, given), extend=extension, **rest)

    return loaded


def table_options(command: Command) -> Command:
    """Gives the command an `output` file and the `kind` of text to print, either of which may be None."""

    @options(
        click.option("-o", "--output", type=FILE, help="Write the table to a .csv, .xlsx, .json, .md or .tex file."),
        click.option(
            "--format",
            "kind",
            type=click.Choice(["csv", "json", "markdown", "latex"], case_sensitive=False),
            help="Print the table in this format.",
        ),
        click.option("--json", "as_json", is_flag=True, help="The same as --format json."),
        click.option(
            "--columns",
            metavar="A,B,C",
            help="Keep only these columns, by name or symbol: T,p,joint_profit. Any term or definition may be one.",
        ),
    )
    @functools.wraps(command)
    def with_kind(kind: str | None, as_json: bool, **rest: Any) -> Any:
        return command(kind="json" if as_json else kind, **rest)

    return with_kind


def print_table(frame: Any, kind: str | None, transposed: bool = False) -> None:
    """On screen, empty columns are left out and messages stand below the table."""
    from formulations.instance.glossary import Glossary
    from formulations.result import screen
    from formulations.tables import cells, writing

    if kind:
        click.echo(writing.render(frame, kind), nl=False)
        return
    header, *rows = ([cells.shown(cell) for cell in line] for line in cells.lines_of(frame))
    hidden = () if frame.attrs.get("selected") else ("message", "case")
    kept = [i for i, name in enumerate(header) if name not in hidden and any(row[i] for row in rows)]
    lines: list[Any] = [[line[i] for i in kept] for line in (header, *rows)]
    right = [frame.dtypes.iloc[i].kind in "fiu" for i in kept]
    if any(units := [getattr(Glossary.of_table(frame).entry(name), "unit", "") for name in lines[0]]):
        lines.insert(1, [f"({unit})" if unit else "" for unit in units])
    if transposed:
        lines, right = list(zip(*lines, strict=True)), [False] * (len(lines) - len(rows)) + [True] * len(rows)
    click.echo("\n".join(screen.columns(lines, right, "")))
    notes: dict[str, list[str]] = {}
    for number, row in enumerate(rows, 1) if "message" in set(header) & set(hidden) else ():
        notes.setdefault(row[header.index("message")], []).append(row[0] if transposed else f"row {number}")
    for message, where in notes.items():
        if message:
            places = ", ".join(where[:5]) + (f" and {len(where) - 5} more" if len(where) > 5 else "")
            click.echo("\n".join(screen.wrapped(f"{places}: {message}")))
