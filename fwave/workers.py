"""Run jobs in processes of their own, so that one that crashes takes no other with it."""

import logging
import multiprocessing
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")
Report = Callable[[float], None]  # takes the share of a job that is done

# Forking saves each worker the import of SciPy, and is safe on Linux only.
CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


@dataclass(frozen=True, slots=True)
class Crash:
    """In place of the result of a job whose process died. A signal's number is negative."""

    status: int | None


def run_jobs(
    run: Callable[[Job, Report], Result],
    jobs: Sequence[Job],
    *,
    workers: int,
    prepare: Callable[[], None],
    report: Callable[[int, float], None],
) -> Iterator[Result | Crash]:
    """Each job's result, in order. What the workers log is logged by this process."""
    waiting = deque(enumerate(jobs))
    idle: list[_Worker] = []
    busy: dict[Any, tuple[_Worker, int]] = {}
    results: dict[int, Result | Crash] = {}
    try:
        for wanted in range(len(jobs)):
            while wanted not in results:
                while waiting and len(busy) < workers:
                    worker = idle.pop() if idle else _Worker(run, prepare)
                    number, job = waiting.popleft()
                    busy[worker.pipe] = worker, number
                    with suppress(OSError):  # a dead worker shows when it is read
                        worker.pipe.send(job)
                for pipe in wait(list(busy)):
                    worker, number = busy[pipe]
                    kind, content = worker.receive()
                    if kind == "log":
                        logging.getLogger(content[0]).log(content[1], "%s", content[2])
                    elif kind == "progress":
                        report(number, content)
                    else:
                        results[number] = content
                        report(number, 1.0)
                        del busy[pipe]
                        idle += [worker] if kind == "result" else []
            yield results.pop(wanted)
    finally:
        for worker, _ in busy.values():
            worker.process.terminate()
        for worker in [*idle, *(worker for worker, _ in busy.values())]:
            worker.close()


class _Worker:
    def __init__(self, run: Callable[[Job, Report], Result], prepare: Callable[[], None]) -> None:
        self.pipe, theirs = CONTEXT.Pipe()
        self.process = CONTEXT.Process(target=_serve, args=(theirs, self.pipe, run, prepare))
        self.process.start()
        theirs.close()

    def receive(self) -> tuple[str, Any]:
        try:
            kind, content = self.pipe.recv()
        except (EOFError, OSError):
            self.close()
            return "crash", Crash(self.process.exitcode)
        return kind, content

    def close(self) -> None:
        with suppress(OSError):
            self.pipe.send(None)
        self.pipe.close()
        self.process.join()


class _Forward(logging.Handler):
    def __init__(self, pipe: Connection) -> None:
        super().__init__()
        self._pipe = pipe

    def emit(self, record: logging.LogRecord) -> None:
        self._pipe.send(("log", (record.name, record.levelno, record.getMessage())))


def _serve(
    pipe: Connection,
    parents_end: Connection,
    run: Callable[[Job, Report], Result],
    prepare: Callable[[], None],
) -> None:
    parents_end.close()  # or the parent's death would go unseen
    logging.basicConfig(handlers=[_Forward(pipe)], level=logging.INFO, force=True)
    prepare()
    with suppress(EOFError, ConnectionError):
        while (job := pipe.recv()) is not None:
            pipe.send(("result", run(job, lambda share: pipe.send(("progress", share)))))
