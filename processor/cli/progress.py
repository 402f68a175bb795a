"""A progress bar, on a terminal only, once work has gone on for a while."""

import contextlib
import functools
import sys
import time
from collections.abc import Callable, Iterator

from processor.cli.output import escaped

_PATIENCE_SECONDS = 1.0


@contextlib.contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the bytes done so far."""
    due = time.monotonic() + _PATIENCE_SECONDS
    terminal = sys.stderr.isatty()
    with contextlib.ExitStack() as stack:

        @functools.cache
        def bar() -> Callable[[int], None]:
            from rich import progress as parts
            from rich.console import Console

            display = parts.Progress(
                parts.TextColumn("{task.description}", markup=False),
                parts.BarColumn(),
                parts.DownloadColumn(),
                parts.TimeRemainingColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                refresh_per_second=4,
            )
            task = stack.enter_context(display).add_task(escaped(label), total=total)
            return lambda done: display.update(task, completed=done)

        def advance(done: int) -> None:
            if terminal and time.monotonic() >= due:
                bar()(done)

        yield advance
