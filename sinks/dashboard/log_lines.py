"""Log warnings, kept for the screen instead of being printed over it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from rich.text import Text
from textual.widgets import Static

from sinks.dashboard import look
from sinks.formatting import printable, time_of_day

KEPT = 20


class LogLines(logging.Handler):
    """Holds the latest warnings, from any thread.

    A warning stands until its logger follows it with an INFO record, which is how a recovery is
    reported. A fault that is logged once therefore stays on screen for as long as it lasts.
    """

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._records: tuple[logging.LogRecord, ...] = ()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self._records = (*self._records, record)[-KEPT:]
        else:
            self._records = tuple(old for old in self._records if old.name != record.name)

    def standing(self) -> list[str]:
        """Each standing warning with its local time, newest first."""
        return [
            f"{time_of_day(record.created)} {record.getMessage()}"
            for record in reversed(self._records)
        ]

    @contextmanager
    def capturing(self) -> Iterator[None]:
        """Stand in for the handlers that print to the terminal, and pass the records on after."""
        root = logging.getLogger()
        printing = [handler for handler in root.handlers if _prints_to_terminal(handler)]
        for handler in printing:
            root.removeHandler(handler)
        root.addHandler(self)
        try:
            yield
        finally:
            root.removeHandler(self)
            for handler in printing:
                root.addHandler(handler)
                for record in self._records:
                    handler.handle(record)


def _prints_to_terminal(handler: logging.Handler) -> bool:
    stream = getattr(handler, "stream", None)
    return stream is not None and not stream.closed and stream.isatty()


class Warnings(Static):
    """The newest standing warnings. It takes no room while there are none."""

    DEFAULT_CSS = (
        f"Warnings {{ max-height: 2; padding: 0 1; color: {look.WARNING}; display: none; }}"
    )

    def __init__(self, log_lines: LogLines) -> None:
        super().__init__()
        self._log_lines = log_lines
        self._shown: list[str] = []

    def sync(self, *, hidden: bool = False) -> None:
        """Catch up with the log."""
        lines = [] if hidden else self._log_lines.standing()
        if lines != self._shown:
            self._shown = lines
            self.update(Text("\n".join(f"▲ {printable(line)}" for line in lines)))
            self.display = bool(lines)
