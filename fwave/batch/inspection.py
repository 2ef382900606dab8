"""Say how a recording is read, without analysing it."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dsp import Array, InputError
from dsp.core.seconds import SecondSplitter
from dsp.core.signals import MAX_FS, MIN_FS
from dsp.ecg.channels import NO_SENSOR, Montage
from dsp.ecg.size import SizeCheck
from fwave.batch.job import shortness
from fwave.config.plan import Options, make_plan
from fwave.runtime import BAD_INPUT, DONE
from replay_tools.readers import main_file, open_recording
from replay_tools.recording import Recording
from sinks.formatting import belt_words, clock, printable
from streamer.contracts import NO_BELT
from streamer.markers import phase_like
from streamer.notices import Notices

_MOST_LISTED = 8
_SIZED_S = 10
_FORMATS = {
    ".hea": "WFDB",
    ".ecg": "ISHNE",
    ".vhdr": "BrainVision",
    ".mat": "MATLAB",
    ".acq": "BIOPAC AcqKnowledge",
    ".gz": "compressed text",
    **dict.fromkeys((".npy", ".npz"), "NumPy"),
    **dict.fromkeys((".csv", ".tsv", ".txt"), "text"),
    **dict.fromkeys((".jsonl", ".ndjson", ".json", ".log"), "one message on each line"),
}


def inspect(path: Path, options: Options) -> int:
    """Print what the file holds. The exit status is 2 if `analyze` would refuse it."""
    if not (path := main_file(path)).is_file():
        open_recording(path)  # which says what is wrong with the path
    with Notices(path, quiet=True) as notices:
        try:
            for label, text in _facts(path, options):
                _print(label, text)
        except InputError as error:
            status, needs = BAD_INPUT, str(error)
        else:
            status, needs = DONE, "no further options"
            needs += " to run, but a warning above may call for some" * bool(notices.texts)
    for text in notices.texts:
        _print("Warning", text)
    _print("Needs", needs)
    return status


def _print(label: str, text: str) -> None:
    print(printable(f"{label:10}{text}"))


def _facts(path: Path, options: Options) -> Iterator[tuple[str, str]]:
    suffix = path.suffix.lower()
    yield "Format", _FORMATS.get(suffix, suffix[1:].upper() or "unknown")
    recording = open_recording(path, options.device_for(path))
    info, plan = recording.info, make_plan(options, path.stem, recording)
    if recording.session:
        protocol = plan.protocol.name if plan.protocol else "none"
        yield "Session", f"recorded by fwave; patient {plan.patient}, protocol {protocol}"
    if info.origin.stream:
        yield "Stream", info.origin.stream
    rows, gaps, start = _survey(recording)
    short = shortness(rows / info.fs)
    yield "Length", f"{rows / info.fs:.1f} s" + (f"; {short}" if short else "")
    yield "Rate", f"{info.fs:g} Hz"
    yield "Gaps", _listed([f"{s / info.fs:.3g} s at {at / info.fs:.1f} s" for at, s in gaps])
    marks = Counter(text for _, text in recording.markers)
    marks.update(f"{cue.kind} {cue.text}".strip() for cue in recording.cues)
    yield "Markers", _listed([f"{text} ({count})" for text, count in marks.items()])
    if spans := phase_like(recording.markers):
        times = [f"{m.text} {clock(m.t)}-{clock(m.onset_s + (m.duration_s or 0))}" for m in spans]
        yield "Stretches", _listed(times)
    belt = (info.belt if plan.settings.use_resp_sensor else None) or NO_BELT
    try:
        montage = Montage.of(
            info.channels, plan.settings.lead, info.types, belt.channel or NO_SENSOR
        )
    except InputError:
        yield "Channels", ", ".join(info.channels)
        raise
    width = max(map(len, info.channels))
    for column, name in enumerate(info.channels):
        yield "" if column else "Channels", f"{name:{width}}  {_role(montage, column, start)}"
    yield "Belt", belt_words(belt)
    if not MIN_FS <= info.fs <= MAX_FS:
        raise InputError("a rate of 100 Hz to 20 kHz; if this one is wrong, give --fs")
    size = SizeCheck(montage.ecg_columns)
    for second in SecondSplitter(info.fs, len(info.channels)).push(start):
        size.push(second)
    if size.fault:
        raise InputError(f"the right unit, since the ECG is {size.fault}")


def _survey(recording: Recording) -> tuple[int, list[tuple[int, int]], Array]:
    """Its length and each gap's start and length, in rows, and its first seconds."""
    rows, gaps, wanted = 0, [], round(_SIZED_S * recording.info.fs)
    start = np.empty((0, len(recording.info.channels)))
    for block in recording.blocks():
        if block.index > rows:
            gaps.append((rows, block.index - rows))
        rows = max(rows, block.index + len(block.samples))
        if len(start) < wanted:
            start = np.concatenate([start, block.samples[: wanted - len(start)]])
    return rows, gaps, start


def _role(montage: Montage, column: int, start: Array) -> str:
    if column not in montage.ecg_columns:
        return "breathing sensor" if column == montage.respiration_column else "not used"
    values = start[np.isfinite(start[:, column]), column]
    if not len(values):
        return "ECG lead, with no samples at first"
    return f"ECG lead, read as {np.ptp(values):,.0f} µV from peak to peak in its first seconds"


def _listed(items: list[str]) -> str:
    more = f", and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more or "none"
