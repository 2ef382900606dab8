"""Find mains hum, and follow the phase of the grid.

Harmonic k of mains at f0 is a cos(k θ(t) + b), where θ(t) = 2π f0 t + φ(t) and φ drifts with the
grid and with the sampling clock. Any harmonic that shows where the ECG is faint gives φ, so it can
be followed even if the device has notched out the fundamental.
"""

from collections import deque
from statistics import median

import numpy as np
from msgspec import Struct

from dsp.core.signals import ComplexArray, Samples

MAINS_HZ = (50, 60)
_STRONG_HARMONICS = (1, 2, 3, 5)
_ABOVE_FWAVES_HZ = 21
_BESIDE_HZ = 2.5
_NEWEST_SHARE, _PATTERN_SHARE = 0.3, 0.1
_SETTLED_S, _EVERY_S = 30, 3  # until hum is found
# Amplitude in microvolts, and amplitude against the spectrum on either side.
_TO_APPEAR, _TO_STAY = (4.0, 4.0), (2.0, 2.5)
_TO_REPORT_UV, _TO_KEEP_REPORTING_UV = 20.0, 10.0


def folded_hz(hz: float, fs: float) -> float:
    """The frequency at which a line shows once it is sampled. It is negative if mirrored."""
    return hz - fs * round(hz / fs)


class Grid(Struct, frozen=True):
    """The mains in one second.

    Attributes:
        phase: φ at the middle of the second, in radians, unwrapped.
        drift: The slope of φ, in radians a second.
        size: The size of the hum against its size when it was found.
        age_s: For how many seconds `phase` and `size` have had the same origin.
        is_strong: Whether the hum is worth telling the operator about.
    """

    mains_hz: int
    phase: float
    drift: float
    size: float
    age_s: int
    is_strong: bool


class MainsTracker:
    """Locks on to the strongest line of 50 or 60 Hz mains that stands above its surroundings."""

    def __init__(self, fs: float, leads: int) -> None:
        self._fs = fs
        lines: dict[int, tuple[int, int]] = {}
        for order in _STRONG_HARMONICS:
            for mains_hz in MAINS_HZ:
                shown_hz = abs(folded_hz(order * mains_hz, fs))
                if order == 1 or _ABOVE_FWAVES_HZ < shown_hz < fs / 2 - 1:
                    lines.setdefault(round(shown_hz), (mains_hz, order))
        self._lines = list(lines.values())
        hz = np.prod(self._lines, axis=1) + np.array([[0], [-_BESIDE_HZ], [_BESIDE_HZ]])
        window = np.hanning(int(fs))
        waves = np.exp(-2j * np.pi * np.outer(hz, np.arange(len(window)) / fs))
        waves *= 2 * window / window.sum()
        self._waves = np.concatenate([waves.real, waves.imag], dtype=np.float32)
        self._amplitudes = np.zeros((*hz.shape, leads))
        self._seconds, self._rows = 0, 0
        self._line: int | None = None
        self._lock: _Lock | None = None
        self._is_strong = False

    def push(self, hop: Samples) -> Grid | None:
        """The mains, if there is hum, given a second with no missing samples."""
        start_s = self._rows / self._fs
        self._seconds, self._rows = self._seconds + 1, self._rows + len(hop)
        if self._line is None and self._seconds > _SETTLED_S and self._seconds % _EVERY_S:
            return None
        parts = (self._waves @ hop[: self._waves.shape[1]]).reshape(2, *self._amplitudes.shape)
        self._amplitudes += _NEWEST_SHARE * (np.hypot(*parts) - self._amplitudes)
        if self._seconds * _NEWEST_SHARE < 1:  # Too few to tell a line from noise.
            return None
        line = self._choose_line()
        if line != self._line:
            self._line, self._lock = line, None
        if line is None:
            self._is_strong = False
            return None
        mains_hz, order = self._lines[line]
        phasors = parts[0, 0, line] + 1j * parts[1, 0, line]
        phasors = phasors * np.exp(-2j * np.pi * order * mains_hz * start_s)
        lock = self._lock = self._lock or _Lock(phasors)
        size = lock.follow(phasors)
        least_uv = _TO_KEEP_REPORTING_UV if self._is_strong else _TO_REPORT_UV
        self._is_strong = bool(self._amplitudes[0, line].max() > least_uv)
        return Grid(
            mains_hz, lock.phase / order, lock.drift / order, size, lock.age_s, self._is_strong
        )

    def _choose_line(self) -> int | None:
        """The strongest clear line. The one in use is kept unless another is far stronger."""
        amplitudes, beside = self._amplitudes[0], self._amplitudes[1:].max(axis=0)
        least_uv, ratio = np.transpose(
            [_TO_STAY if line == self._line else _TO_APPEAR for line in range(len(self._lines))]
        )[:, :, None]
        is_clear = amplitudes > np.maximum(least_uv, ratio * beside)
        strength = (is_clear * amplitudes / least_uv).max(axis=1)
        return int(strength.argmax()) if strength.any() else None


class _Lock:
    """Follows one line as size * pattern * exp(i phase), where the pattern is over the leads."""

    def __init__(self, phasors: ComplexArray) -> None:
        self._pattern = phasors.copy()
        self._steps: deque[float] = deque(maxlen=5)
        self.phase, self.drift, self.age_s = 0.0, 0.0, -1

    def follow(self, phasors: ComplexArray) -> float:
        """Take in the line's complex amplitude on each lead, and return its size."""
        self.age_s += 1
        along = np.vdot(self._pattern, phasors) / (np.vdot(self._pattern, self._pattern) + 1e-9)
        step = self.drift + float(np.angle(along * np.exp(-1j * (self.phase + self.drift))))
        self.phase += step
        if self.age_s:
            self._steps.append(float(np.angle(np.exp(1j * step))))
            self.drift = median(self._steps)  # Lost samples make the phase jump.
        size = float(abs(along))
        misfit = phasors * np.exp(-1j * self.phase) - size * self._pattern
        self._pattern += _PATTERN_SHARE * misfit * size / max(size**2, 1)
        return size
