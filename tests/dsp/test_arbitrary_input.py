"""Whatever the samples are, the Analyzer gives valid messages and later recovers."""

import json
import math
from functools import cache

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp import Analyzer, Cue, Phase, Protocol, Settings
from tests.dsp.runs import patient, rows

ODD_VALUES = [np.nan, np.inf, -np.inf, 0.0, 1e-310, 32767.0, 9e8, -1e300]
PACED = Protocol(name="paced", phases=(Phase(name="paced", inhale_s=2.5, exhale_s=2.5),))


def spoil(samples, kind, value, rng):
    count = len(samples)
    with np.errstate(all="ignore"):
        match kind:
            case "constant":
                samples[:] = value
            case "scattered":
                samples[rng.random(samples.shape) < rng.random()] = value
            case "scaled":
                samples *= 10 ** rng.uniform(-8, 8)
            case "noise":
                samples[:] = rng.standard_cauchy(samples.shape) * 10 ** rng.uniform(-3, 7)
            case "pulses":
                samples[:] = 0
                samples[:: rng.integers(2, 400)] = value
            case "tone":
                samples[:] = (
                    10 ** rng.uniform(0, 6) * np.sin(rng.uniform(0, 1) * np.arange(count))[:, None]
                )
            case "copied":
                samples[:] = samples[:, :1]
            case "bits":
                samples[:] = rng.integers(0, 2**64, samples.shape, np.uint64).view(float)


@cache
def clean(fs, leads):
    return patient(75, leads, fs, resp_channel=True)


def assert_valid(message):
    fields = json.loads(msgspec.json.encode(message))
    for name, value in msgspec.structs.asdict(message).items():
        assert not isinstance(value, float) or math.isfinite(value), name
        if name not in (
            "time",
            "pacer_hz",
            "until_floor_hz",
            "floor_reached",
            "modulation_caution",
        ):
            assert (fields[name] is None) == (name in message.withheld), name


FAULTS = st.tuples(
    st.sampled_from(
        ["constant", "scattered", "scaled", "noise", "pulses", "tone", "copied", "bits"]
    ),
    st.sampled_from(ODD_VALUES),
    st.sampled_from([0, 0.5, 20, 42.3, 60]),
    st.sampled_from([0.01, 0.7, 6, 75]),
    st.sampled_from([slice(None), slice(0, 1), slice(0, -1), slice(-1, None)]),
)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    source=st.sampled_from(
        [(125, ("V1",)), (257.3, ("II", "V1")), (250, ("I", "II", "III", "V1"))]
    ),
    faults=st.lists(FAULTS, min_size=1, max_size=4),
    chosen=st.builds(
        Settings,
        cancellation=st.sampled_from(["adaptive", "spatiotemporal"]),
        respiration=st.sampled_from(["shape", "slope_range", "envelope"]),
        use_resp_sensor=st.booleans(),
    ),
    seed=st.integers(0, 99),
)
def test_any_samples_give_valid_messages(source, faults, chosen, seed):
    simulation, rng = clean(*source), np.random.default_rng(seed)
    samples = simulation.samples.copy()
    for kind, value, start_s, length_s, columns in faults:
        spoil(samples[rows(simulation, start_s, start_s + length_s), columns], kind, value, rng)
    analyzer = Analyzer(simulation.fs, simulation.channels, settings=chosen, protocol=PACED)
    analyzer.cue(Cue(0, "next"))
    steps = [*analyzer.advance(samples), analyzer.finish()]
    assert [step.metrics.t for step in steps[:-1]] == list(range(1, len(steps)))
    for message in [*(step.metrics for step in steps[:-1]), *analyzer.summary()]:
        assert_valid(message)
    assert not any(np.isinf(step.fwave_uv.values).any() for step in steps)


@pytest.mark.parametrize("kind", ["scaled", "noise", "pulses", "bits"])
def test_the_estimates_come_back_after_absurd_samples(kind):
    simulation = patient(170, ("II", "V1"), 125)
    spoil(simulation.samples[rows(simulation, 30, 50)], kind, 9e8, np.random.default_rng(4))
    last = Analyzer(125, simulation.channels).push(simulation.samples)[-1]
    assert last.afr_hz == pytest.approx(6.5, abs=0.15)
    assert last.resp_rate_hz == pytest.approx(0.2, abs=0.03)
    assert last.modulation_low_hz < 0.25 < last.modulation_high_hz
