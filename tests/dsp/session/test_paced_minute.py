import pytest

from dsp import Analyzer, Cue, Phase, Protocol
from replay_tools.simulator import Patient, Simulator

MINUTE = Protocol(name="m", phases=(Phase(name="deep", duration_s=60, inhale_s=5, exhale_s=5),))


def first_minute(breathing_hz, seed, **traits):
    """One lead, with the phase starting at the first sample."""
    simulator = Simulator(Patient(fs=250, leads=("V1",), modulation_hz=0.3, seed=seed, **traits))
    simulator.pace_breathing(breathing_hz, at_s=0)
    simulation = simulator.read_with_truth(250 * 64)
    analyzer = Analyzer(simulation.fs, simulation.channels, protocol=MINUTE)
    analyzer.cue(Cue(0, "next"))
    metrics = analyzer.push(simulation.samples)
    analyzer.finish()
    return metrics, analyzer.summary()[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_minute_of_deep_breathing_gives_its_results_from_one_lead(seed):
    metrics, phase = first_minute(0.1, seed)
    assert (phase.follows_pacer, phase.modulation_reference) == (True, "pacer")
    assert phase.resp_rate_hz == pytest.approx(0.1, abs=0.01)
    assert phase.modulation_low_hz < 0.3 < phase.modulation_high_hz
    assert next(each.t for each in metrics if each.follows_pacer) < 35  # three breaths


@pytest.mark.parametrize("breathing_hz", [0.125, 0.2, 0.3])
def test_another_rate_is_not_taken_for_the_pacers_even_if_it_is_a_multiple(breathing_hz):
    metrics, phase = first_minute(breathing_hz, 0)
    assert phase.follows_pacer is False
    assert phase.resp_rate_hz == pytest.approx(breathing_hz, abs=0.015)
    assert not any(each.follows_pacer for each in metrics)
