"""`fwave analyze`: recordings to result folders, as fast as they can be read."""

import ctypes
import itertools
import logging
import signal
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import cast

from threadpoolctl import threadpool_limits

from dsp import InputError, PhaseSummary, Protocol
from dsp.analyzer import BATCH_S
from dsp.ecg.channels import Montage
from fwave.commands.progress import progress_bar
from fwave.config.plan import Options, first_wait, make_plan
from fwave.runtime import BAD_INPUT, DONE, FAILED, cores, stop_signals
from fwave.workers import CONTEXT, Crash, Report, run_jobs
from replay_tools.readers import open_recording
from sinks.files.result_files import ResultFiles
from streamer.analysis import Later
from streamer.bed.bed import Bed
from streamer.contracts import BedItem, RunEnded, RunStarted

log = logging.getLogger(__name__)

_stop = ctypes.c_bool(False)  # each process replaces this with the flag that they all share


@dataclass(frozen=True, slots=True)
class _Job:
    recording: Path
    folder: Path
    options: Options


@dataclass(frozen=True, slots=True)
class _Outcome:
    status: int
    problem: str | None = None


def analyze(recordings: Sequence[Path], out: Path, options: Options, *, jobs: int | None) -> int:
    """Analyse every recording that can be, print each folder, and return the exit status."""
    names = _distinct([path.stem if path.stem.strip(".") else path.name for path in recordings])
    work = [_Job(path, out / name, options) for path, name in zip(recordings, names, strict=True)]
    status = DONE
    with progress_bar(len(work)) as report:
        for job, outcome in zip(work, _run_all(work, jobs or cores(), report), strict=True):
            status = max(status, outcome.status)
            if outcome.problem:
                named = str(job.recording) in outcome.problem
                level = logging.WARNING if outcome.status == DONE else logging.ERROR
                log.log(level, "%s%s", "" if named else f"{job.recording}: ", outcome.problem)
            if outcome.status == DONE:
                print(job.folder, flush=True)
    if _stop.value and status != DONE:
        log.error("interrupted; summary.json says which result folders are complete")
    return status


def _distinct(names: Sequence[str]) -> list[str]:
    """Number the later of two names that one file system or another would take for the same."""
    reserved = {name.casefold() for name in names}
    given: dict[str, str] = {}
    for name in names:
        if name.casefold() in given:
            numbered = (f"{name}-{n}" for n in itertools.count(2))
            name = next(each for each in numbered if each.casefold() not in reserved)
            reserved.add(name.casefold())
        given[name.casefold()] = name
    return list(given.values())


def _run_all(
    work: Sequence[_Job], jobs: int, report: Callable[[int, float], None]
) -> Iterator[_Outcome]:
    prepare = partial(_prepare_process, CONTEXT.RawValue(ctypes.c_bool, False))
    prepare()
    if len(work) == 1:
        yield _run(work[0], partial(report, 0))
        return
    for result in run_jobs(_run, work, workers=jobs, prepare=prepare, report=report):
        if isinstance(result, Crash):
            problem = f"its analysis crashed (status {result.status}); check the file and memory"
            yield _Outcome(FAILED, problem)
        else:
            yield result


def _prepare_process(stop: ctypes.c_bool) -> None:
    """Make signals raise a flag, so that no write is cut short."""
    global _stop
    _stop = stop
    for number in stop_signals():
        signal.signal(number, lambda *_: setattr(stop, "value", True))
    threadpool_limits(1)


def _run(job: _Job, report: Report) -> _Outcome:
    if _stop.value:
        return _Outcome(FAILED)
    unreached = None
    try:
        items = cast(Iterator[BedItem], _results(job, report))  # analysed here, so no Later
        started = next(items)  # before the folder is made, so that a refusal leaves nothing
        with ResultFiles(job.folder) as files:
            files.handle(started)
            for item in items:
                if _stop.value:
                    return _Outcome(FAILED)
                files.handle(item)
                if isinstance(started, RunStarted) and isinstance(item, RunEnded):
                    unreached = _unreached(started.protocol, item.phases)
    except InputError as error:
        return _Outcome(BAD_INPUT, str(error))
    except OSError as error:
        return _Outcome(FAILED, f"cannot write {job.folder} ({error.strerror}); check the disk")
    except Exception as error:  # a fault of ours with one recording must not cost the rest
        return _Outcome(FAILED, f"its analysis failed ({error!r}); please report this")
    return _Outcome(DONE, unreached)


def _unreached(protocol: Protocol | None, phases: Sequence[PhaseSummary]) -> str | None:
    """What the user should know if the protocol was not gone through."""
    begun = {phase.name for phase in phases}
    missing = (
        [phase.name for phase in protocol.phases if phase.name not in begun] if protocol else []
    )
    if not missing:
        return None
    if phases and phases[-1].name == first_wait(protocol):
        return f"nothing ended the phase '{phases[-1].name}'; say when it ended with --next SECONDS"
    return f"the recording ends before these phases began: {', '.join(missing)}"


def _results(job: _Job, report: Report) -> Iterator[BedItem | Later]:
    recording = open_recording(job.recording, job.options.device)
    plan = make_plan(job.options, job.recording.stem, recording)
    Montage.of(recording.info.channels, plan.settings.lead)  # no ECG matters more than its rate
    start_s = None if plan.steered else 0.0
    bed = Bed(
        plan.bed,
        plan.settings,
        protocol=plan.protocol,
        start_s=start_s,
        cues=plan.cues,
        piece_s=BATCH_S,
    )
    yield from bed.take(recording.info)
    rows, percent = 0, 0
    for block in recording.blocks():
        yield from bed.take(block)
        rows += len(block.samples)
        if recording.rows and percent < (percent := min(99, 100 * rows // recording.rows)):
            report(percent / 100)
    if not rows:
        raise InputError(f"{job.recording} holds no samples; choose another recording")
    yield from bed.finish()
