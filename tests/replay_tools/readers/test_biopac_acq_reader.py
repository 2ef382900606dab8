import struct
import sys
import zlib

import bioread
import numpy as np
import pytest

from dsp import InputError
from replay_tools.readers import checks, open_recording
from streamer.markers import Marker
from tests.replay_tools.recordings import read

ECG = (np.arange(40_002) % 1000).astype("<i2")
RESP = np.arange(10_001) / 100


def write(path, compressed=False, events=((750, b"tilt"),)):
    """Version 3.8.1 at 500 Hz, with the belt at a quarter of that rate."""
    graph = bytearray(2000)
    struct.pack_into("<hiihhhd", graph, 0, 0, 41, len(graph), 2, 0, 0, 2.0)
    struct.pack_into("<i", graph, 1936, compressed)
    channels = b""
    for name, unit, count, divider in ((b"ECG", b"mV", 40_002, 1), (b"Resp", b"Volts", 10_001, 4)):
        fields = (254, name, unit, count, 0.002, 0.5, divider)
        channels += struct.pack("<i2x40s22x20sidd142xh2x", *fields)
    headers = bytes(graph) + channels + struct.pack("<6h", 4, 0, 2, 2, 8, 1)
    markers = struct.pack("<ii", 0, len(events)) + b"".join(
        struct.pack("<i6xh", at, len(text)) + text + b"\0" for at, text in events
    )
    journal = struct.pack("<Ihi", 0x11223344, 0, 0) + bytes(80)
    if compressed:
        data = bytes(38)
        for stored in (ECG.tobytes(), RESP.tobytes()):
            packed = zlib.compress(stored)
            data += struct.pack("<44x4i", 0, 0, len(stored), len(packed)) + packed
        path.write_bytes(headers + markers + journal[:10] + data)
        return path
    frames = (
        ECG[4 * n : 4 * n + 1].tobytes() + belt.tobytes() + ECG[4 * n + 1 : 4 * n + 4].tobytes()
        for n, belt in enumerate(RESP)
    )
    path.write_bytes(headers + b"".join(frames) + markers + journal)
    return path


@pytest.mark.parametrize("compressed", [False, True])
def test_chunks_join_up_to_what_the_library_reads_whole(tmp_path, compressed):
    recording = open_recording(path := write(tmp_path / "r.acq", compressed))
    assert (recording.info.fs, recording.info.channels) == (500, ("ECG", "Resp"))
    assert recording.markers == ((1.5, "tilt"),)
    samples, whole = read(path), bioread.read(str(path))
    np.testing.assert_allclose(samples[: len(ECG), 0], ECG * 2 + 500)
    np.testing.assert_allclose(samples[: len(ECG), 0], whole.channels[0].data * 1000)
    np.testing.assert_allclose(samples[::4, 1], RESP)


@pytest.mark.parametrize("origin", [0, -1000])
@pytest.mark.parametrize("paused", [False, True])
def test_markers_count_from_the_first_segment(tmp_path, caplog, origin, paused):
    events = [(0, b"Segment 1"), (250, b"tilt"), (1500, b"")] + [(2000, b"Segment 2")] * paused
    path = write(tmp_path / "r.acq", events=[(origin + at, text) for at, text in events])
    expected = [Marker(0.5, "tilt"), Marker(3, "marker")] + [Marker(4, "Segment 2")] * paused
    assert list(open_recording(path).markers) == expected
    assert ("paused" in caplog.text) == paused


def test_positions_that_the_library_gives_unsigned_are_put_right(shared_data, caplog):
    markers = open_recording(shared_data / "cases/biopac-compressed/physio-5.0.1-c.acq").markers
    assert len(markers) == 9 and "paused" not in caplog.text
    assert markers[::8] == (Marker(4.309, "Breathe In"), Marker(36.766, "Deep Breath 3"))


def test_a_cut_file_gives_what_it_holds(tmp_path, caplog):
    path = write(tmp_path / "r.acq")
    path.write_bytes(path.read_bytes()[:-5000])
    ecg = read(path)[:, 0]
    assert len(ecg) > 30_000 and "cut short" in caplog.text
    np.testing.assert_allclose(ecg, ECG[: len(ecg)] * 2 + 500)


def test_only_a_compressed_file_has_a_limit_on_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr(checks, "MAX_EXPANDED_BYTES", 100_000)
    with pytest.raises(InputError, match="without compression"):
        read(write(tmp_path / "r.acq", compressed=True))
    assert len(read(write(tmp_path / "r.acq"))) >= len(ECG)


def test_another_file_is_refused_and_a_missing_library_is_named(tmp_path, monkeypatch):
    (path := tmp_path / "r.acq").write_bytes(b"something else")
    with pytest.raises(InputError, match="as an AcqKnowledge file"):
        read(path)
    monkeypatch.setitem(sys.modules, "bioread.reader", None)
    with pytest.raises(InputError, match="pip install bioread"):
        read(path)
