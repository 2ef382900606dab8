"""Markers from one LSL stream."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from streamer.address import LslAddress
from streamer.lsl.library import load_pylsl, local_time, streams_in_reach

log = logging.getLogger(__name__)

_OPEN_S = 3.0
_PULL_S = 0.2
_CHECK_AFTER_S = 5.0

OnMarker = Callable[[str, float | None], object]


class LslMarkers:
    """Finds the stream, and finds it again when it is lost. Its absence ends nothing."""

    def __init__(self, address: LslAddress) -> None:
        self._address = address
        self._pylsl = load_pylsl()
        self._stop = threading.Event()
        self._problem: str | None = None

    async def follow(self, on_marker: OnMarker) -> None:
        """Until cancelled, hand on each text with its time on this machine's LSL clock."""
        loop = asyncio.get_running_loop()
        try:
            await asyncio.to_thread(
                self._stay_connected, lambda *marker: loop.call_soon_threadsafe(on_marker, *marker)
            )
        finally:
            self._stop.set()

    def _stay_connected(self, on_marker: OnMarker) -> None:
        while not self._stop.is_set():
            if (stream := self._find()) is None:
                continue
            try:
                inlet = self._pylsl.StreamInlet(stream, recover=False)
                inlet.open_stream(_OPEN_S)
                self._problem = None
                log.info("following the markers of %s", self._address)
                self._pull(inlet, stream.uid(), on_marker)
            except (self._pylsl.util.LostError, self._pylsl.util.TimeoutError):
                continue

    def _find(self) -> Any:
        name = self._address.name
        found = [
            stream
            for stream in streams_in_reach()
            if (stream.name() == name if name else stream.type().casefold() == "markers")
            and (stream.channel_format() == self._pylsl.cf_string or not stream.nominal_srate())
            and not stream.source_id().startswith("fwave-")  # or our own events would echo for ever
        ]
        if len(found) == 1:
            return found[0]
        problem = f"{len(found)} marker streams match" if found else "no marker stream matches"
        if problem != self._problem:
            log.warning("%s %s; look with 'fwave streams' (still trying)", problem, self._address)
        self._problem = problem
        return None

    def _pull(self, inlet: Any, uid: str, on_marker: OnMarker) -> None:
        local_time(inlet, 0.0)  # starts measuring the offset between the clocks
        checked = time.monotonic()
        resolver = self._pylsl.ContinuousResolver("uid", uid, forget_after=_CHECK_AFTER_S)
        while not self._stop.is_set():
            try:
                values, stamp = inlet.pull_sample(_PULL_S)
            except UnicodeDecodeError:
                on_marker("a marker that is not UTF-8", None)
                continue
            if values:
                text = values[0] if isinstance(values[0], str) else f"{values[0]:.15g}"
                on_marker(text, local_time(inlet, stamp))
            if values or resolver.results():
                checked = time.monotonic()
            elif time.monotonic() - checked > _CHECK_AFTER_S:
                return
