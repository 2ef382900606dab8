"""Log warnings, kept for the screen instead of being printed over it."""

import logging
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

SHOWN_S = 30.0
KEPT = 20


class LogLines(logging.Handler):
    """Holds the latest warnings and errors, from any thread."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._records: deque[logging.LogRecord] = deque(maxlen=KEPT)

    def emit(self, record: logging.LogRecord) -> None:
        self._records.append(record)

    def recent(self) -> list[str]:
        """The messages of the last half minute, newest first."""
        since = time.time() - SHOWN_S
        records = reversed(self._records.copy())
        return list(dict.fromkeys(r.getMessage() for r in records if r.created > since))

    @contextmanager
    def capturing(self) -> Iterator[None]:
        """Stand in for the handlers that print to the terminal, and pass the records on after."""
        root = logging.getLogger()
        terminal = (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__)
        printing = [h for h in root.handlers if getattr(h, "stream", None) in terminal]
        for handler in printing:
            root.removeHandler(handler)
        root.addHandler(self)
        try:
            yield
        finally:
            root.removeHandler(self)
            for handler in printing:
                root.addHandler(handler)
                for record in self._records.copy():
                    handler.handle(record)
