"""Markers from one LSL stream."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from streamer.address import LslAddress
from streamer.lsl.connection import OPEN_S, Connection
from streamer.lsl.description import holds_numbers
from streamer.lsl.library import load_pylsl, local_time, streams_in_reach
from streamer.lsl.pin import Pin
from streamer.markers import annotations, is_annotation_stream, is_marker_stream, marker_text

log = logging.getLogger(__name__)

_TYPES = ("markers", "annotations")
_BUFFER = 360  # hundreds of markers
_PULL_S = 0.2
_CHECK_EVERY_S = 1.0
_FORGET_AFTER_S = 5.0

OnMarker = Callable[[str, float | None, float | None], object]


class LslMarkers:
    """Finds a stream, and from then on takes that device's only. Its absence ends nothing."""

    def __init__(self, address: LslAddress) -> None:
        self._address = address
        self._pylsl = load_pylsl()
        self._stop = threading.Event()
        self._pin: Pin | None = None
        self._problem: str | None = None

    async def follow(self, on_marker: OnMarker) -> None:
        """Until cancelled, hand on each text with its time on our LSL clock and any duration."""
        loop = asyncio.get_running_loop()
        try:
            await asyncio.to_thread(
                self._stay_connected, lambda *marker: loop.call_soon_threadsafe(on_marker, *marker)
            )
        finally:
            self._stop.set()

    def _stay_connected(self, on_marker: OnMarker) -> None:
        while not self._stop.is_set():
            if (pin := self._find()) is None:
                continue
            with suppress(self._pylsl.util.LostError, self._pylsl.util.TimeoutError):
                connection = Connection(pin, _BUFFER, lambda warning: log.warning("%s", warning))
                connection.open()
                self._problem = None
                log.info("following the markers of %s", self._address)
                self._pull(connection, pin, on_marker)

    def _find(self) -> Pin | None:
        streams = streams_in_reach()
        if self._pin:
            if self._pin.answers(streams) or self._pin.follow_restart(streams):
                return self._pin
            self._report(f"markers: {self._pin.absence(streams)}")
            return None
        found = [stream for stream in streams if self._matches(stream)]
        if len(found) == 1:
            self._pin = Pin(found[0], self._matches)
        else:
            problem = f"{len(found)} marker streams match" if found else "no marker stream matches"
            self._report(f"{problem} {self._address}; look with 'fwave streams'")
        return self._pin

    def _matches(self, stream: Any) -> bool:
        name, is_text = self._address.name, stream.channel_format() == self._pylsl.cf_string
        return (
            (stream.name() == name if name else stream.type().casefold() in _TYPES)
            and is_marker_stream(
                stream.type(), stream.nominal_srate(), is_text=is_text, named=bool(name)
            )
            and not stream.source_id().startswith("fwave-")  # or our own events would echo for ever
        )

    def _report(self, problem: str | None) -> None:
        if problem and problem != self._problem:
            log.warning("%s (still trying)", problem)
        self._problem = problem

    def _annotation_labels(self, connection: Connection, pin: Pin) -> list[str]:
        """The text that each channel stands for, if the stream has a channel for each."""
        if not (is_annotation_stream(pin.outlet.type()) and holds_numbers(pin.outlet)):
            return []
        return [label or "" for label in connection.inlet.info(OPEN_S).get_channel_labels() or ()]

    def _pull(self, connection: Connection, pin: Pin, on_marker: OnMarker) -> None:
        """Until told to stop, or until the device has a new outlet."""
        # Silence is usual here, so the search runs beside the pulling and delays no marker.
        labels = self._annotation_labels(connection, pin)
        resolver = self._pylsl.ContinuousResolver(forget_after=_FORGET_AFTER_S)
        due_s = time.monotonic() + _CHECK_EVERY_S
        while not self._stop.is_set():
            try:
                values, stamp = connection.inlet.pull_sample(_PULL_S)
            except UnicodeDecodeError:
                on_marker("a marker that is not UTF-8", None, None)
                continue
            if values:
                connection.heard()
                found = annotations(labels, values) if labels else [(marker_text(values), None)]
                for text, duration_s in found:
                    if text:
                        on_marker(text, local_time(connection.inlet, stamp), duration_s)
            elif time.monotonic() > due_s:
                streams = resolver.results()
                if not pin.answers(streams) or pin.has_new_twin(streams):
                    streams = streams_in_reach()  # the resolver's list may be seconds old
                if not connection.outlasts_silence(streams):
                    return
                if not pin.answers(streams):
                    self._report(f"markers: {pin.absence(streams)}")
                else:
                    self._report(None)
                    # A marker stream that answers is alive, however long it has sent nothing.
                    if warning := pin.notice_twin(streams):
                        log.warning("%s", warning)
                due_s = time.monotonic() + _CHECK_EVERY_S
