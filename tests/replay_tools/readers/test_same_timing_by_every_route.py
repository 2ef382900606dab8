"""The same timestamps as CSV, as XDF and live. Each sample's value is its true number."""

import numpy as np
import pytest

from replay_tools.readers import open_recording
from streamer.contracts import Block, StreamInfo
from streamer.timing.timekeeper import Timekeeper
from tests.replay_tools.recordings import xdf_stream

N = np.arange(30_000)
JITTER = np.random.default_rng(0).uniform(0, 0.01, len(N))
SENDERS = {
    "counted": lambda n, fs: n / fs,
    "rounded": lambda n, fs: np.round(n / fs, 3),
    "jittery": lambda n, fs: n / fs + JITTER[n % len(N)],
    "bursts": lambda n, fs: (n // 6 * 6 + 5) / fs + JITTER[n // 6 % len(N)],
}


def outcome(fs, items):
    """The rate, the values that were kept, and each gap as the value after it and its length."""
    # A reader puts a row of NaN in each hour of a pause.
    blocks = [item for item in items if isinstance(item, Block) and item.samples[0, 0] >= 0]
    numbers = np.concatenate([block.index + np.arange(len(block.samples)) for block in blocks])
    values = np.concatenate([block.samples[:, 0] for block in blocks])
    missing = np.diff(numbers, prepend=-1) - 1
    return fs, values.tolist(), [(values[row], missing[row]) for row in np.flatnonzero(missing)]


@pytest.fixture
def routes(tmp_path):
    def routes(sent, stamps, declared):
        rows = "".join(f"{t!r},{n}\n" for t, n in zip(stamps.tolist(), sent, strict=True))
        head = f"Sample rate: {declared} Hz\n" * bool(declared) + "Time (s),II (uV)\n"
        (tmp_path / "r.csv").write_text(head + rows)
        (tmp_path / "r.xdf").write_bytes(b"XDF:" + xdf_stream(1, "ECG", declared, stamps, sent))
        files = [open_recording(tmp_path / name) for name in ("r.csv", "r.xdf")]
        keeper = Timekeeper("it", lambda _: ("II",), declared=declared or None, given=None)
        live, arrivals = [], np.maximum.accumulate(stamps)
        for part in np.array_split(np.arange(len(sent)), len(sent) // 30):
            live += keeper.push(sent[part, None] * 1.0, stamps[part], arrivals[part[-1]])
        live += keeper.flush()
        (info,) = [item for item in live if isinstance(item, StreamInfo)]
        return *(outcome(file.info.fs, file.blocks()) for file in files), outcome(info.fs, live)

    return routes


@pytest.mark.parametrize("sender", SENDERS)
@pytest.mark.parametrize("declared", [256, 0])
@pytest.mark.parametrize("lost", [0, 18, 1278, 1_275_000], ids=["none", "70 ms", "5 s", "83 min"])
def test_a_loss_is_the_same_gap(routes, sender, declared, lost):
    sent = N + lost * (N >= 15_000)
    csv, xdf, live = routes(sent, 100 + SENDERS[sender](sent, 256), declared)
    assert csv == xdf
    for (fs, values, gaps), share in ((csv, 0), (live, 0 if declared else 0.002)):
        assert fs == pytest.approx(256, rel=share, abs=0)
        assert values == sent.tolist()
        expected = (15_000 + lost, pytest.approx(lost, abs=1 + share * lost))
        assert gaps == [expected] * bool(lost)


@pytest.mark.parametrize("sender", SENDERS)
def test_a_wrong_rate_and_repeats_are_put_right_alike(routes, sender):
    sent = np.concatenate([N[:9000], N[8700:]])
    csv, xdf, live = routes(sent, 100 + SENDERS[sender](sent, 300), 250)
    assert csv == xdf == (300, N.tolist(), [])
    assert live == (pytest.approx(300, rel=0.002), N.tolist(), [])


@pytest.mark.parametrize("fs", [360, 800, 2000])
def test_times_in_milliseconds_show_a_short_loss_alike(routes, fs):
    sent = N + 20 * (N >= 15_000)
    for found in routes(sent, 100 + SENDERS["rounded"](sent, fs), fs):
        assert found == (fs, sent.tolist(), [(15_020, 20)])


@pytest.mark.parametrize("step_s", [-50, 2 * 86400])
def test_a_clock_that_is_set_makes_no_gap(routes, caplog, step_s):
    for found in routes(N, 100 + N / 256 + step_s * (N >= 15_000), 256):
        assert found == (256, N.tolist(), [])
    assert caplog.text.count("leapt" if step_s > 0 else "go back") == 2


def test_the_pace_at_which_a_burst_is_written_is_not_its_rate(routes):
    for fs, _, gaps in routes(N, 100 + N // 25 / 10 + N % 25 / 1000, 0):
        assert (fs, gaps) == (250, [])
