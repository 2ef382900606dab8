"""Carry a job's log lines from its worker to the command."""

import logging
from collections.abc import Iterable

LogLine = tuple[str, int, str]  # logger, level and text


class KeptLog(logging.Handler):
    """Keeps the lines in a form that can be sent to another process."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[LogLine] = []

    def emit(self, record: logging.LogRecord) -> None:
        """Keep one line."""
        self.lines.append((record.name, record.levelno, record.getMessage()))


def log_again(lines: Iterable[LogLine]) -> None:
    """Log a worker's lines in this process."""
    for name, level, text in lines:
        logging.getLogger(name).log(level, "%s", text)
