"""A worker runs whole beds, each as a monitor of its own would: parsing, analysis and outputs."""

import asyncio
import ctypes
import gc
import logging
import os
import signal
import socket
import subprocess
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from contextvars import ContextVar
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from dsp import Step
from streamer.bed.bed import Bed
from streamer.bed.live_belt import LiveBelt
from streamer.bed.loop import run_bed
from streamer.contracts import BREATHING, LEFT, BedItem, RunStarted, Sink
from streamer.device import NO_OPTIONS, DeviceOptions
from streamer.mqtt.source import TopicSource
from streamer.ward.channel import Admit, Channel, Deliver, Ended, Log, PressKey, SetLink, Show, Stop

current_bed: ContextVar[str | None] = ContextVar("current_bed", default=None)
"""The bed that the running task works for, so that its log lines can say so."""
_LAST_REPORTS_S = 600.0  # a worker that has hung up may still be drawing its beds' reports


class BedRecipe(NamedTuple):
    """How a worker sets up a bed. It is pickled.

    Attributes:
        make: Gives the bed of this name, and every sink of it but the display.
        metrics_only: Whether the display needs nothing but the metrics.
    """

    make: Callable[[str], tuple[Bed, list[Sink]]]
    device: DeviceOptions
    metrics_only: bool


class _Display:
    """Stands in for the bed's display, which is in the ward's own process."""

    name = "display"

    def __init__(self, bed: str, channel: Channel, *, metrics_only: bool) -> None:
        self._bed, self._channel, self._metrics_only = bed, channel, metrics_only

    def wants(self, item: BedItem) -> bool:
        return not self._metrics_only or isinstance(item, RunStarted | Step)

    async def run(self, items: AsyncIterator[BedItem]) -> None:
        async for item in items:
            shown = item.metrics if self._metrics_only and isinstance(item, Step) else item
            if shown is not None:
                self._channel.send(Show(self._bed, shown))
                await self._channel.drain()


class _Beds:
    def __init__(self, channel: Channel, recipe: BedRecipe) -> None:
        self.stop = asyncio.Event()
        self.tasks: set[asyncio.Task[None]] = set()
        self._channel, self._recipe = channel, recipe
        self._sources: dict[tuple[str, bool], TopicSource] = {}  # by bed, and whether a belt
        self._beds: dict[str, Bed] = {}

    def follow(self, order: Admit | Deliver | SetLink | PressKey) -> None:
        """An order for a bed that has just ended is passed over."""
        match order:
            case Deliver(name, payload, arrived_s, dropped, is_belt):
                if source := self._sources.get((name, is_belt)):
                    source.deliver(payload, arrived_s, dropped)
            case Admit(name, address, belt_address):
                self._sources[name, False], belt = TopicSource(address, self._recipe.device), None
                if belt_address:
                    self._sources[name, True] = TopicSource(belt_address, NO_OPTIONS, BREATHING)
                    belt = LiveBelt(str(belt_address), self._sources[name, True])
                self.tasks.add(task := asyncio.create_task(self._run(name, belt)))
                task.add_done_callback(self._forget)
            case SetLink(name, link, is_belt) if source := self._sources.get((name, is_belt)):
                source.end(link) if link == LEFT else source.set_link(link)
            case PressKey(name, kind, text) if name in self._beds:
                self._beds[name].cue(kind, text)

    async def _run(self, name: str, belt: LiveBelt | None) -> None:
        current_bed.set(name)
        display = _Display(name, self._channel, metrics_only=self._recipe.metrics_only)
        try:
            bed, sinks = self._recipe.make(name)
            self._beds[name], bed.belt = bed, belt
            whole = await run_bed(
                self._sources[name, False], bed, [display, *sinks], stop=self.stop
            )
            ended = Ended(name, None, whole, bed.done)
        except Exception as error:  # whatever one bed does must not end the others
            ended = Ended(name, str(error) or type(error).__name__)
        del self._sources[name, False]
        self._sources.pop((name, True), None)
        self._beds.pop(name, None)
        self._channel.send(ended)

    def _forget(self, task: asyncio.Task[None]) -> None:
        self.tasks.remove(task)
        # glibc would otherwise keep the pages of the bed's arrays.
        if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
            trim(0)


async def serve(channel: Channel) -> None:
    """Follow the ward's orders, the first of which is the recipe, until it stops or has gone."""
    orders = aiter(channel)
    if recipe := await anext(orders, None):
        beds = _Beds(channel, recipe)
        gc.freeze()  # spares the collector everything that has been imported
        async for order in orders:
            if isinstance(order, Stop):
                break
            beds.follow(order)
        beds.stop.set()
        await asyncio.gather(*beds.tasks)
    await channel.close()


class _LogToWard(logging.Handler):
    def __init__(self, channel: Channel) -> None:
        super().__init__()
        self._channel, self._loop = channel, asyncio.get_running_loop()

    def emit(self, record: logging.LogRecord) -> None:
        line = Log(current_bed.get(), record.name, record.levelno, record.getMessage())
        self._loop.call_soon_threadsafe(self._channel.send, line)


async def _serve_standard_input() -> None:
    channel = await Channel.over(socket.socket(fileno=0))
    logging.basicConfig(handlers=[_LogToWard(channel)], level=logging.INFO)
    await serve(channel)


def main() -> None:
    """The whole life of a worker process, whose standard input is its socket to the ward."""
    # A service manager signals every process at once, and the beds have yet to be ended in order.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    threadpool_limits(1)
    asyncio.run(_serve_standard_input())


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
