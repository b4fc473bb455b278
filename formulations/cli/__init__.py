"""The command line. Each command imports what it needs when it runs, so that `--help` is instant."""

import atexit
import gc
import io
import os
import sys
import warnings

import click

from formulations import __version__
from formulations.cli import checks, one, studies
from formulations.errors import InputError, NoOptimumError
from formulations.garbage import collect_rarely


class _SolveByDefault(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in (*self.commands, "-h", "--help", "--version"):
            args = ["solve", *args]
        return super().parse_args(ctx, args)


@click.group(
    cls=_SolveByDefault,
    commands=[*one.COMMANDS, *studies.COMMANDS, *checks.COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    subcommand_metavar="FILE | COMMAND [ARGS]...",
)
@click.version_option(__version__, prog_name="tradecredit")
def program() -> None:
    """Vendor-buyer inventory models with trade credit.

    Give an instance FILE or an example's name to solve it: `tradecredit ho_2008`.
    `tradecredit solve --help` lists the options.

    Exit codes: 0 optimal, 1 the solver failed or a claim is wrong, 2 bad input, 3 no optimum.
    """


def main() -> None:
    # Our matrices are tiny: BLAS threads only slow the start and compete with worker processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_rarely()
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
    try:
        try:
            program()
        finally:
            sys.stdout.flush()
    except OSError as error:
        # Whatever is still buffered would fail again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        click.echo(f"Error: cannot write {error.filename or 'to standard output'}: {error.strerror or error}", err=True)
        sys.exit(2)
    except (InputError, NoOptimumError) as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 3)
