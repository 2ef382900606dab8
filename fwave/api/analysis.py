"""`fwave.analyze`: the run of `fwave analyze`, with its results kept in memory."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from dsp import Array, InputError, Settings, Step
from fwave.api.analyzer import ProtocolLike, as_protocol
from fwave.api.array_source import ARRAY_NAME, open_array
from fwave.api.options import StrPath, parsed, reading_options, time_s
from fwave.api.origin import FromArray, FromFile, Origin
from fwave.api.progress import progress_line
from fwave.api.recording import Recording
from fwave.api.result import Result, read_files
from fwave.api.tables import lead_table
from fwave.batch.job import bed_items, shortness
from fwave.config import times
from fwave.config.plan import Options
from fwave.config.times import Time
from replay_tools import recording as readers
from replay_tools.readers import open_recording
from replay_tools.readers.fingerprint import fingerprint
from sinks.files.result_files import ResultFiles
from streamer.contracts import BedItem, RunEnded, RunStarted

log = logging.getLogger(__name__)

Source = StrPath | Recording | ArrayLike
Stretch = tuple[Time, Time] | str


def analyze(
    source: Source,
    *,
    protocol: ProtocolLike | None = None,
    start: Time | None = None,
    next: Sequence[Time] = (),
    phase: Mapping[str, Stretch] | Sequence[str] = (),
    every: Time | None = None,
    exclude: Sequence[Stretch] = (),
    patient: str | None = None,
    lead: str | None = None,
    known_af: bool = False,
    settings: Settings | None = None,
    config: StrPath | None = None,
    fs: float | None = None,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    scale: float | None = None,
    stream: str | None = None,
    resp: str | None = None,
    field: str | None = None,
    time_field: str | None = None,
    progress: bool | None = None,
) -> Result:
    """Analyse a whole recording as `fwave analyze` does, with the options of that command.

    Args:
        source: A path, what `read` returns, or an array shaped (rows, channels).
        protocol: A built-in protocol's name, the path of a file, or a Protocol.
        start: When the protocol starts. Every time is in seconds, or a text such as "1:24".
        next: When the operator ended each phase.
        phase: Phases in place of all others, as {"rest": (30, 330)} or ["rest=0:30-5:30"].
        every: The length of consecutive phases in place of all others, such as "1:00:00".
        exclude: Stretches to leave out, each as (130, 145) or "2:10-2:25".
        settings: How to analyse, in place of the settings in `config`.
        fs: The sampling rate. An array needs it, and `channels`.
        unit: "uV", "mV" or "V". If nothing states it, it is inferred from the ECG's size.
        resp: The channel or stream that holds the breathing, or "none" to use no sensor.
        field: Where the messages of a log hold their samples, as keys joined by dots.
        time_field: Where they hold their timestamps.
        progress: Whether to draw a bar. None draws one for long work in a terminal or notebook.

    Raises:
        InputError: The source or an option cannot be used. The message says why.
    """
    if not isinstance(settings, Settings | None):
        raise InputError(f"settings must be a fwave.Settings, not {settings!r}")
    options = reading_options(
        config,
        lead,
        channels=channels,
        fs=fs,
        unit=unit,
        scale=scale,
        stream=stream,
        resp=resp,
        field=field,
        time_field=time_field,
    )
    options = replace(
        options,
        settings=settings or options.settings,
        protocol=as_protocol(protocol),
        start_s=None if start is None else time_s("start", start),
        next_s=tuple(time_s("next", t) for t in np.ravel(next).tolist()),
        phases=parsed("phase", times.named_spans, phase),
        every_s=None if every is None else parsed("every", times.seconds, every),
        exclude=parsed("exclude", times.spans, exclude),
        patient=None if patient is None else str(patient),
        known_af=bool(known_af),
    )
    recording, name, origin = _open(source, options)
    with (
        TemporaryDirectory(prefix="fwave-") as folder,
        threadpool_limits(1),  # as in the command, so that every sum is taken in the same order
        progress_line(f"Analysing {name}", progress) as report,
    ):
        fwaves = _write(bed_items(recording, options, name, report), Path(folder))
        result = Result(read_files(Path(folder)), origin, fwaves)
    if missing := result.summary["phases_not_run"]:
        log.warning("%s: these phases never began: %s", name, ", ".join(missing))
    return result


def _open(source: Source, options: Options) -> tuple[readers.Recording, str, Origin]:
    if isinstance(source, Recording):
        source.refuse_other_reading(options)
        as_read = replace(options, device=source.device, corrections=source.device)
        return source, source.path.stem, FromFile(source.fingerprint, source.absolute_path, as_read)
    if isinstance(source, str | PathLike):
        path = Path(source)
        opened = open_recording(path, options.device_for(path))
        return opened, path.stem, FromFile(fingerprint(path), path.absolute(), options)
    recording, content = open_array(source, options.device)
    return recording, ARRAY_NAME, FromArray(content, source, options.device)


def _write(items: Iterable[BedItem], folder: Path) -> pd.DataFrame:
    """Write the result folder, and return what it does not hold: the f-waves of every lead."""
    pieces: list[Array] = []
    with ResultFiles(folder) as files:
        for item in items:
            files.handle(item)
            if isinstance(item, RunStarted):
                run = item
            elif isinstance(item, Step) and item.lead_fwaves_uv is not None:
                pieces.append(item.lead_fwaves_uv)
            elif isinstance(item, RunEnded) and (lack := shortness(item.rows / run.info.fs)):
                log.warning("%s: %s", run.bed, lack)
    return lead_table(np.concatenate(pieces), run.ecg_leads)
