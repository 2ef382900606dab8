"""The results of one recording, fresh from `fwave.analyze` or read back by `fwave.load`."""

import hashlib
import io
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import pandas as pd

from dsp import InputError
from fwave.api import overview, tables
from fwave.api.options import StrPath, time_s
from fwave.api.origin import FromFolder, Origin
from fwave.batch.corrected import superseded
from fwave.batch.result_folders import claim_folder, read_fingerprint
from fwave.config.times import Time
from replay_tools.readers.fingerprint import FilePrint, Fingerprint
from sinks.files import folders
from sinks.files.disk import replace_whole
from sinks.files.folders import (
    BEATS_FILE,
    BREATHING_FILE,
    EVENTS_FILE,
    FWAVE_FILE,
    METRICS_FILE,
    REPORT_FILE,
    SUMMARY_FILE,
)
from sinks.files.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sinks.review.shapes import CloseView

log = logging.getLogger(__name__)

Files = Mapping[str, bytes]  # the content of each, by its name
_CLOSE_VIEW_S = 10  # if only one end is given
_MAY_LACK = (BREATHING_FILE, REPORT_FILE)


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
        breathing: The `breathing` signal that was used, in standard deviations, and the `pacer`
            from 0 to 1, against `time_s` at 5 Hz. A folder from before 0.3.0 gives no rows.
    """

    summary: dict[str, Any]
    phases: pd.DataFrame
    metrics: pd.DataFrame
    beats: pd.DataFrame
    events: pd.DataFrame
    trend: pd.DataFrame
    fwaves: pd.DataFrame
    breathing: pd.DataFrame

    def __init__(self, files: Files, origin: Origin, fwaves: pd.DataFrame | None = None) -> None:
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
        with self._parsing(BREATHING_FILE) as content:
            content = content or folders.BREATHING_HEADER
            self.breathing = tables.csv_table(content, numbers=("time_s", "breathing", "pacer"))
        with self._parsing(METRICS_FILE) as content:
            self.metrics = tables.metrics_table(content)
            if fwaves is None:
                fwaves = tables.stored_lead_table(self.trend, self.metrics)
        self.fwaves = fwaves

    def plot(
        self, start: Time | None = None, end: Time | None = None, leads: str | Sequence[str] = ()
    ) -> "Figure":
        """The f-wave frequency, its modulation, and the heart and breathing rates over time.

        With `start` or `end`, it draws the signals themselves: the ECG with its beats, the f-waves,
        their frequency and their spectrum, and the breathing with the pacer.

        Args:
            start: In seconds, or a text such as "1:20".
            end: From 2 s to 2 min after `start`. Given only one of the two, it shows 10 s.
            leads: Those whose ECG to show, in place of the analysed one.

        Raises:
            InputError: The stretch or a lead cannot be shown.
        """
        from fwave.api import close_plot, plot  # tables need not wait for Matplotlib

        if start is None and end is None and not leads:
            return plot.draw(self._title, self._phases, self.metrics, self.trend)
        end_s = None if end is None else time_s("end", end)
        start_s = max(0, (end_s or 0) - _CLOSE_VIEW_S) if start is None else time_s("start", start)
        end_s = start_s + _CLOSE_VIEW_S if end_s is None else end_s
        view = self._close_view(start_s, end_s, [leads] if isinstance(leads, str) else leads)
        return close_plot.draw(self._title, view)

    def _close_view(self, start_s: float, end_s: float, leads: Sequence[str]) -> "CloseView":
        from sinks.review.ecg import EcgCache
        from sinks.review.views import Views

        views = Views(lambda name: io.BytesIO(self._files.get(name, b"")))
        views.check(start_s, end_s)
        lead = views.summary.settings.lead
        with closing(EcgCache(self._origin.open, lead, (start_s, end_s))) as views.ecg:
            views.ecg.wait()
            return views.close_view(start_s, end_s, leads)

    def save(self, folder: StrPath) -> Path:
        """Write the result files into this folder, and return its path.

        Raises:
            InputError: The folder holds a live session or another recording's results.
        """
        path = Path(folder)
        source = self._origin.fingerprint
        claim_folder(path, source, lambda: read_fingerprint(path) == source)
        with folders.writing_to(path):
            for stale in (SUMMARY_FILE, *_MAY_LACK):
                (path / stale).unlink(missing_ok=True)
            for name, content in self._files.items():
                replace_whole(path / name, content)
            self._origin.note_in(path)
        return path

    @contextmanager
    def _parsing(self, name: str) -> Iterator[bytes]:
        try:
            yield self._files.get(name, b"")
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
        result = Result(files, FromFolder(_fingerprint_of(path, files), path.absolute()))
    except InputError as error:
        raise InputError(f"in {path}, {error}") from error
    if not result.summary["complete"]:
        log.warning("%s is not complete: its run was cut off, or is still going", path)
    if advice := superseded(path):
        log.warning("%s", advice)
    return result


def read_files(folder: Path) -> Files:
    """The results in the folder, without its raw recording."""
    try:
        if not (folder / SUMMARY_FILE).is_file():
            inside = sorted(path.parent for path in folder.glob(f"*/{SUMMARY_FILE}"))
            advice = f"name one inside it, such as {inside[0]}" if inside else "check the path"
            raise InputError(f"{folder} is not a result folder, with a {SUMMARY_FILE}; {advice}")
        paths = (folder / name for name in folders.RESULT_FILES)
        return {p.name: p.read_bytes() for p in paths if p.name not in _MAY_LACK or p.exists()}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error


def _fingerprint_of(folder: Path, files: Files) -> Fingerprint:
    """The fingerprint of the folder's recording. If it kept none, the results stand in for it."""
    content = files[METRICS_FILE] + files[BEATS_FILE]
    stand_in = FilePrint(len(content), hashlib.sha256(content).hexdigest())
    return read_fingerprint(folder) or (stand_in,)
