"""One recording to one result folder, as a job that any process can run."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from pathlib import Path

from dsp import Event, InputError, PhaseSummary, Protocol
from dsp.ecg.channels import Montage
from fwave.batch.exclusion import Exclusion
from fwave.batch.provenance import remember
from fwave.batch.result_folders import (
    claim_folder,
    hash_inputs,
    holds_results_of,
    is_done,
    mark_done,
)
from fwave.config.corrections import NO_CORRECTIONS, Corrections
from fwave.config.plan import Options, first_wait, make_plan
from fwave.runtime import BAD_INPUT, DONE, FAILED
from replay_tools.readers import open_recording
from replay_tools.readers.fingerprint import fingerprint
from replay_tools.recording import Recording
from sinks.files.result_files import ResultFiles
from sinks.formatting import unused_belt_sentence
from sinks.run_results import phases_not_run
from streamer.bed.bed import Bed
from streamer.contracts import BedItem, RunEnded, RunStarted, StreamInfo
from streamer.notices import Notices

log = logging.getLogger(__name__)

_PIECE_S = 30  # nothing else waits for its turn
_NEEDED_S = {"the rhythm": 15, "the fibrillatory rate": 26, "the modulation": 52}  # of clean AF
LogLine = tuple[str, int, str]  # logger, level and text


@dataclass(frozen=True, slots=True)
class Job:
    """A recording, and where its results go."""

    recording: Path
    folder: Path
    options: Options
    corrections: Corrections = NO_CORRECTIONS

    @property
    def corrected_options(self) -> Options:
        """What the recording is analysed with."""
        return self.corrections.applied_to(self.options)

    def is_done(self) -> bool:
        """Whether the folder already holds the whole results."""
        return is_done(self.folder, self.recording, self.corrected_options)


@dataclass(frozen=True, slots=True)
class JobExit:
    """An exit status, and what the user should be told."""

    status: int
    problem: str | None = None


def run_job(
    job: Job,
    report: Callable[[float], None] = lambda share: None,
    stopped: Callable[[], bool] = lambda: False,
) -> JobExit:
    """Write the result folder. `report` takes the share done, and `stopped` can end it early."""
    if stopped():
        return JobExit(FAILED)
    unreached = None
    try:
        options = job.corrected_options
        recording = open_recording(job.recording, options.device_for(job.recording))
        items = bed_items(recording, options, job.recording.stem, report)
        started = next(items)  # before the folder is made, so that a refusal leaves nothing
        if isinstance(started, RunStarted):
            started = replace(started, corrections=job.corrections.sentences())
        inputs = hash_inputs(job.recording, options)
        is_own = partial(holds_results_of, job.folder, job.recording, options)
        claim_folder(job.folder, fingerprint(job.recording), is_own)
        with ResultFiles(job.folder) as files:
            files.handle(started)
            remember(job.folder, job.recording, job.options, job.corrections)
            for item in items:
                if stopped():
                    return JobExit(FAILED)
                files.handle(item)
                if isinstance(started, RunStarted) and isinstance(item, RunEnded):
                    too_short = shortness(item.rows / started.info.fs)
                    has_own_phases = options.phases or options.every_s
                    unreached = too_short or _unreached(
                        None if has_own_phases else started.protocol, item.phases
                    )
        mark_done(job.folder, inputs)
    except InputError as error:
        return JobExit(BAD_INPUT, str(error))
    except OSError as error:
        return JobExit(FAILED, f"cannot write {job.folder} ({error.strerror}); check the disk")
    except Exception as error:  # a fault of ours with one recording must not cost the rest
        return JobExit(FAILED, f"its analysis failed ({error!r}); please report this")
    return JobExit(DONE, unreached)


def shortness(duration_s: float) -> str | None:
    """What a recording of this length is too short for, if anything."""
    lacking = [what for what, needed_s in _NEEDED_S.items() if duration_s < needed_s]
    needs = ", ".join(f"{what} needs {_NEEDED_S[what]} s" for what in lacking)
    return f"at {duration_s:.3g} s it is too short for some results: {needs}" if lacking else None


def _unreached(protocol: Protocol | None, phases: Sequence[PhaseSummary]) -> str | None:
    """What the user should know if the protocol was not gone through."""
    missing = phases_not_run(protocol, phases)
    if not missing:
        return None
    if phases and phases[-1].name == first_wait(protocol):
        return f"nothing ended the phase '{phases[-1].name}'; say when it ended with --next TIME"
    return f"these phases never began: {', '.join(missing)}"


def bed_items(
    recording: Recording,
    options: Options,
    default_bed: str,
    report: Callable[[float], None] = lambda share: None,
) -> Iterator[BedItem]:
    """Analyse an open recording, from RunStarted to RunEnded. `report` takes the share done."""
    with Notices(recording.path, recording.notices) as notices:
        plan = make_plan(options, default_bed, recording)
        # No ECG matters more than its rate.
        Montage.of(recording.info.channels, plan.settings.lead, recording.info.types)
        exclusion = Exclusion(options.exclude, recording)
    start_s = None if plan.steered else 0.0
    bed = Bed(
        plan.bed,
        plan.settings,
        patient=plan.patient,
        protocol=plan.protocol,
        start_s=start_s,
        cues=(*plan.cues, *exclusion.marks()),
        cued_floors=plan.cued_floors,
        piece_s=_PIECE_S,
    )
    info = recording.info
    if recording.session:  # the results speak of the session, and not of this reading of it
        info = replace(info, origin=replace(info.origin, replay=recording.session.replay))
    yield from bed.take(info)
    rows, percent, belt = 0, 0, None
    for block in notices.during(recording.blocks()):
        for item in bed.take(exclusion.blanked(block)):
            yield exclusion.explained(item)
            if isinstance(item, RunStarted):
                belt = item.belt
                yield from _warnings(notices, 0.0, info)
        end_s = (block.index + len(block.samples)) / info.fs
        rows += len(block.samples)
        if recording.rows and percent < (percent := min(99, 100 * rows // recording.rows)):
            report(percent / 100)
    if not rows:
        raise InputError("the recording holds no samples; choose another one")
    for item in bed.finish():
        if isinstance(item, RunEnded):
            yield from _warnings(notices, end_s, info)
            if (unused := unused_belt_sentence(belt, item.phases)) and not shortness(end_s):
                log.warning("%s: %s", plan.bed, unused)
        yield exclusion.explained(item)


def _warnings(notices: Notices, t: float, info: StreamInfo) -> list[Event]:
    time = info.start_time and info.start_time + timedelta(seconds=t)
    return [Event(t=t, kind="warning", text=text, time=time) for text in notices.new()]


class KeptLog(logging.Handler):
    """Keeps a worker's log lines in a form that can be sent to the command's process."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[LogLine] = []

    def emit(self, record: logging.LogRecord) -> None:
        """Keep one line."""
        self.lines.append((record.name, record.levelno, record.getMessage()))


def log_again(lines: Iterable[LogLine]) -> None:
    """Log a worker's lines in this process."""
    for name, level, text in lines:
        logging.getLogger(name).log(level, "%s", text)
