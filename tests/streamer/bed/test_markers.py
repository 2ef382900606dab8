import numpy as np
import pytest

from dsp import Cue, Phase, Protocol, Settings
from streamer.bed.bed import Bed
from streamer.contracts import Block, StreamInfo
from streamer.markers import Marker, marker_cue

STUDY = Protocol(name="study", phases=(Phase(name="rest"), Phase(name="head up")))


@pytest.mark.parametrize(
    ("text", "protocol", "meaning"),
    [
        (" REST\n", STUDY, ("phase", "rest")),
        ("Next", STUDY, ("next", "")),
        ("next", None, ("mark", "next")),
        ("Phase: head up", None, ("phase", "head up")),
        ("phase:", None, ("phase", "")),
        *((text, STUDY, ("phase", "rest")) for text in ("rest_start", "RestOnset", "begin rest")),
        *((text, STUDY, ("end", "rest")) for text in ("REST-END", "rest/stop", "End of rest")),
        ("head_up_end", STUDY, ("end", "head up")),
        ("end of cough", STUDY, ("mark", "end of cough")),
        ("rest of the dose", STUDY, ("mark", "rest of the dose")),
    ],
)
def test_only_a_whole_text_steers(text, protocol, meaning):
    assert marker_cue(Marker(2, text), protocol) == Cue(2, *meaning)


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


@pytest.mark.parametrize(
    ("markers", "end_s"),
    [
        ([("a", 500, 7)], 7),
        ([("a_start", 500), ("a_end", 503)], 3),
        ([("a", 500), ("a_end", 507)], 5),
    ],
    ids=["a duration", "an early end", "an end after the timer's"],
)
def test_a_live_marker_ends_its_phase_and_no_other_counts(markers, end_s):
    protocol = Protocol(name="p", phases=(Phase(name="a", duration_s=5), Phase(name="b")))
    bed = Bed("bed", Settings(), protocol=protocol)
    for item in (StreamInfo(125, ("V1",)), Block(0, np.zeros((50, 1)), 500.0)):
        list(bed.take(item))
    for marker in markers:
        bed.marker(*marker)
    *_, ended = *bed.take(Block(50, np.zeros((1500, 1)), 500.4)), *bed.finish()
    assert [(each.name, each.end_s) for each in ended.phases if each.compared] == [("a", end_s)]


def test_a_bad_cue_is_counted_and_ends_nothing():
    bed = running(None)
    bed.cue("lead", "V9")
    bed.cue("mark", "still here")
    assert cues_of(bed) == [Cue(2.4, "mark", "still here")]
    assert bed.losses == {"cues refused": 1}
