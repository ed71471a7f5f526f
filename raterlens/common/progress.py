"""Progress on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from raterlens.common.workers import raise_if_stopped

_LOG_SECONDS = 30


@contextmanager
def progress_bar(label: str, total: int | None, show: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the amount done.

    A log gets one line in place of the bar and another now and then.
    """
    console = Console(stderr=True)
    live = show and (console.is_terminal or console.is_jupyter)
    tell(f"{label} ...", show and not live)
    columns = TextColumn(label), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, disable=not live, transient=True, redirect_stdout=False
    ) as progress:
        task = progress.add_task(label, total=total)
        last = monotonic()

        def report(done: int) -> None:
            nonlocal last
            raise_if_stopped()
            progress.update(task, completed=done)
            if total and not live and monotonic() - last > _LOG_SECONDS:
                tell(f"{label}: {done:,} of {total:,}", show)
                last = monotonic()

        yield report


def tell(text: str, show: bool) -> None:
    """One line that stays."""
    if show:
        Console(stderr=True).print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)
