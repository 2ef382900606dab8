import numpy as np
import pytest

from dsp import InputError
from replay_tools.readers import frames, open_recording
from replay_tools.readers.fingerprint import fingerprint, matches
from tests.replay_tools.recordings import read

COUNTS = np.column_stack([np.arange(1000), -np.arange(1000) % 700])
EXPECTED = COUNTS * [0.5, 2.0]


def write(folder, orientation="MULTIPLEXED", form="INT_16", dtype="<i2", markers=(), counts=COUNTS):
    (folder / "s.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n; a remark\n[Common Infos]\n"
        f"DataFile=$b.eeg\nMarkerFile=s.vmrk\nDataFormat=BINARY\nDataOrientation={orientation}\n"
        f"NumberOfChannels=2\nSamplingInterval=2000\n[Binary Infos]\nBinaryFormat={form}\n"
        f"UseBigEndianOrder={'YES' if '>' in dtype else 'NO'}\n"
        "[Channel Infos]\nCh1=Cz,,0.5,µV\nCh2=ECG,,0.002,mV\n[Comment]\nCh2=other\n",
        "latin-1",
    )
    lines = "".join(f"Mk{n}={marker}\n" for n, marker in enumerate(markers, 1))
    (folder / "s.vmrk").write_text(f"Brain Vision Marker File\n[Marker Infos]\n{lines}")
    stored = counts.T if orientation == "VECTORIZED" else counts
    (folder / "s.eeg").write_bytes(stored.astype(dtype).tobytes())
    return folder / "s.vhdr"


@pytest.mark.parametrize("orientation", ["MULTIPLEXED", "VECTORIZED"])
@pytest.mark.parametrize(
    ("form", "dtype"), [("INT_16", "<i2"), ("INT_16", ">i2"), ("IEEE_FLOAT_32", "<f4")]
)
def test_every_layout_gives_the_same_microvolts(tmp_path, monkeypatch, orientation, form, dtype):
    monkeypatch.setattr(frames, "CHUNK_VALUES", 602)
    header = write(tmp_path, orientation, form, dtype)
    info = open_recording(tmp_path / "s.eeg").info
    assert (info.fs, info.channels) == (500, ("Cz", "ECG"))
    np.testing.assert_allclose(read(header), EXPECTED)


def test_a_pause_is_a_gap_and_moves_the_markers_after_it(tmp_path):
    markers = [
        "New Segment,,1,1,0,20240305100000000000",
        r"Comment,rest\1 supine,251,1,0",
        "New Segment,,501,1,0,20240305100011000000",
        "Stimulus,S  1,751,1,0",
    ]
    recording = open_recording(write(tmp_path, markers=markers))
    assert [(b.index, len(b.samples)) for b in recording.blocks()] == [(0, 500), (5500, 500)]
    assert recording.markers == ((0.5, "rest, supine"), (11.5, "S  1"))


def test_a_cut_file_is_read_if_multiplexed_and_refused_if_vectorised(tmp_path, caplog):
    def cut(orientation):
        header, data = write(tmp_path, orientation), tmp_path / "s.eeg"
        data.write_bytes(data.read_bytes()[:-2])
        return header

    np.testing.assert_allclose(read(cut("MULTIPLEXED")), EXPECTED[:-1])
    assert "cut short" in caplog.text
    with pytest.raises(InputError, match="does not fit"):
        read(cut("VECTORIZED"))


def test_the_advice_for_a_renamed_data_file_works(tmp_path):
    header = write(tmp_path)
    (tmp_path / "s.eeg").rename(tmp_path / "new.eeg")
    with pytest.raises(InputError, match="correct the line"):
        read(header)
    header.write_bytes(header.read_bytes().replace(b"$b.eeg", b"new.eeg"))
    np.testing.assert_allclose(read(header), EXPECTED)


def test_a_damaged_header_is_not_repeated(tmp_path):
    header = write(tmp_path)
    header.write_bytes(header.read_bytes().replace(b"=2000", b"=born 1950"))
    with pytest.raises(InputError, match="as BrainVision") as refusal:
        read(header)
    assert "born" not in str(refusal.value)


def test_recordings_with_equal_headers_are_told_apart(tmp_path):
    known = fingerprint(write(tmp_path))
    assert matches(write(tmp_path, counts=np.vstack([COUNTS, COUNTS])), known)
    assert not matches(write(tmp_path, counts=COUNTS + 1), known)
