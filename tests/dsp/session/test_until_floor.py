"""A phase that ends once its floor is low enough."""

from functools import cache

import numpy as np
import pytest

from dsp import Analyzer, Cue, InputError, Phase, Position, Protocol
from tests.dsp.runs import patient

AFTER = Phase(name="after", duration_s=5)


@cache
def signal():
    return patient(330, leads=("V1",), fs=125, resp_channel=True)


def run(phase, cues=(), *, blocks=1, seconds=330, **options):
    protocol = Protocol(name="p", phases=(phase, AFTER))
    analyzer = Analyzer(125, signal().channels, protocol=protocol, **options)
    for cue in (Cue(0, "next"), *cues):
        analyzer.cue(cue)
    pieces = np.array_split(signal().samples[: 125 * seconds], blocks)
    steps = [step for piece in pieces for step in analyzer.advance(piece)]
    analyzer.finish()
    return steps, analyzer.summary()


def test_it_ends_at_its_floor_at_the_time_foretold_however_the_stream_is_cut():
    phase = Phase(name="enough", duration_s=900, until_floor_hz=0.2)
    steps, (enough, after) = run(phase)
    assert (enough.floor_reached, enough.cut_short, enough.until_floor_hz) == (True, False, 0.2)
    assert enough.modulation_floor_hz <= 0.2
    [cue] = [cue for step in steps for cue in step.cues]
    assert (cue.kind, cue.t + 10) == ("floor", enough.end_s)
    assert (after.start_s, after.floor_reached) == (enough.end_s, None)
    assert steps[120].forecasts[0].needed_s == pytest.approx(enough.end_s, abs=30)
    assert run(phase, blocks=1001)[1] == (enough, after)


def test_its_duration_is_the_longest_that_it_lasts():
    steps, (short, _) = run(Phase(name="a", duration_s=100, until_floor_hz=0.01), seconds=105)
    assert (short.end_s, short.floor_reached, short.cut_short) == (100, False, False)
    assert steps[95].forecasts[0].runs_out


@pytest.mark.parametrize("duration_s", [None, 100])
def test_ending_it_before_its_floor_cuts_it_short(duration_s):
    phase = Phase(name="a", duration_s=duration_s, until_floor_hz=0.01)
    first = run(phase, [Cue(8, "next")], seconds=12)[1][0]
    assert (first.cut_short, first.floor_reached) == (True, False)


def test_with_cued_floors_only_a_cue_ends_it():
    phase = Phase(name="enough", until_floor_hz=0.2)
    assert run(phase, [Cue(300, "floor")], cued_floors=True)[1][0].end_s == 310


@pytest.mark.parametrize(
    ("reached_s", "exhale_s", "end_s"),
    [(208, 4, 221), (211, 4, 221), (212, 4, 229), (205, 3.5, 215)],
)
def test_a_paced_phase_ends_with_a_whole_breath(reached_s, exhale_s, end_s):
    phase = Phase(name="a", inhale_s=4, exhale_s=exhale_s, until_floor_hz=0.1)
    assert Position(phase, 5, None, reached_s).end_s == end_s


@pytest.mark.parametrize("floor_hz", [0, -0.1, 8, float("nan"), float("inf")])
def test_a_floor_that_makes_no_sense_is_refused(floor_hz):
    with pytest.raises(InputError, match="rest: until_floor_hz is"):
        Phase(name="rest", until_floor_hz=floor_hz)


def test_before_the_protocol_each_phase_has_a_forecast_and_the_leads_are_named():
    phases = (Phase(name="a", duration_s=100), Phase(name="wait"), Phase(name="b", duration_s=400))
    analyzer = Analyzer(125, signal().channels, protocol=Protocol(name="p", phases=phases))
    steps = analyzer.advance(signal().samples[: 125 * 120])
    assert (steps[0].leads_with_fwaves, steps[0].forecasts) == ((), ())
    short, long = steps[-1].forecasts
    assert long.floor_hz == pytest.approx(short.floor_hz / 2, rel=0.1)
    assert steps[-1].leads_with_fwaves == ("V1",)
