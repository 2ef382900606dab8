"""The ward's side: its worker processes, and a stand-in for each Analyzer that they run."""

import asyncio
import itertools
import os
import pickle
import socket
import subprocess
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Self

import numpy as np

from dsp import Array, Cue, Protocol, Settings
from dsp.admission import admit_cue, admit_stream
from dsp.core.hops import rows_in
from streamer.analysis import Later
from streamer.contracts import StreamInfo
from streamer.pool.requests import LENGTH, Ask, End, Failure, Input, Open, Skip, framed


class AnalysisError(RuntimeError):
    """A worker could not give a result."""


class Worker(asyncio.Protocol):
    """One process, which answers in the order in which it was asked.

    Attributes:
        runs: How many Analyzers it has.
    """

    def __init__(self) -> None:
        self.runs, self.alive = 0, True
        ours, theirs = socket.socketpair()
        with suppress(OSError):  # room for many requests, so that the worker need not wait for us
            ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**22)
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "streamer.pool.worker"],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                process_group=0,  # out of reach of the terminal's Ctrl-C
            )
        self._line: asyncio.Transport | None = None
        self._unsent: list[bytes] = []
        self._unread = bytearray()
        self._asked: deque[Later] = deque()
        loop = asyncio.get_running_loop()
        self._connecting = loop.create_task(loop.create_connection(lambda: self, sock=ours))

    def tell(self, request: Open | Ask) -> None:
        """Send without waiting. Each bed awaits its answer, which bounds what can queue."""
        if self.alive:
            (self._line.write if self._line else self._unsent.append)(framed(request))

    def ask(self, request: Ask) -> Later:
        """The answer, which raises AnalysisError if there is none."""
        answer: Later = asyncio.get_running_loop().create_future()
        self._asked.append(answer)
        self.tell(request)
        if not self.alive:
            self._fail_all()
        return answer

    async def close(self) -> None:
        """End the process, whatever it is doing."""
        await self._connecting
        if self._line:
            self._line.abort()
        self.process.kill()
        await asyncio.to_thread(self.process.wait)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Send what was told meanwhile."""
        assert isinstance(transport, asyncio.Transport)
        self._line = transport
        transport.write(b"".join(self._unsent))
        self._unsent.clear()

    def data_received(self, data: bytes) -> None:
        """Hand out each whole answer."""
        self._unread += data
        while len(self._unread) >= LENGTH.size:
            end = LENGTH.size + LENGTH.unpack_from(self._unread)[0]
            if len(self._unread) < end:
                return
            result = pickle.loads(self._unread[LENGTH.size : end])
            del self._unread[:end]
            if (answer := self._asked.popleft()).done():
                continue
            if isinstance(result, Failure):
                answer.set_exception(AnalysisError(result.reason))
            else:
                answer.set_result(result)

    def connection_lost(self, exc: Exception | None) -> None:
        """The process has gone, and its Analyzers with it."""
        self.alive = False
        self._fail_all()

    def _fail_all(self) -> None:
        while self._asked:
            if not (answer := self._asked.popleft()).done():
                answer.set_exception(AnalysisError("the process that analysed it has died"))


class RemoteAnalysis:
    """Gathers each second, and has a worker analyse it. The results are those of LocalAnalysis."""

    def __init__(self, worker: Worker, request: Open) -> None:
        self._montage = admit_stream(request.info.fs, request.info.channels, request.settings)
        self._worker, self._fs = worker, request.info.fs
        self._next = Ask(request.run, [], [])
        self._rows = self._seconds = 0
        worker.runs += 1
        worker.tell(request)

    @property
    def ecg_leads(self) -> tuple[str, ...]:
        """The channels that are taken to be surface ECG."""
        return self._montage.names

    def cue(self, cue: Cue) -> Cue:
        """Take a cue, and return it as it counts."""
        cue = admit_cue(cue, self._montage, self._seconds)
        self._next.cues.append(cue)
        return cue

    def advance(self, samples: Array) -> Iterator[Later]:
        """A Step for each second that the samples complete."""
        with np.errstate(over="ignore", invalid="ignore"):
            short = samples.astype(np.float32)  # all that the Analyzer keeps of them
        # Counted beforehand: the worker analyses them all at once, so a cue is too late for any.
        for _ in list(self._take(short, len(samples))):
            yield self._ask()

    def skip(self, rows: int) -> Iterator[Later]:
        """The same for rows that were lost."""
        for _ in self._take(Skip(rows), rows):
            yield self._ask()

    def end(self, rows: int) -> Iterator[Later]:
        """The closing Step, and the end of a run of this length."""
        self._worker.runs -= 1
        self._next.inputs.append(End(rows))
        yield self._ask()
        yield self._ask()

    def _take(self, item: Input, rows: int) -> Iterator[int]:
        """Each second that is now complete."""
        self._next.inputs.append(item)
        self._rows += rows
        while self._rows >= rows_in(self._seconds + 1, self._fs):
            self._seconds += 1
            yield self._seconds

    def _ask(self) -> Later:
        request, self._next = self._next, Ask(self._next.run, [], [])
        return self._worker.ask(request)


class Pool:
    """So many workers, for the length of an `async with`. One that has died is replaced."""

    def __init__(self, size: int) -> None:
        self.workers: list[Worker] = []
        self._size = size
        self._numbers = itertools.count()

    async def __aenter__(self) -> Self:
        self.workers = [Worker() for _ in range(self._size)]
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.gather(*(worker.close() for worker in self.workers))

    def start(
        self, bed: str, info: StreamInfo, settings: Settings, protocol: Protocol | None
    ) -> RemoteAnalysis:
        """Start a run on the worker that has the fewest."""
        for place, worker in enumerate(self.workers):
            if not worker.alive:
                worker.process.kill()
                worker.process.wait()
                self.workers[place] = Worker()
        idlest = min(self.workers, key=lambda worker: worker.runs)
        return RemoteAnalysis(idlest, Open(next(self._numbers), bed, info, settings, protocol))
