import sys
import tracemalloc
from collections import deque

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from dsp import InputError
from replay_tools.readers import checks, frames, open_recording
from streamer.device import DeviceOptions
from tests.replay_tools.recordings import read

TIME = np.arange(5000) / 500
MV = np.column_stack([np.sin(TIME * 7) ** 31, np.cos(TIME * 7) ** 31])
LEADS = np.array(["II", "V1"], object)


def save_v73(path, variables):
    """As MATLAB does: the axes reversed, text as UTF-16, and cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            return [put(inner, *each) for each in value.items()]
        if isinstance(value, str):
            item = group.create_dataset(name, data=np.array([list(map(ord, value))], "u2").T)
            item.attrs["MATLAB_class"] = np.bytes_("char")
            return item
        if np.asarray(value).dtype == object:
            refs = [put(group.file.require_group("#refs#"), name + v, v).ref for v in value]
            return group.create_dataset(name, data=[refs], dtype=h5py.ref_dtype)
        return group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")

    with h5py.File(path, "w", userblock_size=512) as file:
        for each in variables.items():
            put(file, *each)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save(folder, variables, kind="v7"):
    path = folder / ("r.npz" if kind == "npz" else "r.mat")
    if kind == "npz":
        plain = {k: v.astype(str) if v is LEADS else v for k, v in variables.items()}
        np.savez_compressed(path, **plain)
    elif kind == "v7.3":
        save_v73(path, variables)
    else:
        savemat(path, variables, do_compression=kind == "v7")
    return path


@pytest.mark.parametrize("kind", ["v6", "v7", "v7.3", "npz"])
@pytest.mark.parametrize(
    ("variables", "channels"),
    [
        ({"ecg": MV, "fs": 500}, ("ECG 1", "ECG 2")),
        ({"ecgData": MV, "sampling_rate": 500}, ("ECG 1", "ECG 2")),
        ({"data": MV.T, "Fs": 500.0, "labels": LEADS, "units": "mV"}, ("II", "V1")),
        ({"II": MV[:, 0], "V1": MV[:, 1], "t": TIME}, ("II", "V1")),
        ({"ecg": np.column_stack([TIME * 1000, MV])}, ("time", "ECG 1", "ECG 2")),
    ],
)
def test_samples_rate_and_names_are_found_among_the_variables(tmp_path, kind, variables, channels):
    path = save(tmp_path, variables, kind)
    info = open_recording(path).info
    assert (info.fs, info.channels) == (500, channels)
    np.testing.assert_allclose(read(path)[:, -2:], MV * 1000)


@pytest.mark.parametrize("kind", ["v7", "v7.3"])
def test_the_fields_of_a_struct_are_variables(tmp_path, kind):
    path = save(tmp_path, {"rec": {"signal": MV, "srate": 500, "leads": LEADS}}, kind)
    assert open_recording(path).info.channels == ("II", "V1")


def test_biopacs_export_gives_its_interval_labels_and_units(tmp_path):
    export = {"data": MV, "isi": 2, "isi_units": "ms", "start_sample": 0}
    path = save(tmp_path, export | {"labels": ["ECG ", "Resp"], "units": ["mV   ", "Volts"]})
    info = open_recording(path).info
    assert (info.fs, info.channels) == (500, ("ECG", "Resp"))
    np.testing.assert_allclose(read(path), MV * [1000, 1])


def test_labcharts_blocks_rates_scales_and_comments_are_read(tmp_path):
    counts = np.round(MV[:1000, 0] * 1000)
    export = {
        "data": np.concatenate([counts, np.ones(200), counts[:500]]).astype("i2"),
        "datastart": [[1, 1201], [-1, -1], [1001, -1]],
        "dataend": [[1000, 1700], [-1, -1], [1200, -1]],
        "samplerate": [[500, 500], [0, 0], [100, 0]],
        "titles": ["ECG ", "Off ", "Resp"],
        "unittext": ["V ", "mV"],
        "unittextmap": [[1, 2], [-1, -1], [1, -1]],
        "scaleunits": [[1e-6, 1e-3], [0, 0], [2, 0]],
        "scaleoffset": [[0, 0], [0, 0], [3, 0]],
        "blocktimes": [739316.5, 739316.5 + 10 / 86400],
        "tickrate": [500, 500],
        "com": [[-1, 1, 250, 1, 2], [-1, 2, 100, 1, 1]],
        "comtext": ["tilt    ", "baseline"],
    }
    recording = open_recording(path := save(tmp_path, export))
    assert (recording.info.fs, recording.info.channels) == (500, ("ECG", "Resp"))
    assert recording.markers == ((0.5, "baseline"), (10.2, "tilt"))
    samples = read(path)
    np.testing.assert_allclose(samples[:1000], np.column_stack([counts, np.full(1000, 8)]))
    np.testing.assert_allclose(samples[5000:, 0], counts[:500])
    assert np.isnan(samples[1000:5000]).all() and np.isnan(samples[5000:, 1]).all()


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"ecg": MV}, "no sampling rate"),
        ({"ecg": MV, "fs": 500, "srate": 250}, "disagree"),
        ({"ecg": MV, "time": TIME + (TIME > 5)}, "uneven times"),
    ],
)
def test_a_doubtful_rate_is_refused_until_fs_is_given(tmp_path, variables, cause):
    with pytest.raises(InputError, match=f"{cause}.*--fs"):
        open_recording(path := save(tmp_path, variables))
    assert open_recording(path, DeviceOptions(fs=500)).info.fs == 500


def test_stream_chooses_among_several_arrays(tmp_path, caplog):
    path = save(tmp_path, {"ecg_rest": MV, "ecg_tilt": MV[:3000], "fs": 500})
    assert len(read(path)) == 5000
    assert "unless --stream" in caplog.text
    assert len(read(path, stream="ecg_tilt")) == 3000


@pytest.mark.parametrize("stored", [MV, MV.T, np.asfortranarray(MV), MV.astype(">f8")])
def test_a_bare_array_is_read_with_the_users_rate_and_names(tmp_path, stored):
    np.save(path := tmp_path / "r.npy", stored)
    np.testing.assert_allclose(read(path, fs=500, channels=("II", "V1")), MV * 1000)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(sprung := tmp_path / "sprung")])
    np.save(tmp_path / "r.npy", trap)
    with pytest.raises(InputError, match="pickled"):
        read(tmp_path / "r.npy", fs=500)
    assert len(read(save(tmp_path, {"notes": trap, "ecg": MV, "fs": 500}, "npz"))) == 5000
    assert not sprung.exists()


def test_a_file_that_expands_too_far_is_refused_with_advice_that_works(tmp_path, monkeypatch):
    monkeypatch.setattr(checks, "MAX_EXPANDED_BYTES", 2**19)
    variables = {"ecg": np.tile(MV, (10, 1)), "fs": 500}
    for kind, advice in (("v7", "-v7.3"), ("npz", "numpy.save")):
        with pytest.raises(InputError, match=f"expands to more than.*{advice}"):
            read(save(tmp_path, variables, kind))
    np.save(tmp_path / "r.npy", variables["ecg"])
    assert len(read(save(tmp_path, variables, "v7.3"))) == 50_000
    assert len(read(tmp_path / "r.npy", fs=500, channels=("II", "V1"))) == 50_000


@pytest.mark.parametrize("kind", ["v6", "v7", "v7.3", "npz"])
@pytest.mark.parametrize("kept", [0, 100, 3000])
def test_a_cut_file_is_refused(tmp_path, kind, kept):
    path = save(tmp_path, {"ecg": MV, "fs": 500}, kind)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"whole|cut short"):
        read(path)


@pytest.mark.parametrize(("at", "byte"), [(176, 200), (145, 8)])  # the values' type, and "complex"
def test_a_damaged_matrix_is_refused_before_it_crashes_scipy(tmp_path, at, byte):
    path = save(tmp_path, {"ecg": MV, "fs": 500}, "v6")
    data = bytearray(path.read_bytes())
    data[at] = byte
    path.write_bytes(data)
    with pytest.raises(InputError, match="as a MATLAB file"):
        read(path)


def test_only_version_73_needs_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert len(read(save(tmp_path, {"ecg": MV, "fs": 500}))) == 5000
    monkeypatch.undo()
    path = save(tmp_path, {"ecg": MV, "fs": 500}, "v7.3")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="pip install h5py"):
        read(path)


@pytest.mark.parametrize("kind", ["npy", "v7.3"])
def test_memory_does_not_grow_with_length(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(frames, "CHUNK_VALUES", 2**15)

    def peak(repeats):
        ecg = np.tile(MV, (repeats, 1))
        np.save(path := tmp_path / f"{repeats}.npy", ecg)
        if kind == "v7.3":
            save_v73(path := path.with_suffix(".mat"), {"ecg": ecg})
        tracemalloc.start()
        try:
            deque(open_recording(path, DeviceOptions(fs=500, unit="mV")).blocks(), 0)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # imports
    assert peak(100) < 1.2 * peak(20)
