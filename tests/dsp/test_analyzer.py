from datetime import UTC, datetime

import msgspec
import numpy as np
import pytest

from dsp import Analyzer, InputError, Settings
from replay_tools.simulator import LEADS
from tests.dsp.runs import analyse, beat_errors, fwave_error, patient, rows


@pytest.mark.parametrize(
    ("fs", "leads"), [(125, ("V1",)), (130.2, ("II", "V1")), (500, LEADS), (2000, ("I", "V1"))]
)
def test_it_finds_the_truth_at_any_rate_on_any_leads(fs, leads):
    simulation = patient(100, leads, fs, afr_hz=7, resp_rate_hz=0.25, resp_wander=0.01)
    run = analyse(simulation)
    last = run.metrics[-1]
    assert beat_errors(simulation, run) == (0, 0)
    assert fwave_error(simulation, run) < 0.5
    assert run.summary.afr_hz == pytest.approx(np.median(simulation.frequency_hz), abs=0.1)
    assert run.summary.heart_rate_bpm == pytest.approx(len(simulation.beats) * 0.6, abs=1.5)
    assert last.resp_rate_hz == pytest.approx(0.25, abs=0.02)
    assert last.osp_hz > 0.1
    assert last.lead == "V1"


def test_sixteen_leads_are_taken():
    samples = np.tile(patient(30).samples, 8)
    analyzer = Analyzer(250, [f"ECG{n}" for n in range(16)])
    assert analyzer.push(samples)[-1].heart_rate_bpm == pytest.approx(75, abs=20)


def test_a_message_comes_with_the_sample_that_ends_its_second():
    start = datetime(2025, 1, 1, tzinfo=UTC)
    analyzer = Analyzer(250, ["V1"], bed="north", start_time=start)
    assert analyzer.push(np.zeros(249)) == []
    (metrics,) = analyzer.push([0])
    assert (metrics.t, metrics.bed, metrics.time) == (1, "north", start.replace(second=1))


def test_every_null_has_a_reason_and_every_reason_a_null():
    for metrics in analyse(patient(70)).metrics:
        fields = msgspec.structs.asdict(metrics)
        nulls = {name for name, value in fields.items() if value is None}
        assert nulls - {"time", "modulation_caution"} == set(metrics.withheld)


def test_traces_cover_the_signal_once_and_within_three_seconds():
    run = analyse(patient(20.5))
    assert len(run.trace("fwave_uv")) == len(run.trace("frequency_hz")) == 20.5 * 50
    for step in run.steps[3:-1]:
        assert step.metrics.t - step.fwave_uv.times_s[0] <= 3
        assert all(step.metrics.t - beat.time_s <= 2 for beat in step.beats)


def test_a_gap_keeps_time_true_and_leaves_no_stale_number():
    simulation = patient(90)
    analyzer = Analyzer(simulation.fs, simulation.channels)
    before = analyzer.push(simulation.samples[rows(simulation, 0, 40)])
    during = [step.metrics for step in analyzer.skip(10 * 250)]
    after = analyzer.push(simulation.samples[rows(simulation, 50, 90)])
    assert [metrics.t for metrics in before + during + after] == list(range(1, 91))
    assert {(m.afr_hz, m.heart_rate_bpm, m.resp_rate_hz) for m in during} == {(None, None, None)}
    assert after[-1].afr_hz == pytest.approx(before[-1].afr_hz, abs=0.3)


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, 1e300])
def test_a_signal_without_a_heart_gives_no_numbers(value):
    last = Analyzer(250, ["V1"]).push(np.full(250 * 70, value))[-1]
    assert (last.heart_rate_bpm, last.afr_hz, last.resp_rate_hz, last.osp_hz) == (None,) * 4


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Analyzer(50, ["V1"]), "sampling rate is 50 Hz"),
        (lambda: Analyzer(250, ["I", "V1"]).push(np.zeros((2, 9))), r"not \(rows, 2\)"),
        (lambda: Analyzer(250, ["V1"]).push(["high"]), "not an array of numbers"),
        (lambda: Settings(min_quality=2), "min_quality is 2"),
        (lambda: Settings(afr_band_hz=(9, 5)), "upper edge"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_templates_are_learnt_when_every_beat_overlaps_the_last():
    simulation = patient(40, rhythm="paced", heart_rate_bpm=120, ventricular_ectopy=0)
    assert not np.isnan(analyse(simulation).trace("fwave_uv")[500:-50]).any()
