"""No measure of f-waves without evidence of them, even when the operator vouches for AF."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal

from dsp.core.withheld import Cause
from dsp.fwaves.evidence import RunningEvidence
from dsp.session.withholding import OF_FWAVES
from tests.dsp.runs import analyse, patient

SECONDS = 150


def without_fwaves(leads=("II",), **traits):
    return patient(SECONDS, leads, fwave_uv=0, resp_channel=True, **traits)


def drift(size_uv, seed=0):
    """Noise whose spectrum only falls, as that of motion and T waves does."""
    noise = signal.lfilter([1], [1, -0.98], np.random.default_rng(seed).normal(size=250 * SECONDS))
    return size_uv * noise / noise.std()


def waves(rate_hz, size_uv, seed=0):
    kicks = np.random.default_rng(seed).normal(size=250 * SECONDS)
    wander_hz = 0.07 * signal.lfilter([1], [1, -0.987], kicks)
    return size_uv * np.sqrt(2) * np.sin(2 * np.pi * np.cumsum(rate_hz + wander_hz) / 250)


def assert_nothing_is_measured(run):
    phase = run.summary
    given = [name for name in OF_FWAVES if getattr(phase, name) is not None]
    assert (given, phase.withheld_cause["modulation_hz"]) == ([], Cause.NO_FWAVES)
    assert (phase.seconds["usable"], phase.spectrum_hz, phase.breath_cycle_hz) == (0, [], [])
    assert phase.heart_rate_bpm
    assert phase.resp_rate_hz


@pytest.mark.parametrize("seed", range(3))
def test_a_falling_spectrum_is_no_peak_at_4_hz(seed):
    simulation = without_fwaves(seed=seed)
    simulation.samples[:, 0] += drift(40, seed)
    run = analyse(simulation, known_af=True)
    assert_nothing_is_measured(run)
    assert np.mean([each.afr_hz is not None for each in run.metrics]) < 0.1
    assert run.summary.withheld["afr_hz"].endswith("in II; try V1 or another electrode position")


@pytest.mark.parametrize("knows_the_beats", [True, False])
def test_what_repeats_with_the_beats_is_no_evidence(knows_the_beats):
    """A ripple before each beat peaks at the harmonics of a regular heart rate."""
    beats_s, time_s = np.arange(0.5, SECONDS, 0.713), np.arange(50 * SECONDS) / 50
    before_s = time_s[:, None] - beats_s + 0.15
    slope = (12 * np.exp(-((before_s / 0.2) ** 2)) * np.sin(44 * before_s)).sum(axis=1)
    slope += np.random.default_rng(0).normal(0, 3, len(slope))
    evidence = RunningEvidence(1, (4, 12))
    for second, values in enumerate(slope.reshape(SECONDS, 50, 1)):
        found_s = beats_s[(np.floor(beats_s) == second + 1) & knows_the_beats]
        evidence.push(50 * second, values, np.ones((50, 1), bool), found_s)
    assert evidence.has_fwaves[0] != knows_the_beats


def test_a_short_spell_of_waves_does_not_give_the_phase_a_rate():
    simulation = without_fwaves()
    simulation.samples[:, 0] += drift(40) + waves(6, 9) * (simulation.time_s < 25)
    run = analyse(simulation, known_af=True)
    assert any(each.afr_hz for each in run.metrics)
    assert run.metrics[-1].withheld_cause["osp_hz"] is Cause.NO_FWAVES
    assert_nothing_is_measured(run)


@pytest.mark.parametrize("rate_hz", [4.5, 6, 9])
def test_faint_fwaves_on_a_falling_spectrum_keep_their_rate(rate_hz):
    simulation = without_fwaves()
    simulation.samples[:, 0] += drift(15) + waves(rate_hz, 10)
    assert analyse(simulation, known_af=True).summary.afr_hz == approx(rate_hz, abs=0.2)


def test_a_patient_in_sinus_rhythm_is_not_sent_to_move_the_electrodes():
    phase = analyse(without_fwaves(rhythm="sinus"), known_af=True).summary
    assert phase.withheld["afr_hz"].endswith("the rhythm does not look like AF")


def test_the_reason_names_a_lead_that_has_fwaves():
    simulation = without_fwaves(("II", "V2"))
    simulation.samples[:, 1] += waves(6, 30)
    last = analyse(simulation, known_af=True, lead="II").metrics[-1]
    assert last.withheld["afr_hz"] == "no f-waves stand out in II; try lead V2"


def test_the_interval_reaches_a_peak_that_competes_but_not_a_harmonic():
    rivals, harmonics = without_fwaves(), without_fwaves()
    rivals.samples[:, 0] += waves(5.5, 30) + waves(8.3, 27, seed=1)
    found = analyse(rivals, known_af=True).summary
    assert found.afr_low_hz < 5.6 < 8.2 < found.afr_high_hz
    fundamental = waves(5, 30)
    harmonics.samples[:, 0] += fundamental + (fundamental**2 - 30**2) / 22
    found = analyse(harmonics, known_af=True).summary
    assert 4.8 < found.afr_low_hz < found.afr_high_hz < 5.2
