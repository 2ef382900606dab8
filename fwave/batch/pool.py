"""Run recordings in worker processes. A worker that dies costs only its own recording."""

import ctypes
import logging
import multiprocessing
import signal
import sys
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from functools import partial
from typing import Any

from pebble import ProcessExpired, ProcessPool
from threadpoolctl import threadpool_limits

from fwave.batch.job import Job, JobExit, KeptLog, LogLine, log_again, run_job
from fwave.runtime import FAILED, stop_signals

# Forking saves each worker the import of SciPy, and is safe on Linux only.
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
_POLL_S = 0.1

# A worker's view of the memory that it shares. This has no lock for a dying worker to keep.
_stop = ctypes.c_bool(False)
_shares: Any = {}


def run_jobs(
    jobs: Sequence[Job],
    workers: int,
    report: Callable[[int, float], None],
    stopped: Callable[[], bool],
) -> Generator[JobExit, None, None]:
    """Each job's exit, in order, after its log lines. `report` takes a job's share done."""
    stop, shares = _CONTEXT.RawValue(ctypes.c_bool), _CONTEXT.RawArray(ctypes.c_double, len(jobs))
    start = partial(_start_worker, stop, shares)
    with ProcessPool(min(workers, len(jobs)), initializer=start, context=_CONTEXT) as pool:
        try:
            futures: list[Future[Any]] = [pool.schedule(_work, each) for each in enumerate(jobs)]
            pending = {future: number for number, future in enumerate(futures)}
            for wanted in futures:
                while wanted in pending:
                    stop.value = stopped()
                    for future in wait(pending, _POLL_S, FIRST_COMPLETED).done:
                        report(pending.pop(future), 1.0)
                    for number in filter(shares.__getitem__, pending.values()):
                        report(number, shares[number])
                yield _collect(wanted)
        finally:
            stop.value = True  # or a failure here would wait for every recording


def _collect(future: Future[tuple[JobExit, list[LogLine]]]) -> JobExit:
    try:
        ended, lines = future.result()
    except ProcessExpired as death:
        problem = f"its analysis crashed (status {death.exitcode}); check the file and memory"
        return JobExit(FAILED, problem)
    except BrokenExecutor as error:
        return JobExit(FAILED, f"the worker processes failed ({error}); check the memory")
    log_again(lines)
    return ended


def _start_worker(stop: ctypes.c_bool, shares: Any) -> None:
    global _stop, _shares
    _stop, _shares = stop, shares
    for number in stop_signals():
        signal.signal(number, signal.SIG_IGN)  # the main process raises the flag
    threadpool_limits(1)


def _work(number: int, job: Job) -> tuple[JobExit, list[LogLine]]:
    kept = KeptLog()
    # The inherited handlers stay untouched: another thread may have held their stream at the fork.
    logging.getLogger().handlers = [kept]
    logging.getLogger().setLevel(logging.INFO)
    return run_job(job, partial(_shares.__setitem__, number), lambda: _stop.value), kept.lines
