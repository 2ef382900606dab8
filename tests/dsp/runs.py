"""Run the Analyzer over simulated patients and compare with their truth."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from dsp import Analyzer, Settings
from replay_tools.simulator import Patient, simulate


@dataclass
class Run:
    steps: list
    summary: object

    @property
    def metrics(self):
        return [step.metrics for step in self.steps[:-1]]

    @property
    def beats(self):
        return [beat for step in self.steps for beat in step.beats]

    @property
    def events(self):
        return [event for step in self.steps for event in step.events]

    def trace(self, name):
        return np.concatenate([getattr(step, name).values for step in self.steps])


def patient(duration_s, leads=("II", "V1"), fs=250, **traits):
    return simulate(Patient(leads=leads, fs=fs, **traits), duration_s)


def analyse(simulation, **settings):
    analyzer = Analyzer(simulation.fs, simulation.channels, settings=Settings(**settings))
    steps = [*analyzer.advance(simulation.samples), analyzer.finish()]
    return Run(steps, analyzer.summary()[0])


def rows(simulation, start_s, stop_s):
    return slice(round(start_s * simulation.fs), round(stop_s * simulation.fs))


def beat_errors(simulation, run, start_s=3.0):
    """The numbers of missed and of false beats."""
    stop_s = simulation.time_s[-1] - 0.5
    true = np.array([beat.time_s for beat in simulation.beats])
    found = np.array([beat.time_s for beat in run.beats])

    def unmatched(these, others):
        these = these[(these > start_s) & (these < stop_s)]
        return int((np.abs(these[:, None] - others).min(axis=1, initial=9) > 0.1).sum())

    return unmatched(true, found), unmatched(found, true)


def fwave_error(simulation, run, start_s=20):
    """The error of the extracted f-waves from 3.5 to 20 Hz, as a share of the true ones."""
    found = np.nan_to_num(run.trace("fwave_uv"))
    lead = simulation.channels.index(run.summary.lead)
    smooth = signal.sosfiltfilt(
        signal.butter(8, 24, fs=simulation.fs, output="sos"), simulation.fwaves_uv[:, lead]
    )
    true = np.interp(np.arange(len(found)) / 50, simulation.time_s, smooth)
    band = signal.butter(4, [3.5, 20], "band", fs=50, output="sos")
    error, true = signal.sosfiltfilt(band, [found - true, true])[:, start_s * 50 : -100]
    return error.std() / true.std()
