"""Run conditioning and beat detection alone, which is far quicker than the whole Analyzer."""

from dataclasses import dataclass, field

import numpy as np

from dsp.core.seconds import SecondSplitter
from dsp.core.signals import ECG_FS
from dsp.ecg.beat_detection import BeatDetector
from dsp.ecg.condition import DELAY, Conditioner
from dsp.qrst.canceller import DETECTION_DELAY


@dataclass
class EcgRun:
    seconds: list = field(default_factory=list)
    native: list = field(default_factory=list)
    faults: list = field(default_factory=list)
    mains_hz: list = field(default_factory=list)
    subtracted: list = field(default_factory=list)
    spikes_s: list = field(default_factory=list)
    beats_s: list = field(default_factory=list)

    @property
    def values(self):
        return np.concatenate([second.values for second in self.seconds])[DELAY:]

    @property
    def usable(self):
        return np.concatenate([second.usable for second in self.seconds])[DELAY:]

    def errors(self, true_s, start_s=3.0, stop_s=None):
        """The numbers of missed and of false beats."""
        true, found = np.array(true_s), np.array(self.beats_s)

        def unmatched(these, others):
            these = these[(these > start_s) & (these < (stop_s or len(self.seconds) - 1))]
            return int((np.abs(these[:, None] - others).min(axis=1, initial=9) > 0.1).sum())

        return unmatched(true, found), unmatched(found, true)


def run_ecg(samples, fs=250):
    leads = samples.shape[1]
    conditioner, detector, run = Conditioner(fs, leads), BeatDetector(leads), EcgRun()
    for hop in SecondSplitter(fs, leads).push(samples):
        second = conditioner.push(hop)
        ecg = second.ecg
        beats = detector.push(ecg, second.spikes)
        assert all(beat >= ecg.start - DETECTION_DELAY for beat in beats), "decided too late"
        run.seconds.append(ecg)
        run.native.append(second.native)
        run.faults.append(second.faults)
        run.mains_hz.append(second.hum.mains_hz)
        run.subtracted.append(second.hum.subtracted)
        run.spikes_s += [spike / ECG_FS for spike in second.spikes]
        run.beats_s += [beat / ECG_FS for beat in beats]
    return run


def beat_times(simulation):
    return np.array([beat.time_s for beat in simulation.beats])


def waves(times_s, width_s, height_uv, duration_s=30, fs=250):
    """One lead with a bell of this standard deviation at each time."""
    since = np.arange(round(duration_s * fs))[:, None] / fs - np.asarray(times_s)
    return (height_uv * np.exp(-0.5 * (since / width_s) ** 2)).sum(axis=1, keepdims=True)


def noise(rms_uv, duration_s=30, fs=250, leads=1):
    return np.random.default_rng(0).normal(0, rms_uv, (round(duration_s * fs), leads))
