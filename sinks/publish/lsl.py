"""A bed's metrics and events as two LSL streams."""

import asyncio
import math
import socket
from collections.abc import AsyncIterator
from typing import Any

from dsp import Event, Metrics, Step
from dsp.results import SCHEMA, Measures
from streamer.address import LslAddress
from streamer.contracts import BedItem, Block, RunStarted
from streamer.lsl.library import load_pylsl

LINGER_S = 0.5  # closing an outlet discards what it has not sent

_WORDS = ("rhythm", "lead", "resp_source", "modulation_reference", "modulation_caution")
_REASONS = ("withheld", "withheld_cause")
_NUMBERS = tuple(name for name in Measures.__struct_fields__ if name not in _WORDS + _REASONS)
_CHANNELS = ("t", "af", *_NUMBERS)
_UNITS = {"t": "s", "bpm": "1/min", "hz": "Hz", "hz2": "Hz^2", "uv": "microvolts"}


class LslSink:
    """Publishes the numbers as `NAME` and the events as `NAME-events`, stamped with signal time.

    Both are irregular, so that no reader evens out their timestamps across a pause.
    """

    def __init__(self, address: LslAddress, bed: str) -> None:
        self.name = str(address)
        self._pylsl = load_pylsl()
        self._stream, self._bed = address.name, bed
        self._fs = 1.0
        self._origin_s = 0.0  # signal time 0 on the LSL clock

    def wants(self, item: BedItem) -> bool:
        """Whatever is published, and the blocks that tie signal time to the clock."""
        return isinstance(item, RunStarted | Block | Step | Event)

    async def run(self, items: AsyncIterator[BedItem]) -> None:
        """Open both outlets at once, so that a recorder can be set up before the first sample."""
        metrics = self._outlet(self._stream, "Metrics", "double64", _CHANNELS)
        events = self._outlet(f"{self._stream}-events", "Markers", "string", ("event",))
        async for item in items:
            match item:
                case RunStarted():
                    self._fs, self._origin_s = item.info.fs, self._pylsl.local_clock()
                case Block(clock_s=None):
                    end_s = (item.index + len(item.samples)) / self._fs
                    self._origin_s = self._pylsl.local_clock() - end_s
                case Block(clock_s=float(clock_s)):
                    self._origin_s = clock_s - item.index / self._fs
                case Event():
                    self._push_event(events, item)
                case Step():
                    if item.metrics:
                        metrics.push_sample(_row(item.metrics), self._origin_s + item.metrics.t)
                    for event in item.events:
                        self._push_event(events, event)
        if metrics.have_consumers() or events.have_consumers():
            await asyncio.sleep(LINGER_S)

    def _push_event(self, outlet: Any, event: Event) -> None:
        outlet.push_sample([f"{event.kind}: {event.text}"], self._origin_s + event.t)

    def _outlet(self, name: str, kind: str, value_format: str, labels: tuple[str, ...]) -> Any:
        # The same id each time lets a recorder pick the stream up again after a restart.
        source_id = f"fwave-{socket.gethostname()}-{name}"
        stream = self._pylsl.StreamInfo(name, kind, len(labels), 0.0, value_format, source_id)
        stream.desc().append_child_value("schema", str(SCHEMA)).append_child_value("bed", self._bed)
        channels = stream.desc().append_child("channels")
        for label in labels:
            channel = channels.append_child("channel").append_child_value("label", label)
            if unit := _UNITS.get(label.rpartition("_")[2]):
                channel.append_child_value("unit", unit)
        return self._pylsl.StreamOutlet(stream)


def _row(metrics: Metrics) -> list[float]:
    af = None if metrics.rhythm == "unknown" else metrics.rhythm == "af"
    values = (metrics.t, af, *(getattr(metrics, name) for name in _NUMBERS))
    return [math.nan if value is None else float(value) for value in values]
