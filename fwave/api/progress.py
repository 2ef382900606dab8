"""A progress bar of one plain line, which a terminal and a notebook both redraw in place."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_S = 1.0
_WIDTH = 30


@contextmanager
def progress_line(label: str, wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """Yield what takes the share done. Left to itself, it shows long work to whoever watches."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    shown = watched if wanted is None else wanted
    from_s, drawn = time.monotonic() + (0 if wanted else _QUIET_S), ""

    def report(share: float) -> None:
        nonlocal drawn
        line = f"{label} [{'#' * round(share * _WIDTH):<{_WIDTH}}] {share:4.0%}"
        if shown and line != drawn and time.monotonic() >= from_s:
            drawn = line
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    try:
        yield report
    finally:
        if drawn:
            print(f"\r{' ' * len(drawn)}\r", end="", file=sys.stderr, flush=True)
