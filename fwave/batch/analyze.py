"""Recordings to result folders, as fast as they can be read."""

import ctypes
import logging
import signal
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from dsp import InputError
from fwave.batch.progress import progress_bar
from fwave.batch.recording_job import Job, Outcome, run_job
from fwave.batch.result_folders import choose_folders, is_done
from fwave.config.plan import Options
from fwave.runtime import DONE, cores, stop_signals

log = logging.getLogger(__name__)


def analyze(
    recordings: Sequence[Path],
    out: Path,
    options: Options,
    *,
    jobs: int | None,
    skip_done: bool = False,
    scheduler: str | None = None,
) -> int:
    """Analyse every recording that can be, print each folder, and return the exit status."""
    if options.patient is not None and len(recordings) > 1:
        raise InputError("--patient names one patient; give it with one recording at a time")
    if scheduler is not None and jobs is not None:
        raise InputError("with --scheduler the workers set how many run at a time; drop --jobs")
    chosen = choose_folders(recordings, out, options)
    work = [Job(path, folder, options) for path, folder in zip(recordings, chosen, strict=True)]
    if skip_done:
        work = [job for job in work if not _skip_if_done(job)]
    if not work:
        return DONE
    status, stop = DONE, ctypes.c_bool(False)
    for number in stop_signals():  # only a flag is raised, so that no write is cut short
        signal.signal(number, lambda *_: setattr(stop, "value", True))
    threadpool_limits(1)
    with progress_bar(len(work)) as report, ExitStack() as stack:
        outcomes: Iterator[Outcome]
        if scheduler is not None:
            from fwave.batch.job_cluster import run_on_cluster

            remote = run_on_cluster(work, scheduler, report, lambda: stop.value)
            outcomes = stack.enter_context(closing(remote))
        elif len(work) == 1:
            outcomes = iter([run_job(work[0], partial(report, 0), lambda: stop.value)])
        else:
            from fwave.batch.job_pool import run_jobs  # one recording need not wait for this

            pooled = run_jobs(work, jobs or cores(), report, lambda: stop.value)
            outcomes = stack.enter_context(closing(pooled))
        for job, outcome in zip(work, outcomes, strict=True):
            status = max(status, outcome.status)
            if outcome.problem:
                named = str(job.recording) in outcome.problem
                level = logging.WARNING if outcome.status == DONE else logging.ERROR
                log.log(level, "%s%s", "" if named else f"{job.recording}: ", outcome.problem)
            if outcome.status == DONE:
                print(job.folder, flush=True)
    if stop.value and status != DONE:
        log.error("interrupted; summary.json says which result folders are complete")
    return status


def _skip_if_done(job: Job) -> bool:
    done = is_done(job.folder, job.recording, job.options)
    if done:
        log.info("skipping %s: its results in %s are complete", job.recording, job.folder)
        print(job.folder, flush=True)
    return done
