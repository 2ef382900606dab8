"""Start a worker, and see to its end."""

import asyncio
import os
import socket
import subprocess
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from streamer.ward.channel import Channel
from streamer.ward.worker import serve

_LAST_REPORTS_S = 600.0  # a worker that has hung up may still be drawing its beds' reports


@asynccontextmanager
async def worker_task() -> AsyncIterator[Channel]:
    """The channel to a worker that shares this process."""
    ours, theirs = [await Channel.over(sock) for sock in socket.socketpair()]
    task = asyncio.create_task(serve(theirs))
    try:
        yield ours
    finally:
        await ours.close()
        await task


@asynccontextmanager
async def worker_process() -> AsyncIterator[Channel]:
    """The channel to a worker with a process of its own."""
    ours, theirs = socket.socketpair()
    with theirs:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-c", "from streamer.ward.worker import main; main()"),
            stdin=theirs.fileno(),
            stdout=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            process_group=0,  # out of reach of the terminal's Ctrl-C
        )
    channel = await Channel.over(ours)
    try:
        yield channel
        await asyncio.wait_for(process.wait(), _LAST_REPORTS_S)
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
        await channel.close()
