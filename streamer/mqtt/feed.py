"""The messages of one topic, as the items that a bed takes."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dsp import Array, InputError
from dsp.core.signals import MAX_FS
from streamer.contracts import (
    ECG,
    Block,
    Dropped,
    Link,
    Note,
    Origin,
    Signal,
    SourceItem,
    StreamInfo,
)
from streamer.device import NO_UNIT, DeviceOptions
from streamer.limits import MAX_CHANNELS, MAX_NAME
from streamer.mqtt.firmware import MessageCounter, TimeValuePairs
from streamer.mqtt.payloads import Header, Payload, parse, time_path
from streamer.mqtt.stray_messages import StrayMessageFilter
from streamer.timing.arrivals import ArrivalCount, Pace
from streamer.timing.stamps import StampUnit
from streamer.timing.timekeeper import Timekeeper

_FLOWING_S = 5.0


class _NoRateError(InputError):
    """A message has samples, but nothing that says how fast they were taken."""


@dataclass(frozen=True, slots=True)
class _Format:
    """What follows from a header, worked out once."""

    key: tuple[object, ...]
    fs: float | None
    info: StreamInfo  # whose rate is 0 if none is stated
    scales: Array | None


class MqttFeed:
    """Places samples by the sender's counter, or else its timestamps, or else their arrival.

    Attributes:
        heard_s: When the last message that held samples arrived.
        fault: What was wrong with the last malformed message.
        lacks_rate: The fault of the last message that had samples and no rate.
        divert_stamped: If set, it gets the samples that have timestamps, which are then not placed.
    """

    def __init__(self, topic: str, device: DeviceOptions, signal: Signal = ECG) -> None:
        self._topic, self._device, self._signal = topic, device, signal
        self._format: _Format | None = None
        self._info: StreamInfo | None = None
        self._strays = StrayMessageFilter()
        self._pairs, self._counter = TimeValuePairs(), MessageCounter()
        self._count: ArrivalCount | None = None
        self._pace: Pace | None = None
        self._timekeeper: Timekeeper | None = None
        self._stamp_unit = StampUnit(device.fs)
        self.heard_s = self._numbered_s = -math.inf
        self._told: set[str] = set()
        self.fault = self.lacks_rate = ""
        self.divert_stamped: Callable[[tuple[StreamInfo, Array, Array]], None] | None = None

    def take(self, message: bytes, now_s: float) -> Iterator[SourceItem]:
        """What a message that has just arrived makes known. One that is no use is counted."""
        try:
            parsed = parse(message, self._device, self._signal)
            for payload, arrived_s in self._pairs.push(parsed, now_s):
                yield from self._take(payload, arrived_s)
        except InputError as error:
            self.fault = str(error)
            if isinstance(error, _NoRateError):
                path = time_path(message)
                remedy = f"give --time-field {path}, or else the rate" if path else "give it"
                self.fault = self.lacks_rate = f"{error}; {remedy} with --fs"
            yield Dropped("malformed messages")
            reason = f"skipping a malformed message on {self._topic}: {self.fault}"
            if now_s - self.heard_s > _FLOWING_S and "link" not in self._told:
                self._told |= {"link", "malformed"}
                yield Link(False, reason)
            else:
                yield from self._once("malformed", reason)
        else:
            self._told.discard("link")

    def flush(self, *, backlog_may_come: bool = False) -> Iterator[SourceItem]:
        """Hand on what is held, since the topic has fallen silent.

        Args:
            backlog_may_come: Keep the samples that only their arrival can place.
        """
        with suppress(InputError):  # too few to matter, and the next message will say why
            for payload, arrived_s in self._pairs.flush():
                yield from self._take(payload, arrived_s)
        yield from self._strays.flush()
        if self._count and not backlog_may_come:
            yield from self._count.flush()
        try:
            yield from self._local(self._timekeeper.flush()) if self._timekeeper else ()
        except InputError as error:
            yield Link(False, str(error))

    def _take(self, payload: Payload, now_s: float) -> Iterator[SourceItem]:
        header, samples = payload.header, payload.samples
        if header.index is None and now_s - self._numbered_s < _FLOWING_S:
            raise InputError("it has no index, unlike those before it")
        form = self._format_of(header, samples.shape[1])
        if not len(samples):
            return
        if form.fs is None and payload.stamps is None and self._signal == ECG:
            raise _NoRateError("it does not say its sampling rate")
        self.heard_s = now_s
        if self._pairs.found:
            yield from self._once(
                "pairs", f"{self._topic} sends a time or count before each sample"
            )
        if form.info.unitless:
            yield from self._once("unit", f"{self._topic} {NO_UNIT}")
        if form.scales is not None:
            with np.errstate(over="ignore"):
                samples = samples * form.scales
        if payload.stamps is not None or form.fs is None:
            yield from self._by_timestamps(form, samples, payload.stamps, now_s)
            return
        info = form.info
        if header.index is not None:
            if self._count:
                yield from self._count.flush()
            self._numbered_s, self._count = now_s, None
            block = Block(self._counter.number(header.index, samples), samples, arrived_s=now_s)
            if self._counter.found:
                yield from self._once("index", f"{self._topic} has an index that counts messages")
            yield from self._paced(self._strays.push(info, block), now_s)
            return
        if self._count is None or info != self._info:
            yield from self.flush()
            self._strays, self._count = StrayMessageFilter(), ArrivalCount(form.fs)
            yield from self._paced(iter([info]), now_s)
        yield from self._paced(self._count.push(samples, now_s), now_s)

    def _by_timestamps(
        self, form: _Format, samples: Array, stamps: Array | None, now_s: float
    ) -> Iterator[SourceItem]:
        """A belt is placed by its arrival in the end, so that will do for its timestamps."""
        info = form.info
        if self.divert_stamped and stamps is not None:
            self.divert_stamped((info, samples, stamps))
            return
        if self._timekeeper is None or info != self._info:
            yield from self.flush()
            self._info, self._stamp_unit = info, StampUnit(form.fs)
            self._timekeeper = Timekeeper(
                self._topic,
                lambda _: info.channels,
                declared=form.fs,
                given=None,
                signal=self._signal,
            )
        if stamps is None or self._signal != ECG:
            yield from self._local(
                self._timekeeper.push(samples, np.full(len(samples), now_s), now_s)
            )
            return
        for rows, seconds in self._stamp_unit.push(samples, stamps):
            yield from self._local(self._timekeeper.push(rows, seconds, now_s))

    def _local(self, items: Iterator[SourceItem]) -> Iterator[SourceItem]:
        """The sender's clock is not the one that markers are stamped by."""
        for item in items:
            if isinstance(item, StreamInfo) and self._info:
                yield replace(item, origin=self._info.origin, unitless=self._info.unitless)
            else:
                yield replace(item, clock_s=None) if isinstance(item, Block) else item

    def _paced(self, items: Iterator[SourceItem], now_s: float) -> Iterator[SourceItem]:
        for item in items:
            yield item
            if isinstance(item, StreamInfo):
                self._info, self._pace = item, None if item.origin.replay else Pace(item.fs)
            elif isinstance(item, Block) and self._pace:
                warning = self._pace.warning(item.index + len(item.samples), now_s)
                yield from [Note(f"{self._topic} {warning}")] if warning else ()

    def _format_of(self, header: Header, width: int) -> _Format:
        key = header.fs, header.channels, header.unit, header.replay, width
        if self._format and self._format.key == key:
            return self._format
        fs, device = self._device.fs or header.fs, self._device
        if fs is not None and not self._signal.least_fs <= fs <= MAX_FS:
            needed = "ECG of 100" if self._signal == ECG else "breathing of 5"
            raise InputError(f"its rate is {fs:g} Hz; {needed} Hz to 20 kHz is needed")
        if width > MAX_CHANNELS or any(len(name) > MAX_NAME for name in header.channels or ()):
            raise InputError(f"it has over {MAX_CHANNELS} channels, or a name over {MAX_NAME} long")
        if width > 1 and not (header.channels or device.channels):
            raise InputError(f"it does not name its {width} channels; give them with --channels")
        channels = device.name("it", header.channels or device.channels or [self._signal.name])
        units = [header.unit or ""] * width
        scales = device.scales(channels, units)
        origin = Origin(self._topic, replay=header.replay is True)
        unitless = device.unitless(channels, units)
        info = StreamInfo(fs or 0.0, channels, origin=origin, unitless=unitless)
        self._format = _Format(key, fs, info, None if (scales == 1).all() else scales)
        return self._format

    def _once(self, matter: str, text: str) -> Iterator[Note]:
        if matter not in self._told:
            self._told.add(matter)
            yield Note(text)
