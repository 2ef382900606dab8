"""Tell a result folder's recording and options from its results, if it did not keep them."""

import csv
from pathlib import Path

import numpy as np

from dsp import Array, Settings, Step
from fwave.config.plan import Options
from fwave.config.times import NamedSpan
from fwave.runtime import without_warnings
from replay_tools.readers import open_recording
from replay_tools.recording import Recording
from sinks.files.folders import BEATS_FILE, FWAVE_FILE
from sinks.files.summary import Summary
from streamer.bed.bed import Bed
from streamer.device import DeviceOptions

_COMPARED_S = 60
_MIN_BEATS = 5
_BEAT_TOLERANCE_S = 0.03
_MIN_SHARED = 0.9
_FREQUENCY_TOLERANCE_HZ = 0.2


def options_behind(summary: Summary) -> Options:
    """Those that give these results again, except for a unit, a scale or a rate."""
    source, named = summary.source, {each.name.casefold() for each in summary.phases}
    # Only a protocol repeats a phase, and then its cues are in the recording.
    are_set = len(named) == len(summary.phases) and (summary.protocol or len(named) > 1)
    return Options(
        bed=summary.bed or None,
        patient=summary.patient,
        settings=summary.settings,
        protocol=summary.protocol,
        device=DeviceOptions(stream=source.stream),
        corrections=DeviceOptions(),
        exclude=tuple((each.start_s, each.end_s) for each in summary.excluded),
        phases=tuple(
            NamedSpan(each.name, each.start_s, each.end_s)
            for each in summary.phases
            if are_set and each.end_s - each.start_s >= 1
        ),
    )


@without_warnings()
def made_from(folder: Path, path: Path, options: Options) -> bool:
    """Whether the results are of this recording. In any doubt they are not, and so are kept."""
    try:
        summary = Summary.read(folder)
        recording = open_recording(path, options.device_for(path))
        if summary.source.start_time != recording.info.start_time:
            return False
        if recording.session and recording.info.start_time:  # dated to the microsecond
            return recording.session.bed == summary.bed
        return _starts_alike(folder, recording, summary.settings)
    except Exception:  # the recording's own job reports what is wrong with it
        return False


def _starts_alike(folder: Path, recording: Recording, settings: Settings) -> bool:
    """A name, a rate and channels are shared by a whole study, but beat times are not."""
    bed = Bed("", settings, duration_s=_COMPARED_S + 10)
    items = list(bed.take(recording.info))
    for block in recording.blocks():
        items += bed.take(block)
        if bed.done:
            break
    steps = [item for item in (*items, *bed.finish()) if isinstance(item, Step)]
    beats = np.array([b.time_s for step in steps for b in step.beats if b.time_s < _COMPARED_S])
    stored = _first_values(folder / BEATS_FILE, "time_s")
    if min(len(beats), len(stored)) < _MIN_BEATS:
        return False
    shared = (np.abs(beats[:, None] - stored).min(axis=1) < _BEAT_TOLERANCE_S).sum()
    if shared < _MIN_SHARED * max(len(beats), len(stored)):
        return False
    traces = [step.frequency_hz for step in steps]
    now = np.concatenate([trace.values[trace.times_s < _COMPARED_S] for trace in traces])
    now, then = now[np.isfinite(now)], _first_values(folder / FWAVE_FILE, "frequency_hz")
    if not (len(now) and len(then)):
        return len(now) == len(then)
    return bool(abs(np.median(now) - np.median(then)) < _FREQUENCY_TOLERANCE_HZ)


def _first_values(table: Path, column: str) -> Array:
    values = []
    with table.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            if float(row["time_s"]) >= _COMPARED_S:
                break
            if row[column]:
                values.append(float(row[column]))
    return np.array(values)
