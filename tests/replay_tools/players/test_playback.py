import asyncio
from contextlib import aclosing

import numpy as np
import pytest

from replay_tools.players.playback import Playback
from streamer.contracts import Block, StreamInfo

FS = 128.5
ROWS = 2570


class Counting:
    info = StreamInfo(FS, ("V1",))

    def blocks(self):
        for start in range(0, ROWS, 1000):
            yield Block(start, np.arange(start, min(start + 1000, ROWS), dtype=float)[:, None])


@pytest.fixture
async def clock(monkeypatch):
    """A clock that moves only in sleep, and always oversleeps by 5 ms."""
    now = [0.0]

    async def sleep(seconds):
        now[0] += seconds + 0.005 if seconds > 0 else 0

    with monkeypatch.context() as patch:
        patch.setattr(asyncio.get_running_loop(), "time", lambda: now[0])
        patch.setattr(asyncio, "sleep", sleep)
        yield lambda: now[0]


@pytest.mark.parametrize(("speed", "head_start_s"), [(1, 0), (7, 0), (1, 12)])
async def test_no_block_is_early_and_lateness_does_not_add_up(clock, speed, head_start_s):
    end = 0
    async for item in Playback(Counting(), speed=speed, head_start_s=head_start_s).read():
        if isinstance(item, Block):
            end = item.index + len(item.samples)
            due = max(0, (end / FS - head_start_s) / speed)
            assert due - 1e-9 <= clock() <= due + 0.006
    assert end == ROWS


async def test_a_loop_keeps_counting():
    values = []
    async with aclosing(Playback(Counting(), speed=np.inf, repeat=True).read()) as items:
        await anext(items)
        while len(values) < 3 * ROWS:
            block = await anext(items)
            assert block.index == len(values)
            values += block.samples[:, 0].tolist()
    assert values == list(range(ROWS)) * 3
