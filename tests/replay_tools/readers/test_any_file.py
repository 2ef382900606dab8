"""Whatever a file holds, it gives samples or our own error, in fixed memory."""

import struct
import tracemalloc
from collections import deque
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dsp import InputError
from replay_tools.readers import frames, open_recording
from replay_tools.readers.text import lines as text_lines
from replay_tools.readers.xdf import container as xdf_file
from replay_tools.readers.xdf import signals as xdf_signals
from streamer.timing import recorded
from tests.replay_tools.recordings import edf, ishne, xdf_stream

SIGNAL = "r.dat {} 200(3)/mV 12 0 0 0 0 {}\n"
OPENSIGNALS = (
    '# OpenSignals Text File Format\n# {"a": {"device": "bitalino", "sampling rate": 1000,'
    ' "sensor": ["ECG"], "column": ["nSeq", "A1"], "resolution": [4, 10]}}\n# EndOfHeader\n'
)


def files(seconds):
    """By case, the file to open and then those beside it."""
    x = np.arange(200 * seconds) % 1000
    t = np.arange(len(x)) / 200
    times = [b"+%d\x14\x14\0" % (n + n // 2) for n in range(seconds)]
    times[0] += b"+0.5\x14note\x14"

    def wfdb(form):
        lines = SIGNAL.format(f"{form}x2", "V1") + SIGNAL.format(f"{form}:1", "Resp")
        return {"r.hea": f"r 2 100 {len(x) // 2}\n{lines}".encode(), "r.dat": x.tobytes()}

    def xdf(stamps):
        return {
            "r.xdf": b"XDF:"
            + xdf_stream(1, "ECG", 200, stamps, x[: len(stamps)], [(0, 1), (5, 1), (9, 80)])
            + xdf_stream(2, "Markers", 0, [0.1], ["next"])
            + xdf_stream(3, "Resp", 10, t[::20], x[::20])
        }

    def text(header, row, encoding="utf-8"):
        return {"r.txt": (header + "".join(map(row, range(len(x) // 4)))).encode(encoding)}

    return {
        "csv": text("time,II (uV),V1\n", lambda n: f"{n / 360:.3f},{n % 999},{n % 7 / 9:.2f}\n"),
        "csv clock": text(
            'Title\r\n"Zeit";"EKG"\r\ns;mV\r\n',
            lambda n: f"{n // 12000}:{n // 200 % 60:02},{n % 200 * 5:03};0,{n % 99}\r\n",
            "utf-16",
        ),
        "opensignals": text(OPENSIGNALS, lambda n: f"{n % 16}\t{n % 999}\t\n"),
        "wfdb 16": wfdb(16),
        "wfdb 212": wfdb(212),
        "wfdb 24": wfdb(24),
        "wfdb segments": {"m.hea": b"m/3 2 100\nr %d\n~ 9\nr 7" % (len(x) // 2)} | wfdb(16),
        "edf": {"r.edf": edf({"ECG": x.reshape(-1, 200), "Resp": x[::50].reshape(-1, 4)})},
        "edf+d": {"r.edf": edf({"ECG": x.reshape(-1, 200)}, times=times)},
        "ishne": {"r.ecg": ishne(np.column_stack([x, x]), [11, 6])},
        "xdf": xdf(t),
        "xdf bursts": xdf(t // 0.1 * 0.1),
    }


SMALL = files(2)
WORDS = [
    b"-1",
    b"0",
    b" ",
    b"\n",
    b"9" * 8,
    b"1e99",
    b"1e-99",
    b"nan",
    b"~",
    b"\xff" * 4,
    b"\0" * 4,
]
WORDS += [b'"', b",", b";", b"\t", b":", b"#", b"\n\n", b"2024-01-01T00:00:00Z"]
WORDS += [struct.pack("<d", x) for x in (np.nan, np.inf, 1e300, -1e9, 1e9, 1e-300)]
EDITS = st.tuples(
    st.integers(0, 1100) | st.integers(0, 10_000),
    st.sampled_from(WORDS) | st.binary(max_size=8),
    st.sampled_from([None, None, None, 0, 1, 10**6]),  # bytes taken out; None overwrites
)


def place(folder, contents):
    for name, data in contents.items():
        (folder / name).write_bytes(data)
    return folder / next(iter(contents))


def check(path):
    with suppress(InputError):
        recording, end = open_recording(path), 0
        assert 0 < recording.info.fs < np.inf
        assert all(0 <= t < np.inf for t, _ in recording.markers)
        for block in recording.blocks():
            assert block.index >= end if end else block.index == 0
            assert block.samples.shape[1] == len(recording.info.channels)
            end = block.index + len(block.samples)
        return end


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("mutated")


@pytest.mark.parametrize("case", SMALL)
@settings(derandomize=True, deadline=None, max_examples=80, database=None)
@given(edits=st.lists(EDITS, max_size=4))
@example(edits=[])
def test_a_mutated_file_is_read_or_refused(folder, case, edits):
    name, data = next(iter(SMALL[case].items()))
    for at, new, removed in edits:
        at %= len(data) + 1
        data = data[:at] + new + data[at + (len(new) if removed is None else removed) :]
    assert check(place(folder, SMALL[case] | {name: data})) or edits


@pytest.mark.parametrize("case", ["wfdb 16", "edf", "ishne", "xdf", "csv", "opensignals"])
@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(kept=st.sampled_from([0, 4, 8, 256]), rest=st.binary(max_size=1000))
def test_arbitrary_bytes_are_read_or_refused(folder, case, kept, rest):
    name, data = next(iter(SMALL[case].items()))
    check(place(folder, SMALL[case] | {name: data[:kept] + rest}))


CELLS = ["", "0", "1", "2", "-0,5", "0.004", "1,234", "1e29", "1e999", "nan", '"', "#", "mV", "II"]
CELLS += ["time", "index", "Resp", "0:01", "0001-01-01T00:00+09:00", "9999-12-31 23:59Z", "٣"]


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(
    rows=st.lists(st.lists(st.sampled_from(CELLS), max_size=3), max_size=12),
    delimiter=st.sampled_from(",;\t "),
    rate=st.sampled_from(["", "fs: 250\n"]),
)
def test_any_table_is_read_or_refused(folder, rows, delimiter, rate):
    check(place(folder, {"r.csv": (rate + "\n".join(map(delimiter.join, rows))).encode()}))


@pytest.mark.parametrize("case", [case for case in SMALL if case != "csv clock"])
def test_memory_does_not_grow_with_length(tmp_path, monkeypatch, case):
    monkeypatch.setattr(frames, "CHUNK_VALUES", 2**15)
    monkeypatch.setattr(xdf_file, "_PIECE_BYTES", 2**15)
    monkeypatch.setattr(xdf_signals, "_PIECE_VALUES", 2**10)
    monkeypatch.setattr(recorded, "_AHEAD_S", 60)
    monkeypatch.setattr(text_lines, "_BATCH_CHARACTERS", 2**13)

    def peak(seconds):
        path = place(tmp_path, files(seconds)[case])
        tracemalloc.start()
        try:
            deque(open_recording(path).blocks(), 0)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)  # imports
    long_s = 1200 if "r.txt" in SMALL[case] else 4000  # text is slow to trace
    assert peak(long_s) < 1.2 * peak(400)
