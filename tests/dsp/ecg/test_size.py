"""A wrong unit is named as such, and nothing else is blamed on the unit."""

import numpy as np
import pytest

from dsp import Analyzer
from replay_tools.simulator import Patient, Simulator

FS = 200
ECG = Simulator(Patient(fs=FS, leads=("V1",))).read(20 * FS)
NOISE = np.random.default_rng(0).normal(size=ECG.shape)
HUM = np.sin(2 * np.pi * 60 * np.arange(len(ECG)) / FS)[:, None]


@pytest.mark.parametrize(("factor", "word"), [(1e-6, "small"), (1e-3, "small"), (1e3, "large")])
def test_a_wrong_unit_is_the_reason_given_however_the_stream_is_cut(factor, word):
    whole, cut = Analyzer(FS, ["V1"]), Analyzer(FS, ["V1"])
    steps, fault = whole.advance(ECG * factor), f"too {word} (check --unit)"
    pieces = np.array_split(ECG * factor, 57)
    assert [step.metrics for step in steps] == [each for rows in pieces for each in cut.push(rows)]
    assert steps[-1].lead_faults == {"V1": fault}
    for measures in (steps[-1].metrics, *whole.summary()):
        assert (measures.rhythm, measures.heart_rate_bpm) == ("unknown", None)
        assert fault in measures.withheld["afr_hz"]


@pytest.mark.parametrize(
    "samples",
    [ECG, NOISE, 1e5 * HUM + NOISE, 0 * ECG, np.vstack([ECG, ECG / 1000])],
    ids=["ECG", "faint noise", "strong hum", "flat", "faint after normal ECG"],
)
def test_other_faults_are_not_blamed_on_the_unit(samples):
    steps = Analyzer(FS, ["V1"]).advance(samples)
    assert not any("--unit" in str(step.lead_faults) for step in steps)
