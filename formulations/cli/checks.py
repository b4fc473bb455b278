"""Commands that judge printed results."""

import sys
from pathlib import Path
from typing import Any

import click

from formulations.cli import common
from formulations.cli.common import FILE, print_table, stdout_kept_clean, table_options, with_instance
from formulations.cli.studies import VARY, deliver, grid_of


@click.command()
@with_instance
@click.argument("sheet", type=FILE, required=False)
@click.option(
    "--claim", "claims", multiple=True, metavar="NAME=FORMULA", help='A closed form: --claim "T=sqrt(2*A/(D*h))".'
)
@click.option(
    "--equation", "equations", multiple=True, metavar="NAME=FORMULA",
    help='A term, stock or total at every policy: --equation "buyer.costs.holding = h*D*T/2".',
)  # fmt: skip
@click.option("--when", metavar="CONDITION", help='The case in which the equations hold: --when "T >= M".')
@click.option("--hold", multiple=True, metavar="DECISION", help="Take this decision as an input, as in --hold n.")
@click.option("--ignore", multiple=True, metavar="HEADING", help="Set this column aside.")
@click.option(
    "--series", type=click.IntRange(1, 6), metavar="DEGREE", help="Judge against the model with Taylor polynomials."
)
@click.option("--vary", multiple=True, metavar="KEY=VALUES", help=VARY)
@click.option("--plot", type=FILE, help="Draw the loss over the grid, to a .png, .svg or .pdf file.")
@click.option("--digits", type=click.IntRange(min=1), help="The significant digits, where further zeros are padding.")
@common.sheet_options
@common.workers_option
@table_options
def check(
    instance: Any, sheet: Path | None, claims: list[str], equations: list[str], vary: list[str], mapping: list[str],
    plot: Path | None, workers: int | None, output: Path | None, kind: str | None, columns: str | None, **how: Any,
) -> None:  # fmt: skip
    """Judge a printed table in SHEET, a closed form, or equations. Exits 1 unless every row matches."""
    from formulations.checking import checks
    from formulations.result import screen
    from formulations.rows.workers import cores

    common.refuse_to_replace(sheet, output, "sheet")
    grid = grid_of(instance, vary)
    if plot:
        from formulations.report import plotting

        plotting.check_loss_plot(plot, grid)
    with stdout_kept_clean():
        frame = checks.check(
            instance, sheet, common.pairs(claims, "--claim"), grid, mapping=common.pairs(mapping, "--map"),
            equations=common.pairs(equations, "--equation"), verbose=True,
            workers=workers or cores(), progress=sys.stderr.isatty(), **how,
        )  # fmt: skip
    if plot:
        plotting.plot_loss(instance, frame, list(grid), plot)
        click.echo(f"Wrote {plot}", err=bool(kind))
    if output or kind or columns:
        deliver(frame, output, kind, columns)
    for line in frame.attrs["summary"]:
        click.echo("\n  ".join(screen.wrapped(line)), err=bool(kind))
    sys.exit(int(set(frame["verdict"]) != {"matches"}))


@click.command()
@click.argument("paper", required=False)
@click.option("--detail", is_flag=True, help="Show every figure, not only the summary.")
@click.option("--prove", is_flag=True, help="Mark each printed optimum as proven optimal or as beaten.")
@table_options
def reproduce(
    paper: str | None, detail: bool, prove: bool, output: Path | None, kind: str | None, columns: str | None
) -> None:
    """Recompute the papers' tables. Exits 1 if a difference is unexplained."""
    common.start_quickly()
    from formulations.checking import reproducing

    frame = reproducing.reproduce(paper, prove=prove, progress=sys.stderr.isatty())
    if detail or output or kind or columns:
        deliver(frame, output, kind, columns)
    if not kind:
        click.echo("\n" if detail and not output else "", nl=False)
        print_table(reproducing.summarise(frame), None)
    sys.exit(int((frame["verdict"] == reproducing.UNEXPLAINED).any()))


COMMANDS = (check, reproduce)
