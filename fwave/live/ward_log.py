"""Keep the log of a ward readable: name the bed, and say once what many beds say together."""

import asyncio
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager

from streamer.ward.worker import current_bed

QUIET_S = 1.2  # beds that fail together notice it within a second of each other
_LONGEST_WAIT_S = 5.0
_MOST_NAMED = 3
_PACKAGES = ("fwave", "sinks", "streamer")
_PARTICULARS = re.compile(r"\S*/\S*|[\d.]+")  # addresses, paths and numbers


class _BedLines(logging.Handler):
    """Holds the beds' lines for a moment, and hands everything on to the root logger."""

    def __init__(self) -> None:
        super().__init__()
        self._loop = asyncio.get_running_loop()
        self._alike: dict[tuple[int, str], list[tuple[str, logging.LogRecord]]] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._latest_s = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        if bed := current_bed.get():
            self._loop.call_soon_threadsafe(self._hold, bed, record)
        else:
            logging.getLogger().handle(record)

    def flush(self) -> None:
        if self._timer:
            self._timer.cancel()
        groups, self._alike = self._alike, {}
        for lines in groups.values():
            beds = list(dict.fromkeys(bed for bed, _ in lines))
            if len(beds) > _MOST_NAMED:
                named = f"{', '.join(beds[:_MOST_NAMED])} and {len(beds) - _MOST_NAMED} more beds"
                same = len({record.getMessage() for _, record in lines}) == 1
                lines = [(named if same else f"{named}, such as {beds[0]}", lines[0][1])]
            for who, record in lines:
                record.msg, record.args = f"{who}: {record.getMessage()}", ()
                logging.getLogger().handle(record)

    def _hold(self, bed: str, record: logging.LogRecord) -> None:
        if not self._alike:
            self._latest_s = self._loop.time() + _LONGEST_WAIT_S
        gist = _PARTICULARS.sub("", record.getMessage().replace(f"/{bed}", "/"))
        self._alike.setdefault((record.levelno, gist), []).append((bed, record))
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(
            min(self._loop.time() + QUIET_S, self._latest_s), self.flush
        )


@contextmanager
def naming_beds_in_logs() -> Iterator[None]:
    """Meanwhile, whatever is logged for a bed bears its name."""
    handler, loggers = _BedLines(), [logging.getLogger(name) for name in _PACKAGES]
    for logger in loggers:
        logger.addHandler(handler)
        logger.propagate = False
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
            logger.propagate = True
        handler.flush()
