"""Samples from one LSL stream."""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass, replace
from typing import Any

from dsp import Array, InputError
from dsp.channels import is_ecg
from streamer.address import LslAddress
from streamer.contracts import Link, SourceItem, StreamInfo
from streamer.inbox import Inbox
from streamer.lsl_library import BUFFER_S, load_pylsl, local_time, streams_in_reach
from streamer.lsl_numbering import Numbering
from streamer.units import microvolt_scales

log = logging.getLogger(__name__)

_OPEN_S = 3.0
_PULL_S = 0.2
_GATHER_S = 0.01
_MAX_ROWS = 32768
_CHECK_AFTER_S = 3.0


@dataclass(frozen=True, slots=True)
class _Outlet:
    """What is kept about an outlet from one connection to the next."""

    uid: str
    scales: Array
    numbering: Numbering


class LslSource:
    """Finds the stream, and finds it again when it is lost. Each new outlet is a new run."""

    def __init__(self, address: LslAddress) -> None:
        self._address = address
        self._pylsl = load_pylsl()
        self._outlet: _Outlet | None = None
        self._stop = threading.Event()

    def read(self) -> AsyncGenerator[SourceItem, None]:
        """Yield samples for ever. Raises InputError if the first stream found is unusable."""
        return Inbox(str(self._address)).fill_from(self._receive)

    async def _receive(self, inbox: Inbox) -> None:
        loop = asyncio.get_running_loop()
        try:
            # The thread never waits for the bed: liblsl discards what it holds of a lost stream.
            await asyncio.to_thread(
                self._stay_connected,
                lambda item: loop.call_soon_threadsafe(inbox.put, item),
                lambda: loop.call_soon_threadsafe(inbox.connected),
            )
        finally:
            self._stop.set()

    def _stay_connected(
        self, put: Callable[[SourceItem], object], connected: Callable[[], object]
    ) -> None:
        wanted = f"LSL stream named {self._address.name}" if self._address.name else "ECG stream"
        absent = Link(False, f"no {wanted} is in reach; start it, or look with 'fwave streams'")
        while not self._stop.is_set():
            try:
                stream = self._find()
                if stream is None:
                    put(absent)
                    continue
                # With recovery on, an outlet that came back at another rate would go unnoticed.
                # Clock synchronisation is left off, since its corrections would look like jitter.
                inlet = self._pylsl.StreamInlet(stream, max_buflen=BUFFER_S, recover=False)
                if self._outlet is None or self._outlet.uid != stream.uid():
                    info, scales = _describe(inlet.info(_OPEN_S))
                    self._outlet = _Outlet(stream.uid(), scales, Numbering(info.fs))
                    put(info)
                inlet.open_stream(_OPEN_S)
                connected()
                self._pull(inlet, self._outlet, put)
            except (self._pylsl.util.LostError, self._pylsl.util.TimeoutError):
                put(absent)
            except InputError as error:
                if self._outlet is None:
                    raise
                put(Link(False, str(error)))

    def _find(self) -> Any:
        name = self._address.name
        found = [s for s in streams_in_reach() if (s.name() == name if name else is_ecg(s.type()))]
        if len(found) > 1:
            listed = ", ".join(f"{stream.name()} on {stream.hostname()}" for stream in found)
            remedy = "rename or stop all but one" if name else "choose one with lsl:NAME"
            raise InputError(f"{len(found)} streams match {self._address} ({listed}); {remedy}")
        return found[0] if found else None

    def _pull(self, inlet: Any, outlet: _Outlet, put: Callable[[SourceItem], object]) -> None:
        """Hand on samples until told to stop, or until a silent outlet no longer answers."""
        heard = time.monotonic()
        while not self._stop.wait(_GATHER_S):
            samples, stamps = inlet.pull_chunk(_PULL_S, _MAX_ROWS, min_samples=1, as_numpy=True)
            if len(stamps):
                row = 0
                for block in outlet.numbering.blocks(samples * outlet.scales, stamps):
                    put(replace(block, clock_s=local_time(inlet, stamps[row])))
                    row += len(block.samples)
                heard = time.monotonic()
            elif time.monotonic() - heard > _CHECK_AFTER_S:
                if all(stream.uid() != outlet.uid for stream in streams_in_reach()):
                    return
                heard = time.monotonic()


def _describe(stream: Any) -> tuple[StreamInfo, Array]:
    """The stream's rate and channels, and the factors that bring it to microvolts."""
    if stream.channel_format() == load_pylsl().cf_string or stream.nominal_srate() <= 0:
        raise InputError(
            f"the LSL stream {stream.name()} is not numbers at a fixed rate; "
            "choose an ECG stream from 'fwave streams'"
        )
    names, units = [], []
    channel = stream.desc().child("channels").child("channel")
    for number in range(1, stream.channel_count() + 1):
        names.append(channel.child_value("label") or f"{stream.type() or 'channel'} {number}")
        units.append(channel.child_value("unit"))
        channel = channel.next_sibling("channel")
    if any(is_ecg(name) and not unit for name, unit in zip(names, units, strict=True)):
        log.warning("the LSL stream %s gives no unit; taking it as microvolts", stream.name())
    scales = microvolt_scales(names, [unit or "uV" for unit in units])
    return StreamInfo(stream.nominal_srate(), tuple(names)), scales
