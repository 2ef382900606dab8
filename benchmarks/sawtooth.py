"""The papers' simulated f-waves, and the way into the product's stages for them."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from dsp import Array, Settings
from dsp.breathing.estimate import Breathing, BreathingWave
from dsp.core.filters import HighPass
from dsp.core.signals import ECG_FS, FWAVE_FS, SLOW_FS, Leads
from dsp.core.withheld import Values
from dsp.ecg.condition import HIGH_PASS_HZ
from dsp.fwaves import analytic, harmonic
from dsp.fwaves.tracker import AtrialActivity, FwaveTracker
from dsp.modulation.measures import ModulationMeasures

# The papers take the spectral peak from the whole signal, so ours gets a start as well.
_LEAD_IN_S = 5
_UPSAMPLING = ECG_FS // FWAVE_FS
_DELAY = analytic.DELAY + _UPSAMPLING * harmonic.DELAY


@dataclass(frozen=True)
class Sawtooth:
    """Equations 1 to 3 of 2021. The breathing rate runs evenly from its first value to its last."""

    seed: tuple[int, int]
    duration_s: int
    afr_hz: float
    rates_hz: tuple[float, float]
    modulation_hz: float
    phase_noise_rad: float
    noise_share: float

    def breathing_rad(self, times_s: Array) -> Array:
        """The phase of breathing."""
        first_hz, last_hz = self.rates_hz
        return (
            2 * np.pi * times_s * (first_hz + (last_hz - first_hz) * times_s / self.duration_s / 2)
        )

    def samples(self, times_s: Array) -> Array:
        """The f-waves at these 50 Hz times, with a standard deviation of 50 µV."""
        rng, count = np.random.default_rng(self.seed), len(times_s)
        frequency_hz = self.afr_hz + self.modulation_hz * np.cos(self.breathing_rad(times_s))
        turn_rad = 2 * np.pi * frequency_hz.cumsum() / FWAVE_FS
        jitter_rad, size = rng.normal(0, self.phase_noise_rad, count), rng.normal(1, 0.2, count)
        waves = rng.normal(0, self.noise_share, count)
        for k in (1, 2):
            waves += 2 / (k * np.pi) * size * np.sin(k * turn_rad + jitter_rad)
        return 50 * waves / float(waves.std())


def track(fwaves: Sawtooth, settings: Settings) -> tuple[list[AtrialActivity], float]:
    """Each second's atrial activity, entering where the canceller ends, and S over them all."""
    first = -_LEAD_IN_S * ECG_FS + _DELAY
    rows = first // _UPSAMPLING + np.arange((fwaves.duration_s + _LEAD_IN_S) * FWAVE_FS)
    dense = signal.resample(fwaves.samples(rows / FWAVE_FS), _UPSAMPLING * len(rows))
    tracker, high_pass = FwaveTracker(["V1"], None, settings), HighPass(HIGH_PASS_HZ, ECG_FS, 1)
    usable = np.ones((ECG_FS, 1), bool)
    seconds = [
        tracker.push(Leads(first + n * ECG_FS, high_pass.push(hop), usable), [None], in_af=True)
        for n, hop in enumerate(dense.reshape(-1, ECG_FS, 1))
    ][_LEAD_IN_S:]
    error, energy = np.sum([(each.error_energy, each.signal_energy) for each in seconds], axis=0)
    return seconds, harmonic.quality(error, energy)


def known_breathing(fwaves: Sawtooth, noise: float = 0.0) -> Breathing:
    """The true respiration signal and its mean rate, as the papers give them to each method."""
    times_s = (np.arange(fwaves.duration_s * SLOW_FS, dtype=np.float64) + 0.5) / SLOW_FS
    values = np.cos(fwaves.breathing_rad(times_s))
    values += np.random.default_rng((*fwaves.seed, 1)).normal(0, noise, len(values))
    return Breathing("sensor", sum(fwaves.rates_hz) / 2, None, BreathingWave(times_s, values))


def measure(seconds: list[AtrialActivity], breathing: Breathing, settings: Settings) -> Values:
    """Every measure of modulation over the whole signal."""
    measures = ModulationMeasures(1, settings)
    for count, atrial in enumerate(seconds, 1):
        measures.push(atrial, None if count % settings.resp_update_s else breathing)
    measures.finish(breathing)
    return measures.measures(breathing.rate_hz, whole=True)
