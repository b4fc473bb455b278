"""Commands about one instance."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from formulations import files
from formulations.cli.common import (
    FILE,
    pairs,
    print_table,
    refuse_to_replace,
    sensitivity_options,
    start_quickly,
    stdout_kept_clean,
    value_of,
    with_instance,
    workers_option,
)
from formulations.errors import InputError
from formulations.tolerances import DEFAULT_GAP

_REFORMULATION = click.Choice(["bigm", "hull"], case_sensitive=False)
_json_flag = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, and nothing else.")
_gap_option = click.option(
    "--gap", type=float, default=DEFAULT_GAP, show_default=True, help="The relative gap that the proof must reach."
)


def _finish(result: Any, as_json: bool) -> None:
    from formulations.result import EXIT_CODES

    click.echo(json.dumps(result.to_dict(), indent=2) if as_json else str(result))
    sys.exit(EXIT_CODES[result.status])


@click.command()
@with_instance
@_json_flag
@click.option(
    "--solver", metavar="NAME", help="cyipopt (default), or one that `solvers` lists, or any that Pyomo knows."
)
@click.option("--reformulation", type=_REFORMULATION, help="How a MINLP solver gets the disjunctions (default bigm).")
@click.option("--option", "options", multiple=True, metavar="NAME=VALUE", help="An option for the solver.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="For the solver or, with --prove, for the proof.")
@click.option("--log", is_flag=True, help="Show the solver's log, on standard error.")
@click.option("--prove", is_flag=True, help="Prove that the optimum is global.")
@_gap_option
@click.option(
    "--marginals", is_flag=True, help="Add shadow prices and the derivative of the objective in each parameter."
)
@click.option("-o", "--output", type=FILE, help="Write the members to a .csv, .xlsx, .json, .md or .tex table.")
@workers_option
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, for a model with many members.")
def solve(instance: Any, as_json: bool, options: list[str], output: Path | None, **how: Any) -> None:
    """Find the best policy. This is the default command."""
    from formulations.api import solving

    if output:
        from formulations.studies import member_tables

        member_tables.check_target(instance, output)
    with stdout_kept_clean():
        given = {name: value_of(value) for name, value in pairs(options, "--option").items()}
        result = solving.solve(instance, options=given, progress=sys.stderr.isatty(), **how)
    if output and result.members:
        member_tables.write(instance, result, output)
        click.echo(f"Wrote {output}", err=True)
    _finish(result, as_json)


@click.command()
@with_instance
@_json_flag
@click.option("-T", "--cycle-time", metavar="T", help='In the unit of time, or as "60 days".')
@click.option("-Q", "--order-quantity", metavar="Q", help="In place of the cycle time.")
@click.option("-p", "--price", metavar="P", help="Needed unless the instance fixes it.")
@click.option("-n", "--shipments", metavar="N", help="Needed if there is a vendor.")
@click.option("--pay-within", metavar="M", help="Picks the option. By default, the best in the order's tier.")
@click.option("--unit-price", metavar="W", help="The price paid. Picks the option, or sets a negotiated price.")
@click.option("--stock-out-time", metavar="T1", help="Needed if there are shortages.")
@click.option(
    "--variable", "variables", multiple=True, metavar="NAME=VALUE", help="A variable of your own. May be repeated."
)
def evaluate(instance: Any, extend: Any, as_json: bool, variables: list[str], **policy: Any) -> None:
    """Price a given policy."""
    from formulations.api import evaluating

    with stdout_kept_clean():
        result = evaluating.evaluate(instance, policy, extend=extend, variables=pairs(variables, "--variable"))
    _finish(result, as_json)


@click.command()
@with_instance
@click.option(
    "-o",
    "--output",
    "outputs",
    type=FILE,
    multiple=True,
    required=True,
    help="A .nl, .gms or .bar file. May be repeated.",
)
@click.option("--reformulation", type=_REFORMULATION, default="bigm", show_default=True)
def export(instance: Any, extend: Any, outputs: list[Path], reformulation: str) -> None:
    """Write the MINLP as an AMPL, GAMS or BARON file."""
    from formulations.api import exporting
    from formulations.instance.schema import decides_for

    with stdout_kept_clean():
        exporting.export_to(instance, list(outputs), reformulation, extend)
    for output in outputs:
        click.echo(f"Wrote {output}")
    if decides_for(instance.decision) != "joint":
        click.echo(
            f"This is the buyer's stage of the {instance.decision} decision: its objective is the buyer's "
            f"{instance.objective or 'profit'}."
        )


@click.command()
@with_instance
@click.option(
    "-o", "--output", type=FILE, required=True, help="A .tex file, with its figures beside it, or .html or .docx."
)
@click.option("--prove", is_flag=True, help="Add a proof that the optimum is global.")
@_gap_option
@click.option("--time-limit", type=float, metavar="SECONDS", help="For the solver or, with --prove, for the proof.")
@sensitivity_options
@workers_option
def report(instance: Any, output: Path, parameters: list[str], steps: str, workers: int | None, **how: Any) -> None:
    """Write up the model and its optimum, as a paper's middle sections."""
    from formulations.report.document import write_report
    from formulations.rows.workers import cores

    with stdout_kept_clean():
        written = write_report(
            instance,
            output,
            parameters=parameters or None,
            steps=steps.split(","),
            workers=workers or cores(),
            progress=sys.stderr.isatty(),
            **how,
        )
    click.echo(f"Wrote {', '.join(map(str, written))}")


def _refuse_extension(extend: Any, done: str) -> None:
    if extend:
        raise InputError(f"--extend is Python code, which cannot be {done}; write its edits as formulas")


@click.command()
@with_instance
@click.option("-o", "--output", type=FILE, help="A .toml file. By default, the text is printed.")
def expand(instance: Any, extend: Any, output: Path | None) -> None:
    """Write the model out in full, as stocks and formulas to edit."""
    from formulations.api import expanding

    _refuse_extension(extend, "expanded")
    refuse_to_replace(Path(click.get_current_context().params["file"]), output, "instance")
    if output:
        expanding.expand(instance, output)
    click.echo(f"Wrote {output}" if output else expanding.with_text(instance)[1], nl=bool(output))


@click.command()
@with_instance
@click.option("--series", type=click.IntRange(1, 6), metavar="DEGREE", help="Use Taylor polynomials for exp and log.")
@click.option("--format", "kind", type=click.Choice(["text", "latex"], case_sensitive=False), help="By default, text.")
@click.option("--latex", is_flag=True, help="The same as --format latex.")
@click.option("-o", "--output", type=FILE, help="Write to this file; as LaTeX if it ends in .tex.")
@click.option("--python", "script", type=FILE, help="Write the algorithm to this file, as a script of its own.")
def derive(
    instance: Any,
    extend: Any,
    series: int | None,
    kind: str | None,
    latex: bool,
    output: Path | None,
    script: Path | None,
) -> None:
    """Derive each case's closed forms and solutions, the theorems and the algorithm."""
    from formulations.theory import deriving

    _refuse_extension(extend, "derived")
    for target in filter(None, (output, script)):
        refuse_to_replace(Path(click.get_current_context().params["file"]), target, "instance")
        files.check_writable(target)
    if output and script and output.resolve() == script.resolve():
        raise InputError(f"-o and --python both name {output}")
    with stdout_kept_clean():
        found = deriving.derive(instance, series, progress=sys.stderr.isatty())
        if script:
            files.write_text(script, found.python())
    if script:
        click.echo(f"Wrote {script}", err=bool(latex or kind))
        if not (output or latex or kind):
            return
    is_latex = latex or kind == "latex" or (kind is None and output is not None and output.suffix.lower() == ".tex")
    text = found.latex() if is_latex else str(found)
    if output:
        files.write_text(output, text + "\n")
    click.echo(f"Wrote {output}" if output else text)


@click.command()
@click.argument("name", required=False)
@click.option("-o", "--output", type=FILE, help="Write the example to this new file.")
def examples(name: str | None, output: Path | None) -> None:
    """List the shipped instances, or write one out as a starting file."""
    from formulations.instance import examples as shelf

    if name is None:
        if output:
            raise InputError("name the example to write; `tradecredit examples` lists them")
        width = max(map(len, shelf.shipped()))
        for known, path in shelf.shipped().items():
            click.echo(f"{known:{width}}  {shelf.title(path)}")
        return
    found = shelf.find(name)
    if found is None:
        raise InputError(f"{name}: no such example; they are {', '.join(shelf.shipped())}")
    if output is None:
        click.echo(found.read_text(encoding="utf-8"), nl=False)
    elif output.exists():
        raise InputError(f"{output}: exists already; choose another name, or delete it first")
    else:
        files.write_text(output, found.read_text(encoding="utf-8"))
        click.echo(f"Wrote {output}")


@click.command()
def solvers() -> None:
    """Try each solver on a tiny problem, and say how to get the missing ones."""
    start_quickly()
    from formulations.backends.catalog import KNOWN
    from formulations.studies.comparing import try_solvers

    with stdout_kept_clean():
        frame = try_solvers(KNOWN)
    frame["kind"] = [kind for kind, _ in KNOWN.values()]
    frame["state"] = frame["status"].map({"optimal": "works", "unavailable": "missing"}).fillna("broken")
    frame["note"] = [
        f"solved the test problem in {row.seconds:.2f} s"
        if row.state == "works"
        else row.message.removeprefix(f"the solver {row.solver} is not installed; ")
        for row in frame.itertuples()
    ]
    print_table(frame[["solver", "kind", "state", "note"]], None)


COMMANDS = (solve, evaluate, expand, derive, report, export, examples, solvers)
