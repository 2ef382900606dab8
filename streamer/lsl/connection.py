"""An inlet that stays open through silence, since the outlet's buffer for it goes when it does."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from weakref import WeakSet

from streamer.lsl.library import load_pylsl, local_time, streams_in_reach
from streamer.lsl.pin import Pin

OPEN_S = 3.0
_TWINS_EVERY_S = 0.5
_LONGEST_RETRY_S = 120.0  # TCP doubles its wait between tries, up to this
_MARGIN_S = 5.0
_SECOND_LOOK_S = 2.0


class _Search:
    """The search for streams, of which a process needs only one, and each costs 0.2% of a core."""

    resolver: Any


_searches: WeakSet[_Search] = WeakSet()  # it ends with the last connection
_searches_lock = threading.Lock()


def _renewed_search() -> _Search:
    """Started afresh, or an outlet that has just gone would pass for its successor's twin."""
    with _searches_lock:
        search = next(iter(_searches), None) or _Search()
        search.resolver = load_pylsl().ContinuousResolver()
        _searches.add(search)
    return search


class Connection:
    """To the pinned outlet.

    In a long cut the sender may give the connection up without our hearing of it. So when the
    outlet is back in reach, a spare inlet collects what it sends until the first has had its time.

    Attributes:
        inlet: The pylsl.StreamInlet to pull from.
    """

    def __init__(self, pin: Pin, buffer_s: int, warn: Callable[[str], object]) -> None:
        self._pin, self._buffer_s, self._warn = pin, buffer_s, warn
        self._pylsl = load_pylsl()
        self.inlet = self._new_inlet()
        self._spare: Any = None
        self._spare_due_s = self._twins_due_s = 0.0
        self._alive_s = time.monotonic()
        self._was_cut = False
        self._search = _renewed_search()

    def open(self) -> None:
        """Ask for samples."""
        self._open(self.inlet)

    def in_reach(self) -> list[Any]:
        """The streams that have answered lately. Does not wait."""
        return list(self._search.resolver.results())

    def heard(self) -> None:
        """The inlet has just given something."""
        now_s = self._alive_s = time.monotonic()
        self._spare, self._was_cut = None, False
        if now_s >= self._twins_due_s:
            self._twins_due_s = now_s + _TWINS_EVERY_S
            if warning := self._pin.notice_twin(self.in_reach()):
                self._warn(warning)

    def outlasts_silence(self, streams: list[Any]) -> bool:
        """Take what is in reach. False if the pin has moved to a new outlet of the device."""
        if self._pin.has_new_twin(streams) and not self._pin.answers(streams):
            streams = streams_in_reach(_SECOND_LOOK_S)  # one lost reply must not change the patient
        if not self._pin.answers(streams):
            self._was_cut = True
            return not self._pin.follow_restart(streams)
        now_s = time.monotonic()
        if self._was_cut:
            self._spare_due_s = now_s + min(now_s - self._alive_s, _LONGEST_RETRY_S) + _MARGIN_S
            with suppress(self._pylsl.util.LostError, self._pylsl.util.TimeoutError):
                self._spare = self._spare or self._open(self._new_inlet())
                self._was_cut = False
        elif self._spare and now_s > self._spare_due_s and not self.inlet.samples_available():
            self.inlet, self._spare = self._spare, None
        self._alive_s = self._alive_s if self._was_cut else now_s
        return True

    def _new_inlet(self) -> Any:
        # With recovery on, liblsl would take any outlet with this source_id, at any rate.
        # Clock synchronisation is left off, since its corrections would look like jitter.
        return self._pylsl.StreamInlet(self._pin.outlet, max_buflen=self._buffer_s, recover=False)

    def _open(self, inlet: Any) -> Any:
        inlet.open_stream(OPEN_S)
        local_time(inlet, 0.0)  # starts measuring the offset between the clocks
        return inlet
