import numpy as np
import pytest

from dsp import Cue, Phase, Protocol, Settings
from streamer.bed.bed import Bed
from streamer.contracts import Block, StreamInfo
from streamer.markers import marker_cue

STUDY = Protocol(name="study", phases=(Phase(name="rest"),))


@pytest.mark.parametrize(
    ("text", "protocol", "meaning"),
    [
        (" REST\n", STUDY, ("phase", "rest")),
        ("Next", STUDY, ("next", "")),
        ("next", None, ("mark", "next")),
        ("Phase: head up", None, ("phase", "head up")),
        ("phase:", None, ("phase", "")),
        ("rest of the dose", STUDY, ("mark", "rest of the dose")),
    ],
)
def test_only_a_whole_text_steers(text, protocol, meaning):
    assert marker_cue(2, text, protocol) == Cue(2, *meaning)


def running(clock_s):
    bed = Bed("bed", Settings())
    for item in (StreamInfo(125, ("V1",)), Block(0, np.zeros((300, 1)), clock_s)):
        list(bed.take(item))
    return bed


def cues_of(bed):
    return [item for item in bed.finish() if isinstance(item, Cue)]


@pytest.mark.parametrize(
    ("samples_s", "marker_s", "t"),
    [(500.0, 502.25, 2.25), (500.0, 504, 4), (500.0, 501, 2), (500.0, 2e9, 2.4), (None, 504, 2.4)],
    ids=["on time", "ahead of the samples", "late", "on another clock", "beside MQTT"],
)
def test_a_live_marker_is_placed_on_signal_time(samples_s, marker_s, t):
    bed = running(samples_s)
    bed.marker("cough", marker_s)
    assert cues_of(bed) == [Cue(t, "mark", "cough")]


def test_a_bad_cue_is_counted_and_ends_nothing():
    bed = running(None)
    bed.cue("lead", "V9")
    bed.cue("mark", "still here")
    assert cues_of(bed) == [Cue(2.4, "mark", "still here")]
    assert bed.losses == {"cues refused": 1}
