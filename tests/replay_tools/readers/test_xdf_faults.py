"""Faults and habits of other programs' XDF files. Each sample's value is its true number."""

import struct

import numpy as np
import pytest
import pyxdf

from replay_tools.readers import open_recording
from replay_tools.readers.xdf.container import XdfFile
from streamer.contracts import Block
from streamer.device import DeviceOptions
from streamer.timing.timekeeper import Timekeeper
from tests.replay_tools.recordings import read, xdf_chunk, xdf_header, xdf_stream

FS = 250
N = np.arange(60 * FS)
T = 5000 + N / FS
JITTER = np.random.default_rng(0).uniform(0, 0.01, len(N))
BOUNDARY = b"\x01\x12\x05\x00" + bytes.fromhex("43A546DCCBF5410FB30ED5467383CBE4")
FOOTER = xdf_chunk(6, 1, b"<info/>")


@pytest.fixture
def write(tmp_path):
    def write(*chunks):
        (tmp_path / "r.xdf").write_bytes(b"".join([b"XDF:", *chunks]))
        return tmp_path / "r.xdf"

    return write


def samples(numbers, stamped=lambda n: True):
    rows = (
        struct.pack("<Bdf", 8, T[n], n) if stamped(n) else struct.pack("<Bf", 0, n) for n in numbers
    )
    return xdf_chunk(3, 1, struct.pack("<BI", 4, len(numbers)) + b"".join(rows))


def channel(**fields):
    xml = "".join(f"<{tag}>{value}</{tag}>" for tag, value in fields.items())
    return f"<channels><channel>{xml}</channel></channels>"


@pytest.mark.parametrize("jitter", [0, JITTER], ids=["counted", "jittery"])
@pytest.mark.parametrize("at_s", [3, 30, 58])
@pytest.mark.parametrize("step_s", [-5, -500, 200_000])
def test_a_step_of_the_clock_drops_nothing_and_is_no_gap(write, caplog, step_s, at_s, jitter):
    stamps = T + jitter + step_s * (at_s * FS <= N)
    assert read(write(xdf_stream(1, "ECG", FS, stamps, N))).ravel().tolist() == N.tolist()
    assert ("leapt" in caplog.text) == (step_s > 0)


@pytest.mark.parametrize(("row", "off_s"), [(-1, 2000), (0, -2000), (7000, 2000), (-1, -2000)])
def test_one_stray_timestamp_adds_no_time(write, row, off_s):
    stamps = T.copy()
    stamps[row] += off_s
    path = write(xdf_stream(1, "ECG", FS, stamps, N), xdf_stream(2, "Markers", 0, [5050], ["a"]))
    assert read(path).ravel().tolist() == N.tolist()
    assert open_recording(path).markers == ((pytest.approx(50, abs=0.005), "a"),)


@pytest.mark.parametrize("markers_leap", [True, False])
def test_markers_keep_their_place_across_a_leap(write, markers_leap):
    ecg = xdf_stream(1, "ECG", FS, T + 200_000 * (N >= 30 * FS), N)
    markers = xdf_stream(2, "Markers", 0, [5010, 5040 + 200_000 * markers_leap], ["a", "b"])
    times = [t for t, _ in open_recording(write(ecg, markers)).markers]
    assert times == pytest.approx([10, 40], abs=0.005)


def test_a_file_is_numbered_as_the_same_stream_is_live(write):
    sent = np.concatenate([N[:3000], N[2900:6000], N[7000:]])
    stamps = (T + JITTER - 5 * (N > 10_000))[sent]
    keeper = Timekeeper("it", lambda _: ("V1",), declared=FS, given=None)
    live = []
    for rows in np.split(np.arange(len(sent)), len(sent) // 25):
        live += keeper.push(sent[rows, None] * 1.0, stamps[rows], sent[: rows[-1]].max() / FS)

    def numbers(items):
        blocks = [item for item in items if isinstance(item, Block)]
        return np.concatenate([block.index + np.arange(len(block.samples)) for block in blocks])

    from_file = numbers(open_recording(write(xdf_stream(1, "ECG", FS, stamps, sent))).blocks())
    np.testing.assert_allclose(from_file, numbers([*live, *keeper.flush()]), atol=1)
    assert len(from_file) == len(N) - 1000


@pytest.mark.parametrize(
    ("at", "wrong"),
    [
        (0, b"\x07"),
        (1, b"\xff\xff\xff\x7f"),
        (1, b"\x00\x20"),
        (1, b"\x40\x00"),
        (400, b"\xff" * 40),
    ],
    ids=["size of length", "beyond the file", "too long", "too short", "samples"],
)
def test_reading_resumes_by_the_boundary_after_a_damaged_chunk(write, caplog, at, wrong):
    chunks = [samples(second) for second in np.split(N, 60)]
    chunks[22] = chunks[22][:at] + wrong + chunks[22][at + len(wrong) :]
    parts = [BOUNDARY * (n % 10 == 0) + chunk for n, chunk in enumerate(chunks)]
    found = read(write(xdf_header(1, "ECG", FS, "float32"), *parts, FOOTER)).ravel()
    assert np.array_equal(found[: 22 * FS], N[: 22 * FS])
    assert np.array_equal(found[30 * FS :], N[30 * FS :])
    assert (np.isnan(found) | (found == N)).all()
    assert caplog.text.count("damaged") == 1


@pytest.mark.parametrize("every", [2, 3, 1000])
def test_omitted_timestamps_are_deduced_a_whole_chunk_at_a_time(write, every):
    chunks = [samples(part, lambda n: n % every == 0) for part in np.split(N, 4)]
    path = write(xdf_header(1, "ECG", FS, "float32"), *chunks, FOOTER)
    file = XdfFile(path)
    stamps, values = zip(*file.numbers(file.streams[1]), strict=True)
    (theirs,), _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
    assert len(stamps) == len(chunks)
    np.testing.assert_allclose(np.concatenate(stamps), theirs["time_stamps"], atol=1e-8, rtol=0)
    assert np.array_equal(np.concatenate(values), theirs["time_series"])


def test_markers_may_state_a_rate_and_have_two_channels(write):
    header = xdf_header(2, "Markers", 100, "string").replace(b"count>1<", b"count>2<")
    rows = [(5005, b"phase: a", b"trial 1"), (5006, b"", b""), (5007, b"", b"cough")]
    data = b"".join(
        struct.pack("<Bd", 8, t) + b"".join(bytes([1, len(text)]) + text for text in texts)
        for t, *texts in rows
    )
    path = write(xdf_stream(1, "ECG", FS, T, N), header, xdf_chunk(3, 2, b"\x01\x03" + data))
    times, texts = zip(*open_recording(path).markers, strict=True)
    assert (times, texts) == (pytest.approx((5, 7), abs=0.005), ("phase: a", "cough"))


@pytest.mark.parametrize(("scale", "microvolts"), [(None, 100), (2.0, 2)])
def test_counts_are_scaled_by_their_factor_or_else_by_the_users(write, scale, microvolts):
    described = channel(label="V1", unit="mV", scaling_factor=0.1)
    path = write(xdf_header(1, "ECG", FS, "float32", described), samples(N[:500]), FOOTER)
    np.testing.assert_allclose(read(path, scale=scale).ravel(), microvolts * N[:500])


def test_a_channel_of_type_ecg_is_a_lead_whatever_its_label(write):
    described = channel(label="Bipolar 1", type="ECG", unit="mV")
    path = write(xdf_header(1, "EEG", FS, "float32", described), samples(N[:500]), FOOTER)
    assert open_recording(path).info.types == ("ECG",)
    assert read(path)[1, 0] == 1000


def test_the_lead_that_the_user_names_finds_its_stream(write):
    described = channel(label="Aux 3", unit="mV")
    path = write(xdf_header(1, "ExG", FS, "float32", described), samples(N[:500]), FOOTER)
    assert next(open_recording(path, DeviceOptions(lead="Aux 3")).blocks()).samples[1, 0] == 1000
