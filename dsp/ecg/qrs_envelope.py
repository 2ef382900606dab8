"""Merge the leads into one curve that peaks at each QRS complex, each as far as it is trusted."""

from functools import cache

import numpy as np
from msgspec import Struct

from dsp.core.filters import Fir, low_pass
from dsp.core.ring import Ring
from dsp.core.signals import ECG_FS, Array, Leads, Samples

ENVELOPE_FS = 50

# Noise that any lead is credited with, in usual beats.
_CLEANEST = 0.1
# A QRS comes back, so its mean over this long is small. That of a step is not.
_EXCURSION = round(0.4 * ENVELOPE_FS)
_EXCURSION_SECONDS = 16
_EXCURSION_GROWTH, _EXCURSION_MARGIN_UV = 2.0, 300.0
_DISTURBED_REACH = round(0.16 * ENVELOPE_FS)
# Any stretch of this many RR intervals should hold a beat.
_BEAT_DUE = 1.1


class LeadTrust:
    """Weighs each lead by the beats that it shows against its noise, steps and pulses.

    A lead that has lost its QRS is quiet, but that must not pass for clean.
    """

    def __init__(self, leads: int) -> None:
        self._excursions = Ring(_EXCURSION_SECONDS, leads, dtype=np.float32)

    def weigh(
        self, ecg: Array, envelopes: Array, level: Array, noise: Array, interval: float
    ) -> Array:
        """Weights shaped like `envelopes`, that sum to 1 in each row. Call it once a second.

        Args:
            ecg: The leads at 50 Hz, from the envelopes' first row to as far as they are known.
            envelopes: Their QRS envelopes at 50 Hz, shaped (rows, leads).
            level: The height of each lead's usual beat in its envelope.
            noise: The height of each envelope between the beats.
            interval: The longest recent RR interval, in samples at 200 Hz.
        """
        noise = noise + _CLEANEST * level
        if (disturbance := self._excess_excursion(ecg)) is not None:
            noise = noise + _highest_nearby(disturbance[: len(envelopes)], _DISTURBED_REACH)
        reach = round(max(_BEAT_DUE * interval / ECG_FS, 1) * ENVELOPE_FS / 2)
        highest = _highest_nearby(envelopes, min(reach, len(envelopes) // 2 - 1))
        shown = np.minimum(2 * highest, level)
        weights: Array = shown * shown * shown / (noise * noise * level) + 1e-12
        weights /= weights @ np.ones((len(level), len(level)), weights.dtype)
        return weights

    def _excess_excursion(self, ecg: Array) -> Array | None:
        """How much further each lead is from its baseline than its own beats take it, if any is."""
        excursion = np.abs(_local_means(len(ecg)) @ ecg)
        self._excursions.append(largest := excursion[::2].max(axis=0, keepdims=True))
        excursions = np.sort(
            self._excursions.last(min(self._excursions.end, _EXCURSION_SECONDS)), axis=0
        )
        allowed = _EXCURSION_GROWTH * excursions[len(excursions) // 2] + _EXCURSION_MARGIN_UV
        return np.maximum(excursion - allowed, 0) if (largest > allowed).any() else None


@cache
def _local_means(rows: int) -> Samples:
    """Gives the mean over `_EXCURSION` around each row, with the ends held."""
    around = (np.arange(rows)[:, None] + np.arange(_EXCURSION) - _EXCURSION // 2).clip(0, rows - 1)
    return np.array([np.bincount(each, minlength=rows) / _EXCURSION for each in around], np.float32)


def _highest_nearby(values: Array, reach: int) -> Array:
    """The highest value within `reach` rows.

    Near either end the stretch keeps its length. Cut short, it would take a gap between two beats
    for a dead lead.
    """
    highest, covered = values, 1
    while (step := min(covered, 2 * reach + 1 - covered)) > 0:
        highest, covered = np.maximum(highest[:-step], highest[step:]), covered + step
    return highest.take(np.arange(-reach, len(values) - reach), axis=0, mode="clip")


_BAND_PASS = low_pass(26, 14, ECG_FS, beta=3) - low_pass(6, 14, ECG_FS, beta=3)
_SMOOTHING = np.hanning(27)[1:-1] / np.hanning(27).sum()
SPAN = 2 * ECG_FS
# An envelope is smooth, so each lead's is kept at a lower rate. Cubics fill in the merged one.
_STEP = ECG_FS // ENVELOPE_FS
_KNOTS = np.clip(np.arange(SPAN // _STEP)[:, None] + np.arange(-1, 3), 0, SPAN // _STEP - 1)
_CUBIC = (np.vander(np.arange(_STEP) / _STEP, 4) @ np.linalg.inv(np.vander(np.arange(-1, 3)))).T

_LOWEST_LEVEL_UV = 16.0
_LEVEL_SECONDS = 8
# Noise that a lead is charged while out, in usual beats.
_OUT = 2.0
# High enough that bursts of noise count, and not only noise that never stops.
_NOISE_QUANTILE = 0.6
_KNEE = 0.2
_WAVE_REACH = 12
_SILENT = 1e-3
# In a pause the level stays above this share of a slow memory of it, so P waves stay small.
_REMEMBERED = 0.6
_MEMORY_STEP = 1.02


class Envelope(Struct, frozen=True):
    """The last two seconds, good until the next push. `start` numbers the first sample.

    Attributes:
        heights: The merged envelope, in which a usual beat stands 1 high.
        floor: Its height between the beats.
        bands: The QRS band of each lead, in microvolts.
        weights: Each lead's share in `heights`, with a row for every `_STEP` of theirs.
    """

    start: int
    heights: Array
    floor: float
    bands: Array
    weights: Array

    def wave(self, row: int, reach: int) -> Array:
        """The QRS band around this row, in the lead that is most trusted there."""
        lead = self.weights[row // _STEP].argmax()
        return self.bands[row - reach : row + reach + 1, lead]

    def pitch_hz(self, row: int) -> float:
        """The RMS frequency of the wave at this row: high for a QRS, low for a P or T wave."""
        wave = self.wave(row, _WAVE_REACH)
        slope = wave[1:] - wave[:-1]
        return float(ECG_FS / (2 * np.pi) * np.sqrt(slope @ slope / (wave @ wave + 1e-9)))


class QrsEnvelope:
    """Averages the leads' QRS-band envelopes, each weighted by how far it can be trusted."""

    def __init__(self, leads: int) -> None:
        self._band_pass = Fir(_BAND_PASS, ECG_FS, leads)
        self._smoothing = Fir(_SMOOTHING, ECG_FS, leads, _STEP)
        self._delay = self._band_pass.delay + self._smoothing.delay
        self._ecg = Ring((SPAN + self._delay) // _STEP, leads, dtype=np.float32)
        self._trust = LeadTrust(leads)
        self._band = Ring(SPAN + self._smoothing.delay, leads, dtype=np.float32)
        self._envelopes = Ring(SPAN // _STEP, leads, dtype=np.float32)
        self._peaks = Ring(_LEVEL_SECONDS, leads, dtype=np.float32)
        self._usual: Array = np.zeros(leads)
        self._memory: Array = np.zeros(leads)

    def push(self, ecg: Leads, interval: float) -> Envelope:
        """Add one second, given the longest recent RR interval in samples."""
        band = self._band_pass.push(ecg.values)
        is_whole = ecg.usable.all()
        if not is_whole:
            band *= ecg.usable
        self._band.append(band)
        self._envelopes.append(np.sqrt(self._smoothing.push(band * band)))
        envelopes = self._envelopes.last(SPAN // _STEP)

        ordered = np.sort(envelopes, axis=0)
        peak, noise = ordered[-1], ordered[round(_NOISE_QUANTILE * len(ordered))]
        if is_whole:
            level = self._level(peak)
        else:  # A lead that is out keeps its level, and its silence does not pass for cleanness.
            level = self._level(np.where(ecg.usable.any(axis=0), peak, self._usual))
            noise = noise + _OUT * level * (1 - ecg.usable.mean(axis=0))
        if len(level) == 1:
            weights, heights = np.ones(envelopes.shape), envelopes[:, 0] / level
        else:
            self._ecg.append(ecg.values[2::_STEP])
            recent = self._ecg.last(self._ecg.capacity)
            weights = self._trust.weigh(recent, envelopes, level, noise, interval)
            # Compressed, so that what all leads show outweighs an artefact on one.
            heights = np.expm1(np.vecdot(np.log(envelopes / (_KNEE * level) + 1), weights)) * _KNEE
        live = np.sort(heights)
        live = live[min(int(live.searchsorted(_SILENT)), len(live) - 1) :]
        return Envelope(
            start=ecg.start - ECG_FS - self._delay,
            heights=(heights[_KNOTS] @ _CUBIC).ravel(),
            floor=float(live[len(live) // 3]),
            bands=self._band.last(self._band.capacity)[:SPAN],
            weights=weights,
        )

    def _level(self, peak: Array) -> Array:
        """The height of each lead's usual beat."""
        self._peaks.append(peak[None])
        peaks = np.sort(self._peaks.last(min(self._peaks.end, _LEVEL_SECONDS)), axis=0)
        level = np.maximum(peaks[len(peaks) // 2], _LOWEST_LEVEL_UV)
        if self._peaks.end <= _LEVEL_SECONDS:
            self._memory = level
        lowest, highest = self._memory / _MEMORY_STEP, self._memory * _MEMORY_STEP
        self._memory = np.minimum(np.maximum(level, lowest), highest)
        usual: Array = np.maximum(level, _REMEMBERED * self._memory)
        self._usual = usual
        return usual
