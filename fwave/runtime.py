"""What every command needs from its process: an event loop, signals, a log and exit statuses."""

import asyncio
import gc
import logging
import os
import signal
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import TypeVar

from streamer.tasks import cancel

T = TypeVar("T")

DONE, FAILED, BAD_INPUT = 0, 1, 2
_STOP_SIGNALS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP")]


class _OneLine(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        from sinks.formatting import printable  # it brings NumPy, which --help must not wait for

        return f"fwave: {printable(record.getMessage())}"


def log_to_stderr() -> None:
    """Print our own messages, one line each. Libraries' failures are reported in our words."""
    handler = logging.StreamHandler()
    handler.setLevel(logging.INFO)
    handler.setFormatter(_OneLine())
    logging.basicConfig(handlers=[handler], level=logging.ERROR)
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)
    for package in ("fwave", "sinks", "replay_tools", "streamer"):
        logging.getLogger(package).setLevel(logging.INFO)


@contextmanager
def without_warnings() -> Iterator[None]:
    """For a first look at a recording, whose analysis will give the reader's warnings."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def stop_signals() -> list[signal.Signals]:
    """The signals that end a command cleanly. Under nohup, a hang-up stays ignored."""
    return [s for s in _STOP_SIGNALS if s.name != "SIGHUP" or signal.getsignal(s) != signal.SIG_IGN]


def run(main: Callable[[asyncio.Event], Awaitable[T]]) -> T:
    """Run `main(stop)`. Ctrl-C and SIGTERM set `stop`, and interrupt nothing."""

    async def guarded() -> T:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        for number in stop_signals():
            try:
                loop.add_signal_handler(number, stop.set)
            except NotImplementedError:  # Windows
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
        return await main(stop)

    # The MQTT client needs the selector loop, which is not the default on Windows.
    factory = asyncio.SelectorEventLoop if sys.platform == "win32" else None
    with asyncio.Runner(loop_factory=factory) as runner:
        return runner.run(guarded())


@contextmanager
def prepare_for_real_time() -> Iterator[None]:
    """Use one BLAS thread, and spare the garbage collector everything that has been imported."""
    import scipy.signal  # noqa: F401  The first samples must not wait for it.
    from threadpoolctl import threadpool_limits

    gc.freeze()
    try:
        with threadpool_limits(1):
            yield
    finally:
        gc.unfreeze()


async def until(stop: asyncio.Event, work: Coroutine[None, None, None]) -> None:
    """Do the work, or as much of it as comes before `stop`."""
    task, stopped = asyncio.create_task(work), asyncio.create_task(stop.wait())
    await asyncio.wait((task, stopped), return_when=asyncio.FIRST_COMPLETED)
    stopped.cancel()
    await cancel(task)
    with suppress(asyncio.CancelledError):
        task.result()


@asynccontextmanager
async def alongside(stop: asyncio.Event, work: Coroutine[None, None, None]) -> AsyncIterator[None]:
    """Do the work while the body runs. Whichever ends first sets `stop`."""
    task = asyncio.create_task(until(stop, work))
    task.add_done_callback(lambda _: stop.set())
    try:
        yield
    finally:
        stop.set()
        await task
