"""Warnings about how a recording was read, which belong with its results as well as in the log.

A module whose `log` is a `NoticeLog` warns as usual. Whoever holds a `Notices` open hears of it,
whatever the levels of the loggers are.
"""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Self, TypeVar

_MOST_KEPT = 50
_open: ContextVar[tuple["Notices", ...]] = ContextVar("notices", default=())
T = TypeVar("T")


class Notices:
    """Collects each warning once, inside `with`.

    Args:
        path: The recording. Its folder is left out of the texts, since results get passed on.
        earlier: Those that are known already.
        quiet: Keep them out of the log, because the caller shows them.
    """

    def __init__(
        self, path: Path | None = None, earlier: Iterable[str] = (), *, quiet: bool = False
    ) -> None:
        self.texts, self.quiet = list(earlier), quiet
        self._folder = f"{path.parent}{os.sep}" if path else None
        self._handed_on = 0

    def __enter__(self) -> Self:
        _open.set((*_open.get(), self))
        return self

    def __exit__(self, *_: object) -> None:
        _open.set(_open.get()[:-1])

    def add(self, text: str) -> None:
        """Keep one, unless it is a repeat."""
        if self._folder:
            text = re.sub(rf"(?<!\S){re.escape(self._folder)}", "", text)
        if text not in self.texts and len(self.texts) < _MOST_KEPT:
            self.texts.append(text)

    def during(self, items: Iterable[T]) -> Iterator[T]:
        """Collect while each item is made, and not while the caller works on it."""
        remaining = iter(items)
        while True:
            with self:
                try:
                    item = next(remaining)
                except StopIteration:
                    return
            yield item

    def new(self) -> list[str]:
        """Those that this has not returned before."""
        start, self._handed_on = self._handed_on, len(self.texts)
        return self.texts[start:]


class NoticeLog(logging.LoggerAdapter[logging.Logger]):
    """The logger of that name, whose warnings also reach every open `Notices`."""

    def __init__(self, name: str) -> None:
        super().__init__(logging.getLogger(name))

    def warning(self, msg: object, *args: object, **options: Any) -> None:
        """As for any logger."""
        for notices in _open.get():
            notices.add(str(msg) % args if args else str(msg))
        if not any(notices.quiet for notices in _open.get()):
            super().warning(msg, *args, **options)
