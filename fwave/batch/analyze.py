"""Recordings to result folders, as fast as they can be read."""

import ctypes
import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from dsp import InputError
from fwave.batch.corrected import CORRECTIONS_FILE, session_of
from fwave.batch.job import Job, JobExit, run_job
from fwave.batch.result_folders import choose_folders
from fwave.config.corrections import NO_CORRECTIONS, Corrections
from fwave.config.plan import Options
from fwave.runtime import DONE, cores, stop_signals

log = logging.getLogger(__name__)
_REDRAW_S = 0.1


def analyze(
    recordings: Sequence[Path],
    out: Path,
    options: Options,
    *,
    jobs: int | None,
    skip_done: bool = False,
    scheduler: str | None = None,
    corrections: Corrections = NO_CORRECTIONS,
) -> int:
    """Analyse every recording that can be, print each folder, and return the exit status."""
    if options.patient is not None and len(recordings) > 1:
        raise InputError("--patient names one patient; give it with one recording at a time")
    if corrections.sentences() and len(recordings) > 1:
        raise InputError("--corrections belong to one recording; give one at a time")
    check_workers(jobs, scheduler)
    chosen = choose_folders(recordings, out, options)
    work = [Job(*each, options, corrections) for each in zip(recordings, chosen, strict=True)]
    for job in work:
        _warn_of_saved_corrections(job)
    if skip_done:
        work = [job for job in work if not _skip_if_done(job)]
    exits, stopped = run_batch(
        work, jobs=jobs, scheduler=scheduler, on_done=lambda job: print(job.folder, flush=True)
    )
    if stopped:
        log.error("interrupted; summary.json says which result folders are complete")
    return max((each.status for each in exits), default=DONE)


def check_workers(jobs: int | None, scheduler: str | None) -> None:
    """Refuse to be told twice how many recordings run at a time."""
    if scheduler is not None and jobs is not None:
        raise InputError("with --scheduler the workers set how many run at a time; drop --jobs")


def run_batch(
    work: Sequence[Job],
    *,
    jobs: int | None,
    scheduler: str | None,
    on_done: Callable[[Job], None] = lambda job: None,
) -> tuple[list[JobExit], bool]:
    """Run the jobs, showing progress and problems. Returns their exits, and if a signal cut in."""
    if not work:
        return [], False
    ends = []
    with (
        _stop_flag() as stop,
        threadpool_limits(1),
        _progress_bar(len(work)) as report,
        ExitStack() as stack,
    ):
        exits: Iterator[JobExit]
        if scheduler is not None:
            from fwave.batch.cluster import run_on_cluster

            remote = run_on_cluster(work, scheduler, report, lambda: stop.value)
            exits = stack.enter_context(closing(remote))
        elif len(work) == 1:
            exits = iter([run_job(work[0], partial(report, 0), lambda: stop.value)])
        else:
            from fwave.batch.pool import run_jobs  # one recording need not wait for this

            pooled = run_jobs(work, jobs or cores(), report, lambda: stop.value)
            exits = stack.enter_context(closing(pooled))
        for job, ended in zip(work, exits, strict=True):
            ends.append(ended)
            if ended.problem:
                named = str(job.recording) in ended.problem
                level = logging.WARNING if ended.status == DONE else logging.ERROR
                log.log(level, "%s%s", "" if named else f"{job.recording}: ", ended.problem)
            if ended.status == DONE:
                on_done(job)
    return ends, stop.value and any(each.status != DONE for each in ends)


@contextmanager
def _stop_flag() -> Iterator[ctypes.c_bool]:
    """Meanwhile a signal only raises this flag, so that no write is cut short."""
    stop = ctypes.c_bool(False)
    numbers = stop_signals() if threading.current_thread() is threading.main_thread() else []
    before = {n: signal.signal(n, lambda *_: setattr(stop, "value", True)) for n in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _warn_of_saved_corrections(job: Job) -> None:
    homes = [job.folder, *filter(None, [session_of(job.recording)])]
    for file in filter(Path.exists, (home / CORRECTIONS_FILE for home in homes)):
        try:
            if Corrections.read(file).changes not in (job.corrections.changes, NO_CORRECTIONS):
                log.warning(
                    "the corrections saved in %s are kept, but the results in %s are made without "
                    "them; to apply them, give that file with --corrections",
                    *(file, job.folder),
                )
        except InputError as error:
            log.warning("%s", error)


def _skip_if_done(job: Job) -> bool:
    done = job.is_done()
    if done:
        log.info("skipping %s: its results in %s are complete", job.recording, job.folder)
        print(job.folder, flush=True)
    return done


@contextmanager
def _progress_bar(count: int) -> Iterator[Callable[[int, float], None]]:
    """Yield what takes a recording's number and the share of it done. Drawn on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda number, share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    terminal, shares, drawn_at = sys.stderr, [0.0] * count, 0.0
    handlers = [
        handler
        for handler in logging.getLogger().handlers
        if isinstance(handler, logging.StreamHandler) and handler.stream is terminal
    ]
    bar = Progress(
        console=Console(file=terminal, soft_wrap=True),
        auto_refresh=False,  # a worker could be forked while its thread holds a lock
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    task = bar.add_task(f"0 of {count} done", total=count)

    def report(number: int, share: float) -> None:
        nonlocal drawn_at
        shares[number] = share
        if share == 1 or time.monotonic() - drawn_at > _REDRAW_S:
            drawn_at = time.monotonic()
            done = f"{shares.count(1)} of {count} done"
            bar.update(task, completed=sum(shares), description=done, refresh=True)

    with bar:
        for handler in handlers:
            handler.setStream(sys.stderr)  # which now prints above the bar
        try:
            yield report
        finally:
            for handler in handlers:
                handler.setStream(terminal)
