"""Run recordings on a Dask cluster whose workers share this machine's folders."""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from dsp import InputError
from fwave.batch.job import Job, JobExit, KeptLog, LogLine, log_again, run_job
from fwave.runtime import BAD_INPUT, FAILED
from sinks.files import folders
from streamer.version import SOFTWARE_VERSION

log = logging.getLogger(__name__)

_CONNECT_S = 10
_POLL_S = 0.1
_STOP_CHECK_S = 1


def run_on_cluster(
    jobs: Sequence[Job],
    address: str,
    report: Callable[[int, float], None],
    stopped: Callable[[], bool],
) -> Generator[JobExit, None, None]:
    """Each job's exit, in order, after its log lines. Dask reruns a dead worker's job."""
    with _connect(address) as client, _batch_file(jobs[0].folder.parent.absolute()) as batch:
        if not client.nthreads():
            log.warning("the cluster at %s has no workers yet; waiting for one", address)
        futures = [
            client.submit(
                _work,
                replace(job, recording=job.recording.absolute(), folder=job.folder.absolute()),
                batch,
                job.recording.exists(),
                SOFTWARE_VERSION,
                key=f"fwave-{uuid.uuid4().hex}",
                priority=-number,
            )
            for number, job in enumerate(jobs)
        ]
        for number, future in enumerate(futures):
            while not (future.done() or stopped()):
                time.sleep(_POLL_S)
            report(number, 1.0)
            yield _collect(future) if future.done() else JobExit(FAILED)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install fwave's extra with pip install '.[cluster]'"
        ) from None
    dask_log = logging.getLogger("distributed")  # its failures are reported in our words
    dask_log.handlers, dask_log.propagate = [logging.NullHandler()], False
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at '{address}' ({error}); "
            "give the address that `dask scheduler` prints, as in tcp://HOST:8786"
        ) from None


@contextmanager
def _batch_file(out: Path) -> Iterator[Path]:
    """A worker that sees this file shares the folder, and it stops when the file goes."""
    folders.prepare(out)
    path = out / f".batch-{uuid.uuid4().hex}"
    with folders.writing_to(out):
        path.touch()
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


def _collect(future: Any) -> JobExit:
    from distributed import KilledWorker

    try:
        result: tuple[JobExit, list[LogLine]] = future.result()
    except KilledWorker:
        return JobExit(FAILED, "every worker that tried it died; check the file and memory")
    except CancelledError:
        return JobExit(FAILED, "the scheduler dropped it or has gone; go on with --skip-done")
    except Exception as error:  # whatever a worker raised
        advice = "the scheduler and every worker need this version of fwave"
        return JobExit(FAILED, f"the cluster could not run it ({error!r}); {advice}")
    ended, lines = result
    log_again(lines)
    return ended


def _work(job: Job, batch: Path, exists: bool, version: str) -> tuple[JobExit, list[LogLine]]:
    """`exists` and `version` are what the command found on its own machine."""
    if version != SOFTWARE_VERSION:
        problem = f"a worker has fwave {SOFTWARE_VERSION}; install {version} there, as here"
        return JobExit(BAD_INPUT, problem), []
    advice = "every worker needs the recordings and --out at the same paths as this machine"
    if exists and not job.recording.exists():
        return JobExit(BAD_INPUT, f"a worker cannot see {job.recording}; {advice}"), []
    if not batch.exists():
        return JobExit(BAD_INPUT, f"a worker cannot see {batch.parent}; {advice}"), []
    threadpool_limits(1)
    kept, thread = KeptLog(), threading.get_ident()
    kept.addFilter(lambda record: record.thread == thread)  # other threads run other jobs
    logging.getLogger().addHandler(kept)
    try:
        return run_job(job, stopped=_watch_for_removal(batch)), kept.lines
    finally:
        logging.getLogger().removeHandler(kept)


def _watch_for_removal(path: Path) -> Callable[[], bool]:
    """Looks only now and then, since a shared disk is slow to ask."""
    checked_at = time.monotonic()

    def is_gone() -> bool:
        nonlocal checked_at
        if time.monotonic() - checked_at < _STOP_CHECK_S:
            return False
        checked_at = time.monotonic()
        return not path.exists()

    return is_gone
