"""One progress bar for several recordings."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_REDRAW_S = 0.1


@contextmanager
def progress_bar(count: int) -> Iterator[Callable[[int, float], None]]:
    """Yield what takes a recording's number and the share of it done. Drawn on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda number, share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    terminal, shares, drawn_at = sys.stderr, [0.0] * count, 0.0
    handlers = [
        handler
        for handler in logging.getLogger().handlers
        if isinstance(handler, logging.StreamHandler) and handler.stream is terminal
    ]
    bar = Progress(
        console=Console(file=terminal, soft_wrap=True),
        auto_refresh=False,  # a worker could be forked while its thread holds a lock
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    task = bar.add_task(f"0 of {count} done", total=count)

    def report(number: int, share: float) -> None:
        nonlocal drawn_at
        shares[number] = share
        if share == 1 or time.monotonic() - drawn_at > _REDRAW_S:
            drawn_at = time.monotonic()
            done = f"{shares.count(1)} of {count} done"
            bar.update(task, completed=sum(shares), description=done, refresh=True)

    with bar:
        for handler in handlers:
            handler.setStream(sys.stderr)  # which now prints above the bar
        try:
            yield report
        finally:
            for handler in handlers:
                handler.setStream(terminal)
