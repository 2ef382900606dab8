import numpy as np
import pytest

from dsp import Settings
from dsp.breathing.cycle import breaths
from dsp.breathing.estimate import Breathing, BreathingWave
from dsp.breathing.features import chance_of_no_rhythm
from dsp.breathing.pacer import Pacer, PacerCheck
from dsp.breathing.sensor import RespirationSensor
from dsp.frame import Frame


def varied_phase(rng, times_s):
    """Breaths of 4.5 s, each about a fifth longer or shorter. 0 is the end of breathing in."""
    ends_s = np.cumsum(4.5 * np.exp(rng.normal(0, 0.2, 400))) - 10
    return np.interp(times_s, ends_s, 2 * np.pi * np.arange(len(ends_s)))


def errors(breathing, true_rad, first_s, count):
    """The cosine of each known second's error, and its coherence. `true_rad` is at 5 Hz."""
    known = [
        (np.cos(found.phase_rad[n, 2] - true_rad[5 * (s + n) + 2]), found.coherence[n])
        for s in range(first_s, first_s + count, 5)
        if (found := breaths(breathing, s, 5))
        for n in np.flatnonzero(found.known)
    ]
    assert len(known) > 0.8 * count
    return np.transpose(known)


def test_a_sensor_gives_the_phase_of_each_breath_with_0_at_its_peak():
    times_s = (np.arange(1500) + 0.5) / 5
    true_rad = varied_phase(np.random.default_rng(0), times_s)
    breathing = Breathing("sensor", 0.22, None, BreathingWave(times_s, np.cos(true_rad)))
    assert errors(breathing, true_rad, 10, 280)[0].mean() > 0.97


@pytest.mark.parametrize(("noise", "harmonic"), [(0.3, 0), (0.7, 0), (0.3, 1)])
def test_coherence_undoes_what_the_errors_of_phase_take_from_a_swing(noise, harmonic):
    """Beats whose shape does not follow the chest in a straight line give a strong harmonic."""
    rng = np.random.default_rng(1)
    grid_s, beats_s = (np.arange(6000) + 0.5) / 5, np.cumsum(rng.uniform(0.4, 1.2, 1500))
    true_rad = varied_phase(rng, grid_s)
    beats_rad = np.interp(beats_s, grid_s, true_rad)
    values = np.cos(beats_rad) + harmonic * np.cos(2 * beats_rad)
    values += rng.normal(0, noise, len(beats_s))
    breathing = Breathing("ecg", 0.22, None, BreathingWave(beats_s, values, noise**2))
    cosines, coherence = errors(breathing, true_rad, 10, 1100)
    assert cosines @ coherence / (coherence @ coherence) == pytest.approx(1, abs=0.1)


def slipping_belt(depths, over_s):
    """The cosine of the phase's error in each second, from 10 s before the slip to 10 s after."""
    times_s = (np.arange(400) + 0.5) / 5
    true_rad = 2 * np.pi * 0.2 * times_s
    belt = np.cos(true_rad) + depths * np.clip((times_s - 55) / over_s, 0, 1)
    sensor = RespirationSensor(Settings())
    for second, values in enumerate(belt.reshape(-1, 5)):
        sensor.push(Frame(second, (), None, None, None, values))
        if second in (49, 79):
            breathing = sensor.update()
    return errors(breathing, true_rad, 45, 20)[0]


@pytest.mark.parametrize(("depths", "over_s"), [(2, 0.2), (30, 0.2), (-10, 1)])
def test_a_belt_that_steps_keeps_its_phase(depths, over_s):
    assert slipping_belt(depths, over_s).mean() > 0.9


def test_a_slip_as_slow_as_breathing_costs_no_more_than_the_breath_that_it_hides():
    assert np.sum(slipping_belt(3, 3) < 0.5) <= 5


def test_the_pacers_phase_is_0_at_the_end_of_breathing_in():
    times_s = 100 + (np.arange(150) + 0.5) / 5
    wave = BreathingWave(times_s, np.cos(2 * np.pi * 0.1 * times_s))
    pacer = PacerCheck(Pacer(inhale_s=3.5, rate_hz=0.1, origin_s=100), start_s=100)
    pacer.push(Breathing("sensor", 0.1, None, wave))
    assert np.cos(pacer.settle(113, 1, None).phase_rad[0, 2]) == pytest.approx(1)


def test_noise_keeps_a_given_rhythm_as_seldom_as_its_chance_says():
    rng = np.random.default_rng(2)
    phase_rad = 2 * np.pi * 0.1 * np.cumsum(rng.uniform(0.4, 1.2, 25))
    chances = [chance_of_no_rhythm(rng.normal(size=(25, 7)), phase_rad) for _ in range(1000)]
    assert np.mean(np.less(chances, 0.1)) == pytest.approx(0.1, abs=0.03)
