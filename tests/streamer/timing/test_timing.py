"""Timestamps as real devices give them. Each sample carries its true number."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dsp import InputError
from streamer.contracts import Block, Dropped, Note, StreamInfo
from streamer.timing.arrivals import ArrivalCount, Pace
from streamer.timing.grid import find_grid
from streamer.timing.repeats import Repeats
from streamer.timing.retime import Retimer
from streamer.timing.stamps import StampUnit
from streamer.timing.timekeeper import Timekeeper


@dataclass
class Outcome:
    fs: float
    numbers: np.ndarray
    values: np.ndarray
    notes: str
    repeated: int

    @property
    def gaps(self):
        return int((np.diff(self.numbers) > 1).sum())


def keep(chunks, declared, given=None):
    """Chunks are (true numbers, timestamps, time of arrival)."""
    keeper = Timekeeper("it", lambda _: ("V1",), declared=declared, given=given, may_restart=False)
    items = [
        item
        for numbers, stamps, now_s in chunks
        for item in keeper.push(numbers[:, None].astype(float), stamps, now_s)
    ] + list(keeper.flush())
    (info,) = [item for item in items if isinstance(item, StreamInfo)]
    blocks = [item for item in items if isinstance(item, Block)]
    return Outcome(
        info.fs,
        np.concatenate([block.index + np.arange(len(block.samples)) for block in blocks]),
        np.concatenate([block.samples[:, 0] for block in blocks]),
        " | ".join(item.text for item in items if isinstance(item, Note)),
        sum(item.count for item in items if isinstance(item, Dropped)),
    )


def counted(numbers, fs, rows=25, origin=1e5):
    parts = [numbers[start : start + rows] for start in range(0, len(numbers), rows)]
    return [(part, origin + part / fs, part.max() / fs) for part in parts]


def clocked(fs, seconds, rows, *, filled_at=None, jitter_s=0.02, seed=0):
    """Packets stamped on arrival: under one timestamp, or counted back at a declared rate."""
    packets = np.arange(int(seconds * fs) // rows * rows).reshape(-1, rows)
    delays = np.random.default_rng(seed).exponential(jitter_s, len(packets))
    arrivals = np.maximum.accumulate(packets[:, -1] / fs + delays)
    back = np.arange(rows)[::-1] / filled_at if filled_at else np.zeros(rows)
    return [(packet, 50 + now - back, now) for packet, now in zip(packets, arrivals, strict=True)]


def assert_untouched(outcome, fs):
    assert (outcome.fs, outcome.notes) == (fs, "")
    np.testing.assert_array_equal(outcome.numbers, outcome.values)


@pytest.mark.parametrize("origin", [1e5, 1.8e9])
@pytest.mark.parametrize("rows", [1, 100, 5000])
def test_counted_timestamps_show_every_missing_sample(rows, origin):
    sent = np.delete(np.arange(9000), [60, 600, *range(1001, 1200), 1202, *range(3000, 6000)])
    outcome = keep(counted(sent, 360, rows, origin), 360)
    assert_untouched(outcome, 360)
    assert len(outcome.values) == len(sent)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "device",
    [
        {"fs": 130, "rows": 73},
        {"fs": 130, "rows": 73, "filled_at": 130, "jitter_s": 0.05},
        {"fs": 250, "rows": 10, "filled_at": 250, "jitter_s": 0.1},
        {"fs": 500, "rows": 1000, "filled_at": 500},
        {"fs": 125, "rows": 2},
    ],
)
def test_jitter_bursts_and_overlap_are_neither_gaps_nor_another_rate(device, seed):
    assert_untouched(keep(clocked(seconds=120, seed=seed, **device), device["fs"]), device["fs"])


@pytest.mark.parametrize("declared", [256, None])
def test_a_wrong_or_missing_rate_is_measured_before_the_run_begins(declared):
    exact = keep(counted(np.arange(4000), 200), declared)
    assert exact.fs == 200
    assert "200 Hz" in exact.notes
    outcome = keep(clocked(200, 120, 10, filled_at=declared), declared)
    assert outcome.fs == pytest.approx(200, rel=0.01)
    assert outcome.gaps == 0
    assert outcome.numbers[-1] / outcome.fs == pytest.approx(120, abs=0.3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("true_fs", [128, 131])
def test_a_rate_that_is_a_little_off_is_corrected_as_the_run_goes_on(true_fs, seed):
    outcome = keep(clocked(true_fs, 240, 73, seed=seed), 130)
    assert outcome.gaps == 0
    assert "timestamps" in outcome.notes
    true_s = (outcome.values[-100] - outcome.values[-100 - 13000]) / true_fs
    assert true_s == pytest.approx(13000 / outcome.fs, rel=0.001)


@pytest.mark.parametrize("true_fs", [200, 247])
def test_the_users_rate_is_kept_with_a_warning_and_nothing_is_resampled(true_fs):
    outcome = keep(clocked(true_fs, 120, 10), 256, given=250)
    assert outcome.fs == 250
    assert outcome.notes.count("using --fs 250") == 1
    np.testing.assert_array_equal(outcome.numbers, outcome.values)


def test_no_rate_and_no_clock_names_the_option():
    with pytest.raises(InputError, match="--fs"):
        keep([(np.arange(500), np.zeros(500), 0.0)], None)


def test_a_fast_replay_keeps_its_declared_rate():
    outcome = keep(clocked(5000, 20, 100, filled_at=250, jitter_s=0.002), 250)
    assert outcome.fs == 250
    assert "replayed fast" in outcome.notes
    np.testing.assert_array_equal(outcome.numbers, outcome.values)


@pytest.mark.parametrize("lost", [[40], range(40, 70)])
def test_lost_packets_show_through_jitter(lost):
    packets = [each for n, each in enumerate(clocked(130, 60, 73)) if n not in lost]
    outcome = keep(packets, 130)
    assert outcome.gaps == 1
    assert np.abs(outcome.numbers - outcome.values).max() < 0.05 * 130


def test_a_stall_that_catches_up_is_no_gap():
    stalled = [
        (numbers, stamps + (late := max(0, 23 - now) * (now > 20) * 0.8), now + late)
        for numbers, stamps, now in clocked(250, 40, 10, filled_at=250)
    ]
    assert_untouched(keep(stalled, 250), 250)


@pytest.mark.parametrize("on_grid", [True, False])
def test_losing_half_the_samples_is_not_taken_for_half_the_rate(on_grid):
    sent = counted(np.arange(15000), 250) if on_grid else clocked(250, 60, 25, filled_at=250)
    arrives = np.random.default_rng(1).random(len(sent)) < 0.5
    outcome = keep([sent[0], *(each for n, each in enumerate(sent) if n and arrives[n])], 250)
    assert outcome.fs == 250
    assert outcome.gaps > 50
    assert outcome.numbers[-1] == pytest.approx(outcome.values[-1], rel=0 if on_grid else 0.05)


@pytest.mark.parametrize("step_s", [-1000, -0.4, 600, 1.8e9])
def test_a_step_of_the_senders_clock_loses_nothing(step_s):
    stepped = [(n, stamps + step_s * (now > 20), now) for n, stamps, now in clocked(250, 90, 10)]
    outcome = keep(stepped, 250)
    np.testing.assert_array_equal(outcome.numbers, outcome.values)
    assert ("leapt" in outcome.notes) == (step_s > 0)


@pytest.mark.parametrize("wild", [0.0, np.nan, np.inf, 1e5 + 100])
def test_one_wild_timestamp_is_passed_over(wild):
    chunks = counted(np.arange(5000), 250)
    chunks[100][1][7] = wild
    assert_untouched(keep(chunks, 250), 250)


@pytest.mark.parametrize("again", [slice(3, 4), slice(99, 100), slice(80, 100)])
def test_repeats_are_dropped_and_counted(again):
    for chunks in counted(np.arange(5000), 250), clocked(250, 20, 25, filled_at=250):
        outcome = keep([*chunks[: again.stop], *chunks[again], *chunks[again.stop :]], 250)
        assert_untouched(outcome, 250)
        assert outcome.repeated == 25 * (again.stop - again.start)


@settings(deadline=None, max_examples=150, derandomize=True)
@given(st.lists(arrays(np.float64, st.integers(1, 300)), max_size=6), st.sampled_from([250, None]))
@example([np.array([-2.22507386e-308, 1, 0, 1])], 250)
def test_arbitrary_timestamps_keep_the_samples_in_order(stamps, declared):
    sound = counted(np.arange(1000), 250)
    odd = [(1000 * n + np.arange(len(each)), each, 4.0 + n) for n, each in enumerate(stamps, 1)]
    for chunks in (sound + odd, odd + sound):
        try:
            assert (np.diff(keep(chunks, declared).numbers) > 0).all()
        except InputError as error:
            assert "--fs" in str(error)


def test_resampling_keeps_the_wave_and_the_gaps_and_leaves_a_flat_lead_flat():
    retimer, rows = Retimer(130, 2), np.arange(2000)
    retimer.stride = 128 / 130
    signal = np.column_stack([np.sin(2 * np.pi * 20 * rows / 128), np.full(2000, 0.3)])
    starts = [start for start in range(0, 2000, 50) if start != 1000]
    blocks = [out for n in starts for out in retimer.push(Block(n, signal[n : n + 50]))]
    numbers = np.concatenate([block.index + np.arange(len(block.samples)) for block in blocks])
    wave, flat = np.concatenate([block.samples for block in blocks]).T
    assert np.diff(numbers).max() == pytest.approx(52, abs=1)
    assert np.quantile(np.abs(wave - np.sin(2 * np.pi * 20 * numbers / 130)), 0.98) < 0.005
    assert (flat == 0.3).all()


@pytest.mark.parametrize(("catches_up", "last"), [(True, 1475), (False, 2475)])
def test_without_counter_or_timestamps_a_silence_is_a_gap_unless_it_catches_up(catches_up, last):
    count = ArrivalCount(250)
    times = np.arange(60) / 10
    times[10:] = np.maximum(times[10:], 5) if catches_up else times[10:] + 4
    blocks = [block for now in times for block in count.push(np.zeros((25, 1)), now)]
    assert (len(blocks), blocks[-1].index) == (60, last)


@pytest.mark.parametrize(("true_fs", "warned"), [(250, 0), (200, 1), (240, 1), (2500, 1)])
def test_arrival_times_only_warn(true_fs, warned):
    pace = Pace(250)
    backlog = [pace.warning(0, 0.0)]
    said = backlog + [pace.warning(30_000 + n[-1], now) for n, _, now in clocked(true_fs, 200, 73)]
    assert sum("--fs" in text for text in said if text) == warned


@pytest.mark.parametrize("backlog_takes_s", [1, 3, 5.5])
def test_a_backlog_at_the_start_is_not_taken_for_a_wrong_rate(backlog_takes_s):
    pace = Pace(500)
    for now_s in np.arange(0, 200, 0.04):
        signal_s = now_s + 120 * min(1, now_s / backlog_takes_s)
        assert pace.warning(round(500 * signal_s), now_s) is None


@pytest.mark.parametrize("stamped", ["on a grid", "by a clock", "as the backlog is sent"])
def test_the_backlog_of_a_long_outage_is_no_gap_and_no_other_rate(stamped):
    chunks = counted(np.arange(150 * 250), 250) if stamped == "on a grid" else clocked(250, 150, 25)
    late = [(n, t, max(now_s, 110.0) if now_s > 30 else now_s) for n, t, now_s in chunks]
    if stamped == "as the backlog is sent":
        late = [
            (n, t + now_s - was[2], now_s) for (n, t, now_s), was in zip(late, chunks, strict=True)
        ]
    outcome = keep(late, 250)
    assert (outcome.fs, outcome.gaps, outcome.notes) == (250, 0, "")
    assert np.array_equal(outcome.numbers, outcome.values)


@pytest.mark.parametrize("fs", [100, 5000, 20_000])
@pytest.mark.parametrize("per_second", [1, 1e3, 1e6, 1e9])
def test_the_unit_of_timestamps_is_found_at_every_rate(fs, per_second):
    unit, rows = StampUnit(None), np.zeros((10, 1))
    sent = (np.array([n * 10 / fs * per_second]) for n in range(5))
    found = [times[-1] for stamps in sent for _, times in unit.push(rows, stamps)]
    assert found == pytest.approx(np.arange(5) * 10 / fs)


@pytest.mark.parametrize("origin", [1e5, 1.8e9])
@pytest.mark.parametrize("fs", [100, 5000, 20_000])
def test_the_lowest_and_highest_rates_are_measured_and_show_their_gaps(fs, origin):
    sent = np.delete(np.arange(8 * fs), np.s_[4 * fs : 4 * fs + 7])
    outcome = keep(counted(sent, fs, fs // 10, origin), None)
    assert outcome.fs == pytest.approx(fs, rel=1e-5)
    np.testing.assert_array_equal(outcome.numbers, outcome.values)


def test_a_held_block_tells_when_it_was_taken_and_when_it_came():
    keeper = Timekeeper("it", lambda _: ("V1",), declared=130, given=None)
    chunks = clocked(130, 30, 73, jitter_s=0)
    items = [item for n, stamps, now_s in chunks for item in keeper.push(n[:, None], stamps, now_s)]
    blocks = [item for item in items if isinstance(item, Block)]
    assert len(blocks) > 30
    for block in blocks:
        assert block.clock_s == pytest.approx(50 + block.index / 130)
        assert block.arrived_s == pytest.approx((block.index + len(block.samples) - 1) / 130)


def test_a_delay_that_jitter_explains_is_no_gap():
    now_s = np.arange(120 * 25) / 25
    delays_s = 0.045 * (now_s // 3 % 2) * (now_s < 54) + 0.12 * ((now_s > 60) & (now_s < 66))
    chunks = [
        (numbers, stamps + delay_s, now)
        for (numbers, stamps, now), delay_s in zip(
            clocked(250, 120, 10, jitter_s=0.001), delays_s, strict=True
        )
    ]
    assert_untouched(keep(chunks, 250), 250)


def test_a_pace_that_is_not_yet_put_right_makes_no_gap():
    assert keep(clocked(244.2, 60, 5, jitter_s=0.001), 250).gaps == 0


@pytest.mark.parametrize(("true_fs", "resampled"), [(250.3, False), (250.8, True)])
def test_a_rate_is_put_right_from_two_in_a_thousand(true_fs, resampled):
    outcome = keep(clocked(true_fs, 60, 10, jitter_s=0.002), 250)
    assert ("resampling" in outcome.notes) == resampled
    assert np.array_equal(outcome.numbers, outcome.values) != resampled


def test_milliseconds_that_wander_from_a_line_are_no_grid():
    seconds = np.arange(20_000) / 2000
    assert find_grid(seconds.round(3), None).rate.fs == pytest.approx(2000, rel=2e-4)
    assert find_grid((seconds + 0.02 * np.sin(seconds)).round(3), None) is None


@pytest.mark.parametrize("values", [np.zeros(100), np.arange(100.0) // 3], ids=["flat", "slow"])
@pytest.mark.parametrize("rows", [2, 10])
def test_equal_neighbours_in_a_burst_are_no_repeats(values, rows):
    samples, stamps = values[:, None], np.arange(100) // rows / 25
    assert not Repeats(samples, stamps).find(samples, stamps).any()
