"""Leads and units in files, from the reader to the advice in the log."""

import re

import edfio
import numpy as np
import pytest

from dsp import InputError, Settings, Step
from fwave.config.plan import Options
from replay_tools.readers import open_recording
from replay_tools.simulator import Patient, Simulator
from sinks.files import xdf_chunks
from streamer.bed.bed import Bed
from streamer.contracts import RunStarted, StreamInfo
from streamer.device import DeviceOptions
from tests.replay_tools.recordings import read

FS = 200
ECG_UV = Simulator(Patient(fs=FS, leads=("V1",))).read(12 * FS)[:, 0]


def write_edf(folder, values, unit, labels=("ECG",)):
    signals = [edfio.EdfSignal(values, FS, label=name, physical_dimension=unit) for name in labels]
    edfio.Edf(signals).write(folder / "r.edf")
    return folder / "r.edf"


def write_session(folder, values, info):
    run = RunStarted("bed", info, Settings(), info.channels)
    (folder / "r.xdf").write_bytes(xdf_chunks.opening(run) + xdf_chunks.samples(0, values[:, None]))
    return folder / "r.xdf"


def faults(path, lead=None, **device):
    recording = open_recording(
        path, Options(lead=lead, device=DeviceOptions(**device)).device_for(path)
    )
    bed = Bed("bed", Settings(lead=lead))
    items = [out for item in (recording.info, *recording.blocks()) for out in bed.take(item)]
    return [item for item in items if isinstance(item, Step)][-1].lead_faults


def test_electrodes_of_a_cap_are_no_leads_even_beside_a_named_one(tmp_path):
    path = write_edf(tmp_path, ECG_UV / 1000, "", ("A1", "D1", "D2", "EXG1"))
    with pytest.raises(InputError, match="no ECG lead"):
        faults(path)
    assert faults(path, "EXG1") == {"EXG1": None}


@pytest.mark.parametrize(("factor", "said"), [(1, "microvolts"), (1e-3, "mV"), (1e-6, "shows V")])
def test_a_missing_unit_is_inferred_with_one_warning(tmp_path, caplog, factor, said):
    samples = read(write_edf(tmp_path, ECG_UV * factor, ""))
    np.testing.assert_allclose(samples[:, 0], ECG_UV, atol=1)
    assert [said in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(("factor", "label"), [(1e-3, "uV"), (1, "mV"), (1e-6, "uV")])
def test_the_advice_for_a_wrong_unit_works(tmp_path, caplog, factor, label):
    path = write_edf(tmp_path, ECG_UV * factor, label)
    assert "--unit" in faults(path)["ECG"]
    assert faults(path, unit=re.search(r"give --unit (\w+)", caplog.text)[1]) == {"ECG": None}


@pytest.mark.parametrize(
    ("factor", "option", "value"), [(1e3, "scale", 0.001), (1e-3, "unit", "mV")]
)
def test_the_advice_for_a_recorded_session_works(tmp_path, caplog, factor, option, value):
    path = write_session(tmp_path, ECG_UV * factor, StreamInfo(FS, ("V1",)))
    assert "--unit" in faults(path)["V1"]
    assert f"give --{option} {value}" in caplog.text
    assert faults(path, **{option: value}) == {"V1": None}


def test_a_recorded_session_keeps_a_lead_that_only_its_type_showed(tmp_path):
    path = write_session(tmp_path, ECG_UV, StreamInfo(FS, ("Aux",), types=("ECG",)))
    assert faults(path) == {"Aux": None}


def test_the_advice_on_scale_for_a_calibrated_file_works(tmp_path, caplog):
    path = write_edf(tmp_path, ECG_UV / 1000, "mV")
    np.testing.assert_allclose(read(path, scale=2), read(path) / 500)
    advised = float(re.search(r"give --scale (\S+)", caplog.text)[1])
    counts = edfio.read_edf(path).signals[0].digital.astype(float)
    np.testing.assert_allclose(np.diff(read(path, scale=advised)[:, 0]), 2 * np.diff(counts), 1e-4)


@pytest.mark.parametrize(("factor", "device"), [(1e-3, {}), (4, {"scale": 0.25})])
def test_a_named_column_gets_the_units_of_a_lead(tmp_path, factor, device):
    path, columns = tmp_path / "r.csv", np.c_[ECG_UV * factor, ECG_UV]
    np.savetxt(path, columns, delimiter=",", header="value,other", comments="")
    np.testing.assert_allclose(read(path, fs=FS, lead="value", **device).T, [ECG_UV, ECG_UV])


def test_the_lead_of_the_settings_reaches_the_readers():
    assert Options(settings=Settings(lead="EXG1")).device.lead == "EXG1"
