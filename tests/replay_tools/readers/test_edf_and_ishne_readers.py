import edfio
import numpy as np
import pytest

from dsp import InputError
from replay_tools.readers import frames, open_recording
from streamer.markers import Marker
from tests.replay_tools.recordings import edf, ishne, read

RAMP = np.arange(800).reshape(4, 200)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "r.edf"


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_a_file_from_edfio_reads_as_edfio_reads_it(path, kind):
    values = np.random.default_rng(0).normal(0.2, 1, 2500)
    signal = getattr(edfio, f"{kind}Signal")(values, 250, label="ECG V1", physical_dimension="mV")
    notes = [edfio.EdfAnnotation(1.5, 2, "paced"), edfio.EdfAnnotation(7, None, "höst")]
    getattr(edfio, kind)([signal], annotations=notes).write(path)
    recording = open_recording(path)
    assert (recording.info.fs, recording.info.channels) == (250, ("ECG V1",))
    assert recording.markers == ((1.5, "paced"), (7, "höst"))
    np.testing.assert_allclose(read(path)[:, 0], signal.data * 1000, atol=1e-6)


@pytest.mark.parametrize("name", ["test_generator_2.edf", "short_psg.bdf"])
def test_a_public_file_reads_as_edfio_reads_it(shared_data, name):
    path = shared_data / "formats" / "edf" / name
    theirs = getattr(edfio, f"read_{name[-3:]}")(path, header_encoding="latin-1")
    for ours, signal in zip(read(path).T, theirs.signals, strict=True):
        np.testing.assert_allclose(ours[:: len(ours) // len(signal.data)], signal.data, atol=1e-6)
    assert open_recording(path).markers == tuple((a.onset, a.text) for a in theirs.annotations)


def test_other_channels_come_to_the_rate_of_the_ecg_across_chunks(path, monkeypatch):
    monkeypatch.setattr(frames, "CHUNK_VALUES", 1)
    sound = np.tile([9, -7], (4, 200))
    path.write_bytes(edf({"Sound": sound, "Resp": RAMP[:, ::25], "ECG": RAMP}))
    assert open_recording(path).info.fs == 200
    expected = [np.ones(800), np.minimum(RAMP.ravel(), 775), RAMP.ravel()]
    np.testing.assert_allclose(read(path).T, expected)


def test_the_breaks_of_a_discontinuous_file_are_gaps(path):
    times = [b"+%g\x14\x14\0" % t for t in (0.25, 1.25, 10.75, 11.75)]
    times[2] += b"+11.25\x14cough\x14"
    path.write_bytes(edf({"ECG": RAMP}, times=times))
    recording = open_recording(path)
    assert [(b.index, len(b.samples)) for b in recording.blocks()] == [(0, 400), (2100, 400)]
    assert recording.markers == ((11, "cough"),)


def test_reading_stops_at_a_time_that_runs_backwards(path, caplog):
    path.write_bytes(edf({"ECG": RAMP}, times=[b"+%d\x14\x14" % t for t in (0, 1, 0, 3)]))
    assert len(read(path)) == 400
    assert "damaged time" in caplog.text


@pytest.mark.parametrize(("claimed", "said"), [(-1, "never finalised"), (4, "cut short")])
def test_an_unfinished_file_gives_its_whole_records(path, caplog, claimed, said):
    path.write_bytes(edf({"ECG": RAMP}, claimed=claimed)[:-3])
    assert read(path).ravel().tolist() == list(range(600))
    assert said in caplog.text


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_a_micro_sign_is_read_in_either_encoding(path, encoding):
    path.write_bytes(edf({"ECG": RAMP}, unit="µV".encode(encoding)))
    assert read(path)[-1, 0] == 799


@pytest.mark.parametrize(("at", "field"), [(236, b"99999999"), (252, b"9999"), (472, b"99999999")])
def test_an_absurd_size_is_refused(path, at, field):
    data = edf({"ECG": RAMP})
    path.write_bytes(data[:at] + field + data[at + len(field) :])
    with pytest.raises(InputError, match="and the limit is"):
        open_recording(path)


@pytest.mark.parametrize(("claimed", "cut"), [(2, False), (6, False), (1000, True)])
def test_ishne_leads_are_named_and_scaled(tmp_path, caplog, claimed, cut):
    path = tmp_path / "r.ecg"
    path.write_bytes(ishne([[2, -4, 6], [8, -32768, 0]], [11, 2, 0], claimed=claimed))
    info = open_recording(path).info
    assert (info.fs, info.channels) == (200, ("V1", "ECG X", "ECG 3"))
    np.testing.assert_allclose(read(path), [[5, -10, 15], [20, np.nan, 0]])
    assert ("cut short" in caplog.text) == cut


def test_an_onset_with_no_zero_byte_before_it_is_no_text(tmp_path):
    times = [
        b"+0.000000\x14\x14+0.500000\x14REC START\x14",
        b"+1\x14\x14+1.140000\x14on\x14+1.500000\x152\x14off\x14",
        b"+2\x14\x14\0+2.5\x14+5\x14dose\x14+1.000\x14",
    ]
    (path := tmp_path / "r.edf").write_bytes(edf({"II": np.zeros((3, 200))}, times=times))
    assert open_recording(path).markers == (
        Marker(0.5, "REC START"),
        Marker(1.14, "on"),
        Marker(1.5, "off", 2),
        *(Marker(2.5, text) for text in ("+5", "dose", "+1.000")),
    )
