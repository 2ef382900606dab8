"""Play a recording's breathing channel as a device of its own, so that a lab can rehearse."""

import asyncio
import math
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import replace

import numpy as np

from dsp import InputError
from dsp.ecg.channels import distinct_names
from replay_tools.players.playback import Playing
from streamer.belt.choice import with_belt
from streamer.contracts import NO_BELT, Block, SourceItem, StreamInfo

_BELT_FS = 25
_PACKET_ROWS = 10
_MAX_UNSENT = 1000


class WithoutBelt:
    """The other channels. Reading them feeds `belt`, which never holds them up.

    Args:
        from_s: The belt starts at this signal time.
    """

    def __init__(self, whole: Playing, from_s: float = 0.0) -> None:
        info = with_belt(whole.info, None, None)
        if not (info.belt and info.belt.channel):
            raise InputError(
                f"there is no breathing among the channels ({', '.join(info.channels)}); "
                "name it with --resp, or leave out --resp-to. A simulation has a belt "
                "only with resp_channel = true under [patient] in its config file"
            )
        self._whole = whole
        self._column = column = distinct_names(info.channels).index(info.belt.channel)
        channels, types = (
            each[:column] + each[column + 1 :] for each in (info.channels, info.types)
        )
        self.info = replace(info, channels=channels, types=types, belt=NO_BELT)
        self.belt = _Belt(whole, from_s)

    def age_s(self) -> float:
        """As for a Playback."""
        return self._whole.age_s()

    async def read(self) -> AsyncGenerator[SourceItem, None]:
        """As for a Playback."""
        yield self.info
        async with aclosing(self._whole.read()) as items:
            async for item in items:
                if isinstance(item, Block):
                    self.belt.add(item.index, item.samples[:, self._column])
                    yield Block(item.index, np.delete(item.samples, self._column, axis=1))
        self.belt.end()


class _Belt:
    """Every `_stride`-th row, in packets."""

    def __init__(self, whole: Playing, from_s: float) -> None:
        self._whole, self._fs = whole, whole.info.fs
        self._stride = math.ceil(self._fs / _BELT_FS)
        self._first_row = round(from_s * self._fs) + self._stride - 1  # the last of a played block
        self.info = StreamInfo(self._fs / self._stride, ("Resp",))
        self._packets: asyncio.Queue[Block | None] = asyncio.Queue()
        self._index, self._held = 0, list[float]()

    def age_s(self) -> float:
        return self._whole.age_s() - self._first_row / self._fs

    def add(self, row: int, values: np.ndarray) -> None:
        index = max(0, math.ceil((row - self._first_row) / self._stride))
        if index != self._index + len(self._held):
            self._send()
            self._index = index
        self._held += values[self._first_row + index * self._stride - row :: self._stride].tolist()
        if len(self._held) >= _PACKET_ROWS:
            self._send()

    def end(self) -> None:
        self._send()
        self._packets.put_nowait(None)

    async def read(self) -> AsyncGenerator[SourceItem, None]:
        yield self.info
        while packet := await self._packets.get():
            yield packet

    def _send(self) -> None:
        if self._held and self._packets.qsize() < _MAX_UNSENT:
            self._packets.put_nowait(Block(self._index, np.array(self._held)[:, None]))
        self._index, self._held = self._index + len(self._held), []
