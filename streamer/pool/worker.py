"""A worker process: it answers on the socket that is its standard input, until that closes."""

import gc
import pickle
import select
import signal
import socket
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

from threadpoolctl import threadpool_limits

from dsp import Step
from streamer.analysis import LocalAnalysis, Result
from streamer.contracts import RunEnded
from streamer.pool.requests import LENGTH, Ask, End, Failure, Input, Open, Skip, framed
from streamer.ward.memory import give_back

_MOST_HELD = 8  # answers sent together, since waking the ward for each costs more than it takes
_LULL_S = 0.05  # long enough for the ward and the other workers to finish what is urgent


class _Run:
    """Works out one result for each Ask, so that a long gap holds up no other bed."""

    def __init__(self, request: Open) -> None:
        self.analysis = LocalAnalysis(*request[1:])
        self._inputs: deque[Input] = deque()
        self._results = _results(self.analysis, self._inputs)

    def answer(self, ask: Ask) -> Result | Failure:
        try:
            for cue in ask.cues:
                self.analysis.cue(cue)
            self._inputs.extend(ask.inputs)
            return next(self._results)
        except Exception as error:
            return Failure(repr(error))


def _results(analysis: LocalAnalysis, inputs: deque[Input]) -> Iterator[Result]:
    while True:
        match inputs.popleft():
            case Skip(rows):
                yield from analysis.skip(rows)
            case End(rows):
                yield from analysis.end(rows)
            case samples:
                yield from analysis.advance(samples)


class Runs:
    """The Analyzers of one worker. Whatever one raises ends that one alone."""

    def __init__(self) -> None:
        self.behind: deque[int] = deque()  # the runs that have left work for later
        self._runs: dict[int, _Run | Failure] = {}

    def open(self, request: Open) -> None:
        """Start a run."""
        try:
            self._runs[request.run] = _Run(request)
        except Exception as error:
            self._runs[request.run] = Failure(repr(error))

    def answer(self, ask: Ask) -> Result | Failure:
        """The run's next result."""
        run = self._runs[ask.run]
        result = run if isinstance(run, Failure) else run.answer(ask)
        if isinstance(result, Step):
            if ask.run not in self.behind:
                self.behind.append(ask.run)
        elif isinstance(result, RunEnded) or any(isinstance(each, End) for each in ask.inputs):
            del self._runs[ask.run], run
            give_back()
        else:
            self._runs[ask.run] = result  # its bed has yet to end it, and gets the same answer
        return result

    def catch_up(self) -> None:
        """Do what one run has left for later."""
        number = self.behind.popleft()
        if isinstance(run := self._runs.get(number), _Run):
            try:
                run.analysis.catch_up()
            except Exception as error:
                self._runs[number] = Failure(repr(error))


def _receive(line: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := line.recv(size - len(data), socket.MSG_WAITALL)):
            raise ConnectionResetError
        data += more
    return data


def _is_asked(line: socket.socket, within_s: float = 0.0) -> bool:
    return bool(select.select([line], [], [], within_s)[0])


def serve(line: socket.socket) -> None:
    """Answer in order, and do the work that no message waits for only in a lull."""
    runs, answers = Runs(), list[bytes]()
    with suppress(ConnectionError):
        while True:
            request = pickle.loads(_receive(line, *LENGTH.unpack(_receive(line, LENGTH.size))))
            if isinstance(request, Open):
                runs.open(request)
            else:
                answers.append(framed(runs.answer(request)))
            if len(answers) < _MOST_HELD and _is_asked(line):
                continue
            line.sendall(b"".join(answers))
            answers.clear()
            if not _is_asked(line, _LULL_S):
                while runs.behind and not _is_asked(line):
                    runs.catch_up()


if __name__ == "__main__":
    # A service manager signals every process at once, and the ward still needs its last results.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    threadpool_limits(1)
    gc.freeze()
    serve(socket.socket(fileno=0))
