"""Files whose packets were lost or came late. Each sample's value is its true number."""

import struct

import numpy as np
import pytest

from replay_tools.readers import open_recording
from streamer.device import DeviceOptions
from tests.replay_tools.recordings import xdf_chunk, xdf_header, xdf_stream

N = np.arange(10_000)
UNIX_S = 1.7e9


def found(path, **options):
    """The rate, and each sample's number and value."""
    recording = open_recording(path, DeviceOptions(**options))
    blocks = list(recording.blocks())
    numbers = np.concatenate([block.index + np.arange(len(block.samples)) for block in blocks])
    return recording.info.fs, numbers, np.concatenate([block.samples[:, 0] for block in blocks])


def assert_exact(path, fs, sent, /, **options):
    rate, numbers, values = found(path, **options)
    assert rate == fs
    np.testing.assert_array_equal(values, sent)
    np.testing.assert_array_equal(numbers, sent)


def write(path, header, *columns, delimiter=","):
    rows = zip(*(np.asarray(column).tolist() for column in columns), strict=True)
    path.write_text(header + "".join(delimiter.join(map(str, row)) + "\n" for row in rows))
    return path


def arrivals(sent, fs):
    """Stamped in bursts of four, as they came."""
    return (sent // 4 * 4 + 3) / fs + np.random.default_rng(0).uniform(0, 0.004, 9999)[sent // 4]


def lossy(packet_rows=1):
    """One packet in a hundred is lost."""
    lost = np.random.default_rng(1).random(len(N)) < 0.01
    return N[~lost[N // packet_rows] | (packet_rows > N)]


COUNTERS = {
    "4 bits": (1, lambda n: n % 16),
    "8 bits": (1, lambda n: (n + 77) % 256),
    "signed": (1, lambda n: n % 256 - 128),
    "1 to 200": (1, lambda n: n % 200 + 1),
    "in twos": (1, lambda n: 2 * n % 256),
    "16 bits": (1, lambda n: (n + 60_000) % 2**16),
    "32 bits": (1, lambda n: (n - 5000) % 2**32),
    "endless": (1, lambda n: n + 12),
    "packets": (10, lambda n: n // 10 % 64),
    "with a range left out": (2, lambda n: np.where(n // 2 % 101, n // 2 % 101 + 100, 0)),
}


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("kind", COUNTERS)
def test_any_counter_shows_its_losses(tmp_path, kind, timed):
    packet_rows, count = COUNTERS[kind]
    sent = lossy(packet_rows)
    sent = sent[~np.isin(sent, [4998, 4999, 5000, 5001, 5535, 5536]) | (packet_rows > 1)]
    columns = [count(sent), sent, arrivals(sent, 250)][: 2 + timed]
    path = write(tmp_path / "r.csv", "packet,II (uV)" + ",time (s)" * timed + "\n", *columns)
    assert_exact(path, 250, sent, fs=None if timed else 250)


def test_a_channel_of_an_xdf_file_may_be_the_counter(tmp_path):
    sent = lossy()
    labels = "".join(f"<channel><label>{name}</label></channel>" for name in ("II", "nSeq"))
    header = xdf_header(1, "ECG", 250, "double64", f"<channels>{labels}</channels>")
    columns = [np.full(len(sent), 8), arrivals(sent, 250), sent, sent % 16]
    rows = np.rec.fromarrays(columns, formats="u1,<f8,<f8,<f8").tobytes()
    (path := tmp_path / "r.xdf").write_bytes(
        b"XDF:"
        + header.replace(b"count>1", b"count>2")
        + xdf_chunk(3, 1, struct.pack("<BI", 4, len(sent)) + rows)
    )
    assert_exact(path, 250, sent, unit="uV")


def test_the_times_show_the_whole_turns_that_a_counter_hides(tmp_path):
    sent = np.delete(N, np.r_[3000:3256, 6000:7250])
    columns = sent % 256, sent, arrivals(sent, 250)
    assert_exact(write(tmp_path / "r.csv", "seq,II (uV),time (s)\n", *columns), 250, sent)


def test_row_numbers_hide_no_gap_and_times_made_from_them_hide_no_loss(tmp_path):
    sent, header = np.delete(N, np.s_[3000:3100]), "index,II (uV),time (s)\n"
    rows = np.arange(len(sent))
    assert_exact(write(tmp_path / "a.csv", header, rows, sent, arrivals(sent, 250)), 250, sent)
    assert_exact(write(tmp_path / "b.csv", header, sent % 256, sent, rows / 250), 250, sent)


@pytest.mark.parametrize("channels", [4, 8, 16])
@pytest.mark.parametrize("version", ["no times", "time of day", "unix", "brainflow"])
def test_openbci_files_of_every_age_show_their_losses(tmp_path, version, channels):
    sent = lossy()[:3000]
    seconds, zeros = arrivals(sent, 250), np.zeros(len(sent))
    header, columns = "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz\n", [sent % 256, sent]
    columns += [zeros] * (channels - 1)
    if version == "time of day":
        columns += [zeros] * 3 + [[f" 18:51:{t:06.3f}" for t in seconds]]
    elif version == "unix":
        header += f"%Number of channels = {channels}\n"
        columns += [zeros] * 3 + [UNIX_S + seconds]
    elif version == "brainflow":
        header = ""
        columns += [zeros] * (8 if channels == 4 else 13) + [UNIX_S + seconds, zeros]
    path = write(tmp_path / "r.txt", header, *columns)
    assert len(open_recording(path).info.channels) == channels
    assert_exact(path, 250, sent)


def strap(tmp_path, late_s, lost=(), fs=130, seed=0):
    """Packets of 73, stamped as they came. `late_s` gives times and the delay at each."""
    packets = np.delete(np.arange(73 * 400).reshape(-1, 73), list(lost), axis=0)
    taken_s = packets[:, -1] / fs
    jitter_s = np.random.default_rng(seed).uniform(0, 0.12, len(packets))
    came_s = np.maximum.accumulate(taken_s + np.interp(taken_s, *late_s) + jitter_s)
    stamps = 100 + came_s[:, None] - np.arange(73)[::-1] / 130
    path = tmp_path / "r.xdf"
    path.write_bytes(b"XDF:" + xdf_stream(1, "ECG", 130, stamps.ravel(), packets.ravel()))
    return path


BACKLOGS = {
    "slow": ([20, 65, 105, 150], [0, 8, 8, 0]),
    "from the start": ([1, 30, 60], [0, 5, 0]),
    "a stall": ([50, 50.1, 90], [0, 20, 0]),
    "small": ([50, 51, 70, 71], [0, 0.8, 0.8, 0]),
    "twice": ([20, 40, 60, 120, 130, 170], [0, 3, 0, 0, 6, 0]),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("backlog", BACKLOGS)
def test_packets_that_fall_behind_and_catch_up_are_no_loss(tmp_path, caplog, backlog, seed):
    assert_exact(strap(tmp_path, BACKLOGS[backlog], seed=seed), 130, np.arange(73 * 400))
    assert not caplog.text


@pytest.mark.parametrize("fs", [128, 130.2, 131])
def test_a_backlog_is_no_loss_at_a_rate_that_is_a_little_off(tmp_path, fs):
    rate, numbers, values = found(strap(tmp_path, BACKLOGS["slow"], fs=fs))
    assert rate == pytest.approx(fs, rel=0.002)
    np.testing.assert_array_equal(numbers, values)


@pytest.mark.parametrize("lost", [[20], [70, 71], range(150, 155), [230, 231], [330], [20, 330]])
def test_a_loss_before_within_or_after_a_backlog_is_found_in_its_place(tmp_path, lost):
    _, numbers, values = found(strap(tmp_path, BACKLOGS["slow"], lost))
    gaps = np.flatnonzero(np.diff(numbers) > 1)
    assert gaps == pytest.approx(np.flatnonzero(np.diff(values) > 1), abs=73)
    assert numbers[-1] == pytest.approx(values[-1], abs=0.15 * 130)


@pytest.mark.parametrize("declared", ["", "Sample rate: 128 Hz\n"])
@pytest.mark.parametrize(("seconds", "at_s"), [(5, 1), (5, 2.5), (5, 4), (12, 6), (60, 58.5)])
def test_a_short_loss_shows_in_a_short_table_and_near_the_end(tmp_path, seconds, at_s, declared):
    sent = np.delete(np.arange(128 * seconds), np.s_[int(128 * at_s) : int(128 * at_s) + 32])
    stamps = sent / 128 + np.random.default_rng(0).uniform(0, 0.003, len(sent))
    path = write(tmp_path / "r.csv", declared + "time (s),II (uV)\n", stamps, sent)
    assert_exact(path, 128, sent)


def test_a_marker_within_a_backlog_lies_where_its_sample_was_taken(tmp_path):
    path = strap(tmp_path, BACKLOGS["slow"])
    path.write_bytes(path.read_bytes() + xdf_stream(2, "Markers", 0, [180.0], ["paced"]))
    ((seconds, *_),) = open_recording(path).markers
    assert seconds == pytest.approx(80, abs=0.15)
