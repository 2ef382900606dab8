"""The overview and the close views of one result, for the review page and for Python."""

import io
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Self

import msgspec
import numpy as np
from scipy.signal import welch

from dsp import Array, Beat, Event, InputError, PhaseSummary
from dsp.core.signals import FWAVE_FS, LAG_S, SLOW_FS
from sinks import formatting
from sinks.files import folders
from sinks.files.summary import Stretch, Summary
from sinks.review import remarks, stored
from sinks.review.ecg import EcgCache
from sinks.review.shapes import (
    LONGEST_S,
    SHORTEST_S,
    CloseView,
    Curve,
    Ecg,
    FwaveSpectrum,
    Overview,
    PhaseView,
)

POINTS = 3000
_OVERVIEW_STEPS = 1500
_MOST_REMARKS = 500
_MOST_EVENTS = 200  # of each kind, so that a loose lead crowds out no mark
_SEGMENT_S, _SPECTRUM_STEP_HZ, _SPECTRUM_HZ = 4, 0.05, (2, 15)
_NO_ECG = Ecg(state="absent", note="the recording is not at hand, so there is no raw ECG")


class Views:
    """Any thread may ask for a view. Making one reads the results through, which can take seconds.

    Args:
        open_file: Opens the result file of this name, or raises FileNotFoundError.
        ecg: The recording, if it is at hand. The caller closes it.

    Raises:
        InputError: A file is missing or damaged.
    """

    def __init__(self, open_file: Callable[[str], BinaryIO], ecg: EcgCache | None = None) -> None:
        self._open_file, self.ecg = open_file, ecg
        with self._reading(folders.SUMMARY_FILE) as file:
            self.summary = Summary.decode(file.read())
        with self._reading(folders.METRICS_FILE) as file:
            self._course = stored.Course.read(file)
        with self._reading(folders.EVENTS_FILE) as file:
            self._events = stored.events(file)
        self._phases = [_phase_view(phase) for phase in self.summary.phases]
        self.duration_s = max([len(self._course.leads), *(p.end_s for p in self._phases)])
        self._overview: Overview | None = None

    @classmethod
    def of_folder(cls, folder: Path, ecg: EcgCache | None = None) -> Self:
        """With its overview made already."""
        views = cls(lambda name: (folder / name).open("rb"), ecg)
        views.overview()
        return views

    def overview(self) -> Overview:
        """The whole recording."""
        self._overview = self._overview or self._make_overview()
        return self._overview

    def close_view(
        self, start_s: float, end_s: float, leads: Sequence[str] = (), points: int = POINTS
    ) -> CloseView:
        """A stretch, with at most `points` steps in each lead. It may reach beyond the end.

        Raises:
            InputError: The stretch or a lead cannot be shown.
        """
        self.check(start_s, end_s)
        first, stop = int(start_s), math.ceil(end_s)
        named = self._course.leads[first + LAG_S : stop + LAG_S] or self._course.leads[-1:]
        fwave_leads = [lead for lead in dict.fromkeys(named) if lead]
        fwave_s, fwave_uv, frequency_hz = self._signals(
            folders.FWAVE_FILE, FWAVE_FS, start_s, end_s
        )
        slow_s, breathing, pacer = self._signals(folders.BREATHING_FILE, SLOW_FS, start_s, end_s)
        middle_s = (start_s + min(end_s, self.duration_s)) / 2
        running = self._course.afr_hz[first:stop]
        ecg = self.ecg and self.ecg.view(start_s, end_s, leads, fwave_leads, max(1, points))
        return CloseView(
            start_s=start_s,
            end_s=end_s,
            ecg=ecg or _NO_ECG,
            beats=self._beats(start_s, end_s),
            fwave_leads=fwave_leads,
            fwave_uv=Curve.of(fwave_s, 1 / FWAVE_FS, fwave_uv),
            frequency_hz=Curve.of(fwave_s, 1 / FWAVE_FS, frequency_hz),
            breathing=Curve.of(slow_s, 1 / SLOW_FS, breathing),
            pacer=Curve.of(slow_s, 1 / SLOW_FS, pacer),
            spectrum=_spectrum(fwave_uv),
            phase=next((p for p in self._phases if p.start_s <= middle_s < p.end_s), None),
            running_afr_hz=float(running[-1]) if np.isfinite(running[-1:]).any() else None,
            withheld=remarks.stretches(self._course.withheld[first:stop], first),
            events=[each for each in self._events if start_s <= each.t < end_s],
            excluded=[e for e in self._excluded() if e.start_s < end_s and start_s < e.end_s],
        )

    def check(self, start_s: float, end_s: float) -> None:
        """Raise InputError unless a close view can show this stretch."""
        if not 0 <= start_s < self.duration_s:
            end = formatting.clock(self.duration_s)
            raise InputError(f"the recording runs from 0:00 to {end}; start within it")
        if not SHORTEST_S <= round(end_s - start_s, 6) <= LONGEST_S:
            raise InputError(
                f"a close view lasts {SHORTEST_S} s to {LONGEST_S // 60} min, "
                f"and not {end_s - start_s:g} s; choose another start or end"
            )

    def _make_overview(self) -> Overview:
        summary, course = self.summary, self._course
        with self._reading(folders.FWAVE_FILE) as file:
            sizes_uv = stored.fwave_sizes_uv(file, len(course.leads))
        each_s = max(1, math.ceil(len(course.leads) / _OVERVIEW_STEPS))
        step, given = np.arange(len(course.leads)) // each_s, np.isfinite(course.afr_hz)
        events = _first_of_each_kind(self._events)
        return Overview(
            bed=summary.bed,
            patient=summary.patient,
            complete=summary.complete,
            duration_s=self.duration_s,
            channels=list(summary.source.channels),
            belt=summary.source.belt.channel if summary.source.belt else None,
            phases=self._phases,
            afr_hz=Curve.of(0.5, 1, course.afr_hz, _OVERVIEW_STEPS),
            usable=Curve.of(each_s / 2, each_s, np.bincount(step, given) / np.bincount(step)),
            withheld=remarks.longest(remarks.stretches(course.withheld), _MOST_REMARKS),
            withheld_s=dict(Counter(why[0] for why in course.withheld if why)),
            cautions=remarks.longest(remarks.stretches(course.cautions), _MOST_REMARKS),
            events=events,
            events_left_out=len(self._events) - len(events),
            excluded=self._excluded(),
            looks=remarks.longest(remarks.looks(course, sizes_uv, summary.excluded), _MOST_REMARKS),
        )

    def _excluded(self) -> list[Stretch]:
        return [Stretch(e.start_s, min(e.end_s, self.duration_s)) for e in self.summary.excluded]

    def _signals(
        self, name: str, fs: int, start_s: float, end_s: float
    ) -> tuple[float, Array, Array]:
        """The time of the first sample, and both signals of the file, with NaN for lost rows."""
        first, stop = math.ceil(start_s * fs), math.ceil(end_s * fs)
        with self._reading(name) as file:
            rows = stored.numbers(
                stored.rows_between(file, (first - 0.5) / fs, (stop - 0.5) / fs), 3
            )
        values = np.full((stop - first, 2), np.nan)
        values[np.rint(rows[:, 0] * fs).astype(int) - first] = rows[:, 1:]
        return first / fs, values[:, 0], values[:, 1]

    def _beats(self, start_s: float, end_s: float) -> list[Beat]:
        with self._reading(folders.BEATS_FILE) as file:
            rows = (
                row.split(",") for row in stored.rows_between(file, start_s, end_s).decode().split()
            )
            found = [{"time_s": float(time_s), "kind": kind} for time_s, kind in rows]
            return msgspec.convert(found, list[Beat])

    @contextmanager
    def _reading(self, name: str) -> Iterator[BinaryIO]:
        try:
            with self._open(name) as file:
                yield file
        except InputError:
            raise
        except OSError as error:
            raise InputError(
                f"{name} cannot be read ({error.strerror}); check the folder"
            ) from error
        except (ValueError, KeyError, msgspec.DecodeError) as error:
            raise InputError(f"{name} is damaged ({error}); analyse again") from error

    def _open(self, name: str) -> BinaryIO:
        try:
            return self._open_file(name)
        except FileNotFoundError:
            if name == folders.BREATHING_FILE:  # earlier releases wrote none
                return io.BytesIO()
            raise


def _phase_view(phase: PhaseSummary) -> PhaseView:
    return PhaseView(
        name=phase.name,
        start_s=phase.start_s,
        end_s=phase.end_s,
        lead=phase.lead,
        pacer_hz=phase.pacer_hz,
        cautions=formatting.cautions(phase),
        afr_hz=phase.afr_hz,
        rate=formatting.rate_result(phase),
        modulation=formatting.modulation_result(phase),
    )


def _first_of_each_kind(events: Sequence[Event]) -> list[Event]:
    seen: Counter[str] = Counter()
    kept = []
    for event in events:
        seen[event.kind] += 1
        if seen[event.kind] <= _MOST_EVENTS:
            kept.append(event)
    return kept


def _spectrum(fwave_uv: Array) -> FwaveSpectrum | None:
    """Welch's, with zeros for what is unusable, and scaled up for the power that those lack."""
    known = np.isfinite(fwave_uv)
    if known.sum() < FWAVE_FS:
        return None
    segment = min(len(fwave_uv), _SEGMENT_S * FWAVE_FS)
    frequency_hz, power = welch(
        np.where(known, fwave_uv, 0),
        FWAVE_FS,
        nperseg=segment,
        noverlap=segment * 3 // 4,
        nfft=round(FWAVE_FS / _SPECTRUM_STEP_HZ),
    )
    shown = (frequency_hz >= _SPECTRUM_HZ[0]) & (frequency_hz <= _SPECTRUM_HZ[1])
    return FwaveSpectrum(
        frequency_hz=frequency_hz[shown].round(2).tolist(),
        power_uv2_per_hz=(power[shown] / known.mean()).round(3).tolist(),
        seconds=int(known.sum()) / FWAVE_FS,
    )
