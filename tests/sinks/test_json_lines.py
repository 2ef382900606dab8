import asyncio
import io
import json
import os
from dataclasses import replace

import pytest

from sinks.publish.json_lines import JsonLines
from tests.sinks.items import block, started, step, stream


async def test_only_metrics_are_written_one_to_a_line():
    out = io.StringIO()
    closing = replace(step(3), metrics=None)
    await JsonLines(out).run(stream(started(), block(1), step(1, afr_hz=6.0), step(2), closing))
    messages = [json.loads(line) for line in out.getvalue().splitlines()]
    assert [(m["t"], m["afr_hz"]) for m in messages] == [(1, 6.0), (2, None)]


@pytest.mark.parametrize("blocking", [True, False])
async def test_a_full_pipe_leaves_the_loop_running_and_loses_nothing(blocking):
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, blocking)
    longer_than_the_pipe = step(1, lead="x" * 2_000_000)
    with os.fdopen(read_end, "rb") as reader, os.fdopen(write_end, "w") as writer:
        task = asyncio.create_task(JsonLines(writer).run(stream(longer_than_the_pipe, step(2))))
        await asyncio.to_thread(reader.peek)
        assert not task.done()
        lines = [await asyncio.to_thread(reader.readline) for _ in range(2)]
        await task
    assert [json.loads(line)["t"] for line in lines] == [1, 2]


async def test_a_reader_that_has_gone_is_an_error():
    read_end, write_end = os.pipe()
    os.close(read_end)
    with os.fdopen(write_end, "w") as writer, pytest.raises(BrokenPipeError):
        await JsonLines(writer).run(stream(step(1)))
