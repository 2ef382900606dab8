import re
from pathlib import Path

import pytest
from pytest import approx

import fwave
from replay_tools.simulator import Patient, write_recording

PAGE = Path(__file__).parents[3] / "docs" / "python.md"
EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
[MNE_EXAMPLE] = [example for example in EXAMPLES if "raw.get_data" in example]
PATIENT = Patient(fs=200, leads=("II", "V1"))


@pytest.fixture(autouse=True)
def _beside_a_recording(tmp_path, monkeypatch):
    write_recording(tmp_path / "af.hea", PATIENT, 75)
    monkeypatch.chdir(tmp_path)


def test_the_examples_run_in_order():
    names = {}
    for example in EXAMPLES:
        if example != MNE_EXAMPLE:
            exec(example, names)
    assert Path("af.png").read_bytes().startswith(b"\x89PNG")
    assert list(names["again"].phases["name"]) == ["deep breathing", "baseline"]
    assert names["result"].phases["afr_hz"][0] == approx(PATIENT.afr_hz, abs=0.3)
    assert (names["message"]["t"], names["message"]["phase"]) == (75, "baseline")


def test_the_mne_example_gives_the_results_of_the_file():
    mne = pytest.importorskip("mne")
    recording = fwave.read("af.hea")
    info = mne.create_info(recording.channels, recording.fs, "ecg")
    names = {"fwave": fwave, "raw": mne.io.RawArray(recording.samples.T * 1e-6, info)}
    exec(MNE_EXAMPLE, names)
    for field in ("afr_hz", "fwave_amplitude_uv"):
        expected = fwave.analyze(recording).phases[field][0]
        assert names["result"].phases[field][0] == approx(expected, rel=1e-3)
