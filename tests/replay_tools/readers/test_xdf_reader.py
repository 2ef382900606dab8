import struct
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from dsp import InputError
from replay_tools.readers import open_recording
from sinks.files.recorder import Recorder
from tests.replay_tools.recordings import xdf_chunk, xdf_header
from tests.sinks.items import FS, block, started, stream

SAMPLES = Path(__file__).parents[4] / "shared/data/formats/xdf"
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the sample XDF files are absent")


def rows(recording):
    return np.concatenate([np.empty((0, 1)), *(b.samples[:, :1] for b in recording.blocks())])


@pytest.fixture
async def own(tmp_path):
    await Recorder(tmp_path).run(stream(started(), block(1), block(2)))
    return tmp_path / "recording.xdf"


def test_another_programs_ecg_and_markers_are_found_across_clocks(tmp_path):
    unit = "<channels><channel><label>II</label><unit>mV</unit></channel></channels>"
    count = 200_000
    ecg = struct.pack("<BIBdh", 4, count, 8, 1000, 2) + struct.pack("<Bh", 0, 2) * (count - 1)
    path = tmp_path / "lab.xdf"
    path.write_bytes(
        b"XDF:"
        + xdf_header(1, "EEG", 500, "float32")
        + xdf_header(2, "Markers", 0, "string")
        + xdf_header(3, "ExG", 250, "int16", unit)
        + xdf_chunk(4, 2, struct.pack("<dd", 0, 900))
        + xdf_chunk(3, 2, struct.pack("<BBBdBB", 1, 1, 8, 101.999, 1, 5) + b"paced")
        + xdf_chunk(3, 3, ecg)
    )
    recording = open_recording(path)
    assert (recording.info.channels, recording.session) == (("II",), None)
    assert recording.markers == ((2.0, "paced"),)
    assert rows(recording).ravel().tolist() == [2000] * count
    assert max(len(b.samples) for b in recording.blocks()) < count / 2


@needs_samples
def test_a_labrecorder_file_gives_the_samples_that_pyxdf_gives():
    (expected,), _ = pyxdf.load_xdf(SAMPLES / "polar_ecg.xdf", synchronize_clocks=False)
    recording = open_recording(SAMPLES / "polar_ecg.xdf")
    assert (recording.info.fs, recording.info.channels) == (130, ("ECG",))
    assert np.array_equal(rows(recording), expected["time_series"])


@needs_samples
@pytest.mark.parametrize("name", ["minimal", "empty_streams", "clock_resets"])
def test_a_file_without_ecg_is_refused_with_its_streams(name):
    with pytest.raises(InputError, match=r"holds no ECG samples \(its streams: \w"):
        open_recording(SAMPLES / f"{name}.xdf")


def test_a_file_cut_anywhere_gives_what_it_holds_with_a_warning(own, caplog):
    whole, expected, counts = own.read_bytes(), rows(open_recording(own)), []
    for size in range(0, len(whole) - 500, 37):
        own.write_bytes(whole[:size])
        caplog.clear()
        with suppress(InputError):
            found = rows(open_recording(own))
            assert np.array_equal(found, expected[: len(found)])
            assert caplog.text.count("cut short") == 1
            counts.append(len(found))
    assert max(np.diff(counts)) <= 3
    assert counts[-1] > 1.9 * FS


def test_a_later_version_and_another_format_are_refused(own):
    own.write_bytes(own.read_bytes().replace(b"<version>1<", b"<version>2<"))
    with pytest.raises(InputError, match="version 2 recording; upgrade"):
        open_recording(own)
    own.write_text("time,ecg")
    with pytest.raises(InputError, match="not an XDF file"):
        open_recording(own)
