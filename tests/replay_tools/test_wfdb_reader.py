import numpy as np
import pytest
import wfdb

from dsp import InputError
from replay_tools.readers import open_recording, wfdb_record

SIGNALS = np.column_stack([np.arange(1001) / 1000, np.ones(1001)])
SIGNALS[500, 0] = np.nan


@pytest.fixture
def header(tmp_path):
    wfdb.wrsamp(
        "r", 128.5, ["mV", "NU"], ["V1", "Resp"], p_signal=SIGNALS, write_dir=str(tmp_path),
        fmt=["212"] * 2, adc_gain=[1000] * 2, baseline=[0] * 2,
    )  # fmt: skip
    return tmp_path / "r.hea"


def read(path):
    return np.concatenate([block.samples for block in open_recording(path).blocks()])


def test_chunks_join_up_in_microvolts(header, monkeypatch):
    monkeypatch.setattr(wfdb_record, "CHUNK_VALUES", 602)
    recording = open_recording(header)
    assert (recording.info.fs, recording.info.channels) == (128.5, ("V1", "Resp"))
    assert [block.index for block in recording.blocks()] == [0, 301, 602, 903]
    np.testing.assert_allclose(read(header), SIGNALS * [1000, 1])


@pytest.mark.parametrize("name", ["r", "r.dat"])
def test_a_record_answers_to_its_other_names(header, name):
    assert len(read(header.with_name(name))) == 1001


def test_a_header_need_not_give_the_length(header):
    header.write_text(header.read_text().replace("128.5 1001", "128.5"))
    assert len(read(header)) == 1001


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda header: header.unlink(), "does not exist"),
        (lambda header: header.with_suffix(".dat").unlink(), "needs r.dat"),
        (lambda header: header.with_suffix(".dat").write_bytes(b"\0" * 30), "files are whole"),
        (lambda header: header.write_text("not a header"), "as WFDB"),
        (lambda header: header.write_text("r 0 250 0\n"), "no samples"),
        (lambda header: header.write_text(header.read_text().replace("/mV", "/NU")), "unit 'NU'"),
    ],
)
def test_a_damaged_record_is_refused_with_its_cause(header, damage, cause):
    damage(header)
    with pytest.raises(InputError, match=cause):
        read(header)


def test_a_public_record_reads_as_the_library_reads_it_whole(shared_data):
    record = shared_data / "mitdb" / "201"
    np.testing.assert_array_equal(read(record), wfdb.rdrecord(record).p_signal * 1000)
