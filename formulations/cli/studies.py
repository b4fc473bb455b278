"""Commands that give a table or a figure."""

import functools
import sys
from pathlib import Path
from typing import Any

import click

from formulations.cli import common
from formulations.cli.common import FILE, Command, print_table, stdout_kept_clean, table_options, with_instance
from formulations.errors import InputError

_MOST_STEPS = 1_000_000
_KINDS = ("contour", "surface", "shipments", "tiers", "stock", "spider", "tornado", "negotiation", "scenarios",
          "cases", "sweep")  # fmt: skip
VARY = "A list (demand.base=900,1000) or LOW:HIGH:COUNT (vendor.utilisation=0.1:0.9:5)."


def _values(text: str, time_unit: str) -> list[Any]:
    if text.lstrip().startswith("[") and isinstance(listed := common.value_of(text), list):
        return listed
    if ":" not in text:
        return [common.value_of(part) for part in text.split(",")]
    from formulations.instance import units

    try:
        *ends, count_text = text.split(":")
        with units.counted_in(time_unit):
            low, high = (units.rate(end) if "%" in end else units.duration(end) for end in ends)
        count = int(count_text)
        if not 2 <= count <= _MOST_STEPS:
            raise ValueError
    except ValueError:
        raise InputError(f"--vary {text}: write a range as LOW:HIGH:COUNT, with 2 to {_MOST_STEPS:,} points") from None
    return [float(f"{low + (high - low) * step / (count - 1):.14g}") for step in range(count)]


def grid_of(instance: Any, assignments: list[str]) -> dict[str, list[Any]]:
    return {
        key: _values(values, instance.time_unit or "year")
        for key, values in common.pairs(assignments, "--vary").items()
    }


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in sorted(counts.items(), key=lambda pair: -pair[1]))


def _as_study(command: Command) -> Command:
    """Adds the options of a long run, and prints or announces the table that the command returns."""

    @table_options
    @common.options(
        click.option("--solver", metavar="NAME", help="Solve each row on its own with this solver."),
        common.workers_option,
        click.option("--scheduler", metavar="ADDRESS", help="Solve on the Dask cluster with this scheduler."),
        click.option(
            "--fresh", "resume", flag_value=False, default=True, help="Do not reuse the rows of an interrupted run."
        ),
    )
    @functools.wraps(command)
    def study(kind: str | None, workers: int | None, **given: Any) -> None:
        from formulations.rows.workers import cores

        try:
            with stdout_kept_clean():
                frame = command(workers=workers or cores(), progress=sys.stderr.isatty(), **given)
        except KeyboardInterrupt:
            advice = "Run the same command again to resume." if given["output"] else "With --output, a run can resume."
            click.echo(f"Interrupted. {advice}", err=True)
            sys.exit(130)
        if given["output"]:
            click.echo(f"Wrote {given['output']}: {_counted(frame.attrs['statuses'])}", err=bool(kind))
        if kind or not given["output"]:
            print_table(frame, kind)
        for warning, count in list(frame.attrs["warnings"].items())[:5] if kind or given["output"] else ():
            click.echo(f"Warning for {count:,} row{'s' if count > 1 else ''}: {warning}", err=True)
        methods = f" Solved by: {_counted(frame.attrs['methods'])}." if frame.attrs["methods"] else ""
        click.echo(f"Rows: {_counted(frame.attrs['statuses'])}.{methods}", err=True)

    return study


@click.command()
@with_instance
@click.option("--vary", multiple=True, required=True, metavar="KEY=VALUES", help=VARY)
@_as_study
def sweep(instance: Any, vary: list[str], **run: Any) -> Any:
    """Solve a grid over any keys."""
    from formulations.studies import grids

    return grids.sweep(instance, grid_of(instance, vary), **run)


@click.command()
@with_instance
@common.sensitivity_options
@_as_study
def sensitivity(instance: Any, parameters: list[str], steps: str, **run: Any) -> Any:
    """Change each parameter on its own."""
    from formulations.studies import grids

    return grids.sensitivity(instance, parameters or None, steps.split(","), **run)


@click.command()
@with_instance
@click.argument("sheet", type=FILE)
@common.sheet_options
@_as_study
def batch(instance: Any, sheet: Path, mapping: list[str], **run: Any) -> Any:
    """Solve FILE for each row of a CSV or Excel SHEET."""
    from formulations.studies import batches

    common.refuse_to_replace(sheet, run["output"], "sheet")
    return batches.batch(instance, sheet, mapping=common.pairs(mapping, "--map"), verbose=True, **run)


@click.command()
@with_instance
@click.option("-o", "--output", type=FILE, help="A new .csv or .xlsx file. By default, CSV is printed.")
def template(instance: Any, extend: Any, output: Path | None) -> None:
    """Write a sheet to fill in for `batch`."""
    from formulations.studies import batches

    frame = batches.template(instance, output)
    if output:
        click.echo(f"Wrote {output}")
    else:
        print_table(frame, "csv")


def deliver(frame: Any, output: Path | None, kind: str | None, columns: str | None, transposed: bool = False) -> None:
    from formulations.tables import writing

    frame = writing.select(frame, columns)
    if output:
        writing.write(frame, output)
        click.echo(f"Wrote {output}", err=bool(kind))
    if kind or not output:
        print_table(frame, kind, transposed)


@click.command()
@with_instance
@click.option("--solvers", metavar="A,B,C", help="Compare these solvers, not the decisions.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="For each solve.")
@table_options
def compare(instance: Any, output: Path | None, kind: str | None, columns: str | None, **how: Any) -> None:
    """Independent, joint and negotiated side by side."""
    from formulations.studies import comparing

    with stdout_kept_clean():
        frame = comparing.compare(instance, columns=columns, **how)
    deliver(frame, output, kind, None, transposed=True)


@click.command()
@with_instance
@click.option("--kind", type=click.Choice(_KINDS, case_sensitive=False), default="contour", show_default=True)
@click.option("--axes", metavar="X,Y", help="The two decisions of a contour or a surface, as in T,p.")
@click.option("--vary", multiple=True, metavar="KEY=VALUES", help=f"For the kinds cases and sweep. {VARY}")
@click.option("--columns", metavar="A,B,C", help="What the kind sweep shows, by name or by symbol.")
@common.parameter_option
@click.option("-o", "--output", type=FILE, required=True, help="A .png, .svg or .pdf file.")
def plot(instance: Any, kind: str, vary: list[str], parameters: list[str], output: Path, **how: Any) -> None:
    """Draw a figure."""
    from formulations.report import plotting

    with stdout_kept_clean():
        plotting.plot(
            instance, kind, output, grid=grid_of(instance, vary) or None, parameters=parameters or None, **how
        )
    click.echo(f"Wrote {output}")


COMMANDS = (compare, sweep, sensitivity, batch, template, plot)
