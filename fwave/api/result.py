"""The results of one recording, fresh from `fwave.analyze` or read back by `fwave.load`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import pandas as pd

from dsp import InputError, PhaseSummary
from dsp.results import SCHEMA
from fwave.api import overview, tables
from fwave.api.folder import (
    BEATS_FILE,
    EVENTS_FILE,
    FWAVE_FILE,
    Files,
    origin_of,
    read_files,
    write_files,
)
from fwave.api.options import StrPath
from replay_tools.readers.fingerprint import Fingerprint
from sinks.files.folders import METRICS_FILE, SUMMARY_FILE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)


class Result:
    """A result folder in memory. In its tables a withheld value is NaN, and `withheld` says why.

    Attributes:
        summary: The content of `summary.json`, with the source, settings and protocol.
    """

    def __init__(
        self, files: Files, origin: Fingerprint, fwaves: pd.DataFrame | None = None
    ) -> None:
        self._files, self._origin, self._fwaves = files, origin, fwaves
        with self._parsing(SUMMARY_FILE) as content:
            self.summary: dict[str, Any] = msgspec.json.decode(content, type=dict)
            if self.summary["schema"] != SCHEMA:
                raise ValueError("it is in the format of another version of fwave")
            self._phases = msgspec.convert(self.summary["phases"], list[PhaseSummary])
            self._title = overview.title(self.summary)

    @cached_property
    def phases(self) -> pd.DataFrame:
        """A row for each phase, with the measures over the whole of it."""
        return tables.phase_table(self.summary["phases"])

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """A row for each second `t`, as the monitor would have shown it."""
        with self._parsing(METRICS_FILE) as content:
            return tables.metrics_table(content)

    @cached_property
    def beats(self) -> pd.DataFrame:
        """The `time_s` and `kind` of each QRS complex."""
        with self._parsing(BEATS_FILE) as content:
            return tables.csv_table(content, numbers=("time_s",))

    @cached_property
    def events(self) -> pd.DataFrame:
        """The `time_s`, `kind`, `text` and clock `time` of each event."""
        with self._parsing(EVENTS_FILE) as content:
            return tables.event_table(content)

    @cached_property
    def trend(self) -> pd.DataFrame:
        """The analysed lead's `fwave_uv` and `frequency_hz` against `time_s`, at 50 Hz."""
        with self._parsing(FWAVE_FILE) as content:
            return tables.csv_table(content, numbers=("time_s", "fwave_uv", "frequency_hz"))

    @property
    def fwaves(self) -> pd.DataFrame:
        """The f-waves in microvolts at 50 Hz, indexed by seconds, with a column for each lead.

        A folder stores only the analysed lead, so a loaded result has no others.
        """
        if self._fwaves is None:
            self._fwaves = tables.stored_lead_table(self.trend, self.metrics)
        return self._fwaves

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
    if not result.summary.get("complete"):
        log.warning("%s is not complete: its run was cut off, or is still going", path)
    return result
