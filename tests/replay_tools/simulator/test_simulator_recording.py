"""A written recording is the simulation, as other programs read it."""

import csv
import json

import msgspec
import numpy as np
import pytest
import wfdb

from dsp import InputError
from replay_tools.simulator import Patient, Simulator, simulate, write_recording


def read_csv(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_wfdb_reads_back_the_samples_and_the_truth(tmp_path):
    patient = Patient(fs=1499.7, leads=("II", "V1"), resp_channel=True)
    assert write_recording(tmp_path / "new/af", patient, 30) == tmp_path / "new/af.hea"
    run, truth = simulate(patient, 30), tmp_path / "new/af.truth"

    record = wfdb.rdrecord(tmp_path / "new/af")
    assert (record.fs, record.sig_name) == (1499.7, ["II", "V1", "Resp"])
    np.testing.assert_allclose(record.p_signal * [1000, 1000, 1], run.samples, atol=0.251)
    digital = wfdb.rdrecord(tmp_path / "new/af", physical=False)
    assert [total % 65536 for total in digital.checksum] == digital.calc_checksum()
    fwaves_uv = wfdb.rdrecord(truth / "fwaves").p_signal * 1000
    np.testing.assert_allclose(fwaves_uv, run.fwaves_uv, atol=0.051)

    beats = [(float(row["time_s"]), row["kind"]) for row in read_csv(truth / "beats.csv")]
    assert beats == [(round(beat.time_s, 4), beat.kind) for beat in run.beats]
    frequency_hz = [float(row["frequency_hz"]) for row in read_csv(truth / "trends.csv")]
    np.testing.assert_allclose(frequency_hz, run.frequency_hz[::29], atol=1e-4)
    about = json.loads((truth / "patient.json").read_text())
    assert about["schema"] == 1
    assert msgspec.convert(about["patient"], Patient) == patient


def test_sinus_rhythm_leaves_the_frequency_empty(tmp_path):
    write_recording(tmp_path / "sinus.hea", Patient(rhythm="sinus"), 1)
    assert {row["frequency_hz"] for row in read_csv(tmp_path / "sinus.truth/trends.csv")} == {""}


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "af.dat").write_text("a real patient")
    with pytest.raises(InputError, match="already exists"):
        write_recording(tmp_path / "af", Patient(), 1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a real patient"]


@pytest.mark.parametrize("name", ["two words", "af.edf", "file/af"])
def test_a_path_that_cannot_hold_a_record_is_refused(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot"):
        write_recording(tmp_path / name, Patient(), 1)


def test_an_interrupted_write_leaves_nothing(tmp_path, monkeypatch):
    read = Simulator.read_with_truth

    def read_until_interrupted(simulator, rows):
        if (tmp_path / "af.dat").exists():
            raise KeyboardInterrupt
        return read(simulator, rows)

    monkeypatch.setattr(Simulator, "read_with_truth", read_until_interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_recording(tmp_path / "af", Patient(fs=2000), 60)
    assert not list(tmp_path.iterdir())
