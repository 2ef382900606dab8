"""The fibrillatory rate with its interval, the f-waves' size and the index S."""

from collections import deque

import numpy as np
from msgspec import Struct
from scipy import special

from dsp.core.signals import FWAVE_FS, Array
from dsp.core.withheld import Cause, Value, Withheld
from dsp.fwaves.evidence import PhaseEvidence
from dsp.fwaves.harmonic import quality
from dsp.fwaves.tracker import AtrialActivity
from dsp.results import ALPHA
from dsp.settings import Settings

_MOST_BATCHES = 32
_COSINES = 8  # fewer would allow for slower wander, at the price of a wider interval

_BIN_HZ = 0.02
_BINS = round(15 / _BIN_HZ)
_MIN_GOOD_S = 10
_FRESH_S = 20
_INTERVAL = ("afr_low_hz", "afr_high_hz")


class MedianInterval:
    """Keeps histograms of consecutive batches, and joins neighbours so that memory stays fixed.

    The share of the trend that lies below the median is a mean, so its error can be estimated
    and then turned back into two quantiles (Woodruff's method). That error comes from only the
    slowest cosines across the batches, which allows for neighbours being alike.
    """

    def __init__(self, bins: int, bin_width: float) -> None:
        self._bin_width = bin_width
        self._batches = np.zeros((_MOST_BATCHES, bins), dtype=np.float32)
        self._stretches = 0
        self._stretches_per_batch = 1

    def add(self, histogram: Array) -> None:
        """Take in the next stretch."""
        if self._stretches == _MOST_BATCHES * self._stretches_per_batch:
            half = _MOST_BATCHES // 2
            self._batches[:half] = self._batches[::2] + self._batches[1::2]
            self._batches[half:] = 0
            self._stretches_per_batch *= 2
        self._batches[self._stretches // self._stretches_per_batch] += histogram
        self._stretches += 1

    def around(self, median: float) -> tuple[float, float] | None:
        """The interval's ends, or None with under two stretches. It is at least a bin wide."""
        batches = self._batches[self._batches.any(axis=1)].astype(np.float64)
        if len(batches) < 2:
            return None
        filled = np.flatnonzero(batches.any(axis=0))
        edges = np.arange(filled[0], filled[-1] + 2) * self._bin_width
        below = np.pad(batches[:, filled[0] : filled[-1] + 1].cumsum(axis=1), ((0, 0), (1, 0)))
        excess = np.array([np.interp(median, edges, row) - row[-1] / 2 for row in below])
        count = len(batches)
        turns = np.outer(np.arange(1, min(count, _COSINES + 1)), np.arange(count) + 0.5) / count
        slowest = np.sqrt(2 / count) * np.cos(np.pi * turns) @ excess
        total = below[:, -1].sum()
        error = np.sqrt(count * np.mean(slowest**2)) / total
        reach = special.stdtrit(len(slowest), 1 - ALPHA / 2) * error
        low, high = np.interp([0.5 - reach, 0.5 + reach], below.sum(axis=0) / total, edges)
        least = self._bin_width / 2
        return min(float(low), median - least), max(float(high), median + least)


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
    def of(cls, seconds: list[AtrialActivity], range_hz: float) -> "_Tally":
        trend = np.array([each.frequency_hz for each in seconds])
        # A fit that ends at a limit of its search has followed noise, and would pull the median.
        peaks_hz = np.array([[each.peak_hz or np.nan] for each in seconds])
        found = trend[abs(trend - peaks_hz) < range_hz - 1e-6]
        histogram = np.bincount((found / _BIN_HZ).astype(int), minlength=_BINS).astype(float)
        samples = int(np.isfinite(trend).sum())
        signal_energy = sum(each.signal_energy for each in seconds)
        return cls(histogram, samples, signal_energy, sum(each.error_energy for each in seconds))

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
        middle = int(np.searchsorted(cumulative, cumulative[-1] / 2))
        within = (cumulative[middle] - cumulative[-1] / 2) / self.histogram[middle]
        return float(middle + 1 - within) * _BIN_HZ

    def measures(self) -> dict[str, Value]:
        return {
            "afr_hz": self.median_hz,
            "fwave_amplitude_uv": float(np.sqrt(self.signal_energy / self.samples)),
        }


class FibrillatoryRate:
    """The median of the trend, over the stretches with f-waves and S high enough.

    Attributes:
        evidence: For f-waves, in everything taken in.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.evidence = PhaseEvidence(settings.afr_band_hz)
        self._open: list[AtrialActivity] = []
        self._seconds = 0
        self._recent: deque[tuple[int, _Tally]] = deque()
        self._good, self._all = _Tally.empty(), _Tally.empty()
        self._interval = MedianInterval(_BINS, _BIN_HZ)
        self._live = self._assess(Withheld.for_now(settings.quality_window_s))

    def push(self, atrial: AtrialActivity) -> None:
        """Take in the next second."""
        self._open.append(atrial)
        self.evidence.push(atrial.piece)
        self._seconds += 1
        if self._seconds % self._settings.quality_window_s == 0:
            self._close(has_peak=atrial.peak_hz is not None)

    def live(self) -> dict[str, Value]:
        """The rate and size over the live window, and S over the last stretch."""
        return self._live

    def overall(self) -> dict[str, Value]:
        """The same over everything taken in, with the rate's 95% interval.

        That interval also reaches any other peak of the spectrum that could be the rate.
        """
        values = self._overall()
        if isinstance(values["afr_hz"], Withheld):
            return values | dict.fromkeys(_INTERVAL, values["afr_hz"])
        ends = self._interval.around(self._good.median_hz)
        if ends is None:
            return values | dict.fromkeys(
                _INTERVAL, Withheld(Cause.LITTLE_SIGNAL, "too little usable signal")
            )
        reached = (*ends, *self.evidence.rivals_hz(self._good.median_hz))
        return values | dict(zip(_INTERVAL, (min(reached), max(reached)), strict=True))

    def _overall(self) -> dict[str, Value]:
        if self._all.samples < _MIN_GOOD_S * FWAVE_FS:
            return self._withhold(Withheld(Cause.LITTLE_SIGNAL, "too little usable signal"), None)
        if self._good.samples < max(_MIN_GOOD_S * FWAVE_FS, 0.1 * self._all.samples):
            return self._withhold(self._unclear(), self._all.quality)
        return {**self._good.measures(), "quality": self._all.quality}

    def _close(self, *, has_peak: bool) -> None:
        closed, self._open = _Tally.of(self._open, self._settings.fit_range_hz), []
        self._all.add(closed)
        filled = closed.samples >= self._settings.quality_window_s * FWAVE_FS / 2
        if (
            filled
            and has_peak
            and closed.histogram.any()
            and closed.quality > self._settings.min_quality
        ):
            self._good.add(closed)
            self._interval.add(closed.histogram)
            self._recent.append((self._seconds, closed))
        while self._recent and self._recent[0][0] <= self._seconds - self._settings.afr_window_s:
            self._recent.popleft()
        self._live = self._assess(
            closed.quality if filled else Withheld(Cause.LITTLE_SIGNAL, "too little usable signal")
        )

    def _assess(self, latest_quality: Value) -> dict[str, Value]:
        total = _Tally.empty()
        for _, tally in self._recent:
            total.add(tally)
        if not self._recent or self._recent[-1][0] <= self._seconds - _FRESH_S:
            reason = latest_quality if isinstance(latest_quality, Withheld) else self._unclear()
            return self._withhold(reason, latest_quality)
        if total.samples < 0.8 * _MIN_GOOD_S * FWAVE_FS:
            return self._withhold(
                Withheld(Cause.WAITING_FOR_FWAVES, "waiting for more clear f-waves"), latest_quality
            )
        return {**total.measures(), "quality": latest_quality}

    def _unclear(self) -> Withheld:
        return Withheld(Cause.UNCLEAR_FWAVES, "f-waves too faint or noisy")

    @staticmethod
    def _withhold(reason: Withheld, index: Value | None) -> dict[str, Value]:
        return {
            "afr_hz": reason,
            "fwave_amplitude_uv": reason,
            "quality": reason if index is None else index,
        }
