"""Send a playback as an LSL stream."""

import asyncio
import logging
import socket
from contextlib import aclosing, suppress
from typing import Any

import numpy as np

from dsp.ecg.channels import is_ecg
from replay_tools.players.playback import Playing
from streamer.address import LslAddress
from streamer.contracts import ECG, Block, Signal, StreamInfo
from streamer.lsl.library import BUFFER_S, REPLAY_KEY, load_pylsl

log = logging.getLogger(__name__)

WAIT_FOR_CONSUMER_S = 10.0
LINGER_S = 2.0
_POLL_S = 0.02
_MIN_PAUSE_S = 0.01  # LSL cannot push back, so the fastest replay must leave time to drain


async def play_to_lsl(playback: Playing, address: LslAddress, signal: Signal = ECG) -> None:
    """Timestamps follow signal time, so that any speed looks like the declared rate."""
    pylsl = load_pylsl()
    info = playback.info
    outlet = pylsl.StreamOutlet(_declare(info, address.name, signal), max_buffered=BUFFER_S)
    # A belt is fed by its ECG's playback, which has the waiting to do.
    if signal == ECG and not await _until_consumers(
        outlet, present=True, timeout_s=WAIT_FOR_CONSUMER_S
    ):
        log.info("nothing is reading %s yet; playing anyway", address)
    origin = None
    async with aclosing(playback.read()) as items:
        async for item in items:
            if isinstance(item, Block):
                origin = origin or pylsl.local_clock() - playback.age_s()
                stamps = origin + (item.index + np.arange(len(item.samples))) / info.fs
                outlet.push_chunk(item.samples, stamps.tolist())
                await asyncio.sleep(_MIN_PAUSE_S)
    # Closing an outlet discards what its consumers have not yet pulled.
    await _until_consumers(outlet, present=False, timeout_s=LINGER_S)


def _declare(info: StreamInfo, name: str, signal: Signal) -> Any:
    # The same each time, so that a replay that is started again is the same device.
    source_id = f"fwave-replay-{socket.gethostname()}-{name}"
    kind = "ECG" if signal == ECG else "Respiration"
    stream = load_pylsl().StreamInfo(name, kind, len(info.channels), info.fs, "float32", source_id)
    stream.desc().append_child_value(REPLAY_KEY, "true")
    channels = stream.desc().append_child("channels")
    for label in info.channels:
        channel = channels.append_child("channel").append_child_value("label", label)
        if is_ecg(label):
            channel.append_child_value("unit", "microvolts").append_child_value("type", "ECG")
    return stream


async def _until_consumers(outlet: Any, *, present: bool, timeout_s: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            while outlet.have_consumers() != present:  # noqa: ASYNC110 - liblsl has no event to await
                await asyncio.sleep(_POLL_S)
            return True
    return False
