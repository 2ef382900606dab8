from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
import pytest

from dsp import Analyzer, Cue, InputError, Phase, Protocol
from replay_tools.simulator import Patient, Simulator
from tests.dsp.runs import patient, rows

PACED = Phase(name="paced", duration_s=150, inhale_s=4, exhale_s=4)
STUDY = Protocol(name="study", phases=(Phase(name="rest", duration_s=150), PACED))
SHORT = Protocol(
    name="short",
    phases=(
        Phase(name="a", duration_s=5),
        Phase(name="wait", compared=False),
        Phase(name="b", duration_s=4),
    ),
)


@cache
def half_a_minute():
    return patient(30)


def run(simulation, protocol, cues):
    analyzer = Analyzer(simulation.fs, simulation.channels, protocol=protocol)
    for cue in cues:
        analyzer.cue(cue)
    steps = [*analyzer.advance(simulation.samples), analyzer.finish()]
    return steps, analyzer.summary()


def spans(phases):
    return [(phase.name, phase.start_s, phase.end_s) for phase in phases]


def study(breathing_hz, *, sensor):
    simulator = Simulator(Patient(fs=250, leads=("II", "V1"), modulation_hz=0, resp_channel=sensor))
    simulator.pace_breathing(breathing_hz, at_s=150)
    simulator.set_modulation(0.3, at_s=150)
    return run(simulator.read_with_truth(250 * 300), STUDY, [Cue(0, "next")])


@pytest.mark.parametrize("sensor", [True, False])
def test_the_pacer_is_the_reference_while_it_is_followed(sensor):
    steps, (rest, paced) = study(0.125, sensor=sensor)
    assert (rest.follows_pacer, rest.modulation_low_hz) == (None, 0)
    assert (paced.follows_pacer, paced.modulation_reference) == (True, "pacer")
    assert paced.modulation_low_hz < 0.3 < paced.modulation_high_hz < 0.42
    assert steps[-2].metrics.modulation_reference == "pacer"
    assert paced.seconds["usable"] > 130
    assert sum(paced.seconds.values()) == 150


@pytest.mark.parametrize("breathing_hz", [0.131, 0.25], ids=["drifting", "at another rate"])
def test_measured_breathing_is_the_reference_when_it_is_not(breathing_hz):
    _, (_, paced) = study(breathing_hz, sensor=True)
    assert (paced.follows_pacer, paced.modulation_reference) == (False, "sensor")
    assert paced.modulation_low_hz < 0.3 < paced.modulation_high_hz


def test_a_phase_starts_with_empty_windows():
    steps, _ = study(0.125, sensor=True)
    last, first = steps[149].metrics, steps[150].metrics
    assert (last.phase, first.phase) == ("rest", "paced")
    assert None not in (last.afr_hz, last.resp_rate_hz, last.osp_hz, last.modulation_hz)
    assert (first.afr_hz, first.resp_rate_hz, first.osp_hz, first.modulation_hz) == (None,) * 4


def test_phases_end_by_time_or_by_cue_on_whole_seconds():
    steps, phases = run(half_a_minute(), SHORT, [Cue(2.2, "next"), Cue(14.5, "next")])
    assert spans(phases) == [("a", 3, 8), ("wait", 8, 15), ("b", 15, 19)]
    assert [steps[t].metrics.phase for t in (2, 3, 18, 19)] == ["not started", "a", "b", "no phase"]
    assert (steps[2].position.phase.name, steps[2].position.end_s) == ("a", 8)
    assert steps[-1].finished_phases == phases


def test_a_key_pressed_as_the_time_runs_out_skips_nothing():
    _, phases = run(half_a_minute(), SHORT, [Cue(0, "next"), Cue(4.6, "next")])
    assert spans(phases) == [("a", 0, 5), ("wait", 5, 30)]


def test_a_protocol_that_never_starts_leaves_one_phase():
    assert spans(run(half_a_minute(), SHORT, [])[1]) == [("recording", 0, 30)]


def test_markers_make_phases_without_a_protocol():
    cues = [Cue(1, "phase", "supine"), Cue(10, "phase", "tilt"), Cue(20, "phase")]
    assert spans(run(half_a_minute(), None, cues)[1]) == [("supine", 1, 10), ("tilt", 10, 20)]


def test_cues_given_live_give_the_same_results_when_given_beforehand():
    simulation = half_a_minute()
    live, counted, metrics = Analyzer(250, simulation.channels, protocol=SHORT), [], []
    at_s = 0
    for until_s, cue in [(3, Cue(3, "next")), (12.4, Cue(1, "next")), (20, Cue(20, "lead", "ii"))]:
        metrics += live.push(simulation.samples[rows(simulation, at_s, until_s)])
        counted.append(live.cue(cue))
        at_s = until_s
    metrics += live.push(simulation.samples[rows(simulation, at_s, 30)])
    live.finish()
    steps, phases = run(simulation, SHORT, counted)
    assert [cue.t for cue in counted] == [3, 12, 20]
    assert metrics == [step.metrics for step in steps[:-1]]
    assert live.summary() == phases
    assert (metrics[19].lead, metrics[20].lead) == ("V1", "II")


def test_a_mark_is_an_event_at_its_own_time_even_at_the_very_end():
    steps, _ = run(patient(5.5), None, [Cue(1.25, "mark", "cough"), Cue(5.4, "mark", "done")])
    marks = [(e.t, e.text) for step in steps for e in step.events if e.kind == "mark"]
    assert marks == [(1.25, "cough"), (5.4, "done")]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Phase(name="x", inhale_s=4), "both inhale_s and exhale_s"),
        (lambda: Phase(name="x", inhale_s=40, exhale_s=4), "add up to"),
        (lambda: Phase(name="x", duration_s=0), "duration_s"),
        (lambda: Protocol(name="p", phases=(PACED, PACED)), "same name"),
        (lambda: Cue(np.nan, "next"), "0 s or later"),
        (lambda: Analyzer(250, ["II"]).cue(Cue(0, "lead", "V9")), "no lead V9"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


@pytest.mark.parametrize("at_s", [3, 5], ids=["halfway", "just as its time runs out"])
def test_a_phase_that_is_started_again_gets_its_whole_time_and_only_that_try_counts(at_s):
    steps, phases = run(half_a_minute(), SHORT, [Cue(0, "next"), Cue(at_s, "repeat")])
    assert spans(phases) == [("a", 0, at_s), ("a", at_s, at_s + 5), ("wait", at_s + 5, 30)]
    flags = [(each.abandoned, each.compared, each.cut_short) for each in phases[:2]]
    assert flags == [(True, False, at_s < 5), (False, True, False)]
    assert "a started again" in [event.text for step in steps for event in step.events]


def test_a_phase_is_cut_short_by_a_key_or_by_the_end_of_the_stream():
    _, phases = run(half_a_minute(), SHORT, [Cue(0, "next"), Cue(2, "next"), Cue(28, "next")])
    assert [each.cut_short for each in phases] == [True, False, True]


def test_there_is_nothing_to_repeat_outside_a_phase():
    _, phases = run(half_a_minute(), SHORT, [Cue(3, "repeat")])
    assert [(each.name, each.abandoned) for each in phases] == [("recording", False)]


def test_the_heart_rate_runs_on_across_a_change_of_phase():
    steps, _ = run(half_a_minute(), SHORT, [Cue(15, "next")])
    assert all(step.metrics.heart_rate_bpm for step in steps[10:-1])


def test_an_event_has_its_clock_time():
    start = datetime(2026, 1, 1, tzinfo=UTC)
    analyzer = Analyzer(250, ["V1"], start_time=start)
    analyzer.cue(Cue(0.5, "mark", "cough"))
    marks = [e for e in analyzer.advance(np.zeros(250))[0].events if e.kind == "mark"]
    assert [mark.time for mark in marks] == [start + timedelta(seconds=0.5)]
