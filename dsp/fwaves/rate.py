"""The fibrillatory rate, the f-waves' size and the index S."""

from collections import deque

import numpy as np
from msgspec import Struct

from dsp.core.signals import FWAVE_FS, Value, Withheld
from dsp.fwaves.harmonic import quality
from dsp.fwaves.median_interval import MedianInterval
from dsp.fwaves.tracker import AtrialActivity
from dsp.results import Array
from dsp.settings import Settings

_BIN_HZ = 0.02
_BINS = round(15 / _BIN_HZ)
_MIN_GOOD_S = 10
_FRESH_S = 20
_INTERVAL = ("afr_low_hz", "afr_high_hz")


class _Tally(Struct):
    """Sums over a stretch. The histogram of the trend gives its median in fixed memory."""

    histogram: Array
    samples: int = 0
    signal_energy: float = 0.0
    error_energy: float = 0.0

    @classmethod
    def empty(cls) -> "_Tally":
        return cls(np.zeros(_BINS))

    @classmethod
    def of(cls, seconds: list[AtrialActivity]) -> "_Tally":
        trend = np.concatenate([each.frequency_hz for each in seconds])
        trend = trend[~np.isnan(trend)]
        histogram = np.bincount((trend / _BIN_HZ).astype(int), minlength=_BINS).astype(float)
        signal_energy = sum(each.signal_energy for each in seconds)
        return cls(histogram, len(trend), signal_energy, sum(each.error_energy for each in seconds))

    def add(self, other: "_Tally") -> None:
        self.histogram += other.histogram
        self.samples += other.samples
        self.signal_energy += other.signal_energy
        self.error_energy += other.error_energy

    @property
    def quality(self) -> float:
        return quality(self.error_energy, self.signal_energy)

    @property
    def median_hz(self) -> float:
        cumulative = self.histogram.cumsum()
        middle = int(np.searchsorted(cumulative, self.samples / 2))
        within = (cumulative[middle] - self.samples / 2) / self.histogram[middle]
        return float(middle + 1 - within) * _BIN_HZ

    def measures(self) -> dict[str, Value]:
        return {
            "afr_hz": self.median_hz,
            "fwave_amplitude_uv": float(np.sqrt(self.signal_energy / self.samples)),
        }


class FibrillatoryRate:
    """The median of the trend, over the stretches with a spectral peak and S high enough."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._open: list[AtrialActivity] = []
        self._seconds = 0
        self._recent: deque[tuple[int, _Tally]] = deque()
        self._good, self._all = _Tally.empty(), _Tally.empty()
        self._interval = MedianInterval(_BINS, _BIN_HZ)
        self._live = self._assess(Withheld.for_now(settings.quality_window_s))

    def push(self, atrial: AtrialActivity) -> None:
        """Take in the next second."""
        self._open.append(atrial)
        self._seconds += 1
        if self._seconds % self._settings.quality_window_s == 0:
            self._close(has_peak=atrial.peak_hz is not None)

    def live(self) -> dict[str, Value]:
        """The rate and size over the live window, and S over the last stretch."""
        return self._live

    def overall(self) -> dict[str, Value]:
        """The same over everything taken in, with the rate's 95% interval."""
        values = self._overall()
        if isinstance(values["afr_hz"], Withheld):
            return values | dict.fromkeys(_INTERVAL, values["afr_hz"])
        ends = self._interval.around(self._good.median_hz)
        if ends is None:
            return values | dict.fromkeys(_INTERVAL, Withheld("too little usable signal"))
        return values | dict(zip(_INTERVAL, ends, strict=True))

    def _overall(self) -> dict[str, Value]:
        if self._all.samples < _MIN_GOOD_S * FWAVE_FS:
            return self._withhold(Withheld("too little usable signal"), None)
        if self._good.samples < max(_MIN_GOOD_S * FWAVE_FS, 0.1 * self._all.samples):
            return self._withhold(self._unclear(), self._all.quality)
        return {**self._good.measures(), "quality": self._all.quality}

    def _close(self, *, has_peak: bool) -> None:
        closed, self._open = _Tally.of(self._open), []
        self._all.add(closed)
        filled = closed.samples >= self._settings.quality_window_s * FWAVE_FS / 2
        if filled and has_peak and closed.quality > self._settings.min_quality:
            self._good.add(closed)
            self._interval.add(closed.histogram)
            self._recent.append((self._seconds, closed))
        while self._recent and self._recent[0][0] <= self._seconds - self._settings.afr_window_s:
            self._recent.popleft()
        self._live = self._assess(
            closed.quality if filled else Withheld("too little usable signal")
        )

    def _assess(self, latest_quality: Value) -> dict[str, Value]:
        total = _Tally.empty()
        for _, tally in self._recent:
            total.add(tally)
        if not self._recent or self._recent[-1][0] <= self._seconds - _FRESH_S:
            reason = latest_quality if isinstance(latest_quality, Withheld) else self._unclear()
            return self._withhold(reason, latest_quality)
        if total.samples < 0.8 * _MIN_GOOD_S * FWAVE_FS:
            return self._withhold(Withheld("waiting for more clear f-waves"), latest_quality)
        return {**total.measures(), "quality": latest_quality}

    def _unclear(self) -> Withheld:
        return Withheld("f-waves too faint or noisy")

    @staticmethod
    def _withhold(reason: Withheld, index: Value | None) -> dict[str, Value]:
        return {
            "afr_hz": reason,
            "fwave_amplitude_uv": reason,
            "quality": reason if index is None else index,
        }
