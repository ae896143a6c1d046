"""A progress bar, on standard error."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn


@contextmanager
def progress_bar(total: int | None, *, shown: bool = True) -> Iterator[Callable[..., None]]:
    """Yields a function that takes the count done and a note.

    A log gets a line a tenth, or without a total a line a count.
    """
    console = Console(stderr=True)
    note_column = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), note_column
    is_live, tenths = shown and (console.is_terminal or console.is_jupyter), -1
    with Progress(*columns, console=console, disable=not is_live, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)

        def update(done: int, note: str = "") -> None:
            nonlocal tenths
            bar.update(task, completed=done, description=note)
            if shown and not is_live and done and 10 * done // (total or 10) > tenths:
                tenths = 10 * done // (total or 10)
                line = f"{done}/{total or '?'} {note}".strip()
                console.print(line, markup=False, highlight=False, soft_wrap=True)

        yield update
