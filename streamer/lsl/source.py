"""Samples from one LSL stream."""

import asyncio
import threading
import time
from collections.abc import AsyncGenerator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsp import InputError
from dsp.ecg.channels import is_ecg
from streamer.address import LslAddress
from streamer.contracts import (
    BREATHING,
    ECG,
    Block,
    Link,
    Note,
    Origin,
    Signal,
    SourceItem,
    StreamInfo,
)
from streamer.device import NO_OPTIONS, NO_UNIT, DeviceOptions
from streamer.inbox import SILENCE_S, Inbox
from streamer.limits import MAX_NAME
from streamer.lsl import description
from streamer.lsl.choice import StreamChoice
from streamer.lsl.connection import OPEN_S, Connection
from streamer.lsl.library import BUFFER_S, load_pylsl, local_time, streams_in_reach
from streamer.lsl.pin import Pin
from streamer.timing.timekeeper import Timekeeper

_PULL_S = 0.2
_GATHER_S = 0.01
_BELT_GATHER_S = 0.45  # each pull costs the same, and a belt is not needed for 2 s
_MAX_VALUES = 2**18
_MAX_BUFFERED_VALUES = 2**26
_CHECK_AFTER_S = 3.0
_LOOK_EVERY_S = 3.0
_MAX_LOOKED_AT = 1000


@dataclass(frozen=True, slots=True)
class _Outlet:
    """What is kept about an outlet from one connection to the next."""

    uid: str
    origin: Origin
    said: description.Description
    timekeeper: Timekeeper


class LslSource:
    """Finds a stream, and from then on takes that device's only. Each outlet has a StreamInfo."""

    def __init__(
        self, address: LslAddress, device: DeviceOptions = NO_OPTIONS, signal: Signal = ECG
    ) -> None:
        self._address, self._device, self._signal = address, device, signal
        self._choice = StreamChoice(address, signal)
        self._pylsl = load_pylsl()
        self._inbox = Inbox(str(address))
        self._outlet: _Outlet | None = None
        self._pin: Pin | None = None
        self._has_run = False
        self._looked_at: set[str] = set()  # by uid
        self._looking = ThreadPoolExecutor(1)  # asking a stream for its channels can take seconds
        self._stop = threading.Event()
        self._on_loop: Callable[..., object]

    def read(self) -> AsyncGenerator[SourceItem, None]:
        """Yield samples for ever. Raises InputError if the first ECG found is unusable."""
        return self._inbox.fill_from(self._receive)

    async def _receive(self, _: Inbox) -> None:
        self._on_loop = asyncio.get_running_loop().call_soon_threadsafe
        try:
            # The thread never waits for the bed: liblsl discards what it holds of a lost stream.
            await asyncio.to_thread(self._stay_connected)
        finally:
            self._stop.set()
            self._looking.shutdown(wait=False, cancel_futures=True)

    def _put(self, item: SourceItem) -> None:
        self._on_loop(self._inbox.put, item)

    def _stay_connected(self) -> None:
        while not self._stop.is_set():
            try:
                with suppress(self._pylsl.util.LostError, self._pylsl.util.TimeoutError):
                    if pin := self._find():
                        self._follow(pin)
                if self._outlet:
                    self._hand_on(self._outlet, self._outlet.timekeeper.flush(), None)
            except InputError as error:
                if not self._has_run and self._signal == ECG:
                    raise
                self._put(Link(False, str(error)))

    def _find(self) -> Pin | None:
        """The pin if its device is in reach. Otherwise the link says what is awaited."""
        streams = streams_in_reach()
        if self._pin is None and (first := self._choice.choose(streams)):
            self._pin = Pin(first, self._is_alike)
        if self._pin is None:
            reason = self._choice.absence
        elif self._pin.answers(streams) or self._pin.follow_restart(streams):
            self._look_for_belts(streams)
            return self._pin
        else:
            reason = self._pin.absence(streams)
        self._put(Link(False, reason))
        return None

    def _is_alike(self, stream: Any) -> bool:
        kind = self._pin.outlet.type() if self._pin else None
        named = stream.name() == self._address.name and self._signal == ECG
        named = named and not BREATHING.is_named(stream.type())
        return named or self._signal.is_named(stream.type()) or stream.type() == kind

    def _look_for_belts(self, streams: list[Any]) -> None:
        """None is taken unasked, since it may be another person's."""
        if self._signal != ECG or self._device.resp is not None:
            return
        for stream in streams:
            if stream.uid() not in self._looked_at and len(self._looked_at) < _MAX_LOOKED_AT:
                self._looked_at.add(stream.uid())
                with suppress(RuntimeError):  # the source has just stopped
                    self._looking.submit(self._name_if_belt, stream)

    def _name_if_belt(self, stream: Any) -> None:
        if not is_ecg(stream.type()) and self._choice.is_belt(stream):
            name, host = stream.name()[:MAX_NAME], stream.hostname()[:MAX_NAME]
            self._put(
                Note(
                    f"the breathing stream {name} on {host} is not used; "
                    f"if it is this patient's, give --resp lsl:{name}"
                )
            )

    def _follow(self, pin: Pin) -> None:
        stream = pin.outlet
        description.refuse_unless_numbers(stream)
        values_a_second = max(1.0, stream.nominal_srate()) * stream.channel_count()
        buffer_s = max(1, int(min(BUFFER_S, _MAX_BUFFERED_VALUES / values_a_second)))
        connection = Connection(pin, buffer_s, lambda warning: self._put(Note(warning)))
        if self._outlet is None or self._outlet.uid != stream.uid():
            origin = f"the LSL stream {stream.name()}"
            whole = connection.inlet.info(OPEN_S)
            said = description.describe(whole, self._device)
            keeper = Timekeeper(
                origin,
                said.channels_of,
                declared=said.fs,
                given=self._device.fs,
                may_restart=False,
                signal=self._signal,
            )
            self._outlet = _Outlet(stream.uid(), description.origin_of(whole), said, keeper)
            if said.unitless:
                self._put(Note(f"{origin} {NO_UNIT}"))
        connection.open()
        self._on_loop(self._inbox.expect)
        self._pull(connection, pin, self._outlet)

    def _pull(self, connection: Connection, pin: Pin, outlet: _Outlet) -> None:
        """Hand on samples until told to stop, or until the device has a new outlet."""
        heard = checked = looked = time.monotonic()
        gather_s = _GATHER_S if self._signal == ECG else _BELT_GATHER_S
        rows = _MAX_VALUES // len(outlet.said.scales)
        while not self._stop.wait(gather_s):
            inlet = connection.inlet
            samples, stamps = inlet.pull_chunk(_PULL_S, rows, min_samples=1, as_numpy=True)
            now = time.monotonic()
            if len(stamps):
                heard = checked = now
                connection.heard()
                self._on_loop(self._inbox.expect)  # even while the timekeeper holds the samples
                with np.errstate(over="ignore"):
                    samples = samples * outlet.said.scales
                self._hand_on(outlet, outlet.timekeeper.push(samples, stamps.copy(), now), inlet)
            elif now - heard > SILENCE_S - 2 * _PULL_S:
                self._hand_on(outlet, outlet.timekeeper.flush(), inlet)
            if now - looked > _LOOK_EVERY_S:
                looked = now
                self._look_for_belts(connection.in_reach())
            if now - checked > _CHECK_AFTER_S:
                streams = streams_in_reach()
                if inlet.samples_available():
                    continue
                if not connection.outlasts_silence(streams):
                    return
                self._put(Link(False, pin.absence(streams)))
                checked = now

    def _hand_on(self, outlet: _Outlet, items: Iterable[SourceItem], inlet: Any) -> None:
        for item in items:
            if isinstance(item, StreamInfo):
                item = outlet.said.completed(replace(item, origin=outlet.origin))
            elif isinstance(item, Block) and item.clock_s is not None:
                self._has_run = True
                item = replace(item, clock_s=local_time(inlet, item.clock_s) if inlet else None)
            self._put(item)
