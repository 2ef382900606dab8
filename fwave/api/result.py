"""The results of one recording, fresh from `fwave.analyze` or read back by `fwave.load`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import pandas as pd

from dsp import InputError
from fwave.api import overview, tables
from fwave.api.folder import Files, origin_of, read_files, write_files
from fwave.api.options import StrPath
from replay_tools.readers.fingerprint import Fingerprint
from sinks.files.folders import BEATS_FILE, EVENTS_FILE, FWAVE_FILE, METRICS_FILE, SUMMARY_FILE
from sinks.files.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)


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
        write_files(Path(folder), self._files, self._origin)
        return Path(folder)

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
        result = Result(files, origin_of(path, files))
    except InputError as error:
        raise InputError(f"in {path}, {error}") from error
    if not result.summary["complete"]:
        log.warning("%s is not complete: its run was cut off, or is still going", path)
    return result
