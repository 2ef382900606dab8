"""A sender that starts again while a protocol is under way."""

from dataclasses import replace

import numpy as np
import pytest

from dsp import Cue, Event, Settings, Step
from dsp.protocol import Phase, Protocol
from replay_tools.simulator import Patient, Simulator
from streamer.bed.bed import Bed
from streamer.contracts import Block, Origin, RunStarted, StreamInfo
from streamer.timing.timekeeper import Timekeeper

FS = 125
INFO = StreamInfo(FS, ("V1",), origin=Origin("amp", "a"))
ECG = Simulator(Patient(fs=FS, leads=("V1",))).read(30 * FS)
PROTOCOL = Protocol(name="one", phases=(Phase(name="rest", duration_s=300),))


def sent(start_s, seconds, clock_s=None, skip_s=0):
    """Counted from 0, by a sender that starts at `start_s` and stamps from `clock_s`."""
    return [
        Block(n * FS, ECG[(skip_s + n) * FS :][:FS], clock_s and clock_s + n, start_s + n + 1)
        for n in range(seconds)
    ]


BEFORE = [INFO, *sent(0, 12, 1000)]


def feed(*items, start_s=0):
    bed = Bed("bed", Settings(), protocol=PROTOCOL, start_s=start_s)
    return bed, [result for item in items for result in bed.take(item)]


def of(kind, results):
    return [each for each in results if isinstance(each, kind)]


def metrics(results):
    return [step.metrics for step in of(Step, results) if step.metrics]


@pytest.mark.parametrize(
    "after",
    [
        pytest.param(sent(20, 3, skip_s=12), id="a counter from 0"),
        pytest.param([INFO, *sent(20.7, 3, 1020, skip_s=12)], id="the same clock, a late arrival"),
        pytest.param([INFO, *sent(20, 3, 1015, skip_s=12)], id="another clock"),
    ],
)
def test_the_phase_goes_on_after_a_gap_as_long_as_the_absence(after):
    bed, results = feed(*BEFORE, *after)
    assert bed.losses == {"samples lost": 8 * FS}
    assert [(each.t, each.phase) for each in metrics(results)] == [
        (t, "rest") for t in range(1, 24)
    ]
    assert ["gap of 8.0 s" in event.text for event in of(Event, results)] == [True]


def test_the_blocks_and_cues_reproduce_a_run_that_went_on():
    _, live = feed(*BEFORE, replace(INFO, fs=126), *sent(20, 9, skip_s=12))
    _, again = feed(INFO, *of(Block | Cue, live), start_s=None)
    assert metrics(again) == metrics(live)


def test_a_rate_that_is_measured_a_little_differently_is_brought_to_the_run_s():
    bed, results = feed(*BEFORE, replace(INFO, fs=126), *sent(20, 18, skip_s=12))
    rows = sum(len(block.samples) for block in of(Block, results)) - 12 * FS
    assert rows == pytest.approx(18 * FS * FS / 126 - 8, abs=1)  # 8 are the resampler's delay
    assert set(bed.losses) == {"samples lost"}


def test_a_marker_lands_by_the_new_clock():
    bed, _ = feed(*BEFORE, INFO, *sent(20, 3, 50, skip_s=12))
    bed.marker("cough", 54.5)
    assert of(Cue, bed.finish()) == [Cue(24.5, "mark", "cough")]


@pytest.mark.parametrize(
    ("info", "back_s", "start_s", "why"),
    [
        (INFO, 133, 0, "away for 121 s"),
        (INFO, 20, None, "no protocol is under way"),
        (replace(INFO, fs=128), 20, 0, "from 125 to 128 Hz"),
        (replace(INFO, channels=("II",)), 20, 0, "channels have changed"),
        (replace(INFO, origin=Origin("amp", "b")), 20, 0, "another device"),
    ],
)
def test_any_other_return_is_a_new_run_and_the_log_says_why(info, back_s, start_s, why, caplog):
    _, results = feed(*BEFORE, info, *sent(back_s, 2), start_s=start_s)
    assert len(of(RunStarted, results)) == 2
    assert why in caplog.text


def test_timestamps_that_start_again_leave_a_true_gap_though_the_first_seconds_are_held():
    keeper = Timekeeper("it", lambda _: ("V1",), declared=None, given=None)
    jitter, items = np.random.default_rng(0), []
    for start_s, ecg in ((0, ECG[: 15 * FS]), (22, ECG[15 * FS :])):
        for rows in np.arange(len(ecg)).reshape(-1, 25):
            stamps = rows / FS + jitter.uniform(0, 0.002, 25)
            items += keeper.push(ecg[rows], stamps, start_s + (rows[-1] + 1) / FS)
    bed, results = feed(*(replace(i, clock_s=None) if isinstance(i, Block) else i for i in items))
    assert len(of(RunStarted, results)) == 1
    assert bed.losses["samples lost"] == pytest.approx(7 * FS, abs=3)
