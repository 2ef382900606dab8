"""The results of one recording, fresh from `fwave.analyze` or read back by `fwave.load`."""

import hashlib
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import pandas as pd

from dsp import InputError
from fwave.api import overview, tables
from fwave.api.options import StrPath
from fwave.batch.result_folders import claim_folder, read_fingerprint
from replay_tools.readers.fingerprint import FilePrint, Fingerprint
from sinks.files import folders
from sinks.files.disk import replace_whole
from sinks.files.folders import (
    BEATS_FILE,
    EVENTS_FILE,
    FWAVE_FILE,
    METRICS_FILE,
    REPORT_FILE,
    SUMMARY_FILE,
)
from sinks.files.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

Files = Mapping[str, bytes]  # the content of each, by its name


class Result:
    """A result folder in memory. In its tables a withheld value is NaN, and `withheld` says why.

    Attributes:
        summary: The content of `summary.json`, with the source, settings and protocol.
        phases: A row for each phase, with the measures over the whole of it.
        metrics: A row for each second `t`, as the monitor would have shown it.
        beats: The `time_s` and `kind` of each QRS complex.
        events: The `time_s`, `kind`, `text` and clock `time` of each event.
        trend: The analysed lead's `fwave_uv` and `frequency_hz` against `time_s`, at 50 Hz.
        fwaves: The f-waves in microvolts at 50 Hz, indexed by seconds, with a column for each
            lead. A folder stores only the analysed lead, so a loaded result has no others.
    """

    summary: dict[str, Any]
    phases: pd.DataFrame
    metrics: pd.DataFrame
    beats: pd.DataFrame
    events: pd.DataFrame
    trend: pd.DataFrame
    fwaves: pd.DataFrame

    def __init__(
        self, files: Files, origin: Fingerprint, fwaves: pd.DataFrame | None = None
    ) -> None:
        self._files, self._origin = files, origin
        summary = Summary.decode(files[SUMMARY_FILE])
        self.summary = msgspec.json.decode(files[SUMMARY_FILE])
        self._phases, self._title = summary.phases, overview.title(summary)
        self.phases = tables.phase_table(summary.phases)
        with self._parsing(BEATS_FILE) as content:
            self.beats = tables.csv_table(content, numbers=("time_s",))
        with self._parsing(EVENTS_FILE) as content:
            self.events = tables.event_table(content)
        with self._parsing(FWAVE_FILE) as content:
            self.trend = tables.csv_table(content, numbers=("time_s", "fwave_uv", "frequency_hz"))
        with self._parsing(METRICS_FILE) as content:
            self.metrics = tables.metrics_table(content)
            if fwaves is None:
                fwaves = tables.stored_lead_table(self.trend, self.metrics)
        self.fwaves = fwaves

    def plot(self) -> "Figure":
        """The f-wave frequency, its modulation, and the heart and breathing rates over time."""
        from fwave.api.plot import draw  # tables need not wait for Matplotlib

        return draw(self._title, self._phases, self.metrics, self.trend)

    def save(self, folder: StrPath) -> Path:
        """Write the result files into this folder, and return its path.

        Raises:
            InputError: The folder holds a live session or another recording's results.
        """
        path = Path(folder)
        claim_folder(path, self._origin, lambda: read_fingerprint(path) == self._origin)
        with folders.writing_to(path):
            for stale in (SUMMARY_FILE, REPORT_FILE):
                (path / stale).unlink(missing_ok=True)
            for name, content in self._files.items():
                replace_whole(path / name, content)
        return path

    @contextmanager
    def _parsing(self, name: str) -> Iterator[bytes]:
        try:
            yield self._files[name]
        except (ValueError, KeyError, TypeError, msgspec.DecodeError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{name} cannot be read: {cause}") from error

    def __repr__(self) -> str:
        return overview.as_text(self._title, self._phases)

    def _repr_html_(self) -> str:
        return overview.as_html(self._title, self._phases)


def load(folder: StrPath) -> Result:
    """Read a result folder that any command or `Result.save` wrote, in this version or an earlier.

    Raises:
        InputError: It is not a result folder, or is damaged.
    """
    path = Path(folder)
    files = read_files(path)
    try:
        result = Result(files, _origin_of(path, files))
    except InputError as error:
        raise InputError(f"in {path}, {error}") from error
    if not result.summary["complete"]:
        log.warning("%s is not complete: its run was cut off, or is still going", path)
    return result


def read_files(folder: Path) -> Files:
    """The results in the folder, without its raw recording. Only the report may be missing."""
    try:
        if not (folder / SUMMARY_FILE).is_file():
            inside = sorted(path.parent for path in folder.glob(f"*/{SUMMARY_FILE}"))
            advice = f"name one inside it, such as {inside[0]}" if inside else "check the path"
            raise InputError(f"{folder} is not a result folder, with a {SUMMARY_FILE}; {advice}")
        paths = (folder / name for name in folders.RESULT_FILES)
        return {p.name: p.read_bytes() for p in paths if p.name != REPORT_FILE or p.exists()}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error


def _origin_of(folder: Path, files: Files) -> Fingerprint:
    """The fingerprint of the folder's recording. If it kept none, the results stand in for it."""
    content = files[METRICS_FILE] + files[BEATS_FILE]
    stand_in = FilePrint(len(content), hashlib.sha256(content).hexdigest())
    return read_fingerprint(folder) or (stand_in,)
