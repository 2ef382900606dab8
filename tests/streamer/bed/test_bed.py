import numpy as np
import pytest

from dsp import Event, InputError, Settings, Step
from replay_tools.simulator import Patient, Simulator
from streamer.bed.bed import MAX_GAP_S, Bed
from streamer.contracts import Block, Link, RunEnded, RunStarted, StreamInfo

FS = 125
INFO = StreamInfo(FS, ("V1",))
ECG = Simulator(Patient(fs=FS, leads=("V1",))).read(15 * FS)


def block(start_s, end_s, offset=0):
    return Block(offset + start_s * FS, ECG[start_s * FS : end_s * FS])


def feed(*items, **options):
    bed = Bed("bed", Settings(), **options)
    return bed, [result for item in items for result in bed.take(item)] + list(bed.finish())


def metrics(results):
    return [each.metrics for each in results if isinstance(each, Step) and each.metrics]


def seconds(results):
    return [each.t for each in metrics(results)]


def test_repeats_are_dropped_and_counted():
    bed, results = feed(INFO, block(0, 5), block(0, 5), block(3, 9), block(4, 5), block(9, 15))
    assert metrics(results) == metrics(feed(INFO, block(0, 15))[1])
    assert bed.losses == {"samples repeated": 8 * FS}


def test_a_gap_keeps_time_true_and_is_counted():
    bed, results = feed(INFO, block(0, 3, offset=999), block(7, 10, offset=999))
    assert seconds(results) == list(range(1, 11))
    assert [each.index // FS for each in results if isinstance(each, Block)] == [0, 1, 2, 7, 8, 9]
    assert bed.losses == {"samples lost": 4 * FS}


@pytest.mark.parametrize(
    "afresh",
    [
        [block(0, 2)],
        [block(0, 2, offset=2 * MAX_GAP_S * FS)],
        [StreamInfo(FS, ("II",)), block(0, 2, offset=15 * FS)],
    ],
)
def test_a_sender_that_starts_afresh_begins_a_new_run(afresh):
    _, results = feed(INFO, block(0, 15), *afresh)
    assert seconds(results) == [*range(1, 16), 1, 2]
    runs = [type(each) for each in results if isinstance(each, RunStarted | RunEnded)]
    assert runs == [RunStarted, RunEnded] * 2


def test_an_early_restart_is_told_from_a_repeat_by_its_samples():
    assert seconds(feed(INFO, block(0, 2), Block(0, np.flip(ECG[: 2 * FS])))[1]) == [1, 2, 1, 2]


@pytest.mark.parametrize("blocks", [[block(0, 15)], [block(0, 2), block(9, 15)]])
def test_the_duration_counts_signal_and_gaps(blocks):
    bed, results = feed(INFO, *blocks, duration_s=4)
    assert bed.done
    assert seconds(results) == [1, 2, 3, 4]


def test_an_unusable_stream_is_fatal_only_at_first():
    stray = StreamInfo(FS, ("Pleth",)), block(0, 1)
    with pytest.raises(InputError, match="Pleth"):
        feed(*stray)
    bed, results = feed(INFO, block(0, 2), *stray, INFO, block(0, 1))
    assert seconds(results) == [1, 2, 1]
    assert [each.online for each in results if isinstance(each, Link)] == [True, False, True]
    assert bed.losses == {"samples refused": FS}


def test_an_outage_is_reported_once(caplog):
    down = Link(False, "unplugged")
    _, results = feed(INFO, block(0, 2), down, down, down)
    assert [each for each in results if isinstance(each, Event)] == [
        Event(t=2, kind="link", text="unplugged")
    ]
    assert caplog.text.count("unplugged") == 1
