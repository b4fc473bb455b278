"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(label: str, total: int | None, shown: bool, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Yields a function that moves the bar on."""
    if not shown:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    # It has no thread of its own, since a process that forks workers must have none.
    bar = Progress(*columns, console=console, transient=console.is_terminal, redirect_stdout=False, auto_refresh=False)
    with bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda steps: bar.update(task, advance=steps, refresh=True)
